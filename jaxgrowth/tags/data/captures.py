"""Fish that were caught more than once: their tags, and the intervals between their captures."""

import itertools
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import unique_rows
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells, vocabulary
from jaxgrowth.tables.counts import NONE
from jaxgrowth.tags.data.columns import RECAPTURE, RELEASE, events_in, named_columns, tag_columns

_NO_TAG = re.compile(r"0*|no|n|x|nt|unk(nown)?|lost|shed|unread(able)?|(un|no|not)tag(ged)?")
_MANY = 0.05  # of the rows

Tag = tuple[str, ...]
"""The columns that name a fish together."""

_ROUNDED = re.compile(r"\d[.,]?(\d*)e\+(\d{1,3})")  # as a spreadsheet saves a long number
_REMEASURED = 0.1  # the most by which two measurements of one length can differ, as a share
_LEAST_SHRUNK, _MANY_SHRUNK = 3, 0.03  # intervals, and their share
_MOST_TRIED, _MOST_PAIRED = 60, 8  # columns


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
    fish = unique_rows([number, *(codes for _, codes in each)])[1]
    return np.where(blank[number], len(table) + np.arange(len(table)), fish)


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


class Intervals(NamedTuple):
    """Positions in the table, with an element for each interval in the order of their ends."""

    starts: np.ndarray
    ends: np.ndarray
    fish: np.ndarray


def intervals(
    table: Table, tag: Tag, used: Collection[str], when: np.ndarray, length: np.ndarray, whole: bool
) -> tuple[Table, Intervals]:
    """The table with a row for each interval, which is that of its end.

    An interval runs from each capture to the next or, if `whole`, from the first to the last.
    """
    for name in tag:
        _refuse_rounded(table, name)
    column, events = events_in(table)
    tags, others = fish_of(table, tag), table.others([*used, *tag, column])
    fish = _deployments(tags, events, when, length)
    reuse = _reuse(table, tag, others, _Captures(tags, events, when, length))
    usable = np.flatnonzero(~np.isnan(when + length))
    order = usable[np.lexsort((length[usable], when[usable], fish[usable]))]
    twice = np.flatnonzero((np.diff(fish[order]) == 0) & (np.diff(when[order]) == 0)) + 1
    if (apart := twice[length[order[twice]] > (1 + _REMEASURED) * length[order[twice - 1]]]).size:
        problem = (
            f"is also in row {table.rows[order[apart[0] - 1]]}, at the same time and a very "
            "different length."
        )
        advice = "Correct one or, if this is no one fish's tag, choose another column with --tag"
        advice = str(reuse) if reuse and is_of_reuse(reuse) else advice
        raise table.error(int(order[apart[0]]), tag[-1], f"{problem} {advice}")
    _refuse_early(table, column, events, tags, when)
    # Of a fish's rows at one time, a recapture ends an interval and a release starts the next.
    leaving, arriving = (
        np.delete(usable[np.lexsort((events[usable] == other, when[usable], fish[usable]))], twice)
        for other in (RECAPTURE, RELEASE)
    )
    first = np.diff(fish[leaving], prepend=-1) != 0
    last, name = np.roll(first, -1), ",".join(tag)
    starts, ends = leaving[~last], arriving[~first]
    if not len(ends):
        raise InputError(f"{table.name}: no {name} has a length at each of two times.")
    if whole:
        starts, ends = leaving[first & ~last], arriving[last & ~first]
    span = "its first capture to its last" if whole else "each capture to the next"
    table = table.noted(
        f"Each row is a capture. By {name}, {np.sum(first & ~last)} fish were measured again and "
        f"{np.sum(first & last)} were not. A fish's growth runs from {span}."
    )
    if again := len(np.unique(fish[usable])) - len(np.unique(tags[usable])):
        table = table.noted(
            f"By {column}, a tag was released again {again} times, each on a new fish."
        )
    dropped = {
        "lack a length or a time": len(table) - len(usable),
        "repeat a fish at the same time": len(twice),
    }
    for why, number in dropped.items():
        if number:
            table = table.noted(f"Dropped {number} of {len(table)} rows that {why}.")
    if reuse:
        table = table.warned(reuse)
    for other in others:
        table = _filled(table, other, fish)
    by_row = np.argsort(ends)
    found = Intervals(starts[by_row], ends[by_row], fish[ends[by_row]])
    return table.taken(np.isin(np.arange(len(table)), ends)), found


def _deployments(
    tags: np.ndarray, events: np.ndarray, when: np.ndarray, length: np.ndarray
) -> np.ndarray:
    """A number for each row's fish, where each release of a tag starts a new one.

    A release at the time and the length of the row before it is of that fish, let go again.
    """
    opening = np.full(tags.max() + 1, np.inf)
    np.fmin.at(opening, tags, when)
    # Within a day, a recapture frees a tag for its next release, unless it has had none.
    later = (events == RELEASE) != (when == opening[tags])
    order = np.lexsort((later, when, tags))
    at, size = when[order], length[order]
    differs = np.abs(np.diff(np.log(size))) > _REMEASURED
    released = (events[order][1:] == RELEASE) & ((np.diff(at) > 0) | ((np.diff(at) == 0) & differs))
    fish = np.zeros(len(tags), int)
    fish[order[1:]] = np.cumsum((np.diff(tags[order]) != 0) | released)
    return fish


class _Captures(NamedTuple):
    tags: np.ndarray
    events: np.ndarray
    when: np.ndarray
    length: np.ndarray

    def shrinking(self, *within: np.ndarray) -> tuple[np.ndarray, int]:
        """The rows at which a fish is much shorter than at its last capture, and the number of
        intervals. Tags are told apart by any codes `within`."""
        tags = unique_rows([self.tags, *within])[1]
        fish = _deployments(tags, self.events, self.when, self.length)
        usable = np.flatnonzero(~np.isnan(self.when + self.length))
        order = usable[np.lexsort((-self.length[usable], self.when[usable], fish[usable]))]
        again, size = np.diff(fish[order]) == 0, self.length[order]
        return order[1:][again & (size[1:] < (1 - _REMEASURED) * size[:-1])], int(again.sum())


def _reuse(table: Table, tag: Tag, others: list[str], captures: _Captures) -> Notice | None:
    """The warning for tags that are on several fish, which then seem to shrink.

    It names any columns within which they seldom do, and among those the ones that keep the most
    intervals. Fish that only move between rivers do not shrink, and draw no warning.
    """
    shrunk, total = captures.shrinking()
    if len(shrunk) < _LEAST_SHRUNK:
        return None
    codes = {
        name: np.unique(table.labels(name), return_inverse=True)[1] for name in others[:_MOST_TRIED]
    }
    codes = {name: a for name, a in codes.items() if 0 < a.max() < len(table) / 2}
    share, found = len(shrunk) / total, {}
    for size in (1, 2):
        for names in itertools.combinations(
            list(codes)[: _MOST_PAIRED if size > 1 else None], size
        ):
            left, kept = captures.shrinking(*(codes[name] for name in names))
            # Enough must be kept that a column of no meaning would have kept some that shrink.
            if (
                kept * share >= 0.6 * _LEAST_SHRUNK
                and kept >= total / 4
                and len(left) <= kept * share / 8
            ):
                found[names] = kept
        if found:
            break
    name = ",".join(tag)
    finding = (
        f"{len(shrunk)} of {total} recaptures are over a tenth shorter than the last capture of "
        f"their {name}, the first in row {table.rows[shrunk.min()]}"
    )
    if found:
        best = max(found, key=lambda names: found[names])
        return Notice(
            "reused_tags",
            f"{finding}. The same {name} seems to be on different fish in each "
            f"{' and '.join(best)}.",
            f"Add {cells.flag('tag', ','.join((*best, *tag)))}.",
            {"tag": [*best, *tag]},
        )
    if share < _MANY_SHRUNK:
        return None
    return Notice(
        "reused_tags",
        f"{finding}, as if a tag had been on more than one fish.",
        "If so, add a column that says release or recapture in each row, or number the fish in a "
        "new column for --tag. If they are mistakes in the lengths, add --with outliers.",
    )


def is_of_reuse(notice: Notice) -> bool:
    """Whether this is the warning that names the columns within which a tag is of one fish."""
    return notice.code == "reused_tags" and "tag" in notice.facts


def _filled(table: Table, name: str, fish: np.ndarray) -> Table:
    """A column such as the sex may be written at just one of a fish's captures."""
    texts, codes = table.distinct(name)
    if len(texts) > len(table) / 2:
        return table
    of_sex = vocabulary.names_a_sex(name)
    unknown = [cells.is_missing_label(t) or (of_sex and vocabulary.sex_of(t) == "U") for t in texts]
    blank = np.array(unknown)[codes]
    if not blank.any():
        return table
    own = np.full(fish.max() + 1, -1)
    np.maximum.at(own, fish[~blank], np.flatnonzero(~blank))
    codes = np.where(blank & (own[fish] >= 0), codes[own[fish]], codes)
    return table.with_column(name, np.array(texts, cells.TEXT)[codes])


def _refuse_rounded(table: Table, tag: str) -> None:
    texts, codes = table.distinct(tag)
    parts = [_ROUNDED.fullmatch(text.strip().lower()) for text in texts]
    if (lost := np.array([bool(p and int(p[2]) > max(len(p[1]), 7)) for p in parts])).any():
        problem = "has lost its last digits. Save the tags as text, from the original records"
        raise table.error(int(lost[codes].argmax()), tag, problem)


def _refuse_early(
    table: Table, column: str, events: np.ndarray, tags: np.ndarray, when: np.ndarray
) -> None:
    """Sorting by date would hide a wrong one, where a column says which row is the release."""
    dated = np.flatnonzero(~np.isnan(when) & (events > 0))
    order = dated[np.lexsort((events[dated], when[dated], tags[dated]))]
    opens = np.diff(tags[order], prepend=-1) != 0
    first, second = order[:-1], order[1:]
    early = opens[:-1] & ~opens[1:] & (events[first] == RECAPTURE) & (events[second] == RELEASE)
    if early.any():
        row = table.rows[second[early.argmax()]]
        problem = f"is dated before the release, in row {row}. Correct or remove the row"
        raise table.error(int(first[early.argmax()]), column, problem)
