"""A mixture whose classes have random effects, integrated by the Laplace approximation.

Class a's share is multiplied by exp(sd u_a), with u_a ~ N(0, 1). That only reweighs the classes,
so the units' shares S are tabulated once an evaluation. With the catch as one more unit, of
weight minus the total, minus the Hessian in u is H = I + sd^2 B, where B = sum w (S S' - diag S).
The gradient is a sum of complete-data scores as in `mixture`, with weights that allow for log det H
and for the move of the mode. This gives the same numbers as a `DenseModel` does.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration.cells import Cells, stored
from jaxgrowth.engine.integration.dense import Peak, settle
from jaxgrowth.engine.integration.mixture import (
    Expansion,
    Mixture,
    expand,
    normalised,
    row_scores,
    tabulate,
)
from jaxgrowth.engine.integration.tiles import TILE, Tables, columns, row
from jaxgrowth.engine.numerics.special import log
from jaxgrowth.engine.numerics.tridiagonal import Blocks, factorise

# The windows allow the logs of two classes' shares to move this far apart in the search for the
# mode. If they move further, the units are tabulated again from there.
_MARGIN, _MOST_ROUNDS = 6.0, 4


def stiffening(u: Array) -> Array:
    """At the mode, a class adds 1 - u to a matrix that is otherwise about positive. Classes that
    the data cannot tell apart can make the sum singular. Added in the determinant above 0, this
    makes it 1 / (1 + u), which has the same value and slope there."""
    strong = jnp.maximum(u, 0)
    return strong**2 / (1 + strong)


class _Mode(NamedTuple):
    value: Array
    peak: Peak
    covariance: Array
    """The inverse of H, stiffened."""
    cells: Cells
    """Reweighed to the mode."""
    caught: Array
    """The classes' shares of the catch there."""


def value(mixture: Mixture, p: Params, sd: Any, start: Array) -> Array:
    """The log-likelihood alone."""
    classes = mixture.classes(p)
    tables = tabulate(mixture, p, classes)
    return _integrate(mixture, tables, classes.catch, sd, start, lambda _: None)[0]


def evaluate(
    mixture: Mixture,
    sd_of: Callable[[Params], Any],
    unpack: Callable[[Array], Params],
    x: Array,
    start: Array,
    probe: Array,
) -> Evaluation:
    """The log-likelihood and its gradient in `x`. The state is the mode of the effects."""
    at = expand(mixture, unpack, x, twice=False)
    sd, sd_slope = jax.value_and_grad(lambda x: jnp.asarray(sd_of(unpack(x)), float))(x)

    def slopes(mode: _Mode) -> tuple[Array, Array]:
        none = jnp.zeros((x.size, x.size))
        information = lax.cond(probe, lambda: _information(at, mode, sd, sd_slope), lambda: none)
        return _gradient(at, mode, sd, sd_slope), information

    total, u, (gradient, information) = _integrate(mixture, at.tables, at.catch, sd, start, slopes)
    return Evaluation(total, gradient, u, information)


def _integrate(
    mixture: Mixture, tables: Tables, catch: Array, sd: Any, start: Array, also: Callable[..., Any]
) -> tuple[Array, Array, Any]:
    """The log-likelihood, the mode, and what `also` makes of the `_Mode`."""

    @jax.jit  # so that it is traced once
    def attempt(now: Any) -> Any:
        mode = _mode(mixture, tables, catch, sd, now[2])
        far = mode.peak.found & (jnp.ptp(sd * (mode.peak.u - now[2])) > _MARGIN)
        return now[0] + 1, far, mode.peak.u, mode.peak.found & ~far, mode.value, also(mode)

    u = jnp.pad(start, (0, len(catch) - len(start)))
    first = jnp.zeros((), int), jnp.ones((), bool), u
    rest = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), attempt.eval_shape(first)[3:])
    *_, u, found, total, more = lax.while_loop(
        lambda now: now[1] & (now[0] < _MOST_ROUNDS), lambda now: attempt(now[:3]), (*first, *rest)
    )
    return jnp.where(found, total, jnp.nan), jnp.where(found, u[: len(start)], start), more


def _mode(mixture: Mixture, tables: Tables, catch: Array, sd: Any, start: Array) -> _Mode:
    level, cells = stored(tables._replace(level=tables.level + sd * start), mixture.tiles, _MARGIN)
    units = cells.weight.sum()

    def at(u: Array) -> tuple[Array, Cells, Array]:
        moved, sums = cells.reweighed(jnp.exp(sd * (u - start)))
        caught, log_caught = normalised(catch + sd * u)
        return (cells.weight * log(sums)).sum() - units * log_caught - 0.5 * u @ u, moved, caught

    def derivatives(u: Array) -> tuple[Array, Array, Blocks]:
        joint, moved, caught = at(u)
        products = moved.products()
        excess = products.sum(1) - units * caught
        slope = sd * excess - u
        # The last term is zero at the mode. Far from it, it keeps the steps short.
        diagonal = 1 - sd**2 * excess + jnp.maximum(sd * slope, 0)
        bend = (sd**2 * (products - units * jnp.outer(caught, caught)) + jnp.diag(diagonal))[None]
        return joint, slope, Blocks(bend, jnp.zeros_like(bend))

    peak = settle(derivatives, start)
    raised = peak.bend.diagonal + jnp.diag(stiffening(sd * peak.u))[None]
    factor = factorise(peak.bend._replace(diagonal=raised))
    joint, moved, caught = at(peak.u)
    total = level + mixture.constant + joint - 0.5 * factor.log_determinant
    return _Mode(total, peak, factor.inverse[0], moved, caught)


def _gradient(at: Expansion, mode: _Mode, sd: Array, sd_slope: Array) -> Array:
    """With C the covariance, trace(C B) moves with a unit's joint in class a by w S_a times the
    distance of q_a = (2 C S - diag C)_a from its mean over S."""
    cells, caught, covariance, u = mode.cells, mode.caught, mode.covariance, mode.peak.u
    units, variance, strong = cells.weight.sum(), covariance.diagonal(), sd * u
    weighted, mean = cells.quadratic(covariance)
    of_catch = 2 * covariance @ caught - variance
    of_catch -= of_catch @ caught

    def traced(j: Array) -> list[Array]:
        return [cells.shares(j), row(weighted, j) - cells.shares(j) * cells.of_units(mean, j)]

    count, moves = cells.by_class(traced)
    stiffer = variance * jax.jvp(stiffening, (strong,), (jnp.ones_like(u),))[1]
    # How log det H follows the gradient in u, through the mode.
    push = mode.peak.factor.inverse[0] @ (
        sd**3 * (moves - units * caught * of_catch) + sd * stiffer
    )
    level = 1 + 0.5 * (sd**2 * mean + sd * cells.by_unit(push))

    def scored(j: Array) -> list[Array]:
        (pushed,) = columns([push], cells.block(j))
        weight = cells.shares(j) * (cells.of_units(level, j) - 0.5 * sd * pushed)
        weight -= 0.5 * sd**2 * row(weighted, j)
        return [weight * score for score in _scores(at, cells, j)]

    weights = cells.by_class(scored)
    catch = -units * caught * (1 - 0.5 * (sd**2 * of_catch + sd * (push - push @ caught)))
    gradient = sum(s * w[None, :] for s, w in zip(at.slopes, weights, strict=True))
    gradient = (gradient + at.catch_slope * catch[None, :]).sum(1)
    trace = 0.5 * ((cells.weight * mean).sum() - count @ variance)
    trace -= units * (caught @ covariance @ caught - caught @ variance)
    in_sd = (weights[0] + catch - 0.5 * stiffer) @ u - sd * trace
    return gradient + sd_slope * (in_sd - 0.5 * push @ (count - units * caught))


def _information(at: Expansion, mode: _Mode, sd: Array, sd_slope: Array) -> Array:
    """The outer product of the units' scores, less what the effects can explain of it."""
    cells, size = mode.cells, len(sd_slope)
    shift = sd_slope[:, None] * mode.peak.u[None, :]
    slopes, catch = [at.slopes[0] + shift, *at.slopes[1:]], at.catch_slope + shift

    def add(j: Array, sums: Array) -> Array:
        both = list(zip(_scores(at, cells, j), columns(slopes, cells.block(j)), strict=True))
        each = (cells.shares(j)[None] * sum(f * s for f, s in both)).sum(1)
        return cells.added(sums, each, j)

    scores = cells.loop(add, jnp.zeros((len(cells.weight), size, TILE)))
    scores -= (catch @ mode.caught)[None, :, None]
    cross = cells.by_class(
        lambda j: [cells.shares(j) * s[None] for s in row(scores, cells.tile(j))]
    )
    cross -= cross.sum(1, keepdims=True) * mode.caught[None, :]
    squares = jnp.einsum("tpn,tn,tqn->pq", scores, cells.weight, scores)
    return squares - sd**2 * cross @ mode.covariance @ cross.T


def _scores(at: Expansion, cells: Cells, j: Array) -> list[Any]:
    units = jax.tree.map(lambda a: row(a, cells.tile(j)), cells.units)
    return row_scores(at, units, row(cells.further, j), cells.block(j))[0]
