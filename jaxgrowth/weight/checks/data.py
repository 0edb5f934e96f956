"""Weights that are not all in one unit."""

import numpy as np

from jaxgrowth.ageing.matrix.spans import spans
from jaxgrowth.errors import InputError
from jaxgrowth.weight.data.means import out_of_scale
from jaxgrowth.weight.data.weights import Origin, WeightData

_IMPOSSIBLE_YEAR, _IMPOSSIBLE_CELL = 7.0, 100.0
_DOUBTFUL_YEAR = 1.8  # a pound is 2.2 times less than a kilogram
_LEAST_AGES = 3


def units(data: WeightData, kept: np.ndarray) -> list[str]:
    """Refuse years or cells that no fish could explain, and warn of doubtful years.

    `kept` marks the (source, year) pairs in use.
    """
    name, lines = (data.origin or Origin()).name, []
    # A huge SD is how a wt.dat marks a missing cell.
    usable = kept[..., None] & (data.weight > 0) & (data.sd < data.weight)
    for source, weight in zip(data.sources, np.where(usable, data.weight, np.nan), strict=True):
        which = f"{source}:" * (len(data.sources) > 1)
        whose = f"{name}: the weights" + f" of {source}" * bool(which)
        for limit in (_IMPOSSIBLE_YEAR, _DOUBTFUL_YEAR):
            if (found := _odd_years(weight, limit)) is None:
                continue
            years, factor = spans(found[0] + data.years[0]), float(f"{found[1]:.2g}")
            flags = " ".join(f"--unaged '{which}{run}'" for run in years.split(", "))
            line = (
                f"{whose} in {years} are about {factor:g} times those of the other years, at "
                f"every age, as if in other units. Convert them, or leave them out with {flags}."
            )
            if limit == _IMPOSSIBLE_YEAR:
                raise InputError(line)
            lines.append(line)
        year, age = np.nonzero(weight > 0)
        odd = (
            np.flatnonzero(out_of_scale(weight[year, age], age, _IMPOSSIBLE_CELL))
            if year.size
            else []
        )
        if len(odd):
            raise InputError(
                f"{whose} at age {spans(np.unique(age[odd]) + data.ages[0])} in "
                f"{spans(np.unique(year[odd]) + data.years[0])} are out of scale with that age's "
                "others, as if in other units. Convert them, or leave them blank."
            )
    return lines


def _odd_years(weight: np.ndarray, limit: float) -> tuple[np.ndarray, float] | None:
    """The years that a jump at every age sets apart from most, and by what factor.

    Growth can halve over decades, so only steps from one year with data to the next count.
    """
    years = np.flatnonzero((weight > 0).sum(1) >= _LEAST_AGES)
    steps = np.zeros(len(years))
    for i, change in enumerate(np.diff(np.log(weight[years]), axis=0), 1):
        if len(change := change[np.isfinite(change)]) >= _LEAST_AGES:
            step = np.median(change)
            alike = np.mean(np.abs(change - step) < abs(step) / 3) >= 0.75
            steps[i] = step * (abs(step) > np.log(limit) and alike)
    if not steps.any():
        return None
    level = steps.cumsum() - np.quantile(steps.cumsum(), 0.5, method="lower")
    odd = np.abs(level) > 0.8 * np.log(limit)
    return (years[odd], float(np.exp(np.median(level[odd])))) if odd.any() else None
