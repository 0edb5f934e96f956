"""What a fit expects of each fish, given its reads alone: the checks' one compiled program."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.units import over_blocks
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.continuous import ContinuousAge
from jaxgrowth.growth.model.likelihood import GrowthModel

_STEP = 1e-6
_EVERY_NODE = 6  # of the dense rule
_MOST_TABULATED = 24_576


class Expected(NamedTuple):
    """Arrays with an element for each row."""

    age: Array
    length: Array
    variance: Array
    own: Array
    """The part of the variance that is scatter at a true age, and not doubt about the age."""
    residual: Array
    """The normal score of the length: standard normal, whatever the reads, if the model holds."""


class Candidates(NamedTuple):
    """The true ages that some of the rows may have, shaped (rows, ages)."""

    age: Array
    share: Array
    """Its posterior probability."""
    pull: Array
    """The slope of the length's log density in the curve's height."""
    weight: Array
    """Shaped (rows,), and scaled up to stand for all the fish."""
    row: Array


class Evidence(NamedTuple):
    expected: Expected
    rate: Array
    """The growth rate at each row's expected age."""
    gradient: Array
    """Of the curve there, in the working parameters."""
    moves: Array
    """The Jacobian of the reported parameters in the working ones."""
    candidates: Candidates | None
    catch: Array | None
    """The share of each age class among the fish that are caught."""


def evidence(model: GrowthModel, data: GrowthData, fix: Params, x: Array) -> Evidence:
    """Traceable."""
    sample, lengths = model.prepare(data), model.lengths
    space = space_of(model, sample, fix)
    p = space.unpack(x)
    terms, candidates, catch = model.terms(p, sample), None, None
    if isinstance(model, AgeClasses | ContinuousAge):
        terms["lengths"].pop("stray", None)
        stride = -(-len(sample.weight) // _MOST_TABULATED)

        def block(units: Params, weight: Array, state: Array) -> tuple[None, tuple]:
            modes = model._settle(terms, units, state)
            each, tables = jax.vmap(functools.partial(_given_reads, model, terms))(units, modes)
            return None, (
                each,
                jax.tree.map(lambda a: a[::stride], (*tables, weight, units["row"])),
            )

        modes = model.initial_state(p, sample) if isinstance(model, ContinuousAge) else None
        units = {**sample.units, "row": jnp.arange(len(sample.weight))}
        expected, tables = over_blocks(block, units, sample.counted, modes)[1]
        candidates = Candidates(*tables)
        scale = sample.counted.sum() / candidates.weight.sum()
        candidates = candidates._replace(weight=candidates.weight * scale)
        if isinstance(model, AgeClasses):
            catch = jax.nn.softmax(model.log_catch(terms, {}))
    else:
        age, variance = sample.age, _sd(model, terms, sample.age) ** 2
        residual = lengths.residual(terms, sample.units["y"], age, age)
        expected = Expected(age, lengths.mean(terms, age), variance, variance, residual)

    # Differences compile sooner than derivatives. The last element of a point moves the age.
    def at(point: Array) -> tuple[Array, Array]:
        curve = lengths.form.coefficients(space.unpack(point[:-1]), sample.anchors)
        return lengths.form.length(curve, expected.age + point[-1]), space.estimates(point[:-1])

    origin = jnp.append(x, 0.0)
    steps = _STEP * jnp.maximum(jnp.abs(origin), 1)
    points = origin[None, :] + jnp.pad(jnp.diag(steps), ((1, 0), (0, 0)))
    curve, moves = (((a[1:] - a[:1]) / steps[:, None]).T for a in jax.lax.map(at, points))
    return Evidence(expected, curve[:, -1], curve[:, :-1], moves[:, :-1], candidates, catch)


def _sd(model: GrowthModel, terms: Params, age: Array) -> Array:
    high, low = (
        model.lengths.quantile(terms, jnp.asarray(z), age, model.spread_age(age))
        for z in (1.0, -1.0)
    )
    return 0.5 * (high - low)


def _given_reads(
    model: AgeClasses | ContinuousAge, terms: Params, unit: Params, mode: Array
) -> tuple[Expected, tuple[Array, Array, Array]]:
    if isinstance(model, AgeClasses):
        age, joint = model.ages() + unit.get("fraction", 0.0), model.log_joint(terms, unit)
    else:
        u, log_weight = (a[::_EVERY_NODE] for a in model._dense_rule(terms, unit, mode))
        guarded = dataclasses.replace(model, nodes=len(u))
        joint = jax.vmap(guarded.log_joint, (None, None, 0))(terms, unit, u) + log_weight
        age = jnp.exp(model.log_age(unit, u))
    lengths, at = model.lengths, (terms["lengths"], unit["y"], age, model.spread_age(age))
    possible = joint > -1e9
    before = jax.nn.softmax(jnp.where(possible, joint - lengths.logpdf(*at), -jnp.inf))
    mean, sd, z = (
        jnp.where(possible, a, 1.0)
        for a in (lengths.mean(at[0], age), _sd(model, at[0], age), lengths.residual(*at))
    )
    if model.selection:
        caught = functools.partial(model.selection.caught, lengths, at[0], *at[2:])
        below = before @ caught(unit["y"]) / (before @ caught())
        above = jnp.maximum(1 - below, 1e-15)
    else:
        tail = ndtr(-jnp.abs(z))
        below, above = (before @ jnp.where(side, tail, 1 - tail) for side in (z < 0, z > 0))
    residual = jnp.sign(above - below) * ndtri(jnp.maximum(jnp.minimum(below, above), 1e-300))
    length, own = before @ mean, before @ sd**2
    expected = Expected(before @ age, length, own + before @ (mean - length) ** 2, own, residual)
    return expected, (age, jax.nn.softmax(jnp.where(possible, joint, -jnp.inf)), z / sd)
