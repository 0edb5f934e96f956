"""Checks and their remedies, on stocks that are simulated without the package's own model."""

import dataclasses

import numpy as np
import pytest

import jaxgrowth as jg
from benchmarks.stocks import long_lived

BOTH = ("catch", "indices")


def failed(fit):
    return {check.name: check.remedy for check in fit.checks if not check.passed}


def errors(seeds):
    """Of the last ssb, and the RMS of recruitment, with no matrix and with the true one."""
    found = []
    for seed in seeds:
        tables, truth = long_lived(seed)
        stock, row = jg.read_assessment(tables), []
        for matrix in (None, truth["matrix"]):
            fit = jg.fit(jg.Assessment(ageing_error=matrix, misread=BOTH, full_age=5), stock)
            assert fit.converged
            recruits = fit.estimate["recruits"] / truth["recruits"] - 1
            ssb = fit.derived["ssb"][-1] / truth["ssb"][-1] - 1
            row.append((ssb, np.sqrt(np.mean(recruits**2))))
        found.append(row)
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize("count", [12, 100])
def test_the_true_matrix_beats_none_when_fish_outlive_the_plus_group(count):
    found = errors(range(count))
    without, given = np.sqrt((found**2).mean(0))
    bias, se = found[:, 1, 0].mean(), found[:, 1, 0].std() / np.sqrt(count)
    assert (given < without).all()
    assert abs(bias) < max(0.05, 2 * se)


def test_a_plus_group_misread_as_one_age_is_found_and_remedied():
    tables, truth = long_lived(0, noise=0.1)
    model = jg.Assessment(ageing_error=truth["matrix"].select(range(1, 9)), misread=BOTH)
    first, auto = (jg.fit(model, tables, auto=auto) for auto in (False, True))
    assert failed(first)["plus_group"] == f"--longevity {auto.model.longevity}"
    assert not failed(auto)
    wrong, right = (abs(fit.derived["ssb"] / truth["ssb"] - 1).max() for fit in (first, auto))
    assert right < 0.03 < wrong


def test_a_dome_is_questioned_and_a_flat_top_is_not():
    assert not failed(jg.fit(jg.Assessment(), long_lived(1, cv=0)[0]))
    tables, _ = long_lived(1, cv=0, dome=0.2, mean_f=0.5)
    assert failed(jg.fit(jg.Assessment(), tables))["selectivity"].startswith("--selectivity flat:")


def test_a_logistic_selectivity_is_recovered():
    fit = jg.fit(jg.Assessment(selectivity="logistic"), long_lived(2, cv=0)[0])
    for name, true in {"a50": 2.5, "width": np.log(19) / 1.5}.items():
        assert abs(fit.estimate[name] - true) < 3 * fit.se[name] < 0.5


def test_a_drift_in_catchability_shows_in_the_residuals():
    tables, _ = long_lived(3, cv=0)
    trawl = tables["indices"][0]["file"]
    trawl |= {age: trawl[age] * np.exp(0.6 * np.sin(np.arange(25) / 2)) for age in range(1, 9)}
    fit = jg.fit(jg.Assessment(), tables)
    assert failed(fit)["residuals"] == "--retro 5"
    assert any("in trawl from one year to the next" in line for line in fit.warnings)


def with_total(name):
    tables, truth = long_lived(4, cv=0, before=(0.4, 0.6), noise=0.1, mean_f=0.4)
    values = truth[name] * np.random.default_rng(0).lognormal(0, 0.02, 25)
    index = {"name": "B", "kind": "ssb", "file": {"year": truth["years"], "value": values}}
    tables |= {"f_before": 0.4, "m_before": 0.6, "indices": [*tables["indices"], index]}
    return jg.fit(jg.Assessment(), tables), truth


def test_spawners_and_their_index_are_counted_at_spawning_time():
    fit, truth = with_total("ssb")
    np.testing.assert_allclose(fit.derived["ssb"], truth["ssb"], rtol=0.03)
    assert fit.estimate["q_2"] == pytest.approx(1, rel=0.02)
    assert fit.estimate["sigma_2"] < 0.03
    assert "indices" not in failed(fit)


def test_an_index_of_f_under_another_name_is_found():
    assert failed(with_total("f")[0])["indices"] == "--index 'B=none'"


@pytest.mark.slow
def test_an_index_that_is_matched_exactly_is_given_a_floor():
    tables, truth = long_lived(6, cv=0, noise=2)
    index = {"year": truth["years"], "value": truth["recruits"]}
    tables["indices"].append({"name": "fry", "kind": "recruits", "file": index})
    auto = jg.fit(jg.Assessment(selectivity="flat:5", full_age=5), tables, auto=True)
    assert auto.to_dict()["auto"]["applied"] == [{"name": "sigma", "remedy": "--min-sigma 0.2"}]
    assert auto.converged and auto.estimate["sigma_2"] == pytest.approx(0.2)
    np.testing.assert_allclose(auto.estimate["recruits"], truth["recruits"], rtol=0.3)


def from_age_0():
    stock = jg.read_assessment(long_lived(5, cv=0)[0])
    ages = tuple(range(8))
    indices = (dataclasses.replace(stock.indices[0], ages=ages),)
    return dataclasses.replace(stock, ages=ages, indices=indices)


def test_selectivity_can_be_fixed_from_text():
    fix = {"s": "0.1,0.3,0.7,0.9,1,1,1"}
    fit = jg.fit(jg.Assessment(full_age=5), from_age_0(), fix=fix)
    assert fit.converged
    assert fit.derived["selectivity"] == pytest.approx([0.1, 0.3, 0.7, 0.9, 1, 1, 1, 1])


def test_a_lognormal_matrix_counts_from_1_for_a_stock_with_age_0():
    model = jg.Assessment(ageing_error="hatch-unbiased").settled(from_age_0())
    expected = jg.AgeingMatrix.discrete_lognormal(range(1, 9), 0.275).probabilities
    assert model.ageing_error["catch"].probabilities == pytest.approx(expected)
