"""What a posterior says about each fish: its age, and how its length compares with replicates.

chi2 = sum (y - E y)^2 / Var y, on the log scale for log errors (Gelman, Meng & Stern 1996). With
latent ages, the moments and the replicate are given the fish's reads, with age integrated out. The
conditional version, Hatch & Jiao's (2016), is given an age drawn from its posterior.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.mcmc.criteria import Dic, dic
from jaxgrowth.engine.mcmc.record import thinned
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.fitted import Effects, Given, unpacking
from jaxgrowth.growth.model.likelihood import GrowthModel
from jaxgrowth.growth.model.posterior_age import PosteriorAge, interval, nodes, outlier_chances
from jaxgrowth.growth.results.curves import Curves

_FISH = 256  # a block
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


def check(curves: Curves, draws: np.ndarray, seed: int, chi2: bool = True) -> Checks:
    """A row with a count is replicated once for each of its fish, if `chi2` is to be of use.

    At each draw, any groups' effects are drawn too, and any year classes are at their mode.
    """
    model, rows = curves.model, curves.rows
    count = np.nan_to_num(rows.count) * ~np.isnan(rows.length)
    copies = np.ceil(count).astype(int) if chi2 else 1 * (count > 0)
    if copies.sum() > _MOST_FISH:
        raise InputError(f"Predictive checks take at most {_MOST_FISH:,} fish.")
    fish = np.repeat(np.arange(len(count)), copies)
    most = _LEAST_DRAWS if model.free or curves.effects else _MOST_DRAWS  # each solves for those
    kept = thinned(draws, int(np.clip(_FISH_DRAWS // len(fish), _LEAST_DRAWS, most)))
    points = np.vstack([np.median(kept, 0), draws.mean((0, 1)), kept])
    modes = curves.modes_at(points)
    at = jax.tree.map(_padded, (points, Effects(modes.draw, modes.year_classes)))
    sums, plug_in, rng = np.zeros((len(kept), 5)), 0.0, np.random.default_rng(seed)
    table: dict[str, np.ndarray] = {}
    for first in range(0, len(fish), _FISH):
        block = fish[first : first + _FISH]
        weight = np.pad(count[block] / copies[block], (0, _FISH - len(block)))
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        out = _block(model, rows, np.resize(block, _FISH), weight, *at, np.asarray(len(kept)), key)
        each, deviance, found = jax.tree.map(np.asarray, out)
        sums, plug_in = sums + each[: len(kept)], plug_in + float(deviance)
        for name, values in found.items():
            table.setdefault(name, np.full(len(count), np.nan))[block] = values[: len(block)]
    ages = {name: table.pop(name) for name in ("age", "age_lower", "age_upper")}
    return Checks(sums[:, :2], sums[:, 2:4], dic(sums[:, 4].mean(), plug_in), ages, table)


def _padded(values: np.ndarray) -> np.ndarray:
    return np.resize(values, (_MOST_DRAWS + 2, *values.shape[1:]))


@compiled
def _block(
    model: GrowthModel,
    data: GrowthData,
    rows: Array,
    weight: Array,
    points: Array,
    effects: Effects,
    count: Array,
    seed: Array,
) -> tuple[Array, Array, Params]:
    """Four chi2 and the conditional deviance at each draw, that deviance at the posterior mean,
    and each fish's age and chances of being an outlier. The points are the median, the mean, and
    `count` draws."""
    sample, lengths, ages = model.prepare(data), model.lengths, model.ages
    unpack = unpacking(model, sample, None)

    def each_fish(i: Any, function: Callable[..., Any], *more: Any) -> Any:
        """`function` of the model given point i, and of each fish's terms, unit and `more`."""
        given = Given.of(model, unpack(points[i]), sample, jax.tree.map(lambda a: a[i], effects))
        units = jax.tree.map(lambda a: a[rows], given.sample.units)
        return jax.vmap(lambda u, *a: function(given, model.own(given.terms, u), u, *a))(
            units, *more
        )

    def total(values: Array) -> Array:
        return jnp.where(weight > 0, values * weight, 0).sum(-1)

    def at_draw(given: Given, terms: Params, unit: Params, placed: Any) -> Any:
        found = PosteriorAge.of(ages, terms, unit, placed)
        moments = [
            jnp.where(found.possible, a, 1.0) for a in lengths.moments(found.lengths, found.age)
        ]
        density = found.of_length + ages.of_reads(terms, unit, found.age)
        deviance = -2 * jnp.where(found.possible, found.share * density, 0).sum()
        chances = outlier_chances(model, given.p, given.sample, given.terms, unit)
        share = jnp.stack([found.given_reads, found.share])
        return share, *moments, deviance, chances, found.lengths, found.age

    placed = each_fish(0, lambda _, terms, unit: nodes(ages, terms, unit, "even"))
    *_, chances, _, age = each_fish(0, at_draw, placed)
    y = sample.units["y"][rows]

    def one(i: Array, carry: Any) -> Any:
        share, centre, sd, deviance, chances, terms, _ = each_fish(i + 2, at_draw, placed)
        share = share.swapaxes(0, 1)  # given the reads alone, and given the length too
        middle = (share[0] * centre).sum(1)
        variance = (share[0] * (sd**2 + (centre - middle[:, None]) ** 2)).sum(1)

        keys = jax.random.split(jax.random.fold_in(jax.random.wrap_key_data(seed), i))
        passed = jnp.cumsum(share, -1) < jax.random.uniform(keys[0], (2, len(y), 1))
        place = jnp.minimum(passed.sum(-1), age.shape[1] - 1)
        drawn, centre, sd = (a[jnp.arange(len(y)), place] for a in (age, centre, sd))
        # Only the curve differs among fish.
        terms = jax.tree.map(lambda a: a[0], terms) | {
            "curve": jax.tree.map(lambda a: a[None], terms["curve"])
        }
        new = lengths.draw(terms, keys[1], drawn)
        new = lengths.response(lengths.spoil(unpack(points[i + 2]), sample.anchors, keys[1], new))
        each = [
            *((a - middle) ** 2 / variance for a in (y, new[0])),
            *(((a - centre[1]) / sd[1]) ** 2 for a in (y, new[1])),
            deviance,
        ]
        means = jax.tree.map(lambda mean, a: mean + a / count, carry[1], (share[1], chances))
        return carry[0].at[i].set(total(jnp.stack(each))), means

    zeros = jax.tree.map(jnp.zeros_like, (age, chances))
    sums, (share, chances) = lax.fori_loop(0, count, one, (jnp.zeros((len(points), 5)), zeros))

    def at_mean(_: Given, terms: Params, unit: Params, age: Array, share: Array) -> Any:
        # A mean is no class, so there the likeliest stands in.
        best = age[share.argmax()] if model.classes else share @ age
        density = lengths.logpdf(terms["lengths"], unit["y"], best) + ages.of_reads(
            terms, unit, best
        )
        lower, upper = interval(ages, age, share)
        return density, {"age": share @ age, "age_lower": lower, "age_upper": upper}

    density, table = each_fish(1, at_mean, age, share)
    return sums, -2 * total(density), table | chances
