"""What every growth model shares, whatever it assumes about age."""

import abc
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Parameter, Params, WorkingScale
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.contract.units import UnitModel
from jaxgrowth.engine.numerics.fusion import totals
from jaxgrowth.engine.numerics.special import log, logsumexp
from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model import seasons
from jaxgrowth.growth.model.extent import spread_ages
from jaxgrowth.growth.model.lengths import ERRORS, LengthModel
from jaxgrowth.growth.model.sample import Sample
from jaxgrowth.growth.model.starts import curve_guesses, trimmed

_SMALL_SAMPLE = 60
_NO_GROWTH = 0.02  # in standard errors of linf


class GrowthModel(UnitModel):
    """A length model with a treatment of age. Its `prepare` returns a `Sample`."""

    lengths: LengthModel

    def parameters(self) -> Mapping[str, Parameter]:
        return self.lengths.parameters()

    def rows_for(self, rows: int, *, batched: bool) -> int:
        """How many rows to pad data to. One data set's distinct rows are padded already."""
        return bucket(rows) if batched else rows

    def age_start(self, data: Sample) -> Params:
        """Starting values for the parameters of ages and reads."""
        return {}

    def anchored(self, sample: Sample, data: GrowthData) -> Sample:
        """The sample with any further anchors that the length model needs."""
        at, lengths = sample.anchors, self.lengths
        if lengths.reference_ages is not None:
            at = at._replace(reference=lengths.reference_ages)
        elif lengths.by_length:
            at = at._replace(reference=jnp.stack(spread_ages(data, lengths.outliers, jnp)))
        if lengths.outliers:  # unused rows hold the mean length
            at = at._replace(lengths=jnp.stack([sample.length.min(), sample.length.max()]))
        return sample._replace(anchors=at)

    def starts(self, data: Sample) -> list[Params]:
        data = trimmed(data) if self.lengths.outliers else data
        error, rest = ERRORS[self.lengths.error], self.age_start(data)
        starts = [
            {**self.lengths.start(guess, scatter, data.anchors), **rest}
            for guess, scatter in curve_guesses(data, self.lengths.relative)
        ]
        if self.lengths.curve == "seasonal":
            phases = [{**starts[0], **seasons.start(quarter)} for quarter in range(4)]
            starts = phases + starts[1:]
        if not error.skewed:
            return starts
        # A slant of 0 is close to a stationary point, which a search does not readily cross.
        tries = [(starts[0], -1.0), (starts[0], 1.0), *((start, -0.5) for start in starts[1:])]
        return [{**start, "slant": slant, "nu": 6.0} for start, slant in tries]

    def starts_wanted(self, data: Sample) -> Array:
        """Small samples and curves with a free shape often have more than one optimum."""
        skewed = ERRORS[self.lengths.error].skewed
        flexible = len(self.lengths.form.parameters) > 3
        return jnp.where(flexible | (data.fish < _SMALL_SAMPLE), 5, 1 + skewed)

    @property
    def _scores_are_cheap(self) -> bool:
        return not ERRORS[self.lengths.error].skewed

    def priors(self, data: Sample) -> Mapping[str, Any]:
        from jaxgrowth.growth.model.priors import default_priors  # numpyro is slow to import

        return default_priors(self.parameters(), data)

    def units(self, data: Sample) -> tuple[Any, Array]:
        return data.units, data.counted

    def observations(self, data: Sample) -> Array:
        return data.fish if data.unaged is None else data.counted.sum()

    def working_scale(self, data: Sample) -> WorkingScale | None:
        return self.lengths.working_scale(data.anchors)

    def simulate(self, p: Params, like: GrowthData, key: Array) -> GrowthData:
        if like.count is not None:
            raise InputError("like must have one row a fish, with no count, to be simulated.")
        return self.draw(p, like, key)

    @abc.abstractmethod
    def draw(self, p: Params, like: GrowthData, key: Array) -> GrowthData:
        """New fish, one for each row of `like`, with the same gaps."""

    def spread_age(self, age: Array) -> Array:
        """The age at which the variance function is read."""
        return age

    def diagnose(self, p: Params, se: Params, data: Sample, status: Array) -> Array:
        distinct, second = _distinct_ages(data)
        if "linf" in p and "l_old" in p:
            at, rises = data.anchors, p["l_old"] > p["l0" if "l0" in p else "l_young"]
            unbounded = (p["k"] <= 0) | (jnp.isnan(p["linf"]) & rises)
            searched = (status != Status.NO_START) & (status != Status.TOO_FEW_DATA)
            status = jnp.where(searched & unbounded, Status.NO_ASYMPTOTE, status)
            # Growth is over before the second age: any larger k fits as well.
            instant = (p["k"] * (at.oldest - at.youngest) > 10) & (se["k"] > 2 * p["k"])
            # So far out, rounding can make the Hessian look sound.
            left = p["linf"] * jnp.exp(-p["k"] * (second - p.get("t0", 0) - p.get("ti", 0)))
            instant |= (left < _NO_GROWTH * se["linf"]) & (se["k"] > 0) & (distinct > 2)
            status = jnp.where(instant, Status.NOT_IDENTIFIED, status)
        few = distinct < min(len(self.lengths.form.parameters), 4)
        status = jnp.where(few & (status != Status.CONVERGED), Status.TOO_FEW_DATA, status)
        return jnp.where(data.invalid, Status.INVALID_DATA, status)


def with_curve(terms: Params, curve: Params | None) -> Params:
    """A model's terms with the coefficients of another curve, such as one fish's own."""
    if "lengths" not in terms:
        return {**terms, "curve": curve}
    # Continuous ages have a floor, which is the common curve's.
    rest = {name: term for name, term in terms.items() if name != "floor"}
    rest["lengths"] = with_curve(terms["lengths"], curve)
    return _older(rest, curve["older"]) if curve and "older" in curve else rest


def _older(terms: Params, factor: Array) -> Params:
    """The terms of latent ages whose gamma has its scale multiplied by `factor`."""
    if "composition" in terms:
        shares = terms["composition"] + terms["decay"] * (1 - 1 / factor)
        return {**terms, "composition": shares - logsumexp(shares)}
    constant = terms["lengths"]["constant"] - terms.get("shape", 1.0) * log(factor)
    lengths = {**terms["lengths"], "constant": constant}
    return {**terms, "lengths": lengths, "rate": terms["rate"] / factor}


def _distinct_ages(data: Sample) -> tuple[Array, Array]:
    """How many different ages there are, counting no further than 4, and the second of them."""
    at = data.anchors
    inner = (data.weight > 0) & (data.age > at.youngest) & (data.age < at.oldest)
    low, high = totals([], [jnp.where(inner, age, jnp.inf) for age in (data.age, -data.age)])
    return 1 + (at.oldest > at.youngest) + 1 * (-high >= low) + 1 * (-high > low), low
