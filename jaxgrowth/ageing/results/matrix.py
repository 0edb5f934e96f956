"""An ageing-error matrix from any source, with its reverse table and its heat map."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.ageing.data.reads import checked_ages
from jaxgrowth.ageing.matrix import synthesis
from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.ageing.results.sources import Source, Sourced, source_of
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet
from jaxgrowth.results.result import drawing

_WIDEST_SHOWN = 20
_NORMAL_ENOUGH = 0.02


def ageing_matrix(
    source: Any,
    *,
    reader: str | int | None = None,
    ages: Iterable[int] | None = None,
    frequencies: Any = None,
    sheet: str | int | None = None,
) -> "MatrixReport":
    """The matrix of repeated reads, a reader fit, a growth fit or posterior; or one to check.

    `source` is the object or its file. `reader` is a reader's name or number, by default the first.
    `ages` sets the classes, and the end ones take the reads beyond them. `frequencies` of the true
    ages, equal unless given, weight the reverse table. The result can be given wherever a matrix is
    taken. For a period, or a table with one row a read, give `read_ages(...)` as the source.
    """
    found = source_of(source, reader, None if ages is None else checked_ages("ages", ages), sheet)
    matrix = found.matrix
    matrix.columns()  # refuses a stack of matrices
    if frequencies is not None:
        matrix.reverse(frequencies)  # checks them
        if np.ndim(frequencies) > 1 or not np.any(frequencies):
            raise InputError("frequencies must be one number for each true age, and not all 0.")
    return MatrixReport(found, frequencies)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class MatrixReport(Sourced):
    """A matrix, and what follows from it."""

    _source: Source
    _frequencies: Any

    @property
    def matrix(self) -> AgeingMatrix:
        return self._source.noted(self._source.matrix)

    @property
    def ok(self) -> bool:
        return not self._source.failure()

    def _notices(self) -> list[Notice]:
        notes = (Notice("matrix", note) for note in self._source.matrix.notes)
        return [*self._source.failure(), *self._source.notices, *notes]

    @property
    def _weights(self) -> Any:
        return 1.0 if self._frequencies is None else self._frequencies

    def _normal(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and SD at each true age. A reader fit has its own."""
        m = self.matrix
        if self._source.of_readers:
            curves = np.loadtxt(self._lines(m.true_ages[-1]).splitlines(), ndmin=2)
            return curves[0, list(m.true_ages)], curves[1, list(m.true_ages)]
        rows = m.probabilities, m.read_ages
        return synthesis.of_reader_model(*rows) or synthesis.nearest_normal(*rows)

    def _lines(self, max_age: int | None = None) -> str:
        """Stock Synthesis's two lines."""
        if not self._source.of_readers:
            return self.matrix.stock_synthesis(max_age)
        last = self.matrix.true_ages[-1] if max_age is None else max_age
        return self._source.fit.stock_synthesis(self._source.reader, last)

    def _synthesis_cautions(self) -> list[Notice]:
        """What is lost when Stock Synthesis rebuilds the matrix from its two lines."""
        m, (mean, sd) = self.matrix, self._normal()
        rebuilt = AgeingMatrix.binned_normal(m.true_ages, sd, mean - 0.5, read_ages=m.read_ages)
        gap = np.abs(rebuilt.probabilities - m.probabilities).max(1)
        line = Notice(
            "not_normal",
            "Stock Synthesis takes reads as normal, which changes this matrix by up to "
            f"{gap.max():.2f}, at true age {m.true_ages[gap.argmax()]}.",
        )
        return [line] if gap.max() > _NORMAL_ENOUGH else []

    def _by_true_age(self) -> Columns:
        p, reads = self.matrix.probabilities, np.array(self.matrix.read_ages)
        mean, ages = p @ reads, np.array(self.matrix.true_ages)
        return {
            "true_age": ages,
            "correct": (p * (ages[:, None] == reads)).sum(1),
            "mean_read": mean,
            "sd": np.sqrt((p * (reads - mean[:, None]) ** 2).sum(1)),
            **dict(zip(("ss_mean", "ss_sd"), self._normal(), strict=True)),
        }

    def _by_read_age(self) -> Columns:
        return {
            "read_age": np.array(self.matrix.read_ages),
            "mean_true_age": self.matrix.mean_true_age(self._weights),
            "age_bias": self.matrix.age_bias(self._weights),
        }

    def _reverse(self) -> Columns:
        table = self.matrix.reverse(self._weights).T
        shares = zip(map(str, self.matrix.true_ages), table, strict=True)
        return {"read_age": np.array(self.matrix.read_ages), **dict(shares)}

    def _json(self) -> dict[str, Any]:
        m = self.matrix
        lines = [list(map(float, line.split())) for line in self._lines().splitlines()]
        return {
            "true_ages": m.true_ages,
            "read_ages": m.read_ages,
            "probabilities": m.probabilities,
            "reverse": m.reverse(self._weights),
            "mean_true_age": m.mean_true_age(self._weights),
            "age_bias": m.age_bias(self._weights),
            "stock_synthesis": dict(zip(("mean", "sd"), lines, strict=True)),
            "warnings": self.warnings,
            "version": __version__,
        }

    def _document(self) -> Document:
        def rounded(columns: Columns) -> Columns:
            return {heading: values.round(3) + 0 for heading, values in columns.items()}

        m, narrow = self.matrix, len(self.matrix.read_ages) <= _WIDEST_SHOWN
        weights = "equal" if self._frequencies is None else "the given"
        by_read = f"By read age, for {weights} frequencies of the true ages"
        sheets = [
            Sheet("matrix", "P(read | true age), in full", m.columns, False),
            Sheet("rounded", "P(read | true age)", lambda: rounded(m.columns()), narrow),
            Sheet("by_true_age", "By true age", lambda: rounded(self._by_true_age()), not narrow),
            Sheet("by_read_age", by_read, lambda: rounded(self._by_read_age())),
            Sheet("reverse", "P(true age | read), a row for each read", self._reverse, False),
        ]
        shape = (
            f"Rows are true ages {m.true_ages[0]} to {m.true_ages[-1]}, and columns are read ages "
            f"{m.read_ages[0]} to {m.read_ages[-1]}."
        )
        plot = Plot("matrix", "The ageing-error matrix.", drawing("ageing", "heat_map", m))
        reading = self._source.fit.data.notes if self._source.of_readers else ()
        facts = [*reading, *self._source.facts, shape]
        return Document("Ageing-error matrix", facts, self._notices(), sheets, [plot])
