"""Which cluster each fish is in, for robust standard errors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, counts, distinct
from jaxgrowth.tables import cells, printable


def clustered(data: GrowthData, cluster: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's place among the model's units, its weight and its label.

    `data` have a length for just the fish that the model counts. `cluster` is a column of their
    file, or a label for each row.
    """
    weight = counts(data)
    return distinct(data)[1], weight, labels_of(data, cluster, weight > 0)


def clustered_groups(
    members: Sequence[tuple[GrowthData, np.ndarray | None]], cluster: Any, size: int, mixed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same for groups that are fitted together, each with `size` units. The first `mixed` of
    those are the fish of an unknown group, which each member marks."""
    if not isinstance(cluster, str):
        raise InputError("For fish in groups, cluster must be the name of a column.")
    parts = []
    for i, (data, unknown) in enumerate(members):
        unit, weight, labels = clustered(data, cluster)
        if unknown is not None:
            unit[unknown] = distinct(data[unknown])[1]
            unit[~unknown] = mixed + distinct(data[~unknown])[1]
        parts.append((i * size + unit, weight, labels))
    unit, weight, labels = map(np.concatenate, zip(*parts, strict=True))
    return unit, weight, labels


def check_within(by: str, groups: Mapping[str, Any], cluster: Any) -> None:
    """Refuse a column of clusters that does not part each group. The scores of a group's own
    parameters sum to 0, so one cluster would give them no error."""
    for label, fish in groups.items():
        if not (isinstance(cluster, str) and isinstance(fish, GrowthData) and fish.origin):
            return
        labels = fish.origin.column(cluster, ids=True).labels(cluster)
        if len(set(labels.tolist())) == 1 and labels[0]:
            same = cells.key(cluster) == cells.key(by)
            which = f"each group of --by {by}" if same else f"{by} {label}"
            raise InputError(
                printable(
                    f"cluster: {which} lies within one {cluster}, and its own errors need several "
                    "clusters. Drop --cluster to keep a fit for each group, or drop --by for one "
                    f"fit whose errors allow for {cluster}."
                )
            )


def labels_of(data: GrowthData, cluster: Any, used: np.ndarray) -> np.ndarray:
    """Each row's cluster. All those that are `used` must have one."""
    if not isinstance(cluster, str):
        if np.shape(cluster) != used.shape:
            raise InputError(f"cluster must hold one label for each of the {len(used)} rows.")
        return np.asarray(cluster).astype(str)
    if data.origin is None:
        raise InputError(f"These data have no column {cluster!r}. Give a label for each row.")
    table = data.origin.column(cluster, ids=True)
    labels = table.labels(cluster)
    if (blank := used & (labels == "")).any():
        row = np.flatnonzero(blank)[0]
        raise InputError(
            f"{table.name}, row {table.rows[row]}, column {cluster!r}: this fish is in no cluster "
            f"({blank.sum()} in all are not). Give each a label, or leave them out with --where."
        )
    return labels
