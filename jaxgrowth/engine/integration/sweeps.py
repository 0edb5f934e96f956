"""Sums over latent classes for units that each have their own profile, a tile at a time.

    joint(unit, class) = share(own, class) + density(own, class, unit) + sum_j labels[class, code_j]
    catch(unit, class) = share(own, class) + caught(own, class, unit)

`own` is a unit's few numbers, such as the coefficients of its curve. The sums here are
differentiated in those and in the labels' noise, which together are the *local* variables. A unit
may be at any of a few latent levels, with other numbers at each. A *strip* is a tile at one level.
"""

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.units import moving_leaves
from jaxgrowth.engine.integration import tiles as tiling
from jaxgrowth.engine.integration.mixture import Labelled, Pair, pairs_of
from jaxgrowth.engine.integration.tiles import BLOCK, TILE, Labels, Tiles, across, classes_of
from jaxgrowth.engine.numerics.elementary import exp
from jaxgrowth.engine.numerics.fusion import in_few_loops, once
from jaxgrowth.engine.numerics.special import IMPOSSIBLE, log

_MOST_TILES = 4  # in a chunk, whose derivatives then stay in cache

Cells = tuple[Array, list[Any], dict[Pair, Array]]
"""A value by class and unit, its first derivatives, and those of its second that are not 0."""


class Varying(Labelled):
    """A model's likelihood on one data set, in the form that this module describes."""

    count: int
    """How many blocks there are, padding included."""
    common_catch: bool
    """Whether every unit has the same shares, and is caught whatever its class."""

    @abc.abstractmethod
    def terms(self, p: Params) -> Any:
        """A pytree of the scalars that all units share."""

    @abc.abstractmethod
    def own(self, terms: Any, units: Any) -> tuple[Any, Any]:
        """What `share` and `measure` need. A leaf is a scalar, or is shaped as the units are, after
        any axis for the levels."""

    @abc.abstractmethod
    def log_levels(self, units: Any) -> Array | None:
        """Each unit's log probability of each level, on a first axis; None if there is but one."""

    @abc.abstractmethod
    def share(self, own: Any, numbers: Any) -> Array:
        """The log of each class's share, up to a constant and element by element."""

    @abc.abstractmethod
    def measure(self, own: Any, numbers: Array, unit: Any) -> tuple[Array, Array]:
        """The log chance of being caught and the measurements' log density, likewise."""

    @abc.abstractmethod
    def ceiling(self, own: Any, numbers: Array, unit: Any) -> Array:
        """No less than that density, and quicker to compute."""


class Local(NamedTuple):
    """A function of each unit's local variables. Units are on the last axis."""

    value: Array
    gradient: Array
    hessian: Array


class Strip(NamedTuple):
    """One tile at one level."""

    form: Varying
    labels: Labels
    tile: Tiles
    own: tuple[Any, Any]
    offset: Array | None
    """Added to each class's share."""

    @property
    def every_class(self) -> Array:
        return jnp.arange(self.form.count * BLOCK, dtype=jnp.uint32)[:, None]

    def share(self, numbers: Array) -> Array:
        share = self.form.share(self.own[0], numbers)
        return share if self.offset is None else share + self.offset.at[numbers].get(mode="clip")

    def density(self, block: Array) -> Array:
        """A block's joint, without the labels."""
        numbers = classes_of(block)[:, None]
        return self.share(numbers) + self.measure(self.own[1], block)[1]

    def measure(self, own: Any, block: Array) -> tuple[Array, Array]:
        return self.form.measure(own, classes_of(block)[:, None], across(self.tile.units))

    def window(self, margin: float = 0.0) -> tuple[Array, Array, Array]:
        """As `tiles.window` gives it. `margin` is as for `tiles.sweep`."""
        form, tile, numbers = self.form, self.tile, self.every_class
        most = self.share(numbers) + form.ceiling(self.own[1], numbers, across(tile.units))
        most = most.reshape(form.count, BLOCK, -1).max(1).T
        likely = tile.likely[None, :]
        least = self.share(likely) + form.measure(self.own[1], likely, across(tile.units))[1]
        slack = tiling.negligible(form.tiles, form.blocks) - margin
        return tiling.window(self.labels, tile, self.density, least[0], most, slack)

    def likelihood(self, order: int = 0, moving: Any = (None, None), noise: int = 0) -> Local:
        """Each unit's log-likelihood over the catch, unless that is common, and its derivatives up
        to `order`: in the leaves of `own` that `moving` marks, and then in so many of the noise."""

        def joint(block: Array) -> Cells:
            labels, *channels = self.labels.of(self.tile, block).reshape(-1, BLOCK, TILE)
            value, score, bend = self.cells(block, lambda _, density: density, moving, order)
            pairs = [(len(score) + j, len(score) + k) for j, k in pairs_of(noise)]
            bend |= dict(zip(pairs, channels[noise:], strict=False))
            value = tiling.within_span(value + labels, self.tile, block)
            return value, score + channels[:noise], bend

        def catch(block: Array) -> Cells:
            value, score, bend = self.cells(block, lambda caught, _: caught, moving, order)
            return value, score + [0.0] * noise, bend

        found = _summed(joint, *self.window())
        if self.form.common_catch:
            return found
        top = self.share(self.every_class).max(0)
        return jax.tree.map(
            jnp.subtract, found, _summed(catch, jnp.uint32(0), self.form.blocks, top)
        )

    def shares(self, margin: float) -> tuple[Array, Array, Array, Array]:
        """Each unit's log-likelihood; its posterior shares, shaped (blocks, BLOCK, TILE); and the
        first block of their window and the one after its last."""
        first, end, top = self.window(margin)

        def fill(block: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            joint = self.density(block) + self.labels.of(self.tile, block)[:BLOCK]
            joint = tiling.within_span(joint, self.tile, block)
            joints = tiling.put(found[0], exp(joint - top[None, :]), block)
            return joints, found[1] + tiling.row(joints, block).sum(0)

        empty = jnp.zeros((self.form.count, BLOCK, TILE)), jnp.zeros(TILE)
        joints, total = lax.fori_loop(first, end, fill, empty)
        return top + log(total), joints * (1 / total)[None, None, :], first, end

    def masses(self) -> tuple[Array, Array | None]:
        """The joint in every class, and the catch unless it is common. Shaped (classes, TILE)."""

        def fill(block: Array, found: list[Array]) -> list[Array]:
            share = self.share(classes_of(block)[:, None])
            caught, density = self.measure(self.own[1], block)
            joint = share + density + self.labels.of(self.tile, block)[:BLOCK]
            both = tiling.within_span(joint, self.tile, block), share + caught
            return [tiling.put(whole, new, block) for whole, new in zip(found, both, strict=False)]

        form = self.form
        empty = [jnp.full((form.count, BLOCK, TILE), IMPOSSIBLE)] * (1 if form.common_catch else 2)
        found = [
            a.reshape(-1, TILE) for a in lax.fori_loop(jnp.uint32(0), form.blocks, fill, empty)
        ]
        return found[0], None if form.common_catch else found[1]

    def pull(self, moving: Any, weights: Callable[[Array], Any], first: Array, end: Array) -> Array:
        """Each unit's gradient in its local variables of a weighted sum of the `masses` over some
        blocks. `weights` gives a block's, for the joint and for the catch."""

        @jax.jit  # so that it is traced once
        def sums(block: Array) -> Array:
            of_joint, of_catch = weights(block)
            of_share = elementwise(
                lambda own: self._replace(own=(own, None)).share(classes_of(block)[:, None]),
                self.own[0],
                moving[0],
                1,
            )[1]

            def weighted(own: Any) -> Array:
                caught, density = self.measure(own, block)
                return of_joint * density + of_catch * caught

            _, *channels = self.labels.of(self.tile, block).reshape(-1, BLOCK, TILE)
            each = [(of_joint + of_catch) * score for score in of_share]
            each += elementwise(weighted, self.own[1], moving[1], 1)[1]
            each += [of_joint * channel for channel in channels]
            return jnp.stack([a.sum(0) for a in in_few_loops(each)])

        zeros = jnp.zeros(sums.eval_shape(end).shape)
        return lax.fori_loop(first, end, lambda block, found: found + sums(block), zeros)

    def cells(self, block: Array, part: Callable[..., Array], moving: Any, order: int) -> Cells:
        """A block's share plus a `part` of what `measure` gives, with its derivatives in `own`."""
        numbers = classes_of(block)[:, None]
        share, score, bend = elementwise(
            lambda own: self._replace(own=(own, None)).share(numbers), self.own[0], moving[0], order
        )
        rest, more, further = elementwise(
            lambda own: jnp.broadcast_to(part(*self.measure(own, block)), (BLOCK, TILE)),
            self.own[1],
            moving[1],
            order,
        )
        bend |= {(len(score) + j, len(score) + k): a for (j, k), a in further.items()}
        return share + rest, score + more, bend


def _summed(cells: Callable[[Array], Cells], first: Array, end: Array, top: Array) -> Local:
    """The log of the sum of exp(cells) over some blocks. With s a cell's score and E the mean under
    those shares, its gradient is E[s] and its Hessian E[s' + s s] - E[s] E[s] (Louis 1982)."""
    pairs: list[Pair] = []

    @jax.jit  # so that it is traced once
    def sums(block: Array) -> tuple[Array, Array]:
        value, score, bend = cells(block)
        pairs[:] = bend
        if not score:  # a kernel that also summed over the classes would take twice as long
            return exp(value - top[None, :]), jnp.zeros((0, TILE))
        root = once(exp(0.5 * (value - top[None, :])))
        each = in_few_loops([*(root * a for a in score), *(root**2 * a for a in bend.values())])
        scores, bends = jnp.stack([root, *each[: len(score)]]), each[len(score) :]
        bent = jnp.stack([a.sum(0) for a in bends]) if bends else jnp.zeros((0, TILE))
        return (scores[:, None] * scores[None]).sum(2), bent

    def add(block: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        return jax.tree.map(jnp.add, found, sums(block))

    zeros = jax.tree.map(lambda a: jnp.zeros(a.shape), sums.eval_shape(end))
    products, bends = lax.fori_loop(first, end, add, zeros)
    if products.ndim == 2:
        products = products.sum(0)[None, None]
    total, size = products[0, 0], len(products) - 1
    place = np.full((size, size), len(pairs))
    for i, (j, k) in enumerate(pairs):
        place[j, k] = place[k, j] = i
    scale = 1 / total
    gradient = products[0, 1:] * scale[None, :]
    second = (products[1:, 1:] + jnp.pad(bends, ((0, 1), (0, 0)))[place]) * scale[None, None, :]
    return Local(top + log(total), gradient, second - gradient[:, None] * gradient[None])


def elementwise(function: Callable[[Any], Any], tree: Any, moving: Any, order: int) -> Cells:
    """The value of an elementwise function of a pytree; and up to `order`, its derivatives in the
    leaves that `moving` marks."""
    leaves, structure = jax.tree.flatten(tree)
    marked = [i for i, moves in enumerate(jax.tree.leaves(moving)) if moves]
    if not (order and marked):
        return function(tree), [], {}

    @jax.jit  # so that it is traced once
    def gradient(*point: Array) -> tuple[Array, Sequence[Array]]:
        def value(*point: Array) -> Array:
            new = dict(zip(marked, point, strict=True))
            each = [new.get(i, leaf) for i, leaf in enumerate(leaves)]
            return function(jax.tree.unflatten(structure, each))

        found, back = jax.vjp(value, *point)
        return found, back(jnp.ones(found.shape))

    # With a copy of a leaf for each element, one backward pass gives each element's derivative.
    shape = jax.eval_shape(function, tree).shape
    point = [jnp.broadcast_to(leaves[i], shape) for i in marked]
    found, first = gradient(*point)
    second: dict[Pair, Array] = {}
    for j, here in enumerate(point if order > 1 else ()):

        def along(moved: Array, j: int = j) -> Sequence[Array]:
            return gradient(*point[:j], moved, *point[j + 1 :])[1]

        bends, moves = jax.jvp(along, (here,), (jnp.ones(shape),))[1], moving_leaves(along, here)
        second |= {(j, k): bends[k] for k in range(j, len(point)) if moves[k]}
    return found, list(first), second


def over_strips(
    form: Varying,
    labels: Labels,
    tiles: Tiles,
    own: tuple[Any, Any],
    work: Callable[..., Any],
    *more: Any,
    offset: Array | None = None,
) -> Any:
    """`work` of each strip and of its part of each of `more`. Those and the results lead with the
    axes (levels, tiles). A strip with no unit gives zeros."""
    levels = form.log_levels(tiles.units)
    weight = tiles.weight[None] * (True if levels is None else levels > IMPOSSIBLE)
    used, leading = weight.sum(2) > 0, weight.shape[:2]

    def one(i: Array) -> Any:
        level, number = i // leading[1], i % leading[1]

        def of_strip(a: Array) -> Array:
            if jnp.ndim(a) < 2:
                return a
            return tiling.row(tiling.row(a, level) if a.ndim > 2 else a, number)[None, :]

        tile = jax.tree.map(lambda a: tiling.row(a, number), tiles)
        strip = Strip(form, labels, tile, jax.tree.map(of_strip, own), offset)
        return work(strip, *jax.tree.map(lambda a: tiling.row(tiling.row(a, level), number), more))

    one = jax.jit(one)  # so that it is traced once
    nothing = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), one.eval_shape(jnp.uint32(0)))
    order = jnp.argsort(~used.ravel()).astype(jnp.uint32)

    def fill(k: Array, found: Any) -> Any:
        i = tiling.row(order, k)
        return jax.tree.map(lambda whole, new: tiling.put(whole, new, i), found, one(i))

    empty = jax.tree.map(lambda a: jnp.zeros((used.size, *a.shape), a.dtype), nothing)
    found = lax.fori_loop(jnp.uint32(0), used.sum(dtype=jnp.uint32), fill, empty)
    return jax.tree.map(lambda a: a.reshape(*leading, *a.shape[1:]), found)


def over_chunks(tiles: Tiles, add: Callable[[Tiles, Any], Any], sums: Any) -> Any:
    """`sums` after `add` has added each run of tiles that holds a unit."""
    count = len(tiles.weight)
    size = max(n for n in range(1, _MOST_TILES + 1) if count % n == 0)
    if size == count:
        return add(tiles, sums)
    chunks = jax.tree.map(lambda a: a.reshape(-1, size, *a.shape[1:]), tiles)

    def step(i: Array, sums: Any) -> Any:
        return add(jax.tree.map(lambda a: tiling.row(a, i), chunks), sums)

    used = (chunks.weight[:, 0, 0] > 0).sum(dtype=jnp.uint32)
    return lax.fori_loop(jnp.uint32(0), used, step, sums)
