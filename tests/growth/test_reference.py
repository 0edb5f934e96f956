"""Fits from automatic starts, against R (growth.json) and TMB and dense grids (latent_age.json)."""

import json
from pathlib import Path

import pytest

import jaxgrowth as jg

SHARED = Path(__file__).resolve().parents[3] / "shared"


def reference(name):
    path = SHARED / "reference" / name
    return json.loads(path.read_text()) if path.exists() else {}


def ordinary_cases():
    options = {
        "von_bertalanffy": lambda key: {"error": key.replace("_", "-")},
        "other_curves_normal": lambda key: {"curve": key},
        "log_skew_t": lambda key: {"error": "log-skew-t", "variance": key},
    }
    return [
        pytest.param(case, make(key), fit, id=f"{name}-{group}-{key}")
        for name, case in reference("growth.json").get("cases", {}).items()
        for group, make in options.items()
        for key, fit in case.get(group, {}).items()
    ] or [pytest.param(None, None, None, id="absent")]


def read(shared, case):
    return jg.read_growth(
        shared / case["file"],
        length=case["length_column"],
        age=case["age_columns"],
        where=case.get("filter"),
    )


def assert_matches(fit, expected):
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    for name, estimate in expected["estimate"].items():
        se = expected["se"].get(name, fit.se[name])
        assert fit.estimate[name] == pytest.approx(estimate, abs=0.01 * se), name
        assert fit.se[name] == pytest.approx(se, rel=0.01), name


@pytest.mark.parametrize(("case", "options", "expected"), ordinary_cases())
def test_known_ages(shared, case, options, expected):
    fish = read(shared, case)
    if len(case["age_columns"]) > 1:  # one column, so that every case shares a compiled program
        fish = jg.GrowthData(fish.length, fish.reads.mean(1))
    fit = jg.fit(jg.Growth(**options), fish)
    assert fit.n == case["n"]
    if expected["status"] == "no_finite_optimum":
        assert fit.status == "no_asymptote"
        assert fit.to_dict()["parameters"]["linf"]["estimate"] is None
        if "unconstrained" in expected:
            assert fit.loglik == pytest.approx(expected["unconstrained"]["loglik"], abs=1e-4)
        return
    assert_matches(fit, expected)
    if "loglik_straight_line" in expected:
        weak = expected["loglik"] - expected["loglik_straight_line"] < 1.92
        assert any("k = 0" in warning for warning in fit.warnings) == weak
        assert fit.correlation[0, 1] == pytest.approx(expected["cor_linf_k"], abs=2e-3)


@pytest.mark.parametrize(
    "index", [0, 1, *(pytest.param(i, marks=pytest.mark.long) for i in (2, 3, 4))]
)
def test_continuous_ages(shared, index):
    case = reference("latent_age.json")["continuous"]
    expected = case["fits"][index]
    options = {key: expected[key] for key in ("true_age", "read_cv", "integrate")}
    fit = jg.fit(jg.Growth(ages="continuous", **options), read(shared, case))
    assert_matches(fit, expected)
    assert not any("rough" in warning for warning in fit.warnings)
    if expected["read_cv"] == "pooled":
        assert fit.estimate["read_cv"] == pytest.approx(case["pooled_read_cv"], rel=1e-9)


@pytest.mark.parametrize("index", range(3))
def test_classes(shared, index):
    case = reference("latent_age.json")["classes"][index]
    fit = jg.fit(jg.Growth(true_age=case["true_age"], unaged=case["unaged"]), read(shared, case))
    assert fit.n == case["n"]
    assert_matches(fit, case)
    assert fit.to_frame("composition")["age"].max() == case["oldest_class"]
