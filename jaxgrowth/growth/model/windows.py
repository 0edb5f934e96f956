"""Age classes in the engine's windowed forms, which visit only the classes that reads allow.

Both need a normal length error. In `Fish` its mean and SD are the same for a whole class. In
`VaryingFish` they differ from fish to fish, with the date of capture or by a formula.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration.mixture import Classes, Labelled, Mixture
from jaxgrowth.engine.integration.sweeps import Varying
from jaxgrowth.engine.integration.tiles import BLOCK, Tiles, tiled
from jaxgrowth.engine.numerics.special import IMPOSSIBLE
from jaxgrowth.engine.runtime import devices
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.effects.predictor import Predictor
from jaxgrowth.growth.model.lengths import ERRORS, LengthModel
from jaxgrowth.growth.model.sample import Sample

_MOST_NOISE = 3  # parameters of the reads; the tables grow with the square of their number
_CODED = ("reads", "pinned", "known", "or_older")
_OF_FORMULA = ("shares", "predictor")


class Reads(Labelled):
    """A sample that has `tiles`, whose labels are the reads."""

    def __init__(self, model: AgeClasses, data: Sample) -> None:
        self.model, self.data, self.tiles = model, data, data.tiles
        self.noise = tuple(model.reads.parameters()) if model.reads else ()
        self.last = _last(model, data)
        self.blocks = self.last // BLOCK + 1
        self.constant = (self.tiles.weight * self.tiles.units["shift"]).sum()

    def labels(self, p: Params, numbers: Array) -> Array:
        each = self.model.read_probabilities(p, self.data, self._ages(numbers))
        return jnp.hstack(each) if each else jnp.zeros((len(numbers), 0))

    def _ages(self, numbers: Any) -> Array:
        """Padding takes the oldest age, beyond which a curve might overflow."""
        return jnp.minimum(numbers, self.last).astype(float) + self.model.ages[0]


class Fish(Reads, Mixture):
    """The likelihood where all fish of a class have one distribution of lengths."""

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


class VaryingFish(Reads, Varying):
    """The likelihood where each fish has its own mean length in a class."""

    def __init__(self, model: AgeClasses, predictor: Predictor, data: Sample) -> None:
        super().__init__(model, data)
        self.predictor, self.count = predictor, -(-model.cells // BLOCK)
        self.common_catch = not (predictor.of_shares or model.selection)

    def terms(self, p: Params) -> Params:
        model, predictor, data = self.model, self.predictor, self.data
        own = predictor.centred(p, data) if predictor.varied else p
        terms = {"shares": {name: own[name] for name in model.shares.parameters()}}
        terms |= model.measured_terms(own, data)
        if predictor.varied:  # the common curve might be NaN, and no fish is on it
            terms["lengths"]["curve"], terms["predictor"] = None, predictor.terms(p, data)
        return terms

    def own(self, terms: Params, units: Params) -> tuple[Params, Params]:
        shares, rest = terms["shares"], {n: t for n, t in terms.items() if n not in _OF_FORMULA}
        if not self.predictor.varied:
            return shares, rest
        x = {key: jnp.moveaxis(each, -1, 0) for key, each in units.get("levels", {}).items()}
        curve, of_shares = self.predictor.of_fish(terms["predictor"], units, x)
        return shares | of_shares, rest | {"lengths": rest["lengths"] | {"curve": curve}}

    def log_levels(self, units: Params) -> Array | None:
        if self.predictor.shares is None:
            return None
        known = np.where(np.arange(self.predictor.levels) == 0, 0.0, IMPOSSIBLE)[:, None, None]
        return jnp.where(_unknown(units), jnp.log(self.predictor.shares)[:, None, None], known)

    def share(self, own: Params, numbers: Array) -> Array:
        return self.model.log_shares(own, numbers + self.model.ages[0], self.data.oldest)

    def measure(self, own: Params, numbers: Array, unit: Params) -> tuple[Array, Array]:
        age = self._ages(numbers) + unit.get("fraction", 0.0)
        caught, level, profile, _ = self.model.by_class(own | {"shares": 0.0}, age)
        return caught, level + self.model.measure(profile, unit)

    def ceiling(self, own: Params, numbers: Array, unit: Params) -> Array:
        lengths, age = own["lengths"], self._ages(numbers) + unit.get("fraction", 0.0)
        most = self.model.lengths.ceiling(lengths, unit["y"], age)
        if "stray" in lengths:
            most = jnp.maximum(most, lengths["stray"] - unit["shift"]) + np.log(2)
        return most + sum(each.bound for each in self.model.measurements)


def suits(lengths: LengthModel, data: GrowthData) -> bool:
    """Whether each class has one normal distribution of lengths, if there is no formula."""
    return not ERRORS[lengths.error].skewed and data.fraction is None


def _unknown(units: Params) -> Array:
    """Which fish are of an unknown level, so that their columns differ among the levels."""
    return jnp.stack([jnp.ptp(each, axis=-1) > 0 for each in units["levels"].values()]).any(0)


def tiles_of(model: AgeClasses, sample: Sample, varying: bool) -> Tiles | None:
    """The fish as these forms arrange them, or None if neither applies."""
    noise = len(model.reads.parameters()) if model.reads else 0
    if ERRORS[model.lengths.error].skewed or noise > _MOST_NOISE:
        return None
    if jnp.zeros(()).dtype != jnp.float64:
        return None
    if (varying or model.shares.free) and devices.abreast():  # every loop would be the longest
        return None
    sloping = model.selection and model.selection.logistic is not None
    if varying and (sloping or model.truncated_at is not None):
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
    # Unaged fish need every class, and those of unknown level every level, so they are kept apart.
    place = jnp.where(sample.weight > 0, sample.age - model.ages[0], count)
    if "levels" not in units:
        return tiled(fish, place, count)
    place = jnp.where(_unknown(units), 2 * count + 1 - jnp.minimum(place, count), place)
    return tiled(fish, place, 2 * count + 1)


def _last(model: AgeClasses, data: Sample) -> Array:
    """The number of the oldest class."""
    return _number(model, jnp.asarray(data.oldest), model.cells - 1)


def _number(model: AgeClasses, age: Array, last: Array | int) -> Array:
    return jnp.fmin(jnp.fmax(jnp.round(age) - model.ages[0], 0), last).astype(jnp.uint32)
