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
    few = data[:64]
    for name, model, fish in (
        ("quadrature", jg.Growth(ages="continuous", read_cv="pooled"), few),
        ("classes", jg.Growth(ages="classes"), jg.GrowthData(few.length, np.round(few.reads))),
    ):
        fit, cost = growth.ours(model, fish, 2 if quick else 8)
        note = "the same fish" + ", reads rounded" * (name == "classes")
        details = {"converged": float(np.mean(fit.converged))}
        rows.append(Row(f"latent_age:{name}", None, "fit", cost, note=note, details=details))
    return rows


def all_cores(quick: bool) -> float:
    return growth.ours(LAPLACE, growth.fish(1024, reads=3), 5 if quick else 20)[1].warm_seconds
