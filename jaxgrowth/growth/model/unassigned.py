"""Fish that belong to one of the groups, though nobody knows which: unsexed juveniles, say."""

import dataclasses
from collections.abc import Collection
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.search.groups import Grouped
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.growth.data.fish import GrowthData, changed
from jaxgrowth.growth.data.groups import Groups

_LEAST_CHANCE = 0.02


@dataclasses.dataclass(frozen=True, eq=False)
class Unassigned:
    """How such fish were dealt among the groups."""

    label: str
    shares: dict[str, float]
    """By group. They add up to 1."""
    members: dict[str, np.ndarray]
    """Which of each group's fish they are."""

    def stored(self) -> tuple[Any, ...]:
        """Labels are users' text, so they are never keys, where they could pass for markers."""
        return self.label, list(self.shares.items()), list(self.members.items())

    @classmethod
    def restored(cls, saved: Any) -> "Unassigned | None":
        """The inverse of `stored`, or None."""
        return cls(saved[0], dict(saved[1]), dict(saved[2])) if saved else None


def apportioned(
    data: Groups, labels: Collection[str]
) -> tuple[dict[str, GrowthData], Unassigned | None]:
    """The fish of these groups, in the file's order. Each group also holds every fish of the
    unknown group, if there is one, with its count cut to that group's share."""
    if data.unknown is None:
        return {label: data.groups[label] for label in labels}, None
    given = data.shares or dict.fromkeys(labels, 1.0)
    shares = {label: given[label] / sum(given[each] for each in labels) for label in labels}
    groups, members = {}, {}
    for label, share in shares.items():
        groups[label], members[label] = _with(data.groups[label], data.groups[data.unknown], share)
    return groups, Unassigned(data.unknown, shares, members)


def chances(model: Grouped, data: Any, fix: Params, x: Array) -> Array:
    """The posterior chance of each group for each mixed unit, shaped (groups, units). Traceable."""
    groups = model.prepare(data)
    p = space_of(model, groups, fix).unpack(x)
    return jax.nn.softmax(model.by_membership(p, groups)[0][:, : model.mixed], axis=0)


def likely(chances: np.ndarray) -> np.ndarray:
    """Chances by group on the last axis, without those so low that the fish would be an outlier."""
    kept = np.where(
        chances >= np.minimum(_LEAST_CHANCE, chances.max(-1, keepdims=True)), chances, 0
    )
    return kept / kept.sum(-1, keepdims=True)


def _with(own: GrowthData, more: GrowthData, share: float) -> tuple[GrowthData, np.ndarray]:
    """A group with a share of some more fish from its file, and which fish those are."""
    first, second = own.origin, more.origin
    assert first and second and first.rows is not None and second.rows is not None
    rows = np.append(first.rows, second.rows)
    columns = {
        name: (texts, np.append(index, second.columns[name][1]))
        for name, (texts, index) in first.columns.items()
    }
    order = np.argsort(np.where(rows > 0, rows, np.inf), kind="stable")  # 0 is a frequency table's
    origin = dataclasses.replace(first, rows=rows, columns=columns).of(order)
    fish = jax.tree.map(lambda *a: np.concatenate(a)[order], own.bare(), more.bare())
    added = order >= len(own.length)
    count = np.where(added, share, 1.0) * (1 if fish.count is None else fish.count)
    return changed(fish, count=count, origin=origin), added
