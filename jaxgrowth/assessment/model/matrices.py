"""Ageing-error matrices by name or file, and the sources that they apply to."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.ageing.data.reads import OLDEST
from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.ageing.matrix.older import with_older_fish
from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.errors import InputError, spans, unknown

NONE, EMPIRICAL = "none", "hatch-empirical"
_HATCH_SIGMA, _HATCH_SHIFTS = 0.275, {"hatch-unbiased": 0, "hatch-over": 1, "hatch-under": -1}
HATCH = (NONE, EMPIRICAL, *_HATCH_SHIFTS)
"""The five that Hatch (2012) compares."""

_PAST_A_FIT = 20  # years of the plus group that a fit's curves are carried on for
_NO_CHANGE = 1e-5
_PERIOD = re.compile(r"(?:(.+):)?(\d{1,4})-(\d{1,4})|(.+):(\d{1,4})|(\d{4})")
_FORMULAS = {"lognormal": AgeingMatrix.discrete_lognormal, "normal": AgeingMatrix.discrete_normal}

# Weakfish scales against otoliths, ages 1 to 6 (Hatch 2012, chapter 2).
_SCALES = (
    (0.917, 0.079, 0.004, 0, 0, 0),
    (0.261, 0.675, 0.058, 0.005, 0, 0),
    (0.040, 0.254, 0.665, 0.042, 0, 0),
    (0.004, 0.106, 0.287, 0.575, 0.026, 0.002),
    (0, 0.019, 0.062, 0.373, 0.522, 0.024),
    (0, 0, 0, 0.080, 0.240, 0.680),
)


class Target(NamedTuple):
    """What a matrix applies to: a source by its position, in all years or in a period."""

    source: int
    period: tuple[int, ...] = ()
    """The first and the last year."""

    def name(self, data: AssessmentData) -> str:
        """As `targets` takes it."""
        name = data.sources[self.source]
        return f"{name}:{self.period[0]}-{self.period[1]}" if self.period else name

    def years(self, data: AssessmentData) -> np.ndarray:
        first, last = self.period or (data.years[0], data.years[-1])
        return (np.array(data.years) >= first) & (np.array(data.years) <= last)


def label(given: Any, otherwise: str = "the given matrix") -> str:
    """What to call a matrix."""
    if given is None:
        return NONE
    return os.fspath(given) if isinstance(given, str | os.PathLike) else otherwise


def matrix_for(
    given: Any, ages: tuple[int, ...], longevity: int | None = None, reader: Any = None
) -> tuple[AgeingMatrix, bool]:
    """A matrix or a stack of them, read into these ages; and whether the stack is a fit's draws.

    Its true ages go on to `longevity`, or by default as far as the given matrix's do.
    """
    name = label(given)
    if name == NONE:
        return AgeingMatrix.identity(ages), False
    if formula := _formula(name):
        return _from_formula(*formula, ages, longevity), False
    matrix, drawn = _loaded(given, longevity or ages[-1] + _PAST_A_FIT, reader)
    if not set(ages) <= set(matrix.true_ages) & set(matrix.read_ages):
        raise InputError(
            f"{name} has true ages {spans(matrix.true_ages)} and read ages "
            f"{spans(matrix.read_ages)}, but the stock has ages {spans(ages)}. Give a matrix with "
            "a row and a column for each."
        )
    return with_older_fish(matrix, ages, longevity or matrix.true_ages[-1]), drawn


def _formula(name: str) -> tuple[str, float, float] | None:
    if name in _HATCH_SHIFTS:
        return "lognormal", _HATCH_SIGMA, _HATCH_SHIFTS[name]
    kind, colon, rest = name.partition(":")
    if not (colon and kind in _FORMULAS):
        return None
    try:
        sigma, colon, shift = rest.partition(":")
        return kind, float(sigma), float(shift if colon else 0)
    except ValueError:
        raise InputError(f"{name!r} should be {kind}:SIGMA or {kind}:SIGMA:SHIFT.") from None


def _from_formula(
    kind: str, sigma: float, shift: float, ages: tuple[int, ...], longevity: int | None
) -> AgeingMatrix:
    """Without `longevity` it is normalised over the stock's ages, as in the thesis."""
    true, later = (
        np.arange(ages[0], (longevity or ages[-1]) + 1),
        int(kind == "lognormal" and not ages[0]),
    )
    room = longevity and min(2 * longevity + 10, OLDEST)
    made = _FORMULAS[kind](
        true + later, sigma, shift, read_ages=np.add(ages, later), longevity=room
    )
    notes = ["A lognormal read cannot be 0, so ages count from 1 for it."] * later
    return AgeingMatrix(made.probabilities, true, ages, notes)


def _loaded(given: Any, oldest: int, reader: Any) -> tuple[AgeingMatrix, bool]:
    if isinstance(given, AgeingMatrix):
        return given, False
    if label(given) == EMPIRICAL:
        shares = np.array(_SCALES) / np.sum(_SCALES, 1, keepdims=True)
        return AgeingMatrix(shares, range(1, 7)), False
    if isinstance(given, str) and not Path(given).suffix and not os.path.exists(given):  # noqa: PTH110
        known = [*HATCH, "lognormal:SIGMA", "normal:SD", "FILE.csv"]
        raise unknown("ageing-error matrix", given, known)
    from jaxgrowth.ageing.results.sources import draws_of  # the reader model is slow to import

    return draws_of(given, oldest, reader, if_any=True)


def targets(names: Any, data: AssessmentData, misread: Any) -> list[Target]:
    """Each name is a source; a period of the sources `misread`, as in 1990-2004; or both, as in
    catch:1990-2004."""
    found, sources = [], [source.casefold() for source in data.sources]
    for name in names if isinstance(names, list | tuple) else [names]:
        text = str(name).strip()
        match = None if text.casefold() in sources else _PERIOD.fullmatch(text)
        if not match:
            found += [Target(j) for j in chosen(name, data)]
            continue
        year = match[5] or match[6]
        period = int(match[2] or year), int(match[3] or year)
        if not Target(0, period).years(data).any():
            raise InputError(f"{text!r} names none of the stock's years, {spans(data.years)}.")
        found += [Target(j, period) for j in chosen(match[1] or match[4] or misread, data)]
    return sorted(set(found))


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


def sampled_by(misread: Iterable[Target]) -> int:
    """The source that the stock's own biology is taken to come from: the first misread index, or
    else the catch."""
    return min((target.source for target in misread if target.source), default=0)


def mixing(
    data: AssessmentData, matrices: dict[Target, np.ndarray], years: int | None = None
) -> tuple[np.ndarray, Any]:
    """What each true age adds to each observation, (sources, read ages, true ages); and how that
    changes with each of `years` in the plus group, by default all that matter, or None.

    If any matrix is for a period, both have a last axis of the stock's years.
    """
    ages = len(data.ages)
    rows = np.arange(max([ages, *map(len, matrices.values())]))
    stack = np.tile(np.eye(ages), (len(data.sources), 1, 1))
    for j, index in enumerate(data.indices, 1):
        if index.summed:
            stack[j, 0] = np.isin(data.ages, index.ages)
    stack = stack.take(rows, -1, mode="clip")
    yearly = any(target.period for target in matrices)
    stack = np.repeat(stack[..., None], len(data.years) if yearly else 1, -1)
    for target, matrix in sorted(matrices.items()):  # a period's matrix comes after its source's
        within = target.years(data) if yearly else slice(None)
        stack[target.source][..., within] = matrix.take(rows, 0, mode="clip").T[..., None]
    stack = stack if yearly else stack[..., 0]
    steps = np.diff(stack[:, :, ages - 1 :], axis=2)
    if years is None:
        largest = np.abs(steps).max((0, 1, 3) if yearly else (0, 1))
        years = np.flatnonzero(largest > _NO_CHANGE).max(initial=-1) + 1
        years += -years % 8  # so that similar matrices share a program
    return stack[:, :, :ages].copy(), steps[:, :, :years] if years else None
