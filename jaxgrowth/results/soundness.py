"""A trial of a result from a file without a checksum, so that damage shows as it is opened."""

import contextlib
import warnings
from typing import Any

import numpy as np

from jaxgrowth.engine.contract.parameters import Parameter
from jaxgrowth.engine.runtime.programs import rehearsal
from jaxgrowth.errors import InputError
from jaxgrowth.results.fit import Fit
from jaxgrowth.results.result import Estimated, Predicts, as_json, frame, parts


def tried(result: Any) -> Any:
    """The same result, once it has been printed, tabulated and asked for a prediction, each as far
    as that needs no compiling."""
    for part in parts(result).values():
        _check_sizes(part)
    steps = [as_json, repr, _tabulate]
    batched = isinstance(result, Estimated) and result._batched
    if result.ok and isinstance(result, Predicts) and not batched:
        steps.append(_predict)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for step in steps:
            with rehearsal():
                step(result)
    return result


def _tabulate(result: Any) -> None:
    for sheet in result._document().sheets:
        # A table may be refused for a sound reason, such as that there are no draws.
        with rehearsal(), contextlib.suppress(InputError):
            frame(sheet.columns())


def _predict(result: Any) -> None:
    try:
        result.predict(age=1.0)
    except InputError:
        result.predict(length=1.0)  # tags alone say nothing of age


def _check_sizes(result: Any) -> None:
    """Sizes are compared before anything of those sizes is made."""
    if isinstance(result, Fit):
        solution = result._solution
        parameters, batch = result._parameters, np.shape(solution.status)
        size, free = _size(parameters), np.shape(solution.x)[-1]
        shapes = {"loglik": (), "n": (), "highest": (), "vector": (size,), "x": (free,)}
        shapes |= {"covariance": (size, size), "root": (free, np.shape(solution.root)[-1])}
        for name, shape in shapes.items():
            array = np.asarray(getattr(solution, name))
            if array.shape != batch + shape or array.dtype.kind != "f":
                raise ValueError(name)
        for name, value in solution.derived.items():
            if value.shape != solution.derived_se[name].shape:
                raise ValueError(name)
    else:
        for run in result._runs:
            if run.draws.shape != (*run.loglik.shape, _size(result._inputs.parameters)):
                raise ValueError("draws")


def _size(parameters: dict[str, Parameter]) -> int:
    return sum(parameter.size for parameter in parameters.values())
