"""Fish in groups, and the model that fits them together."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.search.groups import Grouped
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth.data.fish import GrowthData, Origin, distinct, padded, usable
from jaxgrowth.growth.model.curves import CURVES
from jaxgrowth.growth.model.options import Growth

MOST_GROUPS, MOST_TOGETHER = 500, 40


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


def checked_share(share: Any, model: Growth, fish: GrowthData) -> tuple[str, ...]:
    """The names to share, in the model's order. A read_cv that is not estimated is left out."""
    names = [share] if isinstance(share, str) else list(share)
    parameters = model.bind(fish)[0].parameters()
    for name in names:
        if name not in parameters:
            raise unknown("parameter in share", name, parameters)
    if "read_cv" in names and model.read_cv == "pooled":
        raise InputError("A pooled read_cv is each group's own. To share one, estimate it.")
    idle = () if model.read_cv == "estimate" else ("read_cv",)
    return tuple(name for name in parameters if name in names and name not in idle)


def usual_share(model: Growth, fish: GrowthData) -> tuple[str, ...]:
    """The errors of lengths and reads, which Kimura's tests take to be alike in all groups."""
    own = [*CURVES[model.curve].parameters, "shape", "scale"]
    own += ["read_cv"] * (model.read_cv != "estimate")
    return tuple(name for name in model.bind(fish)[0].parameters() if name not in own)


def together(
    model: Growth,
    fish: GrowthData,
    groups: Mapping[str, GrowthData],
    shared: Sequence[str],
    tied: Sequence[str] = (),
) -> tuple[Grouped, dict[str, GrowthData]]:
    """The joint model of these groups of `fish`, and their distinct rows stacked for it."""
    if len(groups) > MOST_TOGETHER:
        raise InputError(
            f"At most {MOST_TOGETHER} groups can share parameters, and there are {len(groups)}."
        )
    if {"l1", "l2"} & {*shared, *tied} and len({_age_range(g) for g in groups.values()}) > 1:
        raise InputError(
            "Schnute's l1 and l2 are lengths at each group's youngest and oldest age, which differ "
            "here, so they cannot be compared or shared. Use curve 'richards'."
        )
    rows = [distinct(model.counted(group))[0] for group in groups.values()]
    size = max(len(each.length) for each in rows)
    stacked = jax.tree.map(lambda *a: np.stack(a), *(padded(each, size) for each in rows))
    grouped = Grouped(model.bind(fish)[0], tuple(groups), tuple(shared), tuple(tied))
    return grouped, {"groups": stacked}


def _age_range(fish: GrowthData) -> tuple[float, ...]:
    reads = np.ma.masked_invalid(fish.reads[usable(fish)])
    return tuple(float(end) for a in (reads[:, 0], reads.mean(1)) for end in (a.min(), a.max()))
