"""The residuals of the aged fish, and the regressions on them that most checks are."""

import dataclasses
import functools
from typing import NamedTuple, Self

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks import tails

_CLIP = 3.5
_LEAST_MISFIT = 0.1  # of the SD of length: 1% of length at a CV of 0.1


class Trend(NamedTuple):
    """What some further columns explain of the residuals, beyond what the curve could."""

    p: float
    explained: np.ndarray
    """For each fish, in SDs of length."""
    size: float
    """Its root mean square, less what chance would give."""
    coefficients: np.ndarray

    @property
    def fails(self) -> bool:
        return self.p < tails.LEVEL and self.size >= _LEAST_MISFIT


class Misfit(NamedTuple):
    """A check of the mean length."""

    check: Check
    explained: np.ndarray | float = 0.0
    """If it fails, the part of each residual that its remedy would remove."""


@dataclasses.dataclass(frozen=True)
class Residuals:
    """Each array has a row for each row of the data that is used, as `Expected` describes."""

    place: np.ndarray
    """In the data."""
    count: np.ndarray
    stands_for: np.ndarray
    """Where fish were chosen by length, a weight that undoes the choice. Its mean is 1."""
    age: np.ndarray
    length: np.ndarray
    variance: np.ndarray
    own: np.ndarray
    residual: np.ndarray
    rate: np.ndarray
    gradient: np.ndarray
    """Of the curve in its own free parameters, each in its standard errors."""

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, f.name)[rows] for f in dataclasses.fields(self)))

    def rescaled(self, ratio: np.ndarray) -> Self:
        """With the variances multiplied by `ratio`."""
        residual = self.residual / np.sqrt(ratio)
        return dataclasses.replace(self, variance=self.variance * ratio, residual=residual)

    @property
    def weight(self) -> np.ndarray:
        return self.count * self.stands_for

    @functools.cached_property
    def design(self) -> np.ndarray:
        """How each residual falls as each parameter rises."""
        return self.gradient / np.sqrt(self.variance)[:, None]

    @functools.cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.pinv((self.design.T * self.weight) @ self.design, 1e-13, hermitian=True)

    def step(self, values: np.ndarray) -> np.ndarray:
        """The move of the curve's parameters that best explains `values`."""
        return self.inverse @ ((self.design.T * self.weight) @ values)

    def beyond_curve(self, values: np.ndarray) -> np.ndarray:
        return values - self.design @ self.step(values)

    @functools.cached_property
    def left(self) -> np.ndarray:
        """The residuals, with the wildest drawn in and with nothing that the curve could take."""
        return self.beyond_curve(self.residual.clip(-_CLIP, _CLIP))

    def trend(self, columns: np.ndarray, tries: int = 1) -> Trend:
        """The F test of further columns, which is the best of `tries` that were looked at."""
        weight, scale = self.weight, np.sqrt(self.weight @ columns**2) + 1e-300
        columns = self.beyond_curve(columns / scale)
        sizes, axes = np.linalg.eigh((columns.T * weight) @ columns)
        axes = axes[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])
        basis = columns @ axes
        along = (weight * self.left) @ basis
        explained, df = basis @ along, len(along)
        spare = self.count.sum() - self.design.shape[1] - df
        if not df or spare < 1:
            return Trend(1.0, 0 * explained, 0.0, 0 * scale)
        squares = weight * (self.left - explained) ** 2
        # Weights, or a spread that is misjudged where the columns lie, add to the noise.
        seen = (squares * self.stands_for) @ (basis**2).sum(1) / df
        noise = max(squares.sum() / spare, seen, 1e-12)
        p = tails.f_ratio(along @ along / df / noise, df, spare)
        size = np.sqrt(max(along @ along - df * noise, 0) / weight.sum())
        return Trend(min(p * tries, 1), explained, size, axes @ along / scale)

    def quantiles(self, values: np.ndarray, levels: np.ndarray | list[float]) -> np.ndarray:
        """Over the fish."""
        return np.quantile(values, levels, weights=self.count, method="inverted_cdf")
