"""Logistic regression on the host, for judging an ogive before and after it is fitted."""

import math
from typing import NamedTuple, Self

import numpy as np

_MOST_STEPS = 60
_CEILINGS = np.linspace(0.3, 0.99, 24)


class Logistic(NamedTuple):
    """P(mature) = ceiling / (1 + exp(-slope (x - middle))), at the maximum for that ceiling."""

    middle: float
    slope: float
    ceiling: float
    loglik: float

    @classmethod
    def of(cls, x: np.ndarray, mature: np.ndarray, count: np.ndarray, ceiling: float = 1.0) -> Self:
        """By Fisher scoring, with steps halved until they climb."""
        centre, scale = np.average(x, weights=count), np.ptp(x) or 1.0
        # Like fish are summed, so that many cost no more than a few.
        values, place = np.unique(x, return_inverse=True)
        fish, ripe = np.bincount(place, count), np.bincount(place, count * mature)
        design = np.column_stack([np.ones(len(values)), (values - centre) / scale])

        def at(b: np.ndarray) -> tuple[np.ndarray, float]:
            share = (ceiling * (0.5 + 0.5 * np.tanh(0.5 * design @ b))).clip(1e-12, 1 - 1e-12)
            return share, ripe @ np.log(share) + (fish - ripe) @ np.log1p(-share)

        b = np.zeros(2)
        share, loglik = at(b)
        for _ in range(_MOST_STEPS):
            rate = share * (1 - share / ceiling)
            pull = rate / (share * (1 - share))
            information = design.T * (fish * rate * pull) @ design + 1e-12 * np.eye(2)
            step = np.linalg.solve(information, design.T @ ((ripe - fish * share) * pull))
            while at(b + step)[1] < loglik and np.abs(step).max() > 1e-9:
                step /= 2
            b, before = b + step, loglik
            share, loglik = at(b)
            if loglik - before < 1e-9:
                break
        return cls(centre - scale * b[0] / (b[1] or 1e-300), b[1] / scale, ceiling, loglik)

    @classmethod
    def with_ceiling(cls, x: np.ndarray, mature: np.ndarray, count: np.ndarray) -> Self:
        """The best of a grid of ceilings below 1."""
        return max((cls.of(x, mature, count, c) for c in _CEILINGS), key=lambda each: each.loglik)


def flat_p(line: Logistic, mature: np.ndarray, count: np.ndarray) -> float:
    """The likelihood-ratio test of no slope."""
    share = np.average(mature, weights=count)
    flat = count.sum() * (share * math.log(share) + (1 - share) * math.log1p(-share))
    return math.erfc(math.sqrt(max(line.loglik - flat, 0)))
