"""Plain tables by year and age, and those that replace a part of a stock's biology."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth.assessment.data import folder
from jaxgrowth.assessment.data.grids import Parts
from jaxgrowth.errors import InputError, spans
from jaxgrowth.tables import read_table
from jaxgrowth.tables.by_age import grid_of
from jaxgrowth.tables.lowestoft import read_grid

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
