"""The normal's upper tail from one exponential, which its derivatives share."""

import math
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxgrowth.engine.numerics.elementary import exp, polynomial
from jaxgrowth.engine.numerics.fusion import once

# The Chebyshev interpolant of (z + 4) exp(z^2 / 2) tail(z), in powers of (z - 4) / (z + 4).
_SERIES = np.array([
    7.552851304157366e-01, -6.078966419718894e-01, 3.871374007451805e-01, -1.865218579601434e-01,
    6.039657479233385e-02, -7.540188951100289e-03, -3.479691090255344e-03, 1.630818262935207e-03,
    1.333358573589294e-04, -2.310937144073932e-04, -1.875802973927421e-06, 3.514035828402484e-05,
    6.397227480192667e-07, -5.911113748879869e-06, -5.141101610206533e-07, 1.010588675853797e-06,
    1.623251591809094e-07, -1.484295353293420e-07, -2.265442162752151e-08, 1.313164830207825e-08,
])  # fmt: skip


def upper_tail(z: Array) -> Array:
    """P(Z > z) for z of 0 or more, to about 13 digits however small it is."""
    return _tail_and_density(z)[0]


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
