"""What each common option costs, as a multiple of the default fit's time in the same run.

Each is a batch of samples like `default_fit`'s, of 500 fish with 3 reads.
"""

import functools
from typing import Any

import numpy as np

import jaxgrowth as jg
from benchmarks.growth import FISH
from benchmarks.harness import Row, measure, timed

_NAME, _YEARS = "options", 20
_TRUTH = {"linf": 500.0, "k": 0.2, "t0": -1.0, "read_cv": 0.1}
# The model's options, and what its fish have.
_OPTIONS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "default": ({}, {}),
    "dates": ({}, {"dated": True}),
    "covariate": ({"formula": "k ~ temperature"}, {"slope": 0.1}),
    "cv_by_length_and_outliers": ({"variance": "cv-by-length", "outliers": True}, {}),
    "free_ages": ({"true_age": "free"}, {}),
    "free_ages_and_dates": ({"true_age": "free"}, {"dated": True}),
    "year_effect": ({"formula": "linf ~ (1 | year)"}, {"sd": 0.05}),
}


def run(quick: bool) -> list[Row]:
    replicates, repeats = (8, 2) if quick else (32, 10)
    works: dict[str, Any] = {
        name: functools.partial(jg.fit, jg.Growth(**options), _fish(replicates, **kind))
        for name, (options, kind) in _OPTIONS.items()
    }
    results = {name: measure(work, replicates, 1) for name, work in works.items()}
    for _ in range(repeats):  # in turn, since a virtual core's speed drifts
        for name, (_, cost) in results.items():
            cost.warm_seconds = min(cost.warm_seconds, timed(works[name])[1] / replicates)

    rows, default = [], results["default"][1].warm_seconds
    for name, (fit, cost) in results.items():
        errors = [np.mean((fit.estimate[n] - true) / fit.se[n]) for n, true in _TRUTH.items()]
        agrees = bool(fit.ok and np.abs(errors).max() < 4 / replicates**0.5)
        details = {"times_default": cost.warm_seconds / default}
        details["evaluations"] = float(fit._solution.evaluations.mean())
        rows.append(Row(f"{_NAME}:{name}", None, "fit", cost, agrees=agrees, details=details))
    return rows


def _fish(replicates: int, dated: bool = False, slope: float = 0.0, sd: float = 0.0) -> Any:
    """With a `slope` of log k on temperature, and an `sd` of log linf among years."""
    random, shape, p = np.random.default_rng(15), (replicates, FISH), _TRUTH
    age, scatter = np.floor(random.gamma(3, 3, shape)), random.normal(1, 0.1, shape)
    error = p["read_cv"] * np.maximum(age, 1)[..., None] * random.standard_normal((*shape, 3))
    fraction, temperature = random.random(shape) * dated, random.standard_normal(shape)
    year = np.arange(FISH) % _YEARS
    linf = p["linf"] * np.exp(sd * random.standard_normal((replicates, _YEARS)))[:, year]
    mean = linf * -np.expm1(-p["k"] * np.exp(slope * temperature) * (age + fraction - p["t0"]))
    covariates = {"temperature": temperature} if slope else {}
    covariates |= {"year": np.broadcast_to(year, shape)} if sd else {}
    reads = np.maximum(np.round(age[..., None] + error), 0)
    return jg.GrowthData(
        mean * scatter, reads, fraction=fraction if dated else None, covariates=covariates
    )
