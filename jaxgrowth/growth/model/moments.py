"""The mean and SD of length at each true age. All of it is traceable."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.likelihood import GrowthModel
from jaxgrowth.growth.model.sample import Sample

_NODES = 9


def length_nodes(
    model: GrowthModel, p: Params, sample: Sample, age: Array
) -> tuple[Array, np.ndarray]:
    """Gauss-Hermite lengths, shaped (nodes, ages), and their weights, which add up to 1.

    They are NaN at an age where the curve is not yet positive.
    """
    z, weight = np.polynomial.hermite_e.hermegauss(_NODES)
    terms = model.lengths.terms(p, sample.anchors)
    length = jax.vmap(lambda z: model.lengths.quantile(terms, z, age, model.spread_age(age)))(z)
    alive = model.lengths.mean(terms, age) > 0
    return jnp.where(alive[None, :], length, jnp.nan), weight / weight.sum()


def mean_and_sd(length: Array, weight: np.ndarray) -> tuple[Array, Array]:
    """Of `length_nodes`."""
    mean = weight @ length
    return mean, jnp.sqrt(weight @ (length - mean[None, :]) ** 2)


def moments(
    model: GrowthModel, data: GrowthData, fix: Params, x: Array, age: Array
) -> tuple[Array, Array]:
    """At the working parameters `x`."""
    sample = model.prepare(data)
    return mean_and_sd(*length_nodes(model, space_of(model, sample, fix).unpack(x), sample, age))
