"""The one way in for tables: files, data frames and mappings of columns."""

import dataclasses
import io
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth import inputs
from jaxgrowth.errors import InputError
from jaxgrowth.tables import cells, limits
from jaxgrowth.tables.delimited import read_delimited
from jaxgrowth.tables.table import Table
from jaxgrowth.tables.where import Where, chosen
from jaxgrowth.tables.workbook import read_workbook
from jaxgrowth.tables.write import printable

DECLARED = b"jaxgrowth"
"""The key of the Parquet metadata in which R gives a `Table`'s `levels` and `units`."""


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
        return read_workbook(name, data, sheet)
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
        limits.check_bytes(name, path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(limits.MAX_BYTES + 1)  # A pipe has no size to check first.
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{shown}: no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{shown} cannot be read: {getattr(error, 'strerror', error)}.") from None
    limits.check_bytes(name, len(data))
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
        limits.check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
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
        limits.check_shape(name, len(columns[0]), len(columns))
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
