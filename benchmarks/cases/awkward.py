"""Small and awkward samples, against a 50-start search and R's self-starting nls."""

from typing import Any

import numpy as np

import jaxgrowth as jg
from benchmarks.harness import Cost, Row, against, measure, run_r

KINDS = (
    "small",
    "three ages",
    "no young",
    "no old",
    "tenfold length",
    "months or days",
    "metres",
    "five fish",
)
BEATEN_BY, MOST_BEATEN = 0.01, 0.005
_MOST_FISH, _STARTS = 60, 50


def samples(count: int, seed: int = 0) -> jg.GrowthData:
    """A batch in which sample i is of kind i mod 8, each with its own life history."""
    random = np.random.default_rng(seed)
    length, age = np.full((2, count, _MOST_FISH), np.nan)
    for i in range(count):
        kind, k = KINDS[i % len(KINDS)], np.exp(random.uniform(np.log(0.05), np.log(0.8)))
        ages = np.arange(1, max(round(4 / k), 6) + 1)
        n = {"three ages": 30, "five fish": 5}.get(kind) or random.integers(10, _MOST_FISH + 1)
        ages = {
            "three ages": ages[random.integers(len(ages) // 2) :][:3],
            "no young": ages[len(ages) // 3 :],
            "no old": ages[: max(len(ages) // 5, 4)],
        }.get(kind, ages)
        share = np.exp(-random.uniform(0, 1.5) * k * ages)
        t = random.choice(ages, n, p=share / share.sum())
        y = random.uniform(100, 1500) * -np.expm1(-k * (t - random.uniform(-2, 0.5)))
        y *= random.lognormal(0, random.uniform(0.05, 0.2), n)
        y[0] *= 10 if kind == "tenfold length" else 1
        length[i, :n] = y / (1000 if kind == "metres" else 1)
        age[i, :n] = t * (random.choice([12, 365]) if kind == "months or days" else 1)
    return jg.GrowthData(length, age)


def search(length: np.ndarray, age: np.ndarray) -> float:
    """The best log-likelihood from 50 starts, by none of the library's code.

    Given k the curve is a straight line in exp(-k t), so each start is a golden-section search
    in k alone. They cover negative k too, and reach a curve that is flat after the first age.
    """
    y, t = length[length > 0], age[length > 0]
    y, t = y - y.mean(), (t - t.min()) / (np.ptp(t) or 1)

    def squares(u: np.ndarray) -> np.ndarray:
        k = np.sinh(u)[:, None]
        x = np.exp(-k * (t - (k < 0)))
        x -= x.mean(1, keepdims=True)
        return y @ y - (x @ y) ** 2 / ((x * x).sum(1) + 1e-300)

    edges = np.linspace(-6, 7, _STARTS + 1)
    low, high = edges[:-1], edges[1:]
    for _ in range(20):
        left, right = high - 0.618 * (high - low), low + 0.618 * (high - low)
        falls = squares(left) > squares(right)
        low, high = np.where(falls, left, low), np.where(falls, high, right)
    least = max(squares(0.5 * (low + high)).min(), 1e-300)
    return -0.5 * len(y) * (np.log(2 * np.pi * least / len(y)) + 1)


def audit(data: jg.GrowthData, fits: Any) -> dict[str, Any]:
    """Counts of what must not happen, and of each status."""
    best = np.array([search(y, t[:, 0]) for y, t in zip(data.length, data.reads, strict=True)])
    numbers = np.array([fits.loglik, *fits.estimate.values(), *fits.se.values()])
    return {
        "samples": len(best),
        "converged_with_nan": int((fits.converged & ~np.isfinite(numbers).all(0)).sum()),
        "converged_but_beaten": int((fits.converged & (best > fits.loglik + BEATEN_BY)).sum()),
        **{s: int(n) for s, n in zip(*np.unique(fits.status, return_counts=True), strict=True)},
    }


def run(quick: bool) -> list[Row]:
    data = samples(400 if quick else 2000)
    fits, cost = measure(lambda: jg.fit(jg.Growth(), data), len(data.length), 2)
    found = audit(data, fits)
    sound = found["converged_but_beaten"] <= MOST_BEATEN * found["converged"]
    sound &= not found["converged_with_nan"]

    def nls() -> list[Row]:
        given = {"length": np.nan_to_num(data.length), "age": np.nan_to_num(data.reads[..., 0])}
        out = run_r("awkward.R", given)
        theirs = np.array(out["loglik"], float)
        solved = np.isfinite(theirs)
        details = {
            "nls_solved": int(solved.sum()),
            "only_jaxgrowth": int((fits.converged & ~solved).sum()),
            "only_nls": int((solved & ~fits.converged).sum()),
            "nls_higher": int((theirs > fits.loglik + BEATEN_BY).sum()),
            "nls_lower": int((theirs < fits.loglik - BEATEN_BY).sum()),
        }
        peer = Cost(0.0, out["seconds"], out["seconds"] / len(theirs), out["peak_mb"])
        agrees = details["nls_higher"] <= MOST_BEATEN * details["nls_solved"]
        return [Row("awkward", "nls", "sample", cost, peer, agrees, details=details)]

    alone = Row("awkward", None, "sample", cost, agrees=bool(sound), details=found)
    return [alone, *against("awkward", "nls", "sample", nls)]
