"""An assessment in sentences: what was fitted."""

from typing import Any

import numpy as np

from jaxgrowth.assessment.data import units
from jaxgrowth.assessment.data.stock import CATCH, AssessmentData, Index
from jaxgrowth.assessment.model.matrices import sampled_by
from jaxgrowth.assessment.model.options import LOGISTIC, Assessment
from jaxgrowth.assessment.model.verdict import POINTS, Verdict
from jaxgrowth.engine.contract.data import Origin
from jaxgrowth.errors import spans
from jaxgrowth.results.output.document import Columns, cell

_VAGUE = 4.0  # the ratio of an interval's ends


def of_last_year(verdict: Verdict) -> list[str]:
    if not len(verdict):
        return []
    last = {name: values[-1] for name, values in verdict.trajectories().items()}
    ssb, lower, upper = (cell(last[name]) for name in ("ssb", "ssb_lower", "ssb_upper"))
    unit = f" {units.of_spawners(verdict.data)}" if verdict.data.units else ""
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
    unit = dict.fromkeys(("ssb", "n_msy"), units.of_spawners(data))
    unit["recruits"] = units.of_numbers(data)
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
