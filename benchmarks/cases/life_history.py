"""A whole life history beside free ages on the same 500 fish, and its memory for 100,000 fish."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import jaxgrowth as jg
from benchmarks.harness import Cost, Row, measure, timed
from benchmarks.process import jaxgrowth

_NAME = "life_history"
_TRUTH = {"linf": 500.0, "k": 0.152, "a50": 5.0, "weight_b": 3.0, "read_cv": 0.1}
_MOST_TIMES, _MOST_MB = 5, 2000
_SAMPLES, _MANY = 8, 100_000


def run(quick: bool) -> list[Row]:
    samples = [jg.read_life_history(_survey(500, seed)) for seed in range(_SAMPLES)]
    samples = [s for s in samples if np.nanmax(s.fish.reads) < 32][: 2 if quick else None]
    repeats, free = 3 if quick else 10, jg.Growth(true_age="free")
    works = (
        lambda: [jg.fit(jg.LifeHistory(), s) for s in samples],
        lambda: [jg.fit(free, s.fish) for s in samples],
    )
    (fits, ours), (alone, theirs) = (measure(work, len(samples), 1) for work in works)
    for _ in range(repeats):  # in turn, since a virtual core's speed drifts
        for cost, work in zip((ours, theirs), works, strict=True):
            cost.warm_seconds = min(cost.warm_seconds, timed(work)[1] / len(samples))
    agrees = all(
        whole.ok and part.ok and abs(whole.estimate[n] - part.estimate[n]) < part.se[n]
        for whole, part in zip(fits, alone, strict=True)
        for n in ("linf", "k", "cv", "read_cv")
    )
    times = {"times_free_ages": ours.warm_seconds / theirs.warm_seconds, "allowed": _MOST_TIMES}
    return [Row(_NAME, "free_ages", "fit", ours, theirs, agrees, details=times), _large()]


def _large() -> Row:
    """Through the command line, with its checks, robust errors and classical estimates."""
    table = _survey(_MANY, 0)
    with tempfile.TemporaryDirectory() as folder:
        path, rows = Path(folder, "fish.csv"), np.column_stack(list(table.values()))
        np.savetxt(path, rows, "%.5g", ",", header=",".join(table), comments="")
        done = jaxgrowth("life-history", path, "--json", cache=Path(folder, "cache"))
    found = json.loads(done.output)["parameters"]
    close = all(abs(found[name]["estimate"] / true - 1) < 0.02 for name, true in _TRUTH.items())
    cost = Cost(0.0, done.seconds, done.seconds, done.peak_mb)
    agrees = close and (done.peak_mb or 0) < _MOST_MB
    return Row(f"{_NAME}:{_MANY}", None, "process", cost, agrees=agrees, note="cold cache")


def _survey(count: int, seed: int) -> dict[str, Any]:
    """Cope & Punt's third life history, with three reads and lengths to a tenth."""
    random, ages = np.random.default_rng(seed), np.arange(1, 31)
    caught = np.exp(-0.25 * ages + 0.6 * random.standard_normal(30)) / (1 + 19 ** ((3 - ages) / 2))
    age, size = random.choice(ages, count, p=caught / caught.sum()), random.standard_normal(count)
    length = np.round(500 * -np.expm1(-0.152 * age) * (1 + 0.1 * size), 1)
    return {
        "length": length,
        "weight": 1e-5 * length**3 * random.lognormal(0, 0.1, count),
        "mature": 1 * (random.logistic(size=count) < 1.1 * (age - 5) + size),
        **{f"read{j}": np.round(age * random.normal(1, 0.1, count)) for j in (1, 2, 3)},
    }
