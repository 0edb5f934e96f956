"""The columns that formulas name: finding them, and leaving out the fish that lack one."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth.data.fish import GrowthData, Origin, places, usable
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells, printable
from jaxgrowth.tables.cells import quoted
from jaxgrowth.tables.ids import is_of_regrowth

_COHORT = re.compile(r"cohort|yearclass|^yc$|(birth|brood|hatch|spawn)(ing)?(year|yr)|yearofbirth")


def origin_of(data: GrowthData) -> Origin:
    return data.origin or Origin()


def where(data: GrowthData, fish: np.ndarray) -> str:
    """The first of these fish, as its user would find it."""
    first, rows = int(np.argwhere(fish)[0, -1]), origin_of(data).rows
    return f"fish {first + 1}" if rows is None else f"row {rows[first]}"


def changed(data: GrowthData, **fields: object) -> GrowthData:
    return GrowthData(**{**vars(data), **fields})


def gathered(data: GrowthData, names: Sequence[str], labels: Sequence[str]) -> GrowthData:
    """The data with these columns among its covariates. Those in `labels` may mix text and numbers.

    A fish with a gap in any of them loses its length, and is counted in a warning.
    """
    values, levels = dict(data.covariates or {}), dict(data._levels)
    for name in (name for name in names if name not in values):
        own = _spelling(data, name)
        if own in values:
            values[name], found = values[own], levels.get(own, ())
        else:
            table = Table.unpacked(origin_of(data).name, _rows(data), _packed(data, own))
            if order := origin_of(data).levels.get(own):
                values[name], found = _in_order(table.labels(own), order)
            else:
                values[name], found = _read(table, own, name in labels)
        levels |= {name: found} if found else {}
    length, origin = data.length, origin_of(data)
    for name in names:
        if np.isinf(values[name]).any():
            place = where(data, np.isinf(values[name]))
            raise InputError(f"{origin.name}, {place}: {quoted(name)} is not a finite number.")
        if (gap := np.isnan(values[name]) & ~np.isnan(length)).any():
            if gap.sum() == (measured := (~np.isnan(length)).sum()):
                raise InputError(f"{origin.name}: {quoted(name)} is missing for every fish.")
            line = Notice(
                "missing_covariate",
                f"Dropped {gap.sum()} of {measured} rows with a missing value of "
                f"{printable(name)}, which the formula needs. The first is {where(data, gap)}.",
            )
            length = np.where(gap, np.nan, length)
            origin = dataclasses.replace(origin, warnings=(*origin.warnings, line))
    kept = origin if origin.warnings and not data.batched else data.origin
    return changed(data, length=length, covariates=values, _levels=levels.items(), origin=kept)


def _rows(data: GrowthData) -> np.ndarray:
    rows = origin_of(data).rows
    return np.arange(1, len(data.length) + 1) if rows is None else rows


def _packed(data: GrowthData, name: str) -> dict[str, object]:
    return {name: origin_of(data).columns[name]}


def _spelling(data: GrowthData, name: str) -> str:
    """The data's own name for a column, which may differ in case, accents and punctuation."""
    origin = origin_of(data)
    known = list(dict.fromkeys([*origin.columns, *(data.covariates or ())]))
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


def _read(table: Table, name: str, as_labels: bool) -> tuple[np.ndarray, tuple[str, ...]]:
    """Numbers, or places among labels. A slip in a column of numbers is refused by its row."""
    texts, codes = table.distinct(name)
    numbers = np.array([cells.is_number(text) for text in texts])
    words = ~numbers & ~np.array([cells.is_missing_number(text) for text in texts])
    mostly = numbers[codes].sum() > 4 * words[codes].sum() and numbers.sum() > 2
    if as_labels and not words.any():
        # Stations 1.1 and 1.10 differ, and a long tag number would lose digits as a float.
        values = [cells.plain_number(t) for t, n in zip(texts, numbers, strict=True) if n]
        if len(set(values)) < len({cells.fold(t) for t in np.array(texts)[numbers].tolist()}):
            return places(table.labels(name))
    if not words.any() or (mostly and not as_labels):
        return table.numbers(name), ()
    return places(table.labels(name))


def _in_order(labels: np.ndarray, order: Sequence[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """As `places`, for a factor whose levels have an order of their own."""
    place, names = places(labels)
    rank = {cells.fold(label): i for i, label in reversed(list(enumerate(order)))}
    ordered = sorted(names, key=lambda name: rank.get(cells.fold(name), len(order)))
    moved = {name: i for i, name in enumerate(ordered)}
    lookup = np.array([*(moved[name] for name in names), np.nan])
    return lookup[np.nan_to_num(place, nan=-1).astype(int)], tuple(ordered)


def as_one_fish(data: GrowthData, group: Sequence[str]) -> GrowthData:
    """The data without the remarks that ids repeat, where the groups are those ids."""
    if data.origin is None:
        return data

    def others(lines: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(line for line in lines if not any(is_of_regrowth(line, n) for n in group))

    origin = data.origin
    quiet = dataclasses.replace(
        origin, notes=others(origin.notes), warnings=others(origin.warnings)
    )
    return changed(data, origin=quiet)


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
