"""`sample` and `density`, for any model."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.mcmc import warnings as cautions
from jaxgrowth.engine.mcmc.priors import checked_priors, expand
from jaxgrowth.engine.mcmc.record import Progress, Settings
from jaxgrowth.engine.mcmc.run import likelihood_peak, sample_batch
from jaxgrowth.engine.mcmc.target import Problem
from jaxgrowth.engine.runtime.batch import unbatch
from jaxgrowth.errors import InputError
from jaxgrowth.results.calls import accepted, bound_and_checked
from jaxgrowth.results.density import Density
from jaxgrowth.results.family import family_of, in_groups
from jaxgrowth.results.summaries import Inputs, Posteriors

MOST_BYTES = 4 * 2**30
_STEERING = ("chains", "draws", "ess", "most_draws", "sampler", "warmup", "target_accept")


def sample(
    model: Any,
    data: Any,
    *,
    priors: Any = None,
    fix: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    share: Sequence[str] | None = None,
    seed: int = 0,
    chains: int = Settings.chains,
    draws: int = Settings.draws,
    ess: float = Settings.ess,
    most_draws: int | None = None,
    sampler: str = Settings.sampler,
    warmup: int = Settings.warmup,
    target_accept: float = Settings.target_accept,
    progress: Progress | None = None,
    _quick: bool = False,
) -> Any:
    """Sample a model's posterior, for one data set or for each of a batch.

    priors: numpyro distributions or text such as "uniform(0, 1)" by parameter name; the name of a
        published set; or a list of those, in which later ones win. The rest are the model's own.
    fix, start, share: as for `fit`.
    draws: the least for each chain. Sampling goes on, up to `most_draws` (16 times as many by
        default), until every bulk ESS reaches `ess` and every R-hat is below 1.01.
    sampler: independence, hmc, nuts, or auto, which picks one by size and falls back on nuts.
    warmup, target_accept: for hmc and nuts.
    progress: called with a stage's name, the amount done and the amount wanted.

    A posterior that has not mixed is returned, not raised: look at its `status`.
    """
    settings = Settings(
        chains=chains,
        draws=draws,
        ess=ess,
        most_draws=most_draws,
        sampler=sampler,
        warmup=warmup,
        target_accept=target_accept,
    )
    if isinstance(seed, bool) or not (isinstance(seed, numbers.Integral) and seed >= 0):
        raise InputError(f"seed must be a whole number, at least 0, not {seed!r}.")
    if groups := in_groups(data, share):
        given = {"priors": priors, "fix": fix, "start": start, "seed": seed, "progress": progress}
        steering = {name: getattr(settings, name) for name in _STEERING}
        return groups.sample(model, data, share, _quick=_quick, **given, **steering)
    result = family_of(model).posterior()
    model, data = accepted(result._expecting(model, priors), data, fix, _quick)
    problem, arrays = _problem(model, data, priors, fix, start)
    batched, parameters = unbatch(data)[1], dict(problem.model.parameters())
    batch = jax.tree.map(lambda a: np.asarray(a) if batched else np.asarray(a)[None], arrays)
    total = len(jax.tree.leaves(batch)[0])
    size = 8 * total * chains * draws * (1 + sum(p.size for p in parameters.values()))
    if size > MOST_BYTES:
        raise InputError(
            f"The draws would take {size / 2**30:,.0f} GB, and the limit is {MOST_BYTES // 2**30} "
            "GB. Ask for fewer, or run a study, which keeps only summaries."
        )
    given = problem.priors
    inputs = Inputs(parameters, problem.fix, problem.start or {}, tuple(given), settings, int(seed))
    runs, quick, own = [], _quick and not batched, None if batched else progress
    for run in sample_batch(problem, batch, inputs.seed, settings, own, quick=quick):
        runs.append(run)
        if batched and progress:
            progress("posteriors", len(runs), total)
    if batched:
        return Posteriors(model, data, tuple(runs), inputs, _one=result)
    peak = likelihood_peak(problem, batch, quick=quick)
    lines = cautions.of_priors(runs[0], peak, parameters, given)
    return result(model, data, tuple(runs), inputs, tuple(lines))._review(priors)


def density(
    model: Any, data: Any, *, priors: Any = None, fix: Mapping[str, Any] | None = None
) -> Density:
    """A model's likelihood and posterior as pure JAX functions, for optax, BlackJAX or numpyro.

    `priors` and `fix` are as for `sample`.
    """
    if in_groups(data, None):
        raise InputError("A density is of one group. Make one for each, and add them.")
    model, data = accepted(family_of(model).posterior()._expecting(model, priors), data, fix)
    if unbatch(data)[1]:
        raise InputError("A density is of one data set, not a batch.")
    return Density(*_problem(model, data, priors, fix, None))


def _problem(model: Any, data: Any, priors: Any, fix: Any, start: Any) -> tuple[Problem, Any]:
    """The bound model with the user's settings, checked; and its arrays."""
    bound, arrays, fix, start = bound_and_checked(model, data, fix, start)
    parameters = dict(bound.parameters())
    sets = family_of(model).posterior()._prior_sets()
    given = checked_priors(priors, parameters, sets)
    if both := fix.keys() & expand(priors, sets, ()).keys():
        raise InputError(f"{min(both)} is both fixed and given a prior. Drop one of them.")
    given = {name: prior for name, prior in given.items() if name not in fix}
    cautions.check_start(start, given, parameters)
    return Problem(bound, given, fix, start), arrays
