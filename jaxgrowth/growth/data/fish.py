"""Lengths and age reads: the data type, its checks, and its padded form."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np

from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells, read_table
from jaxgrowth.tables.missing import without_codes

MOST_READS = 64
_OPTIONAL = ("known_age", "fraction", "count", "plus_group")
_Fish = TypeVar("_Fish", bound=Any)  # `GrowthData`, or data that hold further values for each fish
LEAST_ROWS = 512
"""Distinct fish are padded to at least this many."""


@dataclasses.dataclass(frozen=True, eq=False)
class Origin:
    """Where data came from, for messages and labels."""

    name: str = "the data"
    length: str = "length"
    reads: tuple[str, ...] = ()
    known_age: str = "known_age"
    fraction: str = "fraction"
    rows: np.ndarray | None = None
    """Each fish's row in its file."""
    notes: tuple[str | Notice, ...] = ()
    """The columns used and the rows dropped."""
    warnings: tuple[Notice, ...] = ()
    columns: dict[str, Any] = dataclasses.field(default_factory=dict, repr=False)
    """The file's other columns, packed. Read them through `others` or `column`."""
    read_columns: tuple[str, ...] = ()
    """The file's own names for `reads`: one name, if it had one row a read."""
    length_unit: str = ""
    age_unit: str = ""
    """That of the ages as they are held. Either unit is "" if the file does not say."""
    birthday: str = ""
    """The day from which `fraction` runs, as MM-DD, if it came from dates."""
    sexes: dict[str, str] = dataclasses.field(default_factory=dict)
    """F, M or U for each code of an agency that numbers the sexes."""
    levels: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict, repr=False)
    """Of the columns that the file declares factors."""
    used: tuple[str, ...] = ()
    """Those of `columns` that have a role already, as that of `--by` or `--date` has."""
    of_reads: dict[str, int] = dataclasses.field(default_factory=dict)
    """The columns that are left out since they differ among a fish's reads, and a row that does."""
    missing: tuple[str, ...] = ()
    """The user's codes for a missing value in any column. `columns` still hold them."""
    decimal: str | None = "."
    """The file's decimal mark, as `Table` has it."""
    unknown_group: str | None = None
    """A label to look for in the factors of a formula, until it is found."""
    unknown_shares: dict[str, Any] | None = None

    def others(self) -> Table:
        """The file's columns that the fit does not use, with one row for each fish."""
        names = [name for name in self.columns if name not in self.used]
        return without_codes(self._table(names), self.missing, names)

    def column(self, name: str, *, ids: bool = False) -> Table:
        """A table of one column, used or not. With `ids` it names hauls, lakes or fish, so a
        general code for a missing value that is one of its run of numbers does not apply."""
        for own, row in self.of_reads.items():
            if cells.key(own) == cells.key(name):
                raise InputError(
                    f"{self.name}, row {row}, column {own!r}: this differs from another row of "
                    "the same fish. Give each fish one value."
                )
        alike = [own for own in self.columns if cells.fold(own) == cells.fold(name)]
        table = self._table(alike or list(self.columns))
        name, codes = table.column(name), self.missing
        if ids:
            numbers = [int(t) for t in table.distinct(name)[0] if t.isdecimal() and len(t) < 19]
            last = max((n for n in numbers if str(n) not in codes), default=-1)
            codes = tuple(c for c in codes if not (c.isdecimal() and float(c) <= last + 1))
        return without_codes(table, codes, [name])

    def _table(self, names: Sequence[str]) -> Table:
        rows = np.zeros(0, int) if self.rows is None else self.rows
        table = Table.unpacked(self.name, rows, {name: self.columns[name] for name in names})
        return dataclasses.replace(table, _decimal=self.decimal)

    def of(self, fish: np.ndarray, **changes: Any) -> "Origin":
        """The origin of some of the fish."""
        rows = None if self.rows is None else self.rows[fish]
        columns = {name: (texts, index[fish]) for name, (texts, index) in self.columns.items()}
        return dataclasses.replace(self, rows=rows, columns=columns, **changes)


class Mixture(NamedTuple):
    """A factor among the covariates whose NaN means "one of these levels", and not a gap."""

    column: str
    label: str
    """What the file calls such fish."""
    levels: tuple[float, ...]
    shares: tuple[float, ...]


class GrowthData(eqx.Module):
    """Fish, each with a length and any number of age reads.

    `length` has shape (fish,) and `reads` (fish, reads) or (fish,), with NaN for a missing read.
    `known_age` is NaN for fish whose age is not known. `fraction` is the part of a year from
    birthday to capture. `count` is how many fish a row stands for. A read at or above a fish's
    `plus_group` means "that age or older"; NaN is no plus group. `covariates` are columns of
    numbers or text by name, for a formula; a file's own columns need not be given again. A batch of
    data sets has one more leading axis on every array.
    """

    length: Any
    reads: Any
    known_age: Any
    fraction: Any
    count: Any
    plus_group: Any
    covariates: dict[str, Any] | None
    _levels: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)
    """The labels of each covariate that was text, and now holds places among them."""
    _mixture: Mixture | None = eqx.field(static=True)
    origin: Origin | None = eqx.field(static=True)

    def __init__(
        self,
        length: Any,
        reads: Any,
        *,
        known_age: Any = None,
        fraction: Any = None,
        count: Any = None,
        plus_group: Any = None,
        covariates: Mapping[str, Any] | None = None,
        _levels: Any = (),
        _mixture: Any = None,
        origin: Origin | None = None,
    ) -> None:
        self.length = floats("length", length)
        reads = floats("reads", reads)
        self.reads = reads[..., None] if reads.shape == self.length.shape else reads
        self.known_age = floats("known_age", known_age)
        self.fraction = floats("fraction", fraction)
        self.count = floats("count", count)
        self.plus_group = floats("plus_group", plus_group)
        if isinstance(self.plus_group, np.ndarray) and not self.plus_group.ndim:
            self.plus_group = np.full(self.length.shape, self.plus_group)
        self.origin = origin
        self._mixture = _mixture and Mixture(
            _mixture[0], _mixture[1], tuple(_mixture[2]), tuple(_mixture[3])
        )
        levels = {name: tuple(labels) for name, labels in _levels}
        given = {} if covariates is None else {str(n): covariates[n] for n in covariates}
        for name, values in given.items():
            given[name], labels = _coded(name, values)
            levels |= {name: labels} if labels else {}
        self.covariates, self._levels = given or None, tuple(sorted(levels.items()))
        if self.length.ndim not in (1, 2):
            raise InputError("length must have shape (fish,), or (replicates, fish) for a batch.")
        others = {name: getattr(self, name) for name in _OPTIONAL} | given
        shapes = {name: a.shape for name, a in others.items() if a is not None}
        for name, shape in {"reads": self.reads.shape[:-1], **shapes}.items():
            if shape != self.length.shape:
                raise InputError(
                    f"{name} has shape {others.get(name, self.reads).shape} but length has shape "
                    f"{self.length.shape}. Give one row for each fish."
                )
        if not 1 <= self.reads.shape[-1] <= MOST_READS:
            raise InputError(
                f"reads has {self.reads.shape[-1]} columns; it must have from 1 to {MOST_READS}."
            )

    @property
    def batched(self) -> bool:
        """Whether these are many data sets."""
        return self.length.ndim == 2

    def __getitem__(self, index: Any) -> "GrowthData":
        """Some replicates of a batch, or some fish of one data set."""
        return jax.tree.map(lambda a: a[index], self.bare())

    def bare(self) -> "GrowthData":
        """The arrays alone. The origin is static, so it must not reach compiled code."""
        return changed(self, origin=None)


def changed(data: GrowthData, **fields: Any) -> GrowthData:
    """The data with other values of these fields, which must be in the form that it holds them.

    A fit makes a dozen such copies, and to check each would take longer than a small fit's search.
    """
    new, values = object.__new__(GrowthData), vars(data) | fields
    vars(new).update(values, covariates=values["covariates"] or None)
    return new


def _coded(name: str, values: Any) -> tuple[Any, tuple[str, ...]]:
    """A covariate as numbers, and if it was text the labels whose places they are."""
    if isinstance(values, jax.Array) or np.asarray(values).dtype.kind in "fiu":
        return floats(name, values), ()
    given = np.asarray(values, object)
    table = read_table({name: given.ravel()})
    if table.is_numeric(name):
        return table.numbers(name).reshape(given.shape), ()
    codes, labels = places(table.labels(name))
    return codes.reshape(given.shape), labels


def places(labels: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each label's place among the sorted labels, or NaN for a blank; and those labels."""
    names, place = np.unique(labels, return_inverse=True)
    blank = int(names[0] == "")
    return np.where(labels == "", np.nan, place - blank), tuple(names[blank:].tolist())


def labels_of(data: GrowthData, name: str) -> np.ndarray:
    """A covariate as its user wrote it, with "" for a missing value."""
    values, place = np.unique((data.covariates or {})[name], return_inverse=True)
    known = dict(data._levels).get(name)
    labels = [known[int(v)] if known and v >= 0 else cells.as_text(v) for v in values.tolist()]
    return np.array(labels, cells.TEXT)[place]


def refuse(data: GrowthData, field: str, bad: np.ndarray, problem: str) -> None:
    """Raise an error that names the first cell of `field` at which `bad` holds, if any does."""
    if not bad.any():
        return
    origin, where = data.origin or Origin(), tuple(np.argwhere(bad)[0])
    place = f"fish {where[0] + 1}" if origin.rows is None else f"row {origin.rows[where[0]]}"
    column = read_names(data)[where[1]] if field == "reads" else getattr(origin, field, field)
    more = f" ({bad.sum() - 1} more like it)" if bad.sum() > 1 else ""
    value = np.asarray(getattr(data, field))[where]
    raise InputError(f"{origin.name}, {place}, column {column!r}: {value:g}{more} {problem}")


def read_names(data: GrowthData) -> tuple[str, ...]:
    """A name for each column of reads."""
    numbered = tuple(f"read {j + 1}" for j in range(data.reads.shape[-1]))
    return data.origin.reads if data.origin and data.origin.reads else numbered


def source_names(data: GrowthData) -> tuple[str, ...]:
    """The file's column that each column of reads came from."""
    own, names = tuple((data.origin or Origin()).read_columns), read_names(data)
    return own * len(names) if len(own) == 1 else names


def check(data: GrowthData) -> None:
    """Refuse values that no model can use."""
    for field in ("length", "reads", *_OPTIONAL):
        if (values := getattr(data, field)) is not None:
            refuse(data, field, np.isinf(values), "is not a finite number.")
    hint = "Correct it, or use NaN for a missing value."
    refuse(data, "length", np.asarray(data.length) <= 0, f"is not a positive length. {hint}")
    refuse(data, "reads", np.asarray(data.reads) < 0, f"is a negative age. {hint}")
    if data.known_age is not None:
        refuse(data, "known_age", np.asarray(data.known_age) < 0, f"is a negative age. {hint}")
    if data.fraction is not None:
        outside = ~((data.fraction >= 0) & (data.fraction <= 1)) & usable(data)
        refuse(data, "fraction", np.asarray(outside), "is not a fraction of a year, from 0 to 1.")
    if data.count is not None:
        refuse(data, "count", ~(np.asarray(data.count) >= 0), "is not a number of fish.")
    if data.plus_group is not None:
        refuse(data, "plus_group", np.asarray(data.plus_group) <= 0, "is not an age above 0.")
    if not usable(data).any():
        raise InputError(f"{(data.origin or Origin()).name}: no fish has a length and an age.")


def usable(data: GrowthData, xp: Any = np) -> Any:
    """Which fish have a length, and a read or a known age."""
    aged = ~xp.isnan(data.reads).all(-1)
    if data.known_age is not None:
        aged |= ~xp.isnan(data.known_age)
    return aged & ~xp.isnan(data.length)


def counts(data: GrowthData, xp: Any = np) -> Any:
    """How many fish each row stands for: 0 if it has no length."""
    return xp.where(xp.isnan(data.length), 0.0, 1.0 if data.count is None else data.count)


def mean_read(data: GrowthData) -> np.ndarray:
    """Each fish's known age or mean read; NaN if it has neither."""
    with np.errstate(invalid="ignore"):
        age = np.nansum(data.reads, 1) / (~np.isnan(data.reads)).sum(1)
    known = age if data.known_age is None else data.known_age
    return np.where(np.isnan(known), age, known)


def unique_rows(columns: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct kind, and each row's kind. NaN is equal to NaN."""
    index: Any = 0
    for column in columns:
        levels, level = np.unique(column, return_inverse=True)
        codes = index * len(levels) + level
        _, first, index = np.unique(codes, return_index=True, return_inverse=True)
    return first, index


def distinct(data: GrowthData, least: int = LEAST_ROWS) -> tuple[GrowthData, np.ndarray]:
    """Identical fish as one row with a count, padded; and the row that each fish went to."""
    data = jax.tree.map(np.asarray, data.bare())
    others = (data.known_age, data.fraction, data.plus_group, *(data.covariates or {}).values())
    first, index = unique_rows(a for a in (data.length, *data.reads.T, *others) if a is not None)
    count = np.bincount(index, data.count).astype(float)
    return padded(changed(data[first], count=count), bucket(len(count), least, steps=2)), index


def each_row(data: GrowthData) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Columns that identify the fish that have a length, and the place of each in `distinct`."""
    listed, origin = ~np.isnan(data.length), data.origin or Origin()
    rows = np.arange(1, len(listed) + 1) if origin.rows is None else origin.rows
    columns = {"row": rows, "length": data.length}
    if data.count is not None:
        listed, columns["count"] = listed & (data.count > 0), data.count
    if not usable(data)[listed].all():
        columns["aged"] = usable(data)
    return {name: np.asarray(a)[listed] for name, a in columns.items()}, distinct(data)[1][listed]


def padded(data: _Fish, size: int) -> _Fish:
    """The data with missing fish added to make `size` rows."""
    length = jax.tree.leaves(data)[0]
    axis, extra = length.ndim - 1, size - length.shape[-1]

    def pad(a: Any) -> Any:
        widths = [(0, extra * (i == axis)) for i in range(a.ndim)]
        return a.__array_namespace__().pad(a, widths, constant_values=np.nan)

    return jax.tree.map(pad, data.bare()) if extra else data.bare()


def floats(name: str, values: Any) -> Any:
    """A field as an array of floats, or an error that names it."""
    if values is None or isinstance(values, jax.Array):
        return values
    try:
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a rectangular array of numbers, with NaN where one is missing: {error}"
        ) from None
