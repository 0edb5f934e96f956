"""Starting values for a curve, from the data alone.

At a given k the von Bertalanffy curve is linear in its other two parameters, so each k of a short
grid gets a weighted regression. The k with the best fit is the first start.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.numerics.fusion import totals
from jaxgrowth.engine.numerics.special import exp, saturate
from jaxgrowth.growth.model.sample import Sample

# k times the years between the young and old anchors, and the same for the fallback starts.
_GRID = (-0.6, 0.15, 0.5, 1.0, 1.6, 2.6, 4.5)
_FALLBACKS = (1, 4, 6, 0)
_TRIMS, _FAR = 3, 3.5  # rounds, and mean absolute residuals


def trimmed(sample: Sample) -> Sample:
    """The sample without the fish that lie far from a rough curve through the rest."""
    at = sample.anchors

    def of(kept: Array) -> Sample:
        weight = sample.weight * kept
        fish, lengths = totals([weight, weight * sample.length])
        return sample._replace(weight=weight, fish=fish, mean_length=lengths / fish)

    def trim(_: Any, kept: Array) -> Array:
        some = of(kept)
        p = curve_guesses(some, relative=False)[0][0]
        grown = saturate(p["k"], sample.age - at.young) / saturate(p["k"], at.old - at.young)
        mean = p["l_young"] + (p["l_old"] - p["l_young"]) * grown
        gap = jnp.abs(sample.length - mean) / (jnp.abs(mean) + 0.5 * some.mean_length)
        return gap <= _FAR * (gap @ some.weight) / some.fish

    return of(lax.fori_loop(0, _TRIMS, trim, sample.length < 3 * sample.mean_length))


def curve_guesses(sample: Sample, relative: bool) -> list[tuple[Params, Array]]:
    """Guesses of `l_young`, `l_old` and `k`, best first, each with the SD of its residuals."""
    at, y, typical = sample.anchors, sample.length, sample.mean_length
    span, grid = at.old - at.young, np.array(_GRID)
    # Relative errors weigh small fish more; the floor keeps one tiny fish from taking over.
    weight = sample.weight / (y**2 + (0.2 * typical) ** 2) if relative else sample.weight

    def decay(age: Array) -> Array:
        return exp(-grid[:, None] * ((age - at.young) / span)[None, :])

    basis, y = decay(sample.age), y - typical
    total, sum_y, squares = totals([weight, weight * y, weight * y**2])
    share, mean_y = weight / total, sum_y / total
    mean_decay, covariance = basis @ share, basis @ (share * (y - mean_y))
    slope = covariance / (basis**2 @ share - mean_decay**2 + 1e-12)
    unexplained = jnp.maximum(squares / total - mean_y**2 - slope * covariance, 0)
    scatter = jnp.sqrt(unexplained * (total / sample.fish))
    scatter = jnp.maximum(scatter, 1e-4 * (1 if relative else typical))

    # Flatten a curve that would put the youngest or oldest fish at or below zero length.
    level, rise = (
        typical + mean_y,
        slope[:, None] * (decay(jnp.stack(at[:4])) - mean_decay[:, None]),
    )
    room = level - jnp.minimum(0.1 * level, 0.5 * jnp.abs(sample.shortest))
    lengths = level + rise * (room / jnp.maximum(-rise.min(1, keepdims=True), room))
    young, old = lengths[:, 1], lengths[:, 2]

    table = jnp.stack([young, old, grid / span, scatter], axis=1)
    rows = [table[jnp.argmin(unexplained)], *(table[i] for i in _FALLBACKS)]
    return [({"l_young": row[0], "l_old": row[1], "k": row[2]}, row[3]) for row in rows]
