"""The model that fits groups of fish together."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.search.groups import Grouped
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth.data.fish import GrowthData, distinct, padded, usable
from jaxgrowth.growth.model.build import build
from jaxgrowth.growth.model.curves import curve_of
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.model.unassigned import Unassigned

MOST_TOGETHER = 40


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
    own = [*curve_of(model.curve, model.from_birth).parameters, "shape", "scale"]
    own += ["read_cv"] * (model.read_cv != "estimate")
    return tuple(name for name in model.bind(fish)[0].parameters() if name not in own)


def together(
    model: Growth,
    groups: Mapping[str, GrowthData],
    shared: Sequence[str],
    tied: Sequence[str] = (),
    unassigned: Unassigned | None = None,
) -> tuple[Grouped, dict[str, GrowthData]]:
    """The joint model of these groups, and their distinct rows stacked for it."""
    if model.formula:
        raise InputError(
            "With --by, a --formula is fitted to each group alone. To share parameters or unknown "
            "fish, or to test the groups, drop --by and put its column in the formula, as in "
            "'linf + k + t0 ~ sex'."
        )
    if len(groups) > MOST_TOGETHER:
        raise InputError(
            f"At most {MOST_TOGETHER} groups can share parameters, and there are {len(groups)}."
        )
    if {"l1", "l2"} & {*shared, *tied} and len({_age_range(g) for g in groups.values()}) > 1:
        raise InputError(
            "Schnute's l1 and l2 are lengths at each group's youngest and oldest age, which differ "
            "here, so they cannot be compared or shared. Use curve 'richards'."
        )
    counted = {label: model.counted(group) for label, group in groups.items()}
    rows = _stacked(counted.values())
    grouped = Grouped(build(model, rows), tuple(groups), tuple(shared), tuple(tied))
    if unassigned is None:
        return grouped, {"groups": rows}
    mixed = _stacked(counted[label][among] for label, among in unassigned.members.items())
    own = _stacked(counted[label][~among] for label, among in unassigned.members.items())
    shares = np.array(list(unassigned.shares.values()))
    grouped = dataclasses.replace(grouped, mixed=mixed.length.shape[1], shares=shares)
    return grouped, {"groups": jax.tree.map(lambda *a: np.concatenate(a, 1), mixed, own)}


def _stacked(groups: Iterable[GrowthData]) -> GrowthData:
    rows = [distinct(group)[0] for group in groups]
    size = max(len(each.length) for each in rows)
    return jax.tree.map(lambda *a: np.stack(a), *(padded(each, size) for each in rows))


def _age_range(fish: GrowthData) -> tuple[float, ...]:
    reads = np.ma.masked_invalid(fish.reads[usable(fish)])
    return tuple(float(end) for a in (reads[:, 0], reads.mean(1)) for end in (a.min(), a.max()))
