"""Fish with any of a length, age reads, a maturity state and a weight."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import (
    LEAST_ROWS,
    GrowthData,
    Origin,
    counts,
    floats,
    padded,
    unique_rows,
)
from jaxgrowth.growth.model.unassigned import Unassigned


@dataclasses.dataclass(frozen=True)
class Labels:
    """What a file said of its columns, beyond growth's `Origin`."""

    weight: str = "weight"
    length_unit: str = ""
    weight_unit: str = ""
    unread: tuple[tuple[str, str], ...] = ()
    """Each part whose column could not be read, and why."""


class LifeData(eqx.Module):
    """`fish`, with two more values for each: `mature`, which is 0 or 1, and `weight`.

    Either is NaN where it is missing, or None if no fish has one. Fish that were not `measured`
    have a length of 1, which stands only for their being there. If they are `indexed`, the counts
    are an index of the numbers at age, such as catch per effort, and no sample size.
    """

    fish: GrowthData
    mature: Any = None
    weight: Any = None
    measured: bool = eqx.field(static=True, default=True)
    labels: Labels | None = eqx.field(static=True, default=None)
    indexed: bool = eqx.field(static=True, default=False)

    def __post_init__(self) -> None:
        shape = self.fish.length.shape
        self.mature, self.weight = floats("mature", self.mature), floats("weight", self.weight)
        for name, values in (("mature", self.mature), ("weight", self.weight)):
            if values is not None and values.shape != shape:
                raise InputError(
                    f"{name} has shape {values.shape} but length has shape {shape}. "
                    "Give one value for each fish."
                )

    @property
    def batched(self) -> bool:
        """Whether these are many data sets."""
        return self.fish.batched

    @property
    def origin(self) -> Origin:
        return self.fish.origin or Origin()

    @property
    def count(self) -> Any:
        """How many fish each row stands for: 0 if it is empty."""
        return counts(self.fish, self.fish.length.__array_namespace__())

    def __getitem__(self, index: Any) -> "LifeData":
        """Some replicates of a batch, or some fish of one data set."""
        return jax.tree.map(lambda a: a[index], self.bare())

    def bare(self) -> "LifeData":
        """The arrays alone, for compiled code."""
        return dataclasses.replace(self, fish=self.fish.bare(), labels=None)

    def but(self, **changes: Any) -> "LifeData":
        """The data with other values of these fields, or of the fish's."""
        own = {name: changes.pop(name) for name in vars(self) if name in changes}
        fish = GrowthData(**{**vars(own.get("fish", self.fish)), **changes})
        return LifeData(**{**vars(self), **own, "fish": fish})


@dataclasses.dataclass(frozen=True, eq=False)
class LifeGroups:
    """What `read_life_history` returns when given `by`."""

    by: str
    everyone: LifeData
    groups: dict[str, LifeData]
    """By label. Each also holds every fish of an unknown group, at that group's share."""
    unassigned: Unassigned | None = None


def check(data: LifeData) -> None:
    """Refuse values that no model can use."""
    for name, bad, wanted in (
        ("mature", lambda a: (a != 0) & (a != 1), "0 or 1"),
        ("weight", lambda a: (a <= 0) | np.isinf(a), "a positive number"),
    ):
        values = getattr(data, name)
        if values is not None and (wrong := bad(values) & ~np.isnan(values)).any():
            raise InputError(
                f"{name} must be {wanted}, or NaN if missing, but fish {wrong.argmax() + 1} has "
                f"{values[wrong.argmax()]:g}."
            )


class Collapsed(NamedTuple):
    """One data set, with fish that differ only in weight as one row. All of it is padded."""

    kinds: LifeData
    kind: Any
    """For each of the data's own rows, its place among the `kinds`."""
    count: Any
    weight: Any


def collapsed(data: LifeData, least: int = LEAST_ROWS) -> Collapsed:
    """Lengths are rounded and ages whole, so many fish are alike."""
    plain = data.but(count=None, weight=None)
    first, index = unique_rows(np.column_stack(jax.tree.leaves(plain)).T)
    kinds = plain[first].but(count=np.bincount(index, data.count))
    extra = (0, bucket(len(index), least, steps=2) - len(index))
    return Collapsed(
        padded(kinds, bucket(len(first), least, steps=2)),
        np.pad(index, extra),
        np.pad(data.count, extra),
        None if data.weight is None else np.pad(data.weight, extra, constant_values=np.nan),
    )
