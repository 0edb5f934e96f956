"""Hamiltonian Monte Carlo of random length, for large and nearly normal posteriors.

Under a good dense metric such a posterior is a unit normal, and a quarter of an orbit gives an
independent draw. That needs none of NUTS's search for a turn. Each step follows the unit normal's
orbit exactly and is kicked only by what is left (split HMC), so three or four steps are enough.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import ndtri

from jaxgrowth.engine.mcmc.nuts import Path, whitened
from jaxgrowth.engine.mcmc.target import Target
from jaxgrowth.engine.runtime import devices

LEAST_PARAMETERS = 30
"""With fewer, NUTS's trees are short, and its safety costs little."""

_TIMES, _JITTER = (1.4, 2.6), (0.6, 1.2)
_MOST_STEPS, _LONGEST = 32, 1.0
_DIVERGENT = 1000.0  # of energy, as in NUTS


class Moves(NamedTuple):
    """All that is random, shaped (chains, draws). A generator would be slow to compile and run."""

    momentum: Any
    step: Any
    count: Any
    allowance: Any
    """A move is accepted if the energy rises by less than this."""


class Chains(NamedTuple):
    """z = centre + root y, and the kernel moves y with a unit metric."""

    centre: Any
    """A point of positive density."""
    root: Any
    middle: Any
    """The posterior's mean in y, as far as it is known."""
    y: Any
    moves: Moves


class _State(NamedTuple):
    y: Array
    momentum: Array
    density: Array
    slope: Array

    @property
    def energy(self) -> Array:
        return 0.5 * (self.momentum**2).sum() - self.density


def moves(rng: np.random.Generator, shape: tuple[int, int], size: int, step: float) -> Moves:
    """Varied steps get a chain out of tight corners, and varied times keep it from cycling."""
    count = np.clip(np.rint(rng.uniform(*_TIMES, shape) / step), 1, _MOST_STEPS)
    steps = step * rng.uniform(*_JITTER, shape)
    momentum = rng.standard_normal((*shape, size))
    return Moves(momentum, steps, count.astype(int), rng.standard_exponential(shape))


def advance(target: Target, warm: Any, chains: Chains) -> tuple[Path, Array]:
    """Each chain's next states, and the slope of the log density in y at each."""
    evaluate = jax.value_and_grad(whitened(target, warm, chains.centre, chains.root))

    def move(at: _State, how: Moves) -> tuple[_State, Any]:
        cos, sin, half = jnp.cos(how.step), jnp.sin(how.step), jnp.tan(0.5 * how.step)

        def leap(_: Array, now: _State) -> _State:
            offset = now.y - chains.middle
            momentum = now.momentum + half * (now.slope + offset)
            offset, momentum = cos * offset + sin * momentum, cos * momentum - sin * offset
            density, slope = evaluate(y := chains.middle + offset)
            return _State(y, momentum + half * (slope + offset), density, slope)

        at = at._replace(momentum=how.momentum)
        end = lax.fori_loop(0, how.count, leap, at)
        rise = end.energy - at.energy
        rise = jnp.where(jnp.isnan(rise), jnp.inf, rise)
        at = jax.tree.map(lambda new, old: jnp.where(rise < how.allowance, new, old), end, at)
        divergent = (rise > _DIVERGENT) & ~(jnp.isneginf(end.density) & bool(target.walled))
        return at, (at, divergent, jnp.exp(-jnp.maximum(rise, 0)))

    def chain(each: tuple[Array, Moves]) -> Any:
        # A first step of no length gets the density, from the one call that is compiled.
        y, moves = each
        still = Moves(0 * y, 0.0, 1, jnp.inf)
        moves = jax.tree.map(lambda a, b: jnp.concatenate([jnp.asarray(a)[None], b]), still, moves)
        first = _State(y, 0 * y, jnp.zeros(()), 0 * y)
        return jax.tree.map(lambda a: a[1:], lax.scan(move, first, moves)[1])

    each, abreast = (chains.y, chains.moves), devices.abreast()
    at, divergent, acceptance = jax.vmap(chain)(each) if abreast else lax.map(chain, each)
    z = chains.centre[None, None, :] + at.y @ chains.root.T
    vector, log_prior = jax.vmap(jax.vmap(lambda z: (target.vector(z), target.log_prior(z))))(z)
    path = Path(z, vector, at.density - log_prior, divergent, acceptance, chains.moves.count)
    return path, at.slope


def next_step(step: float, acceptance: float, wanted: float) -> float:
    """In many dimensions acceptance is 2 Phi(-c step^2)."""
    ratio = ndtri(wanted / 2) / ndtri(np.clip(acceptance, 1e-6, 0.999) / 2)
    return min(step * float(np.clip(ratio**0.5, 0.25, 1.5)), _LONGEST)


def refit(root: np.ndarray, z: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The root of the metric under which draws and their slopes have the same covariance.

    For a normal posterior that is exact from a few more draws than dimensions, where the draws'
    own covariance would need thousands. Directions that they do not span keep the old metric.
    Where the slopes are not those of a normal the draws spread further, and the root is stretched.
    """
    y, g = np.linalg.solve(root, (z - z.mean(0)).T).T, (slopes - slopes.mean(0)) @ root
    spread, pull = (a.T @ a + 5 * np.eye(len(root)) for a in (y, g))
    lower = np.linalg.cholesky(spread)
    values, vectors = np.linalg.eigh(lower.T @ pull @ lower)
    change = lower @ (vectors * values**-0.25)
    rest = np.linalg.solve(change, y.T).T + g @ change
    return root @ change @ np.linalg.cholesky(np.eye(len(root)) + 0.5 * rest.T @ rest / len(z))
