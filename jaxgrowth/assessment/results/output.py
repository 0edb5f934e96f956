"""What the fit and the posterior of an assessment both offer: tables, figures, and sentences on
what was fitted."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from jaxgrowth.assessment.checks.fit import of_growth
from jaxgrowth.assessment.data.stock import CATCH, LEAST_YEARS, AssessmentData, Index
from jaxgrowth.assessment.model import refits
from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.assessment.model.matrices import sampled_by
from jaxgrowth.assessment.model.options import LOGISTIC, Assessment
from jaxgrowth.assessment.model.reference import BEST, check_years
from jaxgrowth.assessment.model.verdict import POINTS, Verdict
from jaxgrowth.engine.contract.data import Origin
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.errors import spans
from jaxgrowth.notices import Notice
from jaxgrowth.results.checks import in_words
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet, cell, records
from jaxgrowth.results.result import drawing, frame

if TYPE_CHECKING:
    import pandas as pd

figure = functools.partial(drawing, "assessment")

OF_BEST = Notice(
    "best_curve",
    "F_MSY and N_MSY are from the best stock-recruit curve alone. Their intervals leave out the "
    "scatter of the recruits and are far too narrow, so the risks are too near 0 or 100%.",
    "Fit again without --stock-recruit best, which was the default before version 0.3.0.",
)
_PEELS = 5
_OF_FIT = {
    "catch": "Observed and fitted total catch, over the ages that were observed.",
    "catch_at_age": "Observed and fitted catch by read age. Areas are in proportion to numbers.",
    "residuals": "Standardised residuals. Filled circles are observations above the fit.",
    "cv": "The CVs of recruitment, and of the catch at each true age.",
    "stock_recruit": "Recruits against their spawners, with the median curve and its 95% interval.",
}

_VAGUE = 4.0  # the ratio of an interval's ends


class Assessed:
    """A mixin. `to_frame` also gives trajectories, at_age, selectivity, sources and residuals."""

    model: Assessment
    data: AssessmentData
    checks: Any
    _fix: Params
    """The parameters that the user fixed."""
    _peels: int | None
    _ahead: int | None
    """The peels and the years of projection that a command asked to see."""

    @property
    def _fitted(self) -> Fitted:
        raise NotImplementedError

    @property
    def reference_points(self) -> dict[str, Any]:
        """The median, SD and 95% interval of `f_msy`, `n_msy`, `f_40` and `f_01`, and the
        shares of odd draws."""
        return self._fitted.verdict.reference_points()

    @property
    def risk(self) -> dict[str, Any]:
        """By year, the chances of `overfishing` and of being `overfished`; None if not known."""
        return self._fitted.verdict.risk()

    def retrospective(self, peels: int = _PEELS) -> "pd.DataFrame":
        """Mohn's rho, from maximum-likelihood fits without the last 1 to `peels` years."""
        return frame(self._rho(peels))

    def project(self, years: int = 3) -> "pd.DataFrame":
        """The catch and the spawners in each of the next `years`, with 95% intervals: at the last
        year's f, at the median of each reference point, and with no fishing."""
        return frame(self._projection(years))

    def _rho(self, peels: int) -> Columns:
        return refits.mohn(self._peeled(peels))

    def _projection(self, years: int) -> Columns:
        check_years(years)
        return self._fitted.projected(self._fitted.verdict.levels(), years).projection()

    def _showing(self, peels: int | None, ahead: int | None = None) -> Self:
        shown = dataclasses.replace(self, _peels=peels, _ahead=ahead)  # type: ignore[type-var]
        vars(shown).update({n: v for n, v in vars(self).items() if n in ("_fitted", "checks")})
        return shown

    @functools.cached_property
    def _peeled(self) -> Callable[[int], dict[str, Any]]:
        bound, data = self._fitted.bound, self.data.bare()
        peel = functools.partial(refits.retrospective, bound, data, self._fix)
        return functools.lru_cache(typed=True)(peel)

    @staticmethod
    def _store(model: Assessment, data: AssessmentData) -> dict[str, Any]:
        return {"model": model.describe(), "data": data.stored()}

    @staticmethod
    def _restore(content: Mapping[str, Any]) -> tuple[Assessment, AssessmentData]:
        return Assessment.restored(content["model"]), AssessmentData.restored(content["data"])

    def _cautions(self) -> list[Notice]:
        lines = [*(self.data.origin or Origin()).warnings, *self._fitted.verdict.cautions()]
        lines += of_growth(self._fitted)
        matrices = (self.model.ageing_error or {}).values()
        lines += dict.fromkeys(notice for matrix in matrices for notice in matrix.notices)
        if self.model.stock_recruit == BEST and None in (self.model.f_msy, self.model.n_msy):
            lines.insert(0, OF_BEST)
        if self._peels and (done := self._rho(self._peels)["peels"][0]) < self._peels:
            finding = f"Mohn's rho is from the {done} of {self._peels} peels that converged."
            lines.append(Notice("failed_peels", finding))
        return lines

    def _more_json(self) -> dict[str, Any]:
        found = {**self._fitted.verdict.json(), "sources": self._fitted.sources()}
        found["units"] = units_of(self.data)
        if self._ahead:
            found["projection"] = records(self._projection(self._ahead))
        if self._peels:
            rho = self._rho(self._peels)
            found["mohn_rho"] = dict(zip(rho["quantity"], rho["mohn_rho"], strict=True))
        return found

    def _around(self, base: Document) -> Document:
        """The engine's document, behind the stock's own tables and figures."""
        fitted, verdict = self._fitted, self._fitted.verdict
        sheets = [
            *sheets_of(verdict),
            Sheet("sources", "Cells used and missing, and each log SD", fitted.sources),
            Sheet("residuals", "Residuals", fitted.residuals, False),
            Sheet("total_catch", f"Total catch ({self.data.unit_of_yield})", fitted.totals, False),
        ]
        plots = []
        if len(verdict):
            plots = plots_of({"": verdict}, verdict)
            plots += [Plot(name, text, figure(name, fitted)) for name, text in _OF_FIT.items()]
            for j, index in enumerate(self.data.indices, 1):
                caption = f"Index {j}, {index.name}: observed and fitted, on a log scale."
                plots.append(Plot(f"index_{j}", caption, figure("index", fitted, j)))
            if self._ahead:
                sheet, plot = of_projection(self._projection(self._ahead), verdict)
                sheets.insert(2, sheet)
                plots.insert(1, plot)
        peels = self._peels or min(_PEELS, len(self.data.years) - LEAST_YEARS) * bool(len(verdict))
        if peels:
            table = functools.partial(self._peeled, peels)
            sheets += of_peels(functools.partial(self._rho, peels), table, bool(self._peels))
            plots.append(peels_plot(table, self.data))
        for sheet in base.sheets:
            sheets.append(dataclasses.replace(sheet, brief=sheet.name in ("checks", "auto")))
        facts = of_data(self.model, self.data) + of_model(self.model, self.data)
        title = f"Assessment of {(self.data.origin or Origin()).name}"
        failed = in_words([check for check in self.checks if not check.passed])
        facts = [*of_last_year(verdict), *failed, *facts, *base.facts]
        lead = lead_of(verdict)
        return Document(title, facts, base.warnings, sheets, [*plots, *base.plots], lead=lead)


def units_of(data: AssessmentData) -> dict[str, str] | None:
    """For JSON."""
    labels = {
        "numbers": data.unit_of_numbers,
        "ssb": data.unit_of_spawners,
        "yield": data.unit_of_yield,
    }
    return labels if data.units else None


def lead_of(verdict: Verdict, whose: str = "") -> Sheet | None:
    title = f"The stock in {verdict.data.years[-1]}{whose}, with 95% intervals"
    return Sheet("last_year", title, lambda: last_year(verdict)) if len(verdict) else None


def of_projection(table: Columns, verdict: Verdict) -> tuple[Sheet, Plot]:
    data = verdict.data
    title = f"Projection, with catch in {data.unit_of_yield} and ssb in {data.unit_of_spawners}"
    caption = "Projected medians at each fishing mortality, and the status quo's 95% interval."
    plot = Plot("projection", caption, figure("projection", table, verdict))
    return Sheet("projection", title, lambda: table), plot


def of_peels(rho: Callable[[], Columns], fits: Callable[[], Columns], asked: bool) -> list[Sheet]:
    return [
        Sheet("rho", "Mohn's rho, by maximum likelihood", rho, asked),
        Sheet("peels", "Each retrospective fit", fits, False),
    ]


def peels_plot(fits: Callable[[], Columns], data: AssessmentData) -> Plot:
    caption = "Maximum-likelihood fits without the last years."
    return Plot("retrospective", caption, lambda: figure("peels", fits(), data)())


def sheets_of(verdict: Verdict, whose: str = "") -> list[Sheet]:
    data = verdict.data
    labels = f"ssb in {data.unit_of_spawners}, recruits in {data.unit_of_numbers}"
    return [
        Sheet("overview", f"The stock, and the risks{whose} ({labels})", verdict.overview),
        Sheet(
            "reference_points",
            f"Reference points{whose}, and the risk that {data.years[-1]} is past each",
            verdict.points_table,
        ),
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


def of_last_year(verdict: Verdict) -> list[str]:
    if not len(verdict):
        return []
    last = {name: values[-1] for name, values in verdict.trajectories().items()}
    ssb, lower, upper = (cell(last[name]) for name in ("ssb", "ssb_lower", "ssb_upper"))
    unit = f" {verdict.data.unit_of_spawners}" if verdict.data.units else ""
    risks = {"overfishing": last["overfishing"], "being overfished": last["overfished"]}
    lines = [
        f"In {last['year']}, ssb is {ssb}{unit} (95% interval {lower} to {upper}) and f_max is "
        f"{last['f_max']:.3g}."
        + "".join(f" The risk of {k} is {_percent(p)}." for k, p in risks.items() if p >= 0)
    ]
    found = verdict.reference_points()
    f_msy, f_40 = found["f_msy"], found["f_40"]["median"]
    if f_msy["upper"] > f_msy["lower"]:
        lines.append("F_MSY is {median:.3g} ({lower:.3g} to {upper:.3g}).".format(**f_msy))
        if f_msy["upper"] > _VAGUE * f_msy["lower"]:
            lines[-1] += " These years say little about it."
            if not verdict.capped("f_40"):
                lines[-1] += f" F40%, which needs no curve, is {f_40:.3g}."
    return lines


def _percent(risk: float) -> str:
    """No number of draws can show that something is certain."""
    return "under 1%" if risk < 0.01 else "over 99%" if risk > 0.99 else f"{risk:.0%}"


def last_year(verdict: Verdict) -> Columns:
    """The last year's stock and the reference points, each with its unit."""
    data, points = verdict.data, verdict.reference_points()
    unit = dict.fromkeys(("ssb", "n_msy"), data.unit_of_spawners)
    unit["recruits"] = data.unit_of_numbers
    rows: list[tuple[Any, ...]] = []
    for name in ("ssb", "recruits", "f_max", "fbar"):
        estimate, _, lower, upper = (values[-1] for values in verdict.spread(name))
        rows.append((name, estimate, lower, upper, unit.get(name, "a year")))
    for name, title in POINTS.items():
        ends = (points[name][key] for key in ("median", "lower", "upper"))
        rows.append((title, *ends, unit.get(name, "a year")))
    headings = ("quantity", "estimate", "lower", "upper", "unit")
    return dict(zip(headings, zip(*rows, strict=True), strict=True))


def of_data(model: Assessment, data: AssessmentData) -> list[str]:
    lines = [*(data.origin or Origin()).notes]
    lines.append(f"Years {spans(data.years)}, ages {spans(data.ages)}+.")
    for j, index in enumerate(data.indices, 1):
        lines.append(f"Index {j}, {index.name}: {_of_index(index, data)}.")
    when = "on 1 January" if data.before is None else "at spawning time"
    first, last = model.fbar_ages(data)
    lines.append(
        f"ssb and N_MSY are spawners in {'numbers' if data.stock_weight is None else 'biomass'} "
        f"{when}, and yield is in {'numbers' if data.yield_weight is None else 'weight'}. f_max "
        "and the reference points are for the most selected age, and fbar is the mean F of ages "
        f"{spans(range(first, last + 1))}. Every interval takes M, weights and maturity as exact."
    )
    if not data.units:
        lines.append("The files state no units. To label the output, give --units.")
    own = [name.upper() for name in ("f_msy", "n_msy") if getattr(model, name) is not None]
    return lines + [f"Given, not estimated: {', '.join(own)}."] * bool(own)


def _of_index(index: Index, data: AssessmentData) -> str:
    kind = "by age" if not index.summed else "numbers" if index.weight is None else "biomass"
    when = "the year's mean" if index.timing is None else f"at {index.timing:.3g} of the year"
    if index.kind == "ssb":
        return f"spawning biomass, {when if data.before is None else 'at spawning time'}"
    return f"{index.kind or kind}, ages {spans(index.ages)}, {when}"


def of_model(model: Assessment, data: AssessmentData) -> list[str]:
    """For a settled model."""
    lines, given = [], model.given(data)
    for target, matrix in given.items():
        j, years = target.source, spans(np.array(data.years)[target.years(data)])
        where = f"{data.sources[j]} in {years}" if target.period else data.sources[j]
        lines.append(" ".join([f"Ages in {where} are misread.", *matrix.notes]))
        if (oldest := matrix.true_ages[-1]) > data.ages[-1]:
            lines[-1] += f" The plus group holds fish up to age {oldest}."
        if j and data.indices[j - 1].ages != data.ages:
            lines[-1] += " Ages outside the index's own have the q of the nearest one in it."
    for j in sorted({target.source for target in given}):
        misread = np.any([target.years(data) for target in given if target.source == j], 0)
        if not misread.all():
            exact = spans(np.array(data.years)[~misread])
            lines.append(f"Ages in {data.sources[j]} in {exact} are taken as exact.")
    lines.append(_of_biology(model, data) if given else "Ages are taken as exact.")
    form = model.selectivity.replace(":", " from age ")
    full = data.ages[-1] if model.selectivity == LOGISTIC else model.full_age
    lines.append(f"Selectivity is {form}, and 1 at age {full}.")
    if model.blocks:
        years = ", ".join(map(str, model.blocks))
        lines[-1] += f" It changes in {years}, and the reference points use the last."
    if model.total_catch:
        lines.append(
            f"Each year's total catch has a CV of {model.total_catch:g}, and the catch's sigma is "
            "that of its shares at age."
        )
    if model.min_sigma:
        lines.append(f"No index's sigma may be below {model.min_sigma}.")
    return lines


def _of_biology(model: Assessment, data: AssessmentData) -> str:
    if not model.by_read_age:
        return "Weights and maturity are taken as those of true ages."
    sampled = data.sources[sampled_by(model.given(data))]
    tables = [
        f"{name} with the matrix of {CATCH if name == 'catch_weight' else sampled}"
        for name in model.by_read_age
        if getattr(data, name) is not None
    ]
    ogive = f" Maturity is a share by {model.ogive}." if model.ogive else ""
    return f"By read age: {'; '.join(tables)}.{ogive}"
