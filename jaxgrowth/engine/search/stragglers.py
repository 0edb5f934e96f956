"""Fit a chunk so that its few slow replicates do not hold the rest back.

Abreast, a loop runs until its slowest member ends, and a fit that fails from every start takes a
hundred times the usual work. So the wide search is called off once few are left, and those start
again in a narrow chunk of their own. A search is deterministic, so no result changes.
"""

from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.batch import REPLICATES, padded_rows, replace_rows, run_chunk, take
from jaxgrowth.engine.search.solve import Solution, solve

_NARROWER, _LEAST_WIDE = 16, 64


def narrow_width(width: int) -> int:
    """The width of a chunk for the few replicates of a wider one that are fitted again."""
    return -(-width // _NARROWER) if devices.abreast() and width >= _LEAST_WIDE else width


def solve_chunk(shared: tuple[Any, ...], chunk: Any, count: int, **how: bool) -> Solution:
    """`solve` for the first `count` replicates, as NumPy arrays of that length.

    `shared` holds the model, `fix`, `start` and `hold`. `how` is as for `compiled`.
    """
    width = len(jax.tree.leaves(chunk)[0])
    narrow = narrow_width(width)
    wide = run_chunk(to_the_end if narrow == width else while_many, shared, chunk, count, **how)
    solution = jax.tree.map(lambda a: np.asarray(a)[:count], wide)
    slow = np.flatnonzero(solution.evaluations < 0)
    for first in range(0, len(slow), narrow):
        rows = slow[first : first + narrow]
        few = take(chunk, rows[padded_rows(0, len(rows), narrow)])
        again = run_chunk(to_the_end, shared, few, len(rows), **how)
        solution = replace_rows(solution, rows, again)
    return solution


def to_the_end(shared: tuple[Any, ...], data: Any) -> Solution:
    """One replicate's fit, however long it takes."""
    model, fix, start, hold = shared
    return solve(model, data, fix, start, hold)


def while_many(shared: tuple[Any, ...], data: Any) -> Solution:
    """One replicate's fit, for as long as more are unfinished than a narrow chunk holds."""

    def goes_on(unfinished: Array) -> Array:
        return unfinished & (lax.pmean(1.0 * unfinished, REPLICATES) > 1 / _NARROWER)

    model, fix, start, hold = shared
    return solve(model, data, fix, start, hold, goes_on)
