"""Reference points, risks and projections."""

import dataclasses
import json

import numpy as np
import pytest

import jaxgrowth as jg
from benchmarks.stocks import long_lived
from jaxgrowth.assessment.model import reference
from jaxgrowth.assessment.model.biology import Biology

S, M = np.array([0.1, 0.5, 0.9, 1, 0.7]), np.linspace(0.4, 0.2, 5)
WEIGHT = np.array([0.3, 0.7, 1.2, 1.6, 2.2])
BIOLOGY = Biology(M, WEIGHT * [0, 0.5, 1, 1, 1], 1.1 * WEIGHT)


def test_f40_and_f01_meet_their_definitions():
    def per_recruit(f):
        alive, spawners, landed = 1.0, 0.0, 0.0
        for a in np.minimum(range(300), 4):
            z = f * S[a] + M[a]
            spawners += alive * BIOLOGY.fecundity[a]
            landed += alive * f * S[a] / z * (1 - np.exp(-z)) * BIOLOGY.value[a]
            alive *= np.exp(-z)
        return np.array([spawners, landed])

    found = reference.proxies(BIOLOGY, S[None])
    assert per_recruit(found["f_40"][0])[0] / per_recruit(0)[0] == pytest.approx(0.4, rel=1e-5)
    rise = [(per_recruit(f + 1e-6) - per_recruit(f))[1] for f in (found["f_01"][0], 0)]
    assert rise[0] / rise[1] == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize(("ricker", "rho"), [(True, 0), (False, 0), (False, 0.6)])
def test_the_interval_of_f_msy_covers_where_the_best_curves_does_not(ricker, rho):
    rng, draws = np.random.default_rng(0), 100
    true = reference.Curve(ricker, np.array([1.5]), np.array([1e-3]), 0.5)
    f_msy, n_msy = reference.msy(true, BIOLOGY, S[None])
    covered = {"draws": [], "best": []}
    for _ in range(50):
        spawners, errors = rng.lognormal(7, 0.6, (1, 30)), rng.normal(0, 0.5, 30)
        for y in range(1, 30):
            errors[y] = rho * errors[y - 1] + np.sqrt(1 - rho**2) * errors[y]
        recruits = true.recruits(spawners) * np.exp(errors) * rng.lognormal(0, 0.05, (draws, 30))
        for how, kept in covered.items():
            pairs = spawners.repeat(draws, 0), recruits
            found = reference.points(how, *pairs, BIOLOGY, np.tile(S, (draws, 1)))
            low, high = np.nanquantile(found[:2], [0.025, 0.975], axis=1)
            kept.append((low < [*f_msy, *n_msy]) & (high > [*f_msy, *n_msy]))
    assert np.mean(covered["draws"], 0).min() >= 0.88
    assert np.mean(covered["best"], 0).max() < 0.5


@pytest.mark.parametrize("lag", [1, 2])
def test_a_projection_follows_the_textbooks_loops(lag):
    curve = reference.Curve(True, np.array([1.5]), np.array([1e-3]), np.zeros(1))
    numbers, z = np.linspace(900, 100, 15).reshape(3, 5), np.tile(0.6 * S + M, (3, 1))
    ssb, catch = list(numbers @ BIOLOGY.fecundity), []
    past = reference.History(numbers[None], z[None], np.array([ssb]), lag)
    found = reference.project(past, BIOLOGY, curve, 0.2 * S[None], 4)
    n, z = numbers[-1], z[-1]
    for _ in range(4):
        left, z = n * np.exp(-z), 0.2 * S + M
        n = np.array([1.5 * ssb[-lag] * np.exp(-ssb[-lag] / 1e3), *left[:3], left[3] + left[4]])
        ssb.append(n @ BIOLOGY.fecundity)
        catch.append((n * 0.2 * S / z * (1 - np.exp(-z))) @ BIOLOGY.value)
    np.testing.assert_allclose([found["ssb"][0], found["catch"][0]], [ssb[3:], catch])


def test_a_projection_is_at_each_reference_point(fit):
    table = fit.project(2).set_index(["option", "year"])
    first = table.xs(2008, level="year")
    points = {"F_MSY": "f_msy", "F40%": "f_40", "F0.1": "f_01"}
    for option, name in points.items():
        assert first.f_max[option] == pytest.approx(fit.reference_points[name]["median"])
    assert first.f_max["status quo"] == pytest.approx(fit.derived["f_max"][-1], rel=0.02)
    assert first.catch["no fishing"] == 0
    by_f = table.xs(2009, level="year").sort_values("f_max")
    assert by_f.ssb.is_monotonic_decreasing
    assert first.sort_values("f_max").catch.is_monotonic_increasing


def test_fbar_is_the_mean_of_the_stated_ages(command):
    flags = ("--ageing-error", "lognormal:0.15", "--fbar", "2-4", "--project", 2, "--json")
    result = json.loads(command(*flags, "--units", "thousands,kg")[1])
    fishing = np.array(result["derived"]["fishing_mortality"]["estimate"])
    assert result["fbar"]["estimate"] == pytest.approx(fishing[:, 1:4].mean(1))
    assert result["units"]["ssb"] == "thousands"
    assert {row["year"] for row in result["projection"]} == {2008, 2009}


def test_the_best_curve_is_a_choice_that_warns_and_keeps_the_stock(fit, stock):
    best = jg.fit(dataclasses.replace(fit.model, stock_recruit="best"), stock)
    np.testing.assert_array_equal(best.derived["ssb"], fit.derived["ssb"])
    assert best.reference_points["n_msy"]["sd"] < fit.reference_points["n_msy"]["sd"] / 2
    assert ["far too narrow" in " ".join(each.warnings) for each in (best, fit)] == [True, False]


def test_an_f40_that_no_fishing_reaches_is_not_given_as_a_number():
    tables, _ = long_lived(0, cv=0)
    tables["maturity"] = [1, 0, 0, 0, 0, 0, 0, 0]  # so that fishing hardly touches the spawners
    fit = jg.fit(jg.Assessment(), tables)
    assert fit.reference_points["f_40"]["median"] == 2
    assert any("F40%" in line and "capped" in line for line in fit.warnings)
    assert "F40%, which needs no curve" not in str(fit)


def test_a_plus_group_that_hides_growth_is_a_warning_and_a_later_one_is_not():
    tables, _ = long_lived(0, cv=0, mean_f=0.6)
    early, late = (
        jg.fit(jg.Assessment(selectivity="logistic"), jg.read_assessment(tables, plus_group=age))
        for age in (5, 8)
    )
    assert ["still growing" in " ".join(fit.warnings) for fit in (early, late)] == [True, False]
    f_40 = [fit.reference_points["f_40"]["median"] for fit in (early, late)]
    assert f_40[0] > 1.1 * f_40[1]


def test_an_estimate_near_zero_does_not_swamp_the_draws(fit):
    solution = fit._solution
    root = np.array(solution.root)
    place = sum(fit.estimate[name].size for name in ("f", "s", "recruits"))  # of `initial`
    x = np.array(solution.x)
    x[place], root[place] = x[place] - 8, 25 * root[place] / np.linalg.norm(root[place])
    vague = dataclasses.replace(fit, _solution=dataclasses.replace(solution, x=x, root=root))
    assert vague._fitted.draws["initial"][:, 0].max() < fit.estimate["initial"][0]
    np.testing.assert_allclose(vague.project(1).ssb_upper, fit.project(1).ssb_upper, rtol=0.2)


@pytest.mark.slow
def test_the_bundled_study_scores_what_a_report_prints():
    study = jg.run_study("advice", replicates=4)
    fits = study.fits("Beverton-Holt, contrast")["biology read, by number"]
    for name in ("f_40_of_tables", "ssb", "catch_ahead"):
        own = fits.select(name)
        assert np.mean(own.estimate / own.truth) == pytest.approx(1, abs=0.1)
    risk = fits.select("overfishing")
    assert risk.truth[risk.estimate > 0.9].mean() > 0.85
