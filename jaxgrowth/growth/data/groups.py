"""Fish in groups."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells

MOST_GROUPS = 500
_LEAST_SMALL = 10


@dataclasses.dataclass(frozen=True, eq=False)
class Groups:
    """What `read_growth` returns when given `by`."""

    by: str
    fish: GrowthData
    """All the fish that are in a group."""
    groups: dict[str, GrowthData]
    """By label."""
    unknown: str | None = None
    """The label of the fish that belong to one of the other groups."""
    shares: dict[str, float] | None = None
    """The odds with which they belong to each. None is even odds."""

    def mapped(self, change: Callable[[GrowthData], GrowthData]) -> "Groups":
        """The same groups, with a change made to all their fish."""
        groups = {label: change(fish) for label, fish in self.groups.items()}
        return dataclasses.replace(self, fish=change(self.fish), groups=groups)


def labelled(
    table: Table, by: str, labels: np.ndarray, length: np.ndarray, unknown: str | None
) -> tuple[Table, np.ndarray, str | None]:
    """The table with a note on fish with no label; the labels; and their spelling of `unknown`.

    An `unknown` that is itself a missing value, such as NA, stands for the fish with no label.
    Several labels, as in U,J, become one.
    """
    keep = ~np.isnan(length)
    if unknown is not None:
        text, present = cells.as_text(unknown), np.unique(labels[keep]).tolist()
        whole = cells.fold(text) in map(cells.fold, present)
        found = {
            _spelling(table, by, t, present): t for t in ([text] if whole else text.split(","))
        }
        unknown = ",".join(label or t.strip() or "unknown" for label, t in found.items())
        labels = np.where(np.isin(labels, list(found)), unknown, labels)
    if unlabelled := (keep & (labels == "")).sum():
        table = table.noted(f"Dropped {unlabelled} of {keep.sum()} rows with no {by}.")
    if unlabelled == keep.sum():
        raise InputError(f"{table.name}: no fish with a length has a label in column {by!r}.")
    blank, rest = length[keep & (labels == "")], length[keep & (labels != "")]
    also = f"{unknown}," if unknown else ""
    if unlabelled >= max(_LEAST_SMALL, 0.02 * len(rest)) and np.median(blank) < np.quantile(
        rest, 0.25
    ):
        table = table.warned(
            Notice(
                "unsexed_young",
                f"The rows with no {by} are mostly small fish, so the young that are left are the "
                f"fast growers, which biases each curve.",
                "If they could not be told apart, as unsexed "
                f"juveniles cannot, add {cells.flag('unknown-group', also + 'NA')}.",
            )
        )
    return table, labels, unknown


def _spelling(table: Table, by: str, text: str, present: list[str]) -> str:
    """The table's own form of a label; "" for a missing value."""
    for label in present:
        if cells.fold(label) == cells.fold(text):
            return label
    if "" in present and (cells.is_missing_label(text) or text.strip() == "-9"):
        return ""
    raise InputError(
        f"{table.name}: no fish has {cells.quoted(text)} in column {by!r}, for "
        f"--unknown-group. Its values are {cells.listing(present)}."
    )


def split(fish: GrowthData, by: str, labels: np.ndarray, unknown: str | None = None) -> Groups:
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
        own = origin.of(rows, name=f"{origin.name} ({by} {name})", notes=(), warnings=())
        groups[name] = GrowthData(**{**vars(fish[rows]), "origin": own})
    return Groups(by, fish, groups, unknown)


def with_shares(groups: Groups, shares: Mapping[str, Any]) -> Groups:
    """The groups with the user's shares, under their own spelling of each label."""
    given = {cells.fold(cells.as_text(k)): cells.plain_number(str(v)) for k, v in shares.items()}
    found = {k: given.get(cells.fold(k)) or 0.0 for k in groups.groups if k != groups.unknown}
    if len(shares) != len(found) or min(found.values(), default=0) <= 0:
        raise InputError(
            f"--unknown-shares takes LABEL=SHARE, above 0, for each of {cells.listing(found)}."
        )
    return dataclasses.replace(groups, shares=found)


def _natural_order(group: tuple[str, Any]) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), group[0].casefold())
