"""Whether maturity is logistic, and weight a power of length."""

import math
from typing import Any

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks import tails
from jaxgrowth.life_history.model.classical import Logistic, first_read
from jaxgrowth.life_history.model.ogive import LOG_19, NORMAL_95
from jaxgrowth.life_history.model.options import SIZE_EFFECT, Plan

_GROUPS = 10
_LEAST_EXPECTED = 1.0
_OGIVE_MATTERS = 0.05  # in the share mature
_WEIGHT_MATTERS = 0.05  # in log weight
_ODD_SHARE = 1 - tails.RATIO**-2


def ogive(plan: Plan, p: dict[str, float], parted: str | None) -> Check:
    """At length, or else at age. `parted` is the remedy if groups differ in maturity."""
    data, at_length = plan.data, "l50" in p
    x = data.fish.length if at_length else first_read(data.fish)
    used = ~np.isnan(x + data.mature) & (data.count > 0)
    x, mature, count = x[used], data.mature[used], data.count[used]
    line = Logistic.of(x, mature, count, p.get("mature_ceiling", 1.0))
    capped = "mature_ceiling" in p
    if not capped:
        best = Logistic.with_ceiling(x, mature, count)
        # Half the chi-square's tail, since a ceiling of 1 is on the edge of its range.
        p_ceiling = 0.5 * math.erfc(math.sqrt(max(best.loglik - line.loglik, 0)))
        levels_off = best.middle + LOG_19 / best.slope < x.max() and best.slope > 0
        if p_ceiling < tails.LEVEL and best.ceiling <= 1 - _OGIVE_MATTERS and levels_off:
            finding = (
                f"The share of mature fish levels off near {best.ceiling:.0%}, as when some adults "
                "skip spawning or resting ones are taken as immature."
            )
            if not parted:
                return Check(
                    "ogive", False, p_ceiling, finding, "--ogive ceiling", {"ogive": "ceiling"}
                )
    if not at_length:  # misread ages bend an ogive in the read, so no more can be told from it
        return Check("ogive", p=None if capped else p_ceiling)
    chance = line.ceiling * (0.5 + 0.5 * np.tanh(0.5 * line.slope * (x - line.middle)))
    variance = chance * (1 - chance)
    p_value, gap, error, at = _by_length(x, mature - chance, variance, count, 2 + capped)
    # Maturity that is logistic in age is only nearly so in length. Large samples show that, so
    # the gap must matter even at its least.
    if p_value is None or p_value >= tails.LEVEL or abs(gap) - 2 * error <= _OGIVE_MATTERS:
        return Check("ogive", p=p_value)
    finding = f"Near length {at:.4g}, the share of mature fish is {gap:+.2f} from the ogive."
    remedy = parted or "use l50 only as a summary, and look at the figure of maturity"
    return Check("ogive", False, p_value, finding, remedy)


def size_effect(fit: Any) -> Check:
    """The ogive at age is a mean over lengths about the growth curve, so it moves if the fish of
    the maturing ages are not centred on that curve."""
    p, examination = fit.estimate, fit._growth._examination
    fish, span = examination.fish, p["a95"] - p["a50"]
    share = 0.5 + 0.5 * np.tanh(0.5 * LOG_19 * (fish.age - p["a50"]) / span)
    weight = fish.stands_for * share * (1 - share)
    if not (total := fish.count @ weight) > 0 or SIZE_EFFECT in fit._fix:
        return Check("maturity_size")
    residual = fish.residual.clip(-4, 4)
    mean = fish.count @ (weight * residual) / total
    error = math.sqrt(fish.count @ (weight * (residual - mean)) ** 2) / total
    # The curve was fitted to these same fish, which shrinks that error.
    free = fish.beyond_curve(weight / fish.stands_for) * fish.stands_for
    error *= max(math.sqrt((fish.count @ free**2) / (fish.count @ weight**2)), 0.5)
    p_value = 2 * tails.normal(abs(mean) / (error + 1e-12))
    shift = p[SIZE_EFFECT] * mean * span / math.hypot(LOG_19, NORMAL_95 * p[SIZE_EFFECT])
    if p_value >= tails.LEVEL or not abs(shift) >= tails.SHIFT * fit.se["a50"]:
        return Check("maturity_size", p=p_value)
    finding = (
        f"Fish of the maturing ages are {'longer' if mean > 0 else 'shorter'} than the growth "
        f"curve says, which puts a50 about {abs(shift):.2g} years too "
        f"{'high' if shift > 0 else 'low'}."
    )
    if examination.choice and examination.choice.by_length:
        # Without the effect of size, the choice by length would bias the ogive instead.
        flexible = fit.model.curve in ("richards", "schnute")
        remedy = "correct a50 and a95 by that much" if flexible else "--curve richards"
        return Check("maturity_size", False, p_value, finding, remedy)
    without = (*fit.model.without, SIZE_EFFECT)
    remedy = f"--without {','.join(without)}"
    return Check("maturity_size", False, p_value, finding, remedy, {"without": without})


def weight_residuals(plan: Plan, p: dict[str, float]) -> np.ndarray:
    """Log weight less the fitted line; NaN for the rows that the fit does not use."""
    data = plan.data
    used = (data.weight > 0) & (data.count > 0) & ~plan.wild
    line = np.log(p["weight_a"]) + p["weight_b"] * np.log(data.fish.length)
    return np.log(np.where(used, data.weight, np.nan)) - line


def odd_weights(plan: Plan, residual: np.ndarray) -> list[Check]:
    """A failure, if a few weights that are kept widen the scatter."""
    odd, squares = plan.wildness > 0, np.nan_to_num(plan.data.count * residual**2)
    if not squares[odd].sum() > _ODD_SHARE * squares.sum():
        return []
    far = far_weights(plan, odd & ~np.isnan(residual))
    return [Check("weights", False, None, f"The fit keeps {far}.", "--outliers")]


def far_weights(plan: Plan, which: np.ndarray) -> str:
    """These rows, in words."""
    rows = plan.data.origin.rows
    rows = np.flatnonzero(which) + 1 if rows is None else rows[which]
    listed = ", ".join(map(str, rows[:8])) + (" and others" if len(rows) > 8 else "")
    where = f"{'rows' if len(rows) > 1 else 'row'} {listed}"
    return f"weights that are far from those of other fish of their length, in {where}"


def allometry(plan: Plan, residual: np.ndarray, parted: str | None) -> Check:
    """`parted` is the remedy if groups differ in weight."""
    used, data = ~np.isnan(residual), plan.data
    length = data.fish.length[used]
    p_value, gap, _, at = _by_length(length, residual[used], None, data.count[used], 2)
    if p_value is None or p_value >= tails.LEVEL or abs(gap) <= _WEIGHT_MATTERS:
        return Check("allometry", p=p_value)
    finding = f"Near length {at:.4g}, fish weigh {np.expm1(gap):+.0%} against the curve."
    remedy = parted or "--where on length, to fit only the range of sizes that you need"
    return Check("allometry", False, p_value, finding, remedy)


def _by_length(
    length: np.ndarray,
    residual: np.ndarray,
    variance: np.ndarray | None,
    count: np.ndarray,
    parameters: int,
) -> tuple[float | None, float, float, float]:
    """The chi-square test of the mean residual in tenths of the fish, as Hosmer and Lemeshow's;
    and the worst tenth's mean residual, with its standard error, and its mean length.

    Without a `variance`, each tenth has its own.
    """
    from scipy.special import chdtrc

    shares = np.arange(1, _GROUPS) / _GROUPS
    edges = np.quantile(length, shares, weights=count, method="inverted_cdf")
    group = np.unique(np.searchsorted(edges, length), return_inverse=True)[1]
    fish, total = np.bincount(group, count), np.bincount(group, count * residual)
    spread = np.bincount(group, count * (residual**2 if variance is None else variance))
    # One odd fish, where almost none is expected, is no test of the curve.
    spread = np.maximum(spread, 1e-12 if variance is None else _LEAST_EXPECTED)
    worst, freedom = int(np.argmax(total**2 / spread)), len(fish) - parameters
    p = float(chdtrc(freedom, (total**2 / spread).sum())) if freedom > 0 else None
    sums = np.array([total, np.sqrt(spread), np.bincount(group, count * length)])
    gap, error, at = sums[:, worst] / fish[worst]
    return p, gap, error, at
