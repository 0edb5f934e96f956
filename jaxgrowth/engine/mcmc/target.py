"""A posterior as a density on the vector `z` that the samplers move. All of it is traceable.

A parameter that is searched as itself is mapped onto the range that its prior allows, by a log or
a logit. The model's working scale is kept as it is, since that is where the likelihood is nearly
Gaussian: the bounds of the parameters that it replaces become walls, beyond which the density is 0.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.model import Evaluation, Model
from jaxgrowth.engine.contract.parameters import Layout, Params
from jaxgrowth.engine.mcmc.priors import Flat, Priors, limits
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.errors import InputError


class Problem(NamedTuple):
    """What the posteriors of a batch share. Parameters without a prior take the model's own."""

    model: Model
    priors: Priors
    fix: Params
    start: Params | None = None


class Target:
    """The posterior for one data set. Unless `informed`, the priors do not narrow any range."""

    def __init__(self, problem: Problem, data: Any, informed: Array | bool = True) -> None:
        self.model = problem.model
        self.data = self.model.prepare(data)
        self.space = space = space_of(self.model, self.data, problem.fix)
        if not space.size:
            raise InputError("Every parameter is fixed, so there is nothing to sample.")
        self.free = {name: p for name, p in space.natural.items() if name not in space.fixed}
        priors = {**self.model.priors(self.data), **problem.priors}
        self.priors = {name: priors.get(name, Flat()) for name in self.free}
        self.limits = {}
        for name, p in self.free.items():
            low, high = limits(self.priors[name], p)
            self.limits[name] = (
                jnp.where(informed, low, p.lower),
                jnp.where(informed, high, p.upper),
            )

        self.walled = [n for n, p in self.free.items() if space.coordinates.get(n) != p]
        self.working = [n for n, p in space.coordinates.items() if self.free.get(n) != p]
        ranges = [
            (np.full(p.shape, p.lower), np.full(p.shape, p.upper))
            if name in self.working
            else self.limits[name]
            for name, p in space.coordinates.items()
        ]
        lower, upper = map(flatten, zip(*ranges, strict=True))
        self._range = Range(lower, upper, self.model.bound_sharpness)
        self.constrained = self._range.has_lower | self._range.has_upper

    def unpack(self, z: Array) -> Params:
        """Every parameter by name: natural, working and fixed."""
        return self._named(self._range.constrain(z)[0])

    def evaluate(self, z: Array, state: Any, probe: Array) -> Evaluation:
        """The log-likelihood and its gradient in `z`."""
        layout = Layout(self.unpack, self.space.slices)
        return self.model.integrator()._evaluate(layout, z, self.data, state, probe)

    def pack(self, natural: Params) -> Array:
        """The `z` of natural values."""
        values = self.space.complete({**natural, **self.space.fixed})
        return self._range.unconstrain(flatten(values[name] for name in self.space.coordinates))

    def vector(self, z: Array) -> Array:
        """The natural parameters end to end, fixed ones included."""
        p = self.unpack(z)
        return flatten(jnp.broadcast_to(p[n], q.shape) for n, q in self.space.natural.items())

    def log_prior(self, z: Array) -> Array:
        """The prior's density on `z`; -inf beyond a wall."""
        inside, log_slope = self._range.constrain(z)
        density = self._natural_prior(self._named(inside)) + log_slope.sum()
        if self.walled:
            density += self._log_volume(inside)
        return jnp.where(jnp.isfinite(density), density, -jnp.inf)

    def penalty(self, z: Array) -> Array:
        """The prior's density with every natural parameter on its log or logit scale.

        It falls smoothly to -inf at a wall, so the mode under it is never on one.
        """
        inside, log_slope = self._range.constrain(z)
        p = self._named(inside)
        density = self._natural_prior(p) + (log_slope * ~self._is_working()).sum()
        if self.walled:
            density += self.range_of(self.walled).log_gaps(flatten(p[n] for n in self.walled)).sum()
        return density

    def range_of(self, names: Iterable[str]) -> "Range":
        """The limits of some natural parameters, end to end."""
        lower, upper = map(flatten, zip(*(self.limits[name] for name in names), strict=True))
        return Range(lower, upper)

    def _named(self, inside: Array) -> Params:
        space = self.space
        values = {n: inside[space.slices[n]].reshape(p.shape) for n, p in space.coordinates.items()}
        return space.complete({**space.fixed, **values})

    def _is_working(self) -> np.ndarray:
        coordinates = self.space.coordinates
        sizes = [p.size for p in coordinates.values()]
        return np.repeat([name in self.working for name in coordinates], sizes)

    def _natural_prior(self, p: Params) -> Array:
        density = sum(prior.log_prob(p[name]).sum() for name, prior in self.priors.items())
        within = self.range_of(self.free).holds(flatten(p[name] for name in self.free))
        return jnp.where(within.all(), density, -jnp.inf)

    def _log_volume(self, inside: Array) -> Array:
        """log |d walled parameters / d working ones|."""

        def walled(inside: Array) -> Array:
            p = self._named(inside)
            return flatten(p[name] for name in self.walled)

        directions = np.eye(len(inside))[self._is_working()]
        jacobian = jax.vmap(lambda move: jax.jvp(walled, (inside,), (move,))[1])(directions)
        return jnp.log(jnp.abs(jnp.linalg.det(jacobian)))


class Range:
    """`Parameter`'s log and logit scales, for vectors of ends that are traced.

    With a `sharpness` k, the share u of a finite range has z = logit(u^k) / k. A high k keeps the
    log scale until close to the upper end, which suits a likelihood that is normal in the logs.
    """

    def __init__(self, lower: Array, upper: Array, sharpness: int = 1) -> None:
        self.sharpness = sharpness
        self.has_lower, self.has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
        self.both = self.has_lower & self.has_upper
        self.lower = jnp.where(self.has_lower, lower, 0.0)
        self.upper = jnp.where(self.has_upper, upper, 0.0)
        self.width = jnp.where(self.both, self.upper - self.lower, 1.0)

    def constrain(self, z: Array) -> tuple[Array, Array]:
        """The values, and the log of their slope in `z` up to a constant."""
        log_gap = jnp.where(self.has_lower, z, jnp.where(self.has_upper, -z, 0.0))
        gap = jnp.exp(log_gap)
        k = self.sharpness
        crowding = 1 + jnp.where(self.both, gap, 0.0) ** k
        log_crowding = jnp.log(crowding)
        crowding = crowding if k == 1 else jnp.exp(log_crowding / k)
        value = jnp.where(self.has_upper, self.upper - gap, z)
        value = jnp.where(self.has_lower, self.lower + self.width * gap / crowding, value)
        return value, log_gap - (1 + 1 / k) * log_crowding

    def unconstrain(self, value: Array) -> Array:
        above, below = self._gaps(value)
        if (k := self.sharpness) != 1:
            room = self.width * (1 - (above / self.width) ** k) ** (1 / k)
            below = jnp.where(self.both, room, below)
        return jnp.where(self.has_lower | self.has_upper, jnp.log(above / below), value)

    def log_gaps(self, value: Array) -> Array:
        """The log of the product of the distances to the finite ends."""
        above, below = self._gaps(value)
        return jnp.log(above * below)

    def holds(self, value: Array) -> Array:
        above, below = self._gaps(value)
        return (above > 0) & (below > 0) & jnp.isfinite(value)

    def middle(self, value: Array) -> Array:
        """The middle of each finite range; elsewhere `value`."""
        return jnp.where(self.both, self.lower + 0.5 * self.width, value)

    def admit(self, value: Array) -> Array:
        """`value`, or where that is outside the range, a point a little way inside."""
        end = jnp.where(self.has_upper & ~(self.has_lower & (value <= self.lower)), 1, 0)
        edge = jnp.where(end, self.upper, self.lower)
        margin = jnp.where(edge == 0, 0.1, 0.1 * jnp.abs(edge))
        margin = jnp.where(self.both, jnp.minimum(margin, 0.1 * self.width), margin)
        return jnp.where(self.holds(value), value, edge + (1 - 2 * end) * margin)

    def _gaps(self, value: Array) -> tuple[Array, Array]:
        return (
            jnp.where(self.has_lower, value - self.lower, 1.0),
            jnp.where(self.has_upper, self.upper - value, 1.0),
        )


def flatten(values: Iterable[Any]) -> Array:
    """Arrays end to end."""
    return jnp.concatenate([jnp.ravel(jnp.asarray(value, float)) for value in values])
