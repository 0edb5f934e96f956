import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxgrowth.engine.mcmc.criteria import dic, join, pareto_k_limit, pointwise, total, totals

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
Y = np.append(np.random.default_rng(4).normal(size=39), 9.0)


def normal_logpdf(x, mean, variance):
    return -0.5 * (np.log(2 * np.pi * variance) + (x - mean) ** 2 / variance)


def loglik_draws(draws):
    """Y is normal with variance 1 and a flat prior on its mean; the draws are exact."""
    mean = np.random.default_rng(5).normal(Y.mean(), len(Y) ** -0.5, size=(draws, 1))
    return normal_logpdf(Y, mean, 1)


@pytest.fixture(scope="module")
def arviz():
    return pytest.importorskip("arviz")


def as_arviz(arviz, loglik):
    groups = {"posterior": {"x": loglik[None, :, 0]}, "log_likelihood": {"y": loglik[None]}}
    return arviz.from_dict(**groups) if arviz.__version__ < "1" else arviz.from_dict(groups)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("relative_ess", [1.0, 0.25])
def test_loo_matches_arviz(arviz, relative_ess):
    # ArviZ 0.23 rounds the tail's length up and 1.x down; with 3,600 draws it is whole.
    loglik = loglik_draws(3600) * np.linspace(1, 4, len(Y))
    theirs = arviz.loo(as_arviz(arviz, loglik), pointwise=True, reff=relative_ess)
    old = arviz.__version__ < "1"
    units = pointwise(loglik, relative_ess)
    assert units.pareto_k.min() < 0.2 < pareto_k_limit(3600) < units.pareto_k.max()
    assert_allclose(units.pareto_k, theirs.pareto_k, atol=1e-10)
    assert_allclose(units.elpd_loo, theirs.loo_i if old else theirs.elpd_i, rtol=1e-11)
    ours = totals(units)
    se = theirs.se if old else theirs.se * np.sqrt(1 - 1 / len(Y))  # 1.x divides by n - 1
    assert_allclose(ours.looic, [-2 * (theirs.elpd_loo if old else theirs.elpd), 2 * se])
    assert_allclose(ours.p_loo.estimate, theirs.p_loo if old else theirs.p)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_waic_matches_arviz(arviz):
    if not hasattr(arviz, "waic"):
        pytest.skip("this ArviZ has no WAIC")
    loglik = loglik_draws(1000)
    theirs = arviz.waic(as_arviz(arviz, loglik), scale="deviance")
    ours = totals(pointwise(loglik))
    assert_allclose(
        [*ours.waic, ours.p_waic.estimate], [theirs.elpd_waic, theirs.se, theirs.p_waic]
    )


def test_matches_the_closed_forms_of_a_normal_mean():
    n, draws = len(Y), 100_000
    units = pointwise(loglik_draws(draws))
    residual = Y - Y.mean()
    others = Y.mean() - residual / (n - 1)
    lppd = normal_logpdf(Y, Y.mean(), 1 + 1 / n)
    mean_loglik = normal_logpdf(Y, Y.mean(), 1) - 0.5 / n
    variance = residual**2 / n + 0.5 / n**2
    elpd = normal_logpdf(Y, others, 1 + 1 / (n - 1))
    error = 4 * np.sqrt(np.expm1(variance) / draws)  # f is close to lognormal
    assert (np.abs(units.lppd - lppd) < error).all()
    assert (np.abs(units.mean_loglik - mean_loglik) < error).all()
    assert (np.abs(units.elpd_loo - elpd) < error).all()
    assert (np.abs(units.kl - (mean_loglik - elpd)) < error).all()
    assert (np.abs(units.p_waic1 - 2 * (lppd - mean_loglik)) < 2 * error).all()
    assert_allclose(units.p_waic, variance, rtol=4 * np.sqrt(14 / draws))  # chi-square at worst
    coin = units.influence
    assert_allclose(-0.5 * np.log(4 * coin * (1 - coin)), units.kl)

    at_mean = -2 * normal_logpdf(Y, Y.mean(), 1).sum()
    result = dic(totals(units).mean_deviance, at_mean)
    assert result.p_d == pytest.approx(1, abs=4 * np.sqrt(2 / draws))
    assert result.dic == pytest.approx(at_mean + 2 * result.p_d)


def test_counts_stand_for_repeats_and_blocks_change_nothing():
    loglik, counts = loglik_draws(500), np.arange(len(Y)) % 4
    repeated = totals(pointwise(np.repeat(loglik, counts, axis=1)))
    loglik[:, counts == 0] = np.nan
    units = join(pointwise(block) for block in np.split(loglik, [7, 7, 30], axis=1))
    assert_allclose(np.hstack(totals(units, counts)), np.hstack(repeated))
    assert repeated.waic1.estimate == pytest.approx(
        -2 * (repeated.lppd.estimate - repeated.p_waic1.estimate)
    )
    assert total([1, 4], [2, 1]) == pytest.approx((6, np.sqrt(6)))


def test_constant_impossible_missing_and_tied_units():
    loglik = loglik_draws(500)[:, :4]
    loglik[:, 0], loglik[3, 1], loglik[3, 2], loglik[:200, 3] = -2, -np.inf, np.nan, -9
    units = pointwise(loglik, relative_ess=np.nan)
    harmonic = -np.log(np.exp(-loglik[:, 3]).mean())
    assert_allclose(units.elpd_loo, [-2, -np.inf, np.nan, harmonic])
    assert_array_equal(units.pareto_k, [np.nan, np.inf, np.nan, np.inf])
    assert_allclose(units.influence[:3], [0.5, 1, np.nan])
    assert totals(units, [1, 1, 0, 1]).waic.estimate == np.inf


@pytest.mark.parametrize("draws", [1, 2, 20])
def test_too_few_draws_are_left_unsmoothed(draws):
    loglik = loglik_draws(draws)
    units = pointwise(loglik)
    assert_allclose(units.elpd_loo, -np.log(np.exp(-loglik).mean(axis=0)))
    assert not np.isfinite(units.pareto_k).any()
