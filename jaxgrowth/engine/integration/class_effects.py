"""The back end for latent classes whose shares have random effects.

The share of class a is multiplied by exp(sd u_a), with u_a ~ N(0, 1), and the u_a are integrated
together by the Laplace approximation. They only reweigh the classes, so the units are tabulated
once an evaluation, as `class_laplace` describes.

The model's `class_masses(terms, unit)` gives the logs of a unit's joint density and of its catch,
shaped (levels, classes); if `common_catch(units)`, the catch is one row for all. `class_sd(p)`
gives the SD, and `given_modes(p, data)` each unit's log-likelihood given the effects. Its windowed
forms give the same numbers sooner: through `reweighted` where that applies, or else by their tiles.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation, Model
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration import effects, reweighted
from jaxgrowth.engine.integration.backends import Backend, constant
from jaxgrowth.engine.integration.class_laplace import Laplace, Table, Tabled, Terms
from jaxgrowth.engine.integration.dense import settle
from jaxgrowth.engine.integration.group_effects import GroupEffects
from jaxgrowth.engine.integration.sweeps import Varying
from jaxgrowth.engine.integration.varying import Expansion, Point
from jaxgrowth.engine.numerics.fusion import once

_MOST_ROUNDS = 12
_FEW_UNITS = 4096  # whose tables over every class take less time to fill than windows to compile
_STEP = 5e-4  # in standard errors
_FAR = 1.0  # in posterior SDs; nodes that miss a group's mode by this much still give its integral


class ClassEffects(Backend):
    """The state is the mode of u, with the placement of any groups' nodes or `reweighted`'s H."""

    classes: int = eqx.field(static=True)
    groups: GroupEffects | None

    @property
    def _independent(self) -> bool:
        return False

    def initial_state(self, p: Params, data: Any) -> tuple[Array, Any]:
        if self._reweighs(self.model.mixture(data)):
            return reweighted.initial_state(self.classes)
        return jnp.zeros(self.classes), self.groups and self.groups.unplaced()

    def total(self, p: Params, data: Any, state: Any) -> tuple[Array, Any]:
        u, placed, rule = self.placed(p, data, state)
        value, u = Laplace(self).total(p, (data, rule), u)
        return value, (u, placed)

    def mode(self, p: Params, data: Any, state: Any) -> tuple[Array, Any]:
        """The log of the factor of each class's share, at the mode; and the state."""
        form, sd = self.model.mixture(data), self.model.class_sd(p)
        if self._reweighs(form) and form.tiles.weight.size > _FEW_UNITS:
            state = reweighted.shares(form, p, sd, state)[0]
        else:
            state = self.total(p, data, state)[1]
        return sd * state[0], state

    def shares(
        self, unpack: Callable[[Array], Params], x: Array, root: Array, data: Any
    ) -> tuple[Array, Array, Array]:
        """Each class's mean posterior probability among the units; the standard error of its share
        of the catch; and that share if its effect were 0. x has the covariance `root @ root.T`.
        """
        if self._reweighs(self.model.mixture(data)):
            return self._shares_in_windows(unpack, x, root, data)
        p, laplace = unpack(x), Laplace(self)
        u, _, rule = self.placed(p, data, self.initial_state(p, data))
        u, terms = laplace.total(p, (data, rule), u)[1], laplace.terms(p, (data, rule))
        errors = laplace._delta_method(unpack, x, root, (data, rule), u)[1]
        return laplace.shares(terms, u)[0], errors["catch"], laplace.shares(terms, 0 * u)[1]

    def _shares_in_windows(
        self, unpack: Callable[[Array], Params], x: Array, root: Array, data: Any
    ) -> tuple[Array, Array, Array]:
        """The variance has a part through x, by central differences, and one of u given x."""

        def at(state: Any, x: Array) -> tuple[Any, Any]:
            sd = self.model.class_sd(p := unpack(x))
            state, found = reweighted.shares(self.model.mixture(data), p, sd, state)
            return state, (*found, sd**2 * state[1])

        points = x[None, :] + _STEP * jnp.vstack([0 * x, root.T, -root.T])
        each = lax.scan(at, reweighted.initial_state(self.classes), points)[1]
        among, caught, plain, covariance = (a[0] for a in each)
        slope = jnp.diag(caught) - jnp.outer(caught, caught)
        variance = ((slope @ covariance) * slope).sum(1)
        above, below = jnp.split(each[1][1:], 2)
        variance += (((above - below) / (2 * _STEP)) ** 2).sum(0)
        return among[: self.classes], jnp.sqrt(variance)[: self.classes], plain[: self.classes]

    def table(self, terms: Any, unit: Any) -> Table:
        return Table.of(*map(once, self.model.class_masses(terms, unit)))

    def tabulated(self, p: Params, data: Any, rule: Any) -> Terms:
        """The tables of all units, at each point of any groups' rule."""
        terms, groups = lax.optimization_barrier(self.terms(p, data)), self.groups
        units, weight = self.units(data)
        common = self.model.common_catch(units)
        axes: Any = Table(0, 0, None if common else 0)  # type: ignore[arg-type]
        tables = functools.partial(jax.vmap(self.table, (None, 0), axes), terms)
        if groups is None:
            table = tables(units)
        else:
            table = groups.at_points(
                lambda z: tables(groups.with_effects(terms, units, z)), rule[0], len(weight)
            )
            table = table._replace(catch=table.catch[0]) if common else table
        sd = self.model.class_sd(p)
        return Terms(lax.optimization_barrier(table), weight, sd, units, rule and rule[1])

    def placed(self, p: Params, data: Any, state: Any) -> tuple[Array, Any, Any]:
        """u, the placement and the rule for any groups: points and their log weights."""
        if self.groups is None:
            return state[0], state[1], None
        own, p, data, state = constant((self, p, data, state))
        terms = lax.optimization_barrier(own.groups.terms(p, data))

        def given(log_strength: Array) -> effects.Loglik:
            strength = jnp.exp(log_strength)
            return own.groups.given(terms, lambda *at: own.table(*at).loglik(strength, strength))

        return own._in_turn(p, state, given, lambda rule: (own.tabulated(p, data, rule), None))[:3]

    def _in_turn(
        self, p: Params, state: Any, given: Callable[..., Any], tabulate: Callable[..., Any]
    ) -> tuple[Any, ...]:
        """As `placed`, and the second result of `tabulate(rule)`, whose first is the `Terms`.

        The groups' modes depend on u, and that of u on the rule. So they are found in turn, until
        the nodes are near the groups' posterior means.
        """
        groups, laplace, sd = self.groups, Laplace(self), self.model.class_sd(p)
        assert groups is not None

        @jax.jit  # so that it is traced once
        def advance(u: Array, last: effects.Placement) -> Any:
            loglik = given(sd * u)
            placement = effects.place(loglik, last)
            rule = effects.rule(loglik, placement.used, groups.nodes)
            terms, kept = tabulate(rule)
            peak = settle(lambda u: laplace._derivatives(terms, u, None), u)
            u = jnp.where(peak.found, peak.u, u)
            masses = laplace.masses(terms, terms.table.loglik(jnp.exp(sd * u), jnp.exp(sd * u)))
            mean = placement.used._replace(mode=effects.moments(rule[0], masses)[0])
            return effects.distance(placement.used, mean).max() > _FAR, u, placement, rule, kept

        start = jnp.nan_to_num(state[0]), state[1]
        rest = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), advance.eval_shape(*start)[3:])
        return lax.while_loop(
            lambda now: now[1] & (now[0] < _MOST_ROUNDS),
            lambda now: (now[0] + 1, *advance(now[2], now[3])),
            (jnp.asarray(0), jnp.asarray(True), *start, *rest),
        )[2:]

    def _by_tiles(self, at: Point, p: Params, state: Any) -> tuple[Callable[..., Any], Any, Any]:
        """For a `Varying` form: the Laplace approximation with the next state, as a function of the
        `class_masses` and the SD; those masses; and the groups' points."""
        form, groups, (u, placement), rule = at.form, self.groups, state, None
        units = {"group": form.tiles.units["group"].ravel()} if groups else None

        def terms_of(masses: tuple[Array, Array], sd: Any, rule: Any) -> Terms:
            joint, catch = (a[..., : self.classes] for a in masses)
            caught = jax.nn.logsumexp(catch, axis=-1, keepdims=True)
            table = Table.of(joint - jnp.broadcast_to(caught, joint.shape), catch)
            return Terms(table, form.tiles.weight.ravel(), sd, units, rule and rule[1])

        def tabulate(rule: Any) -> tuple[Terms, Any]:
            masses = at.class_masses(groups and groups.with_effects, rule and rule[0])
            return terms_of(masses, self.model.class_sd(p), rule), masses

        if groups is None:
            masses = tabulate(None)[1]
        else:
            given = functools.partial(groups.in_windows, at)
            u, placement, rule, masses = self._in_turn(p, state, given, tabulate)

        def total(masses: tuple[Array, Array], sd: Any) -> tuple[Array, Any]:
            value, mode = Tabled(self).total({"terms": terms_of(masses, sd, rule)}, None, u)
            return value + form.constant, (mode, placement)

        return total, masses, rule and rule[0]

    def _reweighs(self, form: Any) -> bool:
        """Whether the effects only reweigh each unit's shares and one catch."""
        if isinstance(form, Varying):
            return form.common_catch and self.groups is None
        return form is not None

    def _pointwise(self, p: Params, data: Any, state: Any) -> tuple[Array, Any]:
        return self.model.given_modes(p, data), state

    def _evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Any, state: Any, probe: Array
    ) -> Evaluation:
        form, sd_of = self.model.mixture(data), self.model.class_sd
        if form is None:
            return Model._evaluate(self, unpack, x, data, state, probe)
        if self._reweighs(form):
            return reweighted.evaluate(form, sd_of, unpack, x, state, probe)
        at = Expansion(form, unpack, x, twice=False)
        total, masses, points = self._by_tiles(at, unpack(x), state)
        sd, sd_slope = jax.value_and_grad(lambda x: jnp.asarray(sd_of(unpack(x)), float))(x)
        (value, state), weights = jax.value_and_grad(total, (0, 1), has_aux=True)(masses, sd)
        gradient = at.pull_masses(self.groups and self.groups.with_effects, points, weights[0])
        return Evaluation(value, gradient + weights[1] * sd_slope, state)

    def _value(self, p: Params, data: Any, state: Any) -> Array:
        form, sd = self.model.mixture(data), self.model.class_sd(p)
        if form is None:
            return self.total(p, data, state)[0]
        if self._reweighs(form):
            return reweighted.value(form, p, sd, state)
        total, masses, _ = self._by_tiles(Point(form, p), p, state)
        return total(masses, sd)[0]
