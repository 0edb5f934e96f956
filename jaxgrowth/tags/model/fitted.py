"""What a fitted model says about each fish and about the curve. All of it is traceable."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Params, slices
from jaxgrowth.engine.numerics.special import saturate
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.tags.data.recaptures import TagData
from jaxgrowth.tags.model.increments import Fabens, waves
from jaxgrowth.tags.model.joint import Joint

_STEP = 1e-6


def each_fish(model: Fabens | Joint, data: TagData, fix: Params, x: Array) -> Params:
    """Each row's `expected` increment and standardised `residual`, and what the model adds.

    Tags alone add the `sd`, the increment scaled to one year, and the mean's slopes: in time
    (`pace`) and in `x` (`gradient`). `moves` are those of the curve's rate and k.
    """
    sample: Any = model.prepare(data)
    space = space_of(model, sample, fix)
    p = space.unpack(x)
    if isinstance(model, Joint):
        aged, fish = model.otoliths, sample.otoliths
        own = aged.total(p, fish, aged.initial_state(p, fish))[0]
        return model.releases.each_fish(p, sample.releases) | {"otolith_loglik": own}

    def at(x: Array) -> tuple[Array, Array]:
        terms = model.terms(space.unpack(x), sample)
        return model.moments(terms, sample.units)[0], jnp.stack([terms["rate"], terms["k"]])

    terms, units = model.terms(p, sample), sample.units
    mean, variance = model.moments(terms, units)
    later = model.moments(terms, {**units, "dt": units["dt"] + _STEP})[0]
    share = saturate(p["k"], model.years(terms, units)) / saturate(p["k"], jnp.ones(()))
    gradient, moves = jax.jacfwd(at)(x)
    found = {
        "expected": mean,
        "residual": (sample.gain - mean) / jnp.sqrt(variance),
        "sd": jnp.sqrt(variance),
        "yearly": (sample.gain - terms.get("m", 0.0)) / share,
        "pace": (later - mean) / _STEP,
        "gradient": gradient,
        "moves": moves,
    }
    if model.outliers:
        found["p_outlier"] = jnp.exp(terms["stray"] - model.loglik(terms, units))
    return found


def _quantile(model: Fabens | Joint, sample: Any, p: Params, at: Params, z: Array) -> Array:
    """The growth, or with otoliths the length at age, whose normal score is `z`."""
    if isinstance(model, Joint):
        lengths, age = model.releases.lengths, at["age"]
        terms = lengths.terms(p, sample.otoliths.anchors)
        return lengths.quantile(terms, z, age, model.otoliths.spread_age(age))
    # With no date of release the season averages out.
    season = {name: jnp.nan_to_num(wave) for name, wave in waves(at["t1"], at["years"]).items()}
    terms = model.terms(p, sample)
    mean, variance = model.moments(terms, {"l1": at["length"], "dt": at["years"], **season})
    return mean - terms.get("m", 0.0) + z * jnp.sqrt(variance)


def wald_bands(
    model: Fabens | Joint, data: TagData, fix: Params, x: Array, root: Array, at: Params, z: Array
) -> tuple[Array, ...]:
    """The prediction, its SE, its interval, and the interval for a new fish, `z` SDs wide."""
    sample = model.prepare(data)
    space = space_of(model, sample, fix)

    def value(x: Array, z: Array) -> Array:
        return _quantile(model, sample, space.unpack(x), at, z)

    mean, push = jax.linearize(lambda x: value(x, 0 * z), x)
    se = jnp.sqrt((jax.vmap(push)(root.T) ** 2).sum(0))
    below, above = (jnp.hypot(value(x, side) - mean, z * se) for side in (-z, z))
    return mean, se, mean - z * se, mean + z * se, mean - below, mean + above


def drawn_values(
    model: Fabens | Joint, data: TagData, draws: Array, scores: Array, at: Params
) -> tuple[Array, Array]:
    """For each draw of the parameters: the prediction, and a new fish of the given score."""
    sample, places = model.prepare(data), slices(parameters := model.parameters())

    def one(vector: Array, z: Array) -> tuple[Array, Array]:
        values = {name: vector[places[name]].reshape(p.shape) for name, p in parameters.items()}
        p = space_of(model, sample, values).unpack(jnp.zeros(0))
        return _quantile(model, sample, p, at, 0 * z), _quantile(model, sample, p, at, z)

    return jax.vmap(one)(draws, scores)
