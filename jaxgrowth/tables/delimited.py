"""CSV, TSV and other delimited text, which may have several kinds of record one after another, as
ICES DATRAS exchange files have."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables import cells, layout
from jaxgrowth.tables.encoding import to_utf8
from jaxgrowth.tables.table import Table, check_shape

Record = tuple[int, list[str]]
"""A row's first line number, and its fields."""

# Ties go to the earlier: commas and spaces also turn up inside names and numbers.
_SEPARATORS = "\t;|, "

_HEADER = re.compile(rb'"?Record(Type|Header)"?([,;\t])', re.IGNORECASE)
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")


def read_delimited(name: str, data: bytes, records: str) -> Table:
    data, notes = to_utf8(name, data)
    data, chosen = one_section(data, records)
    notes += chosen
    if re.match(rb"\s*(<[!?]|<html|<table|\[\s*\{|\{\s*\"|%PDF)", data, re.I):
        raise InputError(f"{name} is a web page or document, not a table. Save it as CSV or xlsx.")
    declared = re.match(rb'"?sep=([\t -~])"?[,;\t ]*(?=[\r\n])', data, re.I)
    if declared and declared[1] != b'"':
        data, separator = data[declared.end() :], declared[1].decode()
    else:
        separator = max(_SEPARATORS, key=lambda s: _fit(name, data, s))

    head = list(islice(_records(name, data, separator), layout.HEAD))
    if not head:
        raise InputError(f"{name} is empty.")
    check_shape(name, 1, max(len(row) for _, row in head))
    at = layout.find_header([row for _, row in head])
    header = head[at][1]
    if _has_row_names(data, head[at:]):
        header = ["", *header]
        notes.append("The header is one name short; took the first column as R's row names.")
    check_shape(name, max(data.count(b"\n"), data.count(b"\r")) - 1, len(header))
    notes += layout.skipped("above the header", [line for line, _ in head[:at]])
    body = islice(_records(name, data, separator), at + 1, None)
    grid, rows, remarks = _grid(name, body, header, separator)
    notes += layout.skipped("a comment", remarks)
    return layout.assemble(name, header, grid, rows, notes, separator)


def _records(name: str, data: bytes, separator: str) -> Iterator[Record]:
    """The rows that hold something."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any(_swallows_rows(c, row, separator) for c in row):
                raise csv.Error
            if row and (row[0].isalnum() or not layout.is_blank(row)):
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{name}, row {line}: a quotation mark (") is not closed, or a cell is far too long. '
            "Correct that row."
        ) from None


def _swallows_rows(cell: str, row: list[str], separator: str) -> bool:
    """Whether a quoted cell's later lines are really records, taken in by a stray quote."""
    later = (line.split(separator) for line in cell.split("\n")[1:])
    return any(len(f) >= len(row) and any(map(cells.is_number, f)) for f in later)


def _fit(name: str, data: bytes, separator: str) -> float:
    """How well a separator explains the first rows: most should split into a few like fields."""
    rows: list[list[str]] = []
    try:
        for _, row in islice(_records(name, data, separator), layout.HEAD):
            rows.append(row)
    except InputError:
        pass  # Reported, if it is still a fault, once the separator is known.
    rows = [row for row in rows if not row[0].startswith("#")] or rows
    split = [row for row in rows if len(row) > 1]
    if not split:
        return 0.0 if rows else 0.1  # A file of nothing but this separator is empty.
    # One column of decimal commas or of phrases splits everywhere but in its header.
    if separator in ", " and len(rows[0]) == 1 and all(map(cells.is_number, split[0])):
        return -1.0
    if separator == " ":
        count = Counter(map(len, split)).most_common(1)[0][1]
        numbers = any(cells.is_number(cell) for cell in split[len(split) // 2])
        return 0.4 if numbers and count > len(rows) / 2 else -1.0
    # A wrong separator leaves the right one inside the fields.
    stronger = _SEPARATORS[: _SEPARATORS.index(separator)]
    clean = sum(not any(s in "".join(row) for s in stronger) for row in split)
    share = (len(split) - 0.01 * (len(split) - clean)) / len(rows)
    return share + 0.4 * (len(split) > 1 and clean > 0)


def _has_row_names(data: bytes, head: list[Record]) -> bool:
    """Whether R's write.table wrote this: each row starts with a quoted name of its own."""
    (_, header), *body = head
    if not body or any(len(row) != len(header) + 1 for _, row in body):
        return False
    if len({row[0] for _, row in body}) < len(body) or not any(row[-1] for _, row in body):
        return False
    line = data[:1_000_000].splitlines()[body[0][0] - 1 : body[0][0]]
    return bool(line) and line[0].startswith(b'"')


def _grid(
    name: str, body: Iterator[Record], header: list[str], separator: str
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The cells, their line numbers, and the line numbers of comments."""
    width = len(header)
    named = max(j for j, cell in enumerate(header) if cells.tidy(cell)) + 1
    blocks, flat, lines, remarks, long = [], [], [], [], []

    def ragged(line: int, count: int) -> InputError:
        return InputError(
            f"{name}, row {line}: {count} {'cell' if count == 1 else 'cells'} where the header "
            f"has {width}. Look for a missing or extra {separator!r}; a cell that holds one "
            "needs quotation marks."
        )

    for line, row in body:
        if len(row) != width:
            if row[0].startswith("#") and not row[0][1:2].isdigit():
                remarks.append(line)
                continue
            if len(row) < named and layout.is_remark(row):
                remarks.append(line)
                continue
            if len(row) < named or not layout.is_blank(row[width:]):
                raise ragged(line, len(row))
            if len(row) > width and row[width - 1]:
                long.append((line, len(row)))
            row = row[:width] + [""] * (width - len(row))
        flat += row
        lines.append(line)
        if len(flat) > 100_000:
            blocks.append(np.array(flat, dtype=cells.TEXT))
            flat = []
    grid = np.concatenate([*blocks, np.array(flat, dtype=cells.TEXT)]).reshape(-1, width)
    # Where the last column is mostly blank, an extra separator can push a row's cells along
    # and still look like a harmless trailing one.
    if long and len(long) < (grid[:, -1] == "").sum():
        raise ragged(*long[0])
    return grid, np.array(lines, dtype=np.int64), remarks


def one_section(data: bytes, kind: str) -> tuple[bytes, list[str]]:
    """The file with only its records of this `kind`, such as CA, and a note if it had others.

    The other lines are left empty, so that rows keep their numbers.
    """
    if not _HEADER.match(data):
        return data, []
    lines, kinds = _LINE.findall(data), list[bytes]()
    for line in reversed(lines):  # a header is of the kind of the records under it
        own = re.split(rb"[,;\t]", line[:8])[0].strip(b'" \r\n').upper()
        kinds.append(kinds[-1] if kinds and _HEADER.match(line) else own)
    wanted = kind.encode()
    if wanted not in kinds or not {b"HH", b"HL", b"CA"}.intersection(kinds) - {wanted}:
        return data, []
    kept = (line if own == wanted else b"\n" for line, own in zip(lines, kinds[::-1], strict=True))
    return b"".join(kept), [f"Read only the {kind} records."]
