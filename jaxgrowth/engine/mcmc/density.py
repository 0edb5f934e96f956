"""A model on one data set as pure functions of its natural parameters. All of it is traceable.

The samplers' `Target` keeps the working scale, which has walls. Here each natural parameter is
mapped onto the range that its prior allows, so that every vector is a possible point.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.contract.parameters import Parameter, Params, slices
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.mcmc.mode import locate, natural_starts
from jaxgrowth.engine.mcmc.priors import Flat, Priors, limits
from jaxgrowth.engine.mcmc.target import Problem, Range, Target, flatten
from jaxgrowth.engine.search.solve import space_of

_NUDGE = 3e-5  # of a parameter's size, or of its distance from a bound


class Joint(NamedTuple):
    """A bound model with its prepared data. Each parameter is either fixed or has a prior."""

    model: Model
    data: Any
    fixed: Params
    priors: Priors

    @property
    def free(self) -> dict[str, Parameter]:
        return {name: p for name, p in self.model.parameters().items() if name in self.priors}

    @property
    def range(self) -> Range:
        ends = (limits(self.priors[name], p) for name, p in self.free.items())
        lower, upper = map(flatten, zip(*ends, strict=True))
        return Range(lower, upper)


def joint_of(problem: Problem, data: Any) -> Joint:
    model, prepared = problem.model, problem.model.prepare(data)
    fixed = space_of(model, prepared, problem.fix).fixed
    given = {**model.priors(prepared), **problem.priors}
    priors = {name: given.get(name, Flat()) for name in model.parameters() if name not in fixed}
    return Joint(model, prepared, fixed, priors)


def arrays_of(problem: Problem, data: Any) -> Joint:
    """`joint_of` with None for each leaf that is not an array, which a program cannot return."""
    return eqx.filter(joint_of(problem, data), eqx.is_array)


def start(problem: Problem, data: Any, joint: Joint) -> Array:
    """The model's first start, moved inside the priors."""
    first = natural_starts(Target(problem, data), None)[0]
    return joint.range.unconstrain(joint.range.admit(first))


def centre(problem: Problem, data: Any) -> tuple[Params, Params]:
    """Each natural parameter's posterior mode, and its SD in the normal approximation there. With
    no mode they are the first start, and NaN."""
    target, mode = Target(problem, data), locate(problem, data, jnp.asarray(True))
    sd = jnp.linalg.norm(jax.jacfwd(target.vector)(mode.z) @ mode.root, axis=1)
    found, natural = mode.status == Status.CONVERGED, dict(target.space.natural)
    first = target.range_of(target.free).admit(natural_starts(target, None)[0])
    best = _named(natural, mode.vector)
    values = {n: jnp.where(found, best[n], v) for n, v in _named(target.free, first).items()}
    return values, _named(natural, jnp.where(found, sd, jnp.nan))


def constrain(joint: Joint, z: Array) -> Params:
    """Every natural parameter by name."""
    values = {**joint.fixed, **_named(joint.free, joint.range.constrain(z)[0])}
    return {name: values[name] for name in joint.model.parameters()}


def unconstrain(joint: Joint, values: Params) -> Array:
    return joint.range.unconstrain(_vector(joint.free, values))


def logposterior(joint: Joint, z: Array) -> Array:
    """The log-likelihood, the log prior, and the log of the slope of `constrain`."""
    values, allowed = constrain(joint, z), joint.range
    prior = sum(prior.log_prob(values[name]).sum() for name, prior in joint.priors.items())
    slope = (allowed.constrain(z)[1] + jnp.log(allowed.width)).sum()
    return penalised(joint, {name: values[name] for name in joint.priors}) + prior + slope


def loglik(joint: Joint, values: Params) -> Array:
    """`values` has every free parameter. A fixed one keeps its value, whatever `values` says."""
    every = {**values, **joint.fixed}
    every = {n: jnp.broadcast_to(every[n], p.shape) for n, p in joint.model.parameters().items()}
    return penalised(joint, values) + joint.model.search_penalty(every, joint.data)


def penalised(joint: Joint, values: Params) -> Array:
    """What a fit maximises. For most models that is `loglik`."""
    return _guarded(_vector(joint.free, values), joint, tuple(joint.free))


def _point(vector: Array, joint: Joint, names: tuple[str, ...]) -> tuple[Params, Any]:
    """Every parameter, working ones included, and the model's first state there."""
    parameters = joint.model.parameters()
    values = {**joint.fixed, **_named({name: parameters[name] for name in names}, vector)}
    p = space_of(joint.model, joint.data, joint.fixed).complete(values)
    return p, joint.model.initial_state(p, joint.data)


def _total(vector: Array, joint: Joint, names: tuple[str, ...]) -> Array:
    p, state = _point(vector, joint, names)
    return joint.model.total(p, joint.data, state)[0]


# A model promises one derivative. These two rules supply the second, and so any higher ones.
_guarded = eqx.filter_custom_jvp(_total)
_with_slope = eqx.filter_custom_jvp(jax.value_and_grad(_total))


@_guarded.def_jvp
def _first_order(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value, slope = _with_slope(*primals)
    return value, slope @ tangents[0]


@_with_slope.def_jvp
def _second_order(primals: Any, tangents: Any) -> Any:
    if eqx.filter_eval_shape(_point, *primals)[1] is not None:  # a search within the likelihood
        hessian = _differenced(*primals)
    else:
        exact = jax.hessian(_total)(*primals)  # which can overflow where a term is negligible
        hessian = lax.cond(jnp.isfinite(exact).all(), lambda: exact, lambda: _differenced(*primals))
    value, slope = _with_slope(*primals)
    return (value, slope), (slope @ tangents[0], hessian @ tangents[0])


def _differenced(at: Array, joint: Joint, names: tuple[str, ...]) -> Array:
    """The Hessian by central differences of the gradient; one-sided on a bound."""
    each = [joint.model.parameters()[name] for name in names]
    lower, upper = np.repeat([(p.lower, p.upper) for p in each], [p.size for p in each], axis=0).T
    gap = jnp.minimum(at - lower, upper - at)
    step = _NUDGE * jnp.where((gap > 0) & jnp.isfinite(gap), gap, jnp.abs(at) + 0.1)
    above, below = jnp.minimum(step, upper - at), jnp.minimum(step, at - lower)
    points = at[None, :] + jnp.concatenate([jnp.diag(above), -jnp.diag(below)])
    slopes = lax.map(lambda point: _with_slope(point, joint, names)[1], points)
    rows = (slopes[: at.size] - slopes[at.size :]) / (above + below)[:, None]
    return 0.5 * (rows + rows.T)


def _vector(parameters: dict[str, Parameter], values: Params) -> Array:
    each = [jnp.broadcast_to(values[name], p.shape) for name, p in parameters.items()]
    return flatten([np.zeros(0), *each])


def _named(parameters: dict[str, Parameter], vector: Array) -> Params:
    return {
        n: vector[where].reshape(parameters[n].shape) for n, where in slices(parameters).items()
    }
