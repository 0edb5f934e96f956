"""A leg of the optimiser for many parameters: optax's L-BFGS, and then a differenced Hessian.

The first leg from a start needs no metric, and if its Hessian is sound there is no second. The
benchmark `optimisers` sets this and `leg` beside optax alone.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.search.leg import CLOSE, CURVATURE_AT_BOUND, NUDGE, End, Objective, Point

LEAST_PARAMETERS = 250
_MEMORY = 20
_FURTHEST_LOG = 10.0  # in one leg, so that no parameter is stranded on the flat by its bound
_LEAST_ERROR, _MOST_ERROR = 1e-6, 2e-3  # of the Hessian, which is twice that of a standard error


def wide_leg(objective: Objective, point: Point, fresh: Array, constrained: Array) -> End:
    """As `leg`, but a fresh point climbs too. Steps are along the columns of `point.root`."""
    import optax  # slow to import, and few fits need it

    root, size, nudge = point.root, point.x.size, NUDGE[point.x.dtype.itemsize]

    @jax.jit  # so that it is traced once
    def evaluate(x: Array, state: Any) -> tuple[Array, Array, Any]:
        return objective(x, state, jnp.asarray(False))[:3]

    def loss_and_slope(y: Array) -> tuple[Array, Array]:
        value, gradient, _ = evaluate(point.x + (move := root @ y), point.state)
        near = jnp.max(jnp.abs(move) * constrained) < _FURTHEST_LOG
        sound = near & jnp.isfinite(value + gradient.sum())
        return jnp.where(sound, -value, jnp.inf), jnp.where(sound, -gradient @ root, 0.0)

    loss = jax.custom_jvp(lambda y: loss_and_slope(y)[0])

    @loss.defjvp
    def loss_and_change(at: Any, moves: Any) -> tuple[Array, Array]:
        value, slope = loss_and_slope(at[0])
        return value, slope @ moves[0]

    solver = optax.lbfgs(memory_size=_MEMORY)

    def step(now: Any) -> Any:
        y, state, used, _ = now
        value, slope = optax.value_and_grad_from_state(loss)(y, state=state)
        move, state = solver.update(slope, state, y, value=value, grad=slope, value_fn=loss)
        new, slope, tried = (
            optax.tree.get(state, name) for name in ("value", "grad", "num_linesearch_steps")
        )
        better, level = new < value, jnp.linalg.norm(slope) < 0.06 * CLOSE
        goes_on = better & ~level & (used < 2 * size)
        return jnp.where(better, y + move, y), state, used + tried, goes_on

    first = (jnp.zeros(size), solver.init(jnp.zeros(size)), jnp.asarray(1), jnp.asarray(True))
    y, _, used, _ = lax.while_loop(lambda now: now[3], step, first)
    value, gradient, state = evaluate(x := point.x + root @ y, point.state)
    nearby = lax.map(lambda column: evaluate(x + nudge * column, state)[1], root.T)
    rows, used = (gradient[None, :] - nearby) / nudge, used + size + 1
    scale = root.diagonal()  # a fresh root has nothing else
    rows = lax.cond(fresh, lambda: rows * scale[None, :], lambda: rows @ root)
    new, sound = _factored(rows, scale, constrained, nudge)
    end = Point(x, value, gradient, state, jnp.where(fresh & sound, new, root))
    return End(end, 0.5 * (rows + rows.T), used, fresh & sound)


def _factored(rows: Array, scale: Array, constrained: Array, nudge: float) -> tuple[Array, Array]:
    """The root of the inverse of a Hessian that was differenced along the axes, in steps of `scale`
    times `nudge`; and whether it can be trusted.

    The true Hessian is symmetric, so its asymmetry, in standard errors, measures its error. That
    cannot show the error along a ridge, which is larger by the root of the variance inflation.
    """
    size, free = len(scale), scale > 0
    added = CURVATURE_AT_BOUND * constrained * scale**2 + ~free
    lower = lax.linalg.cholesky(rows + jnp.diag(added))
    upper = lax.linalg.triangular_solve(lower.T, jnp.eye(size), left_side=True)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (size, 4))
    error = upper.T @ ((rows - rows.T) @ (upper @ signs))
    inflation = (rows.diagonal() * (upper**2).sum(1)).max()
    error = (jnp.abs(error).max() + _LEAST_ERROR) * jnp.sqrt(inflation)
    step = nudge * jnp.sqrt(rows.diagonal().max())  # in conditional standard errors
    return scale[:, None] * upper, (error < _MOST_ERROR) & (step < _MOST_ERROR)
