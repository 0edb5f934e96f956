"""Starting values for a stock, from its data alone."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.assessment.model import dynamics
from jaxgrowth.assessment.model.cells import Cells
from jaxgrowth.engine.contract.parameters import Params


def at_constant_f(model: Any, f: Array, cells: Cells) -> Params:
    """For a `CatchAtAge`: one F at every age, and the cohorts and q that match the mean logs."""
    p = {name: jnp.ones(q.shape) for name, q in model.parameters().items()}
    p["f"] = jnp.where(cells.peeled, 1.0, f)
    if model.logistic:
        p |= {"a50" + block: jnp.asarray(model.ages[0] - 2.0) for block in model.suffixes}

    def gaps(p: Params) -> Array:
        return cells.logs - jnp.log(jnp.where(cells.seen, model.expected(p, cells), 1.0))

    gap, seen = gaps(p)[0], 1.0 * cells.seen[0]
    usual = gap.sum() / seen.sum()
    total, count = (dynamics.by_cohort(a[:-1]).sum(0) for a in (gap, seen))
    cohorts = jnp.exp((total + 0.01 * usual) / (count + 0.01))
    older = len(model.ages) - 2
    p["recruits"] = cohorts[older:]
    p["initial"] = jnp.append(cohorts[:older][::-1], cohorts[0])
    by_age = gaps(p).sum(2), cells.seen.sum(2)
    total, count = (jnp.einsum("sa,sak->k", a * 1.0, cells.place) for a in by_age)
    level, first = jnp.exp(total / jnp.maximum(count, 1)), len(model.caught)
    for name, own in zip(model.catchabilities, model.surveyed, strict=True):
        p[name], first = level[first : first + len(own)], first + len(own)
    if model.logistic:
        rise = jax.lax.cummax(level[: len(model.ages)])
        form = {"a50": model.ages[0] - 0.5 + (1 - rise / rise[-1]).sum(), "width": jnp.asarray(1.5)}
    else:
        form = {"s": jnp.clip(level[1 : len(model.caught)] / level[0], 0.01, 0.8)}
    p |= {name + block: value for name, value in form.items() for block in model.suffixes}
    p["recruits"] = jnp.where(cells.peeled, 1.0, p["recruits"])
    return p | dict.fromkeys(model.sigmas, jnp.asarray(max(0.6, 2 * model.min_sigma)))
