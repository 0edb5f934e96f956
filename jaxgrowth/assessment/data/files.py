"""Reading a stock: Lowestoft files, an ASAP3 file, or plain tables named by a TOML file."""

import numbers
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth.assessment.data import asap, folder, kinds, lowestoft, plain, pooling
from jaxgrowth.assessment.data import units as labels
from jaxgrowth.assessment.data.grids import BIOLOGY, Parts, Survey, assemble
from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.errors import InputError, spans, unknown
from jaxgrowth.tables import read_table
from jaxgrowth.tables.by_age import grid_of
from jaxgrowth.tables.lowestoft import Grid, read_text
from jaxgrowth.tables.toml import parse_toml

_MOST_KG = 500
_INDEX_KEYS = ("name", "file", "kind", "timing")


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
    elif path.is_dir() or folder.is_lowestoft(path):
        tables = {r: f for r, f in files.items() if r in BIOLOGY and plain.is_plain(f, home)}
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
        plain.replace(parts, role, file, home)
    if units is not None:
        parts.units = labels.checked(units)
    elif usual:
        _assume_units(parts)
    kinds.settle(parts, indices)
    if plus_group is not None:
        pooling.pool_oldest(parts, plus_group)
    if mortality is not None:
        if not _is_number(mortality):
            raise InputError(f"mortality must be a number, not {mortality!r}.")
        parts.mortality = Grid("mortality", np.full((1, 1), float(mortality)))
    return assemble(parts, wanted)


def _assume_units(parts: Parts) -> None:
    """Unless the weights are too great to be in kilograms."""
    weights = [grid.values for grid in (parts.stock_weight, parts.catch_weight) if grid]
    if not any((values > _MOST_KG).any() for values in weights):
        parts.units = labels.USUAL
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
    units = labels.checked(content["units"], f"{name}: units") if "units" in content else None
    return Parts(name, catch, surveys, notes=notes, units=units, **biology)
