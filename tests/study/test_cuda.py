"""The programs that a GPU would run are lowered for CUDA. Nothing here needs one.

A whole step takes seconds to trace, and most of it is the optimiser, which all methods share. So
each study's first method is lowered whole, and its others as far as their likelihood and gradient.
With JAXGROWTH_LOWER_ALL=1 every one is lowered whole.
"""

import os
import re

import equinox as eqx
import jax
import numpy as np
import pytest

from jaxgrowth.engine.mcmc import independence, nuts
from jaxgrowth.engine.mcmc.mode import locate
from jaxgrowth.engine.mcmc.target import Target
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.batch import over_chunk
from jaxgrowth.engine.runtime.programs import as_traced
from jaxgrowth.engine.search import stragglers
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.study import simulators
from jaxgrowth.study.config import bundled, load_config
from jaxgrowth.study.plan import Plan


def lower(function, shared, chunk):
    """The routines outside XLA that the program calls."""
    arrays, rest = eqx.partition(as_traced((shared, chunk)), eqx.is_array)
    arrays, tree = jax.tree.flatten(arrays)

    def step(*arrays):
        shared, chunk = eqx.combine(tree.unflatten(arrays), rest)
        return jax.tree.leaves(over_chunk(function, shared, chunk, 1, abreast=True))

    with jax.enable_x64(True):
        module = jax.export.export(jax.jit(step), platforms=["cuda"])(*arrays).mlir_module()
    return re.findall(r"custom_call @(\w+)", module)


def posterior_step(shared, data):
    """The search for the mode, and a round of the sampler that would start from it."""
    problem, sampler = shared
    mode, target = locate(problem, data, np.True_), Target(problem, data)
    z = np.zeros((2, len(mode.z)))
    if sampler == "nuts" or len(mode.z) > independence.MOST_PARAMETERS:
        seeds, tuning = np.zeros((2, 3, 2), np.uint32), nuts.fresh_tuning(np.zeros(2))
        chains = nuts.Chains(mode.z, mode.root, z, tuning, np.True_, 0.8, seeds)
        return nuts.advance(target, mode.state, chains)
    pool = independence.Candidates(mode.z + z, *z.T[[0, 0, 0]])
    return independence.evaluate(target, mode.state, pool)


def likelihood_step(model, data):
    space = space_of(model, data := model.prepare(data))
    x = jax.numpy.ones(space.size)
    return model.evaluate(
        space.unpack, x, data, model.initial_state(space.unpack(x), data), np.True_
    )


@pytest.fixture(scope="module")
def seen():
    """Programs that differ only in their sizes are lowered once."""
    return set()


@pytest.mark.parametrize("name", bundled())
def test_every_bundled_study_lowers_without_a_host_callback(name, seen, monkeypatch):
    plan = Plan(load_config(name))
    kinds = {jax.tree.structure(s.source): index for index, s in enumerate(plan.scenarios)}
    keys = np.zeros((2, 2), np.uint32)
    steps = [(simulators.draw, plan.scenarios[index].source, keys) for index in kinds.values()]
    for task, problem, data in plan.bind(set(kinds.values())).values():
        if len(steps) > len(kinds) and not os.environ.get("JAXGROWTH_LOWER_ALL"):
            steps.append((likelihood_step, problem.model, data))
        elif task.method.samples:
            steps.append((posterior_step, (problem, task.estimator.settings.sampler), data))
        else:
            steps.append((stragglers.while_many, problem, data))
    assert len(steps) > len(kinds)

    monkeypatch.setattr(devices, "abreast", lambda: True)
    for function, shared, chunk in steps:
        if (kind := (function, jax.tree.structure(shared))) not in seen:
            assert all(call.startswith("cu") for call in lower(function, shared, chunk))
            seen.add(kind)


@pytest.mark.versions
def test_a_host_callback_would_be_caught():
    def calls_back(_, x):
        return jax.pure_callback(np.sin, x, x, vmap_method="expand_dims")

    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        lower(calls_back, None, np.ones(2))
