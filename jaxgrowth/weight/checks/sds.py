"""Whether the SDs are fit to weight the means by. Both faults come from samples of few fish."""

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.weight.data.weights import with_pooled_sds
from jaxgrowth.weight.model.fitted import Fitted

_FEW_FISH, _LEAST_SD = 10, 1 / 3  # of the usual one
_SIGNIFICANT, _MATTERS, _LEAST_YEARS = 0.01, 0.03, 8


def sds(fitted: Fitted) -> Check:
    """It fails if some SDs are far too small, or if they rise and fall with their means."""
    options = fitted.options
    if options.pool_sds or options.effects == "means":
        return Check("sds")
    if finding := _too_small(fitted) or _following_the_means(fitted):
        return Check("sds", False, None, finding, "--pool-sds", {"pool_sds": True})
    return Check("sds")


def _too_small(fitted: Fitted) -> str:
    """A few fish may happen to weigh alike, and their mean then counts for far too much."""
    cells, data = fitted.bound[1], fitted.data
    few = cells.seen * cells.share >= 1 / _FEW_FISH
    ratio = np.where(few, np.sqrt(cells.variance / with_pooled_sds(cells).variance), 1)
    if ratio.min() > _LEAST_SD:
        return ""
    at = year, source, age = np.unravel_index(ratio.argmin(), ratio.shape)
    return (
        f"SDs from few fish are far too small in {(ratio <= _LEAST_SD).sum()} of the means, and "
        f"the fit bends to meet those. That of the {1 / cells.share[at]:.0f} fish of age "
        f"{data.ages[age]} in {data.years[year]} ({data.sources[source]}) is {ratio[at]:.2g} "
        "times what is usual."
    )


def _following_the_means(fitted: Fitted) -> str:
    """A mean that is light by chance often has a small SD too, so it counts for more. This is so
    of an SD that is a CV times the mean, and of one from a sample with a few misread fish."""
    from scipy.special import stdtr

    cells, expected, found = fitted.cells, fitted.expected(), []
    for source, age in np.argwhere(cells.seen.sum(0) >= _LEAST_YEARS):
        at = np.flatnonzero(cells.seen[:, source, age]), source, age
        residual, sd = cells.weight[at] - expected["mean"][at], expected["sd"][at]
        pull = (residual.mean() - np.average(residual, weights=sd**-2)) / cells.weight[at].mean()
        if pull > _MATTERS:
            r = min(np.corrcoef(residual.argsort().argsort(), sd.argsort().argsort())[0, 1], 0.999)
            if stdtr(len(sd) - 2, -r * np.sqrt((len(sd) - 2) / (1 - r**2))) < _SIGNIFICANT:
                found.append((pull, source, age))
    if not found:
        return ""
    pull, source, age = max(found)
    whose = f" in {fitted.data.sources[source]}" * (len(fitted.data.sources) > 1)
    return (
        "Means that are light by chance also have small SDs, as they do whenever an SD is a CV "
        "times its mean. So they count for too much, which "
        f"pulls age {fitted.data.ages[age]}{whose} down by about {pull:.0%}."
    )
