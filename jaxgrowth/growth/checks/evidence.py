"""What a fit expects of each fish, given its reads alone: the checks' one compiled program."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.units import over_blocks
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.fitted import Effects, Given
from jaxgrowth.growth.model.likelihood import GrowthModel
from jaxgrowth.growth.model.posterior_age import without_strays

_STEP = 1e-6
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
    candidates: Candidates
    catch: Array | None
    """The number in each age class that the model expects among these fish."""


def evidence(
    model: GrowthModel, data: GrowthData, fix: Params, x: Array, effects: Effects
) -> Evidence:
    """About each fish's own curve, given the effects. Traceable."""
    given = Given.at(model, data, fix, x, effects)
    sample, lengths, classes = given.sample, model.lengths, model.classes
    given, space = given._replace(terms=without_strays(given.terms)), space_of(model, sample, fix)
    stride = -(-len(sample.weight) // _MOST_TABULATED)

    def one(unit: Params) -> tuple[Any, Expected, tuple[Array, ...]]:
        found = given.posterior_age(unit, "coarse")
        high, low = (
            lengths.quantile(found.lengths, jnp.asarray(z), found.age) for z in (1.0, -1.0)
        )
        mean, sd = (
            jnp.where(found.possible, a, 1.0)
            for a in (lengths.mean(found.lengths, found.age), 0.5 * (high - low))
        )
        weight = found.given_reads
        length, own = weight @ mean, weight @ sd**2
        variance = own + weight @ (mean - length) ** 2
        expected = Expected(weight @ found.age, length, variance, own, found.residual())
        catch = classes and jax.nn.softmax(classes.masses(model.own(given.terms, unit), unit)[1])
        return catch, expected, (found.age, found.share, found.scores() / sd)

    def block(units: Params, weight: Array, _: None) -> tuple[Any, tuple[Any, ...]]:
        catch, expected, tables = jax.vmap(one)(units)
        some = jax.tree.map(lambda a: a[::stride], (*tables, weight, units["row"]))
        return jax.tree.map(lambda shares: weight @ shares, catch), (expected, Candidates(*some))

    units = sample.units | {"row": jnp.arange(len(sample.weight))}
    catch, (expected, candidates) = over_blocks(block, units, sample.counted, None)
    scale = sample.counted.sum() / candidates.weight.sum()
    candidates = candidates._replace(weight=candidates.weight * scale)

    # Differences compile sooner than derivatives. The last element of a point moves the age.
    def at(point: Array) -> tuple[Array, Array]:
        p = space.unpack(point[:-1])
        if model.predictor.varied:
            moved = Given.of(model, p, sample, effects)
            curve = model.predictor.of_fish(moved.terms["predictor"], moved.sample.units)[0]
        else:
            curve = lengths.form.coefficients(p, sample.anchors)
        return lengths.form.length(curve, expected.age + point[-1]), space.estimates(point[:-1])

    origin = jnp.append(x, 0.0)
    steps = _STEP * jnp.maximum(jnp.abs(origin), 1)
    points = origin[None, :] + jnp.pad(jnp.diag(steps), ((1, 0), (0, 0)))
    curve, moves = (((a[1:] - a[:1]) / steps[:, None]).T for a in jax.lax.map(at, points))
    return Evidence(expected, curve[:, -1], curve[:, :-1], moves[:, :-1], candidates, catch)
