"""How far `latent_age`'s fit is from the cost of its exponentials and logarithms alone.

For each fish, an evaluation of the Laplace objective needs two of each (the age and the curve;
the curve's log and the curvature's), and at least one Newton step, which needs two more
exponentials. The rates are those of whole vectors that stay in the first-level cache.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from benchmarks import growth
from benchmarks.cases.latent_age import LAPLACE
from benchmarks.harness import Row, measure
from jaxgrowth.engine.numerics import special
from jaxgrowth.engine.runtime.programs import compiled

_EXPS, _LOGS = 4, 2
_WIDTH, _PASSES = 2048, 2000


def run(quick: bool) -> list[Row]:
    repeats = 5 if quick else 20
    fit, cost = growth.ours(LAPLACE, growth.fish(256, reads=3), repeats)
    exp, log = nanoseconds(repeats)
    evaluations = float(fit._solution.evaluations.mean())
    floor = 1e-9 * evaluations * growth.FISH * (_EXPS * exp + _LOGS * log)
    details = {
        "exp_ns": exp,
        "log_ns": log,
        "evaluations_a_fit": evaluations,
        "floor_ms": 1e3 * floor,
        "times_the_floor": cost.warm_seconds / floor,
    }
    return [Row("floor", None, "fit", cost, details={k: round(v, 3) for k, v in details.items()})]


def nanoseconds(repeats: int) -> list[float]:
    """The time for one exponential, and for one logarithm."""
    each = (lambda x: jnp.exp(-x), lambda x: special.log(2 + x))
    return [1e9 * _seconds_each(function, repeats) for function in each]


def _seconds_each(function: Callable[[Array], Array], repeats: int) -> float:
    chain = compiled(lambda x: lax.fori_loop(0, _PASSES, lambda _, x: function(x), x))
    start = np.linspace(0.5, 1, _WIDTH)
    return measure(lambda: np.asarray(chain(start)), _WIDTH * _PASSES, repeats)[1].warm_seconds
