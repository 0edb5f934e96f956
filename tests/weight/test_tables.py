"""Single fish, blank SDs, plus groups and changes of units."""

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.notices import texts

YEARS, AGES = np.arange(1970, 2020), np.arange(2, 12)
CURVE = 2 * (1 - np.exp(-0.25 * AGES)) ** 3


def wide(last=1.0):
    """The size of the other tests' stock, so that they share a program."""
    weights = CURVE * np.random.default_rng(0).lognormal(0, 0.05, (len(YEARS), len(AGES)))
    weights[:, -1] *= last
    return pd.DataFrame(weights, pd.Index(YEARS, name="year"), AGES.astype(str)).reset_index()


def long():
    return wide().melt("year", var_name="age", value_name="weight")


def test_single_fish_become_means_with_the_sds_of_means():
    rng, fish = np.random.default_rng(1), pd.concat([long()] * 9)
    fish["weight"] *= rng.lognormal(0, 0.15, len(fish))
    data = jg.read_weight(fish)
    seen = np.isin(data.years, YEARS)
    means = fish.astype({"age": int}).pivot_table("weight", "year", "age")
    np.testing.assert_allclose(data.weight[0, seen], means)
    assert (data.n[0, seen] == 9).all()
    np.testing.assert_allclose(data.sd[0, seen] / CURVE, 0.15 / 3, rtol=0.15)
    np.testing.assert_allclose(jg.fit(jg.Weight(), data).derived["mean_weight"], CURVE, rtol=0.04)


def test_means_by_sex_are_not_taken_for_fish():
    both = pd.concat([long().assign(sex=sex) for sex in "FM"])
    with pytest.raises(jg.InputError, match="--where sex=F"):
        jg.read_weight(both)
    assert jg.read_weight(both, where={"sex": "F"}).n is None


@pytest.mark.parametrize("blank", [np.nan, 0])
def test_one_fish_takes_the_cv_of_its_age(blank):
    means = long().assign(n=25, sd=lambda table: table.weight * 0.2 / 5)
    means.loc[0, ["n", "sd"]] = 1, blank
    data = jg.read_weight(means)
    assert data.sd[0, data.years.index(1970), 0] == pytest.approx(0.2 * CURVE[0], rel=0.05)


def test_a_plus_group_is_noticed_and_then_forecast_at_its_own_level():
    check = jg.fit(jg.Weight(), wide(1.3)).checks[0]
    assert (check.passed, check.remedy) == (False, "--plus-group 11")
    assert jg.fit(jg.Weight(), wide()).checks[0].passed
    marked = jg.read_weight(wide(1.3).rename(columns={"11": "11+"}))
    for data in (marked, jg.read_weight(wide(1.3), plus_group=11)):
        forecast = jg.fit(jg.Weight(), data).forecast().iloc[-1, -2:]
        np.testing.assert_allclose(forecast, CURVE[-2:] * [1, 1.3], rtol=0.03)


def test_older_ages_are_pooled_by_their_numbers():
    means = long().assign(n=lambda table: np.where(table.age == "11", 1, 3))
    data, first = jg.read_weight(means, plus_group=10), wide().iloc[0]
    assert data.ages[-1] == 10
    pooled = data.weight[0, data.years.index(1970), -1]
    assert pooled == pytest.approx((3 * first["10"] + first["11"]) / 4)


def converted(factor, years):
    table = wide()
    table.loc[table.year.isin(years), table.columns[1:]] *= factor
    return table


@pytest.mark.parametrize(
    ("factor", "years", "span"), [(1000, range(2016, 2020), "2016-2019"), (0.001, [1980], "1980")]
)
def test_years_in_other_units_are_refused_by_name(factor, years, span):
    with pytest.raises(jg.InputError, match=f"in {span} are about .* --unaged '{span}'"):
        jg.fit(jg.Weight(), converted(factor, years))
    fit = jg.fit(jg.Weight(unaged=span), converted(factor, years))
    np.testing.assert_allclose(fit.derived["mean_weight"], CURVE, rtol=0.03)


def test_pounds_draw_a_warning_and_one_cell_in_grams_is_refused():
    fit = jg.fit(jg.Weight(), converted(2.2, range(1970, 1980)))
    assert any("in 1970-1979 are about 2.2 times" in line for line in fit.warnings)
    table = wide()
    table.loc[3, "5"] *= 1000
    with pytest.raises(jg.InputError, match="at age 5 in 1973 are out of scale"):
        jg.fit(jg.Weight(), table)


@pytest.mark.parametrize("heading", ["X11.", "+gp", "PG", "wt_11+", ">10"])
def test_a_plus_group_may_be_headed_in_many_ways(heading):
    data = jg.read_weight(wide().rename(columns={"11": heading}))
    assert data.plus_group
    np.testing.assert_array_equal(data.weight, jg.read_weight(wide()).weight)


def test_a_long_table_may_mark_its_plus_group_in_a_column_or_without_an_age():
    assert jg.read_weight(long().assign(PlusGr=np.where(long().age == "11", "+", "-9"))).plus_group
    bare = long().replace({"age": {"11": "+gp"}})
    with pytest.raises(jg.InputError, match="--plus-group AGE"):
        jg.read_weight(bare)
    data = jg.read_weight(bare, plus_group=11)
    np.testing.assert_array_equal(data.weight, jg.read_weight(wide()).weight)


def test_an_export_is_read_and_its_code_for_no_age_is_named():
    names = {"year": "SAMPLE_YEAR", "age": "FINAL_FISH_AGE_IN_YEARS", "weight": "FISH_WEIGHT"}
    table = long().replace({"age": {"11": "99"}}).rename(columns=names)
    with pytest.raises(jg.InputError, match="--missing FINAL_FISH_AGE_IN_YEARS=99"):
        jg.read_weight(table)
    assert jg.read_weight(table, missing="FINAL_FISH_AGE_IN_YEARS=99").ages[-1] == 10


def test_unused_columns_that_matter_are_named():
    fish = pd.concat([long().assign(species=name) for name in ("cod", "cod", "ling")])
    assert "--where species=ling" in texts(jg.read_weight(fish).origin.warnings)[0]
    assert (
        "'stdev' is not used" in texts(jg.read_weight(long().assign(stdev=0.01)).origin.warnings)[0]
    )


@pytest.mark.parametrize(("age", "words"), [("2", "at age 3 .* age 2,"), ("11", "at age 11 are")])
def test_an_age_in_other_units_is_refused(age, words):
    with pytest.raises(jg.InputError, match=words):
        jg.fit(jg.Weight(), wide().assign(**{age: 1000 * wide()[age]}))
