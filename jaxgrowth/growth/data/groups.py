"""Fish in groups."""

import dataclasses
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data import covariates
from jaxgrowth.growth.data.fish import GrowthData, Origin, changed
from jaxgrowth.tables import Table, cells, printable

MOST_GROUPS = 500
_MANY_GROUPS, _LEAST_FISH = 50, 5
_LEAST_SMALL = 10
_OF_GROUPS = re.compile(
    r"year|cohort|lake|river|site|station|area|strat|rect|stock|pop|species|group|haul|tow|trip|"
    r"tank|fish|rep|(id|no|code|key|num|number)$"
)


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
        found = {own: t for t, own in spellings(text, present).items() if own is not None}
        if absent := [t for t, own in spellings(text, present).items() if own is None]:
            raise InputError(
                f"{table.name}: no fish has {cells.quoted(absent[0])} in column {by!r}, for "
                f"--unknown-group. Its values are {cells.listing(present)}."
            )
        unknown = ",".join(label or t.strip() or "unknown" for label, t in found.items())
        labels = np.where(np.isin(labels, list(found)), unknown, labels)
    if unlabelled := (keep & (labels == "")).sum():
        table = table.noted(f"Dropped {unlabelled} of {keep.sum()} rows with no {by}.")
    if unlabelled == keep.sum():
        raise InputError(f"{table.name}: no fish with a length has a label in column {by!r}.")
    if codes := [c for c in covariates.coded_labels(labels[keep], by) if c != unknown]:
        table = table.warned(covariates.of_codes(by, codes, np.isin(labels[keep], codes).sum()))
    blank, rest = length[keep & (labels == "")], length[keep & (labels != "")]
    also = f"{unknown}," if unknown else ""
    if unlabelled >= max(_LEAST_SMALL, 0.02 * len(rest)) and np.median(blank) < np.quantile(
        rest, 0.25
    ):
        table = table.warned_of(
            "unsexed_young",
            f"The rows with no {by} are mostly small fish, so the young that are left are the "
            f"fast growers, which biases each curve.",
            "If they could not be told apart, as unsexed "
            f"juveniles cannot, add {cells.flag('unknown-group', also + 'NA')}.",
        )
    return table, labels, unknown


def spellings(text: str, present: Sequence[str]) -> dict[str, str | None]:
    """For each label in such as "U,J", the form that it has among `present`, or None.

    A missing value, such as NA, is "".
    """
    own = {cells.fold(label): label for label in present}
    found = {}
    for part in [text] if cells.fold(text) in own else text.split(","):
        blank = cells.is_missing_number(part) or part.strip() in ("-9", "-999")
        found[part] = own.get(cells.fold(part), own.get("") if blank else None)
    return found


def check_groups(source: str, by: str, labels: np.ndarray, count: np.ndarray | None) -> None:
    """Refuse a column of measurements or of ids, whose many values are no groups to fit in turn.

    `count` is the fish in each row.
    """
    names, place = np.unique(labels, return_inverse=True)
    if len(names) <= _MANY_GROUPS:
        return
    numbers = np.array([cells.plain_number(name) for name in names.tolist()], float)
    numbered = np.isnan(numbers).mean() < 0.1 and not _OF_GROUPS.search(cells.key(by))
    measured = covariates.names_a_measure(by) or (numbers % 1 > 0).any()
    if numbered and (measured or len(names) > 2 * _MANY_GROUPS):
        problem, term = "so it seems to be a measurement", "linf + k ~ {}"
        way_out = "Put its values in a few classes, in a new column"
    elif len(names) > MOST_GROUPS:
        problem, term = f"and the limit is {MOST_GROUPS} groups", "linf ~ (1 | {})"
        way_out = "Choose some with --where"
    elif np.quantile(np.bincount(place, count), 0.75) < _LEAST_FISH:
        problem, term = "and too few fish of each for a fit", "linf ~ (1 | {})"
        way_out = "Use a column with fewer"
    else:
        return
    formula = term.format(by if by.isidentifier() else f"`{by}`")
    instead = f", or use --formula {shlex.quote(printable(formula))} in place of --by"
    raise InputError(
        f"{source}: column {by!r} has {len(names):,} different values, {problem}. "
        f"{way_out}{instead}."
    )


def split(
    fish: GrowthData,
    by: str,
    labels: np.ndarray,
    unknown: str | None = None,
    shares: Mapping[str, Any] | None = None,
) -> Groups:
    """The fish by label, in the order of the labels, with numbers in them taken as numbers."""
    origin = fish.origin or Origin()
    check_groups(origin.name, by, labels, fish.count)
    names, place = np.unique(labels, return_inverse=True)
    members = np.split(np.argsort(place, kind="stable"), np.cumsum(np.bincount(place))[:-1])
    groups = {}
    for name, rows in sorted(zip(names.tolist(), members, strict=True), key=_natural_order):
        own = origin.of(rows, name=f"{origin.name} ({by} {name})", notes=(), warnings=())
        groups[name] = changed(fish[rows], origin=own)
    others = [label for label in groups if label != unknown]
    return Groups(by, fish, groups, unknown, checked_shares(others, shares) if shares else None)


def checked_shares(labels: Sequence[str], shares: Mapping[str, Any]) -> dict[str, float]:
    """The user's shares, in the order and the spelling of `labels`."""
    given = {cells.fold(cells.as_text(k)): cells.plain_number(str(v)) for k, v in shares.items()}
    found = {label: given.get(cells.fold(label)) or 0.0 for label in labels}
    if len(shares) != len(found) or min(found.values(), default=0) <= 0:
        raise InputError(
            f"--unknown-shares takes LABEL=SHARE, above 0, for each of {cells.listing(found)}."
        )
    return found


def _natural_order(group: tuple[str, Any]) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), group[0].casefold())
