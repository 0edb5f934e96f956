"""Codes that stand for a missing value: those that a user names, and negative ones."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgrowth.tables import cells
from jaxgrowth.tables.cells import flag
from jaxgrowth.tables.table import Table

Missing = Mapping[str, Any] | Sequence[Any] | str | float | None
"""Codes as the command line takes them (`99`, `"-1,X"`, `"age=99"`), or `{"age": [98, 99]}`."""

_PLAIN_CODE = re.compile(r"-(1|9\d?|9+\.9+|(\d)\2+|9+8)")
_REPEATS, _MOST_CODES = 3, 3


def without_codes(
    table: Table, missing: Missing, columns: Sequence[str], *, strict: bool = True
) -> Table:
    """The table with the user's codes blank. Those for no one column apply to all of `columns`.

    Counts, units and ids do not belong among `columns`: 99 can be a good value of each.
    Unless `strict`, codes for a column that the table lacks are passed over.
    """
    for named, code in listed_codes(table, missing):
        if named and not strict and named not in table:
            continue
        for name in [table.column(named)] if named else columns:
            if (match := table.matches(name, code)).any():
                table = table.blanked(name, match).noted(_note(match, name, [code]))
    return replace(table, takes_codes=True)


def without_negatives(table: Table, column: str, *, zero: bool = False) -> Table:
    """The table with plain codes blank, in a column whose values are never negative, or `zero`.

    A code is plain if it is a usual one, such as -1, -9 or -88, or is a whole number that recurs
    among few negative values. Any other could be a slip, and is an error.
    """
    values = table.ages(column)[0]
    impossible = values <= 0 if zero else values < 0
    levels, counts = np.unique(values[impossible], return_counts=True)
    for level, count in zip(levels, counts, strict=True):
        recurs = count >= _REPEATS and level % 1 == 0
        if len(levels) > _MOST_CODES or not (recurs or _PLAIN_CODE.fullmatch(f"{level:g}")):
            raise table.error(
                int((values == level).argmax()),
                column,
                f"is {'not positive' if zero else 'negative'}. Correct it or, if it is a code "
                f"for a missing value, add {flag('missing', f'{column}={level:g}')}",
            )
    if not len(levels):
        return table
    note = _note(impossible, column, [f"{level:g}" for level in levels])
    return table.blanked(column, impossible).noted(note)


def _note(match: np.ndarray, column: str, codes: Sequence[str]) -> str:
    rows = f"{match.sum()} {'row' if match.sum() == 1 else 'rows'}"
    return f"Took {' and '.join(codes)} in {column} as missing, in {rows}."


def listed_codes(table: Table, missing: Missing) -> list[tuple[str | None, str]]:
    """Each code, and its column if it has one. In `age=98,99` both codes are the age's."""
    if isinstance(missing, Mapping):
        return [
            (name, code)
            for name, codes in missing.items()
            for _, code in listed_codes(table, codes)
        ]
    found: list[tuple[str | None, str]] = []
    items: Any = [] if missing is None else missing if np.ndim(missing) else [missing]
    for text in map(cells.as_text, items):
        column = None
        if "=" in text and (parts := text.partition("="))[0] in table:
            column, text = parts[0], parts[2]
        for part in text.split(","):
            name, equals, code = part.rpartition("=")
            column = name.strip() if equals else column
            found.append((column, code.strip()))
    return found
