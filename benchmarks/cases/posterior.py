"""Hatch & Jiao's measurement-error posterior for 1,139 fish with two reads, against Stan and JAGS.

`stan` and `jags` have every true age as a parameter, and `stan-integrated` integrates them out.
All start from our posterior median. Their windows leave out the cut at t0, which is far below 0
here; following it would slow them.
"""

from typing import Any

import numpy as np

import jaxgrowth as jg
from benchmarks import mcmc
from benchmarks.harness import Cost, Row, peak_mb, timed
from jaxgrowth.study.config import load_config

FISH, READS, WINDOW, NODES = 1139, 2, 4.0, 15


def run(quick: bool) -> list[Row]:
    rng = np.random.default_rng(1)
    age = rng.gamma(4, 0.6, FISH)
    length = 496.983 * -np.expm1(-0.185 * (age + 2.507)) * rng.lognormal(0, 0.121, FISH)
    reads = age[:, None] * rng.lognormal(0, 0.261, (FISH, READS))
    model = jg.Growth(
        ages="continuous", error="lognormal", read_error="lognormal", true_age="uniform"
    )
    posterior, cost = mcmc.ours(model, jg.GrowthData(length, reads), "hatch-jiao", quick)

    middle, log_read = reads.mean(1), np.log(reads)
    lowest, highest = np.maximum(middle - WINDOW, 0), middle + WINDOW
    data = {
        "n": FISH,
        "r": READS,
        "log_length": np.log(length),
        "lowest": lowest,
        "highest": highest,
    }
    stan: dict[str, Any] = {
        "data": data
        | {"mean_log_read": log_read.mean(1), "squares": READS * log_read.var(1).sum()},
        "start": posterior.median | {"place": (middle - lowest) / (highest - lowest)},
        "warmup": 400 if quick else 1000,
        "draws": 1000 if quick else 4000,
    }
    # Within the window, and 5 SDs of the mean log read.
    centre, reach = log_read.mean(1), 5 * posterior.median["read_cv"] / READS**0.5
    low = np.log(np.maximum(lowest, np.exp(centre - reach)))
    high = np.minimum(np.log(highest), centre + reach)
    nodes, weight = np.polynomial.legendre.leggauss(NODES)
    log_age = low[:, None] + 0.5 * (high - low)[:, None] * (nodes + 1)
    integrated = {
        "data": stan["data"] | {"nodes": NODES, "log_age": log_age, "weight": weight},
        "start": posterior.median,
        "metric": "dense_e",
        "warmup": 200,
        "draws": 600 if quick else 2000,
    }
    jags = {
        "data": data | {"log_read": log_read},
        "start": posterior.median | {"age": middle},
        "warmup": 300 if quick else 1000,
        "draws": 4000 if quick else 40_000,
    }
    rows = [
        *mcmc.versus("posterior", "stan", posterior, cost, stan),
        *mcmc.versus("posterior", "stan-integrated", posterior, cost, integrated),
        *mcmc.versus("posterior", "jags", posterior, cost, jags),
    ]
    return rows + ([] if quick or not rows[-1].theirs else [_study(rows[-1])])


def _study(jags: Row) -> Row:
    """The study `hatch_jiao`, scaled up from its first replicates, against one JAGS posterior."""
    assert jags.theirs is not None
    few, wanted = 16, load_config("hatch_jiao").replicates
    _, first = timed(lambda: jg.run_study("hatch_jiao", replicates=1))
    study, seconds = timed(lambda: jg.run_study("hatch_jiao", replicates=few))
    whole, one = first + seconds * wanted / few, 100 * jags.theirs.warm_seconds
    ours, theirs = Cost(first, whole, whole, peak_mb()), Cost(0.0, one, one, jags.theirs.peak_mb)
    note = f"All {wanted} replicates, projected from {few}, against one JAGS posterior of ESS 100."
    agrees = bool(jags.agrees and not study.to_dict()["failed"])
    return Row("hatch_jiao", "jags", "study", ours, theirs, agrees, note)
