"""A million fish with three reads each, from a CSV file through the command line: peak memory."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import Cost, Row
from benchmarks.process import jaxgrowth

_TRUTH = {"linf": 500.0, "k": 0.15, "t0": -0.5, "cv": 0.1, "read_cv": 0.1}
_MOST_MB = 2000


def run(quick: bool) -> list[Row]:
    """Whole numbers collapse to few distinct fish. Unrounded ones are the worst case."""
    count, random, rows = 100_000 if quick else 1_000_000, np.random.default_rng(1), []
    for ages, digits in (("classes", 0), ("continuous", 3)):
        age = random.gamma(4, 2, count)
        age = np.floor(age) if ages == "classes" else age
        length = 500 * -np.expm1(-0.15 * (age + 0.5)) * random.normal(1, 0.1, count)
        spread = np.maximum(age, ages == "classes")[:, None]
        reads = np.maximum(age[:, None] + spread * random.normal(0, 0.1, (count, 3)), 0)
        with tempfile.TemporaryDirectory() as folder:
            path, table = Path(folder, "fish.csv"), np.column_stack([length, reads])
            np.savetxt(path, table, f"%.{digits}f", ",", header="length,r1,r2,r3", comments="")
            done = jaxgrowth("fit", path, "--json", cache=Path(folder, "cache"))
        fit = json.loads(done.output)
        close = all(
            abs(fit["parameters"][name]["estimate"] / truth - 1) < 0.03
            for name, truth in _TRUTH.items()
        )
        agrees = close and fit["model"]["ages"] == ages and (done.peak_mb or 0) < _MOST_MB
        cost = Cost(0.0, done.seconds, done.seconds, done.peak_mb)
        rows.append(
            Row("million", None, "process", cost, agrees=agrees, note=f"{ages}, cold cache")
        )
    return rows
