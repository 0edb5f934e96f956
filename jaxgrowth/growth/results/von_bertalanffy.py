"""Other ways to state a von Bertalanffy curve. They follow on the host from linf, k and t0."""

import numpy as np

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.options import Growth

_NAMES = ("linf", "k", "t0")
_STEP = 1e-30


def reference_ages(model: Growth, data: GrowthData) -> tuple[float, float]:
    """The ages of l1 and l2: by default the youngest and oldest read."""
    if model.reference_ages:
        return model.reference_ages
    ages = np.append(data.reads, [] if data.known_age is None else data.known_age)
    return float(np.nanmin(ages)), float(np.nanmax(ages))


def meanings(ages: tuple[float, float]) -> dict[str, str]:
    """Each form in words."""
    return {
        "l0": "length at age 0",
        "l1": f"length at age {ages[0]:g}",
        "l2": f"length at age {ages[1]:g}",
        "omega": "k linf",
        "phi_prime": "log10 k + 2 log10 linf",
    }


def values(p: Params, ages: tuple[float, float]) -> Params:
    """Each form, for parameters of any one shape."""
    linf, k, t0 = (np.asarray(p[name]) for name in _NAMES)
    with np.errstate(all="ignore"):
        lengths = [linf * (1 - np.exp(-k * (age - t0))) for age in (0.0, *ages)]
        forms = [*lengths, k * linf, np.log10(k) + 2 * np.log10(linf)]
    return dict(zip(meanings(ages), forms, strict=True))


def standard_errors(p: Params, covariance: np.ndarray, ages: tuple[float, float]) -> Params:
    """By the delta method, with derivatives by a complex step. linf, k and t0 lead `covariance`,
    which has 0 for any that is fixed."""
    moved = [values({**p, name: p[name] + _STEP * 1j}, ages) for name in _NAMES]
    errors = {}
    for form in moved[0]:
        slope = np.stack([each[form].imag / _STEP for each in moved], axis=-1)
        errors[form] = np.einsum("...i,...ij,...j", slope, covariance[..., :3, :3], slope) ** 0.5
    return errors
