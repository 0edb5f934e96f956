"""Whether the reader who is taken as unbiased is the odd one out."""

import numpy as np

from jaxgrowth.ageing.data.names import reader_index
from jaxgrowth.ageing.data.reads import ReaderData
from jaxgrowth.ageing.model.build import in_effect
from jaxgrowth.ageing.model.curves import EXACT
from jaxgrowth.ageing.model.options import Readers
from jaxgrowth.notices import Notice
from jaxgrowth.tables.cells import flag

_LEAST_SHARE = 0.03
"""Of the mean age: a smaller difference between two readers matters little."""
_LEAST_Z = 2.5
_FEWEST_FISH = 10


def odd_reference(model: Readers, data: ReaderData) -> list[Notice]:
    """A warning if most readers lie plainly on one side of one who was unbiased by default.

    Readers are compared in pairs. Ties, and a reader's own vote, would blur a comparison with the
    modal age. `model` has an option for each reader.
    """
    bias, sd = (in_effect(np.array(codes).tolist()) for codes in (model.bias, model.sd))
    if model.limits or not bias.any() or (sd == EXACT).any():
        return []
    chosen = None if model.unbiased is None else reader_index(data.readers, model.unbiased)
    return [n for j in np.flatnonzero(bias == 0).tolist() if j != chosen for n in _odd(data, j)]


def _odd(data: ReaderData, reference: int) -> list[Notice]:
    fish, mean, variance, age = _differences(data, reference)
    compared = np.flatnonzero(fish >= _FEWEST_FISH)  # the reference is one of them
    least = np.maximum(_LEAST_Z * np.sqrt(variance / np.maximum(fish - 1, 1)), _LEAST_SHARE * age)
    higher, lower = (compared[(sign * mean > least)[compared]] for sign in (1, -1))
    side = max(higher, lower, key=len)
    if len(side) <= len(compared) / 2:
        return []
    # Offer the most precise of the readers who are about as near the middle as any.
    distance = np.abs(mean[side] - np.median(mean[compared]))
    near = side[distance <= distance.min() + _LEAST_SHARE / 2 * age[side]]
    middle = near[variance[near].argmin()]
    name, other = data.readers[reference], data.readers[middle]
    return [
        Notice(
            "odd_reference",
            f"{name} is taken as unbiased, but reads {'younger' if mean[middle] > 0 else 'older'} "
            f"than {len(side)} of the {len(compared) - 1} other readers, and than {other} by "
            f"{abs(mean[middle]):.2f} years on average. If they are right, every bias and matrix "
            "of this fit is wrong.",
            f"To follow the majority, give {flag('unbiased', other)} to `jaxgrowth ageing "
            f"readers`, with --save, and use that fit. If {name} is known to be right, give "
            f"{flag('unbiased', name)}.",
            {"reader": name, "unbiased": other},
        )
    ]


def _differences(data: ReaderData, reference: int) -> tuple[np.ndarray, ...]:
    """Each reader against `reference`: fish, the difference's mean and variance, and mean age."""
    own = data.reads[:, [reference]]
    weight = data.count[:, None] * ~np.isnan(data.reads - own)
    difference, fish = np.nan_to_num(data.reads - own), weight.sum(0)
    share = weight / np.maximum(fish, 1)
    mean, age = (share * difference).sum(0), (share * np.nan_to_num(own)).sum(0)
    return fish, mean, (share * (difference - mean) ** 2).sum(0), age
