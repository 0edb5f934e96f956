"""Every check of an assessment, and the reasons why its fit failed or may mislead."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxgrowth.assessment.checks import misreading, residuals, selectivity
from jaxgrowth.assessment.model import reference
from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.assessment.model.likelihood import COLLAPSED_SIGMA
from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.data import Origin
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.search.solve import Solution
from jaxgrowth.errors import spans
from jaxgrowth.notices import Notice

_VAGUE = 1.0  # an SE on the log scale
_SETTLING = 8  # the years whose mortality has shaped the plus group
_TOO_HIGH = 1.1


def examine(fit: Any, refit: Callable[[Any], Any]) -> list[Check]:
    """`refit` fits another `Assessment` to the same data."""
    if not fit.converged:
        if selectivity.collapsed(fit):
            return [selectivity.check_sigmas(fit)]
        return [selectivity.check(fit, refit)]
    found = [residuals.patterns(fit, refit), residuals.indices(fit._fitted)]
    found += [residuals.total_catch(fit._fitted), misreading.biology(fit, refit)]
    plus = misreading.plus_group(fit, refit)
    # A wrong last row bends the selectivity, which is then not worth testing.
    return [plus, *([selectivity.check(fit, refit)] if plus.passed else []), *found]


def cautions(fitted: Fitted, solution: Solution) -> Iterator[Notice]:
    """Why a fit failed, or why its normal approximation may mislead."""
    data = fitted.data
    for source, name in zip(data.sources, fitted.bound.sigmas, strict=True):
        if solution.status == Status.AT_BOUND and fitted.point[name] < COLLAPSED_SIGMA:
            yield Notice(
                "collapsed_sigma",
                f"The model can match {source} exactly, so {name} ran to 0, where the "
                "likelihood is unbounded.",
                f"Fix it (--fix {name}=0.3), or sample with a prior on it.",
            )
    if solution.status != Status.CONVERGED:
        yield from _unseen(fitted)
        return
    with np.errstate(invalid="ignore"):
        scales = {
            name: v for name, v in fitted.point.items() if not name.startswith(("a50", "width"))
        }
        vague = [name for name, v in scales.items() if (solution.se[name] > _VAGUE * v).any()]
    if vague:
        yield Notice(
            "vague_estimates",
            f"Some of {', '.join(vague)} have an SE above their estimate. The intervals, "
            "reference points and risks rest on a normal approximation that is then poor: use "
            "--method mcmc.",
        )


def of_growth(fitted: Fitted) -> Iterator[Notice]:
    """Reference points hold the plus group at today's mean weight, though with less fishing its
    fish would be older and heavier."""
    if not len(fitted.verdict) or fitted.data.stock_weight is None:
        return
    found, biology = fitted.at_point, fitted.biology
    z = (found["fishing_mortality"] + fitted.data.mortality)[-_SETTLING:, -1].mean()
    held, growing = (
        reference.proxies(each, found["selectivity"][None])["f_40"][0]
        for each in (biology, biology.still_growing(z))
    )
    if held > _TOO_HIGH * growing:
        yield Notice(
            "growing_plus_group",
            f"Fish are still growing at age {fitted.data.ages[-1]}, but the reference points hold "
            "the plus group at today's mean weight. With less fishing its fish would be heavier, "
            f"so F40% may be up to {held / growing - 1:.0%} too high, and F0.1 and F_MSY with it.",
            "If your data have older ages, pool them later.",
        )


def _unseen(fitted: Fitted) -> Iterator[Notice]:
    """Year classes that no source by age has an observation of."""
    data = fitted.data
    by_age = [True, *(not index.summed for index in data.indices)]
    row, year = np.nonzero(fitted.cells.seen[by_age].any(0))
    if (unseen := np.setdiff1d(np.arange(len(data.years)), year - row)).size:
        yield Notice(
            "unseen_recruits",
            f"{(data.origin or Origin()).name} has no observation by age of the recruits of "
            f"{spans(unseen + data.years[0])}.",
            "Narrow --years, or use --method mcmc, which has priors.",
        )
