"""Weights that cannot be used: zeros, gross errors, and two units in one column."""

import dataclasses

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.life_history.data.specimens import Labels, LifeData
from jaxgrowth.notices import Notice
from jaxgrowth.tables.cells import flag

_MIXES = {1000.0: "g and kg", 453.6: "g and lb", 28.35: "g and oz", 16.0: "oz and lb"}
_MIXES[2.2046] = "kg and lb"
_OF_LENGTHS = {1000.0: "mm and cm", 16.0: "cm and inches"}  # whose cubes are in the same ratio
_NEAR = 0.15  # in log weight
_APART = 5.0  # in SDs. The halves of one normal are 2.7 apart.
_LEAST_MIXED = 3
_WILD, _LEAST_WILD = 6.0, np.log(2)
SLIP = np.log(10)
"""A weight this far out is a slipped decimal point or another unit, and no odd fish."""


def without_zeros(data: LifeData) -> LifeData:
    """A weight of 0 is a fish that was not weighed, or was too light for the scale."""
    if data.weight is None or not (zero := data.weight == 0).any():
        return data
    origin, length, weighed = data.origin, data.fish.length, data.weight > 0
    name, remedy = (data.labels or Labels()).weight, ""
    finding = f"{data.count[zero].sum():.0f} fish have a {name} of 0, and count as not weighed."
    if weighed.any() and np.quantile(length[zero], 0.9) < np.quantile(length[weighed], 0.25):
        # At twice the length of the largest of them, a fish weighs several of the scale's steps.
        least = min(2 * np.quantile(length[zero], 0.9), np.quantile(length[weighed], 0.75))
        finding += (
            " They are the smallest fish, so the scale was too coarse for them, and the small fish "
            "that are left seem too heavy. That biases weight_b."
        )
        where = flag("where", f"{origin.length}>={least:.3g}")
        remedy = f"For weight at length, fit only the larger fish, with {where}."
    warnings = (*origin.warnings, Notice("zero_weights", finding, remedy))
    origin = dataclasses.replace(origin, warnings=warnings)
    return data.but(weight=np.where(zero, np.nan, data.weight), origin=origin)


def wildness(length: np.ndarray, weight: np.ndarray, rows: np.ndarray, column: str) -> np.ndarray:
    """The log of the factor by which each weight is off a robust line, where that is far beyond
    the scatter, and otherwise 0. Weights in two units are an error."""
    found, used = np.zeros(len(weight)), (weight > 0) & (length > 0)
    x, y = np.log(length[used]), np.log(weight[used])
    if len(x) < 10 or not np.ptp(x):
        return found
    _refuse_mixed(x, y, rows[used], column)
    residual = y - 3 * x - np.median(y - 3 * x)
    for _ in range(4):
        near = np.abs(residual) <= np.quantile(np.abs(residual), 0.75)
        residual = y - _fitted([x], y, near)[0]
    scatter = 1.4826 * np.median(np.abs(residual))
    found[used] = np.abs(residual) * (np.abs(residual) > max(_WILD * scatter, _LEAST_WILD))
    return found


def _fitted(columns: list[np.ndarray], y: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    design = np.column_stack([np.ones(len(y)), *columns])
    coefficients = np.linalg.lstsq(design[rows], y[rows])[0]
    return design @ coefficients, coefficients


def _refuse_mixed(x: np.ndarray, y: np.ndarray, rows: np.ndarray, column: str) -> None:
    """Split the fish by condition, and see whether two parallel lines lie a unit's ratio apart."""
    slope = 3.0
    for _ in range(3):
        condition = y - slope * x
        ordered, below = np.sort(condition - condition.mean()), np.arange(1, len(y))
        cut = np.argmax(ordered.cumsum()[:-1] ** 2 / (below * below[::-1]))
        heavy = condition - condition.mean() > ordered[cut]
        fitted, (_, slope, gap) = _fitted([x, heavy], y, np.ones(len(y), bool))
    fewer, apart = min(heavy, ~heavy, key=np.sum), gap > _APART * np.std(y - fitted)
    if fewer.sum() < _LEAST_MIXED or not apart:
        return
    for ratio, units in _MIXES.items():
        if abs(gap - np.log(ratio)) < _NEAR * (1 + np.log10(ratio)):
            lengths = ""
            if ratio in _OF_LENGTHS:
                lengths = f" Lengths in {_OF_LENGTHS[ratio]} look the same, and need a length_unit."
            raise InputError(
                f"{column} seems to be in mixed units, such as {units}: {fewer.sum()} of "
                f"{len(y)} fish, the first in row {rows[fewer.argmax()]}, are about "
                f"{ratio:.4g} times {'heavier' if heavy[fewer][0] else 'lighter'} than "
                "the rest at the same length. Convert them, or give each row's unit in a column "
                f"called weight_unit.{lengths}"
            )
