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
from jaxgrowth.assessment.model.biology import Reading, with_plus_group
from jaxgrowth.assessment.model.cells import Anchored, Cells
from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.contract.parameters import POSITIVE, Parameter, Params
from jaxgrowth.engine.contract.status import Status

COLLAPSED_SIGMA = 1e-3
"""An estimate below this is on its way to 0, where the likelihood is unbounded."""

_LEAST_SIGMA = 1e-6  # a wall, so that rounding error can never pass for a maximum
_STARTING_F = (0.5, 0.15, 1.2)
_REACH = 3  # years beyond the stock's ages within which a logistic curve's midpoint lies
_ROOT_2PI = math.sqrt(2 * math.pi)


class Stock(NamedTuple):
    """What the parameters imply, as (..., ages, years)."""

    numbers: Any
    fishing: Any
    z: Any
    shares: Any
    """The plus group's `dynamics.older_shares`, or None if no matrix tells its ages apart."""


class CatchAtAge(Model):
    """`f` is the fishing mortality at the age `full`, and `s` the selectivity of the other ages."""

    mixing: Any
    """(sources, read ages, true ages), and then years if a matrix is for some of them only. The
    first row of a summed index adds up its ages."""
    full: Any
    automatic: Any
    """Whether `full` is only a guess."""
    recent: Any
    """The years of biology that the reference points average."""
    fbar: Any
    """Each age's weight in the mean F."""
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
    """As `mixing`, with further years in the plus group for true ages: the change with each."""
    min_sigma: float = eqx.field(static=True, default=0.0)
    """Of the indices."""
    blocks: Any = None
    """(blocks, years): 1 in the years of each selectivity. None if there is one."""
    total_sd: Any = None
    """The log SD of a year's total catch. With it, `sigma_catch` is that of the shares at age."""
    by_read_age: tuple[str, ...] = eqx.field(static=True, default=())
    """Those of `biology.TABLES` that are."""
    by_number: bool = eqx.field(static=True, default=False)
    """As in `Reading`."""
    sampled_by: int = eqx.field(static=True, default=0)
    """The source whose matrix the maturity and the stock weights were read with."""

    @property
    def sigmas(self) -> list[str]:
        return ["sigma_catch", *(f"sigma_{j + 1}" for j in range(len(self.surveyed)))]

    @property
    def catchabilities(self) -> list[str]:
        return [f"q_{j + 1}" for j in range(len(self.surveyed))]

    @property
    def suffixes(self) -> list[str]:
        """Of the selectivity's parameters in each block."""
        count = 1 if self.blocks is None else self.blocks.shape[-2]
        return ["", *(f"_{block}" for block in range(2, count + 1))]

    @property
    def reading(self) -> Reading:
        if not self.by_read_age:
            return Reading()
        matrices = self.mixing
        if self.older is not None:
            matrices = library(matrices).concatenate([matrices, self.older], 2)
        matrices = matrices.reshape(*matrices.shape[:3], -1)
        return Reading(self.by_read_age, matrices[self.sampled_by], matrices[0], self.by_number)

    def parameters(self) -> Mapping[str, Parameter]:
        def vector(labels: Any) -> Parameter:
            return Parameter(0.0, math.inf, (len(labels),), True, tuple(map(str, labels)))

        ages, s = np.array(self.ages), Parameter(0.0, shape=(len(self.caught) - 1,), may_rest=True)
        # The age is traced, so that another compiles nothing. Only the host can name the rest.
        if isinstance(self.automatic, np.ndarray) and not self.automatic:
            s = vector([ages[a] for a in self.caught if a != self.full])
        form = {"s": s}
        if self.logistic:
            a50 = Parameter(self.ages[0] - _REACH, self.ages[-1] + _REACH, may_rest=True)
            form = {"a50": a50, "width": Parameter(0.1, 2 * len(ages), may_rest=True)}
        q = zip(self.catchabilities, self.surveyed, strict=True)
        floored = Parameter(self.min_sigma, may_rest=True)
        return {
            "f": vector(self.years),
            **{name + block: own for block in self.suffixes for name, own in form.items()},
            "recruits": vector(self.years),
            "initial": vector(self.ages[1:]),
            **{name: vector(ages[list(own)]) for name, own in q},
            "sigma_catch": POSITIVE,
            **dict.fromkeys(self.sigmas[1:], floored if self.min_sigma else POSITIVE),
        }

    def prepare(self, data: Any) -> Cells:
        data, full = data if isinstance(data, Anchored) else (data, self.full)
        xp, position = library(data.catch, full), np.arange(len(self.ages))
        caught = np.isin(position, self.caught)
        column = xp.where(position == full, 0, np.cumsum(caught) - 1 * (position > full))
        columns = [xp.where(caught, column, -1)[np.minimum(position, self.flat)]]
        first = len(self.caught)
        for own in self.surveyed:
            columns.append(first + np.abs(position[:, None] - np.array(own)[None, :]).argmin(1))
            first += len(own)
        place = 1.0 * (xp.stack(columns)[..., None] == np.arange(first)[None, None, :])
        return Cells.of(data, place, self.reading)

    def _form(self, p: Params, block: str) -> Any:
        """A block's selectivity at the ages `caught`, the age `full` first."""
        if self.logistic:
            return dynamics.logistic(self.ages, p["a50" + block], p["width" + block])
        s = p["s" + block]
        return library(s).concatenate([np.ones((*s.shape[:-1], 1), s.dtype), s], -1)

    def level(self, p: Params, cells: Cells) -> Any:
        """The first block's selectivity and each index's q at every age: (..., sources, ages)."""
        xp = library(*p.values(), cells.place)
        free = xp.concatenate([self._form(p, ""), *(p[name] for name in self.catchabilities)], -1)
        flat = free @ cells.place.reshape(-1, free.shape[-1]).T
        return flat.reshape(*free.shape[:-1], *cells.place.shape[:2])

    def selectivities(self, p: Params, cells: Cells) -> Any:
        """(..., blocks, ages)."""
        forms = library(*p.values()).stack([self._form(p, block) for block in self.suffixes], -2)
        return forms @ cells.place[0, :, : len(self.caught)].T

    def stock(self, p: Params, cells: Cells) -> Stock:
        """The parameters may have leading axes, such as draws."""
        selectivity = self.selectivities(p, cells).mT
        if self.blocks is not None:
            selectivity = dynamics.product(selectivity, self.blocks)
        fishing = selectivity * p["f"][..., None, :]
        z = fishing + cells.mortality
        numbers = dynamics.numbers(p["recruits"], p["initial"], z)
        if self.older is None:
            return Stock(numbers, fishing, z, None)
        return Stock(numbers, fishing, z, dynamics.older_shares(numbers, z, self.older.shape[2]))

    def expected(self, p: Params, cells: Cells) -> Any:
        """Each source's expectation by read age: (..., sources, ages, years)."""
        level = self.level(p, cells)
        stock = self.stock(p, cells)
        numbers, fishing, z, shares = jax.tree.map(lambda a: a[..., None, :, :], stock)
        xp, is_catch = library(level, z), (np.arange(len(cells.seen)) == 0)[:, None, None]
        alive = xp.where(cells.averaged, dynamics.mean_survival(z), xp.exp(-z * cells.timing))
        indexed = level[..., None] * with_plus_group(cells.weight, len(self.ages), shares)
        true = xp.where(is_catch, fishing, indexed) * alive * numbers
        expected = dynamics.misread(self.mixing, true)
        if shares is not None:
            expected += dynamics.misread(self.older, shares * true[..., -1:, :])
        return expected

    def sigma(self, p: Params) -> Any:
        return library(*p.values()).stack([p[name] for name in self.sigmas], -1)

    def errors(self, expected: Any, cells: Cells) -> Any:
        """Log observed less log expected, or 0 for a missing cell. With `total_sd`, the catch's
        are less their year's mean, since they are then errors of its shares."""
        xp = library(expected, cells.logs)
        errors = cells.logs - xp.log(xp.where(cells.seen, expected, 1.0))
        if self.total_sd is None:
            return errors
        mean = errors[..., :1, :, :].sum(-2, keepdims=True) / xp.maximum(cells.seen[0].sum(0), 1)
        return errors - mean * cells.seen * (np.arange(len(cells.seen)) == 0)[:, None, None]

    def degrees(self, cells: Cells) -> Any:
        """The number of independent `errors` of each source."""
        count = cells.seen.sum((1, 2))
        if self.total_sd is None:
            return count
        return count - cells.seen[0].any(0).sum() * (np.arange(len(count)) == 0)

    def total(self, p: Params, data: Cells, state: Any) -> tuple[Array, Any]:
        expected, sigma = self.expected(p, data), self.sigma(p)
        squares = (self.errors(expected, data) ** 2).sum((1, 2))
        each = self.degrees(data) * jnp.log(sigma * _ROOT_2PI) + 0.5 * squares / sigma**2
        loss = jnp.where(sigma > _LEAST_SIGMA, each, jnp.inf).sum() + data.logs.sum()
        if self.total_sd is not None:
            # The n - 1 log ratios of a year's n cells have a covariance of determinant n.
            count, scaled = data.seen[0].sum(0), total_errors(expected, data) / self.total_sd
            scale = jnp.where(count > 0, jnp.sqrt(count) * self.total_sd * _ROOT_2PI, 1.0)
            loss += (jnp.log(scale) + 0.5 * scaled**2).sum()
        return -loss - self._pinned(p, data), state

    def _pinned(self, p: Params, cells: Cells) -> Array:
        """Holds in place whatever a retrospective peel leaves without data."""
        spare = jnp.where(cells.peeled[None, :], jnp.stack([p["f"], p["recruits"]]), 1.0)
        loss = ((spare - 1) ** 2).sum()
        centres = {"a50": np.mean(self.ages), "width": 2.0} if self.logistic else {"s": 1.0}
        for block, suffix in enumerate(self.suffixes[1:], 1):
            unseen = (self.blocks[block] * ~cells.peeled).sum() == 0
            loss += unseen * sum(((p[n + suffix] - c) ** 2).sum() for n, c in centres.items())
        return loss

    def observations(self, data: Cells) -> Array:
        return data.seen.sum()

    def starts(self, data: Cells) -> list[Params]:
        found = jax.vmap(lambda f: _start_at_constant_f(self, f, data))(np.array(_STARTING_F))
        return [{name: v[i] for name, v in found.items()} for i in range(len(_STARTING_F))]

    def starts_wanted(self, data: Cells) -> Array:
        return jnp.where(self.automatic, 1, 2)

    def priors(self, data: Cells) -> Mapping[str, Any]:
        from numpyro.distributions import HalfCauchy, LogNormal, Uniform  # slow to import

        typical = data.logs.sum((1, 2)) / data.seen.sum((1, 2))
        q = {name: typical[j] - typical[0] - 1 for j, name in enumerate(self.catchabilities, 1)}
        # A matrix can explain one age away. A prior that is flat on logs would then let it sink.
        form = {"s": HalfCauchy(1.0)}
        if self.logistic:
            ranges = self.parameters()
            form = {n: Uniform(ranges[n].lower, ranges[n].upper) for n in ("a50", "width")}
        return {
            "f": LogNormal(math.log(0.3), 2.0),
            **{name + block: own for block in self.suffixes for name, own in form.items()},
            "recruits": LogNormal(typical[0] + 3, 3.0),
            "initial": HalfCauchy(jnp.exp(typical[0] + 1)),
            **{name: HalfCauchy(jnp.exp(centre)) for name, centre in q.items()},
            **dict.fromkeys(self.sigmas, LogNormal(math.log(0.4), 0.75)),
        }

    def derived(self, p: Params, data: Cells) -> Params:
        """`selectivity` is the last block's, and each has a largest value of 1. Tables are
        (..., years, ages)."""
        stock, each = self.stock(p, data), self.selectivities(p, data)
        alive, each = stock.numbers, each / each.max(-1, keepdims=True)
        if data.f_before is not None:
            alive = alive * library(alive).exp(-data.f_before * stock.fishing)
        fecundity, maturity = (
            with_plus_group(table, len(self.ages), stock.shares)
            for table in (data.fecundity, data.maturity)
        )
        return {
            "ssb": (alive * fecundity).sum(-2),
            "spawners": (alive * maturity).sum(-2),
            "f_max": stock.fishing.max(-2),
            "fbar": (self.fbar[:, None] * stock.fishing).sum(-2),
            "selectivity": each[..., -1, :],
            **({} if self.blocks is None else {"block_selectivity": each}),
            "numbers": stock.numbers.swapaxes(-1, -2),
            "fishing_mortality": stock.fishing.swapaxes(-1, -2),
            "catch": (stock.numbers * stock.fishing * dynamics.mean_survival(stock.z)).mT,
        }

    def diagnose(self, p: Params, se: Params, data: Cells, status: Array) -> Array:
        collapsed = (status != Status.CONVERGED) & (self.sigma(p).min() < COLLAPSED_SIGMA)
        status = jnp.where(collapsed, Status.AT_BOUND, status)
        return jnp.where(jnp.isfinite(data.logs.sum()), status, Status.INVALID_DATA)

    def simulate(self, p: Params, like: AssessmentData, key: Array) -> AssessmentData:
        cells = self.prepare(like)
        expected = self.expected(p, cells)
        noise = self.sigma(p)[:, None, None] * jax.random.normal(key, expected.shape)
        drawn = expected * jnp.exp(noise)
        if self.total_sd is not None:
            error = self.total_sd * jax.random.normal(jax.random.fold_in(key, 1), p["f"].shape)
            drawn = drawn.at[0].mul(jnp.exp(error) * totals(expected, cells) / totals(drawn, cells))
        return observe(like, drawn)


def totals(values: Any, cells: Cells) -> Any:
    """Each year's total catch over the observed ages, or 1 if there are none."""
    total = (values[..., 0, :, :] * cells.landed).sum(-2)
    return library(total).where(cells.seen[0].any(0), total, 1.0)


def total_errors(expected: Any, cells: Cells) -> Any:
    """The log of each year's observed total catch over the expected."""
    xp = library(expected, cells.logs)
    return xp.log(totals(xp.exp(cells.logs), cells) / totals(expected, cells))


def observe(like: AssessmentData, values: Any) -> AssessmentData:
    """Values shaped (sources, ages, years), in the cells that `like` has."""
    xp = library(values, like.catch)
    return like.with_observed(
        [
            xp.where(own > 0, values[j, like.rows(j)].T, np.nan)
            for j, own in enumerate(like.observed)
        ]
    )


def _start_at_constant_f(model: CatchAtAge, f: Array, cells: Cells) -> Params:
    """From the data alone: one F at every age, and the cohorts and q that match the mean logs."""
    p = {name: jnp.ones(q.shape) for name, q in model.parameters().items()}
    p["f"] = jnp.where(cells.peeled, 1.0, f)
    if model.logistic:
        p |= {"a50" + block: jnp.asarray(model.ages[0] - 2.0) for block in model.suffixes}

    def gaps(p: Params) -> Array:
        return cells.logs - jnp.log(jnp.where(cells.seen, model.expected(p, cells), 1.0))

    gap, seen = gaps(p)[0], 1.0 * cells.seen[0]
    usual = gap.sum() / seen.sum()
    total, count = (dynamics.by_cohort(a[:-1]).sum(0) for a in (gap, seen))
    cohorts = jnp.exp((total + 0.01 * usual) / (count + 0.01))
    older = len(model.ages) - 2
    p["recruits"] = cohorts[older:]
    p["initial"] = jnp.append(cohorts[:older][::-1], cohorts[0])
    by_age = gaps(p).sum(2), cells.seen.sum(2)
    total, count = (jnp.einsum("sa,sak->k", a * 1.0, cells.place) for a in by_age)
    level, first = jnp.exp(total / jnp.maximum(count, 1)), len(model.caught)
    for name, own in zip(model.catchabilities, model.surveyed, strict=True):
        p[name], first = level[first : first + len(own)], first + len(own)
    if model.logistic:
        rise = jax.lax.cummax(level[: len(model.ages)])
        form = {"a50": model.ages[0] - 0.5 + (1 - rise / rise[-1]).sum(), "width": jnp.asarray(1.5)}
    else:
        form = {"s": jnp.clip(level[1 : len(model.caught)] / level[0], 0.01, 0.8)}
    p |= {name + block: value for name, value in form.items() for block in model.suffixes}
    p["recruits"] = jnp.where(cells.peeled, 1.0, p["recruits"])
    return p | dict.fromkeys(model.sigmas, jnp.asarray(max(0.6, 2 * model.min_sigma)))
