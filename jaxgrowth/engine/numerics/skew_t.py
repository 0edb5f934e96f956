"""The skew-t distribution of Azzalini & Capitanio (2003), with location 0 and scale 1.

Everything is traceable and elementwise in `z` and `slant`. `nu` is one number, from 1 to
infinity, which gives the skew-normal.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxgrowth.engine.numerics.student_t import student_logcdf, student_logpdf

_NORMAL_NU = 1e18  # 1 / nu is lost to rounding from here on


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
