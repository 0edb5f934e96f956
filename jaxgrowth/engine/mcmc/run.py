"""Sample the posteriors of a chunk of data sets, each for as long as it needs.

The work is done in rounds of fixed shape, which are compiled once and mapped over the chunk by
`batch`. Between rounds each posterior's `_plan` runs on the host: it adapts, checks, and asks for
the next round. So no posterior waits for another, the number of draws is no part of any program,
and NUTS is compiled only when something asks for it.
"""

import dataclasses
import math
import numbers
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxgrowth.engine.batch import run_chunk
from jaxgrowth.engine.mcmc import independence, nuts
from jaxgrowth.engine.mcmc.diagnostics import Summary, bulk_ess, split_rhat, summarise
from jaxgrowth.engine.mcmc.mode import Mode, locate
from jaxgrowth.engine.mcmc.priors import Priors
from jaxgrowth.engine.mcmc.target import Problem, Target
from jaxgrowth.engine.status import Status
from jaxgrowth.errors import InputError, unknown

SAMPLERS = ("auto", "independence", "nuts")

_ROUND = 200  # draws a round, over all chains
_MOST_PILOTS = 6
_GOOD, _POOR = 0.75, 0.2  # efficiencies that end the pilot, and that call for NUTS
_MOST_DRAWS = 2_000_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Each chain gives `draws`, and then more, up to `most_draws`, until `ess` and `rhat` are met."""

    chains: int = 4
    draws: int = 1000
    ess: float = 400
    rhat: float = 1.01
    most_draws: int | None = None
    sampler: str = "auto"
    warmup: int = 300
    """NUTS's draws a chain before any are kept."""
    target_accept: float = 0.85

    def __post_init__(self) -> None:
        if self.sampler not in SAMPLERS:
            raise unknown("sampler", self.sampler, SAMPLERS)
        self._require("chains", numbers.Integral, 1, 64)
        most = _MOST_DRAWS // self.chains
        self._require("draws", numbers.Integral, 10, most)
        if self.most_draws is not None:
            self._require("most_draws", numbers.Integral, self.draws, most)
        self._require("warmup", numbers.Integral, 10, most)
        self._require("ess", numbers.Real, 0, _MOST_DRAWS)
        self._require("rhat", numbers.Real, 1.001, 2)
        self._require("target_accept", numbers.Real, 0.5, 0.999)

    def _require(self, name: str, kind: Any, least: float, most: float) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not (isinstance(value, kind) and least <= value <= most):
            number = "a whole number" if kind is numbers.Integral else "a number"
            raise InputError(f"{name} must be {number} from {least:,} to {most:,}, not {value!r}.")

    @property
    def steps(self) -> int:
        """Draws a chain in a round."""
        return max(-(-_ROUND // self.chains), 10)

    @property
    def cap(self) -> int:
        ample = max(16 * self.draws, math.ceil(8 * self.ess / self.chains))
        return self.most_draws or min(ample, _MOST_DRAWS // self.chains)


class Run(NamedTuple):
    """One posterior. Parameters are natural and end to end, fixed ones included."""

    status: Status
    draws: np.ndarray
    """Shaped (chains, draws, parameters); NaN if sampling could not start."""
    loglik: np.ndarray
    summary: Summary
    free: np.ndarray
    """Which parameters were sampled."""
    n: float
    priors: Priors
    sampler: str
    acceptance: float
    divergences: int
    evaluations: int
    """Of the likelihood or its gradient, warm-up included."""

    @property
    def rhat(self) -> float:
        """The worst over the free parameters."""
        return float(self.summary.rhat[self.free].max())

    @property
    def ess(self) -> float:
        """The least bulk ESS over the free parameters."""
        return float(self.summary.bulk_ess[self.free].min())

    def rank(self, truth: Any, kept: int = 99) -> np.ndarray:
        """How many of `kept` evenly spaced draws lie below each true value (Talts et al. 2018)."""
        return (thinned(self.draws, kept) < np.asarray(truth)).sum(0)


def thinned(draws: np.ndarray, most: int) -> np.ndarray:
    """At most `most` evenly spaced draws, with the chains end to end."""
    pooled = draws.reshape(-1, *draws.shape[2:])
    return pooled[np.linspace(0, len(pooled) - 1, min(most, len(pooled))).astype(int)]


Progress = Callable[[str, int, int], None]
"""Told the stage, the draws a chain so far, and the draws now wanted."""

_Plan = Generator[tuple[Callable[..., Any], Any], Any, Any]
"""Yields a kernel's `advance` with its state, and is sent what that returned."""


def find_modes(problem: Problem, chunk: Any, count: int, *, informed: bool = True) -> Mode:
    """`locate` for the first `count` data sets of a chunk."""
    return run_chunk(_locate, (problem, np.asarray(informed)), chunk, count)


def _locate(shared: tuple[Problem, Array], data: Any) -> Mode:
    return locate(shared[0], data, shared[1])


def _round(shared: Any, request: Any) -> Any:
    advance, steps, problem, chunk, warm = shared
    row, seed, number, state = request
    data, warm = jax.tree.map(lambda a: a[row], (chunk, warm))
    key = jax.random.fold_in(jax.random.wrap_key_data(seed), number)
    return advance(Target(problem, data), warm, state, key, steps)


def sample_chunk(
    problem: Problem,
    chunk: Any,
    seeds: Any,
    count: int,
    settings: Settings,
    progress: Progress | None = None,
) -> list[Run]:
    """The posteriors of the first `count` data sets of `chunk`, whose arrays have a leading axis.

    `seeds` has a row of `jax.random.key_data` for each. A posterior depends on its own row alone.
    """
    with jax.enable_x64(True):
        chunk, seeds = jax.device_put(chunk), np.asarray(seeds)
        modes = find_modes(problem, chunk, count)
        shared = (settings.steps, problem, chunk, modes.state)
    modes = jax.tree.map(np.asarray, modes._replace(state=None))
    parameters = problem.model.parameters()
    free = np.repeat([n in modes.priors for n in parameters], [p.size for p in parameters.values()])
    plans = [
        _plan(_row(modes, i), free, seeds[i], settings, progress or (lambda *_: None))
        for i in range(count)
    ]
    runs: dict[int, Run] = {}
    answers: dict[int, Any] = dict.fromkeys(range(count))
    number = 0
    while answers:
        requests: dict[Any, dict[int, Any]] = {}
        for i, answer in answers.items():
            try:
                advance, state = plans[i].send(answer)
                requests.setdefault(advance, {})[i] = (i, seeds[i], number, state)
            except StopIteration as end:
                runs[i] = end.value
        answers, number = {}, number + 1
        for advance, asked in requests.items():
            rows = np.minimum(np.arange(len(modes.n)), len(asked) - 1)
            stacked = jax.tree.map(lambda *a, rows=rows: np.array(a)[rows], *asked.values())
            out = jax.device_get(run_chunk(_round, (advance, *shared), stacked, len(asked)))
            answers |= {i: _row(out, place) for place, i in enumerate(asked)}
    return [runs[i] for i in range(count)]


def _row(tree: Any, i: int) -> Any:
    return jax.tree.map(lambda a: np.array(a[i]), tree)


class _Record:
    """The rounds that one sampler has kept, and whether they are enough."""

    def __init__(self, sampler: str, free: np.ndarray, settings: Settings, tell: Progress) -> None:
        self.sampler, self.free, self.settings, self.tell = sampler, free, settings, tell
        self.rounds: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.acceptance: list[float] = []
        self.wanted, self.evaluations, self.met = settings.draws, 0, False

    def add(self, path: Any, acceptance: float, divergent: np.ndarray) -> None:
        self.rounds.append((path.vector, path.loglik, divergent))
        self.acceptance.append(acceptance)
        self.tell(self.sampler, min(self._length, self.wanted), self.wanted)

    @property
    def _length(self) -> int:
        return len(self.rounds) * self.settings.steps

    def _joined(self, field: int) -> np.ndarray:
        return np.concatenate([each[field] for each in self.rounds], axis=1)[:, : self.wanted]

    def unfinished(self) -> bool:
        settings = self.settings
        while self._length >= self.wanted:
            draws = self._joined(0)[..., self.free]
            ess = np.nan_to_num(bulk_ess(draws).min())
            self.met = bool(ess >= settings.ess and split_rhat(draws).max() < settings.rhat)
            if self.met or self.wanted >= settings.cap:
                return False
            more = self.wanted * np.clip(1.05 * settings.ess / max(ess, 1), 1.25, 4)
            self.wanted = min(math.ceil(more / settings.steps) * settings.steps, settings.cap)
        return True

    def result(self, mode: Mode, status: Status | None = None) -> Run:
        draws, loglik, divergent = map(self._joined, range(3))
        summary = summarise(draws)
        if status is None:
            status = Status.DIVERGED if divergent.any() else Status.CONVERGED
            if not summary.rhat[self.free].max() < self.settings.rhat:
                status = Status.NOT_MIXED
        facts = (self.sampler, float(np.mean(self.acceptance)), int(divergent.sum()))
        n, used = float(mode.n), self.evaluations
        return Run(status, draws, loglik, summary, self.free, n, mode.priors, *facts, used)


def _plan(mode: Mode, free: np.ndarray, seed: Any, settings: Settings, tell: Progress) -> _Plan:
    record = _Record("independence", free, settings, tell)
    if mode.status in (Status.NO_START, Status.INVALID_DATA):
        nothing = np.full((settings.chains, settings.draws, len(free)), np.nan)
        record.rounds, record.acceptance = [(nothing, nothing[..., 0], nothing[..., 0] > 0)], [0]
        record.sampler = "none"
        return record.result(mode, Status(int(mode.status)))

    small = len(mode.z) <= independence.MOST_PARAMETERS
    root = mode.root if np.isfinite(mode.root).all() else 0.1 * np.eye(len(mode.z))
    if settings.sampler == "independence" or (settings.sampler == "auto" and small):
        yield from _independence(independence.first_proposal(mode.z, root), record)
        if record.met or settings.sampler == "independence":
            return record.result(mode)
    spent, record = record.evaluations, _Record("nuts", free, settings, tell)
    record.evaluations = spent
    yield from _nuts(mode.z, root, np.random.default_rng(seed), record)
    return record.result(mode)


def _independence(proposal: independence.Proposal, record: _Record) -> _Plan:
    """Pilot rounds until the proposal is good, of which the last is the burn-in; then draws."""
    settings, pilots = record.settings, []
    count, may_leave = settings.chains, settings.sampler == "auto"
    nowhere = np.full(count, -np.inf)
    chains = independence.Chains(np.full((count, len(record.free)), np.nan), nowhere, nowhere)
    while True:
        record.tell("pilot", 0, settings.draws)
        path, trials, _ = yield independence.advance, (proposal, chains)
        record.evaluations += len(trials.z)
        pilots.append(trials)
        quality = independence.efficiency(trials.log_weight)
        if (quality > _GOOD and len(pilots) > 1) or len(pilots) == _MOST_PILOTS:
            break
        proposal = independence.refit(proposal, pilots)
    weights = trials.log_weight
    while record.unfinished():
        if may_leave and quality < _POOR:
            return
        chains = independence.Chains(*(a[:, -1] for a in path))
        path, trials, acceptance = yield independence.advance, (proposal, chains)
        record.evaluations += len(trials.z)
        record.add(path, acceptance, np.zeros(path.loglik.shape, bool))
        weights = np.concatenate([weights[-20 * _ROUND :], trials.log_weight])
        quality = 2 * independence.efficiency(weights)  # over many rounds one outlier is no alarm


def _nuts(centre: np.ndarray, root: np.ndarray, rng: np.random.Generator, record: _Record) -> _Plan:
    """Warm-up rounds, which refit the metric after all but the first and the last; then draws."""
    settings, size = record.settings, len(centre)
    chains = nuts.Chains(
        centre,
        root,
        centre + rng.standard_normal((settings.chains, size)) @ root.T,
        nuts.fresh_tuning(np.full(settings.chains, math.log(0.8 * size**-0.25))),
        adapting=True,
        target_accept=settings.target_accept,
    )
    rounds, seen = max(-(-settings.warmup // settings.steps), 2), []
    for done in range(1, rounds + 1):
        record.tell("warm-up", done - 1, rounds)
        path, tuning = yield nuts.advance, chains
        record.evaluations += int(path.gradients.sum())
        seen.append(path.z.reshape(-1, size))
        chains = chains._replace(z=path.z[:, -1], tuning=tuning)
        if 1 < done < rounds - (rounds > 4):
            root = nuts.refit(chains.root, np.concatenate(seen[max(done // 3, 1) :]))
            chains = chains._replace(root=root, tuning=nuts.fresh_tuning(tuning.log_step_size_avg))
    chains = chains._replace(adapting=False)
    while record.unfinished():
        path, _ = yield nuts.advance, chains
        record.evaluations += int(path.gradients.sum())
        record.add(path, path.acceptance.mean(), path.divergent)
        chains = chains._replace(z=path.z[:, -1])
