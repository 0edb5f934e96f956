"""Normal effects for each group, on one to three parameters: u = factor @ z, with z ~ N(0, I)."""

import dataclasses
import itertools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Parameter, Params, WorkingScale

NODES = {1: (7,), 2: (13, 5), 3: (9, 7, 4)}
"""Of the quadrature, by the number of effects."""
DENSE_NODES = {1: (31,), 2: (35, 9), 3: (15, 13, 6)}
_SD = Parameter(lower=0.0, may_rest=True)
_COR = Parameter(lower=-1.0, upper=1.0, may_rest=True)
_PARTIAL = "partial correlation"
_FEW_GROUPS = 150


@dataclasses.dataclass(frozen=True)
class RandomEffects:
    """Those of one grouping."""

    names: tuple[str, ...]
    """The parameters, in the order of z: the reverse of the curve's. The engine follows the last
    most closely, which is best for linf."""
    sd_names: tuple[str, ...]
    blocks: tuple[tuple[str, ...], ...]
    """The same parameters, in sets whose effects are correlated."""
    groups: int
    """How many there are, padding included."""
    nodes: tuple[int, ...]

    @property
    def sds(self) -> dict[str, str]:
        """The name of each parameter's SD, in the curve's order."""
        return dict(zip(self.names[::-1], self.sd_names[::-1], strict=True))

    @property
    def pairs(self) -> dict[tuple[str, str], str]:
        """The name of each correlation."""
        pairs = (pair for block in self.blocks for pair in itertools.combinations(block, 2))
        return {(a, b): f"cor_{a}_{b}" for a, b in pairs}

    @property
    def has_rivals(self) -> bool:
        """Few groups may be explained by either of two effects."""
        return len(self.names) > 1 and self.groups < _FEW_GROUPS

    def parameters(self) -> dict[str, Parameter]:
        return dict.fromkeys(self.sds.values(), _SD) | dict.fromkeys(self.pairs.values(), _COR)

    def start(self, span: Array, wide: float) -> Params:
        """With `wide` times the usual SDs, for fish whose anchor ages are `span` apart."""
        usual: Params = {"k": 0.15, "t0": 0.05 * span, "ti": 0.05 * span, "a": 0.1 / span}
        sds = {sd: wide * usual.get(name, 0.08) for name, sd in self.sds.items()}
        return dict.fromkeys([*self.pairs.values(), _PARTIAL], 0.0) | sds

    def working_scale(self) -> WorkingScale | None:
        """Not every three correlations are possible together, so one is searched as a partial."""
        if len(self.pairs) < 3:
            return None
        name, first, second = self.pairs.values()

        def room(p: Params) -> Array:
            return jnp.sqrt((1 - p[first] ** 2) * (1 - p[second] ** 2))

        return WorkingScale(
            (name,),
            {_PARTIAL: _COR},
            lambda p: {name: p[first] * p[second] + p[_PARTIAL] * room(p)},
            lambda p: {_PARTIAL: (p[name] - p[first] * p[second]) / room(p)},
        )

    def factor(self, p: Params) -> dict[str, dict[int, Array]]:
        """For each effect, the elements of its row of the Cholesky factor that are not 0."""
        factor, pairs = {}, self.pairs
        for i, name in enumerate(self.names):
            row: dict[int, Any] = {}
            left: Any = 1.0
            for j, other in enumerate(self.names[:i]):
                if (name, other) in pairs:
                    partial = p[_PARTIAL if len(pairs) == 3 and j else pairs[name, other]]
                    row[j], left = left * partial, left * jnp.sqrt(1 - partial**2 + 1e-20)
            factor[name] = {j: p[self.sds[name]] * v for j, v in {**row, i: left}.items()}
        return factor
