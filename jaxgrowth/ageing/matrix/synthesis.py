"""Ageing error as Stock Synthesis takes it: a normal read, floored, at each true age from 0."""

import statistics

import numpy as np

from jaxgrowth.ageing.data.reads import checked_ages
from jaxgrowth.ageing.matrix.binned import SQUEEZE, read_probabilities, with_tails

EXACT_SD = 0.001
"""Stock Synthesis divides by the SD, and this is its custom for ageing without error."""

_ONE_EDGE_SD = 0.15  # keeps a read that straddles one edge out of the classes beyond
_CUT_SHORT = 0.03  # a row with this much in the last class may have lost its upper tail
_LEAST_ROWS = 3
_DISTORTED = 2e-3  # more than the reader model's fattened tails can explain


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


def of_reader_model(
    probabilities: np.ndarray, read_ages: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The mean and SD that the reader model made this matrix from; None if it did not.

    That model fattens the far tails, so the nearest normal overstates a small SD.
    """
    below = probabilities.cumsum(1)[:, :-1]
    above = probabilities[:, ::-1].cumsum(1)[:, -2::-1]
    tail, edges = np.minimum(below, above), np.array(read_ages[1:], float)
    if len(edges) < 2 or not (tail > 0).all():
        return None
    z = np.vectorize(statistics.NormalDist().inv_cdf)(tail) * np.sign(above - below)
    with np.errstate(all="ignore"):
        nearest = np.argsort(np.abs(z), axis=1)[:, :2]
        x = SQUEEZE * np.arctanh(np.take_along_axis(z, nearest, 1) / SQUEEZE)
        sd = (np.diff(edges[nearest]) / np.diff(x))[:, 0]
        mean = edges[nearest[:, 0]] - sd * x[:, 0]
        rebuilt = read_probabilities(mean - read_ages[0], sd, len(read_ages))
    return (mean, sd) if np.allclose(rebuilt, probabilities, rtol=1e-5, atol=1e-80) else None


def of_matrix(
    probabilities: np.ndarray,
    true_ages: tuple[int, ...],
    read_ages: tuple[int, ...],
    max_age: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and SD at ages 0 to `max_age`.

    The last rows of a matrix are distorted if it was normalised over its own ages, or if they are
    for a plus group. Older ages then follow the rows before those.
    """
    mean, sd = nearest_normal(probabilities, read_ages)
    rebuilt = with_tails((np.array(read_ages[1:]) - mean[:, None]) / sd[:, None])
    sound = len(mean)
    if np.abs(rebuilt - probabilities).max() > _DISTORTED:
        # One or two rows cannot show a trend, and the first are cut short from below.
        sound = max(int((probabilities[:, -1] < _CUT_SHORT).sum()), _LEAST_ROWS)
    return from_zero(mean, sd, true_ages, max_age, sound)


def from_zero(
    mean: np.ndarray,
    sd: np.ndarray,
    true_ages: tuple[int, ...],
    max_age: int | None,
    sound: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Values at ages 0 to `max_age`. Younger fish have the first age's SD and relative bias.

    For older fish the bias and the SD each stay level, or grow in proportion to age, whichever the
    first `sound` ages do more nearly.
    """
    last = true_ages[-1] if max_age is None else checked_ages("max_age", [max_age])[0]
    own, ages = np.array(true_ages), np.arange(last + 1)
    rows = np.clip(ages - own[0], 0, len(own) - 1)
    older, kept = ages > own[-1], own[:sound]
    means, sds = mean[rows] * (ages + 0.5) / (own[rows] + 0.5), sd[rows]
    centres = ages[older] + 0.5
    means[older] = centres + _carried_on((mean - own - 0.5)[:sound], kept + 0.5, centres)
    sds[older] = _carried_on(sd[:sound], np.maximum(kept, 1), ages[older])
    return means, sds


def _carried_on(values: np.ndarray, ages: np.ndarray, older: np.ndarray) -> np.ndarray:
    middle = (len(ages) - 1) // 2
    level, proportional = values[-1], values[-1] * ages[middle] / ages[-1]
    grows = abs(values[middle] - proportional) <= abs(values[middle] - level)
    return values[-1] * (older / ages[-1]) ** int(grows)


def lines(mean: np.ndarray, sd: np.ndarray) -> str:
    """The two lines of one definition in the data file."""
    # A mean of -1 or less would be taken for the shorthand that means no bias.
    rows = np.maximum(mean, -0.999), np.maximum(sd, EXACT_SD)
    return "".join(" ".join(f"{value:.6g}" for value in row) + "\n" for row in rows)
