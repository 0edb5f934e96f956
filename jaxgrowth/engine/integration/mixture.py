"""A latent class for each unit, summed out, with the exact gradient and Hessian.

With s the score of a unit's joint density in a class, and E the mean over its posterior classes,
the gradient is the sum of E[s] (Fisher), and the Hessian that of E[s' + s s] - E[s] E[s] (Louis
1982). The joint depends on the parameters only through a few numbers a class, here called rows:
the level, the profile and the noise. So all but the last term are sums by class.
"""

import abc
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.units import moving_leaves
from jaxgrowth.engine.integration import tiles as tiling
from jaxgrowth.engine.integration.tiles import (
    BLOCK,
    TILE,
    Labels,
    Tables,
    Tiles,
    Weighed,
    by_class,
    outer,
    put,
    row,
)
from jaxgrowth.engine.numerics.fusion import once, row_sums
from jaxgrowth.engine.numerics.special import log

LEAST_CHANCE = 1e-300
"""Added to the probability of every label."""

Pair = tuple[int, int]


class Classes(NamedTuple):
    """Arrays with an element for each class, in whole blocks. No share need be normalised."""

    catch: Array
    """The log of the class's share of the units that could be observed."""
    level: Array
    """The log of its share of all units, plus whatever of their density no unit changes."""
    profile: Any
    """A pytree of whatever `measure` needs of a class."""
    ceiling: Any
    """No less than the `measure` of any unit."""


class Labelled(abc.ABC):
    """One data set's units in tiles, with the distribution of their labels."""

    tiles: Tiles
    blocks: Array
    """How many blocks hold a class."""
    constant: Array
    """The part of the log-likelihood that depends on neither class nor parameters."""
    noise: tuple[str, ...]
    """The parameters that `labels` reads, all scalars."""

    @abc.abstractmethod
    def labels(self, p: Params, numbers: Array) -> Array:
        """P(code | class) for the classes with these numbers, with a column a code from 1 up."""


class Mixture(Labelled):
    """A model's likelihood on one data set, in the form that `tiles` describes."""

    @abc.abstractmethod
    def classes(self, p: Params) -> Classes:
        """Computed once an evaluation."""

    @abc.abstractmethod
    def measure(self, profile: Any, unit: Any) -> Array:
        """The rest of the log density of a unit's measurements, element by element."""


class Expansion(NamedTuple):
    """The classes and tables at one point, with their derivatives."""

    tables: Tables
    catch: Array
    catch_slope: Array
    slopes: list[Array]
    """Of each row, with shape (parameters, classes)."""
    pull: Callable[[list[Array]], tuple[Array, Array]]
    """From weights for the catch and each row, the gradient and Hessian of their weighted sum."""


def value(mixture: Mixture, p: Params) -> Array:
    """The log-likelihood alone."""
    classes = mixture.classes(p)
    units = tiling.sweep(tabulate(mixture, p, classes), mixture.tiles, lambda *_: None, None)[0]
    return units + mixture.constant - mixture.tiles.weight.sum() * normalised(classes.catch)[1]


def expand(
    mixture: Mixture,
    unpack: Callable[[Array], Params],
    x: Array,
    *,
    twice: bool = True,
    tables_of: Callable[..., Tables] | None = None,
) -> Expansion:
    """Everything that does not depend on the units, with second derivatives if `twice`.

    `tables_of` stands in for `tabulate`.
    """
    noise = free_noise(mixture, unpack, x)

    @jax.jit  # so that it is traced once
    def rows(x: Array) -> tuple[list[Array], Classes]:
        classes = mixture.classes(p := unpack(x))
        each = [classes.catch, classes.level, *jax.tree.leaves(classes.profile)]
        each += [jnp.broadcast_to(p[name], classes.level.shape) for name in noise]
        return each, classes

    def pull(weights: list[Array]) -> tuple[Array, Array]:
        def gradient(x: Array) -> Array:
            return jax.vjp(rows, x, has_aux=True)[1](weights)[0]

        return jax.vmap(lambda v: jax.jvp(gradient, (x,), (v,)), out_axes=(None, 0))(directions)

    directions = jnp.eye(x.size)
    slopes, classes = jax.vmap(
        lambda v: jax.jvp(rows, (x,), (v,), has_aux=True)[1:], out_axes=(0, None)
    )(directions)
    catch_slope, *slopes = map(once, slopes)
    tables = (tables_of or tabulate)(mixture, unpack(x), classes, noise, twice=twice)
    return Expansion(tables, classes.catch, catch_slope, slopes, pull)


def free_noise(mixture: Labelled, unpack: Callable[[Array], Params], x: Array) -> list[str]:
    """Those of the labels' parameters that are not fixed."""
    moves = moving_leaves(lambda x: [unpack(x)[name] for name in mixture.noise], x)
    return list(itertools.compress(mixture.noise, moves))


def label_channels(
    mixture: Labelled, p: Params, noise: Sequence[str], twice: bool, numbers: Array
) -> list[Array]:
    """log P(code | class), then its first and its second derivatives in `noise`. Each array has a
    row for each derivative and class, and a column for each code."""
    pairs = (
        np.array([(j, k) for j, k in pairs_of(len(noise)) if twice or j == k], int).reshape(-1, 2).T
    )
    directions, alike = np.eye(len(noise))[pairs], np.flatnonzero(pairs[0] == pairs[1])

    def labels(values: Array) -> Array:
        return mixture.labels({**p, **dict(zip(noise, values, strict=True))}, numbers)

    def along(one: Array, other: Array) -> Any:
        return jax.jvp(lambda at: jax.jvp(labels, (at,), (one,)), (here,), (other,))

    here = jnp.array([p[name] for name in noise], float)
    if not noise:
        return [log(labels(here) + LEAST_CHANCE)]
    (chance, one), (other, bend) = jax.vmap(along, out_axes=((None, 0), 0))(*directions)
    inverse = 1 / (chance + LEAST_CHANCE)[None]
    first, second = one * inverse, (bend - one * inverse * other) * inverse
    first = first if len(alike) == len(first) else first[alike]
    wanted = (first, second) if twice else (first,)
    return [log(chance + LEAST_CHANCE), *(a.reshape(-1, a.shape[2]) for a in wanted)]


def tabulate(
    mixture: Mixture, p: Params, classes: Classes, noise: Sequence[str] = (), *, twice: bool = True
) -> Tables:
    """The tables of these classes, with the labels' derivatives in `noise`."""
    labels = label_tables(mixture, p, len(classes.level) // BLOCK, noise, twice)
    return tables_with(mixture, classes, labels)


def label_tables(
    mixture: Labelled, p: Params, count: int, noise: Sequence[str], twice: bool
) -> Labels:
    """The `label_channels` of those of `count` blocks that hold a class."""

    @jax.jit
    def channels(block: Array) -> list[Array]:
        return label_channels(mixture, p, noise, twice, tiling.classes_of(block))

    def fill(block: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (labels, peaks, stage), done = carry, 0
        for channel in channels(block):  # stacked and transposed, none vectorises
            stage, done = lax.dynamic_update_slice(stage, channel, (done, 1)), done + len(channel)
        return put(labels, stage.T, block), put(peaks, stage[:BLOCK].max(0), block), stage

    each = channels.eval_shape(mixture.blocks)
    codes, width = each[0].shape[1] + 1, sum(channel.shape[0] for channel in each)
    empty = jnp.zeros((count, codes, width)), jnp.zeros((count, codes)), jnp.zeros((width, codes))
    labels, peaks, _ = lax.fori_loop(jnp.uint32(0), mixture.blocks, fill, empty)
    return Labels(labels, peaks.T, mixture.blocks)


def tables_with(mixture: Mixture, classes: Classes, labels: Any) -> Tables:
    """The tables of these classes and labels, with the profile as a list of rows."""
    profile, tree = jax.tree.flatten(classes.profile)

    def measure(rows: Sequence[Array], unit: Any) -> Array:
        return mixture.measure(jax.tree.unflatten(tree, rows), unit)

    return Tables(measure, classes.level, profile, classes.ceiling, labels)


def evaluate(mixture: Mixture, unpack: Callable[[Array], Params], x: Array) -> Evaluation:
    """The log-likelihood with its gradient and Hessian in `x`, from one pass over the units."""
    at = expand(mixture, unpack, x)
    size, pairs = len(at.catch_slope), pairs_of(len(at.slopes))

    def visit(weighed: Weighed, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        weight = weighed.tile.weight[None, :]

        def add(block: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            share = weighed.shares(block)
            first, second = row_scores(at, weighed.tile.units, row(weighed.further, block), block)
            each = row_sums(products(first, second), share * weight)
            scores = in_x(first, tiling.columns(at.slopes, block))
            moments = put(sums[0], row(sums[0], block) + each, block)
            return moments, sums[1] + (share[None] * scores).sum(1)

        start = (sums[0], jnp.zeros((size, TILE)))
        moments, scores = lax.fori_loop(weighed.first, weighed.end, add, start)
        return moments, sums[1] + outer(scores * weight, scores)

    start = (jnp.zeros((len(at.catch) // BLOCK, len(pairs) * BLOCK)), jnp.zeros((size, size)))
    total, (moments, squares) = tiling.sweep(at.tables, mixture.tiles, visit, start)
    return assemble(mixture, at, total, list(by_class(moments)), squares)


def assemble(
    mixture: Mixture, at: Expansion, total: Array, moments: list[Array], squares: Array
) -> Evaluation:
    """From the sums over units of the log-likelihood, of each class's share times the `products`,
    and of the outer product of the unit's score."""
    units, (caught, log_caught) = mixture.tiles.weight.sum(), normalised(at.catch)
    moment = dict(zip(pairs_of(len(at.slopes)), moments, strict=True))
    scores = [moment[0, k] for k in range(len(at.slopes))]
    gradient, hessian = at.pull([-units * caught, *scores])
    pulled: list[Any] = [-units * caught[None, :] * centred(at.catch_slope, caught)] + [
        sum(moment[min(j, k), max(j, k)][None, :] * slope for k, slope in enumerate(at.slopes))
        for j in range(len(at.slopes))
    ]
    both = zip(map(once, pulled), [at.catch_slope, *at.slopes], strict=True)
    hessian += jnp.asarray(sum(a[:, None] * b[None] for a, b in both)).sum(2) - squares
    total += mixture.constant - units * log_caught
    return Evaluation(total, gradient, None, -hessian, exact=True)


def row_scores(
    at: Expansion, units: Any, further: Array, block: Array
) -> tuple[list, dict[Pair, Array]]:
    """`cell_scores` for a tile's units in one block of classes."""
    profile = tiling.columns(at.tables.profile, block)
    return cell_scores(at, tiling.across(units), profile, list(further.reshape(-1, BLOCK, TILE)))


def cell_scores(
    at: Expansion, units: Any, profile: list[Array], channels: list[Array]
) -> tuple[list, dict[Pair, Array]]:
    """The joint's derivatives in each row, and in those pairs of rows where it has any.

    `channels` are the labels' derivatives, summed over each unit's codes.
    """
    _, first, second = _derivatives(lambda rows: at.tables.measure(rows, units), profile)
    second = {(j + 1, k + 1): bend for (j, k), bend in second.items()}
    before = 1 + len(first)
    noise = len(at.slopes) - before
    for (j, k), bend in zip(pairs_of(noise), channels[noise:], strict=False):
        second[before + j, before + k] = bend
    return [1.0, *first, *channels[:noise]], second


def in_x(first: list, slopes: list[Array]) -> Array:
    """A block's scores in x, from those in the rows and the rows' `columns` of slopes."""
    both = zip(first, slopes, strict=True)
    return jnp.asarray(sum(jnp.broadcast_to(f, (BLOCK, TILE))[None] * slope for f, slope in both))


def products(first: list, second: dict[Pair, Array]) -> list[Array]:
    """s' + s s for each pair of rows, from `cell_scores`."""
    return [first[j] * first[k] + second.get((j, k), 0.0) for j, k in pairs_of(len(first))]


def centred(rows: Array, shares: Array) -> Array:
    """Each row less its mean under `shares`."""
    return rows - (rows @ shares)[:, None]


def normalised(log_shares: Array) -> tuple[Array, Array]:
    """The shares scaled to sum to 1, and the log of their sum before."""
    top = log_shares.max()
    shares = jnp.exp(log_shares - top)
    return shares / shares.sum(), top + jnp.log(shares.sum())


def _derivatives(
    function: Callable[[list[Array]], Array], point: list[Array]
) -> tuple[Array, list[Array], dict[Pair, Array]]:
    """An elementwise function's value, and its derivatives in each argument and in each pair."""

    def along(j: int, function: Callable[[list[Array]], Any]) -> Callable[[list[Array]], Any]:
        return lambda at: jax.jvp(
            lambda a: function([*at[:j], a, *at[j + 1 :]]), (at[j],), (jnp.ones_like(at[j]),)
        )

    each = {(j, k): along(k, along(j, function))(point) for j, k in pairs_of(len(point))}
    value = each[0, 0][0][0] if point else function(point)
    first = [each[j, j][0][1] for j in range(len(point))]
    return value, first, {pair: found[1][1] for pair, found in each.items()}


def pairs_of(count: int) -> list[Pair]:
    return list(itertools.combinations_with_replacement(range(count), 2))
