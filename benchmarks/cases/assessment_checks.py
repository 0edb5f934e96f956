"""How often an assessment's checks fail, and how good the stock's estimates are once their
remedies are applied. There is no peer."""

import collections
import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxgrowth as jg
from benchmarks.cases.checks import MOST_FALSE_ALARMS
from benchmarks.harness import Row
from benchmarks.stocks import CHANGE, long_lived, selectivity
from jaxgrowth.assessment.study.managed import ManagedStock

_MOST_BIAS, _LEAST_COVERAGE = 0.05, 0.88
_AGES = np.arange(1, 31)
_AGENCY: dict[str, Any] = {"biology": "read", "ogive": "number"}
_EXACT = {"cv": 0, "mean_f": 0.3}

SOUND = {
    "independent cells": (_EXACT, {}),
    "noisy cells": (_EXACT | {"noise": 3}, {}),
    "noisy cells, known total": (_EXACT | {"noise": 3, "total_cv": 0.05}, {"total_catch": 0.05}),
}
"""The simulator's arguments, and the model's."""


def troubled() -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    young = jg.AgeingMatrix.binned_normal(_AGES, 0.12 * _AGES, 0.85 * _AGES)
    misread = {"ageing_error": young, "misread": ("catch", "indices")}
    agency = {"matrix": young, "by_read_age": True, "mean_f": 0.3}
    return {
        "selectivity moves by half a year": (_EXACT | {"noise": 2, "shift": 0.5}, {}),
        "selectivity moves by a year": (_EXACT | {"noise": 2, "shift": 1}, {}),
        "by two years, known total": (_EXACT | {"noise": 2, "shift": 2, "total_cv": 0.05}, {}),
        "biology by read age": (agency, misread),
    }


def _accuracy(fit: Any, truth: dict[str, Any]) -> dict[str, float]:
    """Of the last year: the log error, and whether the 95% interval holds the truth."""
    found = {"converged": float(fit.converged)}
    for name in ("ssb", "fbar") * fit.converged:
        value, se = fit.derived[name][-1], fit.derived_se[name][-1]
        error = np.log(value / truth[name][-1])
        found |= {f"{name} bias": error, f"{name} coverage": abs(error) < 1.96 * se / value}
    return found


def _of_blocks(fit: Any, shift: float) -> dict[str, float]:
    """Whether the right year is found, and then the coverage of the young ages' selectivity."""
    if fit.model.blocks != (CHANGE,) or not fit.converged:
        return {"right year": 0}
    true = selectivity(_AGES[:4], np.array([[0], [shift]])).ravel()
    table = fit.to_frame("selectivity").query("age <= 4")
    covered = (table.lower <= true) & (true <= table.upper)
    return {"right year": 1, "selectivity coverage": covered.mean()}


def measured(note: str, stock: dict[str, Any], options: dict[str, Any], count: int) -> Row:
    model = jg.Assessment(selectivity="flat:7", full_age=7, fbar="3:6", **options)
    rows, failures = [], collections.Counter({"any": 0})
    for seed in range(count):
        tables, truth = long_lived(seed, **stock)
        data = jg.read_assessment(tables)
        fit = jg.fit(model, data)
        failed = [check.name for check in fit.checks if not check.passed]
        failures.update([*failed, "any"] if failed else [])
        stated = dataclasses.replace(model, **_AGENCY) if "biology" in failed else model
        last = jg.fit(stated, data, auto=True) if failed else fit
        row = {f"{name} before": value for name, value in _accuracy(fit, truth).items()}
        blocks = _of_blocks(last, stock["shift"]) if "shift" in stock else {}
        rows.append(row | _accuracy(last, truth) | blocks)
    details = {name: times / count for name, times in failures.items()}
    for name, mean in pd.DataFrame(rows).astype(float).mean().items():
        details[name] = np.expm1(mean) if "bias" in name else mean
    meets = all(
        abs(details[f"{name} bias"]) < _MOST_BIAS and details[f"{name} coverage"] >= _LEAST_COVERAGE
        for name in ("ssb", "fbar")
    )
    quiet = note not in SOUND or details["any"] <= MOST_FALSE_ALARMS
    return _row(note, details, meets and quiet)


def of_posteriors(count: int) -> Row:
    """The coverage of the reference points by MCMC, on stocks of the `advice` study."""
    source, model = ManagedStock().bind(), jg.Assessment(selectivity="flat:7", full_age=7)
    names = {"f_msy": "f_msy", "n_msy": "n_msy", "f_40": "f_40_of_tables", "f_01": "f_01_of_tables"}
    covered = []
    for seed in range(count):
        with jax.enable_x64(True):
            stock, truth = source.draw(jax.random.key(seed))
            data, truth = jax.device_get((source.view(stock), truth))
        posterior = jg.sample(model, data, seed=seed)
        if posterior.status == "converged":
            found = posterior.reference_points
            covered.append(
                [found[n]["lower"] < truth[t] < found[n]["upper"] for n, t in names.items()]
            )
    details = dict(zip(names, np.mean(covered, 0), strict=True))
    meets = min(details["f_msy"], details["n_msy"]) >= _LEAST_COVERAGE
    return _row("posteriors", details | {"converged": len(covered) / count}, meets)


def _row(note: str, details: dict[str, float], meets: bool) -> Row:
    return Row("assessment_checks", None, "stock", agrees=bool(meets), note=note, details=details)


def run(quick: bool) -> list[Row]:
    scenarios = SOUND | troubled()
    count = 5 if quick else 100
    rows = [measured(note, stock, model, count) for note, (stock, model) in scenarios.items()]
    rows.append(of_posteriors(count))
    return [dataclasses.replace(row, agrees=None) for row in rows] if quick else rows
