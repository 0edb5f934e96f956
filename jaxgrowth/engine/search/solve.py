"""Maximum likelihood for any model, with standard errors. All of it is traceable."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.model import Evaluation, Model
from jaxgrowth.engine.contract.parameters import Parameter, Params, Space, slices
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.search.optimise import Optimum, maximise, with_lost_mode

_PERTURBED_STARTS = 3


class Solution(eqx.Module):
    """A fit as a plain pytree. In a batch every array has a leading replicate axis."""

    status: Array
    """A `Status` code."""
    loglik: Array
    n: Array
    vector: Array
    """The parameters end to end, in the model's order, fixed ones included."""
    covariance: Array
    """Of `vector`. NaN for a parameter that is fixed or on a bound, or if there is no maximum."""
    derived: Params
    derived_se: Params
    x: Array
    """The estimate on the working scale."""
    root: Array
    """`root @ root.T` is the covariance of `x`."""
    highest: Array
    """The highest log-likelihood that any start reached, converged or not."""
    evaluations: Array
    parameters: tuple[tuple[str, Parameter], ...] = eqx.field(static=True)
    fixed: tuple[str, ...] = eqx.field(static=True)

    @property
    def estimate(self) -> Params:
        return _by_name(dict(self.parameters), self.vector)

    @property
    def se(self) -> Params:
        return _by_name(dict(self.parameters), self.covariance.diagonal(axis1=-2, axis2=-1) ** 0.5)


def _by_name(parameters: Mapping[str, Parameter], flat: Array) -> Params:
    return {
        name: flat[..., where].reshape(flat.shape[:-1] + parameters[name].shape)
        for name, where in slices(parameters).items()
    }


def space_of(model: Model, prepared: Any, fix: Params | None = None) -> Space:
    """The search space of a model on its prepared data."""
    fixed = {**model.fixed(prepared), **(fix or {})}
    fixed = {name: jnp.asarray(value, float) for name, value in fixed.items()}
    return Space(model.parameters(), model.working_scale(prepared), fixed)


def starting_points(model: Model, prepared: Any, space: Space, start: Params | None) -> Array:
    """The user's start if any, the model's own, and perturbed copies of the first, one a row."""
    given = model.starts(prepared)
    stacked = jax.tree.map(lambda *each: jnp.stack(jnp.broadcast_arrays(*each)), *given)
    rows = jax.vmap(space.pack)(stacked)
    if start:
        rows = jnp.concatenate([space.pack(space.override(given[0], start))[None], rows])
    noise = 0.3 * np.random.default_rng(0).standard_normal((_PERTURBED_STARTS, space.size))
    scale = jnp.where(space.flags("constrained"), 1.0, jnp.abs(rows[0]))
    return jnp.concatenate([rows, rows[:1] + noise * scale[None, :]])


def solve(
    model: Model,
    data: Any,
    fix: Params | None = None,
    start: Params | None = None,
    hold: Params | None = None,
    goes_on: Callable[[Array], Array] | None = None,
) -> Solution:
    """Fit a bound model to one data set. Call it under `jax.enable_x64`.

    `fix` and `start` give values by name. `hold` keeps parameters of the working scale at given
    values, or leaves them free where the value is NaN, so that one program serves both.
    `goes_on` is for `maximise`.
    """
    data = model.prepare(data)
    space = space_of(model, data, fix)
    starts = starting_points(model, data, space, start)
    held: Any = np.zeros(space.size, bool)
    for name, coordinate in space.coordinates.items():
        if hold and name in hold:
            value = coordinate.unconstrain(jnp.asarray(hold[name], float)).ravel()
            row = jnp.full(space.size, jnp.nan).at[space.slices[name]].set(value)
            held, starts = held | ~jnp.isnan(row), jnp.where(jnp.isnan(row), starts, row)

    def objective(x: Array, state: Any, probe: Array) -> Evaluation:
        return model.integrator()._evaluate(space.layout, x, data, state, probe)

    state = model.initial_state(space.unpack(starts[0]), data)
    if space.size:
        best = maximise(
            objective,
            starts,
            state,
            space.flags("constrained"),
            may_rest=space.flags("may_rest"),
            shares=space.resting_shares(),
            held=held,
            wanted=model.starts_wanted(data) + bool(start),
            goes_on=goes_on,
        )
    else:
        value, state = model.total(space.unpack(starts[0]), data, state)
        status = jnp.where(value > -1e20, Status.CONVERGED, Status.NO_START)
        best = Optimum(starts[0], value, state, jnp.zeros((0, 0)), status, held, value, status * 0)
    return _report(model, data, space, best)


def solve_with(shared: tuple[Model, Params, Params], data: Any) -> Solution:
    """`solve` in the form that `batch` maps: the model, `fix` and `start`, then one replicate."""
    model, fix, start = shared
    return solve(model, data, fix, start)


def _report(model: Model, data: Any, space: Space, best: Optimum) -> Solution:
    reached = (best.status == Status.CONVERGED) | (best.status == Status.AT_BOUND)
    root = jnp.where(reached, best.root * ~best.at_bound[:, None], jnp.nan)
    resting = best.at_bound & space.flags("may_rest") & reached
    vector = space.estimates(jnp.where(resting, jnp.sign(best.x) * jnp.inf, best.x))
    moves = jax.jacfwd(space.estimates)(best.x) @ root
    variance = (moves**2).sum(1)
    sd = jnp.where(variance > 0, variance**0.5, jnp.nan)
    derived, derived_se = model._delta_method(space.unpack, best.x, root, data, best.state)

    n = model.observations(data)
    status = jnp.where(reached & jnp.isnan(vector).any(), Status.UNDEFINED, best.status)
    status = jnp.where(n < space.size, Status.TOO_FEW_DATA, status)
    se = _by_name(space.natural, sd)
    status = model.diagnose(space.unpack(best.x), se, data, status)
    return Solution(
        status=jnp.asarray(with_lost_mode(status, best.state), jnp.int32),
        loglik=best.value,
        n=jnp.asarray(n, float),
        vector=vector,
        covariance=jnp.where(jnp.isnan(sd[:, None] + sd[None, :]), jnp.nan, moves @ moves.T),
        derived=derived,
        derived_se=derived_se,
        x=best.x,
        root=root,
        highest=best.highest,
        evaluations=best.evaluations,
        parameters=tuple(space.natural.items()),
        fixed=tuple(name for name in space.natural if name in space.fixed),
    )


def simulate_one(model: Model, values: Params, like: Any, key: Array) -> Any:
    """One data set from a bound model at natural parameter `values`, with the design of `like`."""
    p = space_of(model, model.prepare(like), values).unpack(jnp.zeros(0))
    return model.simulate(p, like, key)
