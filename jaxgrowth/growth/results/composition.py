"""The age composition that a latent-age fit implies."""

from typing import Any

import numpy as np

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.model import fitted
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.options import Growth

_MOST_ROWS = 2000
_class_shares = compiled(fitted.class_shares, quick=True)


def composition(
    model: Growth, data: GrowthData, estimate: Params, fix: Params, x: Any
) -> dict[str, np.ndarray]:
    """By whole age: the fitted share of true ages, and the share of reads, each fish counting 1.

    Continuous ages and reads go to the nearest whole age.
    """
    from scipy.special import gammainc

    bound, rows = model.bind(data)
    if isinstance(bound, AgeClasses):
        age, share = map(np.asarray, _class_shares(bound, rows, fix, x))
        last = np.flatnonzero((share > 0) | (age <= Facts(data).oldest)).max()
        age, share = age[: last + 1], share[: last + 1]
    else:
        age = np.arange(min(np.ceil(1.5 * Facts(data).oldest) + 3, _MOST_ROWS))
        below = gammainc(estimate.get("shape", 1.0), (age + 0.5) / estimate["scale"])
        share = np.diff(below, prepend=0)
    present = ~np.isnan(rows.reads) & ~np.isnan(rows.length)[:, None]
    weight = present * (rows.count / np.maximum(present.sum(1), 1))[:, None]
    bins = np.append(age, age[-1] + 1) - 0.5
    reads = np.histogram(rows.reads[present], bins, weights=weight[present])[0]
    return {"age": age.astype(int), "fitted": share, "reads": reads / max(weight[present].sum(), 1)}
