"""Ageing error as Stock Synthesis takes it: a normal read, floored, at each true age from 0."""

import statistics

import numpy as np

from jaxgrowth.ageing.data.limits import checked_ages

EXACT_SD = 0.001
"""Stock Synthesis divides by the SD, and this is its custom for ageing without error."""

_ONE_EDGE_SD = 0.15  # keeps a read that straddles one edge out of the classes beyond


def nearest_normal(
    probabilities: np.ndarray, read_ages: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and SD, by true age, whose floored normal is nearest each row.

    They come from a weighted line through the probits of the row's cumulative sums. This recovers
    a binned normal exactly, which the row's own moments do not: binning and the end classes
    distort those.
    """
    quantile, edges = statistics.NormalDist().inv_cdf, np.array(read_ages[1:], float)
    moments = []
    for row in probabilities:
        below, above = row.cumsum()[:-1], row[::-1].cumsum()[::-1][1:]
        tail = np.minimum(below, above)
        used = tail > 1e-100
        z = np.array([quantile(t) for t in tail[used]]) * np.sign(above - below)[used]
        nearest = np.abs(z).min(initial=np.inf)
        if nearest >= 2 and (tail > 1e-9).sum() < 2:
            # One tail cannot set both a mean and an SD, so the read is centred in its class.
            moments.append((read_ages[row.argmax()] + 0.5, max(0.5 / nearest, EXACT_SD)))
        elif np.ptp(z) < 1e-9:
            sd = _ONE_EDGE_SD if z.size == 1 else z.size / 2
            moments.append((edges[used].mean() - z[0] * sd, sd))
        else:
            # A line needs two points, even when one edge has nearly all the weight.
            weight = np.exp(-0.5 * (z**2 - nearest**2))
            weight[np.argsort(np.abs(z))[1]] += 1e-12
            at, level = np.average(edges[used], weights=weight), np.average(z, weights=weight)
            gap = edges[used] - at
            sd = (weight * gap**2).sum() / (weight * gap * (z - level)).sum()
            moments.append((at - level * sd, sd))
    mean, sd = np.array(moments).T
    return mean, sd


def from_zero(
    mean: np.ndarray, sd: np.ndarray, true_ages: tuple[int, ...], max_age: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Values at ages 0 to `max_age`. Beyond `true_ages` the nearest age's relative bias is kept,
    with its SD for younger fish and its CV for older ones."""
    last = true_ages[-1] if max_age is None else checked_ages("max_age", [max_age])[0]
    ages = np.arange(last + 1)
    nearest = np.clip(ages, true_ages[0], true_ages[-1])
    rows = nearest - true_ages[0]
    stretch = np.maximum(ages / np.maximum(nearest, 1), 1)
    return mean[rows] * (ages + 0.5) / (nearest + 0.5), sd[rows] * stretch


def lines(mean: np.ndarray, sd: np.ndarray) -> str:
    """The two lines of one definition in the data file."""
    # A mean of -1 or less would be taken for the shorthand that means no bias.
    rows = np.maximum(mean, -0.999), np.maximum(sd, EXACT_SD)
    return "".join(" ".join(f"{value:.6g}" for value in row) + "\n" for row in rows)
