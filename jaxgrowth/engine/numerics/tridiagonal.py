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
    if len(matrix.diagonal) == 1:
        inverse, pivots = _invert(matrix.diagonal[0])
        return Factor(jnp.zeros_like(matrix.left), inverse[None], 2 * jnp.log(pivots).sum())

    def eliminate(previous: Array, row: Blocks) -> tuple[Array, tuple[Array, Array, Array]]:
        left = row.left @ previous
        inverse, pivots = _invert(row.diagonal - left @ row.left.T)
        return inverse, (left, inverse, pivots)

    left, inverse, pivots = lax.scan(eliminate, jnp.zeros_like(matrix.left[0]), matrix)[1]
    return Factor(left, inverse, 2 * jnp.log(pivots).sum())


def _invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse, and the diagonal of the Cholesky factor."""
    if len(matrix) in _SWEPT_SIZES:
        return _sweep(matrix)
    half, pivots = _half_inverse(matrix)
    return half.T @ half, pivots


def _half_inverse(matrix: Array) -> tuple[Array, Array]:
    root = lax.linalg.cholesky(matrix, symmetrize_input=False)
    half = lax.linalg.triangular_solve(root, jnp.eye(len(root)), left_side=True, lower=True)
    return half, root.diagonal()


def _sweep(matrix: Array) -> tuple[Array, Array]:
    """By the symmetric sweep operator (Goodnight 1979), in panels too small for threads."""
    size, panels = len(matrix), -(-len(matrix) // (_SWEPT_SIZES.start - 1))
    panel, spare = -(-size // panels), -size % panels
    number = jnp.arange(size + spare, dtype=jnp.uint32)

    def one(swept: Array, first: Array) -> tuple[Array, Array]:
        rows = lax.dynamic_slice_in_dim(swept, first, panel)
        half, pivots = _half_inverse(lax.dynamic_slice_in_dim(rows, first, panel, 1))
        kept = 1.0 * (number - first >= panel)  # an unsigned difference wraps round
        own = 1.0 * (number[None, :] == first + number[:panel, None])
        rows = half @ (rows * kept[None, :] - own)
        return swept * jnp.outer(kept, kept) - rows.T @ rows, pivots

    whole = jnp.pad(matrix, (0, spare)) + jnp.diag(1.0 * (number >= size))
    swept, pivots = lax.scan(one, whole, number[::panel])
    return -swept[:size, :size], pivots.ravel()[:size]


def solve(factor: Factor, right: Array) -> Array:
    """The inverse times `right`, which may be of any shape and short of the last block's end."""
    count, size, _ = factor.left.shape
    if count == 1 and size == right.size:
        return (factor.inverse[0] @ right.ravel()).reshape(right.shape)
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
