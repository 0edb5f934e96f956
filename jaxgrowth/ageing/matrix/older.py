"""A matrix carried on to ages that it lacks, such as those inside a plus group."""

import numpy as np

from jaxgrowth.ageing.matrix import synthesis
from jaxgrowth.ageing.matrix.matrix import AgeingMatrix

_POOLED_LEAK = 0.75  # of what one age would lose to younger classes


def extended(matrix: AgeingMatrix, oldest: int) -> AgeingMatrix:
    """With true and read ages up to `oldest`. New rows are normal, and follow the old ones' trend.

    The last class of reads, which held all older ones, is shared out among them.
    """
    true, reads = _up_to(matrix.true_ages, oldest), _up_to(matrix.read_ages, oldest)
    if (true, reads) == (matrix.true_ages, matrix.read_ages):
        return matrix
    rows, last = len(matrix.true_ages), len(matrix.read_ages) - 1

    def one(p: np.ndarray) -> np.ndarray:
        mean, sd = synthesis.of_matrix(p, matrix.true_ages, matrix.read_ages, true[-1])
        first = true[0]
        new = AgeingMatrix.binned_normal(true, sd[first:], mean[first:] - 0.5, read_ages=reads)
        new = new.probabilities
        tail = new[:rows, last:] + 1e-300 * (np.arange(len(reads) - last) == 0)
        new[:rows] = np.hstack([p[:, :last], p[:, last:] * tail / tail.sum(1, keepdims=True)])
        return new

    stack = np.vectorize(one, signature="(a,r)->(b,s)")(matrix.probabilities)
    return AgeingMatrix(stack, true, reads, matrix.notes, matrix.notices)


def with_older_fish(matrix: AgeingMatrix, ages: tuple[int, ...], longevity: int) -> AgeingMatrix:
    """Read into `ages`, whose last is a plus group, with a row for each true age to `longevity`.

    A last row that already stands for all the older fish is repeated.
    """
    true = _up_to(ages, longevity)
    if matrix.true_ages[-1] == ages[-1] and is_pooled(matrix):
        rows = np.minimum(np.arange(len(true)), len(ages) - 1)
        repeated = matrix.select(ages).probabilities[..., rows, :]
        return AgeingMatrix(repeated, true, ages, matrix.notes, matrix.notices)
    enough = matrix.true_ages[-1] >= longevity
    return (matrix if enough else extended(matrix, longevity)).select(true, ages)


def is_pooled(matrix: AgeingMatrix) -> bool:
    """Whether the last row is misread much less than the rows before it would suggest."""
    p, ages, reads = matrix.averaged().probabilities, matrix.true_ages, matrix.read_ages
    younger = np.array(reads) < ages[-1]
    if len(ages) < 3 or not p[-1, younger].any():
        return True
    mean, sd = synthesis.of_matrix(p[:-1], ages[:-1], reads, ages[-1])
    single = AgeingMatrix.binned_normal(ages[-1:], sd[-1:], mean[-1:] - 0.5, read_ages=reads)
    return bool(p[-1, younger].sum() < _POOLED_LEAK * single.probabilities[0, younger].sum())


def _up_to(ages: tuple[int, ...], oldest: int) -> tuple[int, ...]:
    return tuple(range(ages[0], max(ages[-1], oldest) + 1))
