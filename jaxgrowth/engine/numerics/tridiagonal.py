"""Symmetric positive definite matrices that are tridiagonal in blocks.

Everything here takes time in proportion to the number of blocks. A full matrix is one block.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.numerics.fusion import product

# OpenBLAS starts threads for blocks of this size, and waiting on them takes 20 times the work.
_SWEPT_SIZES = range(32, 200)
_PANEL = 16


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
    """By the symmetric sweep operator (Goodnight 1979), in panels too small for threads.

    With the identity taken from a panel's rows, sweeping it is one update of low rank, which leaves
    2 I too much on the diagonal. The matrix is scaled to a unit diagonal, so that no digit is lost.
    """
    size, spare = len(matrix), -len(matrix) % _PANEL
    identity, scale = jnp.eye(size + spare), lax.rsqrt(matrix.diagonal())
    scales = scale[:, None] * scale[None, :]

    def one(swept: Array, first: Array) -> tuple[Array, Array]:
        rows, own = (lax.dynamic_slice_in_dim(a, first, _PANEL) for a in (swept, identity))
        half, pivots = _half_inverse(lax.dynamic_slice_in_dim(rows, first, _PANEL, 1))
        rows = half @ (rows - own)
        return swept - product(rows.T, rows), pivots

    whole = lax.dynamic_update_slice(identity, matrix * scales, (0, 0))
    swept, pivots = lax.scan(one, whole, jnp.arange(0, size, _PANEL, dtype=jnp.uint32))
    return (2 * identity - swept)[:size, :size] * scales, pivots.ravel()[:size] / scale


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
