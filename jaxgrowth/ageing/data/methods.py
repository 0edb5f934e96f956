"""Reads of one fish that were made by different methods, such as surface and break-and-burn."""

from collections.abc import Sequence

import numpy as np

from jaxgrowth.ageing.data.agencies import Export
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells, vocabulary
from jaxgrowth.tables.cells import flag
from jaxgrowth.tables.units import commonest

_SAME = {"bb": "b"}
"""PacFIN's agencies write break-and-burn in two ways."""


def of_columns(table: Table, export: Export, reads: Sequence[str]) -> Table:
    """The table, with a warning if the numbered columns of methods differ within a fish."""
    columns = {_number(n): n for n in vocabulary.named(table.others(()), vocabulary.AGE_METHOD)}
    paired = {read: columns[_number(read)] for read in reads if _number(read) in columns}
    if len({*paired.values()}) < 2:
        return table
    methods = np.stack([_methods(table, paired[read], read) for read in paired], axis=1)
    first = methods[np.arange(len(table)), (methods != "").argmax(1)]
    mixed = ((methods != "") & (methods != first[:, None])).any(1)
    if not mixed.any():
        return table
    if export.final_age:
        remedy = f"Use the final ages, with {flag('age', export.final_age)}."
    elif all(len(np.unique(column[column != ""])) == 1 for column in methods.T):
        remedy = "Give --age only the columns of the method that you trust."
    else:
        read, column = next(iter(paired.items()))
        where = flag("where", f"{column}={_usual(table, column, methods[:, 0])}")
        remedy = f"Keep one read by one method, as with {flag('age', read)} {where}."
    return table.warned(_notice(mixed.sum(), list(paired.values()), methods[mixed], remedy))


def of_rows(table: Table, read: str, fish: np.ndarray) -> list[Notice]:
    """The same warning, for a table with one row a read. `fish` numbers each row's fish."""
    for name in vocabulary.named(table.others(()), vocabulary.AGE_METHOD + "|method|structure"):
        methods = _methods(table, name, read)
        known, kind = methods != "", np.unique(methods, return_inverse=True)[1]
        pairs = np.unique(fish[known] * len(table) + kind[known])
        if mixed := int((np.bincount(pairs // len(table)) > 1).sum()):
            usual = _usual(table, name, methods)
            remedy = f"Keep one method, as with {flag('where', f'{name}={usual}')}."
            return [_notice(mixed, [name], methods, remedy)]
    return []


def _usual(table: Table, column: str, methods: np.ndarray) -> str:
    """The commonest of a column's `methods`, as the table spells it."""
    usual = commonest(methods)
    return str(table.labels(column)[methods == usual][0]) if usual else ""


def _notice(fish: int, columns: list[str], methods: np.ndarray, remedy: str) -> Notice:
    kinds = cells.listing(np.unique(methods[methods != ""]).tolist(), 5)
    return Notice(
        "mixed_methods",
        f"{fish} fish were aged by more than one method ({', '.join(columns)}: {kinds}), and "
        "those ages are taken as repeated reads. If one method is biased, as surface reads of old "
        "fish are, so is the result.",
        remedy,
    )


def _methods(table: Table, column: str, read: str) -> np.ndarray:
    """Each row's method, or "" where it has none or no read."""
    names, index = np.unique(table.labels(column), return_inverse=True)
    folded = np.array([_SAME.get(cells.fold(n), cells.fold(n)).upper() for n in names.tolist()])
    return np.where(np.isnan(table.numbers(read)) | (folded[index] == "U"), "", folded[index])


def _number(name: str) -> str:
    return "".join(word for word in vocabulary.words(name) if word.isdigit())
