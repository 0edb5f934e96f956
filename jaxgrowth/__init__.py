"""Fish growth and ageing-error models, and batched simulation studies, in JAX.

The names below are the whole public interface; every module is private. They are imported on
first use, so that the command line answers `--help` without loading JAX.
"""

import importlib
from typing import Any

from jaxgrowth._version import __version__

_PUBLIC = {
    # Any model
    "fit": "api.calls",
    "sample": "api.sampling",
    "compare": "api.comparison",
    "run_study": "api.study",
    "open_study": "api.study",
    "simulate": "api.calls",
    "solve": "api.calls",
    "load": "api.families",
    "Fit": "api.fit",
    "Batch": "engine.batch",
    "Status": "engine.status",
    "use_cache": "engine.cache",
    "InputError": "errors",
    # Growth
    "Growth": "growth.options",
    "GrowthData": "growth.data",
    "read_growth": "growth.files",
    "plan": "api.plan",
    # Ageing error
    "AgeingMatrix": "ageing.matrix",
    "Readers": "ageing.readers",
    "read_ages": "ageing.files",
    "agreement": "api.agreement",
    "ageing_matrix": "api.matrix",
    # Weight at age
    "Weight": "weight.options",
    "WeightData": "weight.data",
    "read_weight": "weight.files",
    # Assessment
    "Assessment": "assessment.options",
    "read_assessment": "assessment.files",
    "compare_matrices": "api.assessment_comparison",
    # Writing a model
    "DenseModel": "engine.dense",
    "BandedModel": "engine.banded",
    "Model": "engine.model",
    "UnitModel": "engine.units",
    "LatentModel": "engine.latent",
    "Parameter": "engine.parameters",
    "WorkingScale": "engine.parameters",
}

__all__ = ["__version__", *_PUBLIC]


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'jaxgrowth' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxgrowth.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
