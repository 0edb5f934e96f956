"""Columns of repeated reads in a table, with one row a fish."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.ageing.data import codes
from jaxgrowth.ageing.data.agencies import opened
from jaxgrowth.ageing.data.limits import MOST_COUNTED_READS, MOST_READERS, OLDEST, not_ages
from jaxgrowth.ageing.data.records import records
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice, texts
from jaxgrowth.tables import Where
from jaxgrowth.tables.cells import flag, listing
from jaxgrowth.tables.kinds import of_species


class ReadTable(NamedTuple):
    name: str
    columns: tuple[str, ...]
    reads: np.ndarray
    """(fish, columns), with NaN for gaps."""
    notes: list[str]
    warnings: list[Notice]
    in_plus_group: np.ndarray
    """Which of the reads mean "or older"."""

    def without_plus_group(self) -> "ReadTable":
        if not (older := self.in_plus_group.any(1)).any():
            return self
        note = f"Left out those {older.sum()} fish, since their reads agree by construction."
        return self._replace(reads=self.reads[~older], notes=[*self.notes, note])


def read_columns(
    source: Any,
    age: str | Sequence[str] | None,
    known_age: str | None = None,
    where: Where = None,
    sheet: str | int | None = None,
    *,
    whole: bool = True,
    **layout: Any,
) -> ReadTable:
    """Two or more columns of ages, checked. Known ages come last, and the note on columns too.

    `layout` holds further arguments of `records`.
    """
    table, export = opened(source, sheet, where)
    known = [table.column(known_age)] if known_age else []
    found = records(table, export, {"known_age": known[0]} if known else {}, age=age, **layout)
    table, columns = found.table, (*found.columns, *known)
    if not 2 <= len(columns) <= MOST_READERS:
        raise InputError(
            f"{table.name}: this needs from 2 to {MOST_READERS} columns of reads of the same fish, "
            f"and has {len(columns)}. Choose with --age COLUMN,COLUMN among "
            f"{listing(table.columns)}. For one row a read, give --fish-id."
        )
    table = table.noted(*of_species(found.source, found.others))
    table = table.noted(
        f"Reads from {', '.join(found.columns)}{' (guessed)' * (age is None or not len(age))}"
        + "".join(f"; known ages from {name}" for name in known)
        + "."
    )
    values = np.column_stack([found.reads, *map(table.numbers, known)])
    sources = (*(found.chosen * len(found.columns))[: len(found.columns)], *known)
    for row, j in np.argwhere(not_ages(values if whole else np.floor(values)))[:1]:
        problem = f"is not {'a whole' if whole else 'an'} age from 0 to {OLDEST}"
        code = flag("missing", f"{sources[j]}={values[row, j]:g}")
        raise table.error(row, columns[j], f"{problem}. If it is a code for no age, add {code}")

    fish = np.ones(len(values)) if found.count is None else found.count
    if found.count is not None and fish.sum() * len(columns) > MOST_COUNTED_READS:
        raise InputError(
            f"{table.name}: the counts come to {fish.sum():,.0f} fish, and the limit is "
            f"{MOST_COUNTED_READS // len(columns):,}. Give the numbers that were really read."
        )
    warnings, plain = codes.of_reads(values, sources, fish)
    censored = np.zeros(values.shape, bool)
    if found.plus_group is None:
        consequence = "those reads agree by construction, and ageing error comes out too small"
        warnings += codes.of_oldest(plain, fish, consequence)
    else:
        censored[:, : len(found.columns)] = found.reads >= found.plus_group[:, None]
    rows = np.repeat(np.arange(len(fish)), fish.astype(int))
    said = texts(table.notes), [*table.warnings, *warnings]
    return ReadTable(table.name, columns, values[rows], *said, censored[rows])
