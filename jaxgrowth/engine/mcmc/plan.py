"""The course of one posterior, on the host: pilot, choice of sampler, warm-up, draws.

A plan is a generator. It yields a traceable function with its argument, and is sent the result.
"""

import math
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.mcmc import hmc, independence, nuts
from jaxgrowth.engine.mcmc.diagnostics import summary_of
from jaxgrowth.engine.mcmc.independence import Proposal, Trials
from jaxgrowth.engine.mcmc.mode import Mode
from jaxgrowth.engine.mcmc.record import Progress, Record, Settings, few

Plan = Generator[tuple[Callable[..., Any], Any], Any, Any]

_MOST_PILOTS = 6
# Efficiencies of the weights: one that ends the pilot, and those that call for NUTS at its end
# and over the many draws that follow, where a few heavy weights are to be expected.
_GOOD, _POOR, _POOR_OVERALL = 0.75, 0.2, 0.1
_REMEMBERED = 4000
_WALKED = 10  # rounds of the independence sampler in a call
_POOR_HMC = 0.02  # ESS a draw


def plan(mode: Mode, free: np.ndarray, seed: Any, settings: Settings, tell: Progress) -> Plan:
    """Ends by returning a `Run`."""
    if mode.status in (Status.NO_START, Status.NO_MODE, Status.INVALID_DATA):
        record = Record("none", free, settings, tell)
        nothing = np.full((settings.chains, settings.draws, len(free)), np.nan)
        record.add(nothing, nothing[..., 0], nothing[..., 0] > 0, np.nan)
        return record.result(mode, Status(int(mode.status)))

    rng, record = np.random.default_rng(seed), Record("independence", free, settings, tell)
    first = first_sampler(len(mode.z), settings)
    centre = np.asarray(mode.z)
    root = np.where(np.isfinite(mode.root).all(), mode.root, 0.1 * np.eye(len(centre)))
    if first == "independence":
        finished = yield from _independence(Proposal(centre, root), rng, record)
        if finished:
            run = record.result(mode)
            # If the draws were good and only too few were allowed, NUTS would do no better.
            if record.met or settings.sampler != "auto" or run.ess > _POOR * run.loglik.size:
                return run
    if first == "hmc":
        record = Record("hmc", free, settings, tell)
        if (yield from _hmc(centre, root, rng, record)):
            return record.result(mode)
    spent, record = record.evaluations, Record("nuts", free, settings, tell)
    record.evaluations = spent
    yield from _nuts(centre, root, rng, record)
    return record.result(mode)


def first_sampler(size: int, settings: Settings) -> str:
    """The one that a posterior of `size` parameters tries first."""
    if settings.sampler != "auto":
        return settings.sampler
    if size <= independence.MOST_PARAMETERS:
        return "independence"
    return "hmc" if size >= hmc.LEAST_PARAMETERS else "nuts"


def examples(size: int, reported: int, settings: Settings) -> Iterator[tuple[str, Any, Any, bool]]:
    """Each kind of round that a plan may yield: a name, an example, and whether it surely will."""
    first, rng = first_sampler(size, settings), np.random.default_rng(0)
    centre, root = np.zeros(size), np.eye(size)
    samplers = {
        "independence": lambda record: _independence(Proposal(centre, root), rng, record),
        "hmc": lambda record: _hmc(centre, root, rng, record),
        "nuts": lambda record: _nuts(centre, root, rng, record),
    }
    for name in dict.fromkeys([first, "nuts" if settings.sampler == "auto" else first]):
        work, request = next(samplers[name](Record(name, centre == 0, settings, lambda *_: None)))
        yield name, work, request, name == first
    if first == "independence":
        nothing = Trials(np.zeros((1, 1)), size)
        yield "walk", *_walk(nothing, [_seeds(rng)], settings), True
    if few(draws := np.broadcast_to(0.0, (settings.chains, settings.draws, reported))):
        yield "summary", summary_of, draws, True


def _seeds(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.integers(2**32, size=(*shape, 2), dtype=np.uint32)


def _propose(proposal: Proposal, rng: np.random.Generator, record: Record) -> Plan:
    table, survives = yield independence.evaluate, independence.pool(proposal, rng)
    record.evaluations += (count := int(np.count_nonzero(survives)))
    return independence.survivors(table, survives, count)


def _walk(
    queue: Trials, seeds: list[np.ndarray], settings: Settings
) -> tuple[Callable[..., Any], Any]:
    """The request for a round of steps for each seed, padded to one shape."""
    weights = np.full((1 + _WALKED * settings.steps, settings.chains), -np.inf)
    weights.ravel()[: len(queue.table)] = queue.log_weight[: weights.size]
    return independence.walk, (weights, np.array(seeds + seeds[-1:] * (_WALKED - len(seeds))))


def _independence(proposal: Proposal, rng: np.random.Generator, record: Record) -> Plan:
    """Pilot rounds until the proposal is good; then draws, from starts resampled from the last.

    Returns False if it gave up because the weights are poor.
    """
    settings, pilots = record.settings, list[Trials]()
    count, size, may_leave = settings.chains, len(proposal.centre), settings.sampler == "auto"
    while True:
        record.tell("pilot", 0, settings.draws)
        pilots.append(Trials((yield from _propose(proposal, rng, record)), size))
        weights = pilots[-1].log_weight
        quality = independence.efficiency(weights)
        if (quality > _GOOD and len(pilots) > 1) or len(pilots) == _MOST_PILOTS:
            break
        proposal = independence.refit(proposal, pilots)
    if may_leave and quality < _POOR:
        return False

    # The queue holds the chains' states, and then the proposals that are still to be tried.
    queue = pilots[-1].table[np.argmax(weights + rng.gumbel(size=(count, len(weights))), axis=1)]
    each = settings.steps * count
    while (yield from record.unfinished()):
        seeds = []
        for end in count + each * np.arange(1, 1 + min(record.rounds_wanted, _WALKED)):
            while len(queue) < end:
                queue = np.concatenate([queue, (yield from _propose(proposal, rng, record))])
            new = Trials(queue[end - each : end], size).log_weight
            weights = np.concatenate([weights[-_REMEMBERED:], new])
            if may_leave and independence.efficiency(weights) < _POOR_OVERALL:
                return False
            seeds.append(_seeds(rng))
        steps = (yield _walk(Trials(queue, size), seeds, settings))[: len(seeds) * settings.steps].T
        rows = steps * count + np.arange(count)[:, None]
        drawn = Trials(queue[rows], size)
        accepted = np.count_nonzero(steps == np.arange(1, 1 + steps.shape[1])) / steps.size
        record.add(drawn.vector, drawn.loglik, np.zeros(rows.shape, bool), accepted)
        queue = np.concatenate([drawn.table[:, -1], queue[end:]])
    return True


def _hmc(centre: np.ndarray, root: np.ndarray, rng: np.random.Generator, record: Record) -> Plan:
    """Warm-up rounds, which set the step and, but for the last, the metric; then draws.

    Returns False if it gave up because the posterior is too far from normal.
    """
    settings, size = record.settings, len(centre)
    z = np.tile(centre, (settings.chains, 1))  # one move scatters them, and only where it is safe
    mean, step, may_leave = centre, 0.9 * size**-0.25, settings.sampler == "auto"

    def advance() -> Plan:
        nonlocal z
        moves = hmc.moves(rng, (settings.chains, settings.steps), size, step)
        y = np.linalg.solve(root, (np.vstack([mean, z]) - centre).T).T
        path, slopes = yield hmc.advance, hmc.Chains(centre, root, y[0], y[1:], moves)
        z = path.z[:, -1]
        record.evaluations += int(path.gradients.sum())
        return path, slopes

    rounds, seen = max(-(-settings.warmup // settings.steps), 2), []
    for done in range(1, rounds + 1):
        record.tell("warm-up", (done - 1) * settings.steps, rounds * settings.steps)
        path, slopes = yield from advance()
        seen.append(np.stack([path.z, slopes @ np.linalg.inv(root)]).reshape(2, -1, size))
        step = hmc.next_step(step, path.acceptance.mean(), settings.target_accept)
        if done < rounds:
            draws, slopes = np.concatenate(seen[done // 3 :], 1)
            root = hmc.refit(root, draws, slopes)
            mean = draws.mean(0) + root @ (slopes.mean(0) @ root)
    while (yield from record.unfinished()):
        path, _ = yield from advance()
        if may_leave and (path.divergent.any() or record.efficiency < _POOR_HMC):
            return False
        record.add(path.vector, path.loglik, path.divergent, path.acceptance.mean())
    return True


def _nuts(centre: np.ndarray, root: np.ndarray, rng: np.random.Generator, record: Record) -> Plan:
    """Warm-up rounds, the middle ones of which refit the metric; then draws."""
    settings, size = record.settings, len(centre)
    chains = nuts.Chains(
        centre,
        root,
        centre + rng.standard_normal((settings.chains, size)) @ root.T,
        nuts.fresh_tuning(np.full(settings.chains, math.log(0.8 * size**-0.25))),
        adapting=True,
        target_accept=settings.target_accept,
        seeds=None,
    )

    def advance() -> Plan:
        nonlocal chains
        seeds = _seeds(rng, settings.chains, settings.steps)
        path, tuning = yield nuts.advance, chains._replace(seeds=seeds)
        chains = chains._replace(z=path.z[:, -1], tuning=tuning)
        record.evaluations += int(path.gradients.sum())
        return path

    rounds, seen = max(-(-settings.warmup // settings.steps), 2), []
    for done in range(1, rounds + 1):
        record.tell("warm-up", (done - 1) * settings.steps, rounds * settings.steps)
        seen.append((yield from advance()).z.reshape(-1, size))
        if 1 < done <= 0.75 * rounds and (done & (done - 1) == 0 or done == int(0.75 * rounds)):
            chains = chains._replace(
                root=nuts.refit(chains.root, np.concatenate(seen[max(done // 3, 1) :])),
                tuning=nuts.fresh_tuning(np.asarray(chains.tuning.log_step_size_avg)),
            )
    chains = chains._replace(adapting=False)
    while (yield from record.unfinished()):
        path = yield from advance()
        record.add(path.vector, path.loglik, path.divergent, path.acceptance.mean())
