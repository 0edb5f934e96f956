"""The reader model of Punt et al. (2008), on the engine.

A fish's true age a has probability pi(a), and each of its reads is an independent draw from its
reader's P(read | a). A unit is a distinct pattern of reads, with a count.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.ageing.data.reads import ReaderData
from jaxgrowth.ageing.matrix.binned import SQUEEZE, read_probabilities
from jaxgrowth.ageing.model.composition import Composition, penalty
from jaxgrowth.ageing.model.curves import Curves
from jaxgrowth.ageing.model.patterns import Layout, Patterns
from jaxgrowth.engine.contract.model import Evaluation
from jaxgrowth.engine.contract.parameters import Parameter, Params, WorkingScale
from jaxgrowth.engine.contract.units import UnitModel, over_blocks
from jaxgrowth.engine.integration.backends import Supplied
from jaxgrowth.engine.numerics.special import log, reciprocal

_LEAST_PROBABILITY = 1e-100
_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Starts(NamedTuple):
    """For each parameter of the curves; see `Term`."""

    value: Any
    per_cv: Any
    logged: Any
    unused: Any
    """Where several models share a program, each has some that it only holds at their start."""


class ReaderModel(UnitModel):
    mean: Curves
    sd: Curves
    composition: Composition
    start: Starts
    layout: Layout = eqx.field(static=True)
    ranges: tuple[tuple[str, Parameter], ...] = eqx.field(static=True)
    """The parameters of the curves."""
    held: tuple[tuple[str, float], ...] = eqx.field(static=True, default=())

    def parameters(self) -> Mapping[str, Parameter]:
        return {**dict(self.ranges), **self.composition.parameters()}

    def working_scale(self, data: Any) -> WorkingScale | None:
        return self.composition.working_scale()

    def fixed(self, data: Any) -> Params:
        return dict(self.held)

    def units(self, data: Patterns) -> tuple[Any, Array]:
        return (data.reads, data.prior), data.fish

    def starts(self, data: Patterns) -> list[Params]:
        counts, cv = data.summary(self.layout)
        value, per_cv, logged, _ = self.start
        scaled = (
            value * cv if logged is None else jnp.where(logged, value + jnp.log(cv), value * cv)
        )
        ends = np.cumsum([p.size for _, p in self.ranges])[:-1]
        parts = zip(self.ranges, jnp.split(jnp.where(per_cv, scaled, value), ends), strict=True)
        curves = {name: part.reshape(p.shape) for (name, p), part in parts}
        return [{**curves, **self.composition.start(counts)}]

    def curves(self, p: Params) -> tuple[tuple[Array, Array, Array], Array]:
        """The mean and SD of each kind of read and each data set's log weights; and the penalty."""
        values = jnp.concatenate([jnp.ravel(p[name]) for name, _ in self.ranges])
        cost = jnp.asarray(penalty(p), float)
        if self.start.unused is not None:
            cost += 50 * (self.start.unused * (values - self.start.value) ** 2).sum()
        if (logged := self.start.logged) is not None:
            values = jnp.where(logged, jnp.exp(values * logged), values)
        return (self.mean(values), jnp.abs(self.sd(values)), self.composition.log_weights(p)), cost

    def terms(self, p: Params, data: Any) -> tuple[Array, Array]:
        mean, sd, log_weights = self.curves(p)[0]
        return _stacked(read_probabilities(mean, sd)), self._priors(log_weights)

    def loglik(self, terms: tuple[Array, Array], unit: Any) -> Array:
        return log(_joint(*terms, *unit).sum(-1) + _LEAST_PROBABILITY)

    def search_penalty(self, p: Params, data: Any) -> Any:
        return penalty(p)

    def total(self, p: Params, data: Patterns, state: Any) -> tuple[Array, Any]:
        return super().total(p, data, state)[0] - self.curves(p)[1], state

    def integrator(self) -> Supplied:
        return Supplied(self, ReaderModel.with_gradient)

    def with_gradient(
        self, unpack: Callable[[Array], Params], x: Array, data: Patterns, state: Any, probe: Array
    ) -> Evaluation:
        """By Fisher's identity: the score is that of a known age, averaged over its posterior."""

        def curves(x: Array) -> tuple[tuple[Array, Array, Array], Array]:
            return self.curves(unpack(x))

        ((mean, sd, log_weights), cost), pull = jax.vjp(curves, x)
        mean, sd, priors = lax.optimization_barrier((mean, sd, self._priors(log_weights)))
        shares = priors[: len(log_weights)]
        # Each row of the table depends on one mean and one SD, so one tangent serves all ages.
        table, push = jax.linearize(read_probabilities, mean, sd)
        # The addend is below any probability but 0, and keeps the slopes' squares finite.
        one, inverse = jnp.ones_like(sd), reciprocal(table + 1e-120)
        slopes = [push(one, 0 * one) * inverse, push(0 * one, one) * inverse]
        rows = _stacked(table)

        def expected(units: Any, count: Array, state: Any) -> tuple[Any, Any]:
            joint = lax.optimization_barrier(_joint(rows, priors, *units))
            total = joint.sum(-1) + _LEAST_PROBABILITY
            fish = joint * (count / total)[:, None]
            reads = jnp.zeros_like(rows)
            for index in units[0]:
                reads = reads.at[index].add(fish, **_IN_BOUNDS)
            ages = jnp.zeros_like(priors).at[units[1]].add(fish, **_IN_BOUNDS)
            return ((count * log(total)).sum(), reads[:-1], ages[: len(shares)]), state

        (value, reads, ages), _ = over_blocks(expected, *self.units(data), None)
        reads, fitted = reads.reshape(table.shape).swapaxes(1, 2), shares * ages.sum(1)[:, None]
        by_age = [(reads * slope).sum(-1) for slope in slopes]
        (gradient,) = pull(((*by_age, ages - fitted), -jnp.ones(())))

        def information() -> Array:
            """As if ages were known, less a share for the proportions, which reads blur most."""
            jacobian = jnp.concatenate(jax.jacfwd(lambda x: curves(x)[0])(x)).reshape(-1, x.size)
            known = jnp.concatenate([*((reads * slope**2).sum(-1) for slope in slopes), fitted / 3])
            return (jacobian.T * known.reshape(1, -1)) @ jacobian + 0.1 * jnp.eye(x.size)

        squares = lax.cond(probe, information, lambda: jnp.zeros((x.size, x.size)))
        return Evaluation(value - cost, gradient, state, squares)

    def derived(self, p: Params, data: Any) -> Params:
        """By true age: each reader's `sd` and `bias`, and each data set's `proportions`."""
        mean, sd, log_weights = self.curves(p)[0]
        bias, exact = mean - (jnp.arange(mean.shape[1])[None, :] + 0.5), jnp.zeros_like(sd[:1])
        kinds = np.array(self.layout.kinds)
        return {
            "sd": jnp.concatenate([sd, exact])[kinds],
            "bias": jnp.concatenate([bias, exact])[kinds],
            "proportions": self.composition.proportions(log_weights),
        }

    def simulate(self, p: Params, like: ReaderData, key: Array) -> ReaderData:
        """The same readers see the same number of fish, and known ages stay as they are."""
        age_key, read_key = jax.random.split(key)
        priors = self._priors(self.curves(p)[0][2])
        below = priors.cumsum(1)[self.layout.priors(like)][:, :-1]
        age = (below < jax.random.uniform(age_key, (len(below), 1))).sum(1)
        by_age = self.derived(p, like)
        noise = SQUEEZE * jnp.arctanh(jax.random.normal(read_key, like.reads.shape) / SQUEEZE)
        reads = age[:, None] + 0.5 + by_age["bias"].T[age] + by_age["sd"].T[age] * noise
        reads = jnp.where(
            jnp.isnan(like.reads), jnp.nan, jnp.clip(jnp.floor(reads), 0, like.oldest)
        )
        return like.with_rows(reads, like.count, like.data_set)

    def _priors(self, log_weights: Array) -> Array:
        """A row for each age composition, and then one for each known age."""
        known = np.eye(self.layout.ages)[: self.layout.ages * (-1 in self.layout.kinds)]
        return jnp.concatenate([self.composition.proportions(log_weights), known])


def _stacked(tables: Array) -> Array:
    """A row over true ages for each kind of reader and each read, and a last for no read."""
    rows = tables.swapaxes(1, 2).reshape(-1, tables.shape[1])
    return lax.optimization_barrier(jnp.pad(rows, ((0, 1), (0, 0)), constant_values=1.0))


def _joint(rows: Array, priors: Array, reads: list[Array], prior: Array) -> Array:
    """P(true age and these reads)."""
    factors = (rows.at[index].get(**_IN_BOUNDS) for index in reads)
    return functools.reduce(operator.mul, factors, priors.at[prior].get(**_IN_BOUNDS))
