"""How reads scatter around the true age."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.ageing.matrix.binned import bin_probabilities
from jaxgrowth.ageing.matrix.matrix import MEDIAN_AT_ZERO, AgeingMatrix, read_edges
from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Parameter, Params
from jaxgrowth.engine.numerics.special import log, reciprocal
from jaxgrowth.growth.model.lengths import HALF_LOG_2PI, SHARE, SHARE_START
from jaxgrowth.growth.model.sample import Reads, Sample, add

_LEAST_CV = 1e-4


class ReadModel(eqx.Module):
    """A read in column j is normal, or lognormal, around bias_j T with CV cv_j + slope T.

    Column 1 has `read_cv` and no bias. Columns share all parameters unless a switch says not.
    Whole reads may also be outliers, uniform from 0 to the oldest read, or copies of the first.
    """

    columns: int = eqx.field(static=True)
    lognormal: bool = eqx.field(static=True)
    cv_by_age: bool = eqx.field(static=True)
    cv_by_column: bool = eqx.field(static=True)
    biased: bool = eqx.field(static=True)
    outliers: bool = eqx.field(static=True)
    copied: bool = eqx.field(static=True)
    pooled: bool = eqx.field(static=True)
    """Whether `read_cv` is fixed at the pooled CV of the reads."""
    cv: Any
    """A value to fix `read_cv` at, or None."""

    @property
    def groups(self) -> list[range]:
        """The runs of columns that share a distribution."""
        if self.cv_by_column or self.biased:
            return [range(j, j + 1) for j in range(self.columns)]
        return [range(self.columns)]

    def parameters(self) -> dict[str, Parameter]:
        later = range(2, self.columns + 1)
        return {
            "read_cv": POSITIVE,
            **{f"read_cv_{j}": POSITIVE for j in later if self.cv_by_column},
            **({"read_cv_slope": REAL} if self.cv_by_age else {}),
            **{f"read_bias_{j}": POSITIVE for j in later if self.biased},
            **self._shares(),
        }

    def _shares(self) -> dict[str, Parameter]:
        used = {"outlier_reads": self.outliers, "read_copied": self.copied}
        return {name: SHARE for name in used if used[name]}

    def fixed(self, sample: Sample) -> Params:
        if self.pooled:
            return {"read_cv": sample.read_cv}
        return {} if self.cv is None else {"read_cv": self.cv}

    def start(self, sample: Sample) -> Params:
        pooled = jnp.asarray(sample.read_cv)
        cv = jnp.where(jnp.isnan(pooled), 0.1, jnp.clip(pooled, 0.02, 0.6))
        neutral = {"read_cv_slope": 0.0, **{f"read_bias_{j + 1}": 1.0 for j in range(self.columns)}}
        neutral |= {"outlier_reads": SHARE_START, "read_copied": 0.25}
        return {name: neutral.get(name, cv) for name in self.parameters()}

    def terms(self, p: Params) -> list[Params]:
        """The parameters of each group of columns."""
        each = []
        for group in self.groups:
            cv = p[f"read_cv_{group[0] + 1}" if self.cv_by_column and group[0] else "read_cv"]
            if self.cv_by_age:
                terms = {"cv": cv, "slope": p["read_cv_slope"]}
            else:
                terms = {"precision": 1 / cv, "log_cv": jnp.log(cv)}
            if (bias := p.get(f"read_bias_{group[0] + 1}")) is not None:
                terms |= {"bias": bias, "log_bias": jnp.log(bias)}
            each.append(terms)
        return each

    def statistics(self, reads: Reads) -> list[Params]:
        """For each group, all that `logpdf` needs of a fish's reads, however many it has."""
        values = reads.values
        if self.lognormal:
            values = [log(jnp.where(p, v, 1.0)) for v, p in zip(*reads, strict=True)]
        parts = [Reads([values[j] for j in g], [reads.present[j] for j in g]) for g in self.groups]
        return [{"count": r.number, "mean": r.mean, "squares": r.squares} for r in parts]

    def logpdf(self, terms: list[Params], reads: list[Params], log_age: Array, age: Array) -> Array:
        """The log density of one fish's unrounded reads."""
        each = []
        for group, r in zip(terms, reads, strict=True):
            precision, log_cv = self._precision(group, age)
            log_centre = log_age + group["log_bias"] if "bias" in group else log_age
            if self.lognormal:
                misfit = r["squares"] + r["count"] * (r["mean"] - log_centre) ** 2
                log_scale = log_cv + r["mean"]
            else:
                inverse = reciprocal(age * group["bias"] if "bias" in group else age)
                misfit = r["squares"] * inverse**2 + r["count"] * (r["mean"] * inverse - 1) ** 2
                log_scale = log_cv + log_centre
            each.append(-r["count"] * (log_scale + HALF_LOG_2PI) - 0.5 * precision**2 * misfit)
        return add(each)

    def probabilities(self, group: Params, ages: Array, reads: int) -> Array:
        """P(whole read 0 .. reads - 1 | true age), with a row for each age.

        A read stands for half a year each way, and a read of 0 takes the whole lower tail.
        """
        age, edges = ages[:, None], jnp.arange(reads)[None, :] + 0.5
        bias, precision = group.get("bias", 1.0), self._precision(group, age)[0]
        z = read_edges(edges, age, precision, bias, self.lognormal)
        return bin_probabilities(jnp.pad(z, ((0, 0), (1, 0)), constant_values=-40.0))

    def draw(self, terms: list[Params], key: Array, age: Array, *, whole: bool) -> Array:
        """Random reads of shape (fish, columns), as `probabilities` or `logpdf` describes them."""
        columns = []
        for group, run in zip(terms, self.groups, strict=True):
            bias, cv = group.get("bias", 1.0), 1 / self._precision(group, age)[0]
            for j in run:
                noise = cv * jax.random.normal(jax.random.fold_in(key, j), age.shape)
                if self.lognormal:
                    read = jnp.maximum(age, MEDIAN_AT_ZERO * whole) * jnp.exp(noise)
                else:
                    read = age + jnp.maximum(age, 1.0 * whole) * noise
                columns.append(jnp.maximum(jnp.round(bias * read), 0) if whole else bias * read)
        return jnp.stack(columns, axis=-1)

    def spoil(self, p: Params, key: Array, reads: Array, last_read: Array | None) -> Array:
        """Whole reads, NaN where missing, with the model's outliers and then its copies put in."""
        present = ~jnp.isnan(reads)
        luck = jax.random.uniform(jax.random.fold_in(key, self.columns), (3, *reads.shape))
        if last_read is not None:
            stray = jnp.floor(luck[1] * (last_read + 1))
            reads = jnp.where(luck[0] < p["outlier_reads"], stray, reads)
        if self.copied:
            first = jnp.take_along_axis(reads, present.argmax(1, keepdims=True), 1)
            reads = jnp.where(luck[2] < p["read_copied"], first, reads)
        return jnp.where(present, reads, jnp.nan)

    def _precision(self, group: Params, age: Array) -> tuple[Array, Array]:
        """1 / CV and log CV."""
        if not self.cv_by_age:
            return group["precision"], group["log_cv"]
        cv = jnp.maximum(group["cv"] + group["slope"] * age, _LEAST_CV)
        return reciprocal(cv), log(cv)


class MatrixReads(ReadModel):
    """Whole-year reads that follow a given ageing-error matrix, with no CV to estimate."""

    matrix: AgeingMatrix

    def parameters(self) -> dict[str, Parameter]:
        return self._shares()

    def terms(self, p: Params) -> list[Params]:
        return [{}]

    def probabilities(self, group: Params, ages: Array, reads: int) -> Array:
        table = jnp.pad(self.matrix.probabilities, ((0, 0), (self.matrix.read_ages[0], 0)))
        return table.take(ages.astype(int) - self.matrix.true_ages[0], axis=0, mode="clip")

    def draw(self, terms: list[Params], key: Array, age: Array, *, whole: bool) -> Array:
        rows = jnp.log(self.matrix.probabilities)[age.astype(int) - self.matrix.true_ages[0]]
        drawn = jax.random.categorical(key, rows[:, None, :], shape=(len(age), self.columns))
        return 1.0 * drawn + self.matrix.read_ages[0]
