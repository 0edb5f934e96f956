"""The checks of a fit to tags and otoliths together."""

import dataclasses
from typing import Any

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks.tails import LEVEL, SHIFT, chi_square
from jaxgrowth.results import calls
from jaxgrowth.tags.checks import scatter
from jaxgrowth.tags.checks.assumptions import with_remedies
from jaxgrowth.tags.checks.groups import groups
from jaxgrowth.tags.checks.mean import EXPLAINED

_ORDERS = 6  # of Neyman's smooth test, of which the fit has used up about two
_WORTH_A_FIT = 0.05


def of_both(fit: Any) -> list[Check]:
    """For a `TagFit` with otoliths. These get their own checks too, from a fit to them alone."""
    names = fit._bound[0].otoliths.parameters()
    fix = {name: value for name, value in fit._fix.items() if name in names}
    alone = calls.fit(fit.model.growth, fit.data.otoliths, fix=fix, _quick=fit._quick)
    releases, best = _releases(fit, alone)
    wild, stray = scatter.outliers(fit.model, best._fish)
    fish = {name: a[~wild] for name, a in best._fish.items()}
    parted = Check("groups")
    if fish["count"].sum() >= scatter.FEWEST:
        # Near enough, the curve's parameters scale the growth, or add to it at a steady rate.
        parted = groups(fit.data, fish, np.stack([fish["expected"], fish["dt"]], 1), fit._by).check
    made = with_remedies(fit.model, [stray, releases, _agreement(best, alone), parted])
    return made + [_of_otoliths(fit, check, alone.checks) for check in alone.checks]


def _agreement(fit: Any, alone: Any) -> Check:
    """When tags prevail, a conflict shows in the log-likelihood that the otoliths lose on the
    shared curve. Otherwise it shows in the tags' residuals."""
    sound = ~scatter.outliers(fit.model, fit._fish)[0]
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
    kept, agreement = ~scatter.outliers(fit.model, fit._fish)[0], _agreement(fit, alone)
    count = fit._fish["count"][kept]
    if fit.model.release_ages == "free" or "release_sd" in fit._fix or count.sum() < scatter.FEWEST:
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
