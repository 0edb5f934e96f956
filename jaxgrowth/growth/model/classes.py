"""Whole-year reads of whole-year true ages, as a model built from parts.

L = sum over a of pi(a) prod_j P(read_j | a) p(length, measurements | a) / P(caught and recorded)

`by_class` and `measure` define it. `log_joint` applies them to every class of one fish, and
`windows` to tiles of fish and the classes that each can be in.
"""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.integration.mixture import Classes
from jaxgrowth.engine.numerics.fusion import once
from jaxgrowth.engine.numerics.special import IMPOSSIBLE, log, log_tiny, logsumexp
from jaxgrowth.engine.runtime import devices
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, changed
from jaxgrowth.growth.model import latent
from jaxgrowth.growth.model.extent import last_class
from jaxgrowth.growth.model.lengths import ERRORS, LengthModel, log_add
from jaxgrowth.growth.model.parts import Measurement, Shares
from jaxgrowth.growth.model.reads import ReadModel
from jaxgrowth.growth.model.sample import Reads, Sample, add
from jaxgrowth.growth.model.selection import Selection


class AgeClasses(eqx.Module):
    """The classes are 0 to `last_class`. Any past that are padding."""

    lengths: LengthModel
    shares: Shares
    reads: ReadModel | None
    unaged: bool = eqx.field(static=True)
    selection: Selection | None
    read_values: int = eqx.field(static=True)
    """More than the oldest read."""
    given: tuple[int, ...] | None = eqx.field(static=True, default=None)
    """The classes, where a matrix sets them."""
    classes: int | None = eqx.field(static=True, default=None)
    """How many there are, padding included, where outliers or a plus group part them from reads."""
    censored: bool = eqx.field(static=True, default=False)
    """Whether the data have a plus group."""
    truncated_at: int | None = eqx.field(static=True, default=None)
    """Fish whose first read was older were not recorded."""
    measurements: tuple[Measurement, ...] = ()
    """One whose column the data lack is left out of their likelihood."""

    @property
    def ages(self) -> np.ndarray:
        """The true age of each class."""
        classes = self.classes or math.ceil(1.5 * (self.read_values - 1)) + 3
        return np.array(self.given or range(classes), float)

    @property
    def cells(self) -> int:
        """How many ages the likelihood of one fish visits."""
        return len(self.ages)

    def parameters(self) -> Mapping[str, Parameter]:
        """A gamma's come before the reads', and those of other shares last."""
        found = latent.parameters(self)
        for measurement in self.measurements:
            found |= measurement.parameters()
        for name in self.shares.parameters() if "scale" not in found else ():
            found[name] = found.pop(name)
        return found

    def start(self, data: Sample) -> Params:
        """Of all but the lengths' parameters."""
        start = self.shares.start(data, self.ages)
        start |= self.reads.start(data) if self.reads else {}
        for each in self.measurements:
            present, value = data.units[each.column]
            start |= each.start(data, jnp.where(present, value, jnp.nan))
        return start

    def priors(self, data: Sample) -> dict[str, Any]:
        """Those that the parts bring."""
        priors = dict(self.shares.priors(data, self.ages))
        for measurement in self.measurements:
            priors |= measurement.priors(data)
        return priors

    def prepare(self, data: GrowthData) -> Sample:
        sample, reads = latent.survey(self, data)
        units = dict(sample.units)
        every = [*reads.values, *([units["known"] * units["pinned"]] if "known" in units else [])]
        oldest = jnp.stack([v.max() for v in every]).max()
        whole = add([(v != jnp.round(v)) + 1.0 * (v < 0) for v in every]).sum() == 0
        if self.reads:
            units["reads"] = self._table_rows(reads, data.plus_group)
        if data.fraction is not None:
            units["fraction"] = jnp.where(sample.counted > 0, data.fraction, 0.0)
        # The part of a fish's log density that no class or parameter changes.
        logged = ERRORS[self.lengths.error].logged
        units["shift"] = units.pop("chance", 0.0) - units["y"] * logged
        for column in (each.column for each in self.measurements):
            if column in (values := data.covariates or {}):
                present = ~jnp.isnan(values[column])
                usual = jnp.nan_to_num(jnp.nanmax(values[column]))
                units[column] = present, jnp.where(present, values[column], usual)
        invalid = sample.invalid | ~whole | (oldest >= self.read_values)
        last = jnp.asarray(self.ages[-1]) if self.given else jnp.ceil(1.5 * oldest) + 2
        outliers = bool(self.reads and self.reads.outliers)
        if self.classes:
            last = last_class(latent.admitted(self, data), outliers, jnp)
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

    def read_tables(self, p: Params, data: Sample, *, strays: bool = True) -> list[Array]:
        """log P(read | true age) for each group of columns, with a row for each read."""
        each = self.read_probabilities(p, data, jnp.asarray(self.ages), strays=strays)
        return [log_tiny(a.T + (1e-300 if a.dtype.itemsize == 8 else 1e-30)) for a in each]

    def read_probabilities(
        self, p: Params, data: Sample, ages: Array, *, strays: bool = True
    ) -> list[Array]:
        """P(read | true age) for each group of columns, shaped (ages, reads).

        With a plus group, the reads run again for "this read or more". With copies, all those run
        three times: for a first read, a later one that differs from it, and one that agrees.
        Without `strays`, it is the probability of the read and of its being no outlier.
        """
        if self.reads is None:
            return []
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

    def measured_terms(self, p: Params, data: Sample) -> Params:
        """Those of the lengths, and of each measurement that the data have."""
        terms = {"lengths": self.lengths.terms(p, data.anchors)}
        for each in self.measurements:
            if each.column in data.units:
                terms[each.column] = {name: p[name] for name in each.parameters()}
        return terms

    def class_terms(self, p: Params, data: Sample, ages: np.ndarray) -> Params:
        """What `by_class` needs for the classes of these ages. The shares are not normalised."""
        terms = self.measured_terms(p, data) | {"oldest": data.oldest}
        terms["shares"] = self.log_shares(p, ages, terms["oldest"])
        if self.truncated_at is not None:
            terms["recorded"] = self._log_recorded(p, jnp.asarray(ages))
        return terms

    def log_shares(self, p: Params, ages: Any, oldest: Any) -> Array:
        """Not normalised, and element by element."""
        return jnp.where(ages <= oldest, self.shares.log_shares(p, ages, oldest), IMPOSSIBLE)

    def _log_recorded(self, p: Params, ages: Array) -> Array:
        """log P(the first read is at most `truncated_at` | true age)."""
        assert self.truncated_at is not None
        if not self.reads:
            return jnp.where(ages <= self.truncated_at, 0.0, IMPOSSIBLE)
        reads = self.truncated_at + 1
        table = self.reads.probabilities(self.reads.terms(p)[0], ages, reads)
        return log(table[:, :reads].sum(1) + 1e-300)

    def terms(self, p: Params, data: Sample) -> Params:
        """For one fish's sum over all classes, with the sample's year classes."""
        terms = self.class_terms(p, data, self.ages)
        terms["year_classes"] = 0.0 if data.year_classes is None else data.year_classes
        shares = terms["shares"] + terms["year_classes"]
        return terms | {"shares": shares - logsumexp(shares), "reads": self.read_tables(p, data)}

    def own(self, terms: Params, curve: Params, p: Params) -> Params:
        """The terms of a fish with its own `curve`, and any parameters `p` of its own shares."""
        terms = terms | {"lengths": terms["lengths"] | {"curve": curve}}
        if not p:
            return terms
        shares = self.log_shares(p, self.ages, terms["oldest"]) + terms["year_classes"]
        return terms | {"shares": shares - logsumexp(shares)}

    def by_class(self, terms: Params, age: Array) -> Classes:
        """Whatever of the likelihood does not depend on a fish's values, at these exact ages.

        An outlier's density, over that of a length at the mean, is exp(`odds`). A length is
        mistaken after capture, so the gear saw a fish of that age like any other.
        """
        lengths, share = terms["lengths"], terms["shares"]
        profile, constant, possible = self.lengths.by_class(lengths, age)
        caught = log(self.selection.caught(self.lengths, lengths, age)) if self.selection else 0.0
        level = share + constant
        if "stray" in lengths:
            profile["odds"] = lengths["stray"] + caught - constant
        else:
            level = jnp.where(possible, level, IMPOSSIBLE)
        for each in self.measurements:
            if each.column in terms:
                profile[each.column] = each.profile(terms[each.column], age)
        return Classes(share + caught + terms.get("recorded", 0.0), level, profile, None)

    def measure(self, profile: Params, unit: Params) -> Array:
        """The rest of the log density of a fish's length and measurements, element by element."""

        def of_others(score: Array | None) -> Any:
            total: Any = 0.0
            for each in self.measurements:
                if each.column in profile:
                    present, value = unit[each.column]
                    total += jnp.where(present, each.logpdf(profile[each.column], value, score), 0)
            return total

        density, score = self.lengths.standard(profile, unit["y"])
        density += of_others(score)
        if "odds" not in profile:
            return density
        return log_add(density, profile["odds"] - unit["shift"] + of_others(None))

    def masses(self, terms: Params, unit: Params) -> tuple[Array, Array]:
        """By class: the log density of a fish's data and of the class; and the log of the share of
        all fish that are in the class and would be caught."""
        age, lengths = self._exact_ages(unit), dict(terms["lengths"])
        # With a copy for each class, a term's gradient is summed over fish in vectors. Where fish
        # have their own means, a copy for each fish is quicker still.
        one = (
            1 + 0 * unit["y"] if "fraction" in unit or "predictor" in terms else jnp.ones_like(age)
        )
        for name in ("precision", "constant", "stray"):
            if name in lengths:
                lengths[name] = once(lengths[name] * one)
        catch, level, profile, _ = self.by_class(terms | {"lengths": lengths}, age)
        joint = level + self.measure(profile, unit) + unit["shift"] + self._of_reads(terms, unit)
        if self.selection or "recorded" in terms:
            joint -= logsumexp(catch)
        if "pinned" in unit:
            wrong = self.ages != unit["known"]
            if "or_older" in unit:
                wrong = jnp.where(unit["or_older"], self.ages < unit["known"], wrong)
            joint = jnp.where(unit["pinned"] & wrong, IMPOSSIBLE, joint)
        return joint, catch

    def loglik(self, terms: Params, unit: Params) -> Array:
        return logsumexp(self.masses(terms, unit)[0])

    def over_ages(self, terms: Params, unit: Params, nodes: None) -> tuple[Array, Array]:
        """The ages that a fish may have, and the log density of its data and of each."""
        return self._exact_ages(unit), self.masses(terms, unit)[0]

    def of_reads(self, terms: Params, unit: Params, age: Array) -> Array:
        """log P(reads | age), at some of those ages."""
        place = jnp.round(age - self._exact_ages(unit)[0]).astype(int)
        return self._of_reads(terms, unit)[place]

    def _exact_ages(self, unit: Params) -> Array:
        return jnp.asarray(self.ages) + unit.get("fraction", 0.0)

    def _of_reads(self, terms: Params, unit: Params) -> Array:
        groups = zip(terms["reads"], self.reads.groups if self.reads else [], strict=True)
        each = [_sum_of_rows(table, [unit["reads"][j] for j in group]) for table, group in groups]
        return add(each) if each else jnp.zeros(self.cells)

    def draw(self, p: Params, like: GrowthData, key: Array, sample: Sample, own: Any) -> GrowthData:
        """New fish. `own` is None, or each fish's curve and shares' parameters as `own` takes."""
        if self.truncated_at is not None and self.reads:
            raise InputError("A truncated sample can be simulated only with exact ages.")
        if self.shares.free:
            effects = jax.random.normal(jax.random.fold_in(key, 3), self.ages.shape)
            sample = sample._replace(year_classes=self.shares.year_class_sd(p) * effects)
        terms, ages = self.terms(p, sample), jnp.asarray(self.ages)
        part = jnp.zeros_like(like.length) if like.fraction is None else like.fraction

        # A class at which the curve is not yet positive can hold no fish.
        def common(key: Array) -> Array:
            share = jnp.exp(terms["shares"] + terms.get("recorded", 0.0))
            youngest = self.lengths.youngest_possible(terms["lengths"])
            if youngest is not None and like.fraction is None:
                share = jnp.where((ages <= youngest) & (youngest > 0), 0.0, share)
            return jax.random.choice(key, ages, part.shape, p=share / share.sum())

        def of_one(own: Any, part: Array, uniform: Array) -> Array:
            mine = self.own(terms, *own)
            share = jnp.exp(mine["shares"] + terms.get("recorded", 0.0))
            if self.lengths.relative:
                share *= self.lengths.mean(mine["lengths"], ages + part) > 0
            return ages[(jnp.cumsum(share)[:-1] < uniform * share.sum()).sum()]

        def of_each(key: Array) -> Array:
            return jax.vmap(of_one)(own, jnp.nan_to_num(part), jax.random.uniform(key, part.shape))

        lengths = terms["lengths"] | ({"curve": own[0]} if own else {})
        true_ages = of_each if own else common
        fish, age, length = latent.observe(
            self, p, lengths, like, sample, key, true_ages, whole=True
        )
        values = {}
        for i, each in enumerate(self.measurements):
            if each.column in terms:
                score = self.lengths.residual(lengths, self.lengths.response(length), age)
                drawn = each.draw(each.profile(p, age), score, jax.random.fold_in(key, 4 + 10 * i))
                values[each.column] = jnp.where(sample.units[each.column][0], drawn, jnp.nan)
        return changed(fish, covariates=values)


def _sum_of_rows(table: Array, rows: list[Array]) -> Array:
    """A missing read, whose row is -1, adds nothing."""
    if devices.abreast():
        # A lookup's gradient is a scatter, which a GPU sums slowly and in no fixed order.
        numbers = jnp.arange(len(table), dtype=jnp.int32)
        return add([(row == numbers).astype(table.dtype) for row in rows]) @ table
    table = jnp.pad(table, ((1, 0), (0, 0)))
    return add([table.at[row + 1].get(mode="clip") for row in rows])
