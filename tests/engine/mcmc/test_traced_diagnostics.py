import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxgrowth.engine.mcmc import diagnostics, traced_diagnostics


@jax.jit
def traced(draws):
    return traced_diagnostics.split_rhat(draws), traced_diagnostics.bulk_ess(draws)


def on_host(draws):
    return diagnostics.split_rhat(draws), diagnostics.bulk_ess(draws)


@pytest.mark.usefixtures("x64")
def test_matches_r(reference_draws, from_r):
    expected = from_r("all_chains", "posterior", ["a", "b", "c"], ["rhat", "ess_bulk"])
    assert_allclose(traced(reference_draws), expected.T, rtol=1e-9)


@pytest.mark.usefixtures("x64")
def test_a_batch_matches_the_host(awkward_draws, broken_draws):
    batch = np.stack([awkward_draws, broken_draws])
    assert_allclose(jax.vmap(traced)(batch), on_host(np.moveaxis(batch, 0, 2)), rtol=1e-9)


def test_single_precision(awkward_draws):
    draws = awkward_draws[..., :3].astype(np.float32)
    assert_allclose(traced(draws), on_host(draws), rtol=1e-4)
