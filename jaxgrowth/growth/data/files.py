"""Growth data from a table."""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.agencies import Export, opened
from jaxgrowth.ageing.data.records import Records, records
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data import ages, covariates, lengths, sexes
from jaxgrowth.growth.data.fish import GrowthData, Origin, check
from jaxgrowth.growth.data.groups import Groups, labelled, split
from jaxgrowth.tables import (
    Missing,
    Table,
    Where,
    annuli,
    guess_age_columns,
    guess_length_column,
    read_table,
)
from jaxgrowth.tables.cells import as_text
from jaxgrowth.tables.dates import of_seasons, year_fraction
from jaxgrowth.tables.ids import of_repeats
from jaxgrowth.tables.units import TIMES
from jaxgrowth.tables.where import conditions


def read_growth(
    source: Any,
    *,
    length: str | None = None,
    age: str | Sequence[str] | None = None,
    known_age: str | None = None,
    fraction: str | None = None,
    date: str | None = None,
    birthday: str | None = None,
    count: str | None = None,
    length_unit: str | None = None,
    age_unit: str | None = None,
    missing: Missing = None,
    plus_group: float | str | None = None,
    where: Where = None,
    sheet: str | int | None = None,
    by: str | None = None,
    unknown_group: str | None = None,
    unknown_shares: Mapping[str, float] | None = None,
    fish_id: str | Sequence[str] | None = None,
    reader: str | None = None,
    unaged_lengths: Any = None,
) -> Any:
    """Read fish from a file or a data frame. Those with no length are dropped.

    length, age, count, length_unit: columns, which are guessed when it is obvious. A `length`
        such as "len1:len9" is a column of back-calculated lengths for each age.
    date: a column of capture dates or months, which gives the fraction of a year since the
        `birthday` ("MM-DD", by default "01-01").
    age_unit: months, weeks or days, if the ages are in those. They are converted to years.
    missing: further codes for a missing value, as `[99, "X"]` or `{"age": 99}`.
    plus_group: the age that means "or older".
    where: the rows to keep, as `{"sex": "F"}` or `["area=A,B", "year>=2010"]`.
    by: a column of group labels. The result is then groups, not one `GrowthData`.
    unknown_group: the label, or labels as "U,J", of fish that belong to another group, with
        `unknown_shares` such as `{"F": 0.6, "M": 0.4}`, or else equal ones. With no `by`, it is
        looked for in the factors of the model's formula.
    fish_id, reader: for a table with one row a read, the columns that say whose and by whom.
    unaged_lengths: a length-frequency table of further fish, measured but not aged.
    """
    options = {name: value for name, value in locals().items() if name not in ("source", "sheet")}
    table, export = opened(source, sheet, where, missing)
    if every := sexes.with_every_sex(source, sheet, where, missing, table):
        table = table.warned(*sexes.of_left_out(table, every, length))
    run = None if export.name or fish_id else annuli.found_in(table, length)
    if run and _is_wanted(table, run, length, age):
        if age or known_age or date or fraction:
            raise InputError(
                f"{table.name}: back-calculated lengths are at the ages that their columns name. "
                "Drop --age, --known-age, --date and --fraction, or give --length at capture."
            )
        table, age, missing = annuli.stacked(table, run, missing)
        options |= {"length": run.name, "age": age, "missing": missing}
    elif run and (not length or table.column(length) in run.columns):
        table = table.warned(annuli.of_unused(run))
    return fish_in(table, export, **options)


def _is_wanted(table: Table, run: annuli.Annuli, length: str | None, age: Any) -> bool:
    """Whether to fit a run of back-calculated lengths: if it is named, or if the table has no
    plain columns of length and age at capture."""
    if length:
        return length not in table
    with suppress(InputError):
        plain = [guess_length_column(table), *([] if age else guess_age_columns(table))]
        return bool(set(plain) & set(run.columns))
    return True


def fish_in(
    table: Table,
    export: Export,
    *,
    carried: Mapping[str, str] | None = None,
    length: str | None = None,
    age: str | Sequence[str] | None = None,
    known_age: str | None = None,
    fraction: str | None = None,
    date: str | None = None,
    birthday: str | None = None,
    length_unit: str | None = None,
    age_unit: str | None = None,
    missing: Missing = None,
    where: Where = None,
    by: str | None = None,
    unknown_group: str | None = None,
    unknown_shares: Mapping[str, float] | None = None,
    unaged_lengths: Any = None,
    **layout: Any,
) -> GrowthData | Groups:
    """`read_growth` for a table that is open. `layout` holds further arguments of `records`.

    `carried` names further columns of numbers that have one value for each fish. They come back
    as covariates, under its keys.
    """
    check_grouping(unknown_group, unknown_shares)
    if date and fraction:
        raise InputError("--date gives the fraction of a year. Drop it, or --fraction.")
    if birthday and not date:
        raise InputError("--birthday needs --date, the column of capture dates.")
    column = table.column(length) if length else export.length or guess_length_column(table)
    unit = lengths.unit_column(table, export, length_unit, column)
    fields = {"known_age": known_age, "fraction": fraction, "date": date}
    named = {"length": column, **fields, "by": by, "unit": unit if unit != by else None}
    named["age_unit"] = None if age_unit else TIMES.find_column(table, table.others([by]))
    roles, carried = {role: table.column(n) for role, n in named.items() if n}, carried or {}
    found = records(
        table, export, roles, age=age, missing=missing, carried=[*carried.values()], **layout
    )
    used = {role: roles[role] for role in fields if role in roles}
    guessed = (not length, age is None or not len(age))
    table = found.table.noted(lengths.columns_used(column, found.chosen, guessed, **used))
    period = ages.unit_of_ages(table, found.chosen, age_unit)
    if "age_unit" in roles:
        table, reads, period = ages.in_one_unit(table, found.reads, roles["age_unit"])
        found = dataclasses.replace(found, reads=reads)
    first = found.reads[np.arange(len(table)), np.isnan(found.reads).argmin(1)]
    table, size, unit = lengths.in_one_unit(table, export, column, unit, first, bool(length_unit))
    table, values = _fields(table, found, roles, size, birthday, period)
    values |= {role: table.numbers(name) for role, name in carried.items()}
    if found.columns == found.chosen and len(found.columns) == 1:
        table = of_repeats(table, size, first, found.others)

    rows, labels = table.rows, table.labels(by) if by else np.zeros(len(table))
    further = covariates.kept(
        found, [roles[r] for r in ("by", "date", "fraction") if r in roles], missing
    )
    if not by and unknown_group is not None:
        further |= {"unknown_group": as_text(unknown_group), "unknown_shares": unknown_shares}
    table = lengths.of_mixtures(table, found, size, first, labels)

    def fish(keep: Any) -> GrowthData:
        origin = Origin(
            table.name,
            column,
            found.columns,
            roles.get("known_age", "known_age"),
            roles.get("date") or roles.get("fraction", "fraction"),
            rows,
            table.notes,
            table.warnings,
            read_columns=found.chosen,
            length_unit=unit,
            age_unit=period,
            birthday=birthday or ("01-01" if date else ""),
            sexes=dict(export.sexes),
            levels=table.levels,
            **further,
        ).of(keep)
        own = {name: a[keep] for name, a in values.items() if name not in carried}
        data = GrowthData(**own, covariates={n: values[n][keep] for n in carried}, origin=origin)
        return ages.in_years(data) if age_unit or date or fraction else data

    check(fish(slice(None)))
    if unaged_lengths is not None:
        more, its = opened(unaged_lengths, where=where, missing=missing, records="HL")
        filtered = [each.column for each in conditions(more, where)]
        more, added = lengths.frequencies(more, its, roles, filtered, unit, birthday, missing)
        table = table.noted(*(f"{more.name}: {line}" for line in more.notes[:-1]), more.notes[-1])
        values.setdefault("count", np.ones(len(rows)))
        for name, a in values.items():
            gaps = np.full((len(more), *a.shape[1:]), np.nan)
            values[name] = np.concatenate([a, added.get(name, gaps)])
        rows = np.append(rows, [0] * len(more))
        further["columns"] = covariates.followed_by(further["columns"], more)
        if by:  # as one column, so that the two tables' spellings meet
            labels = read_table({by: np.append(labels, more.labels(by))}).labels(by)
    keep = ~np.isnan(values["length"])
    if not by:
        return fish(keep)
    table, labels, unknown = labelled(table, roles["by"], labels, values["length"], unknown_group)
    keep &= labels != ""
    return split(fish(keep), roles["by"], labels[keep], unknown, unknown_shares)


def check_grouping(unknown_group: Any, unknown_shares: Any) -> None:
    """Refuse shares for an unknown group that is not named."""
    if unknown_shares and unknown_group is None:
        raise InputError("--unknown-shares needs --unknown-group.")


def _fields(
    table: Table,
    found: Records,
    roles: Mapping[str, str],
    size: np.ndarray,
    birthday: str | None,
    period: str,
) -> tuple[Table, dict[str, np.ndarray]]:
    """The arrays of `GrowthData`, with no length for the rows to drop; and notes on those."""
    given = {"reads": found.reads, "count": found.count, "plus_group": found.plus_group}
    values = {"length": size, **{name: a for name, a in given.items() if a is not None}}
    values |= {r: table.numbers(roles[r]) for r in ("known_age", "fraction") if r in roles}
    if unmeasured := np.isnan(size).sum():
        table = table.noted(f"Dropped {unmeasured} of {len(table)} rows with no length.")
    if date := roles.get("date"):
        values["fraction"] = year_fraction(table, date, birthday)
        table = table.noted(f"Ages are counted from a birthday of {birthday or '01-01'}.")
        if (undated := np.isnan(values["fraction"]) & ~np.isnan(size)).any():
            values["length"] = np.where(undated, np.nan, size)
            table = table.noted(f"Dropped {undated.sum()} of {len(table)} rows with no {date}.")
        table = table.warned(*of_seasons(table, date))
        if (TIMES.converted(found.reads, period or "years", "years") % 1 > 0).any():
            table = table.warned_of(
                "decimal_ages",
                "Some ages are not whole years, so they may already hold the part of a year, "
                f"which {date} would add again.",
                "If so, drop --date.",
            )
    return table, values
