import jax
import numpy as np
import pytest
from scipy import special as reference

from jaxgrowth.engine.numerics import special
from jaxgrowth.engine.runtime.programs import bucket

pytestmark = pytest.mark.usefixtures("x64")
RATES = np.array([0, 1e-300, 1e-12, -1e-7, 4.9e-4, 5.1e-4, -5.1e-4, 0.01, 0.3, -0.4])


def with_slope(function, *args):
    return jax.jit(jax.vmap(jax.value_and_grad(function)))(*args)


def test_log_gamma_and_its_derivative():
    x = np.geomspace(1e-6, 1e8, 60)
    value, slope = with_slope(special.log_gamma, x)
    np.testing.assert_allclose(value, reference.gammaln(x), rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(slope, reference.digamma(x), rtol=1e-12, atol=1e-13)


def test_saturate_is_smooth_through_rate_zero():
    value, slope = with_slope(lambda rate: special.saturate(rate, 2.0), RATES)
    np.testing.assert_allclose(value, 2 * reference.exprel(-2 * RATES), rtol=1e-12)
    np.testing.assert_allclose(slope, -2 * reference.hyp1f1(2, 3, -2 * RATES), rtol=1e-8)


def test_unsaturate_inverts_it():
    back, slope = with_slope(lambda r: special.unsaturate(r, special.saturate(r, 2.0)), RATES)
    np.testing.assert_allclose(back, 2, rtol=1e-11)
    np.testing.assert_allclose(slope, 0, atol=1e-7)


def test_buckets_hold_the_size_and_waste_little():
    sizes = np.arange(32, 5000)
    padded = np.array([bucket(int(size)) for size in sizes])
    assert np.all((padded >= sizes) & (padded <= 1.25 * sizes))
    assert len(set(padded)) < 32
