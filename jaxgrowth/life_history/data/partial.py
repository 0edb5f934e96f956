"""Tables that have ages and no lengths, or lengths and no ages."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.agencies import Export
from jaxgrowth.ageing.data.records import records
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data import ages, lengths
from jaxgrowth.growth.data.files import check_grouping
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.growth.data.groups import labelled, split
from jaxgrowth.tables import Table, guess_length_column
from jaxgrowth.tables.counts import NONE, counted, find_count
from jaxgrowth.tables.missing import without_codes, without_negatives
from jaxgrowth.tables.units import LENGTHS

_NEED_BOTH = ("unaged_lengths", "known_age", "fraction", "date", "birthday")
_NEED_LENGTHS = ("length_unit", *_NEED_BOTH)
_NEED_AGES = ("plus_group", "fish_id", "reader", "age_unit", *_NEED_BOTH)

_Read = tuple[Table, dict[str, Any], Origin]
"""The table with one row for each record, the fields of `GrowthData`, and their origin."""


def fish_without(
    table: Table, export: Export, aged: bool, carried: Mapping[str, str], options: dict[str, Any]
) -> Any:
    """The fish or their groups, as `fish_in` gives them. Unmeasured fish have a length of 1."""
    lacking = "lengths" if aged else "ages"
    for name in _NEED_LENGTHS if aged else _NEED_AGES:
        if options.get(name):
            flag = f"--{name.replace('_', '-')}"
            raise InputError(
                f"{table.name}: {flag} needs a column of {lacking}, and there is none."
            )
    by = options.get("by") and table.column(options["by"])
    unknown, shares = options.get("unknown_group"), options.get("unknown_shares")
    check_grouping(by, unknown, shares)
    read = _aged if aged else _measured
    table, fields, origin = read(table, export, by, [*carried.values()], options)
    table = table.noted(f"No column was taken for the {lacking}. Name any with --{lacking[:-1]}.")
    keep = ~np.isnan(fields["reads"]).all(1) if aged else ~np.isnan(fields["length"])
    if not keep.any():
        raise InputError(f"{table.name}: no fish has {'an age' if aged else 'a length'}.")
    if by:
        present = np.where(keep, fields["length"], np.nan)
        table, labels, unknown = labelled(table, by, table.labels(by), present, unknown)
        keep &= labels != ""
    said = {"notes": table.notes, "warnings": table.warnings, "sexes": dict(export.sexes)}
    given = {name: a[keep] for name, a in fields.items() if a is not None}
    covariates = {role: table.numbers(name)[keep] for role, name in carried.items()}
    fish = GrowthData(**given, covariates=covariates, origin=origin.of(keep, **said))
    return split(fish, by, labels[keep], unknown, shares) if by else fish


def _aged(
    table: Table, export: Export, by: str | None, carried: list[str], options: dict[str, Any]
) -> _Read:
    given = ("age", "fish_id", "reader", "count", "missing", "plus_group")
    layout: dict[str, Any] = {name: options.get(name) for name in given}
    found = records(table, export, {"by": by} if by else {}, carried=carried, **layout)
    table = found.table.noted(f"Age from {', '.join(found.chosen)}.")
    origin = Origin(
        table.name,
        reads=found.columns,
        rows=table.rows,
        columns=found.source.packed(found.others, np.searchsorted(found.source.rows, table.rows)),
        read_columns=found.chosen,
        age_unit=ages.unit_of_ages(table, found.chosen, options.get("age_unit")),
    )
    fields = {name: getattr(found, name) for name in ("reads", "count", "plus_group")}
    return table, {"length": np.ones(len(table)), **fields}, origin


def _measured(
    table: Table, export: Export, by: str | None, carried: list[str], options: dict[str, Any]
) -> _Read:
    named, count = options.get("length"), options.get("count") or export.count
    column = table.column(named) if named else export.length or guess_length_column(table)
    taken = [column, *carried]
    if twice := [name for name in taken if [*taken, by].count(name) > 1]:
        raise InputError(f"{table.name}: column {twice[0]!r} is used twice. Give each column once.")
    table = LENGTHS.out_of_cells(without_codes(table, options.get("missing"), [column]), column)
    table = without_negatives(table, column, zero=True).noted(f"Length from {column}.")
    if not count:
        table, count = find_count(table, taken, table.others([*taken, by]), [by] if by else [])
    counts = None
    if count and count != NONE:
        table, counts = counted(table, count := table.column(count))
    units = lengths.unit_column(table, export, options.get("length_unit"), column)
    no_age = np.zeros(len(table))
    table, size, unit = lengths.in_one_unit(table, export, column, units, no_age, True)
    others = table.packed(table.others([*taken, by, count, units]), np.arange(len(table)))
    fields = {"length": size, "reads": np.full((len(size), 1), np.nan), "count": counts}
    origin = Origin(table.name, column, rows=table.rows, columns=others, length_unit=unit)
    return table, fields, origin
