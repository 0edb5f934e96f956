"""What a fitted model says about the curve and about each fish. All of it is traceable."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.units import over_blocks
from jaxgrowth.engine.numerics.special import IMPOSSIBLE, logsumexp
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.continuous import ContinuousAge
from jaxgrowth.growth.model.likelihood import GrowthModel, with_curve
from jaxgrowth.growth.model.sample import Sample

BANDS = ("age", "length", "se", "lower", "upper", "prediction_lower", "prediction_upper")


def curve_bands(
    model: GrowthModel, data: GrowthData, fix: Params, x: Array, root: Array, age: Array, z: Array
) -> Params:
    """Length at each age, with its Wald interval and the interval for a new fish, `z` SDs wide."""
    sample = model.prepare(data)
    space = space_of(model, sample, fix)

    def terms(x: Array) -> Params:
        return model.lengths.terms(space.unpack(x), sample.anchors)

    length, push = jax.linearize(lambda x: model.lengths.mean(terms(x), age), x)
    se = jnp.sqrt((jax.vmap(push)(root.T) ** 2).sum(0))

    def limit(z: Array) -> Array:
        scatter = model.lengths.quantile(terms(x), z, age, model.spread_age(age)) - length
        return length + jnp.sign(z) * jnp.hypot(scatter, z * se)

    columns = (age, length, se, length - z * se, length + z * se, limit(-z), limit(z))
    return dict(zip(BANDS, columns, strict=True))


def outlier_chances(model: GrowthModel, p: Params, sample: Sample) -> Callable[[Params], Params]:
    """A function of one fish: the probability that its length is an outlier, and that a read is."""
    if not model.lengths.outliers:
        return lambda unit: {}
    terms, sound = model.terms(p, sample), {}
    if isinstance(model, AgeClasses):
        lengths = {name: term for name, term in terms["lengths"].items() if name != "stray"}
        sound["p_outlier_length"] = {**terms, "lengths": lengths}
        if sample.last_read is not None:
            sound["p_outlier_read"] = {**terms, "reads": model.read_tables(p, sample, strays=False)}
    else:
        sound["p_outlier_length"] = {name: term for name, term in terms.items() if name != "stray"}

    def loglik(terms: Params, unit: Params) -> Array:
        return model.loglik(own_terms(terms, unit), unit)

    return lambda unit: {
        name: jnp.maximum(-jnp.expm1(loglik(own, unit) - loglik(terms, unit)), 0)
        for name, own in sound.items()
    }


def own_terms(terms: Params, unit: Params) -> Params:
    """The terms for a fish, which may have a `curve` of its own."""
    return with_curve(terms, unit["curve"]) if "curve" in unit else terms


def own_modes(model: GrowthModel, terms: Params, units: Params, state: Array) -> Array:
    """The settled state of some fish, which may have curves of their own."""
    if "curve" not in units:
        return model._settle(terms, units, state)

    def one(unit: Params, mode: Array) -> Array:
        alone = jax.tree.map(lambda a: a[None], (unit, mode))
        return jax.tree.map(lambda a: a[0], model._settle(own_terms(terms, unit), *alone))

    return jax.vmap(one)(units, state)


def each_fish(model: GrowthModel, data: GrowthData, fix: Params, x: Array) -> Params:
    """Each row's age and standardised residual, and any `outlier_chances`.

    A latent age is its posterior mean, with an equal-tailed 95% interval. The residual is then the
    normal quantile of the length's place in its distribution given the reads alone.
    """
    sample = model.prepare(data)
    return fish_table(model, space_of(model, sample, fix).unpack(x), sample)


def fish_table(model: GrowthModel, p: Params, sample: Sample) -> Params:
    """`each_fish`, from parameters by name."""
    common, chances = model.terms(p, sample), outlier_chances(model, p, sample)
    if not isinstance(model, AgeClasses | ContinuousAge):
        terms = own_terms(common, sample.units)
        residual = model.lengths.residual(terms, sample.units["y"], sample.age, sample.age)
        return {"age": sample.age, "residual": residual, **jax.vmap(chances)(sample.units)}

    def one(unit: Params, mode: Array) -> Params:
        terms = own_terms(common, unit)
        if isinstance(model, AgeClasses):
            age = model.ages() + unit.get("fraction", 0.0)
            joint = model.log_joint(terms, unit)
        else:
            age, joint = _dense_ages(model, terms, unit, mode)
        share = jax.nn.softmax(joint)
        lower, upper = _interval(age, share, smooth=isinstance(model, ContinuousAge))

        at = (terms["lengths"], unit["y"], age, model.spread_age(age))
        before = jax.nn.softmax(
            jnp.where(joint > -1e9, joint - model.lengths.logpdf(*at), -jnp.inf)
        )
        if model.selection:
            caught = functools.partial(model.selection.caught, model.lengths, at[0], *at[2:])
            place = before @ caught(unit["y"]) / (before @ caught())
        else:
            place = jnp.where(before > 0, before * ndtr(model.lengths.residual(*at)), 0).sum()
        return {
            "age": (share * age).sum(),
            "age_lower": lower,
            "age_upper": upper,
            "residual": ndtri(jnp.clip(place, 1e-15, 1 - 1e-15)),
            **chances(unit),
        }

    def block(units: Params, weight: Array, state: Array) -> tuple[None, Params]:
        return None, jax.vmap(one)(units, own_modes(model, common, units, state))

    modes = model.initial_state(p, sample) if isinstance(model, ContinuousAge) else None
    return over_blocks(block, sample.units, sample.weight, modes)[1]


def dense_loglik(model: ContinuousAge, data: GrowthData, fix: Params, x: Array) -> Array:
    """The log-likelihood by a rule dense enough to check the fit's own."""
    sample = model.prepare(data)
    p = space_of(model, sample, fix).unpack(x)
    terms = model.terms(p, sample)

    def block(units: Params, weight: Array, state: Array) -> tuple[Array, None]:
        each = jax.vmap(lambda unit, mode: logsumexp(_dense_ages(model, terms, unit, mode)[1]))
        return each(units, model._settle(terms, units, state)) @ weight, None

    return over_blocks(block, *model.units(sample), model.initial_state(p, sample))[0]


def class_shares(model: AgeClasses, data: GrowthData, fix: Params, x: Array) -> tuple[Array, Array]:
    """The ages of the classes, and the fitted share of each; padding has a share of 0."""
    sample = model.prepare(data)
    p = space_of(model, sample, fix).unpack(x)
    return model.ages(), jnp.exp(model.log_composition(p, sample))


def _dense_ages(
    model: ContinuousAge, terms: Params, unit: Params, mode: Array
) -> tuple[Array, Array]:
    """Ages on a fine grid, and the log of each one's share of the fish's likelihood."""
    u, log_weight = model._dense_rule(terms, unit, mode)
    guarded = dataclasses.replace(model, nodes=len(u))
    joint = jax.vmap(guarded.log_joint, (None, None, 0))(terms, unit, u)
    joint = jnp.where(jnp.isfinite(joint), joint, IMPOSSIBLE)
    return jnp.exp(model.log_age(unit, u)), joint + log_weight


def _interval(age: Array, share: Array, *, smooth: bool) -> Array:
    tails, below = jnp.array([0.025, 0.975]), jnp.cumsum(share)
    if smooth:
        return jnp.interp(tails, below - 0.5 * share, age)
    return age[(below[None, :] < tails[:, None]).sum(1)]
