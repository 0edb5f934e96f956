"""Ageing error in mean weights: the fish of one read age are a mix of true ages, whose frequencies
may come from n, the numbers of fish at each read age."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.weight.data.weights import Cells

EXACT, NORMAL = 0, -1
"""In `Misreading.which`: the identity, and the discrete normal of `read_sd` and `read_shift`."""

OLDER_YEARS, _USUAL_MORTALITY = 15, 0.3
"""The further ages within a plus group, and what thins them unless a `mortality` does."""

_POOLED_STEPS, _YEARLY_STEPS = 40, 20  # few enough to leave smooth what the reads cannot resolve
_LEAST_VARIANCE = 1e-3  # of the yearly factors, which it nears smoothly
_TREND_AGES = 3
_TINY = 1e-9
_TIES_IN_A_QUOTA = 3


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


def counts(cells: Cells) -> Array:
    """n by (year, source, read age), and 0 where it is not known."""
    known = cells.seen * (cells.share > 0)
    return known / (cells.share + (1 - known))


def shows_abundance(cells: Cells) -> np.ndarray:
    """For each source, whether it has an n that is not a quota: the same at several ages."""
    n = np.asarray(counts(cells))
    most = n.max(-1, keepdims=True)
    ties = ((n == most) & (n > 0)).sum(-1)
    return 2 * (ties >= _TIES_IN_A_QUOTA).sum(0) < (ties > 0).sum(0)


def without_last_age(n: Array, plus_group: bool) -> Array:
    """Unless it is a plus group, the last age may or may not hold the older reads, so its n says
    nothing sure of its abundance."""
    return n if plus_group else n * (np.arange(n.shape[-1]) < n.shape[-1] - 1)


def implied(matrices: Array, n: Array, plus_group: bool) -> Array:
    """The frequencies by (year, source, true age) that, misread, would give `n`.

    `matrices` is (years, sources, true ages, read ages). n is Poisson, and cells without it are
    missing. Each source has its usual frequencies, times a factor for each year and age. The
    factors have a gamma prior with mean 1 and the variance that n shows beyond chance, so that
    strong year classes count and noise does not. Both parts come from the EM algorithm.
    """
    sure = without_last_age(n, plus_group)
    usual = _usual(matrices, sure)
    rates = _effort(matrices, sure, usual) * usual
    expected = (n > 0) * _reads(matrices, rates)
    kept = (n.sum(0) + _TINY) / (expected.sum(0) + _TINY)
    matrices, expected = matrices * kept[:, None], expected * kept

    excess = (((n - expected) ** 2 - n) / (expected + 1)).sum((0, 2)) / (n.sum((0, 2)) + 1)
    shape = 2 / (excess + jnp.sqrt(excess**2 + _LEAST_VARIANCE**2))[:, None]
    exposure = rates * _counted(matrices, n)

    def step(_: int, factor: Array) -> Array:
        return (shape + _by_true_age(matrices, n, rates * factor)) / (shape + exposure)

    return usual * lax.fori_loop(0, _YEARLY_STEPS, step, jnp.ones(n.shape))


def _usual(matrices: Array, n: Array) -> Array:
    """(sources, true ages). Past a source's oldest count, the last few ages' trend goes on."""
    ages, has_n = np.arange(n.shape[-1]), n.any(0)
    oldest = jnp.where(has_n, ages, 0).max(-1, keepdims=True)
    span = jnp.minimum(oldest - has_n.argmax(-1, keepdims=True), _TREND_AGES)
    counted = _counted(matrices, n)

    def step(_: int, usual: Array) -> Array:
        effort = _effort(matrices, n, usual)
        fish = _by_true_age(matrices, n, effort * usual).sum(0)
        usual = (fish + _TINY) / ((effort * counted).sum(0) + _TINY)
        last, before = (jnp.take_along_axis(usual, at, -1) for at in (oldest, oldest - span))
        trend = jnp.minimum(jnp.log(last / before) / jnp.maximum(span, 1), 0)
        return jnp.where(ages > oldest, last * jnp.exp(trend * (ages - oldest).clip(0)), usual)

    return lax.fori_loop(0, _POOLED_STEPS, step, jnp.ones(n.shape[1:]))


def _reads(matrices: Array, rates: Array) -> Array:
    return jnp.einsum("ysa,ysar->ysr", rates, matrices)


def _counted(matrices: Array, n: Array) -> Array:
    """The chance that a fish of each true age is read into a cell that has an n."""
    return jnp.einsum("ysar,ysr->ysa", matrices, 1.0 * (n > 0))


def _effort(matrices: Array, n: Array, usual: Array) -> Array:
    """What scales the usual frequencies to each year's sample."""
    return (n.sum(-1) / ((usual * _counted(matrices, n)).sum(-1) + _TINY))[..., None]


def _by_true_age(matrices: Array, n: Array, rates: Array) -> Array:
    """The fish that were counted, shared among their likely true ages."""
    return rates * jnp.einsum("ysar,ysr->ysa", matrices, n / (_reads(matrices, rates) + _TINY))
