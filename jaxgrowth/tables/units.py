"""Lengths whose unit differs from row to row."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from jaxgrowth.tables import cells
from jaxgrowth.tables.table import Table

MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "inches": 25.4}
_SPELLINGS = {
    "mm": "mms?|mil+imet(er|re|ro)[sn]?",
    "cm": "cms?|[cz]entimet(er|re|ro)[sn]?",
    "m": "m|met(er|re|ro)s?",
    "inches": 'ins?|inch(es)?|"|pulgadas?|pouces?|zoll',
}
_UNIT = "(units?|uom|unidade?(es|s)?|unites?|unita|einheit|enhe[dt]|eenheid)(code|name|desc)?"
_LENGTH = (
    "(fish|total|fork|standard)?"
    "(length|len|lngt|lgth|size|[tfs]?l|measure(ment)?|talla|longitud|longueur|taille|langen?"
    "|lengde|lengte)"
)
_NAMED = re.compile(rf"{_LENGTH}?(measure(ment)?)?{_UNIT}((of|de)?{_LENGTH})?|{_LENGTH}code")


def unit_of(text: str) -> str:
    """The key of `MILLIMETRES` that a cell names, or ""."""
    text = cells.unaccented(text).strip("()[]. ")
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, text)), "")


def find_unit(table: Table, others: Sequence[str]) -> str:
    """The only column among `others` that is named for a length's unit and holds some, or ""."""
    named = [name for name in others if _NAMED.fullmatch(cells.key(name))]
    found = [name for name in named if any(map(unit_of, table.distinct(name)[0]))]
    return found[0] if len(found) == 1 else ""


def without_units(table: Table, column: str) -> Table:
    """The table with cells such as `22 cm` as plain numbers, in their commonest unit."""
    if table.is_numeric(column):
        return table
    texts, codes = table.distinct(column)
    parts = [None if t[-1:].isdigit() else re.fullmatch(r"\s*([\d.,]+)(\D+)", t) for t in texts]
    own = [unit_of(part[2]) if part else "" for part in parts]
    if not any(own):
        return table
    plain = [part[1] if part and u else t for part, u, t in zip(parts, own, texts, strict=True)]
    lengths = table.with_column(column, np.array(plain, cells.TEXT)[codes]).numbers(column)
    units = np.array(own)[codes]
    if (bare := (units == "") & (lengths > 0)).any():
        problem = "differs from other cells in having or lacking a unit. Give all one, or none"
        raise table.error(int(min(bare, units != "", key=np.sum).argmax()), column, problem)
    present, rows = np.unique(units[units != ""], return_counts=True)
    unit = str(present[rows.argmax()])
    lengths = np.where(units == "", lengths, converted(lengths, units, unit))
    note = f"Lengths are in {unit}, by the units in the cells of {column}."
    return table.with_column(column, lengths).noted(note)


def row_units(table: Table, column: str, codes: Mapping[str, str] | None = None) -> np.ndarray:
    """Each row's unit, or "" where it is not known. `codes` are an agency's names for units."""
    texts, index = table.distinct(column)
    return np.array([(codes or {}).get(cells.fold(text)) or unit_of(text) for text in texts])[index]


def converted(lengths: np.ndarray, units: np.ndarray, unit: str) -> np.ndarray:
    """The lengths in `unit`; NaN where a row's own unit is not known."""
    size = np.select([units == name for name in MILLIMETRES], list(MILLIMETRES.values()), np.nan)
    # Rounded, so that 41.1 cm and 411 mm are the same length.
    return np.where(units == unit, lengths, np.round(lengths * size / MILLIMETRES[unit], 9))
