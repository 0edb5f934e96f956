"""Warnings about a sample itself: slips of the finger, odd units, and too little to go on."""

from collections.abc import Iterator

import numpy as np

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.growth.checks.coding import of_coding
from jaxgrowth.growth.data.fish import GrowthData, Origin, mean_read, usable
from jaxgrowth.notices import Notice

_NEIGHBOURS = 8
_TOO_LONG, _TOO_SHORT = 3.0, 5.0
_MOST_NAMED = 5
OLDEST_IN_YEARS = 150
_FISH_A_PARAMETER = 5
_GROWN = 0.65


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
