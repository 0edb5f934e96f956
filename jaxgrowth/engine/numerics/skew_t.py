"""The skew-t distribution of Azzalini & Capitanio (2003), and Student's t, on which it is built.

Both have location 0 and scale 1. Everything is traceable and elementwise in `z` and `slant`. `nu`
is one number, from 1 to infinity, which gives the skew-normal.

Student's log density and log distribution function have a fixed cost for each element.
With h = 1 / sqrt(df), s = (h w)^2 and q = |w| / sqrt(1 + s), the tail beyond |w| is

    Q = (1 + s)^(-df / 2) d G(q d, h),    d = (1 + c h) / (q + c).

The first factor carries the decay and d the 1 / q of Mills' ratio. What is left, G, is smooth
and of order one on the whole unit square: every w, and every df from 1 to the normal limit. One
polynomial in two variables, interpolated from quadrature on first use, therefore serves for all.
A call collapses it to a polynomial in q d for its df, and evaluates no gamma function.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike
from numpy.polynomial import chebyshev, legendre

from jaxgrowth.engine.numerics.elementary import log, log1p, polynomial

_NORMAL_NU = 1e18  # 1 / nu is lost to rounding from here on

_BEND = 4.0  # c above: the q that maps to the middle of the interval in the normal limit
_DF_BEND = 2.0  # b below: the same for sqrt(df)
_TAIL_TERMS = 20
_DF_TERMS = 26


def _as_floats(*arrays: ArrayLike, nu: ArrayLike) -> list[Array]:
    """The arguments in one floating type, with nu last and finite."""
    dtype = jnp.result_type(float, nu, *arrays)
    return [jnp.asarray(x, dtype) for x in (*arrays, jnp.minimum(nu, _NORMAL_NU))]


@jax.jit
def skew_t_logpdf(z: ArrayLike, slant: ArrayLike, nu: ArrayLike) -> Array:
    """log 2 + log t_nu(z) + log T_(nu + 1)(slant z sqrt((nu + 1) / (nu + z^2))).

    t and T are Student's density and distribution function. Differentiable to any order in all
    three arguments, and finite where the density itself underflows, as long as z^2 is finite.
    """
    z, slant, nu = _as_floats(z, slant, nu=nu)
    w = slant * z * jnp.sqrt(1 + 1 / nu) * jax.lax.rsqrt(1 + z * z * (1 / nu))
    return math.log(2) + student_logpdf(z, nu) + student_logcdf(w, nu + 1)


@jax.jit
def skew_t_mean(slant: ArrayLike, nu: ArrayLike) -> Array:
    """delta b_nu, for nu > 1.

    delta = slant / sqrt(1 + slant^2), and b_nu = sqrt(nu / pi) Gamma((nu - 1) / 2) / Gamma(nu / 2)
    is the mean of |t_nu|, which equals 2 t_nu(0) nu / (nu - 1).
    """
    slant, nu = _as_floats(slant, nu=nu)
    b = 2 * jnp.exp(student_logpdf(jnp.zeros_like(nu), nu)) * (1 + 1 / (nu - 1))
    return b * slant * jax.lax.rsqrt(1 + slant * slant)


@jax.jit
def skew_t_variance(slant: ArrayLike, nu: ArrayLike) -> Array:
    """nu / (nu - 2) - (delta b_nu)^2; infinite for nu <= 2."""
    slant, nu = _as_floats(slant, nu=nu)
    infinite = nu <= 2
    nu = jnp.where(infinite, 3, nu)
    return jnp.where(infinite, jnp.inf, 1 + 2 / (nu - 2) - skew_t_mean(slant, nu) ** 2)


def skew_t_sample(key: Array, slant: ArrayLike, nu: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Independent draws of the given shape, to which `slant` must broadcast.

    A draw is delta |X| + sqrt(1 - delta^2) Y for a spherical bivariate t (X, Y). In polar form
    its angle is uniform and its radius has a closed-form quantile, so nothing is rejected.
    """
    slant, nu = _as_floats(slant, nu=nu)
    turn, level = jax.random.uniform(key, (2, *shape), nu.dtype)
    radius = jnp.sqrt(nu * jnp.expm1(-2 * jnp.log1p(-level) / nu))
    return radius * jnp.sin(jnp.pi * (turn - 0.5) + jnp.arctan(slant))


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
