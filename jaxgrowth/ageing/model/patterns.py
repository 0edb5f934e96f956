"""Reads as the reader model takes them: distinct patterns, as indices into its tables."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.ageing.data.reads import ReaderData
from jaxgrowth.ageing.matrix.binned import library
from jaxgrowth.engine.runtime.programs import bucket


class Layout(NamedTuple):
    ages: int
    """The number of classes, from age 0."""
    kinds: tuple[int, ...]
    """Each reader's table, shared by readers with the same bias and SD; -1 for an exact reader."""
    compositions: tuple[int, ...]
    """Each data set's age composition; -1 where the ages are known."""

    def priors(self, data: ReaderData) -> Any:
        """Each row's age composition or, counting on after those, its known age."""
        xp = library(data)
        own = xp.asarray(self.compositions)[data.data_set]
        exact = xp.nan_to_num(data.reads[:, np.array(self.kinds) < 0]).max(1, initial=0)
        return xp.where(own < 0, max(self.compositions) + 1 + exact, own).astype(np.int32)


class Patterns(NamedTuple):
    reads: list[Any]
    """For each read of a fish, kind * ages + read. One past the last of those means no read."""
    prior: Any
    fish: Any

    def summary(self, layout: Layout) -> tuple[Array, Array]:
        """For starts: the fish by mean read in each composition, and a rough CV of the reads."""
        index, sets = jnp.stack(self.reads), max(layout.compositions) + 1
        seen = index < (max(layout.kinds) + 1) * layout.ages
        read, reads = index % layout.ages, seen.sum(0)
        known = self.prior >= sets
        centre = jnp.where(known, self.prior - sets, (read * seen).sum(0) / jnp.maximum(reads, 1))
        squares = (seen * (read - centre[None, :]) ** 2).sum(0)
        spread = (reads - 1 + known).clip(0) * jnp.maximum(centre, 1) ** 2
        cv = jnp.sqrt((self.fish * squares).sum() / ((self.fish * spread).sum() + 1e-9))
        near = jnp.maximum(1 - jnp.abs(centre[:, None] - jnp.arange(layout.ages)[None, :]), 0)
        member = (jnp.arange(sets)[:, None] == self.prior[None, :]) * self.fish[None, :]
        return member @ near, jnp.clip(cv, 0.02, 1.0)


def patterns(data: ReaderData, layout: Layout) -> Patterns:
    """One data set or a batch. Repeats are merged and padded, unless the data are being traced."""
    xp, none = library(data), (max(layout.kinds) + 1) * layout.ages
    fallible = np.flatnonzero(np.array(layout.kinds) >= 0)

    def indices(data: ReaderData) -> Any:
        index = data.reads[:, fallible] + (np.array(layout.kinds)[fallible] * layout.ages)[None, :]
        return xp.where(xp.isnan(index), none, index).astype(np.int32)

    if xp is jnp:
        return Patterns(list(indices(data).T), layout.priors(data), data.count)
    replicates = [data[i] for i in range(len(data.count))] if data.batched else [data]
    merged = [_merged(np.sort(indices(d), 1), layout.priors(d), d.count) for d in replicates]
    size = bucket(max(len(count) for _, count in merged))
    slots = max(int((rows[:, 1:] < none).sum(1).max(initial=1)) for rows, _ in merged)
    each = []
    for rows, count in merged:
        prior, *reads = rows[np.minimum(np.arange(size), len(rows) - 1), : 1 + slots].T.copy()
        each.append(Patterns(reads, prior, np.concatenate([count, np.zeros(size - len(count))])))
    return jax.tree.map(lambda *a: np.stack(a), *each) if data.batched else each[0]


def _merged(
    index: np.ndarray, prior: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    rows = np.column_stack([prior, index])
    order = np.lexsort(rows.T[::-1])
    rows = rows[order]
    first = np.flatnonzero(np.concatenate([[True], (rows[1:] != rows[:-1]).any(1)]))
    return rows[first], np.add.reduceat(np.asarray(count, float)[order], first)
