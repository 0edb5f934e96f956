"""The choices in an assessment, and the model that they make of a stock's data."""

import dataclasses
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.assessment.data.stock import CATCH, MOST_YEARS, AssessmentData, spans
from jaxgrowth.assessment.model import matrices
from jaxgrowth.assessment.model.sampling import StudiedCatchAtAge
from jaxgrowth.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Assessment:
    """A separable catch-at-age model, for measuring the effect of ageing error on a stock.

    ageing_error: an `AgeingMatrix`, a file, "lognormal:SIGMA" or a bundled name; or a mapping of
        those by source. A source is "catch", "indices", or an index's name or number.
    misread: the sources that a lone matrix applies to.
    full_age: the age whose selectivity is fixed at 1. By default, the most selected one.
    recent: the last years, whose biology is averaged for the reference points.
    f_msy, n_msy: reference points of your own, in place of the estimated ones.
    """

    ageing_error: Any = None
    misread: str | Sequence[Any] = CATCH
    full_age: int | None = None
    recent: int = 3
    f_msy: float | None = None
    n_msy: float | None = None

    def __post_init__(self) -> None:
        whole = isinstance(self.recent, numbers.Integral) and not isinstance(self.recent, bool)
        if not (whole and 1 <= self.recent <= MOST_YEARS):
            raise InputError(f"recent must be from 1 to {MOST_YEARS} years, not {self.recent!r}.")
        for name in ("f_msy", "n_msy"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | float) and 0 < value < np.inf):
                raise InputError(f"{name} must be a number above 0, not {value!r}.")

    def given(self, data: AssessmentData) -> dict[int, Any]:
        """Each misread source's matrix as it was given, by the source's position."""
        items = [(self.misread, self.ageing_error)]
        if isinstance(self.ageing_error, Mapping):
            items = list(self.ageing_error.items())
        found: dict[int, Any] = {}
        for names, matrix in items:
            for j in matrices.chosen(names, data):
                if j in found:
                    raise InputError(f"{data.sources[j]} is given two ageing-error matrices.")
                found[j] = matrix
        return {j: found[j] for j in sorted(found) if matrices.label(found[j]) != matrices.NONE}

    def settled(self, data: AssessmentData) -> "Assessment":
        """The same model with its files read, so that a result no longer depends on them."""
        made = {}
        for j, given in self.given(data).items():
            matrix = matrices.matrix_for(given, data.ages)
            if not isinstance(given, AgeingMatrix):
                notes = (f"From {matrices.label(given)}.", *matrix.notes)
                matrix = AgeingMatrix(matrix.probabilities, data.ages, notes=notes)
            made[data.sources[j]] = matrix
        return dataclasses.replace(self, ageing_error=made or None, misread=CATCH)

    def describe(self) -> dict[str, Any]:
        """The options as plain values. `restored` takes those of a settled model."""

        def plain(given: Any) -> Any:
            if isinstance(given, Mapping):
                return {str(source): plain(matrix) for source, matrix in given.items()}
            return vars(given) if isinstance(given, AgeingMatrix) else given and os.fspath(given)

        options = {**vars(self), "ageing_error": plain(self.ageing_error)}
        return {name: value for name, value in options.items() if name != "misread"}

    @classmethod
    def restored(cls, options: Mapping[str, Any]) -> "Assessment":
        saved = options["ageing_error"] or {}
        made = {source: AgeingMatrix(**matrix) for source, matrix in saved.items()}
        return cls(**{**options, "ageing_error": made or None})

    def bind(self, data: Any, *, batched: bool = False) -> tuple[StudiedCatchAtAge, Any]:
        """The model that the engine fits."""
        if not isinstance(data, AssessmentData):
            raise InputError("An assessment needs the data that `read_assessment` returns.")
        seen = [(np.asarray(v) > 0).reshape(-1, v.shape[-1]).any(0) for v in data.observed]
        places = [np.flatnonzero(own) + data.rows(j).start for j, own in enumerate(seen)]
        given = self.given(data)
        mixing = matrices.mixing(
            data, {j: matrices.matrix_for(each, data.ages) for j, each in given.items()}
        )
        for j in given:
            if (never := places[j][mixing[j, places[j]].sum(1) <= 0]).size:
                raise InputError(
                    f"The ageing-error matrix of {data.sources[j]} never gives a read of "
                    f"{spans(never + data.ages[0])}, but the data have fish of that age."
                )
        caught, *surveyed = (tuple(own.tolist()) for own in places)
        model = StudiedCatchAtAge(
            mixing,
            np.asarray(self._full(data, caught)),
            np.asarray(self.full_age is None),
            np.asarray(self.recent),
            data.years,
            data.ages,
            caught,
            tuple(surveyed),
        )
        return model, data.bare()

    def _full(self, data: AssessmentData, caught: tuple[int, ...]) -> int:
        ages = [data.ages[a] for a in caught]
        if self.full_age is None:
            catch = np.nan_to_num(data.catch).clip(0).reshape(-1, len(data.ages))[:, caught]
            return caught[min(catch.sum(0)[:-1].argmax() + 1, len(caught) - 2)]
        if self.full_age not in ages:
            raise InputError(f"full_age must be one of {spans(ages)}, not {self.full_age!r}.")
        return caught[ages.index(self.full_age)]
