"""The posterior of North Sea cod, 1983-2014, under Hatch's priors, against Stan and JAGS.

All sides fix the selectivity of the same age and score the same 86 parameters. The peers start
from our posterior median, and Stan has a dense metric. Our time is the whole call, which includes
a maximum-likelihood fit to find that age.
"""

import types
from typing import Any

import numpy as np

import jaxgrowth as jg
from benchmarks import mcmc
from benchmarks.harness import SHARED, Row, measure


def run(quick: bool) -> list[Row]:
    folder = SHARED / "data" / "assessment" / "nscod"
    if not folder.is_dir():
        return [Row("assessment", None, mcmc.UNIT, note=f"missing: {folder}")]
    stock = jg.read_assessment(folder, years=(1983, 2014))
    seeds, sizes = iter(range(100)), []

    def sample() -> Any:
        posterior = jg.sample(jg.Assessment(), stock, priors="hatch", seed=next(seeds))
        if not posterior.converged:
            raise RuntimeError(f"our posterior is {posterior.status}")
        sizes.append(min(np.min(ess) for ess in posterior.ess.values()))
        return posterior

    posterior, cost = measure(sample, 1, 3 if quick else 5)
    cost.warm_seconds /= np.median(sizes)

    draws = {name: posterior.draws[name] for name in ("f", "s", "recruits", "initial")}
    draws["q"] = np.concatenate([posterior.draws["q_1"], posterior.draws["q_2"]], -1)
    draws["sigma"] = np.stack([posterior.draws[f"sigma_{j}"] for j in ("catch", 1, 2)], -1)
    start = {name: np.median(each, (0, 1)) for name, each in draws.items()}
    start |= {f"log_{name}": np.log(start.pop(name)) for name in ("recruits", "initial", "q")}
    elements = types.SimpleNamespace(
        draws={f"{n}[{i + 1}]": a[..., i] for n, a in draws.items() for i in range(a.shape[-1])}
    )
    job = {"data": _listed(stock, posterior.model.full_age), "start": start}
    stan = {**job, "warmup": 1000, "draws": 1000 if quick else 4000, "metric": "dense_e"}
    jags = {**job, "warmup": 500 if quick else 1000, "draws": 5000 if quick else 30_000}
    return [
        *mcmc.versus("assessment", "stan", elements, cost, stan),
        *mcmc.versus("assessment", "jags", elements, cost, jags),
    ]


def _listed(stock: Any, full: int) -> dict[str, Any]:
    """The data as the peers take them, counted from 1. Cod's ages and its surveys' start at 1."""
    cells, used = [], 0
    for source, index in enumerate(stock.indices, 2):
        for year, age in np.argwhere(index.values > 0) + 1:
            value = np.log(index.values[year - 1, age - 1])
            cells.append((value, index.timing, year, age, used + age, source))
        used += len(index.ages)
    names = ("log_index", "timing", "year", "age", "which_q", "source")
    return {
        **dict(zip(names, zip(*cells, strict=True), strict=True)),
        **{"Y": len(stock.years), "A": len(stock.ages), "K": used, "S": len(stock.sources)},
        **{"n": len(cells), "full": full, "others": [a for a in stock.ages if a != full]},
        **{"M": stock.mortality, "log_catch": np.log(stock.catch)},
    }
