"""R-hat and bulk ESS under `jit` and `vmap`, for checking many posteriors on the device.

Draws are shaped (chains, draws, ...) and results (...). Both agree with `diagnostics`.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrowth.engine.mcmc import mixing


def _ordered_bits(bits: Array) -> Array:
    """A float's bits as an integer that sorts as the float does. It is its own inverse."""
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _sort(values: Array) -> tuple[Array, Array]:
    """Values in order along the last axis, and the place in that order of each.

    On a CPU, XLA sorts a lone integer array several times faster than it sorts floats or pairs,
    so the bits are sorted and the places found by bisection.
    """
    integer = jnp.dtype(f"int{8 * values.dtype.itemsize}")
    keys = _ordered_bits(lax.bitcast_convert_type(values, integer))
    ordered = lax.sort(keys)
    places = jnp.vectorize(_bisect, signature="(n),(n)->(n)")(ordered, keys)
    return lax.bitcast_convert_type(_ordered_bits(ordered), values.dtype), places


def _bisect(ordered: Array, keys: Array) -> Array:
    """The last place in `ordered` that holds each key, in half the time of `searchsorted`."""
    n = len(ordered)
    levels = (n - 1).bit_length()

    def halve(level: Array, place: Array) -> Array:
        trial = jnp.minimum(place + (1 << (levels - 1 - level)).astype(place.dtype), n - 1)
        found = ordered.at[trial].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.where(found <= keys, trial, place)

    return lax.fori_loop(0, levels, halve, jnp.zeros(n, jnp.int32))


def _rank_normalise(chains: Array) -> tuple[Array, Array]:
    """Normal scores over all chains together, and the draws in order."""
    ordered, places = _sort(mixing.pool(chains))
    scores = jnp.take_along_axis(mixing.normal_scores(jnp, ordered), places, axis=-1)
    return scores.reshape(chains.shape), ordered


def _split_rhat(chains: Array) -> Array:
    halves = mixing.split(jnp, chains)
    scores, ordered = _rank_normalise(halves)
    if chains.shape[-1] % 2:  # the median counts the middle draws, which splitting leaves out
        ordered, _ = _sort(mixing.pool(chains))
    n = ordered.shape[-1]
    median = (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2
    folded, _ = _rank_normalise(jnp.abs(halves - median[..., None, None]))
    return jnp.fmax(mixing.rhat(jnp, scores), mixing.rhat(jnp, folded))


def _bulk_ess(chains: Array) -> Array:
    return mixing.ess(jnp, _rank_normalise(mixing.split(jnp, chains))[0])


@jax.jit
def split_rhat(draws: Array) -> Array:
    """Rank-normalised split R-hat: the larger of that of the draws and of |draws - median|."""
    return mixing.where_usable(jnp, mixing.parameters_first(jnp, draws), _split_rhat)


@jax.jit
def bulk_ess(draws: Array) -> Array:
    """Effective sample size of the rank-normalised split chains."""
    return mixing.where_usable(jnp, mixing.parameters_first(jnp, draws), _bulk_ess)
