"""Tallies of maturity at each length or age: so many mature of so many examined, or so many at
each stage."""

from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.life_history.data.stages import WORDS
from jaxgrowth.tables import Table, cells, vocabulary
from jaxgrowth.tables.counts import NONE, names_a_count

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
