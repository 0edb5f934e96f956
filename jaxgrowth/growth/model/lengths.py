"""How lengths scatter around the curve: the error models and the variance functions."""

import dataclasses
import math
from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Parameter, Params, WorkingScale
from jaxgrowth.engine.numerics.skew_t import skew_t_logpdf, skew_t_mean, skew_t_sample
from jaxgrowth.engine.numerics.special import IMPOSSIBLE, log, reciprocal
from jaxgrowth.growth.model.curves import CURVES, Anchors

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


@dataclasses.dataclass(frozen=True)
class Error:
    """A row of `ERRORS`: the residual is `scale` times a standard variable of mean 0."""

    scale: str
    """The name of the scale parameter."""
    relative: bool
    """Whether scatter grows with the curve, which must then be positive."""
    logged: bool = False
    """Whether the residual is in log length."""
    skewed: bool = False
    """Whether the variable is Azzalini & Capitanio's skew-t, centred, and not a normal."""


ERRORS = {
    "normal": Error("sigma", relative=False),
    "normal-cv": Error("cv", relative=True),
    "lognormal": Error("sigma", relative=True, logged=True),
    "log-skew-t": Error("sigma", relative=True, logged=True, skewed=True),
}

# At nu = infinity the skew-t is the skew-normal, which is a usable result.
_SKEW = {"slant": REAL, "nu": Parameter(lower=1.0, may_rest=True)}


def _narrowing(slant: Array) -> Array:
    """The SD of a standard skew-normal."""
    return jnp.sqrt(1 - 2 / math.pi * slant**2 / (1 + slant**2))


# The data fix the errors' spread, so near a slant of 0 sigma follows a parabola in the slant, and
# a sampler on one arm of it never finds the other. Spread and slant are nearly independent.
_SPREAD = WorkingScale(
    replaces=("sigma",),
    parameters={"spread": POSITIVE},
    to_natural=lambda p: {"sigma": p["spread"] / _narrowing(p["slant"])},
    from_natural=lambda p: {"spread": p["sigma"] * _narrowing(p["slant"])},
)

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
        error = ERRORS[self.error]
        skew = _SKEW if error.skewed else {}
        return {**CURVES[self.curve].parameters, error.scale: POSITIVE, **skew, **rho}

    def start(self, guess: Params, scatter: Array, anchors: Anchors) -> Params:
        """From a von Bertalanffy guess and the SD of its residuals, relative if the error is."""
        rho = {"rho": 0.0} if VARIANCES[self.variance] else {}
        curve = CURVES[self.curve].start(guess, anchors)
        error = ERRORS[self.error]
        return {**curve, "spread" if error.skewed else error.scale: scatter, **rho}

    def working_scale(self, anchors: Anchors) -> WorkingScale | None:
        """The curve's own scale, and for a skewed error its spread in place of sigma."""
        scale = CURVES[self.curve].scale
        scales = [scale(anchors)] if scale else []
        return WorkingScale.joined(scales + [_SPREAD] * ERRORS[self.error].skewed)

    def terms(self, p: Params, anchors: Anchors) -> Params:
        """What `mean`, `logpdf` and `quantile` need, computed once for all fish."""
        scale = p[ERRORS[self.error].scale]
        skew = {}
        if ERRORS[self.error].skewed:
            skew = {"skew": (p["slant"], p["nu"]), "centre": skew_t_mean(p["slant"], p["nu"])}
        return {
            **skew,
            "curve": CURVES[self.curve].coefficients(p, anchors),
            "precision": 1 / scale,
            "constant": -jnp.log(scale) - (0 if skew else HALF_LOG_2PI),
            **({"rho": p["rho"]} if VARIANCES[self.variance] else {}),
        }

    def mean(self, terms: Params, age: Array) -> Array:
        """The curve. Under a log error it is the geometric mean of length."""
        return CURVES[self.curve].length(terms["curve"], age)

    def zero_age(self, terms: Params) -> Array:
        """The age up to which the curve is not positive; 0 if it is positive from birth."""
        zero = CURVES[self.curve].zero
        return zero(terms["curve"]) if zero else jnp.zeros(())

    def youngest_possible(self, terms: Params) -> Array | None:
        """The age below which every length has density zero, for models that can have one."""
        bounded = CURVES[self.curve].zero and ERRORS[self.error].relative
        return self.zero_age(terms) if bounded else None

    def response(self, length: Array) -> Array:
        """Length on the scale of the error. The other methods take this as `y`."""
        return log(length) if ERRORS[self.error].logged else length

    def residual(self, terms: Params, y: Array, age: Array, spread_age: Array) -> Array:
        """The residual as a normal score: standard normal if the model is right."""
        z = self._standardise(terms, y, self.mean(terms, age), spread_age)[0]
        return jnp.interp(z, *_skew_scores(terms)) if "skew" in terms else z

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
        if "skew" in terms:
            density = log_jacobian + skew_t_logpdf(z + terms["centre"], *terms["skew"])
        else:
            density = log_jacobian - 0.5 * z * z
        return jnp.where(positive, density, IMPOSSIBLE) if guarded else density

    def quantile(self, terms: Params, z: Array, age: Array, spread_age: Array) -> Array:
        """The length whose normal score is `z`."""
        if "skew" in terms:
            z = jnp.interp(z, *reversed(_skew_scores(terms)))
        return self._length(terms, z, age, spread_age)

    def draw(self, terms: Params, key: Array, age: Array, spread_age: Array) -> Array:
        """A random length for each age."""
        if "skew" in terms:
            slant, nu = terms["skew"]
            z = skew_t_sample(key, slant, nu, age.shape) - terms["centre"]
        else:
            z = jax.random.normal(key, age.shape)
        return self._length(terms, z, age, spread_age)

    def _length(self, terms: Params, z: Array, age: Array, spread_age: Array) -> Array:
        mean, error = self.mean(terms, age), ERRORS[self.error]
        deviation = z / terms["precision"] * jnp.exp(self._log_spread(terms, spread_age))
        if error.logged:
            return mean * jnp.exp(deviation)
        return mean * (1 + deviation) if error.relative else mean + deviation

    def _log_spread(self, terms: Params, age: Array) -> Array | float:
        rise = VARIANCES[self.variance]
        return terms["rho"] * rise(age) if rise else 0.0

    def _standardise(
        self, terms: Params, y: Array, mean: Array, spread_age: Array
    ) -> tuple[Array, Array]:
        """The residual z, and log |dz / d length| with any normal constant."""
        error, precision, constant = ERRORS[self.error], terms["precision"], terms["constant"]
        if VARIANCES[self.variance]:
            log_spread = self._log_spread(terms, spread_age)
            precision, constant = precision * jnp.exp(-log_spread), constant - log_spread
        if error.logged:
            return (y - log(mean)) * precision, constant - y
        if error.relative:
            return (y * reciprocal(mean) - 1) * precision, constant - log(mean)
        return (y - mean) * precision, constant


def _skew_scores(terms: Params) -> tuple[Array, Array]:
    """A table of the centred skew-t against the normal score of the same probability."""
    edges = np.sinh(np.linspace(-12, 12, 4001))
    mass = jnp.exp(skew_t_logpdf(0.5 * (edges[1:] + edges[:-1]), *terms["skew"])) * np.diff(edges)
    below = jnp.clip(jnp.cumsum(mass) / mass.sum(), 1e-12, 1 - 1e-12)
    return edges[1:] - terms["centre"], ndtri(below)
