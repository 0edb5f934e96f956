"""Named columns that remember where each cell came from, and how large a table may be."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError, unknown
from jaxgrowth.notices import Notice
from jaxgrowth.tables import cells
from jaxgrowth.tables.cells import flag, quoted
from jaxgrowth.tables.write import printable

MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 20_000


@dataclass(frozen=True, eq=False)
class Table:
    """A table as read. A column is checked only when it is asked for."""

    name: str
    columns: tuple[str, ...]
    rows: np.ndarray = field(repr=False)
    """Each row's number as the user sees it in the file."""
    notes: tuple[str | Notice, ...]
    """What was assumed or skipped. A note that other code must pick out is a record."""
    _cells: Sequence[np.ndarray] = field(repr=False)
    _decimal: str | None = field(default=".", repr=False)
    """The decimal mark of the file as a whole; None when `1.234` could go either way."""
    warnings: tuple[Notice, ...] = ()
    """What may make a result wrong."""
    takes_codes: bool = False
    """Whether the reader of this table has `--missing`, so that errors may advise it."""
    units: Mapping[str, str] = field(default_factory=dict, repr=False)
    """By column, a unit that something other than its heading states."""
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict, repr=False)
    """The labels, in order, of each column that its source declares a factor, as R does."""
    _seen: dict[int, tuple[list[str], np.ndarray]] = field(default_factory=dict, repr=False)
    """What `distinct` has worked out, by position."""

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: object) -> bool:
        return cells.fold(cells.as_text(name)) in map(cells.fold, self.columns)

    def column(self, name: str) -> str:
        """The header's own spelling of `name`, which may differ in case and spaces."""
        return self.columns[self._position(name)]

    def numbers(self, name: str) -> np.ndarray:
        """The column as float64, with NaN for missing values. Any other text is an error."""
        if self.is_numeric(name):
            values = self._cells[self._position(name)].astype(np.float64)
            self.refuse(np.isinf(values), name, "is not a finite number")
        else:
            texts, codes = self.distinct(name)
            values = self._parse(name, texts, codes)[codes]
        values[np.isin(values, cells.MISSING_CODES)] = np.nan
        return values

    def labels(self, name: str) -> np.ndarray:
        """The column as text, with "" for missing values.

        Labels that differ only by case or spaces all take the commonest spelling.
        """
        texts, codes = self.distinct(name)
        keys = [cells.fold(text) for text in texts]
        spelling: dict[str, str] = {}
        for i in np.argsort(-np.bincount(codes), kind="stable").tolist():
            if keys[i] not in spelling:
                spelling[keys[i]] = "" if cells.is_missing_label(keys[i]) else cells.tidy(texts[i])
        labels = [spelling[key] for key in keys]
        # At a fixed width, one long label would multiply the memory of every row.
        compact = max(map(len, labels)) * len(self) < 25_000_000
        return np.array(labels, dtype=str if compact else cells.TEXT)[codes]

    def ages(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The column as `numbers` gives it, and which cells mean "or older", as `10+` does."""
        texts = [] if self.is_numeric(name) else self.distinct(name)[0]
        least = [
            None if text[-1:].isdigit() and text[0].isdigit() else cells.or_more(text)
            for text in texts
        ]
        if not any(least) or all(text.strip()[:1] in "+-" for text in texts):  # as in +1, +2, +3
            return self.numbers(name), np.zeros(len(self), bool)
        codes = self.codes(name)
        plain = np.array([a or b for a, b in zip(least, texts, strict=True)], cells.TEXT)[codes]
        return self.with_column(name, plain).numbers(name), np.array(least, bool)[codes]

    def matches(self, name: str, value: str) -> np.ndarray:
        """Which rows hold `value` in column `name`, whatever its case and spaces."""
        texts, codes = self.distinct(name)
        key, number = cells.fold(value), cells.plain_number(value)
        match = [cells.fold(text) == key for text in texts]
        # The spelling goes first, since stations 1.1 and 1.10 may be different places.
        if number is not None and not any(match):
            match = [cells.plain_number(text) == number for text in texts]
        return np.array(match)[codes]

    def taken(self, keep: np.ndarray) -> "Table":
        """The rows at which `keep` holds."""
        if keep.all():
            return self
        return replace(self, rows=self.rows[keep], _cells=[c[keep] for c in self._cells], _seen={})

    def with_column(self, name: str, values: np.ndarray) -> "Table":
        """The table with other cells in one of its columns."""
        at = self._position(name)
        seen = {j: known for j, known in self._seen.items() if j != at}
        return replace(self, _cells=[*self._cells[:at], values, *self._cells[at + 1 :]], _seen=seen)

    def with_unit(self, name: str, unit: str) -> "Table":
        return replace(self, units={**self.units, name: unit})

    def blanked(self, name: str, blank: np.ndarray) -> "Table":
        """The table with a column's cells missing where `blank` holds."""
        nothing = np.nan if self.is_numeric(name) else ""
        return self.with_column(name, np.where(blank, nothing, self._cells[self._position(name)]))

    def noted(self, *notes: str | Notice) -> "Table":
        return replace(self, notes=(*self.notes, *notes))

    def warned(self, *warnings: Notice) -> "Table":
        return replace(self, warnings=(*self.warnings, *warnings))

    def warned_of(self, code: str, finding: str, remedy: str = "") -> "Table":
        """The table with a new `Notice` among its warnings."""
        return self.warned(Notice(code, finding, remedy))

    def others(self, used: Collection[str | None]) -> list[str]:
        """The columns outside `used` whose names are their own."""
        times = Counter(self.columns)
        return [name for name in self.columns if name not in used and times[name] == 1]

    def codes(self, name: str) -> np.ndarray:
        """A number for each row, the same where the cells are."""
        return self.distinct(name)[1]

    def mapped(self, name: str, meaning: Callable[[str], Any], dtype: Any = None) -> np.ndarray:
        """The `meaning` of each row's cell, worked out once for each distinct text."""
        texts, codes = self.distinct(name)
        return np.array([meaning(text) for text in texts], dtype)[codes]

    def gathered(
        self, columns: Mapping[str, tuple[str, np.ndarray]], rows: np.ndarray, note: str
    ) -> "Table":
        """A table of `rows`, with each new column taken from an old one at the given positions.

        A position of -1 gives a blank.
        """
        taken = []
        for source, positions in columns.values():
            column = self._cells[self._position(source)]
            blank = np.nan if self.is_numeric(source) else ""
            taken.append(np.where(positions < 0, blank, column[positions]))
        table = replace(self, columns=tuple(columns), rows=self.rows[rows], _cells=taken, _seen={})
        return table.noted(note)

    def packed(self, names: Sequence[str], positions: np.ndarray) -> dict[str, Any]:
        """Some columns in a small form that can be saved: distinct texts, and an index into them.

        A position of -1 gives a blank.
        """
        packed = {}
        for name in names:
            texts, codes = self.distinct(name)
            index = np.append(codes, len(texts))[positions]
            packed[name] = ([*texts, ""], index.astype(np.min_scalar_type(len(texts))))
        return packed

    @classmethod
    def unpacked(cls, name: str, rows: np.ndarray, packed: Mapping[str, Any]) -> "Table":
        """The table that `packed` holds."""
        columns = []
        for texts, index in packed.values():
            used, place = np.unique(index, return_inverse=True)
            columns.append(np.array([texts[i] for i in used.tolist()], cells.TEXT)[place])
        return cls(name, tuple(packed), rows, (), columns)

    def error(self, index: int, column: str, problem: str) -> InputError:
        """The error for the cell at position `index`. `problem` follows it: "is negative"."""
        position = self._position(column)
        cell = cells.tidy(cells.as_text(self._cells[position][index]))
        return InputError(
            f"{self.name}, row {self.rows[index]}, column {quoted(self.columns[position])}: "
            f"{quoted(cell)} {problem}" + ("" if problem.endswith((".", "?")) else ".")
        )

    def refuse(self, bad: np.ndarray, column: str, problem: str) -> None:
        """Raise the `error` for the first row at which `bad` holds, if any does."""
        if bad.any():
            raise self.error(int(bad.argmax()), column, problem)

    def _position(self, name: str) -> int:
        name = cells.tidy(cells.as_text(name))
        found = [i for i, c in enumerate(self.columns) if c == name] or [
            i for i, c in enumerate(self.columns) if cells.fold(c) == cells.fold(name)
        ]
        if not found:
            problem = unknown("column", name, map(printable, self.columns))
            raise InputError(f"{self.name}: {problem}")
        if len(found) > 1:
            raise InputError(
                f"{self.name}: columns {found[0] + 1} and {found[1] + 1} are both called "
                f"{quoted(name)}. Rename one of them."
            )
        return found[0]

    def distinct(self, name: str) -> tuple[list[str], np.ndarray]:
        """Distinct cells in order of appearance, and each row's index into them."""
        if (at := self._position(name)) not in self._seen:
            seen: dict[str, int] = {}
            column = self._cells[at].tolist()
            texts = map(cells.as_text, column) if self.is_numeric(name) else column
            codes = np.array([seen.setdefault(text, len(seen)) for text in texts], dtype=np.intp)
            self._seen[at] = list(seen), codes
        return self._seen[at]

    def is_numeric(self, name: str) -> bool:
        """Whether the column came as numbers, and not as text."""
        return self._cells[self._position(name)].dtype.kind in "fiu"

    def _parse(self, name: str, texts: list[str], codes: np.ndarray) -> np.ndarray:
        """The value of each distinct text, all under one decimal mark."""

        def refuse(i: int, problem: str) -> InputError:
            return self.error(int((codes == i).argmax()), name, problem)

        pairs = [cells.readings(text) for text in texts]
        for i, pair in enumerate(pairs):
            if pair == (None, None) and not cells.is_missing_number(texts[i]):
                code = flag("missing", f"{self.column(name)}={cells.tidy(texts[i])[:20]}")
                advice = f"Correct it or, if it is a code for a missing value, add {code}"
                advice = advice if self.takes_codes else "Correct it, or leave the cell blank"
                raise refuse(i, f"is not a number. {printable(advice)}")
        point, comma = np.array(pairs, dtype=np.float64).T
        coded = np.isin(point, cells.MISSING_CODES) | np.isin(comma, cells.MISSING_CODES)
        point[coded] = comma[coded] = np.nan

        needs_point = np.isnan(comma) & ~np.isnan(point)
        needs_comma = np.isnan(point) & ~np.isnan(comma)
        if needs_point.any() and needs_comma.any():
            usual, odd = sorted([needs_point, needs_comma], key=lambda m: -m[codes].sum())
            example = quoted(texts[usual.argmax()])
            raise refuse(int(odd.argmax()), f"has a different decimal mark from {example}. Use one")
        mark = "." if needs_point.any() else "," if needs_comma.any() else self._decimal
        # A stray 1,234 among 1.5 and 2.5 may be a slip of the finger. Only a cell with both
        # marks, such as 1,234.5, shows that the column groups its thousands.
        if not any("." in text and "," in text for text in texts):
            for i in np.flatnonzero(np.abs(point - comma) > 0).tolist():
                if mark is None or mark not in texts[i]:
                    small, large = sorted([point[i], comma[i]], key=abs)
                    raise refuse(
                        i,
                        f"could mean {small:g} or {large:g}. Save the column without thousands "
                        "separators, or the table as a workbook",
                    )
        return comma if mark == "," else point


def check_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise _too_large(name, f"{MAX_BYTES / 1e6:g} MB")


def check_shape(name: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise _too_large(name, f"{MAX_COLUMNS:,} columns")
    if rows * columns > MAX_CELLS:
        raise _too_large(name, f"{MAX_CELLS:,} cells")


def _too_large(name: str, limit: str) -> InputError:
    return InputError(
        f"{name} is over the limit of {limit}. Keep only the rows and columns you need."
    )
