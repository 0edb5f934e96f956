"""Fish in groups."""

import dataclasses
import re
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, Origin

MOST_GROUPS = 500


@dataclasses.dataclass(frozen=True, eq=False)
class Groups:
    """What `read_growth` returns when given `by`."""

    by: str
    fish: GrowthData
    """All the fish that are in a group."""
    groups: dict[str, GrowthData]
    """By label."""


def split(fish: GrowthData, by: str, labels: np.ndarray) -> Groups:
    """The fish by label, in the order of the labels, with numbers in them taken as numbers."""
    origin = fish.origin or Origin()
    names, place = np.unique(labels, return_inverse=True)
    if len(names) > MOST_GROUPS:
        raise InputError(
            f"{origin.name}: column {by!r} has {len(names):,} different values, and the limit is "
            f"{MOST_GROUPS} groups. Is it the right column?"
        )
    members = np.split(np.argsort(place, kind="stable"), np.cumsum(np.bincount(place))[:-1])
    groups = {}
    for name, rows in sorted(zip(names.tolist(), members, strict=True), key=_natural_order):
        own = dataclasses.replace(
            origin,
            name=f"{origin.name} ({by} {name})",
            rows=None if origin.rows is None else origin.rows[rows],
            notes=(),
            warnings=(),
        )
        groups[name] = GrowthData(**{**vars(fish[rows]), "origin": own})
    return Groups(by, fish, groups)


def _natural_order(group: tuple[str, Any]) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), group[0].casefold())
