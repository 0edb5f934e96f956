"""Checks of how increments scatter: their spread, gross errors, and a heap at no growth."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks.tails import LEVEL, chi_square, f_ratio
from jaxgrowth.tags.data.recaptures import grew
from jaxgrowth.tags.model.options import Tags

FEWEST = 20
"""The number of fish below which most checks say nothing."""
_RATIO = 1.3  # between the scatter of fish that grew much and little
_FAR = 2.5  # SDs
_MOST_NAMED = 8
_HEAP = 0.05  # of the fish

Fish = Mapping[str, np.ndarray]
"""Columns with a value for each fish that was fitted, as `fitted.each_fish` describes them."""


def zeros(fish: Fish) -> Check:
    """Whether more fish kept their length exactly than rounding can explain. It needs no fit.

    Unless the scatter is under 0.7 of the step of rounding, no increment is commoner than its two
    neighbours together. A file may mix steps, so these are the commonest two of the small ones.
    """
    l1, l2, count = fish["l1"], fish["l2"], fish["count"]
    changed = grew(l1, l2) | grew(l2, l1)
    none = count[~changed].sum()
    if not none or not changed.any():
        return Check("zeros")
    gain = np.round((l2 - l1)[changed] / l1.max(), 8)
    small = np.abs(gain) <= np.quantile(np.abs(gain), 0.25, method="higher")
    piles = np.bincount(np.unique(gain[small], return_inverse=True)[1], count[changed][small])
    beside = np.sort(piles)[-2:].sum()
    # The binomial's upper tail at a half, as an F ratio.
    p = f_ratio(none / (beside + 1), 2 * (beside + 1), 2 * none)
    if p >= LEVEL or none < _HEAP * count.sum():
        return Check("zeros", p=p)
    finding = (
        f"{none:g} of {count.sum():g} animals did not grow at all, which a normal scatter about "
        "the curve cannot describe."
    )
    return Check("zeros", False, p, finding)


def none_shrank(fish: Fish) -> Check:
    """A smaller heap, which a fit shows: its scatter would have made many fish seem to shrink."""
    from scipy.special import ndtr

    l1, l2, count = fish["l1"], fish["l2"], fish["count"]
    growing = grew(l1, l2)
    none = count[~growing].sum()
    if grew(l2, l1).any() or not growing.any() or none < _HEAP * count.sum():
        return Check("zeros")
    step = (l2 - l1)[growing].min()
    expected = count @ ndtr(-(fish["expected"] + step / 2) / fish["sd"])
    if (p := np.exp(-expected)) >= LEVEL:
        return Check("zeros", p=p)
    finding = (
        f"{none:g} of {count.sum():g} animals did not grow at all, and none shrank, though a "
        f"normal scatter about the curve would have made about {expected:.0f} seem to."
    )
    return Check("zeros", False, p, finding)


def _trend(x: np.ndarray, y: np.ndarray, count: np.ndarray) -> float | None:
    """The p-value of a correlation."""
    (xx, xy), (_, yy) = np.cov(x, y, aweights=count, ddof=0)
    return chi_square(count.sum() * xy**2 / (xx * yy), 1) if xx * yy > 1e-20 else None


def _ranks(values: np.ndarray, count: np.ndarray) -> np.ndarray:
    """From 0 to 1, with ties sharing one."""
    place = np.unique(values, return_inverse=True)[1]
    each = np.bincount(place, count)
    return ((each.cumsum() - each / 2) / each.sum())[place]


def spread(fish: Fish) -> tuple[Check, float]:
    """The check, with no remedy yet, and how many times as wide the scatter is where much growth
    is expected as where little is."""
    size, count = fish["size"], fish["count"]
    rank = _ranks(fish["expected"], count)
    if (p := _trend(rank, size, count)) is None or p >= LEVEL:
        return Check("spread", p=p), 1.0
    little, much = np.polyval(np.polyfit(rank, size, 1, w=np.sqrt(count)), [1 / 6, 5 / 6])
    if 1 / _RATIO < (ratio := much / max(little, 1e-9)) < _RATIO:
        return Check("spread", p=p), ratio
    finding = f"Scatter is {ratio:.2g} times as wide where much growth is expected as where little."
    return Check("spread", False, p, finding), ratio


def outliers(model: Tags, fish: Fish) -> tuple[np.ndarray, Check]:
    """Which fish are gross errors, and the check. Each is judged among fish that should grow
    about as much, because a model may have the scatter wrong."""
    count, residual = fish["count"], fish["residual"]
    if "p_outlier" in fish:
        return fish["p_outlier"] > 0.5, Check("outliers")
    if (n := count.sum()) < FEWEST / 2:
        return np.zeros(len(count), bool), Check("outliers")
    parts = int(np.clip(n // 50, 1, 5))
    part, z = (_ranks(fish["expected"], count) * parts).astype(int), np.zeros(len(count))
    for these in (part == i for i in np.unique(part)):
        how: Any = {"weights": count[these], "method": "inverted_cdf"}
        gap = np.abs(residual[these] - np.quantile(residual[these], 0.5, **how))
        z[these] = gap / max(np.quantile(gap, 0.8, **how) / 1.2816, 1e-9)
    if "zeros" in model.with_:  # those that did not grow show no scatter to judge by
        z = np.abs(residual)
    # That scale is about 60% efficient. No fish is an outlier if the model itself expects it.
    far, chance = np.abs(residual) > _FAR, np.ones(len(count))
    chance[far] = [min(n * f_ratio(each**2, 1, 0.6 * n / parts), 1) for each in z[far]]
    if not (wild := chance < LEVEL).any():
        return wild, Check("outliers", p=chance.min())
    rows = ", ".join(map(str, fish["row"][wild][np.argsort(chance[wild])][:_MOST_NAMED]))
    number = int(wild.sum())
    finding = f"The model cannot have made the growth in row{'s' * (number > 1)} {rows}"
    finding += f" and {number - _MOST_NAMED} more" * (number > _MOST_NAMED)
    return wild, Check("outliers", False, chance.min(), f"{finding}.")
