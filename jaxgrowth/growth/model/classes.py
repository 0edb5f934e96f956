"""Whole-year reads of whole-year true ages.

L = sum over a of pi(a) p(length | a) prod_j P(read_j | a)
"""

import math
from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.numerics.fusion import once
from jaxgrowth.engine.numerics.special import IMPOSSIBLE, log, log_tiny, logsumexp
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.extent import last_class
from jaxgrowth.growth.model.latent import LatentAge
from jaxgrowth.growth.model.sample import Reads, Sample, add

_YOUNGEST_SPREAD = 0.5


class AgeClasses(LatentAge):
    """The classes are 0 to `last_class`. Any past that are padding."""

    read_values: int = eqx.field(static=True)
    """More than the oldest read."""

    given: tuple[int, ...] | None = eqx.field(static=True, default=None)
    """The classes, where a matrix sets them."""

    classes: int | None = eqx.field(static=True, default=None)
    """How many there are, padding included, where outliers or a plus group part them from reads."""

    censored: bool = eqx.field(static=True, default=False)
    """Whether the data have a plus group."""

    @staticmethod
    def reads_for(oldest: float) -> int:
        """The `read_values` for an oldest read, rounded up so that similar data share a program."""
        return bucket(math.ceil(oldest) + 1, 16, steps=2)

    def parameters(self) -> Mapping[str, Parameter]:
        parameters = dict(super().parameters())
        if "shape" in parameters and (self.selection or self.true_age == "free"):
            # The data may then say little of it, and the classes still have shares at 0.
            parameters["shape"] = Parameter(lower=0.0, may_rest=True)
        return parameters

    @property
    def _scores_are_cheap(self) -> bool:
        return super()._scores_are_cheap and not self.selection

    def ages(self) -> Array:
        """The true age of each class."""
        classes = self.classes or math.ceil(1.5 * (self.read_values - 1)) + 3
        return jnp.array(self.given or range(classes), float)

    def prepare(self, data: GrowthData) -> Sample:
        sample, reads = self.survey(data)
        units = dict(sample.units)
        every = [*reads.values, *([units["known"] * units["pinned"]] if "known" in units else [])]
        oldest = jnp.stack([v.max() for v in every]).max()
        whole = add([(v != jnp.round(v)) + 1.0 * (v < 0) for v in every]).sum() == 0
        if self.reads:
            units["reads"] = self._table_rows(reads, data.plus_group)
        if data.fraction is not None:
            units["fraction"] = jnp.where(sample.counted > 0, data.fraction, 0.0)
        invalid = sample.invalid | ~whole | (oldest >= self.read_values)
        last = self.ages()[-1] if self.given else jnp.ceil(1.5 * oldest) + 2
        outliers = bool(self.reads and self.reads.outliers)
        if self.classes:
            last = last_class(self.admitted(data), outliers, jnp)
            # A plus group's classes are generous, and a resample may ask for a few more.
            invalid |= last >= self.classes * (1.5 if self.censored else 1)
        last_read = jnp.stack([v.max() for v in reads.values]).max() if outliers else None
        return sample._replace(units=units, invalid=invalid, oldest=last, last_read=last_read)

    def _table_rows(self, reads: Reads, plus_group: Array | None) -> list[Array]:
        """For each column, each fish's row in `read_tables`; -1 if the read is missing."""
        assert self.reads is not None
        rows, first = [], jnp.full_like(reads.values[0], -1)
        for value, present in zip(*reads, strict=True):
            row = value
            if self.censored and plus_group is not None:
                row += self.read_values * (value >= plus_group)
            if self.reads.copied:
                block = jnp.where(first < 0, 0, 1 + (value == first))
                row += block * self.read_values * (1 + self.censored)
                first = jnp.where((first < 0) & present, value, first)
            rows.append(jnp.where(present, row, -1).astype(jnp.int32))
        return rows

    def starts_wanted(self, data: Sample) -> Array:
        """With few classes, a fit can settle with some of them a year out."""
        return jnp.maximum(super().starts_wanted(data), jnp.where(data.anchors.oldest < 12, 3, 1))

    def age_start(self, data: Sample) -> Params:
        return self.gamma_start(data, 0.5)

    def spread_age(self, age: Array) -> Array:
        return jnp.maximum(age, _YOUNGEST_SPREAD) if self.lengths.variance == "power" else age

    def log_composition(self, p: Params, data: Sample) -> Array:
        """log pi(a): proportional to the gamma density at a + 0.5."""
        shares = self.log_shares(p, np.asarray(self.given or range(len(self.ages())), float), data)
        return shares - logsumexp(shares)

    def log_shares(self, p: Params, ages: np.ndarray, data: Sample) -> Array:
        """The gamma's `log_composition` up to a constant."""
        density = (p.get("shape", 1.0) - 1) * np.log(ages + 0.5) - (ages + 0.5) * (1 / p["scale"])
        return jnp.where(ages <= jnp.asarray(data.oldest), density, IMPOSSIBLE)

    def read_tables(self, p: Params, data: Sample, *, strays: bool = True) -> list[Array]:
        """log P(read | true age) for each group of columns, with a row for each read."""
        each = self.read_probabilities(p, data, self.ages(), strays=strays)
        least = 1e-300 if each[0].dtype.itemsize == 8 else 1e-30
        return [log_tiny(table.T + least) for table in each]

    def read_probabilities(
        self, p: Params, data: Sample, ages: Array, *, strays: bool = True
    ) -> list[Array]:
        """P(read | true age) for each group of columns, shaped (ages, reads).

        With a plus group, the reads run again for "this read or more". With copies, all those run
        three times: for a first read, a later one that differs from it, and one that agrees.
        Without `strays`, it is the probability of the read and of its being no outlier.
        """
        assert self.reads is not None
        each = []
        for group in self.reads.terms(p):
            table, total = self.reads.probabilities(group, ages, self.read_values), 1.0
            if data.last_read is not None:
                possible = jnp.arange(self.read_values)[None, :] <= data.last_read
                share = p["outlier_reads"]
                table = (1 - share) * table + strays * share * possible / (data.last_read + 1)
                total = 1.0 if strays else 1 - share
            if self.censored:
                # Summed from the top: a small tail, taken from 1, would be rounding error alone.
                beyond = total - table.sum(1, keepdims=True)
                beyond = jnp.where(beyond > 100 * jnp.finfo(table.dtype).eps, beyond, 0.0)
                table = jnp.hstack([table, table[:, ::-1].cumsum(1)[:, ::-1] + beyond])
            if self.reads.copied:
                own = (1 - p["read_copied"]) * table
                table = jnp.hstack([table, own, own + p["read_copied"]])
            each.append(table)
        return each

    def terms(self, p: Params, data: Sample) -> Params:
        return {
            "lengths": self.lengths.terms(p, data.anchors),
            "composition": self.log_composition(p, data),
            "reads": self.read_tables(p, data) if self.reads else [],
        }

    def log_catch(self, terms: Params, unit: Params) -> Array:
        """The log of the share of all fish that are in each class and would be caught."""
        if not self.selection:
            return terms["composition"]
        age = self.ages() + unit.get("fraction", 0.0)
        caught = self.selection.caught(self.lengths, terms["lengths"], age, self.spread_age(age))
        return terms["composition"] + log(caught)

    def log_joint(self, terms: Params, unit: Params) -> Array:
        """The log density of a fish's data and of each class."""
        age = self.ages() + unit.get("fraction", 0.0)
        # With a copy for each class, a term's gradient is summed over fish in vectors.
        lengths = dict(terms["lengths"])
        lengths["precision"] = once(lengths["precision"] * jnp.ones_like(age))
        lengths["constant"] += terms["composition"]
        if "stray" in lengths:  # a length is mistaken after capture, so the gear never saw it
            lengths["stray"] += self.log_catch(terms, unit) - unit.get("chance", 0.0)
        joint = self.lengths.logpdf(lengths, unit["y"], age, self.spread_age(age))
        if self.selection:
            joint += unit["chance"] - logsumexp(self.log_catch(terms, unit))
        for table, group in zip(
            terms["reads"], self.reads.groups if self.reads else [], strict=True
        ):
            joint += _sum_of_rows(table, [unit["reads"][j] for j in group])
        if "pinned" in unit:
            wrong = self.ages() != unit["known"]
            if "or_older" in unit:
                wrong = jnp.where(unit["or_older"], self.ages() < unit["known"], wrong)
            joint = jnp.where(unit["pinned"] & wrong, IMPOSSIBLE, joint)
        return joint

    def loglik(self, terms: Params, unit: Params) -> Array:
        return logsumexp(self.log_joint(terms, unit))

    def draw_composition(self, p: Params, data: Sample, key: Array) -> Array:
        """log pi(a) for a new data set, up to a constant."""
        return self.log_composition(p, data)

    def draw(
        self, p: Params, like: GrowthData, key: Array, sample: Sample | None = None
    ) -> GrowthData:
        keys, sample = jax.random.split(key, 3), sample or self.prepare(like)
        # A class at which the curve is not yet positive can hold no fish.
        terms = self.lengths.terms(p, sample.anchors)
        youngest = self.lengths.youngest_possible(terms)
        share = jnp.exp(self.draw_composition(p, sample, jax.random.fold_in(key, 3)))
        if youngest is not None and like.fraction is None:
            share = jnp.where((self.ages() <= youngest) & (youngest > 0), 0.0, share)

        def ages(key: Array) -> Array:
            return jax.random.choice(key, self.ages(), like.length.shape, p=share / share.sum())

        return self.observe(p, like, keys, ages, whole=True, sample=sample)


def _sum_of_rows(table: Array, rows: list[Array]) -> Array:
    """A missing read, whose row is -1, adds nothing."""
    if devices.abreast():
        # A lookup's gradient is a scatter, which a GPU sums slowly and in no fixed order.
        numbers = jnp.arange(len(table), dtype=jnp.int32)
        return add([(row == numbers).astype(table.dtype) for row in rows]) @ table
    table = jnp.pad(table, ((1, 0), (0, 0)))
    return add([table.at[row + 1].get(mode="clip") for row in rows])
