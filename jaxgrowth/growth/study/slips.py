"""Mistakes in recording simulated fish."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

_READ_FACTORS, _LENGTH_FACTORS = (2.0, 4.0), (1.5, 2.5)


class Slips(eqx.Module):
    """Each field is a share. An outlier is too large or too small by a factor, and so is not the
    uniform one that the model's `outliers` assumes."""

    reads: Any
    """Of reads that are out by a factor of 2 to 4."""
    lengths: Any
    """Of lengths that are out by a factor of 1.5 to 2.5."""
    copied: Any
    """Of later reads that repeat the first."""

    def made(self, key: Array, length: Array, reads: Array) -> tuple[Array, Array]:
        """The lengths and reads as recorded. Padding changes no fish's luck."""
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(1 + reads.shape[1]))
        luck = jax.vmap(lambda k: jax.random.uniform(k, (len(length), 3)), out_axes=2)(keys)
        reads = _spoilt(reads, luck[..., 1:], self.reads, _READ_FACTORS)
        reads = jnp.where(luck[:, 2, 1:] < self.copied, reads[:, :1], reads)
        return _spoilt(length, luck[..., 0], self.lengths, _LENGTH_FACTORS), reads


def _spoilt(values: Array, luck: Array, share: Any, factors: tuple[float, float]) -> Array:
    factor = factors[0] + luck[:, 1] * (factors[1] - factors[0])
    factor = jnp.where(luck[:, 0] < share / 2, factor, 1 / factor)
    return jnp.where(luck[:, 0] < share, values * factor, values)
