"""Finding the table in a grid of text, among titles, empty rows and footnotes."""

import re
from collections.abc import Sequence
from statistics import median_low

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables import cells
from jaxgrowth.tables.table import Table

HEAD = 200
"""How many rows with something in them are searched for the header."""

_UNIT = re.compile(
    r"-+|[(\[].*[)\]]|[mck]?[mg]|in|inch(es)?|lbs?|y|yrs?|years?|months?|weeks?|days?"
    r"|[dmy]{1,4}([-/.][dmy]{1,4}){2}",
    re.I,
)
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|mean|average|avg|median|min|max|sd|std|stdev|count):?", re.I
)


def is_blank(row: Sequence[str]) -> bool:
    return not cells.tidy("".join(row))


def find_header(head: Sequence[Sequence[str]]) -> int:
    """The index of the header among the first non-blank rows.

    It is the row above the data with the most words over columns of numbers. Where the names
    are themselves numbers, as in a matrix, it is the first row as full as the data.
    """
    rows = [{j: t for j, c in enumerate(row) if (t := cells.tidy(c))} for row in head]
    body = rows[len(rows) // 2 :][-20:]
    usual = median_low(map(len, body))
    votes: dict[int, int] = {}
    for row in body:
        for j, cell in row.items():
            if cells.is_number(cell) or not cells.is_missing_number(cell):
                votes[j] = votes.get(j, 0) + (1 if cells.is_number(cell) else -1)
    numeric = {j for j, vote in votes.items() if vote >= 0}

    width = max(max(row) for row in body) + 1
    ranked: list[tuple[int, int, bool, int]] = []
    data_rows = 0
    for i, row in enumerate(rows):
        if 2 * len(row) <= usual:
            continue
        over = [cell for j, cell in row.items() if j in numeric]
        numbers = sum(map(cells.is_number, over))
        words = sum(map(_is_word, over))
        if words > numbers and not (ranked and _is_units(over)):
            recurs = any(r != row and r.items() & row.items() for r in rows[i + 1 :])
            ranked.append((words - numbers, min(len(row), width), not recurs, i))
        elif numbers and not next(iter(row.values())).endswith(":"):
            data_rows += 1
            if ranked or data_rows > 1:
                break
    full = next(i for i, row in enumerate(rows) if len(row) + (0 not in row) >= usual)
    if not ranked:
        return full
    best = max(ranked)[-1]
    return full if len(rows[best]) < usual and _is_numbered(rows[full]) else best


def _is_word(cell: str) -> bool:
    if cells.is_missing_number(cell) or cells.is_number(cell):
        return False
    return any(map(str.isalpha, cell))


def _is_units(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell == "-" or not cells.is_missing_number(cell)]
    return bool(filled) and all(_UNIT.fullmatch(cells.tidy(cell)) for cell in filled)


def _is_numbered(row: dict[int, str]) -> bool:
    """Whether the cells after the first count upwards, as ages across a matrix do."""
    rest = [int(cell) for cell in list(row.values())[1:] if re.fullmatch(r"\d{1,4}", cell)]
    return len(rest) > 2 and rest == list(range(rest[0], rest[0] + len(rest)))


def is_remark(row: Sequence[str]) -> bool:
    """Whether the row is a line of prose rather than a record."""
    first = cells.tidy(row[0])
    return _is_word(first) and (first.startswith("#") or " " in first) and is_blank(row[1:])


def count_footer(tail: Sequence[Sequence[str]]) -> int:
    """How many of the last rows are footnotes, or totals under the data."""
    firsts = [next(filter(None, map(cells.tidy, row)), "") for row in tail]
    for count, (row, first) in enumerate(zip(tail[::-1], firsts[::-1], strict=True)):
        total = _SUMMARY.fullmatch(first) and firsts.count(first) == 1
        if not (total or (len(row) > 1 and is_remark(row))):
            return count
    return 0


def skipped(what: str, numbers: Sequence[int]) -> list[str]:
    """The note, if any is due, for rows that are not part of the table."""
    shown = ", ".join(map(str, numbers[:5])) + (" and others" if len(numbers) > 5 else "")
    return [f"Skipped {'rows' if len(numbers) > 1 else 'row'} {shown}: {what}."] if numbers else []


def assemble(
    name: str,
    header: Sequence[str],
    grid: np.ndarray,
    rows: np.ndarray,
    notes: Sequence[str],
    separator: str | None = None,
) -> Table:
    """The table for a header and the non-blank rows of text under it, `grid[row, column]`."""
    notes, names = list(notes), [cells.tidy(cell) for cell in header]
    keep = np.ones(len(grid), dtype=bool)

    def skip(what: str, indices: Sequence[int]) -> None:
        keep[list(indices)] = False
        notes.extend(skipped(what, rows[list(indices)].tolist()))

    if all(cells.is_number(n) for n in names if n) and names[0]:
        notes.append("The first row holds only numbers, and was taken as the column names.")
    units = {}
    if len(grid) > 1 and len(names) > 1 and _is_units(grid[0].tolist()):
        units = dict(zip(names, grid[0].tolist(), strict=True))
        skip("units", [0])
    if any(map(_is_word, names)):
        j = next(j for j, n in enumerate(names) if _is_word(n))
        alike = np.flatnonzero(grid[:, j] == header[j]).tolist()
        skip("the header again", [i for i in alike if list(map(cells.tidy, grid[i])) == names])
    footer = count_footer(grid[-20:].tolist())
    skip("totals or notes under the table", range(len(grid) - footer, len(grid)))
    if not keep.any():
        raise InputError(f"{name} has no rows of data under its header.")
    if not keep.all():
        grid, rows = grid[keep], rows[keep]

    used = [j for j, n in enumerate(names) if n or (np.strings.strip(grid[:, j]) != "").any()]
    unnamed = [f"column {j + 1}" for j in used if j and not names[j]]
    if unnamed:
        notes.append(f"Found values under no header: {cells.listing(unnamed)}.")
    marks = cells.decimal_marks(set(grid[:: 1 + grid.size // 20_000].ravel().tolist()))
    if "," in marks:
        notes.append("Read commas in numbers as decimal marks.")
    # Semicolons are the separator wherever 1.234 means a thousand and more. With commas between
    # cells, or in a workbook, one column's decimal commas say nothing about the next.
    decimal = None if separator == ";" else "."
    if len(marks) == 1 and separator not in (",", None):
        decimal = marks.pop()
    columns = tuple(names[j] or f"column {j + 1}" for j in used)
    return Table(
        name, columns, rows, tuple(notes), [grid[:, j] for j in used], decimal, units=units
    )
