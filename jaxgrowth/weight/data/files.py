"""Weight data from a `wt.dat`, a long table, or a table of years by ages."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.errors import InputError, require_number, unknown
from jaxgrowth.tables import Table, printable, read_table
from jaxgrowth.tables.cells import fold, listing
from jaxgrowth.tables.read import load_bytes
from jaxgrowth.weight.data.admb import is_wt_dat, read_wt_dat
from jaxgrowth.weight.data.weights import MOST_YEARS, Origin, WeightData, check_size

_HEADINGS = {
    "source": "source|fleet|data_?set",
    "year": "year|yr",
    "age": "age",
    "weight": "(mean[ _.]?)?(weight|wt)([ _.]?\\(?(k?g|lbs?)\\)?)?",
    "sd": "sd|se",
    "n": "n",
}
_AGE_HEADING = re.compile(r"(?:age|a|x)?[ _.]?(\d{1,4})\+?", re.I)
_USUAL_CV, _USUAL_FORECAST = 0.1, 3


class _Rows(NamedTuple):
    """One entry an observed cell."""

    row: np.ndarray
    age: np.ndarray
    weight: np.ndarray
    sd: np.ndarray | None = None
    n: np.ndarray | None = None


def read_weight(
    source: Any,
    *,
    cv: float | None = None,
    target: str | None = None,
    first_year: int | None = None,
    forecast: int | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
) -> WeightData:
    """Read mean weights from a `wt.dat`, or from a table in a file or a data frame.

    A long table has the columns year, age and weight, and optionally source, sd and n. A wide one
    has year, optionally source, and a column for each age. Without sd, SDs are `cv` (0.1) times
    the weights. `target` is the source to forecast, by default the first. The model runs from
    `first_year`, by default early enough that every cohort has its own effect, to `forecast`
    years (3) after the last data. A `wt.dat` states all of these itself.
    """
    require_number("cv", cv, 1e-6, 10, optional=True)
    require_number("first_year", first_year, -9999, 9999, whole=True, optional=True)
    require_number("forecast", forecast, 0, MOST_YEARS, whole=True, optional=True)
    # A pipe can be read only once, so it is taken for a table.
    if isinstance(source, str | os.PathLike) and os.path.isfile(os.path.expanduser(source)):  # noqa: PTH111, PTH113
        name = printable(Path(source).name)
        if is_wt_dat(text := load_bytes(name, source).decode("utf-8-sig", "replace")):
            if where or any(v is not None for v in (cv, target, first_year, forecast, sheet)):
                raise InputError(
                    f"{name} is a wt.dat, which states its own SDs, target and years. Edit the "
                    "file, or drop the options that are for tables."
                )
            return read_wt_dat(name, text)
    table = read_table(source, sheet=sheet)
    for column, value in (where or {}).items():
        table = table.where(column, str(value))
    return _from_table(table, cv, target, first_year, forecast)


def _from_table(
    table: Table, cv: float | None, target: str | None, first: int | None, forecast: int | None
) -> WeightData:
    found = _columns(table)
    notes = [*table.notes, "Columns used: " + ", ".join(found.values()) + "."]
    rows = _long(table, found) if "weight" in found else _wide(table, found, notes)
    if not rows.row.size:
        raise InputError(f"{table.name} holds no weights.")
    if rows.sd is None:
        rows = rows._replace(sd=(cv or _USUAL_CV) * rows.weight)
        notes.append(f"There is no sd column, so each SD is {cv or _USUAL_CV:g} times its weight.")
    elif cv is not None:
        raise InputError(f"{table.name} has its own SDs, so cv would have no effect. Drop it.")

    year = _whole(table, found["year"], rows.row)
    sources, source = _sources(table, found.get("source"), rows.row, target)
    ages = range(rows.age.min(), rows.age.max() + 1)
    first = year.min() - len(ages) if first is None else first
    if first > year.min():
        raise InputError(f"first_year, {first}, is after the first data, in {year.min()}.")
    years = range(first, year.max() + (_USUAL_FORECAST if forecast is None else forecast) + 1)
    check_size(table.name, len(sources), len(years), len(ages))

    shape = (len(sources), len(years), len(ages))
    place = np.ravel_multi_index((source, year - first, rows.age - ages[0]), shape)
    repeats = np.setdiff1d(np.arange(len(place)), np.unique(place, return_index=True)[1])
    for i in repeats[:1]:
        raise table.error(
            rows.row[i],
            found["year"],
            f"has a second weight at age {rows.age[i]}. Give one mean for each source, year and "
            "age, or choose rows with --where",
        )

    def grid(values: np.ndarray | None) -> np.ndarray | None:
        if values is None:
            return None
        laid = np.full(shape, np.nan)
        laid.flat[place] = values
        return laid

    axes: dict[str, Any] = {"years": years, "ages": ages, "sources": sources}
    origin = Origin(table.name, tuple(notes))
    return WeightData(grid(rows.weight), grid(rows.sd), n=grid(rows.n), origin=origin, **axes)


def _columns(table: Table) -> dict[str, str]:
    found = {}
    for role, pattern in _HEADINGS.items():
        names = [name for name in table.columns if re.fullmatch(pattern, fold(name))]
        if len(names) > 1:
            raise InputError(f"{table.name}: {listing(names)} could each be the {role}. Keep one.")
        if names:
            found[role] = names[0]
    wide = "weight" not in found and any(map(_AGE_HEADING.fullmatch, table.columns))
    if missing := [r for r in (["year"] if wide else ["year", "age", "weight"]) if r not in found]:
        raise InputError(
            f"{table.name} has no column called {missing[0]}; it has {listing(table.columns)}. "
            "Give the columns year, age and weight, or year and one for each age."
        )
    return {r: name for r, name in found.items() if not wide or r in ("source", "year")}


def _long(table: Table, found: Mapping[str, str]) -> _Rows:
    weight = table.numbers(found["weight"])
    row = np.flatnonzero(~np.isnan(weight))
    values = {r: _positive(table, found[r], row) for r in ("weight", "sd") if r in found}
    n = table.numbers(found["n"])[row] if "n" in found else None
    return _Rows(row, _whole(table, found["age"], row), n=n, **values)


def _wide(table: Table, found: Mapping[str, str], notes: list[str]) -> _Rows:
    parts, ignored = [], []
    for name in table.columns:
        if match := _AGE_HEADING.fullmatch(name):
            row = np.flatnonzero(~np.isnan(table.numbers(name)))
            parts.append((row, np.full(row.shape, int(match[1])), _positive(table, name, row)))
        elif name not in found.values():
            ignored.append(name)
    notes.append(
        f"Weights from {len(parts)} age columns"
        + f"; {listing(ignored)} left out" * bool(ignored)
        + "."
    )
    return _Rows(*map(np.concatenate, zip(*parts, strict=True)))


def _positive(table: Table, column: str, row: np.ndarray) -> np.ndarray:
    values = table.numbers(column)[row]
    for i in row[~(values > 0)][:1]:
        raise table.error(i, column, "must be positive. Leave the weight blank if it is not known")
    return values


def _whole(table: Table, column: str, row: np.ndarray) -> np.ndarray:
    values = table.numbers(column)[row]
    for i in row[~((values >= 0) & (values <= 9999) & (values % 1 == 0))][:1]:
        raise table.error(i, column, "must be a whole number from 0 to 9999")
    return values.astype(int)


def _sources(
    table: Table, column: str | None, row: np.ndarray, target: str | None
) -> tuple[list[str], np.ndarray]:
    """The sources' names, the target first, and each row's place among them."""
    labels = table.labels(column)[row].tolist() if column else ["set1"] * len(row)
    if column and "" in labels:
        raise table.error(row[labels.index("")], column, "is blank. Name this row's source")
    names = list(dict.fromkeys(labels))
    if target is not None:
        if fold(str(target)) not in map(fold, names):
            raise unknown("source", target, names)
        names.sort(key=lambda name: fold(name) != fold(str(target)))
    place = {name: i for i, name in enumerate(names)}
    return names, np.array([place[label] for label in labels])
