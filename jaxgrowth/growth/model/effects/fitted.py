"""What a model with formulas says about groups, curves and fish. All of it is traceable.

`points` has a row for each set of parameters: on the working scale, or if `fix` is None the natural
parameters end to end, as a posterior's draws are.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.contract.parameters import Params, slices
from jaxgrowth.engine.contract.units import BLOCK
from jaxgrowth.engine.integration import effects
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model import fitted
from jaxgrowth.growth.model.effects.fixed import FixedEffects
from jaxgrowth.growth.model.effects.moves import is_logged
from jaxgrowth.growth.model.effects.random import RandomEffects
from jaxgrowth.growth.model.likelihood import with_curve
from jaxgrowth.growth.model.sample import Sample


class Groups(NamedTuple):
    """The posterior of each group's standardised effects, at each point."""

    loglik: Array
    mean: Array
    """Shaped (points, effects, groups)."""
    covariance: Array
    draw: Array
    """One random draw. Given it, residuals are as independent as they are given the truth."""


class Curves(NamedTuple):
    """Each has the points on its first axis, and the cases on its last."""

    length: Array
    fish: Array
    """The lengths of fish with the given normal scores."""
    parameters: Params
    """Those that differ among fish."""
    deviations: Params
    """The random effects, on the formula's scale."""


def unpacking(model: FixedEffects, sample: Sample, fix: Params | None) -> Callable[[Array], Params]:
    """From a point to every parameter by name."""
    space = space_of(model, sample, fix)
    if fix is not None:
        return space.unpack
    places = slices(space.natural)
    return lambda row: space.complete({name: row[at][0] for name, at in places.items()})


def of_groups(model: RandomEffects, data: GrowthData, fix: Params | None, points: Array) -> Groups:
    sample = model.prepare(data)
    unpack, state = unpacking(model, sample, fix), effects.unplaced(len(model.random), model.groups)
    luck = jnp.arange(1, model.groups + 1) * 0.6180339887498949 % 1  # evenly spread, and no seed

    def at(point: Array) -> Groups:
        z, masses, _ = model.masses(model.terms(unpack(point), sample), state)
        chosen = (jnp.cumsum(jax.nn.softmax(masses, axis=0), 0)[:-1] < luck[None, :]).sum(0)
        draw = jnp.take_along_axis(z, chosen[None, None, :], axis=0)[0]
        return Groups(effects.integral(masses).sum(), *effects.moments(z, masses), draw)

    return lax.map(at, points)


def curves(
    model: FixedEffects,
    data: GrowthData,
    fix: Params | None,
    points: Array,
    z: Array,
    scores: Array,
    columns: Params,
    age: Array,
) -> Curves:
    """For cases with an `age` and `columns` of the design. At each point they have random effects
    `z`, shaped (points, effects, cases), and `scores`, shaped (points, fish)."""
    sample, lengths = model.prepare(data), model.lengths
    unpack = unpacking(model, sample, fix)
    x = {key: columns[key] - mean for key, mean in sample.columns.mean.items()}

    def at(each: tuple[Array, Array, Array]) -> Curves:
        terms = model.terms(p := unpack(each[0]), sample)
        group, centre = model.group_moves(terms, each[1]), model.centred(p, sample)
        own = with_curve(lengths.terms(centre, sample.anchors), model.curve_of(terms, x, group))
        parameters = {
            name: centre[name] * move if is_logged(lengths, name) else centre[name] + move
            for name, move in model.all_moves(terms, x, group).items()
        }
        fish = jax.vmap(lambda z: lengths.quantile(own, z, age, model.spread_age(age)))(each[2])
        deviations = {n: jnp.log(m) if is_logged(lengths, n) else m for n, m in group.items()}
        return Curves(lengths.mean(own, age), fish, parameters, deviations)

    return lax.map(at, (points, z, scores))


def with_curves(model: FixedEffects, p: Params, sample: Sample, z: Array) -> Sample:
    """The sample with each fish's `curve` among its units, given its group's effects `z`.

    A fish of an unknown level must have been given one.
    """
    terms = model.terms(p, sample)
    group = model.moves_of_fish(terms, z) if isinstance(model, RandomEffects) else {}
    curve = model.curve_of(terms, model.columns_at(sample.units, 0), group)
    curve = {name: jnp.broadcast_to(a, sample.weight.shape) for name, a in curve.items()}
    return sample._replace(units={**sample.units, "curve": curve})


def level_chances(
    model: FixedEffects, data: GrowthData, fix: Params | None, point: Array, z: Array
) -> Array:
    """The posterior probability of each level, shaped (rows, levels), given the effects `z`."""
    sample = model.prepare(data)
    terms = model.terms(unpacking(model, sample, fix)(point), sample)
    group = model.moves_of_fish(terms, z) if isinstance(model, RandomEffects) else {}

    def one(fish: tuple[Params, Params]) -> Array:
        return jax.nn.softmax(model.by_level(terms, *fish))

    return lax.map(one, (sample.units, group), batch_size=min(BLOCK, len(sample.weight)))


def each_fish(
    model: FixedEffects, data: GrowthData, fix: Params | None, point: Array, z: Array
) -> Params:
    """As for a plain fit, but about each fish's own curve."""
    sample = model.prepare(data)
    p = unpacking(model, sample, fix)(point)
    return fitted.fish_table(
        model.inner, model.centred(p, sample), with_curves(model, p, sample, z)
    )
