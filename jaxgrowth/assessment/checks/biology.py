"""Weights and maturity that may be by read age, and so already carry the ageing error."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgrowth.assessment.checks.selectivity import last_year
from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.assessment.model.options import READ
from jaxgrowth.engine.contract.checks import Check

_NAME = "biology"
_MATTERS = 0.05  # of the spawners, or of the yield


def check(fit: Any, refit: Callable[[Any], Any]) -> Check:
    """The data cannot say which they are, so the test is of whether that matters."""
    if not fit.model.ageing_error or fit.model.biology is not None:
        return Check(_NAME)
    true, read = fit._fitted, _by_read_age(fit, refit)
    if read is None:
        return Check(_NAME)
    ssb = [each.bound.derived(each.point, each.cells)["ssb"] for each in (true, read)]
    f, s = fit.derived["f_max"][-1:], fit.derived["selectivity"][None]
    landed = [each.biology.per_recruit(f, s)[1][0] for each in (true, read)]
    ratios = ssb[0] / ssb[1]
    gap = np.abs(np.log([np.median(ratios), ratios[-1], landed[0] / landed[1]])).max()
    if gap < np.log1p(_MATTERS):
        same = (
            f"Whether the biology is by true or by read age matters by {np.expm1(gap):.1%} at most."
        )
        return Check(_NAME, True, 1.0, same)
    finding = (
        "The weights and maturity are taken as those of true ages. If they come from the same "
        "misread fish as the catch, as an agency's do, the error is corrected twice. In "
        f"{fit.data.years[-1]}, by true age gives {last_year(true)}; by read age gives "
        f"{last_year(read)}. The yield per recruit differs by {abs(landed[0] / landed[1] - 1):.0%}."
    )
    remedy = "--biology read, or --biology true if they were corrected for ageing error"
    return Check(_NAME, False, None, finding, remedy)


def _by_read_age(fit: Any, refit: Callable[[Any], Any]) -> Fitted | None:
    """The estimates are the same, unless weights enter an index."""
    model, fitted = dataclasses.replace(fit.model, biology=READ), fit._fitted
    if any(index.weight is not None for index in fit.data.indices):
        other = refit(model)
        return other._fitted if other.converged else None
    bound = dataclasses.replace(fitted.bound, by_read_age=model.by_read_age)
    return dataclasses.replace(fitted, model=model, bound=bound, fitted={})
