"""The result of fitting tags, alone or with otoliths."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.parameters import Params, element_names
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import Solution
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.ages import in_years
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.results.fit import GrowthFit
from jaxgrowth.notices import Notice
from jaxgrowth.results.fit import Fit, normal_quantile
from jaxgrowth.results.fit_tables import headline, led
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet
from jaxgrowth.results.result import drawing, figures
from jaxgrowth.tables.ids import is_of_regrowth
from jaxgrowth.tags.checks import assumptions, cautions
from jaxgrowth.tags.data.captures import fish_of, is_of_reuse
from jaxgrowth.tags.data.columns import named_columns, tag_columns
from jaxgrowth.tags.data.files import read_tags
from jaxgrowth.tags.data.recaptures import TagData, TagGroups, resampled
from jaxgrowth.tags.model import fitted
from jaxgrowth.tags.model.options import Tags
from jaxgrowth.tags.results import common

if TYPE_CHECKING:
    import pandas as pd

_each_fish = compiled(fitted.each_fish, quick=True)
_wald_bands = compiled(fitted.wald_bands, quick=True)
_OF_ALL_FISH = ("moves", "otolith_loglik", "penalty")
_SHOWN = ("age", "expected", "sd", "residual", "p_outlier")
_OF_REFERENCE = ("g_alpha", "g_beta", "mu_alpha", "mu_beta")
_BRIEF = 0.5  # years, below which an increment scaled to a year is mostly noise


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class TagFit(common.OfTags, Fit):
    """A `Fit` that also predicts growth, and lists each tagged fish."""

    _by: str | None = dataclasses.field(default=None, kw_only=True)
    """In one group's fit, the columns that part the groups."""
    _kind: ClassVar[str] = "tag-fit"

    def fish(self) -> "pd.DataFrame":
        """Each tagged fish's expected growth and residual; with otoliths, its age at release."""
        self._single()
        return self.to_frame("fish")

    def _notices(self) -> list[Notice]:
        return [n for n in super()._notices() if not (self._answers(n) or is_of_reuse(n))]

    def _answers(self, notice: Notice) -> bool:
        """Whether the warning asks for the clusters that these standard errors allow for."""
        by = self._robust and self._robust.by
        return bool(by and is_of_regrowth(notice, by))

    def _advice(self, status: Status) -> str:
        return cautions.advice(self.model, status)

    @classmethod
    def _accept(cls, model: Tags, data: Any) -> tuple[Tags, TagData]:
        if isinstance(data, GrowthData):
            raise InputError("These are aged fish. Add them to tags: read_tags(..., otoliths=...).")
        if isinstance(data, TagGroups):
            raise InputError("This takes one set of fish. Give one of the groups, `groups[label]`.")
        data = data if isinstance(data, TagData) else read_tags(data)
        if data.otoliths is not None:
            data = dataclasses.replace(data, otoliths=in_years(data.otoliths))
        return model.resolve(data), data

    @classmethod
    def _fixing(cls, model: Tags, fix: Mapping[str, Any] | None) -> Tags:
        growth = GrowthFit._fixing(model.growth or Growth(), fix)
        growth = model.growth if growth == Growth() else growth
        return dataclasses.replace(model, growth=growth).with_parameters(fix or ())

    @classmethod
    def _hold(cls) -> Params:
        return {"k": np.nan}

    def _review(self, refit: Any) -> Self:
        lines, values = list(cautions.of_data(self.model, self.data, self._fix, True)), self._values
        if self.converged:
            gain = None
            needed = self.model.method != "schnute" or "linf" in self.estimate
            if needed and "linf" in values and "linf" not in self._fix:
                held = self._fix.keys() & {"k", "t0", "ti", *_OF_REFERENCE}
                gain = np.nan if held else self.loglik - float(refit({"k": 0.0}).loglik)
            lines += cautions.of_estimates(self.data, values, gain)
            lines += cautions.of_precision(self.n, self._free, self.se)
        if self.converged and self.model.growth:
            dense = self._rows["otolith_loglik"] + self._fish["count"] @ self._fish["loglik"]
            error = self.loglik + self._rows["penalty"] - dense
            lines += cautions.of_integral(error, self._fish["count"].sum())
        reviewed = dataclasses.replace(self, _warnings=tuple(lines))
        vars(reviewed).update({n: v for n, v in vars(self).items() if n in ("_bound", "_rows")})
        return reviewed

    @np.errstate(all="ignore")
    def _examine(self) -> list[Check]:
        """A fit with no asymptote is a true maximum, and a check may show why it has none."""
        if reuse := assumptions.of_reuse((self.data.origin or Origin()).warnings):
            return reuse
        examinable = self.status in ("converged", "no_asymptote")
        examinable = examinable and not np.isnan(self._wald.root).any()
        if self.model.growth:
            return assumptions.of_both(self) if examinable else []
        return assumptions.of_increments(self, common.listed(self.model, self.data)[0], examinable)

    def _with_intervals(self, method: str, *settings: Any) -> Self:
        """Robust errors can answer the check of spread, so the checks are made again."""
        fit = super()._with_intervals(method, *settings)
        return dataclasses.replace(fit, _checked=None) if method == "robust" else fit

    def _clusters(self, cluster: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        fish, places = common.listed(self.model, self.data)
        if not isinstance(cluster, str):
            if np.shape(cluster) != self.data.l1.shape:
                raise InputError("cluster must hold one label for each tagged fish.")
            return places, fish["count"], np.asarray(cluster)[places]
        table = (self.data.origin or Origin()).others()
        names = named_columns(table, cluster)
        if len(names) > 1 or tag_columns(names):
            return places, fish["count"], fish_of(table, names)[places]
        labels = table.labels(cluster)[places]
        if (blank := labels == "").any():
            problem = "is blank. Every fish needs a cluster"
            raise table.error(int(places[blank.argmax()]), cluster, problem)
        return places, fish["count"], labels

    def _resamples(self, replicates: int, seed: int) -> tuple[Any, Iterator[TagData]]:
        return self._bound[0], resampled(self._bound[1], replicates, seed)

    def _resampled_estimates(self, fits: Solution) -> np.ndarray:
        """A replicate with no asymptote is evidence that linf is large, and must not be dropped."""
        values, unbounded = super()._resampled_estimates(fits), fits.status == Status.NO_ASYMPTOTE
        values[unbounded], names = fits.vector[unbounded], element_names(self._parameters)
        if "linf" in names:
            values[unbounded, :2] = np.inf, 0.0
        return values

    @property
    def _values(self) -> Params:
        return {**self.derived, **self.estimate}

    @functools.cached_property
    def _rows(self) -> dict[str, np.ndarray]:
        return jax.tree.map(np.asarray, _each_fish(*self._bound, self._fix, self._solution.x))

    @functools.cached_property
    def _fish(self) -> dict[str, np.ndarray]:
        fish, places = common.listed(self.model, self.data)
        each = {name: a[places] for name, a in self._rows.items() if name not in _OF_ALL_FISH}
        return fish | each | {"place": places}

    def _table(self) -> Columns:
        names = ("row", *self.data.arrays(), *_SHOWN)
        return {name: self._fish[name] for name in names if name in self._fish}

    def _bands(self, asked: Mapping[str, Any], level: float = 0.95) -> Columns:
        at = (*self._bound, self._fix, self._solution.x, self._solution.root)
        z = self._robust.quantile(level) if self._robust else normal_quantile(level)
        return common.predicted(self.model, asked, lambda points: _wald_bands(*at, points, z))

    def _curve(self) -> Columns:
        oldest = (self._fish["age"] + self._fish["dt"]).max() if self.model.growth else 0.0
        return self._bands(common.span(self.model, self.data, oldest))

    def _forms(self) -> Columns:
        values, se = list(self.derived.values()), list(self.derived_se.values())
        return {"quantity": list(self.derived), "estimate": values, "se": se}

    def _document(self) -> Document:
        base, model, data = super()._document(), self.model, self.data
        sheets, drawn = list(base.sheets), not self._batched and np.isfinite(self.loglik)
        if drawn and self.converged and self.derived:
            sheets.insert(1, Sheet("derived", "The same curve in other terms", self._forms))
        if drawn:
            what = "Length at age" if model.growth else "A year's growth"
            sheets.append(Sheet("curve", f"{what}, with 95% intervals", self._curve, False))
            sheets.append(Sheet("fish", "Each tagged fish", self._table, False))
        facts = [*common.of_data(model, data), *common.in_words(model, self._fix), *base.facts]
        plots = self._plots() if drawn else []
        whole = Document(common.title("Growth", data), facts, base.warnings, sheets, plots)
        whole = led(self, whole)
        return dataclasses.replace(whole, facts=[*self._headline(), *whole.facts])

    def _headline(self) -> list[str]:
        """The curve in one line. Under `zeros` its parameters are not the growth that is seen."""
        if self._batched or not self.converged or "zeros" not in self.model.with_:
            return headline(self, ("g_alpha", "g_beta", "linf", "k", "t0", "ti"))
        bands = self._bands({"length": self.model.reference_lengths})
        alpha, beta = zip(bands["growth"], bands["lower"], bands["upper"], strict=True)
        return [
            "g_alpha {:.4g} (95% interval {:.4g} to {:.4g}), ".format(*alpha)
            + "g_beta {:.2g} ({:.2g} to {:.2g}).".format(*beta)
        ]

    def _not_brief(self) -> Columns:
        """The fish whose growth is worth scaling to a year."""
        dt = self._fish["dt"]
        return {n: a[dt >= min(_BRIEF, np.median(dt[dt > 0]))] for n, a in self._fish.items()}

    def _plots(self) -> list[Plot]:
        name = (self.data.origin or Origin()).length

        def growth() -> Any:
            return figures("tags").growth(self._not_brief(), self._curve(), name)

        def curve() -> Any:
            assert self.data.otoliths is not None
            aged = common.otoliths(self.model, self.data)
            label = (self.data.otoliths.origin or Origin()).length
            return figures("tags").curve(self._fish, aged, self._curve(), label)

        caption = "Points are increments scaled to one year, without those of brief liberty."
        plots = [Plot("curve", f"A year's growth. {caption}", growth)]
        if self.model.growth:
            caption = "Aged fish are at their mean read, and tagged fish at their estimated age."
            plots = [Plot("curve", f"The fitted curve. {caption}", curve)]
        caption = "Residuals of each fish's growth, given its length at release."
        plots.append(Plot("residuals", caption, lambda: figures("tags").residuals(self._fish)))
        if "season" in self.model.with_:
            wave = drawing("tags", "season", self.estimate["u"], self.estimate["w"])
            plots.append(Plot("season", "The season, for years that begin on 1 January.", wave))
        return plots
