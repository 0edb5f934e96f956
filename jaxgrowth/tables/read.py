"""The one way in for tables: files, Excel and OpenDocument workbooks, data frames and mappings of
columns."""

import dataclasses
import io
import json
import os
import re
import zipfile
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth import inputs
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.tables import cells, layout
from jaxgrowth.tables.delimited import read_delimited
from jaxgrowth.tables.table import MAX_BYTES, Table, check_bytes, check_shape
from jaxgrowth.tables.where import Where, chosen
from jaxgrowth.tables.write import printable

DECLARED = b"jaxgrowth"
"""The key of the Parquet metadata in which R gives a `Table`'s `levels` and `units`."""

_NUMBER = re.compile(r"[-+]?[\d.,]*\d")


def read_table(
    source: Any, *, sheet: str | int | None = None, where: Where = None, records: str = "CA"
) -> Table:
    """Read a path, a pandas or polars frame, or a mapping from names to columns.

    A file's kind is told from its content, not its extension. `sheet` is the name of a
    workbook's sheet, or its number counted from 1. `where` keeps the rows that meet its
    conditions, and says so in the notes. `records` is the kind to keep of a file that has several.
    """
    return chosen(_read(source, sheet, records), where)


def _read(source: Any, sheet: str | int | None, records: str) -> Table:
    if not isinstance(source, str | os.PathLike):
        if sheet is not None:
            raise InputError("`sheet` applies only to the path of a workbook.")
        return source if isinstance(source, Table) else _from_memory(source)
    name = printable(Path(source).name or str(source))
    data = load_bytes(name, source)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _from_workbook(name, data, sheet)
    if sheet is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheets. Leave out --sheet.")
    if data.startswith(b"PAR1\x15"):
        return _from_parquet(name, data)
    return read_delimited(name, data, records)


def load_bytes(name: str, source: str | os.PathLike[str]) -> bytes:
    """A file's content, or an error that says why it cannot be had."""
    path, shown = Path(os.path.expanduser(source)), printable(str(source))  # noqa: PTH111
    inputs.note(source)
    try:
        if path.is_dir():
            raise InputError(f"{shown} is a folder. Give the path of a file in it.")
        check_bytes(name, path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)  # A pipe has no size to check first.
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{shown}: no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{shown} cannot be read: {getattr(error, 'strerror', error)}.") from None
    check_bytes(name, len(data))
    return data


def text_to_sniff(source: Any) -> str:
    """The text of a file, or "" for any other source. A pipe can be read only once, so it has
    none, and is taken for a table."""
    if not (isinstance(source, str | os.PathLike) and os.path.isfile(os.path.expanduser(source))):  # noqa: PTH111, PTH113
        return ""
    return load_bytes(printable(Path(source).name), source).decode("utf-8-sig", "replace")


def _from_parquet(name: str, data: bytes) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
        columns = [column.to_numpy() for column in table.columns]
        declared = json.loads((table.schema.metadata or {}).get(DECLARED, "{}"))
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name} cannot be read as Parquet: {printable(str(error))}") from None
    return dataclasses.replace(
        _from_columns(name, zip(table.column_names, columns, strict=True)),
        levels=declared.get("levels", {}),
        units=declared.get("units", {}),
    )


def _from_memory(source: Any) -> Table:
    if isinstance(source, Mapping):
        return _from_columns("the data", source.items())
    if hasattr(source, "get_columns"):  # polars
        return _from_columns("the data frame", ((c.name, c) for c in source.get_columns()))
    if hasattr(source, "columns") and hasattr(source, "iloc"):  # pandas
        index = source.index
        levels = [n for n in index.names if n is not None and n not in source.columns]
        named = [(n, index.get_level_values(n)) for n in levels]
        return _from_columns("the data frame", [*named, *source.items()])
    raise InputError(
        f"cannot read a table from a {type(source).__name__}. Give a file's path, a pandas or "
        "polars data frame, or a dict of columns."
    )


def _from_columns(name: str, items: Iterable[tuple[Any, Any]]) -> Table:
    names: list[str] = []
    columns: list[np.ndarray] = []
    for key, values in items:
        names.append(cells.tidy(cells.as_text(key)) or f"column {len(names) + 1}")
        where = f"{name}: column {cells.quoted(names[-1])}"
        columns.append(_column(where, values))
        if len(columns[-1]) != len(columns[0]):
            raise InputError(
                f"{where} has {len(columns[-1])} values, but {cells.quoted(names[0])} has "
                f"{len(columns[0])}. Give every column one value a row."
            )
        check_shape(name, len(columns[0]), len(columns))
    if not columns or not len(columns[0]):
        raise InputError(f"{name} is empty.")
    return Table(name, tuple(names), np.arange(1, len(columns[0]) + 1), (), columns)


def _column(where: str, values: Any) -> np.ndarray:
    """A copy of the column: numbers as they are, and anything else as text."""
    # Left to NumPy, a list's True among numbers would turn into 1.
    array = np.array(values, dtype=object) if isinstance(values, list | tuple) else np.array(values)
    if array.ndim != 1:
        raise InputError(f"{where} must be a flat list or array, with one value a row.")
    absent = np.asarray(values.isna()) if hasattr(values, "isna") else np.zeros(len(array), bool)
    if np.ma.isMaskedArray(values):
        absent = np.ma.getmaskarray(values)
    if array.dtype.kind in "fiu":
        return np.where(absent, np.nan, array) if absent.any() else array
    if array.dtype.kind == "O" and set(map(type, array)) <= {int, float, np.float64, type(None)}:
        numbers = np.where(absent, np.nan, array).astype(np.float64)
        if not (np.abs(numbers) > 2**53).any():  # Tag numbers that long would lose digits.
            return numbers
    texts = ["" if gone else cells.as_text(v) for v, gone in zip(array, absent, strict=True)]
    return np.array(
        [t if t.isascii() else t.encode(errors="replace").decode() for t in texts], cells.TEXT
    )


def _from_workbook(name: str, data: bytes, sheet: str | int | None) -> Table:
    from python_calamine import CalamineWorkbook

    try:
        broken = data.startswith(b"PK") and _inspect_workbook(name, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        chosen = _choose_sheet(name, book, sheet)
        if len(book.sheet_names) > 1:
            name = f"{name} (sheet {cells.quoted(chosen.name)})"
        check_shape(name, chosen.total_height, chosen.total_width)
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


def _choose_sheet(name: str, book: Any, sheet: str | int | None) -> Any:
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
    check_shape(name, sheet.total_height, sheet.total_width)
    top = (cell for row in sheet.to_python(nrows=layout.HEAD) for cell in row)
    return any(_NUMBER.fullmatch(cells.as_text(cell).strip()) for cell in top)


def _inspect_workbook(name: str, data: bytes) -> bool:
    """Check the size before loading, and say whether any cell holds a spreadsheet error.

    The reader holds a sheet as a full rectangle out to its farthest cell, and blanks errors.
    """
    broken = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(f"{name}, unpacked,", sum(f.file_size for f in archive.infolist()))
        for part in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
                continue
            xml, rows, columns = archive.read(part), 0, 0
            broken |= b' t="e"' in xml
            for cell in re.finditer(rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', xml):
                rows, columns = max(rows, int(cell[2])), max(columns, _column_number(cell[1]))
            check_shape(f"{name}, out to its farthest cell,", rows, columns)
    return broken


@cache
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))
