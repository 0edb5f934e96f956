"""Recaptured fish: the data type, its checks, and its padded, grouped and resampled forms."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, Origin, floats
from jaxgrowth.growth.data.groups import MOST_GROUPS, _natural_order
from jaxgrowth.growth.model.bootstrap import resampled as of_otoliths
from jaxgrowth.tables import Table, cells, vocabulary

_ARRAYS = ("l1", "l2", "dt", "t1", "count")

_FEW_GROUPS, _FEW_FISH = 20, 4

_MOST_CELLS = 2**22
_TRACE = 1e-9  # of weight on a fish that is not drawn, so that the outliers' range stays the same


class TagData(eqx.Module):
    """Fish with a length at release, `l1`, and one at recapture, `l2`, `dt` years later.

    `t1` is the time of release in decimal years, which only a season needs. `count` is how many
    fish a row stands for. `otoliths` are other fish, which were aged. NaN is a missing value. A
    batch of data sets has one more leading axis on every array.
    """

    l1: Any
    l2: Any
    dt: Any
    t1: Any
    count: Any
    otoliths: GrowthData | None
    origin: Origin | None = eqx.field(static=True)

    def __init__(
        self,
        l1: Any,
        l2: Any,
        dt: Any,
        *,
        t1: Any = None,
        count: Any = None,
        otoliths: GrowthData | None = None,
        origin: Origin | None = None,
    ) -> None:
        self.l1, self.l2, self.dt, self.t1, self.count = map(
            floats, _ARRAYS, (l1, l2, dt, t1, count)
        )
        self.otoliths, self.origin = otoliths, origin
        if self.l1.ndim not in (1, 2):
            raise InputError("l1 must have shape (fish,), or (replicates, fish) for a batch.")
        for name, values in self.arrays().items():
            if values.shape != self.l1.shape:
                raise InputError(
                    f"{name} has shape {values.shape} but l1 has shape {self.l1.shape}. "
                    "Give one value for each fish."
                )
        if otoliths is not None and not (
            isinstance(otoliths, GrowthData) and otoliths.length.shape[:-1] == self.l1.shape[:-1]
        ):
            raise InputError("otoliths must be a GrowthData, with as many replicates as the tags.")

    @property
    def batched(self) -> bool:
        """Whether these are many data sets."""
        return self.l1.ndim == 2

    def __getitem__(self, index: Any) -> "TagData":
        """Some replicates of a batch, or some tagged fish of one data set."""
        if self.batched:
            return jax.tree.map(lambda a: a[index], self.bare())
        return TagData(**{n: a[index] for n, a in self.arrays().items()}, otoliths=self.otoliths)

    def arrays(self) -> dict[str, Any]:
        """Those with a value for each tagged fish, by name."""
        return {name: a for name in _ARRAYS if (a := getattr(self, name)) is not None}

    def bare(self) -> "TagData":
        """The arrays alone. An origin is static, so it must not reach compiled code."""
        otoliths = None if self.otoliths is None else self.otoliths.bare()
        return dataclasses.replace(self, otoliths=otoliths, origin=None)


def weights(data: TagData, dated: bool = False, xp: Any = np) -> Any:
    """How many fish each row adds: none if a value is missing, `t1` included if `dated`."""
    count = 1.0 if data.count is None else data.count
    return xp.where(xp.isnan(data.l1 + data.l2 + data.dt + (data.t1 if dated else 0)), 0.0, count)


def grew(l1: Any, l2: Any) -> Any:
    """Whether each fish is longer at recapture, by more than converting a unit could leave."""
    return l2 > l1 * (1 + 1e-9)


def rows_of(data: TagData) -> np.ndarray:
    """Each fish's row in its file, or its number."""
    rows = (data.origin or Origin()).rows
    return np.arange(1, len(data.l1) + 1) if rows is None else rows


def check(data: TagData, dated: bool) -> None:
    """Refuse values that no model can use."""
    source, arrays = (data.origin or Origin()).name, data.arrays()
    faults = [(name, np.isinf(a), "is not a finite number") for name, a in arrays.items()]
    faults += [(name, arrays[name] <= 0, "is not a positive length") for name in ("l1", "l2")]
    faults.append(("dt", data.dt < 0, "puts the recapture before the release"))
    if data.count is not None:
        faults.append(("count", ~(data.count >= 0), "is not a number of fish"))
    for name, bad, problem in faults:
        if bad.any():
            row, value = rows_of(data)[bad.argmax()], arrays[name][bad.argmax()]
            raise InputError(f"{source}, row {row}: {name}, {value:g}, {problem}.")
    if not (weights(data, dated) * (data.dt > 0)).any():
        date = ", a date" * dated
        raise InputError(f"{source}: no fish has two lengths{date} and a time at liberty above 0.")


def padded(data: TagData) -> dict[str, Any]:
    """The arrays of one data set, with missing fish added so that similar sizes share code."""
    extra = (0, bucket(len(data.l1), least=256, steps=1) - len(data.l1))
    arrays = {"count": np.ones(len(data.l1)), **data.arrays()}
    return {name: np.pad(a, extra, constant_values=np.nan) for name, a in arrays.items()}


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
        otoliths = aged and dataclasses.replace(
            aged[these], origin=_part(aged.origin, these, name, label)
        )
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
    aged = dataclasses.replace(aged, origin=dataclasses.replace(origin, warnings=tuple(warnings)))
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


def resampled(rows: TagData, replicates: int, seed: int) -> Iterator[TagData]:
    """Batches of the bound data's rows, with new counts."""
    count, random = weights(rows, dated=rows.t1 is not None), np.random.default_rng([seed, 1])
    most = max(_MOST_CELLS // len(count), 1)
    sources = [None] if rows.otoliths is None else of_otoliths(rows.otoliths, replicates, seed)
    for aged in sources:
        total = replicates if aged is None else len(aged.length)
        for first, last in itertools.pairwise([*range(0, total, most), total]):
            drawn = random.multinomial(round(count.sum()), count / count.sum(), last - first)
            arrays: Any = {
                name: np.broadcast_to(a, drawn.shape) for name, a in rows.arrays().items()
            }
            arrays["count"] = np.maximum(drawn, _TRACE) * (count > 0)
            yield TagData(**arrays, otoliths=aged and aged[first:last])
