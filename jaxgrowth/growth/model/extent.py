"""How young and how old the fish can be, judged from their reads before any fit.

Each function takes `xp`, which is `numpy` on the host and `jax.numpy` in traced code, and one data
set or a batch. The host sizes a model by the same rule that the model then applies to a replicate.
"""

from typing import Any

import numpy as np

from jaxgrowth.growth.data.fish import GrowthData

_STEPS = 8  # of `_reach`, from the mean age to 25 times it
_SPENT = 1e-5  # the share of fish that may be older than the last class
_LONGEST_TAIL = 400
_SMALL_SAMPLE, _FISH_AT_AN_END = 300, 5


def _reach(age: Any) -> Any:
    """The oldest read that could be a fair reading of the same fish."""
    return 1.5 * age + 1


def measured_reads(data: GrowthData, xp: Any = np) -> Any:
    """The reads of the measured fish, none above its plus group."""
    reads = xp.where(xp.isnan(data.length)[..., None], np.nan, data.reads)
    if data.plus_group is None:
        return reads
    return xp.where(or_older(data), data.plus_group[..., None], reads)


def or_older(data: GrowthData) -> Any:
    """Which reads of the measured fish mean "that age or older"."""
    if data.plus_group is None:
        return np.zeros(data.reads.shape, bool)
    return (data.reads >= data.plus_group[..., None]) & (data.length > 0)[..., None]


def at_odds(reads: Any, xp: Any = np) -> Any:
    """Which fish have a read that is no fair reading of the same age as another."""
    return _highest(reads, xp) > _reach(-_highest(-reads, xp))


def read_range(data: GrowthData, robust: bool, xp: Any = np) -> tuple[Any, Any]:
    """The youngest and oldest read or known age of the measured fish.

    If `robust`, a read counts only if the fish's next read bears it out. A read that stands alone
    counts if a run of other fish leads up to it.
    """
    reads = measured_reads(data, xp)
    high, low = _highest(reads, xp), -_highest(-reads, xp)
    if robust:
        below, above = _next(reads, high, xp), -_next(-reads, -low, xp)
        borne_out = high <= _reach(below)
        high = xp.where(borne_out | xp.isinf(below), high, below)
        low = xp.where((above <= _reach(low)) | xp.isinf(above), low, above)
        aged = high >= 0
        mean = xp.where(aged, high, 0).sum(-1) / xp.maximum(aged.sum(-1), 1)
        oldest = xp.where((borne_out & aged) | (high <= mean[..., None]), high, 0).max(-1)
        for _ in range(_STEPS):
            oldest = xp.where(high <= _reach(oldest)[..., None] + 1, high, 0).max(-1)
        high = xp.minimum(high, oldest[..., None])
    if data.known_age is not None:
        known = xp.where(xp.isnan(data.length), np.nan, data.known_age)
        high, low = xp.fmax(high, known), xp.fmin(low, known)
    return low.min(-1), high.max(-1)


def spread_ages(data: GrowthData, robust: bool, xp: Any = np) -> tuple[Any, Any]:
    """The default ages of cv_young and cv_old: `read_range`, drawn in where fish are few.

    A curve can pass through a lone fish at one end, and the likelihood then rises without limit as
    that end's CV falls. In a large sample the other fish hold it up, at the old end at least.
    """
    reads, count = measured_reads(data, xp), _aged_count(data, xp)
    high, low = _highest(reads, xp), -_highest(-reads, xp)
    small = count.sum(-1) < _SMALL_SAMPLE

    def drawn_in(end: Any, ages: Any, least: int) -> Any:
        for _ in range(_FISH_AT_AN_END):
            beyond = (ages <= end[..., None]) | (count == 0)
            few = (count * beyond).sum(-1) < xp.where(small, _FISH_AT_AN_END, least)
            end = xp.where(few, xp.where(beyond, np.inf, ages).min(-1), end)
        return end

    youngest, oldest = read_range(data, robust, xp)
    young, old = drawn_in(youngest, high, 2), -drawn_in(-oldest, -low, 0)
    oldest = xp.where(oldest > youngest, oldest, youngest + 1)
    return xp.where(young < old, young, youngest), xp.where(young < old, old, oldest)


def last_class(data: GrowthData, robust: bool, xp: Any = np) -> Any:
    """The oldest age class: ceil(1.5 oldest read) + 2, or later if there is a plus group.

    Numbers that fell exponentially from age 0 to the plus group's share would be spent by then,
    and a gamma that rises first is spent sooner.
    """
    last = xp.ceil(1.5 * xp.maximum(read_range(data, robust, xp)[1], 0)) + 2
    if data.plus_group is None:
        return last
    inside = or_older(data).any(-1)
    count = _aged_count(data, xp)
    share = (count * inside).sum(-1) / xp.maximum(count.sum(-1), 1e-9)
    age = xp.where(inside, data.plus_group, 0.0).max(-1)
    spent = age * np.log(_SPENT) / xp.log(xp.clip(share, 1e-9, 0.5))
    return xp.maximum(last, xp.ceil(xp.minimum(spent, age + _LONGEST_TAIL) - 1e-6))


def _aged_count(data: GrowthData, xp: Any) -> Any:
    read = ~xp.isnan(data.reads).all(-1) & ~xp.isnan(data.length)
    return xp.where(read, 1.0 if data.count is None else data.count, 0.0)


def _highest(reads: Any, xp: Any) -> Any:
    return xp.where(xp.isnan(reads), -np.inf, reads).max(-1)


def _next(reads: Any, highest: Any, xp: Any) -> Any:
    """Each fish's second highest read; -inf if it has none."""
    twice = (reads == highest[..., None]).sum(-1) > 1
    return xp.where(twice, highest, xp.where(reads < highest[..., None], reads, -np.inf).max(-1))
