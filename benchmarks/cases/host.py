"""The share of a study's processor time that is spent outside its compiled programs.

A GPU speeds up only the programs, so this share caps its gain. Each method is run twice on the
CPU: in turn, as a CPU takes it, and abreast, with the programs and the host's work of a GPU.
"""

import contextlib
import tempfile
import time
from typing import Any
from unittest import mock

import jax

from benchmarks.harness import Row
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.executables import Program
from jaxgrowth.study.config import Config, load_config
from jaxgrowth.study.plan import Plan
from jaxgrowth.study.shards import Part
from jaxgrowth.study.store import Store

_FISH = {"model": "population", "linf": 500, "k": 0.15, "cv": 0.1, "m": 0.25, "max_age": 30}
_FISH |= {"n": 500, "reads": 3, "read_cv": 0.1, "rounded": True}


def run(quick: bool) -> list[Row]:
    fits = load_config({"simulator": _FISH, "methods": [_DEFAULT]}, replicates=256)
    studies = {"fit": fits, "posterior": _ordinary_posteriors()}
    return [
        Row("host", None, unit, details={"abreast": abreast, "share": share(config, abreast)})
        for unit, config in studies.items()
        for abreast in (False, True)
    ]


_DEFAULT = {"name": "default", "model": "growth"}


def _ordinary_posteriors() -> Config:
    simulator = load_config("hatch_jiao").scenarios["base"]
    method = {"ages": "first", "error": "lognormal", "view": {"reads": 1}, "priors": "hatch-jiao"}
    methods = [_DEFAULT | method | {"sample": {"draws": 300}}]
    return load_config({"simulator": simulator, "methods": methods}, replicates=64)


def share(config: Config, abreast: bool) -> float:
    """Of simulating, fitting and storing, once all is compiled."""
    inside, call = 0.0, Program.__call__

    def timed(program: Program, arrays: Any) -> Any:
        nonlocal inside
        start = time.process_time()
        out = jax.block_until_ready(call(program, arrays))
        inside += time.process_time() - start
        return out

    with devices.imagining(40) if abreast else contextlib.nullcontext():
        plan, part = Plan(config, each=config.replicates), Part(0, 0, config.replicates)
        plan.bind({0})
        plan.compute([part])
        with tempfile.TemporaryDirectory() as out, mock.patch.object(Program, "__call__", timed):
            (store := Store(out)).record(config, {})
            start = time.process_time()
            store.write(part, plan.compute([part])[0])
            return round(1 - inside / (time.process_time() - start), 4)
