"""The two lengths of each tagged fish, in one unit."""

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table
from jaxgrowth.tables.counts import NONE
from jaxgrowth.tables.missing import without_negatives
from jaxgrowth.tables.units import LENGTHS
from jaxgrowth.tags.data.columns import Roles, length_unit_in, unit_columns

_HALVED, _TENFOLD = 0.5, 7.0  # ratios of two lengths of one fish that suggest two units
_SHRUNK = 0.6
_DOUBLED = 2.2  # just under the centimetres in an inch


def chosen_units(table: Table, named: str | None) -> list[str]:
    """No column, or those of the units at release and at recapture, which may be the same."""
    if not named:
        one = LENGTHS.find_column(table, table.others([]))
        return unit_columns(table) or [one, one] * bool(one)
    if named == NONE and named not in table:
        return []
    names = [*map(table.column, [named] if named in table else named.split(","))]
    if len(names) > 2:
        raise InputError("--length-unit takes one column, or two: at release and at recapture.")
    return [names[0], names[-1]]


def lengths(
    table: Table, roles: Roles, columns: list[str], wanted: str
) -> tuple[Table, np.ndarray]:
    """A row for `l1`, and one for any `l2`. Units come from `columns` or the headings, and only
    mixed ones are converted: into any `wanted`, and otherwise into the commonest at release."""
    names = [roles[role][0] for role in ("l1", "l2", "increment") if role in roles]
    stated = [_unit_in_cells(table, name) or length_unit_in(name) for name in names]
    for name in names:
        table = LENGTHS.out_of_cells(table, name)
    for name in names[: 1 + ("l2" in roles)]:
        table = without_negatives(table, name, zero=True)
    values = np.array([table.numbers(name) for name in names])
    units = np.array([LENGTHS.of_rows(table, name) for name in columns[: len(names)]])
    if columns and not units.any():
        raise table.error(0, columns[0], "is not a unit of length. Write mm, cm, m or in")
    if not columns:
        units = np.repeat([[unit or max(stated)] for unit in stated], len(table), axis=1)
    known = units[(units != "") & ~np.isnan(values)]
    if len({*known.tolist(), wanted} - {""}) > 1:
        levels, rows = np.unique(units[0][units[0] != ""], return_counts=True)
        unit = wanted or str(levels[rows.argmax()] if len(levels) else known[0])
        before, values = values, LENGTHS.converted(values, units, unit)
        rest = " and ".join(sorted({*known.tolist()} - {unit}))
        table = table.noted(
            f"Lengths are in {unit}: converted {np.sum(known != unit)} from {rest}."
        )
        if (lost := (np.isnan(values) & ~np.isnan(before)).any(0)).any():
            table = table.warned(
                Notice(
                    "unknown_unit",
                    f"{lost.sum()} fish have a length of no known unit, the first in row "
                    f"{table.rows[lost.argmax()]}, and are dropped.",
                    "Write mm, cm, m or in.",
                )
            )
    if "increment" in roles:
        values = values.cumsum(0)
    if len(names) == 2 and not (columns or all(stated)):
        _refuse_two_units(table, names, values[1] / values[0])
    return table, values


def _refuse_two_units(table: Table, names: list[str], ratio: np.ndarray) -> None:
    if (ratio := ratio[ratio > 0]).size:
        low, middle, high = np.quantile(ratio, [0.1, 0.5, 0.9])
        if middle < _SHRUNK or (low > _TENFOLD and high < 3 * low):
            raise InputError(
                f"{table.name}: fish are about {middle:.2g} times as long at recapture as at "
                f"release, so {names[0]} and {names[1]} seem to be in different units. End each "
                "heading with its unit, as in l1_cm and l2_mm; or, if the two are the wrong way "
                "round, give --l1 and --l2."
            )


def of_units(table: Table, rows: np.ndarray, first: np.ndarray, second: np.ndarray) -> Table:
    """The table, with a warning if some lengths look like those of a unit that is not stated."""
    ratio, order = second / first, np.argsort(first)
    advice = "Correct them, or give each row's unit in a column."
    if np.quantile(ratio, 0.02) > _DOUBLED:
        return table.warned(
            Notice(
                "mixed_units",
                "Hardly any fish is less than twice as long at recapture.",
                "Check that the two lengths are in one unit.",
            )
        )
    odd = (ratio < _HALVED) | (ratio > _TENFOLD * max(np.quantile(ratio, 0.25), 1))
    if odd.any():
        return table.warned(
            Notice(
                "mixed_units",
                f"{odd.sum()} fish, the first in row {rows[odd.argmax()]}, halved or grew about "
                "tenfold, as if their two lengths were in different units.",
                f"{advice}",
            )
        )
    # The fish in the larger unit are all shorter, even at recapture, than the rest at release.
    gaps = first[order][1:] / np.maximum.accumulate(second[order])[:-1]
    if len(gaps) and gaps.max() > 1.2:
        small, large = np.split(order, [gaps.argmax() + 1])
        if (times := np.median(first[large]) / np.median(first[small])) > _TENFOLD:
            fewer = min(small, large, key=len)
            return table.warned(
                Notice(
                    "mixed_units",
                    f"The lengths fall into two sets, one {times:.0f} times the other, as if in "
                    f"different units. The rarer has {len(fewer)} fish, the first in row "
                    f"{rows[fewer.min()]}.",
                    f"{advice}",
                )
            )
    return table


def _unit_in_cells(table: Table, name: str) -> str:
    """The commonest unit among cells such as `22 cm`, or ""."""
    if table.is_numeric(name):
        return ""
    texts, codes = table.distinct(name)
    units = np.array([LENGTHS.of(text.lstrip("0123456789., ")) for text in texts])[codes]
    levels, rows = np.unique(units[units != ""], return_counts=True)
    return str(levels[rows.argmax()]) if len(levels) else ""
