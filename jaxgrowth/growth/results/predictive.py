"""What a posterior says about each fish: its age, and how its length compares with replicates.

chi2 = sum (y - E y)^2 / Var y, on the log scale for log errors (Gelman, Meng & Stern 1996). With
latent ages, the moments and the replicate are given the fish's reads, with age integrated out. The
conditional version, Hatch & Jiao's (2016), is given an age drawn from its posterior.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.mcmc.criteria import Dic, dic
from jaxgrowth.engine.mcmc.record import thinned
from jaxgrowth.engine.mcmc.scoring import named, padded
from jaxgrowth.engine.numerics.special import IMPOSSIBLE
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.continuous import ContinuousAge
from jaxgrowth.growth.model.fitted import outlier_chances
from jaxgrowth.growth.model.likelihood import GrowthModel
from jaxgrowth.growth.model.sample import Sample
from jaxgrowth.growth.results.bands import moments

_FISH = 256  # a block
_NODES, _REACH = 64, 3.7  # evenly spaced in asinh of SDs from the mode, out to 20
_MOST_FISH = 1_000_000
_FISH_DRAWS, _LEAST_DRAWS, _MOST_DRAWS = 4_000_000, 200, 1000


class Checks(NamedTuple):
    """`chi2` and `conditional_chi2` are shaped (draws, 2): of the data, and of a replicate."""

    chi2: np.ndarray
    conditional_chi2: np.ndarray
    conditional_dic: Dic
    ages: dict[str, np.ndarray]
    """Each row's posterior mean age and equal-tailed 95% interval."""
    outliers: dict[str, np.ndarray]
    """Each row's posterior probability of being an outlier, where the model has them."""


def p_value(chi2: np.ndarray) -> float:
    """The share of draws at which the replicate is at least as far off as the data."""
    return float((chi2[:, 1] >= chi2[:, 0]).mean())


def check(
    model: GrowthModel, rows: GrowthData, draws: np.ndarray, seed: int, chi2: bool = True
) -> Checks:
    """A row with a count is replicated once for each of its fish, if `chi2` is to be of use."""
    count = np.nan_to_num(rows.count) * ~np.isnan(rows.length)
    copies = np.ceil(count).astype(int) if chi2 else 1 * (count > 0)
    if copies.sum() > _MOST_FISH:
        raise InputError(f"Predictive checks take at most {_MOST_FISH:,} fish.")
    fish = np.repeat(np.arange(len(count)), copies)
    most = _MOST_DRAWS if model._independent else _LEAST_DRAWS  # each draw solves for the effects
    kept = thinned(draws, int(np.clip(_FISH_DRAWS // len(fish), _LEAST_DRAWS, most)))
    points = (np.median(kept, 0), draws.mean((0, 1)))
    ages = {name: np.full(len(count), np.nan) for name in ("age", "age_lower", "age_upper")}
    sums, plug_in, rng = np.zeros((len(kept), 5)), 0.0, np.random.default_rng(seed)
    outliers: dict[str, np.ndarray] = {}
    for first in range(0, len(fish), _FISH):
        block = fish[first : first + _FISH]
        weight = np.pad(count[block] / copies[block], (0, _FISH - len(block)))
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        out = _block(model, rows, np.resize(block, _FISH), weight, *points, *padded(kept), key)
        each, deviance, age, share, chances = jax.tree.map(np.asarray, out)
        for name, values in chances.items():
            outliers.setdefault(name, np.full(len(count), np.nan))[block] = values[: len(block)]
        sums, plug_in = sums + each[: len(kept)], plug_in + float(deviance)
        found = _summaries(age, share, smooth=isinstance(model, ContinuousAge))
        for column, values in zip(ages.values(), found, strict=True):
            column[block] = values[: len(block)]
    return Checks(sums[:, :2], sums[:, 2:4], dic(sums[:, 4].mean(), plug_in), ages, outliers)


def _summaries(age: np.ndarray, share: np.ndarray, *, smooth: bool) -> list[np.ndarray]:
    below, tails = np.cumsum(share, 1), np.array([0.025, 0.975])
    if smooth:
        ends = np.array(
            [np.interp(tails, b, a) for b, a in zip(below - share / 2, age, strict=True)]
        )
    else:
        place = np.minimum((below[:, :, None] < tails).sum(1), age.shape[1] - 1)
        ends = np.take_along_axis(age, place, 1)
    return [(share * age).sum(1), *ends.T]


@compiled
def _block(
    model: GrowthModel,
    data: GrowthData,
    rows: Array,
    weight: Array,
    median: Array,
    mean: Array,
    vectors: Array,
    count: Array,
    seed: Array,
) -> tuple[Array, Array, Array, Array, Params]:
    """Four chi2 and the conditional deviance at each draw, that deviance at the posterior mean,
    a grid of ages for each fish with its posterior shares, and its chances of being an outlier."""
    sample = model.prepare(data)
    units, lengths = jax.tree.map(lambda a: a[rows], sample.units), model.lengths
    age, log_joint = _grid(model, sample, units, rows, named(model, sample, median))
    y, spread_age = units["y"], model.spread_age(age)

    def total(values: Array) -> Array:
        return jnp.where(weight > 0, values * weight, 0).sum(-1)

    def chances(p: Params) -> Params:
        return jax.vmap(outlier_chances(model, p, sample))(units)

    def one(i: Array, carry: Any) -> Any:
        p = named(model, sample, vectors[i])
        terms, joint = lengths.terms(p, sample.anchors), log_joint(p)
        of_length = lengths.logpdf(terms, y[:, None], age, spread_age)
        possible = joint > -1e9
        # Along the first axis: given the reads alone, and given the length too.
        share = jax.nn.softmax(
            jnp.where(possible, jnp.stack([joint - of_length, joint]), IMPOSSIBLE)
        )
        centre, sd = (jnp.where(possible, a, 1.0) for a in moments(model, terms, age))
        middle = (share[0] * centre).sum(1)
        variance = (share[0] * (sd**2 + (centre - middle[:, None]) ** 2)).sum(1)

        keys = jax.random.split(jax.random.fold_in(jax.random.wrap_key_data(seed), i))
        place = jnp.zeros((2, len(y)), int)
        if age.shape[1] > 1:
            passed = jnp.cumsum(share, -1) < jax.random.uniform(keys[0], (2, len(y), 1))
            place = jnp.minimum(passed.sum(-1), age.shape[1] - 1)
        drawn, centre, sd = (a[jnp.arange(len(y)), place] for a in (age, centre, sd))
        new = lengths.draw(terms, keys[1], drawn, model.spread_age(drawn))
        new = lengths.response(lengths.spoil(p, sample.anchors, keys[1], new))
        given = of_length + _of_reads(model, p, sample, units, age)
        each = [
            *((a - middle) ** 2 / variance for a in (y, new[0])),
            *(((a - centre[1]) / sd[1]) ** 2 for a in (y, new[1])),
            -2 * jnp.where(possible, share[1] * given, 0).sum(1),
        ]
        means = jax.tree.map(lambda mean, a: mean + a / count, carry[1], (share[1], chances(p)))
        return carry[0].at[i].set(total(jnp.stack(each))), means

    zeros = jax.tree.map(jnp.zeros_like, (age, chances(named(model, sample, median))))
    sums, (share, outliers) = lax.fori_loop(0, count, one, (jnp.zeros((len(vectors), 5)), zeros))

    p, best = named(model, sample, mean), (share * age).sum(1, keepdims=True)
    if isinstance(model, AgeClasses):  # a mean is no class, so the likeliest stands in
        best = jnp.take_along_axis(age, share.argmax(1, keepdims=True), 1)
    plug_in = lengths.logpdf(
        lengths.terms(p, sample.anchors), y[:, None], best, model.spread_age(best)
    )
    plug_in += _of_reads(model, p, sample, units, best)
    return sums, -2 * total(plug_in[:, 0]), age, share, outliers


def _grid(model: GrowthModel, sample: Sample, units: Params, rows: Array, p: Params) -> Any:
    """Ages shaped (fish, nodes), and a function of the parameters for the log mass at each."""
    if isinstance(model, AgeClasses):
        age = model.ages()[None, :] + units.get("fraction", jnp.zeros(len(rows)))[:, None]
        return age, lambda p: jax.vmap(model.log_joint, (None, 0))(model.terms(p, sample), units)
    if not isinstance(model, ContinuousAge):
        return sample.age[rows][:, None], lambda p: jnp.zeros((len(rows), 1))

    guarded, terms = dataclasses.replace(model, nodes=_NODES), model.terms(p, sample)

    def nodes(unit: Params, mode: Array) -> tuple[Array, Array]:
        sd = lax.rsqrt(-jax.jacfwd(jax.jacfwd(lambda u: model.log_joint(terms, unit, u)))(mode))
        ends = jnp.array([-_REACH, _REACH])
        if (window := model.window(terms, unit)) is not None:
            mode = jnp.clip(mode, *window)
            ends = jnp.clip(jnp.arcsinh((jnp.stack(window) - mode) / sd), *ends)
        t = ends[0] + (ends[1] - ends[0]) * (np.arange(_NODES) + 0.5) / _NODES
        return mode + sd * jnp.sinh(t), jnp.log(jnp.cosh(t))

    modes = model._settle(terms, units, model.initial_state(p, sample)[rows])
    u, log_weight = jax.vmap(nodes)(units, modes)

    def log_joint(p: Params) -> Array:
        over_nodes = jax.vmap(guarded.log_joint, (None, None, 0))
        return jax.vmap(over_nodes, (None, 0, 0))(model.terms(p, sample), units, u) + log_weight

    return jnp.exp(jax.vmap(model.log_age)(units, u)), log_joint


def _of_reads(model: GrowthModel, p: Params, sample: Sample, units: Params, age: Array) -> Any:
    """log p(reads | age), for ages shaped (fish, nodes)."""
    if isinstance(model, ContinuousAge) and model.reads:
        reads = jax.tree.map(lambda a: a[:, None], units["reads"])
        return model.reads.logpdf(model.reads.terms(p), reads, jnp.log(age), age)
    if isinstance(model, AgeClasses) and model.reads:
        whole = age - units["fraction"][:, None] if "fraction" in units else age
        place = jnp.round(whole - model.ages()[0]).astype(int)
        return sum(
            jnp.where(read[:, None] >= 0, table[read[:, None], place], 0)
            for table, group in zip(model.read_tables(p, sample), model.reads.groups, strict=True)
            for read in (units["reads"][j] for j in group)
        )
    return 0.0
