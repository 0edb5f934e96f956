"""Columns that are not among the chosen reads, but hold ages too."""

import re
from collections.abc import Sequence

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables import Table, cells
from jaxgrowth.tables.cells import flag
from jaxgrowth.tables.guess import is_final_age, is_later_read

_AGE = re.compile(r"(?<!st)(?<!im)(?<!aver)age|read|ring|annul|edad|alter|alder|lect|oto|scale")
_KNOWN = re.compile(r"true|known|valid|actual")
_DERIVED = re.compile(
    r"mat|stage|class|group|plus|frac|dec|mean|avg|median|pred|min|max|adj|weight|wg?t"
)
_LEAST_SHARED, _MOST_AGES = 8, 300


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
