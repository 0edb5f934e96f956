"""A data set as traceable code sees it: masked, filled, and summarised once a fit."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgrowth.growth.curves import Anchors
from jaxgrowth.growth.data import GrowthData


class Reads(NamedTuple):
    """Reads by column, each of shape (fish,)."""

    values: list[Array]
    """0 where missing."""
    present: list[Array]

    @property
    def number(self) -> Array:
        return add([1.0 * present for present in self.present])

    @property
    def mean(self) -> Array:
        return add(self.values) / jnp.maximum(self.number, 1)

    @property
    def squares(self) -> Array:
        """The sum of squares about the fish's mean read."""
        mean = self.mean
        return add([p * (v - mean) ** 2 for v, p in zip(self.values, self.present, strict=True)])


class Sample(NamedTuple):
    """What `prepare` returns. Rows without a usable fish have weight 0 and harmless values."""

    units: dict[str, Any]
    weight: Array
    length: Array
    age: Array
    """The best single age of each fish, before any fit."""
    anchors: Anchors
    invalid: Array
    """Whether some value is outside what the model can use."""
    read_cv: Array | None = None
    """The pooled CV of the reads."""
    oldest: Array | None = None
    """The oldest age class."""


def columns(data: GrowthData) -> Reads:
    """The reads, a column at a time: loops over a short last axis do not vectorise."""
    each = [jnp.asarray(data.reads[:, j], float) for j in range(data.reads.shape[1])]
    return Reads([jnp.where(jnp.isnan(c), 0.0, c) for c in each], [~jnp.isnan(c) for c in each])


def summarise(data: GrowthData, reads: Reads, age: Array) -> Sample:
    """Mask and fill the fish, given one age for each from its reads. `units` is left empty."""
    aged = reads.number > 0
    if data.known_age is not None:
        known = ~jnp.isnan(data.known_age)
        age, aged = jnp.where(known, data.known_age, age), aged | known
    if data.fraction is not None:
        age = age + data.fraction
    used = aged & ~jnp.isnan(data.length)
    weight = jnp.where(used, 1.0 if data.count is None else data.count, 0.0)
    used &= weight > 0

    middle = average(jnp.where(used, age, 0.0), weight)
    age = jnp.where(used, age, middle)
    length = jnp.where(used, data.length, average(jnp.where(used, data.length, 0.0), weight))
    young = average(age, weight * (age <= middle + 1e-9))
    old = average(age, weight * (age >= middle - 1e-9))
    anchors = Anchors(age.min(), young, jnp.where(old > young, old, young + 1), age.max())
    return Sample({}, weight, length, age, anchors, ~jnp.isfinite((length + age).sum()))


def pooled_cv(reads: Reads, weight: Array) -> Array:
    """The root mean of (sd / mean)^2 over fish with two or more reads and a mean above 0."""
    counts = (reads.number > 1) & (reads.mean > 0)
    squared = reads.squares / jnp.where(counts, (reads.number - 1) * reads.mean**2, 1.0)
    return jnp.sqrt(average(squared, weight * counts))


def average(values: Array, weight: Array) -> Array:
    """The weighted mean along the last axis."""
    return (values * weight).sum(-1) / weight.sum(-1)


def add(arrays: list[Array]) -> Array:
    """The elementwise sum."""
    return sum(arrays[1:], arrays[0])
