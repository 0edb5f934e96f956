"""A batch whose fits are checked, remedied and given robust errors one by one."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.contract.parameters import slices
from jaxgrowth.engine.runtime.batch import take, unbatch
from jaxgrowth.engine.search.solve import Solution
from jaxgrowth.results import remedies
from jaxgrowth.results.fit import Fit
from jaxgrowth.results.intervals import Robust

_AT_ONCE = 1024


def one_by_one(
    first: Fit,
    model: Any,
    refit: Callable[[Any, Any, Any], Fit] | None,
    visit: Callable[[Fit], None] = lambda fit: None,
) -> Fit:
    """`model` is as the user gave it, and `refit(model, batch, rows)` fits some of a batch.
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

            courses = remedies.follow(model, fits, again)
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
        _auto=remedies.Remedied(applied, first.estimate) if refit else None,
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
