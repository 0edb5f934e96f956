"""The separable catch-at-age likelihood, with an ageing-error matrix for each source.

Hatch (2012), chapters 2 and 3, with the observed catch summed over true ages.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.ageing.matrix.binned import library
from jaxgrowth.assessment.data.stock import MOST_AGES, AssessmentData
from jaxgrowth.assessment.model import dynamics
from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.contract.parameters import POSITIVE, Parameter, Params
from jaxgrowth.engine.contract.status import Status

COLLAPSED_SIGMA = 1e-3
"""An estimate below this is on its way to 0, where the likelihood is unbounded."""

_LEAST_SIGMA = 1e-6  # a wall, so that rounding error can never pass for a maximum
_STARTING_F = (0.5, 0.15, 1.2)
_REACH = 3  # years beyond the stock's ages within which a logistic curve's midpoint lies


class Anchored(NamedTuple):
    """Data with their own fully selected age, as a position among the ages."""

    data: AssessmentData
    full: Any


class Cells(NamedTuple):
    """The data as the likelihood takes them: (sources, ages, years), or its trailing axes."""

    logs: Any
    seen: Any
    weight: Any
    place: Any
    """(sources, ages, 1 + free values): picks each age's s or q from a 1 and those values."""
    timing: Any
    averaged: Any
    mortality: Any
    maturity: Any
    fecundity: Any
    """Both allow for the natural mortality before spawning."""
    f_before: Any
    peeled: Any
    """The years after the last observation. Their f and recruits are pinned, and mean nothing."""


class Stock(NamedTuple):
    """What the parameters imply, as (..., ages, years) and (..., sources, ages, years)."""

    numbers: Any
    fishing: Any
    true: Any
    """Each source's expectation by true age."""
    expected: Any
    """By read age."""


class CatchAtAge(Model):
    """`f` is the fishing mortality at the age `full`, and `s` the selectivity of the other ages."""

    mixing: Any
    """(sources, read ages, true ages). The first row of a summed index adds up its ages."""
    full: Any
    automatic: Any
    """Whether `full` is only a guess."""
    recent: Any
    """The years of biology that the reference points average."""
    years: tuple[int, ...] = eqx.field(static=True)
    ages: tuple[int, ...] = eqx.field(static=True)
    caught: tuple[int, ...] = eqx.field(static=True)
    """The positions of the ages with any catch. The others have a selectivity of 0."""
    surveyed: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    """For each index, the positions of the ages with a q. The others take the nearest's."""
    flat: int = eqx.field(static=True, default=MOST_AGES)
    """The position whose selectivity all older ages share. `caught` stops there."""
    logistic: bool = eqx.field(static=True, default=False)
    """Whether `a50` and `width` stand in for `s`. `f` is then that of the oldest age."""
    older: Any = None
    """(sources, read ages, years): how `mixing` changes with each year in the plus group."""
    min_sigma: float = eqx.field(static=True, default=0.0)
    """Of the indices."""

    @property
    def sigmas(self) -> list[str]:
        return ["sigma_catch", *(f"sigma_{j + 1}" for j in range(len(self.surveyed)))]

    @property
    def levels(self) -> list[str]:
        return ["s", *(f"q_{j + 1}" for j in range(len(self.surveyed)))]

    def parameters(self) -> Mapping[str, Parameter]:
        def vector(labels: Any, may_rest: bool = True) -> Parameter:
            return Parameter(0.0, math.inf, (len(labels),), may_rest, tuple(map(str, labels)))

        ages, s = np.array(self.ages), Parameter(0.0, shape=(len(self.caught) - 1,), may_rest=True)
        # The age is traced, so that another compiles nothing. Only the host can name the rest.
        if isinstance(self.automatic, np.ndarray) and not self.automatic:
            s = vector([ages[a] for a in self.caught if a != self.full])
        selectivity = {"s": s}
        if self.logistic:
            a50 = Parameter(self.ages[0] - _REACH, self.ages[-1] + _REACH, may_rest=True)
            selectivity = {"a50": a50, "width": Parameter(0.1, 2 * len(ages), may_rest=True)}
        q = zip(self.levels[1:], self.surveyed, strict=True)
        floored = Parameter(self.min_sigma, may_rest=True)
        return {
            "f": vector(self.years),
            **selectivity,
            "recruits": vector(self.years),
            "initial": vector(self.ages[1:]),
            **{name: vector(ages[list(own)]) for name, own in q},
            "sigma_catch": POSITIVE,
            **dict.fromkeys(self.sigmas[1:], floored if self.min_sigma else POSITIVE),
        }

    def prepare(self, data: Any) -> Cells:
        data, full = data if isinstance(data, Anchored) else (data, self.full)
        xp, count = library(data.catch, full), len(self.ages)
        placed = [
            xp.pad(values.T, ((data.rows(j).start, count - data.rows(j).stop), (0, 0)))
            for j, values in enumerate(data.observed)
        ]
        seen = xp.stack(placed) > 0
        ones = np.ones((count, len(self.years)))
        weight = [ones, *(ones if i.weight is None else i.weight.T for i in data.indices)]
        timing = np.array([None, *(index.timing for index in data.indices)], float)[:, None, None]
        averaged, timing = np.isnan(timing), np.nan_to_num(timing)
        f_before, spawning = None, 1.0
        if data.before is not None:
            f_before, m_before = data.before.swapaxes(-1, -2)
            spawning = xp.exp(-m_before * data.mortality.T)
            # An index of spawners takes F's fraction as its timing, and its weights make up M's.
            ssb = np.array([False, *(i.kind == "ssb" for i in data.indices)])[:, None, None]
            timing, rest = xp.where(ssb, f_before, timing), xp.exp(f_before * data.mortality.T)
            weight = xp.where(ssb, spawning * rest, 1.0) * xp.stack(weight)

        position, caught = np.arange(count), np.isin(np.arange(count), self.caught)
        column = xp.where(position == full, 0, np.cumsum(caught) - 1 * (position > full))
        columns = [xp.where(caught, column, -1)[np.minimum(position, self.flat)]]
        first = len(self.caught)
        for own in self.surveyed:
            columns.append(first + np.abs(position[:, None] - np.array(own)[None, :]).argmin(1))
            first += len(own)
        return Cells(
            logs=xp.log(xp.where(seen, xp.stack(placed), 1.0)),
            seen=seen,
            weight=xp.stack(weight),
            place=1.0 * (xp.stack(columns)[..., None] == np.arange(first)[None, None, :]),
            timing=timing,
            averaged=averaged,
            mortality=data.mortality.T,
            maturity=data.maturity.T * spawning,
            fecundity=data.fecundity.T * spawning,
            f_before=f_before,
            peeled=xp.cumsum(seen.any((0, 1))[::-1])[::-1] == 0,
        )

    def level(self, p: Params, cells: Cells) -> Any:
        """The selectivity and each index's q at every age: (..., sources, ages)."""
        xp = library(*p.values(), cells.place)
        if self.logistic:
            own = [dynamics.logistic(self.ages, p["a50"], p["width"])]
        else:
            own = [xp.ones((*p["s"].shape[:-1], 1), p["s"].dtype), p["s"]]
        free = xp.concatenate([*own, *(p[name] for name in self.levels[1:])], -1)
        flat = free @ cells.place.reshape(-1, free.shape[-1]).T
        return flat.reshape(*free.shape[:-1], *cells.place.shape[:2])

    def stock(self, p: Params, cells: Cells) -> Stock:
        """The parameters may have leading axes, such as draws."""
        level = self.level(p, cells)
        xp, f = library(level, p["f"]), p["f"][..., None, :]
        fishing = level[..., 0, :, None] * f
        z = fishing + cells.mortality
        numbers = dynamics.numbers(p["recruits"], p["initial"], z)
        shares = (
            None if self.older is None else dynamics.older_shares(numbers, z, self.older.shape[-1])
        )
        z, is_catch = z[..., None, :, :], (np.arange(len(cells.seen)) == 0)[:, None, None]
        alive = xp.where(cells.averaged, dynamics.mean_survival(z), xp.exp(-z * cells.timing))
        effort = xp.where(is_catch, f[..., None, :, :], cells.weight)
        true = level[..., None] * effort * alive * numbers[..., None, :, :]
        expected = dynamics.product(self.mixing, true)
        if shares is not None:
            expected += dynamics.product(self.older, shares[..., None, :, :] * true[..., -1:, :])
        return Stock(numbers, fishing, true, expected)

    def sigma(self, p: Params) -> Any:
        return library(*p.values()).stack([p[name] for name in self.sigmas], -1)

    def total(self, p: Params, data: Cells, state: Any) -> tuple[Array, Any]:
        expected = jnp.where(data.seen, self.stock(p, data).expected, 1.0)
        squares = ((data.logs - jnp.log(expected)) ** 2).sum((1, 2))
        sigma, count = self.sigma(p), data.seen.sum((1, 2))
        each = count * jnp.log(sigma * math.sqrt(2 * math.pi)) + 0.5 * squares / sigma**2
        each = jnp.where(sigma > _LEAST_SIGMA, each, jnp.inf)
        spare = jnp.where(data.peeled[None, :], jnp.stack([p["f"], p["recruits"]]), 1.0)
        return -each.sum() - data.logs.sum() - ((spare - 1) ** 2).sum(), state

    def observations(self, data: Cells) -> Array:
        return data.seen.sum()

    def starts(self, data: Cells) -> list[Params]:
        starts = jax.vmap(lambda f: self._start(f, data))(np.array(_STARTING_F))
        return [{name: v[i] for name, v in starts.items()} for i in range(len(_STARTING_F))]

    def _start(self, f: Array, cells: Cells) -> Params:
        """A constant F at every age, and the cohorts and q that then match the mean logs."""
        p = {name: jnp.ones(q.shape) for name, q in self.parameters().items()}
        p["f"] = jnp.where(cells.peeled, 1.0, f)
        if self.logistic:
            p["a50"] = jnp.asarray(self.ages[0] - 2.0)

        def gaps(p: Params) -> Array:
            return cells.logs - jnp.log(jnp.where(cells.seen, self.stock(p, cells).expected, 1.0))

        gap, seen = gaps(p)[0], 1.0 * cells.seen[0]
        usual = gap.sum() / seen.sum()
        total, count = (dynamics.by_cohort(a[:-1]).sum(0) for a in (gap, seen))
        cohorts = jnp.exp((total + 0.01 * usual) / (count + 0.01))
        older = len(self.ages) - 2
        p["recruits"] = cohorts[older:]
        p["initial"] = jnp.append(cohorts[:older][::-1], cohorts[0])
        by_age = gaps(p).sum(2), cells.seen.sum(2)
        total, count = (jnp.einsum("sa,sak->k", a * 1.0, cells.place) for a in by_age)
        level, first = jnp.exp(total / jnp.maximum(count, 1)), len(self.caught)
        for name, own in zip(self.levels[1:], self.surveyed, strict=True):
            p[name], first = level[first : first + len(own)], first + len(own)
        if self.logistic:
            rise = jax.lax.cummax(level[: len(self.ages)])
            p["a50"] = self.ages[0] - 0.5 + (1 - rise / rise[-1]).sum()
            p["width"] = jnp.asarray(1.5)
        else:
            p["s"] = jnp.clip(level[1 : len(self.caught)] / level[0], 0.01, 0.8)
        p["recruits"] = jnp.where(cells.peeled, 1.0, p["recruits"])
        return p | dict.fromkeys(self.sigmas, jnp.asarray(max(0.6, 2 * self.min_sigma)))

    def starts_wanted(self, data: Cells) -> Array:
        return jnp.where(self.automatic, 1, 2)

    def priors(self, data: Cells) -> Mapping[str, Any]:
        from numpyro.distributions import HalfCauchy, LogNormal, Uniform  # slow to import

        typical = data.logs.sum((1, 2)) / data.seen.sum((1, 2))
        q = {name: typical[j] - typical[0] - 1 for j, name in enumerate(self.levels) if j}
        # A matrix can explain one age away. A prior that is flat on logs would then let it sink.
        selectivity = {"s": HalfCauchy(1.0)}
        if self.logistic:
            ranges = self.parameters()
            selectivity = {n: Uniform(ranges[n].lower, ranges[n].upper) for n in ("a50", "width")}
        return {
            "f": LogNormal(math.log(0.3), 2.0),
            **selectivity,
            "recruits": LogNormal(typical[0] + 3, 3.0),
            "initial": HalfCauchy(jnp.exp(typical[0] + 1)),
            **{name: HalfCauchy(jnp.exp(centre)) for name, centre in q.items()},
            **dict.fromkeys(self.sigmas, LogNormal(math.log(0.4), 0.75)),
        }

    def derived(self, p: Params, data: Cells) -> Params:
        """Selectivity has a largest value of 1. Tables are (..., years, ages)."""
        stock, selectivity = self.stock(p, data), self.level(p, data)[..., 0, :]
        largest = selectivity.max(-1, keepdims=True)
        alive = stock.numbers
        if data.f_before is not None:
            alive = alive * library(alive).exp(-data.f_before * stock.fishing)
        return {
            "ssb": (alive * data.fecundity).sum(-2),
            "spawners": (alive * data.maturity).sum(-2),
            "f_max": p["f"] * largest,
            "selectivity": selectivity / largest,
            "numbers": stock.numbers.swapaxes(-1, -2),
            "fishing_mortality": stock.fishing.swapaxes(-1, -2),
            "catch": stock.true[..., 0, :, :].swapaxes(-1, -2),
        }

    def diagnose(self, p: Params, se: Params, data: Cells, status: Array) -> Array:
        collapsed = (status != Status.CONVERGED) & (self.sigma(p).min() < COLLAPSED_SIGMA)
        status = jnp.where(collapsed, Status.AT_BOUND, status)
        return jnp.where(jnp.isfinite(data.logs.sum()), status, Status.INVALID_DATA)

    def simulate(self, p: Params, like: AssessmentData, key: Array) -> AssessmentData:
        expected = self.stock(p, self.prepare(like)).expected
        noise = self.sigma(p)[:, None, None] * jax.random.normal(key, expected.shape)
        return observe(like, expected * jnp.exp(noise))


def observe(like: AssessmentData, values: Any) -> AssessmentData:
    """Values shaped (sources, ages, years), in the cells that `like` has."""
    xp = library(values, like.catch)
    return like.with_observed(
        [
            xp.where(own > 0, values[j, like.rows(j)].T, np.nan)
            for j, own in enumerate(like.observed)
        ]
    )
