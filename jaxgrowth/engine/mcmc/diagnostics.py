"""Summaries and convergence diagnostics over several chains, on the host.

Draws are shaped (chains, draws, ...) and results (...). A diagnostic is NaN for a parameter with
a non-finite draw, with fewer than six draws a chain, or that moves in no chain. So test for
convergence with `rhat < limit`, which NaN fails.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtri

from jaxgrowth.engine.mcmc import mixing


class Summary(NamedTuple):
    """What is reported for each parameter. `lower` and `upper` are equal-tailed."""

    mean: np.ndarray
    median: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rhat: np.ndarray
    bulk_ess: np.ndarray
    tail_ess: np.ndarray
    mcse: np.ndarray


class GelmanRubin(NamedTuple):
    """The potential scale reduction factor and its upper confidence limit."""

    point: np.ndarray
    upper: np.ndarray


def as_chains(draws: ArrayLike) -> np.ndarray:
    """Draws as contiguous float64, shaped (..., chains, draws)."""
    return np.ascontiguousarray(mixing.parameters_first(np, np.asarray(draws)), dtype=float)


def _rank_normalise(chains: np.ndarray) -> np.ndarray:
    """Normal scores of the split chains."""
    halves = mixing.split(np, chains)
    pooled = mixing.pool(halves)
    order = np.argsort(pooled)
    scores = np.empty_like(pooled)
    np.put_along_axis(scores, order, mixing.normal_scores(np, np.sort(pooled)), axis=-1)
    return scores.reshape(halves.shape)


def _quantiles(chains: np.ndarray, levels: list[float]) -> np.ndarray:
    """Linearly interpolated quantiles, shaped (levels, ...); NaN if any draw is."""
    ordered = np.moveaxis(np.sort(mixing.pool(chains)), -1, 0)
    whole, part = np.divmod(np.multiply(levels, len(ordered) - 1), 1)
    below = ordered[whole.astype(int)]
    above = ordered[(whole + (part > 0)).astype(int)]
    with np.errstate(invalid="ignore"):
        between = below + part.reshape(-1, *[1] * (ordered.ndim - 1)) * (above - below)
    return np.where(np.isnan(ordered[-1]), np.nan, np.where(below == above, below, between))


def _folded(chains: np.ndarray) -> np.ndarray:
    """|draws - median|. The two middle draws are equally far, whichever way the median rounds."""
    ordered = np.sort(mixing.pool(chains))[..., None, None]
    size = ordered.shape[-3]
    below, above = ordered[..., (size - 1) // 2, :, :], ordered[..., size // 2, :, :]
    return np.maximum(below - chains, chains - above)  # less half the gap, which changes no rank


def _split_rhat(chains: np.ndarray) -> np.ndarray:
    return np.fmax(*(mixing.rhat(np, _rank_normalise(x)) for x in (chains, _folded(chains))))


def _tail_ess(chains: np.ndarray) -> np.ndarray:
    below = chains <= _quantiles(chains, [0.05, 0.95])[..., None, None]
    return mixing.ess(np, mixing.split(np, below).astype(float)).min(axis=0)


def _mcse_mean(chains: np.ndarray) -> np.ndarray:
    variance = mixing.pool(chains).var(axis=-1, ddof=1)
    return np.sqrt(variance / mixing.ess(np, mixing.split(np, chains)))


def split_rhat(draws: ArrayLike) -> np.ndarray:
    """Rank-normalised split R-hat: the larger of that of the draws and of |draws - median|."""
    return mixing.where_usable(np, as_chains(draws), _split_rhat)


def bulk_ess(draws: ArrayLike) -> np.ndarray:
    """Effective sample size of the rank-normalised split chains."""
    return mixing.where_usable(np, as_chains(draws), lambda x: mixing.ess(np, _rank_normalise(x)))


def tail_ess(draws: ArrayLike) -> np.ndarray:
    """The smaller of the effective sample sizes of the 5% and 95% quantiles."""
    return mixing.where_usable(np, as_chains(draws), _tail_ess)


def mcse_mean(draws: ArrayLike) -> np.ndarray:
    """Monte Carlo standard error of the mean: SD / sqrt(ESS of the split chains)."""
    return mixing.where_usable(np, as_chains(draws), _mcse_mean)


def ess_of_sd(draws: ArrayLike) -> np.ndarray:
    """Effective sample size of the squared deviations from the mean."""
    chains = as_chains(draws)
    squares = (chains - chains.mean(axis=(-2, -1), keepdims=True)) ** 2
    return mixing.where_usable(np, squares, lambda x: mixing.ess(np, mixing.split(np, x)))


def autocorrelation(draws: ArrayLike, lags: int) -> np.ndarray:
    """Each chain's autocorrelation at lags 0 to `lags`, shaped (..., chains, lags + 1)."""
    chains = as_chains(draws)
    spectrum = np.fft.rfft(chains - chains.mean(axis=-1, keepdims=True), 2 * chains.shape[-1])
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[..., : min(lags + 1, chains.shape[-1])]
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
    both = mixing.where_usable(np, chains, lambda x: _scale_reduction(x, confidence))
    return GelmanRubin(*np.broadcast_to(both, (2, *chains.shape[:-2])))


def equal_tailed_interval(draws: ArrayLike, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
    """The (1 - level) / 2 and (1 + level) / 2 quantiles of all chains together."""
    lower, upper = _quantiles(as_chains(draws), [(1 - level) / 2, (1 + level) / 2])
    return lower, upper


def hpd_interval(draws: ArrayLike, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
    """The shortest interval that holds `level` of the draws of all chains together."""
    ordered = np.sort(mixing.pool(as_chains(draws)))
    n = ordered.shape[-1]
    span = min(max(round(n * level), 1), n - 1)
    with np.errstate(invalid="ignore"):
        start = np.argmin(ordered[..., span:] - ordered[..., : n - span], axis=-1, keepdims=True)
    ends = np.take_along_axis(ordered, start + np.array([0, span]), axis=-1)
    ends = np.where(np.isnan(ordered[..., -1:]), np.nan, ends)
    return ends[..., 0], ends[..., 1]


def summarise(draws: ArrayLike, level: float = 0.95) -> Summary:
    """Location, spread, an equal-tailed interval and the diagnostics of each parameter."""
    chains = as_chains(draws)
    pooled = mixing.pool(chains)
    median, lower, upper = _quantiles(chains, [0.5, (1 - level) / 2, (1 + level) / 2])
    with np.errstate(all="ignore"):
        mean = pooled.mean(axis=-1)
        sd = np.sqrt(((pooled - mean[..., None]) ** 2).sum(axis=-1) / (pooled.shape[-1] - 1))
    draws = np.moveaxis(chains, (-2, -1), (0, 1))  # a view, which `as_chains` need not copy again
    checks = (check(draws) for check in (split_rhat, bulk_ess, tail_ess, mcse_mean))
    return Summary(mean, median, sd, lower, upper, *checks)
