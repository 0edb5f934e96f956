"""Ageing-error matrices by name or file, and the sources that they apply to."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.assessment.data.stock import AssessmentData, spans
from jaxgrowth.errors import InputError, unknown

NONE, EMPIRICAL = "none", "hatch-empirical"
_HATCH_SIGMA, _HATCH_SHIFTS = 0.275, {"hatch-unbiased": 0, "hatch-over": 1, "hatch-under": -1}
HATCH = (NONE, EMPIRICAL, *_HATCH_SHIFTS)
"""The five that Hatch (2012) compares."""

# Weakfish scales against otoliths, ages 1 to 6 (Hatch 2012, chapter 2).
_SCALES = (
    (0.917, 0.079, 0.004, 0, 0, 0),
    (0.261, 0.675, 0.058, 0.005, 0, 0),
    (0.040, 0.254, 0.665, 0.042, 0, 0),
    (0.004, 0.106, 0.287, 0.575, 0.026, 0.002),
    (0, 0.019, 0.062, 0.373, 0.522, 0.024),
    (0, 0, 0, 0.080, 0.240, 0.680),
)


def label(given: Any, otherwise: str = "the given matrix") -> str:
    """What to call a matrix."""
    if given is None:
        return NONE
    return os.fspath(given) if isinstance(given, str | os.PathLike) else otherwise


def matrix_for(given: Any, ages: tuple[int, ...]) -> AgeingMatrix:
    """One matrix on exactly these ages. Several, such as posterior draws, are averaged."""
    name = label(given)
    if name == NONE:
        return AgeingMatrix.identity(ages)
    matrix = given if isinstance(given, AgeingMatrix) else _named(given, ages)
    if (matrix.true_ages, matrix.read_ages) != (ages, ages):
        raise InputError(
            f"{name} has true ages {spans(matrix.true_ages)} and read ages "
            f"{spans(matrix.read_ages)}, but the stock has ages {spans(ages)}. Give a matrix with "
            "one row and one column for each, the plus group last."
        )
    return matrix.averaged()


def _named(given: Any, ages: tuple[int, ...]) -> AgeingMatrix:
    name = label(given, "")
    if not name:
        raise InputError(
            f"An ageing-error matrix must be an AgeingMatrix, a file or a name: {given!r}."
        )
    if name == EMPIRICAL:
        return AgeingMatrix(np.array(_SCALES) / np.sum(_SCALES, 1, keepdims=True), range(1, 7))
    if name in _HATCH_SHIFTS:
        return AgeingMatrix.discrete_lognormal(ages, _HATCH_SIGMA, _HATCH_SHIFTS[name])
    kind, colon, rest = name.partition(":")
    makers = {"lognormal": AgeingMatrix.discrete_lognormal, "normal": AgeingMatrix.discrete_normal}
    if colon and kind in makers:
        try:
            sigma, colon, shift = rest.partition(":")
            numbers = float(sigma), float(shift if colon else 0)
        except ValueError:
            raise InputError(f"{name!r} should be {kind}:SIGMA or {kind}:SIGMA:SHIFT.") from None
        return makers[kind](ages, *numbers)
    if isinstance(given, str) and not Path(given).suffix and not os.path.exists(given):  # noqa: PTH110
        known = [*HATCH, "lognormal:SIGMA", "normal:SD", "FILE.csv"]
        raise unknown("ageing-error matrix", given, known)
    return AgeingMatrix.read(given)


def chosen(names: str | Iterable[Any], data: AssessmentData) -> list[int]:
    """The positions of sources given as catch, indices, or an index's name or number."""
    by_age = [j for j, index in enumerate(data.indices, 1) if index.values.shape[-1] > 1]
    known = {str(j): [j] for j in range(1, len(data.sources))} | {"indices": by_age}
    known |= {name.casefold(): [j] for j, name in enumerate(data.sources)}
    found = []
    for name in names if isinstance(names, list | tuple) else [names]:
        if (key := str(name).strip().casefold()) not in known:
            numbers = map(str, range(1, len(data.sources)))
            raise unknown("source", name, [*data.sources, "indices", *numbers])
        found += known[key]
    for j in found:
        if j and data.indices[j - 1].summed:
            raise InputError(f"{data.sources[j]} is summed over ages, so it cannot be misread.")
    return sorted(set(found))


def mixing(data: AssessmentData, matrices: dict[int, AgeingMatrix]) -> np.ndarray:
    """What each true age adds to each observation: (sources, read ages, true ages)."""
    stack = np.tile(np.eye(len(data.ages)), (len(data.sources), 1, 1))
    for j, index in enumerate(data.indices, 1):
        if index.summed:
            stack[j, 0] = np.isin(data.ages, index.ages)
    for j, matrix in matrices.items():
        stack[j] = np.asarray(matrix.probabilities).T
    return stack
