"""How closely repeated reads agree (Beamish & Fournier 1981; Chang 1982)."""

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
