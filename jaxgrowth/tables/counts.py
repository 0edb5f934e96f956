"""Tables in which a row stands for several individuals."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import cells
from jaxgrowth.tables.cells import flag
from jaxgrowth.tables.missing import without_negatives
from jaxgrowth.tables.table import Table

NONE = "none"
"""In place of a column's name: there is no such column, so do not guess one."""

_THINGS = "(fish(es)?|ind(ividuals?|iv)?|specimens?|otoliths?|pairs?|peces|poissons|fisk|fische)"
_HOW_MANY = (
    "(counts?|cnt|freq(uency|uence|uencia|uenza)?|frecuencia|tally|qty|quantity|quantidade|cantidad"
    "|effectifs?|anzahl|antall?|aantal|haufigkeit|frekvens)"
)
_NUMBER = "(n|no|nos|nb|nr|num|numbers?|nombre|numero)"
_PER = "(aged|measured|sampled|obs(erved)?|at(age|alk|len|lngt|length))"
_CERTAIN = re.compile(
    rf"(total|obs|observed|{_THINGS})?{_HOW_MANY}(of|de)?{_THINGS}?{_PER}?"
    rf"|(ca)?{_NUMBER}(of|de)?({_THINGS}{_PER}?|{_PER})|{_THINGS}n|total{_THINGS}|individuals"
)
_POSSIBLE = re.compile(rf"{_NUMBER}|total|(n|num)samples?|samplesize|ntot(al)?|totaln(o|umber)?")
_NEIGHBOURS_IF_NAMED, _NEIGHBOURS = 10, 20
_MOST_SEARCHED = 12


def names_a_count(name: str) -> bool:
    """Whether a column's name can hardly mean anything but a number of individuals."""
    return bool(_CERTAIN.fullmatch(_key(name)))


def _key(name: str) -> str:
    """`# fish` counts fish, where `fish #` numbers them."""
    return cells.key(re.sub(r"^\s*#", "n", name))


def find_count(
    table: Table,
    measured: Sequence[str],
    others: Sequence[str],
    used: Sequence[str] = (),
    *,
    means: bool = False,
) -> tuple[Table, str]:
    """The column among `others` that plainly counts individuals, or "".

    `measured` are the columns that a tally would be made over, within the groups of any that are
    `used`. The table comes back with a warning for each column that only seems to be a count.
    With `means`, the first of `measured` could be a mean, whose fish are not to be counted.
    """
    certain = list(filter(names_a_count, others))
    possible = [name for name in others if _POSSIBLE.fullmatch(_key(name))]
    searched = not (certain or possible) and 0 < len(others) <= _MOST_SEARCHED
    unnamed = others if searched and _neighbours(table, measured, []) >= _NEIGHBOURS else []
    found = {name: _values(table, name) for name in certain or possible or unnamed}
    found = {name: v for name, v in found.items() if (v[v >= 0] != 1).any()}
    for name, values in found.items():
        rest = [c for c in (*others, *used) if c != name]
        single = name in certain and _single_fish(table, values, measured)
        whole = (single | ((values >= 0) & (values % 1 == 0))).all()
        if name in certain:
            use = whole and not _follows(table, values, measured) and not _is_serial(values)
        elif _is_serial(values) or _follows(table, values, measured):
            continue
        elif name in possible:
            pairs = _neighbours(table, measured, rest)
            # A few fish, sorted by length, have a column of numbers with no two alike.
            alone = len(others) == 1 and len(np.unique(values)) < len(values)
            use = whole and (pairs >= _NEIGHBOURS_IF_NAMED or (pairs >= 0 and alone))
        elif whole and values.min() <= 1 < values.max() - 1 and np.median(values) <= values.mean():
            use = False
        else:
            continue
        if means and holds_means(table, values, measured, rest):
            table = table.noted(f"{name} seems to count the fish behind a mean, and is not used.")
            continue
        if use and len(found) == 1:
            return table, name
        table = table.warned(doubt(name, raised=bool((values % 1 > 0).any())))
    return table, ""


def doubt(column: str, raised: bool = False) -> Notice:
    """The warning for a column that may be a count, and is not used."""
    advice = f"If so, add {flag('count', column)}"
    if raised:
        advice = "Raised numbers cannot be used: give --count the numbers really sampled"
    return Notice(
        "unused_count",
        f"Each row is taken as one fish, but {column} may be a number of fish.",
        f"{advice}; otherwise add --count {NONE}.",
    )


def holds_means(
    table: Table, counts: np.ndarray, measured: Sequence[str], others: Sequence[str]
) -> bool:
    """Whether many fish a row all have one value of the first column, for any one of the rest."""
    alone = len(np.unique(_cells_of(table, measured, others))) == len(table)
    return bool(alone and len(table) > 2 and np.median(np.nan_to_num(counts)) > 2)


def _single_fish(table: Table, counts: np.ndarray, measured: Sequence[str]) -> np.ndarray:
    """The rows whose blank count plainly means one fish.

    Either only the rows that lack an age are counted, as when specimens and a length frequency
    share a table; or a count is written only where it is over 1, and most rows have none.
    """
    blank = np.isnan(counts)
    if len(measured) < 2 or not blank.any():
        return np.zeros(len(table), bool)
    aged = np.asarray(~np.isnan([table.ages(name)[0] for name in measured[1:]]).all(0))
    if not aged[~blank].any() or (blank.mean() > 0.5 and not (counts <= 1).any()):
        return blank
    return np.zeros(len(table), bool)


def counted(table: Table, column: str, measured: Sequence[str] = ()) -> tuple[Table, np.ndarray]:
    """The rows that stand for at least one individual, and how many each does.

    `measured` are the columns of the length and the reads, which can show what a blank means.
    """
    table = without_negatives(table, column)
    counts = table.numbers(column)
    if (single := _single_fish(table, counts, measured)).any():
        counts[single] = 1
        table = table.noted(f"Took {single.sum()} rows with no {column} as one fish each.")
    table.refuse(counts % 1 > 0, column, "is not a whole number of fish")
    if not (keep := counts > 0).any():
        raise InputError(f"{table.name}: column {cells.quoted(column)} counts no fish.")
    if blank := np.isnan(counts).sum():
        table = table.warned_of(
            "blank_count",
            f"Dropped {blank} of {len(table)} rows with no {column}.",
            "Write 1 for a single fish.",
        )
    note = f"{keep.sum()} rows stand for {counts[keep].sum():.0f} fish, by {column}."
    return table.taken(keep).noted(note), counts[keep]


def _values(table: Table, name: str) -> np.ndarray:
    with suppress(InputError):
        return table.numbers(name)
    return np.full(len(table), np.nan)


def _is_serial(values: np.ndarray) -> bool:
    """Whether these number the rows, throughout or within each haul."""
    distinct = len(values) > 30 and len(np.unique(values)) > 0.95 * len(values)
    return len(values) > 3 and bool(distinct or np.mean(np.diff(values) == 1) > 0.6)


def _follows(table: Table, values: np.ndarray, measured: Sequence[str]) -> bool:
    """Whether these count something in the row itself: its rings, or its reads."""
    columns = np.array([table.ages(name)[0] for name in measured])
    filled = (~np.isnan(columns)).sum(0)
    alike = [np.mean(values == filled - less) > 0.95 for less in (0, 1)]
    near = np.mean(np.abs(columns - values) <= 1, axis=1) > 0.9
    return len(values) > 10 and bool((any(alike) and values.max() > 1) or near.any())


def _cells_of(table: Table, measured: Sequence[str], others: Sequence[str]) -> np.ndarray:
    """A number for each row, by all that is measured but the first, and by any groups."""
    groups = [c for c in others if c != measured[0] and len(table.distinct(c)[0]) <= len(table) / 4]
    rest = np.zeros(len(table), int)
    for name in [*measured[1:], *groups]:
        rest = np.unique(rest * len(table) + table.codes(name), return_inverse=True)[1]
    return rest


def _neighbours(table: Table, measured: Sequence[str], others: Sequence[str]) -> int:
    """The pairs of rows that differ by one step in the first column; -1 if any two are the same.

    Among individuals, about half as many pairs would be the same. In a tally none are.
    """
    rest = _cells_of(table, measured, others)
    first = table.ages(measured[0])[0]
    step = np.fmin.reduce(np.diff(np.unique(first)), initial=np.inf)
    order = np.lexsort((first, rest))
    gaps = np.diff(first[order])[np.diff(rest[order]) == 0]
    return -1 if (gaps == 0).any() else int((gaps < 1.5 * step).sum())
