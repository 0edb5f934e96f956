"""The likelihood of mean weights, and its starting values from the data, in any unit of weight.

A year is one step of a banded Laplace approximation.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Parameter, Params, WorkingScale
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.integration.banded import BandedModel, windows
from jaxgrowth.engine.numerics import special
from jaxgrowth.weight.data.weights import Cells, WeightData, as_cells, with_pooled_sds
from jaxgrowth.weight.model.misreading import Misreading, moments
from jaxgrowth.weight.model.peaks import annealed_total
from jaxgrowth.weight.model.process import ALPHA, FreeMean, Process, after_first_year, curve

LOG_SDS = ("log_sd_coh", "log_sd_yr")
LOG_SD = Parameter(-5.0, 10.0, may_rest=True)
WT_TPL_BOUNDS = np.array([[5.0, 10.0], [50.0, 110.0]])
"""The lower and the upper bounds of L1 and L2 in `wt.tpl`."""

FIRST = {"read_sd": 0.7, "read_shift": 0.0, "mortality": 0.3, "kappa": 0.05, "plus_scale": 1.1}
"""Starting values."""

_LOG_2PI = math.log(2 * math.pi)
_NO_SHARE = 1e-100  # stands for a probability of 0 whose log is needed

_LOG_K = np.linspace(-0.975, 0.275, 26)  # without 0, where the formula below is 0 / 0


class _Shared(NamedTuple):
    process: Process
    scale: Array  # (sources, ages)
    kappa: Array | None  # (sources, 1)
    temperature: Array | None = None  # for annealing the mixture


class _Year(NamedTuple):
    cells: Cells
    live: Array
    reverse: Array | None


class WeightModel(BandedModel):
    """The choices that are arrays share one compiled program."""

    declared: tuple[tuple[str, Parameter], ...] = eqx.field(static=True)
    likelihood: str = eqx.field(static=True)
    """`mean` is `moments` without the confusion variance."""
    pooled: bool = eqx.field(static=True)
    pool_sds: bool = eqx.field(static=True)
    stated: Params
    active: Array
    """1 or 0 for the cohort effect and the year effect."""
    sign: Array
    wt_tpl: Array
    slots: Array
    """Each (source, age)'s place in [1, *d_scale]."""
    misreading: Misreading | None
    free_mean: FreeMean | None = None
    """In place of the curve."""
    annealed: bool = eqx.field(static=True, default=False)
    """Whether the effects have many peaks, as they do in the mixture likelihood."""

    def parameters(self) -> Mapping[str, Parameter]:
        return dict(self.declared)

    def fixed(self, data: Any) -> Params:
        return self.stated

    def prepare(self, data: Any) -> Any:
        return _age_means(data) if self.pooled and isinstance(data, Cells) else data

    def observations(self, data: Cells) -> Array:
        return data.seen.sum()

    def working_scale(self, data: Any) -> WorkingScale | None:
        """Log L1 and log L2; under `wt-tpl`, their logits within its bounds."""
        if self.free_mean is not None:
            return None
        lower, upper = WT_TPL_BOUNDS

        def to_natural(p: Params) -> Params:
            bounded = upper - (upper - lower) / (1 + p["ends"])
            return dict(zip(("L1", "L2"), jnp.where(self.wt_tpl, bounded, p["ends"]), strict=True))

        def from_natural(p: Params) -> Params:
            ends = jnp.stack([p["L1"], p["L2"]])
            inside = jnp.clip(ends, 1.02 * lower, 0.98 * upper)
            return {"ends": jnp.where(self.wt_tpl, (inside - lower) / (upper - inside), ends)}

        ends = {"ends": Parameter(lower=0.0, shape=(2,))}
        return WorkingScale(("L1", "L2"), ends, to_natural, from_natural)

    def starts(self, data: Cells) -> list[Params]:
        common = FIRST | self._first_mean(data)
        if scales := self.parameters().get("d_scale"):
            common["d_scale"] = _first_multipliers(data, self.slots, scales.size)
        rows = [
            {**common, **dict(zip(LOG_SDS, s, strict=True))} for s in [(-1.8, -1.0), (-3.0, -2.5)]
        ]
        return [{name: row[name] for name in self.parameters()} for row in rows]

    def _first_mean(self, data: Cells) -> Params:
        if self.free_mean is not None:
            return {"mean_at": _first_means(data)[np.array(self.free_mean.knots)]}
        (first, last), log_k = _first_curve(data)
        return {"L1": first, "L2": last, "log_K": log_k}

    def priors(self, data: Cells) -> Mapping[str, Any]:
        """Weak, and free of the unit of weight: sizes are centred on their starts."""
        from numpyro import distributions as dist

        sizes = {name: v for name, v in self._first_mean(data).items() if name != "log_K"}
        every = {
            **{name: dist.LogNormal(jnp.log(size), 1.0) for name, size in sizes.items()},
            "log_K": dist.Normal(0.0, 1.0),
            **dict.fromkeys(LOG_SDS, dist.Normal(-1.5, 1.5)),
            "d_scale": dist.LogNormal(0.0, 1.0),
            "plus_scale": dist.LogNormal(0.1, 0.5),
            "read_sd": dist.HalfNormal(2.0),
            "read_shift": dist.Normal(0.0, 1.0),
            "mortality": dist.Normal(0.3, 0.5),
            "kappa": dist.HalfNormal(1.0),
        }
        return {name: every[name] for name in self.parameters()}

    def effects(self, data: Cells) -> Array:
        return jnp.zeros((len(data.seen), 2))

    def memory(self, data: Any) -> int:
        return self.slots.shape[-1]

    def mean_weight(self, p: Params) -> Array:
        bare, plus = self._curve(p)
        return bare if plus is None else bare * plus

    def _curve(self, p: Params) -> tuple[Array, Array | None]:
        """The weight that growth gives each age, and any factor on it, as for a plus group."""
        if self.free_mean is not None:
            return self.free_mean.split(p["mean_at"])
        ages = self.slots.shape[-1]
        plus = (
            jnp.where(np.arange(ages) < ages - 1, 1, p["plus_scale"]) if "plus_scale" in p else None
        )
        return curve(p["L1"], p["L2"], p["log_K"], ages), plus

    def terms(self, p: Params, data: Cells) -> tuple[_Shared, _Year]:
        sd = self.active * jnp.exp(jnp.stack([p.get(name, 0.0) for name in LOG_SDS]))
        scale = jnp.concatenate([jnp.ones(1), p.get("d_scale", jnp.ones(0))])[self.slots]
        kappa = jnp.reshape(p["kappa"], (-1, 1)) if "kappa" in p else None
        live = jnp.asarray(after_first_year(len(data.seen), self.memory(data)))
        reverse = None if self.misreading is None else self.misreading.reverse(p, data)
        bare, plus = self._curve(p)
        process = Process.of(bare, sd, self.sign, plus)
        return _Shared(process, scale, kappa), _Year(data, live, reverse)

    def log_step(self, shared: _Shared, row: _Year, window: Array) -> Array:
        weights, cells = shared.process.weights(window, row.live), row.cells
        if self.likelihood == "mixture":
            assert row.reverse is not None
            centres, variance = self._components(shared, row, weights)
            squares = (cells.weight[..., None] - centres) ** 2 * (0.5 / variance[..., None])
            fit = jax.nn.logsumexp(special.log(row.reverse + _NO_SHARE) - squares, -1)
        else:
            mean, variance = self._moments(shared, row, weights)
            fit = -0.5 * (cells.weight - mean) ** 2 * special.reciprocal(variance)
        density = fit - 0.5 * (special.log(variance) + _LOG_2PI)
        return (cells.seen * density).sum() - 0.5 * (window[-1] ** 2).sum() - _LOG_2PI

    def _components(self, shared: _Shared, row: _Year, weights: Array) -> tuple[Array, Array]:
        """The mixture's means by true age, and their common variance.

        A temperature moves that share of the confusion variance from between the components to
        within them. At 1 the mixture is one normal, with the same mean and variance.
        """
        centres, variance = shared.scale[..., None] * weights, row.cells.variance
        if shared.temperature is None:
            return centres, variance
        mean, whole = self._moments(shared, row, weights)
        apart = jnp.sqrt(1 - shared.temperature) * (centres - mean[..., None])
        return mean[..., None] + apart, variance + shared.temperature * (whole - variance)

    def _moments(self, shared: _Shared, row: _Year, weights: Array) -> tuple[Array, Array]:
        """The mean and the variance of each of a year's observations."""
        if row.reverse is None:
            return shared.scale * weights, row.cells.variance
        mean, confusion = moments(row.reverse, weights)
        if self.likelihood == "mean":
            return shared.scale * mean, row.cells.variance
        kappa = row.cells.share if shared.kappa is None else shared.kappa
        added = (1 if self.likelihood == "mixture" else kappa) * shared.scale**2 * confusion
        return shared.scale * mean, row.cells.variance + added

    def total(self, p: Params, data: Cells, state: Array) -> tuple[Array, Array]:
        if self.annealed:
            return annealed_total(self, p, data, state)
        value, state = super().total(p, data, state)
        return value - self.wt_tpl * second_use(self.mean_weight(p), data), state

    def predicted_step(self, shared: _Shared, row: _Year, window: Array) -> Params:
        weights = shared.process.weights(window, row.live)
        return {"weight": weights, "cohort_effect": window[-1, 0], "year_effect": window[-1, 1]}

    def derived(self, p: Params, data: Any) -> Params:
        of_curve = {"K": jnp.exp(p["log_K"])} if self.free_mean is None else {}
        return {**of_curve, "mean_weight": self.mean_weight(p)}

    def diagnose(self, p: Params, se: Params, data: Cells, status: Array) -> Array:
        invalid = ~jnp.isfinite(data.variance.sum() + data.weight.sum())
        return jnp.where(invalid, Status.INVALID_DATA, status)

    def expected(self, p: Params, data: Cells, weights: Array) -> Params:
        """By (year, source, read age): each observation's mean and SD, the two biases, and with
        ageing error q(true age | read age)."""
        shared, rows = self.terms(p, data)
        mean, variance = jax.vmap(self._moments, (None, 0, 0))(shared, rows, weights)
        ages = jnp.arange(float(self.memory(data)))
        return {
            "mean": mean,
            "sd": jnp.sqrt(variance),
            "age_bias": 0 * mean if rows.reverse is None else ages - rows.reverse @ ages,
            "weight_bias": mean / shared.scale - weights[:, None],
            **({} if rows.reverse is None else {"reverse": rows.reverse}),
        }

    def simulate(self, p: Params, like: WeightData, key: Array) -> WeightData:
        cells, (effect_key, age_key, noise_key) = as_cells(like), jax.random.split(key, 3)
        cells = with_pooled_sds(cells) if self.pool_sds else cells
        shared, rows = self.terms(p, cells)
        near = windows(jax.random.normal(effect_key, (len(cells.seen), 2)), self.memory(cells))
        weights = jax.vmap(shared.process.weights)(near, rows.live)
        mean, variance = jax.vmap(self._moments, (None, 0, 0))(shared, rows, weights)
        if self.likelihood == "mixture" and rows.reverse is not None:
            age = jax.random.categorical(age_key, jnp.log(rows.reverse))
            mean, variance = shared.scale * jax.vmap(jnp.take)(weights, age), cells.variance
        drawn = mean + jnp.sqrt(variance) * jax.random.normal(noise_key, mean.shape)
        drawn = jnp.where(cells.seen, drawn, jnp.nan)[: len(like.years)].swapaxes(0, 1)
        return eqx.tree_at(lambda data: data.weight, like, drawn)


def second_use(mean_weight: Any, cells: Cells) -> Any:
    """The extra term of `wt.tpl`, which fits every observation to the bare curve as well."""
    gap = cells.weight - mean_weight[..., None, None, :]
    return 0.5 * (cells.seen * gap**2 / cells.variance).sum((-3, -2, -1))


def declare(
    knots: tuple[str, ...],
    effects: tuple[str, ...],
    scales: tuple[str, ...],
    further: Mapping[str, Parameter],
) -> tuple[tuple[str, Parameter], ...]:
    """The parameters, given any ages with a free mean, the log SDs and the multipliers' labels."""
    found = {"L1": POSITIVE, "L2": POSITIVE, "log_K": REAL}
    if knots:
        found = {"mean_at": Parameter(lower=0.0, shape=(len(knots),), labels=knots)}
    found |= dict.fromkeys(effects, LOG_SD)
    if scales:
        found["d_scale"] = Parameter(lower=0.0, shape=(len(scales),), labels=scales)
    return tuple({**found, **further}.items())


def _first_curve(cells: Cells) -> tuple[Array, Array]:
    """(L1, L2) and log K. At each K on a grid, length is linear in L1 and L2."""
    ages = cells.seen.shape[-1]
    count = cells.seen.sum((0, 1))
    length = jnp.cbrt(jnp.abs(cells.weight).sum((0, 1)) / jnp.maximum(count, 1) / ALPHA)
    share = count / count.sum()
    grown = np.expm1(_LOG_K[:, None] * np.arange(ages)) / np.expm1(_LOG_K[:, None] * (ages - 1))
    middle, typical = grown @ share, length @ share
    centred = grown - middle[:, None]
    covariance = centred @ (share * length)
    slope = covariance / (centred**2 @ share)
    best = jnp.argmax(slope * covariance)
    ends = typical + slope[best] * (np.arange(2) - middle[best])
    return jnp.maximum(ends, 0.05 * typical), jnp.asarray(_LOG_K)[best]


def _first_means(cells: Cells) -> Array:
    """Each age's mean weight in the first source, or else in the others."""
    count, total = cells.seen.sum(0), jnp.abs(cells.weight).sum(0)
    anywhere = jnp.where(count.sum(0) > 0, total.sum(0), 1) / jnp.maximum(count.sum(0), 1)
    return jnp.where(count[0] > 0, total[0] / jnp.maximum(count[0], 1), anywhere)


def _first_multipliers(cells: Cells, slots: Array, count: int) -> Array:
    """Each multiplier as a ratio of mean weights, to those of the first source."""
    mean = cells.weight.sum(0) / jnp.maximum(cells.seen.sum(0), 1)
    member = (slots == np.arange(1, count + 1)[:, None, None]) & (mean > 0) & (mean[0] > 0)
    own, target = (member * mean).sum((1, 2)), (member * mean[0]).sum((1, 2))
    return jnp.where(target > 0, own / target, 1.0)


def _age_means(cells: Cells) -> Cells:
    """Each age's mean over years, with its standard error, as the data of one year."""
    count = cells.seen.sum(0)
    mean = cells.weight.sum(0) / jnp.maximum(count, 1)
    squares = (cells.seen * (cells.weight - mean) ** 2).sum(0)
    seen = (jnp.arange(len(cells.seen)) == 0)[:, None, None] & (count > 1) & (squares > 0)
    variance = jnp.where(seen, squares / (count * (count - 1)), 1.0)
    return Cells(1.0 * seen, seen * mean, variance, 0.0 * seen)
