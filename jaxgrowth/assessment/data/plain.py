"""Plain tables by year and age, and those that replace a part of a stock's biology."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth.assessment.data import folder, lowestoft
from jaxgrowth.assessment.data.grids import Grid, Parts, on_years
from jaxgrowth.errors import InputError, spans
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, read_table

BIOLOGY = ("mortality", "maturity", "stock_weight", "catch_weight", "f_before", "m_before")
_AGE = re.compile(r"(?:(?:age|x|a)[ _.]?)*(\d{1,3})(?:\.0+)? ?(?:\+|\.|plus)?", re.I)
_LAYOUT = "Give a year column and a column for each age, or the columns year, age and a value."
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet")
_OTHER_UNITS = 3.0  # times the weights that they replace


def is_plain(source: Any, home: Path) -> bool:
    """Whether this is a data frame or a plain table's file, and not a Lowestoft file."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Mapping) or hasattr(source, "columns")
    path = _located(source, home)
    return path.suffix.lower() in _TABLES and not folder.form_of(path)[0]


def _located(name: str | os.PathLike[str], home: Path) -> Path:
    path = Path(os.path.expanduser(name))  # noqa: PTH111
    return path if os.path.isfile(path) or not os.path.isfile(home / path) else home / path  # noqa: PTH113


def replace(parts: Parts, role: str, source: Any, home: Path) -> None:
    """Put a table in place of the stock's own, which keeps any years and ages that it lacks."""
    if is_plain(source, home):
        is_path = isinstance(source, str | os.PathLike)
        table = read_table(_located(source, home) if is_path else source)
        new = grid_of(table, table.name if is_path else role, role)
    elif isinstance(source, str | os.PathLike):
        new = lowestoft.read_grid(_located(source, home), parts.warnings)
    else:
        raise InputError(f"files: {role} must name a file, not {source!r}.")
    old, years, ages = getattr(parts, role), parts.catch.years, parts.catch.ages
    parts.notes.append(f"{role} is from {new.name}" + (f", not {old.name}." if old else "."))
    setattr(parts, role, new)
    if not (old and new.ages and years and ages and old.ages in (None, ages)):
        return
    values = np.broadcast_to(on_years(old, years), (len(years), len(ages))).copy()
    within, given = np.isin(ages, new.ages), on_years(new, years)[:, np.isin(new.ages, ages)]
    known = ~np.isnan(given)
    if not known.any():
        raise InputError(f"{new.name} has none of the years and ages of {parts.catch.name}.")
    both = known & (given > 0) & (values[:, within] > 0)
    if role.endswith("weight") and both.any():
        ratio = np.median(given[both] / values[:, within][both])
        if not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
            raise InputError(
                f"The weights of {new.name} are about {float(f'{ratio:.2g}'):g} times those of "
                f"{old.name}, as if in other units. Give them in the same units."
            )
    if within.all() and known.all():
        return
    values[:, within] = np.where(known, given, values[:, within])
    setattr(parts, role, new._replace(values=values, years=years, ages=ages))
    lacks = [f"age {spans(np.array(ages)[~within])}"] if not within.all() else []
    lacks += [f"values in {spans(np.array(years)[~known.all(1)])}"] if not known.all() else []
    finding = f"{new.name} lacks {' and '.join(lacks)}, so those of {old.name} are kept there."
    parts.warnings.append(Notice("biology_kept", finding))


def grid_of(table: Table, name: str, role: str, by_age: bool = True) -> Grid:
    """Years that a table skips are missing. Of several columns of values, the `role`'s is used."""
    headings = {column.casefold(): column for column in table.columns}
    year = next((headings[h] for h in ("year", "years", "yr") if h in headings), table.columns[0])
    if _AGE.fullmatch(year):
        raise InputError(f"{name} has no year column. {_LAYOUT}")
    years, others = table.numbers(year), [column for column in table.columns if column != year]
    if year != table.columns[0]:  # R and pandas write their row names first
        others = [column for column in others if column != "column 1"]
    for i in np.flatnonzero(~((years % 1 == 0) & (years >= 0) & (years < 10_000)))[:1]:
        raise table.error(i, year, "is not a year")
    if not by_age:
        if len(others) != 1:
            raise InputError(f"{name} is not by age, so it needs a year column and one other.")
        ages, values = np.zeros((len(years), 1), int), table.numbers(others[0])[:, None]
    elif "age" in headings and len(others) >= 2:
        others.remove(headings["age"])
        wanted = [headings[h] for h in (role, role.rpartition("_")[2], "value") if h in headings]
        if len(others) > 1 and not wanted:
            raise InputError(
                f"{name} has the columns {', '.join(others[:6])} beside year and age. Call the one "
                "to use value."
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
            raise InputError(
                f"{name}: the heading {odd!r} is not an age. {_LAYOUT} An index that is not by age "
                "needs its kind."
            )
        own = [int(match[1]) for match in found if match]
        if sorted(own) != list(range(min(own), min(own) + len(own))):
            raise InputError(f"{name} has the ages {spans(own)}. Give each age once, with no gap.")
        ages = np.tile(own, (len(years), 1))
        values = np.column_stack([table.numbers(heading) for heading in others])

    rows, columns = (years - years.min()).astype(int)[:, None], ages - ages.min()
    firsts = np.unique(rows[:, 0] * 1000 + columns[:, 0], return_index=True)[1]
    for i in np.setdiff1d(np.arange(len(years)), firsts)[:1]:
        raise table.error(i, year, "repeats an earlier row's. Give each year and age once")
    grid = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    grid[rows, columns] = values
    held = range(int(years.min()), int(years.max()) + 1)
    corrected = "weights_by" in table and table.matches("weights_by", "true_age").all()
    its_ages = range(ages.min(), ages.max() + 1) if by_age else None
    return Grid(name, grid, held, its_ages, bool(corrected))
