"""Growth with normal effects for each group, on one to three of the curve's parameters.

L = prod over groups of the integral of N(u; 0, Sigma) prod over its fish of p(fish | u) du
"""

import itertools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation, Model
from jaxgrowth.engine.contract.parameters import Parameter, Params, WorkingScale
from jaxgrowth.engine.integration import effects
from jaxgrowth.engine.integration.effects import Placement
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.continuous import ContinuousAge
from jaxgrowth.growth.model.effects import small_samples
from jaxgrowth.growth.model.effects.design import GROUP
from jaxgrowth.growth.model.effects.fixed import FixedEffects
from jaxgrowth.growth.model.effects.moves import AGES
from jaxgrowth.growth.model.sample import Sample

NODES = {1: (7,), 2: (13, 5), 3: (9, 7, 4)}
"""By the number of effects."""
DENSE_NODES = {1: (31,), 2: (35, 9), 3: (15, 13, 6)}

_SD = Parameter(lower=0.0, may_rest=True)
_COR = Parameter(lower=-1.0, upper=1.0, may_rest=True)
_PARTIAL = "partial correlation"
_MOST_AT_ONCE = 2**19  # cells of points, fish and ages
_FEW_GROUPS = 150


class RandomEffects(FixedEffects):
    """A unit is a group. The engine integrates over standard normal z, where u = factor @ z."""

    blocks: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    """The parameters with random effects, which are correlated within a block."""
    groups: int = eqx.field(static=True)
    """How many there are, padding included."""
    nodes: tuple[int, ...] = eqx.field(static=True)

    @property
    def random(self) -> tuple[str, ...]:
        """In the order of z. The engine follows the last most closely, which is best for linf."""
        order = reversed([*self.lengths.form.parameters, AGES])
        return tuple(name for name in order if name in itertools.chain(*self.blocks))

    def sd_name(self, name: str) -> str:
        return f"sd_{'log_' * self._logged(name)}{name}"

    @property
    def pairs(self) -> dict[tuple[str, str], str]:
        """The name of each correlation."""
        pairs = (pair for block in self.blocks for pair in itertools.combinations(block, 2))
        return {(a, b): f"cor_{a}_{b}" for a, b in pairs}

    def variances(self) -> dict[str, Parameter]:
        sds = dict.fromkeys(map(self.sd_name, reversed(self.random)), _SD)
        return sds | dict.fromkeys(self.pairs.values(), _COR)

    def prepare(self, data: GrowthData) -> Sample:
        sample = super().prepare(data)
        group = jnp.nan_to_num((data.covariates or {})[GROUP]).astype(jnp.uint32)
        invalid = sample.invalid | (group >= self.groups).any()
        return sample._replace(units={**sample.units, "group": group}, invalid=invalid)

    def starts(self, data: Sample) -> list[Params]:
        span = data.anchors.old - data.anchors.young
        usual: Params = {
            "linf": 0.08,
            "k": 0.15,
            "t0": 0.05 * span,
            "ti": 0.05 * span,
            "a": 0.1 / span,
        }
        level = dict.fromkeys(self.pairs.values(), 0.0) | {_PARTIAL: 0.0}
        return [
            {**start, **level, **{self.sd_name(n): wide * usual.get(n, 0.08) for n in self.random}}
            for start, wide in zip(super().starts(data), itertools.cycle((1.0, 2.5)))
        ]

    def starts_wanted(self, data: Sample) -> Array:
        """Few groups may be explained by either of two effects."""
        rivals = len(self.random) > 1 and self.groups < _FEW_GROUPS
        return jnp.maximum(super().starts_wanted(data), 1 + rivals)

    def working_scale(self, data: Sample) -> WorkingScale | None:
        scales = [scale] if (scale := super().working_scale(data)) else []
        if len(self.pairs) == 3:  # not every three correlations are possible together
            name, first, second = self.pairs.values()

            def room(p: Params) -> Array:
                return jnp.sqrt((1 - p[first] ** 2) * (1 - p[second] ** 2))

            scales.append(
                WorkingScale(
                    (name,),
                    {_PARTIAL: _COR},
                    lambda p: {name: p[first] * p[second] + p[_PARTIAL] * room(p)},
                    lambda p: {_PARTIAL: (p[name] - p[first] * p[second]) / room(p)},
                )
            )
        return WorkingScale.joined(scales)

    def terms(self, p: Params, data: Sample) -> Params:
        """`factor` has a row of the Cholesky factor for each effect; the fish ride along."""
        factor, pairs = {}, self.pairs
        for i, name in enumerate(self.random):
            row: dict[int, Any] = {}
            left: Any = 1.0
            for j, other in enumerate(self.random[:i]):
                if (name, other) in pairs:
                    partial = p[_PARTIAL if len(pairs) == 3 and j else pairs[name, other]]
                    row[j], left = left * partial, left * jnp.sqrt(1 - partial**2 + 1e-20)
            factor[name] = {j: p[self.sd_name(name)] * v for j, v in {**row, i: left}.items()}
        return {**super().terms(p, data), "factor": factor, "fish": (data.units, data.counted)}

    def group_moves(self, terms: Params, z: Array) -> Params:
        rows = terms["factor"].items()
        return self.linked({name: sum(v * z[j] for j, v in row.items()) for name, row in rows})

    def moves_of_fish(self, terms: Params, z: Array) -> Params:
        """Each fish's moves, for z shaped (effects, groups)."""
        group = terms["fish"][0]["group"]
        by_group = self.group_moves(terms, z)
        return {name: move.at[group].get(mode="clip") for name, move in by_group.items()}

    def given(self, terms: Params) -> effects.Loglik:
        """The groups' log-likelihoods as a function of their effects."""
        units, weight = terms["fish"]

        def at(z: Array) -> Array:
            each = jax.vmap(self.of_fish, (None, 0, 0))(terms, units, self.moves_of_fish(terms, z))
            return jnp.zeros(self.groups).at[units["group"]].add(each * weight, mode="clip")

        def over(points: Array) -> Array:
            if len(points) * len(weight) * ages_a_fish(self.inner) * self.levels <= _MOST_AT_ONCE:
                return jax.vmap(at)(points)
            return lax.map(jax.checkpoint(at, prevent_cse=False), points)

        return over

    def masses(self, terms: Params, state: Placement) -> tuple[Array, Array, Placement]:
        """The points of the rule, the log of each one's part in the likelihood, and the state."""
        still = jax.tree.map(lax.stop_gradient, self).given(lax.stop_gradient(terms))
        state = effects.place(still, lax.stop_gradient(state))
        points, log_weight = effects.rule(still, state.used, self.nodes)
        return points, self.given(terms)(points) + log_weight, state

    def initial_state(self, p: Params, data: Sample) -> Placement:
        return _by_group(effects.unplaced(len(self.random), self.groups), -1, 0)

    def units(self, data: Sample) -> tuple[Array, Array]:
        fish = jnp.zeros(self.groups).at[data.units["group"]].add(data.counted, mode="clip")
        return jnp.arange(self.groups), 1.0 * (fish > 0)

    def _pointwise(self, p: Params, data: Sample, state: Placement) -> tuple[Array, Placement]:
        terms = lax.optimization_barrier(self.terms(p, data))
        _, masses, state = self.masses(terms, _by_group(state, 0, -1))
        return effects.integral(masses), _by_group(state, -1, 0)

    def total(self, p: Params, data: Sample, state: Placement) -> tuple[Array, Placement]:
        each, state = self._pointwise(p, data, state)
        return each.sum(), state  # a group with no fish integrates to 1

    def loglik(self, terms: Params, unit: Any) -> Array:
        """Mapped over the groups, all but the last step is done once."""
        state = effects.unplaced(len(self.random), self.groups)
        return effects.integral(self.masses(terms, state)[1])[unit]

    def _evaluate(
        self, unpack: Callable[[Array], Params], x: Array, data: Any, state: Any, probe: Array
    ) -> Evaluation:
        return Model._evaluate(self, unpack, x, data, state, probe)

    def draw_groups(self, p: Params, data: Sample, key: Array) -> Params:
        z = jax.random.normal(key, (self.groups, len(self.random))).T
        return self.moves_of_fish(self.terms(p, data), z)

    def small_sample(
        self, estimate: Params, se: Params, data: GrowthData, level: float
    ) -> dict[str, tuple[Any, Any]]:
        """Intervals that allow for the number of groups, for the parameters that rest on it."""
        return small_samples.limits(self, estimate, se, data, level)


def ages_a_fish(model: Model) -> int:
    """How many ages the likelihood of one fish visits."""
    if isinstance(model, AgeClasses):
        return len(model.given or ()) or model.classes or 3 * model.read_values // 2 + 3
    return 2 * model.nodes if isinstance(model, ContinuousAge) else 1


def _by_group(state: Placement, source: int, destination: int) -> Placement:
    """The engine's other parts take a state with its units first."""
    return jax.tree.map(lambda a: jnp.moveaxis(a, source, destination), state)
