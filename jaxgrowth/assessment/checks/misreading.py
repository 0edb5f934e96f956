"""How the ageing error is applied: a plus group that is misread as if all its fish were of its
first age, and weights and maturity that may be by read age, and so already carry the error."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.ageing.matrix.older import with_older_fish
from jaxgrowth.assessment.checks.selectivity import last_year
from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.assessment.model.options import NUMBER, READ
from jaxgrowth.engine.contract.checks import Check

_PLUS_GROUP = "plus_group"
_LEFT, _MOST_YEARS = 0.01, 40
_UNLIKELY = 0.1

_BIOLOGY = "biology"
_MATTERS = 0.05  # of the spawners, or of the yield


def plus_group(fit: Any, refit: Callable[[Any], Any]) -> Check:
    """Refit with a last row that averages the ages within the group, by their mean survival.

    `p` is the chance of the given row against that one, by their likelihoods.
    """
    model, ages = fit.model, fit.data.ages
    single = {n: m for n, m in (model.ageing_error or {}).items() if m.true_ages == ages}
    if model.longevity is not None or not single:
        return Check(_PLUS_GROUP)
    z = (fit.derived["fishing_mortality"] + fit.data.mortality)[:, -1].mean()
    longevity = ages[-1] + int(np.clip(np.ceil(-np.log(_LEFT) / z), 2, _MOST_YEARS))
    pooled = {name: _pooled(matrix.averaged(), longevity, z) for name, matrix in single.items()}
    if all(
        np.allclose(m.probabilities, single[n].averaged().probabilities) for n, m in pooled.items()
    ):
        return Check(_PLUS_GROUP, True, 1.0, "The matrix's last row already allows for older fish.")
    other = refit(dataclasses.replace(model, ageing_error=model.ageing_error | pooled))
    if not other.converged:
        return Check(_PLUS_GROUP)
    gain = other.loglik - fit.loglik
    p = np.exp(-np.logaddexp(0, gain))
    ssb, se = other.derived["ssb"], other.derived_se["ssb"]
    moved, widened = (fit.derived["ssb"] - ssb) / se, fit.derived_se["ssb"] / se
    matters = max(abs(moved[-1]), np.median(abs(moved))) > 0.5 or abs(np.log(widened[-1])) > 0.14
    finding = (
        f"The matrix reads the whole plus group as fish of age {ages[-1]}, but about "
        f"{np.exp(-z):.0%} of them are older, and are seldom read below it. Allowing for that "
        f"changes the last ssb by {ssb[-1] / fit.derived['ssb'][-1] - 1:+.0%} and the "
        f"log-likelihood by {gain:+.1f}."
    )
    passed = not matters or p > 1 - _UNLIKELY
    return Check(
        _PLUS_GROUP, passed, p, finding, f"--longevity {longevity}", {"longevity": longevity}
    )


def _pooled(matrix: AgeingMatrix, longevity: int, z: float) -> AgeingMatrix:
    last = len(matrix.true_ages) - 1
    rows = with_older_fish(matrix, matrix.true_ages, longevity).probabilities
    plus = np.average(rows[last:], 0, np.exp(-z * np.arange(len(rows) - last)))
    return AgeingMatrix(np.vstack([rows[:last], plus]), matrix.true_ages)


def biology(fit: Any, refit: Callable[[Any], Any]) -> Check:
    """The data cannot say which they are, so the test is of whether that matters."""
    model = fit.model
    if model.ageing_error and model.biology is None:
        return _of_ages(fit, refit)
    if model.ageing_error and "maturity" in model.by_read_age and model.ogive is None:
        return _of_ogive(fit, refit)
    return Check(_BIOLOGY)


def _of_ages(fit: Any, refit: Callable[[Any], Any]) -> Check:
    true, read = fit._fitted, _under(fit, refit, biology=READ)
    if read is None:
        return Check(_BIOLOGY)
    f, s = fit.derived["f_max"][-1:], fit.derived["selectivity"][None]
    landed = [each.biology.per_recruit(f, s)[1][0] for each in (true, read)]
    ratios = true.at_point["ssb"] / read.at_point["ssb"]
    gap = np.abs(np.log([np.median(ratios), ratios[-1], landed[0] / landed[1]])).max()
    if gap < np.log1p(_MATTERS):
        same = (
            f"Whether the biology is by true or by read age matters by {np.expm1(gap):.1%} at most."
        )
        return Check(_BIOLOGY, True, 1.0, same)
    finding = (
        "The weights and maturity are taken as those of true ages. If they come from the same "
        "misread fish as the catch, as an agency's do, the error is corrected twice. In "
        f"{fit.data.years[-1]}, by true age gives {last_year(true)}; by read age gives "
        f"{last_year(read)}. The yield per recruit differs by {abs(landed[0] / landed[1] - 1):.0%}."
    )
    remedy = "--biology read, or --biology true if they were corrected for ageing error"
    return Check(_BIOLOGY, False, None, finding, remedy)


def _of_ogive(fit: Any, refit: Callable[[Any], Any]) -> Check:
    counted = _under(fit, refit, ogive=NUMBER)
    if counted is None:
        return Check(_BIOLOGY)
    ratios = counted.at_point["ssb"] / fit._fitted.at_point["ssb"]
    gap = max(np.median(ratios), ratios[-1]) - 1
    finding = (
        "Maturity is taken as the mature share of each read age's weight. If it is the share of "
        f"its fish, as most ogives are, the spawners are {gap:.1%} higher"
    )
    if gap < _MATTERS:
        return Check(_BIOLOGY, True, 1.0, f"{finding} (--ogive number).")
    finding += ", because the older fish among them are both heavier and more often mature."
    return Check(_BIOLOGY, False, None, finding, "--ogive number, or --ogive weight if it is that")


def _under(fit: Any, refit: Callable[[Any], Any], **biology: str) -> Fitted | None:
    """The estimates are the same under another biology, unless weights enter an index."""
    model = dataclasses.replace(fit.model, **biology).settled(fit.data)
    if any(index.weight is not None for index in fit.data.indices):
        other = refit(model)
        return other._fitted if other.converged else None
    return dataclasses.replace(fit._fitted, model=model, bound=model.bind(fit.data)[0], fitted={})
