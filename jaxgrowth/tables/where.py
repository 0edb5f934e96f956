"""Choosing rows: `COL=A`, `COL=A,B`, `COL!=A` and `COL>=X`."""

import operator
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables import cells, dates
from jaxgrowth.tables.cells import listing, quoted
from jaxgrowth.tables.table import Table

Where = Mapping[str, Any] | Sequence[str] | None
"""Conditions as the command line takes them, or `{"sex": "F", "area": [1, 2], "year>=": 2010}`."""

_ORDER = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_SIGN = re.compile(r"\s*(!=|<>|>=|<=|==|=|>|<)\s*")
_ISO_DATE = re.compile(r"\d{4}(-\d\d){0,2}")


class Condition(NamedTuple):
    column: str
    sign: str
    value: str | list[str]


def conditions(table: Table, where: Where) -> list[Condition]:
    """The conditions, each with the header's own spelling of its column."""
    if not isinstance(where, Mapping):
        texts = [where] if isinstance(where, str) else list(where or ())
        found = [_parsed(table, text) for text in texts]
    else:
        found = []
        for name, value in where.items():
            column, sign, _ = (name, "=", "") if name in table else _parsed(table, f"{name}", "=")
            many = np.ndim(value) or isinstance(value, set | frozenset)
            value = list(map(cells.as_text, value)) if many else cells.as_text(value)
            found.append(Condition(table.column(column), sign, value))
    equal = [c.column for c in found if c.sign == "="]
    for column in (column for column in equal if equal.count(column) > 1):
        raise InputError(f"--where gives {column!r} twice. For either value, write {column}=A,B.")
    return found


def _parsed(table: Table, text: str, default: str = "") -> Condition:
    """A column's own name may hold a sign, so the first sign that follows a whole name counts."""
    signs = list(_SIGN.finditer(text + default))
    if not signs or not signs[0].start():
        raise InputError(f"--where takes COL=VALUE, COL=A,B, COL!=A or COL>=X, not {text!r}.")
    signs = list(_SIGN.finditer(text)) or signs
    sign = next((s for s in signs if text[: s.start()] in table), signs[0])
    meant = {"==": "=", "<>": "!="}.get(sign[1], sign[1])
    return Condition(table.column(text[: sign.start()]), meant, text[sign.end() :].strip())


def chosen(table: Table, where: Where) -> Table:
    """The rows that meet every condition, with a note on each."""
    for column, sign, value in conditions(table, where):
        if sign == "=" and isinstance(value, str) and not table.matches(column, value).any():
            leading = re.fullmatch(r"(!=|>=|<=|>|<)\s*(.+)", value)  # {"year": ">=2010"}
            sign, value = leading.groups() if leading else (sign, value)
        if sign in _ORDER:
            keep, words = _compared(table, column, sign, str(value)), f"{sign} {value}"
        else:
            whole = isinstance(value, str) and table.matches(column, value).any()
            parts = [value] if whole else value.split(",") if isinstance(value, str) else value
            found = {str(part).strip(): table.matches(column, str(part)) for part in parts}
            keep = np.any([np.zeros(len(table), bool), *found.values()], axis=0) ^ (sign == "!=")
            words = ("is " if sign == "=" else "is not ") + " or ".join(found)
            if absent := [part for part, match in found.items() if not match.any()]:
                present = listing(sorted(set(map(cells.tidy, table.distinct(column)[0]))))
                problem = (
                    f"row has {listing(absent)} in column {quoted(column)}. "
                    f"Its values are {present}."
                )
                if not keep.any():
                    raise InputError(f"{table.name}: no {problem}")
                table = table.warned_of("absent_value", f"No {problem}")
        if not keep.any():
            raise InputError(f"{table.name}: no row is left where {quoted(column)} {words}.")
        note = f"Kept {keep.sum()} of {len(table)} rows, where {column} {words}."
        table = table.taken(keep).noted(note)
    return table


def _compared(table: Table, column: str, sign: str, value: str) -> np.ndarray:
    """Which rows are on the right side of a number or a date. Blanks and codes are on neither."""
    if _ISO_DATE.fullmatch(value) and ("-" in value or dates.holds_dates(table, column)):
        limit = tuple(map(int, value.split("-")))
        return dates.meeting(table, column, lambda date: _ORDER[sign](date[: len(limit)], limit))
    if (number := cells.plain_number(value)) is not None:
        words = table.mapped(
            column, lambda text: not (cells.is_number(text) or cells.or_more(text))
        )
        if words.all():
            raise table.error(0, column, f"is not a number, to compare with {value}")
        return _ORDER[sign](table.blanked(column, words).ages(column)[0], number)
    raise InputError(
        f"--where {column}{sign} takes a number, or a date as 2024-03-31, not {value!r}."
    )
