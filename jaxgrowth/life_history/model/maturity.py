"""Maturity at true age, as a measurement on each fish of the age classes.

The logit of maturity is linear in age and in the fish's standardised length at that age, whose
coefficient is `maturity_size`. Over all the fish of an age, 50% are mature at a50 and 95% at a95.
With a ceiling, those are shares of the ceiling.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import REAL, Parameter, Params
from jaxgrowth.growth.model.parts import Measurement
from jaxgrowth.growth.model.sample import Sample
from jaxgrowth.life_history.model import ogive

SIZE_EFFECT = "maturity_size"
SIZE_SD = 10.0
"""Of its prior, and of the penalty that keeps it finite."""


class Maturity(Measurement):
    """A value is 1 for a mature fish and 0 for an immature one."""

    sized: bool = eqx.field(static=True)
    """Whether maturity follows a fish's length as well as its age."""
    ceiling: str = eqx.field(static=True)
    """The name of the ogive's ceiling, if it has one."""
    outliers: bool = eqx.field(static=True)

    column: ClassVar[str] = "~mature"
    bound: ClassVar[float] = 0.0

    @classmethod
    def of(cls, plan: Any) -> "Maturity | None":
        if "maturity_at_age" not in plan.parts:
            return None
        measured = "growth" in plan.parts
        sized = measured and SIZE_EFFECT not in plan.options.without
        return cls(sized, plan.ceilings[0], measured and plan.options.outliers)

    def parameters(self) -> Mapping[str, Parameter]:
        line = ogive.Ogive(ogive.AT_AGE, self.ceiling).parameters()
        return {**line, SIZE_EFFECT: REAL} if self.sized else line

    def start(self, sample: Sample, values: Array) -> Params:
        start = ogive.start(ogive.AT_AGE, sample.age, ogive.signs(values), sample.weight)
        start |= {SIZE_EFFECT: 1.0, self.ceiling: ogive.CEILING_START}
        return {name: start[name] for name in self.parameters()}

    def priors(self, sample: Sample) -> Mapping[str, Any]:
        import numpyro.distributions as dist  # slow to import

        priors = dict(ogive.Ogive(ogive.AT_AGE, self.ceiling).priors({"x": sample.age}))
        if self.sized:
            priors[SIZE_EFFECT] = dist.Normal(0.0, SIZE_SD, validate_args=False)
        return priors

    def profile(self, p: Params, age: Array) -> Params:
        """The logit at the mean length, and with outliers that whatever the length."""
        along = (age - p["a50"]) / (p["a95"] - p["a50"])
        profile = {"logit": ogive.LOG_19 * along}
        if self.sized:
            profile = {"logit": ogive.logit_at_95(p[SIZE_EFFECT]) * along, "size": p[SIZE_EFFECT]}
            profile |= {"overall": ogive.LOG_19 * along} if self.outliers else {}
        return profile | ({"ceiling": p[self.ceiling]} if self.ceiling else {})

    def logpdf(self, profile: Params, value: Array, score: Array | None) -> Array:
        return ogive.log_chance(2 * value - 1, self._logit(profile, score), profile.get("ceiling"))

    def draw(self, profile: Params, score: Array, key: Array) -> Array:
        return ogive.drawn(key, self._logit(profile, score), profile.get("ceiling"))

    def share(self, p: Params, age: Array) -> Array:
        """The share of all the fish of each age that are mature."""
        profile = self.profile(p, age)
        size = profile.get("size", jnp.zeros(()))
        return profile.get("ceiling", 1.0) * ogive.marginal(profile["logit"], size)

    def _logit(self, profile: Params, score: Array | None) -> Array:
        if not self.sized:
            return profile["logit"]
        return profile["overall"] if score is None else profile["logit"] + profile["size"] * score
