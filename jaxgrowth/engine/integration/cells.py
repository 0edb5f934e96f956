"""The windows of a `sweep`, kept so that they can be reweighed and summed many times."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.integration.tiles import (
    BLOCK,
    TILE,
    Tables,
    Tiles,
    Weighed,
    by_class,
    columns,
    outer,
    put,
    row,
    sweep,
)
from jaxgrowth.engine.numerics.fusion import totals

_ZERO = np.uint32(0)


class Cells(NamedTuple):
    """A cell is one block of classes for one tile. Those of a tile are consecutive.

    Arrays by unit have shape (tiles, TILE). A unit's posterior share in a class is its stored
    share times the class's `strength` and its own `scale`.
    """

    units: Any
    weight: Array
    stored: Array
    further: Array
    """The channels of the labels after the first."""
    places: Array
    """For each cell: its tile, its block, the tile's first cell and the one after its last."""
    used: Array
    strength: Array
    scale: Array

    def tile(self, j: Array) -> Array:
        return row(self.places, j)[0]

    def block(self, j: Array) -> Array:
        return row(self.places, j)[1]

    def of_units(self, by_unit: Array, j: Array) -> Array:
        """The values of a cell's units, as a row."""
        return row(by_unit, self.tile(j))[None, :]

    def shares(self, j: Array) -> Array:
        """With shape (BLOCK, TILE)."""
        (strength,) = columns([self.strength], self.block(j))
        return row(self.stored, j) * strength * self.of_units(self.scale, j)

    def loop(self, step: Callable[[Array, Any], Any], start: Any) -> Any:
        return lax.fori_loop(_ZERO, self.used, step, start)

    def added(self, by_tile: Array, more: Array, j: Array) -> Array:
        return put(by_tile, row(by_tile, self.tile(j)) + more, self.tile(j))

    def reweighed(self, strength: Array) -> tuple["Cells", Array]:
        """With these strengths; and the factor by which each unit's likelihood changes."""
        sums = jnp.where(self.weight > 0, self.by_unit(strength), 1.0)
        return self._replace(strength=strength, scale=1 / sums), sums

    def by_unit(self, values: Array) -> Array:
        """Each unit's posterior mean of the classes' values."""

        def add(j: Array, sums: Array) -> Array:
            return self.added(
                sums, (self.shares(j) * columns([values], self.block(j))[0]).sum(0), j
            )

        return self.loop(add, jnp.zeros_like(self.weight))

    def by_class(self, values: Callable[[Array], list[Array]]) -> Array:
        """The weighted sum over units of each array that `values` gives for a cell."""

        def add(j: Array, sums: Array) -> Array:
            each = totals([a * self.of_units(self.weight, j) for a in values(j)], axis=1)
            return put(sums, row(sums, self.block(j)) + jnp.concatenate(each), self.block(j))

        count = len(jax.eval_shape(values, _ZERO))
        return by_class(self.loop(add, jnp.zeros((len(self.strength) // BLOCK, count * BLOCK))))

    def products(self) -> Array:
        """The weighted sum of S S' over units."""
        count = len(self.strength) // BLOCK
        weight = self.weight * self.scale**2

        def add(j: Array, sums: Array) -> Array:
            weighted = row(self.stored, j) * self.of_units(weight, j)

            def pair(k: Array, sums: Array) -> Array:
                place = self.block(j) * count + self.block(k)
                return put(sums, row(sums, place) + outer(weighted, row(self.stored, k)), place)

            return lax.fori_loop(row(self.places, j)[2], j + 1, pair, sums)

        sums = self.loop(add, jnp.zeros((count * count, BLOCK, BLOCK)))
        lower = sums.reshape(count, count, BLOCK, BLOCK).swapaxes(1, 2).reshape(count * BLOCK, -1)
        whole = jnp.where(jnp.tri(len(lower), dtype=bool), lower, lower.T)
        return whole * jnp.outer(self.strength, self.strength)

    def quadratic(self, matrix: Array) -> tuple[Array, Array]:
        """S times (2 matrix S - diag matrix) for each cell, and its sum for each unit."""
        scaled = 2 * matrix * self.strength[None, :]

        def add(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            def pair(k: Array, sums: Array) -> Array:
                corner = self.block(j) * BLOCK, self.block(k) * BLOCK
                part, other = lax.dynamic_slice(scaled, corner, (BLOCK, BLOCK)), row(self.stored, k)
                return sums + sum(part[:, i, None] * other[i, None] for i in range(BLOCK))

            *_, first, end = row(self.places, j)
            sums = lax.fori_loop(first, end, pair, jnp.zeros((BLOCK, TILE)))
            (diagonal,) = columns([variance], self.block(j))
            cell = self.shares(j) * (sums * self.of_units(self.scale, j) - diagonal)
            cells = put(carry[0], cell, j)
            return cells, self.added(carry[1], row(cells, j).sum(0), j)

        variance = matrix.diagonal()
        return self.loop(add, (jnp.zeros_like(self.stored), jnp.zeros_like(self.weight)))


def stored(tables: Tables, tiles: Tiles, margin: float) -> tuple[Array, Cells]:
    """The log-likelihood and the cells. `margin` is as for `sweep`."""
    blocks, _, width = tables.labels.channels.shape

    def visit(weighed: Weighed, carry: Any) -> Any:
        tile, used, *arrays = carry
        end = used + jnp.maximum(weighed.end, weighed.first) - weighed.first

        def keep(j: Array, arrays: list[Array]) -> list[Array]:
            block = weighed.first + j - used
            place = jnp.stack([tile, block, used, end])
            new = weighed.shares(block), row(weighed.further, block), place
            return [put(array, each, j) for array, each in zip(arrays, new, strict=True)]

        return tile + 1, end, *lax.fori_loop(used, end, keep, arrays)

    most = len(tiles.weight) * blocks
    empty = [jnp.zeros((most, rows, TILE)) for rows in (BLOCK, width - BLOCK)]
    start = _ZERO, _ZERO, *empty, jnp.zeros((most, 4), jnp.uint32)
    value, (_, used, shares, further, places) = sweep(tables, tiles, visit, start, margin)
    ones = jnp.ones(blocks * BLOCK), jnp.ones_like(tiles.weight)
    return value, Cells(tiles.units, tiles.weight, shares, further, places, used, *ones)
