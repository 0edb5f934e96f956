"""`fit`, `solve`, `simulate` and `load`, for any model."""

import contextlib
import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.contract.parameters import Parameter, checked_values, slices
from jaxgrowth.engine.runtime.batch import over_replicates, take, unbatch
from jaxgrowth.engine.runtime.programs import compiled, rehearsal, require_double
from jaxgrowth.engine.search import implicit
from jaxgrowth.engine.search import solve as engine
from jaxgrowth.engine.search.solve import Solution
from jaxgrowth.errors import InputError
from jaxgrowth.results import checks
from jaxgrowth.results.archive import read_archive
from jaxgrowth.results.family import family_of, in_groups, saved_classes
from jaxgrowth.results.fit import Fit
from jaxgrowth.results.intervals import Robust, check
from jaxgrowth.results.result import Estimated, Predicts, as_json, frame, parts
from jaxgrowth.results.simulation import simulated

_MOST_QUICK_ROWS, _AT_ONCE = 5, 1024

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
            return one_by_one(result, model, again if auto else None)
    elif auto:

        def refit(changed: Any, _: Any) -> list[Any]:
            return [_fit(changed, data, share, fix, start, _quick)]

        (course,) = checks.follow(model, [result], refit)
        result = course.last._remedied(course.remedies, result)
        if intervals == "wald" and result._has_units:
            intervals = "robust"
    if intervals == "wald":
        return result
    return result._with_intervals(intervals, *_resampling, cluster)


def fit_rows(model: Any, data: Any, rows: Any, *, fix: Any, start: Any) -> Any:
    """Fits to some of a batch. The model is bound to all of it, so any rows share a program."""
    model, data = accepted(model, data, fix)
    bound, arrays, fix, start = bound_and_checked(model, data, fix, start)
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
    bound, arrays, fix, start = bound_and_checked(model, data, fix, start)
    if unbatch(data)[1]:
        return result(model, data, _solve_batch((bound, fix, start), arrays), fix)

    def solution(hold: Mapping[str, float]) -> Solution:
        return jax.tree.map(np.asarray, _solve(bound, arrays, fix, start, hold, quick=_quick))

    return result(model, data, solution(result._hold()), fix, _quick=_quick)._review(solution)


def solved(bound: Any, arrays: Any, fix: Any, hold: Any, quick: bool) -> Solution:
    """What `fit` finds for one data set, by the same program, with no review of it."""
    return jax.tree.map(np.asarray, _solve(bound, arrays, fix, {}, hold, quick=quick))


def accepted(model: Any, data: Any, fix: Any = None, quick: bool = False) -> tuple[Any, Any]:
    """The model with its defaults settled, and the data as its own type."""
    result = family_of(model).fit
    model, data = result._accept(result._fixing(model, fix), data)
    return result._piloted(model, data, functools.partial(fit, _quick=quick)), data


def each_alone(
    call: Callable[[Any], Any], items: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The result of `call` on each group or model, and the reason for each that it refuses, both
    by label. If it refuses all, the first refusal is raised."""
    results, errors = {}, {}
    for label, item in items.items():
        try:
            results[label] = call(item)
        except InputError as error:
            errors[label] = error
    if not results:
        raise next(iter(errors.values()))
    return results, {label: str(error) for label, error in errors.items()}


def bound_and_checked(model: Any, data: Any, fix: Any, start: Any) -> tuple[Any, Any, Any, Any]:
    """The bound model and its arrays, with `fix` and `start` checked against its parameters."""
    arrays, batched = unbatch(data)
    bound, arrays = model.bind(arrays, batched=batched)
    parameters = bound.parameters() if fix or start else {}
    fix = checked_values("fix", fix, parameters, closed=True)
    return bound, arrays, fix, checked_values("start", start, parameters)


def solve(
    model: Any,
    data: Any,
    *,
    fix: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
) -> Solution:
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
        return _tried(saved_class._load(content))
    except Exception as error:
        raise InputError(f"{path} is damaged: its parts do not fit together.") from error


def one_by_one(
    first: Fit,
    model: Any,
    refit: Callable[[Any, Any, Any], Fit] | None,
    visit: Callable[[Fit], None] = lambda fit: None,
) -> Fit:
    """A batch whose fits are checked, remedied and given robust errors one by one.

    `model` is as the user gave it, and `refit(model, batch, rows)` fits some of a batch.
    Without it, only the errors change. `visit` is called with each replicate's last fit.
    The result has the first fit's parameters, with NaN where a remedy has replaced one.
    """
    solutions, applied, free, robust = [], [], [], None
    first = _with_binding(first)
    for start in range(0, len(first.status), _AT_ONCE):
        rows = np.arange(start, min(start + _AT_ONCE, len(first.status)))
        batch, fits = take(first.data, rows), members(first, rows)
        layouts = [fit._solution for fit in fits]
        if refit:

            def again(changed: Any, places: list[int], batch: Any = batch) -> list[Fit]:
                return members(refit(changed, batch, np.array(places)))

            courses = checks.follow(model, fits, again)
            fits = [course.last for course in courses]
            applied += [course.remedies for course in courses]
        for layout, fit in zip(layouts, fits, strict=True):
            if fit.converged and (not refit or fit._has_units):
                fit, robust = fit._with_intervals("robust"), Robust({})
            visit(fit)
            solutions.append(_like(layout, fit._solution))
            free.append(fit._free)
    return dataclasses.replace(
        first,
        _solution=jax.tree.map(lambda *each: np.stack(each), *solutions),
        _sizes=np.array(free),
        _robust=robust,
        _binding=None,
        _auto=checks.Remedied(applied, first.estimate) if refit else None,
    )


def members(fits: Fit, rows: Iterable[int] | None = None) -> list[Fit]:
    """Each fit of a batch alone. They keep its bound model, and so share their programs."""
    bound, every = _with_binding(fits)._binding or (None, None)
    whole = jax.tree.map(np.asarray, (unbatch(fits.data)[0], fits._solution, every))
    each = (take(whole, np.asarray(i)) for i in (range(len(fits.status)) if rows is None else rows))
    return [
        dataclasses.replace(fits, data=data, _solution=solution, _binding=(bound, arrays))
        for data, solution, arrays in each
    ]


def _with_binding(fits: Fit) -> Fit:
    binding = fits._binding or fits.model.bind(unbatch(fits.data)[0], batched=True)
    return dataclasses.replace(fits, _binding=binding)


def _like(old: Solution, new: Solution) -> Solution:
    """`new` in the layout of `old`."""
    if new.parameters == old.parameters and new.x.shape == old.x.shape:
        return dataclasses.replace(new, fixed=old.fixed, **_derived(old, new))
    index, places = np.full(len(old.vector), -1), slices(dict(new.parameters))
    for name, where in slices(dict(old.parameters)).items():
        if name in places and np.shape(old.estimate[name]) == np.shape(new.estimate[name]):
            index[where] = np.r_[places[name]]
    return dataclasses.replace(
        old,
        **{name: getattr(new, name) for name in ("status", "loglik", "n", "highest")},
        **_derived(old, new),
        vector=np.append(new.vector, np.nan)[index],
        covariance=np.pad(new.covariance, (0, 1), constant_values=np.nan)[np.ix_(index, index)],
        x=old.x * np.nan,
        root=old.root * np.nan,
    )


def _derived(old: Solution, new: Solution) -> dict[str, Any]:
    def kept(olds: Mapping[str, Any], news: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: news[name] if name in news and news[name].shape == a.shape else a * np.nan
            for name, a in olds.items()
        }

    return {f: kept(getattr(old, f), getattr(new, f)) for f in ("derived", "derived_se")}


def _tried(result: Any) -> Any:
    """The same result, once it has been printed, tabulated and asked for a prediction, each as far
    as that needs no compiling. So damage to a file without a checksum shows as it is opened."""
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
