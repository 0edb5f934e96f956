"""A length-frequency table of fish that were measured but not aged."""

from collections.abc import Mapping

import numpy as np

from jaxgrowth.ageing.data.agencies import DATRAS_LENGTH, Export, at_midpoints
from jaxgrowth.tables import Missing, Table, guess_count_column, guess_length_column, year_fraction
from jaxgrowth.tables.cells import key
from jaxgrowth.tables.missing import without_codes, without_negatives
from jaxgrowth.tables.units import LENGTHS


def frequencies(
    table: Table,
    export: Export,
    roles: Mapping[str, str],
    filtered: list[str],
    unit: str,
    birthday: str | None,
    missing: Missing,
) -> tuple[Table, dict[str, np.ndarray]]:
    """The table with a note on it, and its fields, checked.

    `roles` are the columns of the table of aged fish, and `unit` is that of its lengths, if known.
    """
    length = export.length or roles["length"]
    if length not in table.columns:
        length = guess_length_column(table, f"the heading {length!r}")
    same = [table.column(roles[role]) for role in ("fraction", "date", "by") if role in roles]
    own = export.unit or roles.get("unit", "")
    own = (
        table.column(own)
        if own and own in table
        else LENGTHS.find_column(table, table.others([length]))
    )
    count = export.count or guess_count_column(table, [length, own, *same, *filtered])
    table = without_codes(table, missing, [length, *same], strict=False)
    table = without_negatives(table, length)
    if key(length) in DATRAS_LENGTH and not export.name:
        table = at_midpoints(table, length)
    lengths = table.numbers(length)
    counts = np.nan_to_num(table.numbers(count)) if count else 1.0 * ~np.isnan(lengths)
    table.refuse((counts < 0) | (counts % 1 > 0), count or length, "is not a number of fish")
    table.refuse((counts > 0) & ~(lengths > 0), length, "is not a positive length")
    if own:
        units = LENGTHS.of_rows(table, own)
        table.refuse((counts > 0) & (units == ""), own, "is not a unit of length")
        if unit:
            lengths = LENGTHS.converted(lengths, units, unit)
        else:
            problem = "is a second unit, and the aged fish have no unit to convert it to"
            table.refuse((counts > 0) & (units != units[counts.argmax()]), own, problem)
    elif unit and (stated := LENGTHS.stated(table, length)):
        lengths = LENGTHS.converted(lengths, stated, unit)
    fields = {"length": np.where(counts > 0, lengths, np.nan), "count": counts}
    if when := roles.get("date") or roles.get("fraction"):
        part = year_fraction(table, when, birthday) if "date" in roles else table.numbers(when)
        problem = "is not a date" if "date" in roles else "is not from 0 to 1"
        table.refuse((counts > 0) & ~(np.abs(part - 0.5) <= 0.5), when, problem)
        fields["fraction"] = part
    source = f"number from {count}" if count else "one a row"
    length += (
        f" ({'in' if own or LENGTHS.stated(table, length) else 'taken to be in'} {unit})"
        * bool(unit)
    )
    note = f"{counts.sum():.0f} unaged fish in {table.name}: length from {length}, {source}."
    return table.noted(note), fields
