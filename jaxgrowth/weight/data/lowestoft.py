"""A Lowestoft file of weights, such as `sw.dat` or `cw.dat`, as a table of years by ages."""

import dataclasses
from pathlib import Path

import numpy as np

from jaxgrowth.errors import InputError, spans
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, printable, read_table
from jaxgrowth.tables.lowestoft import Remarks, read_grid

_LEAST_AGES = 4  # the curve needs three below a plus group
_LEAST_REPEATS = 3


def as_table(path: Path, plus_group: float) -> tuple[Table, float]:
    """The table, and its plus group: the user's, or the file's last age if that is NaN."""
    name, remarks = printable(path.name), Remarks()
    values, years, ages = read_grid(path, remarks)[1:4]
    if years is None or ages is None:
        raise InputError(
            f"{name} does not give weights by both year and age, so there is nothing to smooth. "
            "Its format code must be 1."
        )
    weighed = values > 0
    notes = ["Read as a Lowestoft file."]
    if not weighed.all():
        notes.append(f"{(~weighed).sum()} weights that are 0, negative or NA count as missing.")
    if np.isnan(plus_group) and weighed[:, -1].any() and weighed.any(0).sum() >= _LEAST_AGES:
        plus_group = ages[-1]
        notes.append(f"Its last age, {plus_group}, is taken as a plus group.")
    warnings = remarks.warnings + _repeats(name, np.where(weighed, values, 0), years)
    columns = dict(zip(map(str, ages), np.where(weighed, values, np.nan).T, strict=True))
    table = read_table({"year": np.array(years), **columns})
    found = {"name": name, "notes": tuple(notes), "warnings": tuple(dict.fromkeys(warnings))}
    return dataclasses.replace(table, **found), plus_group  # type: ignore[arg-type]


def _repeats(name: str, values: np.ndarray, years: range) -> list[Notice]:
    """Assessments fill years that were not sampled with an average, which is not data."""
    _, kind, times = np.unique(values, axis=0, return_inverse=True, return_counts=True)
    filled = (times[kind.ravel()] >= _LEAST_REPEATS) & values.any(1)
    if not filled.any():
        return []
    which = spans(np.array(years)[filled])
    flags = " ".join(f"--unaged {run}" for run in which.split(", "))
    return [
        Notice(
            "repeated_weights",
            f"{name} repeats the same weights in {which}, as if they were filled in. Fitted as "
            "data, they make growth seem steadier than it is.",
            f"Leave those years out with {flags}.",
            {"years": np.array(years)[filled].tolist()},
        )
    ]
