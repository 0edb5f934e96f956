"""Repeated reads of the same fish."""

from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice, texts

MOST_SIMULATED_FISH = 5_000_000


class DataSet(NamedTuple):
    """Fish that share an age composition."""

    readers: tuple[int, ...]
    minus: int
    plus: int
    """Each age from `minus` to `plus` has its own share. Beyond them the tails are exponential."""
    reference: int
    """The age that the other shares are relative to."""


class ReaderData(eqx.Module):
    """What `read_ages` returns. In a batch every array has a leading replicate axis."""

    reads: Any
    """(rows, readers), with NaN where a reader did not see the fish."""
    count: Any
    """The number of fish that each row stands for."""
    data_set: Any
    """Each row's place in `data_sets`."""
    readers: tuple[str, ...] = eqx.field(static=True)
    data_sets: tuple[DataSet, ...] = eqx.field(static=True)
    youngest: int = eqx.field(static=True)
    oldest: int = eqx.field(static=True)
    """The range of true ages. Reads run from 0 to `oldest`."""
    known: bool = eqx.field(static=True, default=False)
    """Whether the last column holds known ages."""
    name: str = eqx.field(static=True, default="the data")
    notes: tuple[str, ...] = eqx.field(static=True, default=())
    notices: tuple[Notice, ...] = eqx.field(static=True, default=(), converter=tuple)

    @property
    def warnings(self) -> list[str]:
        return texts(self.notices)

    @property
    def batched(self) -> bool:
        return np.ndim(self.count) > 1

    def __getitem__(self, replicate: int) -> "ReaderData":
        """One replicate of a batch."""
        return self.with_rows(*(a[replicate] for a in (self.reads, self.count, self.data_set)))

    def with_rows(self, reads: Any, count: Any, data_set: Any) -> "ReaderData":
        """The same readers and ages, with other fish."""
        layout = (self.readers, self.data_sets, self.youngest, self.oldest, self.known)
        return ReaderData(reads, count, data_set, *layout)

    def bare(self) -> "ReaderData":
        """The design to simulate: one row a fish."""
        if self.count.sum() > MOST_SIMULATED_FISH:
            raise InputError(f"At most {MOST_SIMULATED_FISH:,} fish can be simulated at once.")
        rows = np.repeat(np.arange(len(self.count)), np.round(self.count).astype(int))
        return self.with_rows(self.reads[rows], np.ones(len(rows)), self.data_set[rows])

    def overlap(self) -> np.ndarray:
        """How many fish each pair of readers both saw."""
        seen = ~np.isnan(self.reads).reshape(-1, len(self.readers))
        return (seen.T * np.ravel(self.count)) @ seen
