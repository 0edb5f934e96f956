"""The one place where a matrix is loaded: from its file, a fit, a saved fit or repeated reads."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxgrowth import inputs
from jaxgrowth.ageing.data.control import is_dat
from jaxgrowth.ageing.data.files import read_ages
from jaxgrowth.ageing.data.reads import ReaderData
from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.ageing.matrix.older import extended
from jaxgrowth.ageing.model.options import Readers
from jaxgrowth.ageing.results import read_error
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.results.archive import is_archive
from jaxgrowth.results.calls import fit, load
from jaxgrowth.results.fit import Fit
from jaxgrowth.tables import read_table

_FITS = ("reader-fit", "growth-fit", "growth-posterior")


class Source(NamedTuple):
    matrix: AgeingMatrix
    facts: tuple[str, ...] = ()
    fit: Any = None
    """The fit or posterior that the matrix comes from, if any."""
    reader: str | int | None = None

    def failure(self) -> tuple[Notice, ...]:
        failed = self.fit is not None and not self.fit.ok
        return (
            (Notice("failed_fit", f"It comes from a failed fit: {self.fit.status}."),)
            if failed
            else ()
        )


def matrix_of(given: Any) -> AgeingMatrix:
    """The matrix of anything that has one, at its estimate."""
    matrix, facts, *_ = _sound(given)
    return _noted(matrix, facts)


def draws_of(given: Any, oldest: int, reader: str | int | None = None) -> tuple[AgeingMatrix, bool]:
    """The matrix, and whether it is a fit's. Then it is a stack of draws that reach `oldest`.

    `reader` says whose it is, in a fit of several readers. By default it is the first one's.
    """
    source = _sound(given, reader)
    if source.fit is None:
        return source.matrix, False
    if source.fit._kind == "reader-fit":
        draws = source.fit._matrix_draws(source.reader, oldest)
    elif source.fit.model.matrix:
        return source.matrix, False
    else:
        ages = range(max(source.matrix.true_ages[-1], oldest) + 1)
        draws = read_error.draws(source.fit, source.reader, ages)
    return _noted(draws, source.facts), True


def source_of(
    given: Any,
    reader: str | int | None = None,
    ages: tuple[int, ...] | None = None,
    sheet: str | int | None = None,
) -> Source:
    """`ages` sets the classes. Those of a fit may go beyond the ages that it saw."""
    if isinstance(own := getattr(given, "_source", None), Source) and reader is ages is None:
        return own
    if isinstance(given, str | os.PathLike):
        given = _opened(given, sheet)
    elif isinstance(given, Mapping) or hasattr(given, "iloc") or hasattr(given, "get_columns"):
        given = _from_table(given, sheet)
    elif isinstance(given, ReaderData):
        given = fit(Readers(), given, _quick=True)
    if isinstance(given, AgeingMatrix):
        if reader is not None:
            raise InputError("A reader can be chosen only from a fit, and this is a matrix.")
        return Source(given if ages is None else given.select(ages))
    if (kind := getattr(given, "_kind", None)) not in _FITS:
        raise InputError(
            "An ageing-error matrix comes from an AgeingMatrix, a table of repeated reads, a "
            "reader fit, a growth fit or a growth posterior, or the file of one; not from a "
            f"{type(given).__name__}."
        )
    if isinstance(given, Fit):
        given._single()
    matrix, fact = (_of_readers if kind == "reader-fit" else read_error.matrix)(given, reader, ages)
    return Source(matrix if ages is None else matrix.select(ages), (fact,), given, reader)


def _sound(given: Any, reader: str | int | None = None) -> Source:
    source = source_of(given, reader)
    if source.failure():
        name = os.fspath(given) if isinstance(given, str | os.PathLike) else "This fit"
        raise InputError(
            f"{name} gives no ageing-error matrix: the fit ended as {source.fit.status}. For "
            "repeated reads, try `jaxgrowth ageing readers --bias none --sd constant-cv --save`."
        )
    return source


def _noted(matrix: AgeingMatrix, facts: tuple[str, ...]) -> AgeingMatrix:
    notes = (*facts, *matrix.notes)
    return AgeingMatrix(matrix.probabilities, matrix.true_ages, matrix.read_ages, notes)


def _opened(path: str | os.PathLike[str], sheet: str | int | None) -> Any:
    whole = Path(os.path.expanduser(path))  # noqa: PTH111
    if not os.path.isfile(whole):  # noqa: PTH113
        return AgeingMatrix.read(path, sheet=sheet)
    inputs.note(path)
    return _from_file(whole.resolve(), (whole.stat().st_mtime_ns, whole.stat().st_size), sheet)


@functools.lru_cache(8)
def _from_file(path: Path, version: tuple[int, int], sheet: str | int | None) -> Any:
    """Remembered, so that the scenarios of a study fit the reads once."""
    if is_archive(path):
        return load(path)
    return fitted(path) if is_dat(path) else _from_table(path, sheet)


def _from_table(source: Any, sheet: str | int | None) -> Any:
    """A matrix; or, if the table holds repeated reads, the reader model's fit to them."""
    table = read_table(source, sheet=sheet)
    try:
        return AgeingMatrix.read(table)
    except InputError as error:
        first = table.columns[0]
        if len(table) <= 2 * len(table.columns) and len(table.distinct(first)[0]) == len(table):
            raise  # it has the shape of a matrix
        try:
            return fitted(table)
        except InputError as other:
            raise InputError(
                f"As a matrix: {error} As repeated reads: {other} Give any such flag to `jaxgrowth "
                "ageing readers`, with --save, and use the saved fit here."
            ) from None


def fitted(reads: Any, **reading: Any) -> Any:
    """The reader model that AIC prefers."""
    return fit(Readers(), read_ages(reads, **reading), _quick=True)


def _of_readers(result: Any, reader: Any, ages: Any) -> tuple[AgeingMatrix, str]:
    matrix, data = result.matrix(reader), result.data
    fact = f"From the reader model, for {data.readers[result._reader(reader)]} of {data.name}."
    fact = " ".join([fact, *data.warnings])
    if ages is not None and ages[-1] > data.oldest:
        matrix = extended(matrix, ages[-1])
        fact += f" Ages over {data.oldest} are extrapolated."
    return matrix, fact
