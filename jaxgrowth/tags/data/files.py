"""Recaptured fish from a table, and any otoliths from another."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.files import read_growth
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.tables import Missing, Table, Where, guess_length_column, read_table
from jaxgrowth.tables.counts import NONE, counted, find_count
from jaxgrowth.tables.missing import listed_codes, without_codes
from jaxgrowth.tables.where import chosen, conditions
from jaxgrowth.tags.data.columns import chosen_columns, length_unit_in
from jaxgrowth.tags.data.lengths import chosen_units, lengths
from jaxgrowth.tags.data.recaptures import TagData, check
from jaxgrowth.tags.data.times import times


def read_tags(
    source: Any,
    *,
    l1: str | None = None,
    l2: str | None = None,
    dt: str | None = None,
    t1: str | None = None,
    t2: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    count: str | None = None,
    length_unit: str | None = None,
    missing: Missing = None,
    where: Where = None,
    sheet: str | int | None = None,
    otoliths: Any = None,
    **of_otoliths: Any,
) -> TagData:
    """Read recaptured fish from a file or a data frame. Those that lack a value are dropped.

    l1, l2: the columns of length at release and at recapture. All columns are guessed if obvious.
    dt, t1, t2: those of the time at liberty, or of the two dates or decimal years. A date may be
        spread over columns, as "YEAR,MONTH,DAY".
    time_unit: years, months, weeks or days, for times whose heading does not say.
    date_order: day-first or month-first, for dates that do not show it.
    count, length_unit, missing, where, sheet: as for `read_growth`. `length_unit` may name two
        columns, "RELEASE,RECAPTURE". `missing` and `where` apply to the otoliths too.
    otoliths: aged fish of the same stock: a `GrowthData`, or a table, which is read by
        `read_growth` with any further arguments.
    """
    of_otoliths = {name: value for name, value in of_otoliths.items() if value is not None}
    unread = otoliths is not None and not isinstance(otoliths, GrowthData)
    if of_otoliths and not unread:
        raise InputError(
            f"--{min(of_otoliths).replace('_', '-')} is for a table of --otoliths. The columns of "
            "tags are named with --l1, --l2, --dt, --t1 and --t2."
        )
    table = read_table(source, sheet=sheet)
    named = {"l1": l1, "l2": l2, "dt": dt, "t1": t1, "t2": t2}
    roles, units = chosen_columns(table, named), chosen_units(table, length_unit)
    used = [name for names in roles.values() for name in names]
    if unread:
        aged = read_table(otoliths, sheet=of_otoliths.pop("otolith_sheet", None))
        for name, _ in listed_codes(table, missing):
            if name and name not in aged:
                table.column(name)  # which refuses a column that neither table has
        table, aged = _filtered([table, aged], where)
        otoliths = _otoliths(aged, used, missing, of_otoliths)
    else:
        table = chosen(table, where)
    parts = [f"{role} from {', '.join(names)}" for role, names in roles.items()]
    guessed = ", guessed from their names" * (not all(map(named.get, roles)))
    table = table.noted(f"Columns{guessed}: {'; '.join(parts)}.")
    table = without_codes(table, missing, used, strict=not unread)

    if count == NONE and count not in table:
        count = ""
    elif not count:
        measured = [roles["l1"][0], roles.get("l2", roles["l1"])[0]]
        table, count = find_count(table, measured, table.others([*used, *units]), used)
    counts = None
    if count and (table.numbers(count) != 1).any():
        table, counts = counted(table, table.column(count))

    wanted = length_unit_in(otoliths.origin.length) if otoliths and otoliths.origin else ""
    table, first, second = lengths(table, roles, units, wanted)
    table, years, released = times(table, roles, time_unit, date_order)
    keep = ~np.isnan(first + second + years)
    if not keep.all():
        line = f"Dropped {np.sum(~keep)} of {len(table)} rows that lack a length or a time."
        table = table.noted(line)
    others = table.others([*used, *units, count and table.column(count)])
    origin = Origin(
        table.name,
        roles["l1"][0],
        roles.get("l2", ()),
        rows=table.rows[keep],
        notes=table.notes,
        warnings=table.warnings,
        columns=table.packed(others, np.flatnonzero(keep)),
    )
    arrays = {"l1": first, "l2": second, "dt": years, "t1": released, "count": counts}
    kept = {name: a[keep] for name, a in arrays.items() if a is not None}
    data = TagData(**kept, otoliths=otoliths, origin=origin)
    check(data, dated=False)
    return data


def _filtered(tables: list[Table], where: Where) -> list[Table]:
    """Each condition is applied to the tables that have its column."""
    every = dict.fromkeys(name for table in tables for name in table.columns)
    both = dataclasses.replace(tables[0], columns=tuple(every))
    for column, sign, value in conditions(both, where):
        for i, table in enumerate(tables):
            if column in table:
                tables[i] = chosen(table, {column + sign * (sign != "="): value})
            else:
                tables[i] = table.warned(
                    f"{table.name} has no {column}, so --where keeps it whole."
                )
    return tables


def _otoliths(
    table: Table, of_tags: list[str], missing: Missing, options: Mapping[str, Any]
) -> GrowthData:
    """One table may hold both kinds of fish, and then the tags' columns are not the otoliths'."""
    rest = tuple(name for name in table.columns if name not in of_tags) or table.columns
    length = options.get("length") or guess_length_column(dataclasses.replace(table, columns=rest))
    codes = listed_codes(table, missing)
    own = [f"{name}={code}" if name else code for name, code in codes if not name or name in table]
    aged = read_growth(table, **{**options, "length": length}, missing=own)
    if not isinstance(aged, GrowthData):
        raise InputError("Tags are fitted as one group. Choose one with --where.")
    return aged
