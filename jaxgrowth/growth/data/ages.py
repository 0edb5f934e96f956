"""Ages that are not in years."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.tables import Table, cells
from jaxgrowth.tables.units import TIMES, commonest


def unit_of_ages(table: Table, reads: Sequence[str], named: str | None) -> str:
    """The unit that the user names, or else that the columns of reads state; or ""."""
    if named is not None:
        if not TIMES.of(named):
            raise unknown("unit of age", named, TIMES.sizes)
        return TIMES.of(named)
    # The d of age_c and age_d is a reader.
    lettered = len(reads) > 1 and not all(TIMES.stated(table, name) for name in reads)
    units = {TIMES.stated(table, name) for name in reads if not (lettered and name[-1] in "dD")}
    if len(units := units - {""}) > 1:
        raise InputError(
            f"{table.name}: the reads {cells.listing(reads)} are in different units. Choose those "
            "of one unit with --age."
        )
    return "".join(units)


def in_one_unit(table: Table, reads: np.ndarray, column: str) -> tuple[Table, np.ndarray, str]:
    """The reads and their unit, by a column of units. Mixed units become years."""
    units, aged = TIMES.of_rows(table, column), ~np.isnan(reads).all(1)
    if (bare := aged & (units == "")).any() and set(units[aged].tolist()) - {"", "years"}:
        problem = "is not a unit of age. Write years, months, weeks or days"
        raise table.error(int(bare.argmax()), column, problem)
    if len(set(units[aged].tolist()) - {""}) < 2:
        return table, reads, commonest(units[aged])
    table = table.noted(f"Ages are in years: converted {np.sum(units != 'years')}, by {column}.")
    return table, TIMES.converted(reads, units[:, None], "years"), "years"


def in_years(data: GrowthData) -> GrowthData:
    """The fish with their ages in years, if their file gave them in another unit."""
    if data.origin is None or (unit := data.origin.age_unit) in ("", "years"):
        return data
    ages = {name: getattr(data, name) for name in ("reads", "known_age", "plus_group")}
    ages = {name: TIMES.converted(a, unit, "years") for name, a in ages.items() if a is not None}
    notes = (*data.origin.notes, f"Ages are in years: converted from {unit}.")
    origin = dataclasses.replace(data.origin, age_unit="years", notes=notes)
    return GrowthData(**{**vars(data), **ages, "origin": origin})
