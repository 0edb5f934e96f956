"""A method of a study, applied to a chunk of replicates by MCMC."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.contract.protocols import SampledInStudies
from jaxgrowth.engine.mcmc import independence
from jaxgrowth.engine.mcmc.priors import checked_priors
from jaxgrowth.engine.mcmc.record import Run, Settings, thinned
from jaxgrowth.engine.mcmc.run import find_modes, sample_chunk, steps
from jaxgrowth.engine.mcmc.scoring import named, score, scoring_step
from jaxgrowth.engine.mcmc.target import Problem
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.batch import Step, chunk_step, run_chunk, widened, width_of
from jaxgrowth.engine.search.solve import solve_with
from jaxgrowth.results.family import family_of
from jaxgrowth.results.intervals import by_name
from jaxgrowth.results.output.document import as_columns
from jaxgrowth.study import catalogue
from jaxgrowth.study.config import Method, blame
from jaxgrowth.study.measures import RANKS
from jaxgrowth.study.methods import LEVEL, Estimates, Likelihood, other_forms, reported

_SCORED_DRAWS, _DERIVED_DRAWS = 500, 1000
_SPREAD = ("se", "lower", "upper", "rank")


class Sampling(Likelihood):
    """The posterior mean and SD, the equal-tailed interval, and the rank of the truth."""

    def __init__(self, method: Method, simulator: Any, model: Any) -> None:
        super().__init__(method, simulator, model)
        self.sets = family_of(model).posterior()._prior_sets()
        with blame("sample"):
            given = method.sample if isinstance(method.sample, dict) else {}
            self.settings: Settings = catalogue.build(Settings, given)
        inherited = simulator.priors if method.model == "simulator" else {}
        self.priors = [inherited, method.priors]

    def problem(self, bound: Any) -> Problem:
        _, fix, start, _ = super().problem(bound)
        sets = self.sets or (bound.prior_sets if isinstance(bound, SampledInStudies) else {})
        priors = checked_priors(self.priors, bound.parameters(), sets)
        return Problem(bound, {n: p for n, p in priors.items() if n not in fix}, fix, start)

    def compile(self, problem: Any, data: Any, **how: Any) -> None:
        """By the shortest run of one posterior. Other kernels wait until they are needed."""
        data = _ready(problem.model, data, 1)
        size = sum(p.size for p in problem.model.parameters().values())
        if self.settings.sampler in ("nuts", "hmc") or size > independence.MOST_PARAMETERS:
            find_modes(problem, data, 0)
        else:
            brief = dataclasses.replace(
                self.settings, draws=10, most_draws=10, sampler="independence"
            )
            sample_chunk(problem, data, np.zeros((1, 2), np.uint32), 1, brief, **how)

    def steps(self, problem: Problem, data: Any) -> list[Step]:
        """The programs that `estimate` may run on a chunk of this shape."""
        model, found = problem.model, []
        if isinstance(model, SampledInStudies):
            found.append(chunk_step("first fit", solve_with, (model, {}, {}), data, sure=False))
        found += steps(problem, data := _ready(model, data, 0), self.settings)
        if type(model).derived is not Model.derived:
            size = sum(p.size for p in model.parameters().values())
            vectors = widened(np.zeros((1, _DERIVED_DRAWS, size)), width_of(data))
            found.append(chunk_step("derived", _derive, model, (data, vectors), sure=False))
        if self.method.criteria:
            found.append(scoring_step(model, jax.tree.map(lambda a: a[0], data), _SCORED_DRAWS))
        return found

    def estimate(
        self, problem: Any, data: Any, keys: np.ndarray, truth: Any, **how: Any
    ) -> Estimates:
        data = _ready(problem.model, data, len(keys))
        runs = sample_chunk(problem, data, keys, len(keys), self.settings, **how)
        natural = dict(problem.model.parameters())
        derived, even = {}, _even_draws(runs)
        if type(problem.model).derived is not Model.derived and truth.keys() - natural.keys():
            derived = _derived_draws(problem.model, data, even)
        derived = other_forms(self.model, truth)(by_name(natural, even)) | derived
        first = {name: draws[:, 0] for name, draws in derived.items()}
        parameters = reported(natural, first, truth, self.method.fix)

        values, own = {}, [by_name(natural, flat) for flat in _of_runs(runs)]
        for name in parameters:
            found = [each[name] for each in own] if name in natural else _of_draws(derived[name])
            values[name] = _columns(truth.get(name, np.nan), *found)
        if derived and isinstance(problem.model, SampledInStudies):
            for name, value in problem.model.estimates(derived, data).items():
                if name not in values and name in truth:
                    parameters[name] = Parameter(shape=value.shape[1:])
                    values[name] = dict.fromkeys(_SPREAD, np.full(value.shape, np.nan))
                if name in values:
                    values[name]["estimate"] = value
        fits = [{"status": int(run.status), "rhat": run.rhat, "ess": run.ess} for run in runs]
        if self.method.criteria:
            arrays = jax.tree.map(np.asarray, data)
            for i, run in enumerate(runs):
                fits[i] |= _criteria(problem, jax.tree.map(lambda a, i=i: a[i], arrays), run)
        return Estimates(parameters, values, {k: np.array(v) for k, v in as_columns(fits).items()})


def _ready(model: Any, chunk: Any, count: int) -> Any:
    return model.before_sampling(chunk, count) if isinstance(model, SampledInStudies) else chunk


def _of_runs(runs: list[Run]) -> list[np.ndarray]:
    """Arrays by replicate: the mean, the SD, the interval's ends, and the draws for ranks."""
    found = [
        np.array([getattr(run.summary, name) for run in runs])
        for name in ("mean", "sd", "lower", "upper")
    ]
    kept = np.full((RANKS - 1, *found[0].shape), np.nan)
    for i, run in enumerate(runs):
        if run.loglik.size >= len(kept):
            kept[:, i] = thinned(run.draws, len(kept))
    return [*found, kept]


def _of_draws(draws: np.ndarray) -> list[np.ndarray]:
    """The same, from draws shaped (replicates, draws, ...)."""
    ends = np.quantile(draws, [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], axis=1)
    kept = thinned(draws.swapaxes(0, 1)[None], RANKS - 1)
    return [draws.mean(1), draws.std(1, ddof=1), *ends, kept]


def _columns(truth: Any, mean: Any, sd: Any, lower: Any, upper: Any, kept: Any) -> dict[str, Any]:
    rank = np.where(np.isnan(truth + kept[0]), np.nan, (kept < truth).sum(0))
    spread = zip(_SPREAD, (sd, lower, upper, rank), strict=True)
    return {"estimate": mean, **{n: np.where(upper > lower, a, np.nan) for n, a in spread}}


def _criteria(problem: Problem, data: Any, run: Run) -> dict[str, float]:
    if np.isnan(run.draws).any():
        return {"dic": np.nan, "waic": np.nan}
    scores = score(problem, data, run.draws, _SCORED_DRAWS, loo=False)
    waic = scores.criteria.waic.estimate if scores.criteria else np.nan
    return {"dic": float(scores.dic.dic), "waic": float(waic)}


def _even_draws(runs: list[Run]) -> np.ndarray:
    pooled = [run.draws.reshape(-1, run.draws.shape[-1]) for run in runs]
    return np.stack([p[np.linspace(0, len(p) - 1, _DERIVED_DRAWS).astype(int)] for p in pooled])


def _derived_draws(model: Model, data: Any, even: np.ndarray) -> Params:
    """Each derived quantity, shaped (replicates, draws, ...)."""
    vectors = even[np.minimum(np.arange(width_of(data)), len(even) - 1)]
    derived = run_chunk(_derive, model, (data, vectors), len(even))
    return {name: np.asarray(draws)[: len(even)] for name, draws in derived.items()}


def _derive(model: Model, replicate: tuple[Any, Array]) -> Params:
    data = model.prepare(replicate[0])
    return lax.map(
        lambda vector: model.derived(named(model, data, vector), data),
        replicate[1],
        batch_size=_DERIVED_DRAWS // 10 if devices.abreast() else None,
    )
