"""Mortality from the shares of the age classes.

log pi(a) = constant - z a + log s(a) + sigma_r e_a, with e_a ~ N(0, 1). The selectivity s is
logistic: 50% at `selection_age`, and 95% `selection_width` years later.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Parameter, Params
from jaxgrowth.growth.model.parts import Shares
from jaxgrowth.growth.model.sample import Sample
from jaxgrowth.life_history.model.ogive import LOG_19, log_sigmoid

PARAMETERS = {
    "z": POSITIVE,
    "sigma_r": Parameter(lower=0.0, may_rest=True),
    "selection_age": REAL,
    "selection_width": POSITIVE,
}
_CURVE_PARAMETERS = 4  # with the constant
_LOG_WIDTH_SD = 0.75
_WELL_SAMPLED = 5  # fish


class CatchCurve(Shares):
    """The oldest class holds all older fish too."""

    wide: bool = eqx.field(static=True, default=False)
    """Whether year classes keep growth's SD of 1 around the curve."""

    varying: ClassVar[str] = "z"

    @property
    def free(self) -> bool:
        return True

    def parameters(self) -> Mapping[str, Parameter]:
        return PARAMETERS

    def start(self, sample: Sample, ages: Any) -> Params:
        return Outline.of(sample, ages).start()

    def priors(self, sample: Sample, ages: np.ndarray) -> Mapping[str, Any]:
        return Outline.of(sample, ages).priors()

    def log_shares(self, p: Params, ages: Any, oldest: Array) -> Array:
        selected = log_sigmoid(LOG_19 * (ages - p["selection_age"]) / p["selection_width"])
        return selected - p["z"] * ages - (ages == oldest) * jnp.log(-jnp.expm1(-p["z"]))

    def year_class_sd(self, p: Params) -> Any:
        return 1.0 if self.wide else p["sigma_r"]


def freedom(age: np.ndarray, count: np.ndarray) -> int:
    """The degrees of freedom of the error of z, from one data set's first reads.

    That error rests on the scatter of the well-sampled classes, of which the level, the slope and
    selectivity take up three, as they would in a regression.
    """
    aged = ~np.isnan(age)
    classes = (np.bincount(age[aged].astype(int), count[aged]) >= _WELL_SAMPLED).sum()
    return max(int(classes) - 3, 2)


class Outline(NamedTuple):
    """The rough shape of the aged fish's distribution of reads."""

    young: Array
    """The lower quartile."""
    z: Array
    commonest: Array
    """The number of fish in the largest class."""

    @classmethod
    def of(cls, sample: Sample, ages: np.ndarray) -> Self:
        nearest = jnp.clip(jnp.floor(sample.age + 0.25), ages[0], ages[-1]) - ages[0]
        fish = jnp.zeros(len(ages)).at[nearest.astype(int)].add(sample.weight)
        below = fish.cumsum() / sample.fish
        young, middle = (ages[0] + (below < share).sum() for share in (0.25, 0.5))
        older = fish * (ages >= middle)
        beyond = older @ (ages - middle) / older.sum()
        return cls(young, jnp.log1p(1 / (beyond + 0.1)), fish.max())

    @property
    def _age(self) -> tuple[Array, Array]:
        return self.young - 0.5, 0.5 * self.young + 1

    @property
    def _width(self) -> Array:
        return 0.4 * self.young + 0.5

    def start(self) -> Params:
        selection = {"selection_age": self._age[0], "selection_width": self._width}
        return {"z": self.z, "sigma_r": 0.5, **selection}

    def adjustment(self, p: Params) -> Array:
        """What is added to the log-likelihood. It is never positive.

        A sample may show no rising limb, or a sheer one, so selectivity is held loosely near the
        young fish. And the curve takes up some of the scatter among the few classes, which would
        leave sigma_r, and so the error of z, too small. The last term is what restricted
        likelihood adds for that when all classes are as large as the largest. It levels off, so
        that a sample with no more classes than parameters still has a maximum.
        """
        age = (p["selection_age"] - self._age[0]) / self._age[1]
        width = jnp.log(p["selection_width"] / self._width) / _LOG_WIDTH_SD
        scatter = p["sigma_r"] ** 2 + 1 / self.commonest
        return -0.5 * (age**2 + width**2 + _CURVE_PARAMETERS * jnp.log1p(1 / scatter))

    def priors(self) -> dict[str, Any]:
        import numpyro.distributions as dist  # slow to import

        rows = {
            "z": (dist.LogNormal, jnp.log(self.z), 1.5),
            "sigma_r": (dist.Gamma, 2.0, 3.0),
            "selection_age": (dist.Normal, *self._age),
            "selection_width": (dist.LogNormal, jnp.log(self._width), _LOG_WIDTH_SD),
        }
        return {name: kind(*given, validate_args=False) for name, (kind, *given) in rows.items()}
