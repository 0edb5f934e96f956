"""Mean weight by year and age, as in NOAA's `wt.tpl` (afsc-assessments/WtAgeRe).

    W[y, 0] = curve[0] * cohort[y]
    W[y, j] = W[y - 1, j - 1] + (curve[j] - curve[j - 1]) * year[y]

A weight is therefore a sum along its cohort, linear in the multipliers of the last few years.
Multipliers are 1 up to and including the first year, which puts that year on the curve. A
`FreeMean` stands in for the curve where mean weights at age follow none.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.numerics import special

ALPHA = math.exp(-11)
"""Weight over length cubed. It is confounded with L1 and L2, so it is not estimated."""

_YEARS_A_READ_SD = 1.4  # the least gap between knots; closer ones trade off against each other
_LEAST_GROWTH = 0.01  # in log weight; growth falls to 0 smoothly over about this much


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


class FreeMean(eqx.Module):
    """A mean weight at each knot, and a natural cubic spline through them for the other ages.

    The spline is of log weight on log age. With exact ages, every age that has data is a knot.
    """

    knots: tuple[int, ...] = eqx.field(static=True)
    """Places among the ages, from 0."""
    plus_group: bool = eqx.field(static=True)
    """Whether the last knot is a plus group, which is no part of the spline."""
    basis: np.ndarray
    """(ages, knots): from the knots' log weights to every age's."""

    @classmethod
    def of(
        cls, ages: Sequence[int], weighed: np.ndarray, read_sd: np.ndarray, plus_group: bool
    ) -> Self:
        """`weighed` marks the ages that have data, and `read_sd` is by true age."""
        plus_group = bool(plus_group and weighed[-1])
        single = len(ages) - plus_group
        knots = _spaced(np.flatnonzero(weighed[:single]), _YEARS_A_READ_SD * read_sd)
        basis = np.zeros((len(ages), len(knots) + plus_group))
        basis[:single, : len(knots)] = _spline(np.log(np.maximum(ages[:single], 0) + 0.5), knots)
        if plus_group:
            knots, basis[-1, -1] = [*knots, single], 1.0
        return cls(tuple(knots), plus_group, basis)

    def split(self, at_knots: Array) -> tuple[Array, Array]:
        """Each age's mean as a product: the weight that growth builds up, and a factor.

        Year effects scale growth. A fall in mean weight is not growth, nor is the excess of a
        plus group, so those go in the factor, and every weight stays positive.
        """
        logs = self.basis @ jnp.log(at_knots)
        steps = jnp.diff(logs)
        if self.plus_group:
            steps = steps.at[-1].set(steps[-2])
        growth = _LEAST_GROWTH * jax.nn.softplus(steps / _LEAST_GROWTH)
        grown = jnp.concatenate([logs[:1], growth]).cumsum()
        return jnp.exp(grown), jnp.exp(logs - grown)


def _spaced(places: np.ndarray, gaps: np.ndarray) -> list[int]:
    """The first and last of `places`, and as many between as `gaps` allow; at least three."""
    knots = [places[0]]
    for place in places[1:-1]:
        if min(place - knots[-1], places[-1] - place) >= gaps[knots[-1]]:
            knots.append(place)
    if len(knots) == 1:
        knots.append(places[len(places) // 2])
    return [int(knot) for knot in (*knots, places[-1])]


def _spline(x: np.ndarray, knots: list[int]) -> np.ndarray:
    """(x, knots): the natural cubic spline that is 1 at each knot and 0 at the others."""
    terms = np.column_stack([np.abs(x[:, None] - x[knots]) ** 3, np.ones(len(x)), x])
    natural = np.pad(terms[knots, -2:].T, ((0, 0), (0, 2)))
    basis = terms @ np.linalg.inv(np.vstack([terms[knots], natural]))[:, : len(knots)]
    basis[knots] = np.eye(len(knots))
    return basis
