"""The one growth model: a treatment of age, with a predictor of each fish's own parameters.

p(fish)  = the sum over any unknown level, and the sum or integral over true age
p(data)  = the product over fish, with group effects and year classes integrated
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Parameter, Params, WorkingScale
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.contract.units import UnitModel, over_blocks
from jaxgrowth.engine.integration import effects
from jaxgrowth.engine.integration.backends import Windowed
from jaxgrowth.engine.integration.class_effects import ClassEffects
from jaxgrowth.engine.integration.group_effects import GroupEffects
from jaxgrowth.engine.numerics.fusion import totals
from jaxgrowth.engine.numerics.special import logsumexp
from jaxgrowth.engine.runtime import devices
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, changed
from jaxgrowth.growth.model import seasons, windows
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.continuous import ContinuousAge
from jaxgrowth.growth.model.effects import small_samples
from jaxgrowth.growth.model.effects.predictor import Predictor
from jaxgrowth.growth.model.effects.random import DENSE_NODES
from jaxgrowth.growth.model.known import KnownAge
from jaxgrowth.growth.model.lengths import ERRORS, LengthModel
from jaxgrowth.growth.model.sample import Sample
from jaxgrowth.growth.model.starts import curve_guesses, trimmed

_SMALL_SAMPLE = 60
_FEW_CLASSES = 12
_NO_GROWTH = 0.02  # in standard errors of linf

Ages = KnownAge | ContinuousAge | AgeClasses


class Modes(NamedTuple):
    """The mode of any year classes, and given that the posterior of any groups' effects z."""

    year_classes: Any
    mean: Any = None
    """Shaped (effects, groups)."""
    covariance: Any = None
    draw: Any = None
    """One random draw. Given it, residuals are as independent as they are given the truth."""
    error: Any = None
    """How far the log-likelihood is above that of a dense rule."""
    loglik: Any = None
    """By that rule, and given any year classes."""


class GrowthModel(UnitModel):
    """A unit is a fish, and `loglik` is its density given any effects."""

    ages: Ages
    predictor: Predictor
    """That of the empty formula, for a plain fit."""

    @property
    def lengths(self) -> LengthModel:
        return self.ages.lengths

    @property
    def classes(self) -> AgeClasses | None:
        """The treatment of age, if it is by classes."""
        return self.ages if isinstance(self.ages, AgeClasses) else None

    @property
    def free(self) -> bool:
        """Whether there are strong and weak year classes."""
        return bool(self.classes and self.classes.shares.free)

    @property
    def costly(self) -> bool:
        return self.free and bool(self.predictor.varied)

    def integrator(self) -> UnitModel:
        if self.free:
            return ClassEffects(self, self.ages.cells, self.groups())
        if self.predictor.varied and not self.classes:
            return self.groups() or self
        if isinstance(self.ages, ContinuousAge):
            return self.ages
        return self.groups() or Windowed(self)

    def groups(self) -> GroupEffects | None:
        """The integral over any random effects, given the sample's year classes."""
        random, cells = self.predictor.random, self.ages.cells * self.predictor.levels
        if random is None:
            return None
        multimodal = bool(self.classes) and len(random.nodes) == 1 and not devices.abreast()
        return GroupEffects(self, random.groups, random.nodes, cells, multimodal)

    def parameters(self) -> Mapping[str, Parameter]:
        own = self.ages.parameters()
        curve = {name: own[name] for name in self.lengths.form.parameters if name in own}
        return {**curve, **self.predictor.parameters(), **own}

    def prepare(self, data: GrowthData) -> Sample:
        sample = self.predictor.prepare(self.ages.prepare(data), data)
        if not self.classes:
            return sample
        return sample._replace(tiles=windows.tiles_of(self.classes, sample, self._varies(sample)))

    def _varies(self, data: Sample) -> bool:
        """Whether fish of one age class differ in their mean length or share."""
        return bool(self.predictor.varied) or "fraction" in data.units

    def units(self, data: Sample) -> tuple[Params, Array]:
        return data.units, data.counted

    def observations(self, data: Sample) -> Array:
        return data.fish if data.unaged is None else data.counted.sum()

    def fixed(self, data: Sample) -> Params:
        return self.ages.reads.fixed(data) if self.ages.reads else {}

    def working_scale(self, data: Sample) -> WorkingScale | None:
        return self.predictor.working_scale(data)

    def starts(self, data: Sample) -> list[Params]:
        lengths = self.lengths
        data = trimmed(data) if lengths.outliers else data
        rest = self.ages.start(data)
        starts = [
            {**lengths.start(guess, scatter, data.anchors), **rest}
            for guess, scatter in curve_guesses(data, lengths.relative)
        ]
        if lengths.curve == "seasonal":
            phases = [{**starts[0], **seasons.start(quarter)} for quarter in range(4)]
            starts = phases + starts[1:]
        if ERRORS[lengths.error].skewed:
            # A slant of 0 is close to a stationary point, which a search does not readily cross.
            tries = [(starts[0], -1.0), (starts[0], 1.0), *((each, -0.5) for each in starts[1:])]
            starts = [{**start, "slant": slant, "nu": 6.0} for start, slant in tries]
        return self.predictor.starts(starts, data)

    def starts_wanted(self, data: Sample) -> Array:
        """Small samples and curves with a free shape often have more than one optimum. With few
        classes, a fit can settle with some of them a year out."""
        skewed, random = ERRORS[self.lengths.error].skewed, self.predictor.random
        wanted: Any = 2 if skewed or (random and random.has_rivals) else 1
        if self.classes:
            wanted = jnp.where(data.anchors.oldest < _FEW_CLASSES, 3, wanted)
        flexible = len(self.lengths.form.parameters) > 3
        return jnp.where(flexible | (data.fish < _SMALL_SAMPLE), 5, wanted)

    def priors(self, data: Sample) -> Mapping[str, Any]:
        from jaxgrowth.growth.model import priors  # numpyro is slow to import

        plain = priors.default_priors(self.ages.parameters(), data)
        plain |= self.classes.priors(data) if self.classes else {}
        return priors.with_effects(self.predictor, plain, data.columns)

    @property
    def cheap_scores(self) -> bool:
        if ERRORS[self.lengths.error].skewed:
            return False
        return isinstance(self.ages, KnownAge) or not (self.predictor.varied or self.ages.selection)

    def terms(self, p: Params, data: Sample) -> Params:
        if not self.predictor.varied:
            return self.ages.terms(p, data)
        terms = self.ages.terms(self.predictor.centred(p, data), data)
        # The common curve might be NaN, and no fish is on it.
        lengths = terms["lengths"] | {"curve": None}
        return terms | {"lengths": lengths, "predictor": self.predictor.terms(p, data)}

    def own(self, terms: Params, unit: Params, level: Params | None = None) -> Params:
        """The terms of one fish. If its level is unknown, it is at the one with these columns."""
        if not self.predictor.varied:
            return terms
        return self.ages.own(terms, *self.predictor.of_fish(terms["predictor"], unit, level))

    def by_level(self, terms: Params, unit: Params) -> Array:
        """The log density of one fish and of each level that it may be of."""
        each = jax.vmap(lambda level: self.ages.loglik(self.own(terms, unit, level), unit))
        return each(unit["levels"]) + jnp.log(self.predictor.shares)

    def loglik(self, terms: Params, unit: Params) -> Array:
        if self.predictor.shares is None:
            return self.ages.loglik(self.own(terms, unit), unit)
        return logsumexp(self.by_level(terms, unit))

    def initial_state(self, p: Params, data: Sample) -> Any:
        backend = self.integrator()
        return None if backend is self else backend.initial_state(p, data)

    def total(self, p: Params, data: Sample, state: Any) -> tuple[Array, Any]:
        backend = self.integrator()
        return super().total(p, data, state) if backend is self else backend.total(p, data, state)

    # The next six are what the back ends ask for.

    def mixture(self, data: Sample) -> windows.Fish | windows.VaryingFish | None:
        if not (self.classes and data.tiles):
            return None
        if self._varies(data):
            return windows.VaryingFish(self.classes, self.predictor, data)
        return windows.Fish(self.classes, data)

    def group_terms(self, terms: Params, z: Array) -> Params:
        return self.predictor.group_moves(terms["predictor"], z)

    def class_sd(self, p: Params) -> Any:
        assert self.classes
        return self.classes.shares.year_class_sd(p)

    def common_catch(self, units: Params) -> bool:
        """Whether each class's share of the catch is the same for all fish."""
        varied = self.predictor.varied
        return not (
            self.predictor.of_shares or (self.ages.selection and (varied or "fraction" in units))
        )

    def class_masses(self, terms: Params, unit: Params) -> tuple[Array, Array]:
        classes, shares = self.classes, self.predictor.shares
        assert classes
        if shares is None:
            joint, catch = (a[None] for a in classes.masses(self.own(terms, unit), unit))
        else:
            each = jax.vmap(lambda level: classes.masses(self.own(terms, unit, level), unit))
            joint, catch = each(unit["levels"])
            joint += jnp.log(shares)[:, None]
        return joint, catch[0] if self.common_catch(unit) else catch

    def given_modes(self, p: Params, data: Sample) -> Array:
        if self.integrator() is self.ages:
            return self.unit_logliks(p, data)[0]
        terms, units = self.at_modes(p, data)

        def block(units: Params, *_: Any) -> tuple[None, Array]:
            return None, jax.vmap(self.loglik, (None, 0))(terms, units)

        return over_blocks(block, units, data.weight, None)[1]

    def at_modes(self, p: Params, data: Sample) -> tuple[Params, Params]:
        """The terms and the units, with year classes at their mode and groups at their mean."""
        modes = self.modes(p, data, self.first_of_modes(p, data))[0]
        return self.given(p, data, modes.mean, modes.year_classes)

    def given(self, p: Params, data: Sample, z: Any, year_classes: Any) -> tuple[Params, Params]:
        """The terms and the units, given the groups' standardised effects and the year classes."""
        terms, groups = self.terms(p, data._replace(year_classes=year_classes)), self.groups()
        return terms, groups.with_effects(terms, data.units, z) if groups else data.units

    def first_of_modes(self, p: Params, data: Sample) -> tuple[Any, Any]:
        """The state for a first call of `modes`."""
        groups = self.groups()
        return self.initial_state(p, data), groups and groups.unplaced()

    def modes(
        self, p: Params, data: Sample, state: Any, offset: Any = 0.0, dense: bool = False
    ) -> tuple[Modes, Any]:
        """The posterior of the effects, and the next state. Another `offset` gives another draw.
        `dense` takes more nodes for the groups than the likelihood does."""
        backend, groups, classes, (state, placed) = self.integrator(), self.groups(), None, state
        if isinstance(backend, ClassEffects):
            classes, state = backend.mode(p, data, state)
        if groups is None:
            return Modes(classes), (state, None)
        terms, error, loglik = groups.terms(p, data._replace(year_classes=classes)), None, None
        z, masses, placed = groups.masses(terms, placed)
        if dense:
            own, finer = masses, dataclasses.replace(groups, nodes=DENSE_NODES[len(groups.nodes)])
            z, masses = finer.at_nodes(terms, placed)
            loglik = effects.integral(masses).sum()
            error = effects.integral(own).sum() - loglik
        # Steps of the golden ratio are evenly spread, and need no seed.
        uniform = (offset + jnp.arange(1, groups.groups + 1) * 0.6180339887498949) % 1
        chosen = (jnp.cumsum(jax.nn.softmax(masses, axis=0), 0)[:-1] < uniform[None, :]).sum(0)
        draw = jnp.take_along_axis(z, chosen[None, None, :], axis=0)[0]
        return Modes(classes, *effects.moments(z, masses), draw, error, loglik), (state, placed)

    @property
    def has_small_sample(self) -> bool:
        return self.predictor.random is not None

    def small_sample(self, estimate: Params, se: Params, data: GrowthData, level: float) -> Params:
        if self.predictor.random is None:
            return {}
        return small_samples.limits(self.predictor, self.parameters(), estimate, se, data, level)

    def simulate(self, p: Params, like: GrowthData, key: Array) -> GrowthData:
        if like.count is not None:
            raise InputError("like must have one row a fish, with no count, to be simulated.")
        sample = self.prepare(like)
        if not self.predictor.varied:
            return self.ages.draw(p, like, key, sample, None)
        own = self.predictor.draw(p, sample, key)
        drawn = self.ages.draw(self.predictor.centred(p, sample), like, key, sample, own)
        covariates = (like.covariates or {}) | (drawn.covariates or {})
        kept = {"covariates": covariates, "_levels": like._levels, "_mixture": like._mixture}
        return changed(drawn, **kept)

    def diagnose(self, p: Params, se: Params, data: Sample, status: Array) -> Array:
        if self.predictor.varied:
            status = self.predictor.diagnose(p, se, data, status)
            # Standard errors where the covariates are 0 say nothing of the curve among the fish.
            p, se = self.predictor.centred(p, data), se | dict.fromkeys(self.predictor.sloped, 0.0)
        distinct, second = _distinct_ages(data)
        if "linf" in p and "l_old" in p:
            at, rises = data.anchors, p["l_old"] > p["l0" if "l0" in p else "l_young"]
            unbounded = (p["k"] <= 0) | (jnp.isnan(p["linf"]) & rises)
            searched = (status != Status.NO_START) & (status != Status.TOO_FEW_DATA)
            status = jnp.where(searched & unbounded, Status.NO_ASYMPTOTE, status)
            # Growth is over before the second age: any larger k fits as well.
            instant = (p["k"] * (at.oldest - at.youngest) > 10) & (se["k"] > 2 * p["k"])
            # So far out, rounding can make the Hessian look sound.
            left = p["linf"] * jnp.exp(-p["k"] * (second - p.get("t0", 0) - p.get("ti", 0)))
            instant |= (left < _NO_GROWTH * se["linf"]) & (se["k"] > 0) & (distinct > 2)
            status = jnp.where(instant, Status.NOT_IDENTIFIED, status)
        few = distinct < min(len(self.lengths.form.parameters), 4)
        status = jnp.where(few & (status != Status.CONVERGED), Status.TOO_FEW_DATA, status)
        return jnp.where(data.invalid, Status.INVALID_DATA, status)


def _distinct_ages(data: Sample) -> tuple[Array, Array]:
    """How many different ages there are, counting no further than 4, and the second of them."""
    at = data.anchors
    inner = (data.weight > 0) & (data.age > at.youngest) & (data.age < at.oldest)
    low, high = totals([], [jnp.where(inner, age, jnp.inf) for age in (data.age, -data.age)])
    return 1 + (at.oldest > at.youngest) + 1 * (-high >= low) + 1 * (-high > low), low
