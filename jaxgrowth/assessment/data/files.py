"""Reading a stock: Lowestoft files, an ASAP3 file, or plain tables named by a TOML file."""

import numbers
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth.assessment.data import asap, folder, kinds, lowestoft, pooling
from jaxgrowth.assessment.data.grids import Grid, Parts, Survey, assemble, read_text
from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.errors import InputError, spans, unknown
from jaxgrowth.tables import Table, read_table
from jaxgrowth.tables.toml import parse_toml

_BIOLOGY = ("mortality", "maturity", "stock_weight", "catch_weight", "f_before", "m_before")
_INDEX_KEYS = ("name", "file", "kind", "timing")
_AGE = re.compile(r"(?:(?:age|x|a)[ _.]?)*(\d{1,3})(?:\.0+)? ?(?:\+|\.|plus)?", re.I)
_LAYOUT = "Give a year column and a column for each age, or the columns year, age and a value."


def read_assessment(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    years: str | tuple[int, int] | None = None,
    mortality: float | None = None,
    first_age: int | None = None,
    plus_group: int | None = None,
    files: Mapping[str, Any] | None = None,
    indices: Mapping[Any, str] | None = None,
) -> AssessmentData:
    """Read Lowestoft files (their folder or index file), an ASAP3 file, or a TOML file of tables.

    A mapping with the TOML file's keys is read likewise, and may hold data frames.
    years: the first and last to assess, as a pair or as "1983:2014". By default, the catch's.
    mortality: one natural mortality, in place of the files'.
    first_age: of an ASAP3 file, which does not store it. By default, 1.
    plus_group: pool the ages from this one on.
    files: Lowestoft files by what they hold, as in {"catch": "total.dat", "indices": "tun.dat"}.
    indices: what each measures, by its name or number: age, recruits, numbers, biomass or ssb. The
        kind none leaves it out.
    """
    wanted = _years(years)
    if first_age is not None and not (_is_number(first_age) and first_age in range(100)):
        raise InputError(f"first_age must be a whole number from 0 to 99, not {first_age!r}.")
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"cannot read a stock from a {type(source).__name__}. Give a path.")
    path = Path() if isinstance(source, Mapping) else Path(os.path.expanduser(source))  # noqa: PTH111
    if not isinstance(files or {}, Mapping):
        raise InputError(f"files must map what a file holds to its name, not be {files!r}.")
    if isinstance(source, Mapping):
        parts = _from_tables("the stock", source, path)
    elif path.is_dir() and (path / "stock.toml").is_file():
        parts = _from_toml(path / "stock.toml")
    elif path.is_dir() or folder.is_lowestoft(path):
        parts, files = lowestoft.read_folder(path, files or {}), None
    elif path.suffix.lower() == ".toml":
        parts = _from_toml(path)
    else:
        parts, first_age = asap.read_asap(path, 1 if first_age is None else int(first_age)), None
    if first_age is not None:
        raise InputError(f"{parts.name} states its own ages. The first age is for ASAP3 files.")
    if files:
        raise InputError(f"{parts.name} names its own data. --file is for Lowestoft files.")
    kinds.settle(parts, indices)
    if plus_group is not None:
        pooling.pool_oldest(parts, plus_group)
    if mortality is not None:
        if not _is_number(mortality):
            raise InputError(f"mortality must be a number, not {mortality!r}.")
        parts.mortality = Grid("mortality", np.full((1, 1), float(mortality)))
    return assemble(parts, wanted)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _years(years: Any) -> range | None:
    if years is None:
        return None
    try:
        ends = re.split("[:-]", years) if isinstance(years, str) else years
        first, last = (ends[0], ends[-1]) if isinstance(ends, range) else ends
        if 0 <= int(first) <= int(last) < 10_000:
            return range(int(first), int(last) + 1)
    except (TypeError, ValueError, IndexError, OverflowError):
        pass
    raise InputError(f"years must be the first and the last, as in 1983:2014, not {years!r}.")


def _from_toml(path: Path) -> Parts:
    text = read_text(path)
    try:
        content = parse_toml(text)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    name = f"{path.resolve().parent.name}/{path.name}" if path.stem == "stock" else path.name
    return _from_tables(name, content, path.parent)


def _check_keys(where: str, content: Any, known: tuple[str, ...], needed: str) -> None:
    if not isinstance(content, Mapping):
        raise InputError(f"{where} must be a table with the keys {', '.join(known)}.")
    if extra := [key for key in content if key not in known]:
        raise InputError(f"{where}: {unknown('key', extra[0], known)}")
    if needed not in content:
        raise InputError(f"{where}: {needed} is missing.")


def _from_tables(name: str, content: Mapping[str, Any], home: Path) -> Parts:
    _check_keys(name, content, ("catch", *_BIOLOGY, "indices"), "catch")
    notes: list[str] = []

    def table(key: str, value: Any, by_age: bool = True) -> Grid:
        if _is_number(value) or isinstance(value, bool | list):
            raise InputError(f"{name}: {key} must name a table, not {value!r}.")
        is_path = isinstance(value, str | os.PathLike)
        read = read_table(home / os.path.expanduser(value) if is_path else value)  # noqa: PTH111
        notes.extend(f"{read.name}: {note}" for note in read.notes)
        return _grid(read, read.name if is_path else key, by_age)

    catch = table("catch", content["catch"])
    biology: dict[str, Any] = dict.fromkeys(_BIOLOGY)
    for key in (key for key in _BIOLOGY if key in content):
        value, where = content[key], f"{name} ({key})"
        if _is_number(value):
            biology[key] = Grid(where, np.full((1, 1), float(value)))
        elif isinstance(value, list | tuple | np.ndarray):
            if len(value) != catch.values.shape[1] or not all(map(_is_number, value)):
                raise InputError(
                    f"{name}: {key} needs a number for each age of {catch.name}, "
                    f"{spans(catch.ages)}."
                )
            biology[key] = Grid(where, np.array([value], float), None, catch.ages)
        else:
            biology[key] = table(key, value)

    surveys, listed = [], content.get("indices", [])
    for number, index in enumerate(listed if isinstance(listed, list | tuple) else [listed], 1):
        where = f"{name}, index {number}"
        _check_keys(where, index, _INDEX_KEYS, "file")
        kind, timing = index.get("kind", "age"), index.get("timing", 0.0)
        if kind not in kinds.KINDS:
            raise InputError(f"{where}: {unknown('kind', kind, kinds.KINDS)}")
        if not (_is_number(timing) and 0 <= timing <= 1):
            raise InputError(f"{where}: timing must be a fraction of the year, not {timing!r}.")
        grid = table(f"index {number}", index["file"], kind == "age")
        title = str(index.get("name") or Path(grid.name).stem)
        surveys.append(Survey(title, grid, float(timing), kind))
    return Parts(name, catch, surveys, notes=notes, **biology)


def _grid(table: Table, name: str, by_age: bool) -> Grid:
    """Years that a table skips are missing."""
    headings = {column.casefold(): column for column in table.columns}
    year = next((headings[h] for h in ("year", "years", "yr") if h in headings), table.columns[0])
    if _AGE.fullmatch(year):
        raise InputError(f"{name} has no year column. {_LAYOUT}")
    years, others = table.numbers(year), [column for column in table.columns if column != year]
    for i in np.flatnonzero(~((years % 1 == 0) & (years >= 0) & (years < 10_000)))[:1]:
        raise table.error(i, year, "is not a year")
    if not by_age:
        if len(others) != 1:
            raise InputError(f"{name} is not by age, so it needs a year column and one other.")
        ages, values = np.zeros((len(years), 1), int), table.numbers(others[0])[:, None]
    elif "age" in headings and len(others) == 2:
        others.remove(headings["age"])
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
    return Grid(name, grid, held, range(ages.min(), ages.max() + 1) if by_age else None)
