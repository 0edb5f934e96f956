import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from jaxgrowth.engine.numerics.skew_t import student_logcdf, student_logpdf

pytestmark = pytest.mark.usefixtures("x64")


def test_log_cdf_matches_scipy_from_cauchy_to_normal():
    size = np.geomspace(1e-2, 35, 100)
    w = np.concatenate([-size, [0], size])
    for df in np.geomspace(1, 1e12, 60):
        ours = student_logcdf(jnp.asarray(w), jnp.asarray(df))
        assert_allclose(ours, np.log(special.stdtr(df, w)), rtol=2e-12)


def test_cauchy_tail_and_density():
    w, df = -jnp.geomspace(1e-3, 1e150, 201), jnp.asarray(1.0)
    assert_allclose(student_logcdf(w, df), np.log(np.arctan(-1 / w) / np.pi), rtol=1e-12)
    assert_allclose(student_logpdf(w, df), -np.log(np.pi * (1 + w * w)), rtol=1e-12)


def test_slope_at_zero_is_the_density_over_one_half():
    slopes = jax.jit(jax.grad(student_logcdf, (0, 1)))(jnp.asarray(0.0), jnp.asarray(2.0))
    assert_allclose(slopes, [2**-0.5, 0], atol=1e-13)
