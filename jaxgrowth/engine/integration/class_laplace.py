"""The Laplace approximation over the classes' effects u, for units that have been tabulated.

With w = exp(sd u), and a sum over any other latent level l of the unit,

    p(unit | u) = sum over l of (joint_l . w) / (catch_l . w)

Where units also have group effects, those are integrated by quadrature within the approximation.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.integration import effects, reweighted
from jaxgrowth.engine.integration.dense import DenseModel
from jaxgrowth.engine.integration.effects import HALF_LOG_2PI
from jaxgrowth.engine.numerics.special import log, reciprocal
from jaxgrowth.engine.numerics.tridiagonal import Blocks

_NEGLIGIBLE = -100.0  # products of smaller shares would be subnormal, which is slow


class Table(NamedTuple):
    """Of one unit; or of many, and of many points of a quadrature, on leading axes."""

    top: Array
    """The log of the factor that is taken out of `joint`."""
    joint: Array
    """Shaped (levels, classes)."""
    catch: Array
    """The same; or a vector, if it is common to all units."""

    @classmethod
    def of(cls, joint: Array, catch: Array) -> "Table":
        """From their logs."""
        top = lax.stop_gradient(joint.max((-2, -1)))
        joint = jnp.exp(jnp.maximum(joint - top[..., None, None], _NEGLIGIBLE))
        if catch.ndim == 1:
            joint = joint.sum(-2, keepdims=True)
        return cls(top, joint, jax.nn.softmax(catch))

    def loglik(self, strength: Array, of_catch: Array) -> Array:
        """With each class's share multiplied by `strength`, and in the catch by `of_catch`."""
        return self.top + log(((self.joint @ strength) * reciprocal(self.catch @ of_catch)).sum(-1))


class Terms(NamedTuple):
    """What the log-likelihood given u needs."""

    table: Table
    weight: Array
    sd: Any
    units: Any
    log_weight: Any
    """Of the points of the groups' rule."""


class Laplace(DenseModel):
    """Of a `ClassEffects`. Its data are the model's, and the groups' rule or None."""

    backend: Any

    def parameters(self) -> Mapping[str, Parameter]:
        return self.backend.parameters()

    def starts(self, data: Any) -> list[Params]:
        return self.backend.starts(data[0])

    def observations(self, data: Any) -> Array:
        return self.backend.observations(data[0])

    def effects(self, data: Any) -> Array:
        return jnp.zeros(self.backend.classes)

    def terms(self, p: Params, data: Any) -> Terms:
        return self.backend.tabulated(p, *data)

    def masses(self, terms: Terms, each: Array) -> Array:
        """The log of each point's part in each group's likelihood, from the units' `each`."""
        groups = self.backend.groups
        return groups.by_group(terms.units, each * terms.weight[None, :]) + terms.log_weight

    def given(self, terms: Terms, strength: Array, of_catch: Array) -> Array:
        """The log-likelihood given the classes' strengths, with any groups integrated."""
        each = terms.table.loglik(strength, of_catch)
        if self.backend.groups is None:
            return each @ terms.weight
        return effects.integral(self.masses(terms, each)).sum()

    def log_joint(self, terms: Terms, u: Array, data: Any) -> Array:
        strength = jnp.exp(terms.sd * u)
        return self.given(terms, strength, strength) - (0.5 * u * u + HALF_LOG_2PI).sum()

    def shares(self, terms: Terms, u: Array) -> tuple[Array, Array]:
        """Each class's share among these units, and in their catch."""
        strength = jnp.exp(terms.sd * u)
        among, caught = jax.grad(self.given, (1, 2))(terms, strength, strength)
        return among * strength / terms.weight.sum(), -caught * strength / terms.weight.sum()

    def predicted(self, terms: Terms, u: Array, data: Any) -> Params:
        return {"catch": self.shares(terms, u)[1]}

    def in_log_strength(self, terms: Terms, log_strength: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of `given`.

        At one level, let c be a unit's shares of the catch, and d its posterior shares less c. With
        E the mean over its levels, its gradient is s = E[d], and its Hessian is
        diag(s) - s s' - E[d c' + c d']. A group adds the covariance of its gradient over its nodes.
        """
        table, weight, groups = terms.table, terms.weight, self.backend.groups
        strength = jnp.exp(log_strength)
        found, caught = table.joint @ strength, reciprocal(table.catch @ strength)
        scale = reciprocal((found * caught).sum(-1, keepdims=True)) * caught
        catch = table.catch * (caught[..., None] * jnp.expand_dims(strength, range(caught.ndim)))
        shares = table.joint * (scale[..., None] * jnp.expand_dims(strength, range(scale.ndim)))
        apart = shares - (found * scale)[..., None] * jnp.broadcast_to(catch, shares.shape)
        score, hessian = apart.sum(-2), jnp.zeros(())
        if groups is not None:
            nodes = jax.nn.softmax(self.masses(terms, table.loglik(strength, strength)), axis=0)
            sums = jnp.zeros((len(nodes), groups.groups, len(strength)))
            sums = sums.at[:, terms.units["group"]].add(score * weight[None, :, None], mode="clip")
            sums -= (sums * nodes[..., None]).sum(0, keepdims=True)
            hessian = _products(sums * nodes[..., None], sums)
            weight = weight[None, :] * nodes.at[:, terms.units["group"]].get(mode="clip")
        slope = weight.ravel() @ score.reshape(weight.size, -1)
        if catch.ndim == 1:
            cross = jnp.outer(slope, catch)
        else:
            cross = _products(apart * weight[..., None, None], catch)
        hessian += jnp.diag(slope) - _products(score * weight[..., None], score)
        return slope, hessian - cross - cross.T

    def _stiffening(self, terms: Terms, u: Array) -> Array:
        return reweighted.stiffening(terms.sd * u)

    def _derivatives(self, terms: Terms, u: Array, data: Any) -> tuple[Array, Array, Blocks]:
        slope, hessian = self._in_effects(terms, u)
        # Zero at the mode. Far from it, this keeps the steps short.
        hessian += jnp.diag(jnp.maximum(terms.sd * slope, 0))
        return self.log_joint(terms, u, data), slope, Blocks(hessian[None], 0 * hessian[None])

    def _trace(self, terms: Terms, u: Array, inverse: Blocks, data: Any) -> Array:
        return (inverse.diagonal[0] * self._in_effects(terms, u)[1]).sum()

    def _in_effects(self, terms: Terms, u: Array) -> tuple[Array, Array]:
        """The log joint density's gradient in u, and minus its Hessian."""
        sd = jnp.broadcast_to(terms.sd, u.shape)
        slope, hessian = self.in_log_strength(terms, sd * u)
        return sd * slope - u, jnp.eye(len(u)) - jnp.outer(sd, sd) * hessian


class Tabled(Laplace):
    """The same as a function of the `Terms`, which are its one parameter, "terms"."""

    def terms(self, p: Params, data: Any) -> Terms:
        return p["terms"]


def _products(a: Array, b: Array) -> Array:
    """The sum of the outer products of their last axes."""
    return a.reshape(-1, a.shape[-1]).T @ b.reshape(-1, b.shape[-1])
