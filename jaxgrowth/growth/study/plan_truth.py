"""The stock that a plan simulates: from a pilot sample, from stated values, or from both."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.engine.contract.status import Status
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth.checks.fit import of_unaged
from jaxgrowth.growth.data.files import read_growth
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.results.description import of_data
from jaxgrowth.growth.results.fit import GrowthFit
from jaxgrowth.growth.study.population import Population
from jaxgrowth.notices import Notice
from jaxgrowth.results.calls import fit
from jaxgrowth.study import catalogue
from jaxgrowth.study.config import blame

_GROWTH = ("linf", "k", "t0", "cv", "sigma", "read_cv")
_AGES = ("m", "max_age", "a50", "width", "sigma_r")
_TIMED = ("k", "t0", "m", "max_age", "a50", "width")
_NEEDED = ("linf", "k", "cv", "read_cv", "m", "max_age")
_LEAST_AGES = 4


class Stock(NamedTuple):
    options: dict[str, Any]
    """Of the `population` simulator."""
    facts: list[str]
    warnings: list[Notice]


def stock_of(pilot: Any, stated: Mapping[str, float]) -> Stock:
    """Stated values replace the pilot's, and stated ages replace its age composition."""
    stock = Stock({}, [], [])
    if strange := [name for name in stated if name not in (*_GROWTH, *_AGES)]:
        raise unknown("name in truth", strange[0], (*_GROWTH, *_AGES))
    if pilot is not None:
        fitted = _fitted(pilot, stated)
        stock = _from_pilot(fitted, with_ages=not stated.keys() & set(_AGES))
        unit = fitted.data.origin.age_unit if fitted.data.origin else ""
        timed = [name for name in stated if name in _TIMED]
        if timed and unit not in ("", "years"):
            finding = (
                f"The pilot's ages are in {unit}, so the stated {', '.join(timed)} must be too."
            )
            remedy = f"To state them in years, add --age-unit {unit}."
            stock.warnings.append(Notice("ages_not_years", finding, remedy))
    elif absent := [n for n in _NEEDED if n not in stated and (n != "cv" or "sigma" not in stated)]:
        raise InputError(
            f"give a pilot sample, or state the truth. It lacks {', '.join(absent)}: each is "
            "given as in --truth linf=500."
        )
    options = stock.options
    if stated.keys() & {"cv", "sigma"}:
        options = {name: value for name, value in options.items() if name not in ("cv", "sigma")}
    options |= {name: np.asarray(value).tolist() for name, value in stated.items()}
    options["error"] = "lognormal" if "sigma" in options else "normal-cv"
    if "read_cv" not in options:
        raise InputError(
            "the pilot does not show how far reads differ. Give a second column of reads, or "
            "state their CV, as in --truth read_cv=0.1."
        )
    if isinstance(oldest := options.get("max_age"), float) and oldest.is_integer():
        options["max_age"] = int(oldest)
    with blame("truth"):
        catalogue.build(Population, {**options, "n": 1})
    if not options["read_cv"]:
        options.pop("read_error", None)
    return stock._replace(options=options)


def _fitted(pilot: Any, stated: Mapping[str, float]) -> GrowthFit:
    if isinstance(pilot, GrowthFit):
        return pilot
    data = pilot if isinstance(pilot, GrowthData) else read_growth(pilot)
    read_cv = None if Facts(data).repeated else stated.get("read_cv")
    by_length = not data.batched and of_unaged(data)
    unaged = "use" if by_length else None
    return fit(Growth(error="normal-cv", read_cv=read_cv, unaged=unaged), data)


def _whole_ages(pilot: GrowthFit) -> np.ndarray:
    """An age for each fish. Those aged by length bin would overstate the rare ages."""
    if pilot.model.unaged:
        table = pilot.to_frame("composition")
        return np.repeat(table["age"].to_numpy(), np.round(pilot.n * table["fitted"]).astype(int))
    fish = pilot.fish()
    ages = np.repeat(fish["age"].to_numpy(), np.ceil(fish.get("count", 1)).astype(int))
    return np.round(ages[np.isfinite(ages)]).astype(int)


def _from_pilot(pilot: GrowthFit, with_ages: bool) -> Stock:
    model = pilot.model
    if pilot.data.batched:
        raise InputError("the pilot must be one sample, not a batch.")
    plain = model.curve == "von-bertalanffy" and model.variance == "constant"
    if not plain or model.error not in ("normal-cv", "lognormal"):
        raise InputError(
            "a plan simulates the von Bertalanffy curve with normal-cv or lognormal lengths of "
            "constant variance. Fit the pilot with those."
        )
    if not pilot.converged:
        raise InputError(
            f"the pilot's fit ended as {pilot.status}, so it gives no curve to plan from. "
            f"{Status[pilot.status.upper()].advice} Or leave the pilot out, and state the truth."
        )
    options = {name: float(pilot.estimate[name]) for name in _GROWTH if name in pilot.estimate}
    extra: dict[str, Any] = {"read_error": "lognormal"} if model.read_error == "lognormal" else {}
    warnings = [notice.within("In the pilot") for notice in pilot._notices()]
    if with_ages:
        ages = _whole_ages(pilot)
        first = 0 if ages.min() == 0 and options["t0"] < 0 else 1
        counts = np.bincount(np.maximum(ages, first))[first:]
        if np.count_nonzero(counts) < _LEAST_AGES:
            raise InputError(
                f"the pilot's fish are of under {_LEAST_AGES} whole ages, and a plan simulates "
                "whole ages. Give the ages in a smaller unit, such as months."
            )
        extra |= {"composition": counts.tolist(), "first_age": first, "drawn": True}
    errors = " and ".join(f"{pilot.se[n] / options[n]:.1%} for {n}" for n in ("linf", "k"))
    facts = [*of_data(model, pilot.data), f"The pilot's own standard errors are {errors}."]
    return Stock(options | extra, facts, warnings)
