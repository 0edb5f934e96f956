"""Whether the aged fish are a random draw of those that were measured."""

import math
from typing import NamedTuple

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks import tails
from jaxgrowth.growth.checks.advice import as_flags
from jaxgrowth.growth.data.fish import GrowthData, counts, usable
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.model.options import Growth

_LEVEL = 0.01
_LEAST_DISTORTION = 0.03  # between the distribution functions of aged and of all lengths
_CELLS, _BANDWIDTH = 200, 4.0
_MOST_WEIGHT = 50.0
_BIN_WIDTHS = (0.5, 1, 2, 2.5, 3, 4, 5, 10, 20, 25, 30, 40, 50, 100)
_LEAST_QUOTA, _LEAST_FULL = 3, 6


class Choice(NamedTuple):
    """How the aged fish compare with the unaged."""

    p: float
    distortion: float
    aged: float
    measured: float
    stands_for: np.ndarray
    """For each row, the measured fish for each aged one at its length."""

    @property
    def by_length(self) -> bool:
        return self.p < _LEVEL and self.distortion > _LEAST_DISTORTION

    def in_words(self) -> str:
        return (
            f"The {self.aged:.0f} aged fish are not a random draw of the {self.measured:.0f} that "
            "were measured: they were chosen by length, which biases the curve."
        )


def choice(data: GrowthData) -> Choice | None:
    """None if every measured fish was aged.

    A quota for each length bin favours rare lengths, which a test on their rarity finds far more
    often than Kolmogorov and Smirnov's. Theirs is for any other way of choosing.
    """
    measured, aged = ~np.isnan(data.length), usable(data)
    count = counts(data)
    n, total = count @ aged, count.sum()
    if not 0 < n < total or not np.ptp(data.length[measured]):
        return None
    length = np.where(measured, data.length, np.nanmin(data.length))
    place = np.unique(length, return_inverse=True)[1]
    distortion = np.abs(np.bincount(place, count * (aged / n - 1 / total)).cumsum()).max()
    smirnov = 2 * math.exp(-2 * distortion**2 * n * total / (total - n))

    low, high = np.quantile(length, [0.002, 0.998], weights=count, method="inverted_cdf")
    cell = ((length - low) / max(high - low, 1e-9) * (_CELLS - 1)).clip(0, _CELLS - 1).astype(int)
    kernel = np.exp(-0.5 * (np.arange(-4 * _BANDWIDTH, 4 * _BANDWIDTH + 1) / _BANDWIDTH) ** 2)
    near, near_aged = (
        np.convolve(np.bincount(cell, number, _CELLS), kernel, "same")[cell] + 1e-9
        for number in (count, count * aged)
    )
    rarity = near**-0.5 - count @ near**-0.5 / total
    variance = (count @ rarity**2) * n * (total - n) / (total * max(total - 1, 1))
    rare = tails.normal((count * aged) @ rarity / math.sqrt(variance + 1e-300))
    weight = np.minimum(near / near_aged, _MOST_WEIGHT * total / n)
    return Choice(min(rare / 0.8, smirnov / 0.2, 1), distortion, n, total, weight)


def design(model: Growth, data: GrowthData, chosen: Choice | None) -> Check:
    if model.unaged:
        return Check("design")
    if chosen is None:
        return _of_quotas(data)
    if not chosen.by_length:
        return Check("design", p=chosen.p)
    change: dict[str, str | None] = {"unaged": "use"}
    if model.ages in SUMMARIES:
        latent = "classes" if Facts(data).classed else "continuous"
        change["ages"] = latent if data.reads.shape[1] > 1 or model.ages != "first" else None
    if model.true_age == "uniform":
        change |= {"true_age": "gamma", "age_window": None}
    return Check("design", False, chosen.p, chosen.in_words(), as_flags(change), change)


def _of_quotas(data: GrowthData) -> Check:
    """With no unaged fish to compare, a quota still shows as many bins that are equally full."""
    used = usable(data)
    length, count = data.length[used], None if data.count is None else data.count[used]
    found = [(1.0, 0.0, 0, 0)]
    for width in (w for w in _BIN_WIDTHS if _LEAST_FULL <= np.ptp(length) / w <= 200):
        bins = np.floor(length / width + 1e-9)
        numbers = np.bincount((bins - bins.min()).astype(int), count)
        full, quota = np.flatnonzero(numbers == numbers.max()), int(numbers.max())
        if quota >= _LEAST_QUOTA and len(full) >= _LEAST_FULL:
            # The chance that a Poisson number which reaches the quota stops there.
            mean = numbers[full[0] : full[-1] + 1].mean()
            stops = 1 / (1 + np.cumprod(mean / (quota + np.arange(1, 200))).sum())
            found.append(
                (min(len(_BIN_WIDTHS) * stops ** (len(full) - 1), 1), width, quota, len(full))
            )
    p, width, quota, bins = min(found)
    finding = (
        f"{bins} length bins of width {width:g} hold exactly {quota} fish and none holds more, as "
        "if the fish were chosen by length, which biases the curve."
    )
    remedy = "--unaged-lengths FILE, a table of the fish that were measured but not aged"
    return Check("design", p >= tails.LEVEL, p, finding * bool(p < tails.LEVEL), remedy)
