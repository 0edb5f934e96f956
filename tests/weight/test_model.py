import dataclasses

import jax
import numpy as np
import pytest
from scipy import stats

import jaxgrowth as jg
from jaxgrowth.engine.runtime.programs import compiled

AGES, YEARS = np.arange(1, 5), np.arange(2000, 2006)
P = {"L1": 25.0, "L2": 40.0, "log_K": -0.3, "log_sd_coh": -1.5, "log_sd_yr": -1.0}
P["d_scale"] = np.array([0.7, 0.8, 0.9, 1.1])
MATRIX = jg.AgeingMatrix.discrete_normal(AGES, 0.8, -0.4)

_joint = compiled(lambda model, p, u, cells: model.log_joint(model.terms(p, cells), u, cells))


@pytest.fixture
def small():
    rng = np.random.default_rng(0)
    weight = np.linspace(0.3, 1.1, 4) * rng.lognormal(0, 0.1, (2, 6, 4))
    weight[0, 2], weight[1, 4, 1] = np.nan, np.nan
    n = rng.integers(1, 9, weight.shape)
    return jg.WeightData(weight, 0.1 * weight, n=n, years=YEARS, ages=AGES, sources=["a", "b"])


def by_recursion(u, sign):
    k, (cohort, year) = np.exp(P["log_K"]), np.exp([P["log_sd_coh"], P["log_sd_yr"]])
    curve = np.exp(-11) * (25 + 15 * (1 - k ** np.arange(4)) / (1 - k**3)) ** 3
    rows = [curve]
    for a, b in u[1 : len(YEARS)]:
        first = curve[0] * np.exp(sign * cohort**2 / 2 + cohort * a)
        rows.append(
            [first, *(rows[-1][:-1] + np.diff(curve) * np.exp(sign * year**2 / 2 + year * b))]
        )
    return np.array(rows)


@pytest.mark.parametrize(
    "options",
    [
        {"preserve_mean": True},
        {"ageing_error": MATRIX},
        {"ageing_error": MATRIX, "kappa": 0, "frequencies": np.exp(-0.4 * AGES)},
        {"read_sd": 0.8, "read_shift": -0.4, "kappa": 0.3, "mortality": 0.4},
        {"ageing_error": MATRIX, "likelihood": "mixture"},
    ],
    ids=["exact", "kappa from n", "frequencies", "mortality", "mixture"],
)
def test_the_joint_density_is_the_stated_one(small, options):
    model, cells = (chosen := jg.Weight(**options)).bind(small)
    u = np.random.default_rng(1).normal(size=(len(cells.seen), 2))
    weights = by_recursion(u, -1 if chosen.preserve_mean else 1)[None, :, None, :]
    q = MATRIX.probabilities.T if chosen.misread else np.eye(4)
    q = q * np.exp(-0.4 * AGES * ("kappa" in options))
    q, d = q / q.sum(1, keepdims=True), np.stack([np.ones(4), P["d_scale"]])[:, None]
    if chosen.likelihood == "mixture":
        each = stats.norm.pdf(small.weight[..., None], d[..., None] * weights, small.sd[..., None])
        density = np.log((q * each).sum(-1))
    else:
        mean = (q * weights).sum(-1)
        confusion = (q * (weights - mean[..., None]) ** 2).sum(-1)
        variance = small.sd**2 + options.get("kappa", 1 / small.n) * d**2 * confusion
        density = stats.norm.logpdf(small.weight, d * mean, variance**0.5)
    expected = np.nansum(density) + stats.norm.logpdf(u).sum()
    assert float(_joint(model, {**P, **model.stated}, u, cells)) == pytest.approx(
        expected, rel=1e-11
    )


def test_the_curve_is_smooth_through_a_k_of_one(small, x64):
    model = jg.Weight().bind(small)[0]
    curve = jax.jit(
        lambda log_k: jax.jvp(lambda k: model.mean_weight({**P, "log_K": k}), (log_k,), (1.0,))
    )
    value, slope = curve(0.0)
    np.testing.assert_allclose(value, np.exp(-11) * np.linspace(25, 40, 4) ** 3)
    np.testing.assert_allclose(slope, (curve(1e-3)[0] - curve(-1e-3)[0]) / 2e-3, 1e-5, 1e-10)


def test_matrices_go_to_their_years_and_sources(small):
    by_year = jg.AgeingMatrix.discrete_normal(AGES, np.linspace(0.5, 1, 6)[:, None])
    options = jg.Weight(
        ageing_error={"all": by_year, "b:2001-2002": MATRIX},
        known_ages=2000,
        unaged="a:2005",
        unaged_sd=3,
    )
    misreading = options.bind(small)[0].misreading
    broad = jg.AgeingMatrix.discrete_normal(AGES, 3).probabilities
    expected = np.stack([by_year.probabilities] * 2, axis=1)
    expected[0], expected[1:3, 1], expected[5, 0] = np.eye(4), MATRIX.probabilities, broad
    np.testing.assert_allclose(misreading.matrices[misreading.which][:6], expected)
    dropped = dataclasses.replace(options, unaged_sd=None).bind(small)[1].seen[5]
    assert dropped.sum(1).tolist() == [0, 4]


def test_a_multiplier_exists_only_where_it_has_data(small):
    small.weight[1, :, 0] = np.nan
    for multipliers, labels in (("age", ("b:2", "b:3", "b:4")), ("source", ("b",))):
        model = jg.Weight(multipliers=multipliers).bind(small)[0]
        assert model.parameters()["d_scale"].labels == labels


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "wt_tpl"}, "Did you mean 'wt-tpl'"),
        ({"read_sd": -1}, "read_sd must be 'estimate' or a number"),
        ({"read_shift": 1}, "without read_sd"),
        ({"kappa": 0.1}, "needs ageing error"),
        ({"read_sd": 1, "objective": "wt-tpl"}, "take ages as exact"),
        ({"read_sd": 1, "known_ages": "c"}, "unknown source 'c'"),
        ({"read_sd": 1, "known_ages": 1990}, "no year from 2000 to 2005"),
        ({"read_sd": 1, "frequencies": [1, 2]}, "needs 4 numbers"),
        ({"ageing_error": np.eye(4)}, "comes from an AgeingMatrix"),
        ({"ageing_error": jg.AgeingMatrix.identity(range(2, 9))}, "1 to 4 are needed"),
        ({"ageing_error": jg.AgeingMatrix.discrete_normal(AGES, 0, -1)}, "no fish that age"),
        ({"ageing_error": jg.AgeingMatrix.discrete_normal(AGES, np.ones((9, 1)))}, "ageing_draws"),
        ({"unaged": "a"}, "the curve needs 3"),
    ],
)
def test_bad_options_are_refused(small, options, message):
    with pytest.raises(jg.InputError, match=message):
        jg.Weight(**options).bind(small)


def test_grams_give_the_same_fit_scaled(stock):
    grams = jg.WeightData(1000 * stock.weight, 1000 * stock.sd, years=stock.years, ages=stock.ages)
    a, b = (jg.fit(jg.Weight(), data) for data in (stock, grams))
    assert a.converged
    assert b.converged
    assert b.loglik == pytest.approx(a.loglik - a.n * np.log(1000), abs=1e-6)
    np.testing.assert_allclose(
        b.to_frame()["estimate"], a.to_frame()["estimate"] * [10, 10, 1, 1, 1]
    )
    np.testing.assert_allclose(b.derived["weight"], 1000 * a.derived["weight"], rtol=1e-6)
    np.testing.assert_allclose(b.derived_se["weight"], 1000 * a.derived_se["weight"], rtol=1e-3)
    assert "suits weights in kilograms" in jg.fit(jg.Weight(objective="wt-tpl"), grams).warnings[-1]


def test_wt_tpl_reports_a_likelihood_below_the_maximum(stock):
    plain, admb = (jg.fit(jg.Weight(objective=name), stock) for name in ("plain", "wt-tpl"))
    assert plain.objective == -plain.loglik
    assert plain.loglik - 30 < admb.loglik < plain.loglik


def test_empty_years_change_nothing_and_are_forecast(stock):
    longer = [
        np.pad(a, ((0, 0), (0, 3), (0, 0)), constant_values=np.nan)
        for a in (stock.weight, stock.sd)
    ]
    data = jg.WeightData(*longer, years=range(1963, 2026), ages=stock.ages)
    a, b = jg.fit(jg.Weight(), stock), jg.fit(jg.Weight(), data)
    assert b.loglik == pytest.approx(a.loglik, abs=1e-8)
    assert a.forecast().empty
    assert b.forecast()["year"].tolist() == [2023, 2024, 2025]
    assert (np.diff(b.derived_se["weight"][-4:, 5]) > 0).all()


def test_the_posterior_sits_on_the_fit(stock):
    fit = jg.fit(jg.Weight(), stock)
    posterior = jg.sample(jg.Weight(), stock, draws=100, ess=100, sampler="independence", seed=1)
    assert posterior.ok
    for name, draws in posterior.draws.items():
        # 4 Monte Carlo errors at an ESS of 100
        assert abs(np.median(draws) - fit.estimate[name]) < 0.5 * fit.se[name]
        assert np.std(draws) == pytest.approx(fit.se[name], rel=0.3)
