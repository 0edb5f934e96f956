"""What to know before using a life history: the parts left out, and what the rest assume."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgrowth.ageing.data import codes
from jaxgrowth.growth.checks.data import of_age_unit, of_cells
from jaxgrowth.growth.data.fish import source_names
from jaxgrowth.life_history.checks.index import of_index
from jaxgrowth.life_history.checks.shapes import far_weights
from jaxgrowth.life_history.model.classical import first_read
from jaxgrowth.life_history.model.options import Plan
from jaxgrowth.life_history.model.parts import PARTS
from jaxgrowth.life_history.results import tables
from jaxgrowth.notices import Notice

_WIDE_YEAR_CLASSES = 1.2


def of_plan(plan: Plan) -> Iterator[Notice]:
    """Why each part is missing, and what was assumed of the ages and the weights."""
    alike: dict[str, list[str]] = {}
    for part, obstacle in plan.obstacles.items():
        if part not in plan.options.without:
            alike.setdefault(obstacle.message, []).append(PARTS[part].lower())
    for why, parts in alike.items():
        names = " and ".join(parts).capitalize()
        yield Notice("part_left_out", f"{names} could not be fitted: {why}")
    if plan.bound[0].ages and plan.exact and plan.options.ages is None:
        yield Notice(
            "exact_ages",
            "Ages are taken as exact.",
            "If they can be misread, give --read-cv or --ageing-error.",
        )
    if "maturity_at_age" in plan.parts and not plan.classes and not plan.exact:
        yield Notice(
            "exact_maturity_ages",
            "Without age classes, maturity at age takes each fish's mean read as exact.",
        )
    if "growth" not in plan.parts:
        yield from _of_cells(plan)
    if plan.data.indexed and "mortality" in plan.parts:
        yield from of_index(plan.data, plan.limb)
    if plan.wild.any():
        yield Notice(
            "wild_weights",
            f"The weight-length fit leaves out {far_weights(plan, plan.wild)}. Check them. "
            "The classical fit keeps them.",
        )


def _of_cells(plan: Plan) -> list[Notice]:
    """Codes and plus groups, where there is no growth fit to look for them."""
    data, fish, origin = plan.data, plan.data.fish, plan.data.origin
    if data.measured and plan.aged:
        return of_cells(fish)
    found, count = list(origin.warnings), data.count
    if data.measured:
        if coded := codes.codes_in(fish.length, count, reach=0.75):
            rows = np.isin(fish.length, coded)
            found.append(codes.of_codes([origin.length], coded, count[rows].sum()))
        return found
    more, reads = codes.of_reads(fish.reads, source_names(fish), count)
    found += more + of_age_unit(origin, np.nanmax(reads, initial=0))
    if fish.plus_group is None and not data.indexed:
        found += codes.of_oldest(reads, count, "z and m are wrong")
    return found


def of_ceiling(fit: Any) -> Notice:
    """For a ceiling that the user did not ask for."""
    return Notice(
        "ceiling",
        f"The share of mature fish levels off at {fit.estimate['mature_ceiling']:.2f}, so "
        "--ogive ceiling was applied. The ogive's 50% and 95% are now shares of that ceiling.",
    )


def _of_estimates(fit: Any) -> Iterator[Notice]:
    p, data = fit.estimate, fit._plan.data
    for name, x in (("l50", data.fish.length), ("a50", first_read(data.fish))):
        seen = x[~np.isnan(x + data.mature) & (data.count > 0)] if name in p else []
        if len(seen) and not np.min(seen) <= p[name] <= np.max(seen) + (name == "a50"):
            yield Notice(
                "ogive_extrapolated",
                f"{name} is outside the range of the fish whose maturity is known, "
                f"{np.min(seen):g} to {np.max(seen):g}, so it is an extrapolation.",
            )
    z, whose = tables.typical_z(fit) if "z" in p else (np.inf, "")
    if "z" in p and (m := tables.longevity(fit).get("m")) and m["estimate"] > z + 0.005:
        yield Notice(
            "m_above_z",
            f"m ({m['estimate']:.2g}) is above z{whose} ({z:.2g}), and natural mortality cannot "
            "exceed the total. The stock probably has older fish than this sample does, so take m "
            "as an upper limit.",
        )


def of_fit(fit: Any) -> Iterator[Notice]:
    plan = fit._plan
    yield from of_plan(plan)
    yield from fit._classical.warnings()
    if plan.bound[0].classes and "growth" not in plan.parts and fit._classical.keyed:
        yield Notice(
            "unaged_unused",
            "Without growth, the unaged fish cannot be used.",
            "If the aged ones were chosen by "
            "length, take the composition and z from the classical key.",
        )
    yield from _of_estimates(fit) if fit.converged else ()
    if fit.converged and fit.estimate.get("sigma_r", 0) > _WIDE_YEAR_CLASSES:
        yield Notice(
            "wide_year_classes",
            f"The age classes stray far from the catch curve (sigma_r is "
            f"{fit.estimate['sigma_r']:.2f}). Recruitment may vary that much, but look at the "
            "figure: z is biased if the gear misses old fish, or if mortality has changed.",
        )


def of_growth(growth: Any) -> list[Notice]:
    """Growth's own warnings, but for the one that `of_plan` words for all the parts."""
    lines = [*growth._warnings, *(growth._later_warnings if growth.model.formula else ())]
    return [notice for notice in lines if notice.code != "exact_ages"]
