"""Doubts on the columns that were chosen as reads: others that hold ages too, and reads of one fish
that were made by different methods, such as surface and break-and-burn."""

import re
from collections.abc import Sequence

import numpy as np

from jaxgrowth.ageing.data.agencies import Export
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells, vocabulary
from jaxgrowth.tables.cells import flag
from jaxgrowth.tables.guess import is_final_age, is_later_read
from jaxgrowth.tables.units import commonest

_AGE = re.compile(r"(?<!st)(?<!im)(?<!aver)age|read|ring|annul|edad|alter|alder|lect|oto|scale")
_KNOWN = re.compile(r"true|known|valid|actual")
_DERIVED = re.compile(
    r"mat|stage|class|group|plus|frac|dec|mean|avg|median|pred|min|max|adj|weight|wg?t"
)
_LEAST_SHARED, _MOST_AGES = 8, 300

_SAME = {"bb": "b"}
"""PacFIN's agencies write break-and-burn in two ways."""


def later_reads(table: Table, reads: Sequence[str], others: Sequence[str]) -> list[str]:
    """The columns that are named as further reads of these fish, and hold ages like theirs."""
    if any(map(is_final_age, reads)):
        return []
    pairs = {name: _beside(table, name, reads) for name in others if is_later_read(name)}
    found = [name for name, pair in pairs.items() if _correlation(*pair) > 0.5]
    return sorted(found, key=lambda name: bool(re.search("third|3rd", cells.key(name))))


def of_unused(table: Table, reads: Sequence[str], others: Sequence[str]) -> Table:
    """The table, with a warning for each column that may be another read or a known age."""
    for name in others:
        key = cells.key(name)
        if is_final_age(name) or _DERIVED.search(key) or (key == "age" and len(reads) > 1):
            continue
        age, other = _beside(table, name, reads)
        gap = np.abs(age - other)
        if len(age) < _LEAST_SHARED or not (_KNOWN.search(key) or gap.any()):
            continue
        near = np.mean(gap <= np.maximum(1, 0.25 * age)) > 0.7 and _correlation(age, other) > 0.6
        close = near and np.mean(gap == 0) > 0.35 and _correlation(age, other) > 0.85
        if not (close or (near and _AGE.search(key))) or np.ptp(other - age) < 1 <= gap.max():
            continue
        if _KNOWN.search(key):
            line = f"{name} seems to hold known ages, and is not used. A fit takes them with"
            table = table.noted(f"{line} {flag('known-age', name)}.")
        elif not any(map(is_final_age, reads)) and (np.ptp(other % 1) == 0 or (age % 1).any()):
            table = table.warned_of(
                "unused_read",
                f"{name} seems to be another read of the same fish, and is not used.",
                "To use it, "
                f"add {flag('age', ','.join([*reads, name]))}; to do without, "
                f"{flag('age', ','.join(reads))}.",
            )
    return table


def _beside(table: Table, name: str, reads: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The first read and the column's value, in the rows where both could be ages."""
    nothing = np.zeros(0), np.zeros(0)
    if not _AGE.search(cells.key(name)) and len(table.distinct(name)[0]) > _MOST_AGES:
        return nothing
    try:
        age, other = table.ages(reads[0])[0], table.ages(name)[0]
    except InputError:
        return nothing
    shared = (age >= 0) & (other >= 0) & ~np.isin(age, (99, 999)) & ~np.isin(other, (99, 999))
    return age[shared], other[shared]


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if len(a) > 2 and np.ptp(a) * np.ptp(b) > 0 else 0.0


def of_methods(table: Table, export: Export, reads: Sequence[str]) -> Table:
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
        where = flag("where", f"{column}={_usual_method(table, column, methods[:, 0])}")
        remedy = f"Keep one read by one method, as with {flag('age', read)} {where}."
    return table.warned(_mixed_methods(mixed.sum(), list(paired.values()), methods[mixed], remedy))


def of_methods_by_row(table: Table, read: str, fish: np.ndarray) -> list[Notice]:
    """The same warning, for a table with one row a read. `fish` numbers each row's fish."""
    for name in vocabulary.named(table.others(()), vocabulary.AGE_METHOD + "|method|structure"):
        methods = _methods(table, name, read)
        known, kind = methods != "", np.unique(methods, return_inverse=True)[1]
        pairs = np.unique(fish[known] * len(table) + kind[known])
        if mixed := int((np.bincount(pairs // len(table)) > 1).sum()):
            usual = _usual_method(table, name, methods)
            remedy = f"Keep one method, as with {flag('where', f'{name}={usual}')}."
            return [_mixed_methods(mixed, [name], methods, remedy)]
    return []


def _usual_method(table: Table, column: str, methods: np.ndarray) -> str:
    """The commonest of a column's `methods`, as the table spells it."""
    usual = commonest(methods)
    return str(table.labels(column)[methods == usual][0]) if usual else ""


def _mixed_methods(fish: int, columns: list[str], methods: np.ndarray, remedy: str) -> Notice:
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
