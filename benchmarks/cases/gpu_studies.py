"""Each bundled study on a GPU and on all the cores: the time, and whether the fits agree.

Each study has a process for each device. All first run together, to compile, so their times to
compile are those of a crowded machine. Then each runs again alone, and that run is timed. The two
runs on the GPU are also compared with each other.
"""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import jaxgrowth as jg
from benchmarks.cases.scaling import has_gpu
from benchmarks.harness import Cost, Row, all_of_the_cores, timed
from jaxgrowth.study.config import bundled, load_config

_NAME = "gpu_studies"
_FEWER_REPLICATES = {"advice": 8, "hatch_assessment": 8, "robustness": 32}
_QUICK = ("cope_punt", "tags_and_otoliths")
# A gap in standard errors, and the share of fits that may exceed it or differ in status.
_SAME, _SAME_BUT_FOR_THE_DRAWS = (0.001, 0.01), (0.5, 0.05)


def run(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        if not has_gpu(scratch):
            return [Row(_NAME, "cpu", "fit", note="missing: a GPU. See `jaxgrowth devices`.")]
        studies = _QUICK if quick else bundled()
        children = {s: [_start(s, device, scratch) for device in ("gpu", "cpu")] for s in studies}
        try:
            cold = {study: [_seconds(child) for child in children[study]] for study in studies}
            return [_row(s, children[s], cold[s], Path(scratch, s)) for s in studies]
        finally:
            for gpu, cpu in children.values():
                gpu.kill(), cpu.kill()


def _start(study: str, device: str, scratch: str) -> Any:
    cores = all_of_the_cores()
    platforms = "cpu" if device == "cpu" else ""
    return subprocess.Popen(
        [sys.executable, "-m", __name__, study, device, str(Path(scratch, study))],
        env=os.environ | {"JAX_PLATFORMS": platforms, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"},
        preexec_fn=(lambda: os.sched_setaffinity(0, cores)) if cores else None,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _seconds(child: Any, *, again: bool = False) -> float:
    """How long a child's next run takes."""
    if again:
        child.stdin.close()
    return float(child.stdout.readline())


def _row(study: str, children: list[Any], cold: list[float], folder: Path) -> Row:
    seconds = [_seconds(child, again=True) for child in children]
    first, gpu, cpu = (jg.open_study(folder / run) for run in ("gpu-0", "gpu-1", "cpu-1"))
    gaps = _gaps(gpu, cpu)
    # Rounding changes a chain's path, and the draws behind an assessment's advice.
    drawn = study == "advice" or any(method.samples for method in load_config(study).methods)
    limit, share = _SAME_BUT_FOR_THE_DRAWS if drawn else _SAME
    details = {
        "fits": len(gaps),
        "seconds": seconds,
        "other_status": int(np.isinf(gaps).sum()),
        "within_0.001_se": float(np.mean(gaps <= _SAME[0])),
        "largest_gap_in_se": float(gaps[np.isfinite(gaps)].max()),
        "gap_between_gpu_runs": float(_gaps(gpu, first).max()),
    }
    print(f"\n{study}: {details}", end="", file=sys.stderr, flush=True)
    ours, theirs = (Cost(a - b, a, b / len(gaps), None) for a, b in zip(cold, seconds, strict=True))
    agrees = bool(np.mean(gaps > limit) <= share)
    return Row(f"{_NAME}:{study}", "cpu", "fit", ours, theirs, agrees, details=details)


def _gaps(one: Any, other: Any) -> np.ndarray:
    """For each fit, its estimates' largest gap in standard errors. inf if the statuses differ."""
    gaps = []
    for scenario in one.scenarios:
        for a, b in zip(one.fits(scenario).values(), other.fits(scenario).values(), strict=True):
            with np.errstate(all="ignore"):
                gap = np.fmax.reduce(np.abs(a.estimate - b.estimate) / b.se, axis=1, initial=0)
            gaps.append(np.where(a.status == b.status, np.where(a.converged, gap, 0), np.inf))
    return np.concatenate(gaps)


def _child(study: str, device: str, folder: str) -> None:
    from jaxgrowth.study import run as running
    from jaxgrowth.study.store import Store

    config = load_config(study, replicates=_FEWER_REPLICATES.get(study))
    for turn in range(2):
        store = Store(Path(folder, f"{device}-{turn}"))
        print(timed(functools.partial(running.run, config, store, device=device))[1], flush=True)
        sys.stdin.read()


if __name__ == "__main__":
    _child(*sys.argv[1:])
