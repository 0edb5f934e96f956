"""The Laplace approximation for effects in a sequence, each tied only to its neighbours.

The log joint density is a sum over steps, and a step sees only the last few rows of the effects.
The Hessian is then a sum of small ones along a band, and time grows in proportion to the steps.
"""

import abc
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration.dense import DenseModel, derivatives, variances
from jaxgrowth.engine.numerics.tridiagonal import Blocks


class BandedModel(DenseModel):
    """Write `log_step`. The effects have shape (steps, effects a step).

    A step's `window` is the last `memory` rows of the effects, its own last, with zeros for rows
    before the first. A memory of 1 makes the steps independent blocks.
    """

    @abc.abstractmethod
    def memory(self, data: Any) -> int:
        """The rows in a window."""

    @abc.abstractmethod
    def log_step(self, shared: Any, row: Any, window: Array) -> Array:
        """The log density of one step's data and of its own effects, given the earlier ones."""

    def terms(self, p: Params, data: Any) -> tuple[Any, Any]:
        """What all steps share, and a pytree with one row a step."""
        return p, data

    def predicted_step(self, shared: Any, row: Any, window: Array) -> Params:
        """One step's part of `predicted`."""
        return {}

    def log_joint(self, terms: Any, u: Array, data: Any) -> Array:
        (shared, rows), near = terms, windows(u, self.memory(data))
        return jax.vmap(self.log_step, (None, 0, 0))(shared, rows, near).sum()

    def predicted(self, terms: Any, u: Array, data: Any) -> Params:
        (shared, rows), near = terms, windows(u, self.memory(data))
        return jax.vmap(self.predicted_step, (None, 0, 0))(shared, rows, near)

    def _local(self, terms: Any, near: Array) -> tuple[Array, Array, Array]:
        shared, rows = terms
        return jax.vmap(lambda r, w: derivatives(lambda w: self.log_step(shared, r, w), w))(
            rows, near
        )

    def _derivatives(self, terms: Any, u: Array, data: Any) -> tuple[Array, Array, Blocks]:
        near, gather = jax.vjp(lambda u: windows(u, self.memory(data)), u)
        value, slope, bend = self._local(terms, near)
        return value.sum(), gather(slope)[0], _assemble(-bend, self.memory(data))

    def _trace(self, terms: Any, u: Array, inverse: Blocks, data: Any) -> Array:
        bend = self._local(terms, windows(u, self.memory(data)))[2]
        return -(bend * _by_window(inverse, len(u), self.memory(data))).sum()

    def _variances(self, terms: Any, u: Array, inverse: Blocks, data: Any) -> Params:
        (shared, rows), memory = terms, self.memory(data)
        return jax.vmap(
            lambda r, w, c: variances(lambda w: self.predicted_step(shared, r, w), w, c)
        )(rows, windows(u, memory), _by_window(inverse, len(u), memory))


def windows(u: Array, memory: int) -> Array:
    """Each step's window, with shape (steps, memory, effects a step)."""
    padded = jnp.pad(u, ((memory - 1, 0), (0, 0)))
    return jnp.stack([padded[lag : lag + len(u)] for lag in range(memory)], axis=1)


# A block holds `memory` steps, so the windows that end in one lie within it and the one before.


def _assemble(local: Array, memory: int) -> Blocks:
    """The sum of the windows' matrices, with the identity past the last step."""
    steps, size, _ = local.shape
    each = size // memory
    local = jnp.pad(local, ((0, -steps % memory), (0, 0), (0, 0))).reshape(-1, memory, size, size)

    def add(i: Array, pair: Array) -> Array:
        corner = (0, (i + 1) * each, (i + 1) * each)
        part = jax.lax.dynamic_slice(pair, corner, (len(pair), size, size)) + local[:, i]
        return jax.lax.dynamic_update_slice(pair, part, corner)

    pair = jax.lax.fori_loop(0, memory, add, jnp.zeros((len(local), 2 * size, 2 * size)))
    diagonal = pair[:, size:, size:] + jnp.pad(pair[1:, :size, :size], ((0, 1), (0, 0), (0, 0)))
    spare = (jnp.arange(len(local) * size) >= steps * each).reshape(-1, size, 1) * jnp.eye(size)
    return Blocks(diagonal + spare, pair[:, size:, :size].at[0].set(0))


def _by_window(matrix: Blocks, steps: int, memory: int) -> Array:
    """The part of the matrix that each window covers."""
    size = matrix.left.shape[-1]
    before = jnp.pad(matrix.diagonal[:-1], ((1, 0), (0, 0), (0, 0)))
    pair = jnp.block([[before, matrix.left.mT], [matrix.left, matrix.diagonal]])
    corners = range(size // memory, size + 1, size // memory)
    local = jnp.stack([pair[:, c : c + size, c : c + size] for c in corners], axis=1)
    return local.reshape(-1, size, size)[:steps]
