"""A stock's data as the likelihood takes them."""

from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.ageing.matrix.binned import library
from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.assessment.model.biology import Reading, times


class Anchored(NamedTuple):
    """Data with their own fully selected age, as a position among the ages."""

    data: AssessmentData
    full: Any


class Cells(NamedTuple):
    """Arrays are (sources, ages, years), or its trailing axes.

    `weight`, `maturity` and `fecundity` are by true age, with the further rows of `biology`.
    """

    logs: Any
    seen: Any
    weight: Any
    """What a fish adds to each index."""
    landed: Any
    """What a fish of each read age adds to the total catch; 0 where the catch is missing."""
    place: Any
    """(sources, ages, 1 + free values): picks each age's s or q from a 1 and those values."""
    timing: Any
    averaged: Any
    mortality: Any
    maturity: Any
    fecundity: Any
    """Both allow for the natural mortality before spawning."""
    f_before: Any
    peeled: Any
    """The years after the last observation. Their f and recruits are pinned, and mean nothing."""

    @classmethod
    def of(cls, data: AssessmentData, place: Any, reading: Reading) -> "Cells":
        xp, count = library(data.catch, place, reading.matrices), len(data.ages)
        placed = xp.stack(
            [
                xp.pad(values.T, ((data.rows(j).start, count - data.rows(j).stop), (0, 0)))
                for j, values in enumerate(data.observed)
            ]
        )
        seen, ones = placed > 0, np.ones((count, len(data.years)))
        each = ones if data.stock_weight is None else data.stock_weight.T
        maturity = reading.by_true_age("maturity", data.maturity.T)
        fecundity = reading.fecundity(data.maturity.T, each)
        weight = [reading.by_true_age("", ones)]
        for index in data.indices:
            table = "" if index.weight is None or index.kind else "stock_weight"
            own = reading.by_true_age(table, ones if index.weight is None else index.weight.T)
            weight.append(fecundity if index.kind == "ssb" and reading.tables else own)
        timing = np.array([None, *(index.timing for index in data.indices)], float)[:, None, None]
        averaged, timing, f_before = np.isnan(timing), np.nan_to_num(timing), None
        if data.before is not None:
            f_before, m_before = data.before.swapaxes(-1, -2)
            spawning = xp.exp(-m_before * data.mortality.T)
            maturity, fecundity = times(maturity, spawning), times(fecundity, spawning)
            # An index of spawners takes F's fraction as its timing, and its weights make up M's.
            ssb = np.array([False, *(index.kind == "ssb" for index in data.indices)])
            timing = xp.where(ssb[:, None, None], f_before, timing)
            for j in np.flatnonzero(ssb):
                weight[j] = times(weight[j], spawning * xp.exp(f_before * data.mortality.T))
        return cls(
            logs=xp.log(xp.where(seen, placed, 1.0)),
            seen=seen,
            weight=xp.stack(weight),
            landed=seen[0] * _landed(data),
            place=place,
            timing=timing,
            averaged=averaged,
            mortality=data.mortality.T,
            maturity=maturity,
            fecundity=fecundity,
            f_before=f_before,
            peeled=xp.cumsum(seen.any((0, 1))[::-1])[::-1] == 0,
        )


def _landed(data: AssessmentData) -> Any:
    """A weight of 0 was not measured, and takes its age's mean."""
    if data.yield_weight is None:
        return 1.0
    weight = data.yield_weight.T
    xp = library(weight)
    mean = weight.sum(1, keepdims=True) / xp.maximum((weight > 0).sum(1, keepdims=True), 1)
    return xp.where(weight > 0, weight, xp.maximum(mean, 1e-9 * mean.max()))
