"""The maxima of many functions of one bounded variable at once, on the host."""

from collections.abc import Callable

import numpy as np

_GRID, _SECTIONS = 41, 32
_GOLDEN = (5**0.5 - 1) / 2


def peak(function: Callable[[np.ndarray], np.ndarray], count: int, upper: float) -> np.ndarray:
    """Where each of `count` functions is highest from 0 to `upper`. It may be at either end.

    A grid finds the highest hill, and golden sections narrow it to 1e-8 of the range.
    """
    grid = np.linspace(0, upper, _GRID)
    best = np.argmax([function(np.full(count, x)) for x in grid], 0)
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, _GRID - 1)]
    inner = low + _GOLDEN * (high - low)
    value = function(inner)
    for _ in range(_SECTIONS):
        # `inner` lies nearer `high`, whichever side of `low` that has come to be on.
        other = high + _GOLDEN * (low - high)
        rival = function(other)
        wins = rival > value
        low, high = np.where(wins, low, high), np.where(wins, inner, other)
        inner, value = np.where(wins, other, inner), np.where(wins, rival, value)
    return np.where(function(grid[best]) >= value - 1e-12 * np.abs(value), grid[best], inner)
