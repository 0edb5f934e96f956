"""How often a life history's checks fail, and its remedies' intervals cover. There is no peer."""

import collections
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import jaxgrowth as jg
from benchmarks.cases.checks import LEAST_POWER, MOST_FALSE_ALARMS
from benchmarks.harness import Row
from benchmarks.surveys import TRUTH, mixed, survey

_MALE = {"linf": 48.0, "k": 0.3, "a50": 3.2, "a95": 5.5, "z": 0.35}
_LEAST_COVERAGE = 0.9
_CUT = 9
_AT_LENGTH = {"l50": 40.0, "l95": 50.0}
_BOOTSTRAP = {"method": "bootstrap", "replicates": 200}

Draw = Callable[[int], pd.DataFrame]


def fitted(table: pd.DataFrame, *, read: Any = None, auto: bool = False, **model: Any) -> Any:
    fish = jg.read_life_history(
        table.drop(columns="age") if "read1" in table else table, **read or {}
    )
    return jg.fit(jg.LifeHistory(**model), fish, auto=auto)


def failures(draw: Draw, replicates: int) -> dict[str, float]:
    """The share of samples in which each check fails, and in which any does."""
    counts = collections.Counter({"any": 0})
    for seed in range(replicates):
        failed = [check.name for check in fitted(draw(seed)).checks if not check.passed]
        counts.update([*failed, "any"] if failed else [])
    return {name: count / replicates for name, count in counts.items()}


def coverage(
    fit: Callable[[int], Any], truth: Mapping[str, float], samples: int, **how: Any
) -> dict[str, float]:
    """For each parameter, the share of 95% intervals that hold it, and its relative bias."""
    fits = [each for each in map(fit, range(samples)) if truth.keys() <= each.estimate.keys()]
    found = {"fitted": len(fits) / samples}
    intervals = [each.interval(**how) for each in fits]
    for name, value in truth.items():
        low, high = np.array([each[name] for each in intervals]).T
        found[name] = np.mean((low <= value) & (value <= high))
        found[f"{name} bias"] = np.mean([each.estimate[name] for each in fits]) / value - 1
    return found


def _lakes(seed: int) -> pd.DataFrame:
    """They are alike, but each has its own year classes."""
    return mixed(1000, seed, "area", north={}, middle={}, south={})


def _cut(seed: int) -> pd.DataFrame:
    return survey(800, seed).query(f"read1 <= {_CUT}")


def _unsexed(seed: int) -> Any:
    """The females' fit, when no fish under 35 cm is sexed, nor a third of the others."""
    table = mixed(600, seed, "sex", F={}, M=_MALE).drop(columns=["area", "year"])
    unknown = (table.length_cm < 35) | (np.random.default_rng(seed).random(len(table)) < 1 / 3)
    table = table.assign(sex=table.sex.mask(unknown, "U"))
    return fitted(table, read={"by": "sex", "unknown_group": "U"}, auto=True).groups["F"]


def _index(seed: int) -> Any:
    age = np.arange(2, 11)
    scatter = np.exp(TRUTH["sigma_r"] * np.random.default_rng(seed).normal(size=len(age)))
    return fitted(
        pd.DataFrame({"age": age, "cpue": np.exp(-TRUTH["z"] * age) * scatter}), full_age=2
    )


def _by_length(seed: int) -> Any:
    """No fish is aged, and maturity follows length alone."""
    table = survey(300, seed)[["length_cm", "weight_g"]]
    logit = np.log(19) * (table.length_cm - _AT_LENGTH["l50"]) / np.ptp([*_AT_LENGTH.values()])
    mature = np.random.default_rng((seed, 1)).logistic(size=len(table)) < logit
    return fitted(table.assign(mature=1 * mature))


def run(quick: bool) -> list[Row]:
    many, some = (20, 10) if quick else (200, 100)
    sound: dict[str, Draw] = {
        f"{n} fish from the model": lambda seed, n=n: survey(n, seed)  # type: ignore[misc]
        for n in (120, 500)
    }
    troubles: dict[str, tuple[str, Draw]] = {
        "a50 of 4 and 3.2": (
            "groups",
            lambda seed: mixed(800, seed, "sex", F={}, M={"a50": 3.2, "a95": 5.7}),
        ),
        "one area 8% heavier": (
            "groups",
            lambda seed: mixed(500, seed, "area", north={}, south={"weight_a": 0.00864}),
        ),
        "a fifth of adults not mature": ("ogive", lambda s: survey(500, s, mature_ceiling=0.8)),
        f"no ages over {_CUT}": ("truncation", _cut),
    }
    remedies: dict[str, tuple[Callable[[int], Any], tuple[str, ...]]] = {
        "unsexed fish": (_unsexed, ("linf", "k", "t0", "cv", "a50", "a95", "weight_b", "z")),
        "a ceiling": (
            lambda seed: fitted(survey(500, seed, mature_ceiling=0.8), ogive="ceiling", auto=True),
            ("a50", "a95", "mature_ceiling", "mature_ceiling_age"),
        ),
        "a truncation": (
            lambda seed: fitted(_cut(seed), truncated_at=_CUT, auto=True),
            ("linf", "k", "a50", "z"),
        ),
        "an index": (_index, ("z",)),
        "bootstrap": (lambda seed: fitted(survey(300, seed)), ("linf", "k", "a50", "a95", "z")),
        "bootstrap, with no ages": (_by_length, ("l50", "l95", "weight_b")),
    }

    def row(note: str, details: dict[str, float], meets: bool) -> Row:
        return Row("life_checks", None, "sample", agrees=quick or meets, note=note, details=details)

    rows = []
    for note, draw in {**sound, "lakes with their own year classes": _lakes}.items():
        shares = failures(draw, many)
        rows.append(row(note, shares, shares["any"] <= MOST_FALSE_ALARMS))
    for note, (check, draw) in troubles.items():
        shares = failures(draw, some)
        rows.append(row(note, shares, shares.get(check, 0) >= LEAST_POWER))
    truth = TRUTH | _AT_LENGTH | {"mature_ceiling": 0.8, "mature_ceiling_age": 0.8}
    for note, (fit, names) in remedies.items():
        how = _BOOTSTRAP if note.startswith("bootstrap") else {}
        found = coverage(fit, {name: truth[name] for name in names}, some, **how)
        rows.append(row(note, found, min(found[name] for name in names) >= _LEAST_COVERAGE))
    return rows
