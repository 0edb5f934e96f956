"""Ways to get several results from one kernel.

On a CPU, XLA gives each result its own loop and repeats their shared work in all of them, and each
loop costs about as much to compile as to trace a whole model. Its one kernel with several results
is the reduction.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MOST_RESULTS = 5
_SMALL_MATRIX = 12


def totals(sums: Sequence[Array], minima: Sequence[Array] = (), axis: int = 0) -> Sequence[Array]:
    """The sums of some arrays and then the minima of others, all of one shape, along an axis."""
    return _totals(*([jnp.asarray(a, float) for a in each] for each in (sums, minima)), axis)


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _totals(sums: list[Array], minima: list[Array], axis: int) -> Sequence[Array]:
    join = [jnp.add] * len(sums) + [jnp.minimum] * len(minima)
    return lax.reduce(
        [*sums, *minima],
        [0.0] * len(sums) + [jnp.inf] * len(minima),
        lambda a, b: [f(i, j) for f, i, j in zip(join, a, b, strict=True)],
        (axis,),
    )


@_totals.defjvp
def _totals_jvp(axis: int, primals: Any, tangents: Any) -> Any:
    """JAX's own rule fails when only some of the arrays move."""

    def apart(sums: list[Array], minima: list[Array]) -> list[Array]:
        return [*(a.sum(axis) for a in sums), *(a.min(axis) for a in minima)]

    return _totals(primals[0], primals[1], axis), jax.jvp(apart, primals, tangents)[1]


def together(arrays: Sequence[Array]) -> Sequence[Array]:
    """The same arrays of one shape as floats, computed together: each is summed with zeros."""
    first = np.expand_dims(np.arange(2) == 0, tuple(range(1, 1 + arrays[0].ndim)))
    return totals([jnp.where(first, array[None], 0.0) for array in arrays])


def in_few_loops(arrays: Sequence[Array]) -> list[Array]:
    """`together`, a few at a time, since LLVM does not vectorise a loop with many results."""
    arrays, firsts = jnp.broadcast_arrays(*arrays), range(0, len(arrays), _MOST_RESULTS)
    return [a for first in firsts for a in together(arrays[first : first + _MOST_RESULTS])]


def row_sums(arrays: Sequence[Any], weight: Array) -> Array:
    """The sums along the rows of a matrix `weight` times each of some cheap arrays, end to end.

    Unlike a concatenation, a choice among a few arrays joins the sum's kernel and is vectorised.
    """
    if len(arrays) > _MOST_RESULTS:
        half = len(arrays) // 2
        return jnp.concatenate([row_sums(arrays[:half], weight), row_sums(arrays[half:], weight)])
    number = np.arange(len(arrays))[:, None, None]
    whole = jnp.broadcast_to(arrays[0], (len(arrays), *weight.shape))
    for i, array in enumerate(arrays[1:], 1):
        whole = jnp.where(number == i, jnp.broadcast_to(array, weight.shape)[None], whole)
    return (whole * weight[None]).sum(2).ravel()


def product(a: Array, b: Array) -> Array:
    """a @ b for a short shared axis. Written out, it joins the kernel that uses it, where a call of
    the matrix library would cost more than the products."""
    return jnp.asarray(sum(a[:, k, None] * b[None, k] for k in range(len(b))))


def matmul(a: Array, b: Array) -> Array:
    """a @ b, without a call of the matrix library where that costs more than the products."""
    return (a[:, :, None] * b[None]).sum(1) if len(b) <= _SMALL_MATRIX else a @ b


def once(finite: Array) -> Array:
    """The same values, kept from being redone in each loop that reads them.

    XLA repeats cheap arithmetic freely, but not a division, even by one.
    """
    return finite / lax.stop_gradient(1 + 0 * finite)
