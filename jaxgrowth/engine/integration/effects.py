"""A few standard normal effects for each of many groups, integrated by adaptive quadrature.

Gauss-Hermite nodes are placed about each group's mode, and scaled by its curvature (Pinheiro &
Bates 1995). Two things keep that exact where the Laplace approximation has false peaks. No
curvature counts as less than the prior's. And the last effect's nodes are placed afresh at each
node of the others, so that they follow a curved ridge.

The nodes are never differentiated, so a gradient is the posterior mean of the score. Groups are on
the last axis of every array here.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.numerics.special import IMPOSSIBLE, log

Loglik = Callable[[Array], Array]
"""From effects shaped (points, effects, groups) to log-likelihoods shaped (points, groups)."""

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_LONGEST_STEP = 3.0
# The most Newton steps, and the length in posterior SDs of one that is the last.
_JOINT, _LAST_EFFECT = (60, 0.03), (8, 0.2)
_STILL = 0.05  # in posterior SDs
_FARTHEST_OFF = 1.0  # nodes that miss the mode by this many SDs still give the integral
_GRID = np.linspace(-4, 4, 41)


class Normal(NamedTuple):
    """An approximation to each group's posterior."""

    mode: Array
    """Shaped (effects, groups)."""
    root: Array
    """The lower Cholesky factor of the covariance, shaped (effects, effects, groups)."""


class Placement(NamedTuple):
    """The state that one evaluation hands to the next."""

    found: Normal
    used: Normal
    """Where the nodes are. They stay put while `found` is near, so that close to a maximum the
    value and the gradient are of one and the same function."""


def unplaced(effects: int, groups: int) -> Placement:
    """The state for a first evaluation."""
    root = jnp.broadcast_to(jnp.eye(effects)[..., None], (effects, effects, groups))
    prior = Normal(jnp.zeros((effects, groups)), root)
    return Placement(prior, prior._replace(root=100 * root))


def place(loglik: Loglik, state: Placement) -> Placement:
    """Bring the state up to date. `loglik` must not be under differentiation.

    A group whose mode is not found gets NaN, and so does its integral. It next starts afresh.
    """
    lost = jnp.isnan(state.found.mode[0])
    last, used = jax.tree.map(
        lambda fresh, old: jnp.where(lost, fresh, old), unplaced(*state.found.mode.shape), state
    )
    found, left = _climb(lambda z: loglik(z) - 0.5 * (z * z).sum(1), last, *_JOINT)
    found = found._replace(mode=jnp.where(left <= _FARTHEST_OFF, found.mode, jnp.nan))
    t = jnp.clip(distance(found, used) / _STILL - 1, 0, 1)
    share = t * t * (3 - 2 * t)  # a jump would spoil a Hessian that is got by differences
    return Placement(found, jax.tree.map(lambda a, b: a + share * (b - a), used, found))


def at_highest_modes(loglik: Loglik, state: Placement) -> Placement:
    """`place`, for one effect whose posterior may have several modes.

    An effect on growth can put all of a group's fish a year out, and that is a mode of its own. So
    a first placement is also sought from the best point of a grid, and the higher mode is kept.
    """
    fresh = unplaced(*state.found.mode.shape)
    grid = jnp.broadcast_to(_GRID[:, None, None], (len(_GRID), *state.found.mode.shape))

    def density(z: Array) -> Array:
        return jnp.nan_to_num(loglik(z[None])[0] - 0.5 * z[0] ** 2, nan=-jnp.inf)

    def attempt(i: Array, best: tuple[Placement, Array]) -> tuple[Placement, Array]:
        def from_grid() -> Placement:
            mode = jnp.asarray(_GRID)[lax.map(density, grid).argmax(0)][None]
            return fresh._replace(found=fresh.found._replace(mode=mode))

        new = place(loglik, lax.cond(i > 0, from_grid, lambda: state))
        height = density(new.found.mode)
        wins = (i == 0) | (height > best[1] + 0.01)
        return jax.tree.map(lambda a, b: jnp.where(wins, a, b), (new, height), best)

    first = (state.used.root == fresh.used.root).all()
    return lax.fori_loop(0, 1 + first, attempt, (state, jnp.zeros(grid.shape[2])))[0]


def distance(found: Normal, other: Normal) -> Array:
    """How far each group's mode and spread in `other` are from those found, in posterior SDs."""
    gap = jnp.concatenate([(found.mode - other.mode)[:, None], found.root - other.root], axis=1)
    return jnp.sqrt((_solve(found.root, gap) ** 2).sum((0, 1)))


def rule(loglik: Loglik, at: Normal, nodes: Sequence[int]) -> tuple[Array, Array]:
    """Points shaped (points, effects, groups), and their log weights, which hold the prior.

    `nodes` has a count for each effect. `loglik` must not be under differentiation.
    """
    *outer, (t, log_weight) = map(_hermite, nodes)
    last = Normal(at.mode[None, -1:], at.root[None, -1:, -1:])
    first = at.mode[None, :-1]
    if outer:
        grid, weights = (np.array(list(itertools.product(*a))) for a in zip(*outer, strict=True))
        z = at.mode[None] + (at.root[None, :, :-1] * grid[:, None, :, None]).sum(2)
        first, log_weight = z[:, :-1], weights.sum(1)[None, :] + log_weight[:, None]

        def conditional(u: Array) -> Array:
            return loglik(_joined(first, u[:, 0])).reshape(u[:, 0].shape) - 0.5 * u[:, 0] ** 2

        guess = Normal(z[None, :, -1], jnp.broadcast_to(last.root, (1, 1, *z[:, -1].shape)))
        last, _ = _climb(conditional, guess, *_LAST_EFFECT)
    mode, sd = last.mode.reshape(len(first), -1), last.root.reshape(len(first), -1)
    points = _joined(first, mode[None] + sd[None] * t[:, None, None])
    volume = log(math.prod((at.root[i, i][None] for i in range(len(outer))), start=sd))
    log_weight = (log_weight.reshape(len(t), -1, 1) + volume[None]).reshape(len(points), -1)
    return points, log_weight - 0.5 * (points * points).sum(1)


def integral(masses: Array) -> Array:
    """Each group's log marginal likelihood, from `loglik` plus the log weight at each point."""
    top = lax.stop_gradient(masses.max(0))
    return top + log(jnp.ones(len(masses)) @ jnp.exp(masses - top[None, :]))


def moments(points: Array, masses: Array) -> tuple[Array, Array]:
    """Each group's posterior mean and covariance."""
    share = jax.nn.softmax(masses, axis=0)[:, None]
    mean = (share * points).sum(0)
    apart = points - mean[None]
    return mean, ((share * apart)[:, :, None] * apart[:, None]).sum(0)


def _hermite(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and log weights for a function that holds exp(-z^2 / 2) but not its constant."""
    t, weight = np.polynomial.hermite_e.hermegauss(nodes)
    return t, np.log(weight) + 0.5 * t * t - HALF_LOG_2PI


def _joined(first: Array, last: Array) -> Array:
    """Points from (outer, effects - 1, groups) and (inner, outer, groups)."""
    first = jnp.broadcast_to(first[None], (len(last), *first.shape))
    both = jnp.concatenate([first, last[:, :, None]], axis=2)
    return both.reshape(-1, *both.shape[2:])


class _Search(NamedTuple):
    best: Normal
    value: Array
    step: Array
    length: Array
    """Of the step, in posterior SDs."""
    steps: Array


def _climb(density: Loglik, start: Normal, most: int, last_step: float) -> tuple[Normal, Array]:
    """Newton's method on every group at once, with steps cut back until they climb. It also
    returns the length of the step that is left, in posterior SDs.

    Differences over a stencil need one call of the density, which compiles far sooner than its
    second derivatives, and the nodes need not be placed exactly.
    """
    size, each = len(start.mode), (None,) * (start.mode.ndim - 1)
    axes, pairs = np.eye(size), list(itertools.combinations(range(size), 2))
    ways = np.array([*axes, *(axes[i] + axes[j] for i, j in pairs)])
    stencil = np.concatenate([0 * axes[:1], ways, -ways])[(..., *each)]
    fine = float(jnp.finfo(start.mode.dtype).eps) ** (1 / 6)

    def advance(now: _Search) -> _Search:
        z = now.best.mode + now.step
        h = jnp.stack([fine * now.best.root[i, i] for i in range(size)])
        values = density(z[None] + stencil * h[None])
        value, up, down = values[0], values[1 : 1 + len(ways)], values[1 + len(ways) :]
        dip = 2 * value[None] - up - down
        bend = {(i, i): dip[i] / (h[i] * h[i]) for i in range(size)}
        for at, (i, j) in enumerate(pairs, size):
            bend[i, j] = (dip[at] - dip[i] - dip[j]) / (2 * h[i] * h[j])
        root = _root(bend, size)
        slope = (root * ((up - down)[:size] / (2 * h))[:, None]).sum(0)
        step, length = (root * slope[None]).sum(1), jnp.sqrt((slope * slope).sum(0))
        longest = jnp.maximum(_LONGEST_STEP, 0.5 * jnp.abs(z).max(0))
        step *= jnp.minimum(1, longest / jnp.abs(step).max(0))[None]
        sound = jnp.isfinite(length) & (values.min(0) > 1e-10 * IMPOSSIBLE)
        better = sound & (value >= now.value - 1e-6)
        # A group that begins where its data are impossible falls back towards the prior's mode.
        lost = ~better & jnp.isinf(now.value)
        back = jnp.where(lost, 0.3 * z - now.best.mode, 0.3 * now.step)
        left = jnp.where(lost, jnp.abs(z).sum(0), 0.3 * now.length)
        new, old = (Normal(z, root), value, step, length), (now.best, now.value, back, left)
        best, value, step, length = jax.tree.map(lambda a, b: jnp.where(better, a, b), new, old)
        return _Search(best, value, step, length, now.steps + 1)

    def moving(now: _Search) -> Array:
        return (now.length.max() > last_step) & (now.steps < most)

    far = jnp.full(start.mode.shape[1:], jnp.inf)
    end = lax.while_loop(moving, advance, _Search(start, -far, 0 * start.mode, far, jnp.asarray(0)))
    mode = end.best.mode + jnp.where(end.length <= last_step, end.step, 0)
    return end.best._replace(mode=mode), end.length


def _root(bend: dict[tuple[int, int], Array], size: int) -> Array:
    """The lower Cholesky factor of a matrix's inverse, with no pivot below the prior's, 1."""
    bend, pivots, pulls = dict(bend), {}, {}
    for last in reversed(range(size)):
        pivots[last] = jnp.maximum(jnp.abs(bend[last, last]), 1.0)
        for i in range(last):
            pulls[last, i] = -bend[i, last] / pivots[last]
            for j in range(i, last):
                bend[i, j] += pulls[last, i] * bend[j, last]
    rows: list[Array] = []
    for i in range(size):
        own = jnp.stack([lax.rsqrt(pivots[i]) * (j == i) for j in range(size)])
        rows.append(sum((pulls[i, j][None] * rows[j] for j in range(i)), own))
    return jnp.stack(rows)


def _solve(root: Array, columns: Array) -> Array:
    """Forward substitution."""
    rows: list[Array] = []
    for i in range(len(root)):
        rest = sum((root[i, j][None] * rows[j] for j in range(i)), -columns[i])
        rows.append(-rest / root[i, i][None])
    return jnp.stack(rows)
