"""Ageing error in mean weights: the fish of one read age are a mix of true ages."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.engine.contract.parameters import Params

EXACT, NORMAL = 0, -1
"""In `Misreading.which`: the identity, and the discrete normal of `read_sd` and `read_shift`."""

OLDER_YEARS, _USUAL_MORTALITY = 15, 0.3
"""The further ages within a plus group, and what thins them unless a `mortality` does."""


class Misreading(eqx.Module):
    """The matrix and the true-age frequencies of each year and source."""

    matrices: Array
    """The given matrices, the identity first: (kinds, true ages, read ages). With a plus
    group, the true ages go on for `OLDER_YEARS`."""
    which: Array
    """Each (year, source)'s matrix."""
    frequencies: Array
    """(years, sources, ages), on any scale. A `mortality` Z multiplies them by exp(-Z age)."""

    def reverse(self, p: Params) -> Array:
        """q(true age | read age), with shape (years, sources, read ages, true ages)."""
        ages = range(self.frequencies.shape[-1])
        matrices, true = jnp.asarray(self.matrices), range(self.matrices.shape[1])
        if "read_sd" in p:
            room: Any = {"read_ages": ages, "longevity": 2 * true[-1]} if true != ages else {}
            normal = AgeingMatrix.discrete_normal(true, p["read_sd"], p["read_shift"], **room)
            matrices = jnp.concatenate([matrices, normal.probabilities[None]])
        alive = jnp.exp(-p.get("mortality", 0.0) * jnp.arange(float(len(true))))
        if true != ages:
            joins = 1.0 * (np.minimum(true, ages[-1]) == np.array(ages)[:, None])
            within = joins * jnp.exp(
                -p.get("mortality", _USUAL_MORTALITY) * np.array([true], float)
            )
            matrices = jnp.einsum("at,ktr->kar", within / within.sum(1, keepdims=True), matrices)
            alive = joins @ alive if "mortality" in p else alive[: len(ages)]
        return AgeingMatrix(matrices[self.which], ages).reverse(self.frequencies * alive)


def moments(reverse: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and the variance of true mean weight among the fish of each read age."""
    mean = reverse @ weights
    return mean, reverse @ weights**2 - mean**2
