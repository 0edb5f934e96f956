"""Refusing a simulator whose replicates would not be independent draws."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxgrowth.errors import InputError

_REMEDY = (
    "A simulator is traced once, so whatever it draws from NumPy or Python's random would be the "
    "same in every replicate. Draw with jax.random, from its key."
)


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
