"""The year in which a change of selectivity would best explain the catch."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgrowth.assessment.checks.selectivity import gain_p
from jaxgrowth.assessment.model.fitted import Fitted

_SHORTEST, _MOST_CHANGES, _TRIED = 3, 3, 4
_SIGNIFICANT, _MATTERS = 0.001, 0.95


def best_change(fit: Any, refit: Callable[[Any], Any]) -> tuple[int, Any] | None:
    """The year and the fit with a further block, if that cuts the catch's sigma by 5% or more."""
    gains = _likely_gains(fit._fitted)
    if not gains or len(fit.model.blocks) >= _MOST_CHANGES:
        return None
    fits: dict[int, Any] = {}
    wanted = sorted(gains, key=gains.__getitem__)[-_TRIED:]
    while wanted:  # and then uphill, a year at a time
        for year in wanted:
            fits[year] = refit(dataclasses.replace(fit.model, blocks=(*fit.model.blocks, year)))
        best = max(fits, key=lambda year: (fits[year].converged, fits[year].loglik))
        wanted = [year for year in (best - 1, best + 1) if year in gains and year not in fits]
    other = fits[best]
    tighter = other.estimate["sigma_catch"] < _MATTERS * fit.estimate["sigma_catch"]
    if other.converged and tighter and len(gains) * gain_p(other, fit) < _SIGNIFICANT:
        return best, other
    return None


def _likely_gains(fitted: Fitted) -> dict[int, float]:
    """For each year that could start a block, the sum of squares that is explained by giving each
    age's errors one mean before it and another from it on."""
    years, seen = np.array(fitted.data.years), fitted.cells.seen[0]
    errors, gains = np.nan_to_num(fitted.errors[0]), {}
    errors = errors - seen * errors.sum(0) / np.maximum(seen.sum(0), 1)

    def explained(within: np.ndarray) -> float:
        return (errors[:, within].sum(1) ** 2 / np.maximum(seen[:, within].sum(1), 1)).sum()

    for first, stop in itertools.pairwise([years[0], *fitted.model.blocks, years[-1] + 1]):
        block = (years >= first) & (years < stop) & seen.any(0)
        for year in years[block][_SHORTEST : 1 - _SHORTEST]:
            parts = explained(block & (years < year)) + explained(block & (years >= year))
            gains[int(year)] = parts - explained(block)
    return gains
