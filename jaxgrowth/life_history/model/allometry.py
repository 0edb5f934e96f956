"""Weight at length: log w ~ N(log weight_a + weight_b log y, weight_sigma^2)."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Params
from jaxgrowth.engine.numerics.fusion import totals
from jaxgrowth.engine.numerics.special import log
from jaxgrowth.growth.model.lengths import HALF_LOG_2PI

PARAMETERS = {"weight_a": POSITIVE, "weight_b": REAL, "weight_sigma": POSITIVE}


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

    def start(self) -> Params:
        """The maximum itself."""
        return {
            "weight_a": jnp.exp(self.mean_y - self.slope * self.mean_x),
            "weight_b": self.slope,
            "weight_sigma": jnp.sqrt(self.unexplained / self.fish),
        }

    def total(self, p: Params) -> Array:
        """The log density of the weights as measured."""
        level = _log_median(p, self.mean_x) - self.mean_y
        tilt = p["weight_b"] - self.slope
        squares = self.unexplained + self.fish * level**2 + self.spread * tilt**2
        each = jnp.log(p["weight_sigma"]) + HALF_LOG_2PI + self.mean_y
        return -0.5 * squares / p["weight_sigma"] ** 2 - self.fish * each

    def each(self, p: Params) -> Array:
        """Each row's part of `total`, unweighted."""
        z = (self.y - _log_median(p, self.x)) / p["weight_sigma"]
        return (self.counted > 0) * (
            -0.5 * z * z - jnp.log(p["weight_sigma"]) - HALF_LOG_2PI - self.y
        )

    def priors(self) -> dict[str, Any]:
        import numpyro.distributions as dist  # slow to import

        rows: dict[str, Any] = {
            "weight_a": (dist.LogNormal, self.mean_y - 3 * self.mean_x, 10.0),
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
