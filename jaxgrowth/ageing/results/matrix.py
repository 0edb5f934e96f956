"""An ageing-error matrix from any source, with its reverse table and its heat map."""

import dataclasses
import os
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.ageing.data.limits import OLDEST, checked_ages
from jaxgrowth.ageing.matrix import synthesis
from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.ageing.results.agreement import figures
from jaxgrowth.errors import InputError
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet
from jaxgrowth.results.result import Result

_CELLS_AT_ONCE = 2_000_000
_MOST_DRAWS = 4000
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
    """The matrix of a reader fit, a growth fit or a growth posterior; or a matrix to check.

    `source` is the object or its file. `reader` is a reader's name or number, or the number of a
    growth fit's column of reads. `ages` sets the classes, and the end ones take the reads beyond
    them. `frequencies` of the true ages, equal unless given, weight the reverse table.
    """
    if isinstance(source, str | os.PathLike):
        source = _opened(source, sheet)
    ages = None if ages is None else checked_ages("ages", ages)
    kind, facts = getattr(source, "_kind", None), []
    if kind and np.ndim(source.status):
        raise InputError("This is a batch of fits. Fit one replicate, `data[i]`, for this.")
    if isinstance(source, AgeingMatrix):
        if reader is not None:
            raise InputError("A reader can be chosen only from a fit, and this is a matrix.")
        matrix = source
    elif kind == "reader-fit":
        matrix = source.matrix(reader)
        facts = [f"From the reader model, for {source.data.readers[source._reader(reader)]}."]
    elif kind in ("growth-fit", "growth-posterior"):
        matrix, facts = _of_growth(source, reader, ages)
    else:
        raise InputError(
            "A matrix comes from an AgeingMatrix, a reader fit, a growth fit or a growth "
            f"posterior, or the file of one; not from a {type(source).__name__}."
        )
    failed = (
        () if getattr(source, "ok", True) else (f"It comes from a failed fit: {source.status}.",)
    )
    matrix = matrix if ages is None else matrix.select(ages)
    matrix.columns()  # refuses a stack of matrices
    if frequencies is not None:
        matrix.reverse(frequencies)  # checks them
        if np.ndim(frequencies) > 1 or not np.any(frequencies):
            raise InputError("frequencies must be one number for each true age, and not all 0.")
    return MatrixReport(matrix, frequencies, tuple(facts), failed)


def _opened(path: str | os.PathLike[str], sheet: str | int | None) -> Any:
    from jaxgrowth.results.calls import load

    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            saved = "manifest.npy" in archive.namelist()
    except (OSError, ValueError, zipfile.BadZipFile):
        saved = False
    return load(Path(path).expanduser()) if saved else AgeingMatrix.read(path, sheet=sheet)


def _of_growth(
    result: Any, reader: str | int | None, ages: tuple[int, ...] | None
) -> tuple[AgeingMatrix, list[str]]:
    """The read error's matrix, at the estimate or averaged over the draws."""
    if result.model.matrix:
        return result.model.matrix, ["This is the matrix that the growth model was given."]
    sampled = result._kind == "growth-posterior"
    values: Mapping[str, Any] = result.draws if sampled else result.estimate
    if "read_cv" not in values:
        raise InputError(
            "This growth model took its ages as exact, so it has no read error. Fit it to "
            "repeated reads, with ages 'classes' or 'continuous'."
        )
    reads = np.asarray(result.data.reads)
    column = "1" if reader is None else str(reader)
    if column not in map(str, range(1, reads.shape[-1] + 1)):
        raise InputError(f"reader must be a column's number, 1 to {reads.shape[-1]}, not {reader}.")
    ages = ages or tuple(range(min(int(np.ceil(np.nanmax(reads))), OLDEST) + 1))
    parts = (
        values.get(f"read_cv_{column}", values["read_cv"]),
        values.get("read_cv_slope", 0.0),
        values.get(f"read_bias_{column}", 1.0),
    )
    draws = np.stack([np.ravel(part) for part in np.broadcast_arrays(*parts)])
    draws = draws[:, :: -(-draws.shape[1] // _MOST_DRAWS), None]
    lognormal, count = result.model.read_error == "lognormal", draws.shape[1]
    total = np.zeros((len(ages), len(ages)))
    pieces = min(count, 1 + count * total.size // _CELLS_AT_ONCE)
    for cv, slope, bias in np.array_split(draws, pieces, axis=1):
        cv = np.maximum(cv + slope * np.array(ages), 0)
        each = AgeingMatrix.from_read_cv(ages, cv, bias=bias, lognormal=lognormal)
        total += each.probabilities.sum(0)
    fact = (
        f"From a growth model's {result.model.read_error} read error, with CV {draws[0].mean():.4g}"
        + f", averaged over {count} draws" * sampled
    )
    return AgeingMatrix(total / count, ages), [fact + "."]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class MatrixReport(Result):
    """A matrix, and what follows from it."""

    matrix: AgeingMatrix
    _frequencies: Any
    _facts: tuple[str, ...]
    _failed: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self._failed

    @property
    def warnings(self) -> list[str]:
        return [*self._failed, *self.matrix.notes]

    @property
    def _weights(self) -> Any:
        return 1.0 if self._frequencies is None else self._frequencies

    def _normal(self) -> tuple[np.ndarray, np.ndarray]:
        return synthesis.nearest_normal(self.matrix.probabilities, self.matrix.read_ages)

    def _synthesis_cautions(self) -> list[str]:
        """What is lost when Stock Synthesis rebuilds the matrix from its two lines."""
        m, (mean, sd) = self.matrix, self._normal()
        rebuilt = AgeingMatrix.binned_normal(m.true_ages, sd, mean - 0.5, read_ages=m.read_ages)
        gap = np.abs(rebuilt.probabilities - m.probabilities).max(1)
        line = (
            f"Stock Synthesis takes reads as normal, which changes this matrix by up to "
            f"{gap.max():.2f}, at true age {m.true_ages[gap.argmax()]}."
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
        lines = [list(map(float, line.split())) for line in m.stock_synthesis().splitlines()]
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
        plot = Plot("matrix", "The ageing-error matrix.", lambda: figures().heat_map(m))
        return Document("Ageing-error matrix", [*self._facts, shape], self.warnings, sheets, [plot])
