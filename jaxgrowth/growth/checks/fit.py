"""Warnings about a growth fit that is usable but should be read with care."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.precision import symmetry
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.growth.checks.covariates import of_formulas
from jaxgrowth.growth.checks.data import of_cells, of_weights
from jaxgrowth.growth.checks.design import choice
from jaxgrowth.growth.data.fish import GrowthData, read_names, source_names, usable
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.model.binding import formulas_of
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.notices import Notice
from jaxgrowth.tables.cells import flag
from jaxgrowth.tables.units import TIMES

_HALF_CHI_SQUARE = 1.92
_FAR_ASYMPTOTE = 1.5
_LOOSE_SHAPE, _LOOSE_RATE, _LOOSE_LENGTH = 5.0, 10.0, 2.0
_MOST_PAIRS = 45
_INTEGRAL_ERROR = {"quadrature": 1e-3, "laplace": 0.03}  # a fish


def of_data(
    model: Growth, data: GrowthData, fix: Params, checked: bool = False
) -> Iterator[Notice]:
    """Where the options and the data sit badly together. `checked` leaves out what the checks
    of a fit will say."""
    yield from (_suited(model, notice) for notice in of_cells(model.counted(data)))
    yield from of_weights(data, model.curve)
    yield from model.matrix.notices if model.matrix else ()
    if model.formula:
        yield from of_formulas(formulas_of(model), model.counted(data))
    if model.ages == "classes" and model.read_cv == "pooled":
        yield Notice(
            "pooled_cv",
            "The pooled CV includes the error of rounding to whole years, which classes models "
            "separately, so it is too high here.",
            "Prefer read_cv 'estimate'.",
        )
    if model.read_cv == "estimate" and "read_cv" not in fix and not Facts(data).repeated:
        yield Notice(
            "single_reads",
            "No fish has two reads, so read_cv is only weakly identified.",
            "Give it a value from outside these data.",
        )
    if model.read_cv == 0:
        yield Notice(
            "exact_ages",
            "Reads are taken as exact.",
            "Give read_cv a value to admit ageing error.",
        )
    if not model.unaged:
        yield from [] if checked else of_unaged(data)
    elif model.true_age != "free" and of_unaged(data):
        yield Notice(
            "smooth_ages",
            f"The unaged fish make the curve depend on true ages being {model.true_age}. "
            "Strong and weak year classes will bias it.",
            "Classes with true_age 'free' allow for them, but need whole years.",
        )
    if model.ages != "first" and not model.read_bias:
        yield from _of_symmetry(model, data)


def _suited(model: Growth, notice: Notice) -> Notice:
    """A warning about the data, with a remedy that this model can take."""
    if notice.code == "heap_at_oldest" and model.ages == "continuous":
        more = "Continuous ages cannot take one, so add --ages mean too."
        return dataclasses.replace(notice, remedy=f"{notice.remedy} {more}")
    if notice.code == "ages_not_years" and notice.facts and model.ages == "classes":
        unit = notice.facts["unit"]
        remedy = f"For a rate a year, multiply by {TIMES.sizes['years'] / TIMES.sizes[unit]:.4g}."
        if model.true_age == "gamma" and not (model.matrix or model.outliers or model.read_copied):
            remedy += f" Or add --age-unit {unit}, which takes the ages as continuous."
        return dataclasses.replace(notice, remedy=remedy)
    return notice


def of_unaged(data: GrowthData) -> list[Notice]:
    """Whether the aged fish are plainly no random draw."""
    chosen = choice(data)
    if chosen is None or not chosen.by_length:
        return []
    return [Notice("aged_by_length", chosen.in_words(), "Add --unaged use (unaged='use').")]


def _of_symmetry(model: Growth, data: GrowthData) -> Iterator[Notice]:
    """Columns that are treated alike, though one reads older than another."""
    reads, names = np.asarray(data.reads)[usable(data)], read_names(data)
    pairs = list(itertools.combinations(range(len(names)), 2))[:_MOST_PAIRS]
    # Unrounded reads never tie in size of difference, which leaves the test of signs.
    test = "evans_hoenig" if Facts(data).whole else "mcnemar"
    tests = [(symmetry(reads[:, i], reads[:, j])[test].p, i, j) for i, j in pairs]
    p, i, j = min(tests, default=(1.0, 0, 0))
    if p * len(pairs) >= 0.05 or not pairs:
        return
    gap = np.nanmean(reads[:, j] - reads[:, i])
    remedy = f"Use the better column alone, as with {flag('age', names[i])}."
    if len(set(source_names(data))) == 1:  # one row a read
        remedy = "Keep the better reader's rows alone, with --where."
    if model.ages not in SUMMARIES and not model.matrix:
        remedy = "Consider read_bias, or the better column alone."
    yield Notice(
        "asymmetric_reads",
        f"{names[j]} and {names[i]} are treated alike but fail the test of symmetry (p = "
        f"{p:.2g}; {names[j]} reads {gap:+.2f} on average).",
        remedy,
    )


def of_asymptote(data: GrowthData, linf: float, gain: float) -> Iterator[Notice]:
    """`gain` is the log-likelihood above that of the same curve with k = 0."""
    largest = np.asarray(data.length)[usable(data)].max()
    if gain < _HALF_CHI_SQUARE:
        yield Notice(
            "weak_asymptote",
            f"The curve beats its limit with no asymptote (k = 0) by only {max(gain, 0):.2f} "
            "in log-likelihood, so linf has no upper 95% limit, whatever its Wald interval "
            "says.",
        )
    if linf > _FAR_ASYMPTOTE * largest:
        yield Notice(
            "far_asymptote",
            f"linf is {linf / largest:.1f} times the largest fish ({largest:g}), "
            "so it is an extrapolation.",
        )


def of_curve(fit: Any) -> Iterator[Notice]:
    """Where a converged fit's curve lies on a flat ridge, or has a length that cannot be."""
    estimate, se, (young, old) = fit.estimate, fit.se, sorted(fit._ages)
    reads = fit.data.reads[~np.isnan(fit.data.reads)]
    span = max(np.ptp(reads) if len(reads) else old - young, 1e-9)
    # The shapes in use have b within 1 of 0, and growth at a rate of 10 / span is over at once.
    limits = {"b": _LOOSE_SHAPE, "a": _LOOSE_RATE / span, "k": _LOOSE_RATE / span}
    limits |= {n: _LOOSE_LENGTH * estimate[n] for n in ("l1", "l2") if n in estimate}
    if loose := [name for name, limit in limits.items() if np.any(se.get(name, 0) > limit)]:
        simpler = "--fix b=1" if "a" in estimate else "--curve von-bertalanffy"
        yield Notice(
            "flat_likelihood",
            f"The likelihood is nearly flat in {' and '.join(loose)}, so the estimates are one "
            "point on a ridge and their standard errors mean little.",
            (f"Use {simpler}." if np.any(se.get("b", 0) > 0) else f"Fix {loose[0]}."),
        )
    derived = fit.derived
    if below := [name for name in ("l1", "l2") if derived.get(name, 1) <= 0]:
        first = math.floor(estimate.get("t0", derived.get("t0"))) + 1
        yield Notice(
            "negative_length",
            f"{below[0]} is {derived[below[0]]:.3g}, because the curve is not above 0 until "
            f"age {estimate.get('t0', derived.get('t0')):.2g}. Stock Synthesis cannot use "
            "such a length.",
            f"Give --reference-ages {first},{max(old, first + 1):g}.",
        )


def of_integral(model: Growth, error: float, fish: int) -> Iterator[Notice]:
    """`error` is the fit's log-likelihood less that of a dense rule at the same estimates."""
    if not abs(error) > max(_INTEGRAL_ERROR[str(model.integrate)] * fish, 0.1):
        return
    way_out = (
        "integrate 'quadrature'"
        if model.integrate == "laplace"
        else "ages 'classes', in whole years"
    )
    yield Notice(
        "rough_integral",
        f"Integrating by {model.integrate} is rough for these data: the log-likelihood is "
        f"{error:+.2f} from that of a dense rule.",
        f"Compare with {way_out}.",
    )
