"""The weights in a long table or in a table of years by ages, and from those rows to one mean a
cell, with its SD: single fish, and ages that are pooled."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.ageing.data.agencies import Export
from jaxgrowth.ageing.data.codes import named_ages, without_marks
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.tables import Missing, Table, counts
from jaxgrowth.tables.cells import flag, fold, listing, or_more
from jaxgrowth.tables.guess import of_species
from jaxgrowth.tables.missing import without_codes, without_negatives
from jaxgrowth.tables.units import TIMES, WEIGHTS, in_one_unit, weight_columns
from jaxgrowth.weight.data.weights import MOST_AGES, PRIOR_FISH

_UNIT = r"([ _.]?\(?(k?g|lbs?)\)?)?"
_HEADINGS = {
    "source": ["source|fleet|data_?set"],
    "year": ["year|yr", "(sample|survey|catch)[ _.]?year"],
    "age": ["age", r"(final[ _.]?)?(fish[ _.]?)?age[ _.]?\(?(rings|(in.)?years|yrs?|y)?\)?"],
    "weight": [
        rf"(mean[ _.]?)?(weight|wt){_UNIT}",
        rf"(ind|individual|fish|body|round|total|whole|avg)?[ _.]?(weight|wg?t|mass){_UNIT}",
    ],
    "sd": ["sd|se"],
    "n": ["n"],
}
"""For each role the usual names, and then those that serve if there is none of them."""
_AGE_HEADING = re.compile(r"(?:age|a|x|w|wt|weight)?[ _.]?(\d{1,4})( ?\+|[ _.]?plus|\.)?", re.I)
"""R writes 10+ as X10."""
_PLUS_HEADING = re.compile(r"(\+|x\.|plus)[ _.]?(gp|gr|grp|group)?|pg", re.I)
_SPREAD = re.compile(r"(^|[ _.])(sd|se|cv|std|st[ _.]?d?[ _.]?(dev|err))($|[ _.])")
_AGE_CODES = (99, 999, 9999)


class Rows(NamedTuple):
    """One entry a weight. `row` is its place in the table."""

    row: np.ndarray
    source: np.ndarray
    year: np.ndarray
    age: np.ndarray
    weight: np.ndarray
    sd: np.ndarray | None = None
    n: np.ndarray | None = None

    def taken(self, keep: np.ndarray) -> "Rows":
        return Rows(*(None if a is None else a[keep] for a in self))  # type: ignore[arg-type]

    def groups(self, *fields: str) -> np.ndarray:
        """A number from 0 for each entry, the same where these fields are."""
        key: Any = 0
        for name in fields:
            key = key * 10_000 + getattr(self, name).astype(np.int64)
        return np.unique(key, return_inverse=True)[1]

    @property
    def cells(self) -> np.ndarray:
        return self.groups("source", "year", "age")


def pooled(rows: Rows) -> Rows:
    """Each cell's mean, by the numbers of fish."""
    cell, n = rows.cells, np.ones(len(rows.row)) if rows.n is None else np.fmax(rows.n, 1)
    total = np.bincount(cell, n)
    return rows.taken(np.unique(cell, return_index=True)[1])._replace(
        weight=np.bincount(cell, n * rows.weight) / total,
        sd=None if rows.sd is None else np.sqrt(np.bincount(cell, (n * rows.sd) ** 2)) / total,
        n=None if rows.n is None else total,
    )


def of_fish(rows: Rows, cv: float | None) -> Rows:
    """Means of single fish, or of `n` alike. A cell's own SD is too noisy to weight it by, so each
    takes the CV of its source and age over all years, unless `cv` is given."""
    rows = rows._replace(n=np.ones(len(rows.row)) if rows.n is None else rows.n)
    means, cell = pooled(rows), rows.cells
    assert rows.n is not None and means.n is not None
    kind = means.groups("source", "age")
    usual = (np.bincount(kind, means.n * means.weight) / np.bincount(kind, means.n))[kind]
    if cv is None:
        squares = np.bincount(kind[cell], rows.n * (rows.weight / means.weight[cell] - 1) ** 2)
        spare = np.bincount(kind, means.n - 1)
        overall = squares.sum() / spare.sum()
        cv = np.sqrt((squares + PRIOR_FISH * overall) / (spare + PRIOR_FISH))[kind]
    return means._replace(sd=cv * usual / np.sqrt(means.n))


def with_every_sd(rows: Rows) -> Rows:
    """An SD that is missing or 0, as for one fish, takes the CV a fish of the same age's others."""
    assert rows.sd is not None and rows.n is not None
    known, kind = (rows.sd > 0) & (rows.n > 0), rows.groups("source", "age")
    cv, sd = rows.sd * np.sqrt(rows.n) / rows.weight, rows.sd.copy()
    for own in (kind == k for k in np.unique(kind[~(sd > 0)])):
        gaps = own & ~(sd > 0)
        usual = np.median(cv[known & own if (known & own).any() else known])
        sd[gaps] = usual * np.median(rows.weight[own]) / np.sqrt(rows.n[gaps])
    return rows._replace(sd=sd)


def out_of_scale(weight: np.ndarray, group: np.ndarray, factor: float) -> np.ndarray:
    """Which weights are `factor` times their group's middle one, or as many times less."""
    order = np.lexsort((weight, group))
    sizes = np.bincount(group)
    middle = weight[order][np.minimum(sizes.cumsum() - (sizes + 2) // 2, len(order) - 1)]
    return np.abs(np.log(weight / middle[group])) > np.log(factor)


def roles(table: Table, export: Export, count: str | None) -> dict[str, str]:
    """The column of each role. A wide table has only a year and perhaps a source."""
    found = {}
    age = export.final_age or (export.reads[0] if len(export.reads) == 1 else "")
    known = {"age": age, "weight": export.weight, "n": export.count}
    for role, patterns in _HEADINGS.items():
        each = ([n for n in table.columns if re.fullmatch(p, fold(n))] for p in patterns)
        names = [known[role]] if known.get(role) else next(filter(None, each), [])
        if role == "weight":
            names = WEIGHTS.one_of(table, names or weight_columns(table))
        elif role == "age":
            names = TIMES.one_of(table, names)
        if len(names) > 1:
            raise InputError(f"{table.name}: {listing(names)} could each be the {role}. Keep one.")
        if names:
            found[role] = names[0]
    wide = "weight" not in found and any(map(_AGE_HEADING.fullmatch, table.columns))
    if missing := [r for r in (["year"] if wide else ["year", "age", "weight"]) if r not in found]:
        raise InputError(
            f"{table.name} has no column called {missing[0]}; it has {listing(table.columns)}. "
            "Give the columns year, age and weight, or year and one for each age."
        )
    if count == counts.NONE:
        found.pop("n", None)
    elif count is not None and wide:
        raise InputError(f"{table.name} has a column for each age, so it can have no --count.")
    elif count is not None:
        found["n"] = table.column(count)
    elif "n" not in found and len(named := [*filter(counts.names_a_count, table.columns)]) == 1:
        found["n"] = named[0]
    return {r: name for r, name in found.items() if not wide or r in ("source", "year")}


def read_rows(
    table: Table, found: Mapping[str, str], target: str | None, missing: Missing, stated: float
) -> tuple[Table, Rows, list[str], int | None]:
    """The table with its notes, its weights, its sources' names, and any marked plus group.

    `stated` is the user's plus group, or NaN.
    """
    ages = {} if "weight" in found else _age_columns(table)
    weights = list(ages) or [found["weight"]]
    table = without_codes(
        table, missing, [*weights, *(found[r] for r in ("age", "sd") if r in found)]
    )
    for column in weights:
        table = without_negatives(table, column) if ages else in_one_unit(table, column)
    if ages:
        ignored = [name for name in table.columns if name not in (*ages, *found.values())]
        left_out = f"; {listing(ignored)} left out" * bool(ignored)
        table = table.noted(f"Weights from {len(ages)} age columns{left_out}.")
        held = [np.flatnonzero(~np.isnan(table.numbers(name))) for name in ages]
        row = np.concatenate(held)
        age = np.repeat([age for age, _ in ages.values()], list(map(len, held)))
        weight = np.concatenate(
            [positive(table, n, own) for n, own in zip(ages, held, strict=True)]
        )
        marked = [age for age, plus in ages.values() if plus]
    else:
        others = table.others(found.values())
        table = without_negatives(named_ages(table, found["age"], stated), found["age"])
        table, plus, _ = without_marks(_with_doubts(table, found), [found["age"]], others, stated)
        age, weighed = table.numbers(found["age"]), ~np.isnan(table.numbers(found["weight"]))
        if unaged := (weighed & np.isnan(age)).sum():
            table = table.noted(f"Dropped {unaged} of {len(table)} rows with no {found['age']}.")
        row = np.flatnonzero(weighed & ~np.isnan(age))
        age = _whole(table, found["age"], row, age)
        marked = np.unique(plus[plus <= age.max(initial=0)]).tolist()
        for i in row[np.isin(age, _AGE_CODES) & (age > age.min(initial=99) + MOST_AGES)][:1]:
            code = flag("missing", f"{found['age']}={table.numbers(found['age'])[i]:g}")
            raise table.error(i, found["age"], f"is too old. If it means no age, add {code}")
        weight = positive(table, found["weight"], row)
    if not row.size:
        raise InputError(f"{table.name} holds no weights.")
    # Freshwater workers write 0+, 1+, 2+ for the growth since the last ring.
    plus_group = int(min(marked)) if marked and min(marked) > age.min() + 1 else None
    names, source = _sources(table, found.get("source"), row, target)
    year = _whole(table, found["year"], row, table.numbers(found["year"]))
    more = {role: table.numbers(found[role])[row] for role in ("sd", "n") if role in found}
    return table, Rows(row, source, year, age, weight, **more), names, plus_group


def _age_columns(table: Table) -> dict[str, tuple[int, bool]]:
    """Each one's age, and whether it is a plus group. A bare `+gp` follows the age before it."""
    found, last = {}, None
    for name in table.columns:
        if match := _AGE_HEADING.fullmatch(f"{least}+" if (least := or_more(name)) else name):
            found[name] = (last := int(match[1])), bool(match[2])
        elif last is not None and _PLUS_HEADING.fullmatch(name):
            found[name] = last + 1, True
    return found


def _with_doubts(table: Table, found: Mapping[str, str]) -> Table:
    """With warnings of unused columns that would change the answer."""
    others = table.others(found.values())
    table = table.warned(*of_species(table, others))
    if "sd" not in found and (spreads := [name for name in others if _SPREAD.search(fold(name))]):
        table = table.warned_of(
            "unused_spread",
            f"{listing(spreads)} is not used.",
            "Give the SD of each mean weight, which is that of its fish over the root of "
            "their number, in a column sd.",
        )
    return table


def positive(table: Table, column: str, row: np.ndarray) -> np.ndarray:
    values = table.numbers(column)[row]
    for i in row[values <= 0][:1]:
        code = flag("missing", f"{table.numbers(column)[i]:g}")
        raise table.error(i, column, f"must be positive. If it means a missing weight, add {code}")
    return values


def _whole(table: Table, column: str, row: np.ndarray, values: np.ndarray) -> np.ndarray:
    values = values[row]
    for i in row[~((values >= 0) & (values <= 9999) & (values % 1 == 0))][:1]:
        raise table.error(i, column, "must be a whole number from 0 to 9999")
    return values.astype(int)


def _sources(
    table: Table, column: str | None, row: np.ndarray, target: str | None
) -> tuple[list[str], np.ndarray]:
    """The sources' names, the target first, and each row's place among them."""
    labels = table.labels(column)[row].tolist() if column else ["set1"] * len(row)
    if column and "" in labels:
        raise table.error(row[labels.index("")], column, "is blank. Name this row's source")
    names = list(dict.fromkeys(labels))
    if target is not None:
        if fold(str(target)) not in map(fold, names):
            raise unknown("source", target, names)
        names.sort(key=lambda name: fold(name) != fold(str(target)))
    place = {name: i for i, name in enumerate(names)}
    return names, np.array([place[label] for label in labels])
