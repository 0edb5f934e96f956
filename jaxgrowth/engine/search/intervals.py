"""Profile-likelihood and bootstrap limits for any model, each run as a batch."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.model import Evaluation, Model
from jaxgrowth.engine.contract.parameters import Params, Space, slices
from jaxgrowth.engine.runtime.batch import over_replicates
from jaxgrowth.engine.search.optimise import maximise
from jaxgrowth.engine.search.solve import Solution, solve_with, space_of

_MOST_POINTS = 50
_CLOSE = 1e-3  # in the signed root of the deviance
_FAR_LOG, _FAR_SES = 10.0, 1e4  # a profile that is still high out here has no limit


class _Search(NamedTuple):
    """Distances are in standard errors. A root is that of twice the fall in log-likelihood."""

    distance: Array
    """Of the next point, and at the end of the limit."""
    last: Array
    """The distance and root of the last point."""
    inside: Array
    outside: Array
    x: Array
    """The best parameters at `inside`."""
    heading: Array
    """How they move with distance."""
    highest: Array
    points: Array


def profile(
    model: Model, data: Any, fix: Params, fit: Solution, z: float
) -> tuple[np.ndarray, float]:
    """Lower and upper limits, shaped (2, parameters), and the highest log-likelihood seen.

    A limit is the end of the range if the profile never falls by z^2 / 2, and NaN for a parameter
    that has no standard error or whose profile could not be followed.
    """
    natural = dict(fit.parameters)
    free = np.repeat(
        [name not in fit.fixed for name in natural], [p.size for p in natural.values()]
    )
    wanted = np.flatnonzero(np.isfinite(fit.covariance.diagonal()))
    limits = np.full((2, len(free)), np.nan)
    if not len(wanted):
        return limits, float(fit.loglik)
    tasks = (np.tile(np.cumsum(free)[wanted] - 1, 2), np.repeat([-1.0, 1.0], len(wanted)))
    shared = (model, data, fix, fit.x, fit.root, fit.loglik, z)
    found, highest = over_replicates(_limit, shared, tasks, size=2)
    limits[:, wanted] = found.reshape(2, -1)
    for name, where in slices(natural).items():
        limits[:, where] = natural[name].constrain(limits[:, where], np)
    return limits, float(highest.max())


def _limit(shared: Any, task: tuple[Array, Array]) -> tuple[Array, Array]:
    """One end for one parameter, on its log or logit scale, by a secant search kept in bounds.

    The parameter is held, not fixed, so that one program serves them all.
    """
    (model, data, fix, estimate, root, peak, z), (j, sign) = shared, task
    data = model.prepare(data)
    fitted = space_of(model, data, fix)
    space = Space(fitted.natural, model.working_scale(data), fitted.fixed, search_scale=False)

    def natural(x: Array) -> Array:
        return space.pack(fitted.unpack(x))

    centre, moves = natural(estimate), jax.jacfwd(natural)(estimate) @ root
    held, constrained = jnp.arange(space.size) == j, space.flags("constrained")
    se, logged = jnp.linalg.norm(moves[j]), jnp.asarray(constrained)[j]
    far = jnp.where(logged, _FAR_LOG / se, _FAR_SES)
    state = model.initial_state(space.unpack(centre), data)

    def objective(x: Array, state: Any, probe: Array) -> Evaluation:
        return model.integrator()._evaluate(space.layout, x, data, state, probe)

    def advance(now: _Search) -> _Search:
        d, step = now.distance, now.distance - now.inside
        starts = jnp.stack([now.x + now.heading * step, now.x])
        starts = jnp.where(held[None, :], centre + sign * se * d, starts)
        best = maximise(
            objective, starts, state, constrained, may_rest=jnp.asarray(True), held=held
        )
        r = jnp.sqrt(2 * jnp.maximum(peak - best.highest, 0))
        within = r < z
        inside, outside = jnp.where(within, d, now.inside), jnp.where(within, now.outside, d)
        secant = d + (z - r) * (d - now.last[0]) / (r - now.last[1])
        most = jnp.minimum(outside, 2 * inside + jnp.isfinite(outside) * outside)
        fallback = jnp.where(jnp.isfinite(outside), 0.5 * (inside + outside), most)
        return _Search(
            distance=jnp.where((secant >= inside) & (secant <= most), secant, fallback),
            last=jnp.stack([d, r]),
            inside=inside,
            outside=outside,
            x=jnp.where(within, best.x, now.x),
            heading=jnp.where(within, (best.x - now.x) / step, now.heading),
            highest=jnp.maximum(now.highest, best.highest),
            points=now.points + 1,
        )

    def found(now: _Search) -> Array:
        return jnp.abs(now.last[1] - z) < _CLOSE

    def unfinished(now: _Search) -> Array:
        return ~found(now) & (now.inside < far) & (now.points < _MOST_POINTS)

    zero = jnp.zeros(())
    first = _Search(
        distance=jnp.where(logged, jnp.minimum(z, 0.5 / se), z),
        last=jnp.zeros(2),
        inside=zero,
        outside=zero + jnp.inf,
        x=centre,
        heading=sign * moves @ moves[j] / se,
        highest=peak,
        points=jnp.asarray(0),
    )
    end = lax.while_loop(unfinished, advance, first)
    distance = jnp.select([found(end), end.inside >= far], [end.last[0], jnp.inf], jnp.nan)
    return centre[j] + sign * se * distance, end.highest


def refit(model: Model, batches: Iterable[Any], fix: Params) -> Solution:
    """Fits to batches of resampled or simulated data, end to end."""
    parts = [over_replicates(solve_with, (model, fix, {}), batch) for batch in batches]
    return jax.tree.map(lambda *each: np.concatenate(each), *parts)


def percentiles(values: np.ndarray, level: float) -> np.ndarray:
    """Efron's limits, shaped (2, parameters), from each column's values other than NaN."""
    limits = np.full((2, values.shape[1]), np.nan)
    for j, column in enumerate(values.T):
        if len(kept := np.sort(column[~np.isnan(column)])):
            tail = max(round((len(kept) + 1) * (1 - level) / 2), 1)
            limits[:, j] = kept[tail - 1], kept[-tail]
    return limits
