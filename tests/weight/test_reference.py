"""Against ADMB's wt.tpl and a separate implementation, on five real stocks."""

import json

import numpy as np
import pytest

import jaxgrowth as jg

STOCKS = ["ebspcod", "ebspollock_wt23", "atkamack", "hake", "jakmak"]


@pytest.fixture(scope="module")
def stocks(shared):
    return json.loads((shared / "reference" / "weight_at_age.json").read_text())["stocks"]


def assert_matches(fit, expected):
    assert fit.converged
    assert fit.objective == pytest.approx(expected["objective"], abs=1e-5)
    for name, value in expected["estimate"].items():
        if expected["se"][name] is None:
            assert fit.estimate[name] == value
            assert np.isnan(fit.se[name])
            assert any(name in line and "edge" in line for line in fit.warnings)
        else:
            se = np.ravel(expected["se"][name])
            assert np.abs((fit.estimate[name] - np.ravel(value)) / se).max() < 0.01
            np.testing.assert_allclose(fit.se[name], se, rtol=0.01)
    for ahead in (expected[key] for key in ("wt_cur", "wt_next", "wt_yraf")):
        row = fit.data.years.index(ahead["year"])
        np.testing.assert_allclose(fit.derived["weight"][row], ahead["value"], rtol=1e-3)
        np.testing.assert_allclose(fit.derived_se["weight"][row], ahead["se"], rtol=0.01)


@pytest.mark.parametrize("objective", ["plain", "wt-tpl"])
@pytest.mark.parametrize("name", STOCKS)
def test_every_reference_fit(shared, stocks, name, objective):
    fit = jg.fit(jg.Weight(objective=objective), shared / stocks[name]["file"])
    expected = stocks[name]["independent"][objective.replace("-", "_")]
    assert_matches(fit, expected)
    effects = fit.to_frame("effects").set_index("year").loc[expected["effects"]["year"]]
    for ours, theirs in (("cohort_effect", "coh_eff"), ("year_effect", "yr_eff")):
        assert effects[ours] == pytest.approx(expected["effects"][theirs], abs=1e-3)
        assert effects[f"{ours}_se"] == pytest.approx(expected["effects"][f"{theirs}_se"], rel=0.01)
    assert any("60 surplus" in line for line in fit.warnings) == (name == "jakmak")


@pytest.mark.versions
def test_admb_itself_on_pacific_cod(shared, stocks):
    fit = jg.fit(jg.Weight(objective="wt-tpl"), shared / stocks["ebspcod"]["file"])
    assert_matches(fit, stocks["ebspcod"]["admb"])
    assert list(fit.forecast()["year"]) == [2022, 2023, 2024]


def test_a_dropped_row_as_in_wt_tpl(shared, stocks, tmp_path):
    data = jg.read_weight(shared / stocks["atkamack"]["file"])
    seen = ~np.isnan(data.weight[0, :, 0])
    head = [2019, 1960, 2022, 1, seen.sum(), *np.array(data.years)[seen], 2, 11]
    numbers = [*head, *data.weight[0, seen].ravel(), *data.sd[0, seen].ravel()]
    (tmp_path / "wt.dat").write_text(" ".join(map(str, numbers)))
    fit = jg.fit(jg.Weight(objective="wt-tpl"), tmp_path / "wt.dat")
    assert_matches(fit, stocks["atkamack"]["independent"]["wt_tpl_retro_1"])


def test_the_short_pollock_file_is_refused(shared, stocks):
    with pytest.raises(jg.InputError, match=r"26 numbers short \(2 rows of 13\).*1898.*1872"):
        jg.read_weight(shared / stocks["ebspollock"]["file"])
