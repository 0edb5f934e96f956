"""Age classes as the engine's `Mixture`, which visits only the classes that a fish's reads allow.

The likelihood is that of `classes`, which remains the definition and serves whatever concerns one
fish. This form needs a normal length error whose mean and SD are the same for a whole class.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.model import Evaluation
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration import every_class, mixture
from jaxgrowth.engine.integration.tiles import BLOCK, Tiles, tiled
from jaxgrowth.engine.numerics.special import IMPOSSIBLE, log
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.lengths import ERRORS, LengthModel, log_add
from jaxgrowth.growth.model.sample import Sample

_FAR = 1e3  # a residual that leaves a length to be an outlier
_MOST_NOISE = 3  # parameters of the reads; the tables grow with the square of their number
_LEAST_READS = 64
_LEAST_ROWS, _LEAST_BATCH_ROWS, _MOST_COARSE_ROWS = 1024, 128, 2048
_CODED = ("reads", "chance", "pinned", "known", "or_older")


class Fish(mixture.Mixture):
    """A class's profile is the mean and 1 / SD of its lengths, and with outliers their log odds
    at that mean."""

    def __init__(self, model: AgeClasses, data: Sample) -> None:
        self.model, self.data, self.tiles = model, data, data.tiles
        self.noise = tuple(model.reads.parameters()) if model.reads else ()
        self.blocks = _last(model, data) // BLOCK + 1
        self.constant = (self.tiles.weight * self.tiles.units["shift"]).sum()

    def classes(self, p: Params) -> mixture.Classes:
        model, lengths = self.model, self.model.lengths
        count = len(model.ages())
        number = np.arange(count + -count % BLOCK)
        share = model.log_shares(p, number + float(_first(model)), self.data)
        age = self._ages(number)
        terms, spread_age = lengths.terms(p, self.data.anchors), model.spread_age(age)
        centre, precision, constant, possible = lengths.normal(terms, age, spread_age)
        caught: Any = 0.0
        if model.selection:
            caught = log(model.selection.caught(lengths, terms, age, spread_age))
        if "stray" not in terms:
            level = jnp.where(possible, share + constant, IMPOSSIBLE)
            return mixture.Classes(share + caught, level, [centre, precision], jnp.zeros_like(age))
        odds = terms["stray"] + caught - constant
        profile = [jnp.where(possible, centre, -_FAR / precision), precision, odds]
        ceiling = jnp.maximum(odds - self.tiles.units["shift"].min(), 0) + np.log(2)
        return mixture.Classes(share + caught, share + constant, profile, ceiling)

    def measure(self, profile: Sequence[Array], unit: Params) -> Array:
        centre, precision, *odds = profile
        z = (unit["y"] - centre) * precision
        return log_add(-0.5 * z * z, odds[0] - unit["shift"]) if odds else -0.5 * z * z

    def labels(self, p: Params, numbers: Array) -> Array:
        if not self.model.reads:
            return jnp.zeros((len(numbers), 0))
        return jnp.hstack(self.model.read_probabilities(p, self.data, self._ages(numbers)))

    def _ages(self, numbers: Any) -> Array:
        """Padding takes the oldest age, beyond which a curve might overflow."""
        return jnp.minimum(numbers, _last(self.model, self.data)).astype(float) + _first(self.model)


def suits(lengths: LengthModel, data: GrowthData) -> bool:
    """Whether each class has one normal distribution of lengths."""
    return not ERRORS[lengths.error].skewed and data.fraction is None


class WindowedClasses(AgeClasses):
    """`AgeClasses` with the fast likelihood. A subclass that changes `log_joint` must change
    `mixture` to match. On a CPU padding costs little, so one program serves many data sets."""

    @staticmethod
    def reads_for(oldest: float) -> int:
        if devices.abreast():
            return AgeClasses.reads_for(oldest)
        return bucket(math.ceil(oldest) + 1, _LEAST_READS, steps=1)

    def rows_for(self, rows: int, *, batched: bool) -> int:
        if rows > _MOST_COARSE_ROWS or devices.abreast():
            return super().rows_for(rows, batched=batched)
        return bucket(rows, _LEAST_BATCH_ROWS if batched else _LEAST_ROWS, steps=1)

    def prepare(self, data: GrowthData) -> Sample:
        sample = super().prepare(data)
        return self.tiled(sample) if self.windowed(data) else sample

    def windowed(self, data: GrowthData) -> bool:
        """Whether the fast likelihood applies."""
        noise = len(self.reads.parameters()) if self.reads else 0
        double = jnp.zeros(()).dtype == jnp.float64
        return suits(self.lengths, data) and double and noise <= _MOST_NOISE

    def tiled(self, sample: Sample) -> Sample:
        """The sample with its `tiles`, whose units hold any further keys of the sample's."""
        return sample._replace(tiles=_tiles(self, sample))

    def mixture(self, data: Sample) -> Fish:
        """The likelihood of a sample that has `tiles`."""
        return Fish(self, data)

    def _evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Sample, state: Any, probe: Array
    ) -> Evaluation:
        if data.tiles is None:
            return super()._evaluate(unpack, x, data, state, probe)
        sums = every_class if devices.abreast() else mixture
        return sums.evaluate(self.mixture(data), unpack, x)

    def _value(self, p: Params, data: Sample, state: Any) -> Array:
        if data.tiles is None or devices.abreast():
            return super()._value(p, data, state)
        return mixture.value(self.mixture(data), p)


def _first(model: AgeClasses) -> int:
    return model.given[0] if model.given else 0


def _last(model: AgeClasses, data: Sample) -> Array:
    """The number of the oldest class."""
    return _number(model, jnp.asarray(data.oldest), len(model.ages()) - 1)


def _number(model: AgeClasses, age: Array, last: Array | int) -> Array:
    return jnp.fmin(jnp.fmax(jnp.round(age) - _first(model), 0), last).astype(jnp.uint32)


def _tiles(model: AgeClasses, data: Sample) -> Tiles:
    units, last, count = data.units, _last(model, data), len(model.ages())
    shift = units.get("chance", 0.0) - units["y"] * ERRORS[model.lengths.error].logged
    codes = [jnp.zeros(len(shift), jnp.uint32)]
    if reads := model.reads:
        run = model.read_values * (1 + model.censored) * (3 if reads.copied else 1)
        rows = [(units["reads"][j], 1 + g * run) for g, js in enumerate(reads.groups) for j in js]
        codes = [jnp.where(row < 0, 0, row + before).astype(jnp.uint32) for row, before in rows]
    likely, span = _number(model, data.age, last), None
    if "pinned" in units:
        known, older = _number(model, units["known"], last), units.get("or_older", False)
        span = jnp.where(units["pinned"], known, 0), jnp.where(units["pinned"] > older, known, last)
        likely = jnp.clip(likely, *span)
    measured = {name: a for name, a in units.items() if name not in _CODED}
    fish = Tiles({**measured, "shift": shift}, codes, likely, span, data.counted)
    # Unaged fish need every class, so they have tiles of their own.
    return tiled(fish, jnp.where(data.weight > 0, data.age - _first(model), count), count)
