"""DIC, WAIC, LOO and influence from a posterior's draws, a block of units at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.contract.parameters import Params, slices
from jaxgrowth.engine.contract.units import UnitModel, is_sum_of_units
from jaxgrowth.engine.mcmc import criteria
from jaxgrowth.engine.mcmc.record import thinned
from jaxgrowth.engine.mcmc.target import Problem
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.batch import Step, over_chunk, over_replicates
from jaxgrowth.engine.runtime.programs import bucket, compiled
from jaxgrowth.engine.search.solve import space_of

MOST_DRAWS = 4000
_UNITS = 512


class Scores(NamedTuple):
    """A model that is not a sum over units has only `dic`."""

    dic: criteria.Dic
    criteria: criteria.Criteria | None
    units: criteria.Pointwise | None
    counts: np.ndarray | None
    draws: int
    """How many were used."""


def named(model: Any, prepared: Any, vector: Array) -> Params:
    """Every parameter by name, working ones included, from the natural ones end to end."""
    natural = model.parameters()
    values = {n: vector[where].reshape(natural[n].shape) for n, where in slices(natural).items()}
    return space_of(model, prepared).complete(values)


def in_rows(function: Any, vectors: Array, count: Array) -> Any:
    """`function` of the first `count` rows; later rows of the result mean nothing."""
    abreast = devices.abreast()
    return over_chunk(lambda _, vector: function(vector), None, vectors, count, abreast)


def padded(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The arguments of `in_rows`, in a shape that other numbers of draws share."""
    rows = bucket(len(vectors), least=1024, steps=1)
    return np.resize(vectors, (rows, vectors.shape[1])), np.asarray(len(vectors))


@compiled
def _unit_logliks(model: Model, data: Any, vectors: Array, count: Array, first: Array) -> Any:
    """Log-likelihoods shaped (draws, units) for a run of units, and the weights of all units."""
    data, summed = model.prepare(data), model.integrator()
    assert isinstance(summed, UnitModel)
    units, weight = summed.units(data)
    rows = jnp.minimum(first + jnp.arange(min(_UNITS, len(weight))), len(weight) - 1)
    state = model.initial_state(named(model, data, vectors[0]), data)
    units, state = jax.tree.map(lambda a: a[rows], (units, state))

    def one(vector: Array) -> Array:
        terms = lax.optimization_barrier(summed.terms(named(model, data, vector), data))
        settled = summed._settle(terms, units, state)
        return summed._marginals(terms, None, units, settled)

    return in_rows(one, vectors, count), weight


@compiled
def _logliks(model: Any, data: Any, vectors: Array, count: Array) -> Array:
    data = model.prepare(data)
    state = model.initial_state(named(model, data, vectors[0]), data)
    summed = model.integrator()
    return in_rows(lambda v: summed._value(named(model, data, v), data, state), vectors, count)


def unit_logliks(model: Model, data: Any, vectors: np.ndarray) -> Iterator[tuple[Any, Any]]:
    """For each run of units, log-likelihoods shaped (draws, units), and the units' weights."""
    first, last = 0, 1
    while first < last:
        out = _unit_logliks(model, data, *padded(vectors), np.asarray(first))
        loglik, weight = map(np.asarray, out)
        last = np.flatnonzero(weight).max(initial=0) + 1  # padding comes after this
        yield loglik[: len(vectors), : last - first], weight[first:last][:_UNITS]
        first += _UNITS


def _derived(shared: Any, vector: Array) -> Params:
    model, data = shared[0], shared[0].prepare(shared[1])
    return model.derived(named(model, data, vector), data)


def derived(model: Any, data: Any, draws: np.ndarray) -> Params:
    """The model's derived quantities at each draw, each shaped (chains, draws, ...)."""
    if type(model).derived is Model.derived:
        return {}
    rows = over_replicates(_derived, (model, data), draws.reshape(-1, draws.shape[-1]), size=1024)
    return {name: a.reshape(*draws.shape[:2], *a.shape[1:]) for name, a in rows.items()}


def scoring_step(model: Any, data: Any, most: int) -> Step:
    """The program that `score` runs for at most `most` draws."""
    vectors = padded(np.zeros((1 + most, sum(p.size for p in model.parameters().values()))))
    if is_sum_of_units(model):
        return Step("criteria", _unit_logliks, (model, data, *vectors, np.asarray(0)), 1, False)
    return Step("criteria", _logliks, (model, data, *vectors), 1, False)


def score(
    problem: Problem,
    data: Any,
    draws: np.ndarray,
    most: int = MOST_DRAWS,
    *,
    loo: bool = True,
    relative_ess: float = 1.0,
) -> Scores:
    """The criteria from at most `most` of `draws`, which are shaped (chains, draws, parameters).

    DIC's plug-in point is the posterior mean of the natural parameters. Without `loo` the
    leave-one-out fields are NaN.
    """
    vectors = np.concatenate([draws.mean((0, 1))[None], thinned(draws, most)])
    used = len(vectors) - 1
    if not is_sum_of_units(problem.model):
        deviance = -2 * np.asarray(_logliks(problem.model, data, *padded(vectors)))[: used + 1]
        return Scores(criteria.dic(deviance[1:].mean(), deviance[0]), None, None, None, used)

    blocks, at_mean, weights = [], [], []
    for loglik, weight in unit_logliks(problem.model, data, vectors):
        at_mean.append(loglik[0].copy())
        weights.append(weight)
        blocks.append(criteria.pointwise(loglik[1:], relative_ess, loo=loo))
    units, counts = criteria.join(blocks), np.concatenate(weights)
    totals = criteria.totals(units, counts)
    plug_in = -2 * criteria.total(np.concatenate(at_mean), counts).estimate
    return Scores(criteria.dic(totals.mean_deviance, plug_in), totals, units, counts, used)
