"""The .dat and .spc files of the R package AgeingError."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.reads import MOST_READERS, OLDEST, DataSet, ReaderData
from jaxgrowth.errors import InputError
from jaxgrowth.tables import printable
from jaxgrowth.tables.cells import quoted
from jaxgrowth.tables.encoding import to_utf8
from jaxgrowth.tables.read import load_bytes

Line = tuple[int, str]


class _Text:
    """A file of sections, each a heading and then lines of numbers."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = printable(Path(path).name)
        lines = to_utf8(self.name, load_bytes(self.name, path))[0].decode().splitlines()
        self.lines = [(i, line.strip()) for i, line in enumerate(lines, 1) if line.strip()]

    def sections(self, heading: str, others: str) -> list[list[Line]]:
        """For each line that starts with `heading`, the lines up to it or one of `others` again."""
        starts, ends = re.compile(heading, re.I), re.compile(others, re.I)
        found: list[list[Line]] = []
        inside = False
        for line in self.lines:
            if starts.match(line[1]):
                found.append([])
                inside = True
            elif ends.match(line[1]):
                inside = False
            elif inside and not line[1].startswith("#"):
                found[-1].append(line)
        return found

    def section(self, heading: str, others: str) -> list[Line]:
        return [line for lines in self.sections(heading, others) for line in lines]

    def numbers(self, line: Line, count: int, what: str, *, whole: bool = True) -> list[Any]:
        """The first `count` fields. Whatever follows them is ignored."""
        try:
            values = [float(field) for field in line[1].partition("#")[0].split()[:count]]
        except ValueError:
            values = []
        if len(values) < count or not all(
            math.isfinite(v) and not (whole and v % 1) for v in values
        ):
            kind = ("whole " * whole) + ("numbers" if count > 1 else "number")
            raise self.error(line, f"expected {what} ({count} {kind}), not {quoted(line[1])}")
        return [int(v) for v in values] if whole else values

    def take(self, lines: Iterator[Line], what: str) -> Line:
        if (line := next(lines, None)) is None:
            raise InputError(f"{self.name}: a line is missing, for {what}.")
        return line

    def error(self, line: Line, problem: str) -> InputError:
        return InputError(f"{self.name}, line {line[0]}: {problem}.")


def is_dat(source: Any) -> bool:
    """Whether this is the path of an AgeingError data file, by its content."""
    if not isinstance(source, str | os.PathLike) or not Path(source).expanduser().is_file():
        return False
    with Path(source).expanduser().open("rb") as file:
        start = file.read(20_000).replace(b"\0", b"").lower()
    return b"range_of_ages" in start or b"data_set_1" in start.split()


def read_dat(path: str | os.PathLike[str]) -> ReaderData:
    text, headings = _Text(path), "Range_of_ages|Data_set_"
    what = "the youngest and oldest true age, after Range_of_ages"
    line = text.take(iter(text.section("Range_of_ages", headings)), what)
    youngest, oldest = text.numbers(line, 2, what)
    if not (0 <= youngest < oldest and 2 <= oldest <= OLDEST):
        raise text.error(line, f"the ages must rise from 0 or more to between 2 and {OLDEST}")
    blocks = [
        _block(text, lines, f"data set {i}", youngest, oldest)
        for i, lines in enumerate(text.sections("Data_set_", headings), 1)
    ]
    if not blocks:
        raise InputError(f"{text.name} has no line Data_set_1, and so no reads.")
    data_sets = tuple(data_set for data_set, _ in blocks)
    readers = 1 + max(max(data_set.readers) for data_set in data_sets)
    which = np.repeat(np.arange(len(blocks)), [len(rows) for _, rows in blocks])
    reads = np.full((len(which), readers), np.nan)
    for i, (data_set, rows) in enumerate(blocks):
        reads[np.ix_(which == i, data_set.readers)] = np.where(rows[:, 1:] < 0, np.nan, rows[:, 1:])
    count = np.concatenate([rows[:, 0] for _, rows in blocks])
    names = tuple(f"reader {i + 1}" for i in range(readers))
    return ReaderData(reads, count, which, names, data_sets, youngest, oldest, name=text.name)


def _block(
    text: _Text, lines: list[Line], name: str, youngest: int, oldest: int
) -> tuple[DataSet, np.ndarray]:
    """One data set, and its rows of a count and the reads."""
    if len(lines) < 5:
        raise InputError(f"{text.name}: {name} needs four lines of settings, and then its rows.")
    (size,) = text.numbers(lines[0], 1, "the number of rows")
    (width,) = text.numbers(lines[1], 1, "the number of readers")
    if not 1 <= width <= MOST_READERS:
        raise text.error(lines[1], f"the number of readers must be from 1 to {MOST_READERS}")
    minus, plus, reference = text.numbers(lines[2], 3, "the minus, plus and reference ages")
    if not youngest <= minus <= reference <= plus <= oldest:
        order = f"{youngest} <= minus <= reference <= plus <= {oldest}"
        raise text.error(lines[2], f"the minus, plus and reference ages must satisfy {order}")
    readers = text.numbers(lines[3], width, "the readers' numbers")
    if len(set(readers)) < width or not 1 <= min(readers) <= max(readers) <= MOST_READERS:
        raise text.error(lines[3], f"readers need different numbers from 1 to {MOST_READERS}")
    body = [line for line in lines[4:] if not line[1][0].isalpha()]
    if len(body) != size:
        raise text.error(lines[0], f"{name} is said to have {size} rows, but has {len(body)}")
    rows = np.array([text.numbers(r, width + 1, "a count and reads", whole=False) for r in body])
    reads = np.maximum(rows[:, 1:], 0)
    for wrong, problem in (
        (rows[:, 0] < 0, "the count is negative"),
        ((reads % 1).any(1), "a read is not a whole number"),
        (reads.max(1) > oldest, f"a read is above the oldest age, {oldest}. Widen Range_of_ages"),
    ):
        if wrong.any():
            raise text.error(body[wrong.argmax()], problem)
    return DataSet(tuple(r - 1 for r in readers), minus, plus, reference), rows


def read_spc(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `Readers` that a specification file gives."""
    text = _Text(path)
    headings = (
        r"#\s*reader(?!s?\s*\d)",
        r"#\s*spline\s+spec",
        r"#\s*linear\s+spec",
        "Bias_Pars",
        "Sigma_Pars",
    )
    options, spline, linear, bias, sigma = (
        text.section(heading, "|".join(headings)) for heading in headings
    )
    if not options:
        raise InputError(f"{text.name} has no options under a line '# reader BiasOpt SigmaOpt'.")
    rows = [
        text.numbers(line, 3, "a reader, its bias option and its SD option") for line in options
    ]
    knots, lists = [], {5: iter(spline), 6: iter(linear)}
    for i, (line, (reader, _, sd)) in enumerate(zip(options, rows, strict=True), 1):
        if reader != i:
            raise text.error(line, f"expected reader {i}: list the readers in order from 1")
        if sd in lists:
            what = (
                f"reader {i}'s knots, under '# {'Spline' if sd == 5 else 'Linear'} specifications'"
            )
            (count,) = text.numbers(text.take(lists[sd], what), 1, "the number of knots")
            knots.append(text.numbers(text.take(lists[sd], what), count, what, whole=False))

    def limits_of(lines: list[Line]) -> list[list[float]]:
        rows = [text.numbers(line, 4, "low, high, start and on/off", whole=False) for line in lines]
        for line, (low, high, _, on) in zip(lines, rows, strict=True):
            if on > 0 and low >= high:
                raise text.error(line, "low must be below high")
        return rows

    return {
        "bias": [row[1] for row in rows],
        "sd": [row[2] for row in rows],
        "knots": knots,
        "limits": (limits_of(bias), limits_of(sigma)),
    }
