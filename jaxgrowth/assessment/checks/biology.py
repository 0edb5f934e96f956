"""Weights and maturity that may be by read age, and so already carry the ageing error."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgrowth.assessment.checks.selectivity import last_year
from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.assessment.model.options import NUMBER, READ
from jaxgrowth.engine.contract.checks import Check

_NAME = "biology"
_MATTERS = 0.05  # of the spawners, or of the yield


def check(fit: Any, refit: Callable[[Any], Any]) -> Check:
    """The data cannot say which they are, so the test is of whether that matters."""
    model = fit.model
    if model.ageing_error and model.biology is None:
        return _of_ages(fit, refit)
    if model.ageing_error and "maturity" in model.by_read_age and model.ogive is None:
        return _of_ogive(fit, refit)
    return Check(_NAME)


def _of_ages(fit: Any, refit: Callable[[Any], Any]) -> Check:
    true, read = fit._fitted, _under(fit, refit, biology=READ)
    if read is None:
        return Check(_NAME)
    f, s = fit.derived["f_max"][-1:], fit.derived["selectivity"][None]
    landed = [each.biology.per_recruit(f, s)[1][0] for each in (true, read)]
    ratios = true.at_point["ssb"] / read.at_point["ssb"]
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


def _of_ogive(fit: Any, refit: Callable[[Any], Any]) -> Check:
    counted = _under(fit, refit, ogive=NUMBER)
    if counted is None:
        return Check(_NAME)
    ratios = counted.at_point["ssb"] / fit._fitted.at_point["ssb"]
    gap = max(np.median(ratios), ratios[-1]) - 1
    finding = (
        "Maturity is taken as the mature share of each read age's weight. If it is the share of "
        f"its fish, as most ogives are, the spawners are {gap:.1%} higher"
    )
    if gap < _MATTERS:
        return Check(_NAME, True, 1.0, f"{finding} (--ogive number).")
    finding += ", because the older fish among them are both heavier and more often mature."
    return Check(_NAME, False, None, finding, "--ogive number, or --ogive weight if it is that")


def _under(fit: Any, refit: Callable[[Any], Any], **biology: str) -> Fitted | None:
    """The estimates are the same under another biology, unless weights enter an index."""
    model = dataclasses.replace(fit.model, **biology).settled(fit.data)
    if any(index.weight is not None for index in fit.data.indices):
        other = refit(model)
        return other._fitted if other.converged else None
    return dataclasses.replace(fit._fitted, model=model, bound=model.bind(fit.data)[0], fitted={})
