"""A simulated stock for studies. The defaults are like Atka mackerel."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration.banded import windows
from jaxgrowth.errors import require_number, unknown
from jaxgrowth.weight.data.weights import WeightData, check_size, padded_years
from jaxgrowth.weight.model.likelihood import LOG_SDS
from jaxgrowth.weight.model.process import Process, after_first_year, curve

_RANGES = {
    "L1": (1e-3, 1e5),
    "L2": (1e-3, 1e5),
    "log_K": (-5, 1),
    "log_sd_coh": (-5, 1),
    "log_sd_yr": (-5, 1),
    "cv": (1e-4, 1),
    "read_sd": (0, 100),
    "read_shift": (-20, 20),
}
_CONTAMINATIONS = ("mean", "transposed")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stock:
    """One source of mean weights, misread by a discrete normal, with normal noise of CV `cv`.

    contamination: `mean` gives each read age the mean weight of its fish, with equal true-age
    frequencies. `transposed` mixes weights by the transposed matrix, whose rows do not sum to 1;
    it is here only to reproduce the note on age uncertainty in WtAgeRe.
    """

    L1: float = 27.0
    L2: float = 46.0
    log_K: float = -0.13
    log_sd_coh: float = -1.8
    log_sd_yr: float = -0.82
    first_age: int = 2
    last_age: int = 11
    first_year: int = 1980
    last_year: int = 2022
    cv: float = 0.1
    read_sd: float = 0.0
    read_shift: float = 0.0
    contamination: str = "mean"

    def __post_init__(self) -> None:
        for name, limits in _RANGES.items():
            require_number(name, getattr(self, name), *limits)
        for name in ("first_age", "last_age", "first_year", "last_year"):
            require_number(name, getattr(self, name), 0, 9999, whole=True)
        check_size("The stock", 1, len(self.years), len(self.ages))
        if self.contamination not in _CONTAMINATIONS:
            raise unknown("contamination", self.contamination, _CONTAMINATIONS)

    @property
    def ages(self) -> range:
        return range(self.first_age, self.last_age + 1)

    @property
    def years(self) -> range:
        return range(self.first_year, self.last_year + 1)

    @property
    def matrix(self) -> AgeingMatrix:
        return AgeingMatrix.discrete_normal(self.ages, self.read_sd, self.read_shift)

    @property
    def mixing(self) -> np.ndarray:
        """What each true age's weight adds to each read age's: (read ages, true ages)."""
        mean = self.contamination == "mean"
        return self.matrix.reverse() if mean else self.matrix.probabilities.T

    @property
    def labels(self) -> dict[str, tuple[str, ...]]:
        years = range(self.first_year, self.first_year + padded_years(len(self.years)))
        cells = tuple(f"{year}:{age}" for year in years for age in self.ages)
        return {"mean_weight": tuple(map(str, self.ages)), "weight": cells}

    def bind(self, others: Any = ()) -> "_Drawn":
        """The traceable form, in which stocks of one size share a program."""
        truth = {name: np.asarray(getattr(self, name), float) for name in list(_RANGES)[:5]}
        return _Drawn(truth, np.asarray(float(self.cv)), self.mixing, self.years, self.ages)


class _Drawn(eqx.Module):
    truth: Params
    cv: Any
    mixing: Any
    years: range = eqx.field(static=True)
    ages: range = eqx.field(static=True)

    def draw(self, key: Array) -> tuple[WeightData, Params]:
        """One replicate, and the true values of the parameters and of the weights."""
        p, years, ages = self.truth, len(self.years), len(self.ages)
        effect_key, noise_key = jax.random.split(key)
        mean_weight = curve(p["L1"], p["L2"], p["log_K"], ages)
        process = Process.of(mean_weight, jnp.exp(jnp.stack([p[name] for name in LOG_SDS])), 1.0)
        near = windows(jax.random.normal(effect_key, (years, 2)), ages)
        weights = jax.vmap(process.weights)(near, after_first_year(years, ages))
        mixed = weights @ self.mixing.T
        observed = mixed * (1 + self.cv * jax.random.normal(noise_key, mixed.shape))
        data = WeightData(observed, self.cv * mixed, years=self.years, ages=self.ages)
        unscored = ((0, padded_years(years) - years), (0, 0))
        derived = {"K": jnp.exp(p["log_K"]), "mean_weight": mean_weight}
        return data, {**p, **derived, "weight": jnp.pad(weights, unscored, constant_values=np.nan)}
