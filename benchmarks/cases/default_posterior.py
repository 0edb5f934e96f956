"""`jg.sample(jg.Growth())` on `default_fit`'s first data set, against Stan with the classes summed
out. Stan is given our priors and working scale, and our posterior's centre and covariance.
`stan-windowed` also sums only the classes that each fish can be in."""

import math
from typing import Any

import jax
import numpy as np

import jaxgrowth as jg
from benchmarks import classes, mcmc
from benchmarks.bands import banded
from benchmarks.harness import Row

_NAME = "default_posterior"


def run(quick: bool) -> list[Row]:
    length, reads = (a[0] for a in classes.fish(128))
    data = jg.GrowthData(length, reads)
    posterior, cost = mcmc.ours(jg.Growth(), data, None, quick)

    bound, rows = jg.Growth().bind(data)
    with jax.enable_x64(True):
        young, old, priors = jax.device_get(jax.jit(_anchors_and_priors)(bound, rows))
    p = {name: draws.ravel() for name, draws in posterior.draws.items()}
    at = [np.log(p["linf"] * -np.expm1(-p["k"] * (age - p["t0"]))) for age in (young, old)]
    x = np.stack([*at, p["k"], *(np.log(p[name]) for name in list(p)[3:])])
    oldest = int(reads.max())
    counts = (reads[:, :, None] == np.arange(oldest + 1)).sum(1)
    design = np.column_stack([counts, np.ones_like(length), length, length**2])
    given = {
        "classes": math.ceil(1.5 * oldest) + 3,
        "young": young,
        "old": old,
        "prior_centre": [priors[name][0] for name in p],
        "prior_spread": [priors[name][1] for name in p],
        "middle": x.mean(1),
        "root": np.linalg.cholesky(np.cov(x)),
    }
    forms = {
        "stan": {"n": len(length), "oldest": oldest, "design": design},
        "stan-windowed": banded(length, reads, posterior.median, given["classes"]),
    }
    job = {"start": {"white": np.zeros(len(x))}, "warmup": 150, "draws": 1000 if quick else 4000}
    return [
        row
        for peer, form in forms.items()
        for row in mcmc.versus(_NAME, peer, posterior, cost, {**job, "data": given | form})
    ]


def _anchors_and_priors(model: Any, rows: Any) -> Any:
    sample = model.prepare(rows)
    priors = {name: (getattr(d, "loc", 0.0), d.scale) for name, d in model.priors(sample).items()}
    return sample.anchors.young, sample.anchors.old, priors
