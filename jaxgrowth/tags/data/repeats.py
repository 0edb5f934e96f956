"""Fish that were caught more than once: their tags, and the intervals between their captures."""

import re
from collections.abc import Collection

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells
from jaxgrowth.tables.counts import NONE
from jaxgrowth.tags.data.columns import event_of, tag_columns

_NO_TAG = re.compile(r"0*|-9|no|n|x|nt|unk(nown)?|lost|shed|unread(able)?|(un|no|not)tag(ged)?")
_ROUNDED = re.compile(r"\d[.,]?(\d*)e\+(\d{1,3})")  # as a spreadsheet saves a long number
_MANY = 0.05  # of the rows
_REMEASURED = 0.1  # the most that one fish's length can differ within a day, as a share


def chosen_tag(table: Table, named: str | None, used: Collection[str], needed: bool) -> str:
    """The column that tells fish apart, if any fish has several rows; otherwise ""."""
    if named and (named != NONE or named in table):
        return table.column(named)
    found = [] if named else tag_columns(table.others(used))
    found = [name for name in found if extra_rows(fish_of(table, name))]
    if needed and len(found) != 1:
        doubt = "more than one column has" if found else "no column clearly has"
        raise InputError(
            f"{table.name} has one length and one date a row, and {doubt} tags that recur, "
            f"among {cells.listing(found or table.columns, 40)}. If each row is a capture, choose "
            "with --tag COLUMN. Otherwise name the recapture's columns with --l2 and --t2."
        )
    return found[0] if found else ""


def fish_of(table: Table, tag: str) -> np.ndarray:
    """A number for each row's fish. A row with no tag is a fish of its own."""
    labels, fish = np.unique(table.labels(tag), return_inverse=True)
    blank = np.array([bool(_NO_TAG.fullmatch(cells.key(t))) for t in labels.tolist()])
    blank |= [cells.is_missing_number(t) or "-99" in t[:3] for t in labels.tolist()]
    return np.where(blank[fish], len(labels) + np.arange(len(table)), fish)


def extra_rows(fish: np.ndarray) -> int:
    """How many rows are not their fish's first."""
    return len(fish) - len(np.unique(fish))


def intervals(
    table: Table, tag: str, when: np.ndarray, length: np.ndarray, whole: bool
) -> tuple[Table, np.ndarray, np.ndarray]:
    """For one row a capture: the positions at which each interval starts and ends.

    An interval runs from each capture to the next or, if `whole`, from the first to the last.
    """
    _refuse_rounded(table, tag)
    fish, usable = fish_of(table, tag), np.flatnonzero(~np.isnan(when + length))
    order = usable[np.lexsort((length[usable], when[usable], fish[usable]))]
    twice = np.flatnonzero((np.diff(fish[order]) == 0) & (np.diff(when[order]) == 0)) + 1
    if (apart := twice[length[order[twice]] > (1 + _REMEASURED) * length[order[twice - 1]]]).size:
        other = table.rows[order[apart[0] - 1]]
        problem = (
            f"is also in row {other}, at the same time and a very different length. Correct one "
            "or, if this is no one fish's tag, choose another column with --tag"
        )
        raise table.error(int(order[apart[0]]), tag, problem)
    order = usable[np.lexsort((when[usable], fish[usable]))]
    order = np.delete(order, twice)
    first = np.diff(fish[order], prepend=-1) != 0
    last = np.roll(first, -1)
    starts, ends = order[~last], order[~first]
    if not len(ends):
        raise InputError(f"{table.name}: no {tag} has a length at each of two times.")
    _refuse_early(table, order[first & ~last], ends[first[~last]])
    if whole:
        starts, ends = order[first & ~last], order[last & ~first]
    span = "its first capture to its last" if whole else "each capture to the next"
    table = table.noted(
        f"Each row is a capture. By {tag}, {np.sum(first & ~last)} fish were measured again and "
        f"{np.sum(first & last)} were not. A fish's growth runs from {span}."
    )
    for number, why in (
        (len(table) - len(usable), "lack a length or a time"),
        (len(twice), "repeat a fish at the same time"),
    ):
        table = table.noted(*[f"Dropped {number} of {len(table)} rows that {why}."] * bool(number))
    by_row = np.argsort(ends)
    return table, starts[by_row], ends[by_row]


def _refuse_rounded(table: Table, tag: str) -> None:
    texts, codes = table.distinct(tag)
    parts = [_ROUNDED.fullmatch(text.strip().lower()) for text in texts]
    if (lost := np.array([bool(p and int(p[2]) > max(len(p[1]), 7)) for p in parts])).any():
        problem = "has lost its last digits. Save the tags as text, from the original records"
        raise table.error(int(lost[codes].argmax()), tag, problem)


def _refuse_early(table: Table, first: np.ndarray, second: np.ndarray) -> None:
    """Sorting by date would hide a wrong one, where a column says which row is the release."""
    for name in table.others([]):
        texts, codes = table.distinct(name)
        events = np.array([event_of(text) for text in texts] if len(texts) < 9 else [0])
        if {1, 2} <= set(events.tolist()):
            early = (events[codes[first]] == 2) & (events[codes[second]] == 1)
            if early.any():
                row = table.rows[second[early.argmax()]]
                problem = f"is dated before the release, in row {row}. Correct or remove the row"
                raise table.error(int(first[early.argmax()]), name, problem)


def longest(fish: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Which rows are their fish's longest time at liberty."""
    order = np.lexsort((-years, fish))
    return np.isin(np.arange(len(fish)), order[np.diff(fish[order], prepend=-1) != 0])


def of_repeats(table: Table, tag: str, fish: np.ndarray, aged: bool) -> Table:
    """The table, with a warning if enough rows share a fish to matter, or a note if a few do."""
    if not (extra := extra_rows(fish)):
        return table
    cluster = "" if aged else f"{cells.flag('cluster', tag)}, or "
    line = Notice(
        "repeated_fish",
        f"{extra} of {len(fish)} recaptures repeat a {tag}, and each is taken as another fish. "
        "That makes the standard errors too small.",
        f"Add {cluster}--one-per-fish.",
        {"column": tag},
    )
    return table.warned(line) if extra > _MANY * len(fish) else table.noted(line)
