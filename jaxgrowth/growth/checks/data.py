"""Warnings about a sample itself: slips of the finger, codes, a plus group, other units,
weights taken for lengths, and too little to go on."""

import re
from collections.abc import Iterator

import numpy as np

from jaxgrowth.ageing.data import codes
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.growth.data.fish import (
    GrowthData,
    Origin,
    changed,
    counts,
    mean_read,
    source_names,
    usable,
)
from jaxgrowth.notices import Notice
from jaxgrowth.tables import cells
from jaxgrowth.tables.cells import flag
from jaxgrowth.tables.units import LENGTHS

_NEIGHBOURS = 8
_TOO_LONG, _TOO_SHORT = 3.0, 5.0
_MOST_NAMED = 5
OLDEST_IN_YEARS = 150
_FISH_A_PARAMETER = 5
_GROWN = 0.65
_WEIGHT = re.compile(
    r"weight|wgt|wght|mass|peso|poids|gewicht|vekt|vikt|(^|[^a-z])(wt|w|k?g|grams?|lbs?)($|[^a-z])"
)
# The ratio of two units, how far a sample's may be from it, and the least gap between clusters.
_UNITS = {
    "mm and cm": (10.0, 1.6, 2.8),
    "mm and inches": (25.4, 1.5, 2.8),
    "cm and m": (100.0, 1.6, 2.8),
    "mm and m": (1000.0, 1.6, 2.8),
    "cm and inches": (2.54, 1.2, 1.5),
}
_LEAST_IN_OTHER_UNITS, _MOST_AGE_GROUPS = 4, 40
_LEAST_STEP, _NEAR_A_STEP = 3.5, 15
_HEAP_ALONE, _HEAP_WITH_LENGTHS = 3.0, 2.5


def distinct_ages(data: GrowthData) -> int:
    """How many different known ages or mean reads the measured fish have."""
    return len(np.unique(mean_read(data)[usable(data)]))


def of_cells(data: GrowthData) -> list[Notice]:
    """What can be seen without a fit, and so even if a gross error makes the fit fail."""
    lines, data = of_coding(data)
    age, origin = mean_read(data), data.origin or Origin()
    lines = [*origin.warnings, *lines]
    if len(odd := odd_lengths(data)):
        rows = odd + 1 if origin.rows is None else origin.rows[odd]
        word = "fish" if origin.rows is None else "row"
        named = [
            f"{data.length[i]:g} in " + (f"{word} {row}" if row else "the frequency table")
            for i, row in zip(odd[:_MOST_NAMED], rows, strict=False)
        ]
        more = f" and {len(odd) - _MOST_NAMED} more" * (len(odd) > _MOST_NAMED)
        lines.append(
            Notice(
                "odd_lengths",
                f"Far out of line with fish of about the same age: {origin.length} "
                f"{', '.join(named)}{more}.",
                "Check for a slipped decimal point or other units, "
                "since one such fish can distort the whole curve.",
            )
        )
    return lines + of_age_unit(origin, age[usable(data)].max(initial=0))


def of_age_unit(origin: Origin, oldest: float) -> list[Notice]:
    """Ages that are not in years, or are too high to be."""
    unit = origin.age_unit
    if unit not in ("", "years"):
        finding = f"The ages are in {unit}, so k is per {unit[:-1]} and t0 is in {unit}."
        remedy = f"For years, add --age-unit {unit}."
        return [Notice("ages_not_years", finding, remedy, {"unit": unit})]
    if unit or oldest <= OLDEST_IN_YEARS:
        return []
    finding = f"Ages run to {oldest:g}. If they are months or days, so are the units of every rate."
    remedy = "For years, add --age-unit months or --age-unit days."
    return [Notice("ages_not_years", finding, remedy)]


def odd_lengths(data: GrowthData) -> np.ndarray:
    """Fish much longer than most of the next older ones, or shorter than the next younger."""
    length, age, aged = np.asarray(data.length), mean_read(data), np.flatnonzero(usable(data))
    if len(aged) < 4:
        return aged[:0]
    order, size = aged[np.argsort(age[aged], kind="stable")], min(_NEIGHBOURS, len(aged))
    firsts = np.minimum(np.arange(0, len(order), size), len(order) - size)
    runs = np.sort(length[order][firsts[:, None] + np.arange(size)])
    low, high = runs[:, size // 4], runs[:, -1 - size // 4]
    run = np.arange(len(order)) // size
    upper = np.full(len(length), high.max())  # for unaged fish
    upper[order] = np.maximum(high, np.append(high[1:], 0))[run]
    lower = np.zeros(len(length))
    lower[order] = np.minimum(low, np.append(0, low[:-1]))[run]
    return np.flatnonzero((length > _TOO_LONG * upper) | (length < lower / _TOO_SHORT))


def of_fit(
    data: GrowthData, estimate: Params, fix: Params, n: float, free: int
) -> Iterator[Notice]:
    """Where a converged fit rests on little."""
    used = usable(data)
    curve = [n for n in ("linf", "k", "t0", "ti", "l0", "l1", "l2", "a", "b") if n in estimate]
    if n < _FISH_A_PARAMETER * free:
        yield Notice(
            "few_fish",
            f"Only {n:g} fish for {free} parameters, so the standard errors are rough and "
            "likely too small.",
            "Fix a parameter, or share it with other groups.",
        )
    if (ages := distinct_ages(data)) <= len(set(curve) - set(fix)):
        yield Notice(
            "few_ages",
            f"There are only {ages} different ages, so the curve passes through the mean of "
            "each and nothing tests its shape.",
        )
    smallest = np.quantile(np.asarray(data.length)[used], 0.02) / estimate.get("linf", np.inf)
    if smallest > _GROWN and not {"t0", "ti", "l0", "k"} & set(fix):
        yield Notice(
            "no_young_fish",
            f"There are no young fish: the smallest are {smallest:.0%} of linf, so k and "
            f"{curve[2]} rest on extrapolation.",
            f"Add small fish, or fix {curve[2]}.",
        )


def of_coding(data: GrowthData) -> tuple[list[Notice], GrowthData]:
    """The warnings, and the data without the cells that they explain."""
    origin, length = data.origin or Origin(), np.array(data.length)
    lines, count, names = [], counts(data), source_names(data)
    if found := codes.codes_in(length, count, reach=0.75):
        lines.append(codes.of_codes([origin.length], found, count[np.isin(length, found)].sum()))
        length[np.isin(length, found)] = np.nan
    reads = np.where(np.isnan(length)[:, None], np.nan, data.reads)
    if mixed := _of_units(origin, length, age := _first(reads)) or _of_step(origin, length, age):
        lines.append(mixed)
        length[:] = np.nan
    more, reads = codes.of_reads(reads, names, count, length)
    lines += more
    if data.plus_group is None and not mixed:
        lines += _of_oldest(_first(reads), length, count, names)
    return lines, changed(data, length=length, reads=reads)


def of_weights(data: GrowthData, curve: str) -> list[Notice]:
    """The von Bertalanffy curve has no inflection, and weight at age does."""
    name = (data.origin or Origin()).length
    words = cells.unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    if curve != "von-bertalanffy" or not _WEIGHT.search(words) or "len" in words:
        return []
    return [
        Notice(
            "weight_as_length",
            f"{name} is named as a weight. Weight speeds up before it slows, which the von "
            "Bertalanffy curve for lengths cannot follow, so its asymptote is too high.",
            "For weights use "
            "--curve richards --error lognormal, which includes the von Bertalanffy curve cubed.",
        )
    ]


def _first(reads: np.ndarray) -> np.ndarray:
    return reads[np.arange(len(reads)), np.isnan(reads).argmin(1)]


def _of_oldest(
    age: np.ndarray, length: np.ndarray, count: np.ndarray, names: tuple[str, ...]
) -> Iterator[Notice]:
    """A strong year class makes a heap too, but its fish are no longer than their age suggests."""
    if np.isnan(age).all():
        return
    if codes.is_misplaced(age, length, count, young=False):
        oldest = np.nanmax(age)
        flags = codes.missing_flags(names, [oldest])
        yield Notice(
            "missing_code",
            f"Fish of the oldest age, {oldest:g}, are of all lengths, so it seems to be a code "
            "for 'not aged'.",
            f"If so, add {flags}.",
        )
        return
    score, fish = codes.heap(age, count)
    if not score or (
        score < _HEAP_ALONE and score + _excess_length(age, length, count) < _HEAP_WITH_LENGTHS
    ):
        return
    yield codes.of_heap(np.floor(np.nanmax(age)), fish, "taking it as exact distorts the curve")


def _excess_length(age: np.ndarray, length: np.ndarray, count: np.ndarray) -> float:
    """The standard errors by which the oldest fish exceed a curve through the other ages' means."""
    known = ~np.isnan(age) & (count > 0)
    ages, level = np.unique(np.floor(age[known]), return_inverse=True)
    length, count = length[known], count[known]
    fish = np.bincount(level, count)
    mean = np.bincount(level, count * length) / fish
    cv2 = count @ (length / mean[level] - 1) ** 2 / max(count.sum() - len(ages), 1)
    root, years = np.sqrt(fish) / mean, (ages - ages[0]) / np.ptp(ages)
    fits: list[list[float]] = []
    for rate in np.geomspace(0.02, 12, 40):
        design = root[:, None] * np.column_stack([np.ones(len(ages)), np.exp(-rate * years)])
        fits.append([])
        for rows in (slice(None), slice(-1)):
            beta = np.linalg.lstsq(design[rows], (root * mean)[rows])[0]
            misfit = root * mean - design @ beta
            fits[-1] += [np.sum(misfit[rows] ** 2), misfit[-1]]
    with_oldest, _, without, above = np.array(fits).T
    gain = max(with_oldest.min() - without.min(), 0) / max(cv2, 1e-6)
    return float(np.sign(above[without.argmin()]) * np.sqrt(gain))


def _of_units(origin: Origin, length: np.ndarray, age: np.ndarray) -> Notice | None:
    """Two clusters of lengths at each of several ages, in the ratio of two units."""
    aged = np.flatnonzero(~np.isnan(length) & ~np.isnan(age))
    ages, level = np.unique(np.floor(age[aged]), return_inverse=True)
    level = level * min(len(ages), _MOST_AGE_GROUPS) // max(len(ages), 1)
    order = aged[np.lexsort((length[aged], level))]
    halves = []
    for group in np.split(order, np.cumsum(np.bincount(level))[:-1]):
        if len(steps := length[group[1:]] / length[group[:-1]]):
            small, large = np.split(group, [steps.argmax() + 1])
            ratio = np.median(length[large]) / np.median(length[small])
            halves.append((steps.max(), ratio, small, large))
    for units, (factor, slack, gap) in _UNITS.items():
        split = [h[2:] for h in halves if h[0] > gap and 1 / slack < h[1] / factor < slack]
        if factor < 3:  # A lone runt is as far from the rest of its age.
            split = [pair for pair in split if min(map(len, pair)) > 1]
        if len(split) < 2 + (factor < 3):
            continue
        small, large = map(np.concatenate, zip(*split, strict=True))
        if len(fewer := min(small, large, key=len)) < _LEAST_IN_OTHER_UNITS:
            continue
        place = (
            f"fish {fewer.min() + 1}" if origin.rows is None else f"row {origin.rows[fewer.min()]}"
        )
        return Notice(
            "mixed_units",
            f"At the same ages, {origin.length} has two clusters, one about {factor:g} times the "
            f"other, so it seems to mix {units}. At least {len(fewer)} rows are in the rarer unit, "
            f"such as {length[fewer.min()]:g} in {place}.",
            _way_out(origin, small, large),
        )
    return None


def _of_step(origin: Origin, length: np.ndarray, age: np.ndarray) -> Notice | None:
    """Young fish measured in mm and older ones in cm: length falls tenfold from one age on."""
    aged = np.flatnonzero(~np.isnan(length) & ~np.isnan(age))
    order = aged[np.argsort(age[aged], kind="stable")]
    size, ends = np.log(length[order]), np.flatnonzero(np.diff(age[order])) + 1
    ends = ends[(ends >= _LEAST_IN_OTHER_UNITS) & (ends <= len(order) - _LEAST_IN_OTHER_UNITS)]
    if not len(ends):
        return None
    total = np.cumsum(size)[ends - 1]
    end = ends[np.argmax(total - ends * size.mean())]
    large, small = np.split(order, [end])
    # Growth hides part of the fall, so the next ages are compared as well as the whole.
    near = np.median(length[large[-_NEAR_A_STEP:]]) / np.median(length[small[:_NEAR_A_STEP]])
    if near < _LEAST_STEP or np.median(length[large]) < 2 * np.median(length[small]):
        return None
    return Notice(
        "mixed_units",
        f"Fish up to age {age[large[-1]]:g} are about {near:.0f} times as long as the next older "
        f"ones, so {origin.length} seems to mix mm and cm.",
        _way_out(origin, small, large),
    )


def _way_out(origin: Origin, small: np.ndarray, large: np.ndarray) -> str:
    """Advice that names the column, if there is one, whose values tell the clusters apart."""
    others, hint = origin.others(), ""
    for name in others.columns:
        texts, index = others.distinct(name)
        sides = [[texts[i] for i in np.unique(index[side])] for side in (small, large)]
        if len(texts) > (len(small) + len(large)) / 4 or set(sides[0]) & set(sides[1]):
            continue
        if all(map(LENGTHS.of, sides[0] + sides[1])):
            return f"Add {flag('length-unit', name)}."
        hint = hint or f" The short fish are those whose {name} is {cells.listing(sides[0], 5)}."
    return f"Convert them, or name a column of units (mm, cm, m, in) with --length-unit.{hint}"
