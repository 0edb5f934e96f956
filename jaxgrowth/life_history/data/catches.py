"""A table of the catch at each age, as numbers of fish or as an index such as catch per effort."""

from contextlib import suppress
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells, guess_age_columns, vocabulary
from jaxgrowth.tables.counts import NONE, names_a_count
from jaxgrowth.tables.missing import without_negatives

_NUMBERS = (
    "(total|n|no|num|numbers?)?(catch(es)?|caught|captura|fang|fangst|caa)(n|no|numbers?|atage)?"
)
_NUMBERS += "|n|no|num|numbers?(atage)?|total|canum"
_INDEX = (
    "(mean|avg|survey|relative|rel)?(cpu?e|cpua|npue|catchrate|catchper.*|(no|n|numbers?|fish)per.*"
    "|abundance|index|density|percent(age)?|pct|proportion|prop|share)(index|atage)?"
    "((n|no|fish)?(per)?(h|hr|hour|haul|tow|net|night|km2))?"
    "|(catch|numbers?|n)(in)?(thousands|millions|000s?)"
)
_OF_WEIGHT = {"kg", "g", "t", "mt", "ton", "tons", "tonnes", "lb", "lbs", "biomass", "weight", "wt"}
_OF_LOGS = {"ln", "log"}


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
            return table.warned(*_of_unused(table, others, options)), "", False
        column = either[0]
    words = set(vocabulary.words(column))
    if words & _OF_LOGS:
        raise InputError(
            f"{table.name}: {column} seems to hold logarithms. Give the catch or the index itself."
        )
    if words & _OF_WEIGHT:
        finding = (
            f"{column} seems to be a weight. Old fish weigh more, so a catch curve of weights puts "
            "z too low."
        )
        remedy = "Divide it by the mean weight at each age, to give numbers."
        table = table.warned_of("catch_in_weight", finding, remedy)
    table = without_negatives(table, column)
    raised = bool((table.numbers(column) % 1 > 0).any())
    if not (raised or "%" in column or vocabulary.named([column], _INDEX)):
        return table, column, False
    if (blank := np.isnan(table.numbers(column))).any():  # unlike a 0, it does not end the limb
        table = table.taken(~blank).noted(f"Dropped {blank.sum()} rows with no {column}.")
    return table.noted(f"{column} is taken as an index of the numbers at age."), column, True


def _of_unused(table: Table, others: list[str], options: dict[str, Any]) -> list[Notice]:
    """The warning for a table with one row an age, whose numbers at age could not be guessed."""
    with suppress(InputError):
        age = options.get("age") or guess_age_columns(table)
        read = table.column(age if isinstance(age, str) else age[0])
        numeric = [
            n for n in others if n != read and all(map(cells.is_number, table.distinct(n)[0]))
        ]
        if numeric and 2 < len(table) == len(table.distinct(read)[0]):
            finding = (
                "Each age has one row, so this seems to be a table of numbers at age, but it is "
                "not clear which column holds them."
            )
            remedy = f"Name it with --count. The columns of numbers are {cells.listing(numeric)}."
            return [Notice("unclear_catch", finding, remedy)]
    return []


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
