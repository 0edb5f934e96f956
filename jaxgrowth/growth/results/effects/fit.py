"""The result of a growth fit with formulas."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks import data as doubts
from jaxgrowth.growth.checks import fit as cautions
from jaxgrowth.growth.checks.covariates import of_clusters
from jaxgrowth.growth.checks.effects import EffectsExamination
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model import seasons
from jaxgrowth.growth.model.bootstrap import one_a_row
from jaxgrowth.growth.model.effects.binding import formulas_of
from jaxgrowth.growth.model.effects.columns import origin_of
from jaxgrowth.growth.model.effects.design import GROUP, label, mixture_in
from jaxgrowth.growth.model.effects.fixed import at_means
from jaxgrowth.growth.model.effects.small_samples import freedom
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.results import report
from jaxgrowth.growth.results.description import in_words, of_data
from jaxgrowth.growth.results.effects.curves import Estimated
from jaxgrowth.growth.results.effects.report import Report
from jaxgrowth.growth.results.fit import GrowthFit
from jaxgrowth.notices import Notice
from jaxgrowth.results import intervals
from jaxgrowth.results.checks import in_lines
from jaxgrowth.results.fit import Fit
from jaxgrowth.results.output.document import Columns, Document, records
from jaxgrowth.results.result import frame

if TYPE_CHECKING:
    import pandas as pd

_FEW_GROUPS = 6
_PLAINLY_CURVED = 0.2  # the standard error of log k
_ROUGH = 0.1  # in log-likelihood, among 100 groups or fewer


class EffectsFit(GrowthFit):
    """A `GrowthFit` whose curve follows covariates or differs among groups."""

    _kind: ClassVar[str] = "growth-effects-fit"

    def predict(self, age: Any, level: float = 0.95, *, at: Any = None) -> "pd.DataFrame":
        """Length at each true age, with its SE, its interval, and the interval for a new fish.

        `at` gives covariates by column, with one value or one for each age. Those that it leaves
        out are averaged over the fish. Unless it names a group, the curve is the median group's,
        and the new fish is of a new group.
        """
        return frame(self._report.predicted(age, level, at))

    def _widened(self, wald: Mapping[str, Any], level: float) -> dict[str, Any]:
        if not self._random or (self._robust and self._robust.clusters):
            return {}
        model, rows = self._layout
        with np.errstate(all="ignore"):
            return model.small_sample(self._solution.estimate, self._solution.se, rows, level)

    def _notices(self) -> list[Notice]:
        return super()._notices() + ([] if self._batched else self._cautions)

    @classmethod
    def _accept(cls, model: Growth, data: Any) -> tuple[Growth, GrowthData]:
        model, data = super()._accept(model, data)
        return model, model._with_columns(data)

    @classmethod
    def _hold(cls) -> Params:
        return {"k": np.nan, at_means("k"): np.nan}

    def _review(self, refit: Any) -> Self:
        """Only what takes another fit. The rest waits until the warnings are read."""
        if not (self.converged and "linf" in self.estimate) or {"linf", "k"} & set(self._fix):
            return self
        if self.se["k"] < _PLAINLY_CURVED * self.estimate["k"]:
            return self
        gain = self.loglik - float(refit(dict.fromkeys(self._hold(), 0.0)).loglik)
        return dataclasses.replace(self, _warnings=tuple(cautions.of_asymptote(self.data, 0, gain)))

    @functools.cached_property
    def _cautions(self) -> list[Notice]:
        lines = cautions.of_data(self.model, self.data, self._fix, checked=True)
        lines += self._report.cautions()
        if not self.converged:
            return lines
        usual = self.estimate
        if self._report.formulas.terms:
            typical = self._report.typical()
            usual |= dict(zip(typical["parameter"], typical["estimate"], strict=True))
        lines += doubts.of_fit(self._curves.counted, usual, self._fix, self.n, self._free)
        if "linf" in usual and "linf" not in self._fix:
            lines += cautions.of_asymptote(self.data, usual["linf"], np.inf)
        if self._robust and self._robust.by:
            lines += of_clusters(self._report.formulas, self._curves.counted, self._robust.by)
        lines += cautions.of_curve(self) + seasons.cautions(usual.get("c", 0))
        return lines + (self._of_groups() if self._random else [])

    def _of_groups(self) -> list[Notice]:
        model, by, lines = self._bound[0], self._report.by, []
        for name in reversed(model.random):
            if self.estimate[sd := model.sd_name(name)] == 0 and sd not in self._fix:
                lines.append(
                    Notice(
                        "no_variance",
                        f"{sd} is 0: {name} varies with {by} no more than chance would make it. "
                        "That is a result, and --intervals profile gives its upper limit.",
                    )
                )
        if (groups := int(freedom(*self._bound).groups)) < _FEW_GROUPS:
            lines.append(
                Notice(
                    "few_groups",
                    f"There are only {groups} groups by {by}, which say little of the variance "
                    "between them.",
                    "Consider a fixed factor in its place.",
                )
            )
        error = self.loglik - float(self._curves.groups.loglik[0])
        if abs(error) > _ROUGH * max(groups / 100, 1) ** 0.5:
            lines.append(
                Notice(
                    "rough_integral",
                    f"The integral over the effects is rough for these data: the log-likelihood is "
                    f"{error:+.2f} from that of a dense rule.",
                    "Give fewer parameters a random effect.",
                )
            )
        return lines

    @property
    def _random(self) -> bool:
        return GROUP in (self.data.covariates or ())

    @functools.cached_property
    def _layout(self) -> tuple[Any, GrowthData]:
        return self.model.bind(self.data, batched=True) if self._batched else self._bound

    @functools.cached_property
    def _curves(self) -> Estimated:
        return Estimated(self)

    @functools.cached_property
    def _report(self) -> Report:
        return Report(self._curves)

    @functools.cached_property
    def _examination(self) -> EffectsExamination:
        return EffectsExamination(self)

    def _clusters(self, cluster: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        unit, weight, labels = super()._clusters(cluster)
        if not self._random:
            return unit, weight, labels
        group, labels = self._curves.sampled.values[GROUP].astype(int), labels[weight > 0]
        if not self._curves.sampled.holds_groups(labels):
            raise InputError(
                f"cluster: each {self._report.by} must lie within one cluster. For clusters that "
                "lie within those groups, use --intervals robust alone."
            )
        unit, first = np.unique(group, return_index=True)
        return unit, np.ones(len(unit)), labels[first]

    def _resamples(self, replicates: int, seed: int) -> tuple[Any, Iterator[GrowthData]]:
        """Fish are not independent within a group, so groups are simulated afresh."""
        if not self._random:
            return super()._resamples(replicates, seed)
        each = dataclasses.replace(self, data=one_a_row(self._curves.counted))
        model, batches = intervals.simulated(each, replicates, seed)
        return model, iter(batches)

    def _fish(self) -> Columns:
        return self._report.fish

    def _bands(self, age: Any, level: float = 0.95) -> dict[str, np.ndarray]:
        return dict(self._report.predicted(age, level))

    def _json(self) -> dict[str, Any]:
        found = super()._json()
        if self._random and not self._batched and self.converged:
            found["groups"] = records(self._report.groups)
            found["effects"] = records(self._report.effects)
        if mixture := mixture_in(formulas_of(self.model), self.data):
            labels = (label(self.data, mixture.column, level) for level in mixture.levels)
            shares = dict(zip(labels, mixture.shares, strict=True))
            found["unknown_group"] = {"label": mixture.label, "shares": shares}
        return found

    def _document(self) -> Document:
        base, named = Fit._document(self), bool(self.data.origin and self.data.origin.columns)
        facts = [*of_data(self.model, self.data), *in_words(self.model, self._fix)]
        sheets, plots = list(base.sheets), []
        if not self._batched:
            facts += self._report.facts()
        if not self._batched and self.loglik != -np.inf:
            sheets, plots = sheets + self._report.sheets(), self._report.plots()
        title = "Growth fit" + f" to {origin_of(self.data).name}" * named
        every = list(dict.fromkeys([*report.lead(self), *facts, *base.facts]))
        return Document(title, every, base.warnings, in_lines(sheets), plots)

    @functools.cached_property
    def _ignoring(self) -> None:
        return None
