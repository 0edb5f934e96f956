"""A table of the catch at each age, as numbers of fish or as an index such as catch per effort."""

from contextlib import suppress
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables import Table, guess_age_columns, vocabulary
from jaxgrowth.tables.counts import NONE, names_a_count
from jaxgrowth.tables.missing import without_negatives

_NUMBERS = (
    "(total|n|no|num|numbers?)?(catch(es)?|caught|captura|fang|fangst|caa)(n|no|numbers?|atage)?"
)
_NUMBERS += "|n|no|num|numbers?(atage)?|total"
_INDEX = (
    "(mean|avg|survey|relative|rel)?(cpu?e|cpua|npue|catchrate|catchper.*|(no|n|numbers?)per.*"
    "|abundance|index|density|percent(age)?|pct|proportion|prop|share)(index|atage)?"
)


def found(table: Table, options: dict[str, Any]) -> tuple[Table, str, bool]:
    """The table, its column of catches or "", and whether that is an index and not a count.

    A column is guessed only where each age has one row, within any groups that other columns make.
    """
    named = options.get("count")
    if named == NONE or options.get("fish_id"):
        return table, "", False
    if named:
        column = table.column(named)
    else:
        others = table.others([options.get("by") and table.column(options["by"])])
        counts = [*filter(names_a_count, others), *vocabulary.named(others, _NUMBERS)]
        either = list(dict.fromkeys(counts)) or vocabulary.named(others, _INDEX)
        if len(either) != 1 or not _one_row_an_age(table, either[0], options):
            return table, "", False
        column = either[0]
    table = without_negatives(table, column)
    raised = bool((table.numbers(column) % 1 > 0).any())
    if not (raised or "%" in column or vocabulary.named([column], _INDEX)):
        return table, column, False
    return table.noted(f"{column} is taken as an index of the numbers at age."), column, True


def _one_row_an_age(table: Table, column: str, options: dict[str, Any]) -> bool:
    with suppress(InputError):
        age = options.get("age") or guess_age_columns(table)
        reads = [table.column(name) for name in ([age] if isinstance(age, str) else age)]
        if len(reads) > 1 or np.isnan(table.numbers(column)).all():
            return False
        # A column that differs in most rows, as an id does, makes no groups.
        rest = table.others([column, *reads])
        groups = [name for name in rest if len(table.distinct(name)[0]) <= len(table) / 3]
        cells = np.column_stack([table.codes(name) for name in (*reads, *groups)])
        return len(np.unique(cells, axis=0)) == len(table)
    return False
