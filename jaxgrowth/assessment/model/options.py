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
from jaxgrowth.assessment.model.biology import TABLES
from jaxgrowth.assessment.model.matrices import Target
from jaxgrowth.assessment.model.reference import BEST, DRAWS
from jaxgrowth.assessment.model.sampling import StudiedCatchAtAge
from jaxgrowth.errors import InputError, require_number, spans, unknown

FREE, LOGISTIC, MOST_LONGEVITY = "free", "logistic", 200
TRUE, READ = "true", "read"
NUMBER, WEIGHT = "number", "weight"
LEAST_BLOCK, MOST_BLOCKS = 2, 10


@dataclasses.dataclass(frozen=True, kw_only=True)
class Assessment:
    """A separable catch-at-age model, for measuring the effect of ageing error on a stock.

    ageing_error: an `AgeingMatrix`, a reader fit, repeated reads, the file of any of them,
        "lognormal:SIGMA" or a bundled name; or a mapping of those by source. A source is "catch",
        "indices", or an index's name or number. It may have a period, as in "catch:1990-2004".
    reader: whose matrix to take from a reader fit or repeated reads. By default, the first's.
    biology: "true" if the weights and maturity are by true age, or "read" if they come from
        misread fish, as an agency's do. "read:maturity,catch_weight" names the tables that do.
        Unless it is stated they are taken as true, and a check says whether that matters.
    ogive: a maturity by read age is the mature share of the fish's "number", or of their "weight".
        Unless it is stated it is taken as of weight, and a check says whether that matters.
    ageing_draws: a matrix's leading axes are draws, whose spread joins the standard errors. This
        is set by itself for a fit or repeated reads.
    longevity: the oldest age in the plus group, whose older fish are seldom read below it. By
        default, the matrix's last true age.
    selectivity: "free", "flat:AGE" for one value from that age on, or "logistic".
    blocks: the years in which selectivity changes.
    total_catch: the CV of each year's total catch. The cells then give only its shares at age.
    min_sigma: the least log SD of any index, which stops one from being matched exactly.
    misread: the sources that a lone matrix applies to.
    full_age: the age whose selectivity is fixed at 1. By default, the most selected one.
    recent: the last years, whose biology is averaged for the reference points.
    stock_recruit: "draws" takes the stock-recruit curve from its posterior. "best" takes the best
        fit, as Hatch (2012) does, and its intervals are far too narrow.
    fbar: the first and last age of the mean F. By default, those of most of the yield.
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
    reader: str | int | None = None
    biology: str | None = None
    ogive: str | None = None
    blocks: Sequence[int] = ()
    total_catch: float | None = None
    stock_recruit: str = DRAWS
    fbar: str | Sequence[int] | None = None

    def __post_init__(self) -> None:
        blocks = _whole_numbers("blocks", self.blocks, "years, as in 1995,2011")
        object.__setattr__(self, "blocks", tuple(sorted(set(blocks))))
        if len(self.blocks) >= MOST_BLOCKS:
            raise InputError(f"blocks may name up to {MOST_BLOCKS - 1} years, not {len(blocks)}.")
        if self.fbar is not None:
            ages = _whole_numbers("fbar", self.fbar, "the first and last age, as in 2:4", most=2)
            object.__setattr__(self, "fbar", (ages[0], ages[-1]) if ages else None)
        if self.biology is True:  # a config's `biology = true`
            object.__setattr__(self, "biology", TRUE)
        if not isinstance(self.biology, str | None):
            raise unknown("biology", self.biology, (TRUE, READ))
        if self.ogive not in (None, NUMBER, WEIGHT):
            raise unknown("ogive", self.ogive, (NUMBER, WEIGHT))
        if "maturity" not in self.by_read_age and self.ogive:
            raise InputError("ogive is for a maturity by read age. Give --biology read too.")
        require_number("total_catch", self.total_catch, 0.005, 1, optional=True)
        if self.stock_recruit not in (DRAWS, BEST):
            raise unknown("stock_recruit", self.stock_recruit, (DRAWS, BEST))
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

    def given(self, data: AssessmentData) -> dict[Target, Any]:
        """Each matrix as it was given, by what it applies to."""
        items = [(self.misread, self.ageing_error)]
        if isinstance(self.ageing_error, Mapping):
            items = list(self.ageing_error.items())
        found: dict[Target, Any] = {}
        for names, matrix in items:
            for target in matrices.targets(names, data, self.misread):
                for other in found:
                    alike = other.source == target.source and bool(other.period) == bool(
                        target.period
                    )
                    if alike and (other.years(data) & target.years(data)).any():
                        raise InputError(f"{target.name(data)} is given two ageing-error matrices.")
                found[target] = matrix
        used = {target for target, given in found.items() if matrices.label(given) != matrices.NONE}
        # Exact ages need a matrix only in a period of a source that is otherwise misread.
        return {t: found[t] for t in sorted(found) if t in used or Target(t.source) in used}

    def settled(self, data: AssessmentData, reader_needed: bool = True) -> "Assessment":
        """The same model with its files read, so that a result no longer depends on them."""
        made, of_fits = {}, False
        for target, given in self.given(data).items():
            matrix, of_fit = self._matrix(given, data)
            matrix = matrix if of_fit or self.ageing_draws else matrix.averaged()
            if name := matrices.label(given, ""):
                notes = matrix.notes if of_fit else (f"From {name}.", *matrix.notes)
                matrix = dataclasses.replace(matrix, notes=notes)
            made[target.name(data)], of_fits = matrix, of_fits or of_fit
        if self.reader is not None and reader_needed and not of_fits:
            raise InputError(
                "A reader can be chosen only from a reader fit or a table of repeated reads. Give "
                "one as the ageing error, or leave the reader out."
            )
        return dataclasses.replace(
            self,
            ageing_error=made or None,
            misread=CATCH,
            reader=None,
            ageing_draws=(self.ageing_draws or of_fits) and bool(made),
            fbar=self.fbar_ages(data),
            biology=self._biology(data),
        )

    def _biology(self, data: AssessmentData) -> str | None:
        """A plain "read" leaves out the tables that say that they were corrected."""
        if self.biology != READ or not data.corrected:
            return self.biology
        return f"{READ}:{','.join(name for name in TABLES if name not in data.corrected)}"

    def describe(self) -> dict[str, Any]:
        """The options as plain values. `restored` takes those of a settled model."""

        def plain(given: Any) -> Any:
            if isinstance(given, Mapping):
                return {str(source): plain(matrix) for source, matrix in given.items()}
            if isinstance(given, AgeingMatrix):
                return given.describe()
            return given and os.fspath(given)

        options = {**vars(self), "ageing_error": plain(self.ageing_error)}
        return {name: value for name, value in options.items() if name not in ("misread", "reader")}

    @classmethod
    def restored(cls, options: Mapping[str, Any]) -> "Assessment":
        saved = options["ageing_error"] or {}
        made = {source: AgeingMatrix(**matrix) for source, matrix in saved.items()}
        # Results from before there was a choice have the best curves.
        return cls(**{"stock_recruit": BEST, **options, "ageing_error": made or None})

    def bind(self, data: Any, *, batched: bool = False) -> tuple[StudiedCatchAtAge, Any]:
        """The model that the engine fits."""
        if not isinstance(data, AssessmentData):
            raise InputError("An assessment needs the data that `read_assessment` returns.")
        seen: list[Any] = [
            (np.asarray(v) > 0).reshape(-1, *v.shape[-2:]).any(0) for v in data.observed
        ]
        places = [np.flatnonzero(own.any(0)) + data.rows(j).start for j, own in enumerate(seen)]
        made = {target: self._matrix(given, data)[0] for target, given in self.given(data).items()}
        mixing, older = matrices.mixing(
            data, {target: m.averaged().probabilities for target, m in made.items()}
        )
        for j in sorted({target.source for target in made}):
            chance = mixing[j, data.rows(j)].sum(1).T
            if (never := np.flatnonzero((seen[j] & (chance <= 0)).any(0))).size:
                raise InputError(
                    f"The ageing-error matrix of {data.sources[j]} never gives a read of "
                    f"{spans(never + data.ages[data.rows(j).start])}, but the data have fish of "
                    "that age."
                )
        caught, *surveyed = (tuple(own.tolist()) for own in places)
        flat, logistic = self._flat(data, caught), self.selectivity == LOGISTIC
        full = 0 if logistic else min(self._full(data, caught), flat)
        caught = tuple(
            sorted({min(a, flat) for a in (range(len(data.ages)) if logistic else caught)})
        )
        first, last = self.fbar_ages(data)
        averaged = np.isin(data.ages, range(first, last + 1))
        model = StudiedCatchAtAge(
            mixing=mixing,
            full=np.asarray(full),
            automatic=np.asarray(self.full_age is None),
            recent=np.asarray(self.recent),
            fbar=averaged / averaged.sum(),
            years=data.years,
            ages=data.ages,
            caught=caught,
            surveyed=tuple(surveyed),
            flat=flat,
            logistic=logistic,
            older=older,
            min_sigma=float(self.min_sigma or 0),
            blocks=self._blocks(data, seen[0].any(1)),
            total_sd=self.total_catch and np.sqrt(np.log1p(np.asarray(self.total_catch) ** 2)),
            by_read_age=self.by_read_age if made else (),
            by_number=self.ogive == NUMBER,
            sampled_by=matrices.sampled_by(made),
        )
        return model, data.bare()

    @property
    def by_read_age(self) -> tuple[str, ...]:
        """The tables of the biology that are."""
        kind, _, named = (self.biology or TRUE).partition(":")
        listed = [name.strip() for name in named.split(",")] if named else TABLES
        if kind not in (TRUE, READ) or (named and kind == TRUE):
            raise unknown("biology", self.biology, (TRUE, READ, "read:TABLE,..."))
        for name in listed:
            if name not in TABLES:
                raise unknown("table in biology", name, TABLES)
        return tuple(name for name in TABLES if name in listed and kind == READ)

    def _matrix(self, given: Any, data: AssessmentData) -> tuple[AgeingMatrix, bool]:
        if self.longevity is not None and self.longevity < data.ages[-1]:
            raise InputError(
                f"longevity must be at least the plus group's age, {data.ages[-1]}, not "
                f"{self.longevity}."
            )
        return matrices.matrix_for(given, data.ages, self.longevity, self.reader)

    def _blocks(self, data: AssessmentData, aged: np.ndarray) -> np.ndarray | None:
        """`aged` marks the years that have a catch at age."""
        if not self.blocks:
            return None
        block = np.searchsorted(self.blocks, data.years, side="right")
        blocks = 1.0 * (block == np.arange(len(self.blocks) + 1)[:, None])
        if (blocks @ aged < LEAST_BLOCK).any():
            raise InputError(
                f"blocks: selectivity cannot change in {', '.join(map(str, self.blocks))}. Each "
                f"block needs {LEAST_BLOCK} years of catch at age within {spans(data.years)}."
            )
        return blocks

    def fbar_ages(self, data: AssessmentData) -> tuple[int, int]:
        """By default, the ages below the plus group that hold the middle 80% of the yield."""
        if self.fbar is not None:
            first, last = map(int, self.fbar)
            if not data.ages[0] <= first <= last <= data.ages[-1]:
                raise InputError(
                    f"fbar must be ages within {spans(data.ages)}, not {first}:{last}."
                )
            return first, last
        weight = 1.0 if data.yield_weight is None else np.asarray(data.yield_weight)
        landed = (np.nan_to_num(data.catch).clip(0) * weight).reshape(-1, len(data.ages)).sum(0)
        ends = np.searchsorted(landed.cumsum(), np.array([0.1, 0.9]) * landed.sum())
        first, last = (data.ages[min(end, len(data.ages) - 2)] for end in ends)
        return first, last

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


def _whole_numbers(name: str, given: Any, what: str, most: float = np.inf) -> list[int]:
    """From one number, several, or text."""
    parts = (
        re.split(r"[,:]|(?<=\d)-" if most == 2 else ",", given) if isinstance(given, str) else given
    )
    texts = [str(part).strip() for part in np.ravel(np.array(parts, object)) if part is not None]
    if len(texts) > most or not all(re.fullmatch(r"\d{1,4}(\.0)?", text) for text in texts):
        raise InputError(f"{name} must be {what}, not {given!r}.")
    return [int(float(text)) for text in texts]
