"""Untidy columns in formulas, clusters and groups. These tests read files and fit nothing."""

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.growth.checks.fit import of_data
from jaxgrowth.growth.data.covariates import codes_among
from jaxgrowth.growth.results.clusters import labels_of
from jaxgrowth.results.calls import accepted

N = 300
RANDOM = np.random.default_rng(0)
AGE = RANDOM.integers(1, 12, N)
FISH = pd.DataFrame(
    {
        "length": (500 * -np.expm1(-0.25 * (AGE + 0.5)) * RANDOM.normal(1, 0.08, N)).round(),
        "age": AGE,
        "temp": RANDOM.normal(14, 2, N).round(1),
        "sex": RANDOM.choice(["F", "M"], N),
        "haul": np.arange(N) // 10 + 80,
    }
)
SOME = np.arange(N) % 25 == 3


def prepared(table, formula, **reading):
    """The fish as a fit would hold them, the warnings about them, and the parameters."""
    model, data = accepted(jg.Growth(formula=formula), jg.read_growth(table, **reading))
    warnings = [str(notice) for notice in of_data(model, data, {})]
    return data, " ".join(warnings), list(model.bind(data)[0].parameters())


@pytest.mark.parametrize(
    ("column", "code", "formula"),
    [
        *(("temp", code, "k ~ temp") for code in (-9, -1, 0, 99, 99.9, 999)),
        ("temp", -9, "k ~ I(temp - 14)"),
        ("sex", "-9", "k ~ sex"),
        ("sex", "-", "k ~ sex"),
        ("haul", -9, "linf ~ (1 | haul)"),
        ("haul", 9999, "linf ~ (1 | haul)"),
    ],
)
def test_a_code_draws_a_warning_and_the_flag_sets_it_aside(column, code, formula):
    table = FISH.assign(**{column: FISH[column].mask(SOME, code)})
    assert f"--missing {column}={code}" in prepared(table, formula)[1]
    for missing in (f"{column}={code}", code):
        data, warnings, _ = prepared(table, formula, missing=missing)
        np.testing.assert_array_equal(np.isnan(data.length), SOME)
        assert "--missing" not in warnings


@pytest.mark.parametrize(
    ("name", "values", "codes"),
    [
        ("temp", RANDOM.normal(1, 1.5, N).round(1), []),
        ("temp", RANDOM.integers(-1, 9, N), []),
        ("temp", np.append(RANDOM.normal(1, 1.2, N).round(1), [-9, -1]), [-9]),
        ("temp", np.append(RANDOM.normal(1, 2, N).round(1), [-1] * 60), [-1]),
        ("depth", RANDOM.integers(20, 200, 3 * N), []),
        ("depth", RANDOM.integers(20, 100, N), []),
        ("depth", np.append(RANDOM.integers(5, 400, N), [-1, 99]), [-1]),
        ("depth", np.append(RANDOM.integers(5, 400, N), [999, 9999]), [999, 9999]),
        ("rain", np.maximum(RANDOM.normal(0, 9, N).round(), 0), []),
        ("treatment", np.array([-1, 0, 1]), []),
        ("treatment", np.array([0, 1, 9]), [9]),
    ],
)
def test_true_values_are_no_codes(name, values, codes):
    assert codes_among(values.astype(float), name) == codes


def test_a_general_code_spares_a_haul_of_that_number():
    data = prepared(FISH, "linf ~ (1 | haul)", missing=99)[0]
    assert not np.isnan(data.length[FISH.haul == 99]).any()
    assert "99" in labels_of(data, "haul", ~np.isnan(data.length))


@pytest.mark.parametrize("form", ["{} °C", "{}°C", "{} C", "{}%", "{} m"])
def test_units_in_cells_and_decimal_commas(form, tmp_path):
    cells = [form.format(str(t).replace(".", ",")) for t in FISH.temp]
    FISH.assign(temp=cells).to_csv(path := tmp_path / "fish.csv", sep=";", index=False)
    np.testing.assert_array_equal(prepared(path, "k ~ temp")[0].covariates["temp"], FISH.temp)


def test_three_decimals_after_a_comma_follow_the_file(tmp_path):
    table = FISH.assign(temp=FISH.temp + 0.001, length=FISH.length + 0.5)
    table.to_csv(path := tmp_path / "f.csv", sep=";", decimal=",", float_format="%.3f", index=False)
    path.write_text(path.read_text().replace(",500;", ",5;"))
    np.testing.assert_allclose(prepared(path, "k ~ temp")[0].covariates["temp"], table.temp)


def test_mixed_units_are_converted_or_refused_and_divisions_stay_labels():
    depth = np.where(SOME, "150 cm", [f"{t} m" for t in FISH.temp])
    found = prepared(FISH.assign(depth=depth), "k ~ depth")[0].covariates["depth"]
    np.testing.assert_array_equal(found, FISH.temp.mask(SOME, 1.5))
    with pytest.raises(jg.InputError, match=r"row 4.*Use one unit"):
        prepared(FISH.assign(t=np.where(SOME, "57 °F", [f"{t} °C" for t in FISH.temp])), "k ~ t")
    assert "log_k_area_7c" in prepared(FISH.assign(area=np.resize(["4c", "7c"], N)), "k ~ area")[2]


def test_a_word_among_many_numbers_is_no_level():
    table = FISH.assign(temp=FISH.temp.round().astype(object).mask(np.arange(N) % 3 == 0, "lost"))
    with pytest.raises(jg.InputError, match="--missing temp=lost"):
        prepared(table, "k ~ temp")
    assert "log_k_temp" in prepared(table, "k ~ temp", missing="lost")[2]


def test_numbered_sexes_and_areas():
    table = FISH.assign(sex=np.where(FISH.length < 200, 3, 1 + (FISH.sex == "F")), area=AGE % 4)
    _, warnings, names = prepared(table, "linf ~ sex + area")
    assert {"log_linf_sex_2", "log_linf_sex_3", "log_linf_area"} <= set(names)
    assert "--unknown-group 3" in warnings
    assert "write factor(area)" in warnings
    _, warnings, names = prepared(table, "linf ~ sex + factor(area)", unknown_group="3")
    assert (warnings, "log_linf_sex_3" in names) == ("", False)


def test_with_one_row_a_read_a_covariate_may_be_on_either_row():
    long = pd.concat([FISH.assign(temp=np.nan), FISH]).reset_index(names="id")
    np.testing.assert_array_equal(
        prepared(long, "k ~ temp", fish_id="id")[0].covariates["temp"], FISH.temp
    )
    long.loc[5, "temp"] = 30
    with pytest.raises(jg.InputError, match=r"row 306, column 'temp'.*same fish"):
        prepared(long, "k ~ temp", fish_id="id")
    by_haul = long.assign(id=long["id"] % 10)
    assert "sd_log_linf" in prepared(by_haul, "linf ~ (1 | haul)", fish_id=["haul", "id"])[2]


def test_the_columns_of_by_and_date_can_be_clusters_or_in_a_formula():
    table = FISH.assign(d=(np.datetime64("2021-01-01") + 9 * FISH.haul.to_numpy()).astype(str))
    everyone = np.ones(N, bool)
    assert labels_of(jg.read_growth(table, date="d"), "d", everyone).tolist() == table.d.tolist()
    grouped = jg.read_growth(table, by="haul").fish
    assert labels_of(grouped, "haul", everyone).tolist() == table.haul.astype(str).tolist()
    assert "haul" not in grouped.origin.others()
    assert "sd_log_linf" in prepared(table, "linf ~ (1 | d)", date="d")[2]


def test_a_frequency_table_brings_its_own_covariates():
    more = {"length": [200, 300, 400], "sex": ["M", "F", "M"], "count": [5, 6, 7]}
    data = prepared(FISH, "linf ~ sex", unaged_lengths=more)[0]
    assert data.length[N:].tolist() == more["length"]
    assert data.covariates["sex"][N:].tolist() == [1, 0, 1]


@pytest.mark.parametrize("command", ["fit", "sample", "compare", "life-history"])
@pytest.mark.parametrize(
    ("column", "values", "advice"),
    [
        ("x", np.arange(1200) % 400 / 7, "linf + k ~ x"),
        ("depth", np.arange(1200) % 80, "linf + k ~ depth"),
        ("fish", [f"F{i % 400}" for i in range(1200)], "linf ~ (1 | fish)"),
    ],
)
def test_by_a_column_of_hundreds_of_values_is_refused(
    cli, tmp_path, command, column, values, advice
):
    pd.concat([FISH] * 4).assign(**{column: values}).to_csv(path := tmp_path / "f.csv", index=False)
    status, _, errors = cli(command, path, "--by", column)
    assert status == 2
    assert "different values" in errors
    assert advice in errors


def test_many_lakes_of_enough_fish_are_still_groups():
    table = pd.concat([FISH] * 8).assign(lake=np.arange(8 * N) % 150)
    assert len(jg.read_growth(table, by="lake").groups) == 150


def test_a_heap_of_zeros_is_a_code_in_temperature_but_not_in_rain():
    values = np.where(SOME | (np.arange(N) % 7 == 0), 0, np.linspace(3, 18, N).round(1))
    assert (codes_among(values, "temp"), codes_among(values, "rain")) == ([0], [])


def test_a_covariate_in_two_units_draws_a_warning():
    temp, unit = FISH.temp.mask(SOME, 32 + 1.8 * FISH.temp), np.where(SOME, "F", "C")
    table = FISH.assign(temp=temp, temp_unit=unit)
    assert "--where temp_unit=C" in prepared(table, "k ~ temp")[1]
    assert not prepared(table, "k ~ temp", where="temp_unit=C")[1]
