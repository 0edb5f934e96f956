"""Weights and maturity by true age, and what a recruit adds to the spawners and to the yield.

An agency's tables are by read age, since they come from the same misread fish as its catch. The
fish of true age a then count for sum_r P(r | a) x(r), for a table x and an ageing-error matrix P.

Such a table has further rows: what each further year in the plus group adds to the last age's.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.ageing.matrix.binned import library
from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.assessment.model.dynamics import mean_survival

TABLES = ("maturity", "stock_weight", "catch_weight")
_RARE = 1e-9
_SLOWING, _GROWING_YEARS = 0.9, 40


class Reading(NamedTuple):
    """Which of the `TABLES` are by read age, and the matrices that they were read with.

    A matrix is (read ages, true ages and further years, years or 1). Tables are (ages, years).
    """

    tables: tuple[str, ...] = ()
    of_stock: Any = None
    of_catch: Any = None
    by_number: bool = False
    """Whether a maturity by read age is the mature share of the fish, not of their weight."""

    def by_true_age(self, name: str, values: Any) -> Any:
        """Values that were measured as the table `name` was."""
        if not self.tables:
            return values
        matrix = self.of_catch if name == "catch_weight" else self.of_stock
        if name in self.tables:
            return (matrix * values[:, None, :]).sum(0)
        return library(values).pad(values, ((0, matrix.shape[1] - len(values)), (0, 0)))

    def fecundity(self, maturity: Any, weight: Any) -> Any:
        """Maturity times weight."""
        read = [name for name in ("maturity", "stock_weight") if name in self.tables]
        if len(read) != 1:
            product = self.by_true_age("maturity", maturity * weight)
        else:
            misread, exact = (maturity, weight) if read == ["maturity"] else (weight, maturity)
            product = times(self.by_true_age(read[0], misread), exact)
        if not read or ("maturity" in read and not self.by_number):
            return product
        pair = self._by_read_age("maturity", maturity), self._by_read_age("stock_weight", weight)
        return product + self._covariance(*pair)

    def _by_read_age(self, name: str, values: Any) -> Any:
        """A table by true age is averaged over the ages that can give each read."""
        if name in self.tables:
            return values
        matrix = self.of_stock[:, : len(values)] + _RARE * np.eye(len(values))[..., None]
        return (matrix * values).sum(1) / matrix.sum(1)

    def _covariance(self, maturity: Any, weight: Any) -> Any:
        """What a product of means leaves out: the older fish of a read age are both heavier and
        more often mature. To second order that equals the covariance over a true age's reads."""
        xp, last = library(maturity, weight, self.of_stock), len(maturity) - 1
        matrix = xp.concatenate([self.of_stock[:, :last], self.of_stock[:, last:].cumsum(1)], 1)
        m, w, both = ((matrix * x[:, None]).sum(0) for x in (maturity, weight, maturity * weight))
        each = both - m * w
        return xp.concatenate([each[: last + 1], xp.diff(each[last:], axis=0)])

    def recent(self, years: int) -> "Reading":
        """With the mean matrices of the last years."""
        if not self.tables:
            return self
        stock, catch = (m[..., -years:].mean(-1, keepdims=True) for m in self.matrices)
        return self._replace(of_stock=stock, of_catch=catch)

    @property
    def matrices(self) -> tuple[Any, Any]:
        return self.of_stock, self.of_catch


def times(table: Any, by_age: Any) -> Any:
    """A table with further rows, times one without."""
    return table * by_age[np.minimum(np.arange(len(table)), len(by_age) - 1)]


def with_plus_group(table: Any, ages: int, shares: Any) -> Any:
    """A table without its further rows, given the plus group's `dynamics.older_shares`."""
    if table.shape[-2] == ages:
        return table
    added = (table[..., ages:, :] * shares).sum(-2, keepdims=True)
    return table[..., :ages, :] + added * (np.arange(ages) == ages - 1)[:, None]


class Biology(NamedTuple):
    """By age: natural mortality, and what a fish adds to the spawners and to the yield."""

    mortality: np.ndarray
    fecundity: np.ndarray
    value: np.ndarray
    f_before: np.ndarray | float = 0.0
    """The fraction of F before spawning. `fecundity` allows for that of M."""

    @classmethod
    def of(cls, data: AssessmentData, recent: int, reading: Reading | None = None) -> "Biology":
        """The means of the last years. A weight of 0 means that none was measured."""

        def weight(values: np.ndarray | None) -> np.ndarray:
            last = np.ones((1, len(data.ages))) if values is None else values[-recent:]
            return (last.sum(0) / np.maximum((last > 0).sum(0), 1))[:, None]

        reading = (reading or Reading()).recent(recent)
        value = reading.by_true_age("catch_weight", weight(data.catch_weight))
        if data.catch_weight is None:
            value = reading.by_true_age("stock_weight", weight(data.stock_weight))
        maturity, mortality = data.maturity[-recent:].mean(0), data.mortality[-recent:].mean(0)
        fecundity = reading.fecundity(maturity[:, None], weight(data.stock_weight))[:, 0]
        f_before, m_before = (0, 0) if data.before is None else data.before[:, -recent:].mean(1)
        spawning = times(fecundity, np.exp(-m_before * mortality))
        return cls(mortality, spawning, value[:, 0], f_before)

    @property
    def further_years(self) -> int:
        return len(self.fecundity) - len(self.mortality)

    def still_growing(self, z: float) -> "Biology":
        """With spawners that go on growing in the plus group, whose mean under the total mortality
        `z` stays as it is. Each year's gain is `_SLOWING` times the last."""
        ages, survival = len(self.mortality), np.exp(-z)
        before, last = self.fecundity[ages - 2], self.fecundity[ages - 1 :]
        excess = max(last @ survival ** np.arange(len(last)) - before, 0)
        gains = excess * (1 - _SLOWING * survival) * _SLOWING ** np.arange(_GROWING_YEARS)
        fecundity = np.concatenate([self.fecundity[: ages - 1], [before + gains[0]], gains[1:]])
        value = np.pad(self.value[:ages], (0, _GROWING_YEARS - 1))
        return self._replace(fecundity=fecundity, value=value)

    def totals(
        self, numbers: np.ndarray, fishing: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A year's spawners and yield, from numbers and F shaped (draws, ages).

        `shares` are those of the plus group that have been in it for at least 1, 2, ... years.
        """
        spawning = numbers * np.exp(-self.f_before * fishing) if np.any(self.f_before) else numbers
        caught = numbers * fishing * mean_survival(fishing + self.mortality)
        ages = len(self.mortality)
        spawners, landed = (
            fish @ table[:ages] + fish[:, -1] * (shares @ table[ages:])
            for fish, table in ((spawning, self.fecundity), (caught, self.value))
        )
        return spawners, landed

    def per_recruit(self, f: np.ndarray, selectivity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Spawners and yield per recruit, with the plus group."""
        fishing = f[:, None] * selectivity
        z = fishing + self.mortality
        alive = np.exp(z - z.cumsum(1))
        alive[:, -1] /= -np.expm1(-z[:, -1])
        shares = np.exp(-z[:, -1:] * np.arange(1, self.further_years + 1))
        return self.totals(alive, fishing, shares)
