"""Unsexed juveniles that a choice of sex leaves out."""

from contextlib import suppress
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.agencies import Export, opened
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Missing, Table, Where, cells, guess_length_column, vocabulary
from jaxgrowth.tables.units import LENGTHS
from jaxgrowth.tables.where import conditions

_LEAST_FISH, _LEAST_SHARE = 10, 0.05


def with_every_sex(
    source: Any, sheet: Any, where: Where, missing: Missing, table: Table
) -> tuple[Table, Export, str] | None:
    """If `where` chose `table`'s rows by their sex: the table without that choice, and the
    column of sexes."""
    every = conditions(table, where)
    chosen = [each.column for each in every if vocabulary.names_a_sex(each.column)]
    if not chosen:
        return None
    rest = {c + sign * (sign != "="): value for c, sign, value in every if c != chosen[0]}
    return *opened(source, sheet, rest, missing), chosen[0]


def small_unsexed(table: Table, export: Export, column: str, length: str | None) -> list[str]:
    """The labels of the unsexed fish, with "" for none, if they are many and mostly small."""
    with suppress(InputError):
        name = table.column(length) if length else export.length or guess_length_column(table)
        size, labels = LENGTHS.out_of_cells(table, name).numbers(name), table.labels(column)
        size, labels = size[size > 0], labels[size > 0]
        unsexed = [
            label
            for label in np.unique(labels).tolist()
            if not label or (export.sexes.get(label) or vocabulary.sex_of(label)) == "U"
        ]
        rows = np.isin(labels, unsexed)
        many = max(_LEAST_FISH, _LEAST_SHARE * len(size)) <= rows.sum() < len(size)
        if many and np.median(size[rows]) <= np.quantile(size[~rows], 0.25):
            return unsexed
    return []


def of_left_out(kept: Table, every: tuple[Table, Export, str], length: str | None) -> list[Notice]:
    """The warning for a choice of sex that keeps none of them."""
    labels, column = small_unsexed(*every, length), every[2]
    if not labels or np.isin(kept.labels(column), labels).any():
        return []
    unknown = cells.flag("unknown-group", ",".join(label or "NA" for label in labels))
    finding = (
        f"The choice of {column} leaves out the unsexed fish, which are mostly small. So the young "
        "that are left are the fast growers and the first to mature, which biases the fit."
    )
    remedy = f"In place of that --where, give {cells.flag('by', column)} {unknown}."
    return [Notice("unsexed_young", finding, remedy)]
