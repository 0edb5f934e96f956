"""An independence sampler that spends few evaluations of the likelihood.

The prior is cheap, and the log-likelihood is nearly quadratic on the working scale, so together
they make a cheap stand-in s for the posterior, walls and all. Student-t candidates are screened
against it by rejection (Tierney 1994, section 2.3.4). The survivors have density proportional to

    q = t min(1, max(s / t, floor)),

and only they are given to the model. The Metropolis-Hastings step corrects whatever s gets wrong.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import random_walk
from jax import Array, lax

from jaxgrowth.engine.mcmc.target import Target

MOST_PARAMETERS = 12
"""Beyond this a pilot cannot fit the quadratic, and NUTS is the better sampler."""

_DF = 4
_LOG_FLOOR = math.log(0.03)  # keeps the t's tails wherever the stand-in is too light
_POOL, _LEAST_SURVIVORS = 512, 16


class Proposal(NamedTuple):
    """z = centre + root y, and log s = log prior + (1, y) form (1, y)'. Without a form, s = t."""

    centre: np.ndarray
    root: np.ndarray
    form: np.ndarray | None = None


class Candidates(NamedTuple):
    """One survives if log_uniform < clip(log prior + excess, log floor, 0)."""

    z: Any
    log_t: Any
    excess: Any
    log_uniform: Any


class Trials(NamedTuple):
    """Proposals, one a row. `log_weight` is log posterior - log q."""

    z: Any
    vector: Any
    loglik: Any
    log_prior: Any
    log_weight: Any

    def pick(self, rows: Any) -> "Trials":
        return Trials(*(a[rows] for a in self))

    def followed_by(self, more: "Trials") -> "Trials":
        return Trials(*map(np.concatenate, zip(self, more, strict=True)))


def candidates(proposal: Proposal, rng: np.random.Generator) -> Candidates:
    """Drawn on the host: a random generator would double the time to compile `evaluate`."""
    y = rng.standard_normal((_POOL, len(proposal.centre)))
    y /= np.sqrt(rng.chisquare(_DF, (_POOL, 1)) / _DF)
    log_t, log_uniform = _log_t(y), -rng.standard_exponential(_POOL)
    if proposal.form is None:
        excess, log_uniform[_POOL // 2 :] = np.full(_POOL, np.inf), np.inf  # half are enough
    else:
        padded = np.column_stack([np.ones(_POOL), y])
        excess = (padded @ proposal.form * padded).sum(1) - log_t
    return Candidates(proposal.centre + y @ proposal.root.T, log_t, excess, log_uniform)


def evaluate(target: Target, warm: Any, pool: Candidates) -> tuple[Trials, Array]:
    """The candidates as trials, and which of them survived. Only those have a likelihood."""
    log_prior, vector = jax.vmap(lambda z: (target.log_prior(z), target.vector(z)))(pool.z)
    keep = jnp.clip(log_prior + pool.excess, _LOG_FLOOR, 0.0)
    survives = (pool.log_uniform < keep) & (log_prior > -jnp.inf)

    def total(z: Array) -> Array:
        return target.model._value(target.unpack(z), target.data, warm)

    loglik = lax.map(
        lambda each: lax.cond(each[0], total, lambda z: jnp.zeros(()), each[1]), (survives, pool.z)
    )
    log_weight = loglik + log_prior - pool.log_t - keep
    log_weight = jnp.where(survives & (jnp.abs(log_weight) < 1e20), log_weight, -jnp.inf)
    return Trials(pool.z, vector, loglik, log_prior, log_weight), survives


def survivors(trials: Trials, survives: np.ndarray) -> Trials:
    """The trials that survived. If very few did, sure rejections are added, so that a run ends."""
    return trials.pick(survives | (np.arange(_POOL) < _LEAST_SURVIVORS - survives.sum()))


def walk(_: None, request: tuple[Array, Array]) -> Array:
    """Metropolis-Hastings chains through log weights shaped (1 + steps, chains), as row numbers.

    Row 0 is where the chains are, and row i their i-th proposals. One program serves all models.
    """
    log_weight, seed = request
    steps, count = len(log_weight) - 1, log_weight.shape[1]
    kernel = random_walk.build_irmh()

    def chain(log_weight: Array, keys: Array) -> Array:
        def step(at: Any, trial: tuple[Array, Array]) -> tuple[Any, Array]:
            at, _ = kernel(trial[0], at, lambda row: log_weight[row], lambda _: trial[1])
            return at, at.position

        first = random_walk.RWState(jnp.asarray(0), log_weight[0])  # type: ignore[arg-type]
        return lax.scan(step, first, (keys, jnp.arange(1, steps + 1)))[1]

    keys = jax.random.split(jax.random.wrap_key_data(seed), (count, steps))
    return jax.vmap(chain, (1, 0), 1)(log_weight, keys)


def _log_t(y: np.ndarray) -> np.ndarray:
    return -0.5 * (_DF + y.shape[-1]) * np.log1p((y * y).sum(-1) / _DF)


def efficiency(log_weight: np.ndarray) -> float:
    """The effective share of importance-weighted draws: 1 if q is the posterior."""
    if not np.isfinite(log_weight.max()):
        return 0.0
    weight = np.exp(log_weight - log_weight.max())
    return float(weight.mean() ** 2 / (weight**2).mean())


def refit(old: Proposal, rounds: list[Trials]) -> Proposal:
    """A proposal fitted, on the host, to all the pilot's evaluations."""
    shares = []
    for trials in rounds:
        weight = np.exp(trials.log_weight - max(trials.log_weight.max(), -1e300))
        # Truncation stops one lucky point from setting the shape (Ionides 2008).
        weight = np.minimum(weight, weight.mean() * len(weight) ** 0.5)
        shares.append(weight * weight.sum() / max((weight**2).sum(), 1e-300))
    share = np.concatenate(shares)  # sums to the effective number of points
    z, _, loglik, log_prior, _ = (np.concatenate(a)[share > 0] for a in zip(*rounds, strict=True))
    share, size = share[share > 0], len(old.centre)
    if len(share) < (size + 1) * (size + 2):
        return Proposal(old.centre, 0.5 * old.root)

    centre = share @ z / share.sum()
    scatter = (z - centre).T * share @ (z - centre) + size * old.root @ old.root.T
    root = np.linalg.cholesky(scatter / (share.sum() + size))
    y = np.linalg.solve(root, (z - centre).T).T

    upper = np.triu_indices(size + 1)
    padded = np.column_stack([np.ones(len(y)), y])
    terms, trust = padded[:, upper[0]] * padded[:, upper[1]], share**0.25
    level = loglik - loglik.max()
    form = np.zeros((size + 1, size + 1))
    form[upper] = np.linalg.lstsq(terms * trust[:, None], level * trust, rcond=None)[0]
    # s is scaled to lie under t over nearly all of the posterior.
    ratio = log_prior + terms @ form[upper] - _log_t(y)
    order = np.argsort(ratio)
    form[0, 0] -= ratio[order][np.searchsorted(np.cumsum(share[order]), 0.95 * share.sum())]
    return Proposal(centre, root, form)
