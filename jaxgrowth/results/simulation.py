"""Data drawn from a model whose defaults are settled."""

import functools
import numbers
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.contract.parameters import checked_values
from jaxgrowth.engine.contract.protocols import bare
from jaxgrowth.engine.contract.simulators import require_keyed
from jaxgrowth.engine.runtime.batch import Batch, chunk_size, over_replicates, unbatch
from jaxgrowth.engine.search.solve import simulate_one
from jaxgrowth.errors import InputError

MOST_SIMULATED_BYTES = 8 * 2**30


def simulated(
    model: Any, parameters: Mapping[str, Any], like: Any, replicates: int | None, seed: int
) -> Any:
    """As `jaxgrowth.simulate`."""
    if unbatch(like)[1]:
        raise InputError("like must be one data set, not a batch.")
    for name, value, least in (("replicates", replicates, 1), ("seed", seed, 0)):
        if value is not None and not (isinstance(value, numbers.Integral) and value >= least):
            raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    bound, design = model.bind(like)[0], bare(like)
    values = checked_values("parameters", parameters, bound.parameters(), closed=True, every=True)
    each = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(design))
    if each * (replicates or 1) > MOST_SIMULATED_BYTES:
        raise InputError(
            f"{replicates} replicates would take {each * (replicates or 1) / 2**30:,.0f} GB, "
            f"and the limit is {MOST_SIMULATED_BYTES // 2**30} GB. A study keeps only the results."
        )
    if not type(bound).__module__.startswith("jaxgrowth."):
        require_keyed(functools.partial(simulate_one, bound, values, design), replicates or 1)
    shared = (bound, values, design, np.asarray(seed % 2**63))
    rows = np.arange(replicates or 1)
    drawn = over_replicates(_draw, shared, rows, size=chunk_size(each, len(rows)))
    if replicates is None:
        return jax.tree.map(lambda a: a[0], drawn)
    return drawn if unbatch(drawn)[1] else Batch(drawn)


def _draw(shared: Any, replicate: jax.Array) -> Any:
    model, values, like, seed = shared
    key = jax.random.fold_in(jax.random.key(seed), replicate)
    return simulate_one(model, values, like, key)
