"""The choices in an assessment, and the model that they make of a stock's data."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.assessment.data.stock import CATCH, MOST_AGES, MOST_YEARS, AssessmentData
from jaxgrowth.assessment.model import matrices
from jaxgrowth.assessment.model.sampling import StudiedCatchAtAge
from jaxgrowth.errors import InputError, require_number, spans, unknown

FREE, LOGISTIC, MOST_LONGEVITY = "free", "logistic", 200


@dataclasses.dataclass(frozen=True, kw_only=True)
class Assessment:
    """A separable catch-at-age model, for measuring the effect of ageing error on a stock.

    ageing_error: an `AgeingMatrix`, a reader fit, repeated reads, the file of any of them,
        "lognormal:SIGMA" or a bundled name; or a mapping of those by source. A source is "catch",
        "indices", or an index's name or number.
    ageing_draws: a matrix's leading axes are draws, whose spread joins the standard errors. This
        is set by itself for a fit or repeated reads.
    longevity: the oldest age in the plus group, whose older fish are seldom read below it. By
        default, the matrix's last true age.
    selectivity: "free", "flat:AGE" for one value from that age on, or "logistic".
    min_sigma: the least log SD of any index, which stops one from being matched exactly.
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
    selectivity: str = FREE
    longevity: int | None = None
    ageing_draws: bool = False
    min_sigma: float | None = None

    def __post_init__(self) -> None:
        require_number("recent", self.recent, 1, MOST_YEARS, whole=True)
        require_number("longevity", self.longevity, 1, MOST_LONGEVITY, whole=True, optional=True)
        require_number("min_sigma", self.min_sigma, 0.01, 2, optional=True)
        if not isinstance(self.ageing_draws, bool):
            raise InputError(f"ageing_draws must be true or false, not {self.ageing_draws!r}.")
        if not re.fullmatch(rf"{FREE}|{LOGISTIC}|flat:\d{{1,3}}", str(self.selectivity)):
            raise unknown("selectivity", self.selectivity, (FREE, "flat:AGE", LOGISTIC))
        if self.selectivity == LOGISTIC and self.full_age is not None:
            raise InputError("A logistic selectivity is 1 at the oldest age. Leave out full_age.")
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
        made, drawn = {}, self.ageing_draws
        for j, given in self.given(data).items():
            matrix, of_fit = matrices.matrix_for(given, data.ages, self._longevity(data))
            matrix = matrix if of_fit or self.ageing_draws else matrix.averaged()
            if name := matrices.label(given, ""):
                notes = matrix.notes if of_fit else (f"From {name}.", *matrix.notes)
                matrix = AgeingMatrix(matrix.probabilities, matrix.true_ages, data.ages, notes)
            made[data.sources[j]], drawn = matrix, drawn or of_fit
        return dataclasses.replace(
            self, ageing_error=made or None, misread=CATCH, ageing_draws=drawn and bool(made)
        )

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
        given, longevity = self.given(data), self._longevity(data)
        made = {j: matrices.matrix_for(each, data.ages, longevity)[0] for j, each in given.items()}
        mixing, older = matrices.mixing(
            data, {j: m.averaged().probabilities for j, m in made.items()}
        )
        for j in given:
            if (never := places[j][mixing[j, places[j]].sum(1) <= 0]).size:
                raise InputError(
                    f"The ageing-error matrix of {data.sources[j]} never gives a read of "
                    f"{spans(never + data.ages[0])}, but the data have fish of that age."
                )
        caught, *surveyed = (tuple(own.tolist()) for own in places)
        flat, logistic = self._flat(data, caught), self.selectivity == LOGISTIC
        full = 0 if logistic else min(self._full(data, caught), flat)
        caught = tuple(
            sorted({min(a, flat) for a in (range(len(data.ages)) if logistic else caught)})
        )
        model = StudiedCatchAtAge(
            mixing,
            np.asarray(full),
            np.asarray(self.full_age is None),
            np.asarray(self.recent),
            data.years,
            data.ages,
            caught,
            tuple(surveyed),
            flat,
            logistic,
            older,
            float(self.min_sigma or 0),
        )
        return model, data.bare()

    def _longevity(self, data: AssessmentData) -> int | None:
        if self.longevity is not None and self.longevity < data.ages[-1]:
            raise InputError(
                f"longevity must be at least the plus group's age, {data.ages[-1]}, not "
                f"{self.longevity}."
            )
        return self.longevity

    def _flat(self, data: AssessmentData, caught: tuple[int, ...]) -> int:
        if not (age := self.selectivity.partition(":")[2]):
            return MOST_AGES
        if int(age) not in (ages := data.ages[caught[0] : caught[-1] + 1]):
            raise InputError(f"selectivity can be flat from an age in {spans(ages)}, not {age}.")
        return data.ages.index(int(age))

    def _full(self, data: AssessmentData, caught: tuple[int, ...]) -> int:
        ages = [data.ages[a] for a in caught]
        if self.full_age is None:
            catch = np.nan_to_num(data.catch).clip(0).reshape(-1, len(data.ages))[:, caught]
            return caught[min(catch.sum(0)[:-1].argmax() + 1, len(caught) - 2)]
        if self.full_age not in ages:
            raise InputError(f"full_age must be one of {spans(ages)}, not {self.full_age!r}.")
        return caught[ages.index(self.full_age)]
