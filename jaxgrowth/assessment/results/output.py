"""What the fit and the posterior of an assessment both offer."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

from jaxgrowth.assessment.data.stock import LEAST_YEARS, AssessmentData
from jaxgrowth.assessment.model import refits
from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.assessment.model.options import Assessment
from jaxgrowth.assessment.model.verdict import Verdict
from jaxgrowth.assessment.results import description as words
from jaxgrowth.engine.contract.data import Origin
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.notices import Notice
from jaxgrowth.results.checks import in_words
from jaxgrowth.results.output.document import Document, Plot, Sheet
from jaxgrowth.results.result import drawing, frame

if TYPE_CHECKING:
    import pandas as pd

figure = functools.partial(drawing, "assessment")

_PEELS = 5
_OF_FIT = {
    "catch": "Observed and fitted catch, summed over the ages that were observed.",
    "catch_at_age": "Observed and fitted catch by read age. Areas are in proportion to numbers.",
    "residuals": "Standardised residuals. Filled circles are observations above the fit.",
    "cv": "The CVs of recruitment, and of the catch at each true age.",
    "stock_recruit": "Recruits against their spawners, with the median of each fitted curve.",
}


class Assessed:
    """A mixin. `to_frame` also gives trajectories, at_age, selectivity, sources and residuals."""

    model: Assessment
    data: AssessmentData
    checks: Any
    _peels: int | None
    """How many a command asked to see."""

    @property
    def _fitted(self) -> Fitted:
        raise NotImplementedError

    @property
    def _held(self) -> Params:
        """The parameters that the user fixed."""
        raise NotImplementedError

    @property
    def reference_points(self) -> dict[str, Any]:
        """The median, SD and 95% interval of `f_msy` and `n_msy`, and the shares of odd draws."""
        return self._fitted.verdict.reference_points()

    @property
    def risk(self) -> dict[str, Any]:
        """By year, the chances of `overfishing` and of being `overfished`; None if not known."""
        return self._fitted.verdict.risk()

    def retrospective(self, peels: int = _PEELS) -> "pd.DataFrame":
        """Mohn's rho, from maximum-likelihood fits without the last 1 to `peels` years."""
        return frame(refits.mohn(self._peeled(peels)))

    def _showing(self, peels: int | None) -> Self:
        return dataclasses.replace(self, _peels=peels)  # type: ignore[type-var]

    @functools.cached_property
    def _peeled(self) -> Callable[[int], dict[str, Any]]:
        bound, data = self._fitted.bound, self.data.bare()
        peel = functools.partial(refits.retrospective, bound, data, self._held)
        return functools.lru_cache(typed=True)(peel)

    def _store(self) -> dict[str, Any]:
        return {"model": self.model.describe(), "data": self.data.stored()}

    @classmethod
    def _restore(cls, content: Mapping[str, Any]) -> tuple[Assessment, AssessmentData]:
        return Assessment.restored(content["model"]), AssessmentData.restored(content["data"])

    def _cautions(self) -> list[Notice]:
        lines = [*(self.data.origin or Origin()).warnings, *self._fitted.verdict.cautions()]
        if (
            self._peels
            and (done := refits.mohn(self._peeled(self._peels))["peels"][0]) < self._peels
        ):
            lines.append(
                Notice(
                    "failed_peels",
                    f"Mohn's rho is from the {done} of {self._peels} peels that converged.",
                )
            )
        return lines

    def _more_json(self) -> dict[str, Any]:
        found = {**self._fitted.verdict.json(), "sources": self._fitted.sources()}
        if self._peels:
            rho = refits.mohn(self._peeled(self._peels))
            found["mohn_rho"] = dict(zip(rho["quantity"], rho["mohn_rho"], strict=True))
        return found

    def _around(self, base: Document) -> Document:
        """The engine's document, behind the stock's own tables and figures."""
        fitted, verdict = self._fitted, self._fitted.verdict
        sheets = [
            *sheets_of(verdict),
            Sheet("sources", "Cells used and missing, and each log SD", fitted.sources),
            Sheet("residuals", "Residuals", fitted.residuals, False),
        ]
        plots = []
        if len(verdict):
            plots = plots_of({"": verdict}, verdict)
            plots += [Plot(name, text, figure(name, fitted)) for name, text in _OF_FIT.items()]
        peels = self._peels or min(_PEELS, len(self.data.years) - LEAST_YEARS) * bool(len(verdict))
        if peels:

            def table() -> dict[str, Any]:
                return self._peeled(peels)

            title = "Mohn's rho, by maximum likelihood"
            sheets.append(Sheet("rho", title, lambda: refits.mohn(table()), bool(self._peels)))
            sheets.append(Sheet("peels", "Each retrospective fit", table, False))
            caption = "Maximum-likelihood fits without the last years."
            plots.append(Plot("retrospective", caption, lambda: figure("peels", table())()))
        for sheet in base.sheets:
            sheets.append(dataclasses.replace(sheet, brief=sheet.name in ("checks", "auto")))
        facts = [*words.of_data(self.model, self.data), *words.of_model(self.model, self.data)]
        title = f"Assessment of {(self.data.origin or Origin()).name}"
        failed = in_words([check for check in self.checks if not check.passed])
        facts = [*words.of_last_year(verdict), *failed, *facts, *base.facts]
        return Document(title, facts, base.warnings, sheets, [*plots, *base.plots])


def sheets_of(verdict: Verdict, whose: str = "") -> list[Sheet]:
    return [
        Sheet("overview", f"The stock, and the risks{whose}", verdict.overview),
        Sheet("reference_points", f"Reference points{whose}", verdict.points_table),
        Sheet("selectivity", f"Selectivity{whose}", verdict.selectivity, not whose),
        Sheet("trajectories", f"With 95% intervals{whose}", verdict.trajectories, False),
        Sheet("at_age", f"By year and true age{whose}", verdict.at_age, False),
    ]


def plots_of(each: Mapping[str, Verdict], main: Verdict) -> list[Plot]:
    """`main` has the intervals, and is the last of `each`."""
    lines = {
        "trajectories": "Spawners, fishing mortality and recruits, with 95% intervals.",
        "selectivity": "Selectivity, with a 95% interval.",
        "risk": "The chances that f is above F_MSY, and that spawners are below N_MSY.",
    }
    kobe = "Median status by year, and draws of the last year's."
    plots = [Plot(name, text, figure(name, each)) for name, text in lines.items()]
    return [*plots, Plot("kobe", kobe, figure("kobe", main))]
