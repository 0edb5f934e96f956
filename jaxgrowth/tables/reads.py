"""Tables with one row a read, and a column that says which fish it is of."""

from collections.abc import Sequence

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables import cells
from jaxgrowth.tables.table import Table

_MOST_READS = 64


def one_row_a_fish(
    table: Table,
    fish_id: str | Sequence[str] | None,
    age: Sequence[str],
    reader: str | None,
    constant: Sequence[str],
) -> tuple[Table, tuple[str, ...], np.ndarray]:
    """A table of the `constant` columns and the reads; the reads' names; and each row's fish.

    Reads go by `reader` if it is given, and otherwise in the order of their rows.
    """
    if not fish_id:
        raise InputError("--reader is for tables with one row a read. Give --fish-id too.")
    if len(age) != 1:
        raise InputError(
            f"{table.name}: with a fish id, reads come one a row, in one column. Choose it with "
            f"--age among {cells.listing(age)}."
        )
    ids = [table.column(name) for name in ([fish_id] if isinstance(fish_id, str) else fish_id)]
    read = ~np.isnan(table.numbers(age[0]))
    fish = np.zeros(len(table), int)
    for name in ids:
        fish = _codes(fish * len(table) + _codes(_required(table, name, True, "a fish id")))
    columns = {name: (name, _one_value(table, name, fish, ids)) for name in constant}

    rows = np.flatnonzero(read)
    labels = _required(table, reader, read, "a reader")[rows] if reader else np.full(len(rows), "")
    _, first, who = np.unique(np.strings.lower(labels), return_index=True, return_inverse=True)
    readers = labels[first]
    slots, slot = np.unique(
        who * len(table) + _turn(fish[rows] * len(readers) + who), return_inverse=True
    )
    if not 0 < len(slots) <= _MOST_READS:
        raise InputError(
            f"{table.name}: by {', '.join(ids)}, the reads need {len(slots)} columns, and must "
            f"need from 1 to {_MOST_READS}. Is that the right fish id?"
        )
    places = np.full((len(slots), fish.max() + 1), -1)
    places[slot, fish[rows]] = rows
    for (i, turn), place in zip((divmod(s, len(table)) for s in slots), places, strict=True):
        name = f"{age[0]} {turn + 1}"
        if reader:
            name = f"{table.column(reader)} {readers[i]}" + f" ({turn + 1})" * bool(turn)
        columns[name] = (age[0], place)
    note = f"Took {len(rows)} reads, one a row, of {fish.max() + 1} fish, by {', '.join(ids)}."
    first = np.unique(fish, return_index=True)[1]
    return table.gathered(columns, first, note), tuple(columns)[-len(slots) :], fish


def _required(table: Table, name: str, needed: np.ndarray | bool, what: str) -> np.ndarray:
    labels = table.labels(name)
    table.refuse((labels == "") & needed, name, f"is not {what}. Every read needs one")
    return labels


def _codes(values: np.ndarray) -> np.ndarray:
    """Equal values get equal numbers, counted in order of first appearance."""
    _, first, codes = np.unique(values, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def _turn(key: np.ndarray) -> np.ndarray:
    """How many earlier rows have the same key."""
    order, turn = np.argsort(key, kind="stable"), np.empty(len(key), int)
    turn[order] = np.arange(len(key)) - np.searchsorted(key[order], key[order])
    return turn


def _one_value(table: Table, name: str, fish: np.ndarray, ids: list[str]) -> np.ndarray:
    """The row that gives each fish's value. Its other rows must agree, or be blank."""
    try:
        values = table.numbers(name)
        rows = np.flatnonzero(~np.isnan(values))
    except InputError:
        values = table.labels(name)
        rows = np.flatnonzero(values != "")
    place = np.full(fish.max() + 1, -1)
    present, first = np.unique(fish[rows], return_index=True)
    place[present] = rows[first]
    for row in rows[values[rows] != values[place[fish[rows]]]][:1]:
        raise table.error(
            row,
            name,
            f"differs from row {table.rows[place[fish[row]]]}, which has the same "
            f"{', '.join(ids)}. If these are one fish measured again, as back-calculated lengths "
            f"are, leave out --fish-id and add {cells.flag('cluster', ids[-1])}. If ids are "
            "reused, name more columns: --fish-id YEAR,ID",
        )
    return place
