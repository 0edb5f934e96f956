"""A length at birth that is fixed, or has a prior."""

import json

import numpy as np
import pytest
from scipy import optimize, stats

import jaxgrowth as jg
from jaxgrowth.errors import InputError
from jaxgrowth.growth.model.curves import CURVES, Anchors, curve_of

RANDOM = np.random.default_rng(0)
AGE = RANDOM.integers(1, 22, 150)
LENGTH = 220 - 155 * np.exp(-0.12 * AGE) + RANDOM.normal(0, 9, 150)
SHARKS = jg.GrowthData(LENGTH, AGE)


@pytest.mark.parametrize("name", [name for name in CURVES if name != "schnute"])
def test_each_curve_runs_from_l0_to_linf(name, x64):
    curve, at = curve_of(name, True), Anchors(*np.array([1.0, 4, 12, 20]))
    p = {"linf": 220.0, "k": 0.12, "l0": 65.0, "b": 0.4}
    p |= curve.scale(at).from_natural(p)
    ends = curve.length(curve.coefficients(p, at), np.array([0.0, 400]))
    np.testing.assert_allclose([*ends, curve.scale(at).to_natural(p)["linf"]], [65, 220, 220])


def test_a_fixed_l0_gives_the_least_squares_curve(cli, tmp_path):
    path = tmp_path / "sharks.csv"
    np.savetxt(path, np.c_[LENGTH, AGE], delimiter=",", header="length,age", comments="")
    status, out, _ = cli("fit", path, "--fix", "l0=65", "--json", "--save", tmp_path / "fit.jg")
    found = json.loads(out)
    (linf, k), _ = optimize.curve_fit(
        lambda age, linf, k: linf - (linf - 65) * np.exp(-k * age), AGE, LENGTH, (200, 0.1)
    )
    assert (status, found["fixed"]) == (0, ["l0"])
    assert found["parameters"]["k"]["estimate"] == pytest.approx(k, rel=1e-4)
    assert found["derived"]["t0"]["estimate"] == pytest.approx(np.log(1 - 65 / linf) / k, rel=1e-4)
    assert jg.load(tmp_path / "fit.jg").predict(0).length[0] == pytest.approx(65)


def test_a_prior_on_l0_holds_the_curve_at_birth():
    posterior = jg.sample(jg.Growth(), SHARKS, priors={"l0": "normal(65, 0.5)"})
    assert posterior.converged
    assert (posterior.mean["l0"], posterior.sd["l0"]) == pytest.approx((65, 0.5), abs=0.1)


def test_l0_and_t0_cannot_both_be_fixed():
    with pytest.raises(InputError, match="l0 takes the place of t0"):
        jg.fit(jg.Growth(), SHARKS, fix={"l0": 65, "t0": -1})


def test_a_posterior_lists_the_fish_in_the_order_of_the_file():
    pytest.importorskip("arviz")
    posterior = jg.sample(jg.Growth(), SHARKS, priors={"l0": "normal(65, 0.5)"})
    each = posterior.to_arviz(log_likelihood=True)["log_likelihood"]["y"]
    linf, k, l0, sigma = (draws[0, 0] for draws in posterior.draws.values())
    expected = stats.norm.logpdf(LENGTH, linf - (linf - l0) * np.exp(-k * AGE), sigma)
    np.testing.assert_allclose(each[0, 0], expected)
    fish = posterior.fish()
    assert list(each["row"]) == list(fish.row) == list(range(1, 151))
    np.testing.assert_array_equal(fish[["length", "age"]], np.c_[LENGTH, AGE])
