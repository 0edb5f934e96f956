"""Hand a model to numpyro, and draws to ArviZ."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.mcmc.priors import Flat, Priors, Shifted, bounds, limits
from jaxgrowth.errors import InputError


def numpyro_model(
    free: Mapping[str, Parameter], priors: Priors, loglik: Callable[[Params], Any]
) -> Callable[[], Params]:
    """A site for each free parameter, and one factor."""

    def run() -> Params:
        if jax.dtypes.canonicalize_dtype(float) != np.float64:
            raise InputError("This model needs double precision: call numpyro.enable_x64() first.")
        values = {name: _site(name, priors[name], p) for name, p in free.items()}
        numpyro.factor("loglik", loglik(values))
        return values

    return run


def _site(name: str, prior: Any, parameter: Parameter) -> Any:
    low, high = limits(prior, parameter, np)
    whole = all(np.all(a == b) for a, b in zip((low, high), bounds(prior), strict=True))
    if whole and not isinstance(prior, Flat | Shifted):
        return numpyro.sample(name, prior if prior.shape() else prior.expand(parameter.shape))
    support: Any = constraints.real
    if np.isfinite(low).all() and np.isfinite(high).all():
        support = constraints.interval(low, high)
    elif np.isfinite(low).all():
        support = constraints.greater_than(low)
    elif np.isfinite(high).all():
        support = constraints.less_than(high)
    value = numpyro.sample(name, dist.ImproperUniform(support, parameter.shape, ()))
    numpyro.factor(f"{name}_prior", prior.log_prob(value).sum())
    return value


def to_arviz(groups: dict[str, Params], **labels: Any) -> Any:
    """An `InferenceData` under ArviZ 0.x and a `DataTree` under 1.x, from arrays by group.

    `labels` are ArviZ's `dims` and `coords`.
    """
    try:
        import arviz
    except ImportError:
        raise InputError("This needs ArviZ: pip install 'jaxgrowth[arviz]'.") from None
    from_dict: Any = arviz.from_dict
    old = arviz.__version__.startswith("0.")
    return from_dict(**groups, **labels) if old else from_dict(groups, **labels)
