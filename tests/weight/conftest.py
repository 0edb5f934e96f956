import jax
import numpy as np
import pytest

from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.weight.study.stock import Stock

_draw = compiled(lambda stock, seed: stock.draw(jax.random.key(seed))[0])


@pytest.fixture(scope="session")
def stock():
    """The size of the Atka mackerel reference file, so that the two share a compiled program."""
    return jax.tree.map(np.asarray, _draw(Stock(first_year=1963).bind(), np.asarray(1)))
