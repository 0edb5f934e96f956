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
_MOST_BATCHES = 100


class Proposal(NamedTuple):
    """z = centre + root y. log s = log prior + (1, y) form (1, y)', or s = t if not `screened`."""

    centre: Any
    root: Any
    form: Any
    screened: Any


class Chains(NamedTuple):
    """Where each chain is."""

    vector: Any
    loglik: Any
    log_weight: Any


class Trials(NamedTuple):
    """The proposals of a round. `log_weight` is log posterior - log q."""

    z: Any
    loglik: Any
    log_prior: Any
    log_weight: Any


def advance(
    target: Target, warm: Any, state: tuple[Proposal, Chains], key: Array, steps: int
) -> tuple[Chains, Trials, Array]:
    """Each chain's next `steps` states, shaped (chains, steps), the proposals, and the acceptance."""
    proposal, chains = state
    count = len(chains.loglik)
    propose_key, accept_key = jax.random.split(key)
    z, vector, log_prior, log_q = _propose(target, proposal, propose_key, count * steps)

    loglik = lax.map(lambda z: target.model.total(target.unpack(z), target.data, warm)[0], z)
    log_weight = loglik + log_prior - log_q
    log_weight = jnp.where(jnp.isfinite(log_weight) & (loglik > -1e20), log_weight, -jnp.inf)
    places = jax.tree.map(
        lambda *both: jnp.concatenate(both), chains, Chains(vector, loglik, log_weight)
    )

    # The kernel walks on row numbers. The weight is the density relative to the proposal's.
    kernel = random_walk.build_irmh()

    def step(at: Any, trial: tuple[Array, Array]) -> tuple[Any, tuple[Array, Array]]:
        at, info = kernel(trial[0], at, lambda row: places.log_weight[row], lambda _: trial[1])
        return at, (at.position, info.is_accepted)

    trials = (
        jax.random.split(accept_key, (count, steps)),
        count + jnp.arange(count * steps).reshape(count, steps),
    )
    first = random_walk.RWState(jnp.arange(count), chains.log_weight)
    rows, accepted = jax.vmap(lambda at, each: lax.scan(step, at, each)[1])(first, trials)
    path = jax.tree.map(lambda a: a[rows], places)
    return path, Trials(z, loglik, log_prior, log_weight), accepted.mean()


def _propose(target: Target, proposal: Proposal, key: Array, wanted: int) -> list[Array]:
    """Independent draws of z from q, with their natural values, log prior and log q."""
    size = len(proposal.centre)

    def candidate(noise: Array) -> tuple[Array, Array]:
        y = noise[:size] * lax.rsqrt((noise[size:-2] ** 2).mean())
        log_uniform = -0.5 * (noise[-2:] ** 2).sum()
        z = proposal.centre + proposal.root @ y
        log_prior, log_t = target.log_prior(z), _log_t(y, jnp)
        y = jnp.concatenate([jnp.ones(1), y])
        keep = jnp.clip(log_prior + y @ proposal.form @ y - log_t, _LOG_FLOOR, 0.0)
        keep = jnp.where(proposal.screened, keep, 0.0)
        row = jnp.concatenate([z, target.vector(z), jnp.stack([log_prior, log_t + keep])])
        return row, (log_uniform < keep) & (log_prior > -jnp.inf)

    def fill(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        kept, filled, batch = carry
        noise = jax.random.normal(jax.random.fold_in(key, batch), (wanted, size + _DF + 2))
        rows, passed = jax.vmap(candidate)(noise)
        place = jnp.where(passed, filled + jnp.cumsum(passed) - 1, wanted)
        return kept.at[place].set(rows, mode="drop"), filled + passed.sum(), batch + 1

    # A row that is never filled has prior density 0, and is rejected.
    width = sum(p.size for p in target.space.natural.values())
    blank = jnp.concatenate([proposal.centre, jnp.zeros(width), jnp.array([-jnp.inf, 0.0])])
    first = (jnp.tile(blank, (wanted, 1)), jnp.asarray(0), jnp.asarray(0))
    kept = lax.while_loop(lambda c: (c[1] < wanted) & (c[2] < _MOST_BATCHES), fill, first)[0]
    return [kept[:, :size], kept[:, size:-2], kept[:, -2], kept[:, -1]]


def _log_t(y: Any, xp: Any) -> Any:
    return -0.5 * (_DF + y.shape[-1]) * xp.log(1 + (y * y).sum(-1) / _DF)


def first_proposal(centre: np.ndarray, root: np.ndarray) -> Proposal:
    """The t around the mode, screened by the walls alone."""
    return Proposal(centre, root, np.zeros((len(centre) + 1,) * 2), np.asarray(False))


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
    z, loglik, log_prior, _ = (np.concatenate(a)[share > 0] for a in zip(*rounds, strict=True))
    share, size = share[share > 0], len(old.centre)
    if len(share) < (size + 1) * (size + 2):
        return old._replace(root=0.5 * old.root)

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
    ratio = log_prior + terms @ form[upper] - _log_t(y, np)
    order = np.argsort(ratio)
    form[0, 0] -= ratio[order][np.searchsorted(np.cumsum(share[order]), 0.95 * share.sum())]
    return Proposal(centre, root, form, np.asarray(True))
