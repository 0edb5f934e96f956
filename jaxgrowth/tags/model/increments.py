"""Growth increments given the length at release.

The models are those of Fabens (1965) and Francis (1988), and Francis's with Schnute's curve.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtr

from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Parameter, Params, WorkingScale
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.contract.units import UnitModel
from jaxgrowth.engine.numerics.special import log, reciprocal
from jaxgrowth.errors import InputError
from jaxgrowth.growth.model.lengths import HALF_LOG_2PI, SHARE, SHARE_START, log_share
from jaxgrowth.growth.model.sample import average
from jaxgrowth.tags.data.recaptures import TagData, grew
from jaxgrowth.tags.model import curves
from jaxgrowth.tags.model.sample import Sample, guess, span, summarise

_TURN = 2 * math.pi
_SPREAD = Parameter(lower=0.0, may_rest=True)
_WORKING = {"rate": REAL, "k": REAL}
_INSTANT = 5.0  # k times the shortest time at liberty, past which every fish is at linf
_LEAST_SD = 1e-6  # of the mean length, so that a fish that cannot grow still has a score

# The season is linear in these two, which have none of the trouble of an angle.
_WAVE = WorkingScale(
    replaces=("u", "w"),
    parameters={"sine": REAL, "cosine": REAL},
    to_natural=lambda p: {
        "u": jnp.hypot(p["sine"], p["cosine"]),
        "w": jnp.arctan2(-p["cosine"], p["sine"]) / _TURN,
    },
    from_natural=lambda p: {
        "sine": p["u"] * jnp.cos(_TURN * p["w"]),
        "cosine": -p["u"] * jnp.sin(_TURN * p["w"]),
    },
)


def waves(t1: Any, dt: Any, xp: Any = jnp) -> dict[str, Any]:
    """What each of the season's two terms adds to the time at liberty."""
    # Whole years must add exactly nothing, or a season would be fitted to the rounding.
    return {
        name: (wave(_TURN * (t1 % 1 + dt % 1)) - wave(_TURN * (t1 % 1))) / _TURN
        for name, wave in (("sine", xp.sin), ("cosine", xp.cos))
    }


class Increments(UnitModel):
    """l2 - l1 ~ (1 - p) N(mu + m, (nu mu)^2 + s^2) + p / R, with R the range of the increments.

    mu is the growth along the curve in a time of dt + phi(t2) - phi(t1), where
    phi(t) = u sin(2 pi (t - w)) / (2 pi). Fabens's model has mu and one SD, sigma, alone.
    With `zeros`, a draw below 0 is recorded as no growth.
    """

    reference: Any
    """The two lengths at which yearly growth is reported, or None."""
    method: str = eqx.field(static=True)
    by_linf: bool = eqx.field(static=True)
    """Whether the curve's parameters are linf and k, and not mu at the reference lengths."""
    bias: bool = eqx.field(static=True, default=False)
    season: bool = eqx.field(static=True, default=False)
    outliers: bool = eqx.field(static=True, default=False)
    zeros: bool = eqx.field(static=True, default=False)

    @property
    def _curve(self) -> tuple[str, str]:
        if self.by_linf:
            return "linf", "k"
        return ("mu_alpha", "mu_beta") if self.zeros else ("g_alpha", "g_beta")

    def parameters(self) -> Mapping[str, Parameter]:
        return {
            **dict.fromkeys(self._curve, POSITIVE if self.by_linf else REAL),
            **({"b": REAL} if self.method == "schnute" else {}),
            **({"sigma": POSITIVE} if self.method == "fabens" else {"s": _SPREAD, "nu": _SPREAD}),
            **({"m": REAL} if self.bias else {}),
            **({"u": POSITIVE, "w": Parameter(period=1.0)} if self.season else {}),
            **({"p": SHARE} if self.outliers else {}),
        }

    def prepare(self, data: TagData) -> Sample:
        sample = summarise(data, self.season)
        if self.season:
            sample.units.update(waves(sample.units["t1"], sample.units["dt"]))
        return sample

    def units(self, data: Sample) -> tuple[Any, Array]:
        return data.units, data.weight

    def _shape(self, p: Params, data: Sample) -> Params:
        return {"middle": data.middle, **({"b": p["b"]} if self.method == "schnute" else {})}

    def curve(self, p: Params, data: Sample) -> Params:
        """What the functions in `curves` take."""
        return {"rate": p["rate"], "k": p["k"], **self._shape(p, data)}

    def working_scale(self, data: Sample) -> WorkingScale | None:
        def to_natural(p: Params) -> Params:
            if self.by_linf:
                return {"linf": curves.linf(self.curve(p, data))}
            yearly = curves.gain(self.curve(p, data), self.reference, jnp.ones(()))
            return dict(zip(self._curve, yearly, strict=True))

        def from_natural(p: Params) -> Params:
            if self.by_linf:
                return {"rate": curves.rate_to(self._shape(p, data), p["linf"], p["k"])}
            yearly = jnp.stack([p[name] for name in self._curve])
            return curves.through(self._shape(p, data), self.reference, yearly)

        curve = WorkingScale(self._curve, _WORKING, to_natural, from_natural)
        return WorkingScale.joined([curve, _WAVE] if self.season else [curve])

    def starts(self, data: Sample) -> list[Params]:
        """The scatter may be mostly of growth or of measurement, and each can have its peak."""
        found = guess(data, self.outliers)
        scatter, rate = found["scatter"], jnp.abs(found["rate"])
        best = {"rate": found["rate"], "k": found["k"]}
        # This one has an asymptote whatever the data, as it must if linf is fixed.
        bounded = {"rate": rate, "k": rate / data.middle}
        if self.method == "fabens":
            return [{**curve, "sigma": scatter} for curve in (best, bounded)]
        ratio, rest = (
            scatter / (jnp.abs(found["gain"]) + 1e-9),
            {"m": 0.0, "p": SHARE_START, "b": 1.0},
        )
        spreads = [
            {"s": s * scatter, "nu": jnp.minimum(nu * ratio, 2), "sine": a, "cosine": b}
            for s, nu, a, b in ((0.7, 0.5, 0.1, 0.1), (0.2, 1.0, -0.3, 0.1), (1.0, 0.1, 0.1, -0.3))
        ]
        starts = [best | rest | spread for spread in spreads]
        return [*starts, starts[0] | bounded] if self.by_linf else starts

    def starts_wanted(self, data: Sample) -> int:
        return 1 if self.method == "fabens" else 3

    def terms(self, p: Params, data: Sample) -> Params:
        terms = self.curve(p, data)
        if self.method == "fabens":
            return terms | {"error": p["sigma"] ** 2}
        terms |= {"error": p["s"] ** 2, "nu": p["nu"]}
        if self.bias:
            terms["m"] = p["m"]
        if self.season:
            terms |= {name: p[name] for name in _WAVE.parameters}
        if self.outliers:
            terms |= mixture(p["p"], span(self._recorded(data.gain)))
        if self.zeros:
            terms["error"] += (_LEAST_SD * data.middle) ** 2
        return terms

    def _recorded(self, gain: Array) -> Array:
        return jnp.maximum(gain, 0) if self.zeros else gain

    def years(self, terms: Params, unit: Params) -> Array:
        """The time at liberty, with each part of it counted by its season's pace of growth."""
        return unit["dt"] + sum(terms[n] * unit[n] for n in _WAVE.parameters if self.season)

    def moments(self, terms: Params, unit: Params) -> tuple[Array, Array]:
        """The mean and the variance of the normal draw behind an increment that is no outlier."""
        mean = curves.gain(terms, unit["l1"], self.years(terms, unit))
        variance = terms["error"] + (terms.get("nu", 0.0) * jnp.maximum(mean, 0)) ** 2
        return mean + terms.get("m", 0.0), variance

    def loglik(self, terms: Params, unit: Params) -> Array:
        mean, variance = self.moments(terms, unit)
        squared = (unit["l2"] - unit["l1"] - mean) ** 2 * reciprocal(variance)
        density = -0.5 * (squared + log(variance)) - HALF_LOG_2PI
        if self.outliers:
            density = jnp.logaddexp(density + terms["sound"], terms["stray"])
        if not self.zeros:
            return density
        none = log_ndtr(-mean * jax.lax.rsqrt(variance)) + terms.get("sound", 0.0)
        return jnp.where(grew(unit["l1"], unit["l2"]), density, none)

    def derived(self, p: Params, data: Sample) -> Params:
        """Whichever of g_alpha, g_beta, linf and k are not parameters."""
        found = {"linf": curves.linf(self.curve(p, data)), "k": p["k"]}
        if self.reference is not None:
            growth = curves.gain(self.curve(p, data), self.reference, jnp.ones(()))
            if self.zeros:
                variance = self.terms(p, data)["error"] + (p["nu"] * jnp.maximum(growth, 0)) ** 2
                growth = mean_above_zero(growth, jnp.sqrt(variance))
            found = {"g_alpha": growth[0], "g_beta": growth[1], **found}
        return {name: value for name, value in found.items() if name not in self._curve}

    def diagnose(self, p: Params, se: Params, data: Sample, status: Array) -> Array:
        searched = (status != Status.NO_START) & (status != Status.TOO_FEW_DATA)
        told, dt = (status == Status.CONVERGED) | (status == Status.UNDEFINED), data.units["dt"]
        curve = self.curve(p, data)
        if self.by_linf or self.method != "schnute":  # Schnute's curve needs no asymptote
            status = jnp.where(told & (p["k"] <= 0), Status.NO_ASYMPTOTE, status)
        shrinks = (p["rate"] <= 0) & (curves.gain(curve, data.units["l1"].min(), jnp.ones(())) <= 0)
        status = jnp.where(told & shrinks & (not self.zeros), Status.UNDEFINED, status)
        instant = p["k"] * jnp.where(dt > 0, dt, jnp.inf).min() > _INSTANT
        # One length and one time give one increment, and the curve has two numbers to find.
        first, second = (jnp.isfinite(se[name]) for name in self._curve)
        alike = (jnp.ptp(data.units["l1"]) + jnp.ptp(dt) < 1e-9) & second & (first | (p["k"] <= 0))
        status = jnp.where(searched & (instant | alike), Status.NOT_IDENTIFIED, status)
        return jnp.where(data.invalid, Status.INVALID_DATA, status)

    def priors(self, data: Sample) -> Mapping[str, Any]:
        import numpyro.distributions as dist  # slow to import

        found, largest = guess(data, self.outliers), data.units["l2"].max()
        yearly = (jnp.abs(found["gain"]) + found["scatter"]) / average(
            data.units["dt"], data.weight
        )
        table = {
            **dict.fromkeys(self._curve, (dist.Normal, 0.0, 5 * yearly)),
            "linf": (dist.LogNormal, jnp.log(largest), 0.7),
            "k": (dist.LogNormal, jnp.log(2 * yearly / largest), 1.5),
            "b": (dist.Normal, 1.0, 5.0),
            "sigma": (dist.HalfNormal, 3 * found["scatter"]),
            "s": (dist.HalfNormal, 3 * found["scatter"]),
            "nu": (dist.HalfNormal, 1.0),
            "m": (dist.Normal, 0.0, 2 * found["scatter"]),
            "u": (dist.Gamma, 2.0, 3.0),  # level near 0, in the plane of the sine and the cosine
            "w": (dist.Uniform, 0.0, 1.0),
            "p": (dist.Beta, 1.0, 19.0),
        }
        return {n: table[n][0](*table[n][1:], validate_args=False) for n in self.parameters()}

    def simulate(self, p: Params, like: TagData, key: Array) -> TagData:
        """New lengths at recapture, for the same releases and times."""
        sample, keys = self.prepare(like), jax.random.split(key)
        mean, variance = self.moments(self.terms(p, sample), sample.units)
        gain = self._recorded(mean + jnp.sqrt(variance) * jax.random.normal(keys[0], mean.shape))
        if self.outliers:
            gain = spoiled(gain, self._recorded(sample.gain), p["p"], keys[1])[0]
        return redrawn(like, sample, like.l1, like.l1 + gain)


def mean_above_zero(mean: Array, sd: Array) -> Array:
    """E max(X, 0), for X ~ N(mean, sd^2)."""
    z = mean / sd
    return jnp.maximum(mean * ndtr(z) + sd * jnp.exp(-0.5 * z * z - HALF_LOG_2PI), 0)


def mixture(share: Array, extent: Array) -> Params:
    """The log of the share of sound fish, and of the share of outliers times their density."""
    return {"sound": log_share(1 - share), "stray": log_share(share) - jnp.log(extent)}


def spoiled(gain: Array, observed: Array, share: Array, key: Array) -> tuple[Array, Array]:
    """The increments, with a share replaced at random from the observed range; and which those
    are."""
    chance, place = jax.random.uniform(key, (2, *gain.shape))
    wild = chance < share
    return jnp.where(wild, observed.min() + place * span(observed), gain), wild


def redrawn(like: TagData, sample: Sample, l1: Array, l2: Array) -> TagData:
    """`like` with new lengths, and with its gaps."""
    if like.count is not None:
        raise InputError("like must have one row a fish, with no count, to be simulated.")
    l1, l2 = (jnp.where(sample.weight > 0, length, jnp.nan) for length in (l1, l2))
    return dataclasses.replace(like, l1=l1, l2=l2)
