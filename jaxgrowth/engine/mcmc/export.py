"""Hand a model to numpyro, and draws to ArviZ."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.mcmc.priors import Flat, Priors, Shifted, bounds, limits
from jaxgrowth.errors import InputError

_UNKNOWN_SD = 0.1  # on the unconstrained scale


class _Standardised(constraints.Constraint):
    """A support whose unconstrained scale has a `mode` at 0, and its `sd` as the unit."""

    def __init__(self, support: Any, mode: Any, sd: Any) -> None:
        self.support, self.mode, self.sd = support, mode, sd
        self.event_dim = support.event_dim

    def __call__(self, x: Any) -> Any:
        return self.support(x)

    def feasible_like(self, prototype: Any) -> Any:
        return self.support.feasible_like(prototype)

    def tree_flatten(self) -> Any:
        names = ("support", "mode", "sd")
        return (self.support, self.mode, self.sd), (names, {"event_dim": self.event_dim})


@transforms.biject_to.register(_Standardised)
def _from_standard(constraint: _Standardised) -> transforms.Transform:
    usual, step = transforms.biject_to(constraint.support), 1e-3
    middle = usual.inv(constraint.mode)
    sd = jnp.abs(usual.inv(constraint.mode + step * constraint.sd) - middle) / step
    standard = transforms.AffineTransform(middle, jnp.where(sd > 0, sd, _UNKNOWN_SD))
    return transforms.ComposeTransform([standard, usual])


class _Centred(dist.Distribution):
    """A distribution with its support `_Standardised`."""

    pytree_data_fields = ("base", "support")
    support: Any = constraints.dependent

    def __init__(self, base: Any, mode: Any, sd: Any) -> None:
        self.base, self.support = base, _Standardised(base.support, mode, sd)
        super().__init__(base.batch_shape, base.event_shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        return self.base.sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        return self.base.log_prob(value)


def numpyro_model(
    free: Mapping[str, Parameter],
    priors: Priors,
    loglik: Callable[[Params], Any],
    mode: Params,
    sd: Params,
) -> Callable[[], Params]:
    """A site for each free parameter, centred on its `mode` with this `sd`, and one factor."""

    def run() -> Params:
        if jax.dtypes.canonicalize_dtype(float) != np.float64:
            raise InputError("This model needs double precision: call numpyro.enable_x64() first.")
        values = {n: _site(n, priors[n], p, mode[n], sd[n]) for n, p in free.items()}
        numpyro.factor("loglik", loglik(values))
        return values

    return run


def _site(name: str, prior: Any, parameter: Parameter, mode: Any, sd: Any) -> Any:
    low, high = limits(prior, parameter, np)
    whole = all(np.all(a == b) for a, b in zip((low, high), bounds(prior), strict=True))
    if whole and not isinstance(prior, Flat | Shifted):
        shaped = prior if prior.shape() else prior.expand(parameter.shape)
        return numpyro.sample(name, _Centred(shaped, mode, sd))
    support: Any = constraints.real
    if np.isfinite(low).all() and np.isfinite(high).all():
        support = constraints.interval(low, high)
    elif np.isfinite(low).all():
        support = constraints.greater_than(low)
    elif np.isfinite(high).all():
        support = constraints.less_than(high)
    flat = dist.ImproperUniform(_Standardised(support, mode, sd), parameter.shape, ())
    value = numpyro.sample(name, flat)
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
