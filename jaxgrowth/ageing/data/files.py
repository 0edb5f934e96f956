"""Repeated reads from a table with one column a reader, or from a .dat file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.columns import read_columns
from jaxgrowth.ageing.data.control import is_dat, read_dat
from jaxgrowth.ageing.data.limits import checked_ages
from jaxgrowth.ageing.data.reads import DataSet, ReaderData
from jaxgrowth.errors import InputError
from jaxgrowth.tables import Missing, Where

_TAIL_FISH = 5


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
