"""Intervals that allow for how few groups there are.

Maximum likelihood divides a sum of squares between G groups by G, though it has only G - q degrees
of freedom, where q counts the intercept and the columns that are constant within groups. These
intervals are the exact ones of a balanced linear model, written in terms of the estimates and
their standard errors.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.effects.predictor import GROUP, Predictor


class Freedom(NamedTuple):
    """Each has a value for each replicate of a batch."""

    groups: np.ndarray
    df: np.ndarray
    between: dict[str, np.ndarray]
    """By a slope's name, whether its column is constant within groups."""

    def quantile(self, level: float) -> np.ndarray:
        """How many standard errors each way: Student's t, with the divisor put right."""
        from scipy.special import stdtrit

        return stdtrit(self.df, 0.5 + level / 2) * np.sqrt(self.groups / self.df)


def of_groups(values: np.ndarray, group: np.ndarray) -> bool:
    """Whether a column is the same for all the fish of each group."""
    each = np.zeros(group.max(initial=0) + 1)
    each[group] = values
    return bool((each[group] == values).all())


def freedom(model: Predictor, data: GrowthData) -> Freedom:
    """Of a predictor and the data that were bound."""
    values = {name: np.atleast_2d(a) for name, a in (data.covariates or {}).items()}
    groups, between = [], []
    for i, codes in enumerate(values[GROUP]):
        used = np.isfinite(codes)
        group = codes[used].astype(int)
        groups.append(np.count_nonzero(np.bincount(group)))
        between.append([of_groups(values[s.key][i][used], group) for s in model.slopes])
    table = np.array(between, bool).reshape(len(groups), len(model.slopes))
    spent = [table[:, [s.parameter == name for s in model.slopes]].sum(1) for name in model.effects]
    count, shape = np.maximum(groups, 1), data.length.shape[:-1]
    df = np.maximum(count - 1 - np.max(spent, axis=0), 1)
    flags = {s.name: table[:, j].reshape(shape) for j, s in enumerate(model.slopes)}
    return Freedom(count.reshape(shape), df.reshape(shape), flags)


def limits(
    model: Predictor,
    parameters: Mapping[str, Parameter],
    estimate: Params,
    se: Params,
    data: GrowthData,
    level: float,
) -> dict[str, tuple[Any, Any]]:
    """For the curve, the slopes between groups, and the variances."""
    from scipy.special import chdtri, ndtri

    assert model.random
    free = freedom(model, data)
    t, z, tail = free.quantile(level), ndtri(0.5 + level / 2), 0.5 - level / 2
    widths = dict.fromkeys([*model.lengths.form.parameters, *model.random.pairs.values()], t)
    widths |= {name: np.where(between, t, z) for name, between in free.between.items()}
    found = {n: parameters[n].interval(estimate[n], se[n], width) for n, width in widths.items()}
    for name in model.random.sds.values():
        # The variance between groups' own estimates is sd^2 plus their noise, and chi-squared.
        square = np.square(estimate[name])
        total = np.maximum(estimate[name] * se[name] * np.sqrt(2 * free.groups), square)
        ends = (total * free.groups / chdtri(free.df, p) for p in (tail, 1 - tail))
        low, high = (np.sqrt(np.maximum(end - (total - square), 0)) for end in ends)
        found[name] = low, high
    return found
