"""What counts as an age, and how large a problem may be."""

import itertools
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError

OLDEST = 500
"""The highest age class. Tables of read against true age grow with its square."""
MOST_READERS = 50
MOST_COUNTED_READS = 20_000_000
"""A tally is spread out to one row a fish."""
MOST_PARAMETERS = 400


def checked_ages(name: str, ages: Any) -> tuple[int, ...]:
    """A run of consecutive whole ages."""
    try:
        values = np.array(list(itertools.islice(ages, OLDEST + 2)), float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of ages, such as range(1, 11).") from None
    if values.ndim != 1 or not values.size or not_ages(values).any() or np.isnan(values).any():
        raise InputError(f"{name} must be whole numbers from 0 to {OLDEST}.")
    if (jumps := np.flatnonzero(np.diff(values) != 1)).size:
        before, after = values[jumps[0] : jumps[0] + 2]
        raise InputError(f"{name} must rise in steps of 1, but {after:g} follows {before:g}.")
    return tuple(map(int, values))


def not_ages(values: np.ndarray) -> np.ndarray:
    """Which values are neither missing (NaN) nor a whole age."""
    return ~np.isnan(values) & ((values < 0) | (values > OLDEST) | (values != np.round(values)))
