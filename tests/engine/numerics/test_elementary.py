import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxgrowth.engine.numerics.elementary import log, log1p, polynomial

pytestmark = pytest.mark.usefixtures("x64")


def test_logarithms_match_numpy_over_the_whole_range():
    edges = [0, -1, -2, 1, np.inf, -np.inf, np.nan]
    x = np.concatenate([np.geomspace(1e-300, 1e300, 5001), np.linspace(-1, 3, 5001), edges])
    with np.errstate(all="ignore"):
        assert_allclose(log(jnp.asarray(x)), np.log(x), rtol=1e-15)
        assert_allclose(log1p(jnp.asarray(x)), np.log1p(x), rtol=1e-15)


def test_polynomial_has_every_derivative():
    c, x = jnp.array([1.0, -2.0, 3.0]), jnp.array(0.5)
    assert_allclose(jax.grad(polynomial)(c, x), [1, 0.5, 0.25])
    f = polynomial
    for expected in (0.75, 1, 6, 0, 0):
        assert f(c, x) == expected
        f = jax.grad(f, 1)
