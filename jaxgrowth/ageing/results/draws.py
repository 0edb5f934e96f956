"""Draws from a fit's normal approximation, few enough to refit another model to each."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import Solution, space_of
from jaxgrowth.notices import Notice

DRAWS = 32
_MOST_STEP = 2.0  # on the working scale, where a parameter that rests on a bound runs away


def balanced_draws(root: np.ndarray) -> np.ndarray:
    """Rows in opposite pairs, whose sample covariance is exactly `root @ root.T`."""
    axes, lengths, _ = np.linalg.svd(root, full_matrices=False)
    half = max(DRAWS // 2, len(lengths))
    noise = np.linalg.qr(np.random.default_rng(0).standard_normal((half, len(lengths))))[0]
    steps = np.sqrt(half - 0.5) * (noise * lengths) @ axes.T
    return np.concatenate([steps, -steps])


def with_spread(own: Solution, refits: Solution) -> tuple[Solution, list[Notice]]:
    """`own` with the variance between refits to a matrix's draws added, and any warning."""
    good = refits.status == Status.CONVERGED
    lines = [
        Notice(
            "failed_refits",
            f"SEs include the matrix's spread over only {good.sum()} of {len(good)} draws.",
        )
    ]
    if good.sum() < 2:
        return own, lines
    se = {
        name: np.sqrt(se**2 + refits.derived[name][good].var(0, ddof=1))
        for name, se in own.derived_se.items()
    }
    steps = (refits.x[good] - own.x).clip(-_MOST_STEP, _MOST_STEP) * own.root.any(1)
    steps = (steps - steps.mean(0)) / np.sqrt(good.sum() - 1)
    root: Any = np.linalg.qr(np.vstack([own.root.T, steps]))[1].T
    covariance = own.covariance + np.cov(refits.vector[good].T)
    wider = dataclasses.replace(own, derived_se=se, covariance=covariance, root=root)
    return wider, [] if good.all() else lines


def reader_curves(model: Any, fix: Any, solution: Solution) -> dict[str, np.ndarray]:
    """The `sd` and `bias` of a bound reader model, as (draws, readers, ages)."""
    space = space_of(model, None, fix)
    own = np.zeros(space.size, bool)
    for name in dict(model.ranges).keys() & space.slices.keys():
        own[space.slices[name]] = True
    steps = balanced_draws(np.asarray(solution.root)[own])
    x = np.tile(solution.x, (len(steps), 1))
    x[:, own] += steps
    return jax.tree.map(np.asarray, _derived(model, fix, x))


@functools.partial(compiled, quick=True)
def _derived(model: Any, fix: Any, x: Any) -> Any:
    return jax.vmap(lambda x: model.derived(space_of(model, None, fix).unpack(x), None))(x)
