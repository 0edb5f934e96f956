"""The read error of a growth fit or posterior, as a matrix."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.limits import OLDEST
from jaxgrowth.ageing.data.names import reader_index
from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.ageing.results.draws import DRAWS, balanced_draws
from jaxgrowth.errors import InputError

_CELLS_AT_ONCE = 2_000_000
_MOST_AVERAGED = 4000


def readers(result: Any) -> tuple[str, ...]:
    """A name for each column of reads."""
    columns, origin = np.shape(result.data.reads)[-1], result.data.origin
    if origin is not None and len(origin.reads) == columns:
        return tuple(origin.reads)
    return tuple(f"read {j + 1}" for j in range(columns))


def _column(result: Any, reader: str | int | None) -> int:
    return 0 if reader is None else reader_index(readers(result), reader)


def matrix(result: Any, reader: Any, ages: Any) -> tuple[AgeingMatrix, str]:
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
        _matrices(result, ages, piece).probabilities.sum(0)
        for piece in np.array_split(values, pieces)
    )
    fact = (
        f"From a growth model's {result.model.read_error} read error, with CV "
        f"{values[:, 0].mean():.4g}" + f", averaged over {len(values)} draws" * sampled
    )
    if result.model.read_cv_by_column or result.model.read_bias:
        fact += f", for {readers(result)[_column(result, reader)]}"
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


def draws(result: Any, reader: Any, ages: range) -> AgeingMatrix:
    """A stack of matrices, with the uncertainty that the result gives the read error."""
    if result._kind == "growth-posterior":
        every = _read_parameters(result, result.draws, reader)
        rows = np.linspace(0, len(every) - 1, 2 * DRAWS).astype(int)
        return _matrices(result, ages, every[rows])
    names = [name for name, v in result.estimate.items() for _ in range(np.size(v))]
    own = [i for i, name in enumerate(names) if name.startswith("read_")]
    variances, axes = np.linalg.eigh(np.nan_to_num(result.covariance[np.ix_(own, own)]))
    steps = balanced_draws(axes * np.sqrt(variances.clip(0)))
    values = {names[i]: result.estimate[names[i]] + steps[:, j] for j, i in enumerate(own)}
    return _matrices(result, ages, _read_parameters(result, values, reader))


def _matrices(result: Any, ages: Any, values: np.ndarray) -> AgeingMatrix:
    cv, slope, bias = values.T[..., None]
    cv, lognormal = cv + slope * np.array(ages), result.model.read_error == "lognormal"
    return AgeingMatrix.from_read_cv(ages, cv.clip(0), bias=bias, lognormal=lognormal)
