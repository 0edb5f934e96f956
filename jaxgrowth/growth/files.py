"""Growth data from a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data import GrowthData, Origin, check, usable
from jaxgrowth.tables import guess_age_columns, guess_length_column, read_table


def read_growth(
    source: Any,
    *,
    length: str | None = None,
    age: str | Sequence[str] | None = None,
    known_age: str | None = None,
    fraction: str | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
) -> GrowthData:
    """Read fish from a file or a data frame, one row a fish.

    `length` and `age` name columns, and are guessed from the header when it is obvious. `where`
    keeps the rows whose columns hold the given values. Fish with no length or no age are dropped.
    """
    table = read_table(source, sheet=sheet)
    notes = list(table.notes)
    for column, value in (where or {}).items():
        before, table = len(table), table.where(column, str(value))
        notes.append(
            f"Kept {len(table)} of {before} rows, where {table.column(column)} is {value}."
        )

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

    def fish(keep: Any) -> GrowthData:
        origin = Origin(
            table.name, length_column, reads, **others, rows=table.rows[keep], notes=tuple(notes)
        )
        return GrowthData(**{name: a[keep] for name, a in values.items()}, origin=origin)

    everything = fish(slice(None))
    check(everything)
    keep, unmeasured = usable(everything), np.isnan(values["length"])
    for dropped, reason in ((unmeasured, "no length"), (~keep & ~unmeasured, "no age")):
        if dropped.any():
            notes.append(f"Dropped {dropped.sum()} of {len(keep)} rows with {reason}.")
    return fish(keep)
