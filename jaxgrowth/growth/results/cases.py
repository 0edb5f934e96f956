"""The ages, covariates and groups at which a curve is wanted."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth.model.effects.design import GROUP, Column, Design, label, of_groups
from jaxgrowth.growth.model.effects.formula import columns_in
from jaxgrowth.tables.cells import as_text, fold, key, plain_number, quoted

NO_GROUP = -1


def checked_ages(age: Any) -> np.ndarray:
    """The ages that a user asked for, as a vector."""
    try:
        return np.asarray(age, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"age must be a number or a list of numbers, not {age!r}.") from None


class Cases(NamedTuple):
    """Arrays with an element for each case."""

    age: np.ndarray
    columns: dict[str, np.ndarray]
    """Of the design, by key."""
    group: np.ndarray
    """`NO_GROUP` for the median group."""
    shown: dict[str, Any]
    """What tells the cases apart, besides age."""

    def some(self, rows: np.ndarray) -> "Cases":
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Cases(self.age[rows], columns, self.group[rows], {})


class Sampled:
    """The fish that a design was fitted to, as a source of cases."""

    def __init__(self, design: Design, length: np.ndarray) -> None:
        """`length` is NaN for the fish that the model leaves out."""
        count = np.ones(len(length)) if design.data.count is None else design.data.count
        self.design, used = design, ~np.isnan(length) & (count > 0)
        self.values = {name: a[used] for name, a in (design.data.covariates or {}).items()}
        self.count, self.used = count[used], used
        self.columns = list(dict.fromkeys(c for own in design.columns.values() for c in own))

    def at(self, age: Any, at: Any = None) -> Cases:
        """Covariates that are not given are averaged over the fish, on the formula's scale."""
        ages = checked_ages(age)
        if not (at is None or hasattr(at, "keys")):
            raise InputError("at must give values by column, as in {'temperature': [8, 12]}.")
        given = {
            self._name(n): np.asarray(at[n], object).ravel() for n in ({} if at is None else at)
        }
        sizes = {len(a) for a in (ages, *given.values())} - {1}
        if len(sizes) > 1:
            raise InputError("age and each column of at must have one value, or equally many.")
        size = min(sizes, default=1)
        shown = {name: np.broadcast_to(a, size).tolist() for name, a in given.items()}
        coded = {name: np.broadcast_to(self._coded(name, a), size) for name, a in given.items()}
        columns = {c.key: self._column(c, coded, size) for c in self.columns}
        return Cases(np.broadcast_to(ages, size), columns, self._groups(coded, size), shown)

    def _name(self, given: Any) -> str:
        formulas = self.design.formulas
        names = list(dict.fromkeys([*formulas.covariates, *formulas.group]))
        if given in names:
            return str(given)
        if not (alike := [name for name in names if key(name) == key(str(given))]):
            raise unknown("column in at", given, names)
        return alike[0]

    def is_factor(self, name: str) -> bool:
        formulas = self.design.formulas
        stated = any(v.factor and v.tree == name for v in formulas.variables)
        return stated or name in dict(self.design.data._levels) or name not in formulas.covariates

    def labels(self, name: str) -> dict[str, float]:
        """The value that stands for each level of a factor."""
        known = self.values[name][~np.isnan(self.values[name])]
        return {label(self.design.data, name, v): v for v in np.unique(known).tolist()}

    def _coded(self, name: str, given: np.ndarray) -> np.ndarray:
        texts = [as_text(v) for v in given]
        labels = self.labels(name) if self.is_factor(name) else {}
        places = {fold(text): value for text, value in labels.items()}
        values = [places.get(fold(text)) if labels else plain_number(text) for text in texts]
        if None in values:
            bad = texts[values.index(None)]
            if labels:
                raise unknown(f"value of {name} in at", bad, labels)
            raise InputError(f"at: {name} must be a number, not {quoted(bad)}.")
        return np.array(values, float)

    def _column(self, column: Column, given: Mapping[str, np.ndarray], size: int) -> np.ndarray:
        needed = {name for variable, _ in column.parts for name in columns_in(variable.tree)}
        if needed <= given.keys():
            values = column.values(given)
        elif not (names := sorted(needed & given.keys())):
            values = np.full(size, np.average(self.values[column.key], weights=self.count))
        else:
            rows, place = np.unique([given[n] for n in names], axis=1, return_inverse=True)
            cases = (self.values | dict(zip(names, row, strict=True)) for row in rows.T)
            each = (column.values(case, self.design.data._mixture) for case in cases)
            values = np.array([np.average(a, weights=self.count) for a in each])[place.ravel()]
        if not np.isfinite(values).all():
            raise InputError(f"at: {quoted(column.label)} has no finite value there.")
        return values

    def _groups(self, given: Mapping[str, np.ndarray], size: int) -> np.ndarray:
        """A column that is also a covariate names no group by itself."""
        formulas = self.design.formulas
        if not (set(formulas.group) - set(formulas.covariates)) & given.keys():
            return np.full(size, NO_GROUP)
        if missing := set(formulas.group) - given.keys():
            raise InputError(f"at: to name a group, give {min(missing)} too.")
        known = zip(*(self.values[name].tolist() for name in formulas.group), strict=True)
        codes = dict(zip(known, self.values[GROUP].astype(int).tolist(), strict=True))
        wanted = list(zip(*(given[name].tolist() for name in formulas.group), strict=True))
        if any(each not in codes for each in wanted):
            raise InputError(f"at: no fish has those values of {' and '.join(formulas.group)}.")
        return np.array([codes[each] for each in wanted], int)

    def holds_groups(self, labels: np.ndarray) -> bool:
        """Whether all the fish of a group have the same label."""
        return of_groups(np.unique(labels, return_inverse=True)[1], self.values[GROUP].astype(int))

    def compared(self) -> Cases:
        """Each group at the mean over all the fish of any covariate that varies within groups."""
        own, group = self.of_groups(np.ones(1)), self.values[GROUP].astype(int)
        first = np.unique(group, return_index=True)[1]
        names = [n for n in self.design.formulas.covariates if of_groups(self.values[n], group)]
        given = {name: self.values[name][first] for name in names}
        columns = {c.key: self._column(c, given, len(first)) for c in self.columns}
        return own._replace(columns=columns)

    def of_groups(self, ages: np.ndarray) -> Cases:
        """Each group at each of these ages, and at the mean covariates of its own fish."""
        group, first, place = np.unique(self.values[GROUP], return_index=True, return_inverse=True)
        fish, data = np.bincount(place, self.count), self.design.data
        means = {c.key: np.bincount(place, self.count * self.values[c.key]) for c in self.columns}
        shown = {
            name: np.array([label(data, name, v) for v in self.values[name][first]], object)
            for name in self.design.formulas.group
        }
        return Cases(
            np.tile(ages, len(group)),
            {name: (total / fish).repeat(len(ages)) for name, total in means.items()},
            group.astype(int).repeat(len(ages)),
            {name: a.repeat(len(ages)) for name, a in {**shown, "rows": fish}.items()},
        )
