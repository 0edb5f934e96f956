"""Tags and otoliths on one curve."""

import dataclasses
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxgrowth as jg

MODEL = jg.Tags(growth={"error": "normal-cv"})
TRUTH = {"linf": 500, "k": 0.25, "t0": -0.5, "cv": 0.08}
TRUTH |= {"release_age": 3, "release_sd": 0.4, "shared": 0.9}


def curve(age, p=TRUTH):
    return p["linf"] * -np.expm1(-p["k"] * (age - p["t0"]))


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(2)
    age, dt = 3 * np.exp(0.4 * random.normal(size=200)), random.exponential(1.5, 200)
    first, second = 1 + 0.08 * random.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 200).T
    ages = random.integers(1, 13, 150).astype(float)
    aged = jg.GrowthData(curve(ages) * (1 + 0.08 * random.normal(size=150)), ages)
    return jg.TagData(curve(age) * first, curve(age + dt) * second, dt, otoliths=aged)


@pytest.fixture(scope="module")
def fit(data):
    return jg.fit(MODEL, data)


def test_the_truth_is_recovered(fit):
    assert fit.converged and not fit.warnings
    for name, value in TRUTH.items():
        assert fit.estimate[name] == pytest.approx(value, abs=3 * fit.se[name]), name


def test_the_likelihood_is_that_of_a_plain_sum_over_release_ages(fit, data):
    p, (u, step) = fit.estimate, np.linspace(-7, 7, 2801, retstep=True)
    age = p["release_age"] * np.exp(p["release_sd"] * u[:, None])
    first, second = curve(age, p), curve(age + data.dt, p)
    mean = second * (1 + p["shared"] * (data.l1 / first - 1))
    density = stats.norm.pdf(data.l1, first, p["cv"] * first)
    density *= stats.norm.pdf(data.l2, mean, p["cv"] * second * (1 - p["shared"] ** 2) ** 0.5)
    at_age = curve(np.ravel(data.otoliths.reads), p)
    aged = stats.norm.logpdf(data.otoliths.length, at_age, p["cv"] * at_age).sum()
    total = aged + np.log(step * stats.norm.pdf(u) @ density).sum()
    assert fit.loglik == pytest.approx(total, abs=0.01)


def test_sources_that_disagree_fail_the_check(data):
    fit = jg.fit(MODEL, dataclasses.replace(data, dt=2 * data.dt))
    assert "agreement" in [check.name for check in fit.checks if not check.passed]


def test_it_is_saved_with_its_otoliths(fit, tmp_path):
    fit.save(tmp_path / "fit.jg")
    loaded = jg.load(tmp_path / "fit.jg")
    assert repr(loaded) == repr(fit)
    assert loaded.predict(age=4).length[0] == pytest.approx(curve(4, fit.estimate))


@pytest.mark.slow
def test_the_simulator_and_the_posterior_agree_with_the_fit(fit, data):
    again = jg.fit(MODEL, jg.simulate(MODEL, TRUTH, like=data, seed=3))
    posterior = jg.sample(MODEL, data)
    assert posterior.converged
    for name, value in TRUTH.items():
        assert again.estimate[name] == pytest.approx(value, abs=3 * again.se[name]), name
        assert posterior.median[name] == pytest.approx(fit.estimate[name], abs=fit.se[name] / 2)
    assert posterior.predict(age=4).length[0] == pytest.approx(curve(4, fit.estimate), rel=0.005)


@pytest.mark.slow
def test_intervals_cover_with_misread_otoliths():
    path = Path(__file__).parents[2] / "configs" / "tags_and_otoliths.toml"
    config = tomllib.loads(path.read_text())
    del config["methods"][1:], config["scenarios"][1:]
    for row in jg.run_study(config).to_dict()["summary"]:
        if row["parameter"] in TRUTH:
            assert 0.92 <= row["coverage"] <= 0.98, row
