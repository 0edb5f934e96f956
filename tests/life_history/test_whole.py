"""The joint fit of the example, and everything that is made from it."""

import json
import re

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxgrowth as jg
from jaxgrowth.life_history.model import ogive

GRID = special.ndtri((np.arange(200_000) + 0.5) / 200_000)


@pytest.fixture(scope="module")
def fit(example):
    return jg.fit(jg.LifeHistory(), example)


def synthesis(text):
    """The first value of each name in a control file's lines."""
    found = {}
    for line in text.splitlines():
        if match := re.fullmatch(r"([^#]+)#[ _]([^:]+).*", line):
            numbers = [float(word) for word in match[1].split()]
            assert len(numbers) == 1 or (
                len(numbers) == 14 and numbers[0] < numbers[2] < numbers[1]
            )
            found.setdefault(match[2], numbers[min(2, len(numbers) - 1)])
    return found


def test_the_example_finds_its_truth(fit):
    truth = {"z": 0.3, "a50": 3.6, "weight_a": 0.0085, "weight_b": 3.05, "read_cv": 0.12}
    for name, value in truth.items():
        assert abs(fit.estimate[name] - value) < 2.5 * fit.se[name], name
    found = fit.to_dict()
    assert {"a50", "a95", "l50", "l95", "weight_a", "weight_b", "z"} <= found["classical"].keys()
    assert sum(row["share"] for row in found["composition"]) == pytest.approx(1)
    assert (
        found["longevity"]["lower"]
        <= found["longevity"]["estimate"]
        < found["longevity"]["classical"]
    )


@pytest.mark.parametrize("size", [0, 0.5, 3, -8])
def test_a95_solves_the_mean_ogive(size, x64):
    logit = float(ogive.logit_at_95(np.asarray(size, float)))
    assert special.expit(logit + size * GRID).mean() == pytest.approx(0.95, abs=1e-6)


def test_schedules_at_age(fit):
    p = fit.estimate
    at = fit.predict([p["a50"], p["a95"]])
    np.testing.assert_allclose(at.mature, [0.5, 0.95], atol=1e-6)
    length = p["linf"] * -np.expm1(-p["k"] * (p["a50"] - p["t0"])) * (1 + p["cv"] * GRID)
    weight = p["weight_a"] * length ** p["weight_b"] * np.exp(0.5 * p["weight_sigma"] ** 2)
    assert at.weight[0] == pytest.approx(weight.mean(), rel=1e-5)


def test_the_interval_of_z_allows_for_the_few_classes(fit, table):
    classes = (table.read1.value_counts() >= 5).sum()
    half = np.log(fit.interval()["z"][1] / fit.estimate["z"]) * fit.estimate["z"] / fit.se["z"]
    assert half == pytest.approx(stats.t.ppf(0.975, classes - 3))


def test_m_has_the_spread_of_its_relation(fit):
    m = fit.to_dict()["m"]
    assert min(m["upper"] / m["estimate"], m["estimate"] / m["lower"]) >= np.exp(1.959 * 0.31)


def test_robust_errors_at_length_are_those_of_a_regression_alone(fit, table):
    """The two ogives have correlated scores, and that must not inflate them."""
    fish, p = table.dropna(subset="maturity"), fit.estimate
    slope = np.log(19) / (p["l95"] - p["l50"])
    x = np.column_stack([np.ones(len(fish)), fish.length_cm - p["l50"]])
    chance = special.expit(slope * x[:, 1])
    bread = np.linalg.inv(x.T * chance * (1 - chance) @ x)
    meat = x.T * ((fish.maturity == "mature").to_numpy() - chance) ** 2 @ x
    low, high = fit.interval(method="robust")["l50"]
    expected = np.sqrt((bread @ meat @ bread)[0, 0]) / slope
    assert (high - low) / 3.92 == pytest.approx(expected, rel=0.03)


def test_stock_synthesis_lines_give_back_the_fit(fit):
    """By the formulas of SS_biofxn.tpl, in cm and kg."""
    text, ages = fit.stock_synthesis(20), np.array([1.0, 4.0, 15.0])
    ss, at, p = synthesis(text), fit.predict(ages), fit.estimate
    first, last = ss["Age(post-settlement)_for_L1"], ss["Growth_Age_for_L2"]
    l1, l2, k = (ss[f"{name}_Fem_GP_1"] for name in ("L_at_Amin", "L_at_Amax", "VonBert_K"))
    linf = l1 + (l2 - l1) / (1 - np.exp(-k * (last - first)))
    np.testing.assert_allclose(linf + (l1 - linf) * np.exp(-k * (ages - first)), at.length, 1e-5)
    assert (last, ss["CV_Growth_Pattern"], ss["parameter_offset_approach"]) == (19, 0, 1)
    assert ss["CV_old_Fem_GP_1"] == pytest.approx(p["cv"], rel=1e-5)
    kg = ss["Wtlen_1_Fem_GP_1"] * (at.length[1] * (1 + p["cv"] * GRID)) ** ss["Wtlen_2_Fem_GP_1"]
    assert 1000 * kg.mean() == pytest.approx(at.weight[1], rel=1e-4)
    mature = 1 / (1 + np.exp(ss["Mat_slope_Fem_GP_1"] * (p["l95"] - ss["Mat50%_Fem_GP_1"])))
    assert mature == pytest.approx(0.95, rel=1e-5)
    mean, sd = (np.array(line.split(), float) for line in text.splitlines()[-2:])
    np.testing.assert_allclose(mean, np.arange(21) + 0.5, atol=1e-3)
    np.testing.assert_allclose(sd[1:], p["read_cv"] * np.arange(1, 21), rtol=1e-3)


def test_stock_synthesis_lines_do_not_depend_on_the_units(fit, table):
    other = table.assign(length_mm=10 * table.length_cm, weight_kg=table.weight_g / 1000)
    again = jg.fit(jg.LifeHistory(), other.drop(columns=["length_cm", "weight_g"]))
    assert synthesis(again.stock_synthesis()) == pytest.approx(
        synthesis(fit.stock_synthesis()), 1e-3
    )


def test_the_command_reports_and_saves(cli, example, fit, tmp_path):
    report, saved = tmp_path / "life.html", tmp_path / "fit.jgz"
    words = ("life-history", example, "--no-auto", "--json", "--report", report)
    status, output, _ = cli(*words, "--save", saved)
    assert status == 0
    assert json.loads(output)["parameters"]["z"]["estimate"] == pytest.approx(fit.estimate["z"])
    opened, printed = jg.load(saved).to_dict(), json.loads(output)
    for name, row in printed.pop("classical").items():  # these are fitted again
        assert opened["classical"][name] == pytest.approx(row, rel=1e-9)
    assert printed.items() <= opened.items()
    page = report.read_text("utf-8")
    assert page.count("<img") >= 5
    assert all(text in page for text in ("Hamel and Cope 2022", "Mat_slope", "allometry"))
    assert cli(*words)[0] == 2
    assert report.read_text("utf-8") == page


@pytest.mark.slow
def test_the_likelihood_is_the_sum_over_ages(example, table, x64):
    """With no year classes, so that there is nothing to approximate."""
    p = {"linf": 58.0, "k": 0.23, "t0": -0.6, "cv": 0.085, "read_cv": 0.12, "a50": 3.5, "a95": 6.0}
    p |= {
        "maturity_size": 1.2,
        "z": 0.3,
        "sigma_r": 0.0,
        "selection_age": 2.0,
        "selection_width": 1.5,
    }
    p |= {"l50": 35.0, "l95": 45.0, "weight_a": 0.009, "weight_b": 3.03, "weight_sigma": 0.1}
    age, y = np.arange(53.0), table.length_cm.to_numpy()[:, None]
    share = np.exp(-0.3 * age) / (1 + 19 ** ((2 - age) / 1.5))
    mean = 58 * -np.expm1(-0.23 * (age + 0.6))
    joint = share / share.sum() * stats.norm.pdf(y, mean, 0.085 * mean)
    for read in (table[name].to_numpy()[:, None] for name in ("read1", "read2")):
        below = stats.norm(age, 0.12 * np.maximum(age, 1)).cdf
        joint *= np.where(np.isnan(read), 1, below(read + 0.5) - (read > 0) * below(read - 0.5))
    top = optimize.brentq(lambda x: special.expit(x + 1.2 * GRID).mean() - 0.95, 0, 20)
    sign = table.maturity.map({"mature": 1, "immature": -1}).to_numpy()[:, None]
    logit = top * (age - 3.5) / 2.5 + 1.2 * (y / mean - 1) / 0.085
    joint *= np.nan_to_num(special.expit(sign * logit), nan=1)
    weights = stats.lognorm.logpdf(table.weight_g, 0.1, scale=0.009 * y[:, 0] ** 3.03)
    found = jg.fit(jg.LifeHistory(), example, fix=p).loglik
    assert found == pytest.approx(np.log(joint.sum(1)).sum() + np.nansum(weights), abs=0.01)


@pytest.mark.slow
def test_parts_that_cannot_be_fitted_leave_the_others(cli, table, tmp_path):
    young = table[table.read1 <= 4].assign(maturity="mature")
    young.loc[young.index[:40], "weight_g"] /= 1000
    young.to_csv(tmp_path / "young.csv", index=False)
    status, output, _ = cli("life-history", tmp_path / "young.csv", "--json")
    found = json.loads(output)
    for words in ("no descending limb", "no immature fish", "mixed units"):
        assert any(words in line for line in found["warnings"]), words
    assert status == 0 and found["composition"] and "cv" in found["parameters"]
    assert not {"z", "a50", "l50", "weight_b"} & {*found["parameters"], *found["classical"]}


@pytest.mark.slow
def test_groups_share_their_growth_ages_and_save(example, tmp_path):
    fits = jg.fit(jg.LifeHistory(), jg.read_life_history(example, by="sex"))
    for label, a50 in (("F", 4.0), ("M", 3.2)):
        assert abs(fits.groups[label].estimate["a50"] - a50) < 2.5 * fits.groups[label].se["a50"]
    text = fits.stock_synthesis()
    assert len({line for line in text.splitlines() if "Age_for_L2" in line}) == 1
    assert "L_at_Amin_Mal_GP_1" in text
    fits.save(tmp_path / "fits.jgz")
    assert jg.load(tmp_path / "fits.jgz").stock_synthesis() == text


def test_simulated_fish_follow_the_fit(fit, table):
    drawn = jg.simulate(jg.LifeHistory(), fit.estimate, like=fit.data, replicates=20)
    assert drawn.fish.length.mean() == pytest.approx(table.length_cm.mean(), rel=0.05)
    assert np.nanmean(drawn.weight) == pytest.approx(table.weight_g.mean(), rel=0.15)
    mature = (table.maturity.dropna() == "mature").mean()
    assert np.nanmean(drawn.mature) == pytest.approx(mature, abs=0.08)


@pytest.mark.slow
def test_a_batch_equals_its_single_fits(fit):
    batch = jg.simulate(jg.LifeHistory(), fit.estimate, like=fit.data, replicates=3)
    fits, one = jg.fit(jg.LifeHistory(), batch, auto=True), jg.fit(jg.LifeHistory(), batch[1])
    assert fits.ok and np.isfinite(fits.interval()["z"]).all()
    for name in ("k", "a95", "z", "l50", "weight_b"):
        assert abs(fits.estimate[name][1] - one.estimate[name]) < 0.01 * one.se[name]
        assert (abs(fits.estimate[name] - fit.estimate[name]) < 4 * fits.se[name]).all()


@pytest.mark.slow
def test_the_posterior_is_near_the_fit_and_saves(fit, tmp_path):
    posterior = jg.sample(jg.LifeHistory(), fit.data)
    assert posterior.converged
    for name in ("k", "a50", "a95", "z", "l50", "weight_b"):
        assert abs(posterior.mean[name] - fit.estimate[name]) < 0.6 * fit.se[name], name
        assert posterior.sd[name] == pytest.approx(fit.se[name], rel=0.25), name
    posterior.save(tmp_path / "draws.jgz")
    assert jg.load(tmp_path / "draws.jgz").to_dict() == posterior.to_dict()


@pytest.mark.slow
def test_the_density_is_the_fits_likelihood(fit, x64):
    density = jg.density(jg.LifeHistory(), fit.data)
    assert float(jax.jit(density.loglik)(fit.estimate)) == pytest.approx(fit.loglik, abs=1e-3)
