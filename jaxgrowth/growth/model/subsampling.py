"""How a simulated sample is taken: a size limit, and the choice of fish to age. Traceable."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_ROUNDS = 2000


def until_caught(draw: Callable[[Array], tuple[Any, Array]], key: Array) -> tuple[Any, Array]:
    """Fish, each drawn again until it is caught, and which were. `draw` returns the same pair."""

    def again(carry: tuple[Array, Any, Array]) -> tuple[Array, Any, Array]:
        turn, fish, caught = carry
        new, taken = draw(jax.random.fold_in(key, turn))
        fish = jax.tree.map(lambda old, new: jnp.where(caught, old, new), fish, new)
        return turn + 1, fish, caught | taken

    empty = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), jax.eval_shape(draw, key))
    first: Any = (jnp.asarray(0), *empty)
    end = lax.while_loop(lambda now: (now[0] < _MOST_ROUNDS) & ~now[2].all(), again, first)
    return end[1], end[2]


def evenly_by_bin(length: Array, width: Array, wanted: Array, luck: Array) -> Array:
    """Which fish to age: one from each length bin in turn, until there are `wanted`.

    A missing length is never chosen before a real one. `luck` is uniform, one number a fish.
    """
    row = jnp.arange(len(length))
    bins = jnp.where(jnp.isnan(length), jnp.inf, jnp.floor(length / width))
    bins, _, order = lax.sort((bins, luck, row), num_keys=2)
    first = lax.cummax(jnp.where(bins != jnp.roll(bins, 1), row, 0))
    # The last round may not reach every bin, so the bins are served in a random order.
    turn = jnp.where(jnp.isinf(bins), jnp.inf, row - first + _scrambled(luck[order[first]]))
    _, order = lax.sort((turn, order), num_keys=1)
    return jnp.zeros(len(length), bool).at[order].set(row < wanted)


def _scrambled(luck: Array) -> Array:
    """Low digits, which unlike the least luck in a bin say nothing of how full it is."""
    return (luck * 2.0**24) % 1
