"""Sums over latent classes that visit only the classes which a unit can be in.

A unit has some labels, which are noisy codes for its class, and some measurements:

    joint(unit, class) = level(class) + measure(profile(class), unit) + sum_j labels[class, code_j]

Units with like labels form a tile, and classes form blocks. At every evaluation each tile bounds
the joint in each block from above, and its own likelihood from below, and skips the blocks at
either end that cannot matter. So the sum is within `TOLERANCE` of the full one at any parameters.
Every loop runs only as far as the data need, so padding costs almost nothing.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.numerics.elementary import exp
from jaxgrowth.engine.numerics.fusion import once
from jaxgrowth.engine.numerics.special import IMPOSSIBLE, log

TILE, BLOCK = 64, 8
TOLERANCE = 1e-6
"""The most by which the skipped classes can change a whole log-likelihood."""

_ROOM = 500.0  # how far a joint may exceed the one that it is scaled by, well short of overflow


class Tiles(NamedTuple):
    """Units in order of class. Arrays have shape (tiles, TILE), and padding comes last."""

    units: Any
    codes: list[Array]
    """For each label, its row in the table of labels. Row 0 says nothing."""
    likely: Array
    """A class that the unit could well be in. A poor choice costs only time."""
    span: tuple[Array, Array] | None
    """The first and last class that the unit can be in, if that is known of any."""
    weight: Array


class Labels(NamedTuple):
    """The distribution of the labels at one value of the parameters."""

    channels: Array
    """Shape (blocks, codes, channels * BLOCK). The first channel is log P(code | class)."""
    peaks: Array
    """The greatest of the first channel in each block, with shape (codes, blocks)."""
    blocks: Array
    """How many blocks hold a class."""

    def of(self, tile: Tiles, block: Array) -> Array:
        """Each channel summed over a unit's codes, with shape (channels * BLOCK, TILE)."""
        _, codes, width = self.channels.shape
        rows = self.channels.reshape(-1, width)
        return at(rows, block * codes + jnp.stack(tile.codes)).sum(0).T


class Tables(NamedTuple):
    """What the units share at one value of the parameters."""

    measure: Callable[[Sequence[Array], Any], Array]
    """A log density, element by element, from the profile and a unit."""
    level: Array
    profile: list[Array]
    ceiling: Array
    """For each class, no less than the measure of any unit."""
    labels: Any
    """`Labels`; or for a sum over every class, a table for each channel."""


class Weighed(NamedTuple):
    """One tile with its window, which is the blocks from `first` up to `end`."""

    tile: Tiles
    first: Array
    end: Array
    joints: Array
    scale: Array
    further: Array
    """By block, each channel of the labels after the first, summed over a unit's codes."""

    def shares(self, block: Array) -> Array:
        """Each unit's posterior probability of each class, with shape (BLOCK, TILE)."""
        return row(self.joints, block) * self.scale[None, :]


def tiled(units: Tiles, place: Array, classes: int) -> Tiles:
    """Sort units, given as vectors, by `place`, which is from 0 to `classes`, and cut them up."""
    size = len(place)
    bits = max(size - 1, 1).bit_length()
    kind = jnp.uint32 if (4 * classes + 2) << bits <= 2**32 else jnp.uint64
    real = units.weight > 0
    rank = jnp.where(real, 4 * jnp.fmin(jnp.fmax(place, 0), classes), 4 * classes + 1).astype(kind)
    # One array of integers sorts many times as fast as a key with a payload.
    order = lax.sort(rank << bits | jnp.arange(size, dtype=kind), is_stable=False) & (2**bits - 1)
    slot = jnp.arange(size + -size % TILE, dtype=jnp.uint32).reshape(-1, TILE)
    count = real.sum(dtype=jnp.uint32)
    # Padding repeats the last unit, so that it asks for no further class.
    order = at(order, jnp.minimum(slot, count - 1))
    tiles = jax.tree.map(lambda a: at(a, order), units)
    return tiles._replace(weight=jnp.where(slot < count, tiles.weight, 0.0))


def sweep(
    tables: Tables,
    tiles: Tiles,
    visit: Callable[[Weighed, Any], Any],
    sums: Any,
    margin: float = 0.0,
) -> tuple[Array, Any]:
    """The log-likelihood, and `sums` after `visit` has added each tile to them.

    The windows would still hold if the levels moved by amounts that differ by up to `margin`.
    """
    count, _, width = tables.labels.channels.shape
    ceiling = (tables.level + tables.ceiling).reshape(-1, BLOCK).max(1)
    slack = negligible(tiles, tables.labels.blocks) - margin

    def one(i: Array, carry: tuple[Array, Array, Array, Any]) -> tuple[Array, Array, Array, Any]:
        value, joints, further, sums = carry
        tile = jax.tree.map(lambda a: row(a, i), tiles)

        def density(block: Array) -> Array:
            level, *profile = columns([tables.level, *tables.profile], block)
            return level + tables.measure(profile, across(tile.units))

        level, *profile = (at(each, tile.likely) for each in (tables.level, *tables.profile))
        least = level + tables.measure(profile, tile.units)
        first, end, top = window(tables.labels, tile, density, least, ceiling[None, :], slack)

        def fill(block: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            labels = tables.labels.of(tile, block)
            joint = within_span(density(block) + labels[:BLOCK], tile, block)
            joints = put(carry[0], exp(joint - top[None, :]), block)
            # Read back from where they are stored, the exponentials are not computed twice.
            total = carry[2] + row(joints, block).sum(0)
            return joints, put(carry[1], labels[BLOCK:], block), total

        joints, further, total = lax.fori_loop(first, end, fill, (joints, further, jnp.zeros(TILE)))
        sums = visit(Weighed(tile, first, end, joints, 1 / total, further), sums)
        return value + tile.weight * (top + log(total)), joints, further, sums

    buffers = [jnp.zeros((count, rows, TILE)) for rows in (BLOCK, width - BLOCK)]
    used = (tiles.weight[:, 0] > 0).sum(dtype=jnp.uint32)
    value, *_, sums = lax.fori_loop(jnp.uint32(0), used, one, (jnp.zeros(TILE), *buffers, sums))
    return value.sum(), sums


def negligible(tiles: Tiles, blocks: Array) -> Array:
    """The log of the share of a unit's likelihood below which a class may be skipped."""
    return jnp.log(TOLERANCE / (tiles.weight.sum() * BLOCK * blocks))


def window(
    labels: Labels,
    tile: Tiles,
    density: Callable[[Array], Array],
    least: Array,
    ceiling: Array,
    slack: Array,
) -> tuple[Array, Array, Array]:
    """The first block that matters, the one after the last, and a log scale for each unit.

    `density` gives a block's joint without the labels. `least` is that in each unit's likely class,
    and `ceiling`, shaped (units or 1, blocks), is no less than it in any class of the block.
    """
    count, codes, width = labels.channels.shape
    number = jnp.arange(count, dtype=jnp.uint32)
    place = tile.likely // BLOCK * (codes * width) + tile.likely % BLOCK
    least += sum(at(labels.channels.ravel(), place + code * width) for code in tile.codes)
    most = sum(at(labels.peaks, code) for code in tile.codes) + ceiling
    if tile.span:
        low, high = (end[:, None] // BLOCK for end in tile.span)
        most = jnp.where((number[None, :] < low) | (number[None, :] > high), -jnp.inf, most)
    gap = once(jnp.clip((most - least[:, None]).max(0), -1e300, 1e300))
    needed = ~(gap < slack) & (number < labels.blocks)
    first, end = jnp.where(needed, number, count).min(), jnp.where(needed, number + 1, 0).max()

    def raised(block: Array, top: Array) -> Array:
        joint = within_span(density(block) + labels.of(tile, block)[:BLOCK], tile, block)
        return jnp.maximum(top, joint.max(0))

    return first, end, lax.fori_loop(first, end * (gap.max() > _ROOM), raised, least)


def within_span(joint: Array, tile: Tiles, block: Array) -> Array:
    """A block's joint, with the classes that a unit is known not to be in made impossible."""
    if not tile.span:
        return joint
    number, (low, high) = classes_of(block)[:, None], across(tile.span)
    return jnp.where((number < low) | (number > high), IMPOSSIBLE, joint)


def classes_of(block: Array) -> Array:
    """The number of each class of a block."""
    return block * BLOCK + jnp.arange(BLOCK, dtype=block.dtype)


def columns(by_class: Sequence[Array], block: Array) -> list[Array]:
    """One block of each array's last axis, with a further axis for a tile's units."""
    return [lax.dynamic_slice_in_dim(a, block * BLOCK, BLOCK, -1)[..., None] for a in by_class]


def across(units: Any) -> Any:
    """A tile's units as rows, to go with `columns`."""
    return jax.tree.map(lambda a: a[None, :], units)


def row(array: Array, i: Array) -> Array:
    """`array[i]`, with no code for negative indices."""
    return lax.dynamic_index_in_dim(array, i, 0, False)


def put(array: Array, new: Array, i: Array) -> Array:
    """`array` with `new` as its row `i`."""
    return lax.dynamic_update_index_in_dim(array, new, i, 0)


def at(array: Array, index: Array) -> Array:
    """`array[index]`, with no code for indices out of range."""
    return array.at[index].get(mode="promise_in_bounds")


def by_class(sums: Array) -> Array:
    """From a row of sums for each block, to a row for each sum and a column for each class."""
    return sums.reshape(len(sums), -1, BLOCK).swapaxes(0, 1).reshape(-1, len(sums) * BLOCK)


def outer(a: Array, b: Array) -> Array:
    """a @ b.T. For so few rows, a call of the matrix library costs more than the products."""
    return (a[:, None, :] * b[None, :, :]).sum(2)
