"""Fish of an unknown group."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxgrowth as jg

TRUTH = {"F": (70, 0.2, -0.5), "M": (52, 0.3, -0.5)}


def vb(age, linf, k, t0):
    return linf * (1 - np.exp(-k * (age - t0)))


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(0)
    sex, age = random.choice(["F", "M"], 480), random.integers(1, 13, 480)
    length = vb(age, *np.array([TRUTH[s] for s in sex]).T) + random.normal(0, 3, 480)
    return pd.DataFrame({"length": length, "age": age, "sex": np.where(length < 35, "U", sex)})


def test_the_likelihood_is_the_mixture_and_survives_saving(table, tmp_path):
    shares = {"F": 0.6, "M": 0.4}
    fits = jg.fit(
        jg.Growth(), jg.read_growth(table, by="sex", unknown_group="u", unknown_shares=shares)
    )
    density = {}
    for sex, fit in fits.groups.items():
        *curve, sigma = fit.estimate.values()
        density[sex] = stats.norm.pdf(table.length, vb(table.age, *curve), sigma)
    density["U"] = 0.6 * density["F"] + 0.4 * density["M"]
    expected = sum(np.log(each[table.sex == sex]).sum() for sex, each in density.items())
    assert (fits.status, fits.n, list(fits.groups)) == ("converged", 480, ["F", "M"])
    assert fits.loglik == pytest.approx(expected)

    males = fits.groups["M"].fish()
    assert males.row.is_monotonic_increasing
    np.testing.assert_array_equal(males.length, table.length[table.sex != "F"])
    fits.save(tmp_path / "fits.jg")
    assert str(jg.load(tmp_path / "fits.jg")) == str(fits)


def test_following_the_warning_removes_the_bias(table):
    apart = jg.fit(jg.Growth(), jg.read_growth(table, by="sex"))
    assert any("--unknown-group U" in line for line in apart.warnings)
    mixed = jg.fit(jg.Growth(), jg.read_growth(table, by="sex", unknown_group="U"))
    assert [notice.code for notice in mixed._notices()] == ["young_all_unknown"]
    for sex, (_, k, _) in TRUTH.items():
        fit = mixed.groups[sex]
        assert abs(fit.estimate["k"] - k) < 2 * fit.se["k"]
    assert apart.groups["M"].estimate["k"] < mixed.groups["M"].interval()["k"][0]


def test_a_third_group_of_all_sizes_draws_no_warning(table):
    sexed = table[table.sex != "U"]
    some = sexed.assign(sex=np.where(np.arange(len(sexed)) % 3, sexed.sex, "U"))
    warnings = jg.fit(jg.Growth(), jg.read_growth(some, by="sex")).warnings
    assert not any("--unknown-group" in line for line in warnings)


def test_a_t0_for_each_group_is_doubted_if_no_small_fish_was_sexed(table):
    def doubted(table, **options):
        fits = jg.fit(jg.Growth(), jg.read_growth(table, by="sex", unknown_group="U"), **options)
        return "young_all_unknown" in {notice.code for notice in fits._notices()}

    small = table.length <= table.length.quantile(0.15)
    assert doubted(table.assign(sex=np.where(small, "U", table.sex)))
    sexed = np.resize(["F", "M", "U"], len(table))
    assert not doubted(table.assign(sex=np.where(small, sexed, table.sex)))


@pytest.mark.slow
def test_the_posterior_is_that_of_the_mixture_by_importance_sampling(table):
    priors = {"linf": "uniform(0, 200)", "k": "uniform(0, 2)", "t0": "uniform(-5, 5)"}
    data = jg.read_growth(table, by="sex", unknown_group="U")
    groups = jg.sample(jg.Growth(), data, priors=priors | {"sigma": "uniform(0, 20)"}).groups
    draws = np.array([d.ravel() for sex in "FM" for d in groups[sex].draws.values()])
    proposal = stats.multivariate_t(draws.mean(1), 1.3 * np.cov(draws), df=8, seed=0)
    x = proposal.rvs(20_000)
    x = x[(x[:, [1, 3, 5, 7]] > 0).all(1)]
    length, age, sex = (table[name].to_numpy() for name in ("length", "age", "sex"))
    f, m = (stats.norm.logpdf(length, vb(age, *p[:3]), p[3]) for p in np.split(x.T[..., None], 2))
    log = np.select([sex == "F", sex == "M"], [f, m], np.logaddexp(f, m)).sum(1)
    weight = special.softmax(log - proposal.logpdf(x))
    np.testing.assert_array_less(np.abs(weight @ x - draws.mean(1)), 0.2 * draws.std(1))
