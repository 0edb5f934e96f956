"""The result of a growth fit."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.runtime.programs import bucket, compiled
from jaxgrowth.engine.search.solve import Solution
from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks import data as doubts
from jaxgrowth.growth.checks import fit as cautions
from jaxgrowth.growth.checks.advice import Parted
from jaxgrowth.growth.checks.assumptions import Examination
from jaxgrowth.growth.checks.coding import of_coding
from jaxgrowth.growth.data.ages import in_years
from jaxgrowth.growth.data.files import read_growth
from jaxgrowth.growth.data.fish import GrowthData, Origin, each_row
from jaxgrowth.growth.data.groups import Groups
from jaxgrowth.growth.model import fitted, seasons
from jaxgrowth.growth.model.bootstrap import resampled
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.results import ignoring, report
from jaxgrowth.growth.results import von_bertalanffy as forms
from jaxgrowth.growth.results.clusters import clustered
from jaxgrowth.growth.results.description import in_words, of_data
from jaxgrowth.growth.results.exports import Exported
from jaxgrowth.growth.results.report import aged as aged
from jaxgrowth.growth.results.report import figures as figures
from jaxgrowth.notices import Notice
from jaxgrowth.results.archive import with_tuples
from jaxgrowth.results.checks import in_lines
from jaxgrowth.results.fit import Fit, item, normal_quantile
from jaxgrowth.results.output.document import Columns, Document
from jaxgrowth.tables.ids import is_of_regrowth

if TYPE_CHECKING:
    import pandas as pd

_curve_bands = compiled(fitted.curve_bands, quick=True)
_each_fish = compiled(fitted.each_fish, quick=True)
_dense_loglik = compiled(fitted.dense_loglik, quick=True)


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
        """Length at each true age, with its SE, its interval, and the interval for a new fish."""
        import pandas as pd

        if at:
            raise InputError("at is for a model with a formula.")
        return pd.DataFrame(self._bands(age, level))

    def fish(self) -> "pd.DataFrame":
        """Each fish's age and residual. A latent age is a posterior mean, with a 95% interval."""
        self._single()
        return self.to_frame("fish")

    def _notices(self) -> list[Notice]:
        found = [notice for notice in super()._notices() if not self._answers(notice)]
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
        if data.origin and data.origin.unknown_group is not None and not model.formula:
            raise InputError("--unknown-group needs --by, or a --formula with a factor.")
        data = in_years(data) if model.curve == "seasonal" else data
        return model.resolve(data), data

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
        return self._bound[0], resampled(self._bound[1], replicates, seed)

    def _resampled_estimates(self, fits: Solution) -> np.ndarray:
        """A replicate with no asymptote is evidence that linf is large, and must not be dropped."""
        values, unbounded = super()._resampled_estimates(fits), fits.status == Status.NO_ASYMPTOTE
        if "linf" in self.estimate:
            values[unbounded] = fits.vector[unbounded]
            values[unbounded, :3] = np.inf, 0.0, np.nan
        return values

    @classmethod
    def _hold(cls) -> Params:
        return {"k": np.nan}

    def _review(self, refit: Any) -> Self:
        lines = cautions.of_data(self.model, self.data, self._fix, checked=True)
        if self.converged:
            used = self.model.counted(self.data)
            lines += doubts.of_fit(used, self.estimate, self._fix, self.n, self._free)
            lines += cautions.of_curve(self)
        if self.converged and "linf" in self.estimate and "linf" not in self._fix:
            straight = np.nan if "k" in self._fix else float(refit({"k": 0.0}).loglik)
            lines += cautions.of_asymptote(self.data, self.estimate["linf"], self.loglik - straight)
        if self.converged and "c" in self.estimate:
            lines += seasons.cautions(self.estimate["c"])
        if self.estimate.get("nu") == np.inf and "nu" not in self._fix:
            lines.append(
                Notice(
                    "skew_normal",
                    "nu ran to infinity, so the fit shown is its limit, the skew-normal.",
                )
            )
        if self.converged and self.model.ages == "continuous":
            dense = float(_dense_loglik(*self._bound, self._fix, self._solution.x))
            lines += cautions.of_integral(self.model, self.loglik - dense, self.n)
        return dataclasses.replace(self, _warnings=tuple(lines))

    @functools.cached_property
    def _examination(self) -> Examination:
        return Examination(self)

    def _examine(self) -> list[Check]:
        return self._examination.checks()

    def _clusters(self, cluster: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return clustered(self.model.counted(self.data), cluster)

    def _sources(self, units: str | None) -> tuple[dict[str, Any], str]:
        from jaxgrowth.growth.results.synthesis import Source  # a plain fit has no need of it

        self._single()
        return {"": Source.of(self, units)}, ""

    def _store(self) -> dict[str, Any]:
        return stored(self.model, self.data)

    @classmethod
    def _restore(cls, content: Mapping[str, Any]) -> tuple[Growth, GrowthData]:
        return restored(content)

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
        return found

    @functools.cached_property
    def _rows(self) -> dict[str, np.ndarray]:
        return jax.tree.map(np.asarray, _each_fish(*self._bound, self._fix, self._solution.x))

    def _fish(self) -> Columns:
        listed, index = each_row(self.model.counted(self.data))
        return {**listed, **{name: values[index] for name, values in self._rows.items()}}

    def _bands(self, age: Any, level: float = 0.95) -> dict[str, np.ndarray]:
        try:
            ages = np.asarray(age, float).ravel()
        except (TypeError, ValueError):
            raise InputError(f"age must be a number or a list of numbers, not {age!r}.") from None
        wide = np.resize(ages, bucket(len(ages), least=256, steps=1))
        at = (self._fix, self._solution.x, self._solution.root, wide, normal_quantile(level))
        bands = _curve_bands(*self._bound, *at)
        return {name: np.asarray(bands[name])[: len(ages)] for name in fitted.BANDS}

    def _curve(self) -> Columns:
        age = aged(self._fish())["age"]
        return self._bands(np.linspace(age.min(), age.max(), 101))

    def _document(self) -> Document:
        base, origin = super()._document(), self.data.origin or Origin()
        sheets, plots = report.tables_and_figures(self)
        title = "Growth fit" + f" to {origin.name}" * bool(self.data.origin)
        facts = [*of_data(self.model, self.data), *in_words(self.model, self._fix), *base.facts]
        facts += report.other_forms(self)
        every = report.Later(lambda: list(dict.fromkeys([*report.lead(self), *facts])))
        sheets, passages = (
            in_lines([*base.sheets, *sheets]),
            [self._passage()] if self._export else [],
        )
        return Document(title, every, base.warnings, sheets, plots, passages)

    @functools.cached_property
    def _ignoring(self) -> "GrowthFit | None":
        return ignoring.at_mean_reads(self)

    def _residuals(self) -> Columns:
        """Against the reads alone: an age estimated from length would correlate with them."""
        fish = self._fish()
        if self.model.ages in SUMMARIES:
            return fish
        index = each_row(self.model.counted(self.data))[1]
        reads = np.ma.masked_invalid(self._bound[1].reads[index]).mean(1)
        return aged({**fish, "age": np.where(np.ma.getmaskarray(reads), fish["age"], reads.data)})


def stored(model: Growth, data: GrowthData) -> dict[str, Any]:
    """A model and its data, as a saved file holds them."""
    origin = data.origin and vars(data.origin)
    return {"model": model.describe(), "data": {**vars(data), "origin": origin}}


def restored(content: Mapping[str, Any]) -> tuple[Growth, GrowthData]:
    """The inverse of `stored`."""
    data = dict(content["data"])
    if origin := data["origin"]:
        data["origin"] = Origin(**with_tuples(origin))
    return Growth(**content["model"]), GrowthData(**data)
