"""A growth model with formulas, bound to its data."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import LEAST_ROWS, GrowthData, changed, distinct, padded
from jaxgrowth.growth.model.effects import columns, design
from jaxgrowth.growth.model.effects.design import Design, Formulas
from jaxgrowth.growth.model.effects.formula import parse
from jaxgrowth.growth.model.effects.moves import is_logged
from jaxgrowth.growth.model.effects.predictor import GROUP, Predictor, Slope, at_level
from jaxgrowth.growth.model.effects.random import NODES, RandomEffects
from jaxgrowth.growth.model.known import SUMMARIES, KnownAge
from jaxgrowth.growth.model.lengths import ERRORS
from jaxgrowth.growth.model.likelihood import Ages, GrowthModel
from jaxgrowth.growth.model.unassigned import likely

_MOST_CELLS = 20_000_000
_USUAL_SD = (1e-3, 1e3)


def formulas_of(options: Any) -> Formulas:
    """The parsed formulas of a `Growth`."""
    return Formulas.of(
        options.formula or (), options.curve, options.from_birth, options._extension.varying
    )


def names_l0(texts: Sequence[str]) -> bool:
    """Whether a formula is for the length at birth, which the curve must then be written with."""
    return any("l0" in parse(text).parameters for text in texts)


def check_options(options: Any) -> None:
    """Refuse the options that formulas cannot be used with."""
    formulas = formulas_of(options)
    if not (formulas.terms or formulas.group):
        object.__setattr__(options, "formula", None)  # "k ~ 1" is the plain curve
        return
    if "scale" in formulas.varied and options.ages in SUMMARIES:
        raise InputError(
            "formula: scale belongs to the distribution of true ages, so it needs latent ages. "
            "Give two columns of reads, or read_cv; or drop that formula."
        )


def design_of(options: Any, data: GrowthData) -> Design:
    """The design that the formulas of a `Growth` give these data."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(data)):
        raise InputError(
            "A formula depends on the values of its columns, which are hidden inside jit and vmap. "
            "Outside them, get `bound, arrays = model.bind(data)`, and pass those."
        )
    return design.applied(formulas_of(options), data, options.resolve(data).counted)


def bound(options: Any, ages: Ages, found: Design) -> tuple[GrowthModel, GrowthData]:
    """The model of these ages and this design, and the data collapsed and padded for it."""
    data, formulas = options.counted(found.data), found.formulas
    if not data.batched:
        design.check(found._replace(data=data))
        if options.ages not in SUMMARIES and options.read_cv != 0:
            columns.check_cohorts(data, [*formulas.covariates, *formulas.group])
    mixture = design.mixture_in(formulas, data)
    shares = np.array(mixture.shares) if mixture else None
    random = _random(ages, formulas, data) if formulas.group else None
    predictor = Predictor(
        ages.lengths, _slopes(ages, found), shares, random, _of_shares(ages, formulas)
    )

    model, error = GrowthModel(ages, predictor), ERRORS[options.error]
    alone = np.isnan((data.covariates or {})[mixture.column]) if mixture else None
    if random and options.ages in SUMMARIES and not (error.skewed or options.outliers):
        rows = _as_pairs(only_design(data), error.logged, alone)
    elif data.batched:
        rows = padded(only_design(data), bucket(data.length.shape[1]))
    else:
        rows = only_design(distinct(data, least_rows(model))[0])
    cells = ages.cells * predictor.levels
    if random and model.free:  # every node's table is held at once
        cells *= math.prod(random.nodes)
    if (random or model.free) and rows.length.shape[-1] * cells > _MOST_CELLS:
        way_out = (
            ", or use true_age 'gamma'" if model.free and not options._extension.shares else ""
        )
        raise InputError(
            f"{'Random effects take' if random else 'This formula takes'} about "
            f"{_MOST_CELLS // cells:,} distinct fish of these ages. Round the lengths, so that "
            f"like fish count as one{way_out}."
        )
    return model, rows


def least_rows(model: Model) -> int:
    """Small data sets are padded to one size and share a program, unless each row costs much."""
    return LEAST_ROWS // 4 if model.costly else LEAST_ROWS


def _random(ages: Ages, formulas: Formulas, data: GrowthData) -> RandomEffects:
    random = set(itertools.chain(*formulas.blocks))
    order = [name for name in ages.parameters() if name in random][::-1]
    sds = (f"sd_{'log_' if is_logged(ages.lengths, name) else ''}{name}" for name in order)
    groups = bucket(int(np.nan_to_num((data.covariates or {})[GROUP]).max()) + 1, 16)
    return RandomEffects(tuple(order), tuple(sds), formulas.blocks, groups, NODES[len(random)])


def _of_shares(ages: Ages, formulas: Formulas) -> tuple[str, ...]:
    """The parameters of the true ages' distribution, if a formula is for one of them."""
    own = () if isinstance(ages, KnownAge) else tuple(ages.shares.parameters())
    outside = [name for name in formulas.varied if name not in ages.lengths.form.parameters]
    for name in outside:
        if name not in own:
            raise InputError(f"formula: this model has no {name}. Drop that formula.")
    return own if outside else ()


def real_rows(counted: GrowthData) -> GrowthData:
    """Rows for the bound model that are real fish, in the order of `distinct`."""
    return only_design(distinct(counted)[0])


def at_their_levels(data: GrowthData, chances: np.ndarray) -> GrowthData:
    """The fish with a row for each likely level of an unknown one, and its count shared out.

    `chances` has a row for each fish and a column for each level. Taken together, these rows are
    as a sample would be if every fish's level were known.
    """
    mixture, values = data._mixture, data.covariates or {}
    assert mixture is not None
    chances = likely(np.where(np.isfinite(chances), chances, np.array(mixture.shares)))
    known = ~np.isnan(values[mixture.column]) | np.isnan(data.length)
    chances[known] = np.eye(len(mixture.levels))[0]
    fish, level = np.nonzero(chances)
    own = {key: a[fish] for key, a in values.items()}
    own[mixture.column] = np.where(known[fish], own[mixture.column], np.take(mixture.levels, level))
    for key in (key for key in values if at_level(key, 0) in values):
        keys = [at_level(key, i) for i in range(len(mixture.levels))]
        own |= dict.fromkeys(keys, np.array([values[each] for each in keys])[level, fish])
    count = chances[fish, level]
    count = count if data.count is None else count * data.count[fish]
    origin = columns.origin_of(data)
    if origin.rows is None:
        origin = dataclasses.replace(origin, rows=np.arange(1, len(known) + 1))
    return changed(data[fish], covariates=own, count=count, origin=origin.of(fish))


def only_design(data: GrowthData, kept: Sequence[str] = ()) -> GrowthData:
    """The fish with no covariates but the design's own, and those that are to be `kept`."""
    own = {key: a for key, a in (data.covariates or {}).items() if key[:1] == "~" or key in kept}
    return changed(data, covariates=own, _levels=(), _mixture=None, origin=None)


def _slopes(ages: Ages, found: Design) -> tuple[Slope, ...]:
    slopes, values = list[Slope](), found.data.covariates or {}
    for parameter, own in found.columns.items():
        for column in own:
            taken = [*ages.parameters(), *(slope.name for slope in slopes)]
            name = design.slope_name(parameter, is_logged(ages.lengths, parameter), column, taken)
            usual = _USUAL_SD[0] < values[column.key].std() < _USUAL_SD[1]
            slopes.append(Slope(name, parameter, column.key, not usual))
    return tuple(slopes)


def _as_pairs(data: GrowthData, logged: bool, alone: np.ndarray | None) -> GrowthData:
    """Fish that differ only in length as two rows, one SD above and below their mean.

    A normal likelihood is the same for those, and a group has far fewer ages than fish. A mixture
    is not normal, so the fish that `alone` marks keep their lengths.
    """
    length = np.atleast_2d(data.length)
    count = np.ones(length.shape) if data.count is None else np.atleast_2d(data.count)
    used = np.flatnonzero(~np.isnan(length) & (count > 0))
    flat = jax.tree.map(
        lambda a: np.asarray(a).reshape(length.size, *a.shape[data.length.ndim :]), data
    )
    replicate = used // length.shape[1]
    others = jax.tree.leaves((flat.covariates, flat.known_age, flat.fraction, flat.plus_group))
    if alone is not None:
        others.append(np.where(alone.ravel(), flat.length, 0.0))
    keys = np.array(
        [*(np.nan_to_num(a[used], nan=-1) for a in (*flat.reads.T, *others)), replicate]
    )
    order = np.lexsort(keys)
    used, keys = used[order], keys[:, order]
    firsts = np.flatnonzero(np.append(True, (keys[:, 1:] != keys[:, :-1]).any(0)))[: len(used)]
    rows, weight = np.diff(firsts, append=len(used)), count.ravel()[used]
    y = np.log(flat.length[used]) if logged else flat.length[used]
    fish = np.add.reduceat(weight, firsts)
    mean = np.add.reduceat(weight * y, firsts) / fish
    sd = np.sqrt(np.add.reduceat(weight * (y - mean.repeat(rows)) ** 2, firsts) / fish)

    copies = np.minimum(rows, 2)
    cell = np.arange(len(firsts)).repeat(copies)
    y = mean[cell] + np.where(np.diff(cell, prepend=-1) > 0, -1, 1) * sd[cell]
    source = used[firsts[cell]]
    replicate = source // length.shape[1]
    place = np.arange(len(cell)) - np.searchsorted(replicate, replicate)
    size = bucket(int(place.max(initial=0)) + 1, least=128)

    def laid_out(values: np.ndarray) -> np.ndarray:
        out = np.full((len(length), size, *values.shape[1:]), np.nan)
        out[replicate, place] = values
        return out if data.batched else out[0]

    own = {"length": np.exp(y) if logged else y, "count": (fish / copies)[cell]}
    return jax.tree.map(laid_out, changed(flat[source], **own))
