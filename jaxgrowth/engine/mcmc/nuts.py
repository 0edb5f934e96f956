"""NUTS with a dense metric (Hoffman & Gelman 2014), a round at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from blackjax.mcmc import hmc, nuts
from jax import Array, lax

from jaxgrowth.engine.mcmc.target import Target
from jaxgrowth.engine.runtime import devices

_MOST_DOUBLINGS = 9


class Chains(NamedTuple):
    """z = centre + root y, and the kernel moves y with a unit metric."""

    centre: Any
    """A point of positive density."""
    root: Any
    z: Any
    tuning: DualAveragingAdaptationState
    adapting: Any
    target_accept: Any
    seeds: Any
    """Key data, shaped (chains, steps, 2)."""


class Path(NamedTuple):
    """Shaped (chains, steps)."""

    z: Any
    vector: Any
    loglik: Any
    divergent: Any
    acceptance: Any
    gradients: Any


def whitened(target: Target, warm: Any, centre: Array, root: Array) -> Callable[..., Array]:
    """The log density of y, where z = centre + root y."""

    @jax.jit
    def loglik_and_slope(z: Array) -> tuple[Array, Array]:
        found = target.evaluate(z, warm, jnp.asarray(False))
        return found.value, found.gradient

    loglik = jax.custom_jvp(lambda z: loglik_and_slope(z)[0])
    loglik.defjvp(lambda z, move: (lambda v, g: (v, g @ move[0]))(*loglik_and_slope(z[0])))

    def log_density(y: Array) -> Array:
        z = centre + root @ y
        log_prior = target.log_prior(z)
        # Beyond a wall the model may be undefined, or slow to fail.
        density = log_prior + loglik(jnp.where(log_prior > -jnp.inf, z, centre))
        return jnp.where(density > -1e20, density, -jnp.inf)

    return log_density


def advance(target: Target, warm: Any, chains: Chains) -> tuple[Path, DualAveragingAdaptationState]:
    """Each chain's next states, and its step size's state after them."""
    log_density = whitened(target, warm, chains.centre, chains.root)
    kernel, update = nuts.build_kernel(), dual_averaging_adaptation(chains.target_accept)[1]
    unit = jnp.ones(len(chains.centre))

    def step(carry: tuple[Any, Any], key: Array) -> tuple[tuple[Any, Any], tuple[Array, ...]]:
        at, tuning = carry
        size = jnp.exp(jnp.where(chains.adapting, tuning.log_step_size, tuning.log_step_size_avg))
        at, info = kernel(key, at, log_density, size, unit, _MOST_DOUBLINGS)
        ends = info.trajectory_leftmost_state, info.trajectory_rightmost_state
        wall = jnp.isneginf(ends[0].logdensity) | jnp.isneginf(ends[1].logdensity)
        # The step that meets a wall says nothing about the step size, and is no divergence.
        taken = info.num_integration_steps
        acceptance = info.acceptance_rate * taken / jnp.maximum(taken - wall, 1)
        tuning = lax.cond(chains.adapting, lambda: update(tuning, acceptance), lambda: tuning)
        record = (at.position, at.logdensity, info.is_divergent & ~wall, acceptance, taken)
        return (at, tuning), record

    y = jnp.linalg.solve(chains.root, (chains.z - chains.centre[None, :]).T).T
    states = lax.map(lambda y: hmc.init(y, log_density), jnp.concatenate([y, 0 * y[:1]]))
    possible = jnp.isfinite(states.logdensity + states.logdensity_grad.sum(1))[:-1]
    states = jax.tree.map(lambda a: a[jnp.where(possible, jnp.arange(len(y)), len(y))], states)

    def chain(each: tuple[Any, Any, Array]) -> Any:
        return lax.scan(step, each[:2], each[2])

    each = (states, chains.tuning, jax.random.wrap_key_data(chains.seeds))
    abreast = devices.abreast()
    (_, tuning), (y, density, *record) = jax.vmap(chain)(each) if abreast else lax.map(chain, each)
    z = chains.centre[None, None, :] + y @ chains.root.T
    vector, log_prior = jax.vmap(jax.vmap(lambda z: (target.vector(z), target.log_prior(z))))(z)
    return Path(z, vector, density - log_prior, *record), tuning


def fresh_tuning(log_step_size: np.ndarray) -> DualAveragingAdaptationState:
    """The start of dual averaging, for each chain. It shrinks towards the given size."""
    count = len(log_step_size)
    return DualAveragingAdaptationState(
        log_step_size,
        log_step_size,
        np.ones(count, int),
        np.zeros(count),
        log_step_size,  # type: ignore[arg-type]
    )


def refit(root: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The metric's root from warm-up draws, shaped (draws, size).

    Their covariance is shrunk towards the old metric by as much as noise can explain the
    difference (Ledoit & Wolf 2004), so a good Hessian survives a short warm-up.
    """
    y = np.linalg.solve(root, (z - z.mean(0)).T).T
    count, size = y.shape
    covariance = y.T @ y / count
    sphere = np.eye(size) * max(np.trace(covariance) / size, 1e-12)
    # The squares of successive draws are correlated: three count as about one.
    noise = 3 * (((y * y).sum(1) ** 2).mean() - (covariance**2).sum()) / count
    shrink = np.clip(
        noise / max(((covariance - sphere) ** 2).sum(), 1e-300), size / (count + size), 1
    )
    return root @ np.linalg.cholesky(shrink * sphere + (1 - shrink) * covariance)
