"""Default priors for slopes and variances, scaled by those of the curve's own parameters."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist

from jaxgrowth.growth.model.effects.moves import is_logged


def with_effects(model: Any, plain: Mapping[str, Any], columns: Any) -> dict[str, Any]:
    """A move of one SD in a column, or between groups, has half the prior SD of the parameter.

    Where the columns are 0, the parameter's own prior is widened by what the slopes may add.
    """
    priors, scales = dict(plain), {}
    for name in model.varied:
        own, logged = plain[name], is_logged(model.lengths, name)
        if isinstance(own, dist.HalfNormal):
            own = dist.LogNormal(jnp.log(0.4 * own.scale), 1.2, validate_args=False)
        elif isinstance(own, dist.Uniform):
            own = dist.Normal(0.5, 0.3, validate_args=False)
        scales[name], variance = 0.5 * own.scale, own.scale**2
        slopes = [slope for slope in model.slopes if slope.parameter == name]
        for slope in slopes:
            sd = scales[name] / columns.sd[slope.key]
            priors[slope.name] = dist.Normal(0.0, sd, validate_args=False)
            variance += (sd * columns.mean[slope.key]) ** 2
        if slopes:
            kind = dist.LogNormal if logged else dist.Normal
            priors[name] = kind(own.loc, jnp.sqrt(variance), validate_args=False)
    for name in model.random:
        priors[model.sd_name(name)] = dist.HalfNormal(scales[name], validate_args=False)
    for name in getattr(model, "pairs", {}).values():
        priors[name] = dist.Uniform(-1.0, 1.0, validate_args=False)
    return priors
