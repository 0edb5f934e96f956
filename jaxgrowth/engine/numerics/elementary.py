"""Logarithms and polynomials made of arithmetic alone, so that XLA vectorises them.

On a CPU, XLA's float64 logarithm calls the C library once an element, which also keeps the rest
of the fused loop scalar.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_2_HEAD, _LOG_2_TAIL = 0.693145751953125, 1.4286068203094173e-06
_ATANH_TERMS = 10  # the first term left out is below 3e-17 of the sum


def _estrin(terms: list[Any], x: Array) -> Array:
    """A polynomial summed in pairs, whose products, unlike Horner's, do not wait on each other."""
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _log(x: Array, x_minus_one: Array) -> Array:
    """With x = 2^e (1 + f) and 1 + f within sqrt(2) of 1: e log 2 + 2 atanh(f / (2 + f))."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    f = jnp.where(exponent == 0, x_minus_one, mantissa - 1)
    t = f / (2 + f)
    series = _estrin([2 / (2 * k + 1) for k in range(_ATANH_TERMS)], t * t)
    value = exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + t * series
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, edge)


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """The natural logarithm, to a few units in the last place."""
    return _log(x, x - 1) if x.dtype == jnp.float64 else jnp.log(x)


@jax.custom_jvp
@jax.jit
def log1p(x: Array) -> Array:
    """log(1 + x), to a few units in the last place."""
    return _log(1 + x, x) if x.dtype == jnp.float64 else jnp.log1p(x)


log.defjvps(lambda dx, _, x: dx / x)
log1p.defjvps(lambda dx, _, x: dx / (1 + x))


@jax.custom_jvp
@jax.jit
def exp(x: Array) -> Array:
    """The exponential of x up to 709, with no division. It is 0 below -708."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    n = lax.round(x * (1 / math.log(2)), lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = x - n * _LOG_2_HEAD - n * _LOG_2_TAIL
    series = _estrin([1 / math.factorial(k) for k in range(13)], rest)
    # The sum holds the biased exponent in its lowest bits.
    bits = lax.bitcast_convert_type(n + (2.0**_MANTISSA_BITS + 1023), jnp.int64) << _MANTISSA_BITS
    return jnp.where(x < -708, 0.0, series * lax.bitcast_convert_type(bits, jnp.float64))


exp.defjvps(lambda dx, value, _: value * dx)


@jax.custom_jvp
@jax.jit
def polynomial(coefficients: Array, x: Array) -> Array:
    """sum_k coefficients[k] x^k, elementwise in x.

    Its derivatives are polynomials in their own right. Differentiating the sum step by
    step instead would tie each partial sum to several loops.
    """
    terms = [coefficients[k] for k in range(len(coefficients))]
    return jnp.broadcast_to(_estrin(terms or [jnp.zeros_like(x)], x), x.shape)


polynomial.defjvps(
    lambda dc, _, c, x: polynomial.fun(dc, x),
    lambda dx, _, c, x: dx * polynomial(c[1:] * jnp.arange(1, len(c), dtype=c.dtype), x),
)
