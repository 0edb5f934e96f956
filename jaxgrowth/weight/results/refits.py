"""Variations on a fit. Each set differs only in numbers, so it is one batch of one program."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxgrowth.ageing.matrix.matrix import each_draw
from jaxgrowth.engine.contract.parameters import Params, element_names
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.runtime.batch import over_replicates
from jaxgrowth.engine.search.solve import Solution, solve
from jaxgrowth.errors import InputError, require_number
from jaxgrowth.weight.data.weights import Cells
from jaxgrowth.weight.model.fitted import Fitted, Table
from jaxgrowth.weight.model.likelihood import LOG_SDS, WeightModel
from jaxgrowth.weight.model.misreading import EXACT
from jaxgrowth.weight.model.options import EFFECTS, OF_AGEING, Weight
from jaxgrowth.weight.model.targets import by_target

MOST_REFITS = 200
_HORIZONS = 3
_CHUNK = 8


class _Variant(NamedTuple):
    model: WeightModel
    cells: Cells
    fix: Params
    hold: Params


def _variant(base: Fitted, model: WeightModel, cells: Cells, **hold: Any) -> _Variant:
    """Any parameter may be held, so that every variant of a model has the same shape."""
    ranges = model.parameters()
    fix = {n: v for n, v in base.fix.items() if n in ranges and np.shape(v) == ranges[n].shape}
    held = {name: np.full(p.shape, hold.get(name, np.nan), float) for name, p in ranges.items()}
    return _Variant(model, cells, fix, held)


def _misread_as(base: Fitted, model: WeightModel, options: Weight) -> _Variant:
    """`model` under the ageing error of `options`. A free mean keeps its knots."""
    other, cells = options.bind(base.data)
    changed = dataclasses.replace(model, misreading=other.misreading, stated=other.stated)
    return _variant(base, changed, cells)


def _solve(_: None, variant: _Variant) -> Solution:
    return solve(variant.model, variant.cells, variant.fix, None, variant.hold)


def _run(variants: Sequence[_Variant]) -> Solution:
    batch = jax.tree.map(lambda *each: np.stack(each), *variants)
    return over_replicates(_solve, None, batch, size=_CHUNK)


def _criteria(variants: Sequence[_Variant], solutions: Solution) -> Table:
    held = [
        sum(np.isfinite(v).sum() for n, v in variant.hold.items() if n not in solutions.fixed)
        for variant in variants
    ]
    free, good = solutions.x.shape[-1] - np.array(held), solutions.status == Status.CONVERGED
    aic = np.where(good, 2 * free - 2 * solutions.loglik, np.nan)
    return {
        "status": [Status(code).label for code in solutions.status],
        "parameters": free,
        "loglik": solutions.loglik,
        "aic": aic,
        "delta_aic": aic - np.min(aic, where=good, initial=np.inf),
        "bic": aic + free * (np.log(solutions.n) - 2),
    }


def structures(base: Fitted) -> Table:
    """AIC and BIC with both effects, either, and neither; always by the plain likelihood."""
    model, cells = dataclasses.replace(base.options, effects="both", objective="plain").bind(
        base.data
    )
    variants = [
        _variant(
            base,
            eqx.tree_at(lambda m: m.active, model, np.array(active, float)),
            cells,
            **{name: 0.0 for name, on in zip(LOG_SDS, active, strict=True) if not on},
        )
        for active in EFFECTS.values()
    ]
    return {"effects": list(EFFECTS), **_criteria(variants, _run(variants))}


def with_and_without_error(base: Fitted) -> Table:
    """AIC and BIC of the fit, and of the same data with their ages taken as exact."""
    model, cells = base.bound
    assert model.misreading is not None
    which = np.full_like(model.misreading.which, EXACT)
    exact = eqx.tree_at(lambda m: m.misreading.which, model, which)
    unused = dict.fromkeys(OF_AGEING, 1.0)
    variants = [_variant(base, model, cells), _variant(base, exact, cells, **unused)]
    return {"ageing_error": ["with", "without"], **_criteria(variants, _run(variants))}


def over_read_sds(base: Fitted, sds: Sequence[float]) -> Table:
    """Parameters and forecasts under a discrete normal of each SD, in place of any matrix.

    The shift, the mortality and kappa stay at the fit's values: at an SD of 0 none is estimable.
    A free mean has the knots of the largest SD throughout.
    """
    require_number("the number of read SDs", len(sds), 1, MOST_REFITS)
    kept = {n: v for n, v in base.solution.estimate.items() if n in OF_AGEING and n != "read_sd"}
    others = {name: value for name, value in base.fix.items() if name != "read_sd"}
    base = dataclasses.replace(base, fix={**others, **kept})
    plain: dict[str, Any] = {"ageing_error": None, "ageing_draws": False, "objective": "plain"}
    options = [dataclasses.replace(base.options, **plain, read_sd=sd) for sd in sds]
    model = options[np.argmax(sds)].bind(base.data)[0]
    variants = [_misread_as(base, model, each) for each in options]
    solutions = _run(variants)
    table = {"read_sd": np.array(sds, float), **_criteria(variants, solutions)}
    names = element_names(dict(solutions.parameters))
    for name, values in zip(names, solutions.vector.T, strict=True):
        if name.partition("[")[0] not in OF_AGEING:
            table[name] = values
    for y in range(len(base.data.years))[base.forecast_years]:
        for j, age in enumerate(base.data.ages):
            table[f"weight[{base.data.years[y]}:{age}]"] = solutions.derived["weight"][:, y, j]
    return table


def over_draws(base: Fitted) -> Solution:
    """A fit under each draw of the matrices."""
    draws = each_draw(by_target(base.options.ageing_error))
    options = (dataclasses.replace(base.options, ageing_error=draw) for draw in draws)
    return _run([_misread_as(base, base.bound[0], each) for each in options])


def retrospective(base: Fitted, peels: int, recent: int) -> Table:
    """Forecasts of the first source, made without the last 1 to `peels` years of every source,
    beside each age's mean over the last `recent` years that had data."""
    model, cells = base.bound
    seen = cells.seen[:, 0] > 0
    years = np.flatnonzero(seen.any(1))
    if len(years) < 4:
        raise InputError("A retrospective test needs at least 4 years of data.")
    require_number("peels", peels, 1, min(len(years) - 3, MOST_REFITS), whole=True)
    require_number("recent", recent, 1, 1000, whole=True)
    ends, variants = years[-2::-1][:peels], []
    for end in ends:
        left = cells.seen * (np.arange(len(seen)) <= end)[:, None, None]
        informed = np.bincount(np.ravel(model.slots), left.sum(0).ravel())[1:] > 0
        peeled = cells._replace(seen=left, weight=left * cells.weight)
        hold = {"d_scale": np.where(informed, np.nan, 1.0)}
        if model.free_mean is not None:
            # An age that loses its data has no recent mean either, so it is not scored.
            lost = (seen.any(0) & ~left[:, 0].any(0)) | ~left.any((0, 1))
            own = base.solution.estimate["mean_at"]
            hold["mean_at"] = np.where(lost[list(model.free_mean.knots)], own, np.nan)
        variants.append(_variant(base, model, peeled, **hold))
    solutions, parts = _run(variants), []
    for i, end in enumerate(ends):
        solution = jax.tree.map(lambda a, i=i: a[i], solutions)
        window = years[years <= end][-recent:]
        with np.errstate(invalid="ignore"):
            usual = cells.weight[window, 0].sum(0) / seen[window].sum(0)
        ahead, age = np.nonzero(seen[end + 1 : end + 1 + _HORIZONS])
        at = (end + 1 + ahead, 0, age)
        part = {
            "last_year": np.full(len(age), base.data.years[end]),
            "status": np.full(len(age), Status(solution.status).label),
            "ahead": ahead + 1,
            "age": age + base.data.ages[0],
            "observed": cells.weight[at],
            "forecast": base.expected(solution)["mean"][at],
            "recent_mean": usual[age],
        }
        parts.append(part)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def skill(forecasts: Table) -> Table:
    """By years ahead: the RMS proportional errors, and 1 less the ratio of their squares."""
    errors = [forecasts[name] / forecasts["observed"] - 1 for name in ("forecast", "recent_mean")]
    failed = forecasts["status"] != Status.CONVERGED.label
    used = ~failed & np.isfinite(errors[0] + errors[1])
    ahead, index = np.unique(forecasts["ahead"], return_inverse=True)
    count = np.bincount(index, used).astype(int)
    with np.errstate(invalid="ignore", divide="ignore"):
        model, usual = (np.bincount(index, np.where(used, e**2, 0)) / count for e in errors)
        scores = {"rmse": model**0.5, "rmse_recent_mean": usual**0.5, "skill": 1 - model / usual}
    return {
        "ahead": ahead,
        "cells": count,
        "failed": np.bincount(index, failed).astype(int),
        **scores,
    }
