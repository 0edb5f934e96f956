"""The stages of a maturity scale: their order, those that seem not to belong in it, and tallies of
so many mature of so many examined, at each length or age."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables import Table, cells, vocabulary
from jaxgrowth.tables.counts import NONE, names_a_count

Rank = tuple[float, str]

_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x")

ICES = {
    **dict.fromkeys(("1", "61", "a", "i"), 1.0),
    "ba": 1.5,
    "b": 1.75,
    **dict.fromkeys(("2", "62", "bb", "m"), 2.0),
    **dict.fromkeys(("3", "63", "c", "ca", "cb"), 3.0),
    **dict.fromkeys(("4", "64", "d", "da", "db"), 4.0),
    **dict.fromkeys(("5", "65", "e"), 5.0),
}
"""The stages of ICES's scales on one axis: 1 to 5, 61 to 65, and SMSF's A to E. Fish are mature
from 2 on. A plain B holds both Ba, which is immature, and Bb, which is mature."""
ICES_ABNORMAL = ("6", "66", "f")
ICES_SKIPPED = ("65", "e")

WORDS = (
    "imm(at(ure)?)?|virgin|juvenile",
    "developing|maturing",
    "mat(ure)?|adult",
    "ripe(ning)?|gravid|spawningcapable",
    "running|ripe(and)?running|spawning",
    "spent|regressing|postspawn(ing)?",
    "resting|recovering|regenerating|skipped(spawning)?",
)
"""Patterns for the usual names of stages, in their order."""

_ODD_SHARE, _LEAST_Z = 0.25, 4.0

COUNT = "number of fish"
"""The column of counts in the tables that are made here."""
STAGE = "stage"
"""The column of stages in the table that `by_stage` makes."""

_NUMBER = "(n|no|nr|num|numbers?|count|freq|total)"
_SHARE = "(p|prop|proportion|frac|fraction|share|pct|perc|percent|percentage)"
MATURE = f"({_NUMBER}|{_SHARE})(of)?mat(ure)?|mat(ure)?({_NUMBER}|{_SHARE})"
_IMMATURE = f"{_NUMBER}?(of)?imm(at(ure)?)?{_NUMBER}?"
_EXAMINED = (
    f"{_NUMBER}(of)?(fish)?(tot(al)?|examined|sampled|staged|n)?|examined|sampled|samplesize"
)
_MOST_STAGES = 10


def rank(key: str) -> Rank | None:
    """A stage's place in its scale, for such as 3, 2b, III and `4 - ripe`."""
    key = key.removeprefix("stage").strip()
    if match := re.fullmatch(r"(\d+(?:[.,]\d+)?|[ivx]+)([a-d]?)(?:[ :.)-].*)?", key):
        if match[1] in _ROMAN:
            return _ROMAN.index(match[1]) + 1, match[2]
        if match[1][0].isdigit():
            return float(match[1].replace(",", ".")), match[2]
    return None


def of_word(key: str) -> Rank | None:
    """The place of a stage that is named as one of `WORDS`."""
    places = [i for i, form in enumerate(WORDS) if re.fullmatch(form, cells.key(key))]
    return (places[0], "") if places else None


def later(keys: np.ndarray, size: np.ndarray | None, mature: Collection[str]) -> list[str]:
    """The other stages that follow one of the `mature`: in their scale, or by their fish's size."""
    others, found = sorted(set(keys.tolist()) - {*mature, ""}), set()
    for place in (rank, of_word):
        if first := min(filter(None, map(place, mature)), default=None):
            found |= {key for key in others if (place(key) or first) > first}
            others = [key for key in others if not place(key)]
    if size is not None:
        grown = size[np.isin(keys, list(mature)) & ~np.isnan(size)]
        for key in others if len(grown) else ():
            own = size[(keys == key) & ~np.isnan(size)]
            if len(own) >= 10 and np.median(own) > np.quantile(grown, 0.25):
                found.add(key)
    return sorted(found)


def apart(ranks: Mapping[str, Rank]) -> list[str]:
    """The stages after a gap in the scale, as 9 and 99 are after 1 to 4."""
    levels = sorted({number for number, _ in ranks.values()})
    steps = np.diff(levels)
    for i in range(1, len(steps)):
        if steps[i] > 2 * steps[:i].max():
            return [key for key, (number, _) in ranks.items() if number > levels[i]]
    return []


def misplaced(
    keys: np.ndarray, size: np.ndarray, side: Collection[str], edge: str, mature: bool
) -> list[str]:
    """The stages of one `side` whose fish are of all sizes, as those of a code for unknown are.

    Such a stage has far more than a tenth of its fish beyond the last tenth of the others of its
    side. The `edge` is the stage next to the other side, whose fish may well lie there.
    """
    size, found = size if mature else -size, []
    for key in sorted(set(side) - {edge}):
        own = size[(keys == key) & ~np.isnan(size)]
        rest = size[np.isin(keys, list(set(side) - {key})) & ~np.isnan(size)]
        if len(own) and len(rest) >= 10:
            share = np.mean(own < np.quantile(rest, 0.1))
            error = np.sqrt(0.09 * (1 / len(own) + 1 / len(rest)))
            if share > max(_ODD_SHARE, 0.1 + _LEAST_Z * error):
                found.append(key)
    return found


def by_stage(table: Table) -> Table | None:
    """If three or more columns count the fish of a stage each, a table with a row for each count.

    `STAGE` then holds those columns' names, and `COUNT` the numbers. Any total is dropped.
    """
    stage = f"{_NUMBER}?({'|'.join(WORDS)}){_NUMBER}?|stage([1-9]|[ivx]+)"
    columns = vocabulary.named(table.others([]), stage)
    if len(columns) < 3 or STAGE in table:
        return None
    try:
        numbers = np.column_stack([table.numbers(name) for name in columns])
    except InputError:
        return None
    if (wrong := (numbers < 0) | (numbers % 1 > 0)).any():
        at, side = np.argwhere(wrong)[0]
        raise table.error(int(at), columns[side], "is not a number of fish")
    rest = table.others(columns)
    totals = [*filter(names_a_count, rest), *vocabulary.named(rest, _EXAMINED)]
    row, side = np.nonzero(numbers > 0)
    kept = {name: (name, row) for name in rest if name not in totals}
    added = dict.fromkeys((STAGE, COUNT), (columns[0], row))
    note = f"Took {cells.listing(columns)} as the numbers of fish at each stage."
    table = table.gathered(kept | added, row, note).with_column(COUNT, numbers[row, side])
    return table.with_column(STAGE, np.array(columns, cells.TEXT)[side])


def expanded(table: Table, column: str, count: str | None, mature_from: Any) -> Table | None:
    """The table with two rows for each of its own, for the mature fish and for the immature.

    `column` then holds 1 or 0, and `COUNT` the numbers. It is None if the table is no tally.
    """
    try:
        values = table.numbers(column)
    except InputError:
        return None
    others = table.others([column])
    immature = vocabulary.named(others, _IMMATURE)
    examined = [*filter(names_a_count, others), *vocabulary.named(others, _EXAMINED)]
    if count not in (None, NONE):
        examined = [table.column(str(count))]
    partners = list(dict.fromkeys(examined or immature))
    by_name = bool(vocabulary.named([column], MATURE)) or "%" in column
    in_parts = bool((values % 1 > 0).any()) and np.nanmax(values) <= 1
    if count == NONE or len(partners) != 1:
        if (by_name and np.nanmax(values, initial=0) > 1) or in_parts:
            raise InputError(
                f"{table.name}: {column} seems to be the number or share of fish that are mature. "
                "Name the column of the numbers examined with --count COLUMN."
            )
        return None
    total = table.numbers(partners[0]) + (0 if examined else values)
    if (
        "%" in column
        or vocabulary.named([column], f"{_SHARE}.*mat(ure)?|mat(ure)?{_SHARE}")
        or in_parts
    ):
        values = np.round(values * total / (100 if np.nanmax(values) > 1 else 1))
    elif not (by_name or immature or _are_numbers(values, total)):
        return None
    if mature_from is not None:
        raise InputError(
            f"{table.name}: {column} is the number of mature fish among those of {partners[0]}, "
            "and not a stage. Leave out --mature-from."
        )
    problem = f"is not a number of fish from 0 to that in {partners[0]}"
    table.refuse((values > total) | (values < 0) | (values % 1 > 0), column, problem)
    # Fish that were not examined keep their row, with no state.
    numbers = np.column_stack([np.where(np.isnan(values), total, values), total - values])
    row, side = np.nonzero(numbers > 0)
    columns = {name: (name, row) for name in table.others([*partners, *immature])}
    note = f"Took {column} as the mature fish {'among' if examined else 'beside'} {partners[0]}."
    table = table.gathered({**columns, COUNT: (column, row)}, row, note)
    table = table.with_column(COUNT, numbers[row, side])
    return table.with_column(column, np.where(np.isnan(values[row]), np.nan, 1.0 - side))


def _are_numbers(values: np.ndarray, total: np.ndarray) -> bool:
    """Whether these are numbers of the `total` fish, and not the few stages of a scale."""
    known = ~np.isnan(values + total)
    values, total = values[known], total[known]
    if values.max(initial=0) <= 1 or (values > total).mean() > 0.1:
        return False
    everyone = np.unique(total[(values == total) & (total > 1)])
    stages = ~np.isin(values, (*cells.MISSING_CODES, 99))
    return len(np.unique(values[stages])) > _MOST_STAGES or bool(
        values[stages].max(initial=0) > _MOST_STAGES
        or (len(everyone) > 1 and (values == 0).any() and (values <= total).all())
    )
