import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from jaxgrowth.engine.numerics.skew_t import (
    skew_t_logpdf,
    skew_t_mean,
    skew_t_sample,
    skew_t_variance,
)

pytestmark = pytest.mark.usefixtures("x64")


@jax.jit
@jax.vmap
def value_and_slopes(point):
    value, slopes = jax.value_and_grad(lambda p: skew_t_logpdf(*p))(point)
    return jnp.append(value, slopes)


def grid(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def test_value_and_derivatives_match_every_reference_row(shared):
    rows = np.loadtxt(shared / "reference" / "skew_t.csv", delimiter=",", skiprows=1)
    assert_allclose(value_and_slopes(rows[:, :3]), rows[:, 3:], rtol=1e-10, atol=0)


def test_tends_to_the_skew_normal_at_the_rate_one_over_nu():
    z, slant = grid([-6, -1, 0, 0.3, 4], [-3, 0, 0.5, 3]).T
    normal = -0.5 * np.log(2 * np.pi) - z**2 / 2
    limit = np.log(2) + normal + special.log_ndtr(slant * z)
    assert_allclose(skew_t_logpdf(z, slant, np.inf), limit, rtol=1e-12)
    assert_allclose(skew_t_mean(1.0, np.inf), np.pi**-0.5, rtol=1e-12)

    # Fisher's expansions of t and T to first order in 1 / nu.
    w = slant * z
    hazard = np.exp(-0.5 * np.log(2 * np.pi) - w**2 / 2 - special.log_ndtr(w))
    first_order = (z**4 - 2 * z**2 - 1) / 4 + hazard * w * ((1 - z**2) / 2 - (1 + w**2) / 4)
    nu = 1e8
    slopes = value_and_slopes(np.column_stack([z, slant, np.full_like(z, nu)]))
    assert_allclose(-(nu**2) * slopes[:, 3], first_order, rtol=1e-4, atol=1e-5)


def test_finite_at_the_edges_and_nan_outside_them():
    z, slant = [-1e100, -1e4, -1e-200, 0, 1, 1e4, 1e100], [-1e6, 0, 1e-200, 1e6]
    assert np.isfinite(value_and_slopes(grid(z, slant, [1, 1 + 1e-9, 2, 1e8]))).all()
    assert np.isnan(value_and_slopes(grid([0.0, 1.0], [1], [-1, 0.5, np.nan]))[:, 0]).all()


def test_higher_derivatives_match_differences_of_lower_ones():
    def along_z(f):
        return lambda p: jax.jvp(f, (p,), (jnp.array([1.0, 0, 0]),))[1]

    def logpdf(p):
        return skew_t_logpdf(*p)

    points = grid([-5, 0, 0.7], [-2, 0, 4], [1.5, 8, 200])

    def differences(f):
        """Of the fourth order, so that the step can be long enough to escape rounding error."""
        rise = [
            8 * (f(points + h) - f(points - h)) - f(points + 2 * h) + f(points - 2 * h)
            for h in 3e-4 * np.eye(3)
        ]
        return np.stack(rise, axis=-1) / (12 * 3e-4)

    hessian = jax.jit(jax.vmap(jax.hessian(logpdf)))(points)
    assert_allclose(hessian, differences(value_and_slopes)[:, 1:], rtol=1e-6, atol=1e-8)
    third = jax.jit(jax.vmap(jax.value_and_grad(along_z(along_z(logpdf)))))
    assert_allclose(third(points)[0], hessian[:, 0, 0], rtol=1e-9, atol=1e-11)
    assert_allclose(third(points)[1], differences(lambda p: third(p)[0]), rtol=1e-6, atol=1e-7)


def test_broadcasts_and_works_in_single_precision():
    z, slant = np.linspace(-8, 8, 9)[:, None], np.array([-2, 0, 3])
    double = skew_t_logpdf(z, slant, 5)
    with jax.enable_x64(False):
        single = skew_t_logpdf(z, slant, 5)
    assert (double.shape, single.dtype) == ((9, 3), np.float32)
    assert_allclose(np.asarray(single), np.asarray(double), rtol=1e-5)


@pytest.mark.parametrize(("slant", "nu"), [(-3.0, 4.5), (0.0, 10.0), (1.5, 1e8)])
def test_moments_and_draws_follow_the_density(slant, nu):
    u = np.linspace(-25, 25, 20_001)
    z = np.sinh(u)
    mass = np.exp(skew_t_logpdf(z, slant, nu)) * np.cosh(u)
    one, mean, square = (np.trapezoid(mass * z**k, u) for k in range(3))
    assert_allclose(one, 1, rtol=1e-12)
    assert_allclose(skew_t_mean(slant, nu), mean, atol=1e-12)
    assert_allclose(skew_t_variance(slant, nu), square - mean**2, rtol=1e-11)

    n = 100_000
    draws = np.sort(skew_t_sample(jax.random.key(1), slant, nu, (n,)))
    cdf = np.interp(draws, z, integrate.cumulative_trapezoid(mass, u, initial=0))
    assert np.abs(cdf - (np.arange(n) + 0.5) / n).max() < special.kolmogi(0.001) / np.sqrt(n)


def test_variance_is_infinite_up_to_two_degrees_of_freedom():
    assert skew_t_variance(1.0, 2.0) == skew_t_variance(1.0, 1.5) == np.inf
