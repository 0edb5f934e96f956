"""Reading a stock: Lowestoft files, an ASAP3 file, or plain tables named by a TOML file.

A table may then replace a part of its biology, and its oldest ages may be pooled.
"""

import numbers
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth.assessment.data import asap, kinds, lowestoft
from jaxgrowth.assessment.data.grids import BIOLOGY, Parts, Survey, assemble
from jaxgrowth.assessment.data.stock import LEAST_AGES, USUAL_UNITS, AssessmentData, checked_units
from jaxgrowth.errors import InputError, require_number, spans, unknown
from jaxgrowth.tables import read_table
from jaxgrowth.tables.grids import Grid, grid_of, read_grid, read_text
from jaxgrowth.tables.toml import parse_toml

_MOST_KG = 500
_INDEX_KEYS = ("name", "file", "kind", "timing")

_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet")
_OTHER_UNITS = 3.0  # times the weights that they replace


def read_assessment(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    years: str | tuple[int, int] | None = None,
    mortality: float | None = None,
    first_age: int | None = None,
    plus_group: int | None = None,
    files: Mapping[str, Any] | None = None,
    indices: Mapping[Any, str] | None = None,
    units: str | tuple[str, str] | None = None,
) -> AssessmentData:
    """Read Lowestoft files (their folder or index file), an ASAP3 file, or a TOML file of tables.

    A mapping with the TOML file's keys is read likewise, and may hold data frames.
    years: the first and last to assess, as a pair or as "1983:2014". By default, the catch's.
    mortality: one natural mortality, in place of the files'.
    first_age: of an ASAP3 file, which does not store it. By default, 1.
    plus_group: pool the ages from this one on.
    files: Lowestoft files by what they hold, as in {"catch": "total.dat", "indices": "tun.dat"}.
        Any stock's weights, maturity or mortality can be replaced so, also by a plain table.
    indices: what each measures, by its name or number: age, recruits, numbers, biomass or ssb. The
        kind none leaves it out.
    units: of the catch and of the weights, as in "thousands,kg". They only label the output.
    """
    wanted = _years(years)
    if first_age is not None and not (_is_number(first_age) and first_age in range(100)):
        raise InputError(f"first_age must be a whole number from 0 to 99, not {first_age!r}.")
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"cannot read a stock from a {type(source).__name__}. Give a path.")
    path = Path() if isinstance(source, Mapping) else Path(os.path.expanduser(source))  # noqa: PTH111
    if not isinstance(files or {}, Mapping):
        raise InputError(f"files must map what a file holds to its name, not be {files!r}.")
    files, home, usual = dict(files or {}), path if path.is_dir() else path.parent, False
    if isinstance(source, Mapping):
        parts = _from_tables("the stock", source, path)
    elif path.is_dir() and (path / "stock.toml").is_file():
        parts = _from_toml(path / "stock.toml")
    elif path.is_dir() or lowestoft.is_lowestoft(path):
        tables = {r: f for r, f in files.items() if r in BIOLOGY and _is_plain(f, home)}
        parts = lowestoft.read_folder(path, {r: f for r, f in files.items() if r not in tables})
        files, usual = tables, True
    elif path.suffix.lower() == ".toml":
        parts = _from_toml(path)
    else:
        parts, first_age = asap.read_asap(path, 1 if first_age is None else int(first_age)), None
        usual = True
    if first_age is not None:
        raise InputError(f"{parts.name} states its own ages. The first age is for ASAP3 files.")
    for role, file in files.items():
        if role not in BIOLOGY:
            raise InputError(
                f"{parts.name} names its own data. --file is for Lowestoft files, or to replace "
                f"one of {', '.join(BIOLOGY)}."
            )
        _replace_table(parts, role, file, home)
    if units is not None:
        parts.units = checked_units(units)
    elif usual:
        _assume_units(parts)
    kinds.settle(parts, indices)
    if plus_group is not None:
        _pool_oldest(parts, plus_group)
    if mortality is not None:
        if not _is_number(mortality):
            raise InputError(f"mortality must be a number, not {mortality!r}.")
        parts.mortality = Grid("mortality", np.full((1, 1), float(mortality)))
    return assemble(parts, wanted)


def _assume_units(parts: Parts) -> None:
    """Unless the weights are too great to be in kilograms."""
    weights = [grid.values for grid in (parts.stock_weight, parts.catch_weight) if grid]
    if not any((values > _MOST_KG).any() for values in weights):
        parts.units = USUAL_UNITS
        parts.notes.append(
            "Numbers are labelled as thousands and weights as kg, as is usual in such files. "
            "If they are not, give --units."
        )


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
    _check_keys(name, content, ("catch", *BIOLOGY, "indices", "units"), "catch")
    notes: list[str] = []

    def table(key: str, value: Any, by_age: bool = True) -> Grid:
        if _is_number(value) or isinstance(value, bool | list):
            raise InputError(f"{name}: {key} must name a table, not {value!r}.")
        is_path = isinstance(value, str | os.PathLike)
        read = read_table(home / os.path.expanduser(value) if is_path else value)  # noqa: PTH111
        notes.extend(f"{read.name}: {note}" for note in read.notes)
        return grid_of(read, read.name if is_path else key, key, by_age)

    catch = table("catch", content["catch"])
    biology: dict[str, Any] = {}
    for key in (key for key in BIOLOGY if key in content):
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
    units = checked_units(content["units"], f"{name}: units") if "units" in content else None
    return Parts(name, catch, surveys, notes=notes, units=units, **biology)


def _is_plain(source: Any, home: Path) -> bool:
    """Whether this is a data frame or a plain table's file, and not a Lowestoft file."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Mapping) or hasattr(source, "columns")
    path = _located(source, home)
    return path.suffix.lower() in _TABLES and not lowestoft.form_of(path)[0]


def _located(name: str | os.PathLike[str], home: Path) -> Path:
    path = Path(os.path.expanduser(name))  # noqa: PTH111
    return path if os.path.isfile(path) or not os.path.isfile(home / path) else home / path  # noqa: PTH113


def _replace_table(parts: Parts, role: str, source: Any, home: Path) -> None:
    """Put a table in place of the stock's own, which keeps any years and ages that it lacks."""
    if _is_plain(source, home):
        is_path = isinstance(source, str | os.PathLike)
        table = read_table(_located(source, home) if is_path else source)
        new = grid_of(table, table.name if is_path else role, role)
    elif isinstance(source, str | os.PathLike):
        new = read_grid(_located(source, home), parts)
    else:
        raise InputError(f"files: {role} must name a file, not {source!r}.")
    old, years, ages = getattr(parts, role), parts.catch.years, parts.catch.ages
    parts.notes.append(f"{role} is from {new.name}" + (f", not {old.name}." if old else "."))
    setattr(parts, role, new)
    if not (old and new.ages and years and ages and old.ages in (None, ages)):
        return
    values = np.broadcast_to(old.on_years(years), (len(years), len(ages))).copy()
    within, given = np.isin(ages, new.ages), new.on_years(years)[:, np.isin(new.ages, ages)]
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
    parts.warn("biology_kept", finding)


def _pool_oldest(parts: Parts, plus_group: int) -> None:
    """Catches from this age on are summed, and the biology is their mean by numbers caught."""
    catch = parts.catch
    assert catch.ages is not None and catch.years is not None
    youngest = min(catch.ages[0] + LEAST_AGES - 1, catch.ages[-1])
    require_number("plus_group", plus_group, youngest, catch.ages[-1], whole=True)
    ages, last = range(catch.ages[0], plus_group + 1), plus_group - catch.ages[0]

    def pooled(grid: Grid | None) -> Grid | None:
        if grid is None or grid.ages != catch.ages:
            return grid
        years = grid.years or catch.years or range(0)
        values, fish = grid.on_years(years), np.nan_to_num(catch.on_years(years))[:, last:]
        fish = np.where(np.isnan(values[:, last:]), 0, fish)
        fish[:, 0] += ~fish.any(1)
        mean = np.where(fish > 0, fish * values[:, last:], 0).sum(1) / fish.sum(1)
        return grid._replace(
            values=np.column_stack([values[:, :last], mean]), years=years, ages=ages
        )

    for name in BIOLOGY:
        setattr(parts, name, pooled(getattr(parts, name)))
    parts.surveys = [survey._replace(weight=pooled(survey.weight)) for survey in parts.surveys]
    total = np.nansum(catch.values[:, last:].clip(0), 1)
    parts.catch = catch._replace(values=np.column_stack([catch.values[:, :last], total]), ages=ages)
    parts.notes.append(f"Ages {spans(catch.ages[last:])} are pooled, by the numbers caught.")
