"""Free ages by Laplace, with standard errors, against TMB: on `default_fit`'s fish, and on 400
aged of 3,000 measured.

TMB cannot stiffen the determinant as jaxgrowth does, so it fits the plain approximation, which is
no more work. Its value at our estimate, stiffened from its own mode and Hessian, must equal ours,
and its estimates must lie close to ours.
"""

from typing import Any

import numpy as np

import jaxgrowth as jg
from benchmarks import classes, growth
from benchmarks.harness import Cost, Row, against, run_r

_NAME = "free_ages"
_TOLERANCE = {"loglik_gap": 1e-4, "estimate_gap_in_se": 0.25, "relative_se_gap": 0.1}


def run(quick: bool) -> list[Row]:
    repeats, plain = 2 if quick else 5, jg.GrowthData(*classes.fish(128))
    default = growth.ours(jg.Growth(), plain, repeats)[1].warm_seconds
    results = {
        _NAME: growth.ours(jg.Growth(true_age="free"), plain[:16], repeats),
        f"{_NAME}:400_of_3000": growth.ours(
            jg.Growth(unaged="use"), classes.subsampled(16), repeats
        ),
    }
    rows = against(_NAME, "tmb", "fit", lambda: _compare(results, 1 if quick else 2))
    for row in rows:
        if row.ours:
            row.details["times_default_fit"] = row.ours.warm_seconds / default
    return rows


def _compare(results: dict[str, tuple[Any, Cost]], replicates: int) -> list[Row]:
    jobs = [
        growth.peer_job(fit, replicates) | {"ours": np.stack(list(fit.estimate.values()), 1)}
        for fit, _ in results.values()
    ]
    inputs: dict[str, Any] = {
        "model": "classes",
        "peer": "tmb",
        "scales": list(classes.SCALES.values()),
    }
    inputs |= {"jobs": dict(zip(results, jobs, strict=True)), "repeats": 1}
    out, rows = run_r("growth.R", inputs, "TMB"), []
    for name, (fit, cost) in results.items():
        runs = dict(zip(classes.SCALES, out["runs"][name], strict=True))
        rows += growth.compared(name, (fit, cost), out["compile_seconds"], runs, _TOLERANCE)
    return rows
