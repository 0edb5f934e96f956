"""Maximise a function: legs of `search`, judged by gradient and Hessian, from several starts.

The rescue path has two stages. A leg that ends short of a maximum is followed by another, scaled
by the true Hessian with its eigenvalues made positive. A start that fails is followed by the next.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.numerics.fusion import matmul
from jaxgrowth.engine.numerics.special import IMPOSSIBLE
from jaxgrowth.engine.search.leg import CURVATURE_AT_BOUND, End, Objective, Point, arrived, leg
from jaxgrowth.engine.search.wide import LEAST_PARAMETERS, wide_leg

_MOST_LEGS = 8
_MOST_STEPS = 100  # of Newton's method; one that gets nowhere counts as a whole leg
_FIRST_SCALE = 0.01
_LARGEST_LOG = 300.0  # beyond this a gradient of zero means only that something underflowed
_SE_AT_BOUND = 50.0

_GRID, _SECTIONS = 41, 32
_GOLDEN = (5**0.5 - 1) / 2


class Optimum(NamedTuple):
    x: Array
    value: Array
    state: Any
    root: Array
    """`root @ root.T` is the inverse of minus the Hessian."""
    status: Array
    at_bound: Array
    """Which elements of `x` ran to the edge of their range."""
    highest: Array
    """The highest value seen from any start, converged or not."""
    evaluations: Array
    """-1 if the search was called off."""


class _Run(NamedTuple):
    point: Point
    legs: Array
    attempt: Array
    best: Optimum


def maximise(
    objective: Objective,
    starts: Array,
    state: Any,
    constrained: Any,
    *,
    may_rest: Any = False,
    shares: Any = False,
    held: Any = False,
    wanted: Array | int = 1,
    goes_on: Callable[[Array], Array] | None = None,
) -> Optimum:
    """The best maximum from the rows of `starts`, trying `wanted` and then more until one holds.

    `constrained` marks the elements of `x` on a log or logit scale, `may_rest` those that may end
    on a bound, `shares` those that are shares' logits, and `held` those to leave at their start.
    A maximum always beats a failure, even a higher one, since some likelihoods are unbounded.
    `goes_on` is told after each leg whether the search is unfinished, and may call it off.
    """
    count, size = starts.shape
    free = jnp.broadcast_to(jnp.logical_not(held), size)
    constrained, objective = jnp.asarray(constrained, float), eqx.filter_jit(objective)
    exact = eqx.filter_eval_shape(objective, starts[0], state, jnp.asarray(False)).exact
    climb: Callable[..., End] = functools.partial(leg, shares=exact and shares)
    if size >= LEAST_PARAMETERS and not exact:
        climb = wide_leg

    def begin(attempt: Array) -> Point:
        root = jnp.diag(_FIRST_SCALE * free)
        x = starts[jnp.minimum(attempt, count - 1)]
        return Point(x, jnp.asarray(-jnp.inf, float), jnp.zeros(size), state, root)

    def advance(run: _Run) -> _Run:
        fresh = run.legs == 0
        point, curvature, used, factored = climb(objective, run.point, fresh, constrained)
        rescale = functools.partial(_rescale, point.root, curvature, constrained, free, fresh)
        if factored is False:
            root, lowest, highest = rescale()
        else:
            root, lowest, highest = lax.cond(factored, lambda: (point.root, 1.0, 1.0), rescale)
        slope = root.T @ point.gradient
        distance = (slope**2).sum()
        overflowed = jnp.max(jnp.abs(point.x) * constrained) > _LARGEST_LOG
        near = arrived(root, point.gradient, constrained, 1 if exact else 3)
        level = (~fresh | factored) & ~overflowed & near
        at_bound, tangled = _flat_directions(root, constrained)
        if exact and np.any(shares):  # near 0, a logit is flat even if its share would rise
            level &= ~jnp.any(shares & at_bound & (point.gradient > jnp.exp(point.x)))
        # Differences are trusted only if the steps were about the right length.
        peak = level & (lowest > 0.02) & (highest < 50)
        possible = point.value > 1e-10 * IMPOSSIBLE
        status = jnp.select(
            [
                ~possible,
                level & tangled,
                peak & jnp.any(at_bound & jnp.logical_not(may_rest)),
                peak,
                level,
            ],
            [
                Status.NO_START,
                Status.NOT_IDENTIFIED,
                Status.AT_BOUND,
                Status.CONVERGED,
                Status.NOT_IDENTIFIED,
            ],
            Status.NOT_CONVERGED,
        )
        value = jnp.where(possible, point.value + jnp.where(peak, 0.5 * distance, 0), -jnp.inf)
        # The last Newton step is free, and squares the remaining error.
        x = jnp.where(peak & ~at_bound, point.x + root @ slope, point.x)
        over = peak | ~possible | (run.legs >= _MOST_LEGS)
        stepping = exact & ~level & (point.value > run.point.value)
        legs = run.legs + jnp.where(stepping, _MOST_LEGS / _MOST_STEPS, 1.0)

        best = run.best
        rank, best_rank = _rank(status), _rank(best.status)
        wins = over & ((rank > best_rank) | ((rank == best_rank) & (value > best.value + 1e-6)))
        ended = Optimum(x, value, point.state, root, status, at_bound, value, used)
        best = _choose(wins, ended, best)._replace(
            highest=jnp.maximum(best.highest, value), evaluations=best.evaluations + used
        )
        unstarted = best.status == Status.NO_START  # its state may say why
        best = best._replace(state=_choose(unstarted, point.state, best.state))
        attempt = run.attempt + over
        point = _choose(over, begin(attempt), point._replace(root=root))
        return _Run(point, jnp.where(over, 0.0, legs), attempt, best)

    def unfinished(run: _Run) -> Array:
        failed = run.best.status != Status.CONVERGED
        return (run.attempt < count) & (failed | (run.attempt < wanted))

    zero = jnp.asarray(0)
    first = begin(zero)
    nothing = Optimum(
        x=jnp.full(size, jnp.nan),
        value=first.value,
        state=state,
        root=first.root,
        status=zero + Status.NO_START,
        at_bound=jnp.zeros(size, bool),
        highest=first.value,
        evaluations=zero,
    )
    start = _Run(first, jnp.zeros(()), zero, nothing)
    if goes_on is None:
        return lax.while_loop(unfinished, advance, start).best
    end = lax.while_loop(lambda run: goes_on(unfinished(run)), advance, start)
    return end.best._replace(evaluations=jnp.where(unfinished(end), -1, end.best.evaluations))


def with_lost_mode(status: Array, state: Any) -> Array:
    """`NO_MODE` in place of `NO_START`, if a search within the likelihood left NaN in its state."""
    lost = jnp.asarray([jnp.isnan(leaf).any() for leaf in jax.tree.leaves(state)], bool).any()
    return jnp.where((status == Status.NO_START) & lost, Status.NO_MODE, status)


def _rescale(
    root: Array, curvature: Array, constrained: Array, free: Array, fresh: Array
) -> tuple[Array, Array, Array]:
    """The root of the Hessian made positive, and its extreme eigenvalues in the old `root`."""
    usable = jnp.isfinite(curvature.sum())
    curvature += CURVATURE_AT_BOUND * matmul(root.T * constrained[None, :], root)
    curvature += jnp.diag(1.0 * ~free)
    values, vectors = jnp.linalg.eigh(
        jnp.where(usable, curvature, jnp.eye(len(free))), symmetrize_input=False
    )
    floor = jnp.where(fresh, 1e-13 * jnp.abs(values).max() + 1e-30, 1e-4)
    stretch = lax.rsqrt(jnp.maximum(jnp.abs(values), floor))
    # The symmetric root keeps held rows and columns apart from the rest.
    root = matmul(matmul(root, vectors * stretch[None, :]), vectors.T) * free[None, :]
    return root, jnp.where(usable, values[0], -1.0), values[-1]


def _flat_directions(root: Array, constrained: Array) -> tuple[Array, Array]:
    """Which elements are on a bound, and whether some lie on a ridge together."""
    covariance = matmul(root, root.T)
    variance = jnp.diag(covariance)
    flat = variance * constrained > _SE_AT_BOUND**2
    shared = covariance**2 * (1 - jnp.eye(len(variance)))
    limit = jnp.where(flat, 0.9, 1 - 1e-9)
    return flat, jnp.any(shared > (limit * variance)[:, None] * variance[None, :])


def _rank(status: Array) -> Array:
    reached = (status == Status.CONVERGED) | (status == Status.AT_BOUND)
    return 1 * reached + (status != Status.NO_START)


def _choose(condition: Array, a: Any, b: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), a, b)


def peak(function: Callable[[np.ndarray], np.ndarray], count: int, upper: float) -> np.ndarray:
    """Where each of `count` functions is highest from 0 to `upper`. It may be at either end.

    On the host, a grid finds the highest hill, and golden sections narrow it to 1e-8 of the range.
    """
    grid = np.linspace(0, upper, _GRID)
    best = np.argmax([function(np.full(count, x)) for x in grid], 0)
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, _GRID - 1)]
    inner = low + _GOLDEN * (high - low)
    value = function(inner)
    for _ in range(_SECTIONS):
        # `inner` lies nearer `high`, whichever side of `low` that has come to be on.
        other = high + _GOLDEN * (low - high)
        rival = function(other)
        wins = rival > value
        low, high = np.where(wins, low, high), np.where(wins, inner, other)
        inner, value = np.where(wins, other, inner), np.where(wins, rival, value)
    return np.where(function(grid[best]) >= value - 1e-12 * np.abs(value), grid[best], inner)
