"""A simulated survey whose aged fish are also weighed and examined for maturity."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pydantic
from jax import Array
from pydantic import Field

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.errors import InputError
from jaxgrowth.growth.study.population import Population, Sampler
from jaxgrowth.life_history.data.specimens import LifeData

_Positive = Annotated[float, Field(gt=0)]


class Survey(Population):
    """A `Population` in which half the fish of age `mature_50` are mature, and 95% at `mature_95`.

    At one age, a fish that is one SD longer has a logit of maturity higher by `maturity_size`.
    Weight is `weight_a` length^`weight_b`, times lognormal error with log SD `weight_sigma`. The
    truth has these ages as a50 and a95, and `m` as z.
    """

    error: Literal["normal-cv"] = "normal-cv"
    all_year: Literal[False] = False
    rounded: bool = True
    mature_50: _Positive
    mature_95: _Positive
    maturity_size: Annotated[float, Field(ge=0, le=10)] = 1.0
    weight_a: _Positive = 1e-5
    weight_b: _Positive = 3.0
    weight_sigma: _Positive = 0.1

    @pydantic.model_validator(mode="after")
    def _rising(self) -> "Survey":
        if self.mature_95 <= self.mature_50:
            raise InputError("mature_95 must be above mature_50.")
        return self

    def bind(self, others: Sequence[Any]) -> Any:
        """The traceable simulator."""
        own = ("maturity_size", "weight_a", "weight_b", "weight_sigma")
        truth = {"a50": self.mature_50, "a95": self.mature_95, "z": self.m, "sigma_r": self.sigma_r}
        truth |= {name: getattr(self, name) for name in own}
        slope = _logit_at_95(self.maturity_size) / (self.mature_95 - self.mature_50)
        return _Cruise(
            super().bind(others), {n: np.asarray(v, float) for n, v in truth.items()}, slope
        )

    padded = bind


def _logit_at_95(size: float) -> np.ndarray:
    """By its own route, so that a study also tests the model's."""
    from scipy import optimize, special

    z = special.ndtri((np.arange(100_000) + 0.5) / 100_000)
    return np.asarray(optimize.brentq(lambda x: special.expit(x + size * z).mean() - 0.95, 0, 50))


class _Cruise(eqx.Module):
    sampler: Sampler
    truth: Params
    slope: Any

    def draw(self, key: Array) -> tuple[LifeData, Params]:
        """One replicate, and the truth behind it."""
        keys, sampler, p = jax.random.split(key, 3), self.sampler, self.truth
        fish, truth = sampler.draw(keys[0])
        # The same fish without mistakes, whose reads are their true ages.
        flawless = dataclasses.replace(sampler, read_cv=0 * sampler.read_cv, slips=None)
        true = flawless.draw(keys[0])[0]
        age, index = true.reads[:, 0], jnp.nan_to_num(true.reads[:, 0] - sampler.first_age)
        mean, cv = (jnp.asarray(a)[index.astype(int)] for a in (sampler.length, sampler.cv))
        logit = self.slope * (age - p["a50"]) + p["maturity_size"] * (true.length / mean - 1) / cv
        mature = 1.0 * (jax.random.logistic(keys[1], age.shape) < logit)
        condition = jnp.exp(p["weight_sigma"] * jax.random.normal(keys[2], age.shape))
        weight = p["weight_a"] * true.length ** p["weight_b"] * condition
        return LifeData(fish, mature + 0 * age, weight + 0 * age), {**truth, **p}
