"""Whether mean length strays from the curve with age."""

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks.advice import Advice
from jaxgrowth.growth.checks.residuals import Misfit, Residuals
from jaxgrowth.growth.model.options import Growth

_KNOTS = np.array([0, 0.06, 0.25, 0.5, 0.75, 0.94, 1])
_FISH_A_KNOT = 12
_LEAST_GAP = 0.005  # between knots, as a share of the span of ages


def shape(model: Growth, fish: Residuals, advice: Advice) -> Misfit:
    """The curve against a broken line in age."""
    levels = _KNOTS if fish.count.sum() >= _FISH_A_KNOT * len(_KNOTS) else np.linspace(0, 1, 4)
    knots = fish.quantiles(fish.age, levels)
    # Two knots in one age class would part its fish by whatever else moves an expected age.
    knots = knots[np.diff(knots, prepend=-np.inf) > _LEAST_GAP * np.ptp(knots)]
    own = len(set(advice.curve) - set(advice.fixed))  # any slopes of a formula come after these
    if len(knots) <= own:
        return Misfit(Check("shape"))
    # Bends that differ from the curve's own only by being straight would add noise, not power.
    hats = np.stack([np.interp(fish.age, knots, row) for row in np.eye(len(knots))], 1)
    trend = fish.trend(_beyond(fish, hats / np.sqrt(fish.variance)[:, None], own))
    if not trend.fails:
        return Misfit(Check("shape", p=trend.p))
    worst = np.abs(trend.explained * (fish.age <= fish.quantiles(fish.age, [0.98])[0])).argmax()
    gap = trend.explained[worst] * np.sqrt(fish.variance[worst]) / abs(fish.length[worst])
    finding = (
        f"Mean length at age strays from the curve, by about {gap:+.0%} near age "
        f"{fish.age[worst]:.2g}."
    )
    flexible = model.curve in ("richards", "schnute", "seasonal")
    remedy = "use the curve only as a summary" if flexible else advice.for_curve("richards")
    return Misfit(Check("shape", False, trend.p, finding, remedy), trend.explained)


def _beyond(fish: Residuals, columns: np.ndarray, own: int) -> np.ndarray:
    """Combinations of the columns that are orthogonal to the curve's `own` first ones."""
    overlap = (fish.design[:, :own].T * fish.weight) @ columns
    return columns @ np.linalg.svd(overlap)[2][len(overlap) :].T
