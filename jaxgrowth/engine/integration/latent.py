"""One scalar latent variable a unit, integrated by Laplace or adaptive Gauss-Hermite quadrature.

With f(u) the log joint density, m its mode and h = -f''(m), the Laplace approximation is
f(m) + log(2 pi / h) / 2, and the quadrature puts its nodes at m + z / sqrt(h) (Liu & Pierce 1994).
That rule fails on an integrand that is cut off, which gets Gauss-Legendre nodes near the mode.
"""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.units import UnitModel
from jaxgrowth.engine.integration.modes import find_modes
from jaxgrowth.engine.numerics import special
from jaxgrowth.engine.numerics.fusion import once

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_DENSE_NODES = 241
_WINDOW_SDS = 5.0


class LatentModel(UnitModel):
    """Write `log_joint` for one unit; the engine integrates its latent variable `u` out.

    `u` may be on any scale, and its density should have one peak. Where a unit's mode is not
    found the log-likelihood is NaN, and a fit that meets this at every start ends as `no_mode`.
    `nodes` is 1 for the Laplace approximation, or the number of quadrature nodes.
    """

    nodes: int = eqx.field(static=True, default=1, kw_only=True)

    @abc.abstractmethod
    def log_joint(self, terms: Any, unit: Any, u: Array) -> Array:
        """The log density of the unit's data and of `u`."""

    def guess(self, unit: Any) -> Array:
        """Where to start looking for the mode of `u`."""
        return jnp.zeros(())

    def floor(self, terms: Any, unit: Any) -> Array | None:
        """The value of `u` at and below which the density is zero, if there is one."""
        return None

    def window(self, terms: Any, unit: Any) -> tuple[Array, Array] | None:
        """Limits that cut the integral off, if there are any. They need `nodes` above 1."""
        return None

    def after_integral(self, terms: Any, value: Array) -> Array:
        """A unit's log-likelihood from the log of its integral, element by element. It can mix in
        a case that has no latent variable, such as an outlier."""
        return value

    def initial_state(self, p: Params, data: Any) -> Array:
        return jnp.asarray(jax.vmap(self.guess)(self.units(data)[0]), float)

    def loglik(self, terms: Any, unit: Any) -> Array:
        block = jax.tree.map(lambda a: a[None], unit)
        mode = self._settle(
            *lax.stop_gradient((terms, block, jnp.asarray(self.guess(unit), float)[None]))
        )
        return self._marginals(terms, None, block, mode)[0]

    def _settle(self, terms: Any, units: Any, state: Array) -> Array:
        """Every unit's mode, searched for from the last ones; NaN where none was found."""
        return find_modes(
            functools.partial(jax.vmap(self._derivatives, (None, 0, 0)), terms, units),
            jnp.where(jnp.isnan(state), jax.vmap(self.guess)(units), state),
            jax.vmap(self.floor, (None, 0))(terms, units),
            jax.vmap(self.window, (None, 0))(terms, units),
        )

    def _marginals(self, terms: Any, axes: Any, units: Any, state: Array) -> Array:
        at_mode = functools.partial(_at_mode, self._derivatives)
        mode, peak, curvature = jax.vmap(at_mode, (axes, 0, 0))(terms, units, state)
        if self.nodes == 1:
            return self.after_integral(terms, peak - 0.5 * special.log(curvature) + _HALF_LOG_2PI)

        # Nodes go on the first axis, so that the inner loops run over units and vectorise.
        sd, window = lax.rsqrt(curvature), jax.vmap(self.window, (axes, 0))(terms, units)
        if window is None:
            z, weight = np.polynomial.hermite_e.hermegauss(self.nodes)
            middle, scale, weight = mode, sd, weight * np.exp(0.5 * z**2)
        else:
            z, weight = np.polynomial.legendre.leggauss(self.nodes)
            nearest = jnp.clip(mode, *window)
            low = jnp.maximum(window[0], nearest - _WINDOW_SDS * sd)
            high = jnp.minimum(window[1], nearest + _WINDOW_SDS * sd)
            middle, scale = once(0.5 * (low + high)), once(0.5 * (high - low))

        # Sums over nodes, here and in the gradient, are written as products with a vector:
        # XLA does not vectorise a reduction over a short leading axis.
        def spread(a: Array, by: Any = 1.0) -> Array:
            return jnp.tensordot(jnp.full(self.nodes, by, a.dtype), a, axes=0)

        copies = jax.tree.map(
            lambda axis, a: a if axis is None else spread(a),
            axes,
            terms,
            is_leaf=lambda a: a is None,
        )
        over_units = jax.vmap(self.log_joint, (axes, 0, 0))
        joint = jax.vmap(over_units, (axes, None, 0))(
            copies, units, spread(middle) + spread(scale, z)
        )
        # A mode outside the window may be far above every node.
        top = lax.stop_gradient(peak if window is None else joint.max(0))
        area = weight @ special.exp(joint - top[None, :])
        return self.after_integral(terms, top + special.log(area * scale))

    def _dense_rule(self, terms: Any, unit: Any, mode: Array) -> tuple[Array, Array]:
        """Nodes and log weights for one unit, fine enough for quantiles and to check `nodes`."""
        if (window := self.window(terms, unit)) is not None:
            z, weight = np.polynomial.legendre.leggauss(_DENSE_NODES)
            half = 0.5 * (window[1] - window[0])
            return window[0] + half * (1 + z), jnp.log(half * weight)
        t = np.linspace(-4, 4, _DENSE_NODES)  # sinh(4) is 27 SDs
        sd = lax.rsqrt(-self._derivatives(terms, unit, mode)[2])
        return mode + sd * np.sinh(t), jnp.log(sd * np.cosh(t) * (t[1] - t[0]))

    def _derivatives(self, terms: Any, unit: Any, u: Array) -> tuple[Array, Array, Array]:
        """f, f' and f'' at `u`."""
        one = jnp.ones_like(u)
        (value, slope), (_, bend) = jax.jvp(
            lambda u: jax.jvp(lambda u: self.log_joint(terms, unit, u), (u,), (one,)), (u,), (one,)
        )
        return value, slope, bend


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _at_mode(
    derivatives: Callable[..., tuple[Array, Array, Array]], terms: Any, unit: Any, mode: Array
) -> tuple[Array, Array, Array]:
    """The mode, f there and -f'' there, differentiable once as the mode moves."""
    peak, _, bend = derivatives(terms, unit, mode)
    # Under vmap JAX needs each result to vary by unit if its derivative does.
    return mode, peak, 0 * mode - bend


@functools.partial(_at_mode.defjvp, symbolic_zeros=True)
def _at_mode_jvp(derivatives: Callable[..., Any], primals: Any, tangents: Any) -> Any:
    terms, unit, mode = primals
    moves = jax.tree.map(lambda a: None if isinstance(a, SymbolicZero) else a, tangents[:2])
    (peak, _, bend), moved = eqx.filter_jvp(lambda *a: derivatives(*a, mode), (terms, unit), moves)
    d_peak, d_slope, d_bend = (jnp.zeros_like(mode) if a is None else a for a in moved)
    third = jax.jvp(lambda u: derivatives(terms, unit, u)[2], (mode,), (jnp.ones_like(mode),))[1]
    # f' stays zero along the path of the mode, which spares differentiating the Newton loop.
    d_mode = d_slope * special.reciprocal(-bend)
    return (mode, peak, 0 * mode - bend), (d_mode, d_peak, -(d_bend + third * d_mode))
