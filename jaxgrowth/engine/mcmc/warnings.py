"""Warnings about a posterior: on how it was sampled, and on how its priors sit with the data."""

from collections.abc import Iterable, Iterator, Mapping

import jax
import numpy as np
from scipy.special import chdtri

from jaxgrowth.engine.contract.parameters import Parameter, Params, element_names, slices
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.mcmc.mode import Mode
from jaxgrowth.engine.mcmc.priors import Flat, Priors, describe, limits
from jaxgrowth.engine.mcmc.record import Run, Settings
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice

# A posterior leans on a bound if this share of it lies within this many SDs of the bound, as when
# a normal is cut 1.6 SDs from its centre.
_LEANING_SHARE, _LEANING_SDS = 0.025, 0.2
_CONFLICT_P = 0.001
_MOST_NAMED = 6


def check_start(start: Params, priors: Priors, parameters: Mapping[str, Parameter]) -> None:
    """Refuse a start to which its prior gives no density."""
    for name in start.keys() & priors.keys():
        low, high = limits(priors[name], parameters[name], np)
        if not np.all((low < start[name]) & (start[name] < high)):
            raise InputError(
                f"The start for {name}, {start[name]}, is outside its prior, "
                f"{describe(priors[name])}. Move the start inside, drop it, or widen the prior."
            )


def of_sampling(
    run: Run, parameters: Mapping[str, Parameter], settings: Settings
) -> Iterator[Notice]:
    """Why the status is not `converged`, and whether the ESS fell short."""
    names = np.array(element_names(parameters))
    if run.status == Status.NOT_MIXED:
        bad = run.free & ~(run.summary.rhat < settings.rhat)
        worst = (f"{n} {r:.3f}" for n, r in zip(names[bad], run.summary.rhat[bad], strict=True))
        yield Notice(
            "not_mixed",
            f"{run.status.advice} R-hat must be below {settings.rhat}: {_some(worst)}.",
        )
    elif run.status == Status.DIVERGED:
        yield Notice(
            "diverged",
            f"{run.status.advice} Divergent: {run.divergences} of {run.loglik.size}.",
        )
    elif run.status != Status.CONVERGED:
        yield run.status.notice
        return
    if run.ess < settings.ess:
        yield Notice(
            "low_ess",
            f"Sampling stopped at its cap of {settings.cap:,} draws a chain with an ESS of "
            f"{run.ess:.0f}, short of {settings.ess:g}.",
            "Raise most_draws.",
        )


def of_priors(
    run: Run, peak: Mode, parameters: Mapping[str, Parameter], given: Priors
) -> Iterator[Notice]:
    """`peak` is the maximum of the likelihood alone."""
    if run.status == Status.NO_START and given and peak.status != Status.NO_START:
        raise InputError(
            "The priors exclude the data, which are impossible at every start inside them. "
            f"{_culprits(run, peak, parameters)} Check the priors' units, or widen them."
        )
    if run.sampler == "none":
        return
    for name in given:
        if name not in run.priors:
            yield Notice("unused_prior", f"{name} is fixed, so its prior is not used.")
    gain = peak.value - run.loglik.max()
    if gain > 0.5 * chdtri(run.free.sum(), _CONFLICT_P):
        yield Notice(
            "prior_conflict",
            "The priors exclude what the data say: without them the log-likelihood is "
            f"{gain:.1f} higher. {_culprits(run, peak, parameters)}",
            "Check the priors' units, or widen them.",
        )
    flat = [n for n, prior in run.priors.items() if isinstance(prior, Flat) and n not in given]
    if flat:
        yield Notice(
            "flat_prior",
            f"No prior was given for {_some(flat)}: a flat one is used, which may be improper.",
        )
    yield from _leaning(run, parameters)


def _leaning(run: Run, parameters: Mapping[str, Parameter]) -> Iterator[Notice]:
    names, where, found = np.array(element_names(parameters)), slices(parameters), []
    for name, prior in run.priors.items():
        p, draws = parameters[name], run.draws[..., where[name]]
        for ends, own in zip(limits(prior, p, np), (p.lower, p.upper), strict=True):
            ends = ends.ravel()
            near = np.abs(draws - ends) < _LEANING_SDS * run.summary.sd[where[name]]
            leans = (near.mean((0, 1)) > _LEANING_SHARE) & (ends != own)
            found += [
                f"{n} at {e:g}" for n, e in zip(names[where[name]][leans], ends[leans], strict=True)
            ]
    if found:
        yield Notice(
            "prior_bound",
            f"The posterior leans on a prior's bound ({_some(found)}), so the result depends on "
            "where that bound was put.",
        )


def _culprits(run: Run, peak: Mode, parameters: Mapping[str, Parameter]) -> str:
    """The parameters whose priors most dislike the likelihood's peak."""
    where, dislike, values = slices(parameters), {}, {}
    for name, prior in run.priors.items():
        p = parameters[name]
        values[name], middle = (
            a[where[name]].reshape(p.shape) for a in (peak.vector, run.summary.median)
        )
        low, high = limits(prior, p, np)
        if np.any((values[name] <= low) | (values[name] >= high)):
            dislike[name] = np.inf
        elif np.isfinite(values[name] + middle).all():
            with jax.enable_x64(True):
                dislike[name] = float((prior.log_prob(middle) - prior.log_prob(values[name])).sum())
    worst = max(dislike.values(), default=0)
    named = [
        (f"{name} = {values[name]:.4g}" if values[name].ndim == 0 else f"other values of {name}")
        + f" (prior: {describe(run.priors[name])})"
        for name in dislike
        if dislike[name] >= 0.5 * worst > 0
    ]
    return (
        f"The data alone favour {_some(named)}." if named else "The data alone have no clear peak."
    )


def _some(items: Iterable[str]) -> str:
    words = list(items)
    more = f" and {len(words) - _MOST_NAMED} more" * (len(words) > _MOST_NAMED)
    return ", ".join(words[:_MOST_NAMED]) + more
