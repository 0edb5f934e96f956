"""The growth part of a life-history fit, seen as a growth fit, for its checks and its figures."""

import dataclasses
from typing import Any, ClassVar, Self

import numpy as np

from jaxgrowth.engine.search.solve import Solution
from jaxgrowth.growth.results.fit import GrowthFit
from jaxgrowth.life_history.model.options import Plan

_HARDLY = 0.05


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class GrowthPart(GrowthFit):
    """It has the joint estimates. What it says of each fish takes no account of maturity, so that
    a residual of length is given the reads alone."""

    _whole: ClassVar[bool] = False

    @classmethod
    def _of(cls, fit: Any) -> Self:
        plan: Plan = fit._plan
        own = fit._bound[0].ages
        assert own is not None
        fix = {name: value for name, value in fit._fix.items() if name in own.parameters()}
        robust, size = fit._robust, len(own.parameters())
        if robust and robust.wald:
            wald = _leading(fit._wald, size)
            robust = robust._replace(wald={name: getattr(wald, name) for name in robust.wald})
        how = {"_robust": robust, "_quick": fit._quick}
        how["_binding"] = fit._binding and (own, fit._binding[1].fish)
        if fit._unknown is not None:  # a fish that is hardly of this group would look an outlier
            how["_unknown"] = fit._unknown & (plan.data.count < _HARDLY)
        solution = _leading(fit._solution, size)
        return cls(plan.growth, plan.data.fish, solution, fix, **how)


def _leading(whole: Solution, size: int) -> Solution:
    """The first `size` parameters. All are scalars, and the rest are searched as themselves."""
    rest = [name for name, _ in whole.parameters[size:] if name not in whole.fixed]
    free = len(whole.x) - len(rest)
    root: Any = whole.root[:free]
    if np.isfinite(root).all():
        root = np.linalg.qr(root.T).R.T
    return dataclasses.replace(
        whole,
        vector=whole.vector[:size],
        covariance=whole.covariance[:size, :size],
        derived={},
        derived_se={},
        x=whole.x[:free],
        root=root[:, :free],
        parameters=whole.parameters[:size],
        fixed=tuple(name for name in whole.fixed if name in dict(whole.parameters[:size])),
    )
