"""Length at age under a posterior: credible and prediction bands, and the variance function."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.mcmc.record import thinned
from jaxgrowth.engine.mcmc.scoring import in_rows, named, padded
from jaxgrowth.engine.numerics.skew_t import skew_t_variance
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.likelihood import GrowthModel

_AGES, _DRAWS, _FISH_A_DRAW = 128, 2000, 8


def moments(model: GrowthModel, terms: Params, age: Array) -> tuple[Array, Array]:
    """The mean and SD of length at an age, on the scale of the error. Traceable.

    A skew-t with nu of 2 or less has no SD, and its scale stands in.
    """
    lengths, plain = model.lengths, {k: v for k, v in terms.items() if k != "skew"}
    centre = lengths.response(lengths.mean(terms, age))
    sd = (
        lengths.response(lengths.quantile(plain, jnp.ones(()), age, model.spread_age(age))) - centre
    )
    if "skew" in terms:
        variance = skew_t_variance(*terms["skew"])
        sd *= jnp.where(jnp.isfinite(variance), jnp.sqrt(variance), 1.0)
    return centre, sd


@compiled
def _at_draws(model: GrowthModel, data: GrowthData, rows: Array, count: Array, age: Array) -> Array:
    """The curve, the SD, and lengths at normal scores. A row is a draw, then its scores."""
    sample, lengths = model.prepare(data), model.lengths

    def one(row: Array) -> Array:
        terms = lengths.terms(named(model, sample, row[:-_FISH_A_DRAW]), sample.anchors)
        z = row[-_FISH_A_DRAW:, None]
        fish = lengths.quantile(terms, z, age[None, :], model.spread_age(age)[None, :])
        return jnp.vstack([lengths.mean(terms, age), moments(model, terms, age)[1], fish])

    return in_rows(one, rows, count)


def bands(
    model: GrowthModel, data: GrowthData, draws: np.ndarray, age: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    """Posterior medians and equal-tailed intervals at each age.

    New fish take evenly spaced quantiles of the error, dealt out among the draws, which leaves
    far less noise in the band than random ones would.
    """
    kept = thinned(draws, _DRAWS)
    size = len(kept) * _FISH_A_DRAW
    z = ndtri((np.random.default_rng(0).permutation(size) + 0.5) / size).reshape(len(kept), -1)
    tails, parts = [0.5, (1 - level) / 2, (1 + level) / 2], []
    for first in range(0, max(len(age), 1), _AGES):
        some = age[first : first + _AGES]
        out = _at_draws(model, data, *padded(np.hstack([kept, z])), np.resize(some, _AGES))
        out = np.asarray(out)[: len(kept), :, : len(some)]
        curve, scatter = (np.quantile(out[:, i], tails, axis=0) for i in (0, 1))
        fish = np.quantile(out[:, 2:].reshape(size, -1), tails[1:], axis=0)
        parts.append(np.vstack([some, curve[0], out[:, 0].std(0), *curve[1:], *fish, *scatter]))
    names = ("age", "length", "sd", "lower", "upper", "prediction_lower", "prediction_upper")
    return dict(
        zip((*names, "scatter", "scatter_lower", "scatter_upper"), np.hstack(parts), strict=True)
    )
