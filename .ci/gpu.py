"""Compile the bundled studies' programs for an A100, at the widths at which a study calls them.

XLA compiles for a described GPU with none present. The result cannot be run, but it states its
memory and its kernels. This fails if a program does not compile, calls the host, or needs more
memory than the planner allowed or under a third of that. `.ci/gpu` installs the compiler.
If KEEP_HLO names a folder, each compiled program's text is written there.
"""

import argparse
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import topologies
from jax.extend.core import jaxpr_as_fun

from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime import footprint as planner
from jaxgrowth.engine.runtime.batch import Step, chunk_step, widened
from jaxgrowth.engine.runtime.footprint import WORKSPACE, footprint
from jaxgrowth.engine.runtime.programs import GPU_OPTIONS, signature
from jaxgrowth.study.config import bundled, load_config
from jaxgrowth.study.plan import Plan
from jaxgrowth.study.simulators import draw, view

A100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936 core_count: 108 fpus_per_core: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 1555200000000 l2_cache_size: 41943040 clock_rate_ghz: 1.41
  device_memory_size: 42331013120 registers_per_core_limit: 65536 registers_per_block_limit: 65536
  cuda_compute_capability { major: 8 }
}
platform_name: "CUDA" device_description_str: "A100"
"""
GIGABYTES = 40
SAMPLE = {"cope_punt": ("simulate", "fit"), "hatch_jiao": ("independence",)}
"""The first program of each of these kinds."""
DEPTHS = {"fit": 2, "slow fits": 2, "first fit": 2, "mode": 2, "hmc": 2, "nuts": 3}
"""How deeply nested the loop is whose step evaluates the model once. In other programs it is 1."""

UNPOLISHED = {"xla_backend_optimization_level": 0, "xla_gpu_disable_gpuasm_optimizations": True}
"""These act on each kernel's machine code, after the kernels and their memory are settled."""

_traces: dict[Any, Any] = {}
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast"}
_ARRAY = re.compile(r"\b(?:[fsu](\d+)|pred)\[([\d,]*)\]")
_COMPUTATION = re.compile(r"^(ENTRY )?%?([\w.-]+) \(.*?\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_LINE = "{:24}{:26}{:14}{:>7}{:>9}{:>9}{:>7}{:>9}{:>7}{:>10}  {}"


class Work(NamedTuple):
    """A loop of unknown length counts as one pass, and each pass asks the host whether to go on."""

    kernels: int
    round_trips: int
    written: int
    """Bytes in the kernels' results."""
    loops: list["Work"]
    """One pass of each loop directly inside."""

    def inside(self, depth: int) -> "Work":
        """One pass of the heaviest loop at that depth."""
        return max(self.loops).inside(depth - 1) if depth and self.loops else self


def work_of(text: str) -> Work:
    """From a compiled program's text."""
    lines = {"" if m[1] else m[2]: m[3].splitlines() for m in _COMPUTATION.finditer(text)}

    def count(name: str) -> Work:
        kernels, trips, written, loops = 0, 0, 0, []
        for line in lines[name]:
            kind = re.findall(r" ([a-z][\w-]*)\(", line)[0]
            if kind == "while":
                body = count(re.findall(r"body=%?([\w.-]+)", line)[0])
                known = re.findall(r'known_trip_count":\{"n":"(\d+)', line)
                loops.append(body := body._replace(round_trips=body.round_trips + (not known)))
                passes = int(known[0]) if known else 1
                kernels, trips = kernels + passes * body.kernels, trips + passes * body.round_trips
                written += passes * body.written
            elif kind in ("conditional", "call"):
                called = re.findall(r"%([\w.-]+)", line)
                body = max(count(each) for each in called if each in lines)
                kernels, written = kernels + body.kernels, written + body.written
                trips += body.round_trips + (kind == "conditional")
                loops += body.loops
            elif kind not in _FREE:
                kernels += 1
                for bits, shape in _ARRAY.findall(line.partition(f" {kind}(")[0]):
                    written += int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", shape)))
        return Work(kernels, trips, written, loops)

    return count("")


def steps_of(study: str) -> Iterator[tuple[str, Step]]:
    """Each call that the study may make, with the method that first makes it."""
    config = load_config(study)
    plan = Plan(config, each=config.replicates)
    for pack in dict.fromkeys(plan.packs.values()):
        owners = np.full(pack.width, pack.scenarios[0])
        keys = np.zeros((pack.width, 2), np.uint32)
        yield "", chunk_step("simulate", draw, *pack.sources.arguments(owners, keys))
        for method, views in pack.views.items():
            drawn = widened(plan.simulate(pack.scenarios[0], 0, 1)[0], pack.width)
            yield method, chunk_step("view", view, *views.arguments(owners, drawn))
    for lane in plan.bind(set(plan.packs)).values():
        yield from ((lane.task.method.name, step) for step in lane.steps())


def traced_once(step: Step, trace: Any = planner.traced) -> Any:
    """Tracing takes a third of the time, so the planner and the compiler share it."""
    if (form := (step.program, signature(step.arguments))) not in _traces:
        _traces[form] = trace(step)
    return _traces[form]


def compile_for(gpu: Any, step: Step) -> Any:
    closed, there = traced_once(step), jax.sharding.SingleDeviceSharding(gpu)
    with jax.enable_x64(True):
        shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=there) for a in closed.in_avals]
        lowered = jax.jit(jaxpr_as_fun(closed), keep_unused=True).lower(*shapes)
        return lowered.compile(GPU_OPTIONS | UNPOLISHED)


def examine(gpu: Any, study: str, method: str, step: Step) -> list[str]:
    """Print a program's line, and return its faults."""
    program, planned = compile_for(gpu, step), footprint(step)
    memory, text = program.memory_analysis(), program.as_text()
    needed = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    if folder := os.environ.get("KEEP_HLO"):
        Path(folder, f"{study}-{method}-{step.name}-{step.width}.txt").write_text(text)
    work = work_of(text).inside(DEPTHS.get(step.name, 1))
    called = sorted(set(re.findall(r'custom_call_target="([^"]+)', text)))
    sizes = (f"{needed / 2**20:.0f}", f"{planned / 2**20:.0f}", f"{planned / needed:.2f}")
    counts = (*work[:2], f"{work.written / 2**20:.0f}", " ".join(called))
    print(_LINE.format(study, method[:25], step.name, step.width, *sizes, *counts), flush=True)
    faults = {
        "calls the host": any(not name.lstrip("_").startswith("cu") for name in called),
        "needs more memory than was planned": needed > planned,
        "was planned over 3 times its memory": planned - WORKSPACE > 3 * needed,
    }
    return [f"{study}, {method}, {step.name}: {fault}" for fault, found in faults.items() if found]


def main() -> None:
    parser = argparse.ArgumentParser(prog=".ci/gpu", description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help="by default, every bundled one")
    parser.add_argument("--sample", action="store_true", help="only three programs")
    args = parser.parse_args()
    planner.traced = traced_once
    jax.devices()  # which loads the plugin
    gpu = topologies.get_topology_desc("", "cuda", target_config=A100, topology="1x1x1").devices[0]

    headings = "study,method,program,width,XLA MB,plan MB,ratio,kernels,trips,writes MB,libraries"
    print(_LINE.format(*headings.split(",")))
    seen, faults = set(), []
    with devices.imagining(GIGABYTES):
        for study in SAMPLE if args.sample else args.studies or bundled():
            wanted = set(SAMPLE[study]) if args.sample else None
            for method, step in steps_of(study):
                form = step.program, signature(step.arguments)
                if form not in seen and (wanted is None or step.name in wanted):
                    seen.add(form)
                    faults += examine(gpu, study, method, step)
                    if wanted is not None and not (wanted := wanted - {step.name}):
                        break
    print(f"{len(seen)} programs compiled.", *faults, sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
