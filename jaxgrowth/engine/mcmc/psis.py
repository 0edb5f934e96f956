"""Leave-one-out by Pareto-smoothed importance sampling, for many units at once.

Vehtari, Simpson, Gelman, Yao & Gabry (2024), with the tail fitted as in Zhang & Stephens (2009).
"""

import math

import numpy as np

_MIN_TAIL = 5
_PRIOR_DRAWS = 10  # weight of the prior that pulls k towards 1/2


def log_sum_exp(x: np.ndarray) -> np.ndarray:
    """log sum exp(x) over the last axis, in fewer passes than SciPy's."""
    top = x.max(axis=-1, keepdims=True)
    top = np.where(np.isfinite(top), top, 0)
    return np.log(np.exp(x - top).sum(axis=-1)) + top[..., 0]


def _fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Generalised Pareto shape and scale, each (units, 1), for sorted excesses (units, n).

    theta = -shape / scale is averaged over a grid, weighted by its profile likelihood.
    """
    n = excess.shape[-1]
    points = 30 + math.isqrt(n)
    grid = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    quartile = excess[:, int(n / 4 + 0.5) - 1, None]
    thetas = 1 / excess[:, -1:] + grid / (3 * quartile)
    shapes = np.log1p(-thetas[..., None] * excess[:, None, :]).mean(axis=-1)
    profile = n * (np.log(-thetas / shapes) - shapes - 1)
    theta = (thetas * np.exp(profile - log_sum_exp(profile)[:, None])).sum(axis=-1, keepdims=True)
    shape = np.log1p(-theta * excess).mean(axis=-1, keepdims=True)
    return (n * shape + _PRIOR_DRAWS / 2) / (n + _PRIOR_DRAWS), -shape / theta


def leave_one_out(loglik: np.ndarray, relative_ess: float) -> tuple[np.ndarray, np.ndarray]:
    """elpd_i and Pareto k from log-likelihoods shaped (units, draws).

    The largest min(draws / 5, 3 sqrt(draws / relative_ess)) ratios 1 / f are replaced by quantiles
    of their fitted tail. Where no tail can be fitted (20 draws or fewer, or many ties) the ratios
    stay as they are and k is infinite. k is NaN where the likelihood is constant or NaN.
    """
    draws = loglik.shape[-1]
    n = min(math.ceil(min(draws / 5, 3 * math.sqrt(draws / relative_ess))), draws - 1)
    ordered = np.sort(loglik)[:, ::-1]
    least = ordered[:, -1]
    log_ratio = least[:, None] - ordered  # rises to 0
    body, tail = np.exp(log_ratio[:, : draws - n]), log_ratio[:, draws - n :]
    smooth, k = tail, np.full((len(loglik), 1), np.inf)
    if n >= _MIN_TAIL:
        cutoff = body[:, -1:]
        shape, scale = _fit_pareto(np.exp(tail) - cutoff)
        excess = scale * np.expm1(-shape * np.log1p(-(np.arange(n) + 0.5) / n)) / shape
        fitted = np.isfinite(shape) & (scale > 0)
        smooth = np.where(fitted, np.minimum(np.log(cutoff + excess), 0), tail)
        k = np.where(fitted, shape, k)
    # Ratio times likelihood is the same at every draw that was not smoothed.
    gain = np.column_stack([np.full(len(loglik), math.log(draws - n)), smooth - tail])
    elpd = least + log_sum_exp(gain) - np.log(body.sum(axis=-1) + np.exp(smooth).sum(axis=-1))
    varies = ordered[:, 0] > least
    impossible = np.isneginf(least) & ~np.isnan(ordered[:, 0])
    return np.where(impossible, -np.inf, elpd), np.where(varies | impossible, k[:, 0], np.nan)
