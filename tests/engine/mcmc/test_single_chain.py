import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxgrowth.engine.mcmc.single_chain import (
    geweke,
    heidelberger_welch,
    raftery_lewis,
    spectrum_at_zero,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ABC = ["a", "b", "c"]


def test_spectrum_and_geweke_match_coda(reference_draws, from_r):
    spectrum = spectrum_at_zero(reference_draws)
    assert_allclose(spectrum.density, from_r("per_chain", "spectrum0_ar", "spec", ABC), rtol=1e-10)
    assert_array_equal(spectrum.order, from_r("per_chain", "spectrum0_ar", "order", ABC))
    assert_allclose(geweke(reference_draws), from_r("per_chain", "geweke_z", ABC), rtol=1e-10)


def test_heidelberger_welch_matches_coda(reference_draws, from_r):
    result = heidelberger_welch(reference_draws)
    names = ["stationarity_passed", "start", "p_value", "halfwidth_passed", "mean", "halfwidth"]
    ours = np.stack(result._replace(discard=result.discard + 1), axis=-1)
    assert_allclose(ours, from_r("per_chain", "heidel", ABC, names), rtol=1e-8)


def test_a_huge_transient_is_never_called_stationary():
    draws = np.random.default_rng(3).normal(size=(1, 1000))
    draws[:, :450] += 100
    result = heidelberger_welch(draws)
    assert not result.stationary[0]
    assert result.p_value[0] < 1e-12


@pytest.mark.parametrize(
    ("name", "settings"), [("raftery", ()), ("raftery_median", (0.5, 0.02))], ids=str
)
def test_raftery_lewis_matches_coda(reference_draws, from_r, name, settings):
    result = raftery_lewis(reference_draws, *settings)
    for ours, key in zip(result[:3], ["burn_in", "total", "n_min"], strict=True):
        assert_array_equal(ours, from_r("per_chain", name, ABC, key))
    rounded = [[float(f"{x:.3g}") for x in row] for row in result.dependence_factor]
    assert_array_equal(rounded, from_r("per_chain", name, ABC, "dependence_factor"))


@pytest.mark.parametrize("draws", [1, 2, 5, 401])
def test_broken_and_short_chains_give_nan(broken_draws, draws):
    x = broken_draws[:, :draws]
    results = [
        spectrum_at_zero(x).density,
        geweke(x),
        heidelberger_welch(x).p_value,
        raftery_lewis(x, 0.5, 0.1).total,
    ]
    for result in results:
        assert_array_equal(np.isnan(result), [[draws < 401, True, True, True, True]] * 3)
