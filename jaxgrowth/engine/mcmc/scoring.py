"""DIC, WAIC, LOO and influence from a posterior's draws, a block of units at a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.batch import over_chunk
from jaxgrowth.engine.mcmc import criteria
from jaxgrowth.engine.mcmc.record import thinned
from jaxgrowth.engine.mcmc.target import Problem
from jaxgrowth.engine.parameters import Params, slices
from jaxgrowth.engine.runtime import compiled
from jaxgrowth.engine.solve import space_of
from jaxgrowth.engine.units import UnitModel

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
    abreast = jax.default_backend() != "cpu"
    return over_chunk(lambda _, vector: function(vector), None, vectors, count, abreast)


@compiled
def _unit_logliks(model: UnitModel, data: Any, vectors: Array, count: Array, first: Array) -> Any:
    """Log-likelihoods shaped (draws, units) for a run of units, and the weights of all units."""
    data = model.prepare(data)
    units, weight = model.units(data)
    rows = jnp.minimum(first + jnp.arange(min(_UNITS, len(weight))), len(weight) - 1)
    state = model.initial_state(named(model, data, vectors[0]), data)
    units, state = jax.tree.map(lambda a: a[rows], (units, state))

    def one(vector: Array) -> Array:
        terms = lax.optimization_barrier(model.terms(named(model, data, vector), data))
        settled = model.settle(terms, units, state)
        return model.marginals(terms, None, units, settled)

    return in_rows(one, vectors, count), weight


@compiled
def _logliks(model: Any, data: Any, vectors: Array, count: Array) -> Array:
    data = model.prepare(data)
    state = model.initial_state(named(model, data, vectors[0]), data)
    return in_rows(lambda v: model.total(named(model, data, v), data, state)[0], vectors, count)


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
    kept = thinned(draws, most)
    vectors = np.zeros((most + 1, draws.shape[-1]))  # one shape, whatever the number of draws
    vectors[0], vectors[1 : len(kept) + 1] = draws.mean((0, 1)), kept
    arguments = (problem.model, data, vectors, np.asarray(len(kept) + 1))
    if not isinstance(problem.model, UnitModel):
        deviance = -2 * np.asarray(_logliks(*arguments))[: len(kept) + 1]
        return Scores(criteria.dic(deviance[1:].mean(), deviance[0]), None, None, None, len(kept))

    blocks, at_mean, first, counts = [], [], 0, np.ones(1)
    while first < len(counts):
        loglik, counts = map(np.asarray, _unit_logliks(*arguments, np.asarray(first)))
        counts = counts[: np.flatnonzero(counts).max(initial=0) + 1]  # padding comes last
        loglik = loglik[: len(kept) + 1, : len(counts) - first]
        at_mean.append(loglik[0].copy())
        blocks.append(criteria.pointwise(loglik[1:], relative_ess, loo=loo))
        first += _UNITS
    units = criteria.join(blocks)
    totals = criteria.totals(units, counts)
    plug_in = -2 * criteria.total(np.concatenate(at_mean), counts).estimate
    return Scores(criteria.dic(totals.mean_deviance, plug_in), totals, units, counts, len(kept))
