"""Columns of repeated reads in a table with one row a fish."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.ageing.data.limits import MOST_READERS, OLDEST, not_ages
from jaxgrowth.errors import InputError
from jaxgrowth.tables import Table, guess_age_columns, one_row_a_fish, read_table
from jaxgrowth.tables.cells import listing


class ReadTable(NamedTuple):
    name: str
    columns: tuple[str, ...]
    reads: np.ndarray
    """(fish, columns), with NaN for gaps."""
    notes: list[str]


def read_columns(
    source: Any,
    age: str | Sequence[str] | None,
    known_age: str | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    *,
    whole: bool = True,
    fish_id: str | Sequence[str] | None = None,
    reader: str | None = None,
) -> ReadTable:
    """Two or more columns of ages, checked. Known ages come last."""
    table = read_table(source, sheet=sheet, where=where)
    known = [table.column(known_age)] if known_age else []
    named = [age] if isinstance(age, str) else list(age if age is not None else [])
    reads: Sequence[str] = [table.column(name) for name in named] or _guessed(table, known)
    if fish_id or reader:
        table, reads = one_row_a_fish(table, fish_id, reads, reader, known)
    notes, columns = list(table.notes), (*reads, *known)
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise InputError(f"{table.name}: column {twice[0]!r} is used twice. Give each column once.")
    if not 2 <= len(columns) <= MOST_READERS:
        raise InputError(
            f"{table.name}: this needs from 2 to {MOST_READERS} columns of reads of the same fish, "
            f"and has {len(columns)}. Choose with --age COLUMN,COLUMN among "
            f"{listing(table.columns)}. For one row a read, give --fish-id."
        )
    notes.append(
        f"Reads from {', '.join(reads)}{'' if named else ' (guessed)'}"
        + "".join(f"; known ages from {name}" for name in known)
        + "."
    )
    values = np.stack([table.numbers(name) for name in columns], axis=1)
    for row, j in np.argwhere(not_ages(values if whole else np.floor(values)))[:1]:
        problem = f"is not {'a whole' if whole else 'an'} age from 0 to {OLDEST}"
        raise table.error(row, columns[j], f"{problem}. Leave a missing read blank, or use -999")
    return ReadTable(table.name, columns, values, notes)


def _guessed(table: Table, known: list[str]) -> list[str]:
    """The columns that are named as a set of reads."""
    try:
        return [name for name in guess_age_columns(table) if name not in known]
    except InputError:
        raise InputError(
            f"{table.name}: which columns hold the reads is not clear among "
            f"{listing(table.columns, 40)}. Choose with --age COLUMN,COLUMN."
        ) from None
