"""A year effect on linf for the Red Lakes walleye, against TMB and nlme; and larger problems.

The unit is one fit with standard errors, through `jaxgrowth.fit`. All sides have the same start,
and TMB's optimiser is told each parameter's rough size. `tmb-summed` also reduces the fish of each
year and age to their sums, as we do. Without the public data, a like sample is simulated.

The peers approximate the integral that we take by quadrature, so they must agree to 0.15 in the
log-likelihood and a tenth of a standard error.
"""

import functools
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import jaxgrowth as jg
from benchmarks.harness import SHARED, Cost, Row, against, measure, run_r
from benchmarks.process import jaxgrowth
from jaxgrowth.engine.runtime.programs import compiled

_WALLEYE = SHARED / "data" / "life_history" / "walleye_red_lakes.csv"
_MODEL = jg.Growth(formula="linf ~ (1 | year)")
_ROUGH_SE = np.array([0.015, 0.015, 0.08, 0.12, 0.02])
_TOLERANCE = {"loglik_gap": 0.15, "estimate_gap_in_se": 0.1, "relative_se_gap": 0.1}
_TRUTH = {"linf": 420.0, "k": 0.35, "t0": -0.7, "sd_log_linf": 0.08, "sd_log_k": 0.2}
_TRUTH |= {"cor_linf_k": -0.6, "sigma": 8.0}
_MOST_MB = 2000


def run(quick: bool) -> list[Row]:
    repeats, real = 5 if quick else 30, _WALLEYE.exists()
    table = np.loadtxt(_WALLEYE, delimiter=",", skiprows=1).T if real else _years(39)
    fish, rows = _fish(table), []
    fit, cost = measure(lambda: jg.fit(_MODEL, fish), 1, repeats)
    for peer in ("tmb", "nlme"):
        compare = functools.partial(_compare, peer, table, fit, cost, repeats // 3)
        rows += against("effects", peer, "fit", compare)
    for row in rows:
        row.note = row.note or ("" if real else "simulated fish")
    return [*rows, _scaling(repeats), _individuals(500 if quick else 5000)]


def _fish(table: np.ndarray) -> Any:
    year, age, length = table
    return jg.GrowthData(length, age, covariates={"year": year})


def _years(groups: int) -> np.ndarray:
    """The year, age and length of 40 fish a year."""
    random, year = np.random.default_rng(1), np.arange(groups).repeat(40)
    age, linf = random.integers(1, 9, len(year)), 415 * np.exp(random.normal(0, 0.08, groups))
    length = linf[year] * -np.expm1(-0.38 * (age + 1)) + random.normal(0, 29, len(year))
    return np.array([year, age, length.round()])


@compiled
def _start(model: Any, data: Any) -> Any:
    sample = model.prepare(data)
    return sample.anchors.young, sample.anchors.old, model.starts(sample)[0]


def _compare(peer: str, table: np.ndarray, fit: Any, cost: Cost, repeats: int) -> list[Row]:
    young, old, p = _start(*fit.model.bind(fit.data))
    start = {"log_l1": np.log(p["l_young"]), "log_l2": np.log(p["l_old"])}
    start |= {"bend": float(p["k"]) * (float(old) - float(young))}
    start |= {"log_sd": np.log(p["sd_log_linf"]), "log_sigma": np.log(p["sigma"])}
    inputs = dict(zip(("group", "age", "length"), table, strict=True))
    inputs |= {"young": young, "old": old, "start": start, "scale": 1 / _ROUGH_SE}
    package = "TMB" if peer == "tmb" else peer
    out = run_r("effects.R", {**inputs, "peer": peer, "repeats": repeats}, package)
    own, own_se = (np.array(list(values.values())) for values in (fit.estimate, fit.se))
    rows, compiling = [], out["compile_seconds"]
    for label, each in out["runs"].items():
        loglik, estimate, se = np.split(np.array(each["fit"], float), [1, 6])
        gaps = (fit.loglik - loglik, (own - estimate) / own_se, own_se / se - 1)
        worst = {k: float(np.nanmax(np.abs(gap))) for k, gap in zip(_TOLERANCE, gaps, strict=True)}
        agrees = fit.ok and all(worst[key] < most for key, most in _TOLERANCE.items())
        theirs = Cost(compiling, compiling + each["first"], each["warm"], out["peak_mb"])
        rows.append(Row("effects", label, "fit", cost, theirs, agrees, details=worst))
    return rows


def _scaling(repeats: int) -> Row:
    def at(groups: int) -> tuple[Any, Cost]:
        fish = _fish(_years(groups))
        return measure(lambda: jg.fit(_MODEL, fish), 1, repeats)

    (few, small), (many, large) = at(40), at(400)
    details = {"ms_at_40_groups": 1000 * small.warm_seconds}
    details["growth_40_to_400"] = large.warm_seconds / small.warm_seconds
    agrees = few.ok and many.ok and abs(many.estimate["sd_log_linf"] / 0.08 - 1) < 0.15
    return Row("effects", None, "fit", large, agrees=agrees, note="400 groups", details=details)


def _individuals(count: int) -> Row:
    """Ten lengths a fish and correlated effects, from a CSV file through the command line."""
    random, p, age = np.random.default_rng(2), _TRUTH, np.arange(1, 11)
    first, second = random.standard_normal((2, count, 1))
    second = p["cor_linf_k"] * first + (1 - p["cor_linf_k"] ** 2) ** 0.5 * second
    linf, k = p["linf"] * np.exp(p["sd_log_linf"] * first), p["k"] * np.exp(p["sd_log_k"] * second)
    length = linf * -np.expm1(-k * (age - p["t0"])) + random.normal(0, p["sigma"], (count, 10))
    table = np.column_stack([np.arange(count).repeat(10), np.tile(age, count), length.ravel()])
    with tempfile.TemporaryDirectory() as folder:
        path, formula = Path(folder, "fish.csv"), "linf + k ~ (1 | fish)"
        np.savetxt(path, table, "%d,%d,%.2f", header="fish,age,length", comments="")
        done = jaxgrowth("fit", path, "--formula", formula, "--json", cache=Path(folder, "cache"))
    found = json.loads(done.output)["parameters"]
    close = all(abs(found[n]["estimate"] - truth) < 4 * found[n]["se"] for n, truth in p.items())
    cost = Cost(0.0, done.seconds, done.seconds, done.peak_mb)
    note = f"{count:,} fish with ten lengths each, cold cache"
    return Row(
        "effects", None, "process", cost, agrees=close and (done.peak_mb or 0) < _MOST_MB, note=note
    )
