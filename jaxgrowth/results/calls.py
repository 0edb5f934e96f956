"""`fit`, `solve`, `simulate` and `load`, for any model."""

import functools
import os
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.contract.parameters import checked_values
from jaxgrowth.engine.runtime.batch import over_replicates, take, unbatch
from jaxgrowth.engine.runtime.programs import compiled, require_double
from jaxgrowth.engine.search import implicit
from jaxgrowth.engine.search import solve as engine
from jaxgrowth.errors import InputError
from jaxgrowth.results import batches, remedies, soundness
from jaxgrowth.results.archive import read_archive
from jaxgrowth.results.family import family_of, in_groups, saved_classes
from jaxgrowth.results.fit import Fit
from jaxgrowth.results.intervals import check
from jaxgrowth.results.simulation import simulated

_MOST_QUICK_ROWS = 5

_solve = compiled(engine.solve)
_solve_batch = functools.partial(over_replicates, engine.solve_with)


def fit(
    model: Any,
    data: Any,
    *,
    fix: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    share: Any = None,
    auto: bool = False,
    intervals: str = "wald",
    cluster: Any = None,
    _quick: bool = False,
    _resampling: tuple[int, int] = (1000, 0),
) -> Any:
    """Fit a model by maximum likelihood, to one data set or to a batch of them.

    `fix` holds parameters at given values, and `start` adds a start to the automatic ones. A fit
    that fails is returned, not raised: look at its `status`. Data in groups are fitted with
    the parameters in `share` common to all, and the rest separate.

    `auto` applies the remedies of failed checks and fits again; its standard errors are robust
    where the model allows. `intervals` and `cluster` are as for `Fit.interval`, and robust ones
    also replace the standard errors.
    """
    intervals = check(intervals, cluster=cluster)
    result = _fit(model, data, share, fix, start, _quick)
    if isinstance(result, Fit) and result._batched:
        if cluster is None and intervals in ("wald", "robust") and (auto or intervals == "robust"):
            again = functools.partial(fit_rows, fix=fix, start=start)
            return batches.one_by_one(result, model, again if auto else None)
    elif auto:

        def refit(changed: Any, _: Any) -> list[Any]:
            return [_fit(changed, data, share, fix, start, _quick)]

        (course,) = remedies.follow(model, [result], refit)
        result = course.last._remedied(course.remedies, result)
        if intervals == "wald" and result._has_units:
            intervals = "robust"
    if intervals == "wald":
        return result
    return result._with_intervals(intervals, *_resampling, cluster)


def fit_rows(model: Any, data: Any, rows: Any, *, fix: Any, start: Any) -> Any:
    """Fits to some of a batch. The model is bound to all of it, so any rows share a program."""
    model, data = accepted(model, data, fix)
    bound, arrays = model.bind(unbatch(data)[0], batched=True)
    fix = checked_values("fix", fix, bound.parameters(), closed=True)
    start = checked_values("start", start, bound.parameters())
    arrays, few = take(arrays, rows), len(rows) <= _MOST_QUICK_ROWS
    if few:  # a rare remedy is not worth a batch's program
        ones = (take(arrays, i) for i in range(len(rows)))
        each = [_solve(bound, one, fix, start, {}, quick=True) for one in ones]
        solution = jax.tree.map(lambda *parts: np.stack(parts), *each)
    else:
        solution = _solve_batch((bound, fix, start), arrays)
    how: dict[str, Any] = {"_binding": (bound, arrays), "_quick": few}
    return family_of(model).fit(model, take(data, rows), solution, fix, **how)


def _fit(model: Any, data: Any, share: Any, fix: Any, start: Any, _quick: bool) -> Any:
    if groups := in_groups(data, share):
        return groups.fit(model, data, share, fix=fix, start=start, _quick=_quick)
    result = family_of(model).fit
    model, data = accepted(model, data, fix, _quick)
    arrays, batched = unbatch(data)
    bound, arrays = model.bind(arrays, batched=batched)
    fix = checked_values("fix", fix, bound.parameters(), closed=True)
    start = checked_values("start", start, bound.parameters())
    if batched:
        return result(model, data, _solve_batch((bound, fix, start), arrays), fix)

    def solution(hold: Mapping[str, float]) -> engine.Solution:
        return jax.tree.map(np.asarray, _solve(bound, arrays, fix, start, hold, quick=_quick))

    return result(model, data, solution(result._hold()), fix, _quick=_quick)._review(solution)


def solved(bound: Any, arrays: Any, fix: Any, hold: Any, quick: bool) -> engine.Solution:
    """What `fit` finds for one data set, by the same program, with no review of it."""
    return jax.tree.map(np.asarray, _solve(bound, arrays, fix, {}, hold, quick=quick))


def accepted(model: Any, data: Any, fix: Any = None, quick: bool = False) -> tuple[Any, Any]:
    """The model with its defaults settled, and the data as its own type."""
    result = family_of(model).fit
    model, data = result._accept(result._fixing(model, fix), data)
    return result._piloted(model, data, functools.partial(fit, _quick=quick)), data


def solve(
    model: Any,
    data: Any,
    *,
    fix: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
) -> engine.Solution:
    """The traceable core of `fit`, for use inside `jax.jit`, `jax.vmap` and `jax.grad`.

    It returns a pytree with `estimate`, `se`, `loglik`, `covariance` and an integer `status`.
    """
    require_double("solve")
    bound, arrays = model.bind(data)
    return implicit.solve(bound, arrays, dict(fix or {}), dict(start or {}))


def simulate(
    model: Any,
    parameters: Mapping[str, Any],
    *,
    like: Any,
    replicates: int | None = None,
    seed: int = 0,
) -> Any:
    """Draw data from a model, with the design of `like`: one data set, or a batch of `replicates`.

    A replicate depends on the seed and its own number, not on how many are drawn.
    """
    model, like = accepted(model, like)
    return simulated(model, parameters, like, replicates, seed)


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result that was saved with its `save` method. A damaged file is refused."""
    kind, content, sealed = read_archive(path)
    saved_class = next((each for each in saved_classes() if each._kind == kind), None)
    if saved_class is None:
        raise InputError(
            f"{path} holds a {kind!r:.60}, which needs a newer jaxgrowth, or is damaged."
        )
    if sealed:
        return saved_class._load(content)
    try:
        return soundness.tried(saved_class._load(content))
    except Exception as error:
        raise InputError(f"{path} is damaged: its parts do not fit together.") from error
