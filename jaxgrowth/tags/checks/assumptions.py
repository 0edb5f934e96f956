"""The checks of a fit to tags, alone or with otoliths, and the remedies that they share.

A check fails only if its p is below 0.005 and the departure also matters.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks.tails import LEVEL, SHIFT, chi_square
from jaxgrowth.notices import Notice
from jaxgrowth.results import calls
from jaxgrowth.tables.cells import flag
from jaxgrowth.tags.checks import residuals
from jaxgrowth.tags.checks.residuals import EXPLAINED, groups
from jaxgrowth.tags.data.captures import is_of_reuse
from jaxgrowth.tags.model.options import EXTRAS, Tags

_PULLED = 1.0  # standard errors
_BEND_LEVEL = 0.05  # a bend that is not needed costs little, and one that is missed costs much

_ORDERS = 6  # of Neyman's smooth test, of which the fit has used up about two
_WORTH_A_FIT = 0.05


def of_reuse(notices: Iterable[Notice]) -> list[Check]:
    """The failed check for tags that the file shows to be on several fish, if it does. Its growth
    is then not real, so no other check means anything."""
    return [
        Check("tags", False, None, notice.finding, flag("tag", ",".join(notice.facts["tag"])))
        for notice in notices
        if is_of_reuse(notice)
    ]


def of_increments(fit: Any, listed: residuals.Fish, examinable: bool) -> list[Check]:
    """For a `TagFit` with no otoliths. A heap at no growth would pass for any other fault, so it
    is reported alone; and it is looked for even if the fit is not `examinable`."""
    model = fit.model
    heap = Check("zeros") if "zeros" in model.with_ else residuals.zeros(listed)
    if heap.passed and examinable and "zeros" not in model.with_:
        heap = cut_off if not (cut_off := residuals.none_shrank(fit._fish)).passed else heap
    rest = [Check(name) for name in ("outliers", "spread", *residuals.OF_MEAN, "groups")]
    if not heap.passed:
        return with_remedies(model, [heap, *rest])
    if not examinable:
        return []
    wild, stray = residuals.outliers(model, fit._fish)
    fish = {name: a[~wild] for name, a in fit._fish.items()}
    if fish["count"].sum() < residuals.FEWEST:
        return with_remedies(model, [stray, *rest[1:], heap])
    root = np.asarray(fit._wald.root)
    fitted, curve = fish["gradient"] @ root, fit._rows["moves"] @ root
    curve = curve[curve.any(1)] / np.linalg.norm(curve[curve.any(1)], axis=1, keepdims=True)
    of_mean, mended = residuals.of_mean(model, fish, fitted, curve)
    parted = groups(fit.data, fish, mended, fit._by)
    if parted.terms is not None:  # groups can pass for a bend, a bias or a widening scatter
        wider = np.column_stack([fitted, parted.terms])
        of_mean = residuals.of_mean(model, fish, wider, curve)[0]
        if "zeros" not in model.with_:
            fish["size"] = np.abs(residuals.left_over(fish, wider))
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


def _spread(fit: Any, fish: residuals.Fish, fitted: np.ndarray, curve: np.ndarray) -> Check:
    """Where Francis's model is no answer, robust errors are, provided that the curve is sound."""
    check, ratio = residuals.spread(fish)
    if check.passed or (fit.model.method == "fabens" and ratio > 1):
        return check
    if fit.estimate.get("nu") and residuals.pull(fish, fitted, curve) > _PULLED:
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


def of_both(fit: Any) -> list[Check]:
    """For a `TagFit` with otoliths. These get their own checks too, from a fit to them alone."""
    names = fit._bound[0].otoliths.parameters()
    fix = {name: value for name, value in fit._fix.items() if name in names}
    alone = calls.fit(fit.model.growth, fit.data.otoliths, fix=fix, _quick=fit._quick)
    releases, best = _releases(fit, alone)
    wild, stray = residuals.outliers(fit.model, best._fish)
    fish = {name: a[~wild] for name, a in best._fish.items()}
    parted = Check("groups")
    if fish["count"].sum() >= residuals.FEWEST:
        # Near enough, the curve's parameters scale the growth, or add to it at a steady rate.
        parted = groups(fit.data, fish, np.stack([fish["expected"], fish["dt"]], 1), fit._by).check
    made = with_remedies(fit.model, [stray, releases, _agreement(best, alone), parted])
    return made + [_of_otoliths(fit, check, alone.checks) for check in alone.checks]


def _agreement(fit: Any, alone: Any) -> Check:
    """When tags prevail, a conflict shows in the log-likelihood that the otoliths lose on the
    shared curve. Otherwise it shows in the tags' residuals."""
    sound = ~residuals.outliers(fit.model, fit._fish)[0]
    count, residual = fit._fish["count"][sound], fit._fish["residual"][sound]
    mean, loss = np.average(residual, weights=count), alone.loglik - fit._rows["otolith_loglik"]
    of_tags = chi_square(count.sum() * mean**2 / np.average(residual**2, weights=count), 1)
    of_otoliths = chi_square(2 * loss, max(alone._free, 1)) if np.isfinite(loss) else 1.0
    p = min(2 * of_tags, 2 * of_otoliths, 1.0)
    if p >= LEVEL or not (of_otoliths < LEVEL or mean**2 > EXPLAINED):
        return Check("agreement", p=p)
    finding = "The tagged and the aged fish do not grow, or scatter, alike."
    remedy = "Check the units, and fit each alone: tags without --otoliths, and jaxgrowth fit"
    return Check("agreement", False, p, finding, remedy)


def _releases(fit: Any, alone: Any) -> tuple[Check, Any]:
    """Whether ages at release are lognormal; and the fit that the other checks are to judge, since
    ages of the wrong shape pass for outliers and for a disagreement.

    The test is a likelihood ratio against ages of a free shape. That fit is made only if the
    lengths at release look odd, or if the two sources seem to disagree.
    """
    kept, agreement = ~residuals.outliers(fit.model, fit._fish)[0], _agreement(fit, alone)
    count = fit._fish["count"][kept]
    if (
        fit.model.release_ages == "free"
        or "release_sd" in fit._fix
        or count.sum() < residuals.FEWEST
    ):
        return Check("releases"), fit
    smooth = np.polynomial.legendre.legvander(2 * fit._fish["shorter"][kept] - 1, _ORDERS)[:, 1:]
    statistic = (count @ smooth) ** 2 @ (2 * np.arange(1, _ORDERS + 1) + 1) / count.sum()
    p = chi_square(statistic, _ORDERS - 2)
    if p >= _WORTH_A_FIT and agreement.passed:
        return Check("releases", p=p), fit
    change = {"release_ages": "free"}
    free = calls.fit(
        dataclasses.replace(fit.model, **change), fit.data, fix=fit._fix, _quick=fit._quick
    )
    if not free.converged:
        return Check("releases"), fit
    p = chi_square(2 * (free.loglik - fit.loglik), free._free - fit._free)
    curve = [
        name for name in fit._bound[0].otoliths.lengths.form.parameters if name not in fit._fix
    ]
    sound = all(
        abs(free.estimate[name] - fit.estimate[name]) < SHIFT * free.se[name] for name in curve
    )
    if p >= LEVEL or (sound and (agreement.passed or not _agreement(free, alone).passed)):
        return Check("releases", p=p), fit
    moves = [f"{name} from {fit.estimate[name]:.4g} to {free.estimate[name]:.4g}" for name in curve]
    finding = "The ages at release are not lognormal."
    if moves:
        finding += f" Leaving their shape free moves {' and '.join(moves[:2])}."
    return Check("releases", False, p, finding, "--release-ages free", change), free


def _of_otoliths(fit: Any, check: Check, every: tuple[Check, ...]) -> Check:
    """Their remedies share one option, so each makes the changes of all."""
    changes = {k: v for c in every if not c.passed for k, v in (c.change or {}).items()}
    try:
        change = check.change and {"growth": dataclasses.replace(fit.model.growth, **changes)}
    except InputError:
        change = None
    remedy = check.remedy if change else "Study the otoliths alone, in jaxgrowth fit"
    return dataclasses.replace(check, name=f"otolith_{check.name}", remedy=remedy, change=change)
