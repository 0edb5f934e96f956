"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from functools import cache
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError, unknown
from jaxgrowth.tables import cells, layout, limits
from jaxgrowth.tables.table import Table
from jaxgrowth.tables.write import printable

_NUMBER = re.compile(r"[-+]?[\d.,]*\d")


def read_workbook(name: str, data: bytes, sheet: str | int | None) -> Table:
    from python_calamine import CalamineWorkbook

    try:
        broken = data.startswith(b"PK") and _inspect(name, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        chosen = _choose(name, book, sheet)
        if len(book.sheet_names) > 1:
            name = f"{name} (sheet {cells.quoted(chosen.name)})"
        limits.check_shape(name, chosen.total_height, chosen.total_width)
        values = chosen.to_python()
    except InputError:
        raise
    except Exception as error:  # A damaged archive fails in many ways, by where the damage is.
        raise InputError(
            f"{name} cannot be opened as a workbook ({printable(str(error))}). If it has a "
            "password, remove it; otherwise save it again as xlsx or CSV."
        ) from None

    rows, lines = [], []
    for line, row in enumerate(values, start=(chosen.start or (0, 0))[0] + 1):
        row[:] = map(cells.as_text, row)
        if not layout.is_blank(row):
            rows.append(row)
            lines.append(line)
    if not rows:
        raise InputError(f"{name} is empty.")
    at = layout.find_header(rows[: layout.HEAD])
    grid = np.array(rows[at + 1 :], dtype=cells.TEXT).reshape(-1, len(rows[at]))
    notes = layout.skipped("above the header", lines[:at])
    if sheet is None and len(book.sheet_names) > 1:
        notes.insert(
            0, f"Read the sheet {cells.quoted(chosen.name)}, the only one shown with data."
        )
    if broken:
        notes.append("The workbook has error cells, such as #DIV/0!; they are read as missing.")
    return layout.assemble(name, rows[at], grid, np.array(lines[at + 1 :], dtype=np.int64), notes)


def _choose(name: str, book: Any, sheet: str | int | None) -> Any:
    """The sheet of that name or number (from 1), or else the only visible one with numbers."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    names = [s.name for s in sheets]
    if sheet is not None:
        keys = {str(i): n for i, n in enumerate(names, 1)} | {cells.fold(n): n for n in names}
        found = sheet if sheet in names else keys.get(cells.fold(str(sheet)))
        if found is None:
            raise InputError(f"{name}: {unknown('sheet', sheet, map(printable, names))}")
        return book.get_sheet_by_name(found)
    visible = (
        book.get_sheet_by_name(s.name) for s in sheets if s.visible == SheetVisibleEnum.Visible
    )
    filled = [s for s in visible if s.height]
    if not filled:
        raise InputError(f"{name} is empty.")
    if len(filled) > 1:
        filled = [s for s in filled if _has_numbers(name, s)] or filled
    if len(filled) > 1:
        choices = cells.listing(s.name for s in filled)
        raise InputError(f"{name} has several sheets: {choices}. Choose one with --sheet.")
    return filled[0]


def _has_numbers(name: str, sheet: Any) -> bool:
    """Whether some cell is a number, even as text, which a sheet of notes seldom has."""
    limits.check_shape(name, sheet.total_height, sheet.total_width)
    top = (cell for row in sheet.to_python(nrows=layout.HEAD) for cell in row)
    return any(_NUMBER.fullmatch(cells.as_text(cell).strip()) for cell in top)


def _inspect(name: str, data: bytes) -> bool:
    """Check the size before loading, and say whether any cell holds a spreadsheet error.

    The reader holds a sheet as a full rectangle out to its farthest cell, and blanks errors.
    """
    broken = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(f"{name}, unpacked,", sum(f.file_size for f in archive.infolist()))
        for part in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
                continue
            xml, rows, columns = archive.read(part), 0, 0
            broken |= b' t="e"' in xml
            for cell in re.finditer(rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', xml):
                rows, columns = max(rows, int(cell[2])), max(columns, _column_number(cell[1]))
            limits.check_shape(f"{name}, out to its farthest cell,", rows, columns)
    return broken


@cache
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))
