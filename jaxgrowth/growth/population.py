"""Fish sampled from an age-structured population, and their reads (Cope & Punt 2007)."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pydantic
from jax import Array
from pydantic import Field

from jaxgrowth.engine.parameters import Params
from jaxgrowth.engine.runtime import bucket
from jaxgrowth.engine.skew_t import skew_t_mean
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data import MOST_READS, GrowthData

_Positive = Annotated[float, Field(gt=0)]
_NotNegative = Annotated[float, Field(ge=0)]
_Knot = Annotated[list[_NotNegative], Field(min_length=2, max_length=2)]
_ERROR_PARAMETERS = {
    "normal-cv": ("cv",),
    "lognormal": ("sigma",),
    "log-skew-t": ("sigma", "slant", "nu"),
}
_DYNAMICS = ("m", "max_age", "sigma_r", "a50", "width")

# Fitting this many empty rows a few thousand times costs about as much as compiling once more.
_MOST_PADDING = 512


class Population(pydantic.BaseModel):
    """`n` fish of whole ages from 1 up, on a von Bertalanffy curve, each read `reads` times.

    Each replicate draws ages in proportion to exp(-m a), times lognormal recruitment with log SD
    `sigma_r`, times the selectivity 1 / (1 + 19^(-(a - a50) / width)). Or `composition` gives the
    share of each age, and every replicate has the same ages. `read_cv` is a number, or
    [age, CV] pairs joined by straight lines and level beyond them.
    """

    model_config = pydantic.ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False
    )

    n: Annotated[int, Field(ge=1)]
    linf: _Positive
    k: _Positive
    t0: Annotated[float, Field(lt=1)] = 0.0
    error: Literal["normal-cv", "lognormal", "log-skew-t"] = "normal-cv"
    cv: _Positive | None = None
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
    reads: Annotated[int, Field(ge=1, le=MOST_READS)] = 1
    read_cv: _NotNegative | Annotated[list[_Knot], Field(min_length=2)] = 0.0
    read_error: Literal["normal", "lognormal"] = "normal"
    rounded: bool = False

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> "Population":
        wanted = _ERROR_PARAMETERS[self.error]
        for name in ("cv", "sigma", "slant", "nu"):
            if (getattr(self, name) is None) == (name in wanted):
                verb = "needs" if name in wanted else "has no use for"
                raise InputError(f"error {self.error!r} {verb} {name}.")
        if self.composition is None:
            if self.m is None or self.max_age is None:
                raise InputError("give m and max_age, or a composition.")
        elif given := [name for name in _DYNAMICS if getattr(self, name) is not None]:
            raise InputError(f"a composition fixes the ages, so {given[0]} would have no effect.")
        elif not any(self.composition):
            raise InputError("composition must have a share above 0.")
        if (self.a50 is None) != (self.width is None):
            raise InputError("give both a50 and width, or neither for full selection.")
        if isinstance(self.read_cv, list) and (np.diff(np.array(self.read_cv)[:, 0]) <= 0).any():
            raise InputError("the ages in read_cv must rise.")
        return self

    @property
    def oldest(self) -> int:
        return self.max_age or len(self.composition or ())

    def bind(self, others: Sequence[Any]) -> "Sampler":
        """The traceable simulator, with data of shape (n, reads)."""
        return self._sampler(self.n, self.reads, self.oldest)

    def padded(self, others: Sequence[Any]) -> "Sampler":
        """The same fish, with missing ones and missing reads added to share `others`' shape."""
        kin = [other for other in others if isinstance(other, Population)]
        rows = math.inf
        for n in sorted({other.n for other in kin if other.n >= self.n}, reverse=True):
            rows = n if n < rows - _MOST_PADDING else rows
        # One column stays one, since a model's defaults depend on that.
        columns = max(other.reads for other in kin) if self.reads > 1 else 1
        return self._sampler(bucket(int(rows)), columns, max(other.oldest for other in kin))

    def _sampler(self, rows: int, columns: int, oldest: int) -> "Sampler":
        age = np.arange(1.0, oldest + 1)
        share = np.zeros(oldest)
        share[: self.oldest] = self.composition or self._expected_share(age[: self.oldest])
        by_age = isinstance(self.read_cv, list)
        truth = {
            name: float(getattr(self, name))
            for name in ("linf", "k", "t0", *_ERROR_PARAMETERS[self.error])
        }
        return Sampler(
            truth={**truth, "read_cv": np.asarray(np.nan if by_age else self.read_cv, float)},
            share=share,
            length=self.linf * -np.expm1(-self.k * (age - self.t0)),
            read_cv=np.interp(age, *np.array(self.read_cv if by_age else [[0, self.read_cv]]).T),
            sigma_r=float(self.sigma_r or 0),
            centred=np.asarray(self.centred),
            sizes=np.array([self.n, self.reads]),
            shape=(rows, columns),
            error=self.error,
            fixed_ages=self.composition is not None,
            lognormal_reads=self.read_error == "lognormal",
            rounded=self.rounded,
        )

    def _expected_share(self, age: np.ndarray) -> np.ndarray:
        log_share = -(self.m or 0) * age
        if self.a50 is not None and self.width is not None:
            log_share -= np.logaddexp(0, -math.log(19) * (age - self.a50) / self.width)
        return np.exp(log_share - log_share.max())


class Sampler(eqx.Module):
    """A population as arrays by age."""

    truth: Params
    share: Any
    length: Any
    read_cv: Any
    sigma_r: Any
    centred: Any
    sizes: Any
    """The fish and the reads that are not padding."""
    shape: tuple[int, int] = eqx.field(static=True)
    error: str = eqx.field(static=True)
    fixed_ages: bool = eqx.field(static=True)
    lognormal_reads: bool = eqx.field(static=True)
    rounded: bool = eqx.field(static=True)

    def draw(self, key: Array) -> tuple[GrowthData, Params]:
        """One sample, and the truth behind it."""
        rows, columns = self.shape
        # Number i of stream j depends on the key, i and j alone, so padding changes no fish.
        shape = (max(rows, len(self.share)),)
        uniform = jax.vmap(lambda k: jax.random.uniform(k, shape, minval=2.0**-53))(
            jax.random.split(key, 4 + columns)
        )
        normal = math.sqrt(2) * jax.lax.erf_inv(2 * uniform - 1)

        fish = jnp.arange(rows)
        share = self.share * jnp.exp(self.sigma_r * normal[0, : len(self.share)])
        below = (share[None, :] * np.tri(len(share))).sum(1)
        level = (fish + 0.5) / self.sizes[0] if self.fixed_ages else uniform[1, :rows]
        index = jnp.minimum(jnp.searchsorted(below, level * below[-1]), len(share) - 1)

        length = self.length[index] * self._scatter(normal[2, :rows], uniform[2:4, :rows])
        noise = self.read_cv[index][:, None] * normal[4:, :rows].T
        reads = (index + 1.0)[:, None] * (jnp.exp(noise) if self.lognormal_reads else 1 + noise)
        if self.rounded:
            reads = jnp.maximum(jnp.round(reads), 0)
        caught = fish < self.sizes[0]
        read = caught[:, None] & (jnp.arange(columns) < self.sizes[1])[None, :]
        data = GrowthData(jnp.where(caught, length, jnp.nan), jnp.where(read, reads, jnp.nan))
        return data, self.truth

    def view(self, data: GrowthData, reads: int) -> GrowthData:
        """The data with only the first `reads` reads of each fish."""
        if not isinstance(reads, int) or reads < 1:
            raise InputError(f"reads must be a whole number, at least 1, not {reads!r}.")
        return GrowthData(data.length, data.reads[:, :reads])

    def _scatter(self, normal: Array, uniform: Array) -> Array:
        """Each fish's length as a multiple of the curve."""
        p = self.truth
        if self.error == "normal-cv":
            return 1 + p["cv"] * normal
        if self.error == "lognormal":
            return jnp.exp(p["sigma"] * normal)
        # A skew-t variable in polar form: a uniform angle, and the radius of a bivariate t.
        radius = jnp.sqrt(p["nu"] * jnp.expm1(-2 * jnp.log(uniform[1]) / p["nu"]))
        z = radius * jnp.sin(jnp.pi * (uniform[0] - 0.5) + jnp.arctan(p["slant"]))
        return jnp.exp(p["sigma"] * (z - self.centred * skew_t_mean(p["slant"], p["nu"])))
