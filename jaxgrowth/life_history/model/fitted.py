"""What a fitted life history says at each age. All of it is traceable."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.units import over_blocks
from jaxgrowth.engine.integration.class_effects import ClassEffects
from jaxgrowth.engine.numerics.special import log
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.growth.model.fitted import length_nodes, lengths_at, mean_and_sd
from jaxgrowth.growth.model.sample import Sample
from jaxgrowth.life_history.data.specimens import Collapsed
from jaxgrowth.life_history.model import allometry
from jaxgrowth.life_history.model.catch_curve import CatchCurve
from jaxgrowth.life_history.model.joint import LifeModel

_STEP = 1e-4  # in standard errors


def at_age(
    model: LifeModel,
    data: Collapsed,
    fix: Params,
    x: Array,
    root: Array,
    age: Array,
    columns: Params,
) -> tuple[Params, Params]:
    """Mean length and its SD, mean weight and the share mature at each age, and their errors.

    `columns` are of any formula's design, and the curve is the median group's.
    """
    prepared = model.prepare(data)
    space = space_of(model, prepared, fix)
    # Differences compile sooner than derivatives.
    points = x[None, :] + _STEP * jnp.pad(root.T, ((1, 0), (0, 0)))
    each = jax.lax.map(
        lambda x: _schedules(model, prepared[0], space.unpack(x), age, columns), points
    )
    errors = {name: jnp.linalg.norm(a[1:] - a[:1], axis=0) / _STEP for name, a in each.items()}
    return {name: a[0] for name, a in each.items()}, errors


def _schedules(model: LifeModel, sample: Sample, p: Params, age: Array, columns: Params) -> Params:
    found, ages = {}, model.ages
    if ages and ages.lengths.parameters():
        length, weight = length_nodes(ages, lengths_at(ages, p, sample, columns)[0], age)
        mean, sd = mean_and_sd(length, weight)
        found = {"length": mean, "length_sd": sd}
        if "weight_a" in p:
            found["weight"] = weight @ allometry.mean_weight(p, jnp.maximum(length, 0)) + 0 * mean
    if model.maturity:
        found["mature"] = model.maturity.share(p, age)
    elif "a50" in p:
        line = model.ogives[0].terms(p, {})
        logit = line["slope"] * (age - line["middle"])
        found["mature"] = line.get("ceiling", 1.0) * jax.nn.sigmoid(logit)
    return found


def by_class(model: LifeModel, data: Collapsed, fix: Params, x: Array, root: Array) -> Params:
    """For each class: its share of the catch with a standard error, and that on the catch curve.

    The share is the mean over the fish of their probability of that age. Year classes then have
    the wide SD of growth's free ages, so that a catch curve does not smooth them away.
    """
    prepared, ages, classes = model.prepare(data), model.ages, model.classes
    assert ages and classes
    mortality = isinstance(classes.shares, CatchCurve)
    if mortality:
        ages = dataclasses.replace(
            ages, ages=dataclasses.replace(classes, shares=CatchCurve(wide=True))
        )
    backend = ages.integrator()
    assert isinstance(backend, ClassEffects)
    share, se, curve = backend.shares(space_of(model, prepared, fix).unpack, x, root, prepared[0])
    found = {"age": jnp.asarray(classes.ages), "share": share, "se": se}
    return found | {"curve": curve} if mortality else found


def none_older(model: LifeModel, data: Collapsed, fix: Params, x: Array) -> tuple[Array, Array]:
    """Each class's age, and the probability that no aged fish is truly older."""
    prepared, ages = model.prepare(data), model.ages
    assert ages and ages.classes
    terms, units = ages.at_modes(space_of(model, prepared, fix).unpack(x), prepared[0])

    def block(units: Params, weight: Array, _: None) -> tuple[Array, None]:
        joint = jax.nn.logsumexp(jax.vmap(ages.class_masses, (None, 0))(terms, units)[0], axis=1)
        return weight @ log(jnp.clip(jax.nn.softmax(joint).cumsum(1), 1e-300, 1)), None

    below = over_blocks(block, units, prepared[0].weight, None)[0]
    return jnp.asarray(ages.classes.ages), jnp.exp(below)


def by_part(model: LifeModel, data: Collapsed, fix: Params, x: Array) -> tuple[Params, Array]:
    """Each row's log-likelihood in each part, and the estimates, at the working parameters `x`."""
    prepared = model.prepare(data)
    space = space_of(model, prepared, fix)
    return model.by_part(space.unpack(x), prepared), space.estimates(x)
