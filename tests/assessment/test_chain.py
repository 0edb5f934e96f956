"""From an exchange of reads to weights and an assessment, with no file edited by hand."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from benchmarks.stocks import long_lived

AGES = np.arange(1, 31)
YOUNG = jg.AgeingMatrix.binned_normal(AGES, 0.1 * AGES, 0.85 * AGES)


def lowestoft(path, table):
    rows = pd.DataFrame(table).drop(columns="year").to_csv(sep=" ", header=False, index=False)
    path.write_text(f"{path.stem}\n1 2\n1990 2014\n1 8\n1\n{rows}")


@pytest.fixture
def truth(tmp_path, monkeypatch):
    """An agency's folder, whose fish were all aged by the reader `young`, and an exchange."""
    monkeypatch.chdir(tmp_path)
    tables, truth = long_lived(0, matrix=YOUNG, by_read_age=True, mean_f=0.3, noise=0.2)
    (stock := tmp_path / "stock").mkdir()
    for name, role in {"cn": "catch", "mo": "maturity", "sw": "stock_weight"}.items():
        lowestoft(stock / f"{name}.dat", tables[role])
    survey = pd.DataFrame(tables["indices"][0]["file"]).assign(year=1)
    rows = survey.to_csv(sep=" ", header=False, index=False)
    (stock / "survey.dat").write_text(f"Surveys\n101\ntrawl\n1990 2014\n1 1 0.5 0.5\n1 8\n{rows}")
    rng = np.random.default_rng(0)
    true = rng.integers(1, 15, 1500)
    reads = {
        name: np.rint(rng.normal(share * true, 0.1 * true)).clip(1)
        for name, share in {"first": 1, "second": 1, "young": 0.85}.items()
    }
    pd.DataFrame(reads).to_csv("exchange.csv", index=False)
    return truth


@pytest.mark.long
def test_the_chain_ends_at_the_true_spawners(truth, cli):
    def run(line):
        code, out, err = cli(*line.split())
        assert code == 0, err
        return out

    def error(flags):
        result = json.loads(
            run(f"assess stock --mortality 0.2 --selectivity flat:7 {flags} --json")
        )
        return abs(np.median(result["ssb"]["estimate"] / truth["ssb"]) - 1)

    run("ageing readers exchange.csv --age first,second,young --save readers.jg")
    run("ageing matrix readers.jg --reader young --ages 1:30 --write young.csv")
    run("weight stock/sw.dat --ageing-error young.csv --mortality 0.5 --auto --out weights")
    misread = "--ageing-error readers.jg --reader young --misread catch,indices"
    assert error(f"{misread} --biology read --ogive number") < 0.05
    own = "--file stock_weight=weights/weights.csv --biology read --ogive number"
    assert error(f"{misread} {own}") < 0.05
    assert error(f"{misread} --biology true") > 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    ["assess stock --mortality 0.2 --ageing-error", "weight stock/sw.dat --ageing-error"],
)
def test_a_reader_who_was_not_chosen_is_a_warning(truth, cli, command):
    cli(*["ageing", "readers", "exchange.csv", "--age", "first,second,young", "--save", "r.jg"])
    for flags, count in {"": 1, "--reader young": 0}.items():
        result = json.loads(cli(*f"{command} r.jg {flags} --json".split())[1])
        assert sum("No reader was chosen" in line for line in result["warnings"]) == count
    cli(*f"{command} r.jg --save fit.jg".split())
    assert "No reader was chosen" in " ".join(jg.load("fit.jg").warnings)


def test_weights_that_were_corrected_are_not_taken_as_by_read_age(truth):
    year, age = (each.ravel() for each in np.meshgrid(truth["years"], AGES[:8]))
    table = pd.DataFrame({"year": year, "age": age, "weight": 0.3 * age})
    for by, biology in {"true_age": "read:maturity,catch_weight", "read_age": "read"}.items():
        table.assign(weights_by=by).to_csv("weights.csv")  # with row names
        files = {"stock_weight": "weights.csv"}
        stock = jg.read_assessment("stock", mortality=0.2, plus_group=7, files=files)
        assert jg.Assessment(biology="read").settled(stock).biology == biology


def test_a_wide_table_may_have_row_names(truth):
    ogive = np.tile(np.linspace(0.1, 0.8, 8), (25, 1))
    table = pd.DataFrame(ogive, truth["years"], [f"X{age}" for age in AGES[:8]])
    table.reset_index(names="Year").to_csv("ogive.csv")
    stock = jg.read_assessment("stock", mortality=0.2, files={"maturity": "ogive.csv"})
    np.testing.assert_allclose(stock.maturity, ogive)


def test_a_long_table_replaces_the_weights_that_it_has(truth):
    old = jg.read_assessment("stock", mortality=0.2).stock_weight
    year, age = (each.ravel() for each in np.meshgrid(range(1992, 2018), range(1, 9)))
    table = pd.DataFrame({"year": year, "age": age, "weight": 0.31 * age, "se": 0.01})
    table.to_csv("weights.csv", index=False)
    new = jg.read_assessment("stock", mortality=0.2, files={"stock_weight": "weights.csv"})
    np.testing.assert_allclose(new.stock_weight, [*old[:2], *[0.31 * AGES[:8]] * 23])
    assert "lacks values in 1990-1991" in str(new.origin.warnings[0])
    with pytest.raises(jg.InputError, match="as if in other units"):
        in_grams = table.assign(weight=310 * age)
        jg.read_assessment("stock", mortality=0.2, files={"stock_weight": in_grams})


def test_a_wide_table_that_starts_with_whole_numbers_is_not_taken_for_a_lowestoft_file(truth):
    ogive = np.tile([0, 0, 0.5, 1, 1, 1, 1, 1], (25, 1))
    pd.DataFrame(ogive, truth["years"], AGES[:8]).to_csv("ogive.csv", float_format="%g")
    stock = jg.read_assessment("stock", mortality=0.2, files={"maturity": "ogive.csv"})
    np.testing.assert_array_equal(stock.maturity, ogive)
