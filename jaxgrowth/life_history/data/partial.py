"""Tables that have ages and no lengths, or lengths and no ages.

The first may give the catch at each age, as numbers of fish or as an index of them.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.agencies import Export
from jaxgrowth.ageing.data.records import records
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data import ages, lengths
from jaxgrowth.growth.data.files import check_grouping
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.growth.data.groups import labelled, split
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells, guess_age_columns, guess_length_column, vocabulary
from jaxgrowth.tables.counts import NONE, counted, find_count, names_a_count
from jaxgrowth.tables.missing import without_codes, without_negatives
from jaxgrowth.tables.units import LENGTHS

_NEED_BOTH = ("unaged_lengths", "known_age", "fraction", "date", "birthday")
_NEED_LENGTHS = ("length_unit", *_NEED_BOTH)
_NEED_AGES = ("plus_group", "fish_id", "reader", "age_unit", *_NEED_BOTH)

_Read = tuple[Table, dict[str, Any], Origin]
"""The table with one row for each record, the fields of `GrowthData`, and their origin."""

_NUMBERS = (
    "(total|n|no|num|numbers?)?(catch(es)?|caught|captura|fang|fangst|caa)(n|no|numbers?|atage)?"
)
_NUMBERS += "|n|no|num|numbers?(atage)?|total|canum"
_INDEX = (
    "(mean|avg|survey|relative|rel)?(cpu?e|cpua|npue|catchrate|catchper.*|(no|n|numbers?|fish)per.*"
    "|abundance|index|density|percent(age)?|pct|proportion|prop|share)(index|atage)?"
    "((n|no|fish)?(per)?(h|hr|hour|haul|tow|net|night|km2))?"
    "|(catch|numbers?|n)(in)?(thousands|millions|000s?)"
)
_OF_WEIGHT = {"kg", "g", "t", "mt", "ton", "tons", "tonnes", "lb", "lbs", "biomass", "weight", "wt"}
_OF_LOGS = {"ln", "log"}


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
    if unknown is not None and not by:
        raise InputError("--unknown-group needs --by.")
    check_grouping(unknown, shares)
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


def find_catches(table: Table, options: dict[str, Any]) -> tuple[Table, str, bool]:
    """The table, its column of catches or "", and whether that is an index and not a count.

    A column is guessed only where each age has one row, within any groups that other columns make.
    """
    named = options.get("count")
    if named == NONE or options.get("fish_id"):
        return table, "", False
    if named:
        column = table.column(named)
    else:
        others = table.others([options.get("by") and table.column(options["by"])])
        counts = [*filter(names_a_count, others), *vocabulary.named(others, _NUMBERS)]
        either = list(dict.fromkeys(counts)) or vocabulary.named(others, _INDEX)
        if len(either) != 1 or not _one_row_an_age(table, either[0], options):
            return table.warned(*_of_unused(table, others, options)), "", False
        column = either[0]
    words = set(vocabulary.words(column))
    if words & _OF_LOGS:
        raise InputError(
            f"{table.name}: {column} seems to hold logarithms. Give the catch or the index itself."
        )
    if words & _OF_WEIGHT:
        finding = (
            f"{column} seems to be a weight. Old fish weigh more, so a catch curve of weights puts "
            "z too low."
        )
        remedy = "Divide it by the mean weight at each age, to give numbers."
        table = table.warned_of("catch_in_weight", finding, remedy)
    table = without_negatives(table, column)
    raised = bool((table.numbers(column) % 1 > 0).any())
    if not (raised or "%" in column or vocabulary.named([column], _INDEX)):
        return table, column, False
    if (blank := np.isnan(table.numbers(column))).any():  # unlike a 0, it does not end the limb
        table = table.taken(~blank).noted(f"Dropped {blank.sum()} rows with no {column}.")
    return table.noted(f"{column} is taken as an index of the numbers at age."), column, True


def _of_unused(table: Table, others: list[str], options: dict[str, Any]) -> list[Notice]:
    """The warning for a table with one row an age, whose numbers at age could not be guessed."""
    with suppress(InputError):
        age = options.get("age") or guess_age_columns(table)
        read = table.column(age if isinstance(age, str) else age[0])
        numeric = [
            n for n in others if n != read and all(map(cells.is_number, table.distinct(n)[0]))
        ]
        if numeric and 2 < len(table) == len(table.distinct(read)[0]):
            finding = (
                "Each age has one row, so this seems to be a table of numbers at age, but it is "
                "not clear which column holds them."
            )
            remedy = f"Name it with --count. The columns of numbers are {cells.listing(numeric)}."
            return [Notice("unclear_catch", finding, remedy)]
    return []


def _one_row_an_age(table: Table, column: str, options: dict[str, Any]) -> bool:
    with suppress(InputError):
        age = options.get("age") or guess_age_columns(table)
        reads = [table.column(name) for name in ([age] if isinstance(age, str) else age)]
        if len(reads) > 1 or np.isnan(table.numbers(column)).all():
            return False
        # A column that differs in most rows, as an id does, makes no groups.
        rest = table.others([column, *reads])
        groups = [name for name in rest if len(table.distinct(name)[0]) <= len(table) / 3]
        cells = np.column_stack([table.codes(name) for name in (*reads, *groups)])
        return len(np.unique(cells, axis=0)) == len(table)
    return False
