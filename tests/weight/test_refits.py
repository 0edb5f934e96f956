"""Ageing error and the batched refits, on one small model whose programs all the tests share."""

import dataclasses

import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.weight.checks.fit import cautions
from jaxgrowth.weight.results import refits

AGES, YEARS = np.arange(1, 6), np.arange(2001, 2025)
TRUTH = {"L1": 25, "L2": 45, "log_K": -0.25, "log_sd_coh": -1.8, "log_sd_yr": -1.2}
TRUTH |= {"d_scale": 0.9, "read_sd": 0.7, "read_shift": -0.3, "kappa": [0.1, 0.1]}
SURVEY = jg.AgeingMatrix.discrete_normal(AGES, 0.4)
MODEL = jg.Weight(
    multipliers="source",
    ageing_error={"survey": SURVEY},
    read_sd="estimate",
    read_shift="estimate",
    kappa=0.1,
)


@pytest.fixture(scope="module")
def data():
    weight = np.where((YEARS < 2023)[:, None], np.ones((2, 1, 5)), np.nan)
    like = jg.WeightData(weight, 0.02, years=YEARS, ages=AGES, sources=["fishery", "survey"])
    return jg.simulate(MODEL, TRUTH, like=like, seed=1)


@pytest.fixture(scope="module")
def fit(data):
    return jg.fit(MODEL, data)


def test_the_read_error_is_recovered(fit):
    assert fit.converged
    assert [notice.code for notice in fit._notices()] == ["equal_frequencies"]
    for name in TRUTH.keys() - {"kappa"}:
        assert abs(fit.estimate[name] - TRUTH[name]) < 3 * fit.se[name]
    assert fit.to_frame("residuals")["standardised"].std() == pytest.approx(0.9, abs=0.15)


def test_the_biases(fit):
    matrix = jg.AgeingMatrix.discrete_normal(
        AGES, fit.estimate["read_sd"], fit.estimate["read_shift"]
    )
    table, weights = fit.to_frame("bias"), fit.derived["weight"][:22].mean(0)
    np.testing.assert_allclose(table["age_bias"], matrix.age_bias())
    np.testing.assert_allclose(table["weight_bias"], matrix.reverse() @ weights - weights)
    step = np.diff(fit.derived["mean_weight"], prepend=np.nan)
    np.testing.assert_allclose(table["first_order"], -matrix.age_bias() * step)


def test_a_shift_without_known_ages_is_flagged(data):
    alone = jg.fit(dataclasses.replace(MODEL, ageing_error={2024: SURVEY}), data)
    assert any("confounded" in line for line in alone.warnings)


def test_a_kappa_for_exact_ages_is_flagged(fit):
    options = dataclasses.replace(MODEL, kappa="estimate", known_ages="survey")
    _, line = cautions(dataclasses.replace(fit._one, options=options))
    assert "ages of survey are exact" in str(line)


def test_the_true_structure_ranks_first(fit):
    table = fit.to_frame("structures").set_index("effects")
    assert (table["status"] == "converged").all()
    assert table["parameters"].tolist() == [8, 7, 7, 6]
    assert table.loc["both", ["aic", "bic"]].tolist() == pytest.approx([fit.aic, fit.bic])
    assert table["delta_aic"].iloc[1:].min() > 10
    ageing = fit.to_frame("ageing")
    assert ageing["parameters"].tolist() == [8, 6]
    assert ageing["delta_aic"][1] > 10


def test_a_peel_is_a_fit_without_the_last_years(fit, data):
    table = refits.retrospective(fit._one, 3, 4)
    peeled = jg.fit(dataclasses.replace(MODEL, unaged="2021-2022"), data)
    rows = (table["last_year"] == 2020) & (table["ahead"] == 2)
    matrix = jg.AgeingMatrix.discrete_normal(
        AGES, *map(peeled.estimate.get, ("read_sd", "read_shift"))
    )
    expected = matrix.reverse() @ peeled.derived["weight"][21]
    np.testing.assert_allclose(table["forecast"][rows], expected, rtol=1e-5)
    np.testing.assert_allclose(table["observed"][rows], data.weight[0, 21])
    np.testing.assert_allclose(table["recent_mean"][rows], data.weight[0, 16:20].mean(0))
    skill = fit.retrospective(3, 4)
    assert skill["cells"].tolist() == [15, 10, 5]
    errors = (table["forecast"] / table["observed"] - 1)[table["ahead"] == 1]
    assert skill["rmse"][0] == pytest.approx(np.sqrt((errors**2).mean()))
    with pytest.raises(jg.InputError, match="from 1 to 19"):
        fit.retrospective(20)


def test_draws_of_the_matrix_widen_the_standard_errors(data):
    def drawn(sds):
        matrices = {"survey": jg.AgeingMatrix.discrete_normal(AGES, np.array(sds)[:, None])}
        return jg.fit(dataclasses.replace(MODEL, ageing_error=matrices, ageing_draws=True), data)

    sds = [0.3, 0.4, 0.5]
    spread = drawn(sds)
    mean = jg.fit(
        dataclasses.replace(
            spread.model,
            ageing_draws=False,
            ageing_error={"survey": spread.model.ageing_error["survey"].averaged()},
        ),
        data,
    )
    between = np.var([drawn([sd, sd]).derived["weight"] for sd in sds], axis=0, ddof=1)
    added = spread.derived_se["weight"] ** 2 - mean.derived_se["weight"] ** 2
    np.testing.assert_allclose(added, between, rtol=1e-3, atol=1e-12)
    assert between.max() > 1e-6


def test_the_sweep_starts_from_exact_ages(stock):
    fit = jg.fit(jg.Weight(), stock)
    table = fit.over_read_sds([0, 0.5, 1.5])
    # At an SD of 0 the matrix is the identity.
    assert table["loglik"][0] == pytest.approx(fit.loglik, abs=1e-6)
    assert table.loc[0, list(fit.estimate)].tolist() == pytest.approx(list(fit.estimate.values()))
    assert (np.diff(table["L1"]) < 0).all()


def test_saving_and_writing(fit, tmp_path):
    fit.save(tmp_path / "fit.jg")
    loaded = jg.load(tmp_path / "fit.jg")
    assert loaded.to_dict() == fit.to_dict()
    loaded.write(tmp_path / "out")
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert {"forecast.csv", "retrospective.csv", "anomalies.png", "forecasts.png"} <= names
    assert (tmp_path / "out" / "forecast.csv").read_text().startswith("year,1,2,3,4,5\n2023,")
