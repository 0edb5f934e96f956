"""An ageing-error matrix as a table, with ages as labels."""

import re
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.limits import checked_ages
from jaxgrowth.errors import InputError
from jaxgrowth.notices import texts
from jaxgrowth.tables import read_table
from jaxgrowth.tables.cells import readings

# 3, 3.0, 6+, age 3, read_3, and the X3 that R makes of a header.
_LABEL = re.compile(r"(?:(?:true|read|age|x|a)[ _.]?)*(\d.*?)\+?", re.I)
_LAYOUT = "Put the true ages down the first column and the read ages across the header."


def read_matrix(
    source: Any, sheet: str | int | None
) -> tuple[np.ndarray, tuple[int, ...], tuple[int, ...], list[str]]:
    """The probabilities, the true ages, the read ages, and what was assumed."""
    table = read_table(source, sheet=sheet)
    first, *headings = table.columns
    if not headings:
        raise InputError(f"{table.name} has only one column. {_LAYOUT}")
    across = [_age(heading) for heading in headings]
    if None in across:
        heading = headings[across.index(None)]
        raise InputError(f"{table.name}: the heading {heading!r} is not an age. {_LAYOUT}")
    down = [_age(label) for label in table.labels(first).tolist()]
    if None in down:
        raise table.error(down.index(None), first, f"is not an age. {_LAYOUT}")
    rows = checked_ages(f"{table.name}: the ages down the side", down)
    columns = checked_ages(f"{table.name}: the ages in the header", across)

    p = np.stack([table.numbers(heading) for heading in headings], axis=1)
    for i, j in np.argwhere(~(p >= 0))[:1]:
        raise table.error(i, headings[j], "is not a probability. Give a number from 0 to 1")
    notes = texts(table.notes)
    if (wrong := _beyond_rounding(p)).any():
        if _beyond_rounding(p.T).any():
            i = int(wrong.argmax())
            raise InputError(
                f"{table.name}, row {table.rows[i]}: the probabilities for true age {rows[i]} sum "
                f"to {p[i].sum():.6g}, not 1. Correct the row or, if it holds counts or "
                "percentages, divide it by its total."
            )
        p, rows, columns = p.T, columns, rows
        notes.append(
            "The matrix's columns sum to 1 and its rows do not, so it was transposed: its "
            "columns were taken as the true ages."
        )
    if (worst := np.abs(p.sum(1) - 1).max()) > 1e-6:
        notes.append(f"The matrix's rows were rescaled to sum to 1, from at most {worst:.2g} away.")
    return p / p.sum(1, keepdims=True), rows, columns, notes


def _age(label: str) -> float | None:
    values = readings(found[1]) if (found := _LABEL.fullmatch(label)) else ()
    return next((value for value in values if value is not None and value % 1 == 0), None)


def _beyond_rounding(p: np.ndarray) -> np.ndarray:
    """Which rows miss 1 by more than rounding to the table's own decimals can explain."""
    decimals = next((d for d in range(2, 6) if np.allclose(p, p.round(d), 0, 1e-12)), 6)
    # The two cells beside those shown may have been rounded to zero.
    slack = np.clip(0.5 * 10.0**-decimals * ((p > 0).sum(1) + 2), 1e-3, 0.05)
    return np.abs(p.sum(1) - 1) > slack + 1e-12
