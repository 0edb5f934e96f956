"""What a free mean, or a mortality, would do to a fit: one Gauss-Newton step, and no refit."""

from typing import NamedTuple

import numpy as np

from jaxgrowth.weight.model.fitted import Fitted
from jaxgrowth.weight.model.likelihood import LOG_SDS

AHEAD = 3
"""The years of forecast that are judged."""

_RIDGE = 1e-8


class Freed(NamedTuple):
    p: float
    """Of the score test of the curve against the free mean."""
    forecast: np.ndarray
    """The curve's forecasts: (`AHEAD`, ages)."""
    moves: np.ndarray
    """The change in the log of each."""


def freed(fitted: Fitted, expected: dict[str, np.ndarray]) -> Freed | None:
    """None if the data support no more means than the curve has parameters."""
    from scipy.special import chdtrc

    model, cells = fitted.bound
    free = fitted.options._free_mean(fitted.data, cells.seen > 0, model.misreading)
    size, spare = len(free.knots), len(free.knots) - 3 - free.plus_group
    if spare < 1:
        return None
    line = _Linearised(fitted, free.basis)
    score, information, squares = line.normal_equations(expected)

    # The multipliers and the effects follow the means, and are profiled out.
    solved = np.linalg.solve(
        information[size:, size:], np.column_stack([information[size:, :size], score[size:]])
    )
    follow, squares = -solved[:, :-1], squares - score[size:] @ solved[:, -1]
    slope = score[:size] + follow.T @ score[size:]
    curvature = information[:size, :size] + information[:size, size:] @ follow
    along = _along_the_curve(fitted, free.plus_group)[list(free.knots)]
    on_curve = along @ np.linalg.solve(along.T @ curvature @ along, along.T @ slope)
    anywhere = np.linalg.solve(curvature, slope)

    left = max(cells.seen.sum() - line.fixed, 1)
    dispersion = max((squares - slope @ anywhere) / left, 1)
    step = np.concatenate([anywhere - on_curve, follow @ (anywhere - on_curve)])
    ahead = [line.year(fitted.last_year + 1 + year) for year in range(AHEAD)]
    forecast = np.array([weight for weight, _, _ in ahead])
    moves = np.array([slopes @ step[columns] for _, slopes, columns in ahead]) / forecast
    return Freed(chdtrc(spare, max(slope @ step[:size], 0) / dispersion), forecast, moves)


def thinning(
    fitted: Fitted, expected: dict[str, np.ndarray], which: np.ndarray
) -> tuple[float, float]:
    """The mortality that the weights themselves suggest for the (year, source) pairs `which`, and
    its standard error."""
    model, cells = fitted.bound
    free = model.free_mean or fitted.options._free_mean(
        fitted.data, cells.seen > 0, model.misreading
    )
    line, size = _Linearised(fitted, free.basis), len(free.knots)
    # The mean at a read age falls with the mortality by the covariance of true age and weight.
    reverse, weights = expected["reverse"], fitted.solution.derived["weight"][:, None, None]
    age = np.arange(reverse.shape[-1])
    covariance = (reverse * (age - (reverse @ age)[..., None]) * weights).sum(-1)
    score, information, squares = line.normal_equations(
        expected, -line.scale * covariance * which[..., None]
    )
    moves = np.eye(len(score))
    if model.free_mean is None:
        along = _along_the_curve(fitted, free.plus_group)[list(free.knots)]
        moves = np.hstack([moves[:, :size] @ along, moves[:, size:]])
    score, information = moves.T @ score, moves.T @ information @ moves
    step, last = np.linalg.solve(information, np.column_stack([score, moves[-1]])).T
    dispersion = max((squares - score @ step) / max(cells.seen.sum() - line.fixed, 1), 1)
    return step[-1], np.sqrt(dispersion * abs(last[-1]))


class _Linearised:
    """The fit near its mode. The unknowns are the log means at the knots, the log multipliers of
    later sources, the effects, with a window's worth of rows before the first year, and any one
    further parameter."""

    def __init__(self, fitted: Fitted, basis: np.ndarray) -> None:
        (model, self.cells), solution = fitted.bound, fitted.solution
        estimate, ages = solution.estimate, len(basis)
        self.slots, self.knots = np.asarray(model.slots), basis.shape[1]
        self.fixed = self.knots + int(self.slots.max())
        self.scale = np.append(1.0, estimate.get("d_scale", []))[self.slots]
        self.plus = np.append(np.ones(ages - 1), estimate.get("plus_scale", 1.0))
        bare = solution.derived["mean_weight"] / self.plus
        self.gain = np.diff(bare, prepend=0)
        self.gain_slopes = np.diff(bare[:, None] * basis, axis=0, prepend=0)

        effects = np.column_stack([solution.derived[f"{n}_effect"] for n in ("cohort", "year")])
        self.effects = np.pad(effects, ((ages - 1, AHEAD), (0, 0)))
        sd = np.asarray(model.active) * np.exp([estimate.get(name, 0.0) for name in LOG_SDS])
        self.sd = sd * (np.arange(len(self.effects)) >= ages)[:, None]
        self.multipliers = np.exp(0.5 * float(model.sign) * self.sd**2 + self.sd * self.effects)

    def year(self, year: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its weights, their slopes in the unknowns that they involve, and those unknowns."""
        ages = len(self.gain)
        age, then = np.tril_indices(ages)
        place = 2 * (ages - 1 - age + then) + (then > 0)  # in the year's window
        multipliers, in_effects = np.zeros((ages, ages)), np.zeros((ages, 2 * ages))
        multipliers[age, then] = self.plus[age] * self.multipliers.ravel()[2 * year + place]
        sd = self.sd.ravel()[2 * year + place]
        in_effects[age, place] = multipliers[age, then] * self.gain[then] * sd
        unused = np.zeros((ages, self.fixed - self.knots))
        slopes = np.hstack([multipliers @ self.gain_slopes, unused, in_effects])
        columns = np.append(np.arange(self.fixed), self.fixed + 2 * year + np.arange(2 * ages))
        return multipliers @ self.gain, slopes, columns

    def normal_equations(
        self, expected: dict[str, np.ndarray], further: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The score, the information, and the sum of squared residuals and effects.

        `further` is the slope of each observation's mean in the further parameter.
        """
        ends = (self.fixed, int(further is not None))
        score = np.pad(-self.effects.ravel(), ends)
        information = np.diag(np.pad(np.ones(self.effects.size), ends, constant_values=_RIDGE))
        own_slot = self.slots[..., None] == np.arange(1, self.slots.max() + 1)
        mean, weight = expected["mean"], self.cells.seen / expected["sd"]
        residuals = weight * (self.cells.weight - mean)
        for year in np.flatnonzero(self.cells.seen.any((1, 2))).tolist():
            _, slopes, columns = self.year(year)
            mixed = expected["reverse"][year] @ slopes if "reverse" in expected else slopes
            rows = self.scale[..., None] * mixed
            rows[..., self.knots : self.fixed] = own_slot * mean[year, ..., None]
            if further is not None:
                rows, columns = np.dstack([rows, further[year]]), np.append(columns, -1)
            rows = (weight[year, ..., None] * rows).reshape(-1, len(columns))
            score[columns] += residuals[year].ravel() @ rows
            information[np.ix_(columns, columns)] += rows.T @ rows
        return score, information, (residuals**2).sum() + (self.effects**2).sum()


def _along_the_curve(fitted: Fitted, plus_group: bool) -> np.ndarray:
    """Columns that span the changes in log mean weight which the curve itself can make."""
    estimate, age = fitted.solution.estimate, np.arange(len(fitted.data.ages))
    steps = np.exp(estimate["log_K"] * age[:-1])
    grown, in_k = (np.append(0, np.cumsum(each)) for each in (steps, age[:-1] * steps))
    length = estimate["L1"] + (estimate["L2"] - estimate["L1"]) * grown / grown[-1]
    columns = list(np.array([np.ones(len(age)), grown, in_k]) / length)
    if plus_group:
        columns.append(age == age[-1])
    return np.linalg.qr(np.transpose(columns))[0]
