"""Growth whose curve's parameters follow covariates.

The parameters that are reported hold where the covariates are 0. The search, and the model of
lengths and ages inside this one, work at the covariates' means.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import REAL, Parameter, Params, WorkingScale
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.numerics.special import exp, logsumexp
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.effects import moves
from jaxgrowth.growth.model.effects.design import at_level
from jaxgrowth.growth.model.known import KnownAge
from jaxgrowth.growth.model.lengths import LengthModel
from jaxgrowth.growth.model.likelihood import GrowthModel, with_curve
from jaxgrowth.growth.model.sample import Sample

_STRAIGHT = 0.01  # k times the span of ages
_ADRIFT = 8.0  # the standard error of a log parameter, over the range of a covariate


class Slope(NamedTuple):
    """The coefficient of one column in one parameter's formula."""

    name: str
    parameter: str
    key: str
    """The column's, among the covariates."""
    rescaled: bool = False
    """Whether the column's units are so odd that it is searched per SD."""


class Columns(NamedTuple):
    """Each column's mean, SD and range among the fish, by its key."""

    mean: Params
    sd: Params
    low: Params
    high: Params


def at_means(name: str) -> str:
    """The working name of a parameter that follows covariates."""
    return f"{name} at the means"


class FixedEffects(GrowthModel):
    """A unit is a fish, with its columns of the design, less their means, as `x`.

    Where some fish are of an unknown level of a factor, `x` is the mean over the levels, and
    `levels` has the columns at each, on a last axis. A known fish is at its own in all of them.
    """

    inner: GrowthModel
    slopes: tuple[Slope, ...] = eqx.field(static=True)
    shares: Any
    """Of those levels; None if every fish's is known."""

    @property
    def levels(self) -> int:
        """How many curves one fish may be on."""
        return 1 if self.shares is None else len(self.shares)

    @property
    def random(self) -> tuple[str, ...]:
        """The curve's parameters that have random effects."""
        return ()

    @property
    def varied(self) -> tuple[str, ...]:
        """The parameters that differ among fish."""
        return tuple(dict.fromkeys([*self._sloped, *self.random]))

    @property
    def _sloped(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(slope.parameter for slope in self.slopes))

    @property
    def _scores_are_cheap(self) -> bool:
        return isinstance(self.inner, KnownAge) and self.inner._scores_are_cheap

    def parameters(self) -> Mapping[str, Parameter]:
        own = {slope.name: REAL for slope in self.slopes} | self.variances()
        return {**self.lengths.form.parameters, **own, **self.inner.parameters()}

    def variances(self) -> dict[str, Parameter]:
        """The parameters of any random effects."""
        return {}

    def prepare(self, data: GrowthData) -> Sample:
        sample = self.inner.prepare(data)
        used, share = sample.counted > 0, sample.counted / sample.counted.sum()
        x = {s.key: jnp.where(used, (data.covariates or {})[s.key], 0.0) for s in self.slopes}
        mean = {key: values @ share for key, values in x.items()}
        x = {key: jnp.where(used, values - mean[key], 0.0) for key, values in x.items()}
        sd = {key: jnp.sqrt(values**2 @ share) for key, values in x.items()}
        ends = ({key: end(values) for key, values in x.items()} for end in (jnp.min, jnp.max))
        units = {**sample.units, "x": x}
        if self.shares is not None:

            def at_each(key: str) -> Array:
                each = [(data.covariates or {})[at_level(key, i)] for i in range(self.levels)]
                return jnp.where(used[:, None], jnp.stack(each, -1) - mean[key], 0.0)

            units["levels"] = {key: at_each(key) for key in x}
        return sample._replace(units=units, columns=Columns(mean, sd, *ends))

    def columns_at(self, units: Params, level: Any) -> Params:
        """Each fish's columns, with those of an unknown level at `level`: a place, or one each."""
        if self.shares is None:
            return units["x"]
        chosen = jax.nn.one_hot(level, self.levels)
        return {key: (x * chosen).sum(-1) for key, x in units["levels"].items()}

    def fixed(self, data: Sample) -> Params:
        return self.inner.fixed(data)

    def starts(self, data: Sample) -> list[Params]:
        renamed, level = self._renamed(data), {_slope_name(s): 0.0 for s in self.slopes}
        return [
            {**{renamed.get(name, name): value for name, value in start.items()}, **level}
            for start in self.inner.starts(data)
        ]

    def starts_wanted(self, data: Sample) -> Array:
        return self.inner.starts_wanted(data)

    def _renamed(self, data: Sample) -> dict[str, str]:
        """The working names of the parameters that are searched as themselves, at the means."""
        scale = self.inner.working_scale(data)
        hidden = set(scale.replaces) - set(scale.parameters) if scale else ()
        return {name: at_means(name) for name in self._sloped if name not in hidden}

    def centred(self, p: Params, data: Sample) -> Params:
        """The parameters as the inner model takes them, from the working ones."""
        scale = self.inner.working_scale(data)
        own = {**p, **{name: p[centre] for name, centre in self._renamed(data).items()}}
        return own | (scale.to_natural(own) if scale and self.slopes else {})

    def working_scale(self, data: Sample) -> WorkingScale | None:
        scale, renamed, columns = self.inner.working_scale(data), self._renamed(data), data.columns
        if not self.slopes:
            return scale
        odd, inner = [s for s in self.slopes if s.rescaled], scale.parameters if scale else {}
        replaces = tuple(dict.fromkeys([*(scale.replaces if scale else ()), *self._sloped]))

        def shifted(p: Params, sign: float) -> Params:
            by = self.moves(p, {key: sign * mean for key, mean in columns.mean.items()})
            return {**p, **{n: p[n] * m if self._logged(n) else p[n] + m for n, m in by.items()}}

        def to_natural(p: Params) -> Params:
            slopes = {s.name: p[_slope_name(s)] / columns.sd[s.key] for s in odd}
            natural = shifted(self.centred(p, data) | slopes, -1.0)
            return {name: natural[name] for name in replaces} | slopes

        def from_natural(p: Params) -> Params:
            own = shifted(p, 1.0)
            found = (scale.from_natural(own) if scale else {}) | {
                c: own[n] for n, c in renamed.items()
            }
            return found | {_slope_name(s): p[s.name] * columns.sd[s.key] for s in odd}

        working = {renamed.get(name, name): p for name, p in inner.items()}
        natural = self.inner.parameters()
        working |= {c: inner.get(name, natural[name]) for name, c in renamed.items()}
        working |= {_slope_name(s): REAL for s in odd}
        return WorkingScale((*replaces, *(s.name for s in odd)), working, to_natural, from_natural)

    def _logged(self, name: str) -> bool:
        return moves.is_logged(self.lengths, name)

    def moves(self, slopes: Params, x: Params) -> Params:
        """How far these values of the columns move each parameter, as `moves.moved` takes it."""
        sums: Params = {}
        for s in self.slopes:
            sums[s.parameter] = sums.get(s.parameter, 0.0) + slopes[s.name] * x[s.key]
        return self.linked(sums)

    def linked(self, effects: Params) -> Params:
        """Moves from effects on the formula's scale."""
        return {n: exp(jnp.asarray(e)) if self._logged(n) else e for n, e in effects.items()}

    def terms(self, p: Params, data: Sample) -> Params:
        own = self.centred(p, data)
        inner = self.inner.terms(own, data)
        if isinstance(self.inner, AgeClasses) and moves.AGES in self.varied:
            inner["decay"] = (self.inner.ages() + 0.5) / own[moves.AGES]
        return {
            "inner": with_curve(inner, None),
            "basis": moves.basis(self.lengths, own, data.anchors, self.varied),
            "slopes": {slope.name: p[slope.name] for slope in self.slopes},
        }

    def all_moves(self, terms: Params, x: Params, group: Params | None = None) -> Params:
        """For a fish with columns `x`, and the moves of its `group`."""
        by = self.moves(terms["slopes"], x)
        for name, move in (group or {}).items():
            if name in by:
                move = by[name] * move if self._logged(name) else by[name] + move
            by[name] = move
        return by

    def curve_of(self, terms: Params, x: Params, group: Params | None = None) -> Params:
        """The coefficients of that fish's curve."""
        return moves.moved(self.lengths, terms["basis"], self.all_moves(terms, x, group))

    def of_fish(self, terms: Params, unit: Params, group: Params | None = None) -> Array:
        """One fish's log-likelihood, with any latent age or level summed out."""
        if self.shares is None:
            return self._given(terms, unit, unit["x"], group)
        return logsumexp(self.by_level(terms, unit, group))

    def by_level(self, terms: Params, unit: Params, group: Params | None = None) -> Array:
        """The log density of one fish and of each level that it may be of."""
        each = jax.vmap(lambda x: self._given(terms, unit, x, group))(unit["levels"])
        return each + jnp.log(self.shares)

    def _given(self, terms: Params, unit: Params, x: Params, group: Params | None) -> Array:
        return self.inner.loglik(with_curve(terms["inner"], self.curve_of(terms, x, group)), unit)

    def loglik(self, terms: Params, unit: Params) -> Array:
        return self.of_fish(terms, unit)

    def spread_age(self, age: Array) -> Array:
        return self.inner.spread_age(age)

    def priors(self, data: Sample) -> Mapping[str, Any]:
        from jaxgrowth.growth.model.effects.priors import with_effects  # numpyro is slow to import

        return with_effects(self, self.inner.priors(data), data.columns)

    def diagnose(self, p: Params, se: Params, data: Sample, status: Array) -> Array:
        # Standard errors where the covariates are 0 say nothing of the curve among the fish.
        own, columns = self.centred(p, data), data.columns
        inner = se | {name: 0.0 for name in self._sloped}
        searched = (status != Status.NO_START) & (status != Status.TOO_FEW_DATA)
        for s in (s for s in self.slopes if self._logged(s.parameter)):
            adrift = se[s.name] * (columns.high[s.key] - columns.low[s.key]) > _ADRIFT
            status = jnp.where(adrift, Status.NOT_IDENTIFIED, status)
        if "linf" in p:
            slowest = jnp.min(own["k"] * self.moves(p, data.units["x"]).get("k", 1.0))
            straight = slowest * (data.anchors.oldest - data.anchors.youngest) < _STRAIGHT
            status = jnp.where(searched & straight, Status.NO_ASYMPTOTE, status)
        return self.inner.diagnose(own, inner, data, status)

    def draw(self, p: Params, like: GrowthData, key: Array) -> GrowthData:
        sample = self.prepare(like)
        group = self.draw_groups(p, sample, jax.random.fold_in(key, 7))
        terms, own = self.terms(p, sample), self.centred(p, sample)
        level = None
        if self.shares is not None:
            odds = jnp.log(self.shares)
            level = jax.random.categorical(
                jax.random.fold_in(key, 8), odds, shape=like.length.shape
            )
        curves = self.curve_of(terms, self.columns_at(sample.units, level), group)
        lengths = _OfEachFish(**vars(self.lengths), each=curves)
        inner = dataclasses.replace(self.inner, lengths=lengths)
        if isinstance(inner, AgeClasses):
            ages = functools.partial(_classes, inner, terms["inner"], curves, like)
            drawn = inner.observe(own, like, jax.random.split(key, 3), ages, whole=True)
        else:
            older = {moves.AGES: own[moves.AGES] * curves["older"]} if "older" in curves else {}
            drawn = inner.draw(own | older, like, key)
        kept = {name: getattr(like, name) for name in ("covariates", "_levels", "_mixture")}
        return GrowthData(**{**vars(drawn), **kept})

    def group_moves(self, terms: Params, z: Array) -> Params:
        """The moves of standardised random effects, which are on the first axis of `z`."""
        return {}

    def draw_groups(self, p: Params, data: Sample, key: Array) -> Params:
        """Random moves for each fish, which the fish of a group share."""
        return {}


def _classes(
    model: AgeClasses, terms: Params, curves: Params, like: GrowthData, key: Array
) -> Array:
    """A true age for each fish, among those at which its own curve can hold a fish."""

    def one(curve: Params, fraction: Array, luck: Array) -> Array:
        own = with_curve(terms, curve)
        share = jnp.exp(own["composition"])
        if model.lengths.relative:
            share *= model.lengths.mean(own["lengths"], model.ages() + fraction) > 0
        return model.ages()[(jnp.cumsum(share)[:-1] < luck * share.sum()).sum()]

    shape = like.length.shape
    fraction = jnp.zeros(shape) if like.fraction is None else jnp.nan_to_num(like.fraction)
    each = {name: jnp.broadcast_to(value, shape) for name, value in curves.items()}
    return jax.vmap(one)(each, fraction, jax.random.uniform(key, shape))


def _slope_name(slope: Slope) -> str:
    return f"{slope.name} per SD" if slope.rescaled else slope.name


class _OfEachFish(LengthModel):
    """Lets the inner model draw lengths about a curve for each fish."""

    each: Any = None

    def draw(self, terms: Params, key: Array, age: Array, spread_age: Array) -> Array:
        return super().draw({**terms, "curve": self.each}, key, age, spread_age)
