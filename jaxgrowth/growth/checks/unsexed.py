"""Whether one group is really the young of the others."""

import re

import numpy as np

from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.data.groups import Groups
from jaxgrowth.notices import Notice
from jaxgrowth.tables.cells import flag

_SEX_COLUMN = re.compile(r"sex|gender|geschlecht|kj[oø]nn")
_SEX = re.compile(r"m|f|males?|females?")
_NO_GROUP = re.compile(r"u|un[kdis].*|ind(et.*)?|imm.*|juv.*|not? .*|\?")


def of_groups(data: Groups) -> list[Notice]:
    """A warning if the groups of the smallest fish look like unsexed juveniles."""
    quartiles = {k: _quartiles(fish) for k, fish in data.groups.items() if k != data.unknown}
    sexes = [label for label in quartiles if _SEX.fullmatch(label.casefold())]
    by_sex = _SEX_COLUMN.search(data.by.casefold()) or len(sexes) > 1
    young, others = [], sorted(quartiles, key=lambda label: quartiles[label][1])
    for label in others[:-2]:
        named = _NO_GROUP.fullmatch(label.casefold()) or (by_sex and label not in sexes)
        if not (named and quartiles[label][1] <= max(quartiles[other][0] for other in others)):
            break
        young.append(label)
    if not young:
        return []
    labels = ",".join(filter(None, [data.unknown, *young]))
    return [
        Notice(
            "unsexed_young",
            "these are mostly small fish, as unsexed juveniles are. If they belong to the other "
            "groups, those lack their smallest young fish, which biases their curves.",
            f"Add {flag('unknown-group', labels)}.",
            scope=f"{data.by} {' and '.join(young)}",
        )
    ]


def _quartiles(fish: GrowthData) -> np.ndarray:
    """The lower quartile and the median of length."""
    order = np.argsort(fish.length)
    below = np.cumsum(np.ones(len(order)) if fish.count is None else fish.count[order])
    return fish.length[order][np.searchsorted(below, below[-1] * np.array([0.25, 0.5]))]
