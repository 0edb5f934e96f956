"""Numbers at age from a table of their own, as the frequencies of weights that have no n."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.weight.data.numbers import doubts, read_numbers

AGES, YEARS = np.arange(1, 7), np.arange(2000, 2016)
CURVE = 3 * (1 - np.exp(-0.3 * (AGES + 0.5))) ** 3
MATRIX = jg.AgeingMatrix.discrete_normal(AGES, 0.5)
CAUGHT = 1e6 * np.exp(-0.3 * AGES) / (1 + np.exp(-1.5 * (AGES - 3)))
"""The gear misses most young fish, so no mortality gives these frequencies."""
READ = np.tile(CAUGHT @ MATRIX.probabilities, (len(YEARS), 1))


def lowestoft(path, values, ages=AGES):
    rows = "\n".join(" ".join(map(str, row)) for row in values)
    path.write_text(f"Title\n1 2\n{YEARS[0]} {YEARS[-1]}\n{ages[0]} {ages[-1]}\n1\n{rows}\n")
    return path


def wide(values, years=YEARS, ages=AGES):
    return pd.DataFrame(values, years, map(str, ages)).reset_index(names="year")


def data_of(ages=AGES, **more):
    ones = np.ones((len(YEARS), len(ages)))
    return jg.WeightData(ones, ones, years=YEARS, ages=ages, **more)


@pytest.mark.long
def test_the_checks_remedy_leads_to_the_true_weights(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(0).normal(1, 0.01, READ.shape)
    wide(noise * ((CAUGHT * CURVE) @ MATRIX.probabilities) / READ).to_csv("cw.csv", index=False)
    lowestoft(tmp_path / "cn.dat", READ)

    def run(flags):
        code, out, err = cli(*f"weight cw.csv --read-sd 0.5 --cv 0.01 --json {flags}".split())
        assert code == 0, err
        result = json.loads(out)
        error = np.abs(np.array(result["forecast"]["estimate"][-1]) / CURVE - 1).max()
        return error, " ".join(result["warnings"])

    error, warnings = run("")
    assert error > 0.2
    assert "The frequencies check failed" in warnings
    assert "--frequencies FILE" in warnings
    error, warnings = run("--mortality 0.3")
    assert error > 0.2
    assert "takes young fish to be as catchable" in warnings
    error, warnings = run("--frequencies cn.dat --save fit.jg")
    assert error < 0.03
    assert "frequen" not in warnings
    (tmp_path / "cn.dat").unlink()
    np.testing.assert_allclose(jg.load("fit.jg").derived["mean_weight"], CURVE, rtol=0.03)
    assert jg.load("fit.jg").retrospective(peels=1)["skill"].notna().any()


def test_every_layout_and_unit_gives_the_same_numbers(tmp_path):
    long = wide(READ).melt("year", var_name="age", value_name="thousands")
    long.to_csv(tmp_path / "long.csv", sep=";", decimal=",", index=False)
    sources = (lowestoft(tmp_path / "cn.dat", READ / 1000), wide(READ), tmp_path / "long.csv")
    wide(READ).set_index("year").T.to_csv(tmp_path / "flr.csv", index_label="age")
    for source in (*sources, tmp_path / "flr.csv"):
        found = read_numbers(source, data_of())
        np.testing.assert_allclose(found, 1000 * READ / READ[0].sum())


def test_further_ages_join_a_plus_group_and_missing_years_are_empty():
    table = wide(np.ones((3, 8)), [1999, 2000, 2002], range(8))
    pooled, cut = (read_numbers(table, data_of(AGES[:4], plus_group=p)) for p in (True, False))
    np.testing.assert_allclose(pooled[0], 1000 * np.array([1, 1, 1, 4]) / 7)
    np.testing.assert_allclose(cut[0], 250)
    assert np.flatnonzero(cut.any(1)).tolist() == [0, 2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (wide(READ[:, :4], ages=AGES[:4]), "lacks age 5-6.*--plus-group 4"),
        (wide(READ[:, 1:], ages=AGES[1:]), r"lacks age 1.*there\.$"),
        (wide(READ, YEARS - 100), "has no numbers in 2000-2015"),
        (wide(READ * (AGES > 1)), "no fish of age 1 in any year"),
        (wide(np.where(AGES < 6, READ, -1)), "no fish of age 6 in any year"),
        (wide(READ).assign(source=["a", "b"] * 8), "SOURCE=FILE"),
        (pd.DataFrame({"age": AGES, "number": CAUGHT}), "has no year column"),
        (READ[1:], "not as a bare array"),
        ("absent.dat", "absent.dat"),
    ],
)
def test_a_table_that_does_not_cover_the_weights_is_refused(table, message):
    with pytest.raises(jg.InputError, match=message):
        jg.fit(jg.Weight(read_sd=0.5, frequencies=table), data_of())


def test_a_tuning_file_is_named_as_one(tmp_path):
    (path := tmp_path / "survey.dat").write_text("Surveys\r\n101\r\ntrawl\r\n2000 2015\r\n")
    with pytest.raises(jg.InputError, match="is a tuning file"):
        read_numbers(path, data_of())


def test_a_count_of_zero_is_no_fish_and_a_code_is_missing():
    values = READ.copy()
    values[0, :3] = 0, -1, np.nan
    first = read_numbers(wide(values), data_of())[0]
    assert 0 < first[0] < 0.01
    assert first[1:3].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("table", "codes"),
    [
        (wide(READ), []),
        (wide(0 * READ + CURVE), ["numbers_do_not_fall"]),
        (wide(0 * READ + 0.2), ["numbers_do_not_fall"]),
        (wide(READ[:2], YEARS[:2]), ["few_years_of_numbers"]),
    ],
)
def test_a_doubtful_table_draws_a_warning(table, codes):
    found = doubts(read_numbers(table, data_of()), np.ones(len(YEARS), bool), plus_group=False)
    assert [notice.code for notice in found] == codes


def test_gear_fails_the_check_where_a_mortality_alone_would_not():
    """The reads are good enough that only the steep rise in young fish matters."""
    matrix = jg.AgeingMatrix.discrete_normal(AGES, 0.38)
    weight = 0 * READ + ((CAUGHT * CURVE) @ matrix.probabilities) / (CAUGHT @ matrix.probabilities)
    data = jg.WeightData(weight, 0.1 * weight, years=YEARS, ages=AGES)
    fit = jg.fit(jg.Weight(ageing_error=matrix), data)
    assert weight[0, 0] > 1.1 * CURVE[0]
    assert not {check.name: check.passed for check in fit.checks}["frequencies"]
    assert int(re.search(r"(\d+)% too light", " ".join(fit.warnings))[1]) < 4
