"""Which result class serves which model. A new family of models adds one row here."""

import importlib
import os
from typing import Any

from jaxgrowth.errors import InputError
from jaxgrowth.results.archive import read_archive
from jaxgrowth.results.fit import Fit

# By name, so that using one family does not import the others.
_FIT_KINDS = {
    "jaxgrowth.assessment.model.options.Assessment": "assessment-fit",
    "jaxgrowth.growth.model.options.Growth": "growth-fit",
    "jaxgrowth.ageing.model.options.Readers": "reader-fit",
    "jaxgrowth.weight.model.options.Weight": "weight-fit",
}
_CLASSES = {
    "fit": "jaxgrowth.results.fit.Fit",
    "growth-fit": "jaxgrowth.growth.results.fit.GrowthFit",
    "growth-groups": "jaxgrowth.growth.results.groups.GroupResults",
    "reader-fit": "jaxgrowth.ageing.results.fit.ReaderFit",
    "weight-fit": "jaxgrowth.weight.results.fit.WeightFit",
    "assessment-fit": "jaxgrowth.assessment.results.fit.AssessmentFit",
    "assessment-posterior": "jaxgrowth.assessment.results.posterior.AssessmentPosterior",
    "posterior": "jaxgrowth.results.posterior.Posterior",
    "growth-posterior": "jaxgrowth.growth.results.posterior.GrowthPosterior",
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
