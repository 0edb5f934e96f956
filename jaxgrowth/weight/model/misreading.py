"""Ageing error in mean weights: the fish of one read age are a mix of true ages."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.engine.contract.parameters import Params

EXACT, NORMAL = 0, -1
"""In `Misreading.which`: the identity, and the discrete normal of `read_sd` and `read_shift`."""


class Misreading(eqx.Module):
    """The matrix and the true-age frequencies of each year and source."""

    matrices: Array
    """The given matrices, the identity first: (kinds, true ages, read ages)."""
    which: Array
    """Each (year, source)'s matrix."""
    frequencies: Array
    """(years, sources, ages), on any scale. A `mortality` Z multiplies them by exp(-Z age)."""

    def reverse(self, p: Params) -> Array:
        """q(true age | read age), with shape (years, sources, read ages, true ages)."""
        ages = range(self.frequencies.shape[-1])
        matrices = jnp.asarray(self.matrices)
        if "read_sd" in p:
            normal = AgeingMatrix.discrete_normal(ages, p["read_sd"], p["read_shift"])
            matrices = jnp.concatenate([matrices, normal.probabilities[None]])
        alive = jnp.exp(-p.get("mortality", 0.0) * jnp.arange(float(len(ages))))
        return AgeingMatrix(matrices[self.which], ages).reverse(self.frequencies * alive)


def moments(reverse: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and the variance of true mean weight among the fish of each read age."""
    mean = reverse @ weights
    return mean, reverse @ weights**2 - mean**2
