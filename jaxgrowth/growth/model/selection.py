"""Known size limits and length selectivity.

A fish of length y is caught with probability s(y), so it contributes
s(y) p(y, reads) / integral of s p.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.numerics.elementary import normal_between
from jaxgrowth.engine.numerics.skew_t import skew_t_logpdf
from jaxgrowth.growth.model.lengths import ERRORS, HALF_LOG_2PI, LengthModel

_NODES = 32
_REACH, _SKEW_REACH = 8.0, 200.0
# More than the mass beyond the reach, so that cutting it off can never raise the likelihood.
_LEAST_CAUGHT = 1e-14


class Selection(eqx.Module):
    """s(y) is 0 outside the limits, and logistic or 1 within them. None means no such part."""

    shortest: Any
    longest: Any
    logistic: Any
    """The lengths at which 50% and 95% are caught."""

    def allows(self, length: Any) -> Any:
        """Which lengths are within the limits, ends included."""
        low = -np.inf if self.shortest is None else self.shortest
        return (length >= low) & (length <= (np.inf if self.longest is None else self.longest))

    def log_chance(self, length: Array) -> Array:
        """log s(y), within the limits."""
        if self.logistic is None:
            return jnp.zeros_like(length)
        l50, l95 = self.logistic
        return jax.nn.log_sigmoid(math.log(19) * (length - l50) / (l95 - l50))

    def caught(self, model: LengthModel, terms: Params, age: Array, below: Any = None) -> Array:
        """The share of the fish of each age that are caught; or caught, with `y` under `below`."""
        plain = {name: term for name, term in terms.items() if name != "skew"}
        profile, _, alive = model.by_class(plain, age)
        mean, precision = profile["mean"], profile["precision"]
        reach = _SKEW_REACH if "skew" in terms else _REACH

        def place(y: Array) -> Array:
            return jnp.clip((y - mean) * precision, -reach, reach)

        low = -reach if self.shortest is None else place(model.response(self.shortest))
        high = reach if self.longest is None else place(model.response(self.longest))
        high = high if below is None else place(below)
        if self.logistic is None and "skew" not in terms:
            return jnp.where(alive, normal_between(low, high), 0) + _LEAST_CAUGHT

        # Gauss-Legendre on asinh of the residual. Nodes crowd at the ends of a panel, so panels
        # meet where the integrand is steep: at L50, and at the skew-t's edge.
        low, high = (jnp.broadcast_to(end, age.shape) for end in (low, high))
        steep = [] if self.logistic is None else [place(model.response(self.logistic[0]))]
        steep += [jnp.zeros_like(low) - terms["centre"]] if "skew" in terms else []
        if len(steep) > 1:
            steep = [jnp.minimum(*steep), jnp.maximum(*steep)]
        ends = jnp.arcsinh(jnp.stack([low, *(jnp.clip(z, low, high) for z in steep), high]))
        ends = ends[:, None]
        t, weight = (a[None, :, None] for a in np.polynomial.legendre.leggauss(_NODES))
        half = 0.5 * (ends[1:] - ends[:-1])
        u = ends[:-1] + half * (1 + t)
        z = jnp.sinh(u)
        if "skew" in terms:
            density = skew_t_logpdf(z + terms["centre"], *terms["skew"])
        else:
            density = -0.5 * z * z - HALF_LOG_2PI
        y = mean + z / precision
        density += self.log_chance(jnp.exp(y) if ERRORS[model.error].logged else y)
        share = (half * weight * jnp.cosh(u) * jnp.exp(density)).sum((0, 1))
        return jnp.where(alive, share, 0) + _LEAST_CAUGHT
