"""One model for several groups, with each parameter shared or separate. All of it is traceable."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.contract.parameters import Parameter, Params, WorkingScale, slices
from jaxgrowth.engine.contract.units import UnitModel
from jaxgrowth.engine.integration.class_effects import ClassEffects
from jaxgrowth.engine.integration.class_laplace import Laplace, Table, Terms
from jaxgrowth.engine.integration.dense import derivatives
from jaxgrowth.engine.search.solve import Solution, solve, space_of


class Grouped(Model):
    """The data are `{"groups": ...}`, with a leading group axis on every array.

    A separate parameter gains such an axis too. One that is `tied` is separate or shared as `hold`
    says, so that nested models run in one program.
    """

    model: Model
    labels: tuple[str, ...] = eqx.field(static=True)
    shared: tuple[str, ...] = eqx.field(static=True)
    tied: tuple[str, ...] = eqx.field(static=True, default=())
    mixed: int = eqx.field(static=True, default=0)
    """So many units lead every group's data, and belong to one of the groups. The likelihood of
    each is a mixture, and the groups' weights for it add up to its own."""
    shares: Any = None
    """Of the groups in that mixture."""

    def parameters(self) -> Mapping[str, Parameter]:
        def separate(p: Parameter) -> Parameter:
            labels = None if p.shape else self.labels
            return dataclasses.replace(p, shape=(len(self.labels), *p.shape), labels=labels)

        each = self.model.parameters().items()
        return {name: p if name in self.shared else separate(p) for name, p in each}

    def elements(self) -> np.ndarray:
        """Where each group's parameters lie among all of them, shaped (groups, parameters)."""
        parts = [
            np.broadcast_to(np.r_[where].reshape(-1, p.size), (len(self.labels), p.size))
            for p, where in zip(
                self.model.parameters().values(), slices(self.parameters()).values(), strict=True
            )
        ]
        return np.hstack(parts)

    def hold(self, equal: tuple[str, ...]) -> Params:
        """The `hold` for `solve` under which these tied parameters are shared."""
        level = {name: self.model.parameters()[name].constrain(0.0, np) for name in equal}
        return {f"{name} gaps": float(level.get(name, np.nan)) for name in self.tied}

    def prepare(self, data: Any) -> Any:
        return jax.vmap(self.model.prepare)(data["groups"])

    def fixed(self, data: Any) -> Params:
        return jax.vmap(self.model.fixed)(data)

    def observations(self, data: Any) -> Array:
        return jax.vmap(self.model.observations)(data).sum()

    def starts_wanted(self, data: Any) -> Array:
        return jax.vmap(lambda group: jnp.asarray(self.model.starts_wanted(group)))(data).max()

    def starts(self, data: Any) -> list[Params]:
        """Each group's own, averaged where shared. The second has the least of each everywhere,
        which the data are likelier to allow than an average."""
        natural = self.model.parameters()

        def own(group: Any) -> Params:
            space, given = space_of(self.model, group), self.model.starts(group)
            stacked = jax.tree.map(lambda *each: jnp.stack(jnp.broadcast_arrays(*each)), *given)
            values = jax.vmap(space.complete)(stacked)
            return {name: p.unconstrain(values[name]) for name, p in natural.items()}

        rows = {}
        for name, u in jax.vmap(own, out_axes=1)(data).items():
            u = jnp.where(jnp.isfinite(u), u, jnp.nan)
            for axis in (0, 1):  # a gap takes the group's other starts, or else the other groups'
                u = jnp.where(jnp.isnan(u), jnp.nanmedian(u, axis, keepdims=True), u)
            u = jnp.concatenate([u[:1], jnp.nanmin(u[:1], 1, keepdims=True) + 0 * u[:1], u[1:]])
            rows[name] = natural[name].constrain(u.mean(1) if name in self.shared else u)
        return [{name: a[i] for name, a in rows.items()} for i in range(len(u))]

    def working_scale(self, data: Any) -> WorkingScale | None:
        """A tied parameter is its mean over the groups, and each one's gap from the first."""
        tied = {name: self.model.parameters()[name] for name in self.tied}
        parameters = {f"{name} mean": p for name, p in tied.items()}
        for name, p in tied.items():
            parameters[f"{name} gaps"] = dataclasses.replace(p, shape=(len(self.labels) - 1,))

        def to_natural(values: Params) -> Params:
            natural = {}
            for name, p in tied.items():
                gaps = jnp.pad(p.unconstrain(values[f"{name} gaps"]), (1, 0))
                mean = p.unconstrain(values[f"{name} mean"])
                natural[name] = p.constrain(mean + gaps - gaps.mean())
            return natural

        def from_natural(values: Params) -> Params:
            working = {}
            for name, p in tied.items():
                u = jnp.broadcast_to(p.unconstrain(values[name]), len(self.labels))
                working[f"{name} mean"] = p.constrain(u.mean())
                working[f"{name} gaps"] = p.constrain(u[1:] - u[0])
            return working

        return WorkingScale(self.tied, parameters, to_natural, from_natural) if tied else None

    def priors(self, data: Any) -> Mapping[str, Any]:
        """Those of the largest group, for all."""
        largest = jnp.argmax(jax.vmap(self.model.observations)(data))
        return self.model.priors(jax.tree.map(lambda a: a[largest], data))

    def by_group(self, values: Params) -> Params:
        """Natural values, each with a leading group axis."""
        return {
            name: jnp.broadcast_to(values[name], (len(self.labels), *p.shape))
            for name, p in self.model.parameters().items()
        }

    def _each(self, method: Any, p: Params, data: Any, *more: Any) -> Any:
        def one(p: Params, group: Any, *more: Any) -> Any:
            return method(space_of(self.model, group).complete(p), group, *more)

        return jax.vmap(one)(self.by_group(p), data, *more)

    def initial_state(self, p: Params, data: Any) -> Any:
        return self._each(self.model.initial_state, p, data)

    def total(self, p: Params, data: Any, state: Any) -> tuple[Array, Any]:
        if not self.mixed:
            parts, state = self._each(self.model.total, p, data, state)
            return parts.sum(), state
        summed = self.model.integrator()
        assert isinstance(summed, UnitModel)
        if isinstance(summed, ClassEffects):
            value, u = _MixedClasses(self).total(p, data, state[0].ravel())
            return value, (u.reshape(state[0].shape), state[1])
        each, state = self._each(summed._pointwise, p, data, state)
        return self.mixture(each, jax.vmap(summed.units)(data)[1]), state

    def mixture(self, each: Array, weight: Array) -> Array:
        """The log-likelihood, from each unit's in each group."""
        n = self.mixed
        mixture = jax.nn.logsumexp(each[:, :n] + jnp.log(self.shares)[:, None], axis=0)
        return (each * weight)[:, n:].sum() + mixture @ weight[:, :n].sum(0)

    @property
    def costly(self) -> bool:
        return bool(self.mixed) and isinstance(self.model.integrator(), ClassEffects)

    def by_membership(self, p: Params, data: Any) -> tuple[Array, Array]:
        """Each unit's log-likelihood in each group, with the log of the group's share added for a
        mixed one; and its weight there."""
        if self.costly:
            u, laplace = self.total(p, data, self.initial_state(p, data))[1][0], _MixedClasses(self)
            terms = laplace.terms(p, data)
            strength = jnp.exp(terms.sd * u.ravel())
            values, weight = laplace.each(terms, strength, strength), terms.weight
        else:
            values, weight = self._each(self.model.unit_logliks, p, data)
        if self.mixed:
            values = values.at[:, : self.mixed].add(jnp.log(self.shares)[:, None])
        return values, weight

    def unit_logliks(self, p: Params, data: Any) -> tuple[Array, Array]:
        values, weight = self.by_membership(p, data)
        if self.mixed:
            mixture = jax.nn.logsumexp(values[:, : self.mixed], axis=0, keepdims=True)
            values = values.at[:, : self.mixed].set(mixture)
        return values, weight

    def diagnose(self, p: Params, se: Params, data: Any, status: Array) -> Array:
        def verdict(p: Params, group: Any, se: Params) -> Array:
            return jnp.asarray(self.model.diagnose(p, se, group, status))

        return self._each(verdict, p, data, self.by_group(se)).max()


class _MixedClasses(Laplace):
    """Mixed units tie the groups' class effects together, so all are one block, end to end."""

    def effects(self, data: Any) -> Array:
        return jnp.zeros(len(self.backend.labels) * self.backend.model.integrator().classes)

    def terms(self, p: Params, data: Any) -> Terms:
        own = Laplace(self.backend.model.integrator())
        terms = self.backend._each(lambda p, group: own.terms(p, (group, None)), p, data)
        return terms._replace(sd=jnp.repeat(terms.sd, own.backend.classes))

    def each(self, terms: Terms, strength: Array, of_catch: Array) -> Array:
        """Each unit's log-likelihood in each group."""
        by_group = (a.reshape(len(terms.weight), -1) for a in (strength, of_catch))
        return jax.vmap(Table.loglik)(terms.table, *by_group)

    def given(self, terms: Terms, strength: Array, of_catch: Array) -> Array:
        return self.backend.mixture(self.each(terms, strength, of_catch), terms.weight)

    def in_log_strength(self, terms: Terms, log_strength: Array) -> tuple[Array, Array]:
        return derivatives(lambda s: self.given(terms, jnp.exp(s), jnp.exp(s)), log_strength)[1:]


def solve_groups(
    model: Grouped, data: Any, fix: Params, start: Params, hold: Params
) -> tuple[Solution, Solution]:
    """The joint fit, and each group's share of it as a batch of fits with no log-likelihood."""
    joint, groups = solve(model, data, fix, start, hold), model.prepare(data)
    space, inner, index = space_of(model, groups, fix), model.model, model.elements()

    def own_scale(x: Array) -> Array:
        pack = jax.vmap(lambda p, group: space_of(inner, group, fix).pack(p))
        return pack(model.by_group(space.unpack(x)), groups)

    def repeated(value: Any) -> Array:
        return jnp.full(len(index), value)

    return joint, Solution(
        status=repeated(joint.status),
        loglik=repeated(jnp.nan),
        n=jax.vmap(inner.observations)(groups),
        vector=joint.vector[index],
        covariance=joint.covariance[index[:, :, None], index[:, None, :]],
        derived={},
        derived_se={},
        x=own_scale(joint.x),
        root=jax.jacfwd(own_scale)(joint.x) @ joint.root,
        highest=repeated(jnp.nan),
        evaluations=repeated(joint.evaluations),
        parameters=tuple(inner.parameters().items()),
        fixed=joint.fixed,
    )
