"""The one place where a matrix is loaded: from its file, repeated reads, a reader fit, the read
error of a growth fit or posterior, or a saved one of those."""

import dataclasses
import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth import inputs
from jaxgrowth.ageing.data.control import is_dat
from jaxgrowth.ageing.data.files import read_ages
from jaxgrowth.ageing.data.reads import OLDEST, ReaderData, reader_index
from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.ageing.matrix.older import extended
from jaxgrowth.ageing.model.options import Readers
from jaxgrowth.ageing.results.draws import DRAWS, balanced_draws
from jaxgrowth.ageing.results.fit import ReaderFit
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.results.archive import is_archive
from jaxgrowth.results.calls import fit, load
from jaxgrowth.results.fit import Fit
from jaxgrowth.results.result import Estimated, Result
from jaxgrowth.tables import read_table

_FITS = ("reader-fit", "growth-fit", "growth-posterior")
_DIFFERENT = 0.05
"""The share of fish that two matrices must put in different classes for the choice to matter."""

_CELLS_AT_ONCE = 2_000_000
_MOST_AVERAGED = 4000


class Source(NamedTuple):
    matrix: AgeingMatrix
    facts: tuple[str, ...] = ()
    fit: Any = None
    """The fit or posterior that the matrix comes from, if any."""
    reader: str | int | None = None
    notices: tuple[Notice, ...] = ()
    """Warnings on the fit's reads, and on the choice of reader."""

    @property
    def of_readers(self) -> bool:
        return isinstance(self.fit, ReaderFit)

    @property
    def estimated(self) -> bool:
        """Whether a fit estimated the matrix, and was not merely given it."""
        return self.fit is not None and (self.of_readers or not self.fit.model.matrix)

    def noted(self, matrix: AgeingMatrix) -> AgeingMatrix:
        """`matrix` with the facts and warnings, which a model that takes it prints."""
        notices = (*(notice.within("Ageing error") for notice in self.notices), *matrix.notices)
        return dataclasses.replace(matrix, notes=(*self.facts, *matrix.notes), notices=notices)

    def failure(self) -> list[Notice]:
        if self.fit is None or self.fit.ok:
            return []
        return [Notice("failed_fit", f"It comes from a failed fit: {self.fit.status}.")]


class Sourced(Result):
    """A result that can be given wherever a matrix is taken."""

    _source: Source


def matrix_of(given: Any) -> AgeingMatrix:
    """The matrix of anything that has one, at its estimate."""
    source = _sound(given)
    return source.noted(source.matrix)


def draws_of(
    given: Any, oldest: int, reader: str | int | None = None, *, if_any: bool = False
) -> tuple[AgeingMatrix, bool]:
    """The matrix, and whether it is a fit's. Then it is a stack of draws that reach `oldest`.

    `reader` says whose it is, by name or by number from 1. By default it is the first one's, and
    a warning then names any readers whose matrices differ from it. With `if_any`, a source that
    has no readers ignores it, since another of the model's sources may have them.
    """
    source = _sound(given, None if if_any else reader)
    if if_any and reader is not None and source.estimated:
        source = source_of(source.fit, reader)
    if not source.estimated:
        return source.matrix, False
    if source.of_readers:
        draws = source.fit._matrix_draws(source.reader, oldest)
    else:
        ages = range(max(source.matrix.true_ages[-1], oldest) + 1)
        draws = _growth_draws(source.fit, source.reader, ages)
    return source.noted(draws), True


def source_of(
    given: Any,
    reader: str | int | None = None,
    ages: tuple[int, ...] | None = None,
    sheet: str | int | None = None,
) -> Source:
    """`ages` sets the classes. Those of a fit may go beyond the ages that it saw."""
    if isinstance(given, Sourced):
        own = given._source
        if reader is None and ages is None:
            return own
        given = own.matrix if own.fit is None else own.fit
        reader = own.reader if reader is None else reader
    name = os.fspath(given) if isinstance(given, str | os.PathLike) else "this"
    if isinstance(given, str | os.PathLike):
        given = _opened(given, sheet)
    elif isinstance(given, Mapping) or hasattr(given, "iloc") or hasattr(given, "get_columns"):
        given = _from_table(given, sheet)
    elif isinstance(given, ReaderData):
        given = fit(Readers(), given, _quick=True)
    if isinstance(given, AgeingMatrix):
        if reader is not None:
            raise InputError(
                f"A reader can be chosen only from repeated reads or a fit, and {name} is a matrix."
            )
        return Source(given if ages is None else given.select(ages))
    kind = given._kind if isinstance(given, Estimated) else ""
    if kind not in _FITS:
        raise InputError(
            "An ageing-error matrix comes from an AgeingMatrix, a table of repeated reads, a "
            "reader fit, a growth fit or a growth posterior, or the file of one; not from a "
            f"{type(given).__name__}."
        )
    if isinstance(given, Fit):
        given._single()
    matrix, fact = (_of_readers if kind == "reader-fit" else _of_growth)(given, reader, ages)
    notices = given._of_reads() if kind == "reader-fit" else []
    if reader is None:
        notices += _unchosen(given)
    matrix = matrix if ages is None else matrix.select(ages)
    return Source(matrix, (fact,), given, reader, tuple(notices))


def _unchosen(result: Any) -> list[Notice]:
    """A warning if other readers' matrices differ from the first's at the ages of these fish."""
    reads = np.asarray(result.data.reads)
    if isinstance(result, ReaderFit):
        names = [result.data.readers[i] for i in result._fallible]
        matrices = [result.matrix(name) for name in names]
    elif result.model.read_cv_by_column or result.model.read_bias:
        names = list(_growth_readers(result))
        matrices = [_of_growth(result, name, None)[0] for name in names]
    else:
        return []
    p = np.array([matrix.probabilities for matrix in matrices])
    read = ~np.isnan(reads).all(1)
    ages = np.nanmean(reads[read], axis=1).round().astype(int).clip(0, p.shape[1] - 1)
    count = None if result.data.count is None else np.asarray(result.data.count)[read]
    moved = np.average(np.abs(p - p[0]).sum(2)[:, ages] / 2, axis=1, weights=count)
    others = [name for name, share in zip(names, moved, strict=True) if share > _DIFFERENT]
    if not others:
        return []
    return [
        Notice(
            "reader_not_chosen",
            f"No reader was chosen, so the matrix is that of {names[0]}. That of "
            f"{', '.join(others)} would put up to {moved.max():.0%} of these fish in another "
            "class.",
            "Name whoever aged your fish with --reader NAME in `weight`, `assess` or `ageing "
            "matrix`. For other commands, use the file from `ageing matrix --reader NAME --write`.",
            {"reader": names[0], "others": others},
        )
    ]


def _sound(given: Any, reader: str | int | None = None) -> Source:
    source = source_of(given, reader)
    if source.failure():
        name = os.fspath(given) if isinstance(given, str | os.PathLike) else "This fit"
        raise InputError(
            f"{name} gives no ageing-error matrix: the fit ended as {source.fit.status}. For "
            "repeated reads, try `jaxgrowth ageing readers --bias none --sd constant-cv --save`."
        )
    return source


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
    fact = " ".join([fact, *result._reference()])
    if ages is not None and ages[-1] > data.oldest:
        matrix = extended(matrix, ages[-1])
        fact += f" Ages over {data.oldest} are extrapolated."
    return matrix, fact


def _growth_readers(result: Any) -> tuple[str, ...]:
    """A name for each column of reads."""
    columns, origin = np.shape(result.data.reads)[-1], result.data.origin
    if origin is not None and len(origin.reads) == columns:
        return tuple(origin.reads)
    return tuple(f"read {j + 1}" for j in range(columns))


def _column(result: Any, reader: str | int | None) -> int:
    return 0 if reader is None else reader_index(_growth_readers(result), reader)


def _of_growth(result: Any, reader: Any, ages: Any) -> tuple[AgeingMatrix, str]:
    """The read error's matrix, at the estimate or averaged over the draws."""
    if result.model.matrix:
        if reader is not None:
            raise InputError(
                "This growth model was given one matrix for all its reads, so there is no reader "
                "to choose. Take the matrix from the table of reads, or from a reader fit."
            )
        return result.model.matrix, "This is the matrix that the growth model was given."
    sampled = result._kind == "growth-posterior"
    values = _read_parameters(result, result.draws if sampled else result.estimate, reader)
    values = values[:: -(-len(values) // _MOST_AVERAGED)]
    ages = ages or range(min(int(np.ceil(np.nanmax(result.data.reads))), OLDEST) + 1)
    pieces = min(len(values), 1 + len(values) * len(ages) ** 2 // _CELLS_AT_ONCE)
    total = sum(
        _growth_matrices(result, ages, piece).probabilities.sum(0)
        for piece in np.array_split(values, pieces)
    )
    fact = (
        f"From a growth model's {result.model.read_error} read error, with CV "
        f"{values[:, 0].mean():.4g}" + f", averaged over {len(values)} draws" * sampled
    )
    if result.model.read_cv_by_column or result.model.read_bias:
        fact += f", for {_growth_readers(result)[_column(result, reader)]}"
    elif reader is not None:
        fact += ", which all its readers share. --read-cv-by-column and --read-bias tell them apart"
    return AgeingMatrix(total / len(values), ages), fact + "."


def _read_parameters(result: Any, values: Mapping[str, Any], reader: Any) -> np.ndarray:
    """One column of reads' CV, its slope and its bias: (draws, 3)."""
    if "read_cv" not in values:
        raise InputError(
            "This growth model took its ages as exact, so it has no read error. Fit it to "
            "repeated reads, with ages 'classes' or 'continuous'."
        )
    column = _column(result, reader) + 1
    parts = (
        values.get(f"read_cv_{column}", values["read_cv"]),
        values.get("read_cv_slope", 0.0),
        values.get(f"read_bias_{column}", 1.0),
    )
    return np.stack([np.ravel(part) for part in np.broadcast_arrays(*parts)], 1)


def _growth_draws(result: Any, reader: Any, ages: range) -> AgeingMatrix:
    """A stack of matrices, with the uncertainty that the result gives the read error."""
    if result._kind == "growth-posterior":
        every = _read_parameters(result, result.draws, reader)
        rows = np.linspace(0, len(every) - 1, 2 * DRAWS).astype(int)
        return _growth_matrices(result, ages, every[rows])
    names = [name for name, v in result.estimate.items() for _ in range(np.size(v))]
    own = [i for i, name in enumerate(names) if name.startswith("read_")]
    variances, axes = np.linalg.eigh(np.nan_to_num(result.covariance[np.ix_(own, own)]))
    steps = balanced_draws(axes * np.sqrt(variances.clip(0)))
    values = {names[i]: result.estimate[names[i]] + steps[:, j] for j, i in enumerate(own)}
    return _growth_matrices(result, ages, _read_parameters(result, values, reader))


def _growth_matrices(result: Any, ages: Any, values: np.ndarray) -> AgeingMatrix:
    cv, slope, bias = values.T[..., None]
    cv, lognormal = cv + slope * np.array(ages), result.model.read_error == "lognormal"
    return AgeingMatrix.from_read_cv(ages, cv.clip(0), bias=bias, lognormal=lognormal)
