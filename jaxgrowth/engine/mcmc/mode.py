"""The posterior's mode and curvature, where sampling starts. All of it is traceable."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.model import Evaluation
from jaxgrowth.engine.contract.parameters import Params, slices
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.mcmc.priors import Priors
from jaxgrowth.engine.mcmc.target import Problem, Target, flatten
from jaxgrowth.engine.search.optimise import maximise, with_lost_mode

_PERTURBED_STARTS = 2


class Mode(NamedTuple):
    status: Array
    """How the search ended. Sampling can start from any point that is possible."""
    z: Array
    root: Array
    """`root @ root.T` is the covariance of the normal approximation on `z`."""
    state: Any
    """The model's state at the mode, which warms every later evaluation."""
    vector: Array
    """The natural parameters end to end."""
    value: Array
    n: Array
    priors: Priors
    """Of every free parameter, defaults included."""


def locate(problem: Problem, data: Any, informed: Array) -> Mode:
    """The mode of the posterior or, if not `informed`, the maximum of the likelihood alone."""
    target = Target(problem, data, informed)
    model, starts = target.model, _starts(target, problem.start)

    def objective(z: Array, state: Any, probe: Array) -> Evaluation:
        found = target.evaluate(z, state, probe)
        penalty, slope = jax.value_and_grad(target.penalty)(z)
        return found._replace(
            value=found.value + jnp.where(informed, penalty, 0.0),
            gradient=found.gradient + jnp.where(informed, slope, 0.0),
            exact=False,  # the information leaves out the prior's
        )

    state = model.initial_state(target.unpack(starts[0]), target.data)
    best = maximise(
        objective, starts, state, target.constrained, wanted=model.starts_wanted(target.data)
    )
    p = target.unpack(best.x)
    verdict = model.diagnose(p, jax.tree.map(jnp.zeros_like, p), target.data, best.status)
    status = jnp.where(verdict == Status.INVALID_DATA, verdict, best.status)
    return Mode(
        status=with_lost_mode(status, best.state),
        z=best.x,
        root=best.root,
        state=best.state,
        vector=target.vector(best.x),
        value=best.value,
        n=jnp.asarray(model.observations(target.data), float),
        priors=jax.tree.map(lambda a: jnp.asarray(a, float), target.priors),
    )


def natural_starts(target: Target, start: Params | None) -> Array:
    """The user's start if any and the model's own, as rows of the free natural parameters."""
    space, given = target.space, target.model.starts(target.data)

    def natural(values: Params) -> Array:
        values = space.complete({**values, **space.fixed})
        return flatten(jnp.broadcast_to(values[n], p.shape) for n, p in target.free.items())

    stacked = jax.tree.map(lambda *each: jnp.stack(jnp.broadcast_arrays(*each)), *given)
    rows = jax.vmap(natural)(stacked)
    if start:
        rows = jnp.concatenate([natural(space.override(given[0], start))[None], rows])
    return rows


def _starts(target: Target, start: Params | None) -> Array:
    """The model's starts moved inside the priors, the priors' middle, and perturbed copies."""
    space, allowed, rows = target.space, target.range_of(target.free), natural_starts(target, start)

    def pack(row: Array) -> Array:
        row, where = allowed.admit(row), slices(target.free)
        return target.pack({n: row[where[n]].reshape(p.shape) for n, p in target.free.items()})

    rows = jax.vmap(pack)(jnp.concatenate([rows, allowed.middle(rows[0])[None]]))
    noise = 0.3 * np.random.default_rng(0).standard_normal((_PERTURBED_STARTS, space.size))
    scale = jnp.where(target.constrained, 1.0, jnp.abs(rows[0]))
    return jnp.concatenate([rows, rows[:1] + noise * scale[None, :]])
