"""What age classes and continuous ages share: how fish are admitted, summarised and simulated."""

from collections.abc import Callable
from typing import Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.extent import at_odds, measured_reads, or_older, read_range
from jaxgrowth.growth.model.lengths import LengthModel
from jaxgrowth.growth.model.parts import Shares
from jaxgrowth.growth.model.reads import ReadModel
from jaxgrowth.growth.model.sample import Reads, Sample, columns, pooled_cv, summarise
from jaxgrowth.growth.model.selection import Selection
from jaxgrowth.growth.model.subsampling import until_caught


class Latent(Protocol):
    """The parts of a model in which true age is unknown, and the reads are noisy measures of it."""

    lengths: LengthModel
    shares: Shares
    reads: ReadModel | None
    """None takes the reads as exact."""
    unaged: bool
    """Whether fish with a length alone are used."""
    selection: Selection | None


def parameters(model: Latent) -> dict[str, Parameter]:
    """Those of the lengths, the true ages and the reads."""
    reads = model.reads.parameters() if model.reads else {}
    return {**model.lengths.parameters(), **model.shares.parameters(), **reads}


def admitted(model: Latent, data: GrowthData) -> GrowthData:
    """The data with no length outside the size limits, and no read above its plus group."""
    if model.selection:
        length = jnp.where(model.selection.allows(data.length), data.length, jnp.nan)
        data = eqx.tree_at(lambda d: d.length, data, length)
    if data.plus_group is not None:
        data = eqx.tree_at(lambda d: d.plus_group, data, jnp.ceil(data.plus_group))
        data = eqx.tree_at(lambda d: d.reads, data, measured_reads(data, jnp))
    return data


def survey(model: Latent, data: GrowthData) -> tuple[Sample, Reads]:
    """The sample with the units that both models need, and the reads of its usable fish."""
    data = admitted(model, data)
    reads = columns(data)
    age, fair = reads.mean, ~or_older(data).any(1)
    if model.reads and model.reads.outliers:
        age = jnp.clip(age, *read_range(data, True, jnp))
        fair = fair & ~at_odds(data.reads, jnp)
    sample = summarise(data, reads, age)
    used = sample.weight > 0
    reads = Reads([v * used for v in reads.values], [p & used for p in reads.present])
    if model.unaged:
        count = 1.0 if data.count is None else data.count
        unaged = jnp.where(~used & (data.length > 0) & (count > 0), count, 0.0)
        length = jnp.where(unaged > 0, data.length, sample.length)
        sample = sample._replace(unaged=unaged, length=length)
    sample = model.lengths.prepare(sample, data)
    units = dict(sample.units)
    if model.selection:
        units["chance"] = model.selection.log_chance(sample.length)

    known = data.known_age
    if model.reads is None:
        known = reads.mean if known is None else jnp.where(jnp.isnan(known), reads.mean, known)
    if known is not None:
        units["pinned"] = used & ~jnp.isnan(known)
        units["known"] = jnp.where(units["pinned"], known, 1.0)
    if model.reads is None and data.plus_group is not None:
        units["or_older"] = or_older(data).any(1)
        if data.known_age is not None:
            units["or_older"] &= jnp.isnan(data.known_age)

    read_cv, invalid = pooled_cv(reads, sample.weight * fair), sample.invalid
    if model.reads and model.reads.pooled:
        invalid |= ~(read_cv > 0)
    return sample._replace(units=units, invalid=invalid, read_cv=read_cv), reads


def observe(
    model: Latent,
    p: Params,
    lengths: Params,
    like: GrowthData,
    sample: Sample,
    key: Array,
    ages: Callable[[Array], Array],
    *,
    whole: bool,
) -> tuple[GrowthData, Array, Array]:
    """Random fish, with gaps wherever `like` has them, and their true ages and true lengths.

    `lengths` are the terms of the lengths, and `ages` draws true ages from a key.
    """
    keys, selection = jax.random.split(key, 3), model.selection
    part = 0.0 if like.fraction is None else jnp.nan_to_num(like.fraction)

    def fish(for_length: Array, for_age: Array) -> tuple[Array, Array]:
        age = ages(for_age)
        return age, model.lengths.draw(lengths, for_length, age + part)

    def attempt(key: Array) -> tuple[tuple[Array, Array], Array]:
        assert selection is not None
        *others, key = jax.random.split(key, 3)
        age, length = fish(*others)
        taken = jnp.log(jax.random.uniform(key, age.shape)) < selection.log_chance(length)
        return (age, length), taken & selection.allows(length) & (length > 0)

    if selection:
        (age, length), caught = until_caught(attempt, keys[0])
        length = jnp.where(caught, length, jnp.nan)
    else:
        age, length = fish(keys[0], keys[2])
    known_age = like.known_age
    if known_age is not None:
        known_age = jnp.where(jnp.isnan(known_age), jnp.nan, age)
    reads = age[:, None]
    if model.reads:
        reads = model.reads.draw(model.reads.terms(p), keys[1], age, whole=whole)
    reads = jnp.where(jnp.isnan(like.reads), jnp.nan, reads)
    if model.reads:
        reads = model.reads.spoil(p, keys[1], reads, sample.last_read)
    if like.plus_group is not None:
        plus = jnp.ceil(like.plus_group)[:, None]
        reads = jnp.where(reads > plus, plus, reads)
    length = jnp.where(jnp.isnan(like.length), jnp.nan, length)
    recorded = model.lengths.spoil(p, sample.anchors, keys[0], length)
    kept = {"fraction": like.fraction, "plus_group": like.plus_group}
    return GrowthData(recorded, reads, known_age=known_age, **kept), age + part, length
