"""How lengths scatter around the curve: the error models and the variance functions."""

import dataclasses
import math
from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.parameters import POSITIVE, REAL, Parameter, Params
from jaxgrowth.engine.special import IMPOSSIBLE, log, reciprocal
from jaxgrowth.growth.curves import CURVES, Anchors

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


@dataclasses.dataclass(frozen=True)
class Error:
    """A row of `ERRORS`: the residual is `scale` times a standard normal variable."""

    scale: str
    """The name of the scale parameter."""
    relative: bool
    """Whether scatter grows with the curve, which must then be positive."""
    logged: bool = False
    """Whether the residual is in log length."""


ERRORS = {
    "normal": Error("sigma", relative=False),
    "normal-cv": Error("cv", relative=True),
    "lognormal": Error("sigma", relative=True, logged=True),
}

VARIANCES: Mapping[str, Callable[[Array], Array] | None] = {
    "constant": None,
    "power": log,
    "exponential": lambda age: 0.5 * age,
}
"""The log of the scale rises by rho times this function of age."""


class LengthModel(eqx.Module):
    """The distribution of length at a true age: a curve, an error model and a variance function."""

    curve: str = eqx.field(static=True)
    error: str = eqx.field(static=True)
    variance: str = eqx.field(static=True)

    def parameters(self) -> dict[str, Parameter]:
        rho = {"rho": REAL} if VARIANCES[self.variance] else {}
        return {**CURVES[self.curve].parameters, ERRORS[self.error].scale: POSITIVE, **rho}

    def start(self, guess: Params, scatter: Array, anchors: Anchors) -> Params:
        """From a von Bertalanffy guess and the SD of its residuals, relative if the error is."""
        rho = {"rho": 0.0} if VARIANCES[self.variance] else {}
        curve = CURVES[self.curve].start(guess, anchors)
        return {**curve, ERRORS[self.error].scale: scatter, **rho}

    def terms(self, p: Params, anchors: Anchors) -> Params:
        """What `mean`, `logpdf` and `quantile` need, computed once for all fish."""
        scale = p[ERRORS[self.error].scale]
        return {
            "curve": CURVES[self.curve].coefficients(p, anchors),
            "precision": 1 / scale,
            "constant": -jnp.log(scale) - HALF_LOG_2PI,
            **({"rho": p["rho"]} if VARIANCES[self.variance] else {}),
        }

    def mean(self, terms: Params, age: Array) -> Array:
        """The curve. Under a log error it is the geometric mean of length."""
        return CURVES[self.curve].length(terms["curve"], age)

    def youngest_possible(self, terms: Params) -> Array | None:
        """The age up to which every length has density zero (NaN if none), where one can exist."""
        zero = CURVES[self.curve].zero
        return zero(terms["curve"]) if zero and ERRORS[self.error].relative else None

    def response(self, length: Array) -> Array:
        """Length on the scale of the error. The other methods take this as `y`."""
        return log(length) if ERRORS[self.error].logged else length

    def residual(self, terms: Params, y: Array, age: Array, spread_age: Array) -> Array:
        """The residual in units of the scale."""
        return self._standardise(terms, y, self.mean(terms, age), spread_age)[0]

    def logpdf(
        self, terms: Params, y: Array, age: Array, spread_age: Array, *, possible: bool = False
    ) -> Array:
        """The log density of length as measured. The variance function reads `spread_age`.

        `possible` promises that the curve is positive at `age`, and skips the guard.
        """
        mean = self.mean(terms, age)
        guarded = ERRORS[self.error].relative and not possible
        positive = mean > 1e-30
        z, log_jacobian = self._standardise(
            terms, y, jnp.where(positive, mean, 1.0) if guarded else mean, spread_age
        )
        density = log_jacobian - 0.5 * z * z
        return jnp.where(positive, density, IMPOSSIBLE) if guarded else density

    def quantile(self, terms: Params, z: Array, age: Array, spread_age: Array) -> Array:
        """The length whose residual is `z`."""
        mean, error = self.mean(terms, age), ERRORS[self.error]
        deviation = z / terms["precision"] * jnp.exp(self._log_spread(terms, spread_age))
        if error.logged:
            return mean * jnp.exp(deviation)
        return mean * (1 + deviation) if error.relative else mean + deviation

    def draw(self, terms: Params, key: Array, age: Array, spread_age: Array) -> Array:
        """A random length for each age."""
        return self.quantile(terms, jax.random.normal(key, age.shape), age, spread_age)

    def _log_spread(self, terms: Params, age: Array) -> Array | float:
        rise = VARIANCES[self.variance]
        return terms["rho"] * rise(age) if rise else 0.0

    def _standardise(
        self, terms: Params, y: Array, mean: Array, spread_age: Array
    ) -> tuple[Array, Array]:
        """The residual z, and log |dz / d length| with the normal's constant."""
        error, precision, constant = ERRORS[self.error], terms["precision"], terms["constant"]
        if VARIANCES[self.variance]:
            log_spread = self._log_spread(terms, spread_age)
            precision, constant = precision * jnp.exp(-log_spread), constant - log_spread
        if error.logged:
            return (y - log(mean)) * precision, constant - y
        if error.relative:
            return (y * reciprocal(mean) - 1) * precision, constant - log(mean)
        return (y - mean) * precision, constant
