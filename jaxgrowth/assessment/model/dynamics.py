"""Numbers at age under a separable fishing mortality, a whole age at a time.

Arrays are (..., ages, years), so that the long axis is the one that vectorises. The same code runs
in JAX for the likelihood, and in NumPy over draws.
"""

from typing import Any

import numpy as np

from jaxgrowth.ageing.matrix.binned import library


def product(matrix: Any, values: Any) -> Any:
    """`matrix @ values`. At these sizes XLA's own product costs ten times its arithmetic."""
    if library(matrix, values) is np:
        return matrix @ values
    return (matrix[..., :, :, None] * values[..., None, :, :]).sum(-2)


def misread(matrices: Any, values: Any) -> Any:
    """Each source's values by read age. Matrices are (sources, read ages, true ages), and may
    then have an axis of years; values are (..., sources, true ages, years)."""
    if matrices.ndim == 3:
        return product(matrices, values)
    if library(matrices, values) is np:
        return np.einsum("sray,...say->...sry", matrices, values)
    return (matrices * values[..., None, :, :]).sum(-2)


def by_cohort(values: Any) -> Any:
    """Each age's row shifted so that a column is a cohort, the oldest first."""
    xp, (*lead, ages, years) = library(values), values.shape
    none = [(0, 0)] * len(lead)
    flat = xp.pad(values, [*none, (0, 0), (ages - 1, 0)]).reshape(*lead, -1)
    return xp.pad(flat, [*none, (0, ages)]).reshape(*lead, ages, years + ages)[..., :-1]


def numbers(recruits: Any, initial: Any, z: Any) -> Any:
    """N(y + 1, a + 1) = N(y, a) exp(-Z(y, a)), and the plus group keeps its own survivors.

    `initial` is the first year's numbers at every age but the first.
    """
    xp, (ages, years) = library(recruits, initial, z), z.shape[-2:]
    survival, rows = xp.exp(-z), [recruits]
    for a in range(ages - 1):
        survivors = (rows[-1] * survival[..., a, :])[..., :-1]
        rows.append(xp.concatenate([initial[..., a : a + 1], survivors], -1))
    # Mortality is summed from the middle year, which halves the exponents.
    lost = xp.exp(z[..., -1, :] @ (np.tri(years, k=-1).T - 0.5))
    rows[-1] = (rows[-1] * lost) @ np.tri(years).T / lost
    return xp.stack(rows, -2)


def older_shares(numbers: Any, z: Any, count: int) -> Any:
    """The shares of the plus group that are at least 1 to `count` years past its first age.

    Before the first year the group is taken to have been steady.
    """
    xp, years = library(numbers, z), z.shape[-1]
    plus = xp.log(numbers[..., -1, :])
    stayed = plus[..., :1] - plus - z[..., -1, :] @ np.tri(years, k=-1).T
    stayed = xp.concatenate([z[..., -1, :1] * np.arange(count, 0, -1), stayed], -1)
    then = count + np.arange(years) - np.arange(1, count + 1)[:, None]
    return xp.exp(stayed[..., None, count:] - stayed[..., then])


def logistic(ages: tuple[int, ...], a50: Any, width: Any) -> Any:
    """A selectivity that is half its limit at `a50` and 95% `width` later, over the oldest's."""
    xp = library(a50, width)
    early = (xp.asarray(a50)[..., None] - np.array(ages, float)) / xp.asarray(width)[..., None]
    logs = -xp.logaddexp(0, np.log(19) * early)
    return xp.exp(logs - logs[..., -1:])


def mean_survival(z: Any) -> Any:
    """The share that is alive, averaged over the year: (1 - exp(-Z)) / Z."""
    return (1 - library(z).exp(-z)) / z
