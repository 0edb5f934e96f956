"""`fit`, `simulate` and `solve`, for any model."""

import numbers
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.contract.parameters import checked_values
from jaxgrowth.engine.runtime.batch import Batch, chunk_size, over_replicates, unbatch
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search import solve as engine
from jaxgrowth.errors import InputError
from jaxgrowth.growth.model.groups import Groups
from jaxgrowth.results.families import fit_class
from jaxgrowth.results.fit import Fit

MOST_SIMULATED_BYTES = 8 * 2**30

_solve = compiled(engine.solve)


def fit(
    model: Any,
    data: Any,
    *,
    fix: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    share: Any = None,
) -> Any:
    """Fit a model by maximum likelihood, to one data set or to a batch of them.

    `fix` holds parameters at given values, and `start` adds a start to the automatic ones. A fit
    that fails is returned, not raised: look at its `status`. Fish in groups are fitted with
    the parameters in `share` common to all, and the rest separate.
    """
    if isinstance(data, Groups):
        from jaxgrowth.growth.results.grouping import fit_groups

        return fit_groups(model, data, share, fix, start)
    if share:
        raise InputError("share is for fish in groups. Name their column with --by, or by=.")
    result: type[Fit] = fit_class(model)
    model, data = result._accept(result._fixing(model, fix), data)
    arrays, batched = unbatch(data)
    bound, arrays = model.bind(arrays, batched=batched)
    fix = checked_values("fix", fix, bound.parameters(), closed=True)
    start = checked_values("start", start, bound.parameters())
    if batched:
        return result(
            model, data, over_replicates(engine.solve_with, (bound, fix, start), arrays), fix
        )

    def solution(hold: Mapping[str, float]) -> engine.Solution:
        return jax.tree.map(np.asarray, _solve(bound, arrays, fix, start, hold))

    return result(model, data, solution(result._hold()), fix)._review(solution)


def solve(
    model: Any,
    data: Any,
    *,
    fix: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
) -> engine.Solution:
    """The traceable core of `fit`, for use inside `jax.jit` and `jax.vmap`.

    It returns a pytree with `estimate`, `se`, `loglik`, `covariance` and an integer `status`.
    """
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError("solve needs double precision: call it under `with jax.enable_x64(True)`.")
    bound, arrays = model.bind(data)
    return engine.solve(bound, arrays, dict(fix or {}), dict(start or {}))


def simulate(
    model: Any,
    parameters: Mapping[str, Any],
    *,
    like: Any,
    replicates: int | None = None,
    seed: int = 0,
) -> Any:
    """Draw data from a model, with the design of `like`: one data set, or a batch of `replicates`.

    A replicate depends on the seed and its own number, not on how many are drawn.
    """
    model, like = fit_class(model)._accept(model, like)
    if unbatch(like)[1]:
        raise InputError("like must be one data set, not a batch.")
    for name, value, least in (("replicates", replicates, 1), ("seed", seed, 0)):
        if value is not None and not (isinstance(value, numbers.Integral) and value >= least):
            raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    bound, design = model.bind(like)[0], getattr(like, "bare", lambda: like)()
    values = checked_values("parameters", parameters, bound.parameters(), closed=True, every=True)
    each = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(design))
    if each * (replicates or 1) > MOST_SIMULATED_BYTES:
        raise InputError(
            f"{replicates} replicates would take {each * (replicates or 1) / 2**30:,.0f} GB, "
            f"and the limit is {MOST_SIMULATED_BYTES // 2**30} GB. A study keeps only the results."
        )
    shared = (bound, values, design, np.asarray(seed % 2**63))
    drawn = over_replicates(_draw, shared, np.arange(replicates or 1), size=chunk_size(each))
    if replicates is None:
        return jax.tree.map(lambda a: a[0], drawn)
    return drawn if unbatch(drawn)[1] else Batch(drawn)


def _draw(shared: Any, replicate: jax.Array) -> Any:
    model, values, like, seed = shared
    key = jax.random.fold_in(jax.random.key(seed), replicate)
    return engine.simulate_one(model, values, like, key)
