"""The probability that a normal variable falls in each of a run of bins."""

import importlib
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.numerics.elementary import upper_tail

SQUEEZE = 20.0
OPEN_END = 40.0
"""A standardised edge with no probability beyond it. Infinity would have no gradient."""


def library(*values: Any) -> Any:
    """`jax.numpy` if any value is being traced. Otherwise NumPy, which compiles nothing."""
    return jnp if any(isinstance(v, jax.core.Tracer) for v in jax.tree.leaves(values)) else np


def bin_probabilities(edges: Array) -> Array:
    """Phi(edges[..., j + 1]) - Phi(edges[..., j]) for rising standardised edges.

    Each difference is taken in the nearer tail, so it keeps its relative accuracy far from the
    mean. For an open end use `OPEN_END`.
    """
    xp, above = library(edges), edges > 0
    distance = xp.where(above, edges, -edges)
    if xp is jnp:
        tail = upper_tail(distance)
    else:
        tail = 0.5 * importlib.import_module("scipy.special").erfc(distance / math.sqrt(2))
    signed = xp.where(above, -tail, tail)
    return signed[..., 1:] - signed[..., :-1] + (above[..., 1:] & ~above[..., :-1])


def with_tails(inner: Any) -> Any:
    """The bins between standardised edges, and the two tails: one more than there are edges."""
    xp = library(inner)
    end = xp.full((*inner.shape[:-1], 1), OPEN_END)
    return bin_probabilities(xp.concatenate([-end, inner, end], axis=-1))


def read_probabilities(mean: Any, sd: Any, reads: int | None = None) -> Any:
    """P(read | true age), (..., true ages, reads), from the mean and SD of the unfloored read.

    A standardised edge x becomes 20 tanh(x / 20), which fattens the far tails. The `reads` run
    from 0, and by default are as many as the true ages.
    """
    xp = library(mean, sd)
    x = (np.arange(1.0, reads or mean.shape[-1]) - mean[..., None]) * (1 / (sd[..., None] + 1e-30))
    logistic = 1 / (1 + xp.exp(xp.minimum(x * (2 / SQUEEZE), 100.0)))
    return with_tails(SQUEEZE - 2 * SQUEEZE * logistic)
