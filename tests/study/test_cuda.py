"""The programs that a GPU would run are lowered for CUDA. Nothing here needs one.

A program takes seconds to trace, so this takes the first of each kind. `.ci/gpu` puts every one
through XLA's GPU compiler.
"""

import re

import equinox as eqx
import jax
import numpy as np
import pytest

from jaxgrowth.engine.runtime import batch, devices
from jaxgrowth.engine.runtime.programs import as_traced, signature
from jaxgrowth.study.config import load_config
from jaxgrowth.study.plan import Plan


def lower(step):
    """The routines outside XLA that the program calls."""
    arrays, rest = eqx.partition(as_traced(step.arguments), eqx.is_array)
    arrays, tree = jax.tree.flatten(arrays)

    def flat(*arrays):
        return jax.tree.leaves(step.program.__wrapped__(*eqx.combine(tree.unflatten(arrays), rest)))

    with jax.enable_x64(True):
        module = jax.export.export(jax.jit(flat), platforms=["cuda"])(*arrays).mlir_module()
    return re.findall(r"custom_call @(\w+)", module)


def steps_of(config):
    resolved = load_config(config)
    lanes = Plan(resolved, each=resolved.replicates).bind({0})
    return [step for lane in lanes.values() for step in lane.steps()]


@pytest.mark.long
def test_the_search_and_every_sampler_lower_without_a_host_callback(small):
    fitted = small["methods"][0]
    small["methods"] = [fitted] + [
        fitted | {"name": name, "sample": {"sampler": name}} for name in ("auto", "hmc")
    ]
    with devices.imagining(40):
        steps = {step.name: step for step in steps_of(small)}
        assert {"fit", "mode", "independence", "walk", "summary", "hmc", "nuts"} <= steps.keys()
        for step in steps.values():
            assert all(call.startswith("cu") for call in lower(step))


def test_the_listed_programs_are_those_that_run(own, store_study, monkeypatch):
    """The dry run, the memory planner and `.ci/gpu` all go by the list."""
    sampled = {"name": "bayes", "sample": {"draws": 100, "ess": 50, "rhat": 1.1}}
    own["methods"].append(own["methods"][0] | sampled | {"priors": {"sd": "halfnormal(5)"}})
    own["replicates"] = 5
    in_turn, called, real = store_study(own, "b"), set(), batch._over_chunk

    def watched(*arguments, idle=False, **how):
        if not idle and arguments[0].__name__ != "draw":
            called.add(signature(arguments))
        return real(*arguments, idle=idle, **how)

    watched.__wrapped__ = real.__wrapped__
    monkeypatch.setattr(devices, "abreast", lambda: True)
    monkeypatch.setattr(batch, "_over_chunk", watched)
    abreast, steps = store_study(own), steps_of(own)
    assert {step.width for step in steps} == {5}
    assert called == {signature(step.arguments) for step in steps if step.name != "nuts"}
    for name in ("estimate", "se", "lower", "rank", "rhat", "ess"):
        found, wanted = (getattr(s.fits("base")["bayes"], name) for s in (abreast, in_turn))
        np.testing.assert_allclose(found, wanted, rtol=1e-6)


@pytest.mark.versions
def test_a_host_callback_would_be_caught():
    def calls_back(_, x):
        return jax.pure_callback(np.sin, x, x, vmap_method="expand_dims")

    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        lower(batch.chunk_step("", calls_back, None, np.ones(2)))
