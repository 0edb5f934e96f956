"""An assessment in sentences: what was fitted."""

import math

from jaxgrowth.assessment.data.stock import AssessmentData, Index
from jaxgrowth.assessment.model.options import LOGISTIC, Assessment
from jaxgrowth.assessment.model.verdict import Verdict
from jaxgrowth.engine.contract.data import Origin
from jaxgrowth.errors import spans
from jaxgrowth.results.output.document import cell


def of_last_year(verdict: Verdict) -> list[str]:
    if not len(verdict):
        return []
    last = {name: values[-1] for name, values in verdict.trajectories().items()}
    ssb, lower, upper = (cell(last[name]) for name in ("ssb", "ssb_lower", "ssb_upper"))
    risks = {"overfishing": last["overfishing"], "being overfished": last["overfished"]}
    return [
        f"In {last['year']}, ssb is {ssb} (95% interval {lower} to {upper}) and f_max is "
        f"{last['f_max']:.3g}."
        + "".join(f" The risk of {k} is {p:.0%}." for k, p in risks.items() if not math.isnan(p))
    ]


def of_data(model: Assessment, data: AssessmentData) -> list[str]:
    lines = [*(data.origin or Origin()).notes]
    lines.append(f"Years {spans(data.years)}, ages {spans(data.ages)}+.")
    for j, index in enumerate(data.indices, 1):
        lines.append(f"Index {j}, {index.name}: {_of_index(index, data)}.")
    weighed = data.stock_weight is not None
    when = "on 1 January" if data.before is None else "at spawning time"
    lines.append(
        f"ssb and N_MSY are spawners in {'biomass' if weighed else 'numbers'} {when}, and "
        f"yield is in {'weight' if weighed or data.catch_weight is not None else 'numbers'}. "
        "f_max and F_MSY are for the most selected age."
    )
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
    lines = []
    for name, matrix in (model.ageing_error or {}).items():
        lines.append(" ".join([f"Ages in {name} are misread.", *matrix.notes]))
        if (oldest := matrix.true_ages[-1]) > data.ages[-1]:
            lines[-1] += f" The plus group holds fish up to age {oldest}."
        if (j := data.sources.index(name)) and data.indices[j - 1].ages != data.ages:
            lines[-1] += " Ages outside the index's own have the q of the nearest one in it."
    form = model.selectivity.replace(":", " from age ")
    full = data.ages[-1] if model.selectivity == LOGISTIC else model.full_age
    return [
        *(lines or ["Ages are taken as exact."]),
        f"Selectivity is {form}, and 1 at age {full}.",
        *[f"No index's sigma may be below {model.min_sigma}."] * bool(model.min_sigma),
    ]
