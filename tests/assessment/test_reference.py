"""Against the public stocks, and a separate implementation's results on them."""

import json

import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.assessment.data import asap, lowestoft
from jaxgrowth.tables.grids import Remarks, read_grid


@pytest.fixture
def stocks(shared):
    return shared / "data" / "assessment"


@pytest.fixture
def expected(shared):
    return json.loads((shared / "reference" / "assessment.json").read_text())


def assert_table(values, expected):
    rows, columns = np.indices(values.shape) + 1
    assert list(values.shape) == expected["shape"]
    found = [values.sum(), (values * rows * columns).sum(), *values[0], *values[-1]]
    wanted = [expected["sum"], expected["weighted_sum"], *expected["first_row"]]
    np.testing.assert_allclose(found, [*wanted, *expected["last_row"]], rtol=1e-9)


def test_lowestoft_files(stocks, expected):
    surveys = expected["nscod"].pop("survey.dat")["surveys"]
    for name, table in expected["nscod"].items():
        grid = read_grid(stocks / "nscod" / name, Remarks())
        assert [grid.years[0], grid.years[-1]] == table["years"]
        assert_table(grid.values, table)
    read = lowestoft.read_surveys(stocks / "nscod" / "survey.dat", Remarks())
    for survey, table in zip(read, surveys, strict=True):
        assert (survey.name, survey.timing) == (table["name"], table["timing_mid"])
        assert_table(survey.grid.values, table)


def test_asap_file(stocks, expected):
    file, expected = asap.parse(stocks / "snemayt.dat"), expected["snemayt.dat"]
    assert_table(file.mortality, expected["natural_mortality"])
    assert_table(file.maturity, expected["maturity"])
    for weights, table in zip(file.weights, expected["weight_matrices"], strict=True):
        assert_table(weights, table)
    (fleet,) = expected["fleets"]
    assert_table(file.removals[0, 0, :, :-1], fleet["catch_at_age"])
    assert file.sample_sizes[0].sum() == fleet["sample_size_sum"]
    stock = jg.read_assessment(stocks / "snemayt.dat")
    assert (stock.catch * stock.catch_weight).sum() == pytest.approx(fleet["total_weight"]["sum"])
    for index, raw, table in zip(stock.indices, file.indices, expected["indices"], strict=True):
        assert_table(raw[:, 3:-1], table["composition"])
        assert (index.timing, index.values.sum()) == pytest.approx(
            (table["timing"], table["value_sum"])
        )


@pytest.mark.parametrize(
    ("name", "matrix"),
    [("no_ageing_error", None), ("catch_with_discrete_lognormal_sigma_0.15", "lognormal:0.15")],
)
@pytest.mark.versions
def test_cod(shared, stocks, name, matrix):
    expected = json.loads((shared / "reference" / "catch_at_age.json").read_text())[name]
    cod = jg.read_assessment(stocks / "nscod", years="1983:2014")
    result = jg.fit(jg.Assessment(ageing_error=matrix), cod).to_dict()
    assert (result["status"], result["n"]) == ("converged", expected["n"])
    assert result["loglik"] == pytest.approx(expected["loglik"], abs=1e-4)
    np.testing.assert_allclose(result["ssb"]["estimate"], expected["ssb"], rtol=1e-4)
    np.testing.assert_allclose(result["ssb"]["se"], expected["ssb_se"], rtol=1e-2)
    assert result["risk"]["overfished"] is None
    assert "beta is 0" in result["warnings"][-1]


@pytest.mark.long
def test_yellowtail(stocks):
    result = jg.fit(jg.Assessment(), stocks / "snemayt.dat").to_dict()
    assert result["status"] == "converged"
    assert result["sources"]["zeros"] == [2, 25, 42]


@pytest.mark.long
def test_cod_agrees_with_sam_once_its_hidden_spawners_are_remedied(shared, stocks, cli):
    sam = json.loads((shared / "reference" / "nscod_sam.json").read_text())["ssb"]
    free, auto = (
        json.loads(cli("assess", stocks / "nscod", "--json", *flags)[1])
        for flags in ([], ["--auto"])
    )
    sam = np.array([sam[str(year)] for year in auto["years"]])
    assert np.median(free["ssb"]["estimate"] / sam) > 2
    first = free["checks"][0]
    assert (first["name"], first["passed"]) == ("selectivity", False)
    assert "where the catch cannot see them" in free["warnings"][0]
    assert auto["auto"]["applied"][0]["remedy"] == first["remedy"] == "--selectivity flat:3"
    assert np.median(auto["ssb"]["estimate"] / sam) == pytest.approx(1, abs=0.2)
    assert np.corrcoef(auto["ssb"]["estimate"], sam)[0, 1] > 0.95
    assert all(check["passed"] for check in auto["checks"])
