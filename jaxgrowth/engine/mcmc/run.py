"""Sample the posteriors of a chunk of data sets, each for as long as it needs.

The work is done in rounds of fixed shape, which are compiled once and mapped over the chunk by
`batch`. Between rounds each posterior's `plan` runs on the host: it adapts, checks, and asks for
the next round. So no posterior waits for another, the number of draws is no part of any program,
and NUTS is compiled only when something asks for it.
"""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxgrowth.engine.mcmc import independence
from jaxgrowth.engine.mcmc.mode import Mode, locate
from jaxgrowth.engine.mcmc.plan import plan
from jaxgrowth.engine.mcmc.record import Progress, Run, Settings
from jaxgrowth.engine.mcmc.target import Problem, Target
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.batch import chunk_size, on_all_cores, run_chunk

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
        yield from runs


def likelihood_peak(problem: Problem, batch: Any, *, quick: bool = False) -> Mode:
    """The maximum of the likelihood for the first row of `batch`, by the sampler's own program."""
    modes = find_modes(problem, _chunk(batch, 0)[0], 1, informed=False, quick=quick)
    return _row(jax.device_get(modes), 0)


def _chunk(batch: Any, first: int) -> tuple[Any, np.ndarray]:
    leaves, width = jax.tree.leaves(batch), _CPU_WIDTH
    if devices.abreast() and len(leaves[0]) > width:
        width = min(chunk_size(sum(leaf[0].nbytes for leaf in leaves)), _MOST_WIDTH)
    rows = np.minimum(first + np.arange(width), len(leaves[0]) - 1)
    return jax.tree.map(lambda a: np.asarray(a)[rows], batch), rows


def find_modes(
    problem: Problem, chunk: Any, count: int, *, informed: bool = True, quick: bool = False
) -> Mode:
    """`locate` for the first `count` data sets of a chunk."""
    return run_chunk(_locate, (problem, np.asarray(informed)), chunk, count, quick=quick)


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
) -> list[Run]:
    """The posteriors of the first `count` data sets of `chunk`, whose arrays have a leading axis.

    `seeds` has a row of `jax.random.key_data` for each. A posterior depends on its own row alone.
    """
    with jax.enable_x64(True):
        chunk, seeds = jax.device_put(chunk), np.asarray(seeds)
        modes = find_modes(problem, chunk, count, quick=quick)
        shared = (problem, chunk, modes.state)
    modes = jax.tree.map(np.asarray, modes._replace(state=None))
    parameters = problem.model.parameters()
    free = np.repeat([n in modes.priors for n in parameters], [p.size for p in parameters.values()])
    plans = [
        plan(_row(modes, i), free, seeds[i], settings, progress or (lambda *_: None))
        for i in range(count)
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
            rows = np.minimum(np.arange(len(modes.n)), len(asked) - 1)
            states = jax.tree.map(lambda *a, rows=rows: np.array(a)[rows], *asked.values())
            if work is independence.walk:
                out = run_chunk(work, None, states, len(asked))
            else:
                which = np.array(list(asked))[rows]
                out = run_chunk(_round, (work, *shared), (which, states), len(asked))
            out = jax.tree.map(np.asarray, out)
            answers |= {i: _row(out, place) for place, i in enumerate(asked)}
    return [runs[i] for i in range(count)]


def _row(tree: Any, i: int) -> Any:
    return jax.tree.map(lambda a: np.array(a[i]), tree)
