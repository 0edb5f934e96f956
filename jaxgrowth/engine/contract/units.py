"""Models whose likelihood is a weighted sum over independent units."""

import abc
import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from jaxgrowth.engine.contract.model import Evaluation, Model
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.numerics.fusion import together

BLOCK = 2048
"""Units evaluated together. Longer data are walked in blocks, which bounds memory."""

_MOST_SCORED_TERMS = 48
_FEW_TERMS = 24
_RUN = 128


class UnitModel(Model):
    """Write `loglik` for one unit; the engine maps it over the units."""

    @abc.abstractmethod
    def loglik(self, terms: Any, unit: Any) -> Array:
        """The log-likelihood of one unit. It must be finite on padding too."""

    def units(self, data: Any) -> tuple[Any, Array]:
        """A pytree with one row a unit, and each row's weight (a count, or 0 for padding)."""
        return data, jnp.ones(len(jax.tree.leaves(data)[0]))

    def terms(self, p: Params, data: Any) -> Any:
        """A pytree of floats that all units share, computed once an evaluation."""
        return p

    def observations(self, data: Any) -> Array:
        return self.units(data)[1].sum()

    def unit_logliks(self, p: Params, data: Any) -> tuple[Array, Array]:
        model = self.integrator()
        assert isinstance(model, UnitModel)
        return model._pointwise(p, data, model.initial_state(p, data))[0], model.units(data)[1]

    @property
    def cheap_scores(self) -> bool:
        """False if `loglik` does much work on the terms alone, which each unit would repeat."""
        return True

    def _settle(self, terms: Any, units: Any, state: Any) -> Any:
        """Bring a block's state up to date with `terms`. Never differentiated."""
        return state

    def _marginals(self, terms: Any, axes: Any, units: Any, state: Any) -> Array:
        """A block's log-likelihoods, given its settled state. `axes` maps `terms`, as in `vmap`."""
        return jax.vmap(self.loglik, (axes, 0))(terms, units)

    @property
    def _independent(self) -> bool:
        """False for a back end whose shared effects tie the units together."""
        return True

    def _pointwise(self, p: Params, data: Any, state: Any) -> tuple[Array, Any]:
        """Each unit's log-likelihood, unweighted, and the settled state."""
        terms = lax.optimization_barrier(self.terms(p, data))

        def block(units: Any, weight: Array, state: Any) -> tuple[None, Any]:
            state = self._settle(*lax.stop_gradient((terms, units, state)))
            return None, (self._marginals(terms, None, units, state), state)

        return over_blocks(block, *self.units(data), state)[1]

    def total(self, p: Params, data: Any, state: Any) -> tuple[Array, Any]:
        each, state = self._pointwise(p, data, state)
        return (each * self.units(data)[1]).sum(), state

    def _value(self, p: Params, data: Any, state: Any) -> Array:
        """In short runs of units, which stay in cache, and no further than the padding."""
        units, weight = self.units(data)
        if type(self).total is not UnitModel.total or len(weight) % _RUN:
            return super()._value(p, data, state)
        terms = lax.optimization_barrier(self.terms(p, data))

        def add(run: Array, total: Array) -> Array:
            some, counts, warm = jax.tree.map(
                lambda a: lax.dynamic_slice_in_dim(a, run * _RUN, _RUN), (units, weight, state)
            )
            return (
                total + self._marginals(terms, None, some, self._settle(terms, some, warm)) @ counts
            )

        used = jnp.max(jnp.arange(1, len(weight) + 1, dtype=jnp.uint32) * (weight > 0))
        return lax.fori_loop(jnp.uint32(0), (used + _RUN - 1) // _RUN, add, jnp.zeros(()))

    def _evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Any, state: Any, probe: Array
    ) -> Evaluation:
        moving, rebuild, pull = split_terms(lambda x: self.terms(unpack(x), data), x)
        # Left alone, XLA may redo scalar work, gammaln included, inside the loop over units.
        moving = lax.optimization_barrier(moving)
        terms, size = rebuild(moving), sum(jnp.size(leaf) for leaf in moving)

        def summed(units: Any, weight: Array, state: Any) -> tuple[Any, Any]:
            state = self._settle(terms, units, state)
            total = jax.value_and_grad(
                lambda moving: (self._marginals(rebuild(moving), None, units, state) * weight).sum()
            )
            return total(moving), state

        def scored(units: Any, weight: Array, state: Any) -> tuple[Any, Any]:
            state = self._settle(terms, units, state)
            # With a copy of the terms for each unit, one backward pass gives every unit's score.
            copies = [jnp.broadcast_to(leaf, (len(weight), *leaf.shape)) for leaf in moving]
            axes = rebuild([0] * len(moving), still=lambda leaf: None)
            value, back = jax.vjp(lambda m: self._marginals(rebuild(m), axes, units, state), copies)
            (slopes,) = back(jnp.ones_like(value))
            columns = [c for slope in slopes for c in slope.reshape(len(weight), -1).T]
            scores = jnp.stack(together([value, *columns]))
            squares = lax.cond(
                probe,
                lambda: _outer_sum(scores, weight),
                lambda: jnp.zeros((size + 1, size + 1)),
            )
            return (scores @ weight, squares), state

        # Per-unit scores cost nothing extra while units share a few numbers, but not tables.
        if not (self.cheap_scores and 0 < size <= _MOST_SCORED_TERMS):
            (value, slopes), state = over_blocks(summed, *self.units(data), state)
            return Evaluation(value, pull(slopes)[0], state)
        (sums, squares), state = over_blocks(scored, *self.units(data), state)
        unflatten = ravel_pytree(moving)[1]
        (jacobian,) = jax.vmap(lambda row: pull(unflatten(row)))(jnp.eye(size))
        gradient = (sums[1:, None] * jacobian).sum(0)
        information = lax.cond(
            probe,
            lambda: jacobian.T @ squares[1:, 1:] @ jacobian,
            lambda: jnp.zeros((x.size, x.size)),
        )
        return Evaluation(sums[0], gradient, state, information)


def _outer_sum(scores: Array, weight: Array) -> Array:
    """The weighted sum of each column's outer product with itself."""
    if len(scores) > _FEW_TERMS:
        return (scores * weight[None, :]) @ scores.T
    # A call of the matrix library costs more than these few products with a vector.
    return lax.map(lambda row: scores @ (row * weight), scores)


def is_sum_of_units(model: Model) -> bool:
    """Whether each unit has a likelihood of its own."""
    model = model.integrator()
    return isinstance(model, UnitModel) and model._independent


def split_terms(
    terms_of: Callable[[Array], Any], x: Array
) -> tuple[list[Array], Callable[..., Any], Callable[[list[Array]], tuple[Array]]]:
    """The leaves that depend on `x`, a way to rebuild the terms from them, and their pullback."""
    moves: list[bool] = []

    @jax.custom_jvp
    def watch(leaves: list[Array]) -> list[Array]:
        return leaves

    def note(primals: Any, tangents: Any) -> Any:
        moves[:] = [not isinstance(tangent, SymbolicZero) for tangent in tangents[0]]
        return primals[0], tangents[0]

    watch.defjvp(note, symbolic_zeros=True)

    def moving_of(x: Array) -> tuple[list[Array], Any]:
        terms = jax.tree.map(jnp.asarray, terms_of(x))
        return list(itertools.compress(watch(jax.tree.leaves(terms)), moves)), terms

    moving, pull, terms = jax.vjp(moving_of, x, has_aux=True)
    leaves, tree = jax.tree.flatten(terms)

    def rebuild(moving: list[Any], still: Callable[[Array], Any] = lambda leaf: leaf) -> Any:
        new = dict(zip(itertools.compress(itertools.count(), moves), moving, strict=True))
        return jax.tree.unflatten(tree, [new.get(i, still(leaf)) for i, leaf in enumerate(leaves)])

    return moving, rebuild, pull


def moving_leaves(terms_of: Callable[[Any], Any], x: Any) -> Any:
    """A pytree like the terms, which says of each leaf whether it depends on `x`."""
    moving, rebuild, _ = split_terms(terms_of, x)
    return rebuild([True] * len(moving), lambda _: False)


def over_blocks(
    block: Callable[[Any, Array, Any], tuple[Any, Any]], units: Any, weight: Array, state: Any
) -> tuple[Any, Any]:
    """Run `block` over runs of `BLOCK` units: add up its first results and join its second."""
    n = weight.shape[0]
    if n <= BLOCK:
        return block(units, weight, state)

    def split(a: Array, mode: str = "edge") -> Array:
        padded = jnp.pad(a, [(0, -n % BLOCK)] + [(0, 0)] * (a.ndim - 1), mode=mode)
        return padded.reshape(-1, BLOCK, *a.shape[1:])

    blocks = (jax.tree.map(split, units), split(weight, "constant"), jax.tree.map(split, state))
    sums, rows = lax.map(jax.checkpoint(lambda args: block(*args), prevent_cse=False), blocks)
    return (
        jax.tree.map(functools.partial(jnp.sum, axis=0), sums),
        jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[:n], rows),
    )
