"""Growth data from a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data import GrowthData, Origin, check
from jaxgrowth.tables import (
    Table,
    guess_age_columns,
    guess_count_column,
    guess_length_column,
    read_table,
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
    unaged_lengths: Any = None,
) -> GrowthData:
    """Read fish from a file or a data frame, one row a fish.

    `length` and `age` name columns, and are guessed from the header when it is obvious. `where`
    keeps the rows whose columns hold the given values. Fish with no length are dropped.
    `unaged_lengths` is a length-frequency table of further fish, measured but not aged.
    """
    table = read_table(source, sheet=sheet, where=where)
    notes = list(table.notes)
    length_column = table.column(length) if length else guess_length_column(table)
    named = [age] if isinstance(age, str) else age
    reads = tuple(map(table.column, named)) if named else guess_age_columns(table)
    extra = {"known_age": known_age, "fraction": fraction}
    others = {role: table.column(name) for role, name in extra.items() if name}
    chosen = [length_column, *reads, *others.values()]
    if twice := [name for name in chosen if chosen.count(name) > 1]:
        raise InputError(f"{table.name}: column {twice[0]!r} is used twice. Give each column once.")
    notes.append(
        f"Length from {length_column}{'' if length else ' (guessed)'}; "
        f"age from {', '.join(reads)}{'' if named else ' (guessed)'}"
        + "".join(f"; {role.replace('_', ' ')} from {name}" for role, name in others.items())
        + "."
    )

    values = {
        "length": table.numbers(length_column),
        "reads": np.stack([table.numbers(name) for name in reads], axis=1),
        **{role: table.numbers(name) for role, name in others.items()},
    }
    rows = table.rows

    def fish(keep: Any) -> GrowthData:
        origin = Origin(
            table.name, length_column, reads, **others, rows=rows[keep], notes=tuple(notes)
        )
        return GrowthData(**{name: a[keep] for name, a in values.items()}, origin=origin)

    check(fish(slice(None)))
    if unmeasured := np.isnan(values["length"]).sum():
        notes.append(f"Dropped {unmeasured} of {len(rows)} rows with no length.")
    if unaged_lengths is not None:
        more = read_table(unaged_lengths, where=where)
        used = [*(where or ()), *filter(None, [fraction])]
        added, note = _frequencies(more, length_column, fraction, used)
        notes += [*(f"{more.name}: {line}" for line in more.notes), note]
        values["count"] = np.ones(len(rows))
        for name, a in values.items():
            gaps = np.full((len(more), *a.shape[1:]), np.nan)
            values[name] = np.concatenate([a, added.get(name, gaps)])
        rows = np.append(rows, np.zeros(len(more), int))
    return fish(~np.isnan(values["length"]))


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
