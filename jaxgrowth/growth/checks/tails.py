"""Upper tail probabilities. Loading SciPy for them would take longer than all the checks."""

import math

import numpy as np

LEVEL = 0.005
"""The p below which a check can fail. With all nine, under 5% of sound samples fail any."""
SHIFT = 0.5
"""A move of a curve parameter that matters, in its standard errors."""
RATIO = 1.15
"""A factor on a standard error or a CV that matters."""
_SMALL_SHIFT, _BIAS = 0.2, 0.02


def matters(in_errors: np.ndarray, precision: np.ndarray) -> bool:
    """Whether moves of so many standard errors do. `precision` is each SE over its estimate.

    A loose estimate can be several percent out by less than half its standard error, and always
    to the same side, which averaging over years or stocks would not undo.
    """
    biased = (in_errors >= _SMALL_SHIFT) & (in_errors * precision >= _BIAS)
    return bool((biased | (in_errors >= SHIFT)).any())


def normal(z: float) -> float:
    return 0.5 * math.erfc(z / math.sqrt(2))


def chi_square(statistic: float, df: float) -> float:
    return f_ratio(statistic / df, df, 1e7)


def f_ratio(f: float, above: float, below: float) -> float:
    """Of Fisher's F with these degrees of freedom."""
    if not f > 0:
        return 1.0
    x = below / (below + above * f)
    a, b = below / 2, above / 2
    return _beta(x, a, b) if x < (a + 1) / (a + b + 2) else 1 - _beta(1 - x, b, a)


def _beta(x: float, a: float, b: float) -> float:
    """The incomplete beta ratio, by its continued fraction (Abramowitz & Stegun 26.5.8)."""
    if x <= 0:
        return 0.0
    tail = 1.0
    for m in range(20 + 2 * math.isqrt(int(min(a, b)) + 100), -1, -1):
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        tail = 1 + odd / (1 + even / tail)
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta) / (a * tail)
