"""What to know before using a life history: the parts left out, and the checks of the rest."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks import tails
from jaxgrowth.life_history.model import ogive
from jaxgrowth.life_history.model.options import Plan
from jaxgrowth.life_history.model.parts import PARTS
from jaxgrowth.notices import Notice

_GROUPS = 10
_LEAST_EXPECTED = 1.0
_OGIVE_MATTERS = 0.05  # in the share mature
_WEIGHT_MATTERS = 0.05  # in log weight
_ODD_SHARE = 1 - tails.RATIO**-2
_WIDE_YEAR_CLASSES = 1.2


def of_plan(plan: Plan) -> list[Notice]:
    """Why each part is missing, and what was assumed of the ages and the weights."""
    alike: dict[str, list[str]] = {}
    for part, obstacle in plan.obstacles.items():
        if part not in plan.options.without:
            alike.setdefault(obstacle.message, []).append(PARTS[part].lower())
    lines = [
        Notice("part_left_out", f"{' and '.join(parts).capitalize()} could not be fitted: {why}")
        for why, parts in alike.items()
    ]
    if plan.bound[0].ages and plan.exact and plan.options.ages is None:
        lines.append(
            Notice(
                "exact_ages",
                "Ages are taken as exact.",
                "If they can be misread, give --read-cv or --ageing-error.",
            )
        )
    if "maturity_at_age" in plan.parts and not plan.classes and not plan.exact:
        lines.append(
            Notice(
                "exact_maturity_ages",
                "Without age classes, maturity at age takes each fish's mean read as exact.",
            )
        )
    if "growth" not in plan.parts:
        lines += plan.data.origin.warnings
    if plan.wild.any():
        lines.append(
            Notice(
                "wild_weights",
                f"The weight-length fit leaves out {_far_weights(plan, plan.wild)}. Check them. "
                "The classical fit keeps them.",
            )
        )
    return lines


def _far_weights(plan: Plan, which: np.ndarray) -> str:
    rows = plan.data.origin.rows
    rows = np.flatnonzero(which) + 1 if rows is None else rows[which]
    listed = ", ".join(map(str, rows[:8])) + " and others" * (len(rows) > 8)
    where = f"row{'s' * (len(rows) > 1)} {listed}"
    return f"weights that are far from those of other fish of their length, in {where}"


def of_fit(fit: Any) -> list[Notice]:
    plan, lines = fit._plan, of_plan(fit._plan) + fit._classical.warnings
    if plan.bound[0].cohorts and "growth" not in plan.parts and fit._classical.keyed:
        lines.append(
            Notice(
                "unaged_unused",
                "Without growth, the unaged fish cannot be used.",
                "If the aged ones were chosen by "
                "length, take the composition and z from the classical key.",
            )
        )
    if fit.converged and fit.estimate.get("sigma_r", 0) > _WIDE_YEAR_CLASSES:
        lines.append(
            Notice(
                "wide_year_classes",
                f"The age classes stray far from the catch curve (sigma_r is "
                f"{fit.estimate['sigma_r']:.2f}). Recruitment may vary that much, but look at the "
                "figure: z is biased if the gear misses old fish, or if mortality has changed.",
            )
        )
    return lines


def of_growth(growth: Any) -> list[Notice]:
    """Growth's own warnings, but for the one that `of_plan` words for all the parts."""
    return [notice for notice in growth._warnings if notice.code != "exact_ages"]


def checks(fit: Any) -> Iterator[Check]:
    """Whether maturity is logistic in length, and weight a power of it with no outliers."""
    data, p = fit._plan.data, fit.estimate
    length, count = data.fish.length, data.count
    if "l50" in p:
        used = ~np.isnan(data.mature) & (count > 0)
        logit = ogive.LOG_19 * (length[used] - p["l50"]) / (p["l95"] - p["l50"])
        chance = 0.5 + 0.5 * np.tanh(0.5 * logit)
        misfit = (data.mature[used] - chance, chance * (1 - chance), count[used])
        p_value, gap, at = _by_length(length[used], *misfit)
        yield _check(
            "ogive",
            p_value,
            abs(gap) > _OGIVE_MATTERS,
            f"Near length {at:.4g}, the share of mature fish is {gap:+.2f} from the ogive.",
            "--by sex, or --where for the spawning season, when resting fish do not look immature",
        )
    if "weight_b" in p:
        used = (data.weight > 0) & (count > 0) & ~fit._plan.wild
        residual = np.log(data.weight[used] / p["weight_a"]) - p["weight_b"] * np.log(length[used])
        if (odd := used & (fit._plan.wildness > 0)).any():
            squares = count[used] * residual**2
            # Their share of the squares is how much they widen the scatter.
            if squares[odd[used]].sum() > _ODD_SHARE * squares.sum():
                far = _far_weights(fit._plan, odd)
                yield Check("weights", False, None, f"The fit keeps {far}.", "--outliers")
        p_value, gap, at = _by_length(length[used], residual, None, count[used])
        yield _check(
            "allometry",
            p_value,
            abs(gap) > _WEIGHT_MATTERS,
            f"Near length {at:.4g}, fish weigh {np.expm1(gap):+.0%} against the curve.",
            "--by or --where, to part fish that differ in condition",
        )


def _check(name: str, p: float | None, matters: bool, finding: str, remedy: str) -> Check:
    failed = bool(p is not None and p < tails.LEVEL and matters)
    return Check(name, not failed, p, finding * failed, remedy)


def _by_length(
    length: np.ndarray, residual: np.ndarray, variance: np.ndarray | None, count: np.ndarray
) -> tuple[float | None, float, float]:
    """The chi-square test of the mean residual in tenths of the fish, as Hosmer and Lemeshow's;
    and the worst tenth's mean residual and length. Without a `variance`, each tenth has its own."""
    from scipy.special import chdtrc

    shares = np.arange(1, _GROUPS) / _GROUPS
    edges = np.quantile(length, shares, weights=count, method="inverted_cdf")
    group = np.unique(np.searchsorted(edges, length), return_inverse=True)[1]
    fish, total = np.bincount(group, count), np.bincount(group, count * residual)
    spread = np.bincount(group, count * (residual**2 if variance is None else variance))
    # One odd fish, where almost none is expected, is no test of the curve.
    spread = np.maximum(spread, 1e-12 if variance is None else _LEAST_EXPECTED)
    worst = int(np.argmax(total**2 / spread))
    p = float(chdtrc(len(fish) - 2, (total**2 / spread).sum())) if len(fish) > 2 else None
    return p, total[worst] / fish[worst], np.bincount(group, count * length)[worst] / fish[worst]
