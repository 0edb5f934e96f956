"""A `Varying` mixture's log-likelihood, with the exact gradient and Hessian.

`sweeps` gives each unit's gradient g and Hessian H in its local variables v. With J = dv / dx, the
unit's score is J'g, and its Hessian is J'HJ plus the second derivatives of v weighted by g. Over a
unit's levels, the Hessian is E[H + s s'] - E[s] E[s]' (Louis 1982).
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.units import moving_leaves, split_terms
from jaxgrowth.engine.integration.mixture import free_noise, label_tables, normalised
from jaxgrowth.engine.integration.sweeps import Strip, Varying, over_chunks, over_strips
from jaxgrowth.engine.integration.tiles import BLOCK, TILE, Labels, Tiles, outer, row
from jaxgrowth.engine.numerics.fusion import once
from jaxgrowth.engine.numerics.special import log

Effects = Callable[[Any, Any], Any]
"""From the terms and some units, the same units with any effects of their groups."""


def no_effects(terms: Any, units: Any) -> Any:
    return units


class Sums(NamedTuple):
    """Derivatives of a weighted sum over units, in the terms that move."""

    gradient: list[Array]
    bend: list[Array]
    """For each term, the derivative of its gradient along each element of x."""
    hessian: Array
    """The rest of the Hessian in x."""


class Point:
    """What all units share at one value of the parameters."""

    def __init__(self, form: Varying, p: Params, noise: Any = (), twice: bool = False) -> None:
        self.form, self.terms = form, lax.optimization_barrier(form.terms(p))
        self.labels: Labels = label_tables(form, p, form.count, noise, twice)

    def logliks(self, tiles: Tiles, effects: Effects, offset: Array | None = None) -> Array:
        """Of these units, without the `rest`."""
        own = self.form.own(self.terms, effects(self.terms, tiles.units))
        each = over_strips(self.form, self.labels, tiles, own, Strip.likelihood, offset=offset)
        return over_levels(each.value, self.form.log_levels(tiles.units))[0]

    def class_masses(self, with_effects: Any, points: Array | None) -> tuple[Array, Array]:
        """The logs of each unit's joint and catch, shaped (units, levels, classes), after an axis
        for any `points` of the groups' effects. A common catch is one vector."""
        form, tiles = self.form, self.form.tiles
        levels = form.log_levels(tiles.units)

        def at(z: Array | None) -> tuple[Array, Array | None]:
            units = tiles.units if z is None else with_effects(self.terms, tiles.units, z)
            own = form.own(self.terms, units)
            joint, catch = over_strips(form, self.labels, tiles, own, Strip.masses)
            joint += 0.0 if levels is None else levels[:, :, None]
            return jax.tree.map(
                lambda a: a.transpose(1, 3, 0, 2).reshape(-1, *a.shape[::2]), (joint, catch)
            )

        joint, catch = at(None) if points is None else lax.map(at, points)
        return joint, self.shares(self.terms) if catch is None else catch

    def rest(self, terms: Any) -> Array:
        """The part of the log-likelihood that takes no sum over units."""
        form = self.form
        if not form.common_catch:
            return form.constant
        return form.constant - form.tiles.weight.sum() * normalised(self.shares(terms))[1]

    def shares(self, terms: Any) -> Array:
        """The log share of each class, where all units have the same."""
        return self.form.share(terms["shares"], np.arange(self.form.count * BLOCK))


class Expansion(Point):
    """The same, with the first and second derivatives in x."""

    def __init__(
        self, form: Varying, unpack: Callable[[Array], Params], x: Array, twice: bool = True
    ) -> None:
        noise = free_noise(form, unpack, x)
        super().__init__(form, unpack(x), noise, twice)

        @jax.jit  # so that it is traced once
        def terms_of(x: Array) -> tuple[Any, list[Array]]:
            p = unpack(x)
            return form.terms(p), [p[name] for name in noise]

        moving, self.rebuild, _ = split_terms(terms_of, x)
        marks = jax.tree.leaves(self.rebuild([True] * len(moving), lambda _: False))
        self.moving_of = lambda x: list(itertools.compress(jax.tree.leaves(terms_of(x)), marks))
        slopes = jax.vmap(lambda v: jax.jvp(self.moving_of, (x,), (v,))[1])(jnp.eye(x.size))
        self.x, self.noise = x, len(noise)
        self.moving, self.slopes = lax.optimization_barrier((moving, slopes))

    def _local(self, tiles: Tiles, effects: Effects) -> tuple[Any, Any, Callable[..., Array]]:
        """These units' own numbers, which of them move, and a function from the moving terms to
        the local variables, shaped (levels, tiles, variables, TILE)."""

        @jax.jit  # so that it is traced once
        def local_of(moving: list[Array]) -> tuple[Any, list[Array]]:
            terms, noise = self.rebuild(moving)
            return self.form.own(terms, effects(terms, tiles.units)), noise

        marks, levels = moving_leaves(local_of, self.moving), self.form.log_levels(tiles.units)
        shape = (1, *tiles.weight.shape) if levels is None else levels.shape

        def stacked(moving: list[Array]) -> Array:
            leaves = itertools.compress(jax.tree.leaves(local_of(moving)), jax.tree.leaves(marks))
            return jnp.stack([jnp.broadcast_to(leaf, shape) for leaf in leaves], 2)

        return local_of(self.moving)[0], marks[0], stacked

    def slopes_of(self, function: Callable[[Any], Array]) -> Array:
        """The derivatives in x, on a first axis, of a function of the terms."""

        def of_moving(moving: list[Array]) -> Array:
            return function(self.rebuild(moving)[0])

        return jax.vmap(lambda slopes: jax.jvp(of_moving, (self.moving,), (slopes,))[1])(
            self.slopes
        )

    def gradient_of(self, local: Callable[..., Array], effects: Effects = no_effects) -> Array:
        """The gradient in x of a sum over all units. From their own numbers and the marks of those
        that move, `local` gives each one's gradient in its local variables."""
        own, marks, stacked = self._local(self.form.tiles, effects)
        pulled = jax.vjp(stacked, self.moving)[1](local(own, marks))[0]
        return jnp.asarray(
            sum(a.reshape(len(a), -1) @ b.ravel() for a, b in zip(self.slopes, pulled, strict=True))
        )

    def scores_of(self, local: Callable[..., Array]) -> Array:
        """Each unit's part in that, shaped (tiles, parameters, TILE)."""
        own, marks, stacked = self._local(self.form.tiles, no_effects)
        jacobian = jax.vmap(lambda v: jax.jvp(stacked, (self.moving,), (v,))[1])(self.slopes)
        return (jacobian * local(own, marks)[None]).sum((1, 3)).swapaxes(0, 1)

    def pull_masses(self, with_effects: Any, points: Array | None, weights: Any) -> Array:
        """The gradient in x of the `class_masses` times these weights."""
        form, tiles = self.form, self.form.tiles

        def of_strip(marks: Any, strip: Strip, weights: Any) -> Array:
            def of_block(block: Array) -> list[Any]:
                return [0.0 if a is None else row(a, block) for a in weights]

            return strip.pull(marks, of_block, jnp.uint32(0), form.blocks)

        def at(z: Array | None, weights: Any) -> Array:
            def by_strip(a: Array) -> Array:
                return a.reshape(-1, TILE, a.shape[1], form.count, BLOCK).transpose(2, 0, 3, 4, 1)

            def local(own: Any, marks: Any) -> Array:
                work, each = functools.partial(of_strip, marks), jax.tree.map(by_strip, weights)
                return over_strips(form, self.labels, tiles, own, work, each)

            effects = no_effects if z is None else functools.partial(with_effects, z=z)
            return self.gradient_of(local, effects)

        by_unit = weights[0], None if form.common_catch else weights[1]
        if points is None:
            gradient = at(None, by_unit)
        else:
            gradient = lax.map(lambda each: at(*each), (points, by_unit)).sum(0)
        if form.common_catch:
            gradient += self.slopes_of(self.shares) @ weights[1]
        return gradient

    def nothing(self) -> Sums:
        """The sums over no unit."""
        return jax.tree.map(jnp.zeros_like, Sums(self.moving, self.slopes, jnp.eye(self.x.size)))

    def add(
        self, tiles: Tiles, effects: Effects, factor: Any, sums: Sums
    ) -> tuple[Array, Array, Sums]:
        """Each of these units' log-likelihood and its score in x; and `sums` with them added, each
        with its weight times `factor`."""
        form, levels = self.form, self.form.log_levels(tiles.units)

        own, marks, stacked = self._local(tiles, effects)
        each, gradient, hessian = over_strips(
            form, self.labels, tiles, own, lambda strip: strip.likelihood(2, marks, self.noise)
        )
        logliks, share = over_levels(each, levels)
        weight = share * (factor * tiles.weight)[None]
        weighted = gradient * weight[:, :, None]

        def pulled(moving: list[Array]) -> tuple[list[Array], Array]:
            values, back = jax.vjp(stacked, moving)
            return back(weighted)[0], values

        (total, _), (bend, jacobian) = jax.vmap(
            lambda slopes: jax.jvp(pulled, (self.moving,), (slopes,)), out_axes=(None, 0)
        )(self.slopes)
        jacobian = once(jacobian)
        scores = (jacobian * gradient[None]).sum(3)
        hessian = once(hessian * weight[:, :, None, None])
        more = _outer((hessian[None] * jacobian[:, :, :, None]).sum(4), jacobian)
        score = (scores * share[None]).sum(1)
        if levels is not None:
            apart = scores - score[:, None]
            more += _outer(once(apart * weight[None]), once(apart))
        return logliks, score, jax.tree.map(jnp.add, sums, Sums(total, bend, more))

    def evaluation(self, value: Array, sums: Sums, state: Any = None) -> Evaluation:
        """From the sums over all units."""

        def linear(x: Array) -> tuple[Array, Array]:
            moving = self.moving_of(x)
            rest = self.rest(self.rebuild(moving)[0])
            return rest + sum(
                (a * b).sum() for a, b in zip(moving, sums.gradient, strict=True)
            ), rest

        (gradient, rest), (bend, _) = jax.vmap(
            lambda v: jax.jvp(jax.grad(linear, has_aux=True), (self.x,), (v,)), out_axes=(None, 0)
        )(jnp.eye(self.x.size))
        slopes, bends = (
            jnp.hstack([a.reshape(len(a), -1) for a in each]) for each in (self.slopes, sums.bend)
        )
        hessian = sums.hessian + bend + (bends[:, None] * slopes[None]).sum(2)
        return Evaluation(value + rest, gradient, state, -hessian, exact=True)


def value(form: Varying, p: Params) -> Array:
    """The log-likelihood alone."""
    point = Point(form, p)

    def add(tiles: Tiles, total: Array) -> Array:
        return total + (point.logliks(tiles, no_effects) * tiles.weight).sum()

    return over_chunks(form.tiles, add, point.rest(point.terms))


def evaluate(form: Varying, unpack: Callable[[Array], Params], x: Array) -> Evaluation:
    """The log-likelihood with its gradient and Hessian in `x`."""
    at = Expansion(form, unpack, x)

    def add(tiles: Tiles, sums: tuple[Array, Sums]) -> tuple[Array, Sums]:
        logliks, _, derivatives = at.add(tiles, no_effects, 1.0, sums[1])
        return sums[0] + (logliks * tiles.weight).sum(), derivatives

    return at.evaluation(*over_chunks(form.tiles, add, (jnp.zeros(()), at.nothing())))


def over_levels(each: Array, levels: Array | None) -> tuple[Array, Array]:
    """Each unit's log-likelihood, and its posterior probability of each level."""
    if levels is None:
        return each[0], jnp.ones_like(each)
    joint = each + levels
    top = joint.max(0)
    chance = jnp.exp(joint - top[None])
    return top + log(chance.sum(0)), chance / chance.sum(0, keepdims=True)


def _outer(a: Array, b: Array) -> Array:
    return outer(a.reshape(len(a), -1), b.reshape(len(b), -1))
