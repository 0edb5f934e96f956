"""Bootstrap samples: tagged fish, and any otoliths, each drawn from their own kind."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgrowth.growth.model.bootstrap import resampled as of_otoliths
from jaxgrowth.tags.data.recaptures import TagData, weights

_MOST_CELLS = 2**22
_TRACE = 1e-9  # of weight on a fish that is not drawn, so that the outliers' range stays the same


def resampled(rows: TagData, replicates: int, seed: int) -> Iterator[TagData]:
    """Batches of the bound data's rows, with new counts."""
    count, random = weights(rows, dated=rows.t1 is not None), np.random.default_rng([seed, 1])
    most = max(_MOST_CELLS // len(count), 1)
    sources = [None] if rows.otoliths is None else of_otoliths(rows.otoliths, replicates, seed)
    for aged in sources:
        total = replicates if aged is None else len(aged.length)
        for first, last in itertools.pairwise([*range(0, total, most), total]):
            drawn = random.multinomial(round(count.sum()), count / count.sum(), last - first)
            arrays: Any = {
                name: np.broadcast_to(a, drawn.shape) for name, a in rows.arrays().items()
            }
            arrays["count"] = np.maximum(drawn, _TRACE) * (count > 0)
            yield TagData(**arrays, otoliths=aged and aged[first:last])
