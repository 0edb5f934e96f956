"""A column of weights, in one unit."""

import numpy as np

from jaxgrowth.tables import cells, vocabulary
from jaxgrowth.tables.missing import without_negatives
from jaxgrowth.tables.table import Table
from jaxgrowth.tables.units import WEIGHTS, commonest


def weight_columns(table: Table) -> list[str]:
    """The columns that are named for a whole fish's weight. One called `weight` settles doubt."""
    found = vocabulary.named(table.columns, vocabulary.WEIGHT + WEIGHTS.ending)
    found = WEIGHTS.one_of(table, found)
    return vocabulary.named(found, "weight") or found


def in_one_unit(table: Table, column: str) -> Table:
    """The table with its weights as numbers, and their unit stated if it is known.

    Weights in several units are converted to the commonest. Zeros are left as they are.
    """
    table = without_negatives(WEIGHTS.out_of_cells(table, column), column)
    weights = table.numbers(column)
    table = table.with_column(column, weights)
    source = WEIGHTS.find_column(table, table.others([column]))
    if not source or not (weights > 0).any():
        return table
    units, weighed = WEIGHTS.of_rows(table, source), weights > 0
    if not (unit := commonest(units[weighed])):
        return table
    other = weighed & (units != "") & (units != unit)
    texts, codes = table.distinct(source)
    blank = np.array([cells.is_missing_number(text) for text in texts])[codes]
    # A blank can share the unit of all the others. A code that is not known cannot.
    lost = weighed & (units == "") & (other.any() | ~blank)
    weights = np.where(other, WEIGHTS.converted(weights, units, unit), weights)
    table = table.with_column(column, np.where(lost, np.nan, weights)).with_unit(column, unit)
    if other.any():
        table = table.noted(f"Weights are in {unit}: converted {other.sum()} from other units.")
    if lost.any():
        finding = (
            f"{lost.sum()} weights have no known unit in {source}, such as "
            f"{cells.quoted(texts[codes[lost.argmax()]])} in row {table.rows[lost.argmax()]}, and "
            "are left out."
        )
        table = table.warned_of("unknown_unit", finding, "Write mg, g, kg, lb or oz.")
    return table
