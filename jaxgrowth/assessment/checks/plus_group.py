"""A plus group that is misread as if all its fish were of its first age."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.ageing.matrix.older import with_older_fish
from jaxgrowth.engine.contract.checks import Check

_NAME = "plus_group"
_LEFT, _MOST_YEARS = 0.01, 40
_UNLIKELY = 0.1


def check(fit: Any, refit: Callable[[Any], Any]) -> Check:
    """Refit with a last row that averages the ages within the group, by their mean survival.

    `p` is the chance of the given row against that one, by their likelihoods.
    """
    model, ages = fit.model, fit.data.ages
    single = {n: m for n, m in (model.ageing_error or {}).items() if m.true_ages == ages}
    if model.longevity is not None or not single:
        return Check(_NAME)
    z = (fit.derived["fishing_mortality"] + fit.data.mortality)[:, -1].mean()
    longevity = ages[-1] + int(np.clip(np.ceil(-np.log(_LEFT) / z), 2, _MOST_YEARS))
    pooled = {name: _pooled(matrix.averaged(), longevity, z) for name, matrix in single.items()}
    if all(
        np.allclose(m.probabilities, single[n].averaged().probabilities) for n, m in pooled.items()
    ):
        return Check(_NAME, True, 1.0, "The matrix's last row already allows for older fish.")
    other = refit(dataclasses.replace(model, ageing_error=model.ageing_error | pooled))
    if not other.converged:
        return Check(_NAME)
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
    return Check(_NAME, passed, p, finding, f"--longevity {longevity}", {"longevity": longevity})


def _pooled(matrix: AgeingMatrix, longevity: int, z: float) -> AgeingMatrix:
    last = len(matrix.true_ages) - 1
    rows = with_older_fish(matrix, matrix.true_ages, longevity).probabilities
    plus = np.average(rows[last:], 0, np.exp(-z * np.arange(len(rows) - last)))
    return AgeingMatrix(np.vstack([rows[:last], plus]), matrix.true_ages)
