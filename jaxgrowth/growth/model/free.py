"""Age classes with strong and weak year classes.

The gamma's share of class a is multiplied by exp(e_a), with e_a ~ N(0, 1), and the e_a are
integrated out together by the Laplace approximation. `YearClasses` is the definition, over all
classes, and the engine's `reweighted` gives the same from windows.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation
from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.integration import reweighted
from jaxgrowth.engine.integration.dense import DenseModel
from jaxgrowth.engine.numerics.special import exp, log, logsumexp, reciprocal
from jaxgrowth.engine.numerics.tridiagonal import Blocks
from jaxgrowth.engine.runtime import devices
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.lengths import HALF_LOG_2PI, LengthModel
from jaxgrowth.growth.model.sample import Sample
from jaxgrowth.growth.model.windows import WindowedClasses, suits

_NEGLIGIBLE = -100.0  # products of smaller shares would be subnormal, which is slow


class YearClasses(DenseModel):
    """The effects only reweigh the classes, so the fish are tabulated once an evaluation."""

    gamma: "FreeAges"

    def parameters(self) -> Mapping[str, Parameter]:
        return self.gamma.parameters()

    def starts(self, data: Sample) -> list[Params]:
        return self.gamma.starts(data)

    def observations(self, data: Sample) -> Array:
        return self.gamma.observations(data)

    def effects(self, data: Sample) -> Array:
        return jnp.zeros_like(self.gamma.ages())

    def terms(self, p: Params, data: Sample) -> tuple[Array, list[tuple[Array, Array]], Any]:
        """A constant, weighted tables and the SD, such that the likelihood given the effects is the
        constant plus the weighted sum of log(row @ exp(SD e)) over their rows."""
        data = data._replace(year_classes=self.effects(data))
        terms, weight = lax.optimization_barrier(self.gamma.terms(p, data)), data.counted
        joint = jax.vmap(self.gamma.log_joint, (None, 0))(terms, data.units)
        top = lax.stop_gradient(joint.max(1))
        if self.gamma.selection and "fraction" in data.units:
            catch, caught = jax.vmap(self.gamma.log_catch, (None, 0))(terms, data.units), weight
        else:
            catch, caught = self.gamma.log_catch(terms, {})[None], weight.sum(keepdims=True)
        table = jnp.exp(jnp.maximum(joint - top[:, None], _NEGLIGIBLE))
        tables = [(table, weight), (jax.nn.softmax(catch), -caught)]
        return weight @ top, lax.optimization_barrier(tables), self.gamma.year_class_sd(p)

    def log_joint(self, terms: Any, u: Array, data: Sample) -> Array:
        fish = sum(weight @ log(table @ jnp.exp(terms[2] * u)) for table, weight in terms[1])
        return terms[0] + fish - (0.5 * u * u + HALF_LOG_2PI).sum()

    def _stiffening(self, terms: Any, u: Array) -> Array:
        return reweighted.stiffening(terms[2] * u)

    # Written out, the Hessian is one matrix product.

    def _derivatives(self, terms: Any, u: Array, data: Sample) -> tuple[Array, Array, Blocks]:
        slope, bend, sd = -u, jnp.eye(len(u)), terms[2]
        for table, weight in terms[1]:
            shares = shares_of(table, sd * u)
            fish = weight @ shares
            slope += sd * fish
            bend += sd**2 * ((shares * weight[:, None]).T @ shares - jnp.diag(fish))
        # Zero at the mode. Far from it, this keeps the steps short.
        bend += jnp.diag(jnp.maximum(sd * slope, 0))
        return self.log_joint(terms, u, data), slope, Blocks(bend[None], 0 * bend[None])

    def _trace(self, terms: Any, u: Array, inverse: Blocks, data: Sample) -> Array:
        """Only its derivative is used, which lets half of the quadratic form stand still."""
        covariance, total, sd = inverse.diagonal[0], jnp.zeros(()), terms[2]
        for table, weight in terms[1]:
            shares = sd * shares_of(table, sd * u)
            pull = 2 * lax.stop_gradient(shares) @ covariance - sd * covariance.diagonal()[None, :]
            total += weight @ (shares * pull).sum(1)
        return total


def shares_of(table: Array, u: Array) -> Array:
    """Each row's share in each class."""
    strength = exp(u)
    return table * strength[None, :] * reciprocal(table @ strength)[:, None]


class FreeAges(WindowedClasses):
    """The likelihood integrates the effects. Whatever concerns one fish is given their mode."""

    @staticmethod
    def reads_for(oldest: float) -> int:
        """Closely, since the time grows with the cube of the padded classes."""
        return AgeClasses.reads_for(oldest)

    def rows_for(self, rows: int, *, batched: bool) -> int:
        return AgeClasses.rows_for(self, rows, batched=batched)

    def windowed(self, data: GrowthData) -> bool:
        """Abreast, every loop would run to the longest window of any replicate."""
        return super().windowed(data) and not devices.abreast()

    def year_class_sd(self, p: Params) -> Any:
        """The SD of the effects."""
        return 1.0

    @property
    def _independent(self) -> bool:
        return False

    @property
    def _block(self) -> YearClasses:
        return YearClasses(self)

    def initial_state(self, p: Params, data: Sample) -> Array:
        return self._block.initial_state(p, data)

    def total(self, p: Params, data: Sample, state: Array) -> tuple[Array, Array]:
        return self._block.total(p, data, state)

    def _evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Any, state: Any, probe: Array
    ) -> Evaluation:
        if data.tiles is None:
            return self._block._evaluate(unpack, x, data, state, probe)
        return reweighted.evaluate(self.mixture(data), self.year_class_sd, unpack, x, state, probe)

    def _value(self, p: Params, data: Sample, state: Array) -> Array:
        if data.tiles is None:
            return self.total(p, data, state)[0]
        return reweighted.value(self.mixture(data), p, self.year_class_sd(p), state)

    def log_composition(self, p: Params, data: Sample) -> Array:
        effects = data.year_classes
        if effects is None:
            effects = self.year_class_sd(p) * self.total(p, data, self.initial_state(p, data))[1]
        shares = super().log_composition(p, data) + effects
        return shares - logsumexp(shares)

    def draw_composition(self, p: Params, data: Sample, key: Array) -> Array:
        effects = self.year_class_sd(p) * jax.random.normal(key, self.ages().shape)
        return super().log_composition(p, data) + effects


def kind_of_classes(true_age: str, lengths: LengthModel, data: GrowthData) -> type[AgeClasses]:
    """The form of the age classes that suits this model and these data."""
    if true_age == "free":
        return FreeAges
    return WindowedClasses if suits(lengths, data) else AgeClasses
