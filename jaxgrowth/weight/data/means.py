"""From rows of a table to one mean a cell, with its SD: single fish, and ages that are pooled."""

from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.weight.data.weights import PRIOR_FISH


class Rows(NamedTuple):
    """One entry a weight. `row` is its place in the table."""

    row: np.ndarray
    source: np.ndarray
    year: np.ndarray
    age: np.ndarray
    weight: np.ndarray
    sd: np.ndarray | None = None
    n: np.ndarray | None = None

    def taken(self, keep: np.ndarray) -> "Rows":
        return Rows(*(None if a is None else a[keep] for a in self))  # type: ignore[arg-type]

    def groups(self, *fields: str) -> np.ndarray:
        """A number from 0 for each entry, the same where these fields are."""
        key: Any = 0
        for name in fields:
            key = key * 10_000 + getattr(self, name).astype(np.int64)
        return np.unique(key, return_inverse=True)[1]

    @property
    def cells(self) -> np.ndarray:
        return self.groups("source", "year", "age")


def pooled(rows: Rows) -> Rows:
    """Each cell's mean, by the numbers of fish."""
    cell, n = rows.cells, np.ones(len(rows.row)) if rows.n is None else np.fmax(rows.n, 1)
    total = np.bincount(cell, n)
    return rows.taken(np.unique(cell, return_index=True)[1])._replace(
        weight=np.bincount(cell, n * rows.weight) / total,
        sd=None if rows.sd is None else np.sqrt(np.bincount(cell, (n * rows.sd) ** 2)) / total,
        n=None if rows.n is None else total,
    )


def of_fish(rows: Rows, cv: float | None) -> Rows:
    """Means of single fish, or of `n` alike. A cell's own SD is too noisy to weight it by, so each
    takes the CV of its source and age over all years, unless `cv` is given."""
    rows = rows._replace(n=np.ones(len(rows.row)) if rows.n is None else rows.n)
    means, cell = pooled(rows), rows.cells
    assert rows.n is not None and means.n is not None
    kind = means.groups("source", "age")
    usual = (np.bincount(kind, means.n * means.weight) / np.bincount(kind, means.n))[kind]
    if cv is None:
        squares = np.bincount(kind[cell], rows.n * (rows.weight / means.weight[cell] - 1) ** 2)
        spare = np.bincount(kind, means.n - 1)
        overall = squares.sum() / spare.sum()
        cv = np.sqrt((squares + PRIOR_FISH * overall) / (spare + PRIOR_FISH))[kind]
    return means._replace(sd=cv * usual / np.sqrt(means.n))


def with_every_sd(rows: Rows) -> Rows:
    """An SD that is missing or 0, as for one fish, takes the CV a fish of the same age's others."""
    assert rows.sd is not None and rows.n is not None
    known, kind = (rows.sd > 0) & (rows.n > 0), rows.groups("source", "age")
    cv, sd = rows.sd * np.sqrt(rows.n) / rows.weight, rows.sd.copy()
    for own in (kind == k for k in np.unique(kind[~(sd > 0)])):
        gaps = own & ~(sd > 0)
        usual = np.median(cv[known & own if (known & own).any() else known])
        sd[gaps] = usual * np.median(rows.weight[own]) / np.sqrt(rows.n[gaps])
    return rows._replace(sd=sd)


def out_of_scale(weight: np.ndarray, group: np.ndarray, factor: float) -> np.ndarray:
    """Which weights are `factor` times their group's middle one, or as many times less."""
    order = np.lexsort((weight, group))
    sizes = np.bincount(group)
    middle = weight[order][np.minimum(sizes.cumsum() - (sizes + 2) // 2, len(order) - 1)]
    return np.abs(np.log(weight / middle[group])) > np.log(factor)
