"""How often the checks of tags fail, and their remedies' intervals cover. There is no peer."""

import collections
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

import jaxgrowth as jg
from benchmarks.cases.checks import LEAST_POWER, MOST_FALSE_ALARMS
from benchmarks.harness import Row

_LEAST_COVERAGE = 0.9
_AT = (250, 400)
_FRANCIS = {"g_alpha": 50, "g_beta": 22, "s": 4, "nu": 0.25}
_SHELLS = {"mu_alpha": 30, "mu_beta": -2, "s": 5, "nu": 0.4}
_CURVE = {"linf": 500, "k": 0.25, "t0": -0.5}
_SEXES = {"F": {"linf": 560, "k": 0.18}, "M": {"linf": 480, "k": 0.22}}
_WITH_OTOLITHS = jg.Tags(growth={"error": "normal-cv"})
_ALONE: dict[str, tuple[dict[str, str], Mapping[str, float]]] = {
    "fabens": ({}, {"linf": 520, "k": 0.2, "sigma": 6}),
    "francis": ({"method": "francis"}, _FRANCIS),
    "bias, season and outliers": (
        {"with_": "bias,season,outliers"},
        _FRANCIS | {"m": -3, "u": 0.6, "w": 0.6, "p": 0.03},
    ),
    "schnute": ({"method": "schnute"}, _FRANCIS | {"g_beta": 12, "b": 3}),
    "zeros": ({"with_": "zeros"}, _SHELLS),
    "schnute with zeros": ({"method": "schnute", "with_": "zeros"}, _SHELLS | {"b": 3}),
}
_OF_REMEDIES = ("schnute", "zeros", "schnute with zeros")


def design(n: int, aged: int = 0) -> Any:
    """Releases and times, for a simulator to give lengths to."""
    random = np.random.default_rng(n)
    l1, dt = random.uniform(200, 450, n).round(), 0.1 + random.exponential(1, n)
    ages = random.integers(1, 11, aged).astype(float)
    otoliths = jg.GrowthData(100 + 40 * ages, ages) if aged else None
    l2 = l1 + random.uniform(-20, 130, n)
    return jg.TagData(l1, l2, dt, t1=random.uniform(2010, 2016, n), otoliths=otoliths)


def exported(data: Any, seed: int) -> Any:
    """In whole millimetres, and with four columns that mean nothing."""
    random, n = np.random.default_rng(seed), len(data.l1)
    columns = {"l1": data.l1.round(), "l2": data.l2.round(), "t1": data.t1, "t2": data.t1 + data.dt}
    columns |= {"sex": random.choice(["F", "M"], n), "area": random.choice(list("ABCD"), n)}
    columns |= {"year": data.t1.astype(int), "depth": random.uniform(10, 200, n)}
    return jg.read_tags(columns, otoliths=data.otoliths)


def refitted(model: Any, truth: Mapping[str, float], like: Any, replicates: int) -> list[Any]:
    batch = jg.simulate(model, truth, like=like, replicates=replicates)
    return [jg.fit(model, exported(batch[i], i)) for i in range(replicates)]


def failures(fits: Sequence[Any]) -> dict[str, float]:
    """The share of the fits in which each check fails, and in which any does."""
    counts = collections.Counter({"any": 0})
    for fit in fits:
        failed = [check.name for check in fit.checks if not check.passed]
        counts.update([*failed, "any"] if failed else [])
    return {name: count / len(fits) for name, count in counts.items()}


def _estimate(fit: Any, name: str) -> tuple[float, ...]:
    """With the ends of its interval, as they are printed."""
    if name in fit.estimate:
        return fit.estimate[name], *fit.interval()[name]
    bands = fit.predict(_AT[name == "g_beta"])
    return bands.growth[0], bands.lower[0], bands.upper[0]


def coverage(fits: Sequence[Any], truth: Mapping[str, float]) -> dict[str, float]:
    """For each quantity, the share of 95% intervals that hold it, and its relative bias."""
    good = [fit for fit in fits if fit.converged]
    found = {"converged": len(good) / len(fits)}
    for name, value in truth.items():
        estimate, low, high = np.transpose([_estimate(fit, name) for fit in good])
        found[name] = np.mean((low <= value) & (value <= high))
        found[f"{name} bias"] = estimate.mean() / value - 1
    return found


def _mean_growth(truth: Mapping[str, float]) -> dict[str, float]:
    """Under `zeros`, the mean of a normal draw that counts as 0 when it is negative."""
    mu = np.array([truth["mu_alpha"], truth["mu_beta"]])
    sd = np.hypot(truth["s"], truth["nu"] * np.maximum(mu, 0))
    mean = mu * stats.norm.cdf(mu / sd) + sd * stats.norm.pdf(mu / sd)
    return {"g_alpha": mean[0], "g_beta": mean[1]}


def _two_sexes(seed: int) -> dict[str, Any]:
    random, like = np.random.default_rng(seed), design(200)
    sex = random.choice(list(_SEXES), 200)
    linf, k = np.transpose([list(_SEXES[each].values()) for each in sex])
    l2 = like.l1 + (linf - like.l1) * -np.expm1(-k * like.dt) + random.normal(0, 6, 200)
    return {"sex": sex, "l1": like.l1, "l2": l2, "years": like.dt}


def _even_releases(seed: int) -> Any:
    """Ages at release are even from 0.5 to 8, and the 40 otoliths are of ages 1 to 4."""
    random = np.random.default_rng(seed)
    age, dt, aged = random.uniform(0.5, 8, 250), random.exponential(1, 250), np.arange(40) % 4 + 1.0
    l1, l2, length = (
        _CURVE["linf"] * -np.expm1(-_CURVE["k"] * (a - _CURVE["t0"])) for a in (age, age + dt, aged)
    )
    first, second = 1 + 0.05 * random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 250).T
    otoliths = jg.GrowthData(length * random.normal(1, 0.05, 40), aged)
    return jg.TagData(l1 * first, l2 * second, dt, otoliths=otoliths)


def _row(note: str, details: dict[str, float], meets: bool | None) -> Row:
    return Row("tag_checks", None, "sample", agrees=meets, note=note, details=details)


def _sound(note: str, fits: Sequence[Any]) -> Row:
    shares = failures(fits)
    return _row(f"{note}: checks", shares, shares["any"] <= MOST_FALSE_ALARMS)


def _covered(note: str, fits: Sequence[Any], truth: Mapping[str, float]) -> Row:
    found = coverage(fits, truth)
    return _row(f"{note}: intervals", found, min(map(found.__getitem__, truth)) >= _LEAST_COVERAGE)


def alone(replicates: int) -> Iterator[Row]:
    for name, (options, truth) in _ALONE.items():
        model = jg.Tags(**options, reference_lengths=_AT)
        for n in (60, 250):
            fits, note = refitted(model, truth, design(n), replicates), f"{name}, {n} fish"
            yield _sound(note, fits)
            if name in _OF_REMEDIES:
                yield _covered(
                    note, fits, {**truth, **(_mean_growth(truth) if "zeros" in name else {})}
                )


def in_groups(replicates: int) -> Iterator[Row]:
    tables = list(map(_two_sexes, range(replicates)))
    shares = failures([jg.fit(jg.Tags(), table) for table in tables])
    yield _row("two sexes, pooled: checks", shares, shares.get("groups", 0) >= LEAST_POWER)
    parted: list[Any] = [jg.fit(jg.Tags(), jg.read_tags(table, by="sex")) for table in tables]
    yield _sound("two sexes, apart", parted)
    for sex, truth in _SEXES.items():
        yield _covered(f"sex {sex}", [each.groups[sex] for each in parted], truth)


def with_otoliths(replicates: int) -> Iterator[Row]:
    truth = _CURVE | {"cv": 0.08, "release_age": 3, "release_sd": 0.4, "shared": 0.9}
    yield _sound("with otoliths", refitted(_WITH_OTOLITHS, truth, design(250, 100), replicates))
    samples = list(map(_even_releases, range(replicates)))
    fits = [jg.fit(_WITH_OTOLITHS, data) for data in samples]
    yield _row("even ages at release: checks", failures(fits), None)
    yield _row("even ages, taken as lognormal: intervals", coverage(fits, _CURVE), None)
    free = dataclasses.replace(_WITH_OTOLITHS, release_ages="free")
    yield _covered("even ages, left free", [jg.fit(free, data) for data in samples], _CURVE)


def run(quick: bool) -> list[Row]:
    parts: dict[Callable[[int], Iterator[Row]], int] = {
        alone: 400,
        in_groups: 400,
        with_otoliths: 120,
    }
    rows = [row for part, full in parts.items() for row in part(10 if quick else full)]
    return [dataclasses.replace(row, agrees=None) for row in rows] if quick else rows
