"""R-hat and effective sample size, written once for NumPy and for JAX.

`xp` is `numpy` or `jax.numpy`, and chains are shaped (..., chains, draws). The definitions are
those of Vehtari, Gelman, Simpson, Carpenter & Bürkner (2021), as R's posterior package has them.
"""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from jax import lax
from scipy.special import ndtri

MIN_DRAWS = 6  # three in each half of a split chain


def parameters_first(xp: ModuleType, draws: Any) -> Any:
    """(chains, draws, ...) as (..., chains, draws)."""
    return xp.moveaxis(draws, (0, 1), (-2, -1))


def pool(chains: Any) -> Any:
    """The chains end to end."""
    return chains.reshape(*chains.shape[:-2], chains.shape[-2] * chains.shape[-1])


def split(xp: ModuleType, chains: Any) -> Any:
    """Each half as a chain of its own, without the middle draw of an odd number."""
    n = chains.shape[-1]
    return xp.concatenate([chains[..., : n // 2], chains[..., n - n // 2 :]], axis=-2)


def where_usable(xp: ModuleType, chains: Any, statistic: Callable[[Any], Any]) -> Any:
    """statistic(chains), or NaN where they are too short, not finite, or none of them moves."""
    if chains.shape[-1] < MIN_DRAWS:
        return xp.full(chains.shape[:-2], xp.nan)
    finite = xp.isfinite(chains).all(axis=(-2, -1))
    moves = (chains != chains[..., :1]).any(axis=(-2, -1))
    with np.errstate(all="ignore"):
        return xp.where(finite & moves, statistic(chains), xp.nan)


@functools.lru_cache(maxsize=4)
def _blom_scores(n: int) -> np.ndarray:
    """Phi^-1((r - 3/8) / (n + 1/4)) for the ranks r = 1, 1.5, ..., n."""
    return ndtri((np.arange(2, 2 * n + 1) / 2 - 3 / 8) / (n + 1 / 4))


def _running(xp: ModuleType, extreme: str, values: Any) -> Any:
    """The "min" or "max" so far, along the last axis. JAX's `accumulate` would take it by steps."""
    if xp is np:
        return getattr(np, f"{extreme}imum").accumulate(values, axis=-1)
    return getattr(lax, f"cum{extreme}")(values, values.ndim - 1)


def normal_scores(xp: ModuleType, ordered: Any) -> Any:
    """Normal scores of values sorted along the last axis. Ties share their mean rank."""
    n = ordered.shape[-1]
    position = xp.arange(n, dtype=xp.int32)
    steps = ordered[..., 1:] != ordered[..., :-1]
    edge = xp.ones_like(ordered[..., :1], dtype=bool)
    starts = xp.where(xp.concatenate([edge, steps], axis=-1), position, 0)
    ends = xp.where(xp.concatenate([steps, edge], axis=-1), position, n)
    first = _running(xp, "max", starts)
    last = _running(xp, "min", ends[..., ::-1])[..., ::-1]
    return xp.asarray(_blom_scores(n).astype(xp.result_type(float)))[first + last]


def _variances(chains: Any) -> tuple[Any, Any]:
    """W, the mean variance within chains, and (n - 1) W / n + the variance of their means."""
    n = chains.shape[-1]
    within = chains.var(axis=-1, ddof=1).mean(axis=-1)
    return within, within * (n - 1) / n + chains.mean(axis=-1).var(axis=-1, ddof=1)


def rhat(xp: ModuleType, chains: Any) -> Any:
    """sqrt(total variance / variance within chains)."""
    within, total = _variances(chains)
    return xp.sqrt(total / within)


def autocovariance(xp: ModuleType, chains: Any) -> Any:
    """Autocovariance at lags 0 to n - 1, with divisor n, averaged over chains."""
    n = chains.shape[-1]
    size = min(odd << (2 * n // odd).bit_length() for odd in (1, 3, 5))  # quick, and no wrapping
    spectrum = xp.fft.rfft(chains - chains.mean(axis=-1, keepdims=True), size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=-2)
    return xp.fft.irfft(power, size)[..., :n] / n


def ess(xp: ModuleType, chains: Any) -> Any:
    """Draws over the autocorrelation time, summed by Geyer's initial monotone sequence."""
    m, n = chains.shape[-2:]
    within, total = _variances(chains)
    rho = 1 - (within[..., None] - autocovariance(xp, chains)) / total[..., None]
    last = max((n - 4) // 2, 0)
    pair = xp.arange(last + 1)
    even = xp.where(pair == 0, 1, rho[..., : 2 * last + 1 : 2])
    sums = even + rho[..., 1 : 2 * last + 2 : 2]
    stop = xp.where(sums > 0, last, pair).min(axis=-1, keepdims=True)
    monotone = xp.where(pair < stop, 2 * _running(xp, "min", sums), 0)
    # Counting the next even lag steadies the estimate for antithetic chains.
    closing = xp.where((pair == stop) & ((even > 0) | (sums >= 0)), even, 0)
    time = xp.maximum((monotone + closing).sum(axis=-1) - 1, 1 / math.log10(m * n))
    return xp.where(total > 0, m * n / time, xp.nan)
