"""Starting values from the data, in any unit of weight."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.weight.data.weights import Cells
from jaxgrowth.weight.model.process import ALPHA

_LOG_K = np.linspace(-0.975, 0.275, 26)  # without 0, where the formula below is 0 / 0


def first_curve(cells: Cells) -> tuple[Array, Array]:
    """(L1, L2) and log K. At each K on a grid, length is linear in L1 and L2."""
    ages = cells.seen.shape[-1]
    count = cells.seen.sum((0, 1))
    length = jnp.cbrt(jnp.abs(cells.weight).sum((0, 1)) / jnp.maximum(count, 1) / ALPHA)
    share = count / count.sum()
    grown = np.expm1(_LOG_K[:, None] * np.arange(ages)) / np.expm1(_LOG_K[:, None] * (ages - 1))
    middle, typical = grown @ share, length @ share
    centred = grown - middle[:, None]
    covariance = centred @ (share * length)
    slope = covariance / (centred**2 @ share)
    best = jnp.argmax(slope * covariance)
    ends = typical + slope[best] * (np.arange(2) - middle[best])
    return jnp.maximum(ends, 0.05 * typical), jnp.asarray(_LOG_K)[best]


def first_means(cells: Cells) -> Array:
    """Each age's mean weight in the first source, or else in the others."""
    count, total = cells.seen.sum(0), jnp.abs(cells.weight).sum(0)
    anywhere = jnp.where(count.sum(0) > 0, total.sum(0), 1) / jnp.maximum(count.sum(0), 1)
    return jnp.where(count[0] > 0, total[0] / jnp.maximum(count[0], 1), anywhere)


def first_multipliers(cells: Cells, slots: Array, count: int) -> Array:
    """Each multiplier as a ratio of mean weights, to those of the first source."""
    mean = cells.weight.sum(0) / jnp.maximum(cells.seen.sum(0), 1)
    member = (slots == np.arange(1, count + 1)[:, None, None]) & (mean > 0) & (mean[0] > 0)
    own, target = (member * mean).sum((1, 2)), (member * mean[0]).sum((1, 2))
    return jnp.where(target > 0, own / target, 1.0)


def age_means(cells: Cells) -> Cells:
    """Each age's mean over years, with its standard error, as the data of one year."""
    count = cells.seen.sum(0)
    mean = cells.weight.sum(0) / jnp.maximum(count, 1)
    squares = (cells.seen * (cells.weight - mean) ** 2).sum(0)
    seen = (jnp.arange(len(cells.seen)) == 0)[:, None, None] & (count > 1) & (squares > 0)
    variance = jnp.where(seen, squares / (count * (count - 1)), 1.0)
    return Cells(1.0 * seen, seen * mean, variance, 0.0 * seen)
