"""Student's t log density and log distribution function, at a fixed cost for each element.

With h = 1 / sqrt(df), s = (h w)^2 and q = |w| / sqrt(1 + s), the tail beyond |w| is

    Q = (1 + s)^(-df / 2) d G(q d, h),    d = (1 + c h) / (q + c).

The first factor carries the decay and d the 1 / q of Mills' ratio. What is left, G, is smooth
and of order one on the whole unit square: every w, and every df from 1 to the normal limit. One
polynomial in two variables, interpolated from quadrature on first use, therefore serves for all.
A call collapses it to a polynomial in q d for its df, and evaluates no gamma function.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from numpy.polynomial import chebyshev, legendre

from jaxgrowth.engine.numerics.elementary import log, log1p, polynomial

_BEND = 4.0  # c above: the q that maps to the middle of the interval in the normal limit
_DF_BEND = 2.0  # b below: the same for sqrt(df)
_TAIL_TERMS = 20
_DF_TERMS = 26


def _scaled_tail(u: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Q exp(u^2 / 2) / t(0), where u^2 = df log(1 + s), by Gauss-Legendre quadrature.

    In that variable Q = t(0) int_u^inf exp(-v^2 / 2) sqrt(y / (1 - exp(-y))) dv, y = (h v)^2.
    """
    nodes, weights = legendre.leggauss(40)
    u, h = u[..., None], h[..., None]
    span = 80 / (u + np.sqrt(u * u + 80))  # the integrand falls by exp(-40) over it
    step = span * (nodes + 1) / 2
    y = (h * (u + step)) ** 2
    return (span / 2 * np.exp(-step * (u + step / 2)) * np.sqrt(-y / np.expm1(-y))) @ weights


def _interpolate(values: np.ndarray) -> np.ndarray:
    """Power-series coefficients on [-1, 1] through values at Chebyshev points, along axis 0."""
    n = len(values)
    series = np.linalg.solve(chebyshev.chebvander(chebyshev.chebpts1(n), n - 1), values)
    powers = np.eye(n)
    for k in range(2, n):
        powers[:, k] = 2 * np.roll(powers[:, k - 1], 1) - powers[:, k - 2]
    return powers @ series


@functools.cache
def _table() -> np.ndarray:
    """Coefficients of the powers of 2 x - 1 (rows), where x = (1 + b) / (sqrt(df) + b).

    Column 0 gives log t(0), and the others G's coefficients of the powers of 2 q d - 1.
    """
    x = (chebyshev.chebpts1(_DF_TERMS) + 1) / 2
    h = x / (1 + _DF_BEND * (1 - x))
    y = (chebyshev.chebpts1(_TAIL_TERMS)[:, None] + 1) / 2
    d = (1 + _BEND * h - y) / _BEND
    u = np.sqrt(-np.log1p(-((h * y / d) ** 2))) / h
    peak = 0.5 / _scaled_tail(np.zeros_like(h), h)
    tail = _interpolate(peak * _scaled_tail(u, h) / d)
    return _interpolate(np.column_stack([np.log(peak), tail.T]))


def _coefficients(df: Array) -> Array:
    """The table's columns at one df; NaN below 1, where the table ends."""
    x = jnp.where(df >= 1, 2 * (1 + _DF_BEND) / (jnp.sqrt(df) + _DF_BEND) - 1, jnp.nan)
    powers = x ** jnp.arange(_DF_TERMS)
    return jnp.dot(powers, _table().astype(df.dtype), precision="highest")


@jax.jit
def student_logpdf(w: Array, df: Array) -> Array:
    """log t_df(w), elementwise in w, for one finite df >= 1 of the same floating type."""
    return _coefficients(df)[0] - (df + 1) / 2 * log1p(w * w * (1 / df))


@jax.custom_jvp
@jax.jit
def student_logcdf(w: Array, df: Array) -> Array:
    """log T_df(w), elementwise in w, for one finite df >= 1 of the same floating type.

    Differentiable to any order in both arguments.
    """
    h = jax.lax.rsqrt(df)
    lower = w < 0
    s = w * w * (1 / df)
    # Each side's formula is smooth through 0, so derivatives at 0 must follow one side throughout.
    size, root = jnp.where(lower, -w, w), jnp.sqrt(1 + s)
    scale = (1 + _BEND * h) / (size + _BEND * root)
    factor = root * scale * polynomial(_coefficients(df)[1:], 2 * size * scale - 1)
    log_decay = -df / 2 * log1p(s)
    rest = jnp.where(lower, factor, 1 - factor * jnp.exp(log_decay))
    return jnp.where(lower, log_decay, 0) + log(rest)


@functools.partial(student_logcdf.defjvp, symbolic_zeros=True)
def _student_logcdf_jvp(primals: tuple[Array, Array], tangents: Any) -> tuple[Array, Array]:
    (w, df), (dw, ddf) = primals, tangents
    value = student_logcdf(w, df)
    tangent = jnp.zeros_like(value)
    if not isinstance(dw, SymbolicZero):
        tangent += jnp.exp(student_logpdf(w, df) - value) * dw
    if not isinstance(ddf, SymbolicZero):
        # Forward mode here leaves reverse mode one sum over elements, not one a coefficient.
        _, slope = jax.jvp(lambda df: student_logcdf.fun(w, df), (df,), (jnp.ones_like(df),))
        tangent += slope * ddf
    return value, tangent
