"""Whether one group is really the young of the others."""

from collections.abc import Mapping

import numpy as np

from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.growth.data.groups import Groups
from jaxgrowth.notices import Notice
from jaxgrowth.tables import vocabulary
from jaxgrowth.tables.cells import flag


def sex_of(label: str, codes: Mapping[str, str]) -> str:
    """F, M, U or "", by an agency's `codes` or else by the word."""
    return codes.get(label) or vocabulary.sex_of(label)


def of_groups(data: Groups) -> list[Notice]:
    """A warning if the groups of the smallest fish look like unsexed juveniles."""
    groups = {label: fish for label, fish in data.groups.items() if label != data.unknown}
    found = young(data.by, groups, (data.fish.origin or Origin()).sexes)
    return [of_young(data.by, found, data.unknown)] if found else []


def young(column: str, groups: Mapping[str, GrowthData], codes: Mapping[str, str]) -> list[str]:
    """The labels of the groups that are no sex, and are mostly smaller than the others' fish."""
    quartiles = {label: _quartiles(fish) for label, fish in groups.items()}
    named_sex = vocabulary.names_a_sex(column)
    codes = codes if named_sex else {}
    sexes = [label for label in quartiles if sex_of(label, codes) in ("F", "M")]
    found, others = [], sorted(quartiles, key=lambda label: quartiles[label][1])
    for label in others[:-2]:
        worded = len(label) > 1 or label in "Uu?"  # areas I and J are no juveniles
        no_group = worded and vocabulary.sex_of(label) == "U"
        no_sex = (named_sex or len(sexes) > 1) and label not in sexes
        small = quartiles[label][1] <= max(quartiles[other][0] for other in others)
        if not ((no_group or no_sex) and small):
            break
        found.append(label)
    return found


def of_young(column: str, labels: list[str], unknown: str | None) -> Notice:
    """The warning for such groups. `unknown` is any label that is taken as unknown already."""
    flags = flag("unknown-group", ",".join(filter(None, [unknown, *labels])))
    return Notice(
        "unsexed_young",
        "these are mostly small fish, as unsexed juveniles are. If they belong to the other "
        "groups, those lack their smallest young fish, which biases their curves.",
        f"Add {flags}.",
        scope=f"{column} {' and '.join(labels)}",
    )


def _quartiles(fish: GrowthData) -> np.ndarray:
    """The lower quartile and the median of length."""
    order = np.argsort(fish.length)
    below = np.cumsum(np.ones(len(order)) if fish.count is None else fish.count[order])
    return fish.length[order][np.searchsorted(below, below[-1] * np.array([0.25, 0.5]))]
