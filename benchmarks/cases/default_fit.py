"""The model that users get with no flags: 500 fish with 3 whole-year reads, with standard errors,
against TMB. Further rows give the time for other ages, sizes and designs."""

import functools
from typing import Any

import jax
import numpy as np
from jax import Array

import jaxgrowth as jg
from benchmarks import classes, growth
from benchmarks.cases.floor import nanoseconds
from benchmarks.harness import Row, against
from jaxgrowth.engine.integration.tiles import TOLERANCE
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import space_of

_NAME = "default_fit"


def run(quick: bool) -> list[Row]:
    model, repeats = jg.Growth(), 5 if quick else 20
    fit, cost = result = growth.ours(model, jg.GrowthData(*classes.fish(128)), repeats)
    # Data sets and repeats. The windowed peer is quick enough to fit all that we do.
    sizes = {"classes": (4, 1), "classes_windowed": (16, 2)}
    sizes = sizes if quick else {"classes": (8, 2), "classes_windowed": (128, 5)}
    rows = []
    for form, scales in classes.SCALES.items():
        compare = functools.partial(
            growth.peer_rows, _NAME, "tmb", scales, result, *sizes[form], form
        )
        rows += against(_NAME, next(iter(scales)), "fit", compare)
    rows[0].details |= _floor(fit, cost.warm_seconds, repeats)

    length, reads = classes.fish(64, reads=2)
    reads[:, 100:, 1] = np.nan
    others = {
        "ages_to_110": classes.fish(64, scale=8.25),
        "5000_fish": classes.fish(16, size=5000),
        "80%_read_once": (length, reads),
    }
    for name, data in others.items():
        fit, own = growth.ours(model, jg.GrowthData(*data), repeats)
        details = {
            "times_default_fit": own.warm_seconds / cost.warm_seconds,
            "converged": np.mean(fit.converged),
        }
        rows.append(Row(f"{_NAME}:{name}", None, "fit", own, details=details))
    return rows


def _floor(fit: Any, seconds: float, repeats: int) -> dict[str, float]:
    """Each evaluation needs a logarithm for each fish, and an exponential for each class that the
    fish's sum cannot do without."""
    bound = fit.model.bind(fit.data[0])
    cells = float(_cells_needed(*bound, fit._solution.x[0], quick=True))
    (exp, log), evaluations = nanoseconds(repeats), float(fit._solution.evaluations.mean())
    floor = 1e-9 * evaluations * (cells * exp + growth.FISH * log)
    return {
        "evaluations_a_fit": evaluations,
        "classes_a_fish": cells / growth.FISH,
        "floor_ms": 1e3 * floor,
        "times_the_floor": seconds / floor,
    }


@compiled
def _cells_needed(model: Any, data: Any, x: Array) -> Array:
    sample = model.prepare(data)
    terms = model.terms(space_of(model, sample).unpack(x), sample)
    shares = jax.nn.softmax(jax.vmap(model.classes.masses, (None, 0))(terms, sample.units)[0])
    return (shares > TOLERANCE / sample.fish).sum(1) @ sample.weight


def all_cores(quick: bool) -> float:
    data = jg.GrowthData(*classes.fish(512))
    return growth.ours(jg.Growth(), data, 2 if quick else 5)[1].warm_seconds
