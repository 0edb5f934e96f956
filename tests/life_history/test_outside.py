"""Against glm, lm and FSA."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.life_history.model.options import Plan
from jaxgrowth.life_history.results.classical import Classical


@pytest.fixture
def case(shared):
    every = json.loads((shared / "reference" / "life_history.json").read_text())
    return lambda name: (shared / every[name]["csv"], every[name]["estimates"], every[name])


def classical(path, **options):
    return Classical(Plan(jg.LifeHistory(**options), jg.read_life_history(path)), quick=True)


@pytest.mark.parametrize(("kind", "names"), [("age", ("a50", "a95")), ("length", ("l50", "l95"))])
def test_classical_ogives(case, kind, names):
    path, estimate, more = case(f"yelloweye_maturity_{kind}")
    found = classical(path).estimates
    for name in names:
        assert found[name][0] == pytest.approx(estimate[name], rel=1e-5)
        assert found[name][1] == pytest.approx(more["se"][name], rel=1e-3)


def test_chapman_robson(case):
    path, estimate, more = case("brook_trout_chapman_robson")
    expected = estimate["z_hoenig"], more["se"]["z_hoenig"]
    assert classical(path, full_age=2).estimates["z"] == pytest.approx(expected, rel=1e-8)


def test_the_age_length_key(case):
    path, estimate, more = case("rock_bass_alk")
    share, se = classical(path, length_bin=10).key.shares(12)
    np.testing.assert_allclose(share[3:], list(estimate.values()), rtol=1e-8)
    np.testing.assert_allclose(se[3:], list(more["se"].values()), rtol=1e-8)


def test_weight_at_length_both_ways(case):
    path, estimate, more = case("chinook_length_weight")
    fit = jg.fit(jg.LifeHistory(), path)
    assert list(fit.estimate.values()) == pytest.approx([estimate[n] for n in ("a", "b", "sigma")])
    assert fit.loglik == pytest.approx(more["loglik"])
    assert fit.classical["weight_a"]["estimate"] == pytest.approx(estimate["a"])
    assert fit.classical["weight_b"] == pytest.approx(
        {"estimate": estimate["b"], "se": more["se"]["b"]}
    )


@pytest.mark.slow
def test_with_exact_ages_the_joint_ogives_are_glms(case):
    fit = jg.fit(jg.LifeHistory(), case("yelloweye_maturity_age")[0], fix={"maturity_size": 0})
    for kind, names in (("age", ("a50", "a95")), ("length", ("l50", "l95"))):
        _, estimate, more = case(f"yelloweye_maturity_{kind}")
        for name in names:
            assert fit.estimate[name] == pytest.approx(estimate[name], rel=1e-4)
            assert fit.se[name] == pytest.approx(more["se"][name], rel=2e-3)
    assert any("taken as exact" in line for line in fit.warnings)


@pytest.mark.slow
def test_with_no_year_classes_and_a_knife_edge_z_is_the_geometric_estimate(case):
    """Chapman and Robson's survival is T / (n + T - 1), and the likeliest is T / (n + T)."""
    path, estimate, more = case("brook_trout_chapman_robson")
    edge = {"sigma_r": 0, "selection_age": 1.5, "selection_width": 0.01}
    fit = jg.fit(jg.LifeHistory(), pd.read_csv(path).query("age >= 2"), fix=edge)
    total = (more["n"] - 1) * estimate["S"] / (1 - estimate["S"])
    assert fit.estimate["z"] == pytest.approx(np.log1p(more["n"] / total), rel=1e-4)
    assert fit.se["z"] == pytest.approx(more["se"]["z_original"], rel=0.01)
    for row in fit.to_dict()["composition"]:
        assert row["share"] == pytest.approx(row["classical"], abs=1e-9)


@pytest.mark.slow
def test_unaged_fish_give_a_composition_near_the_keys(case):
    path, estimate, more = case("rock_bass_alk")
    rows = jg.fit(jg.LifeHistory(length_bin=10), path).to_dict()["composition"]
    for row in rows[3:12]:
        name = f"age_{row['age']}"
        assert abs(row["share"] - estimate[name]) < 2 * np.hypot(row["se"], more["se"][name])
