"""Mean weights at age that follow no curve."""

from collections.abc import Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_YEARS_A_READ_SD = 1.4  # the least gap between knots; closer ones trade off against each other
_LEAST_GROWTH = 0.01  # in log weight; growth falls to 0 smoothly over about this much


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
