"""`solve` with the derivative of its answer, by the implicit function theorem.

At a maximum the gradient g is zero, and stays so as the inputs move: dx = inverse(-H) dg. Both H
and dg come from differences along the estimate's own uncorrelated directions, so a model needs
only first derivatives, and the search is never differentiated.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.search import solve as search
from jaxgrowth.engine.search.solve import Solution, space_of

_NUDGE = 2e-3  # in standard errors


def solve(model: Model, data: Any, fix: Params, start: Params) -> Solution:
    """As `solve.solve`. The estimates, `loglik` and the model's `derived` can be differentiated in
    the data, in `fix` and in the model's own numbers. Standard errors have a derivative of NaN."""
    return _solve((model, data, fix), start)


@eqx.filter_custom_jvp
def _solve(inputs: tuple[Model, Any, Params], start: Params) -> Solution:
    return search.solve(*inputs, start)


@_solve.def_jvp
def _moved(primals: Any, tangents: Any) -> tuple[Solution, Solution]:
    inputs, found = primals[0], _solve(*primals)
    tree: Any
    moves, tree = jax.tree.flatten(tangents[0], is_leaf=lambda leaf: leaf is None)
    leaves = tree.flatten_up_to(inputs)
    moving = [i for i, move in enumerate(moves) if move is not None]

    def near(*values: Array) -> Solution:
        new = dict(zip(moving, values, strict=True))
        return _nearby(found, *tree.unflatten(new.get(i, a) for i, a in enumerate(leaves)))

    return found, jax.jvp(near, [leaves[i] for i in moving], [moves[i] for i in moving])[1]


def _nearby(found: Solution, model: Model, data: Any, fix: Params) -> Solution:
    """A function of the inputs with the derivative that `found` has. Its value is not used."""
    x, root = found.x, found.root
    data = model.prepare(data)
    space = space_of(model, data, fix)
    inputs = (model, data, space.fixed)
    steps = _NUDGE * jnp.concatenate([root.T, -root.T, jnp.zeros((1, x.size))])
    values = lax.map(jax.checkpoint(_total(*inputs)), x[None, :] + steps)
    still = jax.tree.map(lambda a: lax.stop_gradient(a) if eqx.is_array(a) else a, inputs)
    slopes = lax.map(jax.grad(_total(*still)), x[None, :] + steps[:-1])
    bend = (slopes[x.size :] - slopes[: x.size]) @ root / (2 * _NUDGE)
    pull = (values[: x.size] - values[x.size : -1]) / (2 * _NUDGE)
    # `bend` is nearly the identity, so this is its inverse; and it is safe on a bound.
    moved = x + root @ (2 * jnp.eye(x.size) - bend) @ (pull - lax.stop_gradient(pull))
    unknown = jax.tree.map(
        lambda a: a + jnp.nan * values[-1] if eqx.is_inexact_array(a) else a, found
    )
    derived = {**unknown.derived, **model.derived(space.unpack(moved), data)}
    return dataclasses.replace(
        unknown,
        loglik=values[-1],
        n=found.n,
        vector=space.estimates(moved),
        derived={name: jnp.asarray(value, float) for name, value in derived.items()},
        x=moved,
    )


def _total(model: Model, data: Any, fixed: Params) -> Callable[[Array], Array]:
    def total(x: Array) -> Array:
        p = space_of(model, data, fixed).unpack(x)
        return model.total(p, data, model.initial_state(p, data))[0]

    return total
