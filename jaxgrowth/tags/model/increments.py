"""Growth increments given the length at release: Fabens (1965) and Francis (1988)."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Parameter, Params, WorkingScale
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.contract.units import UnitModel
from jaxgrowth.engine.numerics.special import log, reciprocal, saturate
from jaxgrowth.errors import InputError
from jaxgrowth.growth.model.lengths import HALF_LOG_2PI, SHARE, SHARE_START, log_share
from jaxgrowth.growth.model.sample import average
from jaxgrowth.tags.data.recaptures import TagData
from jaxgrowth.tags.model.sample import Sample, expected_gain, guess, span, summarise

_TURN = 2 * math.pi
_SPREAD = Parameter(lower=0.0, may_rest=True)
_WORKING = {"rate": REAL, "k": REAL}
_INSTANT = 5.0  # k times the shortest time at liberty, past which every fish is at linf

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


class Fabens(UnitModel):
    """l2 - l1 ~ N((linf - l1)(1 - exp(-k dt)), sigma^2)."""

    reference: Any
    """The two lengths at which yearly growth is reported, or None."""
    season: bool = eqx.field(static=True, default=False)
    outliers: bool = eqx.field(static=True, default=False)

    def parameters(self) -> Mapping[str, Parameter]:
        return {"linf": POSITIVE, "k": POSITIVE, "sigma": POSITIVE}

    def prepare(self, data: TagData) -> Sample:
        sample = summarise(data, self.season)
        if self.season:
            sample.units.update(waves(sample.units["t1"], sample.units["dt"]))
        return sample

    def units(self, data: Sample) -> tuple[Any, Array]:
        return data.units, data.weight

    def working_scale(self, data: Sample) -> WorkingScale | None:
        return WorkingScale(
            replaces=("linf", "k"),
            parameters=_WORKING,
            to_natural=lambda p: {"linf": _linf(p, data)},
            from_natural=lambda p: {"rate": p["k"] * (p["linf"] - data.middle)},
        )

    def starts(self, data: Sample) -> list[Params]:
        found = guess(data, robust=False)
        # The second has an asymptote whatever the data, as it must if linf is fixed.
        rate = jnp.abs(found["rate"])
        curves = [(found["rate"], found["k"]), (rate, rate / data.middle)]
        return [{"rate": rate, "k": k, "sigma": found["scatter"]} for rate, k in curves]

    def terms(self, p: Params, data: Sample) -> Params:
        return {"rate": p["rate"], "k": p["k"], "middle": data.middle, "error": p["sigma"] ** 2}

    def years(self, terms: Params, unit: Params) -> Array:
        """The time at liberty, with each part of it counted by its season's pace of growth."""
        return unit["dt"] + sum(terms[n] * unit[n] for n in _WAVE.parameters if self.season)

    def moments(self, terms: Params, unit: Params) -> tuple[Array, Array]:
        """The mean and the variance of an increment that is no outlier."""
        years = self.years(terms, unit)
        mean = expected_gain(terms["rate"], terms["k"], unit["l1"] - terms["middle"], years)
        variance = terms["error"] + (terms.get("nu", 0.0) * jnp.maximum(mean, 0)) ** 2
        return mean + terms.get("m", 0.0), variance

    def loglik(self, terms: Params, unit: Params) -> Array:
        mean, variance = self.moments(terms, unit)
        squared = (unit["l2"] - unit["l1"] - mean) ** 2 * reciprocal(variance)
        density = -0.5 * (squared + log(variance)) - HALF_LOG_2PI
        return jnp.logaddexp(density + terms["sound"], terms["stray"]) if self.outliers else density

    def derived(self, p: Params, data: Sample) -> Params:
        return {} if self.reference is None else self._yearly(p, data)

    def _yearly(self, p: Params, data: Sample) -> Params:
        alpha, beta = expected_gain(p["rate"], p["k"], self.reference - data.middle, jnp.ones(()))
        return {"g_alpha": alpha, "g_beta": beta}

    def diagnose(self, p: Params, se: Params, data: Sample, status: Array) -> Array:
        searched = (status != Status.NO_START) & (status != Status.TOO_FEW_DATA)
        told, dt = (status == Status.CONVERGED) | (status == Status.UNDEFINED), data.units["dt"]
        status = jnp.where(told & (p["k"] <= 0), Status.NO_ASYMPTOTE, status)
        smallest = data.units["l1"].min() - data.middle
        shrinks = (p["rate"] <= 0) & (p["rate"] <= p["k"] * smallest)
        status = jnp.where(told & shrinks, Status.UNDEFINED, status)
        instant = p["k"] * jnp.where(dt > 0, dt, jnp.inf).min() > _INSTANT
        # One length and one time give one increment, and the curve has two numbers to find.
        first, second = (jnp.isfinite(se[name]) for name in list(self.parameters())[:2])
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
            "linf": (dist.LogNormal, jnp.log(largest), 0.7),
            "k": (dist.LogNormal, jnp.log(2 * yearly / largest), 1.5),
            "g_alpha": (dist.Normal, 0.0, 5 * yearly),
            "g_beta": (dist.Normal, 0.0, 5 * yearly),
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
        gain = mean + jnp.sqrt(variance) * jax.random.normal(keys[0], mean.shape)
        if self.outliers:
            gain = spoiled(gain, sample.gain, p["p"], keys[1])
        return redrawn(like, sample, like.l1, like.l1 + gain)


class Francis(Fabens):
    """l2 - l1 ~ (1 - p) N(mu + m, (nu mu)^2 + s^2) + p / R, with R the range of the increments.

    mu is Fabens's, written with the yearly growth at two lengths, over a time at liberty of
    dt + phi(t2) - phi(t1), where phi(t) = u sin(2 pi (t - w)) / (2 pi).
    """

    bias: bool = eqx.field(static=True, default=False)

    def parameters(self) -> Mapping[str, Parameter]:
        return {
            **{"g_alpha": REAL, "g_beta": REAL, "s": _SPREAD, "nu": _SPREAD},
            **({"m": REAL} if self.bias else {}),
            **({"u": POSITIVE, "w": Parameter(period=1.0)} if self.season else {}),
            **({"p": SHARE} if self.outliers else {}),
        }

    def working_scale(self, data: Sample) -> WorkingScale | None:
        def from_natural(p: Params) -> Params:
            alpha, beta = self.reference
            k = -jnp.log1p((p["g_alpha"] - p["g_beta"]) / (alpha - beta))
            return {"k": k, "rate": p["g_alpha"] / saturate(k, 1.0) + k * (alpha - data.middle)}

        names = ("g_alpha", "g_beta")
        curve = WorkingScale(names, _WORKING, lambda p: self._yearly(p, data), from_natural)
        return WorkingScale.joined([curve, *[_WAVE] * self.season])

    def starts(self, data: Sample) -> list[Params]:
        """The scatter may be mostly of growth or of measurement, and each can have its peak."""
        found = guess(data, self.outliers)
        scatter, ratio = found["scatter"], found["scatter"] / (jnp.abs(found["gain"]) + 1e-9)
        rest = {"rate": found["rate"], "k": found["k"], "m": 0.0, "p": SHARE_START}
        return [
            rest | {"s": s * scatter, "nu": jnp.minimum(nu * ratio, 2), "sine": a, "cosine": b}
            for s, nu, a, b in ((0.7, 0.5, 0.1, 0.1), (0.2, 1.0, -0.3, 0.1), (1.0, 0.1, 0.1, -0.3))
        ]

    def starts_wanted(self, data: Sample) -> int:
        return 3

    def terms(self, p: Params, data: Sample) -> Params:
        names = ("nu", *["m"] * self.bias, *(_WAVE.parameters if self.season else ()))
        terms = super().terms({**p, "sigma": p["s"]}, data) | {name: p[name] for name in names}
        return terms | (mixture(p["p"], span(data.gain)) if self.outliers else {})

    def derived(self, p: Params, data: Sample) -> Params:
        return {"linf": _linf(p, data), "k": p["k"]}


def _linf(p: Params, data: Sample) -> Array:
    return data.middle + p["rate"] / jnp.where(p["k"] > 0, p["k"], jnp.nan)


def mixture(share: Array, extent: Array) -> Params:
    """The log of the share of sound fish, and of the share of outliers times their density."""
    return {"sound": log_share(1 - share), "stray": log_share(share) - jnp.log(extent)}


def spoiled(gain: Array, observed: Array, share: Array, key: Array) -> Array:
    """The increments, with a share of them replaced at random from the observed range."""
    luck, place = jax.random.uniform(key, (2, *gain.shape))
    return jnp.where(luck < share, observed.min() + place * span(observed), gain)


def redrawn(like: TagData, sample: Sample, l1: Array, l2: Array) -> TagData:
    """`like` with new lengths, and with its gaps."""
    if like.count is not None:
        raise InputError("like must have one row a fish, with no count, to be simulated.")
    l1, l2 = (jnp.where(sample.weight > 0, length, jnp.nan) for length in (l1, l2))
    return dataclasses.replace(like, l1=l1, l2=l2)
