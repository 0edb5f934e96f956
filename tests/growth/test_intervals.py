"""Profile and bootstrap intervals, other forms of the curve, and model averaging."""

import jax
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import optimize, stats

import jaxgrowth as jg

_rng = np.random.default_rng(6)
AGE = _rng.integers(1, 13, 150)
LENGTH = 500 * -np.expm1(-0.2 * (AGE + 0.5)) + _rng.normal(0, 25, 150)


class Mean(jg.UnitModel):
    def parameters(self):
        return {"mean": jg.Parameter(), "sd": jg.Parameter(lower=0)}

    def starts(self, data):
        return [{"mean": 0.0, "sd": 1.0}]

    def loglik(self, p, y):
        return norm.logpdf(y, p["mean"], p["sd"])

    def simulate(self, p, like, key):
        return p["mean"] + p["sd"] * jax.random.normal(key, like.shape)


@pytest.fixture(scope="module")
def fit():
    return jg.fit(jg.Growth(), jg.GrowthData(LENGTH, AGE))


def test_any_model_gets_the_limits_that_theory_gives():
    y = _rng.normal(3, 2, 12)
    fit = jg.fit(Mean(), y)
    half = y.std() * np.expm1(stats.chi2.ppf(0.9, 1) / 12) ** 0.5
    profile = fit.interval(0.9, method="profile")["mean"]
    assert profile == pytest.approx((y.mean() - half, y.mean() + half), abs=2e-3 * half)
    exact = y.std() * (stats.chi2.ppf([0.025, 0.975], 11) / 12) ** 0.5
    assert fit.interval(method="bootstrap", replicates=8000)["sd"] == pytest.approx(exact, rel=0.03)


def test_the_likelihood_falls_by_1_92_at_each_profile_limit(fit):
    limits, names = fit.interval(method="profile"), ["linf", "k", "t0"]
    for name in names:
        others = [other for other in names if other != name]
        for value in limits[name]:

            def residuals(x, given={name: value}, others=others):  # noqa: B006
                p = given | dict(zip(others, x, strict=True))
                return LENGTH + p["linf"] * np.expm1(-p["k"] * (AGE - p["t0"]))

            best = optimize.least_squares(residuals, [fit.estimate[n] for n in others], xtol=1e-12)
            fall = 75 * np.log(2 * best.cost / 150 / fit.estimate["sigma"] ** 2)
            assert fall == pytest.approx(1.9207, abs=0.005)


@pytest.mark.parametrize("method", ["profile", "bootstrap"])
def test_linf_has_no_upper_limit_where_a_line_fits_nearly_as_well(method):
    weak = jg.fit(jg.Growth(), jg.GrowthData(LENGTH[AGE < 4], AGE[AGE < 4]))
    assert weak.converged
    assert any("k = 0" in line for line in weak.warnings)
    with pytest.warns(UserWarning) as said:
        limits = weak.interval(method=method)
    assert any("no upper limit on linf" in str(line.message) for line in said)
    assert (limits["linf"][1], limits["k"][0]) == (np.inf, 0)
    assert LENGTH[AGE == 2].mean() < limits["linf"][0] < weak.estimate["linf"]


def test_resampling_fish_agrees_with_the_profile_in_a_good_sample(fit):
    limits = fit.interval(method="bootstrap", seed=1)
    assert limits == fit.interval(method="bootstrap", seed=1)
    for name, pair in fit.interval(method="profile").items():
        assert limits[name] == pytest.approx(pair, abs=0.6 * fit.se[name]), name


def test_other_forms_have_the_delta_method_errors(fit):
    linf, k, t0 = (fit.estimate[name] for name in ("linf", "k", "t0"))
    assert fit.derived["omega"] == pytest.approx(k * linf)
    assert fit.derived["phi_prime"] == pytest.approx(np.log10(k * linf**2))
    slope = np.array([2 / linf, 1 / k]) / np.log(10)
    assert fit.derived_se["phi_prime"] ** 2 == pytest.approx(slope @ fit.covariance[:2, :2] @ slope)
    assert fit.derived["l0"] == pytest.approx(-linf * np.expm1(k * t0))
    chosen = jg.fit(jg.Growth(reference_ages=(2, 9)), fit.data)
    curve, forms = fit.predict([2, 9]), chosen.to_dict()["derived"]
    assert [forms[name]["estimate"] for name in ("l1", "l2")] == pytest.approx(curve["length"])
    assert [forms[name]["se"] for name in ("l1", "l2")] == pytest.approx(curve["se"])


def test_the_averaged_curve_counts_the_spread_between_models(fit):
    other = jg.fit(jg.Growth(curve="gompertz"), fit.data)
    weight = 1 / (1 + np.exp(0.5 * (fit.aic - other.aic)))
    (a, se_a), (b, se_b) = (f.predict([20]).loc[0, ["length", "se"]] for f in (fit, other))
    row = jg.compare([fit, other]).predict([20]).iloc[0]
    assert row["length"] == pytest.approx(weight * a + (1 - weight) * b)
    within = weight * se_a**2 + (1 - weight) * se_b**2
    assert row["se"] ** 2 == pytest.approx(within + weight * (1 - weight) * (a - b) ** 2)
