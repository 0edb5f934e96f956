"""The fit that an agency runs, against windowed TMB: 5,000 fish over 20 years, with two sexes and
some unsexed, dates, a third aged, a third of those read twice, and an effect of the year.

TMB approximates by Laplace the integral over each year that we take by quadrature. With 250 fish a
year the two are close, and must agree to 0.01 in the log-likelihood and 0.01 standard errors.
"""

import functools
from typing import Any

import numpy as np
import pandas as pd

import jaxgrowth as jg
from benchmarks import agency
from benchmarks.harness import Cost, Row, against, measure, run_r
from jaxgrowth.engine.runtime.programs import compiled

_NAME, _FISH = "survey_fit", 5000
_TOLERANCE = {"loglik_gap": 0.01, "estimate_gap_in_se": 0.01, "relative_se_gap": 0.01}


def run(quick: bool) -> list[Row]:
    table, repeats = agency.survey(_FISH, 0), 1 if quick else 5
    fit, cost = _ours(table, repeats)
    rows = against(_NAME, "tmb-windowed", "fit", functools.partial(_compare, table, fit, cost))
    if quick:
        return rows
    large, own = _ours(agency.survey(10 * _FISH, 0), 1)
    details = {"times_survey_fit": own.warm_seconds / cost.warm_seconds}
    return [*rows, Row(f"{_NAME}:50000_fish", None, "fit", own, agrees=large.ok, details=details)]


def _ours(table: pd.DataFrame, repeats: int) -> tuple[Any, Cost]:
    data = agency.read(table)
    return measure(lambda: jg.fit(agency.MODEL, data), 1, repeats)


@compiled
def _start(model: Any, data: Any) -> Any:
    sample = model.prepare(data)
    return sample.anchors.young, sample.anchors.old, model.starts(sample)[0]


def _compare(table: pd.DataFrame, fit: Any, cost: Cost) -> list[Row]:
    young, old, found = _start(*fit.model.bind(fit.data))
    p = {name.removesuffix(" at the means"): float(value) for name, value in found.items()}
    start = {"log_l1": np.log(p["l_young"]), "log_l2": np.log(p["l_old"])}
    start |= {"bend": p["k"] * (float(old) - float(young)), "log_linf_sex": 0.0, "log_k_sex": 0.0}
    start |= {"log_sd": np.log(p["sd_log_linf"]), "log_cv": np.log(p["cv"])}
    start |= {"log_shape": np.log(p["shape"]), "log_mean": np.log(p["shape"] * p["scale"])}
    start |= {"log_read_cv": np.log(p["read_cv"])}
    rows = table.fillna(-1).value_counts().reset_index()
    inputs = {"y": rows["length"], "count": rows["count"], "reads": rows[["read1", "read2"]]}
    inputs |= {"sex": rows["sex"].map({"F": 0, "M": 1, "U": -1}), "fraction": rows["fraction"]}
    inputs |= {"year": rows["year"] - rows["year"].min(), "young": young, "old": old}
    out = run_r("survey.R", {**inputs, "start": start, "repeats": 2}, "TMB")

    own, own_se = (np.array(list(values.values())) for values in (fit.estimate, fit.se))
    loglik, estimate, se = np.split(np.array(out["fit"], float), [1, 1 + len(own)])
    gaps = (fit.loglik - loglik, (own - estimate) / own_se, own_se / se - 1)
    worst = {key: float(np.abs(gap).max()) for key, gap in zip(_TOLERANCE, gaps, strict=True)}
    agrees = fit.ok and all(worst[key] < most for key, most in _TOLERANCE.items())
    compiling = out["compile_seconds"]
    theirs = Cost(compiling, compiling + out["first"], out["warm"], out["peak_mb"])
    return [Row(_NAME, "tmb-windowed", "fit", cost, theirs, agrees, details=worst)]
