import json

import numpy as np
import pytest
from scipy.signal import lfilter


@pytest.fixture(scope="session")
def reference_draws(shared):
    """Four chains of 5,000 draws of the parameters a, b and c."""
    rows = np.loadtxt(shared / "reference" / "chains.csv", delimiter=",", skiprows=1)
    return rows[:, 2:].reshape(4, 5000, 3)


@pytest.fixture(scope="session")
def from_r(shared):
    """Looks up what R's coda and posterior packages give on those chains; a list fans out."""

    def find(node, *path):
        if not path:
            return node
        if isinstance(node, list):
            return [find(item, *path) for item in node]
        if isinstance(path[0], list):
            return [find(node[key], *path[1:]) for key in path[0]]
        return find(node[path[0]], *path[1:])

    results = json.loads((shared / "reference" / "chains.json").read_text())
    return lambda *path: np.array(find(results, *path))


@pytest.fixture
def awkward_draws():
    """An odd number of draws: sticky, antithetic, of unequal spread, tied, and far from zero."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(3, 401, 5))
    x[..., 0] = lfilter([1], [1, -0.9], x[..., 0])
    x[..., 1] = lfilter([1], [1, 0.4], x[..., 1])
    x[0, :, 2] *= 3
    x[..., 3] = x[..., 3].round(1)
    x[..., 4] += 1e10
    return x


@pytest.fixture
def broken_draws():
    """A sound parameter, then: constant, stuck in each chain, with a NaN, with an infinity."""
    x = np.random.default_rng(2).normal(size=(3, 401, 5))
    x[..., 1] = 0.1
    x[..., 2] = x[:, :1, 2]
    x[:, 100, 3] = np.nan
    x[:, 100, 4] = np.inf
    return x
