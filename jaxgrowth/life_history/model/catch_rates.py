"""Mortality from an index of the numbers at age, such as catch per effort.

log index(a) ~ N(log_index - z (a - first age), sigma_r^2), over the descending limb

An index has no sample size, so the scatter about the line is all that tells the error of z.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Parameter, Params
from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.growth.model.lengths import HALF_LOG_2PI
from jaxgrowth.life_history.data.specimens import LifeData
from jaxgrowth.life_history.model.classical import first_read

_LINE_PARAMETERS = 2
_LEAST_SD = 1e-6


class Limb(NamedTuple):
    """The ages of the descending limb, and the log of the index at each."""

    age: np.ndarray
    log_index: np.ndarray

    @classmethod
    def of(cls, data: LifeData, full_age: int | None) -> "Limb":
        """From `full_age`, or else the peak, until an index of 0 or the plus group."""
        ages, place = np.unique(first_read(data.fish), return_inverse=True)
        index, plus = np.bincount(place, data.count), data.fish.plus_group
        if plus is not None:
            index = np.where(ages < np.nanmin(plus, initial=np.inf), index, 0)
        first = index.argmax() if full_age is None else np.searchsorted(ages, full_age)
        ages, index = ages[first:], index[first:]
        kept = np.cumprod(index > 0).astype(bool)
        return cls(ages[kept], np.log(index[kept]))

    @property
    def freedom(self) -> int:
        return len(self.age) - _LINE_PARAMETERS

    def regression(self) -> tuple[float, float]:
        """z and its standard error, by least squares."""
        x, y = self.age - self.age.mean(), self.log_index - self.log_index.mean()
        slope = x @ y / (x @ x)
        return -slope, np.sqrt(np.sum((y - slope * x) ** 2) / self.freedom / (x @ x))

    def rows(self) -> Params:
        """Padded, for `CatchRates`."""
        rows = {"years": self.age - self.age[0], "y": self.log_index, "used": 1 + 0 * self.age}
        extra = bucket(len(self.age), least=64, steps=1) - len(self.age)
        return {name: np.pad(a, (0, extra)) for name, a in rows.items()}


class CatchRates(Model):
    """It stands in for `LifeModel`, and has no other part.

    If `adjusted`, sigma_r is that of restricted likelihood, and the errors are a regression's.
    """

    adjusted: bool = eqx.field(static=True)
    ages = classes = maturity = None

    def parameters(self) -> Mapping[str, Parameter]:
        return {"z": POSITIVE, "sigma_r": POSITIVE, "log_index": REAL}

    def starts(self, data: Params) -> list[Params]:
        used, n = data["used"], data["used"].sum()
        x = data["years"] - used @ data["years"] / n
        z = jnp.maximum(-(used * x) @ data["y"] / (used @ x**2), 0.01)
        level = used @ (data["y"] + z * data["years"]) / n
        scatter = jnp.sqrt(used @ (data["y"] + z * data["years"] - level) ** 2 / n)
        return [{"z": z, "sigma_r": scatter + _LEAST_SD, "log_index": level}]

    def priors(self, data: Params) -> Mapping[str, Any]:
        import numpyro.distributions as dist  # slow to import

        start = self.starts(data)[0]
        return {
            "z": dist.LogNormal(jnp.log(start["z"]), 1.5, validate_args=False),
            "sigma_r": dist.HalfNormal(1.0, validate_args=False),
            "log_index": dist.Normal(start["log_index"], 10.0, validate_args=False),
        }

    def observations(self, data: Params) -> Array:
        return data["used"].sum()

    def total(self, p: Params, data: Params, state: Any) -> tuple[Array, Any]:
        gap = data["y"] - p["log_index"] + p["z"] * data["years"]
        # An index that was made from a known z lies on its line, and still has a maximum.
        squares = (gap**2 + _LEAST_SD**2) / p["sigma_r"] ** 2
        each = -0.5 * squares - jnp.log(p["sigma_r"]) - HALF_LOG_2PI - data["y"]
        return data["used"] @ each + self.derived(p, data)["aside"], state

    def derived(self, p: Params, data: Params) -> Params:
        return {"aside": _LINE_PARAMETERS * self.adjusted * jnp.log(p["sigma_r"])}

    @property
    def has_small_sample(self) -> bool:
        return True

    def small_sample(self, estimate: Params, se: Params, data: Params, level: float) -> Params:
        from scipy.special import stdtrit

        t = stdtrit(data["used"].sum(-1) - _LINE_PARAMETERS, 0.5 + level / 2)
        return {"z": POSITIVE.interval(estimate["z"], se["z"], t)}

    def search_penalty(self, p: Params, data: Params) -> Array:
        return -self.derived(p, data)["aside"]
