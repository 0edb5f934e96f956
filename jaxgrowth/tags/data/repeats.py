"""Fish that were caught more than once: their tags, and the rows that they share."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells
from jaxgrowth.tables.counts import NONE
from jaxgrowth.tags.data.columns import named_columns, tag_columns

_NO_TAG = re.compile(r"0*|no|n|x|nt|unk(nown)?|lost|shed|unread(able)?|(un|no|not)tag(ged)?")
_MANY = 0.05  # of the rows

Tag = tuple[str, ...]
"""The columns that name a fish together."""


def chosen_tag(
    table: Table, named: str | Sequence[str] | None, used: Collection[str], needed: bool
) -> Tag:
    """The columns that tell fish apart, if any fish has several rows."""
    if named and (named != NONE or named in table):
        return named_columns(table, named)
    found = [] if named else tag_columns(table.others(used))
    found = [name for name in found if extra_rows(fish_of(table, (name,)))]
    if needed and len(found) != 1:
        doubt = "more than one column has" if found else "no column clearly has"
        raise InputError(
            f"{table.name} has one length and one date a row, and {doubt} tags that recur, "
            f"among {cells.listing(found or table.columns, 40)}. If each row is a capture, choose "
            "with --tag COLUMN. Otherwise name the recapture's columns with --l2 and --t2."
        )
    return tuple(found[:1])


def fish_of(table: Table, tag: Tag) -> np.ndarray:
    """A number for each row's fish. A row with no tag is a fish of its own.

    Of several columns, that with the most values is the tag itself, and the rest say whose it is.
    """
    each = [np.unique(table.labels(name), return_inverse=True) for name in tag]
    labels, number = max(each, key=lambda pair: len(pair[0]))
    blank = np.array([bool(_NO_TAG.fullmatch(cells.key(t))) for t in labels.tolist()])
    blank |= [cells.is_missing_number(t) or t == "-9" or "-99" in t[:3] for t in labels.tolist()]
    fish = number
    for _, codes in each:
        fish = together(fish, codes)
    return np.where(blank[number], len(table) + np.arange(len(table)), fish)


def together(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A number for each pair of codes."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def extra_rows(fish: np.ndarray) -> int:
    """How many rows are not their fish's first."""
    return len(fish) - len(np.unique(fish))


def longest(fish: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Which rows are their fish's longest time at liberty."""
    order = np.lexsort((-years, fish))
    return np.isin(np.arange(len(fish)), order[np.diff(fish[order], prepend=-1) != 0])


def of_repeats(table: Table, columns: Tag, fish: np.ndarray, aged: bool) -> Table:
    """The table, with a warning if enough rows share a fish to matter, or a note if a few do."""
    if not (extra := extra_rows(fish)):
        return table
    tag = ",".join(columns)
    cluster = "" if aged else f"{cells.flag('cluster', tag)}, or "
    line = Notice(
        "repeated_fish",
        f"{extra} of {len(fish)} recaptures repeat a {tag}, and each is taken as another fish. "
        "That makes the standard errors too small.",
        f"Add {cluster}--one-per-fish.",
        {"column": tag},
    )
    return table.warned(line) if extra > _MANY * len(fish) else table.noted(line)
