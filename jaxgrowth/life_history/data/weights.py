"""Weights from a table: in one unit, and with gross errors found."""

import re

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables import Table, cells
from jaxgrowth.tables.missing import without_negatives

GRAMS = {"mg": 1e-3, "g": 1.0, "kg": 1000.0, "lb": 453.59237, "oz": 28.349523125}
_SPELLINGS = {
    "mg": "mg|mil+igram(me)?s?",
    "g": "g|gr|gms?|gram(me|m|o)?s?",
    "kg": "kgs?|kilos?|kilogram(me|m|o)?s?",
    "lb": "lbs?|pounds?",
    "oz": "oz|ounces?",
}
_UNIT = "|".join(_SPELLINGS.values())
_WEIGHT = (
    "(fish|body|total|tot|whole|round|wet|live|ind|indiv|individual|obs|observed)*"
    "(weight|wt|wgt|wght|mass|[btr]?w|peso|poids|gewicht|vekt|vikt)(total|whole|round)?"
)
_NAME = re.compile(rf"{_WEIGHT}(in)?(?P<unit>{_UNIT})?")
_UNIT_COLUMN = re.compile(rf"{_WEIGHT}(units?|uom)(code)?|units?(of)?{_WEIGHT}")

_MIXES = {1000.0: "g and kg", 453.6: "g and lb", 28.35: "g and oz", 16.0: "oz and lb"}
_MIXES[2.2046] = "kg and lb"
_NEAR = 0.15  # in log weight
_APART = 5.0  # in SDs. The halves of one normal are 2.7 apart.
_LEAST_MIXED = 3
_WILD, _LEAST_WILD = 6.0, np.log(2)
SLIP = np.log(10)
"""A weight this far out is a slipped decimal point or another unit, and no odd fish."""


def candidates(table: Table) -> list[str]:
    """The columns that are named for a whole fish's weight."""
    found = [name for name in table.columns if _NAME.fullmatch(cells.key(name))]
    return [name for name in found if cells.key(name) == "weight"] or found


def unit_of(text: str) -> str:
    """The key of `GRAMS` that a text names, or ""."""
    text = cells.key(text)
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, text)), "")


def unit_columns(table: Table) -> list[str]:
    """The columns that give each row's unit of weight."""
    return [name for name in table.others([]) if _UNIT_COLUMN.fullmatch(cells.key(name))]


def in_one_unit(table: Table, column: str) -> tuple[Table, np.ndarray, str]:
    """The weights and their unit, if it is known. Units in cells or in a column are converted."""
    texts, index = table.distinct(column)
    parts = [None if t[-1:].isdigit() else re.fullmatch(r"\s*([\d.,]+)(\D+)", t) for t in texts]
    own = [unit_of(part[2]) if part else "" for part in parts]
    units = np.array(own)[index]
    if any(own):
        plain = [p[1] if p and u else t for p, u, t in zip(parts, own, texts, strict=True)]
        table = table.with_column(column, np.array(plain, cells.TEXT)[index])
    elif len(named := unit_columns(table)) == 1:
        texts, index = table.distinct(named[0])
        units = np.array([unit_of(text) for text in texts])[index]
    table = without_negatives(table.blanked(column, _zero(table, column)), column)
    weights = table.numbers(column)
    present, rows = np.unique(units[(units != "") & (weights > 0)], return_counts=True)
    if len(present) < 2:
        match = _NAME.fullmatch(cells.key(column))
        return table, weights, "".join(present) or unit_of((match and match["unit"]) or "")
    if (bare := (units == "") & (weights > 0)).any():
        problem = f"has no unit, while others are in {' and '.join(present)}. Give it one"
        raise table.error(int(bare.argmax()), column, problem)
    unit = str(present[rows.argmax()])
    size = np.select([units == name for name in GRAMS], list(GRAMS.values()), np.nan)
    note = f"Weights are in {unit}: converted {rows.sum() - rows.max()} from other units."
    return table.noted(note), weights * size / GRAMS[unit], unit


def _zero(table: Table, column: str) -> np.ndarray:
    """A weight of 0 is a fish that was not weighed, or was too light for the scale."""
    return table.numbers(column) == 0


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
            raise InputError(
                f"{column} seems to be in mixed units, such as {units}: {fewer.sum()} of "
                f"{len(y)} fish, the first in row {rows[fewer.argmax()]}, are about "
                f"{ratio:.4g} times {'heavier' if heavy[fewer][0] else 'lighter'} than "
                "the rest at the same length. Convert them, or give each row's unit in a column "
                "called weight_unit."
            )
