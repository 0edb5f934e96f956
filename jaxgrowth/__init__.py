"""Fish growth and ageing-error models, and batched simulation studies, in JAX.

The names below are the whole public interface; every module is private. They are imported on
first use, so that the command line answers `--help` without loading JAX. Editors and type
checkers read them from `__init__.pyi`.
"""

import importlib
from typing import Any

from jaxgrowth._version import __version__
from jaxgrowth.families import FAMILIES as _FAMILIES

_PUBLIC = {
    # Any model
    "fit": "results.calls",
    "sample": "results.sampling",
    "compare": "results.candidates",
    "run_study": "study.calls",
    "open_study": "study.calls",
    "simulate": "results.calls",
    "density": "results.sampling",
    "solve": "results.calls",
    "load": "results.calls",
    "Fit": "results.fit",
    "Batch": "engine.runtime.batch",
    "Status": "engine.contract.status",
    "use_cache": "engine.runtime.executables",
    "InputError": "errors",
    # Growth
    "Growth": "growth.model.options",
    "GrowthData": "growth.data.fish",
    "read_growth": "growth.data.files",
    "plan": "growth.study.plan",
    # Life histories
    "LifeHistory": "life_history.model.options",
    "read_life_history": "life_history.data.files",
    # Growth from tags
    "Tags": "tags.model.options",
    "TagData": "tags.data.recaptures",
    "read_tags": "tags.data.files",
    # Ageing error
    "AgeingMatrix": "ageing.matrix.matrix",
    "Readers": "ageing.model.options",
    "read_ages": "ageing.data.files",
    "agreement": "ageing.results.agreement",
    "ageing_matrix": "ageing.results.matrix",
    # Weight at age
    "Weight": "weight.model.options",
    "WeightData": "weight.data.weights",
    "read_weight": "weight.data.files",
    # Assessment
    "Assessment": "assessment.model.options",
    "read_assessment": "assessment.data.files",
    "compare_matrices": "assessment.results.comparison",
    # Writing a model
    "DenseModel": "engine.integration.dense",
    "BandedModel": "engine.integration.banded",
    "Model": "engine.contract.model",
    "UnitModel": "engine.contract.units",
    "LatentModel": "engine.integration.latent",
    "Check": "engine.contract.checks",
    "Parameter": "engine.contract.parameters",
    "WorkingScale": "engine.contract.parameters",
}

_CORE = ("engine", "errors", "results", "study")
_PUBLIC = {name: home for name, home in _PUBLIC.items() if home.split(".")[0] in _CORE + _FAMILIES}
__all__ = ["__version__", *_PUBLIC]


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'jaxgrowth' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxgrowth.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
