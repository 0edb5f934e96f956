"""How often the checks fail: on sound data, and on each kind of trouble. There is no peer."""

import collections
import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxgrowth as jg
from benchmarks.harness import Row
from jaxgrowth.engine.runtime.batch import over_replicates
from jaxgrowth.growth.study.population import Population
from jaxgrowth.results.calls import members
from jaxgrowth.study.config import load_config

TRUTH = {"linf": 500, "k": 0.25, "t0": -0.7, "cv": 0.1, "shape": 3, "scale": 7 / 3, "read_cv": 0.1}
MOST_FALSE_ALARMS, LEAST_POWER = 0.06, 0.8
_FINDS = {
    "falling CV": "spread",
    "constant SD": "spread",
    "outliers": "outliers",
    "copied reads": "copied",
    "no young fish": "ages",
}
_AT_ONCE = 100


def failures(model: jg.Growth, batches: Iterator[Any], origin: Any = None) -> dict[str, float]:
    """The share of samples in which each check fails, and in which any does."""
    counts, total = collections.Counter[str](), 0
    for batch in batches:
        for fit in members(jg.fit(model, batch)):
            data = jg.GrowthData(**{**vars(fit.data), "origin": origin})
            failed = [c.name for c in dataclasses.replace(fit, data=data).checks if not c.passed]
            counts.update(failed + ["any"] * bool(failed))
            total += 1
    return {"samples": total, "any": 0.0, **{name: n / total for name, n in counts.items()}}


def from_model(n: int, replicates: int, trouble: str = "", sd: float = 0.06) -> dict[str, float]:
    """The file also has a sex, a haul and a date, of which `trouble` may name one that matters.

    `sd` is then that of the hauls' effects on length.
    """
    random = np.random.default_rng(n)
    sex, haul, day = (
        random.integers(2, size=n),
        np.arange(n) * 25 // n,
        random.integers(365, size=n),
    )
    reads = np.repeat(np.resize(np.arange(1.0, 25), n)[:, None], 2, 1)
    columns = {"length": 500 - 400 / reads[:, 0], "read1": reads[:, 0], "read2": reads[:, 1]}
    columns |= {"sex": np.array(["F", "M"])[sex], "haul": haul}
    like = jg.read_growth(columns | {"date": (np.datetime64("2021-01-01") + day).astype(str)})
    dated = jg.GrowthData(like.length, reads, fraction=day / 365 if trouble == "season" else None)

    def batches() -> Iterator[jg.GrowthData]:
        for seed in range(replicates // _AT_ONCE):
            drawn = jg.simulate(jg.Growth(), TRUTH, like=dated, replicates=_AT_ONCE, seed=seed)
            by_haul = random.normal(0, sd, (_AT_ONCE, 25))[:, haul]
            effect = {"groups": 0.05 * sex, "clusters": by_haul}.get(trouble, 0)
            yield jg.GrowthData(drawn.length * (1 + effect), drawn.reads)

    return failures(jg.Growth(), batches(), like.origin)


def with_options(kind: str, replicates: int, n: int = 480) -> dict[str, float]:
    """Sound fish with known ages, whose fit needs the option that `kind` names.

    The file also has a sex, a year, a haul, a temperature and a month.
    """
    random, counts = np.random.default_rng(0), collections.Counter[str]()
    formula = ["linf + k ~ sex", "k ~ temperature", "linf ~ (1 | year)"]
    model = jg.Growth(error="normal-cv", formula=formula if kind == "formula" else None)
    options: Any = {
        "decimal ages": {},
        "dates": {"date": "month"},
        "unsexed fish": {"by": "sex", "unknown_group": "U"},
        "formula": {"unknown_group": "U"},
    }[kind]
    for _ in range(replicates):
        year, month, male = (random.integers(size, size=n) for size in (12, 12, 2))
        temperature, age = random.normal(8, 2, n), np.floor(random.gamma(3, 7 / 3, n))
        part = (month + 0.5) / 12 * (kind in ("decimal ages", "dates"))
        differs, varies = male * ("unknown_group" in options), kind == "formula"
        linf = 500 * np.exp(-0.2 * differs + varies * random.normal(0, 0.05, 12)[year])
        k = 0.25 * np.exp(0.25 * differs + varies * 0.04 * (temperature - 8))
        length = linf * -np.expm1(-k * (age + part + 0.7)) * random.normal(1, 0.1, n)
        table = {
            "length": length,
            "age": age + part * (kind == "decimal ages"),
            "sex": np.where(length < 250, "U", np.array(["F", "M"])[male]),
            "year": 2000 + year,
            "haul": np.arange(n) * 25 // n,
            "temperature": temperature,
            "month": month + 1,
        }
        fit = jg.fit(model, jg.read_growth(table, **options))
        failed = [check.name for check in fit.checks if not check.passed]
        counts.update(failed + ["any"] * bool(failed))
    return {"samples": replicates, "any": 0.0, **{c: n / replicates for c, n in counts.items()}}


def from_population(options: dict[str, Any], replicates: int, **model: Any) -> dict[str, float]:
    sampler = Population(**{k: v for k, v in options.items() if k != "model"}).bind([])
    batch = over_replicates(_draw, sampler, np.arange(replicates))
    return failures(jg.Growth(**model), iter([batch]))


def _draw(sampler: Any, replicate: Any) -> Any:
    return sampler.draw(jax.random.key(replicate))[0]


def run(quick: bool) -> list[Row]:
    replicates, scenarios = 100 if quick else 1000, load_config("robustness").scenarios
    found: dict[str, tuple[dict[str, float], str | None]] = {}
    for n in (50, 500) if quick else (50, 500, 20_000):
        found[f"{n} fish from the model"] = from_model(n, replicates), None
    for kind in ("decimal ages", "dates", "unsexed fish", "formula"):
        found[kind] = with_options(kind, replicates), None
    found["year classes"] = from_population(scenarios["year classes"], replicates), ""
    for name, check in _FINDS.items():
        found[name] = from_population(scenarios[name], replicates), check
    for check in ("season", "groups", "clusters"):
        found[check] = from_model(500, replicates, check), check
    # These widen linf's error by a sixth, which is where the check starts to care.
    found["slight clusters"] = from_model(500, replicates, "clusters", 0.04), ""
    sound = scenarios["as assumed"]
    found["logistic curve"] = from_population(sound, replicates, curve="logistic"), "shape"
    some = sound | {"measured": 400, "n": 85}
    found["aged at random"] = from_population(some, replicates), None
    found["aged by length"] = from_population(some | {"length_bin": 35}, replicates), "design"

    def meets(shares: dict[str, float], check: str | None) -> bool | None:
        if check is None:
            return shares["any"] <= MOST_FALSE_ALARMS
        return shares.get(check, 0) >= LEAST_POWER if check else None

    return [
        Row("checks", None, "sample", agrees=meets(shares, check), note=name, details=shares)
        for name, (shares, check) in found.items()
    ]
