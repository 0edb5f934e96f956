"""Gamma true ages by Laplace, 500 fish with 3 reads, with standard errors, against TMB."""

import numpy as np

import jaxgrowth as jg
from benchmarks import growth
from benchmarks.harness import Row, against

LAPLACE = jg.Growth(ages="continuous", integrate="laplace", read_cv="pooled")
# `tmb` is the usual call of nlminb. `tmb-scaled` also tells it how sharp the optimum is, which
# few users do, and which saves it most of its iterations.
SCALES = {"tmb": 1.0, "tmb-scaled": growth.FISH**0.5}


def run(quick: bool) -> list[Row]:
    data = growth.fish(512, reads=3)
    result = growth.ours(LAPLACE, data, 10 if quick else 40)
    sizes = (8, 2) if quick else (24, 3)
    rows = against(
        "latent_age",
        "tmb",
        "fit",
        lambda: growth.peer_rows("latent_age", "tmb", SCALES, result, *sizes),
    )
    quadrature = jg.Growth(ages="continuous", read_cv="pooled")
    fit, cost = growth.ours(quadrature, data[:64], 2 if quick else 8)
    details = {"converged": float(np.mean(fit.converged))}
    return [*rows, Row("latent_age:quadrature", None, "fit", cost, details=details)]


def all_cores(quick: bool) -> float:
    return growth.ours(LAPLACE, growth.fish(1024, reads=3), 5 if quick else 20)[1].warm_seconds
