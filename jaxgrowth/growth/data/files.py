"""Growth data from a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, Origin, check
from jaxgrowth.growth.data.groups import split
from jaxgrowth.tables import (
    Table,
    guess_age_columns,
    guess_count_column,
    guess_length_column,
    one_row_a_fish,
    read_table,
    repeated_fish,
)


def read_growth(
    source: Any,
    *,
    length: str | None = None,
    age: str | Sequence[str] | None = None,
    known_age: str | None = None,
    fraction: str | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    by: str | None = None,
    fish_id: str | Sequence[str] | None = None,
    reader: str | None = None,
    unaged_lengths: Any = None,
) -> Any:
    """Read fish from a file or a data frame. Those with no length are dropped.

    length, age: columns, which are guessed from the header when it is obvious.
    where: keep the rows whose columns hold these values.
    by: a column of group labels. The result is then groups, not one `GrowthData`.
    fish_id, reader: for a table with one row a read, the columns that say whose and by whom.
    unaged_lengths: a length-frequency table of further fish, measured but not aged.
    """
    table = read_table(source, sheet=sheet, where=where)
    length_column = table.column(length) if length else guess_length_column(table)
    named = [age] if isinstance(age, str) else age
    reads = tuple(map(table.column, named)) if named else guess_age_columns(table)
    extra = {"known_age": known_age, "fraction": fraction}
    others = {role: table.column(name) for role, name in extra.items() if name}
    by = by and table.column(by)
    constant = [length_column, *others.values(), *filter(None, [by])]
    chosen = [*constant, *reads]
    if twice := [name for name in chosen if chosen.count(name) > 1]:
        raise InputError(f"{table.name}: column {twice[0]!r} is used twice. Give each column once.")
    used = (
        f"Length from {length_column}{'' if length else ' (guessed)'}; "
        f"age from {', '.join(reads)}{'' if named else ' (guessed)'}"
        + "".join(f"; {role.replace('_', ' ')} from {name}" for role, name in others.items())
        + "."
    )
    warnings, whole = [], table
    if fish_id or reader:
        table, reads = one_row_a_fish(table, fish_id, reads, reader, constant)
    elif len(reads) == 1 and (repeated := repeated_fish(table, length_column)):
        warnings.append(
            f"Rows with the same {repeated} have the same length, but each is taken as another "
            f"fish. If they are reads of one fish, add --fish-id {repeated}."
        )

    notes, rows = [*table.notes, used], table.rows
    values = {
        "length": table.numbers(length_column),
        "reads": np.stack([table.numbers(name) for name in reads], axis=1),
        **{role: table.numbers(name) for role, name in others.items()},
    }

    spare = [c for c in whole.columns if c not in chosen and whole.columns.count(c) == 1]

    def fish(keep: Any) -> GrowthData:
        said: Any = {
            **others,
            "rows": rows[keep],
            "columns": whole.packed(
                spare, np.where(rows > 0, np.searchsorted(whole.rows, rows), -1)[keep]
            ),
            "notes": tuple(notes),
            "warnings": tuple(warnings),
        }
        origin = Origin(table.name, length_column, reads, **said)
        return GrowthData(**{name: a[keep] for name, a in values.items()}, origin=origin)

    check(fish(slice(None)))
    if unmeasured := np.isnan(values["length"]).sum():
        notes.append(f"Dropped {unmeasured} of {len(rows)} rows with no length.")
    tables = [table]
    if unaged_lengths is not None:
        tables.append(more := read_table(unaged_lengths, where=where))
        known = [*(where or ()), *filter(None, [fraction, by])]
        added, note = _frequencies(more, length_column, fraction, known)
        notes += [*(f"{more.name}: {line}" for line in more.notes), note]
        values["count"] = np.ones(len(rows))
        for name, a in values.items():
            gaps = np.full((len(more), *a.shape[1:]), np.nan)
            values[name] = np.concatenate([a, added.get(name, gaps)])
        rows = np.append(rows, np.zeros(len(more), int))
    keep = ~np.isnan(values["length"])
    if not by:
        return fish(keep)

    labels = table.labels(by)
    if len(tables) > 1:  # as one column, so that the two tables' spellings meet
        labels = read_table({by: np.append(labels, tables[1].labels(by))}).labels(by)
    if unlabelled := (keep & (labels == "")).sum():
        notes.append(f"Dropped {unlabelled} of {keep.sum()} rows with no {by}.")
    if not (keep := keep & (labels != "")).any():
        raise InputError(f"{table.name}: no fish with a length has a label in column {by!r}.")
    return split(fish(keep), by, labels[keep])


def _frequencies(
    table: Table, length: str, fraction: str | None, used: Sequence[str]
) -> tuple[dict[str, np.ndarray], str]:
    """The fields of a length-frequency table, checked, and a note on them."""
    if length not in table.columns:
        length = guess_length_column(table, f"the heading {length!r}")
    count = guess_count_column(table, [length, *map(table.column, used)])
    lengths = table.numbers(length)
    counts = np.nan_to_num(table.numbers(count)) if count else 1.0 * ~np.isnan(lengths)
    checks = [
        (count or length, (counts < 0) | (counts % 1 > 0), "is not a number of fish"),
        (length, (counts > 0) & ~(lengths > 0), "is not a positive length"),
    ]
    fields = {"length": np.where(counts > 0, lengths, np.nan), "count": counts}
    if fraction:
        part = fields["fraction"] = table.numbers(fraction)
        checks.append((fraction, (counts > 0) & ~(np.abs(part - 0.5) <= 0.5), "is not from 0 to 1"))
    for column, bad, problem in checks:
        if bad.any():
            raise table.error(int(bad.argmax()), column, problem)
    source = f"number from {count}" if count else "one a row"
    note = f"{counts.sum():.0f} unaged fish in {table.name}: length from {length}, {source}."
    return fields, note
