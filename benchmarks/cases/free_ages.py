"""Free ages by Laplace, with standard errors, against TMB: on `default_fit`'s fish, and on 400
aged of 3,000 measured.

TMB cannot stiffen the determinant as jaxgrowth does, so it fits the plain approximation, which is
no more work. Its value at our estimate, stiffened from its own mode and Hessian, must equal ours.
Its estimates and standard errors must equal those that we reach with the stiffening switched off.
"""

import functools
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np

import jaxgrowth as jg
from benchmarks import classes, growth
from benchmarks.harness import Cost, Row, against, run_r
from jaxgrowth.engine.integration import reweighted
from jaxgrowth.engine.runtime.batch import over_replicates
from jaxgrowth.engine.search.solve import solve

_NAME = "free_ages"


def run(quick: bool) -> list[Row]:
    repeats, plain = 2 if quick else 5, jg.GrowthData(*classes.fish(128))
    default = growth.ours(jg.Growth(), plain, repeats)[1].warm_seconds
    results = {
        _NAME: growth.ours(jg.Growth(true_age="free"), plain[:16], repeats),
        f"{_NAME}:400_of_3000": growth.ours(
            jg.Growth(unaged="use"), classes.subsampled(16), repeats
        ),
    }
    # Data sets and repeats. Over all the classes, one fit takes TMB about half a minute.
    # Our search of the plain approximation, which is the check, fails on the 16th data set.
    sizes = {"classes": (1, 1), "classes_windowed": (2, 1) if quick else (8, 2)}
    most = sizes["classes_windowed"][0]
    unstiffened = {name: _unstiffened(fit, most) for name, (fit, _) in results.items()}
    rows = []
    for form, scales in classes.SCALES.items():
        compare = functools.partial(_compare, results, unstiffened, form, *sizes[form])
        rows += against(_NAME, next(iter(scales)), "fit", compare)
    for row in rows:
        if row.ours:
            row.details["times_default_fit"] = row.ours.warm_seconds / default
    return rows


def _compare(
    results: dict[str, tuple[Any, Cost]],
    unstiffened: dict[str, Any],
    form: str,
    replicates: int,
    repeats: int,
) -> list[Row]:
    jobs = {
        name: growth.peer_job(fit, replicates) | {"ours": np.stack(list(fit.estimate.values()), 1)}
        for name, (fit, _) in results.items()
    }
    scales = classes.SCALES[form]
    inputs = {"model": form, "peer": "tmb", "scales": list(scales.values()), "repeats": repeats}
    out, rows = run_r("growth.R", {**inputs, "jobs": jobs}, "TMB"), []
    for name, (fit, cost) in results.items():
        runs, plain = dict(zip(scales, out["runs"][name], strict=True)), unstiffened[name]
        both = SimpleNamespace(ok=fit.ok, loglik=fit.loglik, estimate=plain.estimate, se=plain.se)
        moves = [
            (fit.estimate[n][: len(se)] - plain.estimate[n]) / se for n, se in plain.se.items()
        ]
        for row in growth.compared(name, (both, cost), out["compile_seconds"], runs):
            row.details["stiffening_moves_in_se"] = float(np.abs(moves).max())
            rows.append(row)
    return rows


def _unstiffened(fit: Any, replicates: int) -> Any:
    with mock.patch.object(reweighted, "stiffening", lambda u: 0 * u):
        return over_replicates(_solve, *fit.model.bind(fit.data[:replicates], batched=True))


def _solve(model: Any, data: Any) -> Any:
    """A function of its own, so that it shares no program with `jg.fit`."""
    return solve(model, data)
