"""Ageing error in mean weights: the fish of one read age are a mix of true ages."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.weight.data.weights import Cells
from jaxgrowth.weight.model.frequencies import counts, implied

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
    from_n: Array | None = None
    """The (year, source) pairs whose frequencies are instead those that n implies."""
    numbers: Array | None = None
    """What stands in for n, shaped as `frequencies`. NaN where nothing does."""

    def reverse(self, p: Params, cells: Cells) -> Array:
        """q(true age | read age), with shape (years, sources, read ages, true ages)."""
        matrix, frequencies = self.parts(p, cells)
        return matrix.reverse(frequencies)

    def parts(self, p: Params, cells: Cells) -> tuple[AgeingMatrix, Array]:
        """Each (year, source)'s matrix on the data's ages, and its true-age frequencies."""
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
        matrices, frequencies = matrices[self.which], self.frequencies * alive
        if self.from_n is not None:
            used = self.from_n[..., None]
            n = counts(cells)
            if self.numbers is not None:
                n = jnp.where(jnp.isnan(self.numbers), n, self.numbers)
            estimated = implied(matrices, used * n, plus_group=true != ages)
            frequencies = jnp.where(used, estimated, frequencies)
        return AgeingMatrix(matrices, ages), frequencies

    def read_sds(self, of_normal: float) -> np.ndarray:
        """The SD of the reads by (year, source, true age), given the discrete normal's."""
        ages = np.arange(self.frequencies.shape[-1])
        rows = np.asarray(self.matrices)[:, : len(ages)]
        sds = np.sqrt(np.maximum(rows @ ages**2 - (rows @ ages) ** 2, 0))
        return np.vstack([sds, np.full(len(ages), of_normal)])[self.which]


def moments(reverse: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and the variance of true mean weight among the fish of each read age."""
    mean = reverse @ weights
    return mean, reverse @ weights**2 - mean**2
