"""A `Mixture` summed over every class, for devices that take replicates abreast.

There a loop over windows would run to the longest of any replicate. So this form has no loops, and
no scatter, which a GPU sums slowly and in no fixed order. Its arrays have shape (units, classes).

XLA's kernel for a long sum is several times slower than memory when it has many results. For a
short one, it gives each result a thread that adds in registers. So each sum here has two short
stages, and a barrier keeps XLA from joining them.
"""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import optimization_barrier as _stored

from jaxgrowth.engine.contract.model import Evaluation
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration import mixture as shared
from jaxgrowth.engine.integration.mixture import Classes, Mixture
from jaxgrowth.engine.integration.tiles import BLOCK, Tables, at
from jaxgrowth.engine.numerics.fusion import totals
from jaxgrowth.engine.numerics.special import IMPOSSIBLE

_RUN = 16  # units in the first stage of a sum. It divides a tile.


def evaluate(mixture: Mixture, unpack: Callable[[Array], Params], x: Array) -> Evaluation:
    """As `mixture.evaluate`: the log-likelihood with its gradient and Hessian in `x`."""
    expansion = shared.expand(mixture, unpack, x, tables_of=_tabulate)
    tables, units = expansion.tables, jax.tree.map(lambda a: a.reshape(-1, 1), mixture.tiles)
    by_class = (tables.level, tables.profile, expansion.slopes)
    level, profile, slopes = jax.tree.map(lambda a: a[..., None, :], _stored(by_class))
    weight, count = units.weight[:, 0], len(tables.level)

    labels, *channels = (_looked_up(table, units.codes) for table in tables.labels)
    joint = level + tables.measure(profile, units.units) + labels
    if units.span:
        number, (low, high) = jnp.arange(count, dtype=jnp.uint32)[None, :], units.span
        joint = jnp.where((number < low) | (number > high), IMPOSSIBLE, joint)
    top = _stored(joint.reshape(len(weight), -1, BLOCK).max(1)).max(1)
    scaled = _stored(jnp.exp(joint - top[:, None]))

    first, second = shared.cell_scores(expansion, units.units, profile, channels)
    along = [sum(f * s[j] for f, s in zip(first, slopes, strict=True)) for j in range(x.size)]
    total, *sums = _over_classes([scaled, *(scaled * a for a in along)])
    scores, share = jnp.stack(sums) / total[None, :], scaled * (weight / total)[:, None]
    moments = _over_units([share * a for a in shared.products(first, second)])
    squares = (scores * weight[None, :]) @ scores.T
    return shared.assemble(mixture, expansion, weight @ (top + jnp.log(total)), moments, squares)


def _tabulate(
    mixture: Mixture, p: Params, classes: Classes, noise: Sequence[str], *, twice: bool
) -> Tables:
    """The labels are a table for each channel, with shape (codes, classes)."""
    count = len(classes.level)
    channels = shared.label_channels(mixture, p, noise, twice, jnp.arange(count, dtype=jnp.uint32))
    tables = [c[first : first + count].T for c in channels for first in range(0, len(c), count)]
    labels = _stored([jnp.pad(table, ((1, 0), (0, 0))) for table in tables])
    return shared.tables_with(mixture, classes, labels)


def _looked_up(table: Array, codes: list[Array]) -> Array:
    return functools.reduce(jnp.add, (at(table, code[:, 0]) for code in codes))


def _over_classes(each: list[Array]) -> list[Array]:
    return [a.sum(1) for a in _stored(totals([a.reshape(len(a), -1, BLOCK) for a in each], axis=1))]


def _over_units(each: list[Array]) -> list[Array]:
    return [a.sum(0) for a in _stored(totals([a.reshape(_RUN, -1, a.shape[1]) for a in each]))]
