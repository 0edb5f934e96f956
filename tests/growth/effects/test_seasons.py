"""The seasonal curve, on simulated fish."""

import numpy as np
import pytest

import jaxgrowth as jg

MODEL = jg.Growth(curve="seasonal")
TRUTH = {"linf": 200.0, "k": 0.5, "t0": -0.3, "c": 0.8, "ts": 0.3, "sigma": 4.0}


def somers(p, age):
    def wave(t):
        return p["c"] * p["k"] * np.sin(2 * np.pi * (t - p["ts"])) / (2 * np.pi)

    return p["linf"] * (1 - np.exp(-p["k"] * (age - p["t0"]) - wave(age) + wave(p["t0"])))


def fish(p, count=400):
    random = np.random.default_rng(0)
    age = random.uniform(0.3, 5, count)
    return jg.GrowthData(somers(p, age) + random.normal(0, p["sigma"], count), age)


@pytest.mark.parametrize("changes", [{"ts": ts} for ts in (0.05, 0.3, 0.55, 0.8)] + [{"c": 1.5}])
def test_any_season_is_found_with_no_starts(changes):
    fit = jg.fit(MODEL, fish(truth := TRUTH | changes))
    assert fit.status == "converged"
    # A curve that shrinks in winter passes 0 three times, and any of them gives the same curve.
    for name in truth.keys() - ({"t0"} if truth["c"] > 1 else set()):
        assert fit.estimate[name] == pytest.approx(truth[name], abs=3.5 * fit.se[name]), name
    age = np.linspace(0.5, 4, 9)
    np.testing.assert_allclose(somers(fit.estimate, age), somers(truth, age), atol=1.5)
    np.testing.assert_allclose(fit.predict(age)["length"], somers(fit.estimate, age), rtol=1e-8)
    assert any("shrink in winter" in warning for warning in fit.warnings) == (truth["c"] > 1)


def test_whole_ages_are_refused():
    data = fish(TRUTH)
    with pytest.raises(jg.InputError, match=r"same time of year.*--date"):
        jg.fit(MODEL, jg.GrowthData(data.length, np.ceil(data.reads)))


def test_two_dates_in_the_year_are_refused():
    age = np.tile(np.arange(0.5, 5, 0.5), 30)
    length = somers(TRUTH, age) + np.random.default_rng(0).normal(0, 4, len(age))
    with pytest.raises(jg.InputError, match="one of two times of year"):
        jg.fit(MODEL, jg.GrowthData(length, age))


@pytest.mark.slow
def test_latent_ages_with_dates_and_a_formula_recover_the_simulated_truth():
    random = np.random.default_rng(0)
    reads, columns = random.integers(0, 9, (800, 1)).repeat(2, 1), {"sex": np.arange(800) % 2}
    like = jg.GrowthData(
        random.uniform(50, 200, 800), reads, fraction=random.random(800), covariates=columns
    )
    model = jg.Growth(curve="seasonal", formula="k ~ sex")
    truth = {name: value for name, value in TRUTH.items() if name != "sigma"}
    truth |= {"log_k_sex": 0.2, "cv": 0.05, "shape": 2.5, "scale": 1.0, "read_cv": 0.12}
    fit = jg.fit(model, jg.simulate(model, truth, like=like))
    assert fit.status == "converged"
    for name, value in truth.items():
        assert fit.estimate[name] == pytest.approx(value, abs=3.5 * fit.se[name]), name


@pytest.mark.slow
def test_a_posterior_is_sampled_saved_and_reported(tmp_path):
    data = fish(TRUTH | {"ts": 0.0})
    fit, posterior = jg.fit(MODEL, data), jg.sample(MODEL, data)
    assert posterior.ok
    assert posterior.draws["ts"].min() < round(fit.estimate["ts"]) < posterior.draws["ts"].max()
    for limits in (posterior.interval(), fit.interval(method="bootstrap", replicates=200)):
        assert limits["ts"] == pytest.approx(fit.interval()["ts"], abs=fit.se["ts"])
    for name, se in fit.se.items():
        assert np.median(posterior.draws[name]) == pytest.approx(fit.estimate[name], abs=0.4 * se)
    for name, result in {"fit": fit, "posterior": posterior}.items():
        result.save(tmp_path / f"{name}.zip")
        jg.load(tmp_path / f"{name}.zip").write(tmp_path / name)
        assert (tmp_path / name / "curve.png").exists()


@pytest.mark.slow
def test_intervals_cover_in_a_study_even_at_the_turn_of_the_year(tmp_path):
    data = fish(TRUTH, 200)
    table = np.column_stack([data.length, data.reads])
    np.savetxt(tmp_path / "like.csv", table, "%.3f", ",", header="length,age", comments="")
    truth = ", ".join(f"{name} = {value}" for name, value in (TRUTH | {"ts": 0.99}).items())
    (tmp_path / "study.toml").write_text(
        f'replicates = 200\n[simulator]\nmodel = "growth"\ncurve = "seasonal"\nlike = "like.csv"\n'
        f'truth = {{ {truth} }}\n[[methods]]\nname = "own"\nmodel = "simulator"\n'
    )
    summary = jg.run_study(tmp_path / "study.toml", out=tmp_path / "out").to_frame()
    assert summary["coverage"].between(0.9, 0.99).all()
    assert (summary["bias"].abs() < 0.5 * summary["mean_se"]).all()
