"""What the growth benchmarks share: the data, the peers' inputs, and the check of agreement."""

import collections
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

import jaxgrowth as jg
from benchmarks.harness import Cost, Row, measure, run_r
from jaxgrowth.engine.runtime.batch import over_replicates

FISH = 500


def fish(replicates: int, reads: int) -> Any:
    """Samples of Cope & Punt's third life history, with unrounded reads."""
    random, ages = np.random.default_rng(2007), np.arange(1, 31)
    numbers = np.exp(-0.25 * ages + 0.6 * random.standard_normal((replicates, len(ages))))
    caught = numbers / (1 + np.exp(-np.log(19) * (ages - 3) / 2))
    age = np.array([random.choice(ages, FISH, p=row / row.sum()) for row in caught])
    length = 500 * (1 - np.exp(-0.152 * age)) * (1 + 0.1 * random.standard_normal(age.shape))
    error = 1 + 0.1 * random.standard_normal((*age.shape, reads))
    return jg.GrowthData(length, age[..., None] * error)


def ours(model: Any, data: Any, repeats: int) -> tuple[Any, Cost]:
    """The public call on a whole batch: checks, starts, search and standard errors."""
    return measure(lambda: jg.fit(model, data), len(data.length), repeats)


def peer_rows(
    name: str,
    peer: str,
    scales: Mapping[str, float],
    result: tuple[Any, Cost],
    replicates: int,
    repeats: int,
    model: str | None = None,
) -> list[Row]:
    """The peer on the first data sets of our fit: one row for each `scale` given to nlminb.

    `model` is the TMB model's name, where it is not the benchmark's.
    """
    jobs = {name: peer_job(result[0], replicates)}
    inputs = {"model": model or name, "peer": peer, "scales": list(scales.values()), "jobs": jobs}
    out = run_r("growth.R", {**inputs, "repeats": repeats}, *["TMB"] * (peer == "tmb"))
    runs = dict(zip(scales, out["runs"][name], strict=True))
    return compared(name, result, out["compile_seconds"], runs)


def peer_job(fit: Any, replicates: int) -> dict[str, Any]:
    """The first data sets of our fit, with our starts, for `growth.R`."""
    data = fit.data[:replicates]
    young, old, start = over_replicates(_first_start, *fit.model.bind(data, batched=True))
    count = np.ones_like(data.length) if data.count is None else data.count
    job = {"length": np.nan_to_num(data.length), "reads": np.nan_to_num(data.reads, nan=-1)}
    return job | {"count": count, "young": young, "old": old, "start": start}


def compared(
    name: str,
    result: tuple[Any, Cost],
    compiling: float,
    runs: Mapping[str, Any],
) -> list[Row]:
    """A row for each of the peer's runs."""
    (fit, cost), rows = result, []
    for label, run in runs.items():
        theirs = Cost(compiling, compiling + run["first"], run["seconds"], run["peak_mb"])
        gaps = _gaps(fit, np.array(run["fits"], float), same_se=label != "nls")
        agrees = fit.ok and all(gap < _TOLERANCE[key] for key, gap in gaps.items())
        rows.append(Row(name, label, "fit", cost, theirs, agrees, details=gaps))
    return rows


_TOLERANCE = {"loglik_gap": 1e-4, "estimate_gap_in_se": 0.01, "relative_se_gap": 0.01}


def _gaps(fit: Any, theirs: np.ndarray, *, same_se: bool) -> dict[str, float]:
    """The largest differences. nls's standard errors follow another formula, and are left out."""
    count, (estimate, se) = len(theirs), np.split(theirs[:, 1:], 2, axis=1)
    own, own_se = (
        np.stack(list(values.values()), 1)[:count, : se.shape[1]]
        for values in (fit.estimate, fit.se)
    )
    gaps = {
        "loglik_gap": fit.loglik[:count] - theirs[:, 0],
        "estimate_gap_in_se": (own - estimate) / own_se,
        **({"relative_se_gap": own_se / se - 1} if same_se else {}),
    }
    return {key: float(np.abs(gap).max()) for key, gap in gaps.items()}


def _first_start(model: Any, data: Any) -> Any:
    """Our anchor ages and first start, on the peers' working scale."""
    sample, log = model.prepare(data), jax.numpy.log
    start, at = model.starts(sample)[0], sample.anchors
    working = {"log_l1": log(start["l_young"]), "log_l2": log(start["l_old"])}
    working["bend"] = start["k"] * (at.old - at.young)
    working |= {
        f"log_{name}": log(start[name]) for name in ("sigma", "cv", "shape") if name in start
    }
    if "shape" in start:
        working["log_mean"] = log(start["shape"] * start["scale"])
    if "read_cv" in start and not model.ages.reads.pooled:
        working["log_read_cv"] = log(start["read_cv"])
    return at.young, at.old, collections.OrderedDict(working)
