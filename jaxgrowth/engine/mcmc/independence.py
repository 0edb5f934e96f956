"""An independence sampler that spends few evaluations of the likelihood.

The prior is cheap, and the log-likelihood is nearly quadratic on the working scale, so together
they make a cheap stand-in s for the posterior, walls and all. Student-t candidates are screened
against it by rejection (Tierney 1994, section 2.3.4). The survivors have density proportional to

    q = t min(1, max(s / t, floor)),

and only they are given to the model. The Metropolis-Hastings step corrects whatever s gets wrong.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import random_walk
from jax import Array, lax

from jaxgrowth.engine.mcmc.target import Target
from jaxgrowth.engine.runtime import devices

MOST_PARAMETERS = 12
"""Beyond this a pilot cannot fit the quadratic, and NUTS is the better sampler."""

_DF = 4
_LOG_FLOOR = math.log(0.03)  # keeps the t's tails wherever the stand-in is too light
_POOL, _LEAST_SURVIVORS, _BLOCK = 512, 16, 16
_upper = functools.cache(np.triu_indices)


class Proposal(NamedTuple):
    """z = centre + root y, and log s = log prior + (1, y) form (1, y)'. Without a form, s = t."""

    centre: np.ndarray
    root: np.ndarray
    form: np.ndarray | None = None


class Pool(NamedTuple):
    """A proposal, and all that is random in its candidates."""

    centre: Any
    root: Any
    form: Any
    """NaN if there is none."""
    normal: Any
    chi_square: Any
    exponential: Any


@dataclasses.dataclass(frozen=True)
class Trials:
    """Proposals, one a row. `log_weight` is log posterior - log q."""

    table: np.ndarray
    size: int
    """Of z."""

    log_weight = property(lambda self: self.table[..., 0])
    loglik = property(lambda self: self.table[..., 1])
    log_prior = property(lambda self: self.table[..., 2])
    z = property(lambda self: self.table[..., 3 : 3 + self.size])
    vector = property(lambda self: self.table[..., 3 + self.size :])


def pool(proposal: Proposal, rng: np.random.Generator) -> Pool:
    """Drawn on the host: a random generator would double the time to compile `evaluate`."""
    centre, root, form = proposal
    form = np.full((len(centre) + 1,) * 2, np.nan) if form is None else form
    normal, chi_square = rng.standard_normal((_POOL, len(centre))), rng.chisquare(_DF, _POOL)
    return Pool(centre, root, form, normal, chi_square, rng.standard_exponential(_POOL))


def evaluate(target: Target, warm: Any, pool: Pool) -> tuple[Array, Array]:
    """The table of the candidates, and which of them survived. Only those have a likelihood."""
    y = pool.normal / jnp.sqrt(pool.chi_square / _DF)[:, None]
    z = pool.centre[None, :] + (y[:, None, :] * pool.root[None]).sum(-1)
    padded = jnp.pad(y, [(0, 0), (1, 0)], constant_values=1.0)
    level = (padded[:, :, None] * pool.form[None] * padded[:, None, :]).sum((1, 2))
    z, level, log_t = lax.optimization_barrier((z, level, _log_t(jnp, y)))
    log_prior, vector = jax.vmap(lambda z: (target.log_prior(z), target.vector(z)))(z)
    plain = jnp.isnan(pool.form[0, 0])
    keep = jnp.where(plain, 0.0, jnp.clip(log_prior + level - log_t, _LOG_FLOOR, 0.0))
    # With nothing to screen them, half of the candidates are enough.
    survives = jnp.where(plain, np.arange(_POOL) < _POOL // 2, -pool.exponential < keep)
    survives &= log_prior > -jnp.inf

    loglik = (_abreast if devices.abreast() else _in_turn)(target, warm, z, survives)
    log_weight = loglik + log_prior - log_t - keep
    log_weight = jnp.where(survives & (jnp.abs(log_weight) < 1e20), log_weight, -jnp.inf)
    return jnp.column_stack([log_weight, loglik, log_prior, z, vector]), survives


def _in_turn(target: Target, warm: Any, z: Array, wanted: Array) -> Array:
    def total(z: Array) -> Array:
        return target.model.integrator()._value(target.unpack(z), target.data, warm)

    return lax.map(lambda a: lax.cond(a[0], total, lambda z: jnp.zeros(()), a[1]), (wanted, z))


def _abreast(target: Target, warm: Any, z: Array, wanted: Array) -> Array:
    """Abreast both sides of a branch run, so the wanted rows are gathered into blocks instead."""
    blocks = jnp.argsort(~wanted).reshape(-1, _BLOCK)
    totals = jax.vmap(lambda z: target.model.total(target.unpack(z), target.data, warm)[0])

    def add(block: Array, loglik: Array) -> Array:
        return loglik.at[blocks[block]].set(totals(z[blocks[block]]), unique_indices=True)

    return jnp.where(wanted, lax.fori_loop(0, -(-wanted.sum() // _BLOCK), add, jnp.zeros(_POOL)), 0)


def survivors(table: np.ndarray, survives: np.ndarray, count: int) -> np.ndarray:
    """The `count` rows that survived. If very few, sure rejections are added so that a run ends."""
    if count < _LEAST_SURVIVORS:
        survives = survives | (np.arange(_POOL) < _LEAST_SURVIVORS - count)
    return table.compress(survives, 0)


def walk(_: None, request: tuple[Array, Array]) -> Array:
    """Metropolis-Hastings chains through log weights shaped (1 + steps, chains), as row numbers.

    Row 0 is where the chains are, and row i their i-th proposals. Each round of the steps has its
    own seed. One program serves all models.
    """
    log_weight, seeds = request
    steps, count = len(log_weight) - 1, log_weight.shape[1]
    kernel = random_walk.build_irmh()

    def chain(log_weight: Array, keys: Array) -> Array:
        def step(at: Any, trial: tuple[Array, Array]) -> tuple[Any, Array]:
            at, _ = kernel(trial[0], at, lambda row: log_weight[row], lambda _: trial[1])
            return at, at.position

        first = random_walk.RWState(jnp.asarray(0), log_weight[0])  # type: ignore[arg-type]
        return lax.scan(step, first, (keys.ravel(), jnp.arange(1, steps + 1)))[1]

    def split(seed: Array) -> Array:
        return jax.random.split(jax.random.wrap_key_data(seed), (count, steps // len(seeds)))

    return jax.vmap(chain, 1, 1)(log_weight, jax.vmap(split)(seeds))


def _log_t(xp: Any, y: Any) -> Any:
    return -0.5 * (_DF + y.shape[-1]) * xp.log1p((y * y).sum(-1) / _DF)


def efficiency(log_weight: np.ndarray) -> float:
    """The effective share of importance-weighted draws: 1 if q is the posterior."""
    if not math.isfinite(most := log_weight.max()):
        return 0.0
    weight = np.exp(log_weight - most)
    return float(weight.sum() ** 2 / (weight @ weight) / len(weight))


def refit(old: Proposal, rounds: list[Trials]) -> Proposal:
    """A proposal fitted, on the host, to all the pilot's evaluations."""
    shares = []
    for trials in rounds:
        weight = np.exp(trials.log_weight - max(trials.log_weight.max(), -1e300))
        # Truncation stops one lucky point from setting the shape (Ionides 2008).
        weight = np.minimum(weight, weight.mean() * len(weight) ** 0.5)
        shares.append(weight * weight.sum() / max((weight**2).sum(), 1e-300))
    share = np.concatenate(shares)  # sums to the effective number of points
    used = Trials(np.concatenate([each.table for each in rounds])[share > 0], len(old.centre))
    z, loglik, log_prior = used.z, used.loglik, used.log_prior
    share, size = share[share > 0], len(old.centre)
    if len(share) < (size + 1) * (size + 2):
        return Proposal(old.centre, 0.5 * old.root)

    centre = share @ z / share.sum()
    scatter = (z - centre).T * share @ (z - centre) + size * old.root @ old.root.T
    root = np.linalg.cholesky(scatter / (share.sum() + size))
    y = np.linalg.solve(root, (z - centre).T).T

    upper = _upper(size + 1)
    padded = np.column_stack([np.ones(len(y)), y])
    terms, trust = padded[:, upper[0]] * padded[:, upper[1]], share**0.25
    level = loglik - loglik.max()
    form = np.zeros((size + 1, size + 1))
    form[upper] = np.linalg.lstsq(terms * trust[:, None], level * trust, rcond=None)[0]
    # s is scaled to lie under t over nearly all of the posterior.
    ratio = log_prior + terms @ form[upper] - _log_t(np, y)
    order = np.argsort(ratio)
    form[0, 0] -= ratio[order][np.searchsorted(np.cumsum(share[order]), 0.95 * share.sum())]
    return Proposal(centre, root, form)
