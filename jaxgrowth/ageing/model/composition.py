"""The true-age proportions of each data set in the reader model."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.ageing.data.reads import DataSet
from jaxgrowth.engine.contract.parameters import Parameter, Params, WorkingScale
from jaxgrowth.engine.numerics.special import exp, log

_LEAST_WEIGHT = np.exp(-20)


class Composition(eqx.Module):
    """Free log weights, `probs`, from minus to plus; beyond, the log weight changes by `slope`."""

    design: Any
    """(data sets, ages, parameters): the log weights are linear in `probs` and `slope`."""
    possible: Any
    references: Any
    """(data sets, ages): marks the age whose weight is 1."""
    probs: tuple[str, ...] = eqx.field(static=True)
    slope: tuple[str, ...] = eqx.field(static=True)
    cells: tuple[int, ...] = eqx.field(static=True)
    """The data set and age of each of `probs`, as an index into their flattened table."""

    @classmethod
    def of(cls, data_sets: Sequence[DataSet], youngest: int, oldest: int) -> "Composition":
        ages = np.arange(oldest + 1)
        probs: dict[str, tuple[int, np.ndarray]] = {}
        slope, cells = {}, []
        for i, (_, minus, plus, reference) in enumerate(data_sets):
            prefix = f"set {i + 1}, " * (len(data_sets) > 1)
            free = [age for age in range(minus, plus + 1) if age != reference]
            pooled = np.clip(ages, minus, plus)
            probs |= {f"{prefix}age {age}": (i, pooled == age) for age in free}
            cells += [i * len(ages) + age for age in free]
            if minus > youngest:
                slope[f"{prefix}young"] = (i, np.maximum(minus - ages, 0))
            if plus < oldest:
                slope[f"{prefix}old"] = (i, np.maximum(ages - plus, 0))
        design = np.zeros((len(data_sets), len(ages), len(probs) + len(slope)))
        for j, (i, column) in enumerate([*probs.values(), *slope.values()]):
            design[i, :, j] = column
        references = np.array([s.reference for s in data_sets], int)[:, None] == ages
        return cls(design, ages >= youngest, references, tuple(probs), tuple(slope), tuple(cells))

    def parameters(self) -> dict[str, Parameter]:
        both = {
            "probs": Parameter(shape=(len(self.probs),), labels=self.probs),
            "slope": Parameter(-10.0, 1.0, (len(self.slope),), may_rest=True, labels=self.slope),
        }
        return {name: p for name, p in both.items() if p.size}

    def working_scale(self) -> WorkingScale | None:
        """Square roots of the weights. A count's curvature is constant on that scale, whereas on
        the log scale the search would creep towards each empty age."""
        if not self.probs:
            return None
        return WorkingScale(
            ("probs",),
            {"root_weights": Parameter(shape=(len(self.probs),))},
            lambda p: {"probs": log(p["root_weights"] ** 2 + _LEAST_WEIGHT)},
            lambda p: {"root_weights": jnp.exp(0.5 * p["probs"])},
        )

    def start(self, counts: Array) -> Params:
        """From the number of reads at each age in each data set."""
        logs = jnp.log(counts + 0.1)
        relative = logs - (logs * self.references).sum(1, keepdims=True)
        both = {
            "probs": relative.ravel()[np.array(self.cells, int)],
            "slope": jnp.full(len(self.slope), -0.3),
        }
        return {name: both[name] for name in self.parameters()}

    def log_weights(self, p: Params) -> Array:
        values = jnp.concatenate([jnp.zeros(0), *(p[name] for name in self.parameters())])
        return (self.design * values[None, None, :]).sum(-1)

    def proportions(self, log_weights: Array) -> Array:
        weights = jnp.where(self.possible[None, :], exp(log_weights), 0.0)
        return weights / weights.sum(1, keepdims=True)


def penalty(p: Params) -> Any:
    """What keeps the weight of an empty age finite. The last axis is summed."""
    sizes = {"probs": 1e-6, "slope": 0.01}
    return sum(size * (p[name] ** 2).sum(-1) for name, size in sizes.items() if name in p)
