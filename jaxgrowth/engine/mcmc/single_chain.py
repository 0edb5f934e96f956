"""The classic diagnostics that judge each chain alone, with the conventions of R's coda.

Draws are shaped (chains, draws, ...) and results (chains, ...). A chain that is constant, too
short or not finite gives NaN and passes no test.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, kv, ndtri, xlogy

from jaxgrowth.engine.mcmc import diagnostics


class Spectrum(NamedTuple):
    """Spectral density at frequency zero, and the order of the autoregression behind it."""

    density: np.ndarray
    order: np.ndarray


class HeidelbergerWelch(NamedTuple):
    """`discard` counts leading draws. It, `mean` and `halfwidth` are NaN unless `stationary`."""

    stationary: np.ndarray
    discard: np.ndarray
    p_value: np.ndarray
    precise: np.ndarray
    mean: np.ndarray
    halfwidth: np.ndarray


class RafteryLewis(NamedTuple):
    """Run lengths: `total` includes `burn_in`, and `minimum` is for independent draws."""

    burn_in: np.ndarray
    total: np.ndarray
    minimum: int
    dependence_factor: np.ndarray


def _as_series(draws: ArrayLike) -> np.ndarray:
    """Draws shaped (chains, ..., draws), with NaN for infinities: it passes without warnings."""
    series = np.ascontiguousarray(np.moveaxis(np.asarray(draws), 1, -1), dtype=float)
    return np.where(np.isfinite(series), series, np.nan)


def _yule_walker(series: np.ndarray) -> np.ndarray:
    """Density at zero and order of the best autoregression, by the Levinson-Durbin recursion."""
    n = series.shape[-1]
    covariance = diagnostics.autocovariance(np, series[..., None, :])
    variance = covariance[..., :1]
    phi = covariance[..., :0]
    aic, density = [n * np.log(variance)], [variance * n / (n - 1)]
    for p in range(1, min(n - 2, int(10 * math.log10(n))) + 1):
        explained = (phi * covariance[..., p - 1 : 0 : -1]).sum(axis=-1, keepdims=True)
        partial = (covariance[..., p : p + 1] - explained) / variance
        phi = np.concatenate([phi - partial * phi[..., ::-1], partial], axis=-1)
        variance = variance * (1 - partial**2)
        aic.append(n * np.log(variance) + 2 * p)
        density.append(variance * n / (n - p - 1) / (1 - phi.sum(axis=-1, keepdims=True)) ** 2)
    order = np.argmin(np.concatenate(aic, axis=-1), axis=-1, keepdims=True)
    best = np.take_along_axis(np.concatenate(density, axis=-1), order, axis=-1)
    return np.stack([best[..., 0], order[..., 0]])


def _spectrum(series: np.ndarray) -> Spectrum:
    both = diagnostics.where_usable(np, series[..., None, :], lambda _: _yule_walker(series))
    return Spectrum(*np.broadcast_to(both, (2, *series.shape[:-1])))


def spectrum_at_zero(draws: ArrayLike) -> Spectrum:
    """sigma^2 / (1 - sum phi)^2 of the Yule-Walker autoregression with the lowest AIC.

    Divided by the number of draws, it is the variance of the chain's mean.
    """
    return _spectrum(_as_series(draws))


def geweke(draws: ArrayLike, first: float = 0.1, last: float = 0.5) -> np.ndarray:
    """z score of the mean of the `first` share of a chain less that of the `last` (Geweke 1992)."""
    series = _as_series(draws)
    n = series.shape[-1]
    early = series[..., : math.ceil(1 + first * (n - 1))]
    late = series[..., math.floor(n - last * (n - 1)) - 1 :]
    variance = sum(_spectrum(part).density / part.shape[-1] for part in (early, late))
    z = (early.mean(axis=-1) - late.mean(axis=-1)) / np.sqrt(variance)
    return np.where(np.isnan(series).any(axis=-1), np.nan, z)


def _cramer_von_mises_p(statistic: np.ndarray) -> np.ndarray:
    """P(int B^2 > statistic) for a Brownian bridge B, by Anderson & Darling's (1952) series.

    A truncated series falls back towards 0 for large statistics, which would pass the worst
    chains. So the statistic stops at 8, where p is below rounding error and 12 terms suffice.
    """
    x = np.minimum(statistic, 8)[..., None]
    k = np.arange(12)
    u = (4 * k + 1) ** 2 / (16 * x)
    terms = np.exp(gammaln(k + 0.5) - gammaln(k + 1) - u) * np.sqrt((4 * k + 1) / x) * kv(0.25, u)
    return np.maximum(1 - terms.sum(axis=-1) / np.pi**1.5, 0)


def heidelberger_welch(
    draws: ArrayLike, tolerance: float = 0.1, alpha: float = 0.05
) -> HeidelbergerWelch:
    """Heidelberger & Welch's (1983) tests of stationarity and of the mean's precision.

    Tenths of the chain are dropped, up to four, until a Cramér-von Mises test at level `alpha`
    passes. What is left is `precise` if its mean's 95% half-width is within `tolerance` of it.
    """
    series = _as_series(draws)
    n = series.shape[-1]
    density = _spectrum(series[..., math.ceil(n / 2) - 1 :]).density
    density = np.where(np.isnan(series).any(axis=-1), np.nan, density)
    stationary = np.zeros(density.shape, bool)
    p_value, discard, mean, halfwidth = np.full((4, *density.shape), np.nan)
    for tenths in range(5):
        start = min(math.ceil(tenths * n / 10), n - 1)
        kept = series[..., start:]
        centre = kept.mean(axis=-1)
        bridge = np.cumsum(kept - centre[..., None], axis=-1)
        p = _cramer_von_mises_p((bridge**2).mean(axis=-1) / ((n - start) * density))
        p_value = np.where(stationary, p_value, p)
        passes = ~stationary & (p > alpha)
        discard[passes], mean[passes] = start, centre[passes]
        halfwidth[passes] = 1.96 * np.sqrt(_spectrum(kept[passes]).density / (n - start))
        stationary |= passes
    precise = halfwidth <= tolerance * np.abs(mean)
    return HeidelbergerWelch(stationary, discard, p_value, precise, mean, halfwidth)


def _first_order_thinning(below: np.ndarray) -> tuple[float, float, float]:
    """The least thinning at which BIC prefers a first-order chain to a second-order one.

    Returns it with that chain's chances of leaving state 0 and state 1.
    """
    for thin in range(1, len(below) // diagnostics.MIN_DRAWS + 1):
        x = below[::thin]
        triples = np.bincount(4 * x[:-2] + 2 * x[1:-1] + x[2:], minlength=8).reshape(2, 2, 2)
        margins = (triples, triples.sum(axis=(0, 2)), triples.sum(axis=0), triples.sum(axis=2))
        deviance = 2 * np.dot([1, 1, -1, -1], [xlogy(m, m).sum() for m in margins])
        if deviance < 2 * math.log(len(x) - 2):
            pairs = np.bincount(2 * x[:-1] + x[1:], minlength=4)
            return thin, pairs[1] / pairs[:2].sum(), pairs[2] / pairs[2:].sum()
    return np.nan, np.nan, np.nan


def raftery_lewis(
    draws: ArrayLike,
    quantile: float = 0.025,
    accuracy: float = 0.005,
    probability: float = 0.95,
    tolerance: float = 0.001,
) -> RafteryLewis:
    """Draws needed to place `quantile` within `accuracy` with `probability` (Raftery & Lewis 1992).

    Burn-in ends within `tolerance` of the stationary distribution. Chains shorter than `minimum`
    give NaN.
    """
    series = _as_series(draws)
    scale = (ndtri((1 + probability) / 2) / accuracy) ** 2
    minimum = math.ceil(quantile * (1 - quantile) * scale)
    fits = np.full((*series.shape[:-1], 3), np.nan)
    with np.errstate(all="ignore"):
        if series.shape[-1] >= minimum:
            below = series <= np.quantile(series, quantile, axis=-1, keepdims=True)
            for index in np.ndindex(series.shape[:-1]):
                fits[index] = _first_order_thinning(below[index].astype(int))
        # A chain that never crosses the quantile both ways says nothing of how often it would.
        thin, up, down = np.moveaxis(np.where(fits > 0, fits, np.nan), -1, 0)
        rate = up + down
        steps = np.log(tolerance * rate / np.maximum(up, down)) / np.log(np.abs(1 - rate))
        burn_in = thin * np.ceil(steps)
        total = burn_in + thin * np.ceil((2 - rate) * up * down / rate**3 * scale)
    return RafteryLewis(burn_in, total, minimum, total / minimum)
