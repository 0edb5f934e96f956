"""Symmetric positive definite matrices that are tridiagonal in blocks.

Everything here takes time in proportion to the number of blocks. A full matrix is one block.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

# OpenBLAS starts threads for blocks of this size, and waiting on them takes 20 times the work.
_SWEPT_SIZES = range(32, 200)


class Blocks(NamedTuple):
    """Both arrays have shape (blocks, m, m)."""

    diagonal: Array
    left: Array
    """The block to the left of each diagonal one. The first is zero."""


class Factor(NamedTuple):
    """The matrix as L D L', where L has identity blocks on its diagonal."""

    left: Array
    """The blocks of L beside its diagonal."""
    inverse: Array
    """The inverse of each block of D."""
    log_determinant: Array
    """NaN unless the matrix is positive definite."""


def factorise(matrix: Blocks) -> Factor:
    """Block Cholesky factorisation."""
    identity = jnp.eye(matrix.diagonal.shape[-1])

    def eliminate(previous: Array, row: Blocks) -> tuple[Array, tuple[Array, Array, Array]]:
        left = row.left @ previous
        block = row.diagonal - left @ row.left.T
        if len(block) in _SWEPT_SIZES:
            inverse, pivots = _sweep(block)
            return inverse, (left, inverse, jnp.sqrt(pivots))
        root = lax.linalg.cholesky(block, symmetrize_input=False)
        half = lax.linalg.triangular_solve(root, identity, left_side=True, lower=True)
        inverse = half.T @ half
        return inverse, (left, inverse, root.diagonal())

    left, inverse, pivots = lax.scan(eliminate, 0 * identity, matrix)[1]
    return Factor(left, inverse, 2 * jnp.log(pivots).sum())


def _sweep(matrix: Array) -> tuple[Array, Array]:
    """The inverse and the pivots, by the symmetric sweep operator (Goodnight 1979)."""

    def one(swept: Array, i: Array) -> tuple[Array, Array]:
        here, row = jnp.arange(len(swept)) == i, swept[i]
        pivot, row = row[i], jnp.where(here, -1.0, row)
        kept = 1.0 - here
        return swept * jnp.outer(kept, kept) - jnp.outer(row / pivot, row), pivot

    swept, pivots = lax.scan(one, matrix, jnp.arange(len(matrix)))
    return -swept, pivots


def solve(factor: Factor, right: Array) -> Array:
    """The inverse times `right`, which may be of any shape and short of the last block's end."""
    count, size, _ = factor.left.shape
    rows = jnp.pad(right.ravel(), (0, count * size - right.size)).reshape(count, size)

    def down(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[1] - row[0] @ previous
        return value, value

    def up(owed: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        value = row[1] @ row[2] - owed
        return value @ row[0], value

    rows = lax.scan(down, jnp.zeros(size), (factor.left, rows))[1]
    rows = lax.scan(up, jnp.zeros(size), (factor.left, factor.inverse, rows), reverse=True)[1]
    return rows.ravel()[: right.size].reshape(right.shape)


def partial_inverse(factor: Factor) -> Blocks:
    """The blocks of the inverse that lie where the matrix has blocks (Takahashi's recursion)."""

    def up(owed: Array, row: tuple[Array, Array]) -> tuple[Array, Blocks]:
        diagonal = row[1] + owed
        left = -diagonal @ row[0]
        return -row[0].T @ left, Blocks(diagonal, left)

    first = jnp.zeros_like(factor.left[0])
    return lax.scan(up, first, (factor.left, factor.inverse), reverse=True)[1]
