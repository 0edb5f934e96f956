"""Troubles that a check must name, and the remedies that then give the truth."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxgrowth as jg
from benchmarks.surveys import TRUTH, mixed, survey
from jaxgrowth.life_history.model.classical import Logistic

AT_LENGTH = ["length_cm", "weight_g", "mature"]
MALE = {"linf": 45.0, "k": 0.3, "a50": 3.0, "a95": 5.0}


def fitted(table, read=None, auto=False, **options):
    table = table.drop(columns="age") if "read1" in table else table
    return jg.fit(jg.LifeHistory(**options), jg.read_life_history(table, **read or {}), auto=auto)


def failed(fit):
    return {check.name: check for check in fit.checks if not check.passed}


def assert_near(fit, truth, names):
    for name in names:
        assert abs(fit.estimate[name] - truth[name]) < 2.6 * fit.se[name], name


@pytest.mark.parametrize(
    ("column", "change", "part"),
    [
        ("sex", {"a50": 2.5, "a95": 5.0}, "Maturity"),
        ("area", {"a50": 2.5, "a95": 5.0}, "Maturity"),
        ("area", {"weight_a": 0.009}, "Weight"),
    ],
)
def test_groups_names_the_part_and_the_column(column, change, part):
    table = mixed(500, 2, column, F={}, M=change)[[*AT_LENGTH, "sex", "area", "year"]]
    check = failed(fitted(table))["groups"]
    assert (check.finding.split()[0], check.remedy) == (part, f"--by {column}")
    assert not any(map(failed, fitted(table, {"by": column}).groups.values()))


def test_the_remedy_for_growth_is_for_the_column_that_its_finding_names():
    random = np.random.default_rng(0)
    age, sex = random.uniform(1, 12, 500), random.choice(["1", "2", "3"], 500, p=[0.45, 0.45, 0.1])
    lake = random.choice(["East", "West"], 500)
    size = np.where(sex == "3", 0.8, 1) * np.where(lake == "East", 1.05, 1)
    length = 50 * -np.expm1(-0.3 * (age + 1)) * size + random.normal(0, 2, 500)
    data = jg.read_life_history({"length": length, "age": age, "sex": sex, "lake": lake})
    coded = dataclasses.replace(data.origin, sexes={"1": "M", "2": "F", "3": "U"})
    check = failed(jg.fit(jg.LifeHistory(), data.but(origin=coded)))["groups"]
    assert "column 'lake'" in check.finding
    assert check.remedy == "--by lake"


def test_a_large_sample_from_the_model_passes():
    assert not failed(fitted(survey(20_000, 3)[AT_LENGTH].round({"weight_g": 0})))


def test_skipped_spawning_gets_a_ceiling():
    random = np.random.default_rng(4)
    length = random.uniform(20, 70, 500).round()
    mature = (random.logistic(38, 2, 500) < length) & (random.random(500) < 0.8)
    table = pd.DataFrame({"length": length, "mature": 1 * mature})
    assert failed(fitted(table))["ogive"].remedy == "--ogive ceiling"
    fit = fitted(table, auto=True)
    assert_near(fit, {"l50": 38, "mature_ceiling": 0.8}, ("l50", "mature_ceiling"))
    assert not failed(fit) and any("--ogive ceiling was applied" in line for line in fit.warnings)


@pytest.mark.parametrize("options", [{}, {"count": "cpe"}])
def test_an_index_gives_the_slope_of_its_logarithm(options):
    age = np.arange(1, 11)
    index = (
        3 * np.exp(np.random.default_rng(5).normal(-0.33 * age, 0.15)) * np.where(age < 3, 0.1, 1)
    )
    fit = fitted(pd.DataFrame({"age": age, "cpe": index}), options)
    line = stats.linregress(age[2:], np.log(index[2:]))
    half = stats.t.ppf(0.975, 6) * line.stderr / -line.slope
    assert fit.estimate["z"] == pytest.approx(-line.slope, rel=1e-4)
    assert fit.interval()["z"] == pytest.approx(-line.slope * np.exp([-half, half]), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("fish", "z"), [(4000, 0.25), (100_000, 0.5)])
def test_a_table_that_stops_short(fish, z):
    table = survey(fish, 6, z=z, sigma_r=0.2).query("age <= 10")
    table = table.groupby("age").size().rename("catch").reset_index()
    assert failed(fitted(table))["truncation"].remedy == "--truncated-at 10"
    fit = fitted(table, truncated_at=10)
    assert_near(fit, {"z": z}, ["z"])
    assert not failed(fit)


@pytest.mark.slow
def test_a_misfit_of_growth_does_not_move_the_ogive():
    """Growth has two phases, and maturity depends on size at age."""
    random = np.random.default_rng(7)
    age, size = random.integers(1, 25, 500), random.normal(size=500)
    length = (78 + 9.5 * np.minimum(age, 15) + 2 * (age - 15).clip(0)) * (1 + 0.06 * size)
    mature = 1.0 * (random.logistic(size=500) < 1.2 * (age - 13.5) + 2 * size)
    table = pd.DataFrame({"age": age, "length": length, "mature": mature})
    assert "maturity_size" in failed(fitted(table, without=["mortality"]))
    regression = Logistic.of(1.0 * age, mature, np.ones(500)).middle
    fit = fitted(table, auto=True, without=["mortality"])
    assert fit.estimate["a50"] == pytest.approx(regression, abs=0.02)


@pytest.mark.slow
def test_unsexed_fish_are_a_mixture(tmp_path):
    table = mixed(900, 8, "sex", F={}, M=MALE).drop(columns=["area", "year"])
    unknown = np.random.default_rng(8).random(len(table)) < 0.4
    read = {"by": "sex", "unknown_group": "U"}
    table.loc[table.index[::4], "length_cm"] = np.nan
    fits = fitted(table.assign(sex=table.sex.mask(unknown, "U")), read)
    known = fitted(table, {"by": "sex"})
    for label, truth in (("F", TRUTH), ("M", TRUTH | MALE)):
        fit = fits.groups[label]
        assert_near(fit, truth, ("linf", "k", "cv", "a50", "z"))
        assert 1 < fit.se["k"] / known.groups[label].se["k"] < 1.5
    young = fitted(table.assign(sex=table.sex.mask(unknown | (table.length_cm < 25), "U")), read)
    for result, warns in ((fits, False), (young, True)):
        assert any("t0 are too narrow" in line for line in result.warnings) == warns
    fits.save(tmp_path / "fits.jg")
    opened = jg.load(tmp_path / "fits.jg")
    for label, fit in fits.groups.items():
        assert opened.groups[label].se == pytest.approx(fit.se)


@pytest.mark.slow
def test_m_above_z_is_remarked_on():
    fit = fitted(survey(150, 9, z=0.2, sigma_r=0.1).query("age <= 14"))
    assert fit.to_dict()["m"]["estimate"] > fit.estimate["z"]
    assert any("is above z" in line for line in fit.warnings)


@pytest.mark.slow
def test_a_bootstrap_says_that_it_is_slow(cli, tmp_path):
    survey(300, 1)[AT_LENGTH].to_csv(tmp_path / "fish.csv", index=False)
    words = ("life-history", tmp_path / "fish.csv", "--intervals", "bootstrap", "--replicates", 200)
    status, output, errors = cli(*words, "--json")
    assert status == 0 and "200 simulated samples" in errors
    l50 = json.loads(output)["parameters"]["l50"]
    assert l50["upper"] - l50["lower"] == pytest.approx(3.92 * l50["se"], rel=0.25)
