"""A block of random effects, integrated together by the Laplace approximation.

With f(u) the log joint density, m its mode and H = -f''(m), the log-likelihood is
f(m) - log det(H / 2 pi) / 2, which is exact when f is quadratic (Skaug & Fournier 2006).
"""

import abc
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.integration.backends import constant
from jaxgrowth.engine.numerics.tridiagonal import Blocks, Factor, factorise, partial_inverse, solve

_MOST_STEPS, _MOST_CRAWLED = 100, 12
_LAST_STEP = 1e-7  # in SDs of the effects; the outer Hessian differences gradients taken here
_LEAST_DAMPING = 1e-3
_MOST_AT_ONCE = 10_000_000  # numbers in the derivatives of the terms


class _Climb(NamedTuple):
    u: Array
    value: Array
    step: Array
    damping: Array
    bend: Blocks
    factor: Factor
    arrived: Array
    crawled: Array
    """Short steps taken. Near a peak they are few, but a tail that levels off has many."""
    tries: Array


class Peak(NamedTuple):
    """The mode of the effects, with H and its factor there."""

    u: Array
    bend: Blocks
    factor: Factor
    found: Array


class DenseModel(Model):
    """Write `effects` and `log_joint`; the engine integrates the effects `u` out.

    `total` has exact first derivatives in the parameters, and no second ones. Where the mode is
    not found it is NaN, and a fit that meets this at every start ends as `no_mode`.
    """

    @abc.abstractmethod
    def effects(self, data: Any) -> Array:
        """Where to start looking for the mode of `u`: an array of any shape."""

    @abc.abstractmethod
    def log_joint(self, terms: Any, u: Array, data: Any) -> Array:
        """The log density of the data and of `u`."""

    def terms(self, p: Params, data: Any) -> Any:
        """Whatever does not depend on `u`, computed once an evaluation."""
        return p

    def predicted(self, terms: Any, u: Array, data: Any) -> Params:
        """Quantities that depend on `u`. They are reported with the `derived` ones, at the mode,
        and their standard errors include the uncertainty of `u`."""
        return {}

    def _stiffening(self, terms: Any, u: Array) -> Array | None:
        """Curvature to add to the diagonal of H, in the determinant alone. Where f is not concave,
        H can be singular at a mode, and the approximation has a spurious peak. One block only."""
        return None

    def initial_state(self, p: Params, data: Any) -> Array:
        return jnp.asarray(self.effects(data), float)

    def total(self, p: Params, data: Any, state: Array) -> tuple[Array, Array]:
        terms = self.terms(p, data)
        state = jnp.where(jnp.isnan(state), self.initial_state(p, data), state)
        model, still, held, start = constant((self, terms, data, state))
        mode, bend, factor, found = settle(lambda u: model._derivatives(still, u, held), start)
        # d log det H = trace(inverse(H) dH), so the factorisation is never differentiated.
        moved, trace = self._follow(terms, mode, factor, data), jnp.zeros(())
        if (extra := self._stiffening(terms, moved)) is not None:
            raised = bend.diagonal + jnp.diag(lax.stop_gradient(extra).ravel())[None]
            factor = factorise(bend._replace(diagonal=raised))
            trace = factor.inverse[0].diagonal() @ extra.ravel()
        trace += self._trace(terms, moved, partial_inverse(factor), data)
        log_determinant = factor.log_determinant + _slope_of(trace)
        peak = self.log_joint(terms, mode, data)
        value = peak - 0.5 * log_determinant + 0.5 * mode.size * math.log(2 * math.pi)
        # Data that are impossible at the start are no fault of the search.
        otherwise = jnp.where(jnp.isfinite(peak), jnp.nan, state)
        return value * jnp.where(found, 1.0, jnp.nan), jnp.where(found, mode, otherwise)

    def _delta_method(
        self, unpack: Callable[[Array], Params], x: Array, root: Array, data: Any, state: Array
    ) -> tuple[Params, Params]:
        """Variances are J inverse(H) J' + G V G', where J is the derivative in the effects and G
        that in the parameters as the mode moves with them (Kass & Steffey 1989)."""
        terms = self.terms(unpack(x), data)
        if not jax.eval_shape(lambda: self.predicted(terms, state, data)):
            return super()._delta_method(unpack, x, root, data, state)
        mode, _, factor, _ = settle(lambda u: self._derivatives(terms, u, data), state)

        def report(x: Array) -> Params:
            terms = self.terms(p := unpack(x), data)
            u = self._follow(terms, mode, factor, data)
            return {**self.derived(p, data), **self.predicted(terms, u, data)}

        if x.size * sum(jnp.size(leaf) for leaf in jax.tree.leaves(terms)) > _MOST_AT_ONCE:
            values, moves = report(x), lax.map(lambda v: jax.jvp(report, (x,), (v,))[1], root.T)
        else:
            values, moves = jax.vmap(lambda v: jax.jvp(report, (x,), (v,)), 1, (None, 0))(root)
        within = self._variances(terms, mode, partial_inverse(factor), data)
        return values, {
            name: jnp.sqrt((move**2).sum(0) + within.get(name, 0)) for name, move in moves.items()
        }

    # `BandedModel` replaces the next three methods by ones that use its structure.

    def _derivatives(self, terms: Any, u: Array, data: Any) -> tuple[Array, Array, Blocks]:
        """f, f' and -f'' at `u`."""
        value, slope, bend = derivatives(lambda u: self.log_joint(terms, u, data), u)
        return value, slope, Blocks(-bend[None], jnp.zeros_like(bend)[None])

    def _trace(self, terms: Any, u: Array, inverse: Blocks, data: Any) -> Array:
        """The trace of `inverse` times -f''."""
        return (inverse.diagonal * self._derivatives(terms, u, data)[2].diagonal).sum()

    def _variances(self, terms: Any, u: Array, inverse: Blocks, data: Any) -> Params:
        """The variance of each predicted quantity, given the parameters."""
        return variances(lambda u: self.predicted(terms, u, data), u, inverse.diagonal[0])

    def _follow(self, terms: Any, mode: Array, factor: Factor, data: Any) -> Array:
        """The mode, with its derivative in `terms`: f' stays zero along its path."""
        return mode + _slope_of(solve(factor, jax.grad(self.log_joint, 1)(terms, mode, data)))


def settle(expand: Callable[[Array], tuple[Array, Array, Blocks]], start: Array) -> Peak:
    """The mode of f, given a function for f, f' and -f''.

    Newton's method, with a step cut short if it goes downhill, and with Marquardt's damping
    where f is not concave.
    """
    expand = jax.jit(expand)  # so that it is traced once

    def advance(now: _Climb) -> _Climb:
        u = now.u + now.step
        value, slope, bend = expand(u)
        raised = now.damping * _damping_scale(slope, bend)
        factor = factorise(bend._replace(diagonal=bend.diagonal + raised))
        step = solve(factor, slope)
        uphill = value >= now.value - 1e-10 * (1 + jnp.abs(now.value))
        concave = jnp.isfinite(factor.log_determinant)
        decrement, plain = (step * slope).sum(), uphill & (now.damping == 0)
        rounding = (jnp.abs(step) <= 4 * jnp.finfo(u.dtype).eps * jnp.abs(u)).all()
        close = (decrement < _LAST_STEP**2) | rounding
        eased = jnp.where(now.damping > _LEAST_DAMPING, 0.1 * now.damping, 0)
        damping = jnp.where(concave, eased, jnp.maximum(10 * now.damping, _LEAST_DAMPING))
        return _Climb(
            u=jnp.where(uphill, u, now.u),
            value=jnp.where(uphill, value, now.value),
            step=jnp.where(uphill, jnp.where(concave, step, 0), 0.25 * now.step),
            damping=jnp.where(uphill, damping, now.damping),
            bend=bend,
            factor=factor,
            arrived=plain & close & (now.crawled <= _MOST_CRAWLED),
            crawled=now.crawled + (plain & (decrement > 1e-11) & (decrement < 1e-3)),
            tries=jnp.where(jnp.isfinite(value) | (now.tries > 0), now.tries + 1, _MOST_STEPS),
        )

    shape = jax.eval_shape(expand, start)[2].left.shape
    zero = jnp.zeros(())
    nothing = Factor(jnp.zeros(shape), jnp.zeros(shape), zero)
    first = _Climb(
        start,
        zero - jnp.inf,
        jnp.zeros_like(start),
        zero,
        Blocks(*nothing[:2]),
        nothing,
        zero > 0,
        jnp.asarray(0),
        jnp.asarray(0),
    )
    end = lax.while_loop(lambda now: ~now.arrived & (now.tries < _MOST_STEPS), advance, first)
    return Peak(end.u + jnp.where(end.arrived, end.step, 0), end.bend, end.factor, end.arrived)


def _damping_scale(slope: Array, bend: Blocks) -> Array:
    """Diagonal blocks in each effect's own units of curvature, which its squared slope also has."""
    count, size, _ = bend.diagonal.shape
    own = jnp.abs(bend.diagonal.diagonal(axis1=1, axis2=2))
    squares = jnp.pad(slope.ravel() ** 2, (0, count * size - slope.size)).reshape(count, size)
    return (own + jnp.minimum(own + squares, 1))[:, :, None] * jnp.eye(size)


def derivatives(function: Callable[[Array], Array], u: Array) -> tuple[Array, Array, Array]:
    """A function's value, its gradient, and its Hessian as a square matrix."""
    directions = jnp.eye(u.size).reshape(u.size, *u.shape)
    (value, slope), (_, bend) = jax.vmap(
        lambda v: jax.jvp(jax.value_and_grad(function), (u,), (v,)), out_axes=(None, 0)
    )(directions)
    return value, slope, bend.reshape(u.size, u.size)


def variances(function: Callable[[Array], Params], u: Array, covariance: Array) -> Params:
    """The delta method's variance of each result of `function`."""
    slopes = jax.jacfwd(lambda flat: function(flat.reshape(u.shape)))(u.ravel())
    return {name: ((slope @ covariance) * slope).sum(-1) for name, slope in slopes.items()}


@jax.custom_jvp
def _slope_of(x: Array) -> Array:
    """Zero, with the derivative of `x`."""
    return jnp.zeros_like(x)


_slope_of.defjvps(lambda dx, *_: dx)
