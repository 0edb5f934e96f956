"""Age classes as the engine's `Mixture`, which visits only the classes that a fish's reads allow.

This form needs a normal length error whose mean and SD are the same for a whole class.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration.mixture import Classes, Mixture
from jaxgrowth.engine.integration.tiles import BLOCK, Tiles, tiled
from jaxgrowth.engine.runtime import devices
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.lengths import ERRORS, LengthModel
from jaxgrowth.growth.model.sample import Sample

_MOST_NOISE = 3  # parameters of the reads; the tables grow with the square of their number
_CODED = ("reads", "pinned", "known", "or_older")


class Fish(Mixture):
    """The likelihood of a sample that has `tiles`."""

    def __init__(self, model: AgeClasses, data: Sample) -> None:
        self.model, self.data, self.tiles = model, data, data.tiles
        self.noise = tuple(model.reads.parameters()) if model.reads else ()
        self.blocks = _last(model, data) // BLOCK + 1
        self.constant = (self.tiles.weight * self.tiles.units["shift"]).sum()

    def classes(self, p: Params) -> Classes:
        model = self.model
        number = np.arange(model.cells + -model.cells % BLOCK)
        terms = model.class_terms(p, self.data, number + model.ages[0])
        catch, level, profile, _ = model.by_class(terms, self._ages(number))
        profile = jax.tree.map(lambda a: jnp.broadcast_to(a, level.shape), profile)
        ceiling: Any = sum(each.bound for each in model.measurements)
        if "odds" in profile:
            ceiling += jnp.maximum(profile["odds"] - self.tiles.units["shift"].min(), 0) + np.log(2)
        return Classes(catch, level, profile, ceiling)

    def measure(self, profile: Params, unit: Params) -> Array:
        return self.model.measure(profile, unit)

    def labels(self, p: Params, numbers: Array) -> Array:
        each = self.model.read_probabilities(p, self.data, self._ages(numbers))
        return jnp.hstack(each) if each else jnp.zeros((len(numbers), 0))

    def _ages(self, numbers: Any) -> Array:
        """Padding takes the oldest age, beyond which a curve might overflow."""
        return jnp.minimum(numbers, _last(self.model, self.data)).astype(float) + self.model.ages[0]


def suits(lengths: LengthModel, data: GrowthData) -> bool:
    """Whether each class has one normal distribution of lengths, if there is no formula."""
    return not ERRORS[lengths.error].skewed and data.fraction is None


def tiles_of(model: AgeClasses, sample: Sample, data: GrowthData) -> Tiles | None:
    """The fish as this form arranges them, or None if it does not apply."""
    noise = len(model.reads.parameters()) if model.reads else 0
    if not suits(model.lengths, data) or noise > _MOST_NOISE or jnp.zeros(()).dtype != jnp.float64:
        return None
    if model.shares.free and devices.abreast():  # every loop would run to the longest window
        return None
    units, last, count = sample.units, _last(model, sample), model.cells
    codes = [jnp.zeros(len(sample.weight), jnp.uint32)]
    if reads := model.reads:
        run = model.read_values * (1 + model.censored) * (3 if reads.copied else 1)
        rows = [(units["reads"][j], 1 + g * run) for g, js in enumerate(reads.groups) for j in js]
        codes = [jnp.where(row < 0, 0, row + before).astype(jnp.uint32) for row, before in rows]
    likely, span = _number(model, sample.age, last), None
    if "pinned" in units:
        known, older = _number(model, units["known"], last), units.get("or_older", False)
        span = jnp.where(units["pinned"], known, 0), jnp.where(units["pinned"] > older, known, last)
        likely = jnp.clip(likely, *span)
    measured = {name: a for name, a in units.items() if name not in _CODED}
    fish = Tiles(measured, codes, likely, span, sample.counted)
    # Unaged fish need every class, so they have tiles of their own.
    return tiled(fish, jnp.where(sample.weight > 0, sample.age - model.ages[0], count), count)


def _last(model: AgeClasses, data: Sample) -> Array:
    """The number of the oldest class."""
    return _number(model, jnp.asarray(data.oldest), model.cells - 1)


def _number(model: AgeClasses, age: Array, last: Array | int) -> Array:
    return jnp.fmin(jnp.fmax(jnp.round(age) - model.ages[0], 0), last).astype(jnp.uint32)
