"""Warnings about a growth fit that is usable but should be read with care."""

import itertools

import numpy as np

from jaxgrowth.ageing.matrix.pairs import symmetry
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.growth.checks.coding import of_weights
from jaxgrowth.growth.checks.data import of_cells
from jaxgrowth.growth.checks.design import choice
from jaxgrowth.growth.data.fish import GrowthData, read_names, usable
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.model.options import Growth

_HALF_CHI_SQUARE = 1.92
_FAR_ASYMPTOTE = 1.5
_MOST_PAIRS = 45
_INTEGRAL_ERROR = {"quadrature": 1e-3, "laplace": 0.03}  # a fish


def of_data(model: Growth, data: GrowthData, fix: Params, checked: bool = False) -> list[str]:
    """Where the options and the data sit badly together. `checked` leaves out what the checks
    of a fit will say."""
    lines = of_cells(model.counted(data)) + of_weights(data, model.curve)
    if model.ages == "classes" and model.read_cv == "pooled":
        lines.append(
            "The pooled CV includes the error of rounding to whole years, which classes models "
            "separately, so it is too high here. Prefer read_cv 'estimate'."
        )
    if model.read_cv == "estimate" and "read_cv" not in fix and not Facts(data).repeated:
        lines.append(
            "No fish has two reads, so read_cv is only weakly identified. "
            "Give it a value from outside these data."
        )
    if model.read_cv == 0:
        lines.append("Reads are taken as exact. Give read_cv a value to admit ageing error.")
    if not model.unaged:
        lines += [] if checked else of_unaged(data)
    elif model.true_age != "free" and of_unaged(data):
        lines.append(
            f"The unaged fish make the curve depend on true ages being {model.true_age}. Strong "
            "and weak year classes will bias it; classes with true_age 'free' allow for them."
        )
    if model.ages != "first" and not model.read_bias:
        lines += _of_symmetry(data)
    return lines


def of_unaged(data: GrowthData) -> list[str]:
    """Whether the aged fish are plainly no random draw."""
    chosen = choice(data)
    if chosen is None or not chosen.by_length:
        return []
    return [f"{chosen.in_words()} Add --unaged use (unaged='use')."]


def _of_symmetry(data: GrowthData) -> list[str]:
    """Columns that are treated alike, though one reads older than another."""
    reads, names = np.asarray(data.reads)[usable(data)], read_names(data)
    pairs = list(itertools.combinations(range(len(names)), 2))[:_MOST_PAIRS]
    # Unrounded reads never tie in size of difference, which leaves the test of signs.
    test = "evans_hoenig" if Facts(data).whole else "mcnemar"
    tests = [(symmetry(reads[:, i], reads[:, j])[test].p, i, j) for i, j in pairs]
    p, i, j = min(tests, default=(1.0, 0, 0))
    if p * len(pairs) >= 0.05 or not pairs:
        return []
    gap = np.nanmean(reads[:, j] - reads[:, i])
    return [
        f"{names[j]} and {names[i]} are treated alike but fail the test of symmetry (p = {p:.2g}; "
        f"{names[j]} reads {gap:+.2f} on average). Consider read_bias, or the better column alone."
    ]


def of_asymptote(data: GrowthData, linf: float, gain: float) -> list[str]:
    """`gain` is the log-likelihood above that of the same curve with k = 0."""
    lines, largest = [], np.asarray(data.length)[usable(data)].max()
    if gain < _HALF_CHI_SQUARE:
        lines.append(
            f"The curve beats its limit with no asymptote (k = 0) by only {max(gain, 0):.2f} in "
            "log-likelihood, so linf has no upper 95% limit, whatever its Wald interval says."
        )
    if linf > _FAR_ASYMPTOTE * largest:
        lines.append(
            f"linf is {linf / largest:.1f} times the largest fish ({largest:g}), "
            "so it is an extrapolation."
        )
    return lines


def of_integral(model: Growth, error: float, fish: int) -> list[str]:
    """`error` is the fit's log-likelihood less that of a dense rule at the same estimates."""
    if not abs(error) > max(_INTEGRAL_ERROR[str(model.integrate)] * fish, 0.1):
        return []
    way_out = "integrate 'quadrature'" if model.integrate == "laplace" else "ages 'classes'"
    return [
        f"Integrating by {model.integrate} is rough for these data: the log-likelihood is "
        f"{error:+.2f} from that of a dense rule. Compare with {way_out}."
    ]
