"""Recaptured fish: the data type, its checks, and its padded form."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, Origin, floats

_ARRAYS = ("l1", "l2", "dt", "t1", "count")


class TagData(eqx.Module):
    """Fish with a length at release, `l1`, and one at recapture, `l2`, `dt` years later.

    `t1` is the time of release in decimal years, which only a season needs. `count` is how many
    fish a row stands for. `otoliths` are other fish, which were aged. NaN is a missing value. A
    batch of data sets has one more leading axis on every array.
    """

    l1: Any
    l2: Any
    dt: Any
    t1: Any
    count: Any
    otoliths: GrowthData | None
    origin: Origin | None = eqx.field(static=True)

    def __init__(
        self,
        l1: Any,
        l2: Any,
        dt: Any,
        *,
        t1: Any = None,
        count: Any = None,
        otoliths: GrowthData | None = None,
        origin: Origin | None = None,
    ) -> None:
        self.l1, self.l2, self.dt, self.t1, self.count = map(
            floats, _ARRAYS, (l1, l2, dt, t1, count)
        )
        self.otoliths, self.origin = otoliths, origin
        if self.l1.ndim not in (1, 2):
            raise InputError("l1 must have shape (fish,), or (replicates, fish) for a batch.")
        for name, values in self.arrays().items():
            if values.shape != self.l1.shape:
                raise InputError(
                    f"{name} has shape {values.shape} but l1 has shape {self.l1.shape}. "
                    "Give one value for each fish."
                )
        if otoliths is not None and not (
            isinstance(otoliths, GrowthData) and otoliths.length.shape[:-1] == self.l1.shape[:-1]
        ):
            raise InputError("otoliths must be a GrowthData, with as many replicates as the tags.")

    @property
    def batched(self) -> bool:
        """Whether these are many data sets."""
        return self.l1.ndim == 2

    def __getitem__(self, index: Any) -> "TagData":
        """Some replicates of a batch, or some tagged fish of one data set."""
        if self.batched:
            return jax.tree.map(lambda a: a[index], self.bare())
        return TagData(**{n: a[index] for n, a in self.arrays().items()}, otoliths=self.otoliths)

    def arrays(self) -> dict[str, Any]:
        """Those with a value for each tagged fish, by name."""
        return {name: a for name in _ARRAYS if (a := getattr(self, name)) is not None}

    def bare(self) -> "TagData":
        """The arrays alone. An origin is static, so it must not reach compiled code."""
        otoliths = None if self.otoliths is None else self.otoliths.bare()
        return dataclasses.replace(self, otoliths=otoliths, origin=None)


def weights(data: TagData, dated: bool = False, xp: Any = np) -> Any:
    """How many fish each row adds: none if a value is missing, `t1` included if `dated`."""
    count = 1.0 if data.count is None else data.count
    return xp.where(xp.isnan(data.l1 + data.l2 + data.dt + (data.t1 if dated else 0)), 0.0, count)


def grew(l1: Any, l2: Any) -> Any:
    """Whether each fish is longer at recapture, by more than converting a unit could leave."""
    return l2 > l1 * (1 + 1e-9)


def rows_of(data: TagData) -> np.ndarray:
    """Each fish's row in its file, or its number."""
    rows = (data.origin or Origin()).rows
    return np.arange(1, len(data.l1) + 1) if rows is None else rows


def check(data: TagData, dated: bool) -> None:
    """Refuse values that no model can use."""
    source, arrays = (data.origin or Origin()).name, data.arrays()
    faults = [(name, np.isinf(a), "is not a finite number") for name, a in arrays.items()]
    faults += [(name, arrays[name] <= 0, "is not a positive length") for name in ("l1", "l2")]
    faults.append(("dt", data.dt < 0, "puts the recapture before the release"))
    if data.count is not None:
        faults.append(("count", ~(data.count >= 0), "is not a number of fish"))
    for name, bad, problem in faults:
        if bad.any():
            row, value = rows_of(data)[bad.argmax()], arrays[name][bad.argmax()]
            raise InputError(f"{source}, row {row}: {name}, {value:g}, {problem}.")
    if not (weights(data, dated) * (data.dt > 0)).any():
        date = ", a date" * dated
        raise InputError(f"{source}: no fish has two lengths{date} and a time at liberty above 0.")


def padded(data: TagData) -> dict[str, Any]:
    """The arrays of one data set, with missing fish added so that similar sizes share code."""
    extra = (0, bucket(len(data.l1), least=256, steps=1) - len(data.l1))
    arrays = {"count": np.ones(len(data.l1)), **data.arrays()}
    return {name: np.pad(a, extra, constant_values=np.nan) for name, a in arrays.items()}
