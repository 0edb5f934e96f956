"""A model's likelihood and posterior on one data set, as pure functions or as a numpyro model."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.mcmc import density as pure
from jaxgrowth.engine.mcmc.priors import Flat, Priors, Shifted, bounds, limits
from jaxgrowth.engine.mcmc.target import Problem
from jaxgrowth.engine.runtime.programs import compiled, require_double, shapes_of
from jaxgrowth.errors import InputError, unknown

_compiled = functools.cache(compiled)

_UNKNOWN_SD = 0.1  # on the unconstrained scale


class Density:
    """Pure functions of a model's parameters, with any latent values integrated out.

    They work under `jax.jit`, `grad`, `hessian` and `vmap`, in double precision.
    """

    def __init__(self, problem: Problem, data: Any) -> None:
        if _traced((problem, data)):
            raise InputError("Make the density outside jit, grad and vmap, and call it inside.")
        self._problem, self._data = problem, data
        arrays = _compiled(pure.arrays_of)(problem, data, quick=True)
        self._joint = eqx.combine(arrays, shapes_of(pure.joint_of, problem, data))
        self._parameters = dict(problem.model.parameters())

    def __repr__(self) -> str:
        return f"Density({', '.join(self._joint.free)})"

    @functools.cached_property
    def start(self) -> np.ndarray:
        """An unconstrained vector from which to climb or sample."""
        return np.array(_compiled(pure.start)(self._problem, self._data, self._joint, quick=True))

    def loglik(self, parameters: Mapping[str, Any]) -> Any:
        """The log-likelihood, at values named as a fit names them.

        A fixed parameter keeps its fixed value, so it may be left out. The result is NaN where the
        mode of a latent variable is not found.
        """
        return self._call(pure.loglik, self._checked(parameters))

    def logposterior(self, vector: Any) -> Any:
        """The log density of an unconstrained vector, but for the posterior's constant."""
        return self._call(pure.logposterior, self._sized(vector))

    def constrain(self, vector: Any) -> Params:
        """Every parameter by name, from an unconstrained vector."""
        values = self._call(pure.constrain, self._sized(vector))
        return {name: values[name] for name in self._parameters}

    def unconstrain(self, parameters: Mapping[str, Any]) -> Any:
        """The inverse of `constrain`; NaN for a value that its prior rules out."""
        return self._call(pure.unconstrain, self._checked(parameters))

    def to_numpyro(self) -> Callable[[], Params]:
        """A numpyro model with a site for each free parameter. It returns their values.

        Each site's unconstrained scale is centred on the posterior mode, in units of its SD, so
        numpyro's default start is near the mode.
        """
        factor = functools.partial(self._call, pure.penalised)
        return _numpyro_model(self._joint.free, self._joint.priors, factor, *self._centre)

    @functools.cached_property
    def _centre(self) -> tuple[Params, Params]:
        if not self._joint.free:
            return {}, {}
        found = _compiled(pure.centre)(self._problem, self._data, quick=True)
        return jax.tree.map(np.asarray, found)

    def _call(self, function: Callable[..., Any], argument: Any) -> Any:
        if _traced(argument):
            require_double("Under jit, grad or vmap, a density")
            return eqx.filter_jit(function)(self._joint, argument)
        return jax.tree.map(lambda a: np.array(a)[()], _compiled(function)(self._joint, argument))

    def _checked(self, parameters: Any) -> Params:
        if not isinstance(parameters, Mapping):
            raise InputError("This takes parameters by name. For a vector, call constrain first.")
        values = {}
        for name, value in parameters.items():
            if name not in self._parameters:
                raise unknown("parameter", name, self._parameters)
            values[name], shape = _array(name, value), self._parameters[name].shape
            if values[name].shape not in ((), shape):
                raise InputError(
                    f"{name} must have shape {shape}, not {values[name].shape}. For many points, "
                    "use jax.vmap."
                )
        if missing := [name for name in self._joint.free if name not in values]:
            raise InputError(f"There is no value for {', '.join(missing)}.")
        return values

    def _sized(self, vector: Any) -> Any:
        if not (size := sum(p.size for p in self._joint.free.values())):
            raise InputError("Every parameter is fixed, so there is no posterior.")
        if isinstance(vector, Mapping):
            raise InputError("This takes a vector. For parameters by name, call unconstrain first.")
        if (vector := _array("The vector", vector)).shape != (size,):
            raise InputError(
                f"The vector must have shape ({size},), not {vector.shape}. For many points, use "
                "jax.vmap."
            )
        return vector


def _traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _array(name: str, value: Any) -> Any:
    if _traced(value):
        return jnp.asarray(value, float)
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric, not {value!r}.") from None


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


def _numpyro_model(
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
