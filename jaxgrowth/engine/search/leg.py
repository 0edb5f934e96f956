"""One leg of the optimiser: BFGS uphill, then the Hessian by differencing the gradient.

Both phases share one call of the objective, because XLA compiles each call site afresh and the
objective is most of the program. The inverse Hessian is held as `root @ root.T` (the product
form of BFGS; Brodlie, Gourlay & Greenstadt 1973). The columns of `root` are then steps of about
one standard error in uncorrelated directions, which makes every tolerance free of units and
the differenced Hessian well conditioned.

An objective with an exact Hessian needs neither phase. Its leg is one step along `root @ root.T`
times the gradient, cut short until it climbs, so that a run of legs is Newton's method.

Each pass of the one loop works on whole matrices, which for hundreds of parameters costs far more
than a gradient. Those take a `wide_leg`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation
from jaxgrowth.engine.numerics.fusion import matmul

Objective = Callable[[Array, Any, Array], Evaluation]
"""Maps `x`, a warm state and whether `information` is wanted to an `Evaluation`."""

CLOSE = 5e-3  # the search stops when its next step is this many standard errors
# By the bytes of a float: the differencing step in standard errors, and the rounding of a value.
NUDGE = {8: 1e-4, 4: 3e-2}
_ROUNDING = {8: 1e-14, 4: 2e-6}
_LEAST_STRIDE = 1e-8
_LONGEST_LOG_STEP = 2.0  # a longer one can strand a parameter on the flat by its bound
_LEAST_FACTOR = 2e-3  # of a share, in one step
CURVATURE_AT_BOUND = 1e-6
"""On a log scale the likelihood goes flat towards a bound. This much curvature is added there so
that the Hessian stays invertible; a standard error that comes near its limit marks the bound."""


class Point(NamedTuple):
    x: Array
    value: Array
    gradient: Array
    state: Any
    root: Array


class End(NamedTuple):
    """Where a leg ended."""

    point: Point
    curvature: Array
    """-root' H root there."""
    evaluations: Array
    factored: Any = False
    """Whether `point.root` is already that of a sound Hessian, so `curvature` is not needed."""


class _Leg(NamedTuple):
    point: Point
    stride: Array
    column: Array  # -1 while climbing
    rows: Array
    evaluations: Array


def leg(objective: Objective, point: Point, fresh: Array, constrained: Array, shares: Any) -> End:
    """Climb from `point`.

    A `fresh` point has no value yet. It is evaluated and not moved, and the objective's own
    information, if it has any, stands in for the Hessian. `shares` marks the logits of shares that
    may end at 0.
    """
    size = point.x.size
    most = 40 + 2 * size
    nudge, rounding = NUDGE[point.x.dtype.itemsize], _ROUNDING[point.x.dtype.itemsize]

    def step(now: _Leg) -> _Leg:
        at = now.point
        probing = fresh & (now.evaluations == 0)
        climbing = (now.column < 0) & ~probing
        slope = _times(at.root.T, at.gradient)
        longest = jnp.max(jnp.abs(_times(at.root, slope)) * constrained)
        stride = now.stride * jnp.minimum(1, _LONGEST_LOG_STEP / longest)
        move = jnp.where(climbing, stride * slope, nudge * (jnp.arange(size) == now.column))
        change = _times(at.root, move)
        if np.any(shares):
            # Until the rest are as near their peak, a share may only seem to be heading for 0.
            falling = shares & (at.x < -1) & (change < 0)
            leading = (slope**2).sum() < -2 * (at.gradient * falling).sum()
            change = jnp.where(falling & leading, _in_share(change), change)
        x = at.x + change
        new = objective(x, at.state, probing)

        fall = _times(at.root.T, at.gradient - new.gradient)
        gain, promised = new.value - at.value, (move * slope).sum()
        noise = 1e-9 + rounding * jnp.abs(at.value)
        sound = jnp.isfinite(new.value + fall.sum())
        better = climbing & sound & (gain >= 1e-4 * promised - noise)
        shrink = jnp.where(sound, jnp.clip(0.5 * promised / (promised - gain), 0.1, 0.5), 0.25)
        traced.append(new)
        if new.exact:
            assert new.information is not None
            over = (better & jnp.isfinite(new.information.sum())) | probing | (now.stride == 0)
            stride = jnp.where(now.stride > _LEAST_STRIDE, now.stride * shrink, 0.0)
            # Only the last trial is kept, and a search that fails ends with a trial of no step.
            here = at._replace(x=x, value=new.value, gradient=new.gradient, state=new.state)
            here = jax.tree.map(lambda a, b: jnp.where(over, a, b), here, at)
            column = jnp.where(over, size, -1)
            return _Leg(here, stride, column, new.information, now.evaluations + 1)

        root = jnp.where(better, _bfgs(at.root, move, fall), at.root)
        taken = jax.tree.map(
            lambda a, b: jnp.where(better | probing, a, b),
            (x, new.value, new.gradient, new.state),
            tuple(at[:4]),
        )
        stride = jnp.where(better | ~climbing, 1.0, now.stride * shrink)

        climbs_on = (
            climbing
            & ~arrived(root, taken[2], constrained)
            & (stride > _LEAST_STRIDE)
            & (now.evaluations < most)
        )
        column = jnp.where(climbs_on, -1, now.column + 1)
        rows = jnp.where((jnp.arange(size) == now.column)[:, None], fall / nudge, now.rows)
        if new.information is not None:
            rows = jnp.where(probing, new.information, rows)
            column = jnp.where(probing, size, column)
        return _Leg(Point._make((*taken, root)), stride, column, rows, now.evaluations + 1)

    traced: list[Evaluation] = []
    first = _Leg(point, jnp.ones(()), jnp.asarray(-1), jnp.zeros((size, size)), jnp.asarray(0))
    end = lax.while_loop(lambda now: now.column < size, step, first)
    root, curvature = end.point.root, 0.5 * (end.rows + end.rows.T)
    if traced[0].information is not None:
        in_root = matmul(matmul(root.T, curvature), root)
        curvature = jnp.where(fresh | traced[0].exact, in_root, curvature)
    return End(end.point, curvature, end.evaluations)


def _in_share(step: Array) -> Array:
    """A Newton step in the log of a small share, taken in the share itself.

    Near 0 the likelihood is linear in the share, so that steps in its log are never longer than 1.
    """
    return jnp.log(jnp.maximum(1 + step, _LEAST_FACTOR))


def arrived(root: Array, gradient: Array, constrained: Array, slack: float = 1.0) -> Array:
    """Whether the next step is negligible.

    On the way to a bound the steps are short in standard errors but stay long on the log scale.
    Such a search goes on until the bound is plain from the size of the standard error.
    """
    slope = _times(root.T, gradient)
    drifting = jnp.max(jnp.abs(_times(root, slope)) * constrained) > 0.02 * slack
    return (slope**2).sum() < (slack * jnp.where(drifting, 0.06 * CLOSE, CLOSE)) ** 2


def _bfgs(root: Array, move: Array, fall: Array) -> Array:
    """Update `root` from a move and the fall in gradient over it, both in its own coordinates."""
    length, curve = (move * move).sum(), (move * fall).sum()
    # Powell's damping keeps the update positive, and lengthens steps along a flat or convex run.
    blend = jnp.where(curve < 0.2 * length, 0.8 * length / (length - curve), 1.0)
    fall = blend * fall + (1 - blend) * move
    curve = jnp.maximum(curve, 0.2 * length)
    change = move * lax.rsqrt(curve * length) - fall / curve
    return jnp.where(length > 0, root + _times(root, move)[:, None] * change[None, :], root)


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[None, :]).sum(1)
