"""Weights that are not all in one unit."""

from collections.abc import Iterator

import numpy as np

from jaxgrowth.errors import InputError, spans
from jaxgrowth.notices import Notice
from jaxgrowth.weight.data.means import out_of_scale
from jaxgrowth.weight.data.weights import Origin, WeightData

_IMPOSSIBLE_YEAR, _IMPOSSIBLE_CELL = 7.0, 100.0
_DOUBTFUL_YEAR = 1.8  # a pound is 2.2 times less than a kilogram
_LEAST_AGES = 3


def refuse_other_units(data: WeightData, kept: np.ndarray) -> None:
    """Refuse years or cells that no fish could explain. `kept` marks the (source, year) in use."""
    if notice := next(other_units(data, kept, _IMPOSSIBLE_YEAR), None):
        raise InputError(str(notice))
    for whose, _, weight in _by_source(data, kept):
        year, age = np.nonzero(weight > 0)
        if year.size and (odd := out_of_scale(weight[year, age], age, _IMPOSSIBLE_CELL)).any():
            raise InputError(
                f"{whose} at age {spans(np.unique(age[odd]) + data.ages[0])} in "
                f"{spans(np.unique(year[odd]) + data.years[0])} are out of scale with that age's "
                "others, as if in other units. Convert them, or leave them blank."
            )
        steps = np.diff(np.log([np.median(weight[year[age == a], a]) for a in np.unique(age)]))
        steps[:1] = steps[:1].clip(max=0)  # the youngest may be larvae
        for i in np.flatnonzero(np.abs(steps) > np.log(_IMPOSSIBLE_CELL))[:1]:
            younger, older = np.unique(age)[i : i + 2] + data.ages[0]
            raise InputError(
                f"{whose} at age {older} are about {float(f'{np.exp(steps[i]):.2g}'):g} times "
                f"those at age {younger}, as if in other units. Give every age in one unit."
            )


def other_units(
    data: WeightData, kept: np.ndarray, limit: float = _DOUBTFUL_YEAR
) -> Iterator[Notice]:
    """A line for each source whose weights jump by a factor over `limit`."""
    for whose, which, weight in _by_source(data, kept):
        if found := _odd_years(weight, limit):
            years, factor = spans(found[0] + data.years[0]), float(f"{found[1]:.2g}")
            flags = " ".join(f"--unaged '{which}{run}'" for run in years.split(", "))
            yield Notice(
                "mixed_units",
                f"{whose} in {years} are about {factor:g} times those of the other years, at "
                "every age, as if in other units.",
                f"Convert them, or leave them out with {flags}.",
            )


def _by_source(data: WeightData, kept: np.ndarray) -> Iterator[tuple[str, str, np.ndarray]]:
    """Its name in a sentence, its prefix in a flag, and its weights."""
    name, several = (data.origin or Origin()).name, len(data.sources) > 1
    # A huge SD is how a wt.dat marks a missing cell.
    usable = kept[..., None] & (data.weight > 0) & (data.sd < data.weight)
    for source, weight in zip(data.sources, np.where(usable, data.weight, np.nan), strict=True):
        yield f"{name}: the weights" + f" of {source}" * several, f"{source}:" * several, weight


def _odd_years(weight: np.ndarray, limit: float) -> tuple[np.ndarray, float] | None:
    """The years that a jump at every age sets apart from most, and by what factor.

    Growth can halve over decades, so only steps from one year with data to the next count.
    """
    years = np.flatnonzero((weight > 0).sum(1) >= _LEAST_AGES)
    steps, changes = np.zeros(len(years)), np.diff(np.log(weight[years]), axis=0)
    for i in np.flatnonzero((np.abs(changes) > np.log(limit)).sum(1) > 1):
        if len(change := changes[i, np.isfinite(changes[i])]) >= _LEAST_AGES:
            step = np.median(change)
            alike = np.mean(np.abs(change - step) < abs(step) / 3) >= 0.75
            steps[i + 1] = step * (abs(step) > np.log(limit) and alike)
    if not steps.any():
        return None
    level = steps.cumsum() - np.quantile(steps.cumsum(), 0.5, method="lower")
    odd = np.abs(level) > 0.8 * np.log(limit)
    return (years[odd], float(np.exp(np.median(level[odd])))) if odd.any() else None
