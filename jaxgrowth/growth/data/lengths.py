"""Lengths from a table: in one unit, and of one kind of fish; and a length-frequency table of fish
that were measured but not aged."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxgrowth.ageing.data.agencies import DATRAS_LENGTH, Export, at_midpoints
from jaxgrowth.ageing.data.records import Records
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Missing, Table, guess_count_column, guess_length_column, year_fraction
from jaxgrowth.tables.cells import flag, key, listing
from jaxgrowth.tables.counts import NONE
from jaxgrowth.tables.guess import age_method_column, length_type_column, species_column
from jaxgrowth.tables.missing import without_codes, without_negatives
from jaxgrowth.tables.units import LENGTHS

_OTHER_UNIT = 2.2  # just under the ratio of an inch to a centimetre
_ALIKE = 0.01  # the share of the variance at age that labels may explain, beyond chance


def unit_column(table: Table, export: Export, named: str | None, length: str) -> str:
    """The column that gives each length's unit, or ""."""
    if named:
        return "" if named == NONE and named not in table else table.column(named)
    return (
        export.unit
        if export.unit and length == export.length
        else LENGTHS.find_column(table, table.others([length]))
    )


def in_one_unit(
    table: Table, export: Export, length: str, column: str, age: np.ndarray, named: bool
) -> tuple[Table, np.ndarray, str]:
    """The lengths, and their unit if the table gives it. Only mixed units are converted."""
    lengths = table.numbers(length)
    if not column or np.isnan(lengths).all():
        return table, lengths, LENGTHS.stated(table, length)
    units = LENGTHS.of_rows(table, column)
    present, rows = np.unique(units[(units != "") & ~np.isnan(lengths)], return_counts=True)
    if named and not len(present):
        raise table.error(0, column, "is not a unit of length. Write mm, cm, m or in")
    if len(present) < 2 and not _stand_apart(lengths, age, units == ""):
        unit = "".join(present)
        return (
            table.noted(*[f"Lengths are in {unit}, by {column}."] * bool(unit)),
            lengths,
            unit or LENGTHS.stated(table, length),
        )
    unit = export.usual_unit if export.usual_unit in present else str(present[rows.argmax()])
    result = LENGTHS.converted(lengths, units, unit)
    aged = ~np.isnan(result) & ~np.isnan(age)
    before, after = (np.sum(_from_age(a[aged], age[aged]) ** 2) for a in (lengths, result))
    if not named and len(present) > 1 and after > 2 * before:
        table = table.warned_of(
            "unconverted_units",
            f"{column} names several units, but the lengths agree as they are, so they were not "
            "converted.",
            f"Add {flag('length-unit', column)} to convert, or --length-unit {NONE}.",
        )
        return table, lengths, ""
    rest = [name for name in present if name != unit]
    changed = (np.isin(units, rest) & ~np.isnan(lengths)).sum()
    how = f": converted {changed} from {' and '.join(rest)}" * bool(rest)
    note = f"Lengths are in {unit}{how}, by {column}."
    if (lost := np.isnan(result) & ~np.isnan(lengths)).any():
        table = table.warned_of(
            "unknown_unit",
            f"{lost.sum()} lengths have no known unit in {column}, the first in row "
            f"{table.rows[lost.argmax()]}, and are dropped.",
            "Write mm, cm, m or in.",
        )
    return table.noted(note), result, unit


def _stand_apart(length: np.ndarray, age: np.ndarray, bare: np.ndarray) -> bool:
    """Whether any length with no unit is too far from the others of its age to share theirs."""
    aged = ~np.isnan(length) & ~np.isnan(age)
    if not ((aged & bare).any() and (aged & ~bare).any()):
        return False
    ages, level = np.unique(np.floor(age[aged & ~bare]), return_inverse=True)
    mean = np.bincount(level, np.log(length[aged & ~bare])) / np.bincount(level)
    gap = np.log(length[aged & bare]) - np.interp(age[aged & bare], ages, mean)
    return bool(np.abs(gap).max() > np.log(_OTHER_UNIT))


def of_mixtures(
    table: Table, found: Records, length: np.ndarray, age: np.ndarray, groups: np.ndarray
) -> Table:
    """The table, with a word on pooled species and kinds of length. `groups` are from `--by`."""
    kinds = {
        species_column(found.source, found.others): "species",
        length_type_column(found.source, found.others): "kinds of length",
        age_method_column(found.source, found.others): "methods of ageing",
    }
    for column, what in kinds.items():
        if not column:
            continue
        labels = found.source.labels(column)[np.searchsorted(found.source.rows, table.rows)]
        keep = (labels != "") & ~np.isnan(length) & ~np.isnan(age)
        names, label = np.unique(labels[keep], return_inverse=True)
        group = np.unique(groups[keep], return_inverse=True)[1]
        if len(np.unique(group * len(names) + label)) == len(np.unique(group)):
            continue
        commonest = names[np.bincount(label).argmax()]
        where, by = flag("where", f"{column}={commonest}"), group.any()
        line = Notice(
            "mixed_kinds",
            f"One curve is fitted to {len(names)} {what}: {column} is "
            f"{listing(names.tolist(), 5)}.",
            f"Choose one as in {where}."
            if by
            else f"Add {flag('by', column)}, or choose one as in {where}.",
            {"column": column, "where": where},
        )
        alike = _alike(length[keep], age[keep], label)
        table = table.noted(line) if alike else table.warned(line)
    return table


def _from_age(length: np.ndarray, age: np.ndarray) -> np.ndarray:
    """Log lengths, less the mean at each whole age."""
    return _centred(np.log(length), np.unique(np.floor(age), return_inverse=True)[1])


def _centred(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    return values - (np.bincount(group, values) / np.bincount(group).clip(1))[group]


def _alike(length: np.ndarray, age: np.ndarray, label: np.ndarray) -> bool:
    """Whether the labels share ages, and have the same mean length at each, by an F test."""
    whole = np.unique(np.floor(age), return_inverse=True)[1]
    cell = np.unique(whole * (label.max() + 1) + label, return_inverse=True)[1]
    extra, left = cell.max() - whole.max(), len(cell) - cell.max() - 1
    if extra < 3 or left < 20:
        return False
    total, within = (np.sum(_centred(np.log(length), each) ** 2) for each in (whole, cell))
    chance = extra * within / left
    return bool(total - within < chance * (1 + 3 * np.sqrt(2 / extra + 2 / left)) + _ALIKE * total)


def columns_used(length: str, reads: Sequence[str], guessed: Sequence[bool], **others: str) -> str:
    """The note on where each field came from."""
    marks = [" (guessed)" * each for each in guessed]
    parts = [f"Length from {length}{marks[0]}", f"age from {', '.join(reads)}{marks[1]}"]
    return "; ".join(parts + [f"{k.replace('_', ' ')} from {v}" for k, v in others.items()]) + "."


def frequencies(
    table: Table,
    export: Export,
    roles: Mapping[str, str],
    filtered: list[str],
    unit: str,
    birthday: str | None,
    missing: Missing,
) -> tuple[Table, dict[str, np.ndarray]]:
    """The table with a note on it, and its fields, checked.

    `roles` are the columns of the table of aged fish, and `unit` is that of its lengths, if known.
    """
    length = export.length or roles["length"]
    if length not in table.columns:
        length = guess_length_column(table, f"the heading {length!r}")
    same = [table.column(roles[role]) for role in ("fraction", "date", "by") if role in roles]
    own = export.unit or roles.get("unit", "")
    own = (
        table.column(own)
        if own and own in table
        else LENGTHS.find_column(table, table.others([length]))
    )
    count = export.count or guess_count_column(table, [length, own, *same, *filtered])
    table = without_codes(table, missing, [length, *same], strict=False)
    table = without_negatives(table, length)
    if key(length) in DATRAS_LENGTH and not export.name:
        table = at_midpoints(table, length)
    lengths = table.numbers(length)
    counts = np.nan_to_num(table.numbers(count)) if count else 1.0 * ~np.isnan(lengths)
    table.refuse((counts < 0) | (counts % 1 > 0), count or length, "is not a number of fish")
    table.refuse((counts > 0) & ~(lengths > 0), length, "is not a positive length")
    if own:
        units = LENGTHS.of_rows(table, own)
        table.refuse((counts > 0) & (units == ""), own, "is not a unit of length")
        if unit:
            lengths = LENGTHS.converted(lengths, units, unit)
        else:
            problem = "is a second unit, and the aged fish have no unit to convert it to"
            table.refuse((counts > 0) & (units != units[counts.argmax()]), own, problem)
    elif unit and (stated := LENGTHS.stated(table, length)):
        lengths = LENGTHS.converted(lengths, stated, unit)
    fields = {"length": np.where(counts > 0, lengths, np.nan), "count": counts}
    if when := roles.get("date") or roles.get("fraction"):
        part = year_fraction(table, when, birthday) if "date" in roles else table.numbers(when)
        problem = "is not a date" if "date" in roles else "is not from 0 to 1"
        table.refuse((counts > 0) & ~(np.abs(part - 0.5) <= 0.5), when, problem)
        fields["fraction"] = part
    source = f"number from {count}" if count else "one a row"
    length += (
        f" ({'in' if own or LENGTHS.stated(table, length) else 'taken to be in'} {unit})"
        * bool(unit)
    )
    note = f"{counts.sum():.0f} unaged fish in {table.name}: length from {length}, {source}."
    return table.noted(note), fields
