"""Several populations, whose growth follows temperature and also differs at random."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pydantic
from jax import Array
from pydantic import Field

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.study.population import Population, Sampler

_WARMEST = 2.0


class Lakes(Population):
    """`n` fish from each of so many `lakes`, with the columns `lake` and `temperature`.

    Temperatures are evenly spaced from -2 to 2. Each degree adds `log_k_temperature` to log k, and
    `log_m_temperature` to log m. Log linf has an SD of `sd_log_linf` between lakes, and each lake
    has its own recruitment.
    """

    lakes: Annotated[int, Field(ge=2, le=10_000)]
    log_k_temperature: float = 0.0
    log_m_temperature: float = 0.0
    sd_log_linf: Annotated[float, Field(ge=0)] = 0.0

    @pydantic.model_validator(mode="after")
    def _has_mortality(self) -> "Lakes":
        if self.log_m_temperature and self.composition:
            raise InputError("a composition fixes the ages, so log_m_temperature has no effect.")
        return self

    def bind(self, others: Sequence[Any]) -> Any:
        """The traceable simulator, with the fish of one lake after another."""
        temperature = np.linspace(-_WARMEST, _WARMEST, self.lakes)
        each = [self._lake(degrees).bind(()) for degrees in temperature.tolist()]
        middle = super().bind(())
        own = {"log_k_temperature": self.log_k_temperature, "sd_log_linf": self.sd_log_linf}
        share, length = np.array([(lake.share, lake.length) for lake in each]).swapaxes(0, 1)
        return _Sampler(middle, own, temperature, share, length)

    padded = bind

    def _lake(self, degrees: float) -> Population:
        k = self.k * float(np.exp(self.log_k_temperature * degrees))
        m = self.m and self.m * float(np.exp(self.log_m_temperature * degrees))
        shared = {name: getattr(self, name) for name in Population.model_fields}
        return Population.model_construct(None, **shared | {"k": k, "m": m})


class _Sampler(eqx.Module):
    middle: Sampler
    truth: Params
    temperature: Any
    share: Any
    """Shaped (lakes, ages), as is `length`."""
    length: Any

    def draw(self, key: Array) -> tuple[GrowthData, Params]:
        def lake(key: Array, degrees: Array, share: Array, length: Array) -> tuple[Array, Array]:
            for_size, for_fish = jax.random.split(key)
            size = jnp.exp(self.truth["sd_log_linf"] * jax.random.normal(for_size))
            p, faster = self.middle.truth, jnp.exp(self.truth["log_k_temperature"] * degrees)
            truth = p | {"linf": p["linf"] * size, "k": p["k"] * faster}
            own = dataclasses.replace(self.middle, truth=truth, share=share, length=length * size)
            fish = own.draw(for_fish)[0]
            return fish.length, fish.reads

        lakes, (rows, reads) = len(self.temperature), self.middle.shape
        keys = jax.random.split(key, lakes)
        length, read = jax.vmap(lake)(keys, self.temperature, self.share, self.length)
        columns = {"lake": jnp.arange(1.0, lakes + 1), "temperature": self.temperature}
        columns = {name: jnp.repeat(values, rows) for name, values in columns.items()}
        data = GrowthData(length.ravel(), read.reshape(-1, reads), covariates=columns)
        return data, self.middle.truth | self.truth

    def view(self, data: GrowthData, reads: int) -> GrowthData:
        """The data with only the first `reads` reads of each fish."""
        fewer = self.middle.view(data, reads)
        return GrowthData(fewer.length, fewer.reads, covariates=data.covariates)
