"""An assessment in sentences: what was fitted, and what to beware of."""

import numpy as np

from jaxgrowth.assessment.data.stock import AssessmentData, Origin, spans
from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.assessment.model.likelihood import COLLAPSED_SIGMA
from jaxgrowth.assessment.model.options import Assessment
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.search.solve import Solution

_VAGUE = 1.0  # an SE on the log scale


def of_data(model: Assessment, data: AssessmentData) -> list[str]:
    lines = [*(data.origin or Origin()).notes]
    lines.append(f"Years {spans(data.years)}, ages {spans(data.ages)}+.")
    for j, index in enumerate(data.indices, 1):
        kind = "by age" if not index.summed else "numbers" if index.weight is None else "biomass"
        when = "the year's mean" if index.timing is None else f"at {index.timing:.3g} of the year"
        lines.append(f"Index {j}, {index.name}: {kind}, ages {spans(index.ages)}, {when}.")
    weighed = data.stock_weight is not None
    lines.append(
        f"ssb and N_MSY are spawners in {'biomass' if weighed else 'numbers'} on 1 January, and "
        f"yield is in {'weight' if weighed or data.catch_weight is not None else 'numbers'}. "
        "f_max and F_MSY are for the most selected age."
    )
    own = [name.upper() for name in ("f_msy", "n_msy") if getattr(model, name) is not None]
    return lines + [f"Given, not estimated: {', '.join(own)}."] * bool(own)


def of_model(model: Assessment, data: AssessmentData) -> list[str]:
    """For a settled model."""
    lines = []
    for name, matrix in (model.ageing_error or {}).items():
        lines.append(" ".join([f"Ages in {name} are misread.", *matrix.notes]))
        if (j := data.sources.index(name)) and data.indices[j - 1].ages != data.ages:
            lines[-1] += " Ages outside the index's own have the q of the nearest one in it."
    return [*(lines or ["Ages are taken as exact."]), f"s is 1 at age {model.full_age}."]


def of_fit(fitted: Fitted, solution: Solution) -> list[str]:
    """Why a fit failed, or why its normal approximation may mislead."""
    data, lines = fitted.data, []
    for source, name in zip(data.sources, fitted.bound.sigmas, strict=True):
        if solution.status == Status.AT_BOUND and fitted.point[name] < COLLAPSED_SIGMA:
            lines.append(
                f"The model can match {source} exactly, so {name} ran to 0, where the likelihood "
                f"is unbounded. Fix it (--fix {name}=0.3), or sample with a prior on it."
            )
    if solution.status != Status.CONVERGED:
        return lines + _unseen(fitted)
    with np.errstate(invalid="ignore"):
        vague = [n for n, v in fitted.point.items() if (solution.se[n] > _VAGUE * v).any()]
    if vague:
        lines.append(
            f"Some of {', '.join(vague)} have an SE above their estimate. The intervals, reference "
            "points and risks rest on a normal approximation that is then poor: use --method mcmc."
        )
    return lines


def _unseen(fitted: Fitted) -> list[str]:
    """Year classes that no source by age has an observation of."""
    data = fitted.data
    by_age = [True, *(not index.summed for index in data.indices)]
    row, year = np.nonzero(fitted.cells.seen[by_age].any(0))
    if not (unseen := np.setdiff1d(np.arange(len(data.years)), year - row)).size:
        return []
    return [
        f"{(data.origin or Origin()).name} has no observation by age of the recruits of "
        f"{spans(unseen + data.years[0])}. Narrow --years, or use --method mcmc, which has priors."
    ]
