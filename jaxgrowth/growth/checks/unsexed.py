"""Whether one group is really the young of the others."""

import re

import numpy as np

from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.data.groups import Groups

_SEX_COLUMN = re.compile(r"sex|gender|geschlecht|kj[oø]nn")
_SEX = re.compile(r"m|f|males?|females?")
_NO_GROUP = re.compile(r"u|un[kdis].*|ind(et.*)?|imm.*|juv.*|not? .*|\?")


def of_groups(data: Groups) -> list[str]:
    """A warning if the group of the smallest fish looks like unsexed juveniles."""
    if data.unknown is not None or len(data.groups) < 3:
        return []
    quartiles = {label: _quartiles(fish) for label, fish in data.groups.items()}
    label, *others = sorted(quartiles, key=lambda label: quartiles[label][1])
    by_sex = _SEX_COLUMN.search(data.by.casefold()) or all(
        _SEX.fullmatch(other.casefold()) for other in others
    )
    named = _NO_GROUP.fullmatch(label.casefold()) or (
        by_sex and not _SEX.fullmatch(label.casefold())
    )
    if not (named and quartiles[label][1] <= max(quartiles[other][0] for other in others)):
        return []
    return [
        f"{data.by} {label} holds mostly small fish, as unsexed juveniles would. If they belong to "
        "the other groups, those lack their smallest young fish, which biases their curves. Add "
        f"--unknown-group {label} (unknown_group={label!r})."
    ]


def _quartiles(fish: GrowthData) -> np.ndarray:
    """The lower quartile and the median of length."""
    order = np.argsort(fish.length)
    below = np.cumsum(np.ones(len(order)) if fish.count is None else fish.count[order])
    return fish.length[order][np.searchsorted(below, below[-1] * np.array([0.25, 0.5]))]
