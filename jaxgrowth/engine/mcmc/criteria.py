"""WAIC, leave-one-out, DIC and influence, from the log-likelihood of each unit at each draw.

`pointwise` reduces a block of units over all draws and `join` strings blocks together, so draws
by all units are never held at once. Totals take a count for each unit, which stands for that
many identical ones. Variances divide by n, as in ArviZ 0.23.

Leave-one-out is by Pareto-smoothed importance sampling, for many units at once. It follows
Vehtari, Simpson, Gelman, Yao & Gabry (2024), with the tail fitted as in Zhang & Stephens (2009).
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_CACHED_VALUES = 2**16  # worked on at a time, so that the temporaries stay in cache

_MIN_TAIL = 5
_PRIOR_DRAWS = 10  # weight of the prior that pulls k towards 1/2


class Pointwise(NamedTuple):
    """One value a unit, with f the unit's likelihood and means taken over draws."""

    lppd: np.ndarray  # log mean f
    mean_loglik: np.ndarray  # mean log f
    p_waic: np.ndarray  # var log f
    kl: np.ndarray  # log mean (1 / f) + mean log f: how far the posterior moves without the unit
    elpd_loo: np.ndarray
    pareto_k: np.ndarray

    @property
    def p_waic1(self) -> np.ndarray:
        """2 (log mean f - mean log f), the penalty of López Quintero and colleagues."""
        with np.errstate(invalid="ignore"):
            return 2 * (self.lppd - self.mean_loglik)

    @property
    def influence(self) -> np.ndarray:
        """(1 + sqrt(1 - exp(-2 KL))) / 2: the chance of heads of a coin as far from a fair one."""
        return (1 + np.sqrt(-np.expm1(-2 * self.kl))) / 2


class Total(NamedTuple):
    """A sum over units, with its standard error sqrt(n var)."""

    estimate: float
    se: float


class Criteria(NamedTuple):
    """`waic`, `waic1` and `looic` are -2 times an expected log density: lower is better."""

    lppd: Total
    waic: Total
    p_waic: Total
    waic1: Total
    p_waic1: Total
    looic: Total
    p_loo: Total
    mean_deviance: float


class Dic(NamedTuple):
    """The deviance information criterion and its parts."""

    dic: float
    p_d: float
    mean_deviance: float


def _reduce(loglik: np.ndarray, relative_ess: float, loo: bool) -> Pointwise:
    """Pointwise values for log-likelihoods shaped (units, draws)."""
    log_draws = math.log(loglik.shape[-1])
    mean = loglik.mean(axis=-1)
    centred = loglik - mean[:, None]
    impossible = np.isneginf(mean)
    return Pointwise(
        _log_sum_exp(loglik) - log_draws,
        mean,
        np.where(impossible, np.inf, (centred**2).mean(axis=-1)),
        np.where(impossible, np.inf, np.maximum(_log_sum_exp(-centred) - log_draws, 0)),
        *(_leave_one_out(loglik, relative_ess) if loo else np.full((2, len(mean)), np.nan)),
    )


def join(blocks: Iterable[Pointwise]) -> Pointwise:
    """Blocks of units end to end."""
    return Pointwise(*(np.concatenate(field) for field in zip(*blocks, strict=True)))


def pointwise(loglik: ArrayLike, relative_ess: float = 1.0, *, loo: bool = True) -> Pointwise:
    """Reduce log-likelihoods shaped (draws, units) over the draws.

    A unit's log-likelihood is that of one copy, whatever its count. `relative_ess` is the
    effective sample size over the number of draws; it sets the length of the Pareto tail, and is
    taken as 1 if it is NaN. Without `loo` the leave-one-out fields are NaN.
    """
    units = np.asarray(loglik).T
    step = max(_CACHED_VALUES // units.shape[1], 1)
    relative_ess = relative_ess if relative_ess > 0 else 1.0
    with np.errstate(all="ignore"):
        return join(
            _reduce(
                np.ascontiguousarray(units[start : start + step], dtype=float), relative_ess, loo
            )
            for start in range(0, max(len(units), 1), step)
        )


def total(values: ArrayLike, counts: ArrayLike = 1) -> Total:
    """The sum of pointwise values, each taken `counts` times. A count of 0 hides any value.

    Given the difference of two models' values, it gives the standard error of their comparison.
    """
    x, weight = np.broadcast_arrays(np.asarray(values, float), np.asarray(counts, float))
    x, weight = x[weight > 0], weight[weight > 0]
    with np.errstate(all="ignore"):
        estimate = weight @ x
        return Total(float(estimate), math.sqrt(weight @ (x - estimate / weight.sum()) ** 2))


def totals(units: Pointwise, counts: ArrayLike = 1) -> Criteria:
    """WAIC = -2 (lppd - p) under each penalty, and its leave-one-out counterpart."""
    with np.errstate(invalid="ignore"):
        return Criteria(
            lppd=total(units.lppd, counts),
            waic=total(-2 * (units.lppd - units.p_waic), counts),
            p_waic=total(units.p_waic, counts),
            waic1=total(-2 * (units.lppd - units.p_waic1), counts),
            p_waic1=total(units.p_waic1, counts),
            looic=total(-2 * units.elpd_loo, counts),
            p_loo=total(units.lppd - units.elpd_loo, counts),
            mean_deviance=-2 * total(units.mean_loglik, counts).estimate,
        )


def pareto_k_limit(draws: int) -> float:
    """The largest k at which that many draws give a reliable elpd_i: min(1 - 1 / log10 S, 0.7)."""
    return min(1 - 1 / math.log10(max(draws, 2)), 0.7)


def dic(mean_deviance: float, deviance_at_mean: float) -> Dic:
    """DIC = mean(D) + pD, where pD = mean(D) - D(posterior mean) (Spiegelhalter et al. 2002)."""
    p_d = mean_deviance - deviance_at_mean
    return Dic(mean_deviance + p_d, p_d, mean_deviance)


def _log_sum_exp(x: np.ndarray) -> np.ndarray:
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
    theta = (thetas * np.exp(profile - _log_sum_exp(profile)[:, None])).sum(axis=-1, keepdims=True)
    shape = np.log1p(-theta * excess).mean(axis=-1, keepdims=True)
    return (n * shape + _PRIOR_DRAWS / 2) / (n + _PRIOR_DRAWS), -shape / theta


def _leave_one_out(loglik: np.ndarray, relative_ess: float) -> tuple[np.ndarray, np.ndarray]:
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
    elpd = least + _log_sum_exp(gain) - np.log(body.sum(axis=-1) + np.exp(smooth).sum(axis=-1))
    varies = ordered[:, 0] > least
    impossible = np.isneginf(least) & ~np.isnan(ordered[:, 0])
    return np.where(impossible, -np.inf, elpd), np.where(varies | impossible, k[:, 0], np.nan)
