"""Standard errors that hold when the model does not (Huber 1967; Liang & Zeger 1986).

Scores are taken along the columns of the root of the Wald covariance. There the Hessian is the
identity, and the sandwich is just the sum of the scores' outer products.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.units import is_sum_of_units
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.groups import Grouped
from jaxgrowth.engine.search.solve import Solution, space_of

_STEP = 1e-4  # in standard errors


class Slopes(NamedTuple):
    """Derivatives along the root's columns, which are on the first axis."""

    units: Array
    """Of each unit's log-likelihood."""
    estimates: Array
    derived: Params


class Clusters(NamedTuple):
    """Arrays with an element for each record of the user's data."""

    unit: np.ndarray
    """The record's row among the model's units."""
    weight: np.ndarray
    cluster: np.ndarray
    """Numbered from 0, with no gaps."""


def has_units(model: Any) -> bool:
    """Whether a bound model's likelihood comes in parts, each with a score."""
    return type(_inner(model)).unit_logliks is not Model.unit_logliks


def _inner(model: Any) -> Any:
    return model.model if isinstance(model, Grouped) else model


def slopes(model: Any, data: Any, fix: Params, x: Array, root: Array) -> tuple[Slopes, Array]:
    """The slopes, and the units' weights. Differences compile far sooner than derivatives, and
    they follow the mode of any shared effects."""
    data = model.prepare(data)
    space = space_of(model, data, fix)

    def at(x: Array) -> tuple[Slopes, Array]:
        p = space.unpack(x)
        values, weight = model.unit_logliks(p, data)
        return Slopes(values.ravel(), space.estimates(x), model.derived(p, data)), weight.ravel()

    values, weights = lax.map(at, x[None, :] + _STEP * jnp.pad(root.T, ((1, 0), (0, 0))))
    return jax.tree.map(lambda a: (a[1:] - a[:1]) / _STEP, values), weights[0]


_slopes = compiled(slopes)


def sandwich(
    model: Any, data: Any, fix: Params, wald: Solution, clusters: Clusters | None, quick: bool
) -> dict[str, Any]:
    """New values for a converged solution's `root`, `covariance` and `derived_se`."""
    found, weight = jax.tree.map(
        np.asarray, _slopes(model, data, fix, wald.x, wald.root, quick=quick)
    )
    scores = np.where(weight[:, None] > 0, found.units.T, 0.0)
    meat = _meat(scores, weight, clusters, float(wald.n))
    if not is_sum_of_units(_inner(model)):
        free = sum(name not in wald.fixed for name in model.free_of_effects())
        meat += _shortfall(meat, wald.root[len(wald.x) - free :])
    variances, axes = np.linalg.eigh(meat)
    stretch = axes * np.sqrt(np.maximum(variances, 0.0))
    moves = np.nan_to_num(found.estimates.T) @ stretch
    return {
        "root": wald.root @ stretch,
        "covariance": np.where(np.isnan(wald.covariance), np.nan, moves @ moves.T),
        "derived_se": {
            name: np.linalg.norm(np.moveaxis(slope, 0, -1) @ stretch, axis=-1)
            for name, slope in found.derived.items()
        },
    }


def _shortfall(meat: np.ndarray, free: Any) -> np.ndarray:
    """Units' scores say nothing of how shared effects vary, so there the Hessian sets a floor.

    `free` are the root's rows for the parameters that are `free_of_effects`, which need none.
    """
    apart = np.linalg.qr(np.asarray(free).T).Q
    tied = np.eye(len(meat)) - apart @ apart.T
    variances, axes = np.linalg.eigh(tied @ meat @ tied + apart @ apart.T)
    return axes * np.maximum(1 - variances, 0.0) @ axes.T


def _meat(
    scores: np.ndarray, weight: np.ndarray, clusters: Clusters | None, observations: float
) -> np.ndarray:
    """The fit has shrunk the scores towards 0. Units' are divided by 1 - p / n, as in the jackknife
    at the mean leverage. Clusters' get the usual G / (G - 1), in a form that allows for size.

    Where a unit is a group of many observations, its leverage is about one over the groups.
    """
    n, p = max(weight.sum(), observations), scores.shape[1]
    spare = max(1 - p / n, 1 / n)
    if clusters is None:
        return (scores.T * weight) @ scores / min(spare, 1 - 1 / max(weight.sum(), 2)) ** 2
    own = scores[clusters.unit].T * clusters.weight
    totals = np.stack([np.bincount(clusters.cluster, column) for column in own])
    share = np.bincount(clusters.cluster, clusters.weight) / clusters.weight.sum()
    return (totals / (1 - share)) @ totals.T / spare
