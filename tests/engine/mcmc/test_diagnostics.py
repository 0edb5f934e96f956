import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxgrowth.engine.mcmc import diagnostics

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ABC = ["a", "b", "c"]


def test_summary_matches_r(reference_draws, from_r):
    summary = diagnostics.summarise(reference_draws, level=0.9)
    expected = from_r("all_chains", "posterior", ABC, ["rhat", "ess_bulk", "ess_tail", "mcse_mean"])
    ours = [summary.rhat, summary.bulk_ess, summary.tail_ess, summary.mcse]
    assert_allclose(ours, expected.T, rtol=1e-11)
    pooled = reference_draws.reshape(-1, 3)
    assert_allclose([summary.mean, summary.sd], [pooled.mean(0), pooled.std(0, ddof=1)])
    quantiles = np.quantile(pooled, [0.05, 0.95, 0.5], axis=0)
    assert_allclose([summary.lower, summary.upper, summary.median], quantiles)
    assert_allclose(diagnostics.equal_tailed_interval(reference_draws, 0.9), quantiles[:2])


@pytest.mark.parametrize(("name", "start"), [("gelman_all_draws", 0), ("gelman_autoburnin", 2500)])
def test_gelman_rubin_matches_coda(reference_draws, from_r, name, start):
    expected = from_r("all_chains", name, "psrf", ABC, ["point", "upper_95"])
    assert_allclose(diagnostics.gelman_rubin(reference_draws[:, start:]), expected.T, rtol=1e-9)


def test_hpd_matches_coda(reference_draws, from_r):
    ends = ["lower", "upper"]
    pooled = diagnostics.hpd_interval(reference_draws)
    assert_array_equal(pooled, from_r("all_chains", "hpd_95_pooled", ABC, ends).T)
    each = diagnostics.hpd_interval(reference_draws.T.swapaxes(0, 1)[None])
    assert_array_equal(each, from_r("per_chain", "hpd_95", ABC, ends).T)


def test_rhat_sees_chains_that_differ_only_in_spread(awkward_draws):
    assert diagnostics.summarise(awkward_draws[..., 2]).rhat > 1.1


def test_broken_parameters_give_nan_and_leave_the_others_alone(broken_draws):
    summary = diagnostics.summarise(broken_draws)
    checks = np.array([*summary[5:], *diagnostics.gelman_rubin(broken_draws)])
    assert np.isnan(checks[:, 1:]).all()
    assert np.isfinite(checks[:, 0]).all()
    assert_allclose(np.array(summary)[:, 0], diagnostics.summarise(broken_draws[..., 0]))
    for interval in (diagnostics.hpd_interval, diagnostics.equal_tailed_interval):
        assert_array_equal(np.array(interval(broken_draws))[:, [1, 3]], [[0.1, np.nan]] * 2)


@pytest.mark.parametrize("chains", [1, 2])
@pytest.mark.parametrize("draws", [1, 2, 5, 6, 7, 12])
def test_few_draws_and_single_chains(awkward_draws, chains, draws):
    x = awkward_draws[:chains, :draws]
    assert_array_equal(np.isfinite(diagnostics.summarise(x).rhat), draws >= 6)
    assert_array_equal(np.isfinite(diagnostics.gelman_rubin(x).upper), draws >= 6 and chains > 1)
    assert np.isfinite(diagnostics.hpd_interval(x)).all()


def test_rhat_does_not_turn_on_the_last_bit_of_a_draw():
    """As another processor's `exp` may round it."""
    rng = np.random.default_rng(0)
    draws = rng.lognormal(size=(2, 100, 50))
    nudged = np.nextafter(draws, rng.choice([0, np.inf], draws.shape))
    assert_array_equal(diagnostics.summarise(nudged).rhat, diagnostics.summarise(draws).rhat)
