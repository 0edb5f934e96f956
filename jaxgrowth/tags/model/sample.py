"""Tagged fish as traceable code sees them, and a first guess at their growth."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.numerics.special import saturate
from jaxgrowth.growth.model.sample import average
from jaxgrowth.tags.data.recaptures import TagData, weights

# Values of k times the mean time at liberty. Between them the likelihood is nearly quadratic.
_GRID = np.array([-0.1, 0.02, 0.1, 0.25, 0.5, 1.0, 2.0])
_TRIMS, _FAR = 3, 4.0  # rounds, and mean absolute residuals


class Sample(NamedTuple):
    """Rows without a usable fish have weight 0, and the values of one that is usable."""

    units: dict[str, Array]
    weight: Array
    middle: Array
    """The mean length at release."""
    invalid: Array

    @property
    def gain(self) -> Array:
        return self.units["l2"] - self.units["l1"]


def summarise(data: TagData, dated: bool) -> Sample:
    """Mask and fill the fish. `t1` is among the units if `dated`."""
    weight = weights(data, dated, jnp)
    used = weight > 0
    first, names = jnp.argmax(used), ("l1", "l2", "dt", *["t1"] * dated)
    given = {name: jnp.asarray(getattr(data, name)) for name in names}
    units = {name: jnp.where(used, a, a[first]) for name, a in given.items()}
    sound = jnp.isfinite(sum(units.values())) & (units["dt"] >= 0) & (weight >= 0)
    return Sample(units, weight, average(units["l1"], weight), ~sound.all())


def guess(sample: Sample, robust: bool) -> Params:
    """`rate` and `k` by least squares on a grid of k; `scatter`, and the mean `gain`, about them.

    If `robust`, the fish that lie far from the curve through the rest are set aside.
    """
    gain, units = sample.gain, sample.units
    grid = _GRID / average(units["dt"], sample.weight)
    spans = jax.vmap(saturate, (0, None))(grid, units["dt"])
    drift = grid[:, None] * (units["l1"] - sample.middle)[None, :] * spans

    def regress(weight: Array) -> tuple[Params, Array]:
        rates = ((gain[None, :] + drift) * spans) @ weight / (spans**2 @ weight)
        residuals = gain[None, :] + drift - rates[:, None] * spans
        best = jnp.argmin(residuals**2 @ weight)
        scatter = jnp.sqrt(average(residuals[best] ** 2, weight)) + 1e-4 * sample.middle
        found = {"rate": rates[best], "k": grid[best], "scatter": scatter}
        return found | {"gain": average(gain, weight)}, residuals[best]

    def near(residual: Array, weight: Array) -> Array:
        return weight * (jnp.abs(residual) <= _FAR * average(jnp.abs(residual), weight))

    weight = sample.weight
    if robust:
        weight = near(units["l1"] - sample.middle, near(gain - average(gain, weight), weight))
        weight = lax.fori_loop(0, _TRIMS, lambda _, w: near(regress(w)[1], w), weight)
    return regress(weight)[0]


def span(values: Array) -> Array:
    """The range, over which outliers are spread."""
    return values.max() - values.min() + 1e-12
