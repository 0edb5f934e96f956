"""Two reads of the same fish: tests of symmetry, and one counted against the other."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.ageing.data.reads import OLDEST, checked_ages, not_ages
from jaxgrowth.errors import InputError


class ChiSquare(NamedTuple):
    """A test. With no disagreement to test, the statistic and `df` are 0 and `p` is 1."""

    statistic: float
    df: int
    p: float


def symmetry(first: Any, second: Any) -> dict[str, ChiSquare]:
    """Whether one column reads higher than the other. Fish with a NaN are left out.

    Each test sums (U - D)^2 / (U + D) over groups of disagreements, U and D being the counts each
    way. `mcnemar` has one group, `evans_hoenig` one for each size of difference, and `bowker` one
    for each pair of ages (Evans & Hoenig 1998).
    """
    a, b = np.asarray(first, float), np.asarray(second, float)
    differ = np.abs(a - b) > 0
    low, high, sign = np.minimum(a, b)[differ], np.maximum(a, b)[differ], np.sign(b - a)[differ]
    groups = {"mcnemar": 0 * low, "evans_hoenig": (high - low).round(9), "bowker": low + 1j * high}
    tests = {}
    for name, key in groups.items():
        _, group, count = np.unique(key, return_inverse=True, return_counts=True)
        statistic = float((np.bincount(group, sign) ** 2 / count).sum())
        tests[name] = ChiSquare(statistic, len(count), _upper_tail(statistic, len(count)))
    return tests


def _upper_tail(statistic: float, df: int) -> float:
    """Of chi-square, by its finite series (Abramowitz & Stegun 26.4), to spare loading SciPy."""
    if statistic == 0:
        return 1.0
    half = statistic / 2
    powers = (df % 2 / 2 + k for k in range(df // 2))
    series = math.fsum(math.exp(k * math.log(half) - half - math.lgamma(k + 1)) for k in powers)
    return min(series + df % 2 * math.erfc(math.sqrt(half)), 1.0)


def empirical_shares(
    reference: Any, reads: Any, ages: Any
) -> tuple[np.ndarray, tuple[int, ...], list[str]]:
    """P(read | reference age) by counting, with its ages and what was assumed."""
    try:
        pairs = np.array([reference, reads], float).reshape(2, len(reference))
    except (TypeError, ValueError):
        raise InputError("reference and reads must be lists of ages of the same length.") from None
    pairs = pairs[:, ~(np.isnan(pairs) | (pairs == -999)).any(0)]
    if (wrong := not_ages(pairs)).any():
        raise InputError(f"Ages must be whole numbers from 0 to {OLDEST}, not {pairs[wrong][0]:g}.")
    if not pairs.size:
        raise InputError("No fish has both a reference age and a read.")
    ages = checked_ages("ages", np.arange(pairs.min(), pairs.max() + 1) if ages is None else ages)
    counts = np.zeros((len(ages), len(ages)))
    np.add.at(counts, tuple(np.clip(pairs, ages[0], ages[-1]).astype(int) - ages[0]), 1)

    notes, fish = [], counts.sum(1)
    for chosen, words in (
        (fish == 0, "No fish has reference age {}: those rows assume no error."),
        (
            (fish > 0) & (fish < 10),
            "Fewer than 10 fish have reference age {}: those rows are rough.",
        ),
    ):
        if chosen.any():
            notes.append(words.format(", ".join(map(str, np.array(ages)[chosen]))))
    counts += np.diag(fish == 0)
    return counts / counts.sum(1, keepdims=True), ages, notes
