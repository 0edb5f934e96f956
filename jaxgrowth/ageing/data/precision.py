"""How closely repeated reads agree (Beamish & Fournier 1981; Chang 1982), and tests of symmetry.

Each reader is also set against the modal age, as in the report of an exchange of otoliths. Those
measures are the ICES SmartDots report's (ices-taf/SmartDotsReport_template).
"""

import math
from typing import Any, NamedTuple

import numpy as np


def each_fish(reads: np.ndarray) -> dict[str, np.ndarray]:
    """Percentages whose means over fish are the usual measures. Each row needs two reads or more.

    APE is the mean absolute deviation over the mean read, and ACV the SD over the mean read. A
    fish whose reads are all 0 has no error.
    """
    mean, spread = np.nanmean(reads, axis=1), np.nanmax(reads, axis=1) - np.nanmin(reads, axis=1)
    scale = 100 / np.where(mean > 0, mean, 1)
    return {
        "percent_agreement": 100.0 * (spread == 0),
        "percent_within_one": 100.0 * (spread <= 1 + 1e-9),
        "ape": scale * np.nanmean(np.abs(reads - mean[:, None]), axis=1),
        "acv": scale * np.nanstd(reads, axis=1, ddof=1),
    }


def precision(reads: np.ndarray) -> dict[str, float]:
    """The number of fish, and the mean of each measure."""
    return {"n": len(reads), **{name: float(v.mean()) for name, v in each_fish(reads).items()}}


def by_age(reads: np.ndarray) -> dict[str, np.ndarray]:
    """The same for each whole age of a fish's first read, and how far its other reads are above."""
    first = reads[np.arange(len(reads)), np.isnan(reads).argmin(1)]
    ages, group, n = np.unique(np.floor(first), return_inverse=True, return_counts=True)
    difference = np.nansum(reads - first[:, None], axis=1) / ((~np.isnan(reads)).sum(1) - 1)
    measures = {**each_fish(reads), "mean_difference": difference}
    means = {name: np.bincount(group, values) / n for name, values in measures.items()}
    squares = np.bincount(group, (difference - means["mean_difference"][group]) ** 2)
    se = np.sqrt(squares / np.where(n > 1, n * (n - 1.0), np.nan))
    return {"age": ages.astype(int), "n": n, **means, "difference_se": se}


class Modes(NamedTuple):
    """One value for each fish."""

    age: np.ndarray
    tied: np.ndarray
    """Whether several ages were read equally often."""
    younger: np.ndarray
    """Whether two of those were also equally near the mean read, so that the younger was taken."""


def modal_ages(reads: np.ndarray) -> Modes:
    """The commonest read of each fish; in a tie the one nearest its mean read, then the younger.

    `reads` is (fish, readers) of whole ages, with NaN for gaps and a read in every row. The order
    of the readers does not matter.
    """
    votes = np.column_stack([(reads == column[:, None]).sum(1) for column in reads.T])
    commonest = votes == votes.max(1, keepdims=True)
    # Times the number of reads, the distance from the mean is whole, and so its ties are exact.
    number = (~np.isnan(reads)).sum(1, keepdims=True)
    distance = np.abs(number * reads - np.nansum(reads, axis=1, keepdims=True))
    distance = np.where(commonest, distance, np.inf)
    nearest = distance == distance.min(1, keepdims=True)
    age = np.where(nearest, reads, np.inf).min(1)
    other = reads != age[:, None]
    return Modes(age.astype(int), (commonest & other).any(1), (nearest & other).any(1))


def by_modal_age(reads: np.ndarray, mode: np.ndarray) -> dict[str, np.ndarray]:
    """The measures of `reads` (fish, readers), pooled over its columns, at each age in `mode`.

    `n` counts reads and `fish` the fish that they are of. `bias` is the mean read less the modal
    age, `cv` is 100 SD / mean read, and `percent_agreement` is the share equal to the modal age.
    A measure is NaN if it has too few reads, and so is the CV at modal age 0.
    """
    ages, group = np.unique(mode, return_inverse=True)
    seen = ~np.isnan(reads)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, np.where(seen, values, 0).sum(1), len(ages))

    n = total(seen)
    mean = _ratio(total(reads), n)
    sd = np.sqrt(_ratio(total((reads - mean[group, None]) ** 2), n - 1))
    return {
        "modal_age": ages,
        "fish": np.bincount(group, seen.any(1), len(ages)).astype(int),
        "n": n.astype(int),
        "mean_read": mean,
        "sd": sd,
        "bias": mean - ages,
        "cv": np.where(ages > 0, _ratio(100 * sd, mean), np.nan),
        "percent_agreement": _ratio(100 * total(reads == mode[:, None]), n),
    }


def over_ages(table: dict[str, np.ndarray]) -> dict[str, float]:
    """The totals of `by_modal_age`, and each measure's mean, weighted by the reads at each age."""
    found: dict[str, float] = {name: int(table[name].sum()) for name in ("fish", "n")}
    for name in ("bias", "cv", "percent_agreement"):
        weight = table["n"] * ~np.isnan(table[name])
        found[name] = float(_ratio(weight @ np.nan_to_num(table[name]), weight.sum()))
    found["bias"] = round(found["bias"], 12) + 0.0  # errors that cancel would print as 1e-17
    return found


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)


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
