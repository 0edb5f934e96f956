"""`Growth`: what users ask for, and how it becomes a model for their data."""

import dataclasses
import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any

import jax
import numpy as np

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth.data import requirements as suitability
from jaxgrowth.growth.data.fish import GrowthData, Origin, changed, check, distinct, padded, usable
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.model import binding, seasons
from jaxgrowth.growth.model.bootstrap import one_a_row
from jaxgrowth.growth.model.build import ages_of, build, rows_for
from jaxgrowth.growth.model.curves import ALL_CURVES
from jaxgrowth.growth.model.extent import or_older, spread_ages
from jaxgrowth.growth.model.known import SUMMARIES, ageless
from jaxgrowth.growth.model.lengths import BY_LENGTH, ERRORS, VARIANCES
from jaxgrowth.growth.model.likelihood import GrowthModel
from jaxgrowth.growth.model.parts import TRUE_AGES, Extension
from jaxgrowth.growth.model.selection import Selection

_CHOICES: dict[str, Collection[str]] = {
    "curve": ALL_CURVES,
    "error": ERRORS,
    "variance": VARIANCES,
    "ages": (*SUMMARIES, "continuous", "classes"),
    "true_age": TRUE_AGES,
    "read_error": ("normal", "lognormal"),
    "integrate": ("quadrature", "laplace"),
    "unaged": ("drop", "use"),
}
_SWITCHES = ("read_cv_by_age", "read_cv_by_column", "read_bias")
_READ_OPTIONS = ("read_error", *_SWITCHES)
_NOT_WITH_MATRIX = ("read_cv", "integrate", "read_offset", *_READ_OPTIONS)
_SELECTION = ("min_length", "max_length", "selectivity")
DESIGN_OPTIONS = ("unaged", *_SELECTION)
_LATENT_OPTIONS = ("true_age", "matrix", "read_copied", *_NOT_WITH_MATRIX, *DESIGN_OPTIONS)

_AGE_WINDOW = 4.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Growth:
    """A growth curve, a length error and a treatment of age. None means: choose from the data.

    curve: von-bertalanffy, gompertz, logistic, richards, schnute or seasonal.
    error: normal, normal-cv, lognormal or log-skew-t.
    variance: constant; power or exponential in age; or cv-by-length or sd-by-length, which are
        linear in mean length between the reference ages.
    outliers: a share of lengths, and under classes a share of reads, are gross errors.
    ages: first, mean or median take ages as known; continuous and classes admit read error.
    true_age: gamma, exponential, uniform, or free, which has strong and weak year classes.
    age_window: how many years from its mean read a uniform true age may lie; 4 by default.
    read_error: normal or lognormal.
    read_cv: a number, "pooled" or "estimate".
    integrate: quadrature or laplace, for continuous ages.
    read_cv_by_age: the read CV is linear in age.
    read_cv_by_column: each column of reads has its own CV.
    read_bias: each column after the first has a proportional bias.
    read_copied: a later read may be a copy of the first, for classes.
    read_offset: an age to put in place of reads of 0, for continuous ages.
    matrix: for classes, in place of the read error: an `AgeingMatrix` or its file, a reader fit,
        or a table of repeated reads.
    unaged: drop or use the fish that have a length and no read.
    min_length, max_length: known size limits. Fish outside them are dropped.
    selectivity: the lengths at which 50% and 95% of fish are caught, on a known logistic curve.
    reference_ages: two ages at which to report a von Bertalanffy curve's length, as l1 and l2,
        and the ages of cv_young and cv_old.
    from_birth: the curve has l0 in place of t0, ti or l1. Fixing l0, or a prior on it, sets this.
    formula: one or a list, such as "k ~ temperature + sex" or "linf + k ~ (1 | fish)".
    """

    curve: str = "von-bertalanffy"
    error: str | None = None
    variance: str = "constant"
    ages: str | None = None
    true_age: str | None = None
    age_window: float | None = None
    read_error: str | None = None
    read_cv: float | str | None = None
    integrate: str | None = None
    read_cv_by_age: bool = False
    read_cv_by_column: bool = False
    read_bias: bool = False
    read_offset: float | None = None
    matrix: Any = None
    unaged: str | None = None
    min_length: float | None = None
    max_length: float | None = None
    selectivity: tuple[float, float] | None = None
    reference_ages: tuple[float, float] | None = None
    outliers: bool = False
    read_copied: bool = False
    from_birth: bool = False
    formula: str | Sequence[str] | None = None

    _extension = Extension()

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            optional = value is None and name not in ("curve", "variance")
            if not optional and value not in tuple(choices):
                raise unknown(name, value, choices)
        for name in (*_SWITCHES, "outliers", "read_copied", "from_birth"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        if self.read_cv not in (None, "pooled", "estimate") and not _within(self.read_cv, 0, 2):
            raise InputError(
                "read_cv must be 'pooled', 'estimate', or a number from 0 to 2 (0.1 is 10%), "
                f"not {self.read_cv!r}."
            )
        if self.read_offset is not None and not _within(self.read_offset, 1e-12, 1):
            raise InputError(
                f"read_offset must be above 0 and at most 1, not {self.read_offset!r}."
            )
        if self.age_window is not None and not _within(self.age_window, 1e-6, 1e6):
            raise InputError(f"age_window must be a positive number, not {self.age_window!r}.")
        self._check_design()
        self._check_pair("reference_ages", 0, "two different ages")
        if self.curve != "von-bertalanffy" and self.variance not in BY_LENGTH:
            self._refuse_unused(("reference_ages",), "the curve is not von Bertalanffy's")
        if self.true_age != "uniform":
            self._refuse_unused(("age_window",), "true_age is not 'uniform'")
        elif self.ages == "classes" or self.integrate == "laplace":
            raise InputError(
                "true_age 'uniform' cuts each fish's ages off at a window around its reads, "
                "so it needs ages 'continuous' and integrate 'quadrature'."
            )
        if self.ages in SUMMARIES:
            self._refuse_unused(_LATENT_OPTIONS, f"ages={self.ages!r} takes ages as known")
        if self.matrix is not None:
            object.__setattr__(self, "matrix", _one_matrix(self.matrix))
            self._refuse_unused(_NOT_WITH_MATRIX, "the matrix sets the read error")
            if self.ages == "continuous" or self.true_age == "uniform":
                raise InputError(
                    "A matrix is of whole ages, so it needs ages 'classes', with reads in whole "
                    "years. Otherwise give read_cv in its place."
                )
        if self.ages == "classes":
            self._refuse_unused(("integrate", "read_offset"), "ages='classes' needs no integral")
        self._check_slips()
        if self.formula is not None:
            self._check_formula()

    def _check_formula(self) -> None:
        given: Any = self.formula if isinstance(self.formula, list | tuple) else [self.formula]
        if not all(isinstance(text, str) for text in given):
            raise InputError(f"formula must be text or a list of texts, not {self.formula!r}.")
        object.__setattr__(self, "formula", tuple(given) or None)
        if given:
            object.__setattr__(self, "from_birth", self.from_birth or binding.names_l0(given))
            binding.check_options(self)

    def _check_slips(self) -> None:
        if not (given := self._given(("outliers", "read_copied"))):
            return
        if self.read_cv == "pooled":
            raise InputError(f"A pooled read_cv takes no account of {given[0]}. Estimate read_cv.")
        if self.ages == "continuous":
            lengths = ", or ages 'median' for outlying lengths alone" * (not self.read_copied)
            raise InputError(
                f"{given[0]} is not for continuous ages. Use ages 'classes', with reads in whole "
                f"years{lengths}."
            )

    def _check_pair(self, name: str, least: float, wanted: str) -> None:
        if (given := getattr(self, name)) is not None:
            pair = tuple(given) if isinstance(given, list | tuple | np.ndarray) else ()
            if len(pair) != 2 or not all(_within(a, least, 1e12) for a in pair) or len({*pair}) < 2:
                raise InputError(f"{name} must be {wanted}, not {given!r}.")
            object.__setattr__(self, name, pair)

    def _check_design(self) -> None:
        if self.unaged == "drop":
            object.__setattr__(self, "unaged", None)
        for name in ("min_length", "max_length"):
            if (limit := getattr(self, name)) is not None and not _within(limit, 1e-12, 1e12):
                raise InputError(f"{name} must be a positive length, not {limit!r}.")
        if (self.min_length or 0) >= (self.max_length or math.inf):
            raise InputError("min_length must be below max_length.")
        self._check_pair("selectivity", 1e-12, "two different lengths, with 50% and 95% caught")
        given = self._given(DESIGN_OPTIONS)
        if given and (self.true_age == "uniform" or self.ages in SUMMARIES):
            raise InputError(
                f"{given[0]} needs a distribution of ages in the population. Use ages 'classes' "
                "or 'continuous', with true_age other than 'uniform'. A single read stays exact."
            )
        if self.true_age == "free" and (
            self.ages == "continuous" or self._given(("integrate", "read_offset"))
        ):
            raise InputError(
                "true_age 'free' has a share for each class, so it needs ages 'classes', with "
                "reads in whole years. Otherwise use 'gamma'."
            )

    def _given(self, names: tuple[str, ...]) -> list[str]:
        return [name for name in names if getattr(self, name)]

    def _refuse_unused(self, names: tuple[str, ...], reason: str) -> None:
        if given := self._given(names):
            raise InputError(
                f"{given[0]} would have no effect, because {reason}. Drop one of them."
            )

    def with_parameters(self, names: Collection[str]) -> "Growth":
        """These options, with the curve written in terms of l0 if that is among `names`."""
        if "l0" not in names:
            return self
        if other := {"t0", "ti", "l1"}.intersection(names):
            raise InputError(f"l0 takes the place of {min(other)} in the curve. Drop one of them.")
        return dataclasses.replace(self, from_birth=True)

    def resolve(self, data: GrowthData) -> "Growth":
        """These options with every default filled in for `data`."""
        facts, ages = Facts(data), self.ages
        if ages is None:
            if self._given(("integrate", "read_offset")) or self.true_age == "uniform":
                ages = "continuous"
            elif data.reads.shape[-1] == 1 and not self._given(_LATENT_OPTIONS):
                ages = "first"
            else:
                few = facts.classed
                ages = "classes" if few or self.matrix or self.true_age == "free" else "continuous"
        usual = "normal" if ages in SUMMARIES else "normal-cv"
        by_rule = {"cv-by-length": "normal-cv", "sd-by-length": "normal"}
        error = self.error or by_rule.get(self.variance, usual)
        if ages in SUMMARIES:
            return dataclasses.replace(self, ages=ages, error=error)
        if self.read_copied and data.reads.shape[-1] < 2:
            raise InputError("read_copied needs two or more columns of reads. Drop it.")
        by_length = self._given(DESIGN_OPTIONS)
        free = by_length and ages == "classes" and not self.formula
        true_age = self.true_age or ("free" if free else "gamma")
        if self.matrix:
            return dataclasses.replace(self, ages=ages, error=error, true_age=true_age)
        read_cv = self.read_cv
        if read_cv is None:
            read_cv = "estimate" if facts.repeated else 0.0
        if read_cv == 0:
            exact = "read_cv is 0, which takes the reads as exact"
            self._refuse_unused((*_READ_OPTIONS, "read_copied"), exact)
        return dataclasses.replace(
            self,
            ages=ages,
            error=error,
            true_age=true_age,
            age_window=self.age_window or (_AGE_WINDOW if self.true_age == "uniform" else None),
            read_error=self.read_error or ("normal" if read_cv != 0 else None),
            read_cv=read_cv,
            integrate=self.integrate or ("quadrature" if ages == "continuous" else None),
        )

    def describe(self) -> dict[str, Any]:
        """The options that are set."""
        options = {**vars(self), "matrix": self.matrix and self.matrix.describe()}
        return {
            k: v for k, v in options.items() if v is not None and v is not False and k[0] != "_"
        }

    def bind(self, data: GrowthData, *, batched: bool = False) -> tuple[GrowthModel, GrowthData]:
        """The model for this data, and the data checked, collapsed and padded for it."""
        design = binding.design_of(self, data) if self.formula else None
        data = design.data if design else data
        batched = batched or isinstance(data.length, jax.core.Tracer)
        options, data = (self.resolve(data), data) if batched else self._screened(data)
        if design:
            return binding.bound(options, ages_of(options, data), design)
        model, rows = build(options, data), data if batched else distinct(data)[0]
        if model.classes and model.free and not batched:
            suitability.check_free_size(rows, model.classes.read_values)
        return model, padded(rows, rows_for(model, rows, batched=batched))

    def _screened(self, data: GrowthData) -> tuple["Growth", GrowthData]:
        """For one data set, which is checked: the resolved options, and the fish that count."""
        check(data)
        options = self.resolve(data)
        options._check_plus_group(data)
        data = options.counted(data)
        suitability.check(data, **options.describe())
        if self.curve == "seasonal":
            seasons.check(data, options.ages)
        if self.variance in BY_LENGTH and not self.reference_ages:  # and so in every resample
            young, old = spread_ages(data, self.outliers)
            options = dataclasses.replace(options, reference_ages=(float(young), float(old)))
        return options, data

    def _check_plus_group(self, data: GrowthData) -> None:
        if not or_older(data).any():
            return
        name = (data.origin or Origin()).name
        if self.ages == "continuous":
            raise InputError(
                f"{name}: continuous ages cannot take a plus group. Use ages 'classes', with reads "
                "in whole years, or ages 'mean', which leaves its fish out."
            )
        if not (usable(data) & ~ageless(data, self.ages == "first")).any():
            raise InputError(f"{name}: every aged fish is in the plus group. Check its age.")

    def counted(self, data: GrowthData) -> GrowthData:
        """The data with no length for each fish that the likelihood leaves out."""
        keep = self.selection.allows(data.length) if self.selection else True
        keep = keep if self.unaged else keep & usable(data)
        if self.ages in SUMMARIES:
            keep = keep & ~ageless(data, self.ages == "first")
        return changed(data, length=np.where(keep, data.length, np.nan))

    def _with_columns(self, data: GrowthData) -> GrowthData:
        """The data with the columns of any formula as covariates, which outlast the origin."""
        return binding.design_of(self, data).data if self.formula else data

    def _design(self, like: GrowthData) -> GrowthData:
        """For `simulate`: one row for each fish."""
        return one_a_row(like)

    @property
    def selection(self) -> Selection | None:
        """The size limits and selectivity, if there are any."""
        parts = [getattr(self, name) for name in _SELECTION]
        return Selection(*(p and np.asarray(p, float) for p in parts)) if any(parts) else None


def _one_matrix(given: Any) -> AgeingMatrix:
    """From whatever holds a matrix, or what `describe` gives for it."""
    if isinstance(given, dict) and "probabilities" in given:
        return AgeingMatrix(**given)
    matrix = given
    if not isinstance(given, AgeingMatrix):
        from jaxgrowth.ageing.results.sources import matrix_of  # a plain fit needs no reader model

        matrix = matrix_of(given)
    if matrix.probabilities.ndim > 2:
        raise InputError("matrix holds several matrices. Give one, such as `matrix.averaged()`.")
    return matrix


def _within(value: Any, lowest: float, highest: float) -> bool:
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return number and lowest <= value <= highest
