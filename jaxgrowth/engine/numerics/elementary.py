"""Logarithms, polynomials and the normal's tail from arithmetic alone, so that XLA vectorises them.

On a CPU, XLA's float64 logarithm calls the C library once an element, which also keeps the rest
of the fused loop scalar.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.numerics.fusion import once

_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_2_HEAD, _LOG_2_TAIL = 0.693145751953125, 1.4286068203094173e-06
_ATANH_TERMS = 10  # the first term left out is below 3e-17 of the sum

# The Chebyshev interpolant of (z + 4) exp(z^2 / 2) tail(z), in powers of (z - 4) / (z + 4).
_SERIES = np.array([
    7.552851304157366e-01, -6.078966419718894e-01, 3.871374007451805e-01, -1.865218579601434e-01,
    6.039657479233385e-02, -7.540188951100289e-03, -3.479691090255344e-03, 1.630818262935207e-03,
    1.333358573589294e-04, -2.310937144073932e-04, -1.875802973927421e-06, 3.514035828402484e-05,
    6.397227480192667e-07, -5.911113748879869e-06, -5.141101610206533e-07, 1.010588675853797e-06,
    1.623251591809094e-07, -1.484295353293420e-07, -2.265442162752151e-08, 1.313164830207825e-08,
])  # fmt: skip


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


def upper_tail(z: Array) -> Array:
    """P(Z > z) for z of 0 or more, to about 13 digits however small it is.

    It takes one exponential, which its derivatives share.
    """
    return _tail_and_density(z)[0]


def normal_between(low: Any, high: Any) -> Array:
    """P(low < Z < high). Each end is taken in its nearer tail, so a small result is accurate."""

    def signed_tail(z: Any) -> Any:
        if isinstance(z, float):
            return -math.copysign(0.5, z) * math.erfc(abs(z) / math.sqrt(2))
        tail = upper_tail(jnp.where(z > 0, z, -z))
        return jnp.where(z > 0, -tail, tail)

    return signed_tail(high) - signed_tail(low) + (1.0 * (high > 0) - 1.0 * (low > 0))


@jax.custom_jvp
@jax.jit
def _tail_and_density(z: Array) -> tuple[Array, Array]:
    r, bell = 1 / (z + 4), once(exp(-0.5 * z * z))
    tail = once(bell * r * polynomial(_SERIES.astype(z.dtype), 1 - 8 * r))
    return tail, bell * (1 / math.sqrt(2 * math.pi))


@_tail_and_density.defjvp
def _jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    tail, density = _tail_and_density(primals[0])
    return (tail, density), (-density * tangents[0], -primals[0] * density * tangents[0])
