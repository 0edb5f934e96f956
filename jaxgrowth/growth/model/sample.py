"""A data set as traceable code sees it: masked, filled, and summarised once a fit."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.numerics.fusion import together, totals
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.curves import Anchors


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
    fish: Array
    mean_age: Array
    mean_length: Array
    shortest: Array
    invalid: Array
    """Whether some value is outside what the model can use."""
    read_cv: Array | None = None
    """The pooled CV of the reads."""
    oldest: Array | None = None
    """The oldest age class."""
    unaged: Array | None = None
    """The weight of each row with a length alone, where those are used. Its `weight` is 0."""
    last_read: Array | None = None
    """The oldest read, up to which outlying reads fall."""
    year_classes: Array | None = None
    """Logs by which to multiply the free classes' shares. None leaves them as they are."""
    columns: Any = None
    """Summaries of the columns of a formula's design."""
    tiles: Any = None
    """The fish as `windows` arranges them, where that is used."""

    @property
    def counted(self) -> Array:
        """Each row's weight in the likelihood."""
        return self.weight if self.unaged is None else self.weight + self.unaged


def columns(data: GrowthData) -> Reads:
    """The reads, a column at a time: loops over a short last axis do not vectorise."""
    each = together([data.reads[:, j] for j in range(data.reads.shape[1])])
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
    weight, age, length = together([weight, *(jnp.where(used, a, 0.0) for a in (age, data.length))])

    used = weight > 0
    ends = [jnp.where(used, a, jnp.inf) for a in (age, -age, length)]
    fish, ages, lengths, youngest, oldest, shortest = totals(
        [weight, weight * age, weight * length], ends
    )
    middle, typical = ages / fish, lengths / fish
    halves = [weight * (age <= middle + 1e-9), weight * (age >= middle - 1e-9)]
    sums = jnp.stack(totals([*halves, *(half * age for half in halves)]))
    young, old = sums[2:] / sums[:2]
    return Sample(
        units={},
        weight=weight,
        length=jnp.where(used, length, typical),
        age=jnp.where(used, age, middle),
        anchors=Anchors(youngest, young, jnp.where(old > young, old, young + 1), -oldest),
        fish=fish,
        mean_age=middle,
        mean_length=typical,
        shortest=shortest,
        invalid=~jnp.isfinite(middle + typical),
    )


def pooled_cv(reads: Reads, weight: Array) -> Array:
    """The root mean of (sd / mean)^2 over fish with two or more reads and a mean above 0."""
    counts = (reads.number > 1) & (reads.mean > 0)
    squared = reads.squares / jnp.where(counts, (reads.number - 1) * reads.mean**2, 1.0)
    total, fish = totals([squared * weight * counts, weight * counts])
    return jnp.sqrt(total / fish)


def average(values: Array, weight: Array) -> Array:
    """The weighted mean along the last axis."""
    return (values * weight).sum(-1) / weight.sum(-1)


def add(arrays: list[Array]) -> Array:
    """The elementwise sum."""
    return sum(arrays[1:], arrays[0])
