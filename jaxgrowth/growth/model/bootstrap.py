"""New samples like a given one: the rows to simulate, and bootstrap samples of fish."""

from collections.abc import Iterator

import equinox as eqx
import jax
import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, changed, counts

_MOST_CELLS = 2**23
# A fish that is not drawn keeps a trace of weight, so that the youngest and oldest ages, which
# define Schnute's parameters and the age classes, are the same in every sample.
_TRACE = 1e-9


def one_a_row(data: GrowthData) -> GrowthData:
    """The fish with no counts: a row that stood for several is repeated."""
    if data.count is None:
        return data.bare()
    if (data.count % 1 > 0).any() or data.count.sum() > _MOST_CELLS:
        raise InputError(
            f"To be simulated, counts must be whole numbers that add up to {_MOST_CELLS:,} at most."
        )
    rows = np.repeat(np.arange(len(data.count)), data.count.astype(int))
    return changed(data[rows], count=None)


def resampled(rows: GrowthData, replicates: int, seed: int) -> Iterator[GrowthData]:
    """Batches of fish drawn with replacement, as new counts for the same distinct rows.

    Rows with a leading group axis are drawn within each group.
    """
    count = counts(rows)
    fish, random = count.sum(-1), np.random.default_rng(seed)
    most = max(_MOST_CELLS // count.size, 1)
    for first in range(0, replicates, most):
        size = min(most, replicates - first)
        share, draws = count / fish[..., None], np.rint(fish).astype(int)
        drawn = random.multinomial(draws, share, size=(size, *fish.shape))
        batch = jax.tree.map(lambda a, size=size: np.broadcast_to(a, (size, *a.shape)), rows)
        yield eqx.tree_at(lambda d: d.count, batch, np.maximum(drawn, _TRACE) * (count > 0))
