"""How often the checks of weight at age fail, and how good the forecasts are once their remedies
are applied. The stocks are simulated fish by fish, not by the model's simulator. There is no peer.
"""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import jaxgrowth as jg
from benchmarks.cases.checks import MOST_FALSE_ALARMS
from benchmarks.harness import Row
from jaxgrowth.results.checks import follow

_MOST_BIAS = 0.05
_AGES, _YEARS, _AHEAD, _OLDEST = 10, 25, 3, 20
_SD_COHORT, _SD_YEAR, _CV_FISH, _FISH_A_YEAR = 0.1, 0.25, 0.25, 1000
_CV_NUMBERS = 0.2  # of a catch or an index at age, beyond that of its sample


def _length(age: np.ndarray) -> np.ndarray:
    return -np.expm1(-0.25 * (age + 0.5))


_AGE = np.arange(1.0, _OLDEST + 1)
SHAPES = {
    "curve": 4 * _length(_AGE) ** 3,
    "juvenile": 4 * _length(_AGE) ** 3 * np.interp(_AGE, [1, 2, 3], [0.6, 0.85, 1]),
    "level": 4 * _length(np.minimum(_AGE, 6)) ** 3,
    "falling": 4 * _length(np.minimum(_AGE, 7)) ** 3 * 0.95 ** np.maximum(_AGE - 7, 0),
}
"""Mean weight at ages 1 to 20."""


@dataclasses.dataclass(frozen=True)
class Scenario:
    shape: str = "curve"
    mortality: float = 0.5
    read_cv: float = 0.0
    with_n: bool = True
    year_classes: float = 0.0
    """The SD of log recruitment."""
    older: str = "none"
    """Fish over the last age: none, dropped (when read so) or pooled in a plus group."""
    stated: bool = False
    """Whether the model is given the true mortality."""
    with_sd: bool = True
    """Without, each mean is given a CV of 0.1, as those of a Lowestoft file are."""
    half_caught: float | None = None
    """The age at which the gear catches half of the fish."""

    def __str__(self) -> str:
        parts = [self.shape, f"Z {self.mortality}", f"read CV {self.read_cv}"]
        parts.append("n" if self.with_n else "no n")
        if not self.with_sd:
            parts.append("no SDs")
        if self.half_caught:
            parts.append(f"half caught at {self.half_caught}")
        if self.year_classes:
            parts.append("year classes")
        if self.older != "none":
            parts.append(f"older fish {self.older}")
        return ", ".join([*parts, "Z stated"] if self.stated else parts)

    def matrix(self) -> Any:
        ages = range(1, _OLDEST + 1)
        if not self.read_cv:
            return jg.AgeingMatrix.identity(ages)
        return jg.AgeingMatrix.discrete_normal(ages, self.read_cv * _AGE)

    def model(self) -> Any:
        if not self.read_cv:
            return jg.Weight()
        stated = self.mortality if self.stated else None
        return jg.Weight(ageing_error=self.matrix(), mortality=stated)

    def draw(self, seed: int) -> tuple[Any, np.ndarray, Any]:
        """The data, the true weights of the forecast years, and a table of numbers at read age."""
        random = np.random.default_rng(seed)
        weights = true_weights(SHAPES[self.shape], random)
        cohort = np.arange(_YEARS)[:, None] - np.arange(_OLDEST) + _OLDEST
        recruits = random.lognormal(0, self.year_classes, _YEARS + _OLDEST)
        alive = recruits[cohort] * np.exp(-self.mortality * _AGE)
        if self.half_caught:
            alive /= 1 + np.exp(-1.5 * (_AGE - self.half_caught))
        alive *= (_AGE <= _AGES) | (self.older != "none")
        caught = random.multinomial(_FISH_A_YEAR, alive / alive.sum(1, keepdims=True))
        fish = random.multinomial(caught, self.matrix().probabilities)  # (year, true, read)
        if self.older != "dropped":
            fish[..., _AGES - 1] = fish[..., _AGES - 1 :].sum(-1)
        fish = fish[..., :_AGES]
        n = np.where(fish.any(1), fish.sum(1), np.nan)
        mean, square = ((fish * weights[:_YEARS, :, None] ** k).sum(1) / n for k in (1, 2))
        within = _CV_FISH**2 * square / n
        observed = mean * random.lognormal(-0.5 * within / mean**2, within**0.5 / mean)
        # With n, the model adds the confusion variance itself.
        sd = np.sqrt(within if self.with_n else within + (square - mean**2) / n)
        sd = sd if self.with_sd else 0.1 * observed
        observed, sd, n = (_with_forecast_years(a) for a in (observed, sd, n))
        data = jg.WeightData(
            observed,
            sd,
            n=n if self.with_n else None,
            years=range(2000 - _AGES, 2000 + _YEARS + _AHEAD),
            ages=range(1, _AGES + 1),
            plus_group=self.older == "pooled",
        )
        truth = weights[_YEARS:, :_AGES].copy()
        if self.older == "pooled":
            shares = np.exp(-self.mortality * _AGE[_AGES - 1 :])
            truth[:, -1] = weights[_YEARS:, _AGES - 1 :] @ shares / shares.sum()
        numbers = fish.sum(1) * random.lognormal(0, _CV_NUMBERS, fish.shape[::2])
        table = pd.DataFrame(numbers, range(2000, 2000 + _YEARS), map(str, data.ages))
        return data, truth, table.reset_index(names="year")


def _with_forecast_years(values: np.ndarray) -> np.ndarray:
    return np.pad(values, ((_AGES, _AHEAD), (0, 0)), constant_values=np.nan)


def true_weights(mean: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """By year and age. The year effect scales each gain, and each loss too."""
    rows = [mean]
    for _ in range(len(mean) + _YEARS + _AHEAD):
        cohort, year = (random.lognormal(sd**2 / 2, sd) for sd in (_SD_COHORT, _SD_YEAR))
        rows.append(np.append(mean[0] * cohort, rows[-1][:-1] + year * np.diff(mean)))
    return np.array(rows[-_YEARS - _AHEAD :])


def forecasts(fits: list[Any], truths: list[np.ndarray]) -> dict[str, float]:
    """The largest bias at any age, of the geometric mean of forecast over truth; and the coverage
    of 95% intervals, over all ages and at the worst."""
    errors, covered = [], []
    for fit, truth in zip(fits, truths, strict=True):
        if fit.converged:
            weight, se = (values["weight"][-_AHEAD:] for values in (fit.derived, fit.derived_se))
            errors.append(np.log(weight / truth))
            covered.append(np.abs(errors[-1]) < 1.96 * se / weight)
    bias = np.expm1(np.mean(errors, (0, 1)))
    return {
        "converged": len(errors) / len(fits),
        "bias": bias[np.abs(bias).argmax()],
        "coverage": np.mean(covered),
        "least coverage": np.mean(covered, (0, 1)).min(),
    }


def _row(note: str, details: dict[str, float], meets: bool | None) -> Row:
    return Row("weight_checks", None, "stock", agrees=meets, note=note, details=details)


def _refit(data: Any, model: Any, _: Any) -> list[Any]:
    return [jg.fit(model, data)]


def measured(scenario: Scenario, stocks: int) -> Row:
    """The share of stocks that fail each check, and the forecasts before and after the remedies:
    those of `auto`, and the table of numbers at age where a check asks for it."""
    first, last, truths = [], [], []
    failures = collections.Counter({"any": 0})
    for seed in range(stocks):
        model, (data, truth, numbers) = scenario.model(), scenario.draw(seed)
        first.append(fit := jg.fit(model, data))
        failed = [check.name for check in fit.checks if not check.passed]
        failures.update([*failed, "any"] if failed else [])
        # As `auto=True` does, without making the first fit again.
        (course,) = follow(model, [fit], functools.partial(_refit, data))
        fit = course.last
        if any(not c.passed and "--frequencies FILE" in (c.remedy or "") for c in fit.checks):
            fit = jg.fit(dataclasses.replace(model, frequencies=numbers), data, auto=True)
        last.append(fit)
        truths.append(truth)
    before, after = forecasts(first, truths), forecasts(last, truths)
    details = {name: count / stocks for name, count in failures.items()}
    details |= {"bias before": before["bias"], "coverage before": before["coverage"], **after}
    frequencies_right = not (scenario.read_cv and scenario.mortality) or scenario.stated
    sound = scenario.shape == "curve" and frequencies_right and scenario.with_sd
    quiet = not sound or details["any"] <= MOST_FALSE_ALARMS
    return _row(str(scenario), details, quiet and abs(after["bias"]) < _MOST_BIAS)


def scenarios() -> Iterator[Scenario]:
    for shape, mortality in itertools.product(SHAPES, (0.2, 0.5)):
        yield Scenario(shape, mortality)
        yield Scenario(shape, mortality, 0.2)
        yield Scenario(shape, mortality, 0.2, with_n=False, stated=True)
    for mortality in (0.2, 0.5):
        yield Scenario("curve", mortality, 0.2, stated=True)
        yield Scenario("curve", mortality, 0.2, with_n=False)
        yield Scenario("curve", mortality, 0.2, with_n=False, half_caught=3)
        yield Scenario("curve", mortality, 0.2, with_n=False, with_sd=False, older="pooled")
    yield Scenario("curve", 0.8, 0.2, with_n=False, with_sd=False)
    yield Scenario("curve", 0.8, with_n=False, with_sd=False)
    yield Scenario("curve", 0.2, 0.2, half_caught=3)
    yield Scenario("curve", 0.0, 0.2, with_n=False)
    yield Scenario("juvenile", 0.5, 0.2, with_n=False)
    yield Scenario(read_cv=0.2, with_n=False, year_classes=0.8)
    yield Scenario(read_cv=0.2, year_classes=0.8)
    yield Scenario(read_cv=0.2, older="dropped")
    yield Scenario(read_cv=0.2, older="pooled")


def of_single_fish(cv: float, stocks: int) -> Row:
    """The mixture likelihood, with one fish at each of five read ages in each of two sources."""
    ages, mean = range(1, 6), SHAPES["curve"][:5]
    matrix = jg.AgeingMatrix.discrete_normal(ages, 0.7)
    model = jg.Weight(ageing_error=matrix, likelihood="mixture", multipliers="source")
    fits, truths = [], []
    for seed in range(stocks):
        random = np.random.default_rng(seed)
        weights = true_weights(mean, random)
        age = random.multinomial(1, matrix.reverse(), (2, len(weights), len(ages)))
        fish = (age * weights[:, None]).sum(-1) + cv * mean * random.normal(size=age.shape[:-1])
        fish[:, -_AHEAD:] = np.nan
        data = jg.WeightData(fish, cv * mean, years=range(len(weights)), ages=ages)
        fits.append(jg.fit(model, data))
        truths.append(weights[-_AHEAD:])
    details = forecasts(fits, truths)
    return _row(f"mixture, CV {cv}", details, abs(details["bias"]) < _MOST_BIAS)


def run(quick: bool) -> list[Row]:
    if quick:
        few = (Scenario(), Scenario("juvenile"), Scenario(read_cv=0.2))
        return [dataclasses.replace(measured(each, 10), agrees=None) for each in few]
    rows = [measured(each, 200) for each in scenarios()]
    return rows + [of_single_fish(cv, 100) for cv in (0.04, 0.2)]
