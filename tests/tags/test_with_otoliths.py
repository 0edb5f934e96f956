"""Tags and otoliths on one curve."""

import dataclasses
import json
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


def test_ages_at_release_that_are_not_lognormal():
    """They are even from 0.5 to 8, and the few otoliths are all young."""
    random = np.random.default_rng(5)
    age, ages = random.uniform(0.5, 8, 250), random.integers(1, 5, 40).astype(float)
    dt, (first, second) = random.exponential(1, 250), 1 + 0.04 * random.normal(size=(2, 250))
    aged = jg.GrowthData(curve(ages) * (1 + 0.04 * random.normal(size=40)), ages)
    data = jg.TagData(curve(age) * first, curve(age + dt) * second, dt, otoliths=aged)
    fit = jg.fit(MODEL, data)
    assert [(c.name, c.remedy) for c in fit.checks if not c.passed] == [
        ("releases", "--release-ages free")
    ]
    assert fit.interval()["linf"][1] < 500
    fit = jg.fit(MODEL, data, auto=True)
    assert fit.model.release_ages == "free" and all(check.passed for check in fit.checks)
    for name in ("linf", "k", "t0"):
        assert fit.estimate[name] == pytest.approx(TRUTH[name], abs=2 * fit.se[name]), name


def test_each_sex_has_its_own_tags_and_otoliths(data, tmp_path):
    """The males are the same fish, a fifth smaller."""
    sexes, aged = (np.repeat(["F", "M"], size // 2) for size in (200, 150))
    l1, l2 = (np.where(sexes == "F", 1, 0.8) * length for length in (data.l1, data.l2))
    tags = {"l1": l1, "l2": l2, "years": data.dt, "sex": sexes}
    length = np.where(aged == "F", 1, 0.8) * data.otoliths.length
    otoliths = {"length": length, "age": data.otoliths.reads[:, 0], "sex": aged}
    pooled = jg.fit(MODEL, jg.read_tags(tags, otoliths=otoliths))
    assert ("groups", "--by sex") in [(c.name, c.remedy) for c in pooled.checks if not c.passed]
    fits = jg.fit(MODEL, jg.read_tags(tags, otoliths=otoliths, by="sex"))
    for fit, linf in zip(fits.groups.values(), (500, 400), strict=True):
        assert fit.n == 175 and fit.estimate["linf"] == pytest.approx(
            linf, abs=2.5 * fit.se["linf"]
        )
    fits.save(tmp_path / "fits.jg")
    assert repr(jg.load(tmp_path / "fits.jg")) == repr(fits)


@pytest.mark.slow
def test_skipjack_agrees_with_fishgrowth(shared):
    """Its release ages are parameters, which shrinks its sigma by about the root of 2."""
    reference = json.loads((shared / "reference" / "life_history.json").read_text("utf-8"))
    reference = reference["skipjack_otoliths_and_tags"]
    path = shared / reference["csv"]
    fit = jg.fit(jg.Tags(), jg.read_tags(path, otoliths=path), auto=True)
    assert fit.converged and fit.n == reference["n"]
    for name in ("linf", "k", "t0"):
        expected = reference["estimates"][name]
        assert fit.estimate[name] == pytest.approx(expected, abs=reference["se"][name]), name
    assert fit.estimate["sigma"] == pytest.approx(
        2**0.5 * reference["estimates"]["sigma"], rel=0.05
    )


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
