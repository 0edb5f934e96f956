"""What the reads say among themselves: whether later ones copy the first, and which cannot be.

Whole reads get a small model of their own, on a grid: a later read repeats the first, or is drawn
afresh with an SD that is a power of the true age.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks import tails
from jaxgrowth.growth.checks.advice import in_classes
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.extent import measured_reads
from jaxgrowth.growth.model.options import Growth

_LOG_CVS = np.linspace(math.log(0.012), math.log(0.6), 30)
_POWERS = np.array([0.7, 1.0, 1.2])
_COPIED = 1 - 0.85 ** np.arange(20)
_STRAY = 0.005  # of reads, so that a gross one decides nothing
_OLDEST = 128
_LEAST_PAIRS = 10
_SCORES = np.linspace(-8, 8, 1601)
_BELOW = np.array([tails.normal(-z) for z in _SCORES])


class Pairs(NamedTuple):
    """Each fish's first read with each of its later ones."""

    place: np.ndarray
    """Of the fish in the data."""
    first: np.ndarray
    later: np.ndarray
    number: np.ndarray

    @classmethod
    def of(cls, data: GrowthData) -> "Pairs":
        reads = measured_reads(data)
        present = ~np.isnan(reads)
        place, column = np.nonzero(present & (present.cumsum(1) > 1))
        count = np.ones(len(place)) if data.count is None else data.count[place]
        pairs = cls(place, reads[place, present.argmax(1)[place]], reads[place, column], count)
        if data.plus_group is not None:  # near it, reads agree because they are cut off
            count = np.where(pairs.first >= 0.8 * data.plus_group[place], 0, count)
        return pairs.some(count > 0)

    def some(self, chosen: np.ndarray) -> "Pairs":
        return Pairs(*(a[chosen] for a in self))

    @property
    def whole(self) -> bool:
        return not ((self.first % 1).any() or (self.later % 1).any())

    @property
    def age(self) -> np.ndarray:
        return np.maximum(0.5 * (self.first + self.later), 1.0 if self.whole else 1e-9)

    @property
    def gap(self) -> np.ndarray:
        """As a share of the age."""
        return np.abs(self.first - self.later) / self.age


class Agreement(NamedTuple):
    p: float
    """Of the test for copies."""
    copied: float
    understated: float
    """The factor by which the read CV rises when copies are allowed for."""
    cv: np.ndarray
    """At each pair's age, with copies allowed for."""


def agreement(pairs: Pairs) -> Agreement | None:
    """None if there are too few pairs, or if none differs."""
    if pairs.number.sum() < _LEAST_PAIRS or not pairs.gap.any():
        return None
    return _of_whole(pairs) if pairs.whole else _of_unrounded(pairs)


def _of_unrounded(pairs: Pairs) -> Agreement:
    """Ties against the number that the precision of the figures would give."""
    differ, gap = pairs.gap > 0, np.abs(pairs.first - pairs.later)
    usual = np.quantile(pairs.gap[differ], 0.8, weights=pairs.number[differ], method="inverted_cdf")
    cv, unit = usual / 1.2816 / math.sqrt(2), gap[differ].min()
    chance = pairs.number @ np.minimum(unit / (2 * math.sqrt(math.pi) * cv * pairs.age), 1) * 1.25
    ties, total = pairs.number @ ~differ, pairs.number.sum()
    copied = max(ties - chance, 0) / max(total - chance, 1)
    p = 1 - tails.chi_square(2 * chance, 2 * ties) if ties else 1.0  # Poisson's upper tail
    return Agreement(p, copied, (1 - copied) ** -0.5, np.full(len(gap), cv))


def _of_whole(pairs: Pairs) -> Agreement | None:
    oldest = 1.3 * np.quantile(np.minimum(pairs.first, pairs.later), 0.995) + 3
    size = min(8 * math.ceil(oldest / 8), _OLDEST)
    used = pairs.some(np.maximum(pairs.first, pairs.later) < size)
    cell = (used.first * size + used.later).astype(int)
    seen = np.bincount(cell, used.number, size * size).reshape(size, size)
    if seen.sum() < _LEAST_PAIRS:
        return None
    tables, (first, later) = _tables(size), np.nonzero(seen)
    ages = seen.sum(0) + seen.sum(1) + 0.1
    joint = (tables * ages[:, None]).swapaxes(-1, -2) @ tables
    fresh = (1 - _STRAY) * joint[..., first, later] / joint.sum(-1)[..., first] + _STRAY / size
    count, agree = seen[first, later], first == later
    copies = _COPIED[:, None, None, None]
    loglik = np.log(copies + (1 - copies) * fresh[..., agree]) @ count[agree]
    loglik += (
        np.log(fresh[..., ~agree]) @ count[~agree] + np.log1p(-copies[..., 0]) * count[~agree].sum()
    )
    peak, log_cv = _peaks(loglik)
    share, power = np.unravel_index(peak.argmax(), peak.shape)
    # A fish's pairs share its first read, so they count for less than as many fish.
    each = len(used.place) / len(np.unique(used.place))
    gain = 2 * (peak.max() - peak[0].max()) / (0.5 + 0.5 * each)
    return Agreement(
        p=0.5 * tails.chi_square(gain, 1) if share else 1.0,
        copied=float(_COPIED[share]),
        understated=math.exp(log_cv[share, power] - log_cv[0, power]),
        cv=_sd(log_cv[share, power], _POWERS[power], pairs.age, size) / pairs.age,
    )


def _sd(log_cv: np.ndarray, power: np.ndarray, age: np.ndarray, size: int) -> np.ndarray:
    return np.exp(log_cv) * (size / 4) * (np.maximum(age, 1) / (size / 4)) ** power


@functools.lru_cache(4)
def _tables(size: int) -> np.ndarray:
    """P(read | true age), shaped (powers, CVs, ages, reads)."""
    age = np.arange(size)[:, None]
    sd = _sd(_LOG_CVS[:, None, None], _POWERS[:, None, None, None], age, size)
    return np.diff(np.interp((age.T + 0.5 - age) / sd, _SCORES, _BELOW), prepend=0)


def _peaks(loglik: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The maximum over the log CV, and its place, by a parabola through three points."""
    middle = loglik.argmax(-1).clip(1, len(_LOG_CVS) - 2)
    low, top, high = np.moveaxis(
        np.take_along_axis(loglik, middle[..., None] + [-1, 0, 1], -1), -1, 0
    )
    slope, bend = 0.5 * (high - low), np.maximum(2 * top - low - high, 1e-9)
    step = (slope / bend).clip(-1, 1)
    return top + step * (slope - 0.5 * bend * step), _LOG_CVS[middle] + step * np.ptp(_LOG_CVS[:2])


def discord(pairs: Pairs, found: Agreement) -> np.ndarray:
    """Each pair's gap as a normal score (Fieller 1932), with rounding given the benefit."""
    gap = np.maximum(pairs.gap - pairs.whole / pairs.age, 0)
    return gap / (found.cv * np.sqrt(2 + gap**2 / 2))


def copied(model: Growth, pairs: Pairs, found: Agreement | None) -> Check:
    if found is None or model.read_copied or model.ages not in ("classes", "continuous"):
        return Check("copied")
    if found.p >= tails.LEVEL or found.understated < tails.RATIO:
        return Check("copied", p=found.p)
    finding = (
        "The reads agree exactly more often than their disagreements allow, as if about "
        f"{found.copied:.0%} of later reads repeated the first, so ageing error is understated."
    )
    if not pairs.whole:
        return Check("copied", False, found.p, finding, "leave the repeated reads blank")
    return Check("copied", False, found.p, finding, *in_classes(model, read_copied=True))
