"""How well a method did, with Monte Carlo errors (Morris, White & Crowther 2019)."""

import math

import numpy as np

RANKS = 100
"""A truth's rank among 99 thinned draws is one of this many values."""
RANK_BINS = 20

_UNDEFINED = (math.nan, math.nan)


def measures(
    truth: np.ndarray, estimate: np.ndarray, se: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> dict[str, float]:
    """Each measure of one quantity over converged fits, and its error as `<measure>_mcse`.

    With e = estimate - truth: bias is mean(e), relative bias mean(e / truth), MAE mean |e|, RMSE
    the root of mean(e^2) and the empirical SD that of e. Measures of e / truth are NaN if any
    truth is 0. Coverage, width and mean SE are over the fits that have them.
    """
    error = estimate - truth
    relative = error / truth if truth.all() else None
    mse, mse_error = mean(error**2)
    sd = float(error.std(ddof=1)) if len(error) > 1 else math.nan
    bounded = ~np.isnan(lower + upper)
    pairs = {
        "bias": mean(error),
        "relative_bias": _UNDEFINED if relative is None else mean(relative),
        "median_proportional_error": _UNDEFINED if relative is None else median(relative),
        "mae": mean(np.abs(error)),
        "rmse": (mse**0.5, mse_error / (2 * mse**0.5) if mse else mse_error),
        "empirical_sd": (sd, sd / math.sqrt(2 * max(len(error) - 1, 1))),
        "mean_se": mean(se[~np.isnan(se)]),
        "coverage": share(((lower <= truth) & (truth <= upper))[bounded]),
        "width": mean((upper - lower)[bounded]),
    }
    return {
        name + suffix: value if math.isfinite(value) else math.nan
        for name, pair in pairs.items()
        for suffix, value in zip(("", "_mcse"), pair, strict=True)
    }


def mean(values: np.ndarray) -> tuple[float, float]:
    """The mean and its standard error."""
    if len(values) < 2:
        return (float(values[0]), math.nan) if len(values) else _UNDEFINED
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))


def share(events: np.ndarray) -> tuple[float, float]:
    """The share that are true, and its binomial standard error."""
    if not len(events):
        return _UNDEFINED
    p = float(events.mean())
    return p, math.sqrt(p * (1 - p) / len(events))


def median(values: np.ndarray) -> tuple[float, float]:
    """The median, and its standard error from the width of its distribution-free 95% interval."""
    if len(values) < 4:
        return (float(np.median(values)), math.nan) if len(values) else _UNDEFINED
    reach = 1.96 * 0.5 / math.sqrt(len(values))
    low, middle, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return float(middle), float(high - low) / (2 * 1.96)


def uniformity(ranks: np.ndarray) -> tuple[np.ndarray, float, float]:
    """A histogram of ranks, and Pearson's chi-squared test that they are uniform, with its p.

    There are as many equal bins as leave five ranks expected in each (Talts et al. 2018).
    """
    from scipy.special import chdtrc

    bins = next((b for b in (RANK_BINS, 10, 5, 4) if len(ranks) >= 5 * b), 2)
    counts = np.bincount(ranks.astype(int) * bins // RANKS, minlength=bins)
    statistic = float(((counts - counts.mean()) ** 2).sum() / counts.mean())
    return counts, statistic, float(chdtrc(bins - 1, statistic))
