"""When a joint fit fails, the simpler ones to try, so that one part does not sink the others."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from jaxgrowth.life_history.model.options import LifeHistory, Plan
from jaxgrowth.life_history.model.parts import PARTS


def steps(plan: Plan, status: str, resting: list[str]) -> Iterator[tuple[LifeHistory, str]]:
    """Each model with its message, likeliest first. `resting` are the parameters at a bound."""
    options = dataclasses.replace(plan.options, _settled=True)
    of_curve = status in ("no_asymptote", "undefined") and "growth" in plan.parts
    if of_curve and options.curve != "schnute":
        change: Any = {"curve": "schnute", "reference_ages": None, "from_birth": False}
        yield (
            dataclasses.replace(options, **change),
            f"Growth: the {options.curve} curve could not be fitted ({status}), so Schnute's, "
            "which needs no asymptote, stands in for it.",
        )
    if any(name.startswith("read_cv") for name in resting):
        yield (
            dataclasses.replace(options, read_cv=0.0),
            "The reads never differ, so they show no ageing error and are taken as exact.",
        )
    sets = (
        [] if of_curve else [["mortality"], ["maturity_at_age"], ["mortality", "maturity_at_age"]]
    )
    # Only growth links the unaged fish to the aged, which may have been chosen by length.
    if "growth" in plan.parts and not plan.growth.unaged:
        sets += [["growth"], ["growth", "mortality"]]
    sets.append(["composition"])
    for parts in sets:
        if set(parts) <= {*plan.parts, "composition"}:
            model = dataclasses.replace(options, without=(*options.without, *parts))
            kept = Plan(model, plan.data).parts
            if "growth" not in kept:
                model = dataclasses.replace(model, formula=None)
            if lost := [PARTS[part].lower() for part in plan.parts if part not in kept]:
                yield (
                    model,
                    f"The fit of all the parts together ended as {status}, so these were left "
                    f"out: {', '.join(lost)}. Any classical estimates of them are still shown.",
                )
