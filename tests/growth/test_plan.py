import json
from pathlib import Path

import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.growth.study.designs import Costs, Design, appraise, designs, study_of
from jaxgrowth.growth.study.plan import SamplingPlan
from jaxgrowth.growth.study.plan_truth import Stock, stock_of
from jaxgrowth.study.config import load_config
from jaxgrowth.study.plan import Plan

PILOT = Path(__file__).resolve().parents[2] / "examples" / "otoliths.csv"
TRUTH = {"linf": 500, "k": 0.4, "cv": 0.05, "read_cv": 0.08, "m": 0.3, "max_age": 9}
COSTS = {"fish_cost": 10, "read_cost": 3}


def test_four_times_the_fish_halve_the_error_and_the_cheapest_is_named(cli, tmp_path):
    stated = [word for name, value in TRUTH.items() for word in ("--truth", f"{name}={value}")]
    words = ["plan", *stated, "--fish-cost", 10, "--read-cost", 3, "--fish", "256,64"]
    words += ["--reads", 2, "--replicates", 100, "--target", "k=4.5%", "--json", "--out", tmp_path]
    status, printed, told = cli(*words)
    result = json.loads(printed, parse_constant=pytest.fail)
    small, large = result["designs"]
    assert (status, small["cost"], large["cost"]) == (0, 64 * 16, 256 * 16)
    for key in ("linf_relative_rmse", "k_relative_rmse"):
        noise = np.hypot(small[f"{key}_mcse"], 2 * large[f"{key}_mcse"])
        assert small[key] == pytest.approx(2 * large[key], abs=3 * noise)
    assert small["k_relative_rmse"] > 0.045 > large["k_relative_rmse"]
    assert result["cheapest"] == large and "256 fish at random, 2 reads, at 4096" in told
    assert {"precision.png", "designs.csv", "report.html"} <= {p.name for p in tmp_path.iterdir()}


def appraised(rmse, mcse, rate=1.0, design=Design(100, 2)):  # noqa: B008
    measures = {"rmse": 2 * rmse, "rmse_mcse": 2 * mcse, "truth": 2, "convergence_rate": rate}
    measures |= {"scenario": design.name, "relative_bias": 0.0, "coverage": 0.95}
    summary = [{**measures, "parameter": name} for name in ("linf", "k")]
    return appraise(design, summary, Costs(10, 3, 0.5), {"k": 0.1})


def test_a_target_is_met_only_with_noise_to_spare_and_fits_that_converge():
    cases = [(0.09, 0.005), (0.099, 0.005), (0.05, 0.005, 0.9), (np.nan, np.nan, 0.0)]
    assert [appraised(*case)["meets_target"] for case in cases] == [True, False, False, False]
    assert appraised(0.1, 0, design=Design(100, 2, 1000))["cost"] == 100 * 16 + 900 * 0.5


def test_when_no_design_will_do_the_plan_says_what_to_try():
    settings = {"costs": vars(Costs(10, 3, 0)), "target": {"k": 0.1}, "length_bin": None}
    rows = [appraised(0.15, 0.01, 0.5, Design(20, 1)), appraised(0.2, 0.0)]
    plan = SamplingPlan(rows, Stock(TRUTH, [], []), {**settings, "replicates": 200})
    unmet, failures = plan.to_dict()["warnings"]
    assert plan.cheapest is None and "100 fish at random, 2 reads: try about 400 fish" in unmet
    assert "20 fish at random, 1 read, where 50% converged" in failures


def test_designs_by_length_age_some_of_the_measured_fish():
    truth = {"linf": 500, "k": 0.3, "t0": -1, "cv": 0.05, "read_cv": 0.3}
    truth |= {"composition": [60, 30, 8, 2], "first_age": 0, "drawn": True}
    chosen = designs([40, 900], [2], 500)
    assert chosen == [Design(40, 2), Design(900, 2), Design(40, 2, 500)]
    config = load_config(study_of(chosen[2:], truth, 50), replicates=64)
    assert config.methods[0].options["unaged"] == "use"
    data, _ = Plan(config).simulate(0, 0, 64)
    length, reads = np.asarray(data.length)[:, :500], np.asarray(data.reads)[:, :500, 0]
    assert np.isfinite(length).all() and (np.isfinite(reads).sum(1) == 40).all()

    young = length < 175  # age 0 averages 130, and age 1 averages 226
    assert young.mean() == pytest.approx(0.6, abs=0.01) and young.sum(1).std() > 5
    assert young[np.isfinite(reads)].mean() < 0.3
    misread = reads[young & np.isfinite(reads)] > 0
    assert misread.mean() == pytest.approx(0.048, abs=3 * np.sqrt(0.048 / len(misread)))


def test_a_pilot_gives_the_truth_and_stated_values_replace_its_own():
    fit = jg.fit(jg.Growth(), jg.read_growth(PILOT))
    options = stock_of(PILOT, {"read_cv": 0.2}).options
    assert [options[name] for name in ("k", "read_cv")] == [fit.estimate["k"], 0.2]
    ages = options["first_age"] + np.arange(len(options["composition"]))
    assert sum(options["composition"]) == fit.n
    assert np.average(ages, weights=options["composition"]) == pytest.approx(
        np.nanmean(fit.data.reads, 1).mean(), rel=0.03
    )
    assert "composition" not in stock_of(fit, {"m": 0.2, "max_age": 20}).options


def test_a_pilot_aged_by_length_gives_the_population_and_not_its_aged_fish():
    survey = jg.read_growth(PILOT.with_name("survey.csv"))
    stock, fit = stock_of(survey, {}), jg.fit(jg.Growth(unaged="use"), survey)
    assert stock.options["linf"] == fit.estimate["linf"]
    assert not stock.warnings
    ages = stock.options["first_age"] + np.arange(len(stock.options["composition"]))
    mean = np.average(ages, weights=stock.options["composition"])
    assert mean == pytest.approx(fit.fish()["age"].mean(), rel=0.03)
    young = np.average(ages <= 2, weights=stock.options["composition"])
    assert young < 0.6 * np.mean(survey.reads[~np.isnan(survey.reads)] <= 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"truth": {"linf": 500}}, "It lacks k, cv, read_cv, m, max_age"),
        ({"truth": TRUTH | {"Linf": 1}}, "Did you mean 'linf'"),
        ({"truth": TRUTH | {"k": -1}}, "truth: k = -1"),
        ({"target": {"k": 10}}, "such as 0.1 or 10%"),
        ({"target": {"t0": 0.1}}, "unknown target 't0'"),
        ({"fish": [100, 2.5]}, "fish must be in whole numbers"),
        ({"reads": []}, "reads must be in whole numbers"),
        ({"fish": range(10, 1000)}, "2,970 designs"),
        ({"fish": [10**12]}, "one data set takes"),
        ({"read_cost": float("nan")}, "the cost of a read"),
        ({"measured": 1000}, "--length-cost"),
        ({"measured": 20, "length_cost": 1}, "measured must be in whole numbers, at least 51"),
        ({"length_bin": 20}, "need measured"),
        ({"replicates": 3}, "at least 20"),
        ({"replicates": 10**12}, "fits would need"),
    ],
)
def test_plans_that_are_refused(change, message):
    with pytest.raises(jg.InputError, match=message):
        jg.plan(**{**COSTS, "truth": TRUTH, **change})
