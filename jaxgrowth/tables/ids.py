"""Ids that repeat: reads of one fish on several rows, or one fish at several ages.

They draw a warning, unless the user names the id. Each fish then gets one row.
"""

import re
from collections.abc import Sequence

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import cells
from jaxgrowth.tables.cells import flag
from jaxgrowth.tables.table import Table

_OWNER = (
    "(fish|specimen|spec(?!code)|oto(lith)?|ind(iv)?|individual|animal|tag|pit(tag)?|scale|structure"
    "|pez|individuo|ejemplar|poisson|individu|fisch|fisk)"
)
_LABEL = "(id|no|nr|num|number|code|key|name|label)"
_FISH_ID = re.compile(rf"{_LABEL}?{_OWNER}{_LABEL}?|u?id")
_ANY_ID = re.compile(rf"{_FISH_ID.pattern}|(sample|muestra|image|serial|record)?{_LABEL}?")
_SAMPLING = re.compile(
    r"year|yr|haul|tow|set|trip|cruise|station|stno|sample|survey|vessel|site|lake|date"
)
_READER = re.compile(rf"(age)?(reader|ager|agedby|read(ing)?|lector|lecteur|leser){_LABEL}?")
_LEAST_REPEATS = 5
_MOST_SEARCHED = 20_000

_MOST_READS = 64


def of_repeats(table: Table, length: np.ndarray, age: np.ndarray, others: Sequence[str]) -> Table:
    """The table, with a warning if a column among `others` shows that rows share a fish."""
    if any(notice.code == "repeated_fish" for notice in table.warnings):
        return table
    named = [name for name in others if _ANY_ID.fullmatch(cells.key(name))]
    scopes = [name for name in others if _SAMPLING.search(cells.key(name))]
    unnamed = [name for name in others if name not in named and _could_be_id(table, name)]
    choices = [[name] for name in named + unnamed]
    choices += [[scope, name] for name in named for scope in scopes if scope != name]
    every, length, age = length, length[:_MOST_SEARCHED], age[:_MOST_SEARCHED]
    reused = []
    for names in choices:
        before, after = _pairs(table, names, np.where(np.isnan(length), np.nan, np.nan_to_num(age)))
        if len(before) < _LEAST_REPEATS:
            continue
        both = ",".join(names)
        if np.mean(length[before] == length[after]) > 0.9:
            if names[-1] in unnamed and not _shares_lengths(table, names[-1], length):
                continue
            copies = not (age[after] > age[before]).any()
            return table.warned_of(
                "repeated_reads",
                f"Rows with the same {both} have the same length, but each is taken as another "
                "fish.",
                f"If they are {'copies' if copies else 'reads'} of one fish, add "
                f"{flag('fish-id', both)}{' --ages first' * copies}.",
            )
        if len(names) == 1 and _grows(length[after] - length[before], age[after] - age[before]):
            return table.warned(of_regrowth(both))
        if len(names) == 1 and _FISH_ID.fullmatch(cells.key(both)) and _is_varied(table, both):
            reused.append(both)
    for name in others:
        if _READER.fullmatch(cells.key(name)) and _all_saw_the_same(table.codes(name), every):
            return table.warned_of(
                "repeated_reads",
                f"Each {name} has the same lengths, so the rows seem to be reads of the same "
                "fish, but each is taken as another fish.",
                "If so, number the fish in a new column, and "
                f"add --fish-id COL {flag('reader', name)}.",
            )
    return table.noted(
        *(
            Notice(
                "repeated_fish",
                f"{name} repeats with other lengths, and each row is taken as another fish.",
                f"If they are one fish measured again, add {flag('cluster', name)}.",
                {"column": name},
            )
            for name in reused[:1]
        )
    )


def of_regrowth(name: str) -> Notice:
    """The warning for a column that names fish which are measured at several ages."""
    group = name if name.isidentifier() else f"`{name}`"
    formula = f", or give each fish its own curve with --formula 'linf + k ~ (1 | {group})'"
    return Notice(
        "repeated_fish",
        f"Rows with the same {name} follow one fish as it grows, as back-calculated lengths do, "
        "but each is taken as another fish. That makes the standard errors too small.",
        f"Add {flag('cluster', name)}{formula}.",
        {"column": name},
    )


def names_a_fish(name: str) -> bool:
    """Whether a column is named as the id of a fish, and not of a haul or a sample."""
    return bool(_FISH_ID.fullmatch(cells.key(name)))


def naming_each_row(table: Table, others: Sequence[str]) -> str:
    """The column among `others` that is named as an id and has another on each row, or ""."""
    named = [name for name in others if _ANY_ID.fullmatch(cells.key(name))]
    named.sort(key=lambda name: not _FISH_ID.fullmatch(cells.key(name)))
    return next((n for n in named if len(set(table.labels(n).tolist()) - {""}) == len(table)), "")


def _all_saw_the_same(reader: np.ndarray, length: np.ndarray) -> bool:
    """Whether there are several readers, each with just the same list of lengths."""
    rows = np.bincount(reader)
    if len(rows) < 2 or np.ptp(rows) or rows[0] < 2 * _LEAST_REPEATS:
        return False
    lists = np.nan_to_num(length[np.lexsort((length, reader))]).reshape(len(rows), -1)
    return bool((lists == lists[0]).all() and np.ptp(lists[0]))


def is_of_regrowth(line: str | Notice, name: str) -> bool:
    """Whether a note or warning is one of those that take column `name` for a fish's id."""
    if not (isinstance(line, Notice) and line.code == "repeated_fish"):
        return False
    return cells.key(line.facts["column"]) == cells.key(name)


def _is_varied(table: Table, name: str) -> bool:
    return len(table.distinct(name)[0]) >= 10


def _could_be_id(table: Table, name: str) -> bool:
    """Many values, which are words or a run of whole numbers, and so not measurements."""
    if _SAMPLING.search(cells.key(name)) or "cohort" in cells.key(name):
        return False
    texts = table.distinct(name)[0]
    if not _is_varied(table, name) or len(texts) == len(table):
        return False
    if all(text.isdecimal() and len(text) < 19 for text in texts):
        return max(map(int, texts)) - min(map(int, texts)) < 1.1 * len(texts)
    return not any(map(cells.is_number, texts[:50]))


def _pairs(table: Table, names: Sequence[str], age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row that repeats an id, after the row with that id and the next lower age."""
    fish, keep = np.zeros(len(age), int), ~np.isnan(age)
    for name in names:
        texts, codes = table.distinct(name)
        codes = codes[: len(age)]
        blank = [cells.is_missing_number(t) or t.strip() == "-9" for t in texts[: len(age)]]
        fish, keep = fish * len(table) + codes, keep & ~np.array(blank)[codes]
    order = np.flatnonzero(keep)[np.lexsort((age[keep], fish[keep]))]
    again = np.diff(fish[order]) == 0
    return order[:-1][again], order[1:][again]


def _shares_lengths(table: Table, name: str, length: np.ndarray) -> bool:
    """Whether the column tells apart fish of one length, as a length class does not."""
    return len(np.unique(table.codes(name)[: len(length)])) > 1.05 * len(np.unique(length))


def _grows(gain: np.ndarray, years: np.ndarray) -> bool:
    """Whether each id steps evenly through the ages and hardly ever shrinks."""
    step = np.median(years)
    even = step > 0 and np.mean(np.isclose(years, step)) > 0.8 and np.mean(years == 0) < 0.03
    return len(gain) >= 15 and bool(even and np.mean(gain >= 0) > 0.85)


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
