"""Tagged fish in groups, each with its own otoliths."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.growth.data.groups import MOST_GROUPS, _natural_order
from jaxgrowth.tables import Table, cells, vocabulary
from jaxgrowth.tags.data.recaptures import TagData

_FEW_GROUPS, _FEW_FISH = 20, 4


@dataclasses.dataclass(frozen=True, eq=False)
class TagGroups:
    """What `read_tags` returns when given `by`."""

    by: str
    fish: TagData
    """All the fish that are in a group."""
    groups: dict[str, TagData]
    """By label."""
    left_out: dict[str, str]
    """The reason, by label."""


def split(data: TagData, by: Sequence[str]) -> TagGroups:
    """The fish by their labels in these columns of their file, in the order of the labels."""
    origin, name = data.origin or Origin(), ",".join(by)
    labels = _joined([_labels(origin.others(), column) for column in by])
    keep = labels != ""
    if not keep.any():
        raise InputError(f"{origin.name}: no recaptured fish has a label in column {name!r}.")
    names, first = np.unique(labels[keep], return_index=True)
    fish = keep.sum() if data.count is None else data.count[keep].sum()
    if len(names) > min(MOST_GROUPS, max(_FEW_GROUPS, fish / _FEW_FISH)):
        raise InputError(
            f"{origin.name}: column {name!r} has {len(names):,} different values among {fish:g} "
            "fish, which is too many groups. If it is a measurement, sort it into a few classes."
        )
    notes = origin.notes
    if not keep.all():
        notes += (f"Dropped {np.sum(~keep)} of {len(keep)} recaptures with no {name}.",)
    aged, own, others = data.otoliths, labels, labels[:0]
    if aged is not None:
        aged, own, others = _matched(aged, origin, by)
        if unused := np.sum(~np.isin(others, own[keep])):
            notes += (
                f"Dropped {unused} of {len(others)} rows of otoliths with no tagged fish of their "
                f"{name}.",
            )
    groups, left_out = {}, {}
    for label, row in sorted(
        zip(names.tolist(), np.flatnonzero(keep)[first], strict=True), key=_natural_order
    ):
        rows, these = np.flatnonzero(labels == label), np.flatnonzero(others == own[row])
        if aged is not None and not len(these):
            left_out[label] = "it has no otoliths."
            continue
        otoliths = aged and _with(aged[these], _part(aged.origin, these, name, label))
        groups[label] = dataclasses.replace(
            data[rows], otoliths=otoliths, origin=_part(origin, rows, name, label)
        )
    if not groups:
        raise InputError(
            f"No {name} has both tags and otoliths. The tags have "
            f"{cells.listing(names.tolist())}, and the otoliths "
            f"{cells.listing(np.unique(others).tolist())}."
        )
    whole = dataclasses.replace(data[keep], otoliths=aged, origin=origin.of(keep, notes=notes))
    return TagGroups(name, whole, groups, left_out)


def counterpart(table: Table, column: str) -> str:
    """Another table's name for a column: the same, or its only one for the sex. Otherwise ""."""
    found = [name for name in table.columns if cells.key(name) == cells.key(column)]
    if not found and vocabulary.names_a_sex(column):
        found = list(filter(vocabulary.names_a_sex, table.columns))
    return found[0] if len(found) == 1 else ""


def _matched(
    aged: GrowthData, tags: Origin, by: Sequence[str]
) -> tuple[GrowthData, np.ndarray, np.ndarray]:
    """The otoliths; and labels for the tagged fish and for them, in one spelling."""
    origin = aged.origin or Origin()
    table, columns = origin.others(), [counterpart(origin.others(), name) for name in by]
    if "" in columns:
        raise InputError(
            f"{origin.name} has no column {by[columns.index('')]!r}, by which to part the otoliths "
            "as well. Add one, or drop --otoliths."
        )

    def plain(table: Table, names: Sequence[str], sexes: dict[str, str]) -> np.ndarray:
        each = []
        for name in names:
            labels, index = np.unique(_labels(table, name), return_inverse=True)
            texts = [cells.fold(label) for label in labels.tolist()]
            if vocabulary.names_a_sex(name):
                texts = [sexes.get(t) or vocabulary.sex_of(t) or t for t in texts]
            each.append(np.array(texts)[index])
        return _joined(each)

    # Groups answer the warning that these kinds of fish are mixed.
    warnings = [
        n
        for n in origin.warnings
        if n.code != "mixed_kinds" or n.facts.get("column") not in columns
    ]
    aged = _with(aged, dataclasses.replace(origin, warnings=tuple(warnings)))
    return aged, plain(tags.others(), by, origin.sexes), plain(table, columns, origin.sexes)


def _labels(table: Table, column: str) -> np.ndarray:
    labels = table.labels(column)
    return np.where(labels == "-9", "", labels)


def _joined(columns: Sequence[np.ndarray]) -> np.ndarray:
    """One label from several; "" if any is."""
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return np.array([", ".join(row) if all(row) else "" for row in rows], cells.TEXT)


def _part(origin: Origin | None, rows: np.ndarray, by: str, label: str) -> Origin:
    origin = origin or Origin()
    return origin.of(rows, name=f"{origin.name} ({by} {label})", notes=(), warnings=())


def _with(aged: GrowthData, origin: Origin) -> GrowthData:
    return GrowthData(**{**vars(aged), "origin": origin})
