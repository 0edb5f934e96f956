"""Repeated reads of the same fish: what counts as an age, how large a problem may be, and finding
a reader from what the user typed."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxgrowth.errors import InputError, unknown
from jaxgrowth.notices import Notice, texts

MOST_SIMULATED_FISH = 5_000_000

OLDEST = 500
"""The highest age class. Tables of read against true age grow with its square."""
MOST_READERS = 50
MOST_COUNTED_READS = 20_000_000
"""A tally is spread out to one row a fish."""
MOST_PARAMETERS = 400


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


def checked_ages(name: str, ages: Any) -> tuple[int, ...]:
    """A run of consecutive whole ages."""
    try:
        values = np.array(list(itertools.islice(ages, OLDEST + 2)), float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of ages, such as range(1, 11).") from None
    if values.ndim != 1 or not values.size or not_ages(values).any() or np.isnan(values).any():
        raise InputError(f"{name} must be whole numbers from 0 to {OLDEST}.")
    if (jumps := np.flatnonzero(np.diff(values) != 1)).size:
        before, after = values[jumps[0] : jumps[0] + 2]
        raise InputError(f"{name} must rise in steps of 1, but {after:g} follows {before:g}.")
    return tuple(map(int, values))


def not_ages(values: np.ndarray) -> np.ndarray:
    """Which values are neither missing (NaN) nor a whole age."""
    return ~np.isnan(values) & ((values < 0) | (values > OLDEST) | (values != np.round(values)))


def reader_index(names: Sequence[str], reader: str | int, known: bool = False) -> int:
    """The place in `names` of a reader who is given by name, or by number from 1.

    A table with one row a read gives names such as `ager 12`, and `12` finds that one too. If
    `known`, the last name is that of a column of known ages.
    """
    text = str(reader)
    if text in names:
        return names.index(text)
    numbered = {str(i + 1): i for i in range(len(names))}.get(text)
    named = _labelled(names[: len(names) - known], text.strip().casefold())
    if numbered is not None:
        if isinstance(reader, str) and named and named != [numbered]:
            raise InputError(
                f"reader {text!r} could be {names[named[0]]!r}, or {names[numbered]!r}, who is "
                f"number {text} in order. Give the whole name, in quotes."
            )
        return numbered
    if len(named) != 1:
        raise unknown("reader", reader, names)
    return named[0]


def _labelled(names: Sequence[str], label: str) -> list[int]:
    """The names that are `label`, but for case and for any first words that they all share."""
    folded, found = [name.casefold() for name in names], []
    for i, name in enumerate(folded):
        start = name.removesuffix(label)
        shared = name.endswith(f" {label}") and all(other.startswith(start) for other in folded)
        if name == label or shared:
            found.append(i)
    return found
