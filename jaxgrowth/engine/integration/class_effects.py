"""The back end for latent classes whose shares have random effects.

The share of class a is multiplied by exp(sd u_a), with u_a ~ N(0, 1), and the u_a are integrated
together by the Laplace approximation. They only reweigh the classes, so the units are tabulated
once an evaluation. With w = exp(sd u), and a sum over any other latent level l of the unit,

    p(unit | u) = sum over l of (joint_l . w) / (catch_l . w)

The model's `class_masses(terms, unit)` gives the logs of those two, shaped (levels, classes); if
`common_catch(units)`, the catch is one row for all. `class_sd(p)` gives the SD, and
`given_modes(p, data)` each unit's log-likelihood given the effects. Where units also have group
effects, those are integrated by quadrature within the Laplace approximation. `reweighted` gives
the same numbers from windows.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation, Model
from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.integration import effects, reweighted
from jaxgrowth.engine.integration.backends import Backend, constant
from jaxgrowth.engine.integration.dense import DenseModel, settle
from jaxgrowth.engine.integration.effects import HALF_LOG_2PI
from jaxgrowth.engine.integration.group_effects import GroupEffects
from jaxgrowth.engine.numerics.fusion import once
from jaxgrowth.engine.numerics.special import exp, log, reciprocal
from jaxgrowth.engine.numerics.tridiagonal import Blocks

_NEGLIGIBLE = -100.0  # products of smaller shares would be subnormal, which is slow
_MOST_ROUNDS = 12
_FAR = 1.0  # in posterior SDs; nodes that miss a group's mode by this much still give its integral


class Table(NamedTuple):
    """Of one unit; or of many, and of many points of a quadrature, on leading axes."""

    top: Array
    """The log of the factor that is taken out of `joint`."""
    joint: Array
    catch: Array

    def loglik(self, strength: Array, of_catch: Array) -> Array:
        """With each class's share multiplied by `strength`, and in the catch by `of_catch`."""
        return self.top + log(((self.joint @ strength) * reciprocal(self.catch @ of_catch)).sum(-1))


class ClassEffects(Backend):
    """The state is the mode of u, and with groups the placement of their nodes too."""

    classes: int = eqx.field(static=True)
    groups: GroupEffects | None

    @property
    def _independent(self) -> bool:
        return False

    def initial_state(self, p: Params, data: Any) -> tuple[Array, Any]:
        return jnp.zeros(self.classes), self.groups and self.groups.unplaced()

    def total(self, p: Params, data: Any, state: Any) -> tuple[Array, Any]:
        u, placed, rule = self.placed(p, data, state)
        value, u = Laplace(self).total(p, (data, rule), u)
        return value, (u, placed)

    def mode(self, p: Params, data: Any, state: Any) -> tuple[Array, Any]:
        """The log of the factor of each class's share, at the mode; and the state."""
        state = self.total(p, data, state)[1]
        return self.model.class_sd(p) * state[0], state

    def shares(
        self, unpack: Callable[[Array], Params], x: Array, root: Array, data: Any
    ) -> tuple[Array, Array, Array]:
        """Each class's mean posterior probability among the units; the standard error of its share
        of the catch; and that share if its effect were 0. x has the covariance `root @ root.T`.
        """
        p, laplace = unpack(x), Laplace(self)
        u, _, rule = self.placed(p, data, self.initial_state(p, data))
        u, terms = laplace.total(p, (data, rule), u)[1], laplace.terms(p, (data, rule))
        errors = laplace._delta_method(unpack, x, root, (data, rule), u)[1]
        return laplace.shares(terms, u)[0], errors["catch"], laplace.shares(terms, 0 * u)[1]

    def table(self, terms: Any, unit: Any) -> Table:
        joint, catch = self.model.class_masses(terms, unit)
        joint, catch = once(joint), once(catch)
        top = lax.stop_gradient(joint.max())
        joint = jnp.exp(jnp.maximum(joint - top, _NEGLIGIBLE))
        if catch.ndim == 1:
            joint = joint.sum(0, keepdims=True)
        return Table(top, joint, jax.nn.softmax(catch))

    def tables(self, terms: Any, units: Any) -> Table:
        """With the units on a leading axis."""
        axes: Any = Table(0, 0, None if self.model.common_catch(units) else 0)  # type: ignore[arg-type]
        return jax.vmap(self.table, (None, 0), axes)(terms, units)

    def placed(self, p: Params, data: Any, state: Any) -> tuple[Array, Any, Any]:
        """u, the placement and the rule for any groups: points and their log weights.

        The groups' modes depend on u, and that of u on the rule. So they are found in turn, until
        the nodes no longer move far.
        """
        if self.groups is None:
            return state[0], state[1], None
        own, p, data, (u, placement) = constant((self, p, data, state))
        groups, laplace, sd = own.groups, Laplace(own), own.model.class_sd(p)
        terms = lax.optimization_barrier(groups.terms(p, data))

        def place(u: Array, last: effects.Placement) -> tuple[effects.Placement, Any]:
            strength = jnp.exp(sd * u)
            given = groups.given(terms, lambda *at: own.table(*at).loglik(strength, strength))
            placement = effects.place(given, last)
            return placement, effects.rule(given, placement.used, groups.nodes)

        def mode(u: Array, rule: Any) -> Array:
            tables = laplace.terms(p, (data, rule))
            peak = settle(lambda u: laplace._derivatives(tables, u, None), u)
            return jnp.where(peak.found, peak.u, u)

        def advance(now: Any) -> Any:
            rounds, _, u, last, _ = now
            placement, rule = place(u, last)
            far = effects.distance(placement.found, last.used).max() > _FAR
            return rounds + 1, far, lax.cond(far, mode, lambda u, _: u, u, rule), placement, rule

        u = jnp.nan_to_num(u)
        rule = jax.tree.map(jnp.zeros_like, jax.eval_shape(place, u, placement)[1])
        first = jnp.asarray(0), jnp.asarray(True), u, placement, rule
        return lax.while_loop(lambda now: now[1] & (now[0] < _MOST_ROUNDS), advance, first)[2:]

    def _pointwise(self, p: Params, data: Any, state: Any) -> tuple[Array, Any]:
        return self.model.given_modes(p, data), state

    def _evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Any, state: Any, probe: Array
    ) -> Evaluation:
        form = self.model.mixture(data)
        if form is None:
            return Model._evaluate(self, unpack, x, data, state, probe)
        found = reweighted.evaluate(form, self.model.class_sd, unpack, x, state[0], probe)
        return found._replace(state=(found.state, None))

    def _value(self, p: Params, data: Any, state: Any) -> Array:
        form = self.model.mixture(data)
        if form is None:
            return self.total(p, data, state)[0]
        return reweighted.value(form, p, self.model.class_sd(p), state[0])


class Terms(NamedTuple):
    """What the log-likelihood given u needs."""

    table: Table
    weight: Array
    sd: Any
    units: Any
    log_weight: Any
    """Of the points of the groups' rule."""

    def rows(self) -> list[tuple[Array, Array]] | None:
        """Tables and weights such that the log-likelihood given u is a constant plus the weighted
        sum of log(row @ w) over their rows. None if levels or groups stand in the way."""
        _, joint, catch = self.table
        if joint.ndim > 3 or joint.shape[1] > 1:
            return None
        caught = self.weight if catch.ndim > 1 else self.weight.sum(keepdims=True)
        return [(joint[:, 0], self.weight), (catch.reshape(len(caught), -1), -caught)]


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
        backend, groups, (data, rule) = self.backend, self.backend.groups, data
        terms = lax.optimization_barrier(backend.terms(p, data))
        units, weight = backend.units(data)
        if groups is None:
            table = backend.tables(terms, units)
        else:
            table = groups.at_points(
                lambda z: backend.tables(terms, groups.with_effects(terms, units, z)),
                rule[0],
                len(weight),
            )
            if backend.model.common_catch(units):
                table = table._replace(catch=table.catch[0])
        sd = backend.model.class_sd(p)
        return Terms(lax.optimization_barrier(table), weight, sd, units, rule and rule[1])

    def given(self, terms: Terms, strength: Array, of_catch: Array) -> Array:
        """The log-likelihood given the classes' strengths, with any groups integrated."""
        each, groups = terms.table.loglik(strength, of_catch), self.backend.groups
        if groups is None:
            return each @ terms.weight
        masses = groups.by_group(terms.units, each * terms.weight[None, :]) + terms.log_weight
        return effects.integral(masses).sum()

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

    def _stiffening(self, terms: Terms, u: Array) -> Array:
        return reweighted.stiffening(terms.sd * u)

    def _derivatives(self, terms: Terms, u: Array, data: Any) -> tuple[Array, Array, Blocks]:
        rows, sd = terms.rows(), terms.sd
        if rows is None:
            _, slope, ((hessian,), _) = super()._derivatives(terms, u, data)
        else:  # written out, the Hessian is one matrix product
            slope, hessian = -u, jnp.eye(len(u))
            for table, weight in rows:
                shares = _shares(table, sd * u)
                count = weight @ shares
                slope += sd * count
                hessian += sd**2 * ((shares * weight[:, None]).T @ shares - jnp.diag(count))
        # Zero at the mode. Far from it, this keeps the steps short.
        hessian += jnp.diag(jnp.maximum(sd * slope, 0))
        return self.log_joint(terms, u, data), slope, Blocks(hessian[None], 0 * hessian[None])

    def _trace(self, terms: Terms, u: Array, inverse: Blocks, data: Any) -> Array:
        """Only its derivative is used, which lets half of the quadratic form stand still."""
        rows, covariance, sd = terms.rows(), inverse.diagonal[0], terms.sd
        if rows is None:
            return (inverse.diagonal * super()._derivatives(terms, u, data)[2].diagonal).sum()
        total = jnp.zeros(())
        for table, weight in rows:
            shares = sd * _shares(table, sd * u)
            pull = 2 * lax.stop_gradient(shares) @ covariance - sd * covariance.diagonal()[None, :]
            total += weight @ (shares * pull).sum(1)
        return total


def _shares(table: Array, u: Array) -> Array:
    """Each row's share in each class."""
    strength = exp(u)
    return table * strength[None, :] * reciprocal(table @ strength)[:, None]
