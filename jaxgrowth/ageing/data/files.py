"""Repeated reads from a table with one row a fish and one column a reader, or from a .dat file."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.ageing.data import codes
from jaxgrowth.ageing.data.agencies import opened
from jaxgrowth.ageing.data.control import is_dat, read_dat
from jaxgrowth.ageing.data.reads import (
    MOST_COUNTED_READS,
    MOST_READERS,
    OLDEST,
    DataSet,
    ReaderData,
    checked_ages,
    not_ages,
)
from jaxgrowth.ageing.data.records import records
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice, texts
from jaxgrowth.tables import Missing, Where
from jaxgrowth.tables.cells import flag, listing
from jaxgrowth.tables.guess import of_species

_TAIL_FISH = 5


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


def read_ages(
    source: Any,
    *,
    age: str | Sequence[str] | None = None,
    known_age: str | None = None,
    max_age: int | None = None,
    where: Where = None,
    sheet: str | int | None = None,
    fish_id: str | Sequence[str] | None = None,
    reader: str | None = None,
    count: str | None = None,
    missing: Missing = None,
    plus_group: float | str | None = None,
) -> ReaderData:
    """Read a file or data frame with one row a fish and one column a reader, or a .dat file.

    `age` names the readers' columns, which are guessed when it is obvious. `max_age` is the oldest
    true age, by default the oldest read. Fish with one read say nothing of error, and are dropped.
    For one row a read, `fish_id` and `reader` name the columns that say whose and by whom.
    `count`, `missing`, `plus_group` and `where` are as in `read_growth`.
    """
    options: dict[str, Any] = {"fish_id": fish_id, "reader": reader, "count": count}
    options |= {"missing": missing, "plus_group": plus_group}
    if is_dat(source):
        given = (age, known_age, max_age, sheet, *options.values())
        if where or any(option is not None for option in given):
            raise InputError("A .dat file has its own readers and ages: leave out those options.")
        return read_dat(source)
    table = read_columns(source, age, known_age, where, sheet, **options)
    name, columns, reads, notes, warnings, _ = table.without_plus_group()
    repeated = (~np.isnan(reads)).sum(1) > 1
    if not repeated.any():
        raise InputError(f"{name}: no fish has two reads, so ageing error cannot be estimated.")
    if not repeated.all():
        notes.append(f"Dropped {(~repeated).sum()} of {len(reads)} rows with fewer than two reads.")
    used = ~np.isnan(reads[repeated]).all(0)
    if not used.all():
        idle = ", ".join(np.array(columns)[~used])
        notes.append(f"Left out {idle}, which shares no fish with another column.")
    known = bool(known_age and used[-1])
    reads, readers = reads[repeated][:, used], tuple(np.array(columns)[used].tolist())

    youngest, highest = int(np.nanmin(reads)), int(np.nanmax(reads))
    oldest = max(highest, 2) if max_age is None else checked_ages("max_age", [max_age])[0]
    if oldest < max(highest, 2):
        raise InputError(f"max_age must be at least {max(highest, 2)}, to take in every read.")
    # Fish of known age need no age composition, so they are a data set of their own.
    dated = ~np.isnan(reads[:, -1]) & known
    kinds, which = np.unique(dated, return_inverse=True)
    data_sets = tuple(
        _data_set(reads[dated == kind], len(readers) - int(known and not kind)) for kind in kinds
    )
    layout = (readers, data_sets, youngest, oldest, known, name, tuple(notes), tuple(warnings))
    return ReaderData(reads, np.ones(len(reads)), which, *layout)


def _data_set(reads: np.ndarray, readers: int) -> DataSet:
    """A free share for each age, but for the few youngest and oldest fish."""
    ages = np.sort(np.floor(np.nanmean(reads, axis=1) + 0.5)).astype(int)
    tail = min(max(_TAIL_FISH, len(ages) // 100), (len(ages) - 1) // 2)
    minus, plus = int(ages[tail]), int(ages[-1 - tail])
    reference = minus + int(np.bincount(ages)[minus : plus + 1].argmax())
    return DataSet(tuple(range(readers)), minus, plus, reference)
