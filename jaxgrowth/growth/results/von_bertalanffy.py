"""Other ways to state a von Bertalanffy curve. They follow on the host from its parameters."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.extent import read_range, spread_ages
from jaxgrowth.growth.model.lengths import BY_LENGTH
from jaxgrowth.growth.model.options import Growth

_USED = ("linf", "k", "t0", "l0", "cv_young", "cv_old")
_STEP = 1e-30


def reference_ages(model: Growth, data: GrowthData) -> tuple[float, float]:
    """The ages of l1 and l2: by default the youngest and oldest read that is no outlier."""
    if model.reference_ages:
        return model.reference_ages
    if model.outliers or model.variance in BY_LENGTH or data.plus_group is not None:
        ends = spread_ages if model.variance in BY_LENGTH else read_range
        young, old = ends(model.counted(data), model.outliers)
        return float(np.min(young)), float(np.max(old))
    ages = np.append(data.reads, [] if data.known_age is None else data.known_age)
    return float(np.nanmin(ages)), float(np.nanmax(ages))


def meanings(ages: tuple[float, float], names: Iterable[str]) -> dict[str, str]:
    """Each of these forms in words."""
    words = {
        "t0": "age at length 0",
        "l0": "length at age 0",
        "l1": f"length at age {ages[0]:g}",
        "l2": f"length at age {ages[1]:g}",
        "omega": "k linf",
        "phi_prime": "log10 k + 2 log10 linf",
        "sd_young": f"SD of length at age {min(ages):g}",
        "sd_old": f"SD of length at age {max(ages):g}",
    }
    return {name: words[name] for name in names}


def values(p: Params, ages: tuple[float, float]) -> Params:
    """Each form, for parameters of any one shape."""
    linf, k = np.asarray(p["linf"]), np.asarray(p["k"])
    with np.errstate(all="ignore"):
        t0 = p["t0"] if "t0" in p else np.log(1 - p["l0"] / linf) / k

        def length(age: float) -> np.ndarray:
            if "l0" in p:
                return p["l0"] - (linf - p["l0"]) * np.expm1(-k * age)
            return linf * (1 - np.exp(-k * (age - t0)))

        forms = {"l0": length(0.0)} if "t0" in p else {"t0": t0}
        forms |= {"l1": length(ages[0]), "l2": length(ages[1]), "omega": k * linf}
        forms["phi_prime"] = np.log10(k) + 2 * np.log10(linf)
        if "cv_young" in p:
            for end, age in zip(("young", "old"), sorted(ages), strict=True):
                forms[f"sd_{end}"] = p[f"cv_{end}"] * length(age)
    return forms


def of_parameters(model: Growth | None, p: Mapping[str, Any]) -> Params:
    """The forms that need no data. Those at the reference ages do, unless the ages are stated."""
    if model is None or model.curve != "von-bertalanffy" or model.formula or "linf" not in p:
        return {}
    forms = values(dict(p), model.reference_ages or (0.0, 0.0))
    at_ages = () if model.reference_ages else ("l1", "l2", "sd_young", "sd_old")
    return {name: value for name, value in forms.items() if name not in at_ages}


def standard_errors(p: Params, covariance: np.ndarray, ages: tuple[float, float]) -> Params:
    """By the delta method, with derivatives by a complex step. `covariance` is in the order of
    `p`, and has 0 for any parameter that is fixed."""
    names = [name for name in p if name in _USED]
    moved = [values({**p, name: p[name] + _STEP * 1j}, ages) for name in names]
    place = np.flatnonzero([name in _USED for name in p])
    covariance, errors = covariance[..., place[:, None], place], {}
    for form in moved[0]:
        slope = np.stack([each[form].imag / _STEP for each in moved], axis=-1)
        both = slope[..., :, None] * slope[..., None, :]
        errors[form] = np.where(both == 0, 0, both * covariance).sum((-2, -1)) ** 0.5
    return errors
