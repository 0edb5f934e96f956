"""How lengths scatter around the curve: the error models and the variance functions."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Parameter, Params, WorkingScale
from jaxgrowth.engine.numerics.skew_t import (
    skew_t_logpdf,
    skew_t_mean,
    skew_t_sample,
    skew_t_variance,
)
from jaxgrowth.engine.numerics.special import IMPOSSIBLE, log, reciprocal
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.curves import Anchors, Curve, curve_of
from jaxgrowth.growth.model.extent import spread_ages
from jaxgrowth.growth.model.sample import Sample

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
    "cv-by-length": None,
    "sd-by-length": None,
}
"""The log of the scale rises by rho times this function of age."""

BY_LENGTH = ("cv-by-length", "sd-by-length")
"""The CV, or the SD, is linear in mean length between the reference ages and level outside them:
Stock Synthesis's patterns 0 and 2."""

SHARE = Parameter(lower=0.0, upper=1.0, may_rest=True)
SHARE_START = 0.02
# Few fish may lie near a reference age, and the line through the rest may then reach 0 there.
_END = Parameter(lower=0.0, may_rest=True)
_ENDS = ("young", "old")
_LEAST_SPREAD = 1e-10
_FAR = 1e3  # in SDs
_LEAST_LENGTH = 1e-3  # of the other reference length: a curve at or below 0 has no CV


def log_share(share: Array) -> Array:
    """The log of a share that may be 0."""
    return jnp.log(share + 1e-30)


class LengthModel(eqx.Module):
    """The distribution of length at a true age: a curve, an error model and a variance function."""

    curve: str = eqx.field(static=True)
    error: str = eqx.field(static=True)
    variance: str = eqx.field(static=True)
    outliers: bool = eqx.field(static=True, default=False)
    """Whether a share of lengths is uniform over the observed range."""
    from_birth: bool = eqx.field(static=True, default=False)
    reference_ages: Any = None
    """For a spread that follows length. None takes them from the data."""
    youngest: float = eqx.field(static=True, default=0.0)
    """The variance function takes any younger fish to be of this age."""

    @property
    def form(self) -> Curve:
        return curve_of(self.curve, self.from_birth)

    @property
    def by_length(self) -> bool:
        return self.variance in BY_LENGTH

    @property
    def relative(self) -> bool:
        """Whether the scale is a share of the curve, which must then be positive."""
        if self.by_length and not ERRORS[self.error].logged:
            return self.variance == "cv-by-length"
        return ERRORS[self.error].relative

    def parameters(self) -> dict[str, Parameter]:
        error = ERRORS[self.error]
        return {
            **self.form.parameters,
            **({f"cv_{end}": _END for end in _ENDS} if self.by_length else {error.scale: POSITIVE}),
            **(_SKEW if error.skewed else {}),
            **({"rho": REAL} if VARIANCES[self.variance] else {}),
            **({"outlier_lengths": SHARE} if self.outliers else {}),
        }

    def prepare(self, sample: Sample, data: GrowthData) -> Sample:
        """The sample with each fish's `y` among its units, and any further anchors."""
        at, invalid = sample.anchors, sample.invalid
        if self.reference_ages is not None:
            at = at._replace(reference=self.reference_ages)
        elif self.by_length:
            at = at._replace(reference=jnp.stack(spread_ages(data, self.outliers, jnp)))
        if self.outliers:  # unused rows hold the mean length
            at = at._replace(lengths=jnp.stack([sample.length.min(), sample.length.max()]))
        if ERRORS[self.error].logged:
            invalid |= sample.shortest <= 0
        units = {"y": self.response(sample.length)}
        return sample._replace(units=units, anchors=at, invalid=invalid)

    def start(self, guess: Params, scatter: Array, anchors: Anchors) -> Params:
        """From a von Bertalanffy guess and the SD of its residuals, relative if the error is."""
        error = ERRORS[self.error]
        scales = {"spread" if error.skewed else error.scale: scatter}
        if self.variance == "cv-by-length":
            scales = {f"cv_{end}": scatter for end in _ENDS}
        elif self.by_length:
            scales = {f"sd_{e}": scatter * (guess[f"l_{e}"] if self.relative else 1) for e in _ENDS}
        return {
            **self.form.start(guess, anchors),
            **scales,
            **({"rho": 0.0} if VARIANCES[self.variance] else {}),
            **({"outlier_lengths": SHARE_START} if self.outliers else {}),
        }

    def working_scale(self, anchors: Anchors) -> WorkingScale | None:
        """The curve's own scale, SDs in place of CVs where it is the SD that follows length, and
        for a skewed error its spread in place of sigma."""
        scales = [self.form.scale(anchors)] if self.form.scale else []
        if self.variance == "sd-by-length":
            scales.append(self._sds(anchors, scales[0] if scales else None))
        elif ERRORS[self.error].skewed and not self.by_length:
            scales.append(_SPREAD)
        return WorkingScale.joined(scales)

    def _sds(self, anchors: Anchors, curve: WorkingScale | None) -> WorkingScale:
        def lengths(p: Params) -> Array:
            ends = self.form.length(self.form.coefficients(p, anchors), anchors.reference)
            # Not `max`, whose derivative is 0 / 0 if XLA rounds two copies of `ends` differently.
            return jnp.maximum(ends, _LEAST_LENGTH * jnp.maximum(*jnp.abs(ends)))

        def to_natural(p: Params) -> Params:
            return {f"cv_{e}": p[f"sd_{e}"] / at for e, at in zip(_ENDS, lengths(p), strict=True)}

        def from_natural(p: Params) -> Params:
            ends = lengths({**curve.from_natural(p), **p} if curve else p)
            return {f"sd_{e}": p[f"cv_{e}"] * at for e, at in zip(_ENDS, ends, strict=True)}

        working = {f"sd_{end}": _END for end in _ENDS}
        return WorkingScale(("cv_young", "cv_old"), working, to_natural, from_natural)

    def terms(self, p: Params, anchors: Anchors) -> Params:
        """What `mean`, `logpdf` and `quantile` need, computed once for all fish."""
        scale = jnp.ones(()) if self.by_length else p[ERRORS[self.error].scale]
        skew = {}
        if ERRORS[self.error].skewed:
            skew = {"skew": (p["slant"], p["nu"]), "centre": skew_t_mean(p["slant"], p["nu"])}
        terms = {
            **skew,
            "curve": self.form.coefficients(p, anchors),
            "precision": 1 / scale,
            "constant": -jnp.log(scale) - (0 if skew else HALF_LOG_2PI),
            **({"rho": p["rho"]} if VARIANCES[self.variance] else {}),
        }
        if self.by_length:
            first, last = self.form.length(terms["curve"], anchors.reference)
            young, old = (p[f"{self.variance[:2]}_{end}"] + _LEAST_SPREAD for end in _ENDS)
            terms["line"] = {"from": first, "over": 1 / (last - first), "young": young, "old": old}
        if self.outliers:
            assert anchors.lengths is not None
            share, (shortest, longest) = p["outlier_lengths"], anchors.lengths
            terms["constant"] += log_share(1 - share)
            terms["stray"] = log_share(share) - jnp.log(longest - shortest)
        return terms

    def mean(self, terms: Params, age: Array) -> Array:
        """The curve. Under a log error it is the geometric mean of length."""
        return self.form.length(terms["curve"], age)

    def zero_age(self, terms: Params) -> Array:
        """The age up to which the curve is not positive; 0 if it is positive from birth."""
        zero = self.form.zero
        return zero(terms["curve"]) if zero else jnp.zeros(())

    def youngest_possible(self, terms: Params) -> Array | None:
        """The age below which every length has density zero, for models that can have one."""
        bounded = self.form.zero and self.relative
        return self.zero_age(terms) if bounded else None

    def response(self, length: Array) -> Array:
        """Length on the scale of the error. The other methods take this as `y`."""
        return log(length) if ERRORS[self.error].logged else length

    def residual(self, terms: Params, y: Array, age: Array) -> Array:
        """The residual as a normal score: standard normal if the model is right."""
        z = self._standardise(terms, y, self.mean(terms, age), age)[0]
        return jnp.interp(z, *_skew_scores(terms)) if "skew" in terms else z

    def logpdf(self, terms: Params, y: Array, age: Array, *, possible: bool = False) -> Array:
        """The log density of length as measured.

        `possible` promises that the curve is positive at `age`, and skips the guard. The term
        `stray` is the log of the share of outliers times their density.
        """
        mean = self.mean(terms, age)
        guarded = self.relative and not possible
        positive = mean > 1e-30
        z, log_jacobian = self._standardise(
            terms, y, jnp.where(positive, mean, 1.0) if guarded else mean, age
        )
        if "skew" in terms:
            density = log_jacobian + skew_t_logpdf(z + terms["centre"], *terms["skew"])
        else:
            density = log_jacobian - 0.5 * z * z
        density = jnp.where(positive, density, IMPOSSIBLE) if guarded else density
        return log_add(density, terms["stray"]) if "stray" in terms else density

    def by_class(self, terms: Params, age: Array) -> tuple[Params, Array, Array]:
        """The density in the form that age classes take: the profile that `standard` reads, the
        log of the density's constant, and whether a fish of this age can exist."""
        mean = self.mean(terms, age)
        possible = (mean > 1e-30) | (not self.relative)
        mean = jnp.where(possible, mean, 1.0)
        precision, constant = self._scale(terms, mean, age)
        if ERRORS[self.error].logged:
            mean = log(mean)
        elif self.relative:
            precision, constant = precision * reciprocal(mean), constant - log(mean)
        profile = {"mean": mean, "precision": precision}
        if "skew" in terms:
            profile |= {"skew": terms["skew"], "centre": terms["centre"], "possible": possible}
        elif "stray" in terms:  # every length at such an age is an outlier
            profile["mean"] = jnp.where(possible, mean, -_FAR / precision)
        return profile, constant, possible

    def standard(self, profile: Params, y: Array) -> tuple[Array, Array]:
        """The log density of `y` without its constant, and its normal score."""
        z = (y - profile["mean"]) * profile["precision"]
        if "skew" not in profile:
            return -0.5 * z * z, z
        density = skew_t_logpdf(z + profile["centre"], *profile["skew"])
        score = jnp.interp(z, *_skew_scores(profile))
        return jnp.where(profile["possible"], density, IMPOSSIBLE), score

    def ceiling(self, terms: Params, y: Array, age: Array) -> Any:
        """No less than a normal error's log density of `y` at these ages, whatever the curve.

        With a CV of s, 1 / mean = (1 + s z) / y, and z exp(-z^2 / 2) is at most 0.61.
        """
        most, logged = terms["constant"] - self._log_spread(terms, age), ERRORS[self.error].logged
        if self.by_length:
            most -= jnp.log(jnp.minimum(terms["line"]["young"], terms["line"]["old"]))
        if logged:
            return np.inf if self.variance == "sd-by-length" else most
        return jnp.maximum(most, 0) + np.log(1.25) - log(jnp.abs(y)) if self.relative else most

    def moments(self, terms: Params, age: Array) -> tuple[Array, Array]:
        """The mean and SD of `y`. A skew-t with nu of 2 or less has no SD, and its scale stands
        in."""
        centre = self.response(self.mean(terms, age))
        sd = self.response(self._length(terms, jnp.ones(()), age)) - centre
        if "skew" in terms:
            variance = skew_t_variance(*terms["skew"])
            sd *= jnp.where(jnp.isfinite(variance), jnp.sqrt(variance), 1.0)
        return centre, sd

    def quantile(self, terms: Params, z: Array, age: Array) -> Array:
        """The length whose normal score is `z`."""
        if "skew" in terms:
            z = jnp.interp(z, *reversed(_skew_scores(terms)))
        return self._length(terms, z, age)

    def draw(self, terms: Params, key: Array, age: Array) -> Array:
        """A random length for each age, with no outliers."""
        if "skew" in terms:
            slant, nu = terms["skew"]
            z = skew_t_sample(key, slant, nu, age.shape) - terms["centre"]
        else:
            z = jax.random.normal(key, age.shape)
        return self._length(terms, z, age)

    def spoil(self, p: Params, anchors: Anchors, key: Array, length: Array) -> Array:
        """The lengths with the model's share of them, if it has one, replaced by outliers."""
        if anchors.lengths is None:
            return length
        luck, place = jax.random.uniform(jax.random.fold_in(key, 1), (2, *length.shape))
        stray = anchors.lengths[0] + place * (anchors.lengths[1] - anchors.lengths[0])
        return jnp.where((luck < p["outlier_lengths"]) & ~jnp.isnan(length), stray, length)

    def _length(self, terms: Params, z: Array, age: Array) -> Array:
        mean = self.mean(terms, age)
        deviation = z / terms["precision"] * jnp.exp(self._log_spread(terms, age))
        if self.by_length:
            deviation *= self._scale_by_length(terms, mean)
        if ERRORS[self.error].logged:
            return mean * jnp.exp(deviation)
        return mean * (1 + deviation) if self.relative else mean + deviation

    def _scale_by_length(self, terms: Params, mean: Array) -> Array:
        line = terms["line"]
        along = jnp.clip((mean - line["from"]) * line["over"], 0, 1)
        spread = (1 - along) * line["young"] + along * line["old"]
        of_sd = self.variance == "sd-by-length" and self.relative
        return spread * reciprocal(mean) if of_sd else spread

    def _log_spread(self, terms: Params, age: Array) -> Array | float:
        rise = VARIANCES[self.variance]
        age = jnp.maximum(age, self.youngest) if self.youngest else age
        return terms["rho"] * rise(age) if rise else 0.0

    def _standardise(self, terms: Params, y: Array, mean: Array, age: Array) -> tuple[Array, Array]:
        """The residual z, and log |dz / d length| with any normal constant."""
        error, (precision, constant) = ERRORS[self.error], self._scale(terms, mean, age)
        if error.logged:
            return (y - log(mean)) * precision, constant - y
        if self.relative:
            return (y * reciprocal(mean) - 1) * precision, constant - log(mean)
        return (y - mean) * precision, constant

    def _scale(self, terms: Params, mean: Array, age: Array) -> tuple[Array, Array]:
        """1 / scale, and its log with any normal constant."""
        precision, constant = terms["precision"], terms["constant"]
        if VARIANCES[self.variance]:
            log_spread = self._log_spread(terms, age)
            precision, constant = precision * jnp.exp(-log_spread), constant - log_spread
        if self.by_length:
            scale = self._scale_by_length(terms, mean)
            precision, constant = precision * reciprocal(scale), constant - log(scale)
        return precision, constant


class Unmeasured(LengthModel):
    """In place of growth, where lengths say nothing."""

    def parameters(self) -> dict[str, Parameter]:
        return {}

    def start(self, guess: Params, scatter: Array, anchors: Anchors) -> Params:
        return {}

    def working_scale(self, anchors: Anchors) -> None:
        return None

    def terms(self, p: Params, anchors: Anchors) -> Params:
        return {"precision": jnp.zeros(()), "constant": jnp.zeros(())}

    def mean(self, terms: Params, age: Array) -> Array:
        return jnp.ones_like(age)

    def draw(self, terms: Params, key: Array, age: Array) -> Array:
        return jnp.ones_like(age)


def log_add(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b))."""
    top = jax.lax.stop_gradient(jnp.maximum(a, b))
    return top + log(jnp.exp(a - top) + jnp.exp(b - top))


def _skew_scores(terms: Params) -> tuple[Array, Array]:
    """A table of the centred skew-t against the normal score of the same probability."""
    edges = np.sinh(np.linspace(-12, 12, 4001))
    mass = jnp.exp(skew_t_logpdf(0.5 * (edges[1:] + edges[:-1]), *terms["skew"])) * np.diff(edges)
    below = jnp.clip(jnp.cumsum(mass) / mass.sum(), 1e-12, 1 - 1e-12)
    return edges[1:] - terms["centre"], ndtri(below)
