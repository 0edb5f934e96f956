"""The mixture likelihood with effects, whose joint density has many peaks and is not normal.

The highest peak is sought by deterministic annealing, and the Laplace approximation there is
corrected by importance sampling with fixed draws.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration.backends import constant
from jaxgrowth.engine.integration.banded import BandedModel
from jaxgrowth.engine.integration.dense import settle
from jaxgrowth.engine.numerics.tridiagonal import Factor, factorise, solve
from jaxgrowth.weight.data.weights import Cells

_TEMPERATURES = (1.0, 0.3, 0.1, 0.03, 0.01, 0.0)
_PAIRS = 128  # of opposite draws
_MOST_AT_ONCE = 4_000_000  # terms of the mixture, over all the draws in memory


def annealed_total(model: BandedModel, p: Params, data: Cells, state: Array) -> tuple[Array, Array]:
    """log of the mean of exp(f(u)) / N(u; mode, inverse H), over draws u from that normal.

    The draws move with the mode and with H, so the gradient is that of the value.
    """
    terms = model.terms(p, data)
    mode, factor, found = _highest_peak(*constant((model, terms, data, jnp.nan_to_num(state))))
    shift = solve(factor, jax.grad(model.log_joint, 1)(terms, mode, data))
    centre = mode + shift - lax.stop_gradient(shift)
    factor = factorise(model._derivatives(terms, centre, data)[2])

    noise = _noise(mode.size)
    steps = _correlated(factor, noise).T.reshape(-1, *mode.shape)
    joint = lax.map(
        jax.checkpoint(lambda u: model.log_joint(terms, u, data)),
        centre + jnp.concatenate([steps, -steps]),
        batch_size=max(1, _MOST_AT_ONCE // (data.seen.size * model.memory(data))),
    )
    ratios = joint + 0.5 * np.tile((noise**2).sum(0), 2)
    value = jax.nn.logsumexp(ratios) - math.log(2 * _PAIRS)
    value += 0.5 * (mode.size * math.log(2 * math.pi) - factor.log_determinant)
    return jnp.where(found, value, jnp.nan), jnp.where(found, mode, jnp.nan)


def _highest_peak(
    model: BandedModel, terms: Any, data: Cells, warm: Array
) -> tuple[Array, Factor, Array]:
    """The higher of the annealed peak and the one near `warm`, its factor of H, and whether
    either was found. Keeping the last peak stops a search from flitting between two."""
    shared, rows = terms

    def climb(u: Array, stage: tuple[Array, Array]) -> tuple[Array, Any]:
        temperature, from_warm = stage
        heated = (shared._replace(temperature=temperature), rows)
        start = jnp.where(from_warm, warm, u)
        peak = settle(lambda u: model._derivatives(heated, u, data), start)
        height = jnp.where(peak.found, model.log_joint(heated, peak.u, data), -jnp.inf)
        return jnp.where(peak.found, peak.u, u), (height, (peak.u, peak.factor, peak.found))

    temperatures = np.array([*_TEMPERATURES, 0.0])
    stages: Any = (temperatures, np.arange(len(temperatures)) == len(_TEMPERATURES))
    heights, peaks = lax.scan(climb, model.effects(data), stages)[1]
    return jax.tree.map(lambda a: jnp.where(heights[-2] > heights[-1], a[-2], a[-1]), peaks)


def _noise(effects: int) -> np.ndarray:
    """Standard normal draws, (effects, pairs), with no sample correlation between nearby rows."""
    draws = np.random.default_rng(0).standard_normal((-(-effects // _PAIRS), _PAIRS, _PAIRS))
    return math.sqrt(_PAIRS) * np.linalg.qr(draws)[0].swapaxes(1, 2).reshape(-1, _PAIRS)[:effects]


def _correlated(factor: Factor, noise: np.ndarray) -> Array:
    """Columns of standard normal `noise`, given the inverse of L D L' as their covariance."""
    count, size, _ = factor.left.shape
    blocks = np.pad(noise, ((0, count * size - len(noise)), (0, 0))).reshape(count, size, -1)

    def up(owed: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        left, scaled = row
        return left.T @ (scaled - owed), scaled - owed

    rows = (factor.left, jnp.linalg.cholesky(factor.inverse) @ blocks)
    steps = lax.scan(up, jnp.zeros(blocks.shape[1:]), rows, reverse=True)[1]
    return steps.reshape(count * size, -1)[: len(noise)]
