"""Starting values for a curve, from the data alone.

At a given k the von Bertalanffy curve is linear in its other two parameters, so each k of a short
grid gets a weighted regression. The k with the best fit is the first start.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.parameters import Params
from jaxgrowth.growth.sample import Sample, average

# k times the years between the young and old anchors, and the same for the fallback starts.
_GRID = np.array([-0.6, 0.15, 0.5, 1.0, 1.6, 2.6, 4.5])
_FALLBACKS = (1, 4, 6, 0)


def curve_guesses(sample: Sample, relative: bool) -> list[tuple[Params, Array]]:
    """Guesses of `l_young`, `l_old` and `k`, best first, each with the SD of its residuals."""
    at, y = sample.anchors, sample.length
    span, typical = at.old - at.young, average(y, sample.weight)
    # Relative errors weigh small fish more; the floor keeps one tiny fish from taking over.
    weight = sample.weight / (y**2 + (0.2 * typical) ** 2) if relative else sample.weight

    decay = jnp.exp(-_GRID[:, None] * ((sample.age - at.young) / span)[None, :])
    mean_y, mean_decay = average(y, weight), average(decay, weight[None, :])
    covariance = average(decay * (y - mean_y)[None, :], weight[None, :])
    slope = covariance / (average(decay**2, weight[None, :]) - mean_decay**2 + 1e-12)
    unexplained = jnp.maximum(average((y - mean_y) ** 2, weight) - slope * covariance, 0)
    scatter = jnp.sqrt(unexplained * (weight.sum() / sample.weight.sum() if relative else 1))
    scatter = jnp.maximum(scatter, 1e-4 * (1 if relative else typical))

    def length(age: Array) -> Array:
        return mean_y + slope * (jnp.exp(-_GRID * (age - at.young) / span) - mean_decay)

    # Flatten a curve that would put the youngest or oldest fish at or below zero length.
    lowest, least = jnp.minimum(length(at.youngest), length(at.oldest)), 0.1 * mean_y
    least = jnp.minimum(least, 0.5 * jnp.abs(y).min())
    flatten = jnp.where(lowest < least, (mean_y - least) / (mean_y - lowest), 1.0)
    young, old = (mean_y + flatten * (length(age) - mean_y) for age in (at.young, at.old))

    table = jnp.stack([young, old, _GRID / span, scatter], axis=1)
    rows = [table[jnp.argmin(unexplained)], *(table[i] for i in _FALLBACKS)]
    return [({"l_young": row[0], "l_old": row[1], "k": row[2]}, row[3]) for row in rows]
