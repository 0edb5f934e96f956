"""A life history as lines for Stock Synthesis 3.30, which takes lengths in cm and weights in kg."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.limits import checked_ages
from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.errors import InputError
from jaxgrowth.growth.model.lengths import BY_LENGTH, ERRORS
from jaxgrowth.life_history.data.specimens import Labels
from jaxgrowth.life_history.model.ogive import LOG_19
from jaxgrowth.life_history.results import tables
from jaxgrowth.tables.units import LENGTHS, WEIGHTS

_HEADER = (
    "#_LO HI INIT PRIOR PR_SD PR_type PHASE env_var&link dev_link dev_minyr dev_maxyr dev_PH "
    "Block Block_Fxn"
)
_LOG_SD_OF_M = 0.31  # Hamel & Cope (2022)
_LOGNORMAL = 3
_PATTERNS = {0: "CV=f(LAA)", 2: "SD=f(LAA)", 4: "lognormal"}


def lines(fit: Any, max_age: int | None, male: bool = False, kin: Sequence[Any] = ()) -> str:
    """Every parameter is fixed at its estimate. Maturity is a female's parameter there.

    A model has one pair of growth ages, so they are chosen to suit the fits of `kin` too.
    """
    if max_age is not None:
        (max_age,) = checked_ages("max_age", [max_age])
    if not fit.converged:
        raise InputError(f"The fit ended as {fit.status}, so it has no lines for Stock Synthesis.")
    labels, sex = fit.data.labels or Labels(), "Mal" if male else "Fem"
    cm = LENGTHS.sizes[labels.length_unit or "cm"] / 10
    kg = WEIGHTS.sizes[labels.weight_unit or "kg"] / 1000
    settings, parameters = _growth(fit, cm, sex, _reference_ages([fit, *kin], max_age))
    if "m" in (found := tables.longevity(fit)):
        m = found["m"]["estimate"]
        prior = (math.log(m), _LOG_SD_OF_M, _LOGNORMAL)
        settings.insert(0, "0 #_natM_type: one parameter")
        parameters.insert(0, _parameter(f"NatM_uniform_{sex}_GP_1", m, prior))
    p = fit.estimate
    if "weight_a" in p:
        mean = p["weight_a"] * math.exp(0.5 * p["weight_sigma"] ** 2) * kg / cm ** p["weight_b"]
        parameters.append(_parameter(f"Wtlen_1_{sex}_GP_1", mean))
        parameters.append(_parameter(f"Wtlen_2_{sex}_GP_1", p["weight_b"]))
    for i, (option, middle, top) in enumerate([] if male else _ogives(p, cm)):
        kind = ("length", "age")[option - 1]
        own = [_parameter("Mat50%_Fem_GP_1", middle)]
        own.append(_parameter("Mat_slope_Fem_GP_1", -LOG_19 / (top - middle)))
        if i:
            own = [
                f"# Or, with maturity_option {option}, logistic in {kind}:",
                *(f"# {o}" for o in own),
            ]
        else:
            settings.append(f"{option} #_maturity_option: {kind} logistic")
        parameters += own
    return "\n".join(
        [
            "# Control file. Put each line in place of the one of the same name.",
            *(f"# {line}" for line in cautions(fit)),
            *settings,
            "1 #_parameter_offset_approach: none",
            _HEADER,
            *parameters,
            *_ageing_error(fit, max_age),
            "",
        ]
    )


def cautions(fit: Any) -> Iterator[str]:
    """What the lines assume."""
    labels, parts = fit.data.labels or Labels(), fit._plan.parts
    unknown = ["lengths to be in cm"] * (fit.data.measured and not labels.length_unit)
    unknown += ["weights to be in kg"] * ("weight" in parts and not labels.weight_unit)
    if unknown:
        yield f"These lines take {' and '.join(unknown)}. If not, add such as --units mm,g."
    if tables.longevity(fit):
        yield "M is from this sample's oldest fish, and is too high if the stock has older ones."
    if fit._growth and fit._plan.growth.curve != "von-bertalanffy":
        yield "Growth is left out, since only a von Bertalanffy curve carries over."
    elif fit._growth and fit._plan.classes and fit.data.fish.fraction is None:
        yield (
            "Ages are whole years at capture. Add the part of a year from settlement to capture "
            "to the two growth ages, or fit with --date."
        )


def _growth(fit: Any, cm: float, sex: str, ages: list[float]) -> tuple[list[str], list[str]]:
    if not fit._growth or (model := fit._plan.growth).curve != "von-bertalanffy":
        return [], []
    at = tables.at_age(fit, ages)
    length, sd = cm * at["length"], cm * at["length_sd"]
    pattern, spread = 2, sd
    if ERRORS[model.error].logged and model.variance == "constant":
        pattern, spread = 4, np.sqrt(np.log1p((sd / length) ** 2))
    elif fit._bound[0].ages.lengths.relative and model.variance != "sd-by-length":
        pattern, spread = 0, sd / length
    settings = [
        "1 #_GrowthModel: von Bertalanffy with L1 and L2",
        f"{ages[0]:g} #_Age(post-settlement)_for_L1",
        f"{ages[1]:g} #_Growth_Age_for_L2",
        "0 #_SD_add_to_LAA",
        f"{pattern} #_CV_Growth_Pattern: {_PATTERNS[pattern]}",
    ]
    if model.variance not in ("constant", *BY_LENGTH) or ERRORS[model.error].skewed:
        settings.append("# The fitted scatter has no pattern there, and matches at those two ages.")
    names = ("L_at_Amin", "L_at_Amax", "VonBert_K", "CV_young", "CV_old")
    values = (*length, fit.estimate["k"], *spread)
    return settings, [_parameter(f"{n}_{sex}_GP_1", v) for n, v in zip(names, values, strict=True)]


def _reference_ages(fits: Sequence[Any], max_age: int | None) -> list[float]:
    """Growth's own, but for an age at which a curve has hardly begun, or one past the model's."""
    if not (fits := [fit for fit in fits if fit._growth]):
        return []
    young, old = min(min(f._growth._ages) for f in fits), max(max(f._growth._ages) for f in fits)
    born = max(fit.estimate.get("t0", -np.inf) for fit in fits)
    young = young if young > born + 0.25 else math.ceil(born + 0.5)
    if max_age is not None and max_age <= young:
        raise InputError(f"max_age must be above {young:g}, the first age of the growth curve.")
    return [young, min(old, max_age or old)]


def _ogives(p: dict[str, float], cm: float) -> Iterator[tuple[int, float, float]]:
    if "l50" in p:
        yield 1, cm * p["l50"], cm * p["l95"]
    if "a50" in p:
        yield 2, p["a50"], p["a95"]


def _parameter(name: str, value: float, prior: tuple[float, float, int] | None = None) -> str:
    low, high = sorted((0.1 * value, 3 * value))
    numbers = (low, high, value, *(prior or (value, 99, 0)), -3, *[0] * 7)
    return " ".join(f"{number:.6g}" for number in numbers) + f" # {name}"


def _ageing_error(fit: Any, max_age: int | None) -> list[str]:
    if not fit._bound[0].cohorts:
        return []
    model, p = fit._plan.growth, fit.estimate
    last = fit._plan.oldest if max_age is None else max_age
    # Room above the last age, so that its reads are not cut short.
    ages = np.arange(min(2 * last + 10, max(last, 500)) + 1)
    if model.matrix:
        matrix = model.matrix
    elif fit._plan.exact:
        matrix = AgeingMatrix.identity(ages.tolist())
    else:
        cv = np.maximum(p["read_cv"] + p.get("read_cv_slope", 0.0) * ages, 1e-4)
        lognormal = model.read_error == "lognormal"
        matrix = AgeingMatrix.from_read_cv(ages.tolist(), cv, lognormal=lognormal)
    heading = (
        f"# Data file. The mean and SD of one read at true ages 0 to {last}, the model's Nages."
    )
    return [heading, *matrix.stock_synthesis(last).splitlines()]
