"""The seasonal curve, on simulated fish."""

import numpy as np
import pandas as pd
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


def failures(fit):
    return {check.name: check.remedy for check in fit.checks if not check.passed}


@pytest.mark.parametrize(("column", "a_year"), [("age_months", 12), ("Age (days)", 365.25)])
def test_a_season_is_a_year_long_in_any_unit_of_age(column, a_year):
    data = fish(TRUTH)
    table = {"length": data.length, column: data.reads[:, 0] * a_year}
    assert jg.fit(MODEL, table).estimate == pytest.approx(jg.fit(MODEL, data).estimate, rel=1e-4)
    assert failures(jg.fit(jg.Growth(), table)) == {"season": "--curve seasonal"}


def test_decimal_ages_beside_their_month_lead_to_the_seasonal_curve():
    data = fish(TRUTH)
    age = data.reads[:, 0]
    table = {"length": data.length, "age": age, "month": np.floor(age % 1 * 12) + 1}
    assert failures(jg.fit(jg.Growth(), table)) == {"season": "--curve seasonal"}
    assert jg.fit(MODEL, table).warnings == []
    assert "drop --date" in str(jg.read_growth(table, date="month").origin.warnings[0])
    smooth = table | {"length": fish(TRUTH | {"c": 0}).length}
    assert failures(jg.fit(jg.Growth(), smooth)) == {}


def test_growth_that_stops_in_winter_is_no_wrong_shape():
    random = np.random.default_rng(0)
    age = random.uniform(0.3, 3.2, 400)
    grown = np.floor(age) + (age % 1 / 0.6).clip(max=1)
    data = jg.GrowthData(60 * -np.expm1(-0.5 * grown) + random.normal(0, 1.5, 400), age)
    assert failures(jg.fit(jg.Growth(), data)) == {"season": "--curve seasonal"}
    assert jg.fit(MODEL, data).estimate["linf"] == pytest.approx(60, rel=0.03)


def caught(periods, birthday=0):
    """Ages in whole years, of fish caught in the middle of each of so many periods."""
    random = np.random.default_rng(0)
    age, period = random.integers(0, 7, 400), random.integers(periods, size=400)
    part = ((period + 0.5) / periods - birthday) % 1
    length = somers(TRUTH | {"c": 0}, age + part) + random.normal(0, 4, 400)
    return pd.DataFrame({"length": length, "age": age, "season": period + 1})


def test_four_seasons_are_quarters_and_the_fit_says_so():
    table = caught(4)
    assert failures(jg.fit(jg.Growth(), table)) == {"season": "--date season"}
    fit = jg.fit(jg.Growth(), jg.read_growth(table, date="season"))
    assert fit.estimate["t0"] == pytest.approx(TRUTH["t0"], abs=2.5 * fit.se["t0"])
    (warning,) = fit.warnings
    assert "taken as quarters" in warning
    named = jg.read_growth(table.rename(columns={"season": "month"}), date="month")
    assert (named.fraction.max() < 1 / 3, named.origin.warnings) == (True, ())


@pytest.mark.parametrize("seasons", [[1, 2], [1, 2, 3], ["Spring", "Fall"]])
def test_seasons_that_could_fall_anywhere_are_refused(seasons):
    with pytest.raises(jg.InputError, match=r"when in the year.*--fraction"):
        jg.read_growth(caught(4).assign(season=np.resize(seasons, 400)), date="season")


def test_ages_that_turn_on_another_birthday():
    table = caught(12, birthday=0.5).rename(columns={"season": "month"})
    fit = jg.fit(jg.Growth(), jg.read_growth(table, date="month"))
    assert failures(fit) == {"season": "--birthday 07-01"}
    fit = jg.fit(jg.Growth(), jg.read_growth(table, date="month", birthday="07-01"))
    assert failures(fit) == {}
    assert fit.estimate["k"] == pytest.approx(TRUTH["k"], abs=2.5 * fit.se["k"])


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
