"""Age classes with strong and weak year classes.

The gamma's share of class a is multiplied by exp(e_a), with e_a ~ N(0, 1), and the e_a are
integrated out together by the Laplace approximation.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation
from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.integration.dense import DenseModel
from jaxgrowth.engine.numerics.special import exp, log, logsumexp, reciprocal
from jaxgrowth.engine.numerics.tridiagonal import Blocks
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.lengths import HALF_LOG_2PI, LengthModel
from jaxgrowth.growth.model.sample import Sample
from jaxgrowth.growth.model.windows import WindowedClasses, suits

_NEGLIGIBLE = -100.0  # products of smaller shares would be subnormal, which is slow


class _YearClasses(DenseModel):
    """The effects only reweigh the classes, so the fish are tabulated once an evaluation."""

    gamma: AgeClasses

    def parameters(self) -> Mapping[str, Parameter]:
        return self.gamma.parameters()

    def starts(self, data: Sample) -> list[Params]:
        return self.gamma.starts(data)

    def observations(self, data: Sample) -> Array:
        return self.gamma.observations(data)

    def effects(self, data: Sample) -> Array:
        return jnp.zeros_like(self.gamma.ages())

    def terms(self, p: Params, data: Sample) -> tuple[Array, list[tuple[Array, Array]]]:
        """A constant, and tables with weights, such that the likelihood given the effects is the
        constant plus the weighted sum of log(row @ exp(e)) over their rows."""
        terms, weight = lax.optimization_barrier(self.gamma.terms(p, data)), data.counted
        joint = jax.vmap(self.gamma.log_joint, (None, 0))(terms, data.units)
        top = lax.stop_gradient(joint.max(1))
        if self.gamma.selection and "fraction" in data.units:
            catch, caught = jax.vmap(self.gamma.log_catch, (None, 0))(terms, data.units), weight
        else:
            catch, caught = self.gamma.log_catch(terms, {})[None], weight.sum(keepdims=True)
        table = jnp.exp(jnp.maximum(joint - top[:, None], _NEGLIGIBLE))
        tables = [(table, weight), (jax.nn.softmax(catch), -caught)]
        return weight @ top, lax.optimization_barrier(tables)

    def log_joint(self, terms: Any, u: Array, data: Sample) -> Array:
        fish = sum(weight @ log(table @ jnp.exp(u)) for table, weight in terms[1])
        return terms[0] + fish - (0.5 * u * u + HALF_LOG_2PI).sum()

    def stiffening(self, u: Array) -> Array:
        """At the mode, a class adds 1 - e to a matrix that is otherwise about positive. Old classes
        that lengths cannot tell apart can make the sum singular. Above 0, this makes it
        1 / (1 + e), which has the same value and slope there."""
        strong = jnp.maximum(u, 0)
        return strong**2 / (1 + strong)

    # Written out, the Hessian is one matrix product.

    def _derivatives(self, terms: Any, u: Array, data: Sample) -> tuple[Array, Array, Blocks]:
        slope, bend = -u, jnp.eye(len(u))
        for table, weight in terms[1]:
            shares = _shares(table, u)
            fish = weight @ shares
            slope += fish
            bend += (shares * weight[:, None]).T @ shares - jnp.diag(fish)
        # Zero at the mode. Far from it, this keeps the steps short.
        bend += jnp.diag(jnp.maximum(slope, 0))
        return self.log_joint(terms, u, data), slope, Blocks(bend[None], 0 * bend[None])

    def _trace(self, terms: Any, u: Array, inverse: Blocks, data: Sample) -> Array:
        """Only its derivative is used, which lets half of the quadratic form stand still."""
        covariance, total = inverse.diagonal[0], jnp.zeros(())
        for table, weight in terms[1]:
            shares = _shares(table, u)
            pull = 2 * lax.stop_gradient(shares) @ covariance - covariance.diagonal()[None, :]
            total += weight @ (shares * pull).sum(1)
        return total


def _shares(table: Array, u: Array) -> Array:
    """Each row's share in each class."""
    strength = exp(u)
    return table * strength[None, :] * reciprocal(table @ strength)[:, None]


class FreeAges(AgeClasses):
    """The likelihood integrates the effects. Whatever concerns one fish is given their mode."""

    @property
    def independent(self) -> bool:
        return False

    @property
    def _block(self) -> _YearClasses:
        return _YearClasses(AgeClasses(**vars(self)))

    def initial_state(self, p: Params, data: Sample) -> Array:
        return self._block.initial_state(p, data)

    def total(self, p: Params, data: Sample, state: Array) -> tuple[Array, Array]:
        return self._block.total(p, data, state)

    def evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Any, state: Any, probe: Array
    ) -> Evaluation:
        return self._block.evaluate(unpack, x, data, state, probe)

    def log_composition(self, p: Params, data: Sample) -> Array:
        mode = self.total(p, data, self.initial_state(p, data))[1]
        shares = super().log_composition(p, data) + mode
        return shares - logsumexp(shares)

    def draw_composition(self, p: Params, data: Sample, key: Array) -> Array:
        return super().log_composition(p, data) + jax.random.normal(key, self.ages().shape)


def kind_of_classes(true_age: str, lengths: LengthModel, data: GrowthData) -> type[AgeClasses]:
    """The form of the age classes that suits this model and these data."""
    if true_age == "free":
        return FreeAges
    return WindowedClasses if suits(lengths, data) else AgeClasses
