"""Maturity and weight as people record them, and what stands in the way of each part."""

import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.life_history.model.options import Plan
from jaxgrowth.life_history.model.parts import PARTS

MATURITY = {"maturity_at_age", "maturity_at_length"}


def plan(table, **options):
    return Plan(jg.LifeHistory(), jg.read_life_history(table, **options))


def recoded(table, immature, mature):
    return table.assign(maturity=table.maturity.map({"immature": immature, "mature": mature}))


@pytest.mark.parametrize(
    ("immature", "mature", "stage"),
    [
        (0, 1, None),
        ("I", "M", None),
        ("No", " yes", None),
        (False, True, None),
        ("Juvenile", "ADULT", None),
        (2, 10, 3),
        ("II", "IV", "III"),
        ("2a", "2b - ripening", "2b"),
        ("virgin", "spent", "spent"),
        ("I", "U", "U"),
    ],
)
def test_codes_of_maturity(table, immature, mature, stage):
    found = jg.read_life_history(recoded(table, immature, mature), mature_from=stage)
    np.testing.assert_array_equal(found.mature, recoded(table, 0, 1).maturity)


def test_unknown_codes_are_listed_and_the_remedies_work(table):
    right = recoded(table, 0, 1).maturity.to_numpy(copy=True)
    table.loc[[3, 9], "maturity"] = "resting"
    found = plan(table)
    assert set(found.parts) == set(PARTS) - MATURITY
    assert "resting (2 rows" in found.obstacles["maturity_at_age"].message.replace("'", "")
    for value, remedy in (
        (1, {"mature_from": "mature,resting"}),
        (np.nan, {"missing": "maturity=resting"}),
    ):
        right[[3, 9]] = value
        np.testing.assert_array_equal(plan(table, **remedy).data.mature, right)


@pytest.mark.parametrize("name", ["Estado de madurez", "Stade de maturité", "Reifegrad"])
def test_maturity_in_other_languages(table, name):
    assert jg.read_life_history(table.rename(columns={"maturity": name})).mature is not None


def test_stages_are_not_guessed(table):
    assert "--mature-from STAGE" in plan(recoded(table, 1, 2)).obstacles["maturity_at_age"].message


@pytest.mark.parametrize(
    ("codes", "status"),
    [((1, 1), "no_immature_fish"), ((0, 0), "no_mature_fish"), ((1, 0), "falling")],
)
def test_maturity_with_no_ogive(table, codes, status):
    found = plan(recoded(table, *codes))
    assert {part: why.status for part, why in found.obstacles.items()} == dict.fromkeys(
        MATURITY, status
    )


def test_separation_gives_its_bounds(table):
    size = table.length_cm
    why = plan(table.assign(maturity=1 * (size > 35))).obstacles["maturity_at_length"]
    assert (why.status, why.bounds) == (
        "separated",
        (size[size <= 35].max(), size[size > 35].min()),
    )


@pytest.mark.parametrize(("unit", "grams"), [("kg", 1000), ("lb", 453.59237), ("oz", 28.349523125)])
@pytest.mark.parametrize("rows", [8, 400])
def test_mixed_weights_are_noticed_and_a_unit_column_mends_them(table, unit, grams, rows):
    other = table.index < rows
    mixed = table.assign(weight_g=table.weight_g / np.where(other, grams, 1))
    found = plan(mixed)
    assert {part: why.status for part, why in found.obstacles.items()} == {"weight": "mixed_units"}
    mended = plan(mixed.assign(weight_unit=np.where(other, unit, "g"))).data
    size = {"g": 1, unit: grams}[mended.labels.weight_unit]
    np.testing.assert_allclose(mended.weight * size, table.weight_g)


def test_one_slip_in_weight_is_left_out(table):
    table.loc[5, "weight_g"] *= 100
    assert np.flatnonzero(plan(table).wild).tolist() == [5]


def test_odd_weights_fail_a_check_whose_remedy_leaves_them_out(table):
    table = table[["length_cm", "weight_g"]]
    clean = jg.fit(jg.LifeHistory(), table.drop(index=[5, 9, 11]))
    table.loc[[5, 9, 11], "weight_g"] *= [4, 8, 0.25]
    check = jg.fit(jg.LifeHistory(), table).checks[0]
    assert (check.name, check.passed, check.remedy) == ("weights", False, "--outliers")
    assert jg.fit(jg.LifeHistory(outliers=True), table).estimate == pytest.approx(clean.estimate)


def test_a_bent_ogive_and_bent_weights_fail_their_checks(table):
    table = table[["length_cm", "weight_g", "maturity"]].dropna()
    resting = (table.length_cm > 50) & (np.arange(len(table)) % 2 == 0)
    table.loc[resting, "maturity"] = "immature"
    table.loc[table.length_cm.between(35, 45), "weight_g"] *= 1.25
    checks = jg.fit(jg.LifeHistory(), table).checks
    assert {check.name for check in checks if not check.passed} == {"ogive", "allometry"}


def test_young_fish_have_no_descending_limb(table):
    found = plan(table[table.read1 <= 4])
    assert found.obstacles["mortality"].status == "no_descending_limb"
    assert set(found.parts) == set(PARTS) - {"mortality"}


def test_ages_in_parts_of_years_get_the_parts_that_need_no_classes(table):
    found = plan(table.assign(read1=table.read1 + 0.3, read2=table.read2 + 0.3))
    assert set(found.parts) == set(PARTS) - {"mortality", "composition"}


def test_dropped_rows_take_their_values_with_them(table):
    table.loc[[0, 7], "length_cm"] = np.nan
    found = jg.read_life_history(table, where="sex=F")
    kept = table[(table.sex == "F") & table.length_cm.notna()]
    np.testing.assert_array_equal(found.weight[found.count > 0], kept.weight_g)
