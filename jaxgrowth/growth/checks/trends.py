"""Whether age or the date explains the residuals."""

import shlex

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks.residuals import Residuals
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.tables import Table, date_columns, year_fraction

_KNOTS = np.array([0, 0.06, 0.25, 0.5, 0.75, 0.94, 1])
_FISH_A_KNOT, _LEAST_DATED = 12, 20
_BIRTHDAY_GAIN = 1e-3  # the factor in p by which another birthday must beat New Year


def shape(model: Growth, fish: Residuals) -> Check:
    """The curve against a broken line in age."""
    levels = _KNOTS if fish.count.sum() >= _FISH_A_KNOT * len(_KNOTS) else np.linspace(0, 1, 4)
    knots = np.unique(fish.quantiles(fish.age, levels))
    if len(knots) <= fish.design.shape[1]:
        return Check("shape")
    # Bends that differ from the curve's own only by being straight would add noise, not power.
    hats = np.stack([np.interp(fish.age, knots, row) for row in np.eye(len(knots))], 1)
    trend = fish.trend(_beyond(fish, hats / np.sqrt(fish.variance)[:, None]))
    if not trend.fails:
        return Check("shape", p=trend.p)
    worst = np.abs(trend.explained * (fish.age <= fish.quantiles(fish.age, [0.98])[0])).argmax()
    gap = trend.explained[worst] * np.sqrt(fish.variance[worst]) / abs(fish.length[worst])
    finding = (
        f"Mean length at age strays from the curve, by about {gap:+.0%} near age "
        f"{fish.age[worst]:.2g}."
    )
    flexible = model.curve in ("richards", "schnute")
    remedy = "use the curve only as a summary" if flexible else "--curve richards"
    return Check("shape", False, trend.p, finding, remedy)


def _beyond(fish: Residuals, columns: np.ndarray) -> np.ndarray:
    """Combinations of the columns that are orthogonal to the curve's."""
    overlap = (fish.design.T * fish.weight) @ columns
    return columns @ np.linalg.svd(overlap)[2][len(overlap) :].T


def season(fish: Residuals, table: Table) -> Check:
    """Fish that were caught later in their year should be longer by the growth rate."""
    for column in date_columns(table):
        try:
            part = year_fraction(table, column)[fish.place]
        except InputError:
            continue
        dated = ~np.isnan(part)
        if dated.sum() < _LEAST_DATED or not np.ptp(part[dated]):
            continue
        some, trends = fish[dated], []
        for month in range(12):
            since = (part[dated] - month / 12) % 1
            gain = some.rate * (since - np.average(since, weights=some.count))
            trends.append(some.trend((gain / np.sqrt(some.variance))[:, None]))
        ps = np.array([t.p / 2 if t.coefficients[0] > 0 else 1 - t.p / 2 for t in trends])
        sizes = np.array([t.size * (t.coefficients[0] > 0) for t in trends])
        month = int(sizes.argmax()) if ps.min() < _BIRTHDAY_GAIN * ps[0] or not ps[0] else 0
        p = min(2 * ps[0], 20 * ps.min(), 1)
        if not trends[month]._replace(p=p).fails:
            return Check("season", p=p)
        finding = f"Fish caught later in their year are longer, and column {column!r} is not used."
        birthday = f" --birthday {month + 1:02}-01" * (month > 0)
        return Check("season", False, p, finding, f"--date {shlex.quote(column)}{birthday}")
    return Check("season")
