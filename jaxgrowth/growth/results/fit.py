"""The result of a growth fit."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import Solution
from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks import data as doubts
from jaxgrowth.growth.checks import fit as cautions
from jaxgrowth.growth.checks.advice import Parted
from jaxgrowth.growth.checks.assumptions import Examination
from jaxgrowth.growth.checks.covariates import of_clusters
from jaxgrowth.growth.checks.data import of_coding
from jaxgrowth.growth.data.ages import in_years
from jaxgrowth.growth.data.files import read_growth
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.growth.data.groups import Groups
from jaxgrowth.growth.model import fitted, seasons
from jaxgrowth.growth.model.bootstrap import one_a_row, resampled
from jaxgrowth.growth.model.effects.predictor import GROUP, at_means
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.results import report
from jaxgrowth.growth.results import von_bertalanffy as forms
from jaxgrowth.growth.results.by_formula import ByFormula, unknown_group
from jaxgrowth.growth.results.clusters import clustered
from jaxgrowth.growth.results.curves import Estimated
from jaxgrowth.growth.results.description import in_words, of_data
from jaxgrowth.growth.results.exports import Exported
from jaxgrowth.notices import Notice
from jaxgrowth.results import intervals
from jaxgrowth.results.archive import with_tuples
from jaxgrowth.results.checks import in_lines
from jaxgrowth.results.fit import Fit, item
from jaxgrowth.results.output.document import Columns, Document
from jaxgrowth.results.result import frame
from jaxgrowth.tables.ids import is_of_regrowth

if TYPE_CHECKING:
    import pandas as pd

_PLAINLY_CURVED = 0.2  # the standard error of log k
_MANY_FISH = 200  # for that error to be trusted
_integral_error = compiled(fitted.integral_error, quick=True)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class GrowthFit(Exported, Fit):
    """A `Fit` that also predicts length at age, and estimates each fish's age."""

    model: Growth
    data: GrowthData
    _unknown: np.ndarray | None = dataclasses.field(default=None, kw_only=True)
    """In one group's part of a joint fit, the rows that may belong to another group."""
    _reweighted: np.ndarray | None = dataclasses.field(default=None, kw_only=True)
    """For checks, the factors that turn those rows' shares into their posterior chances."""
    _by: str | None = dataclasses.field(default=None, kw_only=True)
    """In one group's fit, the column that parts the groups."""
    _parted: Parted | None = dataclasses.field(default=None, kw_only=True)
    _kind: ClassVar[str] = "growth-fit"
    _whole: ClassVar[bool] = True
    """False if the log-likelihood is also of other parts than growth."""

    @property
    def derived(self) -> Params:
        """Other forms of a von Bertalanffy curve: l0, l1, l2, omega and phi_prime."""
        if self.model.curve != "von-bertalanffy":
            return {}
        return {name: item(v) for name, v in forms.values(self.estimate, self._ages).items()}

    @property
    def derived_se(self) -> Params:
        if not self.derived:
            return {}
        fixed = self._fixed_elements()
        covariance = np.where(fixed[:, None] | fixed[None, :], 0, self.covariance)
        errors = forms.standard_errors(self.estimate, covariance, self._ages)
        return {name: item(se) for name, se in errors.items()}

    def predict(self, age: Any, level: float = 0.95, *, at: Any = None) -> "pd.DataFrame":
        """Length at each true age, with its SE, its interval, and the interval for a new fish.

        With a formula, `at` gives covariates by column, with one value or one for each age. Those
        that it leaves out are averaged over the fish. Unless it names a group, the curve is the
        median group's, and the new fish is of a new group.
        """
        return frame(self._curves.predicted(age, level, at))

    def fish(self) -> "pd.DataFrame":
        """Each fish's age and residual. A latent age is a posterior mean, with a 95% interval."""
        self._single()
        return self.to_frame("fish")

    def _notices(self) -> list[Notice]:
        found = [notice for notice in super()._notices() if not self._answers(notice)]
        if self.model.formula and not self._batched:
            found += self._later_warnings
        if self._batched or self.converged:
            return found
        causes = of_coding(self.model.counted(self.data))[0]  # the status is only their symptom
        return sorted(found, key=lambda notice: notice not in causes)

    def _answers(self, notice: Notice) -> bool:
        """Whether the warning asks for the clusters that these standard errors allow for."""
        by = self._robust and self._robust.by
        return bool(by and is_of_regrowth(notice, by))

    @classmethod
    def _accept(cls, model: Growth, data: Any) -> tuple[Growth, GrowthData]:
        if isinstance(data, Groups):
            raise InputError("This takes one set of fish. Give one of the groups, `groups[label]`.")
        data = data if isinstance(data, GrowthData) else read_growth(data)
        require_a_factor(model, data)
        data = in_years(data) if model.curve == "seasonal" else data
        model = model.resolve(data)
        return model, model._with_columns(data)

    @classmethod
    def _fixing(cls, model: Growth, fix: Mapping[str, Any] | None) -> Growth:
        model = model.with_parameters(fix or ())
        if "read_cv" not in (fix or {}) or model.matrix:
            return model
        if model.ages in SUMMARIES or model.read_cv == 0:
            raise InputError(
                "fix: there is no read_cv, because the reads are taken as exact. To admit ageing "
                "error, give --read-cv alone."
            )
        return dataclasses.replace(model, read_cv=model.read_cv or "estimate")

    def _resamples(self, replicates: int, seed: int) -> tuple[Any, Iterator[GrowthData]]:
        """Fish are not independent within a group, so groups are simulated afresh."""
        if not self._curves.effects:
            return self._bound[0], resampled(self._bound[1], replicates, seed)
        each = dataclasses.replace(self, data=one_a_row(self._curves.counted))
        model, batches = intervals.simulated(each, replicates, seed)
        return model, iter(batches)

    def _widened(self, wald: Mapping[str, Any], level: float) -> dict[str, Any]:
        if GROUP not in (self.data.covariates or ()) or (self._robust and self._robust.clusters):
            return {}
        model, rows = self._layout
        with np.errstate(all="ignore"):
            return model.small_sample(self._solution.estimate, self._solution.se, rows, level)

    @functools.cached_property
    def _layout(self) -> tuple[Any, GrowthData]:
        return self.model.bind(self.data, batched=True) if self._batched else self._bound

    def _resampled_estimates(self, fits: Solution) -> np.ndarray:
        """A replicate with no asymptote is evidence that linf is large, and must not be dropped."""
        values, unbounded = super()._resampled_estimates(fits), fits.status == Status.NO_ASYMPTOTE
        if "linf" in self.estimate:
            values[unbounded] = fits.vector[unbounded]
            values[unbounded, :3] = np.inf, 0.0, np.nan
        return values

    @classmethod
    def _hold(cls) -> Params:
        return {"k": np.nan, at_means("k"): np.nan}

    def _review(self, refit: Any) -> Self:
        """With a formula, only what takes another fit. The rest waits until it is read."""
        gain = np.nan  # in log-likelihood, over the same curve with k = 0
        if self.converged and "linf" in self.estimate and not {"linf", "k"} & set(self._fix):
            plainly = self.se["k"] < _PLAINLY_CURVED * self.estimate["k"]
            if not (plainly and (self.model.formula or self.n >= _MANY_FISH)):
                gain = self.loglik - float(refit(dict.fromkeys(self._hold(), 0.0)).loglik)
        if self.model.formula:
            lines = list(cautions.of_asymptote(self.data, 0, gain))
        else:
            lines = self._doubts(gain)
        return dataclasses.replace(self, _warnings=tuple(lines))

    @functools.cached_property
    def _later_warnings(self) -> list[Notice]:
        return self._doubts(np.nan)

    def _doubts(self, gain: float) -> list[Notice]:
        model, formula, usual = self.model, self._by_formula, self.estimate
        lines = list(cautions.of_data(model, self.data, self._fix, checked=True))
        lines += formula.cautions() if formula else []
        if self.converged:
            used = model.counted(self.data)
            if formula and formula.formulas.terms:
                typical = formula.typical
                usual |= dict(zip(typical["parameter"], typical["estimate"], strict=True))
            lines += doubts.of_fit(used, usual, self._fix, self.n, self._free)
            lines += cautions.of_curve(self)
            if "linf" in usual and "linf" not in self._fix:
                lines += cautions.of_asymptote(self.data, usual["linf"], gain)
            lines += seasons.cautions(usual.get("c", 0))
            lines += formula.of_groups(self) if formula else []
            if formula and self._robust and self._robust.by:
                lines += of_clusters(formula.formulas, used, self._robust.by)
        if usual.get("nu") == np.inf and "nu" not in self._fix:
            finding = "nu ran to infinity, so the fit shown is its limit, the skew-normal."
            lines.append(Notice("skew_normal", finding))
        if self.converged and model.ages == "continuous":
            curves = self._curves
            own = self._solution.loglik if self._whole and not formula else None
            error = _integral_error(curves.model, own, curves.rows, *curves.best())
            lines += cautions.of_integral(model, float(error), self.n)
        return lines

    @functools.cached_property
    def _curves(self) -> Estimated:
        return Estimated(self)

    @functools.cached_property
    def _by_formula(self) -> ByFormula | None:
        return ByFormula(self._curves) if self.model.formula and not self._batched else None

    @functools.cached_property
    def _examination(self) -> Examination:
        return Examination(self)

    def _examine(self) -> list[Check]:
        return self._examination.checks()

    def _clusters(self, cluster: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        unit, weight, labels = clustered(self.model.counted(self.data), cluster)
        curves, formula = self._curves, self._by_formula
        if not (formula and curves.effects) or curves.model.free:
            return unit, weight, labels
        group, labels = curves.sampled.values[GROUP].astype(int), labels[weight > 0]
        if not curves.sampled.holds_groups(labels):
            raise InputError(
                f"cluster: each {formula.by} must lie within one cluster. For clusters that lie "
                "within those groups, use --intervals robust alone."
            )
        unit, first = np.unique(group, return_index=True)
        return unit, np.ones(len(unit)), labels[first]

    def _sources(self, units: str | None) -> tuple[dict[str, Any], str]:
        from jaxgrowth.growth.results.synthesis import Source  # a plain fit has no need of it

        self._single()
        return {"": Source.of(self, units)}, ""

    @staticmethod
    def _store(model: Growth, data: GrowthData) -> dict[str, Any]:
        origin = data.origin and vars(data.origin)
        return {"model": model.describe(), "data": {**vars(data), "origin": origin}}

    @staticmethod
    def _restore(content: Mapping[str, Any]) -> tuple[Growth, GrowthData]:
        data = dict(content["data"])
        if origin := data["origin"]:
            data["origin"] = Origin(**with_tuples(origin))
        return Growth(**content["model"]), GrowthData(**data)

    @functools.cached_property
    def _ages(self) -> tuple[float, float]:
        return forms.reference_ages(self.model, self.data)

    def _forms(self) -> Columns:
        return {
            "quantity": list(self.derived),
            "estimate": list(self.derived.values()),
            "se": list(self.derived_se.values()),
            "meaning": list(forms.meanings(self._ages, self.derived).values()),
        }

    def _json(self) -> dict[str, Any]:
        found = super()._json()
        for name, age in zip(("l1", "l2"), self._ages, strict=True) if self.derived else ():
            found["derived"][name]["age"] = age
        found |= self._by_formula.json(self.converged) if self._by_formula else {}
        return found | unknown_group(self.model, self.data)

    def _curve(self) -> Columns:
        return self._curves.predicted(report.span(self._curves.fish))

    def _document(self) -> Document:
        base, origin = super()._document(), self.data.origin or Origin()
        sheets, plots = report.tables_and_figures(self)
        title = "Growth fit" + f" to {origin.name}" * (origin.name != Origin.name)
        facts = [*of_data(self.model, self.data), *in_words(self.model, self._fix)]
        facts += self._by_formula.facts() if self._by_formula else []
        facts += [*base.facts, *report.other_forms(self)]
        every = report.Later(lambda: list(dict.fromkeys([*report.lead(self), *facts])))
        sheets = in_lines([*base.sheets, *sheets])
        passages = [self._passage()] if self._export else []
        return Document(title, every, base.warnings, sheets, plots, passages)

    @functools.cached_property
    def _ignoring(self) -> "GrowthFit | None":
        return report.at_mean_reads(self)


def require_a_factor(model: Growth, data: GrowthData) -> None:
    """Refuse an unknown group that has no groups to belong to."""
    if data.origin and data.origin.unknown_group is not None and not model.formula:
        raise InputError("--unknown-group needs --by, or a --formula with a factor.")
