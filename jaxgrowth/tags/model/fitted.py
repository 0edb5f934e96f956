"""What a fitted model says about each fish and about the curve. All of it is traceable."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtr, ndtri

from jaxgrowth.engine.contract.parameters import Params, slices
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.growth.model.lengths import HALF_LOG_2PI
from jaxgrowth.tags.data.recaptures import TagData, grew
from jaxgrowth.tags.model import curves
from jaxgrowth.tags.model.increments import Increments, mean_above_zero, waves
from jaxgrowth.tags.model.joint import Joint

_STEP = 1e-6


def each_fish(model: Increments | Joint, data: TagData, fix: Params, x: Array) -> Params:
    """Each row's `expected` increment and its standardised `residual`.

    For tests of the mean, `score` is a residual of variance 1 that rises by 1 when the mean rises
    by `noise`. Tags alone add the `sd`, the residual's `size`, the increment scaled to one year,
    and the mean's slopes: in time (`pace`) and in `x` (`gradient`). `moves` are those of the
    curve's rate and k.
    """
    sample: Any = model.prepare(data)
    space = space_of(model, sample, fix)
    p = space.unpack(x)
    if isinstance(model, Joint):
        aged, fish = model.otoliths, sample.otoliths
        own = aged.total(p, fish, aged.initial_state(p, fish))[0]
        whole = {"otolith_loglik": own, "penalty": model.search_penalty(p, sample)}
        return model.releases.each_fish(p, sample.releases) | whole

    def at(x: Array) -> tuple[Array, Array]:
        terms = model.terms(space.unpack(x), sample)
        return model.moments(terms, sample.units)[0], jnp.stack([terms["rate"], terms["k"]])

    terms, units = model.terms(p, sample), sample.units
    mean, variance = model.moments(terms, units)
    later = model.moments(terms, {**units, "dt": units["dt"] + _STEP})[0]
    gradient, moves = jax.jacfwd(at)(x)
    sd, l2 = jnp.sqrt(variance), units["l2"] - terms.get("m", 0.0)
    residual = (sample.gain - mean) / sd
    found = {
        "expected": mean,
        "sd": sd,
        "residual": residual,
        "score": residual,
        "noise": sd,
        "size": jnp.abs(residual),
        "yearly": curves.in_a_year(terms, units["l1"], l2, model.years(terms, units)),
        "pace": (later - mean) / _STEP,
        "gradient": gradient,
        "moves": moves,
    }
    if model.zeros:
        found |= _censored(mean, sd, residual, grew(units["l1"], units["l2"]))
    if model.outliers:
        possible = grew(units["l1"], units["l2"]) | (not model.zeros)
        found["p_outlier"] = jnp.where(
            possible, jnp.exp(terms["stray"] - model.loglik(terms, units)), 0
        )
    return found


def _censored(mean: Array, sd: Array, residual: Array, seen: Array) -> Params:
    """Where no growth is `seen`, the draw lies somewhere below 0. The residual is then its median
    there, and the score and the size are their means."""
    zero = -mean / sd
    log_bell, log_none = -0.5 * zero**2 - HALF_LOG_2PI, log_ndtr(zero)
    below = jnp.exp(log_bell - log_none)
    precision = jnp.sqrt(ndtr(-zero) + jnp.exp(log_bell) * (zero + below) + 1e-12)
    size = jnp.where(zero > 0, 2 * jnp.exp(-HALF_LOG_2PI - log_none) - below, below)
    return {
        "expected": mean_above_zero(mean, sd),
        "residual": jnp.where(seen, residual, ndtri(0.5 * jnp.exp(log_none) + 1e-300)),
        "score": jnp.where(seen, residual, -below) / precision,
        "noise": sd / precision,
        "size": jnp.where(seen, jnp.abs(residual), size),
    }


def _quantile(model: Increments | Joint, sample: Any, p: Params, at: Params, z: Array) -> Array:
    """The growth, or with otoliths the length at age, whose normal score is `z`. Under `zeros`,
    growth below 0 is still to be taken as none."""
    if isinstance(model, Joint):
        lengths, age = model.otoliths.lengths, at["age"]
        terms = lengths.terms(p, sample.otoliths.anchors)
        return lengths.quantile(terms, z, age)
    # With no date of release the season averages out.
    season = {name: jnp.nan_to_num(wave) for name, wave in waves(at["t1"], at["years"]).items()}
    terms = model.terms(p, sample)
    mean, variance = model.moments(terms, {"l1": at["length"], "dt": at["years"], **season})
    return mean - terms.get("m", 0.0) + z * jnp.sqrt(variance)


def _mean(model: Increments | Joint, sample: Any, p: Params, at: Params) -> Array:
    """The prediction: mean growth, or with otoliths the curve."""
    middle = _quantile(model, sample, p, at, jnp.zeros(()))
    if isinstance(model, Increments) and model.zeros:
        return mean_above_zero(middle, _quantile(model, sample, p, at, jnp.ones(())) - middle)
    return middle


def wald_bands(
    model: Increments | Joint,
    data: TagData,
    fix: Params,
    x: Array,
    root: Array,
    at: Params,
    z: Array,
) -> tuple[Array, ...]:
    """The prediction, its SE, its interval, and the interval for a new fish, `z` SDs wide."""
    sample = model.prepare(data)
    space = space_of(model, sample, fix)

    def value(x: Array, z: Array) -> Array:
        return _quantile(model, sample, space.unpack(x), at, z)

    def with_se(predict: Callable[[Array], Array]) -> tuple[Array, Array]:
        mean, push = jax.linearize(predict, x)
        return mean, jnp.sqrt((jax.vmap(push)(root.T) ** 2).sum(0))

    mean, se = with_se(lambda x: value(x, 0 * z))
    below, above = (jnp.hypot(value(x, side) - mean, z * se) for side in (-z, z))
    if not (isinstance(model, Increments) and model.zeros):
        return mean, se, mean - z * se, mean + z * se, mean - below, mean + above
    # The interval is even on the scale of the normal draw, so it never goes below 0.
    growth, se = with_se(lambda x: _mean(model, sample, space.unpack(x), at))
    sd = value(x, 1 + 0 * z) - mean
    half = z * se / (ndtr(mean / sd) + 1e-300)
    ends = (mean_above_zero(mean + side, sd) for side in (-half, half))
    return growth, se, *ends, jnp.maximum(mean - below, 0), jnp.maximum(mean + above, 0)


def drawn_values(
    model: Increments | Joint, data: TagData, draws: Array, scores: Array, at: Params
) -> tuple[Array, Array]:
    """For each draw of the parameters: the prediction, and a new fish of the given score."""
    sample, places = model.prepare(data), slices(parameters := model.parameters())

    def one(vector: Array, z: Array) -> tuple[Array, Array]:
        values = {name: vector[places[name]].reshape(p.shape) for name, p in parameters.items()}
        p = space_of(model, sample, values).unpack(jnp.zeros(0))
        fish = _quantile(model, sample, p, at, z)
        if isinstance(model, Increments) and model.zeros:
            fish = jnp.maximum(fish, 0)
        return _mean(model, sample, p, at), fish

    return jax.vmap(one)(draws, scores)
