"""Recaptured fish from a table, and any otoliths from another."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.ages import in_years
from jaxgrowth.growth.data.files import read_growth
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.tables import Missing, Table, Where, read_table, vocabulary
from jaxgrowth.tables.counts import NONE, counted, find_count
from jaxgrowth.tables.missing import listed_codes, without_codes
from jaxgrowth.tables.units import LENGTHS
from jaxgrowth.tables.where import chosen, conditions
from jaxgrowth.tags.data.captures import (
    chosen_tag,
    fish_of,
    intervals,
    is_of_reuse,
    longest,
    of_repeats,
)
from jaxgrowth.tags.data.columns import (
    RELEASE,
    Roles,
    chosen_columns,
    events_in,
    later_lengths,
    named_columns,
)
from jaxgrowth.tags.data.lengths import chosen_units, lengths, of_headings, of_kinds, of_units
from jaxgrowth.tags.data.recaptures import TagData, check, split
from jaxgrowth.tags.data.times import elapsed, moments, times


def read_tags(
    source: Any,
    *,
    l1: str | None = None,
    l2: str | None = None,
    dt: str | None = None,
    t1: str | None = None,
    t2: str | None = None,
    tag: str | Sequence[str] | None = None,
    one_per_fish: bool = False,
    time_unit: str | None = None,
    date_order: str | None = None,
    count: str | None = None,
    length_unit: str | None = None,
    missing: Missing = None,
    where: Where = None,
    sheet: str | int | None = None,
    by: str | Sequence[str] | None = None,
    otoliths: Any = None,
    **of_otoliths: Any,
) -> Any:
    """Read recaptured fish from a file or a data frame. Those that lack a value are dropped.

    l1, l2: the columns of length at release and at recapture. All columns are guessed if obvious.
    dt, t1, t2: those of the time at liberty, or of the two dates or decimal years. A date may be
        spread over columns, as "YEAR,MONTH,DAY".
    tag: the column that tells fish apart, or several that do so together, as "river,id". With it
        a table may have one row a capture, whose length and date are `l1` and `t1`.
    one_per_fish: keep only each fish's longest time at liberty.
    time_unit: years, months, weeks or days, for times whose heading does not say.
    date_order: day-first or month-first, for dates that do not show it.
    count, length_unit, missing, where, sheet: as for `read_growth`. `length_unit` may name two
        columns, "RELEASE,RECAPTURE". `missing` and `where` apply to the otoliths too.
    by: a column of group labels, or several. The result is then groups, not one `TagData`, and
        any otoliths are parted by the same columns.
    otoliths: aged fish of the same stock: a `GrowthData`, or a table, which is read by
        `read_growth` with any further arguments. Their ages are converted to years.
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
    roles = chosen_columns(table, named)
    units, used = chosen_units(table, roles, length_unit), [n for ns in roles.values() for n in ns]
    parts = named_columns(table, by) if by else ()
    if clash := {*parts} & {*used, *units}:
        raise InputError(
            f"{table.name}: column {min(clash)!r} is used twice. Give each column once."
        )
    if unread:
        aged = read_table(otoliths, sheet=of_otoliths.pop("otolith_sheet", None))
        for name, _ in listed_codes(table, missing):
            if name and name not in aged:
                table.column(name)  # which refuses a column that neither table has
        table, aged = _filtered([table, aged], where)
        otoliths = _otoliths(aged, used, missing, of_otoliths)
    else:
        table = chosen(table, where)
    captures = roles.keys() == {"l1", "t1"}
    tags = chosen_tag(table, tag, used, needed=captures)
    called = {"l1": "length", "t1": "time"} if captures else {}
    sources = [f"{called.get(role, role)} from {', '.join(names)}" for role, names in roles.items()]
    guessed = ", guessed from their names" * (not all(map(named.get, roles)))
    table = table.noted(f"Columns{guessed}: {'; '.join(sources)}.")
    table = without_codes(table, missing, [*used, *parts], strict=not unread)

    otoliths = otoliths and in_years(otoliths)
    wanted = otoliths.origin.length_unit if otoliths and otoliths.origin else ""
    table, sizes = lengths(table, roles, units, wanted)
    if captures and count not in (None, NONE):
        raise InputError("--count is for one row a recapture, and here each row is a capture.")
    if captures or (count == NONE and count not in table):
        count = ""
    elif not count:
        measured = [roles["l1"][0], roles.get("l2", roles["l1"])[0]]
        table, count = find_count(table, measured, table.others([*used, *units]), used)
    counts = None
    if count and (table.numbers(count) != 1).any():
        rows = table.rows
        table, counts = counted(table, table.column(count))
        sizes = sizes[:, np.isin(rows, table.rows)]

    others = table.others([*used, *units, count and table.column(count)])
    fish: np.ndarray | None
    if captures:
        table, when, dated = moments(table, [roles["t1"]], date_order)
        joined = functools.partial(intervals, table, used=used, when=when[0], length=sizes[0])
        table, found = joined(tag=tags, whole=one_per_fish)
        for notice in filter(is_of_reuse, table.warnings):
            if {*notice.facts["tag"]} <= {*parts, *tags}:  # each group has its own numbers
                tags = tuple(notice.facts["tag"])
                table, found = joined(tag=tags, whole=one_per_fish)
        ends, fish = np.array([found.starts, found.ends]), found.fish
        sizes = sizes[0][ends]
        table, years, released = elapsed(table, roles, when[0][ends], dated, time_unit)
    else:
        fish = fish_of(table, tags) if tags else None
        table, years, released = times(_at_large(table, roles, sizes), roles, time_unit, date_order)
        for name in later_lengths(others)[:1]:
            remedy = "To use it, give each capture its own row."
            table = table.warned_of("unused_length", f"{name} is not used.", remedy)
    table, keep = _usable(table, sizes, years, fish, one_per_fish)
    reused = any(map(is_of_reuse, table.warnings))  # which would pass for units, or for repeats
    if keep.any() and not reused:
        table = of_units(table, table.rows[keep], *sizes[:, keep])
        mixed = of_kinds(table.taken(keep), others, parts)
        table = dataclasses.replace(table, warnings=mixed.warnings).warned(*of_headings(roles))
    if fish is not None and not reused:
        table = of_repeats(table, tags, fish[keep], aged=otoliths is not None)
    origin = Origin(
        table.name,
        roles["l1"][0],
        roles.get("l2", ()),
        rows=table.rows[keep],
        notes=table.notes,
        warnings=table.warnings,
        columns=table.packed(others, np.flatnonzero(keep)),
    )
    arrays = {"l1": sizes[0], "l2": sizes[1], "dt": years, "t1": released, "count": counts}
    kept = {name: a[keep] for name, a in arrays.items() if a is not None}
    data = TagData(**kept, otoliths=otoliths, origin=origin)
    check(data, dated=False)
    return split(data, parts) if parts else data


def _at_large(table: Table, roles: Roles, sizes: np.ndarray) -> Table:
    """A fish with no second length has no time at liberty, whatever a formula left in its cell."""
    for name in (*roles.get("t2", ()), *roles.get("dt", ())):
        table = table.blanked(name, np.isnan(sizes[1]))
    return table


def _usable(
    table: Table, sizes: np.ndarray, years: np.ndarray, fish: np.ndarray | None, one_per_fish: bool
) -> tuple[Table, np.ndarray]:
    """The rows to fit, and the table with a note of the rest."""
    keep, once = ~np.isnan(sizes.sum(0) + years), np.isnan(sizes[1]) & ~np.isnan(sizes[0])
    dropped = {"have no length at recapture": once, "lack a length or a time": ~keep & ~once}
    # Some exports repeat a fish's release beside every event, the release itself among them.
    itself = keep & (years == 0) & (sizes[0] == sizes[1])
    if itself.any():
        itself &= events_in(table)[1] == RELEASE
        dropped["are the release itself"], keep = itself, keep & ~itself
    if one_per_fish and fish is not None:
        best = longest(fish, np.where(keep, years, -1))
        dropped["are not their fish's longest time at liberty"], keep = keep & ~best, keep & best
    elif one_per_fish:
        table = table.warned_of(
            "no_repeats",
            "--one-per-fish found no tag that recurs.",
            "Name the column with --tag.",
        )
    for why, rows in dropped.items():
        if rows.any():
            table = table.noted(f"Dropped {rows.sum()} of {len(table)} rows that {why}.")
    return table, keep


def _filtered(tables: list[Table], where: Where) -> list[Table]:
    """Each condition is applied to the tables that have its column."""
    every = dict.fromkeys(name for table in tables for name in table.columns)
    both = dataclasses.replace(tables[0], columns=tuple(every))
    for column, sign, value in conditions(both, where):
        for i, table in enumerate(tables):
            if column in table:
                tables[i] = chosen(table, {column + sign * (sign != "="): value})
            else:
                tables[i] = table.warned_of(
                    "where_unused", f"{table.name} has no {column}, so --where keeps it whole."
                )
    return tables


def _otoliths(
    table: Table, of_tags: list[str], missing: Missing, options: Mapping[str, Any]
) -> GrowthData:
    """One table may hold both kinds of fish, and then the tags' columns are not the otoliths'."""
    rest, length = table.others(of_tags), options.get("length")
    if not length:
        own = vocabulary.named(
            rest, f"({vocabulary.LENGTH}|{vocabulary.OTHER_LENGTH}){LENGTHS.ending}"
        )
        length = own[0] if len(own) == 1 and len(rest) < len(table.columns) else None
    codes = listed_codes(table, missing)
    coded = [
        f"{name}={code}" if name else code for name, code in codes if not name or name in table
    ]
    return read_growth(table, **{**options, "length": length}, missing=coded)
