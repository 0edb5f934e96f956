"""The back end for units in groups, each of which has a few standard normal effects z.

L = prod over groups of the integral of N(z; 0, I) prod over its units of p(unit | z) dz

The model's units are a dict with each one's `group`. Its `group_terms(terms, z)` takes z shaped
(effects, groups), and gives arrays by group. Its `loglik` finds the unit's own under "effects".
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
from jaxgrowth.engine.integration import effects
from jaxgrowth.engine.integration.backends import Backend, constant
from jaxgrowth.engine.integration.effects import Placement
from jaxgrowth.engine.integration.sweeps import over_chunks
from jaxgrowth.engine.integration.tiles import Tiles
from jaxgrowth.engine.integration.varying import Expansion, Point, Sums

_MOST_AT_ONCE = 2**19  # cells, over all points and units


class GroupEffects(Backend):
    """Here a unit is a group. Its terms are the model's terms, units and weights."""

    groups: int = eqx.field(static=True)
    """How many there are, padding included."""
    nodes: tuple[int, ...] = eqx.field(static=True)
    """Of the quadrature, for each effect."""
    cells: int = eqx.field(static=True)
    """How many latent values the likelihood of one of the model's units visits."""
    multimodal: bool = eqx.field(static=True, default=False)
    """Whether `masses` is to look for each group's highest mode. It takes a single effect."""

    def terms(self, p: Params, data: Any) -> tuple[Any, Params, Array]:
        return self.model.terms(p, data), *self.model.units(data)

    def units(self, data: Any) -> tuple[Array, Array]:
        units, weight = self.model.units(data)
        return jnp.arange(self.groups), 1.0 * (self.by_group(units, weight) > 0)

    def by_group(self, units: Params, values: Array) -> Array:
        """The sum of the units' values in each group, over the last axes."""
        sums = jnp.zeros((*values.shape[: -units["group"].ndim], self.groups))
        return sums.at[..., units["group"]].add(values, mode="clip")

    def with_effects(self, terms: Any, units: Params, z: Array) -> Params:
        """The model's units, given their groups' effects."""
        own = self.model.group_terms(terms, z)
        group = units["group"]
        return {**units, "effects": jax.tree.map(lambda a: a.at[group].get(mode="clip"), own)}

    def at_points(self, function: Callable[[Array], Any], points: Array, units: int) -> Any:
        """`function` of each z among `points`: all at once, or in turn if that is too large."""
        if len(points) * units * self.cells <= _MOST_AT_ONCE:
            return jax.vmap(function)(points)
        return lax.map(jax.checkpoint(function, prevent_cse=False), points)

    def given(self, terms: Any, loglik: Callable[..., Array] | None = None) -> effects.Loglik:
        """The groups' log-likelihoods as a function of z. `loglik` stands in for the model's."""
        shared, units, weight = terms

        def at(z: Array) -> Array:
            own = self.with_effects(shared, units, z)
            each = jax.vmap(loglik or self.model.loglik, (None, 0))(shared, own)
            return self.by_group(units, each * weight)

        return lambda points: self.at_points(at, points, len(weight))

    def unplaced(self) -> Placement:
        """The placement of the nodes before any is known."""
        return effects.unplaced(len(self.nodes), self.groups)

    def masses(self, terms: Any, state: Placement) -> tuple[Array, Array, Placement]:
        """The points of the rule, the log of each one's part in the likelihood, and the state."""
        still = constant(self).given(lax.stop_gradient(terms))
        place = effects.at_highest_modes if self.multimodal else effects.place
        state = place(still, lax.stop_gradient(state))
        return *self.at_nodes(terms, state), state

    def at_nodes(self, terms: Any, state: Placement) -> tuple[Array, Array]:
        """The points and their masses, for a state that is up to date."""
        still = constant(self).given(lax.stop_gradient(terms))
        points, log_weight = effects.rule(still, state.used, self.nodes)
        return points, self.given(terms)(points) + log_weight

    def initial_state(self, p: Params, data: Any) -> Placement:
        return _moved(self.unplaced(), -1, 0)

    def _pointwise(self, p: Params, data: Any, state: Placement) -> tuple[Array, Placement]:
        terms = lax.optimization_barrier(self.terms(p, data))
        _, masses, state = self.masses(terms, _moved(state, 0, -1))
        return effects.integral(masses), _moved(state, -1, 0)

    def total(self, p: Params, data: Any, state: Placement) -> tuple[Array, Placement]:
        each, state = self._pointwise(p, data, state)
        return each.sum(), state  # a group with no unit integrates to 1

    def loglik(self, terms: Any, unit: Any) -> Array:
        """Mapped over the groups, all but the last step is done once."""
        return effects.integral(self.masses(terms, self.unplaced())[1])[unit]

    def in_windows(self, point: Point, offset: Array | None = None) -> effects.Loglik:
        """`given`, from the model's windowed form and without its `rest`."""

        def at(z: Array) -> Array:
            def add(tiles: Tiles, sums: Array) -> Array:
                each = point.logliks(tiles, functools.partial(self.with_effects, z=z), offset)
                return sums + self.by_group(tiles.units, each * tiles.weight)

            return over_chunks(point.form.tiles, add, jnp.zeros(self.groups))

        at = jax.jit(at)  # so that it is traced once
        return lambda points: lax.map(at, points)

    def _masses_in_windows(self, point: Point, state: Placement) -> tuple[Array, Array, Placement]:
        given = self.in_windows(point)
        state = effects.place(given, _moved(state, 0, -1))
        points, log_weight = effects.rule(given, state.used, self.nodes)
        return points, given(points) + log_weight, _moved(state, -1, 0)

    def _value(self, p: Params, data: Any, state: Placement) -> Array:
        form = self.model.mixture(data)
        if form is None:
            return self.total(p, data, state)[0]
        point = Point(form, p)
        masses = self._masses_in_windows(point, state)[1]
        return effects.integral(masses).sum() + point.rest(point.terms)

    def _evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Any, state: Any, probe: Array
    ) -> Evaluation:
        """In windows, with s a group's score at a node and E its posterior mean over the nodes, the
        gradient is the sum of E[s], and the Hessian that of E[s'] + Cov[s] (Louis 1982)."""
        form = self.model.mixture(data)
        if form is None:
            return Model._evaluate(self, unpack, x, data, state, probe)
        at = Expansion(form, unpack, x)
        points, masses, state = self._masses_in_windows(at, state)
        shares = jax.nn.softmax(masses, axis=0)

        def add_node(sums: Sums, node: tuple[Array, Array]) -> tuple[Sums, Array]:
            effects_of = functools.partial(self.with_effects, z=node[0])

            def add(tiles: Tiles, found: tuple[Sums, Array]) -> tuple[Sums, Array]:
                share = node[1].at[tiles.units["group"]].get(mode="clip")
                _, score, sums = at.add(tiles, effects_of, share, found[0])
                return sums, found[1] + self.by_group(tiles.units, score * tiles.weight[None])

            return over_chunks(form.tiles, add, (sums, jnp.zeros((x.size, self.groups))))

        sums, scores = lax.scan(add_node, at.nothing(), (points, shares))
        apart = scores - (shares[:, None] * scores).sum(0, keepdims=True)
        covariance = jnp.einsum("npg,ng,nqg->pq", apart, shares, apart)
        sums = sums._replace(hessian=sums.hessian + covariance)
        return at.evaluation(effects.integral(masses).sum(), sums, state)


def _moved(state: Placement, source: int, destination: int) -> Placement:
    """The engine's other parts take a state with its units first."""
    return jax.tree.map(lambda a: jnp.moveaxis(a, source, destination), state)
