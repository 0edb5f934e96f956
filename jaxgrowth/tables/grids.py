"""One quantity by year and age: in a Lowestoft (ICES) file, as SAM and FLCore read it, or in a
plain table, which may be wide or long."""

import dataclasses
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxgrowth import inputs
from jaxgrowth.errors import InputError, spans
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, read_table
from jaxgrowth.tables.encoding import to_utf8

_MOST_BYTES = 20 * 2**20
_MOST_SPAN = 1000
_END = r"(?:[ \t,]+[^-+.\d\s,][^\n]*)?\n"  # a remark may follow the numbers
_PAIR = rf"\d{{1,4}}[ \t,]+\d{{1,4}}{_END}"
_HEADER = re.compile(rf"\d[^\n]*\n{_PAIR}{_PAIR}\d{_END}")

NUMBERS = "n"
"""The role of the numbers at age that go with weights."""

_AGE = re.compile(r"(?:(?:age|x|a)[ _.]?)*(\d{1,3})(?:\.0+)? ?(?:\+|\.|plus)?", re.I)
_YEAR = re.compile(r"[xy]?([12]\d{3})", re.I)
_LAYOUT = "Give a year column and a column for each age, or the columns year, age and a value."


class Grid(NamedTuple):
    """Values with NaN for missing. An axis without labels has length 1, and holds for all."""

    name: str
    """Its file, for messages."""
    values: np.ndarray
    years: range | None = None
    ages: range | None = None
    corrected: bool = False
    """Whether the table says that it is by true age."""

    def on_years(self, years: Sequence[int]) -> np.ndarray:
        """NaN in the years that the grid lacks, and for negative codes."""
        values = np.where(self.values >= 0, self.values, np.nan)
        if self.years is None:
            return np.repeat(values, len(years), 0)
        rows = np.array(years) - self.years[0]
        inside = (rows >= 0) & (rows < len(values))
        return np.where(inside[:, None], values[rows * inside], np.nan)


@dataclasses.dataclass(kw_only=True)
class Remarks:
    """What the readers of some files assumed, and what may make a result wrong."""

    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[Notice] = dataclasses.field(default_factory=list)

    def warn(self, code: str, finding: str, remedy: str = "") -> None:
        self.warnings.append(Notice(code, finding, remedy))


def read_text(path: Path) -> str:
    """An input, as `peek` gives it."""
    inputs.note(path)
    return peek(path)


def peek(path: Path) -> str:
    """A small text file in any usual encoding, with plain line ends."""
    if not os.path.isfile(path):  # noqa: PTH113
        raise InputError(f"{path}: no such file or folder.")
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path.name} is over the limit of {_MOST_BYTES // 2**20} MB.")
    try:
        text = to_utf8(path.name, path.read_bytes())[0].decode()
    except InputError:
        raise InputError(f"{path.name} is not a text file, or is damaged.") from None
    return text.replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n").replace("\u2212", "-")


def is_lowestoft(text: str) -> bool:
    """Whether a title is followed by codes, two years, two ages and a format code."""
    lines = (line.strip(" \t,")[:200] for line in re.split(r"\r\n?|\n", text[:100_000])[1:40])
    return bool(_HEADER.match("".join(f"{line}\n" for line in lines if line)))


class Lines:
    """The lines after the title that are not blank, taken in turn."""

    def __init__(self, path: Path, remarks: Remarks) -> None:
        lines = enumerate(read_text(path).split("\n"), 1)
        self.rest = [(n, line.strip()) for n, line in lines if n > 1 and line.strip(" \t,")][::-1]
        self.name, self.number, self.remarks = path.name, 1, remarks

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.number}: {problem}.")

    def text(self, what: str) -> str:
        if not self.rest:
            raise self.error(f"the file ends before {what}")
        self.number, line = self.rest.pop()
        return line

    def numbers(self, count: int, what: str, *, row: bool = False) -> list[float]:
        """The first `count` numbers of a line. A `row` may have gaps, and says if it has more."""
        while not (line := self.text(what).partition("#")[0].strip()):
            pass
        words = line.split()
        if len(words) < count or all(word.endswith(",") for word in words[:-1]):
            words = re.split(r"\s*,\s*|\s+", line.rstrip(","))
        values = []
        for word in words[:count]:
            try:
                values.append(math.nan if row and word.upper() in ("NA", "") else float(word))
            except ValueError:
                raise self.error(f"expected {what}, but {word[:40]!r} is not a number") from None
        if len(values) < count:
            raise self.error(f"expected {count} numbers for {what}, but found {len(values)}")
        if np.isinf(values).any() or (not row and np.isnan(values).any()):
            raise self.error(f"{what} must be finite")
        if row and len(words) > count:
            self.remarks.warn(
                "ages_left_out", f"{self.name}: columns beyond its stated ages are left out."
            )
        return values

    def span(self, what: str, least: int = 0) -> range:
        first, last = self.numbers(2, f"the first and last {what}")
        if first % 1 or last % 1 or not least <= first <= last < min(first + _MOST_SPAN, 10_000):
            raise self.error(f"{first:g} and {last:g} cannot be the first and last {what}")
        return range(int(first), int(last) + 1)

    def rows(self, years: range, count: int, whose: str = "") -> np.ndarray:
        stated = f"{whose}(the header says {spans(years)})"
        return np.array([self.numbers(count, f"the row of {y} {stated}", row=True) for y in years])


def read_grid(path: Path, remarks: Remarks, is_catch: bool = False) -> Grid:
    """One quantity: by year and age (code 1), by age (2), one number (3) or by year (5)."""
    lines = Lines(path, remarks)
    lines.text("its header")
    years, ages = lines.span("year"), lines.span("age")
    (code,) = lines.numbers(1, "the format code")
    if code not in ((1,) if is_catch else (1, 2, 3, 5)):
        wanted = "1 for the catch at age" if is_catch else "1, 2, 3 or 5"
        raise lines.error(f"the format code is {code:g}, and must be {wanted}")
    count = len(ages) if code in (1, 2) else 1
    if code in (2, 3):
        values = np.array([lines.numbers(count, "the values", row=True)])
        if lines.rest:
            remarks.warn(
                "rows_dropped",
                f"{path.name} has format code {code:g}, so only its first row is used.",
            )
        return Grid(path.name, values, None, ages if code == 2 else None)
    values = lines.rows(years, count)
    if lines.rest and re.match(r"[-+.\d]", lines.text("")):
        raise lines.error(f"there are more rows than the header's years, {spans(years)}")
    return Grid(path.name, values, years, ages if code == 1 else None)


def grid_of(table: Table, name: str, role: str, by_age: bool = True) -> Grid:
    """Years that a table skips are missing. Of several columns of values, the `role`'s is used."""
    headings = {column.casefold(): column for column in table.columns}
    year = next((headings[h] for h in ("year", "years", "yr") if h in headings), table.columns[0])
    if by_age and len(table.columns) > 1 and all(map(_YEAR.fullmatch, table.columns[1:])):
        return grid_of(_transposed(table), name, role)
    if _AGE.fullmatch(year) or year.casefold() == "age":
        raise InputError(f"{name} has no year column. {_LAYOUT}")
    years, others = table.numbers(year), [column for column in table.columns if column != year]
    if year != table.columns[0]:  # R and pandas write their row names first
        others = [column for column in others if column != "column 1"]
    table.refuse(~((years % 1 == 0) & (years >= 0) & (years < 10_000)), year, "is not a year")
    if not by_age:
        if len(others) != 1:
            raise InputError(f"{name} is not by age, so it needs a year column and one other.")
        ages, values = np.zeros((len(years), 1), int), table.numbers(others[0])[:, None]
    elif "age" in headings and len(others) >= 2:
        others.remove(headings["age"])
        wanted = [headings[h] for h in (role, role.rpartition("_")[2], "value") if h in headings]
        if len(others) > 1 and not wanted:
            raise InputError(
                f"{name} has the columns {', '.join(others[:6])} beside year and age. Rename the "
                "one that is to be used, so that its heading is value."
            )
        others = wanted or others
        found = [_AGE.fullmatch(label) for label in table.labels("age").tolist()]
        if None in found:
            raise table.error(found.index(None), "age", "is not an age")
        ages = np.array([[int(match[1])] for match in found if match])
        values = table.numbers(others[0])[:, None]
    else:
        found = [_AGE.fullmatch(heading) for heading in others]
        if None in found or not found:
            odd = others[found.index(None)] if found else year
            hint = " An index that is not by age needs its kind." * (role != NUMBERS)
            raise InputError(f"{name}: the heading {odd!r} is not an age. {_LAYOUT}{hint}")
        own = [int(match[1]) for match in found if match]
        if sorted(own) != list(range(min(own), min(own) + len(own))):
            raise InputError(f"{name} has the ages {spans(own)}. Give each age once, with no gap.")
        ages = np.tile(own, (len(years), 1))
        values = np.column_stack([table.numbers(heading) for heading in others])

    rows, columns = (years - years.min()).astype(int)[:, None], ages - ages.min()
    firsts = np.unique(rows[:, 0] * 1000 + columns[:, 0], return_index=True)[1]
    again = ~np.isin(np.arange(len(years)), firsts)
    table.refuse(again, year, "repeats an earlier row's. Give each year and age once")
    grid = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    grid[rows, columns] = values
    held = range(int(years.min()), int(years.max()) + 1)
    corrected = "weights_by" in table and table.matches("weights_by", "true_age").all()
    its_ages = range(ages.min(), ages.max() + 1) if by_age else None
    return Grid(name, grid, held, its_ages, bool(corrected))


def _transposed(table: Table) -> Table:
    """From a row for each age and a column for each year, as FLR prints them."""
    first, *years = table.columns
    ages = table.labels(first).tolist()
    for i, age in enumerate(ages):
        if not _AGE.fullmatch(age) or age in ages[:i]:
            raise table.error(i, first, "is not an age, or repeats one")
    by_age = dict(zip(ages, np.column_stack([table.numbers(y) for y in years]), strict=True))
    return read_table({"year": np.array([int(year[-4:]) for year in years]), **by_age})
