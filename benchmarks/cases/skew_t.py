"""The log-skew-t posterior for 25,000 fish measured to whole centimetres, against Stan.

Stan is given the same economy, one row for each distinct age and length, with a dense metric and
our posterior median to start from.
"""

import numpy as np

import jaxgrowth as jg
from benchmarks import mcmc
from benchmarks.harness import Row

FISH, OLDEST = 25_000, 25
TRUTH = {"linf": 59.72, "k": 0.16, "t0": -2.5, "sigma": 0.07, "slant": -1.5, "nu": 12.0}


def run(quick: bool) -> list[Row]:
    age = np.clip(np.random.default_rng(1).gamma(2.5, 3.2, FISH).round(), 1, OLDEST)
    model = jg.Growth(error="log-skew-t")
    length = jg.simulate(model, TRUTH, like=jg.GrowthData(np.ones(FISH), age)).length.round()
    posterior, cost = mcmc.ours(model, jg.GrowthData(length, age), "lopez-quintero", quick)

    (ages, lengths), count = np.unique(np.stack([age, length]), axis=1, return_counts=True)
    stan = {
        "data": {
            "n": len(count),
            "oldest": OLDEST,
            "age": ages.astype(int),
            "log_length": np.log(lengths),
            "count": count,
        },
        "start": posterior.median | {"precision": posterior.median["sigma"] ** -2},
        "metric": "dense_e",
        "warmup": 250 if quick else 1000,
        "draws": 400 if quick else 2000,
    }
    return mcmc.versus("skew_t", "stan", posterior, cost, stan)
