"""Weight at age, as the core sees it."""

from typing import Any

from jaxgrowth.results.family import Family
from jaxgrowth.weight.data.files import read_weight
from jaxgrowth.weight.model.options import Weight
from jaxgrowth.weight.results.fit import WeightFit
from jaxgrowth.weight.study.stock import Stock


def _figures() -> dict[str, Any]:
    from jaxgrowth.weight.study.figures import bias, curves, matrices, profiles, trajectories

    every = (bias, curves, matrices, profiles, trajectories)
    return {f"jaxgrowth.report.weight_study:{draw.__name__}": draw for draw in every}


FAMILY = Family(
    name="weight",
    model=Weight,
    read=read_weight,
    fit=WeightFit,
    simulators=lambda: {"weight-stock": Stock},
    figures=_figures,
)
