"""Which result class serves which model. A new family of models adds one row here."""

import importlib
import os
from typing import Any

from jaxgrowth.api.archive import read_archive
from jaxgrowth.api.fit import Fit
from jaxgrowth.errors import InputError

# By name, so that using one family does not import the others.
_FIT_KINDS = {
    "jaxgrowth.assessment.options.Assessment": "assessment-fit",
    "jaxgrowth.growth.options.Growth": "growth-fit",
    "jaxgrowth.ageing.readers.Readers": "reader-fit",
    "jaxgrowth.weight.options.Weight": "weight-fit",
}
_CLASSES = {
    "fit": "jaxgrowth.api.fit.Fit",
    "growth-fit": "jaxgrowth.api.growth.GrowthFit",
    "growth-groups": "jaxgrowth.api.group_results.GroupResults",
    "reader-fit": "jaxgrowth.api.readers.ReaderFit",
    "weight-fit": "jaxgrowth.api.weight.WeightFit",
    "assessment-fit": "jaxgrowth.api.assessment.AssessmentFit",
    "assessment-posterior": "jaxgrowth.api.assessment_posterior.AssessmentPosterior",
    "posterior": "jaxgrowth.api.posterior.Posterior",
    "growth-posterior": "jaxgrowth.api.growth_posterior.GrowthPosterior",
}


def fit_class(model: Any) -> type[Fit]:
    """The class of the result of fitting `model`."""
    names = (f"{cls.__module__}.{cls.__name__}" for cls in type(model).__mro__)
    return _class(next((_FIT_KINDS[name] for name in names if name in _FIT_KINDS), "fit"))


def posterior_class(model: Any) -> Any:
    """The class of the result of sampling `model`: its family's own, if that has one."""
    kind = fit_class(model)._kind.replace("fit", "posterior")
    return _class(kind if kind in _CLASSES else "posterior")


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result that was saved with its `save` method."""
    kind, content = read_archive(path)
    if kind not in _CLASSES:
        raise InputError(f"{path} holds a {kind!r}, which needs a newer jaxgrowth.")
    return _class(kind)._load(content)


def _class(kind: str) -> Any:
    module, _, name = _CLASSES[kind].rpartition(".")
    return getattr(importlib.import_module(module), name)
