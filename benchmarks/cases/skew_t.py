"""The log-skew-t posterior for 25,000 fish measured to whole centimetres, against Stan.

Stan is given the same economy, one row for each distinct age and length, and its parameters are
centred and decorrelated by our posterior's moments, free of charge, so it has little to adapt.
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
    p = {name: draws.ravel() for name, draws in posterior.draws.items()}
    x = np.vstack(
        [np.log([p["linf"], p["k"], -p["t0"], p["sigma"] ** -2, p["nu"] - 2]), p["slant"]]
    )
    stan = {
        "data": {
            "n": len(count),
            "oldest": OLDEST,
            "age": ages.astype(int),
            "log_length": np.log(lengths),
            "count": count,
            "middle": x.mean(1),
            "root": np.linalg.cholesky(np.cov(x)),
        },
        "start": {"white": np.zeros(len(x))},
        "warmup": 150 if quick else 300,
        "draws": 600 if quick else 3000,
    }
    return mcmc.versus("skew_t", "stan", posterior, cost, stan)
