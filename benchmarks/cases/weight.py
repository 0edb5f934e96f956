"""Weight at age on the stock of the study `weight_ageing_error`, against TMB.

Both sides start from the same values and give standard errors for the parameters, the effects and
every weight. The unit is one fit through `jaxgrowth.fit`. TMB's optimiser is also told each
parameter's rough size. The details give both sides' times at 40 and at 400 years.
"""

import functools
from typing import Any

import jax
import numpy as np

import jaxgrowth as jg
from benchmarks.harness import Cost, Row, against, measure, run_r
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.weight.study.stock import Stock

_draw = compiled(lambda stock, seed: stock.draw(jax.random.key(seed))[0])
_start = compiled(lambda model, cells: model.starts(cells)[0])
_ROUGH_SE = np.array([0.01, 0.02, 0.02, 0.15, 0.15])


def run(quick: bool) -> list[Row]:
    return against("weight", "tmb", "fit", lambda: _compare(quick))


def _compare(quick: bool) -> list[Row]:
    repeats = 3 if quick else 10
    plan = {"43": (10, repeats), "40": (10, repeats), "400": (2, 1 if quick else 3)}
    ours, groups = {}, {}
    for years, (count, rounds) in plan.items():
        stock = Stock(first_year=2023 - int(years)).bind()
        stocks = [jax.tree.map(np.asarray, _draw(stock, np.asarray(i))) for i in range(count)]
        ours[years] = measure(functools.partial(_fit_each, stocks), count, repeats)
        groups[years] = {"stocks": dict(enumerate(map(_for_tmb, stocks))), "repeats": rounds}
    peer = run_r("weight.R", {"groups": groups}, "TMB")

    theirs = peer["groups"]
    agrees = all(
        _same(fit, other)
        for years, (fits, _) in ours.items()
        for fit, other in zip(fits, theirs[years]["fits"].values(), strict=True)
    )
    ms = {y: 1000 * np.array([ours[y][1].warm_seconds, theirs[y]["warm"]]) for y in ("40", "400")}
    details = {f"ms_at_{years}_years": pair.round(1).tolist() for years, pair in ms.items()}
    details["growth_40_to_400"] = (ms["400"] / ms["40"]).round(1).tolist()
    main = theirs["43"]
    tmb = Cost(peer["compile"], peer["compile"] + main["first"], main["warm"], main["peak_mb"])
    return [Row("weight", "tmb", "fit", ours["43"][1], tmb, agrees, details=details)]


def _fit_each(stocks: list[Any]) -> list[Any]:
    return [jg.fit(jg.Weight(), data) for data in stocks]


def _for_tmb(data: Any) -> dict[str, Any]:
    p = {name: float(value) for name, value in _start(*jg.Weight().bind(data)).items()}
    start = {"log_l1": np.log(p["L1"]), "log_l2": np.log(p["L2"]), "log_k": p["log_K"]}
    start |= {name: p[name] for name in ("log_sd_coh", "log_sd_yr")}
    return {"weight": data.weight[0], "sd": data.sd[0], "start": start, "scale": 1 / _ROUGH_SE}


def _same(fit: Any, theirs: dict[str, Any]) -> bool:
    return bool(
        fit.converged
        and abs(fit.objective - theirs["objective"]) < 1e-4
        and np.allclose(fit.derived["weight"].T.ravel(), theirs["weight"], rtol=1e-4)
        and np.allclose(fit.derived_se["weight"].T.ravel(), theirs["se"], rtol=0.01)
    )
