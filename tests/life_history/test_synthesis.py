"""Lines for Stock Synthesis: its ages, its sexes and its names."""

import re

import numpy as np
import pytest

import jaxgrowth as jg
from benchmarks.surveys import mixed, survey


def value(text, name):
    """The estimate on a parameter's line, or the setting."""
    words = re.search(rf"^([^#\n]+)#[ _]{re.escape(name)}", text, re.M)[1].split()
    return float(words[2] if len(words) > 1 else words[0])


@pytest.fixture
def coded(tmp_path):
    """As in a file whose 1 is male and 2 female."""
    table = mixed(500, 1, "sex", F={}, M={"linf": 45.0})
    table.assign(sex=table.sex.map({"M": 1, "F": 2}))[["length_cm", "age", "sex"]].to_csv(
        tmp_path / "coded.csv", index=False
    )
    return tmp_path / "coded.csv"


@pytest.mark.parametrize("command", ["fit", "life-history"])
def test_coded_sexes_are_asked_about_before_fitting(cli, coded, command):
    status, _, errors = cli(command, coded, "--by", "sex", "--stock-synthesis")
    assert status == 2 and "--sexes F=2,M=1" in errors


@pytest.mark.parametrize("command", ["fit", pytest.param("life-history", marks=pytest.mark.slow)])
@pytest.mark.long
def test_each_sex_gets_its_lines_up_to_the_oldest_age(cli, coded, command, tmp_path):
    flags = ("--by", "sex", "--stock-synthesis", "--sexes", "F=2,M=1", "--max-age", 40)
    status, text, _ = cli(command, coded, *flags, "--read-cv", 0.1, "--out", tmp_path / "o")
    assert status == 0 and (tmp_path / "o" / "stock_synthesis.txt").read_text("utf-8") == text
    assert value(text, "L_at_Amax_Fem") > 1.2 * value(text, "L_at_Amax_Mal")
    assert text.count("# Data file") == 1 and len(text.splitlines()[-1].split()) == 41


@pytest.mark.parametrize(
    ("error", "pattern", "name"),
    [("normal-cv", 0, "CV_young"), ("normal", 2, "SD_young"), ("lognormal", 4, "lnSD_young")],
)
def test_the_spread_has_its_patterns_name(error, pattern, name):
    fit = jg.fit(jg.Growth(error=error), survey(400, 2)[["length_cm", "age"]])
    text = fit.stock_synthesis(12)
    spread = fit.estimate["cv" if error == "normal-cv" else "sigma"]
    assert value(text, "CV_Growth_Pattern") == pattern
    assert value(text, name) == pytest.approx(spread, rel=1e-4)
    assert value(text, "Growth_Age_for_L2") + 1 <= 12  # with room for the part of a year


def test_ages_in_months_are_written_by_the_year(cli, tmp_path):
    table = survey(400, 2)
    table[["length_cm"]].assign(age_months=12 * table.age).to_csv(tmp_path / "m.csv", index=False)
    k = jg.fit(jg.Growth(), table[["length_cm", "age"]]).estimate["k"]
    text = cli("fit", tmp_path / "m.csv", "--stock-synthesis")[1]
    assert value(text, "VonBert_K") == pytest.approx(k, rel=1e-4)


@pytest.mark.slow
def test_maturity_at_a_whole_age_is_that_of_the_fish_as_caught():
    table = survey(500, 3)[["length_cm", "age", "mature"]].assign(date="2020-10-31")
    fit = jg.fit(
        jg.LifeHistory(without=["maturity_at_length"]), jg.read_life_history(table, date="date")
    )
    text, part = fit.stock_synthesis(), np.mean(fit.data.fish.fraction)
    assert value(text, "Mat50%") == pytest.approx(fit.estimate["a50"] - part, rel=1e-4)
    assert value(text, "Mat50%") == pytest.approx(4, abs=0.3)
