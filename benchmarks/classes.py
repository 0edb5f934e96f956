"""What the benchmarks of whole-year reads share."""

import numpy as np

import jaxgrowth as jg

# Each TMB model, with the `scale` that each of its peers gives to nlminb. `tmb` is the usual call,
# and `tmb-scaled` also tells it how sharp the optimum is. `peers/windowed.R` finds its own scale.
SCALES = {
    "classes": {"tmb": 1.0, "tmb-scaled": 500**0.5},
    "classes_windowed": {"tmb-windowed": 1.0},
}


def fish(
    replicates: int, size: int = 500, reads: int = 3, scale: float = 3.0
) -> tuple[np.ndarray, np.ndarray]:
    """Lengths and reads. True ages are the floor of a gamma(3, `scale`), up to 110, and lengths
    and reads have a CV of 0.1. Growth keeps pace with the life span."""
    random = np.random.default_rng(15)
    age = np.minimum(np.floor(random.gamma(3, scale, (replicates, size))), 110)
    length = 500 * -np.expm1(-0.6 * (age + 1) / scale) * random.normal(1, 0.1, age.shape)
    error = 0.1 * np.maximum(age, 1)[..., None] * random.standard_normal((*age.shape, reads))
    return length, np.maximum(np.round(age[..., None] + error), 0)


def subsampled(replicates: int, measured: int = 3000, aged: int = 400) -> jg.GrowthData:
    """Fish measured to the centimetre, and aged as evenly by length as they allow. The unaged ones
    are counted by length, for both sides."""
    length, reads = fish(replicates, measured)
    length, grid = 10 * np.round(length / 10), np.arange(10.0, 801, 10)
    rows = []
    for y, t in zip(length, reads, strict=True):
        turn = np.tril(y[:, None] == y[None, :]).sum(1)
        chosen, rest = np.split(np.argsort(turn, kind="stable"), [aged])
        count = np.append(np.ones(aged), (y[rest] == grid[:, None]).sum(1))
        unread = np.full((len(grid), t.shape[1]), np.nan)
        rows.append((np.append(y[chosen], grid), np.vstack([t[chosen], unread]), count))
    length, reads, count = map(np.stack, zip(*rows, strict=True))
    return jg.GrowthData(np.where(count > 0, length, np.nan), reads, count=count)
