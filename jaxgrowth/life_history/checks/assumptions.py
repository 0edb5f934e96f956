"""All the checks of a life history."""

import dataclasses
from typing import Any

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.life_history.checks import shapes
from jaxgrowth.life_history.checks.groups import candidates_of, groups
from jaxgrowth.life_history.checks.truncation import truncation
from jaxgrowth.life_history.model.options import SIZE_EFFECT


@np.errstate(all="ignore")
def checks(fit: Any) -> list[Check]:
    """Growth's, with `groups` widened to every part, and then those of the other parts."""
    made = {check.name: check for check in (fit._growth.checks if fit._growth else ())}
    if fit.converged:
        made |= {check.name: check for check in _of_parts(fit, made.get("groups", Check("groups")))}
    # A remedy must keep the parts that this fit has, or be passed over.
    kept = {name: getattr(fit.model, name) for name in ("without", "curve")} | {"_settled": True}
    return [
        dataclasses.replace(check, change=check.change and {**kept, **check.change})
        for check in made.values()
    ]


def _of_parts(fit: Any, of_growth: Check) -> list[Check]:
    plan, p = fit._plan, fit.estimate
    columns = candidates_of(plan.data)
    check, parted = groups(fit, columns, of_growth)
    made = [check]
    if "l50" in p or "a50" in p:
        made.append(shapes.ogive(plan, p, parted.get("maturity")))
    if SIZE_EFFECT in p and fit._growth:
        made.append(shapes.size_effect(fit))
    if "weight_b" in p:
        residual = shapes.weight_residuals(plan, p)
        made += shapes.odd_weights(plan, residual)
        made.append(shapes.allometry(plan, residual, parted.get("weight")))
    if plan.bound[0].classes and "z" in p:
        key, full_age = fit._classical.key, fit._classical.full_age
        made.append(truncation(plan, key, full_age, columns, p["z"], fit.se.get("z", np.inf)))
    return made
