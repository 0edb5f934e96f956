"""Sample the posteriors of a chunk of data sets, each for as long as it needs.

The work is done in rounds of fixed shape, which are compiled once and mapped over the chunk by
`batch`. Between rounds each posterior's `plan` runs on the host: it adapts, checks, and asks for
the next round. So no posterior waits for another, the number of draws is no part of any program,
and NUTS is compiled only when something asks for it.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import Parameter, slices
from jaxgrowth.engine.mcmc import independence
from jaxgrowth.engine.mcmc.diagnostics import summarise, summary_of
from jaxgrowth.engine.mcmc.mode import Mode, locate
from jaxgrowth.engine.mcmc.plan import examples, plan
from jaxgrowth.engine.mcmc.record import Progress, Run, Settings
from jaxgrowth.engine.mcmc.target import Problem, Target
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.batch import (
    Step,
    chunk_size,
    chunk_step,
    on_all_cores,
    run_chunk,
    widened,
    width_of,
)
from jaxgrowth.engine.runtime.programs import shapes_of
from jaxgrowth.engine.search.stragglers import narrow_width

_CPU_WIDTH = 4  # also for one posterior, so that its refits and small batches share its programs
_MOST_WIDTH = 256


def sample_batch(
    problem: Problem,
    batch: Any,
    seed: int,
    settings: Settings,
    progress: Progress | None = None,
    *,
    quick: bool = False,
) -> Iterator[Run]:
    """The posterior of each row of `batch`, which depends on the seed and the row's number.

    `quick` is as for `compiled`, and applies to the search for the mode alone.
    """
    total = len(jax.tree.leaves(batch)[0])

    def work(first: int) -> list[Run]:
        chunk, rows = _chunk(batch, first)
        seeds = [np.random.SeedSequence([seed, row]).generate_state(2) for row in rows]
        count = min(len(rows), total - first)
        return sample_chunk(problem, chunk, seeds, count, settings, progress, quick=quick)

    firsts = range(0, total, len(_chunk(batch, 0)[1]))
    # One chunk stays on this thread, where an interrupt reaches it at once.
    for runs in on_all_cores(work, firsts) if len(firsts) > 1 else map(work, firsts):
        yield from (_unbroken(run, problem.model.parameters()) for run in runs)


def _unbroken(run: Run, parameters: Mapping[str, Parameter]) -> Run:
    """The draws of a periodic parameter in one piece, though they then pass 0 or the period."""
    periodic = [(parameters[n], at) for n, at in slices(parameters).items() if parameters[n].period]
    if not periodic:
        return run
    draws = run.draws.copy()
    for p, at in periodic:
        own, radius = draws[..., at], (p.period or 0) / (2 * np.pi)
        own -= p._turns(own, radius * np.angle(np.exp(1j * own / radius).sum((0, 1))))
        own -= p._turns(np.median(own, (0, 1)), np.pi * radius)
    return run._replace(draws=draws, summary=summarise(draws))


def likelihood_peak(problem: Problem, batch: Any, *, quick: bool = False) -> Mode:
    """The maximum of the likelihood for the first row of `batch`, by the sampler's own program."""
    modes = find_modes(problem, _chunk(batch, 0)[0], 1, informed=False, quick=quick)
    return _rows(modes, 1)[0]


def _chunk(batch: Any, first: int) -> tuple[Any, np.ndarray]:
    leaves, width = jax.tree.leaves(batch), _CPU_WIDTH
    if devices.abreast():
        width = chunk_size(sum(leaf[0].nbytes for leaf in leaves), len(leaves[0]), _MOST_WIDTH)
    rows = np.minimum(first + np.arange(width), len(leaves[0]) - 1)
    return jax.tree.map(lambda a: np.asarray(a)[rows], batch), rows


def find_modes(
    problem: Problem, chunk: Any, count: int, *, informed: bool = True, quick: bool = False
) -> Mode:
    """`locate` for the first `count` data sets of a chunk."""
    return run_chunk(_locate, (problem, np.asarray(informed)), chunk, count, quick=quick)


def steps(problem: Problem, chunk: Any, settings: Settings) -> list[Step]:
    """The programs that `sample_chunk` may run."""
    width, first = width_of(chunk), jax.tree.map(lambda a: a[0], chunk)
    z, state = shapes_of(_opening, problem, first)
    warm = widened(jax.tree.map(lambda a: np.zeros((1, *a.shape), a.dtype), state), width)
    reported = sum(p.size for p in problem.model.parameters().values())
    found = [chunk_step("mode", _locate, (problem, np.asarray(True)), chunk)]
    for name, work, request, sure in examples(z.size, reported, settings):
        if work is summary_of and not devices.abreast():
            continue
        one = _stacked([request], np.zeros(1, int))
        call = _call(work, (problem, chunk, warm), np.zeros(1, int), one)
        found.append(chunk_step(name, *call[:2], widened(call[2], width), sure))
    return found


def _opening(problem: Problem, data: Any) -> tuple[Array, Any]:
    target = Target(problem, data)
    z = jnp.zeros(target.space.size)
    return z, target.model.initial_state(target.unpack(z), target.data)


def _call(work: Any, shared: Any, which: np.ndarray, states: Any) -> tuple[Any, Any, Any]:
    """The arguments of `run_chunk` for a round. One that needs no model serves every model."""
    if work in (independence.walk, summary_of):
        return work, None, states
    return _round, (work, *shared), (which, states)


def _locate(shared: tuple[Problem, Array], data: Any) -> Mode:
    return locate(shared[0], data, shared[1])


def _round(shared: Any, request: tuple[Array, Any]) -> Any:
    work, problem, chunk, warm = shared
    data, warm = jax.tree.map(lambda a: a[request[0]], (chunk, warm))
    return work(Target(problem, data), warm, request[1])


def sample_chunk(
    problem: Problem,
    chunk: Any,
    seeds: Any,
    count: int,
    settings: Settings,
    progress: Progress | None = None,
    *,
    quick: bool = False,
    single: bool = False,
) -> list[Run]:
    """The posteriors of the first `count` data sets of `chunk`, whose arrays have a leading axis.

    `seeds` has a row of `jax.random.key_data` for each. A posterior depends on its own row alone.
    With `single` the model is evaluated in 32 bits, once its mode has been found in 64.
    """
    with jax.enable_x64(True):
        chunk, seeds = jax.device_put(chunk), np.asarray(seeds)
        modes = find_modes(problem, chunk, count, quick=quick)
        shared = (problem, chunk, modes.state)
    parameters = problem.model.parameters()
    free = np.repeat([n in modes.priors for n in parameters], [p.size for p in parameters.values()])
    plans = [
        plan(mode, free, seed, settings, progress or (lambda *_: None))
        for mode, seed in zip(_rows(modes._replace(state=None), count), seeds, strict=False)
    ]
    runs: dict[int, Run] = {}
    answers: dict[int, Any] = dict.fromkeys(range(count))
    while answers:
        requests: dict[Any, dict[int, Any]] = {}
        for i, answer in answers.items():
            try:
                work, state = plans[i].send(answer)
                requests.setdefault(work, {})[i] = state
            except StopIteration as end:
                runs[i] = end.value
        answers = {}
        for work, asked in requests.items():
            if work is summary_of and not devices.abreast():  # NumPy sorts faster than XLA
                answers |= {i: summarise(draws) for i, draws in asked.items()}
                continue
            # The few that need a further round should not cost as much as the whole chunk.
            narrow = narrow_width(width := len(modes.n))
            rows = np.minimum(np.arange(narrow if len(asked) <= narrow else width), len(asked) - 1)
            which, states = np.array(list(asked))[rows], _stacked(list(asked.values()), rows)
            call = _call(work, shared, which, states)
            out = run_chunk(*call, len(asked), single=single and call[0] is _round)
            answers |= zip(asked, _rows(out, len(asked)), strict=True)
    return [runs[i] for i in range(count)]


def _stacked(trees: list[Any], rows: np.ndarray) -> Any:
    flat = [jax.tree.leaves(tree) for tree in trees]
    columns = zip(*(flat[row] for row in rows), strict=True)
    return jax.tree.unflatten(jax.tree.structure(trees[0]), map(np.array, columns))


def _rows(chunk: Any, count: int) -> list[Any]:
    """The first rows, as views of a copy that holds no others."""
    leaves, tree = jax.tree.flatten(chunk)
    columns = [np.asarray(leaf)[:count] for leaf in leaves]
    columns = [a.astype(float if a.dtype.kind == "f" else a.dtype) for a in columns]
    return [jax.tree.unflatten(tree, [column[i, ...] for column in columns]) for i in range(count)]
