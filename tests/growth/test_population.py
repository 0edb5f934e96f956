import jax
import numpy as np
import pytest
from scipy import stats

from jaxgrowth.engine.numerics.skew_t import skew_t_logpdf, skew_t_mean
from jaxgrowth.growth.study.population import Population
from jaxgrowth.study.config import load_config
from jaxgrowth.study.plan import Plan

AGES = np.arange(1, 31)


def drawn(config, first=0, count=10, scenario=0, width=None):
    data, _ = Plan(load_config(config), width).simulate(scenario, first, count)
    return np.asarray(data.length)[:count], np.asarray(data.reads)[:count]


def test_data_depend_on_the_seed_the_scenario_and_the_replicate_alone(small):
    length, reads = drawn(small)
    assert np.isnan(length[:, 100:]).all() and np.isfinite(length[:, :100]).all()

    # Another chunk size, total, place and name, beside a scenario that pads every axis.
    small |= {"replicates": 999, "grid": {}}
    small["scenarios"] = [
        {"name": "large", "n": 500, "reads": 5, "max_age": 100},
        {"name": "renamed", "n": 100, "linf": 500.0},
    ]
    padded_length, padded_reads = drawn(small, first=7, count=3, scenario=1, width=4)
    assert padded_reads.shape == (3, 512, 5)
    np.testing.assert_allclose(padded_length[:, :100], length[7:, :100], rtol=1e-14)
    np.testing.assert_allclose(padded_reads[:, :100, :3], reads[7:, :100], rtol=1e-14)
    assert np.isnan(padded_reads[:, :, 3:]).all() and np.isnan(padded_reads[:, 100:]).all()


def test_other_seeds_scenarios_and_replicates_have_other_fish(small):
    samples = [drawn(small), drawn(small, scenario=1), drawn(small | {"seed": 4})]
    lengths = np.concatenate([length[:, :100] for length, _ in samples])
    assert len(np.unique(lengths)) == lengths.size


def test_models_that_would_notice_padding_get_none(small):
    small["grid"] = {"reads": [1, 2, 3]}

    def columns():
        return [s.source.shape[1] for s in Plan(load_config(small)).scenarios]

    assert columns() == [1, 3, 3]
    small["methods"] = [{"name": "a", "model": "growth", "read_cv_by_column": True}]
    assert columns() == [1, 2, 3]


def one_scenario(small, **options):
    small["simulator"] |= options
    return drawn(small | {"grid": {}}, count=64)


def test_ages_follow_mortality_and_selectivity_and_lengths_the_curve(small):
    length, reads = one_scenario(small, sigma_r=0, read_cv=0)
    share = np.exp(-0.25 * AGES) / (1 + np.exp(-np.log(19) * (AGES - 3) / 2))
    ages = reads[..., 0].ravel()
    counts = np.bincount(np.minimum(ages.astype(int), 25))[1:]
    share = np.append(share[:24], share[24:].sum()) / share.sum()
    assert stats.chisquare(counts, share * len(ages)).pvalue > 0.001
    z = (length.ravel() / (500 * (1 - np.exp(-0.15 * ages))) - 1) / 0.1
    assert stats.kstest(z, "norm").pvalue > 0.001


def test_recruitment_varies_by_sigma_r(small):
    _, reads = one_scenario(small, m=0, a50=-100, read_cv=0)
    counts = np.array([np.bincount(r[:, 0].astype(int), minlength=31)[1:] for r in reads])
    # Factorial moments remove the multinomial noise, leaving about exp(sigma_r^2) = 1.43.
    crowding = (counts * (counts - 1)).sum(1) * 30 / (128 * 127)
    shares = np.exp(0.6 * np.random.default_rng(0).standard_normal((20_000, 30)))
    wanted = (30 * (shares**2).sum(1) / shares.sum(1) ** 2).mean()
    assert crowding.mean() == pytest.approx(wanted, abs=3 * stats.sem(crowding))


def test_the_read_cv_follows_its_knots(small):
    length, reads = one_scenario(small, cv=1e-12, read_cv=[[4, 0.05], [10, 0.2]])
    age = np.round(-np.log1p(-length / 500) / 0.15)[..., None]
    z = (reads / age - 1) / np.clip(0.05 + 0.025 * (age - 4), 0.05, 0.2)
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(z.reshape(-1, 3).T) - np.eye(3)).max() < 4 / np.sqrt(length.size)


@pytest.mark.parametrize("centred", [True, False])
def test_fixed_ages_with_skew_t_lengths_and_rounded_lognormal_reads(centred, x64):
    options = {"error": "log-skew-t", "sigma": 0.05, "slant": -3, "nu": 4, "centred": centred}
    reading = {"read_error": "lognormal", "read_cv": 0.3, "rounded": True}
    stock = Population(n=8000, linf=60, k=0.2, composition=[1, 0, 3], **options, **reading)
    data, _ = jax.jit(lambda s, key: s.draw(key))(stock.bind([]), jax.random.key(0))
    age = np.repeat([1, 3], [2000, 6000])
    z = np.log(np.asarray(data.length) / (60 * (1 - np.exp(-0.2 * age)))) / 0.05
    grid = np.linspace(-100, 20, 120_001)
    below = np.cumsum(np.exp(skew_t_logpdf(grid, -3.0, 4.0))) * 0.001
    z += centred * float(skew_t_mean(-3.0, 4.0))
    assert stats.kstest(np.interp(z, grid, below), "uniform").pvalue > 0.001
    right = np.diff(stats.norm.cdf(np.log(np.array([2.5, 3.5]) / 3) / 0.3))[0]
    assert (
        stats.binomtest(int((np.asarray(data.reads)[2000:] == 3).sum()), 6000, right).pvalue > 0.001
    )
