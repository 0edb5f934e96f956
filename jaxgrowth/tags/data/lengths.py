"""The two lengths of each tagged fish, in one unit."""

from collections.abc import Mapping

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables import Table
from jaxgrowth.tables.counts import NONE
from jaxgrowth.tables.missing import without_negatives
from jaxgrowth.tables.units import converted, find_unit, row_units, unit_of, without_units
from jaxgrowth.tags.data.columns import length_unit_in, unit_columns


def chosen_units(table: Table, named: str | None) -> list[str]:
    """No column, or those of the units at release and at recapture, which may be the same."""
    if not named:
        one = find_unit(table, table.others([]))
        return unit_columns(table) or [one, one] * bool(one)
    if named == NONE and named not in table:
        return []
    names = [*map(table.column, [named] if named in table else named.split(","))]
    if len(names) > 2:
        raise InputError("--length-unit takes one column, or two: at release and at recapture.")
    return [names[0], names[-1]]


def lengths(
    table: Table, roles: Mapping[str, tuple[str, ...]], columns: list[str], wanted: str
) -> tuple[Table, np.ndarray, np.ndarray]:
    """`l1` and `l2`. Units come from `columns` or the headings, and only mixed ones are converted:
    into `wanted`, if that is given, and otherwise into the commonest at release."""
    names = [roles["l1"][0], roles.get("l2", roles.get("increment", ()))[0]]
    stated = [_unit_in_cells(table, name) or length_unit_in(name) for name in names]
    for name in names:
        table = without_units(table, name)
    for name in names[: 1 + ("l2" in roles)]:
        table = without_negatives(table, name, zero=True)
    values = np.array([table.numbers(name) for name in names])
    units = np.array([row_units(table, name) for name in columns])
    if columns and not units.any():
        raise table.error(0, columns[0], "is not a unit of length. Write mm, cm, m or in")
    if not columns:
        first, second = stated
        units = np.repeat([[first or second], [second or first]], len(table), axis=1)
    known = units[(units != "") & ~np.isnan(values)]
    if len({*known.tolist(), wanted} - {""}) > 1:
        levels, rows = np.unique(units[0][units[0] != ""], return_counts=True)
        unit = wanted or str(levels[rows.argmax()] if len(levels) else known[0])
        before, values = values, converted(values, units, unit)
        rest = " and ".join(sorted({*known.tolist()} - {unit}))
        table = table.noted(
            f"Lengths are in {unit}: converted {np.sum(known != unit)} from {rest}."
        )
        if (lost := (np.isnan(values) & ~np.isnan(before)).any(0)).any():
            table = table.warned(
                f"{lost.sum()} fish have a length of no known unit, the first in row "
                f"{table.rows[lost.argmax()]}, and are dropped. Write mm, cm, m or in."
            )
    return table, values[0], values[1] if "l2" in roles else values.sum(0)


def _unit_in_cells(table: Table, name: str) -> str:
    """The commonest unit among cells such as `22 cm`, or ""."""
    if table.is_numeric(name):
        return ""
    texts, codes = table.distinct(name)
    units = np.array([unit_of(text.lstrip("0123456789., ")) for text in texts])[codes]
    levels, rows = np.unique(units[units != ""], return_counts=True)
    return str(levels[rows.argmax()]) if len(levels) else ""
