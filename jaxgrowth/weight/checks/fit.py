"""The checks of a weight fit, and other reasons to doubt it."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import spans
from jaxgrowth.notices import Notice
from jaxgrowth.weight.checks.curve import curve
from jaxgrowth.weight.checks.frequencies import (
    assumed_catchable,
    assumed_equal,
    frequencies,
    of_numbers,
)
from jaxgrowth.weight.checks.sds import sds
from jaxgrowth.weight.model.fitted import Fitted
from jaxgrowth.weight.model.likelihood import WT_TPL_BOUNDS
from jaxgrowth.weight.model.misreading import EXACT, NORMAL
from jaxgrowth.weight.model.targets import by_target

_SIGNIFICANT, _MATTERS, _LEAST_YEARS = 0.001, 0.08, 5


def every_check(fitted: Fitted) -> list[Check]:
    """Wrong SDs and frequencies bend the curve too, so `auto` puts them right first."""
    of_sds, of_curve = sds(fitted), curve(fitted)
    of_ages = frequencies(fitted, of_curve.passed)
    if of_sds.change or of_ages.change:
        of_curve = dataclasses.replace(of_curve, change=None)
    if not of_curve.passed and assumed_equal(fitted):
        first = "Taking the true ages as equally frequent can cause this, so settle that first."
        of_curve = dataclasses.replace(of_curve, finding=f"{of_curve.finding} {first}")
    return [plus_group(fitted), of_sds, of_ages, of_curve]


def plus_group(fitted: Fitted) -> Check:
    """Whether the oldest age stands above the curve, and the ages before it do not."""
    from scipy.special import stdtr

    data, cells = fitted.data, fitted.cells
    both = cells.seen[..., -2:].all(-1) & (cells.weight[..., -2:] > 0).all(-1)
    apart = data.plus_group or fitted.options.mean == "free"
    if apart or len(data.ages) < 4 or both.sum() < _LEAST_YEARS:
        return Check("plus_group")
    gaps = np.diff(np.log(cells.weight[both, -2:] / fitted.expected()["mean"][both, -2:]))
    p = stdtr(gaps.size - 1, -gaps.mean() * gaps.size**0.5 / max(gaps.std(ddof=1), 1e-12))
    if p > _SIGNIFICANT or gaps.mean() < _MATTERS:
        return Check("plus_group", True, p)
    finding = (
        f"From age {data.ages[-2]} to {data.ages[-1]} the weights rise by "
        f"{np.expm1(gaps.mean()):.0%} more than the curve does, as they would if the last age held "
        "all the older fish."
    )
    return Check("plus_group", False, p, finding, f"--plus-group {data.ages[-1]}")


def cautions(fitted: Fitted) -> Iterator[Notice]:
    """Reasons to doubt one fit."""
    options, estimate, (model, cells) = fitted.options, fitted.solution.estimate, fitted.bound
    aged = cells.seen.any(-1)
    yield from assumed_equal(fitted) + assumed_catchable(fitted) + of_numbers(fitted)
    matrices = by_target(options.ageing_error).values()
    yield from dict.fromkeys(notice for matrix in matrices for notice in matrix.notices)
    if count := int((cells.seen * (cells.weight <= 0)).sum()):
        yield Notice(
            "weights_not_positive",
            f"{count} weights are 0 or less, and were fitted.",
            "Give NaN for a missing one.",
        )
    shifted = "read_shift" in estimate and "read_shift" not in fitted.solution.fixed
    if shifted and model.misreading is not None and (model.misreading.which[aged] == NORMAL).all():
        yield Notice(
            "confounded_shift",
            "The read shift is nearly confounded with growth, because no source or year has "
            "known ages: only the youngest and oldest ages tell them apart.",
            "Give --read-shift a number, or name --known-ages.",
        )
    if options.kappa == "estimate" and model.misreading is not None:
        misread = (aged & (model.misreading.which != EXACT)).any(0)
        for source in np.array(fitted.data.sources)[~misread]:
            finding = f"The ages of {source} are exact, so its kappa has no effect and no meaning."
            yield Notice("idle_kappa", finding)
    if options.mean == "free":
        yield from _of_a_free_mean(fitted)
        return
    ends = np.array([estimate["L1"], estimate["L2"]])
    inside = (ends > 1.001 * WT_TPL_BOUNDS[0]) & (ends < 0.999 * WT_TPL_BOUNDS[1])
    if options.objective == "wt-tpl" and not inside.all():
        yield Notice(
            "wt_tpl_bounds",
            "wt.tpl keeps L1 within 5-50 and L2 within 10-110, which suits weights in "
            "kilograms, and this fit is at or past a bound.",
            "Use --objective plain, which has none.",
        )


def _of_a_free_mean(fitted: Fitted) -> Iterator[Notice]:
    (model, cells), solution = fitted.bound, fitted.solution
    assert model.free_mean is not None
    empty = ~cells.seen[:, 0].any(0)
    empty[list(model.free_mean.knots)] = False
    if empty.any():
        ages = np.array(fitted.data.ages)[empty]
        yield Notice(
            "age_without_weights",
            f"{fitted.data.sources[0]} has no weights at age {spans(ages)}. The mean there is "
            "carried over from the other ages, and its SE leaves out the error of doing so.",
            facts={"ages": ages.tolist()},
        )
    estimated = solution.estimate.keys() - set(solution.fixed)
    names = [name for name in ("read_sd", "mortality") if name in estimated]
    if names and model.misreading is not None:
        exact = cells.seen.any(-1) & (model.misreading.which == EXACT)
        if not (exact.any() if fitted.options.multipliers == "source" else exact[:, 0].any()):
            flags = " and ".join(f"--{name.replace('_', '-')}" for name in names)
            yield Notice(
                "confounded_mean",
                f"Free mean weights are nearly confounded with {' and '.join(names)}, because "
                "no known ages settle them.",
                f"Give {flags} a number.",
            )
