"""Weight data from a `wt.dat`, a Lowestoft file such as `sw.dat` or `cw.dat`, a long table, or a
table of years by ages."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.agencies import opened
from jaxgrowth.ageing.data.codes import checked_plus_group
from jaxgrowth.errors import InputError, require_number, spans
from jaxgrowth.notices import Notice, texts
from jaxgrowth.tables import Missing, Table, Where, printable, read_table
from jaxgrowth.tables.cells import flag
from jaxgrowth.tables.grids import Remarks, is_lowestoft, read_grid
from jaxgrowth.tables.read import text_to_sniff
from jaxgrowth.weight.data import means
from jaxgrowth.weight.data.admb import is_wt_dat, read_wt_dat
from jaxgrowth.weight.data.means import Rows
from jaxgrowth.weight.data.weights import MOST_YEARS, Origin, WeightData, check_size

_USUAL_CV, _USUAL_FORECAST = 0.1, 3
_FISH_A_CELL, _MOST_KINDS, _IMPOSSIBLE_FISH = 1.5, 6, 100.0

_LEAST_AGES = 4  # the curve needs three below a plus group
_LEAST_REPEATS = 3


def read_weight(
    source: Any,
    *,
    cv: float | None = None,
    target: str | None = None,
    first_year: int | None = None,
    forecast: int | None = None,
    where: Where = None,
    sheet: str | int | None = None,
    count: str | None = None,
    missing: Missing = None,
    plus_group: int | str | None = None,
) -> WeightData:
    """Read mean weights from a `wt.dat`, a Lowestoft file, or a table in a file or a data frame.

    A long table has the columns year, age and weight, and optionally source, sd and n. A wide one
    has year, optionally source, and a column for each age. Without sd, SDs are `cv` (0.1) times
    the weights. `target` is the source to forecast, by default the first. The model runs from
    `first_year`, by default early enough that every cohort has its own effect, to `forecast`
    years (3) after the last data. A `wt.dat` states all of these itself. A Lowestoft file, such
    as `sw.dat`, is read as a wide table whose zeros are missing and whose last age is a plus group.

    A long table with several rows a year and age, and no sd, is of single fish, and `cv` is then
    that of a fish. `count` names the column of n. `plus_group` is the age that means "or older".
    """
    require_number("cv", cv, 1e-6, 10, optional=True)
    require_number("first_year", first_year, -9999, 9999, whole=True, optional=True)
    require_number("forecast", forecast, 0, MOST_YEARS, whole=True, optional=True)
    if (plus := checked_plus_group(plus_group)) % 1 > 0:
        raise InputError(f"--plus-group takes a whole age, not {plus_group!r}.")
    if text := text_to_sniff(source):
        name = printable(Path(source).name)
        if is_lowestoft(text):
            if sheet is not None:
                raise InputError(f"{name} is a Lowestoft file, which has no sheets. Drop --sheet.")
            source, plus = _from_lowestoft(Path(source).expanduser(), plus)
        elif is_wt_dat(text):
            options = (cv, target, first_year, forecast, sheet, count, missing)
            if where or any(v is not None for v in options):
                raise InputError(
                    f"{name} is a wt.dat, which states its own SDs, target and years. Edit the "
                    "file, or drop the options that are for tables."
                )
            return _with_plus_group(read_wt_dat(name, text), plus)
    table, export = opened(source, sheet, where)
    found = means.roles(table, export, count)
    if "weight" in found:
        table = table.noted(f"Columns used: {', '.join(found.values())}.")
    table, rows, sources, marked = means.read_rows(table, found, target, missing, plus)
    plus = np.fmin(plus, marked or np.nan)
    if plus > rows.age.max():
        raise InputError(f"{table.name} has no age of {plus:g} or more, so no such plus group.")
    table, rows = _as_means(table, found, rows, cv, plus)
    return _on_grid(table, rows, sources, first_year, forecast, not np.isnan(plus))


def _with_plus_group(data: WeightData, age: float) -> WeightData:
    if np.isnan(age):
        return data
    if age != data.ages[-1]:
        raise InputError(f"The plus group of a wt.dat can only be its last age, {data.ages[-1]}.")
    return dataclasses.replace(data, plus_group=True)


def _as_means(
    table: Table, found: dict[str, str], rows: Rows, cv: float | None, plus: float
) -> tuple[Table, Rows]:
    """One row a cell, each with an SD."""
    of_fish = _are_fish(table, found, rows)
    if rows.sd is not None and cv is not None:
        raise InputError(f"{table.name} has its own SDs, so cv would have no effect. Drop it.")
    older = rows.age > plus
    rows = rows._replace(age=np.fmin(rows.age, plus).astype(int))
    if of_fish:
        rows = _checked_fish(table, found, rows)
        fish, rows = len(rows.row) if rows.n is None else rows.n.sum(), means.of_fish(rows, cv)
        whose = "the CV of its age" if cv is None else f"a CV of {cv:g}"
        note = f"Averaged {fish:.0f} fish into {len(rows.row)} means, each with an SD from {whose}."
        return table.noted(note), rows
    if rows.sd is None:
        rows = rows._replace(sd=(cv or _USUAL_CV) * rows.weight)
        table = table.noted(
            f"There is no sd column, so each SD is {cv or _USUAL_CV:g} times its weight."
        )
    elif (gaps := ~(rows.sd > 0)).any():
        n = np.zeros(len(gaps)) if rows.n is None else rows.n
        for i in rows.row[gaps & ((rows.sd < 0) | ~(n >= 1) | ~(~gaps & (n >= 1)).any())][:1]:
            raise table.error(
                i,
                found["sd"],
                "must be positive. Correct it, or give the numbers of fish in a column n, from "
                "which a blank SD is filled in",
            )
        rows = means.with_every_sd(rows)
        table = table.noted(
            f"Means with no SD ({gaps.sum()} of them) take the CV of their age's others."
        )
    if older.any():
        rows = means.pooled(rows)
        if rows.n is None:
            table = table.warned_of(
                "unweighted_plus_group",
                f"The means from age {plus:g} on count equally in the plus group, which "
                "overstates it if old fish are few.",
                "Give the numbers of fish in a column n.",
            )
    return table, rows


def _are_fish(table: Table, found: dict[str, str], rows: Rows) -> bool:
    """Whether cells have several rows, and not because a column such as sex tells means apart."""
    cell = rows.cells
    if (cells := cell.max() + 1) == len(cell):
        return False
    advice = "Give one mean for each source, year and age, or one row a fish with no sd"
    for name in table.others(found.values()):
        code = table.codes(name)[rows.row]
        if (kinds := code.max() + 1) <= _MOST_KINDS and len(np.unique(cell * kinds + code)) == len(
            cell
        ):
            choice = flag("where", f"{name}={table.labels(name)[rows.row[0]]}")
            advice = f"They differ in {name}: choose one as in {choice}, or rename it source"
            break
    else:
        if "weight" in found and rows.sd is None and len(cell) >= _FISH_A_CELL * cells:
            return True
    i = np.setdiff1d(np.arange(len(cell)), np.unique(cell, return_index=True)[1])[0]
    problem = f"has a second weight at age {rows.age[i]}. {advice}"
    raise table.error(rows.row[i], found["year"], problem)


def _checked_fish(table: Table, found: dict[str, str], rows: Rows) -> Rows:
    if rows.n is not None:
        for i in rows.row[~(rows.n >= 0)][:1]:
            raise table.error(i, found["n"], "is not a number of fish")
        if not (rows.n >= 1).any():
            raise InputError(f"{table.name}: {found['n']} counts no fish. Add --count none.")
        rows = rows.taken(rows.n > 0)
    odd = means.out_of_scale(rows.weight, rows.groups("source", "age"), _IMPOSSIBLE_FISH)
    for i in rows.row[odd][:1]:
        raise table.error(
            i,
            found["weight"],
            f"is out of scale with the other fish of its age, as if in other units. {odd.sum()} "
            f"such weights are in {spans(np.unique(rows.year[odd]))}: convert them, or leave them "
            "blank",
        )
    return rows


def _on_grid(
    table: Table,
    rows: Rows,
    sources: list[str],
    first: int | None,
    forecast: int | None,
    plus_group: bool,
) -> WeightData:
    ages = range(rows.age.min(), rows.age.max() + 1)
    first = rows.year.min() - len(ages) if first is None else first
    if first > rows.year.min():
        raise InputError(f"first_year, {first}, is after the first data, in {rows.year.min()}.")
    years = range(first, rows.year.max() + (_USUAL_FORECAST if forecast is None else forecast) + 1)
    check_size(table.name, len(sources), len(years), len(ages))

    def grid(values: np.ndarray | None) -> np.ndarray | None:
        if values is None:
            return None
        laid = np.full((len(sources), len(years), len(ages)), np.nan)
        laid[rows.source, rows.year - first, rows.age - ages[0]] = values
        return laid

    axes: dict[str, Any] = {"years": years, "ages": ages, "sources": sources}
    axes |= {
        "plus_group": plus_group,
        "origin": Origin(table.name, tuple(texts(table.notes)), table.warnings),
    }
    return WeightData(grid(rows.weight), grid(rows.sd), n=grid(rows.n), **axes)


def _from_lowestoft(path: Path, plus_group: float) -> tuple[Table, float]:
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
