"""A simulated stock whose recruits follow its spawners, so that it has a true F_MSY.

It shares no code with the assessment. Its fish live to 25, and its data are pooled at age 10.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.assessment.data.stock import AssessmentData, Index
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.errors import InputError, require_number, unknown

AHEAD = 3
"""The years of projection that are scored."""

_AGES, _PLUS, _YEARS, _BEFORE = np.arange(1, 26), 10, tuple(range(1991, 2021)), 40
_M, _UNFISHED_RECRUITS, _Q = 0.2, 10_000.0, 0.01
_WEIGHT = 5 * (1 - np.exp(-0.2 * (_AGES + 0.3))) ** 3
_MATURITY = 1 / (1 + np.exp(-1.5 * (_AGES - 4.5)))
_SELECTIVITY = 1 / (1 + np.exp(-1.4 * (_AGES - 3.5)))
_F = np.linspace(0, 2, 4001)
_CURVES = ("ricker", "beverton-holt")
_RANGES = {
    "least_steepness": (0.25, 0.99),
    "most_steepness": (0.25, 0.99),
    "recruit_sd": (0.01, 2),
    "recruit_correlation": (0, 0.95),
    "catch_sd": (0.01, 2),
    "survey_sd": (0.01, 2),
    "read_cv": (0.01, 0.5),
    "read_bias": (-0.5, 0.5),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class ManagedStock:
    """Thirty years of catch and of one survey.

    curve: ricker or beverton-holt.
    least_steepness, most_steepness: each stock's is uniform between these.
    contrast: f rises from 0.3 to 2.5 times F_MSY and falls again. Without it, f is level. Either
        way it ends at 0.5 to 1.5 times F_MSY, and varies by 10% from year to year.
    recruit_sd, recruit_correlation: of the logs of the recruits about their curve.
    catch_sd, survey_sd: of the logs of the cells.
    read_cv, read_bias: a read's SD and its mean error, as shares of the age. They apply to methods
        with `view.misread = true`, and then also to the weights and the maturity.
    """

    curve: str = "ricker"
    least_steepness: float = 0.5
    most_steepness: float = 0.9
    contrast: bool = True
    recruit_sd: float = 0.5
    recruit_correlation: float = 0.0
    catch_sd: float = 0.2
    survey_sd: float = 0.3
    read_cv: float = 0.12
    read_bias: float = -0.15

    def __post_init__(self) -> None:
        if self.curve not in _CURVES:
            raise unknown("curve", self.curve, _CURVES)
        if not isinstance(self.contrast, bool):
            raise InputError(f"contrast must be true or false, not {self.contrast!r}.")
        for name, limits in _RANGES.items():
            require_number(name, getattr(self, name), *limits)

    @property
    def ageing_error(self) -> AgeingMatrix:
        mean = _AGES * (1 + self.read_bias)
        return AgeingMatrix.binned_normal(_AGES, self.read_cv * _AGES, mean)

    @property
    def labels(self) -> dict[str, tuple[str, ...]]:
        by_year = ("ssb", "f_max", "fbar", "overfishing", "overfished")
        ahead = tuple(str(_YEARS[-1] + 1 + year) for year in range(AHEAD))
        labels = dict.fromkeys(by_year, tuple(map(str, _YEARS)))
        return labels | dict.fromkeys(("ssb_ahead", "catch_ahead"), ahead)

    def bind(self, others: Any = ()) -> "_Stock":
        settings = {name: getattr(self, name) for name in _RANGES if not name.startswith("read")}
        settings |= {"ricker": self.curve == "ricker", "contrast": self.contrast}
        matrix = self.ageing_error.select(_AGES, _AGES[:_PLUS]).probabilities
        return _Stock({n: np.asarray(v, float) for n, v in settings.items()}, np.asarray(matrix))


def _per_recruit(fecundity: Any = _WEIGHT * _MATURITY, weight: Any = _WEIGHT) -> tuple[Any, Any]:
    """Spawning biomass and yield at each of `_F`."""
    fishing = _F[:, None] * _SELECTIVITY
    z = fishing + _M
    alive = np.exp(z - z.cumsum(1))
    return alive @ fecundity, (alive * fishing / z * -np.expm1(-z)) @ weight


def _of_tables(numbers: Array, catch: Array) -> Params:
    """F40% and F0.1 as they are defined from tables, whose plus group has the mean weight and
    maturity of its last three years whatever the fishing."""

    def pooled(of_fish: np.ndarray, fish: Array) -> Array:
        old = fish[-3:, _PLUS - 1 :]
        return jnp.where(_AGES < _PLUS, of_fish, (old @ of_fish[_PLUS - 1 :] / old.sum(1)).mean())

    fecundity = pooled(_WEIGHT, numbers) * pooled(_MATURITY, numbers)
    found = _proxies(*_per_recruit(fecundity, pooled(_WEIGHT, catch)))
    return {f"{name}_of_tables": f for name, f in found.items()}


def _proxies(phi: Any, landed: Any) -> Params:
    slope = jnp.asarray(jnp.gradient(landed))
    return {
        "f_40": jnp.interp(-0.4, -phi / phi[0], _F),
        "f_01": jnp.asarray(_F)[jnp.argmax(slope < 0.1 * slope[0])],
    }


class _Stock(eqx.Module):
    settings: Params
    matrix: Any
    """(true ages, read ages)."""

    def draw(self, key: Array) -> tuple[Params, Params]:
        """The stock by true age with the noise of its data, and the truth."""
        given, keys = self.settings, jax.random.split(key, 4)
        share, level = jax.random.uniform(keys[0], (2,)) + np.array([0, 0.5])
        steepness = (1 - share) * given["least_steepness"] + share * given["most_steepness"]
        phi, landed = _per_recruit()
        ricker, unfished = given["ricker"] > 0, _UNFISHED_RECRUITS * phi[0]
        rise = jnp.where(ricker, (5 * steepness) ** 1.25, 4 * steepness / (1 - steepness))

        def crowding(survival: Array) -> Array:
            return jnp.where(ricker, jnp.log(survival), survival - 1)

        alpha, beta = rise / phi[0], crowding(rise) / unfished
        balance = crowding(alpha * phi).clip(0) / beta
        best = jnp.argmax(balance / phi * landed)
        f_msy, n_msy = jnp.asarray(_F)[best], balance[best]

        years = np.arange(-_BEFORE, len(_YEARS))
        turns = jnp.interp(years, np.array([0, 15, years[-1]]), jnp.array([0.3, 2.5, level]))
        f = f_msy * jnp.where(given["contrast"] > 0, turns, level)
        f *= jnp.exp(0.1 * jax.random.normal(keys[1], years.shape))
        f = jnp.concatenate([f, jnp.full(AHEAD, f[-1])])
        rho = given["recruit_correlation"]
        shocks = given["recruit_sd"] * jnp.sqrt(1 - rho**2) * jax.random.normal(keys[2], f.shape)

        def year(now: tuple[Array, Array], then: tuple[Array, Array]) -> Any:
            (numbers, departure), (f, shock) = now, then
            z, ssb = f * _SELECTIVITY + _M, numbers @ (_WEIGHT * _MATURITY)
            born = alpha * ssb * jnp.where(ricker, jnp.exp(-beta * ssb), 1 / (1 + beta * ssb))
            departure = rho * departure + shock
            later = jnp.append(born * jnp.exp(departure), (numbers * jnp.exp(-z))[:-1])
            return (later, departure), (numbers, numbers * (1 - _M / z) * -jnp.expm1(-z), ssb)

        first = jnp.asarray(_UNFISHED_RECRUITS * np.exp(-_M * (_AGES - 1))), jnp.zeros(())
        numbers, catch, ssb = lax.scan(year, first, (f, shocks))[1]
        kept = slice(_BEFORE, -AHEAD)
        truth = {
            "f_msy": f_msy,
            "n_msy": n_msy,
            **_proxies(phi, landed),
            **_of_tables(numbers[kept], catch[kept]),
            "ssb": ssb[kept],
            "f_max": f[kept],
            "fbar": f[kept] * _SELECTIVITY[3:8].mean(),
            "overfishing": f[kept] > f_msy,
            "overfished": ssb[kept] < n_msy,
            "ssb_ahead": ssb[-AHEAD:],
            "catch_ahead": catch[-AHEAD:] @ _WEIGHT,
        }
        noise = jax.random.normal(keys[3], (2, len(_YEARS), _PLUS))
        return {"numbers": numbers[kept], "catch": catch[kept], "noise": noise}, truth

    def view(self, stock: Params, misread: bool = False) -> AssessmentData:
        """The tables that an agency would have: each is by read age."""
        matrix = self.matrix if misread else np.eye(_PLUS)[np.minimum(_AGES, _PLUS) - 1]
        numbers, catch = stock["numbers"], stock["catch"]

        def mean(of_fish: np.ndarray, fish: Array) -> Array:
            return (fish * of_fish) @ matrix / (fish @ matrix)

        survey = _Q * numbers @ matrix * jnp.exp(self.settings["survey_sd"] * stock["noise"][1])
        ages = tuple(range(1, _PLUS + 1))
        return AssessmentData(
            catch=catch @ matrix * jnp.exp(self.settings["catch_sd"] * stock["noise"][0]),
            indices=(Index(survey, None, "survey", ages, False, 0.0),),
            mortality=jnp.full(survey.shape, _M),
            maturity=mean(_MATURITY, numbers),
            stock_weight=mean(_WEIGHT, numbers),
            catch_weight=mean(_WEIGHT, catch),
            years=_YEARS,
            ages=ages,
        )
