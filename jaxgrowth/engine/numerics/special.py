"""Elementary functions for inner loops: smooth through their limits, and cheap to differentiate.

XLA will not fuse a division that has two users, and the usual rule for a quotient makes a new one
at each order of derivative. The rules here reuse one reciprocal or one exponential at every order.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxgrowth.engine.numerics import elementary

IMPOSSIBLE = -1e30
"""The log of density zero. Unlike -inf it survives a weight of 0, and has a gradient."""

_SERIES_BELOW = 1e-3
_LANES = 10


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1 / x."""
    return 1 / x


@reciprocal.defjvp
def _reciprocal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    r = reciprocal(primals[0])
    return r, -(r * r) * tangents[0]


@jax.custom_jvp
def exp(x: Array) -> Array:
    """The exponential. XLA turns each product or reciprocal of plain ones into a further `exp`;
    the negligible addend hides this one from that rule."""
    return jnp.exp(x) + 1e-300


exp.defjvps(lambda dx, value, _: value * dx)


def log_gamma(x: Array) -> Array:
    """log Gamma(x) for positive x, by Stirling's series at x + 10.

    It and its derivative compile to a few kernels, where `gammaln` and `digamma` need fifteen.
    """
    y = x + 10
    r = reciprocal(y)
    series = r * _polynomial(
        r * r, [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360]
    )
    steps = math.prod((x + i) * r for i in range(10))
    return (x - 0.5) * jnp.log(y) - y + 0.5 * math.log(2 * math.pi) + series - jnp.log(steps)


@jax.custom_jvp
def log(x: Array) -> Array:
    """The natural logarithm."""
    return elementary.log(jnp.asarray(x, float))


@log.defjvp
def _log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log(primals[0]), reciprocal(primals[0]) * tangents[0]


@jax.custom_jvp
def log_tiny(x: Array) -> Array:
    """`log`, with second derivatives even where 1 / x^2 overflows."""
    return log(x)


@log_tiny.defjvp
def _log_tiny_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    scale = lax.stop_gradient(1 / primals[0])
    return log_tiny(primals[0]), tangents[0] * scale * reciprocal(primals[0] * scale)


@jax.custom_jvp
def saturate(rate: Array, t: Array) -> Array:
    """(1 - exp(-rate t)) / rate, which is t at rate 0."""
    x = rate * t
    series = t * _polynomial(-x, [1 / math.factorial(i + 1) for i in range(4)])
    return jnp.where(jnp.abs(x) < _SERIES_BELOW, series, (1 - exp(-x)) * _inverse(rate))


def _saturate_jvp(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    (rate, t), (d_rate, d_t) = primals, tangents
    x = rate * t
    value, decay = saturate(rate, t), exp(-x)
    moves = [] if isinstance(d_t, SymbolicZero) else [decay * d_t]
    if not isinstance(d_rate, SymbolicZero):
        series = -t * t * _polynomial(-x, [(i + 1) / math.factorial(i + 2) for i in range(3)])
        direct = (t * decay - value) * _inverse(rate)
        moves.append(jnp.where(jnp.abs(x) < _SERIES_BELOW, series, direct) * d_rate)
    return value, sum(moves[1:], moves[0])


saturate.defjvp(_saturate_jvp, symbolic_zeros=True)


def unsaturate(rate: Array, value: Array) -> Array:
    """The t at which `saturate(rate, t)` is `value`: -log(1 - rate value) / rate."""
    x = rate * value
    series = value * _polynomial(x, [1 / (i + 1) for i in range(5)])
    return jnp.where(jnp.abs(x) < _SERIES_BELOW, series, -log(1 - x) * _inverse(rate))


def logsumexp(x: Array) -> Array:
    """log sum exp over a vector of finite numbers."""
    # XLA vectorises neither a maximum nor a sum, but it does halving and a product with ones.
    top = lax.stop_gradient(x)
    while len(top) > _LANES:
        half = -(-len(top) // 2)
        top = jnp.maximum(top[:half], top[-half:])
    top = top.max()
    return top + log(jnp.exp(x - top) @ jnp.ones_like(x))


def _inverse(rate: Array) -> Array:
    """1 / rate, kept finite for the branch that is not taken near 0."""
    return reciprocal(jnp.where(jnp.abs(rate) < 1e-30, 1.0, rate))


def _polynomial(x: Array, coefficients: list[float]) -> Array:
    total: Any = coefficients[-1]
    for c in reversed(coefficients[:-1]):
        total = total * x + c
    return total
