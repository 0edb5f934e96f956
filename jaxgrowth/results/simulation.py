"""Data drawn from a model, and refusing a simulator whose replicates would not be independent."""

import functools
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import checked_values
from jaxgrowth.engine.contract.protocols import bare
from jaxgrowth.engine.runtime.batch import Batch, chunk_size, over_replicates, unbatch
from jaxgrowth.engine.search.solve import simulate_one
from jaxgrowth.errors import InputError

MOST_SIMULATED_BYTES = 8 * 2**30

_REMEDY = (
    "A simulator is traced once, so whatever it draws from NumPy or Python's random would be the "
    "same in every replicate. Draw with jax.random, from its key."
)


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


def require_keyed(draw: Callable[[Array], Any], replicates: int) -> None:
    """Refuse a function of a random key if its arrays depend on other random numbers; or, for
    several `replicates`, if they do not depend on the key. Nothing is compiled."""
    with jax.enable_x64(True):
        key = jax.eval_shape(lambda: jax.random.key(0))
        one, other = (jax.make_jaxpr(lambda key: _arrays(draw(key)))(key) for _ in range(2))
    random = set(map(id, one.jaxpr.invars))
    for equation in one.jaxpr.eqns:
        if not random.isdisjoint(map(id, equation.invars)):
            random.update(map(id, equation.outvars))
    if replicates > 1 and random.isdisjoint(map(id, one.jaxpr.outvars)):
        raise InputError(f"the simulated data do not depend on the random key. {_REMEDY}")
    if _constants(one) != _constants(other):
        raise InputError(f"the simulator draws random numbers that are not JAX's. {_REMEDY}")


def _arrays(tree: Any) -> list[Any]:
    return [leaf for leaf in jax.tree.leaves(tree) if hasattr(leaf, "shape")]


def _constants(traced: Any) -> list[bytes]:
    """Every number that is written into a traced program, or into those that it calls."""
    jaxpr = getattr(traced, "jaxpr", traced)
    values = list(getattr(traced, "consts", ()))
    variables = [*(v for equation in jaxpr.eqns for v in equation.invars), *jaxpr.outvars]
    values += [variable.val for variable in variables if hasattr(variable, "val")]
    keys = jax.dtypes.prng_key
    numbers = [v for v in values if not jax.dtypes.issubdtype(getattr(v, "dtype", float), keys)]
    found = [np.asarray(number).tobytes() for number in numbers]
    for equation in jaxpr.eqns:
        for inner in jax.tree.leaves(equation.params):
            if hasattr(inner, "eqns"):
                found += _constants(inner)
    return found
