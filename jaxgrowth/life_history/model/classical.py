"""The usual estimates, which take a fish's first read as its age; and logistic regression, for
judging an ogive before and after it is fitted.

Functions with an `xp` work on NumPy arrays, or under `jit` if it is `jax.numpy`.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from jaxgrowth.growth.data.fish import GrowthData

_MOST_STEPS = 60
_CEILINGS = np.linspace(0.3, 0.99, 24)


def first_read(fish: GrowthData, xp: Any = np) -> Any:
    """Or the known age; NaN for a fish with neither."""
    first = xp.take_along_axis(fish.reads, xp.isnan(fish.reads).argmin(1)[:, None], 1)[:, 0]
    known = first if fish.known_age is None else fish.known_age
    return xp.where(xp.isnan(known), first, known)


def _sums(index: Any, values: Any, size: int, xp: Any) -> Any:
    return np.bincount(index, values, size) if xp is np else xp.zeros(size).at[index].add(values)


class Key(NamedTuple):
    """A forward age-length key, as arrays with an element for each row of the data."""

    age: Any
    """0 for an unaged fish."""
    bin: Any
    count: Any
    aged: Any
    """The count, or 0 for an unaged fish."""
    stands_for: Any
    """The measured fish that a row's aged ones stand for."""

    @classmethod
    def of(cls, fish: GrowthData, count: Any, width: Any, xp: Any = np) -> "Key":
        """Bins start at multiples of `width`."""
        age, rows = first_read(fish, xp), len(count)
        aged, low = xp.where(xp.isnan(age), 0.0, count), xp.floor(fish.length / width + 1e-9)
        low = xp.nan_to_num(low)
        place = xp.searchsorted(xp.sort(low), low)
        measured, read = (_sums(place, a, rows, xp)[place] for a in (count, aged))
        stands_for = aged * measured / xp.where(read > 0, read, 1)
        return cls(xp.nan_to_num(age).astype(int), place, count, aged, stands_for)

    def numbers(self, classes: int, xp: Any = np) -> tuple[Any, Any]:
        """At each age from 0: the fish that the key puts there, and those that were aged."""
        return _sums(self.age, self.stands_for, classes, xp), _sums(
            self.age, self.aged, classes, xp
        )

    @property
    def unplaced(self) -> float:
        """The share of the fish that lie in bins with no aged fish."""
        return 1 - self.stands_for.sum() / self.count.sum()

    def shares(self, classes: int) -> tuple[np.ndarray, np.ndarray]:
        """Each age's share, and its standard error.

        With l a bin's share of the N fish, n its aged fish and q their share at an age, the share
        is p = sum of l q, with variance sum of l^2 q (1 - q) / (n - 1) + l (q - p)^2 / N. As in
        the R package FSA, a bin with one aged fish adds no variance. If all fish are aged, there
        is no need of a key.
        """
        total = self.stands_for.sum()
        share = self.numbers(classes)[0] / total
        if np.array_equal(self.aged, self.count):
            return share, np.sqrt(share * (1 - share) / total)
        place = np.unique(self.bin, return_inverse=True)[1]
        cells = np.bincount(place * classes + self.age, self.aged, (place.max() + 1) * classes)
        cells, size = cells.reshape(-1, classes), np.bincount(place, self.count) / total
        n = cells.sum(1, keepdims=True)
        cells, size, n = cells[n[:, 0] > 1], size[n[:, 0] > 1, None], n[n[:, 0] > 1]
        q = cells / n
        return share, np.sqrt(
            (size**2 * q * (1 - q) / (n - 1) + size * (q - share) ** 2 / total).sum(0)
        )


def chapman_robson(numbers: Any, aged: Any, full_age: Any, plus: Any = np.inf, xp: Any = np) -> Any:
    """z with Hoenig's correction, and its standard error, from the numbers at each age from 0.

    The sample size is the number `aged` from `full_age` up. Fish in the `plus` group count as
    having survived that long, and not as having died.
    """
    years = xp.arange(len(numbers)) - full_age
    n = aged @ (years >= 0)
    numbers = numbers * (years >= 0) * n / (numbers @ (years >= 0))
    total, n = numbers @ years, numbers @ (years + full_age < plus)
    survival = total / (n + total - 1)
    z = -xp.log(survival) - (n - 1) * (n - 2) / (n * (total + 1) * (n + total - 1))
    return z, (1 - xp.exp(-z)) / xp.sqrt(n * xp.exp(-z))


def truncated_z(numbers: np.ndarray, fish: float) -> tuple[float, float]:
    """z and its standard error from the numbers at each age of a limb, whose older ages were not
    recorded. `fish` is the number that were aged. It is the slope of a Poisson regression."""
    years = np.arange(len(numbers))
    mean, low, high = np.average(years, weights=numbers), -10.0, 10.0
    for _ in range(60):
        z = 0.5 * (low + high)
        shares = np.exp(-z * years - max(-z * years[-1], 0))
        low, high = (z, high) if np.average(years, weights=shares) > mean else (low, z)
    return z, (fish * np.average((years - mean) ** 2, weights=shares)) ** -0.5


def allometry(length: np.ndarray, weight: np.ndarray, count: np.ndarray) -> dict[str, tuple]:
    """Least squares on logs, with the errors that `lm` gives."""
    used = (weight > 0) & (count > 0)
    x, y, count = np.log(length[used]), np.log(weight[used]), count[used]
    n, middle = count.sum(), np.average(x, weights=count)
    spread = count @ (x - middle) ** 2
    b = count @ ((x - middle) * y) / spread
    log_a = np.average(y, weights=count) - b * middle
    sigma = np.sqrt(count @ (y - log_a - b * x) ** 2 / (n - 2))
    return {
        "weight_a": (np.exp(log_a), np.exp(log_a) * sigma * np.sqrt(1 / n + middle**2 / spread)),
        "weight_b": (b, sigma / np.sqrt(spread)),
        "weight_sigma": (sigma, sigma / np.sqrt(2 * (n - 2))),
    }


class Logistic(NamedTuple):
    """P(mature) = ceiling / (1 + exp(-slope (x - middle))), at the maximum for that ceiling."""

    middle: float
    slope: float
    ceiling: float
    loglik: float

    @classmethod
    def of(cls, x: np.ndarray, mature: np.ndarray, count: np.ndarray, ceiling: float = 1.0) -> Self:
        """By Fisher scoring, with steps halved until they climb."""
        centre, scale = np.average(x, weights=count), np.ptp(x) or 1.0
        # Like fish are summed, so that many cost no more than a few.
        values, place = np.unique(x, return_inverse=True)
        fish, ripe = np.bincount(place, count), np.bincount(place, count * mature)
        design = np.column_stack([np.ones(len(values)), (values - centre) / scale])

        def at(b: np.ndarray) -> tuple[np.ndarray, float]:
            share = (ceiling * (0.5 + 0.5 * np.tanh(0.5 * design @ b))).clip(1e-12, 1 - 1e-12)
            return share, ripe @ np.log(share) + (fish - ripe) @ np.log1p(-share)

        b = np.zeros(2)
        share, loglik = at(b)
        for _ in range(_MOST_STEPS):
            rate = share * (1 - share / ceiling)
            pull = rate / (share * (1 - share))
            information = design.T * (fish * rate * pull) @ design + 1e-12 * np.eye(2)
            step = np.linalg.solve(information, design.T @ ((ripe - fish * share) * pull))
            while at(b + step)[1] < loglik and np.abs(step).max() > 1e-9:
                step /= 2
            b, before = b + step, loglik
            share, loglik = at(b)
            if loglik - before < 1e-9:
                break
        return cls(centre - scale * b[0] / (b[1] or 1e-300), b[1] / scale, ceiling, loglik)

    @classmethod
    def with_ceiling(cls, x: np.ndarray, mature: np.ndarray, count: np.ndarray) -> Self:
        """The best of a grid of ceilings below 1."""
        return max((cls.of(x, mature, count, c) for c in _CEILINGS), key=lambda each: each.loglik)


def flat_p(line: Logistic, mature: np.ndarray, count: np.ndarray) -> float:
    """The likelihood-ratio test of no slope."""
    share = np.average(mature, weights=count)
    flat = count.sum() * (share * math.log(share) + (1 - share) * math.log1p(-share))
    return math.erfc(math.sqrt(max(line.loglik - flat, 0)))
