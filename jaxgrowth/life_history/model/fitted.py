"""What a fitted life history says at each age. All of it is traceable."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.growth.model.free import YearClasses, shares_of
from jaxgrowth.growth.model.moments import length_nodes, mean_and_sd
from jaxgrowth.life_history.data.specimens import Collapsed
from jaxgrowth.life_history.model import allometry, ogive
from jaxgrowth.life_history.model.joint import Joint, Prepared

_STEP = 1e-4  # in standard errors


def at_age(
    model: Joint, data: Collapsed, fix: Params, x: Array, root: Array, age: Array
) -> tuple[Params, Params]:
    """Mean length and its SD, mean weight and the share mature at each age, and their errors."""
    prepared = model.prepare(data)
    space = space_of(model, prepared, fix)
    # Differences compile sooner than derivatives.
    points = x[None, :] + _STEP * jnp.pad(root.T, ((1, 0), (0, 0)))
    each = jax.lax.map(lambda x: _schedules(model, prepared, space.unpack(x), age), points)
    errors = {name: jnp.linalg.norm(a[1:] - a[:1], axis=0) / _STEP for name, a in each.items()}
    return {name: a[0] for name, a in each.items()}, errors


def _schedules(model: Joint, data: Prepared, p: Params, age: Array) -> Params:
    found, ages, cohorts = {}, model.ages, model.cohorts
    if ages and data.sample and ages.lengths.parameters():
        length, weight = length_nodes(ages, p, data.sample, age)
        mean, sd = mean_and_sd(length, weight)
        found = {"length": mean, "length_sd": sd}
        if model.weighed:
            found["weight"] = weight @ allometry.mean_weight(p, jnp.maximum(length, 0)) + 0 * mean
    if cohorts and cohorts.maturity:
        line = cohorts.ogive(p)
        found["mature"] = ogive.marginal(line["slope"] * (age - line["middle"]), line["size"])
    elif "a50" in p:
        found["mature"] = jax.nn.sigmoid(ogive.LOG_19 * (age - p["a50"]) / (p["a95"] - p["a50"]))
    if "mature" in found:
        found["mature"] *= (
            p.get("mature_ceiling_age", 1.0) if "l50" in p else p.get("mature_ceiling", 1.0)
        )
    return found


class _Shares(YearClasses):
    def predicted(self, terms: Any, u: Array, data: Any) -> Params:
        return {"caught": self.shares(terms, u)[1]}

    def shares(self, terms: Any, u: Array) -> list[Array]:
        """The share of each class among these fish, and among all that the gear catches."""
        return [w @ shares_of(table, terms[2] * u) / w.sum() for table, w in terms[1]]


def by_class(model: Joint, data: Collapsed, fix: Params, x: Array, root: Array) -> Params:
    """For each class: its share of the catch, and what the fish of that true age were like.

    The share is the mean over the fish of their probability of that age. Year classes then have
    the wide SD of growth's free ages, so that a catch curve does not smooth them away.
    """
    prepared, cohorts = model.prepare(data), model.cohorts
    assert cohorts and prepared.sample
    space, sample = space_of(model, prepared, fix), prepared.sample
    p, wide = space.unpack(x), _Shares(dataclasses.replace(cohorts, wide=True))
    terms, mode = wide.terms(p, sample), wide.total(p, sample, wide.initial_state(p, sample))[1]
    errors = wide._delta_method(space.unpack, x, root, sample, mode)[1]
    found = {"age": cohorts.ages(), "share": wide.shares(terms, mode)[0], "se": errors["caught"]}
    if cohorts.mortality:
        found["curve"] = wide.shares(terms, 0 * mode)[1]
    return found


def none_older(model: Joint, data: Collapsed, fix: Params, x: Array) -> tuple[Array, Array]:
    """Each class's age, and the probability that no aged fish is truly older."""
    prepared, cohorts = model.prepare(data), model.cohorts
    assert cohorts and prepared.sample
    p, sample = space_of(model, prepared, fix).unpack(x), prepared.sample
    joint = jax.vmap(cohorts.log_joint, (None, 0))(cohorts.terms(p, sample), sample.units)
    below = jnp.log(jnp.clip(jax.nn.softmax(joint).cumsum(1), 1e-300, 1))
    return cohorts.ages(), jnp.exp(sample.weight @ below)


def by_part(model: Joint, data: Collapsed, fix: Params, x: Array) -> tuple[Params, Array]:
    """Each row's log-likelihood in each part, and the estimates, at the working parameters `x`."""
    prepared = model.prepare(data)
    space = space_of(model, prepared, fix)
    return model.by_part(space.unpack(x), prepared), space.estimates(x)
