"""The probability that a normal variable falls in each of a run of bins."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc


def bin_probabilities(edges: Array) -> Array:
    """Phi(edges[..., j + 1]) - Phi(edges[..., j]) for rising standardised edges.

    Each difference is taken in the nearer tail, so it keeps its relative accuracy far from the
    mean. For an open end use a large finite edge such as -40 or 40: infinity has no gradient.
    """
    tail = 0.5 * erfc(jnp.where(edges > 0, edges, -edges) / math.sqrt(2))
    above = edges > 0
    signed = jnp.where(above, -tail, tail)
    return signed[..., 1:] - signed[..., :-1] + (above[..., 1:] & ~above[..., :-1])
