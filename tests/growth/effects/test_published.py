"""Fits from automatic starts, against TMB, nls and dense grids in R (life_history.json)."""

import json
import math

import pytest

import jaxgrowth as jg

slow = pytest.mark.slow
DECADES = "linf + k ~ I((year - 1975) / 10)"
NAMES = {"cor": "cor_linf_k", "C": "c"}
NAMES |= {f"slope_log_{name}": f"log_{name}_year_1975_10" for name in ("linf", "k")}


def fitted(shared, key, **options):
    case = json.loads((shared / "reference" / "life_history.json").read_text())[key]
    return jg.fit(jg.Growth(**options), jg.read_growth(shared / case["csv"])), case


def as_reported(fit, name):
    """An estimate and its SE, on the reference's scale."""
    if name in ("log_linf", "log_k"):
        return math.log(fit.estimate[name[4:]]), fit.se[name[4:]] / fit.estimate[name[4:]]
    return fit.estimate[NAMES.get(name, name)], fit.se[NAMES.get(name, name)]


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("walleye_year_linf_k_exact", {"formula": "linf + k ~ (1 | year)"}),
        ("anchoveta_somers", {"curve": "seasonal"}),
        pytest.param(
            "honeycomb_fish_linf_k_exact", {"formula": "linf + k ~ (1 | fish)"}, marks=slow
        ),
        pytest.param("walleye_covariate_nls", {"formula": DECADES}, marks=slow),
    ],
)
def test_exact_fits(shared, key, options):
    fit, case = fitted(shared, key, **options)
    assert (fit.status, fit.n) == ("converged", case["n"])
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-3)
    for name, value in case["estimates"].items():
        estimate, se = as_reported(fit, name)
        assert estimate == pytest.approx(value, abs=0.01 * se), name
        if "se_note" not in case:  # nls does not use the observed information
            assert se == pytest.approx(case["se"][name], rel=0.01), name


@slow
@pytest.mark.parametrize(
    ("key", "formula"),
    [
        ("walleye_year_linf_tmb", "linf ~ (1 | year)"),
        ("walleye_year_linf_k_uncorrelated_tmb", ["linf ~ (1 | year)", "k ~ (1 | year)"]),
        ("walleye_year_covariate_tmb", [DECADES, "linf ~ (1 | year)"]),
        ("honeycomb_fish_linf_tmb", "linf ~ (1 | fish)"),
    ],
)
def test_laplace_fits_are_near_and_no_higher(shared, key, formula):
    fit, case = fitted(shared, key, formula=formula)
    assert fit.status == "converged"
    assert -1e-4 < fit.loglik - case["loglik_quadrature_15_nodes_at_these_estimates"] < 0.02
    for name, value in case["estimates"].items():
        estimate, se = as_reported(fit, name)
        assert estimate == pytest.approx(value, abs=0.1 * se), name
        assert se == pytest.approx(case["se"][name], rel=0.05), name
    assert not any("rough" in warning for warning in fit.warnings)


@slow
def test_smallmouth_bass_have_no_asymptote(shared):
    fit, case = fitted(shared, "smallmouth_fish_no_asymptote", formula="linf ~ (1 | fish)")
    assert fit.status == "no_asymptote"
    assert fit.to_dict()["parameters"]["linf"]["estimate"] is None
    assert fit.loglik == pytest.approx(case["loglik"], abs=0.2)
