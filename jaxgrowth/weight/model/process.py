"""Mean weight by year and age, as in NOAA's `wt.tpl` (afsc-assessments/WtAgeRe).

    W[y, 0] = curve[0] * cohort[y]
    W[y, j] = W[y - 1, j - 1] + (curve[j] - curve[j - 1]) * year[y]

A weight is therefore a sum along its cohort, linear in the multipliers of the last few years.
Multipliers are 1 up to and including the first year, which puts that year on the curve.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.numerics import special

ALPHA = math.exp(-11)
"""Weight over length cubed. It is confounded with L1 and L2, so it is not estimated."""


def curve(first: Array, last: Array, log_k: Array, ages: int) -> Array:
    """alpha (L1 + (L2 - L1) (1 - K^j) / (1 - K^(A - 1)))^3 at each age; smooth through K = 1."""
    grown = special.saturate(-log_k, jnp.arange(float(ages)))
    return ALPHA * (first + (last - first) * grown / grown[-1]) ** 3


def after_first_year(years: int, ages: int) -> np.ndarray:
    """For each year, which rows of its window have effects."""
    return (np.arange(years)[:, None] + np.arange(1 - ages, 1) > 0).astype(float)


class Process(NamedTuple):
    """The map from a window of standard normal effects, (ages, 2), to one year's weights."""

    gains: Array
    """What each multiplier in the window adds to each age's weight: (2 ages, ages)."""
    sd: Array
    """Of the log multipliers: cohort, year."""
    centre: Array

    @classmethod
    def of(
        cls, mean_weight: Array, sd: Array, sign: Array | float, plus: Array | None = None
    ) -> "Process":
        """Multipliers are exp(sign sd^2 / 2 + sd u). `plus` multiplies each age's weight."""
        ages = len(mean_weight)
        age_then = np.arange(ages) - np.arange(ages)[::-1, None]
        used = np.stack([age_then == 0, age_then > 0], axis=1)
        gain = jnp.diff(mean_weight, prepend=0)[np.maximum(age_then, 0)]
        gains = (gain[:, None] * used).reshape(2 * ages, ages)
        return cls(gains if plus is None else gains * plus, sd, 0.5 * sign * sd**2)

    def weights(self, window: Array, live: Array | np.ndarray) -> Array:
        """`live` is this year's row of `after_first_year`."""
        return special.exp(live[:, None] * (self.centre + self.sd * window)).ravel() @ self.gains
