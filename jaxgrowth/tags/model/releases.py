"""Tagged fish on a curve of length at age, with the age at release integrated out.

The release age A is lognormal, or of a free shape. Each of the lengths at A and A + dt scatters
about the curve as an aged fish's does, and their two deviations have the correlation `shared`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri

from jaxgrowth.engine.contract.parameters import POSITIVE, Parameter, Params
from jaxgrowth.engine.integration.latent import LatentModel
from jaxgrowth.engine.numerics.special import exp, logsumexp
from jaxgrowth.growth.model.curves import Anchors
from jaxgrowth.growth.model.lengths import HALF_LOG_2PI, SHARE, SHARE_START, LengthModel
from jaxgrowth.tags.model.increments import mixture, spoiled
from jaxgrowth.tags.model.sample import Sample, span

_REACH = 30.0  # in SDs; further out the exponential could overflow
_FISH_AT_ONCE = 256
_KNOTS = (-1.6, -0.8, 0.0, 0.8, 1.6)
_ROUNDING = 0.3  # of the corner at each knot, in SDs
_ROUGHNESS = 1.0  # the SD of the steps between the logs of neighbouring slopes


class Anchored(NamedTuple):
    tags: Sample
    anchors: Anchors
    """The otoliths', in whose terms the curve is written."""


class Releases(LatentModel):
    """The latent variable is standard normal: A = release_age exp(release_sd u).

    If ages are `free`, log A is a rising line in u that bends at five knots, so A can take any
    smooth shape. Equal slopes give the lognormal. A mild penalty on the steps between their logs
    keeps them defined where the fish are few.
    """

    lengths: LengthModel
    outliers: bool = eqx.field(static=True)
    free: bool = eqx.field(static=True)

    def parameters(self) -> Mapping[str, Parameter]:
        sd, slopes = Parameter(lower=0.0, may_rest=True), Parameter(0.0, shape=(len(_KNOTS) + 1,))
        return {
            "release_age": POSITIVE,
            **({} if self.free else {"release_sd": sd}),
            "shared": SHARE,
            **({"p": SHARE} if self.outliers else {}),
            **({"release_slopes": slopes} if self.free else {}),
        }

    def starts(self, data: Anchored) -> list[Params]:
        """None of its own: they depend on the curve, which is the joint model's."""
        return []

    def start_at(self, median: Array, sd: Array) -> Params:
        """Starting values for lognormal ages."""
        spread = (
            {"release_slopes": jnp.full(len(_KNOTS) + 1, sd)} if self.free else {"release_sd": sd}
        )
        return {"release_age": median, **spread, "shared": 0.6, "p": SHARE_START}

    def search_penalty(self, p: Params, data: Anchored) -> Any:
        if not self.free:
            return 0.0
        return 0.5 * (jnp.diff(jnp.log(p["release_slopes"])) ** 2).sum() / _ROUGHNESS**2

    def _ages(self, p: Params) -> Params:
        if not self.free:
            return {"median": p["release_age"], "sd": p["release_sd"]}
        slopes = p["release_slopes"]
        return {"median": p["release_age"], "sd": slopes[0], "bends": list(jnp.diff(slopes))}

    def _log_age(self, terms: Params, u: Array) -> Array:
        """log(A / median)."""
        bends = zip(terms.get("bends", ()), _KNOTS, strict=False)
        return terms["sd"] * u + sum(a * (_ramp(u - knot) - _ramp(-knot)) for a, knot in bends)

    def units(self, data: Anchored) -> tuple[Any, Array]:
        units = data.tags.units
        lengths = {name: self.lengths.response(units[name]) for name in ("l1", "l2")}
        return {**lengths, "dt": units["dt"]}, data.tags.weight

    def terms(self, p: Params, data: Anchored) -> Params:
        lengths, own = self.lengths.terms(p, data.anchors), 1 - p["shared"] ** 2
        zero = self.lengths.youngest_possible(lengths)
        extent = span(data.tags.units["l1"]) * span(data.tags.gain)
        return {
            "lengths": lengths,
            **self._ages(p),
            "shared": p["shared"],
            "precision": 1 / own,
            "constant": -0.5 * jnp.log(own) - HALF_LOG_2PI,
            "zero": lax.stop_gradient(0.0 if zero is None else zero * (1 + 1e-6) + 1e-9),
            **(mixture(p["p"], extent) if self.outliers else {}),
        }

    def age(self, terms: Params, u: Array) -> Array:
        """The age at release, and no younger than that at which the curve starts."""
        age = terms["median"] * exp(self._log_age(terms, jnp.clip(u, -_REACH, _REACH)))
        return jnp.maximum(age, terms["zero"])

    def floor(self, terms: Params, unit: Params) -> Array:
        least, grid = jnp.log(terms["zero"] / terms["median"]), np.linspace(-_REACH, _REACH, 601)
        if not self.free:
            return least / terms["sd"]
        return jnp.interp(least, self._log_age(terms, jnp.asarray(grid)), grid)

    def _scores(self, terms: Params, unit: Params, u: Array) -> list[tuple[Array, Array]]:
        """For each length, its deviation in SDs and its log density."""
        first, lengths = self.age(terms, u), self.lengths
        each = [
            (terms["lengths"], unit[name], age)
            for name, age in (("l1", first), ("l2", first + unit["dt"]))
        ]
        return [(lengths.residual(*at), lengths.logpdf(*at, possible=True)) for at in each]

    def log_joint(self, terms: Params, unit: Params, u: Array) -> Array:
        (z1, first), (z2, second) = self._scores(terms, unit, u)
        given_first = z2 * z2 - (z2 - terms["shared"] * z1) ** 2 * terms["precision"]
        return first + second + 0.5 * (given_first - u * u) + terms["constant"]

    def after_integral(self, terms: Params, value: Array) -> Array:
        return jnp.logaddexp(value + terms["sound"], terms["stray"]) if self.outliers else value

    def draw(self, p: Params, data: Anchored, key: Array) -> tuple[Array, Array]:
        """New lengths at release and at recapture, after the same times at liberty."""
        terms, dt, keys = self.terms(p, data), data.tags.units["dt"], jax.random.split(key)
        u, z1, own = jax.random.normal(keys[0], (3, len(dt)))
        z2, age = p["shared"] * z1 + own * lax.rsqrt(terms["precision"]), self.age(terms, u)
        l1 = self.lengths.quantile(terms["lengths"], z1, age)
        l2 = self.lengths.quantile(terms["lengths"], z2, age + dt)
        if not self.outliers:
            return l1, l2
        # In the likelihood an outlier's first length is as arbitrary as its growth.
        gain, wild = spoiled(l2 - l1, data.tags.gain, p["p"], keys[1])
        seen = data.tags.units["l1"]
        place = jax.random.uniform(jax.random.fold_in(keys[1], 1), l1.shape)
        l1 = jnp.where(wild, seen.min() + place * span(seen), l1)
        return l1, l1 + gain

    def each_fish(self, p: Params, data: Anchored) -> Params:
        """By a dense rule: each fish's log-likelihood, its mean release age, and the share of
        fish that are `shorter` at release; and, given its first length alone, the mean and SD of
        its increment and the normal score of the one observed."""
        terms, grid = self.terms(p, data), np.linspace(-8, 8, 641)

        def one(row: tuple[Params, Array, Array]) -> Params:
            unit, l1, mode = row
            u, log_weight = self._dense_rule(terms, unit, mode)
            joint = self.log_joint(terms, unit, u) + log_weight
            (z1, first), (z2, _) = self._scores(terms, unit, jnp.asarray(grid))
            before = jax.nn.softmax(first - 0.5 * grid**2)
            later, mean = self.age(terms, jnp.asarray(grid)) + unit["dt"], terms["shared"] * z1
            place = before @ ndtr((z2 - mean) * jnp.sqrt(terms["precision"]))
            middle, above = (
                self.lengths.quantile(terms["lengths"], z, later)
                for z in (mean, mean + lax.rsqrt(terms["precision"]))
            )
            sd = jnp.sqrt(before @ ((above - middle) ** 2 + (middle - before @ middle) ** 2))
            residual = ndtri(jnp.clip(place, 1e-15, 1 - 1e-15))
            found = {
                "age": jax.nn.softmax(joint) @ self.age(terms, u),
                "shorter": jax.nn.softmax(-0.5 * grid**2) @ ndtr(z1),
                "expected": before @ middle - l1,
                "residual": residual,
                "score": residual,
                "noise": sd,
                "loglik": self.after_integral(terms, logsumexp(joint)),
            }
            if self.outliers:
                found["p_outlier"] = jnp.exp(terms["stray"] - found["loglik"])
            return found

        units = self.units(data)[0]
        modes = self._settle(terms, units, self.initial_state(p, data))
        return lax.map(one, (units, data.tags.units["l1"], modes), batch_size=_FISH_AT_ONCE)


def _ramp(x: Array | float) -> Array:
    """max(x, 0), with its corner rounded."""
    return 0.5 * (x + jnp.sqrt(x * x + _ROUNDING**2))
