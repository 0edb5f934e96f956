"""The checks of a fit to tags alone, and the remedies that they share.

A check fails only if its p is below 0.005 and the departure also matters.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks.tails import SHIFT, chi_square
from jaxgrowth.notices import Notice
from jaxgrowth.results import calls
from jaxgrowth.tables.cells import flag
from jaxgrowth.tags.checks import mean, scatter
from jaxgrowth.tags.checks.groups import groups
from jaxgrowth.tags.data.captures import is_of_reuse
from jaxgrowth.tags.model.options import EXTRAS, Tags

_PULLED = 1.0  # standard errors
_BEND_LEVEL = 0.05  # a bend that is not needed costs little, and one that is missed costs much


def of_reuse(notices: Iterable[Notice]) -> list[Check]:
    """The failed check for tags that the file shows to be on several fish, if it does. Its growth
    is then not real, so no other check means anything."""
    return [
        Check("tags", False, None, notice.finding, flag("tag", ",".join(notice.facts["tag"])))
        for notice in notices
        if is_of_reuse(notice)
    ]


def of_increments(fit: Any, listed: scatter.Fish, examinable: bool) -> list[Check]:
    """For a `TagFit` with no otoliths. A heap at no growth would pass for any other fault, so it
    is reported alone; and it is looked for even if the fit is not `examinable`."""
    model = fit.model
    heap = Check("zeros") if "zeros" in model.with_ else scatter.zeros(listed)
    if heap.passed and examinable and "zeros" not in model.with_:
        heap = cut_off if not (cut_off := scatter.none_shrank(fit._fish)).passed else heap
    rest = [Check(name) for name in ("outliers", "spread", *mean.NAMES, "groups")]
    if not heap.passed:
        return with_remedies(model, [heap, *rest])
    if not examinable:
        return []
    wild, stray = scatter.outliers(model, fit._fish)
    fish = {name: a[~wild] for name, a in fit._fish.items()}
    if fish["count"].sum() < scatter.FEWEST:
        return with_remedies(model, [stray, *rest[1:], heap])
    root = np.asarray(fit._wald.root)
    fitted, curve = fish["gradient"] @ root, fit._rows["moves"] @ root
    curve = curve[curve.any(1)] / np.linalg.norm(curve[curve.any(1)], axis=1, keepdims=True)
    of_mean, mended = mean.checks(model, fish, fitted, curve)
    parted = groups(fit.data, fish, mended, fit._by)
    if parted.terms is not None:  # groups can pass for a bend, a bias or a widening scatter
        wider = np.column_stack([fitted, parted.terms])
        of_mean = mean.checks(model, fish, wider, curve)[0]
        if "zeros" not in model.with_:
            fish["size"] = np.abs(mean.left_over(fish, wider))
    if "zeros" in model.with_ and model.method == "francis" and of_mean[-1].passed:
        of_mean[-1] = _beside_schnute(fit, of_mean[-1])
    spread = _spread(fit, fish, fitted, curve)
    return with_remedies(model, [stray, spread, *of_mean, parted.check, heap])


def _beside_schnute(fit: Any, shape: Check) -> Check:
    """The likelihood-ratio test of a bend, since the score test misses most of them where many
    animals did not grow.

    A bend can also be fitted to the scatter, which follows the curve. So it counts only if it
    brings the growth nearer to that of a fit with one SD for all, which follows the mean alone.
    """
    model = dataclasses.replace(fit.model, method="schnute")
    bent = calls.fit(model, fit.data, fix=fit._fix, _quick=fit._quick)
    if not bent.converged or "g_alpha" not in fit.derived:
        return shape
    p = chi_square(2 * max(bent.loglik - fit.loglik, 0), 1)
    straight, curved = fit.derived["g_alpha"], bent.derived["g_alpha"]
    if p >= _BEND_LEVEL or abs(curved - straight) < SHIFT * fit._wald.derived_se["g_alpha"]:
        return Check("shape", p=p)
    mean_only = calls.fit(model, fit.data, fix={**fit._fix, "nu": 0.0}, _quick=fit._quick)
    target = mean_only.derived["g_alpha"] if mean_only.converged else curved
    if abs(straight - target) < abs(curved - target):
        return Check("shape", p=p)
    return Check("shape", False, p, "Growth does not fall along a straight line with length.")


def _spread(fit: Any, fish: scatter.Fish, fitted: np.ndarray, curve: np.ndarray) -> Check:
    """Where Francis's model is no answer, robust errors are, provided that the curve is sound."""
    check, ratio = scatter.spread(fish)
    if check.passed or (fit.model.method == "fabens" and ratio > 1):
        return check
    if fit.estimate.get("nu") and mean.pull(fish, fitted, curve) > _PULLED:
        finding = f"{check.finding} The curve is bent to fit it."
        return Check("spread", False, check.p, finding, "--fix nu=0 --intervals robust")
    if fit._robust:
        finding = f"{check.finding} The robust errors allow for that."
        return Check("spread", True, check.p, finding)
    return dataclasses.replace(check, remedy="--intervals robust")


def with_remedies(model: Tags, checks: Iterable[Check]) -> list[Check]:
    """Each failed check that has no advice of its own gets the model that mends them all, since
    their remedies share two options."""
    checks = list(checks)
    wanting = [c.name for c in checks if not c.passed and (c.change or not c.remedy)]
    terms = tuple(name for name in EXTRAS if name in (*model.with_, *wanting))
    method = "schnute" if model.method == "schnute" or "shape" in wanting else "francis"
    change: dict[str, Any] = {} if model.growth else {"method": method}
    flags = [] if model.growth or method == model.method else [f"--method {method}"]

    def remedied(check: Check) -> Check:
        if check.name not in wanting or check.name not in (*EXTRAS, "spread", "shape"):
            return check
        if check.name == "shape" and model.method == "schnute":
            return dataclasses.replace(check, remedy="Fit small and large fish apart, in two files")
        if check.name not in EXTRAS:
            return dataclasses.replace(check, remedy=" ".join(flags), change=change)
        remedy = " ".join([*flags, f"--with {','.join(terms)}"])
        return dataclasses.replace(check, remedy=remedy, change=change | {"with_": terms})

    return list(map(remedied, checks))
