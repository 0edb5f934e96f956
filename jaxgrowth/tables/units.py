"""The units of lengths, weights and times, wherever a table states them; and weights in one unit.

A unit may be in a heading, in a row under it, in each cell, or in a column of its own.
"""

import dataclasses
import re
from collections.abc import Mapping, Sequence

import numpy as np

from jaxgrowth.errors import unknown
from jaxgrowth.tables import cells, vocabulary
from jaxgrowth.tables.missing import without_negatives
from jaxgrowth.tables.table import Table

_UNIT = "(units?|uom|unidade?(es|s)?|unites?|unita|einheit|enhe[dt]|eenheid)(code|name|desc)?"


@dataclasses.dataclass(frozen=True)
class Units:
    """The units of one quantity. A unit is a key of `sizes`, and "" is an unknown one.

    spellings: a pattern for each unit.
    heading: a pattern for the name of a column of this quantity, without its unit.
    column: a pattern for the name of a column that gives each row's unit.
    """

    quantity: str
    sizes: Mapping[str, float]
    spellings: Mapping[str, str]
    heading: str
    column: str

    @property
    def ending(self) -> str:
        """A pattern for the unit, or none, at the end of a name."""
        return f"(in)?(?P<unit>{'|'.join(self.spellings.values())})?"

    def of(self, text: str) -> str:
        """The unit that a word or a cell names."""
        text = cells.unaccented(text).strip("()[]. ")
        return next((unit for unit, form in self.spellings.items() if re.fullmatch(form, text)), "")

    def in_heading(self, name: str) -> str:
        """The unit that ends a column's name, as in `length_mm`, `FL (cm)` or `weightkg`."""
        words = [word for word in vocabulary.words(name) if not word.isdigit()]
        if len(words) > 1 and self.of(words[-1]):
            return self.of(words[-1])
        joined = re.fullmatch(f"({self.heading}){self.ending}", "".join(words)[:80])
        return self.of(joined["unit"] or "") if joined else ""

    def stated(self, table: Table, name: str) -> str:
        """The unit of a whole column."""
        return self.of(table.units.get(name, "")) or self.in_heading(name)

    def find_column(self, table: Table, others: Sequence[str]) -> str:
        """The only column among `others` that is named for the unit and holds some, or ""."""
        named = vocabulary.named(others, self.column)
        found = [name for name in named if any(map(self.of, table.distinct(name)[0]))]
        return found[0] if len(found) == 1 else ""

    def of_rows(self, table: Table, column: str) -> np.ndarray:
        """Each row's unit, by a column of units."""
        return table.mapped(column, self.of)

    def converted(self, values: np.ndarray, units: np.ndarray | str, unit: str) -> np.ndarray:
        """The values in `unit`; NaN where their own is not known."""
        among = [np.asarray(units) == name for name in self.sizes]
        size = np.select(among, list(self.sizes.values()), np.nan)
        # Rounded, so that 41.1 cm and 411 mm are the same length.
        return np.where(units == unit, values, np.round(values * size / self.sizes[unit], 12))

    def out_of_cells(self, table: Table, column: str) -> Table:
        """The table with cells such as `22 cm` as plain numbers, in their commonest unit."""
        if table.is_numeric(column):
            return table
        texts, codes = table.distinct(column)
        parts = [None if t[-1:].isdigit() else re.fullmatch(r"\s*([\d.,]+)(\D+)", t) for t in texts]
        own = [self.of(part[2]) if part else "" for part in parts]
        if not any(own):
            return table
        plain = [part[1] if part and u else t for part, u, t in zip(parts, own, texts, strict=True)]
        values = table.with_column(column, np.array(plain, cells.TEXT)[codes]).numbers(column)
        units = np.array(own)[codes]
        if (bare := (units == "") & (values > 0)).any():
            problem = "differs from other cells in having or lacking a unit. Give all one, or none"
            raise table.error(int(min(bare, units != "", key=np.sum).argmax()), column, problem)
        unit = commonest(units)
        values = np.where(units == "", values, self.converted(values, units, unit))
        note = (
            f"{self.quantity.capitalize()}s are in {unit}, by the units in the cells of {column}."
        )
        return table.with_column(column, values).with_unit(column, unit).noted(note)

    def one_of(self, table: Table, names: Sequence[str]) -> list[str]:
        """Just one of these columns if they all hold the same measurements, and otherwise all.

        One that states its unit is preferred, and then the finest.
        """
        if len(names) < 2 or len(set(names)) < len(names) or len(table) < 3:
            return list(names)
        units = {name: self.stated(table, name) for name in names}
        best = min(names, key=lambda name: self.sizes.get(units[name], np.inf))
        for name in names:
            try:
                own, other = table.ages(name)[0], table.ages(best)[0]
            except ValueError:
                return list(names)
            if units[name] not in ("", units[best]):
                other = self.converted(other, units[best], units[name])
            if not np.allclose(own, other, rtol=1e-6, atol=0, equal_nan=True):
                return list(names)
        return [best]


def commonest(units: np.ndarray) -> str:
    """Of the known units; "" if there is none."""
    present, rows = np.unique(units[units != ""], return_counts=True)
    return str(present[rows.argmax()]) if len(present) else ""


def named_units(given: str | Sequence[str] | None) -> tuple[str, str]:
    """The units of length and of weight in such as "mm,g"."""
    length = weight = ""
    for text in given.split(",") if isinstance(given, str) else given or ():
        if not (LENGTHS.of(text) or WEIGHTS.of(text)):
            raise unknown("unit", text, [*LENGTHS.sizes, *WEIGHTS.sizes])
        length, weight = LENGTHS.of(text) or length, WEIGHTS.of(text) or weight
    return length, weight


_OF_LENGTH = (
    "(fish|total|fork|standard)?"
    "(length|len|lngt|lgth|size|[tfs]?l|measure(ment)?|talla|longitud|longueur|taille|langen?"
    "|lengde|lengte)"
)
LENGTHS = Units(
    "length",
    {"mm": 1.0, "cm": 10.0, "m": 1000.0, "inches": 25.4},
    {
        "mm": "mms?|mil+imet(er|re|ro)[sn]?",
        "cm": "cms?|[cz]entimet(er|re|ro)[sn]?",
        "m": "m|met(er|re|ro)s?",
        "inches": 'ins?|inch(es)?|"|pulgadas?|pouces?|zoll',
    },
    f"{vocabulary.LENGTH}|{vocabulary.OTHER_LENGTH}",
    f"{_OF_LENGTH}?(measure(ment)?)?{_UNIT}((of|de)?{_OF_LENGTH})?|{_OF_LENGTH}code",
)
WEIGHTS = Units(
    "weight",
    {"mg": 1e-3, "g": 1.0, "kg": 1000.0, "lb": 453.59237, "oz": 28.349523125},
    {
        "mg": "mg|mil+igram(me)?s?",
        "g": "g|gr|gms?|gram(me|m|o)?s?",
        "kg": "kgs?|kilos?|kilogram(me|m|o)?s?",
        "lb": "lbs?|pounds?",
        "oz": "oz|ounces?",
    },
    vocabulary.WEIGHT,
    f"{vocabulary.WEIGHT}(units?|uom)(code)?|units?(of)?{vocabulary.WEIGHT}",
)
TIMES = Units(
    "age",
    {"years": 365.25, "months": 365.25 / 12, "weeks": 7.0, "days": 1.0},
    {
        "years": "years?|yrs?|y|anos|ans",
        "months": "months?|mos?|mon|mths?|meses|mois",
        "weeks": "weeks?|wks?",
        "days": "days?|d|dias|jours|tage",
    },
    "age|edad",
    "age(units?|uom)(code)?|units?(of)?age",
)


def weight_columns(table: Table) -> list[str]:
    """The columns that are named for a whole fish's weight. One called `weight` settles doubt."""
    found = vocabulary.named(table.columns, vocabulary.WEIGHT + WEIGHTS.ending)
    found = WEIGHTS.one_of(table, found)
    return vocabulary.named(found, "weight") or found


def in_one_unit(table: Table, column: str) -> Table:
    """The table with its weights as numbers, and their unit stated if it is known.

    Weights in several units are converted to the commonest. Zeros are left as they are.
    """
    table = without_negatives(WEIGHTS.out_of_cells(table, column), column)
    weights = table.numbers(column)
    table = table.with_column(column, weights)
    source = WEIGHTS.find_column(table, table.others([column]))
    if not source or not (weights > 0).any():
        return table
    units, weighed = WEIGHTS.of_rows(table, source), weights > 0
    if not (unit := commonest(units[weighed])):
        return table
    other = weighed & (units != "") & (units != unit)
    texts, codes = table.distinct(source)
    blank = np.array([cells.is_missing_number(text) for text in texts])[codes]
    # A blank can share the unit of all the others. A code that is not known cannot.
    lost = weighed & (units == "") & (other.any() | ~blank)
    weights = np.where(other, WEIGHTS.converted(weights, units, unit), weights)
    table = table.with_column(column, np.where(lost, np.nan, weights)).with_unit(column, unit)
    if other.any():
        table = table.noted(f"Weights are in {unit}: converted {other.sum()} from other units.")
    if lost.any():
        finding = (
            f"{lost.sum()} weights have no known unit in {source}, such as "
            f"{cells.quoted(texts[codes[lost.argmax()]])} in row {table.rows[lost.argmax()]}, and "
            "are left out."
        )
        table = table.warned_of("unknown_unit", finding, "Write mg, g, kg, lb or oz.")
    return table
