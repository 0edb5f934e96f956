"""Selectivity, and the fits that it spoils: spawners that a falling one puts where no catch sees
them, and an index that the model can match exactly, so that its sigma runs to 0."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.assessment.model.likelihood import COLLAPSED_SIGMA
from jaxgrowth.assessment.model.options import FREE, LOGISTIC
from jaxgrowth.engine.contract.checks import Check

_NAME = "selectivity"
_WORTH_A_REFIT = 0.05  # of the spawners, unseen by the catch
_MATTERS, _MATTERS_ANYHOW, _SIGNIFICANT = 1.15, 1.3, 0.05

_SIGMA_FLOOR = 0.2
"""A low sigma for a real survey, and yet too high for one index to rule the fit."""


def check(fit: Any, refit: Callable[[Any], Any]) -> Check:
    """A dome usually fits better, whether it is real or not, so the test is of what it hides."""
    model, data = fit.model, fit.data
    if any(name.partition("_")[0] in ("s", "a50", "width") for name in fit._fix):
        return Check(_NAME)
    hidden, s = _hidden(fit)
    peak = int(s.argmax())
    if model.selectivity == LOGISTIC or (fit.converged and hidden < _WORTH_A_REFIT):
        return _beside_free(fit, refit)
    flat = _first_sound(_flat_tops(fit, peak), refit)
    # Once its old ages are tied, selectivity may peak earlier and fall to them after all.
    if flat and (still := _hidden(flat))[0] >= _WORTH_A_REFIT:
        flat = _first_sound(_flat_tops(flat, int(still[1].argmax()))[:1], refit) or flat
    falls = f"Selectivity falls to {s[peak:].min():.2g} after age {data.ages[peak]}"
    if flat is None:
        hides = fit.converged and hidden > _MATTERS - 1
        return Check(_NAME, not hides, None, f"{falls}, and no flat top could be fitted.")
    form = flat.model.selectivity
    remedy: dict[str, Any] = {"remedy": f"--selectivity {form}", "change": {"selectivity": form}}
    if (floor := flat.model.min_sigma) != model.min_sigma:
        remedy["remedy"] += f" --min-sigma {floor}"
        remedy["change"]["min_sigma"] = floor
    if not fit.converged:
        return Check(_NAME, False, None, f"The fit converges with selectivity {form}.", **remedy)
    p, ratios = gain_p(fit, flat), fit.derived["ssb"] / flat.derived["ssb"]
    ratio = max(np.median(ratios), ratios[-1])
    if ratio < (_MATTERS if p < _SIGNIFICANT else _MATTERS_ANYHOW):
        return Check(_NAME, True, p, f"The spawners are {ratio:.2f} times those of a flat top.")
    finding = (
        f"{falls}, which puts spawners where the catch cannot see them: {np.median(ratios):.2f} "
        f"times as many as under a flat top, in the median year. {_both_ways(fit, flat)} Only "
        "outside evidence that old fish escape the gear can justify the first."
    )
    return Check(_NAME, False, p, finding, **remedy)


def _first_sound(models: list[Any], refit: Callable[[Any], Any]) -> Any:
    """A flat top fits the catch worse, and may then match an index exactly unless it is stopped."""
    for model in models:
        if check_sigmas(fit := refit(model)).change:
            fit = refit(dataclasses.replace(model, min_sigma=_SIGMA_FLOOR))
        if fit.converged:
            return fit
    return None


def _flat_tops(fit: Any, peak: int) -> list[Any]:
    """Flat from the peak; or from just after the largest catch, if the peak is unsound."""
    model, ages = dataclasses.replace(fit.model, full_age=None), fit.data.ages
    places = [peak] * fit.converged + [int(model.bind(fit.data)[0].full)]
    forms = {f"flat:{ages[a]}": ages[a] for a in places} | {LOGISTIC: None}
    return [
        dataclasses.replace(model, selectivity=form, full_age=age)
        for form, age in forms.items()
        if form != model.selectivity
    ]


@np.errstate(all="ignore")
def _hidden(fit: Any) -> tuple[float, np.ndarray]:
    """The share of the spawners beyond the peak that a flat top would have caught from, and the
    selectivity of the block in which that is greatest."""
    each = np.nan_to_num(fit.derived.get("block_selectivity", [fit.derived["selectivity"]]))
    block = np.searchsorted(fit.model.blocks, fit.data.years, side="right")
    beyond = (1 - each) * (np.arange(each.shape[1]) >= each.argmax(1)[:, None])
    spawners = fit.derived["numbers"] * fit.data.fecundity
    unseen = (spawners * beyond[block]).sum(1) / spawners.sum(1)
    worst = np.bincount(block, unseen / len(block)) + np.eye(len(each))[-1] * unseen[-1]
    return max(unseen.mean(), unseen[-1]), each[np.nan_to_num(worst).argmax()]


def _beside_free(fit: Any, refit: Callable[[Any], Any]) -> Check:
    if fit.model.selectivity == FREE:
        return Check(_NAME, True, 1.0, "It does not fall far enough to hide spawners.")
    free = fit.converged and refit(dataclasses.replace(fit.model, selectivity=FREE, full_age=None))
    if not (free and free.converged):
        return Check(_NAME)
    return Check(_NAME, True, gain_p(free, fit), _both_ways(free, fit))


def gain_p(wider: Any, narrower: Any) -> float:
    from scipy.special import chdtrc

    gain, extra = wider.loglik - narrower.loglik, wider._free - narrower._free
    return float(chdtrc(max(extra, 1), 2 * max(gain, 0)))


def last_year(fitted: Fitted) -> str:
    """The last year's stock and risks, in a few words."""
    found = fitted.at_point
    ssb, f = found["ssb"][-1], found["f_max"][-1]
    said = [f"ssb {ssb:.0f}" if ssb > 1000 else f"ssb {ssb:.3g}", f"f_max {f:.3g}"]
    said += [f"{k} risk {v[-1]:.2f}" for k, v in fitted.verdict.risk().items() if v is not None]
    return ", ".join(said)


def _both_ways(falling: Any, flat: Any) -> str:
    each = (f"{fit.model.selectivity} gives {last_year(fit._fitted)}" for fit in (falling, flat))
    return (
        f"In {flat.data.years[-1]}, {'; '.join(each)}. The first gains "
        f"{falling.loglik - flat.loglik:.1f} in log-likelihood."
    )


def collapsed(fit: Any) -> list[str]:
    """The sources whose sigma ran to 0."""
    sigmas = (value for name, value in fit.estimate.items() if name.startswith("sigma_"))
    each = zip(fit.data.sources, sigmas, strict=True)
    return [source for source, sigma in each if sigma < COLLAPSED_SIGMA and not fit.converged]


def check_sigmas(fit: Any) -> Check:
    if not (indices := [name for name in collapsed(fit) if name != fit.data.sources[0]]):
        return Check("sigma")
    finding = f"The model can match {', '.join(indices)} exactly, so there is no maximum."
    return Check(
        "sigma", False, None, finding, f"--min-sigma {_SIGMA_FLOOR}", {"min_sigma": _SIGMA_FLOOR}
    )
