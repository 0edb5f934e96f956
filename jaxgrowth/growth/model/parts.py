"""The parts that a model of latent ages is built from, beside its lengths and its reads.

log p(fish, age) = log share(age) + log p(reads | age) + log p(length, measurements | age)
"""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import POSITIVE, Parameter, Params
from jaxgrowth.engine.numerics.special import reciprocal
from jaxgrowth.growth.model.sample import Sample

_GAMMA = ("shape", "scale")
TRUE_AGES = {"gamma": _GAMMA, "exponential": ("scale",), "uniform": (), "free": _GAMMA}


class Shares(eqx.Module):
    """The distribution of true ages in the population."""

    varying: ClassVar[str]
    """The positive parameter that a formula may be for."""

    @property
    @abc.abstractmethod
    def free(self) -> bool:
        """Whether each class's log share has a normal effect, for strong and weak year classes."""

    @abc.abstractmethod
    def parameters(self) -> Mapping[str, Parameter]: ...

    @abc.abstractmethod
    def start(self, sample: Sample, ages: np.ndarray | None) -> Params:
        """`ages` are those of the classes, or None if age is continuous."""

    @abc.abstractmethod
    def log_shares(self, p: Params, ages: Any, oldest: Array) -> Array:
        """At these ages, element by element and up to a constant. Past `oldest` is padding."""

    def priors(self, sample: Sample, ages: np.ndarray) -> Mapping[str, Any]:
        """Any that growth's default priors lack."""
        return {}

    def year_class_sd(self, p: Params) -> Any:
        """The SD of the free classes' effects."""
        return 1.0


class Gamma(Shares):
    """A row of `TRUE_AGES`. A class's share is proportional to the density at its age plus 0.5."""

    kind: str = eqx.field(static=True)
    loose: bool = eqx.field(static=True, default=False)
    """Whether the data may say little of the shape. Classes still have shares when it is 0."""

    varying: ClassVar[str] = "scale"

    @property
    def free(self) -> bool:
        return self.kind == "free"

    def parameters(self) -> Mapping[str, Parameter]:
        each = {"shape": Parameter(lower=0.0, may_rest=self.loose), "scale": POSITIVE}
        return {name: each[name] for name in TRUE_AGES[self.kind]}

    def start(self, sample: Sample, ages: np.ndarray | None) -> Params:
        """By moments."""
        mean = sample.mean_age + (0.0 if ages is None else 0.5)
        variance = (sample.weight * (sample.age - sample.mean_age) ** 2).sum() / sample.fish
        shape = (
            jnp.ones(()) if self.kind == "exponential" else mean**2 / (variance + 1e-3 * mean**2)
        )
        moments = {"shape": shape, "scale": mean / shape}
        return {name: moments[name] for name in self.parameters()}

    def log_shares(self, p: Params, ages: Any, oldest: Array) -> Array:
        logs = ages.__array_namespace__().log(ages + 0.5)
        return (p.get("shape", 1.0) - 1) * logs - (ages + 0.5) * reciprocal(p["scale"])


class Measurement(eqx.Module):
    """A further value on each fish, whose density depends on its true age and perhaps its length.

    A subclass is all that the class model needs to fit, sample and simulate it, with any other
    option. The values are the fish's covariate named `column`, with NaN where one is missing.
    """

    column: ClassVar[str]

    bound: ClassVar[float] = np.inf
    """No less than `logpdf`, nor than 0. A finite one lets a fish's sum skip unlikely ages."""

    @abc.abstractmethod
    def parameters(self) -> Mapping[str, Parameter]: ...

    @abc.abstractmethod
    def start(self, sample: Sample, values: Array) -> Params:
        """From the fish's `values`, which are NaN where missing."""

    def priors(self, sample: Sample) -> Mapping[str, Any]:
        """For MCMC. A parameter without one is flat."""
        return {}

    @abc.abstractmethod
    def profile(self, p: Params, age: Array) -> Params:
        """Whatever `logpdf` needs of these true ages and of the parameters, element by element."""

    @abc.abstractmethod
    def logpdf(self, profile: Params, value: Array, score: Array | None) -> Array:
        """The log density of a value, element by element. `score` is the normal score of the
        fish's length at that age, or None if the length is a mistake and says nothing."""

    @abc.abstractmethod
    def draw(self, profile: Params, score: Array, key: Array) -> Array:
        """A value for each fish."""


class Extension(NamedTuple):
    """What another family adds to growth's age classes."""

    shares: Shares | None = None
    """In place of the gamma."""
    measurements: tuple[Measurement, ...] = ()
    truncated_at: int | None = None
    """Fish whose first read was older were not recorded."""
    measured: bool = True
    """False if the lengths are to say nothing."""
    varying: tuple[str, ...] = (Gamma.varying,)
    """The parameters outside the curve that a formula may name."""
