"""Maturity ogives, written in terms of the points at which 50% and 95% of fish are mature."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Parameter, Params
from jaxgrowth.engine.contract.units import UnitModel
from jaxgrowth.engine.numerics.special import log

LOG_19 = math.log(19)
AT_AGE, AT_LENGTH = ("a50", "a95"), ("l50", "l95")

KINDS = ("logistic", "ceiling")
CEILING = Parameter(lower=0.0, upper=1.0, may_rest=True)
"""The share of the largest, or oldest, fish that are mature."""
CEILING_START = 0.9

NORMAL_95 = 1.6448536269514722
_DEGREE = 14


def log_sigmoid(x: Array) -> Array:
    """As JAX's, which does not vectorise on a CPU."""
    top = jax.lax.stop_gradient(jnp.maximum(x, 0))
    return x - top - log(jnp.exp(-top) + jnp.exp(x - top))


def signs(mature: Array) -> Array:
    """1 for a mature fish, -1 for an immature one, and 0 where it is not known."""
    return jnp.nan_to_num(2 * mature - 1)


def log_chance(sign: Array, logit: Array, ceiling: Array | None = None) -> Array:
    """The log probability of a fish's state, or 0 if it is not known, where
    P(mature) = ceiling sigmoid(logit)."""
    plain = log_sigmoid(sign * logit)
    if ceiling is None:
        return sign**2 * plain
    return sign**2 * log((sign < 0) * (1 - ceiling) + ceiling * jnp.exp(plain) + 1e-300)


def ceiling_names(at_age: bool, at_length: bool) -> tuple[str, str]:
    """Those of the ceilings at age and at length. Each ogive has its own."""
    return "mature_ceiling_age" if at_age and at_length else "mature_ceiling", "mature_ceiling"


def ceiling_prior() -> Any:
    import numpyro.distributions as dist  # slow to import

    return dist.Beta(4.0, 1.5, validate_args=False)


def marginal(logit: Array, effect: Array) -> Array:
    """The mean of sigmoid(logit + effect z) over a standard normal z."""
    z = np.linspace(-8, 8, 801)
    weight = np.exp(-0.5 * z**2)
    return (0.5 + 0.5 * jnp.tanh(0.5 * (logit[..., None] + effect * z))) @ weight / weight.sum()


def logit_at_95(effect: Array) -> Array:
    """The logit at which `marginal` is 0.95, to about eight figures."""
    squared = LOG_19**2 + (NORMAL_95 * effect) ** 2
    place, total = 2 * LOG_19**2 / squared - 1, jnp.zeros(())
    for coefficient in _correction():
        total = total * place + coefficient
    return jnp.sqrt(squared) * total


@functools.cache
def _correction() -> np.ndarray:
    """The 95% point of a logistic plus a normal variable is near the hypotenuse of their own. This
    is the polynomial, in the logistic's part of that square, which makes up the rest."""
    place = np.polynomial.chebyshev.chebpts1(_DEGREE + 1)
    hypotenuse = LOG_19 / np.sqrt(0.5 * (place + 1))
    effect = np.sqrt(hypotenuse**2 - LOG_19**2) / NORMAL_95
    z = np.linspace(-8, 8, 2001)
    weight, point = np.exp(-0.5 * z**2) / np.exp(-0.5 * z**2).sum(), hypotenuse
    for _ in range(6):
        share = 0.5 + 0.5 * np.tanh(0.5 * (point[:, None] + effect[:, None] * z))
        point = point - (share @ weight - 0.95) / ((share * (1 - share)) @ weight)
    return np.polyfit(place, point / hypotenuse, _DEGREE)


def start(names: tuple[str, str], x: Array, sign: Array, weight: Array) -> Params:
    """From the linear discriminant, whose logit is right if both kinds of fish are normal in x."""
    sides = jnp.stack([weight * (sign < 0), weight * (sign > 0)])
    fish = sides.sum(1)
    mean = sides @ x / fish
    variance = (sides * (x[None, :] - mean[:, None]) ** 2).sum() / fish.sum()
    gap = jnp.abs(mean[1] - mean[0])
    scale = jnp.clip(variance / gap, 0.1 * gap, 2 * jnp.sqrt(variance) + 0.1 * gap)
    middle = mean.mean() - scale * jnp.log(fish[1] / fish[0])
    return {names[0]: middle, names[1]: jnp.maximum(middle + LOG_19 * scale, 0.1 * scale)}


def priors(names: tuple[str, str], x: Array) -> dict[str, Any]:
    """Weak, and in the units of x."""
    import numpyro.distributions as dist  # slow to import

    largest = x.max()
    return {
        names[0]: dist.Normal(0.5 * largest, largest, validate_args=False),
        names[1]: dist.HalfNormal(2 * largest, validate_args=False),
    }


class Ogive(UnitModel):
    """Logistic regression of maturity on a length, or on an age that is taken as exact.

    Its data are `x`, `mature` and `count`, and a row with any gap is not used.
    """

    names: tuple[str, str] = eqx.field(static=True)
    ceiling: str = eqx.field(static=True, default="")
    """The name of that parameter, if there is one."""

    def parameters(self) -> Mapping[str, Parameter]:
        line = dict(zip(self.names, (REAL, POSITIVE), strict=True))
        return {**line, self.ceiling: CEILING} if self.ceiling else line

    def prepare(self, data: Params) -> Params:
        used = ~jnp.isnan(data["x"] + data["mature"] + data["count"])
        values = {"x": data["x"], "sign": signs(data["mature"]), "count": data["count"]}
        return {name: jnp.where(used, a, 0.0) for name, a in values.items()}

    def units(self, data: Params) -> tuple[Params, Array]:
        return data, data["count"]

    def starts(self, data: Params) -> list[Params]:
        line = start(self.names, data["x"], data["sign"], data["count"])
        return [{**line, self.ceiling: CEILING_START} if self.ceiling else line]

    def priors(self, data: Params) -> Mapping[str, Any]:
        line = priors(self.names, data["x"])
        return {**line, self.ceiling: ceiling_prior()} if self.ceiling else line

    def terms(self, p: Params, data: Params) -> Params:
        middle, top = (p[name] for name in self.names)
        line = {"middle": middle, "slope": LOG_19 / (top - middle)}
        return {**line, "ceiling": p[self.ceiling]} if self.ceiling else line

    def loglik(self, terms: Params, unit: Params) -> Array:
        logit = terms["slope"] * (unit["x"] - terms["middle"])
        return log_chance(unit["sign"], logit, terms.get("ceiling"))

    def draw(self, p: Params, x: Array, key: Array) -> Array:
        """A state for each x."""
        terms = self.terms(p, {})
        return drawn(key, terms["slope"] * (x - terms["middle"]), terms.get("ceiling"))


def drawn(key: Array, logit: Array, ceiling: Array | None) -> Array:
    """A state, 0 or 1, for each logit."""
    mature = jax.random.logistic(key, logit.shape) < logit
    if ceiling is not None:
        mature &= jax.random.uniform(jax.random.fold_in(key, 1), logit.shape) < ceiling
    return 1.0 * mature
