"""Summaries and convergence diagnostics over several chains, written once for NumPy and for JAX.

Draws are shaped (chains, draws, ...) and results (...). A diagnostic is NaN for a parameter with
a non-finite draw, with fewer than six draws a chain, or that moves in no chain. So test for
convergence with `rhat < limit`, which NaN fails.

`xp` is `numpy` or `jax.numpy`, and chains are shaped (..., chains, draws). The definitions are
those of Vehtari, Gelman, Simpson, Carpenter & Bürkner (2021), as R's posterior package has them.
"""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike
from scipy.special import fdtri, ndtri

_MOST_STACKED = 2**16  # few series are quicker together, and many would take too much memory
MIN_DRAWS = 6  # three in each half of a split chain


class Summary(NamedTuple):
    """What is reported for each parameter. `lower` and `upper` are equal-tailed."""

    mean: np.ndarray
    median: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rhat: np.ndarray  # rank-normalised and split: the larger for the draws and |draws - median|
    bulk_ess: np.ndarray  # of the rank-normalised split chains
    tail_ess: np.ndarray  # the smaller of those of the 5% and 95% quantiles
    mcse: np.ndarray  # of the mean: SD / sqrt(ESS of the split chains)


class GelmanRubin(NamedTuple):
    """The potential scale reduction factor and its upper confidence limit."""

    point: np.ndarray
    upper: np.ndarray


def as_chains(draws: ArrayLike) -> np.ndarray:
    """Draws as contiguous float64, shaped (..., chains, draws)."""
    return np.ascontiguousarray(_parameters_first(np, np.asarray(draws)), dtype=float)


def _rank_normalise(xp: ModuleType, chains: Any) -> Any:
    """Normal scores of the split chains."""
    halves = _split(xp, chains)
    pooled = _pool(halves)
    order = xp.argsort(pooled)
    if xp is np:
        scores = np.empty_like(pooled)
        np.put_along_axis(scores, order, _normal_scores(np, np.sort(pooled)), axis=-1)
    else:
        ranked = _normal_scores(xp, xp.take_along_axis(pooled, order, axis=-1))
        scores = xp.put_along_axis(pooled, order, ranked, axis=-1, inplace=False)
    return scores.reshape(halves.shape)


def _quantiles(xp: ModuleType, ordered: Any, levels: list[float]) -> Any:
    """Linearly interpolated, of sorted draws. Shaped (levels, ...); NaN if any draw is."""
    ordered = xp.moveaxis(ordered, -1, 0)
    whole, part = np.divmod(np.multiply(levels, len(ordered) - 1), 1)
    below = ordered[whole.astype(int)]
    above = ordered[(whole + (part > 0)).astype(int)]
    with np.errstate(invalid="ignore"):
        between = below + part.reshape(-1, *[1] * (ordered.ndim - 1)) * (above - below)
    return xp.where(xp.isnan(ordered[-1:]), np.nan, xp.where(below == above, below, between))


def _split_rhat(xp: ModuleType, chains: Any, ordered: Any, scores: Any) -> Any:
    size = ordered.shape[-1]
    below, above = (ordered[..., i, None, None] for i in ((size - 1) // 2, size // 2))
    # |draws - median| less half the gap, so that the two middle draws are exactly equally far.
    folded = xp.maximum(below - chains, chains - above)
    return xp.fmax(_rhat(xp, scores), _rhat(xp, _rank_normalise(xp, folded)))


def _tails(xp: ModuleType, chains: Any, ordered: Any) -> Any:
    """Whether each draw of the split chains is in the lowest 5%, and in the lowest 95%."""
    below = chains[None] <= _quantiles(xp, ordered, [0.05, 0.95])[..., None, None]
    return _split(xp, below).astype(float)


def ess_of_sd(draws: ArrayLike) -> np.ndarray:
    """Effective sample size of the squared deviations from the mean."""
    chains = as_chains(draws)
    squares = (chains - chains.mean(axis=(-2, -1), keepdims=True)) ** 2
    return where_usable(np, squares, lambda x: _ess(np, _split(np, x)))


def autocorrelation(draws: ArrayLike, lags: int) -> np.ndarray:
    """Each chain's autocorrelation at lags 0 to `lags`, shaped (..., chains, lags + 1)."""
    covariance = autocovariance(np, as_chains(draws)[..., None, :])[..., : lags + 1]
    with np.errstate(invalid="ignore"):
        return covariance / covariance[..., :1]


def _scale_reduction(chains: np.ndarray, confidence: float) -> np.ndarray:
    m, n = chains.shape[-2:]
    variances = chains.var(axis=-1, ddof=1)
    means = chains.mean(axis=-1)
    squares = (means - means.mean(axis=-1, keepdims=True)) ** 2
    within = variances.mean(axis=-1)
    fixed = (n - 1) / n
    between = (1 + 1 / m) * squares.sum(axis=-1) / (m - 1)
    spread = variances - within[..., None]
    var_within = (spread**2).sum(axis=-1) / (m * (m - 1))
    covariance = (1 + 1 / m) * (spread * squares).sum(axis=-1) / (m * (m - 1))
    var_total = fixed**2 * var_within + 2 * between**2 / (m - 1) + 2 * fixed * covariance
    df = 2 * (fixed * within + between) ** 2 / var_total
    # Chains of equal variance give infinite degrees of freedom, which fdtri does not take.
    f = fdtri(m - 1, np.minimum(2 * within**2 / var_within, 1e9), (1 + confidence) / 2)
    return np.sqrt((1 + 2 / (df + 1)) * (fixed + np.stack([between, f * between]) / within))


def gelman_rubin(draws: ArrayLike, confidence: float = 0.95) -> GelmanRubin:
    """The classic factor, sqrt((d + 3) / (d + 1) V / W), of Brooks & Gelman (1998).

    Every draw counts; R's coda drops the first half by default. NaN for a single chain.
    """
    chains = as_chains(draws)
    both = where_usable(np, chains, lambda x: _scale_reduction(x, confidence))
    return GelmanRubin(*np.broadcast_to(both, (2, *chains.shape[:-2])))


def equal_tailed_interval(draws: ArrayLike, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
    """The (1 - level) / 2 and (1 + level) / 2 quantiles of all chains together."""
    lower, upper = _quantiles(
        np, np.sort(_pool(as_chains(draws))), [(1 - level) / 2, (1 + level) / 2]
    )
    return lower, upper


def hpd_interval(draws: ArrayLike, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
    """The shortest interval that holds `level` of the draws of all chains together."""
    ordered = np.sort(_pool(as_chains(draws)))
    n = ordered.shape[-1]
    span = min(max(round(n * level), 1), n - 1)
    with np.errstate(invalid="ignore"):
        start = np.argmin(ordered[..., span:] - ordered[..., : n - span], axis=-1, keepdims=True)
    ends = np.take_along_axis(ordered, start + np.array([0, span]), axis=-1)
    ends = np.where(np.isnan(ordered[..., -1:]), np.nan, ends)
    return ends[..., 0], ends[..., 1]


def summarise(draws: ArrayLike, level: float = 0.95) -> Summary:
    """Location, spread, an equal-tailed interval and the diagnostics of each parameter."""
    with np.errstate(all="ignore"):
        return _summary(np, as_chains(draws), level)


def summary_of(_: None, draws: Any) -> Summary:
    """`summarise` on the device, in the form that `batch` maps."""
    return _summary(jnp, _parameters_first(jnp, draws), 0.95)


def _summary(xp: ModuleType, chains: Any, level: float) -> Summary:
    pooled, ordered = _pool(chains), xp.sort(_pool(chains))
    median, lower, upper = _quantiles(xp, ordered, [0.5, (1 - level) / 2, (1 + level) / 2])
    mean = pooled.mean(axis=-1)
    sd = xp.sqrt(((pooled - mean[..., None]) ** 2).sum(axis=-1) / (pooled.shape[-1] - 1))

    def checks(chains: Any) -> Any:
        scores = _rank_normalise(xp, chains)
        series = [scores, _split(xp, chains), *_tails(xp, chains, ordered)]
        if chains.size <= _MOST_STACKED:
            bulk, plain, *tails = _ess(xp, xp.stack(series))
        else:
            bulk, plain, *tails = (_ess(xp, each) for each in series)
        rhat = _split_rhat(xp, chains, ordered, scores)
        return xp.stack([rhat, bulk, xp.minimum(*tails), sd / xp.sqrt(plain)])

    found = xp.broadcast_to(where_usable(xp, chains, checks), (4, *mean.shape))
    return Summary(mean, median, sd, lower, upper, *found)


def _parameters_first(xp: ModuleType, draws: Any) -> Any:
    """(chains, draws, ...) as (..., chains, draws)."""
    return xp.moveaxis(draws, (0, 1), (-2, -1))


def _pool(chains: Any) -> Any:
    """The chains end to end."""
    return chains.reshape(*chains.shape[:-2], chains.shape[-2] * chains.shape[-1])


def _split(xp: ModuleType, chains: Any) -> Any:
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


def _normal_scores(xp: ModuleType, ordered: Any) -> Any:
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


def _rhat(xp: ModuleType, chains: Any) -> Any:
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


def _ess(xp: ModuleType, chains: Any) -> Any:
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
