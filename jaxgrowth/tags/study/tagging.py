"""A simulated tagging programme, beside a sample of otoliths from the same stock."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.errors import unknown
from jaxgrowth.growth.study.population import Population, Sampler
from jaxgrowth.tags.data.recaptures import TagData

_SOURCES = ("tags", "otoliths")
_TRIES = 16  # fish caught for each tag; if all are too short, the tag is not used


class Tagging(Population):
    """The `n` aged fish of a `Population`, and `tagged` others that were recaptured.

    Ages at release have the median `release_age` and the log SD `release_sd`. They are lognormal,
    as the fitted model assumes, or else rounded to `whole` years. Fish shorter than `release_min`
    are not tagged. Times at liberty are exponential, with a mean of `liberty` years. A fish's two
    deviations from the curve have the correlation `shared`.
    """

    error: Literal["normal-cv"] = "normal-cv"
    cv_old: None = None
    t0: Annotated[float, Field(le=0)] = 0.0
    tagged: Annotated[int, Field(ge=1)]
    release_age: Annotated[float, Field(gt=0)]
    release_sd: Annotated[float, Field(ge=0, le=3)] = 0.4
    release_ages: Literal["lognormal", "whole"] = "lognormal"
    release_min: Annotated[float, Field(ge=0)] = 0.0
    liberty: Annotated[float, Field(gt=0)] = 1.0
    shared: Annotated[float, Field(ge=0, le=1)] = 0.9

    def bind(self, others: Sequence[Any]) -> Any:
        """The traceable simulator."""
        truth = {name: getattr(self, name) for name in ("release_age", "release_sd", "shared")}
        truth = {name: np.asarray(value, float) for name, value in truth.items()}
        whole = np.asarray(self.release_ages == "whole")
        design = (float(self.liberty), whole, float(self.release_min), self.tagged)
        return _Programme(super().bind(others), truth, *design)

    padded = bind


class _Programme(eqx.Module):
    otoliths: Sampler
    truth: Params
    liberty: Any
    whole: Any
    shortest: Any
    tagged: int = eqx.field(static=True)

    def draw(self, key: Array) -> tuple[TagData, Params]:
        """One replicate, and the truth behind it."""
        keys = jax.random.split(key, 3)
        aged, truth = self.otoliths.draw(keys[0])
        p = {**truth, **self.truth}
        u, first, own = jax.random.normal(keys[1], (3, _TRIES, self.tagged))
        age = p["release_age"] * jnp.exp(p["release_sd"] * u)
        age = jnp.where(self.whole, jnp.maximum(jnp.round(age), 1), age)
        dt = self.liberty * jax.random.exponential(keys[2], (self.tagged,))
        second = p["shared"] * first + jnp.sqrt(1 - p["shared"] ** 2) * own
        l1, l2 = (
            p["linf"] * -jnp.expm1(-p["k"] * (at - p["t0"])) * (1 + p["cv"] * z)
            for at, z in ((age, first), (age + dt[None, :], second))
        )
        long = l1 >= self.shortest
        taken = (long.argmax(0), jnp.arange(self.tagged))
        l1, l2 = (jnp.where(long.any(0), length[taken], jnp.nan) for length in (l1, l2))
        return TagData(l1, l2, dt, otoliths=aged), p

    def view(self, data: TagData, only: str) -> Any:
        """One of the two sources alone."""
        if only not in _SOURCES:
            raise unknown("source in only", only, _SOURCES)
        return data.otoliths if only == "otoliths" else TagData(data.l1, data.l2, data.dt)
