"""The tables of a single life-history fit."""

from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.runtime.programs import bucket, compiled
from jaxgrowth.errors import InputError
from jaxgrowth.growth.results.by_formula import ByFormula
from jaxgrowth.growth.results.cases import NO_GROUP, checked_ages
from jaxgrowth.growth.results.curves import beside
from jaxgrowth.life_history.model import fitted
from jaxgrowth.results.output.document import Columns

M_TIMES_LONGEVITY = 5.4
LOG_SD_OF_M = 0.31
"""The median of M, and its spread among stocks, from Hamel & Cope (2022)."""
_NORMAL_95 = 1.959964

_LEAST_SHARE = 5e-5
_MEANINGS = {
    "linf": "asymptotic length",
    "k": "growth coefficient",
    "t0": "age at length 0",
    "cv": "CV of length at age",
    "read_cv": "CV of a read",
    "a50": "age at 50% maturity",
    "a95": "age at 95% maturity",
    "l50": "length at 50% maturity",
    "l95": "length at 95% maturity",
    "mature_ceiling": "share that the ogive rises to; 50% and 95% are of this",
    "mature_ceiling_age": "the same, for the ogive at age",
    "weight_a": "median weight = a length^b",
    "weight_b": "its exponent",
    "z": "total mortality",
    "longevity": "oldest age in the sample",
    "m": "natural mortality, 5.4 / longevity",
}
_NUISANCE = ("maturity_size", "sigma_r", "selection_age", "selection_width", "shape", "scale")
_NUISANCE += ("weight_sigma", "log_index")  # type: ignore[assignment]

_at_age = compiled(fitted.at_age, quick=True)
_by_class = compiled(fitted.by_class, quick=True)
_none_older = compiled(fitted.none_older, quick=True)


def _point(fit: Any) -> tuple[Any, ...]:
    return *fit._bound, fit._fix, fit._solution.x, fit._solution.root


def at_age(fit: Any, age: Any, at: Any = None) -> Columns:
    """Each schedule, followed by its standard error. `at` gives a formula's covariates."""
    ages, columns, shown = checked_ages(age), {}, {}
    if fit.model.formula:
        ages, columns, group, shown = fit._growth._curves.sampled.at(age, at)
        if (group != NO_GROUP).any():
            raise InputError("at takes covariates alone. The table group_curves has each group's.")
    elif at is not None and len(at):
        raise InputError("at is for a model with a formula.")
    if fit.data.indexed:
        return {"age": ages}
    size = bucket(len(ages), least=256, steps=1)
    values, errors = _at_age(
        *_point(fit), *jax.tree.map(lambda a: np.resize(a, size), (ages, columns))
    )
    table = {"age": ages}
    for name in (n for n in ("length", "length_sd", "weight", "mature") if n in values):
        table[name] = np.asarray(values[name])[: len(ages)]
        if name != "length_sd":
            table[f"{name}_se"] = np.asarray(errors[name])[: len(ages)]
    return beside(shown, table)


def by_class(fit: Any) -> dict[str, np.ndarray]:
    return jax.tree.map(np.asarray, _by_class(*_point(fit)))


def none_older(fit: Any) -> tuple[np.ndarray, np.ndarray]:
    return jax.tree.map(np.asarray, _none_older(*fit._bound, fit._fix, fit._solution.x))


def composition(fit: Any) -> Columns:
    """From age 0 to the oldest that was read, or that has a share worth showing."""
    classes, last = fit._classes, int(fit._classical.key.age.max())
    if classes:
        last = max(last, int(classes["age"][classes["share"] > _LEAST_SHARE].max()))
    table = {"age": np.arange(last + 1)}
    for name in ("share", "se"):
        table[name] = np.full(last + 1, np.nan)
        if classes:
            age = np.minimum(classes["age"].astype(int), last)
            values = classes[name] * ((classes["age"] <= last) | (name == "share"))
            table[name] = np.bincount(age, values, last + 1)
    table["classical"], table["classical_se"] = fit._classical.key.shares(last + 1)
    return table


def longevity(fit: Any) -> dict[str, dict[str, float]]:
    """The median and 95% limits of the oldest true age, and the natural mortality that follows.

    The limits of m hold the relation's own spread too. A plus group or a truncation hides that age.
    """
    if not (fit.converged and fit._bound[0].classes):
        return {}
    if np.isfinite(fit._classical.plus_group) or fit.model.truncated_at:
        return {}
    age, chance = fit._none_older
    ages = [age[np.argmax(chance >= level)] for level in (0.5, 0.025, 0.975)]
    oldest = dict(zip(("estimate", "lower", "upper"), map(float, ages), strict=True))
    oldest["classical"] = float(np.nanmax(fit._plan.data.fish.reads[fit.data.count > 0], initial=0))
    if not min(oldest.values()):
        return {}
    m = {name: M_TIMES_LONGEVITY / age for name, age in oldest.items()}
    for end, side, other in (("lower", -1, "upper"), ("upper", 1, "lower")):
        of_age = np.log(oldest[other] / oldest["estimate"])
        m[end] = m["estimate"] * np.exp(side * np.hypot(of_age, _NORMAL_95 * LOG_SD_OF_M))
    return {"longevity": oldest, "m": m}


def formula_of(fit: Any) -> ByFormula | None:
    return fit._growth._by_formula if fit._growth and fit.converged else None


def typical_z(fit: Any) -> tuple[float, str]:
    """z for the average fish, and the words that must then go with it."""
    formula = formula_of(fit)
    if formula is None or "z" not in formula.formulas.terms:
        return fit.estimate["z"], ""
    table = formula.typical
    return table["estimate"][list(table["parameter"]).index("z")], " at the mean covariates"


def summary(fit: Any) -> Columns:
    """The quantities that an assessment takes, each beside its classical estimate."""
    interval, rows = fit._reported(), {}
    for name, estimate in fit.estimate.items():
        if name not in _NUISANCE:
            lower, upper = interval[name]
            rows[name] = {"estimate": estimate, "se": fit.se[name], "lower": lower, "upper": upper}
    for name, other in fit.classical.items():
        if name not in _NUISANCE:
            row = {"classical": other["estimate"], "classical_se": other["se"]}
            rows[name] = rows.get(name, {}) | row
    if "z" in rows:
        rows["z"] = rows.pop("z")  # beside natural mortality
    rows |= longevity(fit)
    headings = ("estimate", "se", "lower", "upper", "classical", "classical_se")
    meanings = {name: _MEANINGS.get(name, "") for name in rows}
    for name, base in formula.bases().items() if (formula := formula_of(fit)) else ():
        meanings[name] = f"{meanings.get(name, '')} {base}".strip()
    return {
        "parameter": list(rows),
        **{h: np.array([row.get(h, np.nan) for row in rows.values()], float) for h in headings},
        "meaning": [meanings[name] + " (fixed)" * (name in fit._solution.fixed) for name in rows],
    }


def outcomes(fit: Any) -> dict[str, dict[str, Any]]:
    """What became of each part for which the data have columns."""
    plan, found = fit._plan, {}
    for part in plan.offered:
        found[part] = {"status": fit.status if part in plan.parts else "left_out"}
        if obstacle := plan.obstacles.get(part):
            found[part] = {name: v for name, v in obstacle._asdict().items() if v is not None}
    return found
