"""Weight at length: log w ~ N(log weight_a + weight_b log y, weight_sigma^2)."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Parameter, Params
from jaxgrowth.engine.numerics.fusion import totals
from jaxgrowth.engine.numerics.special import log
from jaxgrowth.growth.model.lengths import HALF_LOG_2PI


class Weighings(NamedTuple):
    """Log lengths x and log weights y, and the least-squares line, which is all that they say."""

    x: Array
    y: Array
    counted: Array
    fish: Array
    mean_x: Array
    mean_y: Array
    spread: Array
    """The sum of squares of x."""
    slope: Array
    unexplained: Array

    @classmethod
    def of(cls, length: Array, weight: Array, count: Array) -> Self:
        used = (length > 0) & (weight > 0) & (count > 0)
        x, y = (log(jnp.where(used, a, 1.0)) for a in (length, weight))
        count = jnp.where(used, count, 0.0)
        fish, sum_x, sum_y = totals([count, count * x, count * y])
        dx, dy = x - sum_x / fish, y - sum_y / fish
        xx, xy, yy = totals([count * dx * dx, count * dx * dy, count * dy * dy])
        left = jnp.maximum(yy - xy * xy / xx, 1e-12 * fish)
        return cls(x, y, count, fish, sum_x / fish, sum_y / fish, xx, xy / xx, left)

    def each(self, p: Params) -> Array:
        """Each row's log-likelihood, unweighted."""
        z = (self.y - _log_median(p, self.x)) / p["weight_sigma"]
        return (self.counted > 0) * (
            -0.5 * z * z - jnp.log(p["weight_sigma"]) - HALF_LOG_2PI - self.y
        )


class Allometry(Model):
    """Its data are `Weighings`."""

    def parameters(self) -> dict[str, Parameter]:
        return {"weight_a": POSITIVE, "weight_b": REAL, "weight_sigma": POSITIVE}

    def observations(self, data: Weighings) -> Array:
        return data.fish

    def starts(self, data: Weighings) -> list[Params]:
        """The maximum itself."""
        line = {
            "weight_a": jnp.exp(data.mean_y - data.slope * data.mean_x),
            "weight_b": data.slope,
            "weight_sigma": jnp.sqrt(data.unexplained / data.fish),
        }
        return [line]

    def total(self, p: Params, data: Weighings, state: Any) -> tuple[Array, Any]:
        """The log density of the weights as measured."""
        level = _log_median(p, data.mean_x) - data.mean_y
        tilt = p["weight_b"] - data.slope
        squares = data.unexplained + data.fish * level**2 + data.spread * tilt**2
        each = jnp.log(p["weight_sigma"]) + HALF_LOG_2PI + data.mean_y
        return -0.5 * squares / p["weight_sigma"] ** 2 - data.fish * each, state

    def priors(self, data: Weighings) -> dict[str, Any]:
        import numpyro.distributions as dist  # slow to import

        rows: dict[str, Any] = {
            "weight_a": (dist.LogNormal, data.mean_y - 3 * data.mean_x, 10.0),
            "weight_b": (dist.Normal, 3.0, 1.0),
            "weight_sigma": (dist.HalfNormal, 1.0),
        }
        return {name: kind(*given, validate_args=False) for name, (kind, *given) in rows.items()}


def _log_median(p: Params, log_length: Array) -> Array:
    return jnp.log(p["weight_a"]) + p["weight_b"] * log_length


def mean_weight(p: Params, length: Array) -> Array:
    """With the lognormal correction."""
    return jnp.exp(_log_median(p, jnp.log(length)) + 0.5 * p["weight_sigma"] ** 2)


def draw(p: Params, length: Array, key: Array) -> Array:
    """A weight for each length."""
    noise = p["weight_sigma"] * jax.random.normal(key, length.shape)
    return jnp.exp(_log_median(p, jnp.log(length)) + noise)
