"""Fits as lines for Stock Synthesis 3.30, which takes lengths in cm and weights in kg.

Every parameter is fixed at its estimate. A life history adds its other parts through `Source`.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.reads import checked_ages
from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, Origin, usable
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.data.sexes import Sexes, sexes_of
from jaxgrowth.growth.model.fitted import moments
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.model.lengths import BY_LENGTH, ERRORS
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.notices import Notice
from jaxgrowth.tables import printable
from jaxgrowth.tables.units import LENGTHS, named_units

_HEADER = (
    "#_LO HI INIT PRIOR PR_SD PR_type PHASE env_var&link dev_link dev_minyr dev_maxyr dev_PH "
    "Block Block_Fxn"
)
# Each pattern of the spread, with its words and the stem of its parameters' names.
_PATTERNS = {0: ("CV=f(LAA)", "CV"), 2: ("SD=f(LAA)", "SD"), 4: ("lognormal", "lnSD")}
_SEXES = {"F": "Fem", "M": "Mal", "": "Fem"}

_moments = compiled(moments, quick=True)


@dataclasses.dataclass
class Lines:
    """Those of a control file. `warnings` are for what could make them wrong without a sign."""

    comments: list[str] = dataclasses.field(default_factory=list)
    settings: list[str] = dataclasses.field(default_factory=list)
    parameters: list[str] = dataclasses.field(default_factory=list)
    warnings: list[Notice] = dataclasses.field(default_factory=list)


@dataclasses.dataclass(frozen=True)
class Source:
    """One converged fit.

    growth: its growth fit, if it has one.
    ages: its model of the ages, if that gives an ageing error.
    length_unit: "" if it is not known, and None if there are no lengths.
    more: adds to the lines, given "Fem" or "Mal" and the centimetres in a unit of length.
    """

    fish: GrowthData
    estimate: Mapping[str, Any]
    growth: Any
    ages: Growth | None
    length_unit: str | None
    more: Callable[[Lines, str, float], None] = lambda *_: None

    @classmethod
    def of(cls, fit: Any, units: str | None) -> "Source":
        """From a growth fit."""
        origin = fit.data.origin or Origin()
        check_formula(fit.model)
        if origin.age_unit not in ("", "years"):
            raise InputError(f"Stock Synthesis counts in years. Add --age-unit {origin.age_unit}.")
        check_converged(fit)
        ages = None if fit.model.ages in SUMMARIES else fit.model
        return cls(fit.data, fit.estimate, fit, ages, named_units(units)[0] or origin.length_unit)


def check_formula(model: Growth) -> None:
    if model.formula:
        raise InputError("Stock Synthesis takes one curve for each sex, and no formula. Use --by.")


def check_converged(fit: Any) -> None:
    if not fit.converged:
        raise InputError(f"The fit ended as {fit.status}, so it has no lines for Stock Synthesis.")


def lines(
    sources: Mapping[str, Source], by: str, max_age: int | None, sexes: Sexes
) -> tuple[str, list[Notice]]:
    """The text for the groups of column `by`, or for one fit whose label is "", and its warnings.

    A model has one pair of growth ages and one oldest age, and its sexes share an ageing error.
    """
    if max_age is not None:
        (max_age,) = checked_ages("max_age", [max_age])
    oldest = [Facts(each.fish).oldest for each in sources.values() if usable(each.fish).any()]
    last = int(max(oldest, default=0)) if max_age is None else max_age
    found, by_sex = sexes_of({label: each.fish for label, each in sources.items()}, by, sexes)
    ages = _reference_ages([each.growth for each in sources.values() if each.growth], last)
    text, warnings = [], []
    for label in sorted(sources, key=lambda label: by_sex and found[label] != "F"):
        source = sources[label]
        text += [f"# {printable(by)} {printable(label)}"] if by else []
        if by_sex and not found[label]:
            text.append("# These fish are of neither sex, and have no lines.")
            continue
        own = _control(source, _SEXES[found[label]], ages)
        warnings += own.warnings
        text += [
            "# Control file. Put each line in place of the one of the same name.",
            *(f"# {printable(str(line))}" for line in (*own.warnings, *own.comments)),
            *own.settings,
            "1 #_parameter_offset_approach: none",
            _HEADER,
            *own.parameters,
        ]
        text += [] if by_sex else _ageing_error([source], last)
    text += _ageing_error(list(sources.values()), last) if by_sex else []
    return "\n".join([*text, ""]), list(dict.fromkeys(warnings))


def _control(source: Source, sex: str, ages: list[float]) -> Lines:
    own, cm = Lines(), LENGTHS.sizes[source.length_unit or "cm"] / 10
    if source.length_unit == "":
        finding = "These lines take lengths to be in cm."
        own.warnings.append(Notice("unknown_unit", finding, "If not, add such as --units mm."))
    if source.growth and source.growth.model.curve == "von-bertalanffy":
        _add_growth(own, source.growth, sex, cm, ages)
    elif source.growth:
        finding = "Growth is left out, since only a von Bertalanffy curve carries over."
        own.warnings.append(Notice("curve_left_out", finding))
    source.more(own, sex, cm)
    return own


def _add_growth(own: Lines, fit: Any, sex: str, cm: float, ages: list[float]) -> None:
    model, birthday = fit.model, (fit.data.origin or Origin()).birthday
    if in_whole_years(fit.data):
        own.comments.append(
            "Ages are whole years at capture. Add the part of a year from settlement to capture "
            "to both growth ages, or fit with --date."
        )
    else:
        own.comments.append(
            f"Ages run from the birthday{f', {birthday}' if birthday else ''}. If fish settle "
            "later in your model, take the part of a year between the two from both growth ages."
        )
    at = _moments(*fit._bound, fit._fix, fit._solution.x, np.array(ages, float))
    length, sd = cm * np.array(at)
    pattern, spread = 2, sd
    if ERRORS[model.error].logged and model.variance == "constant":
        pattern, spread = 4, np.sqrt(np.log1p((sd / length) ** 2))
    elif fit._bound[0].lengths.relative and model.variance != "sd-by-length":
        pattern, spread = 0, sd / length
    words, stem = _PATTERNS[pattern]
    own.settings += [
        "1 #_GrowthModel: von Bertalanffy with L1 and L2",
        f"{ages[0]:g} #_Age(post-settlement)_for_L1",
        f"{ages[1]:g} #_Growth_Age_for_L2",
        "0 #_SD_add_to_LAA",
        f"{pattern} #_CV_Growth_Pattern: {words}",
    ]
    if model.variance not in ("constant", *BY_LENGTH) or ERRORS[model.error].skewed:
        own.settings.append("# The fitted scatter has no pattern there, and matches at those ages.")
    names = ("L_at_Amin", "L_at_Amax", "VonBert_K", f"{stem}_young", f"{stem}_old")
    for name, value in zip(names, (*length, fit.estimate["k"], *spread), strict=True):
        own.parameters.append(parameter(f"{name}_{sex}_GP_1", value))


def in_whole_years(fish: GrowthData) -> bool:
    """Whether the ages leave out the part of a year from birthday to capture."""
    return fish.fraction is None and Facts(fish).whole


def _reference_ages(fits: Sequence[Any], last: int) -> list[float]:
    """Growth's own, but for an age at which a curve has hardly begun, or one too near `last`.

    Stock Synthesis stops if the second is above its oldest age, so whole ages leave room for the
    part of a year that their user must add.
    """
    if not fits:
        return []
    young, old = min(min(fit._ages) for fit in fits), max(max(fit._ages) for fit in fits)
    born = max(fit.estimate.get("t0", fit.derived.get("t0", -np.inf)) for fit in fits)
    young = young if young > born + 0.25 else math.ceil(born + 0.5)
    room = int(any(in_whole_years(fit.data) for fit in fits))
    if last - room <= young:
        raise InputError(f"max_age must be above {young + room:g}, to span the growth curve.")
    return [young, min(old, last - room)]


def parameter(name: str, value: float, prior: tuple[float, float, int] | None = None) -> str:
    """A long parameter line. `prior` is its mean, its SD and its type."""
    low, high = sorted((0.1 * value, 3 * value))
    numbers = (low, high, value, *(prior or (value, 99, 0)), -3, *[0] * 7)
    return " ".join(f"{number:.6g}" for number in numbers) + f" # {name}"


def _ageing_error(sources: Sequence[Source], last: int) -> list[str]:
    """One definition. Where several fits have a read CV, it is their mean over the aged fish."""
    sources = [each for each in sources if each.ages]
    if not sources or not (model := sources[0].ages):
        return []
    # Room above the last age, so that its reads are not cut short.
    ages = np.arange(min(2 * last + 10, max(last, 500)) + 1)
    each = [
        s.estimate.get("read_cv", 0) + s.estimate.get("read_cv_slope", 0) * ages for s in sources
    ]
    aged = [np.sum(usable(s.fish) * (1 if s.fish.count is None else s.fish.count)) for s in sources]
    cv = np.average(each, axis=0, weights=aged)
    if model.matrix:
        matrix = model.matrix
    elif not cv.any():
        matrix = AgeingMatrix.identity(ages.tolist())
    else:
        lognormal = model.read_error == "lognormal"
        matrix = AgeingMatrix.from_read_cv(ages.tolist(), cv.clip(1e-4), lognormal=lognormal)
    whose = ", for both sexes" if len(sources) > 1 else ""
    heading = (
        f"# Data file. The mean and SD of one read at true ages 0 to {last}, the model's Nages"
    )
    return [f"{heading}{whose}.", *matrix.stock_synthesis(last).splitlines()]
