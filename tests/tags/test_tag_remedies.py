"""Troubles that one curve with a normal scatter hides: each is named, and its remedy works."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxgrowth as jg

N = 240
_random = np.random.default_rng(8)
L1, YEARS = _random.uniform(40, 100, N).round(1), _random.uniform(0.5, 2, N)
SEX, AREA, NOISE = (
    _random.choice(["F", "M"], N),
    _random.choice(["N", "S"], N),
    _random.normal(size=(2, N)),
)


def failed(fit):
    return {check.name: check.remedy for check in fit.checks if not check.passed}


def grown(linf, **more):
    l2 = L1 + (linf - L1) * -np.expm1(-0.15 * YEARS) + NOISE[0]
    return {"l1": L1, "l2": l2, "years": YEARS, "sex": SEX, "area": AREA, **more}


@pytest.fixture
def run(cli, tmp_path):
    def command(columns, flags=""):
        pd.DataFrame(columns).to_csv(tmp_path / "tags.csv", index=False)
        status, out, errors = cli("tags", tmp_path / "tags.csv", "--json", *shlex.split(flags))
        assert status == 0, errors
        found = json.loads(out)
        return found, {c["name"]: c["remedy"] for c in found.get("checks", ()) if not c["passed"]}

    return command


def test_sexes_are_noticed_and_fitted_apart(run, tmp_path):
    columns = grown(np.where(SEX == "F", 150, 110))
    assert run(columns)[1] == {"groups": "--by sex"}
    found, failures = run(columns, f"--by sex --save {tmp_path / 'fit.jg'}")
    assert not failures and (found["by"], found["n"], found["status"]) == ("sex", N, "converged")
    for sex, linf in (("F", 150), ("M", 110)):
        fitted = found["groups"][sex]["parameters"]["linf"]
        assert fitted["lower"] < linf < fitted["upper"]
    loaded = jg.load(tmp_path / "fit.jg")
    assert loaded.to_dict() == found
    growth = loaded.predict(70).set_index("group").growth
    assert growth["F"] == pytest.approx(80 * -np.expm1(-0.15), rel=0.03)
    loaded.write(tmp_path / "out")
    assert {"curves.png", "fish.csv", "groups.csv"} <= {
        p.name for p in (tmp_path / "out").iterdir()
    }


def test_a_second_column_and_a_covariate_get_flags_that_work(run):
    columns = grown(np.where(SEX == "F", 150, 110) + 25 * (AREA == "N"))
    assert run(columns, "--by sex")[1] == {"groups": "--by sex,area"}
    found, failures = run(columns, "--by sex,area")
    assert not failures and list(found["groups"]) == ["F, N", "F, S", "M, N", "M, S"]
    depth = np.arange(N) * 1.0
    columns = grown(np.where(depth < N / 2, 150, 130), depth=depth)
    assert "with --where 'depth<=119.5' and" in run(columns)[1]["groups"]
    assert not run(columns, "--where 'depth<=119.5'")[1]


def test_a_column_that_follows_from_growth_is_no_group():
    columns = grown(130)
    columns |= {"grew_well": np.where(NOISE[0] > 0, "Y", "N"), "moults": (NOISE[0] > 1) + 1}
    assert not failed(jg.fit(jg.Tags(), columns))


def shells(mean, seed):
    """Growth that is skewed and is never negative, and that many old animals lack."""
    random = np.random.default_rng(seed)
    gain = mean * random.gamma(4, 1 / 4, N) * (random.uniform(size=N) > 0.05) / 0.95
    return {"l1": L1, "l2": L1 + (2 * gain).round() / 2, "days": np.full(N, 365)}


def test_clams_that_did_not_grow():
    def mean(length):
        return np.maximum(0.25 * (84 - length), 0)

    columns = shells(mean(L1), seed=1)
    assert failed(jg.fit(jg.Tags(), columns)) == {"zeros": "--method francis --with zeros"}
    fit = jg.fit(jg.Tags(reference_lengths=(47, 95)), columns, auto=True)
    assert fit.model.with_ == ("zeros",) and not failed(fit)
    assert fit.derived["g_alpha"] == pytest.approx(mean(47), rel=0.1)
    assert 0 <= fit.derived["g_beta"] < 0.1
    bands = fit.predict([47, 95])
    assert bands.growth[0] == pytest.approx(fit.derived["g_alpha"])
    assert (bands[["lower", "prediction_lower"]] >= 0).all(axis=None)
    assert f"g_alpha {fit.derived['g_alpha']:.4g} (95% interval" in repr(fit)

    p, gain = fit.estimate, columns["l2"] - L1
    mu = (fit.derived["linf"] - L1) * -np.expm1(-fit.derived["k"] * 365 / 365.25)
    normal = stats.norm(mu, np.hypot(p["s"], p["nu"] * np.maximum(mu, 0)))
    total = np.where(gain > 0, normal.logpdf(gain), normal.logcdf(0)).sum()
    assert fit.loglik == pytest.approx(total, abs=1e-3)
    assert not jg.compare([fit, jg.fit(jg.Tags(), columns)]).ranked


def test_clams_whose_growth_dwindles_along_a_curve():
    def mean(length):
        return 9 * np.exp((45 - length) / 14)

    random, growing = np.random.default_rng(2), 1 / (1 + np.exp((L1 - 80) / 5))
    gain = mean(L1) * random.gamma(4, 1 / 4, N) * (random.uniform(size=N) < growing)
    columns = {"l1": L1, "l2": L1 + gain.round(1), "days": np.full(N, 365)}
    at = {"reference_lengths": (45, 95)}
    straight = jg.fit(jg.Tags(with_="zeros", **at), columns)
    assert failed(straight)["shape"] == "--method schnute"
    fit = jg.fit(jg.Tags(**at), columns, auto=True)
    assert fit.model.method == "schnute" and "zeros" in fit.model.with_
    wrong, right = (abs(each.derived["g_alpha"] / mean(45) - 1) for each in (straight, fit))
    assert right < 0.1 < wrong


def test_a_small_heap_at_zero_shows_in_that_none_shrank():
    mean = (92 - L1) * -np.expm1(-0.3 * YEARS)
    gain = np.maximum(mean + NOISE[0] * np.hypot(2.5, 0.2 * np.maximum(mean, 0)), 0)
    columns = {"l1": L1.round(), "l2": L1.round() + gain.round(), "years": YEARS}
    fit = jg.fit(jg.Tags(), columns)
    assert failed(fit) == {"zeros": "--method francis --with zeros"}
    assert "none shrank" in " ".join(fit.warnings)
    auto = jg.fit(jg.Tags(), columns, auto=True)
    assert not failed(auto)
    assert abs(auto.derived["k"] - 0.3) < 2.5 * auto.derived_se["k"]


def test_coarse_rounding_is_no_heap_at_zero():
    l2 = L1 + (102 - L1) * -np.expm1(-0.04 * YEARS) + NOISE[0]
    columns = {"l1": L1.round(), "l2": l2.round(), "years": YEARS}
    assert np.mean(columns["l1"] == columns["l2"]) > 0.15
    assert not failed(jg.fit(jg.Tags(), columns))


def gompertz(length, years):
    return 105 * (length / 105) ** np.exp(-0.6 * years) - length


def test_growth_that_falls_along_a_curve():
    """In one sex only, and each group then gets the same model."""
    mean = np.where(SEX == "F", gompertz(L1, YEARS), (110 - L1) * -np.expm1(-0.3 * YEARS))
    columns = {"l1": L1, "l2": L1 + mean + NOISE[0] * np.hypot(0.5, 0.05 * mean), "years": YEARS}
    data, model = (
        jg.read_tags(columns | {"sex": SEX}, by="sex"),
        jg.Tags(reference_lengths=(45, 90)),
    )
    assert failed(jg.fit(model, data))["shape"] == "--method schnute"
    fits = jg.fit(model, data, auto=True)
    assert fits.model.method == "schnute" and not failed(fits)
    assert fits.groups["M"].estimate["b"] == pytest.approx(1, abs=3 * fits.groups["M"].se["b"])
    fit = fits.groups["F"]
    for name, value in {"g_alpha": gompertz(45, 1), "g_beta": gompertz(90, 1), "b": 0}.items():
        assert fit.estimate[name] == pytest.approx(value, abs=3 * fit.se[name]), name
    linf, k, b = fit.derived["linf"], fit.derived["k"], fit.estimate["b"]
    later = (linf**b + (60**b - linf**b) * np.exp(-2 * k)) ** (1 / b)
    assert fit.predict(60, 2).growth[0] == pytest.approx(later - 60)


def test_robust_errors_answer_a_scatter_that_narrows():
    columns = grown(130)
    columns["l2"] = columns["l2"] + NOISE[1] * 4 * (YEARS < 0.9)
    assert failed(jg.fit(jg.Tags(), columns))["spread"] == "--intervals robust"
    assert "spread" not in failed(jg.fit(jg.Tags(), columns, intervals="robust"))


def test_a_scatter_that_bends_the_curve_is_given_one_sd(run):
    """Only the fish that grow most scatter widely, which no CV describes."""
    columns = grown(130)
    gain = columns["l2"] - NOISE[0] - L1
    columns["l2"] = L1 + gain + NOISE[0] * np.where(gain > 12, 5, 0.5)
    remedy = run(columns, "--method francis")[1]["spread"]
    assert remedy == "--fix nu=0 --intervals robust"
    found, failures = run(columns, f"--method francis {remedy} --reference-lengths 50,90")
    fitted = found["parameters"]["g_beta"]
    assert "spread" not in failures and fitted["lower"] < 40 * -np.expm1(-0.15) < fitted["upper"]


def test_a_comparison_holds_linf_in_every_model():
    models = {"fabens": jg.Tags(), "francis": jg.Tags(method="francis")}
    comparison = jg.compare(models, grown(130), fix={"linf": 125})
    fabens, francis = comparison.results.values()
    assert francis.estimate["linf"] == fabens.estimate["linf"] == 125
    assert francis.estimate["k"] == pytest.approx(fabens.estimate["k"], rel=0.01)
    free = jg.fit(jg.Tags(), grown(130))
    assert "linf is fixed in a only" in jg.compare({"a": fabens, "b": free}).warnings[0]


@pytest.mark.slow
def test_the_command_holds_linf_in_every_model(run):
    found = run(grown(130), "--compare --fix linf=125")[0]
    assert len(found["models"]) == 5
    assert {each["parameters"]["linf"]["estimate"] for each in found["models"].values()} == {125}


def test_the_words_for_one_time_at_liberty_and_for_few_fish():
    text = repr(jg.fit(jg.Tags(), {"l1": L1[:4], "l2": grown(130)["l2"][:4], "days": [361] * 4}))
    assert "at liberty for 0.988 years." in text and "AICc" not in text and "AIC " in text
