"""A file's further columns, packed with one cell for each fish, as `Origin` keeps them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.records import Records
from jaxgrowth.tables import Missing, Table, cells
from jaxgrowth.tables.missing import listed_codes


def kept(found: Records, with_roles: Sequence[str], missing: Missing) -> dict[str, Any]:
    """The fields of `Origin` that hold the columns for formulas, clusters and checks.

    `with_roles` are columns that the fit uses already, such as that of `--by` or `--date`.
    """
    source, places = found.source, np.searchsorted(found.source.rows, found.table.rows)
    codes = tuple(code for name, code in listed_codes(source, missing) if name is None)
    used = [*with_roles, *found.ids[-1:]]
    columns: dict[str, Any] = {}
    of_reads = {}
    for name in dict.fromkeys([*found.others, *found.ids, *used]):
        own = places
        if found.fish is not None:
            first, differs = _one_row_a_fish(source, name, found.fish, codes)
            if differs.any():
                of_reads[name] = int(source.rows[differs.argmax()])
                continue
            own = first[found.fish[places]]
        columns |= source.packed([name], own)
    return {
        "columns": columns,
        "used": tuple(used),
        "of_reads": of_reads,
        "missing": codes,
        "decimal": source._decimal,
    }


def _one_row_a_fish(
    table: Table, name: str, fish: np.ndarray, codes: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """For each fish, its first row that has a value; and the rows whose value is another."""
    texts, index = table.distinct(name)
    blank = table.mapped(name, cells.is_missing_label)
    for code in codes:
        blank |= table.matches(name, code)
    value = np.unique(np.array(list(map(cells.fold, texts)), cells.TEXT), return_inverse=True)[1]
    order = np.lexsort((blank, fish))
    first = order[np.diff(fish[order], prepend=-1) > 0]
    return first, ~blank & (value[index] != value[index[first[fish]]])


def followed_by(columns: Mapping[str, Any], more: Table) -> dict[str, Any]:
    """Packed columns with the rows of another table added, blank where it lacks a column."""
    joined = {}
    for name, (texts, index) in columns.items():
        added, place = [""], np.zeros(len(more), int)
        if name in more:
            added, place = more.distinct(name)
        index = np.append(index, len(texts) + place)
        joined[name] = ([*texts, *added], index.astype(np.min_scalar_type(index.max())))
    return joined
