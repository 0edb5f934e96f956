"""What a fitted model says about its curve, its groups and each fish. All of it is traceable.

A `point` is a set of parameters: on the working scale, or if `fix` is None the natural parameters
end to end, as a posterior's draws are.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxgrowth.engine.contract.parameters import Params, slices
from jaxgrowth.engine.contract.units import over_blocks
from jaxgrowth.engine.numerics.special import logsumexp
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.known import KnownAge
from jaxgrowth.growth.model.likelihood import GrowthModel, Modes
from jaxgrowth.growth.model.posterior_age import PosteriorAge, interval, outlier_chances
from jaxgrowth.growth.model.sample import Sample

BANDS = ("age", "length", "se", "lower", "upper", "prediction_lower", "prediction_upper")
_LENGTH_NODES = 9
_LEAST_TAIL = 1e-15


def unpacking(model: GrowthModel, sample: Sample, fix: Params | None) -> Callable[[Array], Params]:
    """From a point to every parameter by name."""
    space = space_of(model, sample, fix)
    if fix is not None:
        return space.unpack
    places = slices(space.natural)
    return lambda row: space.complete({name: row[at][0] for name, at in places.items()})


class Effects(NamedTuple):
    """Values of a model's effects. None is for those that it lacks."""

    z: Any = None
    """The groups' standardised effects, shaped (effects, groups)."""
    year_classes: Any = None


class Given(NamedTuple):
    """A model at one point and given its effects, so that its fish are independent."""

    model: GrowthModel
    p: Params
    sample: Sample
    terms: Params

    @classmethod
    def of(cls, model: GrowthModel, p: Params, sample: Sample, effects: Effects) -> "Given":
        terms, units = model.given(p, sample, *effects)
        return cls(model, p, sample._replace(units=units), terms)

    @classmethod
    def at(
        cls,
        model: GrowthModel,
        data: GrowthData,
        fix: Params | None,
        point: Array,
        effects: Effects,
    ) -> "Given":
        """At a point, for data as they were bound."""
        sample = model.prepare(data)
        return cls.of(model, unpacking(model, sample, fix)(point), sample, effects)

    def posterior_age(self, unit: Params, rule: str = "dense") -> PosteriorAge:
        """Of one fish. One of an unknown level must have been given one."""
        return PosteriorAge.of(self.model.ages, self.model.own(self.terms, unit), unit, rule)

    def each(self, function: Callable[[Params], Any]) -> Any:
        """`function` of each fish's unit, a block of fish at a time."""
        units, weight = self.model.units(self.sample)
        return over_blocks(lambda some, *_: (None, jax.vmap(function)(some)), units, weight, None)[
            1
        ]


def each_fish(model: GrowthModel, *at: Any) -> Params:
    """Each row's age and standardised residual, and any `outlier_chances`. `at` is for `Given.at`.

    A latent age is its posterior mean, with an equal-tailed 95% interval.
    """
    given = Given.at(model, *at)

    def one(unit: Params) -> Params:
        found = given.posterior_age(unit)
        table = {"age": found.mean, "residual": found.residual()}
        if not isinstance(model.ages, KnownAge):
            table["residual"] = jnp.clip(table["residual"], ndtri(_LEAST_TAIL), -ndtri(_LEAST_TAIL))
            table["age_lower"], table["age_upper"] = interval(model.ages, found.age, found.share)
        return table | outlier_chances(model, given.p, given.sample, given.terms, unit)

    return given.each(one)


def level_chances(model: GrowthModel, *at: Any) -> Array:
    """The posterior probability of each level, shaped (rows, levels)."""
    given = Given.at(model, *at)
    return given.each(lambda unit: jax.nn.softmax(model.by_level(given.terms, unit)))


def integral_error(model: GrowthModel, loglik: Array | None, *at: Any) -> Array:
    """How far the log-likelihood of continuous ages is above that of a dense rule. If `loglik` is
    None, it is worked out too, and both are given the effects."""
    given = Given.at(model, *at)
    dense = given.each(lambda unit: logsumexp(given.posterior_age(unit).log_mass))
    if loglik is None:
        own = given.each(lambda unit: model.ages.loglik(model.own(given.terms, unit), unit))
        loglik = own @ given.sample.counted
    return loglik - dense @ given.sample.counted


def class_shares(model: GrowthModel, *at: Any) -> Array:
    """The fitted share of each class, at the mean covariates; padding has a share of 0."""
    return jnp.exp(Given.at(model, *at).terms["shares"])


def effects_at(model: GrowthModel, data: GrowthData, fix: Params | None, points: Array) -> Modes:
    """The model's `modes` at each point, on a leading axis. Those of a fit are by a dense rule."""
    sample = model.prepare(data)
    unpack = unpacking(model, sample, fix)

    def at(state: Any, each: tuple[Array, Array]) -> tuple[Any, Modes]:
        return model.modes(unpack(each[0]), sample, state, each[1], fix is not None)[::-1]

    state = model.first_of_modes(unpack(points[0]), sample)
    return lax.scan(at, state, (points, jnp.arange(len(points)) * np.sqrt(2)))[1]


def lengths_at(
    model: GrowthModel, p: Params, sample: Sample, columns: Params, z: Array | None = None
) -> tuple[Params, Params, Params]:
    """For cases with these `columns` of the design and effects `z`: the terms of their lengths,
    the parameters that differ among fish, and the random effects' moves. A column that is not
    given is at its mean."""
    predictor = model.predictor
    centre = predictor.centred(p, sample)
    lengths = model.lengths.terms(centre, sample.anchors)
    if not predictor.varied:
        return lengths, {}, {}
    terms = predictor.terms(p, sample)
    x = {key: columns.get(key, mean) - mean for key, mean in sample.columns.mean.items()}
    group = predictor.group_moves(terms, jnp.zeros(len(predictor.effects)) if z is None else z)
    by = predictor.moves(terms["slopes"], x, group)
    return lengths | {"curve": predictor.after(terms, by)[0]}, predictor.moved(centre, by), group


class Curves(NamedTuple):
    """Each has the points on its first axis, and the cases on its last."""

    length: Array
    scatter: Array
    """The SD of length, on the scale of the error."""
    fish: Array
    """The lengths of fish with the given normal scores."""
    parameters: Params
    """Those that differ among fish."""
    deviations: Params
    """The random effects, on the formula's scale."""


def curves(
    model: GrowthModel,
    data: GrowthData,
    fix: Params | None,
    points: Array,
    z: Array,
    scores: Array,
    columns: Params,
    age: Array,
) -> Curves:
    """For cases with an `age` and `columns` of the design. At each point they have random effects
    `z`, shaped (points, effects, cases), and `scores`, shaped (points, fish)."""
    sample, lengths = model.prepare(data), model.lengths
    unpack, logged = unpacking(model, sample, fix), model.predictor.logged

    def at(each: tuple[Array, Array, Array]) -> Curves:
        own, parameters, group = lengths_at(model, unpack(each[0]), sample, columns, each[1])
        fish = jax.vmap(lambda score: lengths.quantile(own, score, age))(each[2])
        deviations = {name: jnp.log(move) if logged(name) else move for name, move in group.items()}
        scatter = lengths.moments(own, age)[1]
        return Curves(lengths.mean(own, age), scatter, fish, parameters, deviations)

    return lax.map(at, (points, z, scores))


def curve_bands(
    model: GrowthModel, data: GrowthData, fix: Params, x: Array, root: Array, age: Array, z: Array
) -> Params:
    """With no formula: length at each age, with its Wald interval and the interval for a new
    fish, `z` SDs wide."""
    sample = model.prepare(data)
    space = space_of(model, sample, fix)

    def terms(x: Array) -> Params:
        return model.lengths.terms(space.unpack(x), sample.anchors)

    length, push = jax.linearize(lambda x: model.lengths.mean(terms(x), age), x)
    se = jnp.sqrt((jax.vmap(push)(root.T) ** 2).sum(0))

    def limit(z: Array) -> Array:
        scatter = model.lengths.quantile(terms(x), z, age) - length
        return length + jnp.sign(z) * jnp.hypot(scatter, z * se)

    columns = (age, length, se, length - z * se, length + z * se, limit(-z), limit(z))
    return dict(zip(BANDS, columns, strict=True))


def length_nodes(model: GrowthModel, terms: Params, age: Array) -> tuple[Array, np.ndarray]:
    """Gauss-Hermite lengths, shaped (nodes, ages), and their weights, which add up to 1.

    They are NaN at an age where the curve is not yet positive.
    """
    z, weight = np.polynomial.hermite_e.hermegauss(_LENGTH_NODES)
    length = jax.vmap(lambda z: model.lengths.quantile(terms, z, age))(z)
    alive = model.lengths.mean(terms, age) > 0
    return jnp.where(alive[None, :], length, jnp.nan), weight / weight.sum()


def mean_and_sd(length: Array, weight: np.ndarray) -> tuple[Array, Array]:
    """Of `length_nodes`."""
    mean = weight @ length
    return mean, jnp.sqrt(weight @ (length - mean[None, :]) ** 2)


def moments(
    model: GrowthModel, data: GrowthData, fix: Params, x: Array, age: Array
) -> tuple[Array, Array]:
    """The mean and SD of length at each true age."""
    sample = model.prepare(data)
    terms = lengths_at(model, unpacking(model, sample, fix)(x), sample, {})[0]
    return mean_and_sd(*length_nodes(model, terms, age))
