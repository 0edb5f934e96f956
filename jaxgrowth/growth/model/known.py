"""Ages taken as known: the first, mean or median of each fish's reads."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.extent import or_older
from jaxgrowth.growth.model.lengths import LengthModel
from jaxgrowth.growth.model.sample import Reads, Sample, add, columns, summarise


def _first(reads: Reads) -> Array:
    age = reads.values[-1]
    for value, present in zip(reads.values[-2::-1], reads.present[-2::-1], strict=True):
        age = jnp.where(present, value, age)
    return age


def _median(reads: Reads) -> Array:
    """By counting ranks, which for a few reads is far quicker than XLA's sort."""
    values = jnp.stack([jnp.where(p, v, jnp.inf) for v, p in zip(*reads, strict=True)])
    below = add([1.0 * (row[None, :] < values) for row in values])

    def ranked(rank: Array) -> Array:
        return jnp.where(below <= rank[None, :], values, -jnp.inf).max(0)

    middle = 0.5 * (reads.number - 1)
    return jnp.where(
        reads.number > 0, 0.5 * (ranked(jnp.floor(middle)) + ranked(jnp.ceil(middle))), 0
    )


SUMMARIES = {"first": _first, "mean": lambda reads: reads.mean, "median": _median}


def ageless(data: GrowthData, first: Any, xp: Any = np) -> Any:
    """Which fish have no age to take as known, because a read that it needs is a plus group's.

    `first` says that the first read alone is needed.
    """
    if data.plus_group is None:
        return xp.zeros(data.length.shape, bool)
    present = ~xp.isnan(data.reads)
    needed = xp.where(first, present.cumsum(-1) == 1, True)
    lost = (or_older(data) & needed).any(-1)
    return lost if data.known_age is None else lost & xp.isnan(data.known_age)


class KnownAge(eqx.Module):
    """The ordinary nonlinear regression of length on age."""

    lengths: LengthModel
    summary: Any
    """The place of the method in `SUMMARIES`. An array, so that all three share one program."""

    reads: ClassVar[None] = None
    selection: ClassVar[None] = None
    cells: ClassVar[int] = 1

    def parameters(self) -> dict[str, Parameter]:
        return self.lengths.parameters()

    def start(self, data: Sample) -> Params:
        return {}

    def prepare(self, data: GrowthData) -> Sample:
        if data.plus_group is not None:
            length = jnp.where(ageless(data, self.summary == 0, jnp), jnp.nan, data.length)
            data = eqx.tree_at(lambda d: d.length, data, length)
        reads = columns(data)
        if len(reads.values) == 1:
            age = reads.values[0]
        else:
            age = lax.switch(self.summary, list(SUMMARIES.values()), reads)
        sample = self.lengths.prepare(summarise(data, reads, age), data)
        invalid = sample.invalid
        if self.lengths.variance == "power":
            invalid |= sample.anchors.youngest <= 0
        return sample._replace(units=sample.units | {"age": sample.age}, invalid=invalid)

    def terms(self, p: Params, data: Sample) -> Params:
        return {"lengths": self.lengths.terms(p, data.anchors)}

    def own(self, terms: Params, curve: Params, p: Params) -> Params:
        return terms | {"lengths": terms["lengths"] | {"curve": curve}}

    def loglik(self, terms: Params, unit: Params) -> Array:
        return self.lengths.logpdf(terms["lengths"], unit["y"], unit["age"])

    def over_ages(self, terms: Params, unit: Params, nodes: None) -> tuple[Array, Array]:
        return unit["age"][None], self.loglik(terms, unit)[None]

    def of_reads(self, terms: Params, unit: Params, age: Array) -> Array:
        return jnp.zeros_like(age)

    def draw(self, p: Params, like: GrowthData, key: Array, sample: Sample, own: Any) -> GrowthData:
        """New lengths at the same ages."""
        terms = self.own(self.terms(p, sample), *own) if own else self.terms(p, sample)
        length = self.lengths.draw(terms["lengths"], key, sample.age)
        length = self.lengths.spoil(p, sample.anchors, key, length)
        return eqx.tree_at(lambda d: d.length, like, jnp.where(sample.weight > 0, length, jnp.nan))
