"""What a life history adds to growth's lines for Stock Synthesis."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgrowth.growth.results import synthesis
from jaxgrowth.growth.results.synthesis import Lines, Source, parameter
from jaxgrowth.life_history.data.specimens import Labels
from jaxgrowth.life_history.model.classical import first_read
from jaxgrowth.life_history.model.ogive import LOG_19
from jaxgrowth.life_history.results import tables
from jaxgrowth.notices import Notice
from jaxgrowth.tables.units import WEIGHTS, named_units

_LOGNORMAL = 3
_LOW_CEILING = 0.99


def source(fit: Any, units: str | None) -> Source:
    synthesis.check_formula(fit.model)
    synthesis.check_converged(fit)
    plan, labels = fit._plan, fit.data.labels or Labels()
    length_unit, weight_unit = named_units(units)
    return Source(
        plan.data.fish,
        fit.estimate,
        fit._growth,
        plan.growth if fit._bound[0].classes else None,
        length_unit or labels.length_unit if fit.data.measured else None,
        functools.partial(_add_parts, fit, weight_unit or labels.weight_unit),
    )


def _add_parts(fit: Any, unit: str, own: Lines, sex: str, cm: float) -> None:
    p = fit.estimate
    if "m" in (found := tables.longevity(fit)):
        m = found["m"]["estimate"]
        prior = (math.log(m), tables.LOG_SD_OF_M, _LOGNORMAL)
        own.settings.insert(0, "0 #_natM_type: one parameter")
        own.parameters.insert(0, parameter(f"NatM_uniform_{sex}_GP_1", m, prior))
        own.comments.append(
            "M is from this sample's oldest fish, and is too high if the stock has older ones."
        )
    if "weight_a" in p:
        kg = WEIGHTS.sizes[unit or "kg"] / 1000
        mean = p["weight_a"] * math.exp(0.5 * p["weight_sigma"] ** 2) * kg / cm ** p["weight_b"]
        own.parameters.append(parameter(f"Wtlen_1_{sex}_GP_1", mean))
        own.parameters.append(parameter(f"Wtlen_2_{sex}_GP_1", p["weight_b"]))
        if not unit:
            finding = "These lines take weights to be in kg."
            own.warnings.append(Notice("unknown_unit", finding, "If not, add such as --units g."))
    if sex == "Fem":  # maturity is a female's parameter there
        _add_maturity(fit, own, cm)


def _add_maturity(fit: Any, own: Lines, cm: float) -> None:
    for i, (option, middle, top) in enumerate(_ogives(fit, own, cm)):
        kind = ("length", "age")[option - 1]
        lines = [parameter("Mat50%_Fem_GP_1", middle)]
        lines.append(parameter("Mat_slope_Fem_GP_1", -LOG_19 / (top - middle)))
        if i:
            own.parameters.append(f"# Or, with maturity_option {option}, logistic in {kind}:")
        else:
            own.settings.append(f"{option} #_maturity_option: {kind} logistic")
        own.parameters += [f"# {line}" if i else line for line in lines]
    if (ceiling := fit.estimate.get("mature_ceiling", 1.0)) < _LOW_CEILING:
        finding = f"These ogives rise to 1, and the fitted ones to {ceiling:.2f}."
        remedy = "Multiply fecundity by that, or give maturity as a table."
        own.warnings.append(Notice("ceiling_left_out", finding, remedy))


def _ogives(fit: Any, own: Lines, cm: float) -> Iterator[tuple[int, float, float]]:
    """Its maturity at age takes whole ages, where ours may hold the part of a year."""
    p, data = fit.estimate, fit._plan.data
    if "l50" in p:
        yield 1, cm * p["l50"], cm * p["l95"]
    if "a50" in p:
        parts = first_read(data.fish) % 1 + (
            0 if data.fish.fraction is None else data.fish.fraction
        )
        used = ~np.isnan(parts + data.mature)
        if part := np.average(parts[used], weights=data.count[used]):
            own.comments.append(
                f"Maturity at a whole age is that of fish {part:.2f} years past their birthday, "
                "as these were on average."
            )
        yield 2, p["a50"] - part, p["a95"] - part
