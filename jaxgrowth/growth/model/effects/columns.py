"""The columns that formulas name: finding them, and leaving out the fish that lack one."""

import dataclasses
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth.data import covariates
from jaxgrowth.growth.data.fish import GrowthData, Origin, changed, places, usable
from jaxgrowth.growth.model.effects.formula import written
from jaxgrowth.notices import Notice
from jaxgrowth.tables import cells, printable, vocabulary
from jaxgrowth.tables.cells import quoted
from jaxgrowth.tables.ids import is_of_regrowth, names_a_fish

_COHORT = re.compile(r"cohort|yearclass|^yc$|(birth|brood|hatch|spawn)(ing)?(year|yr)|yearofbirth")
_MOST_SEXES = 9


def origin_of(data: GrowthData) -> Origin:
    return data.origin or Origin()


def where(data: GrowthData, fish: np.ndarray) -> str:
    """The first of these fish, as its user would find it."""
    first, rows = int(np.argwhere(fish)[0, -1]), origin_of(data).rows
    if rows is None:
        return f"fish {first + 1}"
    return f"row {rows[first]}" if rows[first] else "in the frequency table"


def gathered(data: GrowthData, names: Mapping[str, str]) -> GrowthData:
    """The data with these columns among its covariates.

    Each name has its use in the formulas: "group", "factor", "term" or "number".
    """
    values, levels = dict(data.covariates or {}), dict(data._levels)
    for name in (name for name in names if name not in values):
        own = _spelling(data, name)
        if own in values:
            values[name], found = values[own], levels.get(own, ())
        else:
            values[name], found = _read(origin_of(data), own, names[name])
        levels |= {name: found} if found else {}
    for name in names:
        if np.isinf(values[name]).any():
            place = where(data, np.isinf(values[name]))
            source = origin_of(data).name
            raise InputError(f"{source}, {place}: {quoted(name)} is not a finite number.")
    return changed(data, covariates=values, _levels=tuple(sorted(levels.items())))


def without_gaps(data: GrowthData, name: str, blank: np.ndarray) -> GrowthData:
    """The data with no length for the fish that lack a value of `name`, and a warning."""
    origin, measured = origin_of(data), ~np.isnan(data.length)
    if not (gap := blank & measured).any():
        return data
    if gap.sum() == measured.sum():
        raise InputError(f"{origin.name}: {quoted(name)} is missing for every fish.")
    remedy = ""
    if vocabulary.names_a_sex(name) and not data.batched:
        remedy = (
            "If they could not be sexed, dropping them biases the curves. Keep them by naming NA "
            "in --unknown-group."
        )
    line = Notice(
        "missing_covariate",
        f"Dropped {gap.sum()} of {measured.sum()} rows with a missing value of "
        f"{printable(name)}, which the formula needs. The first is {where(data, gap)}.",
        remedy,
    )
    return warned(changed(data, length=np.where(gap, np.nan, data.length)), [line])


def warned(data: GrowthData, notices: Sequence[Notice]) -> GrowthData:
    """One data set with these further warnings. A batch has none."""
    if data.batched or not notices:
        return data
    origin = origin_of(data)
    return changed(data, origin=dataclasses.replace(origin, warnings=(*origin.warnings, *notices)))


def _spelling(data: GrowthData, name: str) -> str:
    """The data's own name for a column, which may differ in case, accents and punctuation."""
    origin = origin_of(data)
    known = list(dict.fromkeys([*origin.columns, *origin.of_reads, *(data.covariates or ())]))
    known = [own for own in known if not own.startswith("~")]
    for simple in (str, cells.fold, cells.key):
        if len(found := [own for own in known if simple(own) == simple(name)]) == 1:
            return found[0]
    if cells.fold(name) in map(cells.fold, (origin.length, *origin.read_columns, *origin.reads)):
        raise InputError(
            f"{origin.name}: {quoted(name)} holds the lengths or the ages, so it cannot also be "
            "in the formula."
        )
    if not known:
        raise InputError(
            f"{origin.name}: the formula needs a column {quoted(name)}, and there are no columns "
            "besides those already used. In Python, give GrowthData its covariates."
        )
    problem = unknown("column in the formula", name, map(printable, known))
    raise InputError(f"{origin.name}: {problem}")


def _read(origin: Origin, name: str, use: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """Numbers, or places among labels. Sexes are labels, unless they are just two numbers."""
    table = origin.column(name, ids=use == "group")
    if order := origin.levels.get(name):
        return _in_order(table.labels(name), order)
    texts = [text for text in table.distinct(name)[0] if not cells.is_missing_number(text)]
    numbers = [cells.plain_number(text) for text in texts]
    if use == "term" and vocabulary.names_a_sex(name):
        coded = len(texts) <= _MOST_SEXES and not any(n and n % 1 for n in numbers)
        if coded and (len(set(numbers)) > 2 or origin.sexes or origin.unknown_group):
            return places(table.labels(name))
    if use in ("group", "factor"):
        # Stations 1.1 and 1.10 differ, and a long tag number would lose digits as a float.
        labelled = None in numbers or len(set(numbers)) < len(set(map(cells.fold, texts)))
        values = None if labelled else table.numbers(name)
    else:
        values = covariates.numbers_in(table, name)
    return places(table.labels(name)) if values is None else (values, ())


def _in_order(labels: np.ndarray, order: Sequence[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """As `places`, for a factor whose levels have an order of their own."""
    place, names = places(labels)
    rank = {cells.fold(label): i for i, label in reversed(list(enumerate(order)))}
    ordered = sorted(names, key=lambda name: rank.get(cells.fold(name), len(order)))
    moved = {name: i for i, name in enumerate(ordered)}
    lookup = np.array([*(moved[name] for name in names), np.nan])
    return lookup[np.nan_to_num(place, nan=-1).astype(int)], tuple(ordered)


def with_remarks_for(data: GrowthData, fixed: Sequence[str], group: Sequence[str]) -> GrowthData:
    """The data without the remarks that formulas with these columns answer, and with remedies
    that suit them for the rest."""
    if data.origin is None:
        return data
    named = set(map(cells.key, [*fixed, *group]))

    def suited(line: Any) -> Any:
        code = line.code if isinstance(line, Notice) else ""
        if code == "mixed_kinds" and line.facts:
            if cells.key(line.facts["column"]) in named:
                return None
            formula = shlex.quote(f"linf + k ~ factor({written(line.facts['column'])})")
            remedy = f"Choose one with {line.facts['where']}, or add --formula {formula}."
            return dataclasses.replace(line, remedy=remedy)
        if code == "repeated_fish" and group and line.facts:
            if any(is_of_regrowth(line, name) for name in group):
                return None
            of_fish = any(map(names_a_fish, group))
            more = "" if of_fish else f", and make {':'.join(group)} a fixed factor"
            remedy = (
                f"If so, write (1 | {written(line.facts['column'])}) in place of the formula's "
                f"grouping{more}."
            )
            return dataclasses.replace(line, remedy=remedy)
        return line

    lines: Any = {
        kind: tuple(filter(None, map(suited, getattr(data.origin, kind))))
        for kind in ("notes", "warnings")
    }
    return changed(data, origin=dataclasses.replace(data.origin, **lines))


def check_cohorts(data: GrowthData, names: Sequence[str]) -> None:
    """Refuse a column that was worked out from the reads, since it shares their errors."""
    read = usable(data) & ~np.isnan(data.reads).all(1)
    if not read.any():
        return
    low, high = (f(data.reads[read], axis=1) for f in (np.nanmin, np.nanmax))
    columns = origin_of(data).columns
    years = [_numbers(*columns[name])[read] for name in columns]
    years += [values[read] for values in (data.covariates or {}).values()]
    for name in names:
        own = (data.covariates or {})[name][read]
        # A year less the cohort is an age, and so is any constant less the cohort of one survey.
        ages = [own, *(year - own for year in (*years, np.median(own + 0.5 * (low + high))))]
        follows = len(set(low)) > 2 and any(np.mean((a >= low) & (a <= high)) > 0.98 for a in ages)
        if np.ptp(own) > 0 and (follows or _COHORT.search(cells.key(name))):
            raise InputError(
                f"{origin_of(data).name}: {quoted(name)} seems to be a cohort or an age worked out "
                "from the reads. It would share their errors, which latent ages are meant to "
                "remove. Use the year of capture, or take ages as known with --ages first."
            )


def _numbers(texts: Sequence[str], index: np.ndarray) -> np.ndarray:
    return np.array([cells.plain_number(text) for text in texts], float)[index]
