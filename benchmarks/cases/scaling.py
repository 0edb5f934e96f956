"""A study's fits a second against replicates, fish, cores and workers; a GPU against the CPU.

Each setting is a fresh process that simulates, fits and stores. Its time is the best of three warm
runs. Without --quick it also gives the peak memory of 10^4 and 10^6 fits, and of their report.
"""

import contextlib
import functools
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from typing import Any

import numpy as np

from benchmarks.harness import Cost, Row, all_of_the_cores, measure, peak_mb

_NAME, _UNIT = "scaling", "fit"
_POPULATION = {"model": "population", "linf": 500, "k": 0.152, "cv": 0.1, "m": 0.25, "max_age": 30}
_READS = {"reads": 3, "read_cv": 0.1, "a50": 3, "width": 2}
_METHODS = {
    "ordinary": {"ages": "mean", "error": "normal-cv"},
    "latent": {"ages": "continuous", "read_cv": "pooled", "integrate": "laplace"},
    "default": {},
}
_REPLICATES = {"ordinary": 10_000, "latent": 2_000, "default": 2_000}
_FISH, _ON_GPU, _COMPARED = 500, 100_000, 2_000


def run(quick: bool) -> list[Row]:
    cores = all_of_the_cores()
    counts = sorted({min(2**i, len(cores)) for i in range(len(cores).bit_length() + 1)})
    with tempfile.TemporaryDirectory() as cache:
        row, rows = functools.partial(_row, cache), []
        for method in ("ordinary", "latent"):
            by_cores = [row(cores[:count], method) for count in counts]
            for each in by_cores:
                one = by_cores[0].details["fits_a_second"]
                each.details["speedup"] = round(each.details["fits_a_second"] / one, 2)
            rows += by_cores
        if importlib.util.find_spec("distributed"):
            rows += [row(cores, "latent", workers=n) for n in counts[-1 if quick else 0 :]]
        for replicates in (1000,) if quick else (100, 1000, 100_000):
            rows.append(row(cores, "ordinary", replicates=replicates))
        for fish in (5000,) if quick else (50, 5000, 50_000):
            rows.append(row(cores, "ordinary", fish=fish, replicates=min(10**7 // fish, 20_000)))
        rows += on_a_gpu(cache, _NAME)
        if not quick:
            rows.append(Row(_NAME, None, _UNIT, note="peak MB:", details=_memory(cache, cores)))
    return rows


def on_a_gpu(cache: str, name: str) -> list[Row]:
    """Each method on the GPUs, against all the cores. The rate on one core is a detail."""
    cores, rows = all_of_the_cores(), []
    if not has_gpu(cache):
        return [Row(name, "cpu", _UNIT, note="missing: a GPU. See `jaxgrowth devices`.")]
    for method, replicates in _REPLICATES.items():
        cpu = _row(cache, cores, method, replicates=max(replicates, 1000 * len(cores)))
        one = _row(cache, cores[:1], method).details["fits_a_second"]
        for precision in ("double", "single"):
            gpu = _row(cache, cores, method, device="gpu", precision=precision, replicates=_ON_GPU)
            same = np.allclose(gpu.details["mean_k"], cpu.details["mean_k"], rtol=1e-4)
            gpu.name, gpu.peer, gpu.theirs, gpu.agrees = name, "cpu", cpu.ours, bool(same)
            gpu.note += " one process on the GPUs, against one on all the cores."
            gpu.details |= {"on_all_cores": cpu.details["fits_a_second"], "on_one_core": one}
            rows.append(gpu)
    return rows


def has_gpu(cache: str) -> bool:
    return _spawn(cache, all_of_the_cores(), job="has_gpu")


def _row(cache: str, cores: list[int], method: str, **settings: Any) -> Row:
    settings = {"replicates": _REPLICATES[method], "fish": _FISH, "device": "cpu", **settings}
    found = _spawn(cache, cores, method=method, **settings)
    cost = Cost(**found.pop("cost"))
    details = {"cores": len(cores), **settings, "fits_a_second": round(1 / cost.warm_seconds)}
    return Row(_NAME, None, _UNIT, cost, note=f"{method}:", details=details | found)


def _memory(cache: str, cores: list[int]) -> dict[str, float]:
    peaks = {}
    for replicates in (10**4, 10**4, 10**6):  # the first run also compiles, which takes more
        with tempfile.TemporaryDirectory() as out:
            settings: Any = {"out": out, "replicates": replicates, "fish": 100}
            for job in ("fits", "report"):
                peaks[f"{job}_{replicates}"] = round(_spawn(cache, cores, job=job, **settings))
    return peaks


def _spawn(cache: str, cores: list[int], job: str = "rate", **settings: Any) -> Any:
    environment = {**os.environ, "JAXGROWTH_CACHE": cache, "JAX_ENABLE_COMPILATION_CACHE": "true"}
    if job == "has_gpu" or settings.get("device") == "gpu":
        environment.pop("JAX_PLATFORMS", None)
    done = subprocess.run(
        [sys.executable, "-m", __name__, job, json.dumps(settings)],
        env=environment,
        preexec_fn=(lambda: os.sched_setaffinity(0, cores)) if cores else None,
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout)


def _study(
    out: str,
    replicates: int,
    method: str = "ordinary",
    fish: int = _FISH,
    precision: str = "double",
    **where: Any,
) -> None:
    from jaxgrowth.study import run as running
    from jaxgrowth.study.config import load_config
    from jaxgrowth.study.store import Store

    config = {
        "simulator": {**_POPULATION, **_READS, "n": fish, "rounded": method == "default"},
        "methods": [{"name": method, "model": "growth", **_METHODS[method]}],
    }
    running.run(
        load_config(config, replicates=replicates, precision=precision), Store(out), **where
    )


def _rate(workers: int | None = None, **settings: Any) -> dict[str, Any]:
    import jaxgrowth as jg

    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory())
        if workers:
            from jaxgrowth.study.cluster import connect

            settings["scheduler"] = stack.enter_context(connect(workers, None))

        def work() -> str:
            _study(out := tempfile.mkdtemp(dir=scratch), **settings)
            return out

        out, cost = measure(work, settings["replicates"], repeats=3)
        k = jg.open_study(out).fits("base")[settings["method"]].select("k")
        first = k.estimate[k.converged & (k.replicate < _COMPARED)]
        return {"cost": vars(cost), "mean_k": round(float(first.mean()), 8)}


def _job(job: str, settings: dict[str, Any]) -> Any:
    import jaxgrowth as jg
    from jaxgrowth.engine.runtime.devices import why_no_gpu

    jg.use_cache()
    if job == "has_gpu":
        return not why_no_gpu()
    if job == "rate":
        return _rate(**settings)
    if job == "fits":
        _study(**settings)
    else:
        jg.open_study(settings["out"]).write(settings["out"])
    return peak_mb()


if __name__ == "__main__":
    print(json.dumps(_job(sys.argv[1], json.loads(sys.argv[2]))))
