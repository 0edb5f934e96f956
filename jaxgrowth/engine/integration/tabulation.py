"""`Cells` from either form of a mixture, and sums of the complete-data score over them.

That score is the derivative in x of a unit's joint density in one class. All units must share
their catch.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration import mixture, varying
from jaxgrowth.engine.integration.cells import Cell, Cells
from jaxgrowth.engine.integration.mixture import Labelled, Mixture
from jaxgrowth.engine.integration.sweeps import Strip, Varying, over_strips
from jaxgrowth.engine.integration.tiles import BLOCK, TILE, Weighed, columns, put, row, sweep

Weights = Callable[[Cell], Array]


class Tabulated(NamedTuple):
    """The units at one point. Only the first two fields serve if there are no derivatives."""

    value: Array
    """The log-likelihood, without the catch or the constant."""
    cells: Cells
    gradient: Callable[[Cells, Weights], Array]
    """The weighted sum, over units and classes, of the share times the weight times the score."""
    scores: Callable[[Cells], Array]
    """Each unit's posterior mean of the score, shaped (tiles, parameters, TILE)."""


class Source(NamedTuple):
    """A form at one point."""

    form: Labelled
    catch: Array
    """The log of each class's share of the catch, up to a constant."""
    catch_slope: Any
    """Its derivatives, shaped (parameters, classes), if any are wanted."""
    tabulate: Callable[[Array, float], Tabulated]
    """From an offset to the classes' log shares, and a margin as `tiles.sweep` takes."""


def at_values(form: Mixture | Varying, p: Params) -> Source:
    """With no derivatives."""
    if isinstance(form, Varying):
        return _of_strips(varying.Point(form, p), None)
    classes = form.classes(p)
    return _of_tiles(form, mixture.tabulate(form, p, classes), classes.catch, None)


def with_slopes(form: Mixture | Varying, unpack: Callable[[Array], Params], x: Array) -> Source:
    """With the first derivatives in x."""
    if isinstance(form, Varying):
        point = varying.Expansion(form, unpack, x, twice=False)
        return _of_strips(point, point.slopes_of(point.shares))
    at = mixture.expand(form, unpack, x, twice=False)
    return _of_tiles(form, at.tables, at.catch, at)


def _of_tiles(form: Mixture, tables: Any, catch: Array, at: Any) -> Source:
    tiles, count = form.tiles, len(catch) // BLOCK

    def keep(weighed: Weighed, carry: Any) -> Any:
        new = weighed.joints, weighed.first, weighed.end, weighed.scale
        return carry[0] + 1, [put(*each, carry[0]) for each in zip(carry[1], new, strict=True)]

    def in_rows(cell: Cell) -> list[Any]:
        tile = jax.tree.map(lambda a: row(a, cell.tile), tiles)
        further = tables.labels.of(tile, cell.block)[BLOCK:]
        return mixture.row_scores(at, tile.units, further, cell.block)[0]

    def gradient(cells: Cells, weights: Weights) -> Array:
        sums = cells.by_class(lambda cell: [weights(cell) * score for score in in_rows(cell)])
        return (jnp.stack(at.slopes, 1) * sums[None]).sum((1, 2))

    def scores(cells: Cells) -> Array:
        return cells.means(lambda cell: mixture.in_x(in_rows(cell), columns(at.slopes, cell.block)))

    def tabulate(offset: Array, margin: float) -> Tabulated:
        size, ones = len(tiles.weight), jnp.ones_like(tiles.weight)
        nowhere = jnp.zeros(size, jnp.uint32)
        start = jnp.uint32(0), [jnp.zeros((size, count, BLOCK, TILE)), nowhere, nowhere, ones]
        moved = tables._replace(level=tables.level + offset)
        value, (_, kept) = sweep(moved, tiles, keep, start, margin)
        cells = Cells._make([tiles.weight, *kept, jnp.ones_like(catch)])
        return Tabulated(value, cells, gradient, scores)

    return Source(form, catch, at and at.catch_slope, tabulate)


def _of_strips(at: Any, catch_slope: Array | None) -> Source:
    form, tiles = at.form, at.form.tiles
    levels, catch = form.log_levels(tiles.units), at.shares(at.terms)

    def tabulate(offset: Array, margin: float) -> Tabulated:
        own = form.own(at.terms, tiles.units)
        each, stored, first, end = over_strips(
            form, at.labels, tiles, own, lambda strip: strip.shares(margin), offset=offset
        )
        logliks, of_level = varying.over_levels(each, levels)
        numbers = jnp.broadcast_to(jnp.arange(first.shape[1], dtype=jnp.uint32), first.shape)

        def local(weights: Weights) -> Callable[[Any, Any], Array]:
            """Each unit's weighted score in its local variables."""

            def of_strip(marks: Any, strip: Strip, stored: Array, tile: Array, *ends: Array) -> Any:
                def weighted(block: Array) -> tuple[Array, float]:
                    return row(stored, block) * weights(Cell(tile, block)), 0.0

                return strip.pull(marks, weighted, *ends)

            def over_all(own: Any, marks: Any) -> Array:
                work = functools.partial(of_strip, marks)
                found = over_strips(form, at.labels, tiles, own, work, stored, numbers, first, end)
                return found * of_level[:, :, None]

            return over_all

        def gradient(cells: Cells, weights: Weights) -> Array:
            return at.gradient_of(
                local(lambda cell: cells.factor(cell) * cell.of_units(cells.weight) * weights(cell))
            )

        window = jnp.where(end > first, first, form.count).min(0), end.max(0)
        shares = stored[0] if levels is None else (stored * of_level[:, :, None, None]).sum(0)
        cells = Cells(tiles.weight, shares, *window, jnp.ones_like(logliks), jnp.ones_like(catch))
        value = (logliks * tiles.weight).sum()
        return Tabulated(value, cells, gradient, lambda cells: at.scores_of(local(cells.factor)))

    return Source(form, catch, catch_slope, tabulate)
