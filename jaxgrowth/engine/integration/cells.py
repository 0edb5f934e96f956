"""The units' posterior shares in their windows, kept so that they can be reweighed many times."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.integration.tiles import BLOCK, TILE, by_class, columns, outer, put, row
from jaxgrowth.engine.numerics.fusion import once, row_sums

_ZERO: Any = np.uint32(0)


class Cell(NamedTuple):
    """One block of classes for one tile."""

    tile: Array
    block: Array

    def of(self, by_cell: Array) -> Array:
        """Its part of an array shaped (tiles, blocks, BLOCK, TILE)."""
        return lax.dynamic_slice(by_cell, (*self, _ZERO, _ZERO), (1, 1, BLOCK, TILE))[0, 0]

    def put(self, by_cell: Array, new: Array) -> Array:
        return lax.dynamic_update_slice(by_cell, new[None, None], (*self, _ZERO, _ZERO))

    def of_units(self, by_unit: Array) -> Array:
        """The values of its units, as a row."""
        return row(by_unit, self.tile)[None, :]

    def of_classes(self, values: Array) -> Array:
        """The values of its classes, as a column."""
        return columns([values], self.block)[0]


class Cells(NamedTuple):
    """A unit's posterior share in a class is its `stored` share times the class's `strength` and
    its own `scale`. Arrays by unit have shape (tiles, TILE)."""

    weight: Array
    stored: Array
    """Shaped (tiles, blocks, BLOCK, TILE). Only the windows are read."""
    first: Array
    end: Array
    """A tile's window is the blocks from its `first` up to its `end`."""
    scale: Array
    strength: Array

    def factor(self, cell: Cell) -> Array:
        """What turns its stored shares into shares."""
        return cell.of_classes(self.strength) * cell.of_units(self.scale)

    def shares(self, cell: Cell) -> Array:
        """With shape (BLOCK, TILE)."""
        return cell.of(self.stored) * self.factor(cell)

    def loop(self, step: Callable[[Cell, Any], Any], start: Any) -> Any:
        """`start` after a `step` for each cell of the windows."""

        def of_tile(tile: Array, found: Any) -> Any:
            window = row(self.first, tile), row(self.end, tile)
            return lax.fori_loop(*window, lambda block, now: step(Cell(tile, block), now), found)

        used = (self.weight[:, 0] > 0).sum(dtype=jnp.uint32)
        return lax.fori_loop(_ZERO, used, of_tile, start)

    def reweighed(self, strength: Array) -> tuple["Cells", Array]:
        """With these strengths; and the factor by which each unit's likelihood changes."""
        sums = jnp.where(self.weight > 0, self.means(lambda cell: cell.of_classes(strength)), 1.0)
        return self._replace(strength=strength, scale=self.scale / sums), sums

    def means(self, values: Callable[[Cell], Array]) -> Array:
        """Each unit's posterior mean of the `values` of its cells. Any further axes come first in
        those, and after the tiles' in the result."""

        def add(cell: Cell, sums: Array) -> Array:
            each = values(cell)
            each *= jnp.expand_dims(self.shares(cell), range(each.ndim - 2))
            return put(sums, row(sums, cell.tile) + each.sum(-2), cell.tile)

        further = jax.eval_shape(values, Cell(_ZERO, _ZERO)).shape[:-2]
        return self.loop(add, jnp.zeros((len(self.weight), *further, TILE)))

    def by_class(self, values: Callable[[Cell], list[Any]]) -> Array:
        """The weighted sum over units of the shares times each array that `values` gives."""

        def add(cell: Cell, sums: Array) -> Array:
            weight = self.shares(cell) * cell.of_units(self.weight)
            each = row_sums(values(cell), weight)
            return put(sums, row(sums, cell.block) + each, cell.block)

        count = len(jax.eval_shape(values, Cell(_ZERO, _ZERO)))
        return by_class(self.loop(add, jnp.zeros((len(self.strength) // BLOCK, count * BLOCK))))

    def products(self) -> Array:
        """The weighted sum of S S' over units."""
        count, weight = len(self.strength) // BLOCK, self.weight * self.scale**2

        def add(cell: Cell, sums: Array) -> Array:
            weighted = cell.of(self.stored) * cell.of_units(weight)

            def pair(block: Array, sums: Array) -> Array:
                place, other = cell.block * count + block, cell._replace(block=block)
                return put(sums, row(sums, place) + outer(weighted, other.of(self.stored)), place)

            return lax.fori_loop(row(self.first, cell.tile), cell.block + 1, pair, sums)

        sums = self.loop(add, jnp.zeros((count * count, BLOCK, BLOCK)))
        lower = sums.reshape(count, count, BLOCK, BLOCK).swapaxes(1, 2).reshape(count * BLOCK, -1)
        whole = jnp.where(jnp.tri(len(lower), dtype=bool), lower, lower.T)
        return once(whole * jnp.outer(self.strength, self.strength))

    def times(self, matrix: Array) -> Array:
        """`matrix` times each unit's shares, in the windows and shaped as `stored` is."""
        count = len(self.strength) // BLOCK
        scaled = (matrix * self.strength[None, :]).reshape(count, BLOCK, count, BLOCK)
        blocks = scaled.swapaxes(1, 2).reshape(-1, BLOCK, BLOCK)

        def fill(cell: Cell, found: Array) -> Array:
            def pair(block: Array, sums: Array) -> Array:
                part, other = row(blocks, cell.block * count + block), cell._replace(block=block)
                return sums + (part[:, :, None] * other.of(self.stored)[None]).sum(1)

            window = row(self.first, cell.tile), row(self.end, cell.tile)
            sums = lax.fori_loop(*window, pair, jnp.zeros((BLOCK, TILE)))
            return cell.put(found, sums * cell.of_units(self.scale))

        return self.loop(fill, jnp.zeros_like(self.stored))
