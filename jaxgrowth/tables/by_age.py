"""One quantity by year and age in a plain table, which may be wide or long."""

import re

import numpy as np

from jaxgrowth.errors import InputError, spans
from jaxgrowth.tables import Table, read_table
from jaxgrowth.tables.lowestoft import Grid

NUMBERS = "n"
"""The role of the numbers at age that go with weights."""

_AGE = re.compile(r"(?:(?:age|x|a)[ _.]?)*(\d{1,3})(?:\.0+)? ?(?:\+|\.|plus)?", re.I)
_YEAR = re.compile(r"[xy]?([12]\d{3})", re.I)
_LAYOUT = "Give a year column and a column for each age, or the columns year, age and a value."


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
