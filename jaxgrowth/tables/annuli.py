"""Sheets of back-calculated lengths, with a row for each fish and a column for each age."""

import dataclasses
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import cells, ids, vocabulary
from jaxgrowth.tables.missing import Missing, listed_codes, without_codes
from jaxgrowth.tables.table import Table
from jaxgrowth.tables.units import LENGTHS

_BACK = "(bc|back(calc(ulated)?)?)"
_AGE = "(at)?(age|yr|year|annulus|ann|anu|a|x|column)"
_OF_LENGTHS = re.compile(
    f"({_BACK}?({vocabulary.LENGTH}){_BACK}?|{_BACK})({_AGE})?{LENGTHS.ending}"
)
_OF_ANYTHING = re.compile(f"({_AGE})?{LENGTHS.ending}")
"""Such columns may hold reads, or the radii of a scale, so their values must show what they are."""
_AT_CAPTURE = re.compile(
    f"(cap(ture)?)?({vocabulary.LENGTH}|{vocabulary.OTHER_LENGTH})((at)?(c|cap|capture))?"
    + LENGTHS.ending
)
_AGE_AT_CAPTURE = "(cap(ture)?|final)?age((at)?(c|cap|capture))?"
_LEAST_PAIRS, _RISING = 3, 0.9


class Annuli(NamedTuple):
    """A run of columns that hold each fish's length at successive ages."""

    columns: tuple[str, ...]
    ages: tuple[int, ...]

    @property
    def name(self) -> str:
        """As `--length` takes it."""
        return f"{self.columns[0]}:{self.columns[-1]}"


def found_in(table: Table, length: str | None = None) -> Annuli | None:
    """The run that `length` names as FIRST:LAST, or else one that plainly holds such lengths."""
    runs = _runs(table)
    if length and ":" in length and length not in table:
        first, _, last = length.partition(":")
        ends = table.column(first), table.column(last)
        for columns, ages in runs.values():
            if set(ends) <= set(columns):
                low, high = sorted(map(columns.index, ends))
                return Annuli(columns[low : high + 1], ages[low : high + 1])
        raise InputError(
            f"{table.name}: --length FIRST:LAST takes columns that are numbered by age and "
            f"otherwise named alike, such as len1:len9, not {cells.quoted(length)}."
        )
    likely = [run for stem, run in runs.items() if _holds_lengths(table, stem, run)]
    return likely[0] if len(likely) == 1 else None


def _runs(table: Table) -> dict[str, Annuli]:
    """The columns whose names differ only by consecutive numbers, by the rest of the name."""
    numbered: dict[str, dict[int, str]] = {}
    for name in table.others(()):
        words = vocabulary.words(name[:80])
        if len(numbers := [word for word in words if word.isdecimal()]) == 1:
            stem = "".join(word for word in words if not word.isdecimal())
            numbered.setdefault(stem, {})[int(numbers[0])] = name
    return {
        stem: Annuli(tuple(names[age] for age in sorted(names)), tuple(sorted(names)))
        for stem, names in numbered.items()
        if min(names) <= 2 and 1 < len(names) == max(names) - min(names) + 1
    }


def _holds_lengths(table: Table, stem: str, run: Annuli) -> bool:
    named = _OF_LENGTHS.fullmatch(stem)
    if not (named or _OF_ANYTHING.fullmatch(stem)):
        return False
    values = np.column_stack([_positive(table, name) for name in run.columns])
    gains = np.diff(values)[~np.isnan(np.diff(values))]
    # Two lengths of each fish, as at its release and recapture, rise too.
    if len(gains) < _LEAST_PAIRS or np.mean(gains > 0) < _RISING or len(run.columns) < 3:
        return False
    captures = vocabulary.named(table.others(run.columns), _AT_CAPTURE.pattern)
    if named or not captures:
        return bool(named) or stem not in ("annulus", "ann", "anu", "a")
    last = np.fmax.reduce(values, axis=1)
    return any(np.mean(np.abs(last / _positive(table, c) - 0.85) < 0.2) > 0.5 for c in captures)


def _positive(table: Table, name: str) -> np.ndarray:
    """The cells that are numbers above 0, and NaN for any other."""
    with suppress(InputError):
        table = LENGTHS.out_of_cells(table, name)
    values = table.mapped(name, cells.plain_number, float)
    return np.where(values > 0, values, np.nan)


def stacked(table: Table, run: Annuli, missing: Missing) -> tuple[Table, str, Missing]:
    """A table with a row for each length, in a column called `run.name`; the name of its column
    of ages; and the codes that still apply. Each row keeps its fish's number in the file."""
    codes = listed_codes(table, missing)
    own = [(name, code) for name, code in codes if name and name in table]
    own = [(name, code) for name, code in own if table.column(name) in run.columns]
    for name, code in own:
        table = without_codes(table, {name: code}, ())
    lengths = np.column_stack([table.mapped(name, str, cells.TEXT) for name in run.columns])
    given = ~np.column_stack([table.mapped(name, _is_empty) for name in run.columns])
    edge = given & (np.array(run.ages) > _ages_at_capture(table, run)[:, None])
    if edge.any():
        table = table.noted(f"Dropped {edge.sum()} lengths that are past their fish's age.")
    fish, annulus = np.nonzero(given & ~edge)
    if not len(fish):
        raise InputError(f"{table.name}: columns {cells.quoted(run.name)} hold no length.")

    rest = table.others(run.columns)
    age, identity = _new_name(table, "annulus"), ids.naming_each_row(table, rest)
    added = {run.name: lengths[fish, annulus], age: np.array(run.ages)[annulus]}
    if not identity:
        identity = _new_name(table, "fish")
        added[identity] = table.rows[fish]
    note = (
        f"Took {len(fish)} back-calculated lengths of {len(np.unique(fish))} fish from "
        f"{run.columns[0]} to {run.columns[-1]}, at ages {run.ages[0]} to {run.ages[-1]}. Any "
        "length at capture is not used."
    )
    long = table.gathered({name: (name, fish) for name in rest}, fish, note)
    long = dataclasses.replace(
        long, columns=(*long.columns, *added), _cells=[*long._cells, *added.values()]
    )
    if unit := LENGTHS.stated(table, run.columns[0]):
        long = long.with_unit(run.name, unit)
    left: dict[str | None, list[str]] = {}
    for column, code in (each for each in codes if each not in own):
        left.setdefault(column, []).append(code)
    return long.warned(ids.of_regrowth(identity)), age, left  # type: ignore[return-value]


def _ages_at_capture(table: Table, run: Annuli) -> np.ndarray:
    """NaN where the sheet gives none. A length in the column after it is that at the edge."""
    names = vocabulary.named(table.others(run.columns), _AGE_AT_CAPTURE)
    with suppress(InputError):
        if len(names) == 1:
            ages = table.ages(names[0])[0]
            return np.where(ages >= 0, ages, np.nan)
    return np.full(len(table), np.nan)


def _is_empty(text: str) -> bool:
    """Past a fish's age, sheets have a blank, a 0 or a code."""
    return cells.is_missing_number(text) or cells.plain_number(text) in (0, -1, -9, -99, -999)


def _new_name(table: Table, name: str) -> str:
    while cells.key(name) in map(cells.key, table.columns):
        name += "_row" if name.startswith("fish") else "_age"
    return name


def of_unused(run: Annuli) -> Notice:
    """The warning for back-calculated lengths that a fit does not use as such."""
    return Notice(
        "back_calculated",
        f"{run.columns[0]} to {run.columns[-1]} seem to be each fish's back-calculated lengths at "
        f"ages {run.ages[0]} to {run.ages[-1]}, but one length of each fish is fitted.",
        f"To fit them all, give {cells.flag('length', run.name)} and no --age.",
    )
