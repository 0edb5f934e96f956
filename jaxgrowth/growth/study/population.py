"""Fish sampled from an age-structured population, and their reads (Cope & Punt 2007)."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Annotated, Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pydantic
from jax import Array
from pydantic import Field

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.numerics.skew_t import skew_t_mean
from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import MOST_READS, GrowthData
from jaxgrowth.growth.model.subsampling import evenly_by_bin, until_caught

_READ_FACTORS, _LENGTH_FACTORS = (2.0, 4.0), (1.5, 2.5)

_Positive = Annotated[float, Field(gt=0)]
_NotNegative = Annotated[float, Field(ge=0)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Knot = Annotated[list[_NotNegative], Field(min_length=2, max_length=2)]
_ERROR_PARAMETERS = {
    "normal": ("sigma",),
    "normal-cv": ("cv",),
    "lognormal": ("sigma",),
    "log-skew-t": ("sigma", "slant", "nu"),
}
_DYNAMICS = ("m", "max_age", "sigma_r", "a50", "width")

# Fitting this many empty rows a few thousand times costs about as much as compiling once more.
_MOST_PADDING = 512
_LEAST_LEGAL = 0.02
# Random streams, past those of the reads.
_FOR_LIMIT, _FOR_BINS, _FOR_SEASON, _FOR_SLIPS = range(1000, 1004)


class Slips(eqx.Module):
    """Each field is a share. An outlier is too large or too small by a factor, and so is not the
    uniform one that the model's `outliers` assumes."""

    reads: Any
    """Of reads that are out by a factor of 2 to 4."""
    lengths: Any
    """Of lengths that are out by a factor of 1.5 to 2.5."""
    copied: Any
    """Of later reads that repeat the first."""

    def made(self, key: Array, length: Array, reads: Array) -> tuple[Array, Array]:
        """The lengths and reads as recorded. Padding changes no fish's luck."""
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(1 + reads.shape[1]))
        luck = jax.vmap(lambda k: jax.random.uniform(k, (len(length), 3)), out_axes=2)(keys)
        reads = _spoilt(reads, luck[..., 1:], self.reads, _READ_FACTORS)
        reads = jnp.where(luck[:, 2, 1:] < self.copied, reads[:, :1], reads)
        return _spoilt(length, luck[..., 0], self.lengths, _LENGTH_FACTORS), reads


def _spoilt(values: Array, luck: Array, share: Any, factors: tuple[float, float]) -> Array:
    factor = factors[0] + luck[:, 1] * (factors[1] - factors[0])
    factor = jnp.where(luck[:, 0] < share / 2, factor, 1 / factor)
    return jnp.where(luck[:, 0] < share, values * factor, values)


class Population(pydantic.BaseModel):
    """`n` fish of whole ages from 1 up, on a von Bertalanffy curve, each read `reads` times.

    Each replicate draws ages in proportion to exp(-m a), times lognormal recruitment with log SD
    `sigma_r`, times the selectivity 1 / (1 + 19^(-(a - a50) / width)). Or `composition` gives the
    share of each age from `first_age` up, and every replicate has the same ages unless they are
    `drawn` from it. `read_cv` is a number, or [age, CV] pairs joined by straight lines and level
    beyond them.

    Only fish of `min_length` or more are sampled. If `measured` is given, that many are, and `n`
    of them are aged: at random, or evenly across length bins of width `length_bin`.

    `outlier_reads`, `outlier_lengths` and `read_copied` are as `Slips` describes. With `all_year`,
    fish have grown for a random part of a year past their age, and no date is recorded.
    """

    model_config = pydantic.ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False
    )

    n: Annotated[int, Field(ge=1)]
    linf: _Positive
    k: _Positive
    t0: Annotated[float, Field(lt=1)] = 0.0
    error: Literal["normal", "normal-cv", "lognormal", "log-skew-t"] = "normal-cv"
    cv: _Positive | None = None
    cv_old: _Positive | None = None
    """The CV at linf. It is linear in mean length, and `cv` is that of the youngest age."""
    sigma: _Positive | None = None
    slant: float | None = None
    nu: Annotated[float, Field(gt=2)] | None = None
    centred: bool = True
    """Whether a log-skew-t error is shifted to have mean 0."""
    m: _NotNegative | None = None
    max_age: Annotated[int, Field(ge=1, le=1000)] | None = None
    sigma_r: _NotNegative | None = None
    a50: float | None = None
    width: _Positive | None = None
    composition: Annotated[list[_NotNegative], Field(min_length=1, max_length=1000)] | None = None
    first_age: Literal[0, 1] = 1
    drawn: bool = False
    reads: Annotated[int, Field(ge=1, le=MOST_READS)] = 1
    read_cv: _NotNegative | Annotated[list[_Knot], Field(min_length=2)] = 0.0
    read_error: Literal["normal", "lognormal"] = "normal"
    rounded: bool = False
    measured: Annotated[int, Field(ge=1)] | None = None
    length_bin: _Positive | None = None
    min_length: _Positive | None = None
    outlier_reads: _Share = 0.0
    outlier_lengths: _Share = 0.0
    read_copied: _Share = 0.0
    all_year: bool = False

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> "Population":
        wanted = _ERROR_PARAMETERS[self.error]
        for name in ("cv", "sigma", "slant", "nu"):
            if (getattr(self, name) is None) == (name in wanted):
                verb = "needs" if name in wanted else "has no use for"
                raise InputError(f"error {self.error!r} {verb} {name}.")
        if self.cv_old and self.error != "normal-cv":
            raise InputError(f"error {self.error!r} has no use for cv_old.")
        unused = [name for name in _DYNAMICS if name != "sigma_r" or not self.drawn]
        if self.composition is None:
            if self.m is None or self.max_age is None:
                raise InputError("give m and max_age, or a composition.")
            if self.drawn or not self.first_age:
                raise InputError("drawn and first_age describe a composition, and none is given.")
        elif given := [name for name in unused if getattr(self, name) is not None]:
            raise InputError(f"a composition fixes the ages, so {given[0]} would have no effect.")
        elif not any(self.composition):
            raise InputError("composition must have a share above 0.")
        if self.t0 >= self.first_age:
            raise InputError("fish of age 0 have no length unless t0 is below 0.")
        if (self.a50 is None) != (self.width is None):
            raise InputError("give both a50 and width, or neither for full selection.")
        if isinstance(self.read_cv, list) and (np.diff(np.array(self.read_cv)[:, 0]) <= 0).any():
            raise InputError("the ages in read_cv must rise.")
        self._check_design()
        return self

    def _check_design(self) -> None:
        if self.fish < self.n:
            raise InputError("measured counts the n aged fish too, so it cannot be fewer.")
        if self.length_bin and not self.measured:
            raise InputError("length_bin needs measured, the number of fish to choose n from.")
        if self.composition and ((self.measured and not self.drawn) or self.min_length):
            raise InputError("a composition takes no limit, and no measured unless it is drawn.")
        if self.min_length:
            age = np.arange(1.0, self.oldest + 1)
            share, mean = self._expected_share(age), self._mean_length(age)
            z = np.log(mean / self.min_length) / (self.cv or self.sigma)
            z = z * mean if self.error == "normal" else z
            if np.average([NormalDist().cdf(each) for each in z], weights=share) < _LEAST_LEGAL:
                raise InputError(f"under {_LEAST_LEGAL:.0%} of these fish reach min_length.")

    @property
    def fish(self) -> int:
        """How many are measured."""
        return self.measured or self.n

    @property
    def oldest(self) -> int:
        return self.max_age or len(self.composition or ())

    def bind(self, others: Sequence[Any]) -> "Sampler":
        """The traceable simulator, with data of shape (fish, reads)."""
        return self._sampler(self.fish, self.reads, self.oldest)

    def padded(self, others: Sequence[Any]) -> "Sampler":
        """The same fish, with missing ones and missing reads added to share `others`' shape."""
        kin = [other for other in others if isinstance(other, Population)]
        rows = math.inf
        for n in sorted({other.fish for other in kin if other.fish >= self.fish}, reverse=True):
            rows = n if n < rows - _MOST_PADDING else rows
        # One column stays one, since a model's defaults depend on that.
        columns = max(other.reads for other in kin) if self.reads > 1 else 1
        return self._sampler(bucket(int(rows)), columns, max(other.oldest for other in kin))

    def _sampler(self, rows: int, columns: int, oldest: int) -> "Sampler":
        age = self.first_age + np.arange(oldest, dtype=float)
        share = np.zeros(oldest)
        share[: self.oldest] = self.composition or self._expected_share(age[: self.oldest])
        by_age = isinstance(self.read_cv, list)
        truth = {
            name: float(getattr(self, name))
            for name in ("linf", "k", "t0", *_ERROR_PARAMETERS[self.error])
        }
        length, cv = self._mean_length(age), np.full(oldest, self.cv or np.nan)
        if self.cv_old:
            cv = np.interp(length, [length[0], self.linf], [cv[0], self.cv_old])
            truth["cv"] = np.nan
        shares = (self.outlier_reads, self.outlier_lengths, self.read_copied)
        return Sampler(
            truth={**truth, "read_cv": np.asarray(np.nan if by_age else self.read_cv, float)},
            first_age=float(self.first_age),
            share=share,
            length=length,
            cv=cv,
            all_year=np.asarray(self.all_year),
            slips=Slips(*map(float, shares)) if any(shares) else None,
            read_cv=np.interp(age, *np.array(self.read_cv if by_age else [[0, self.read_cv]]).T),
            sigma_r=float(self.sigma_r or 0),
            centred=np.asarray(self.centred),
            sizes=np.array([self.fish, self.reads, self.n]),
            length_bin=self.length_bin and float(self.length_bin),
            min_length=self.min_length and float(self.min_length),
            shape=(rows, columns),
            error=self.error,
            fixed_ages=self.composition is not None and not self.drawn,
            lognormal_reads=self.read_error == "lognormal",
            rounded=self.rounded,
        )

    def _mean_length(self, age: np.ndarray) -> np.ndarray:
        return self.linf * -np.expm1(-self.k * (age - self.t0))

    def _expected_share(self, age: np.ndarray) -> np.ndarray:
        log_share = -(self.m or 0) * age
        if self.a50 is not None and self.width is not None:
            log_share -= np.logaddexp(0, -math.log(19) * (age - self.a50) / self.width)
        return np.exp(log_share - log_share.max())


class Sampler(eqx.Module):
    """A population as arrays by age."""

    truth: Params
    first_age: Any
    share: Any
    length: Any
    cv: Any
    all_year: Any
    slips: Slips | None
    read_cv: Any
    sigma_r: Any
    centred: Any
    sizes: Any
    """The fish and the reads that are not padding, and the fish that are aged."""
    length_bin: Any
    min_length: Any
    shape: tuple[int, int] = eqx.field(static=True)
    error: str = eqx.field(static=True)
    fixed_ages: bool = eqx.field(static=True)
    lognormal_reads: bool = eqx.field(static=True)
    rounded: bool = eqx.field(static=True)

    def draw(self, key: Array) -> tuple[GrowthData, Params]:
        """One sample, and the truth behind it."""
        rows, columns = self.shape
        # Number i of stream j depends on the key, i and j alone, so padding changes no fish.
        uniform, normal = _streams(key, 4 + columns, max(rows, len(self.share)))
        fish = jnp.arange(rows)
        share = self.share * jnp.exp(self.sigma_r * normal[0, : len(self.share)])
        below = (share[None, :] * np.tri(len(share))).sum(1)
        caught = fish < self.sizes[0]
        season = self.all_year * jax.random.uniform(jax.random.fold_in(key, _FOR_SEASON), (rows,))

        def grow(uniform: Array, normal: Array) -> tuple[Array, Array]:
            level = (fish + 0.5) / self.sizes[0] if self.fixed_ages else uniform[1, :rows]
            index = jnp.minimum(jnp.searchsorted(below, level * below[-1]), len(share) - 1)
            mean, p = self.length[index], self.truth
            grown = -jnp.expm1(-p["k"] * season) * (p["linf"] - mean)
            if self.error == "normal":
                return index, mean + grown + p["sigma"] * normal[2, :rows]
            scatter = self._scatter(self.cv[index], normal[2, :rows], uniform[2:4, :rows])
            return index, (mean + grown) * scatter

        def attempt(key: Array) -> tuple[tuple[Array, Array], Array]:
            index, length = grow(*_streams(key, 4, rows))
            return (index, length), length >= self.min_length

        if self.min_length is None:
            index, length = grow(uniform, normal)
        else:
            (index, length), legal = until_caught(attempt, jax.random.fold_in(key, _FOR_LIMIT))
            caught &= legal
        if self.error == "normal":  # a constant SD can reach below 0 in the youngest
            caught &= length > 0
        length = jnp.where(caught, length, jnp.nan)
        aged = fish < self.sizes[2]
        if self.length_bin is not None:
            luck = jax.random.uniform(jax.random.fold_in(key, _FOR_BINS), (rows,))
            aged = evenly_by_bin(length, self.length_bin, self.sizes[2], luck)

        noise = self.read_cv[index][:, None] * normal[4:, :rows].T
        age = (index + self.first_age)[:, None]  # reads of age 0 scatter as those of age 1 do
        reads = age * jnp.exp(noise) if self.lognormal_reads else age + jnp.maximum(age, 1) * noise
        if self.slips:
            length, reads = self.slips.made(jax.random.fold_in(key, _FOR_SLIPS), length, reads)
        if self.rounded:
            reads = jnp.maximum(jnp.round(reads), 0)
        read = (caught & aged)[:, None] & (jnp.arange(columns) < self.sizes[1])[None, :]
        return GrowthData(length, jnp.where(read, reads, jnp.nan)), self.truth

    def view(self, data: GrowthData, reads: int) -> GrowthData:
        """The data with only the first `reads` reads of each fish."""
        if not isinstance(reads, int) or reads < 1:
            raise InputError(f"reads must be a whole number, at least 1, not {reads!r}.")
        return GrowthData(data.length, data.reads[:, :reads])

    def _scatter(self, cv: Array, normal: Array, uniform: Array) -> Array:
        """Each fish's length as a multiple of the curve."""
        p = self.truth
        if self.error == "normal-cv":
            return 1 + cv * normal
        if self.error == "lognormal":
            return jnp.exp(p["sigma"] * normal)
        # A skew-t variable in polar form: a uniform angle, and the radius of a bivariate t.
        radius = jnp.sqrt(p["nu"] * jnp.expm1(-2 * jnp.log(uniform[1]) / p["nu"]))
        z = radius * jnp.sin(jnp.pi * (uniform[0] - 0.5) + jnp.arctan(p["slant"]))
        return jnp.exp(p["sigma"] * (z - self.centred * skew_t_mean(p["slant"], p["nu"])))


def _streams(key: Array, count: int, size: int) -> tuple[Array, Array]:
    """Rows of uniform numbers, and the normal numbers at the same quantiles."""
    uniform = jax.vmap(lambda k: jax.random.uniform(k, (size,), minval=2.0**-53))(
        jax.random.split(key, count)
    )
    return uniform, math.sqrt(2) * jax.lax.erf_inv(2 * uniform - 1)
