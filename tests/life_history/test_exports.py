"""Agencies' exports and tallies are read as the clean table of the same fish is."""

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from benchmarks.surveys import survey
from jaxgrowth.life_history.model.options import Plan
from jaxgrowth.life_history.results import cautions


@pytest.fixture
def fish():
    return survey(400, 7)


def read(table, **options):
    return jg.read_life_history(table, **options)


def warned(data):
    return {notice.code: notice for notice in data.origin.warnings}


def datras(fish, immature=(61,), mature=(62, 63, 64, 65)):
    stages = [np.resize(codes, len(fish)).astype(str) for codes in (mature, immature)]
    return pd.DataFrame(
        {
            **{"RecordType": "CA", "LngtCode": "1", "LngtClass": fish.length_cm // 1, "Sex": "F"},
            **{"Maturity": np.where(fish.mature, *stages), "PlusGr": -9, "AgeRings": fish.age},
            **{"CANoAtLngt": 1, "IndWgt": fish.weight_g},
        }
    )


@pytest.mark.parametrize(
    ("immature", "mature", "stage"),
    [
        *(((1, 61), (2, 3, 4, 62, 63, 64), stage) for stage in (None, 2, 62)),
        *((("A", "Ba"), ("Bb", "C", "Ca", "Cb", "Da", "Db", "E"), stage) for stage in (None, "Bb")),
        (("I", "A", "1"), ("M", "Ca", "63"), None),
    ],
)
def test_ices_scales_have_one_meaning(fish, immature, mature, stage):
    found = read(datras(fish, immature, mature), mature_from=stage)
    np.testing.assert_array_equal(found.mature, fish.mature)


@pytest.mark.parametrize("code", ["66", "6", "F", "-9"])
def test_abnormal_and_unknown_stages_are_missing(fish, code):
    table = datras(fish)
    table.loc[:29, "Maturity"] = code
    np.testing.assert_array_equal(read(table).mature, fish.mature.mask(fish.index < 30))


def test_a_plain_b_is_asked_about(fish):
    table = datras(fish, ("A",), ("B", "C"))
    assert "--mature-from B;" in warned(read(table))["unclear_stage"].remedy
    np.testing.assert_array_equal(read(table, mature_from="B").mature, fish.mature)


@pytest.mark.parametrize(
    ("code", "width", "unit"), [("1", 1, "cm"), ("0", 5, "mm"), ("5", 5, "cm")]
)
def test_datras_lengths_are_midpoints_and_weights_are_grams(fish, code, width, unit):
    lower = fish.length_cm * {"cm": 1, "mm": 10}[unit] // width * width
    table = datras(fish).assign(LngtCode=code, LngtClass=lower)
    found = read(table)
    np.testing.assert_allclose(found.fish.length, lower + width / 2)
    np.testing.assert_allclose(jg.read_growth(table).length, lower + width / 2)
    assert (found.labels.length_unit, found.labels.weight_unit) == (unit, "g")


def test_the_newer_datras_names(fish):
    names = ["RecordHeader", "LengthCode", "LengthClass", "IndividualSex", "IndividualMaturity"]
    names += ["AgePlusGroup", "IndividualAge", "NumberAtLength", "IndividualWeight"]
    found = read(datras(fish).set_axis(names, axis=1).assign(MaturityScale="M6"))
    np.testing.assert_array_equal(found.mature, fish.mature)
    np.testing.assert_array_equal(found.weight, fish.weight_g)


def test_a_stacked_exchange_file_gives_its_ca_records(fish, tmp_path):
    head = (
        "RecordType,HaulNo,Year\nHH,1,2020\nRecordType,LngtCode,LngtClass,HLNoAtLngt\nHL,1,30,4\n"
    )
    (tmp_path / "exchange.csv").write_text(head + datras(fish).to_csv(index=False))
    found = read(tmp_path / "exchange.csv")
    np.testing.assert_array_equal(found.fish.reads[:, 0], fish.age)
    assert found.origin.rows[0] == 6


def test_afsc_specimens_are_in_millimetres_and_grams(fish):
    table = pd.DataFrame(
        {"CRUISEJOIN": 1, "HAULJOIN": 2, "SPECIMENID": fish.index, "AGE": fish.age}
    )
    labels = read(table.assign(LENGTH=10 * fish.length_cm, WEIGHT=fish.weight_g)).labels
    assert (labels.length_unit, labels.weight_unit) == ("mm", "g")


def test_a_blank_frequency_is_one_fish(fish):
    aged = fish.index < 300
    table = pd.DataFrame({"HAULJOIN": 1, "SPECIES_CODE": 1, "LENGTH_MM": 10 * fish.length_cm})
    table = table.assign(FREQUENCY=np.where(aged, np.nan, 4), AGE=fish.age.where(aged))
    for count in (None, "FREQUENCY"):
        np.testing.assert_array_equal(read(table, count=count).count, np.where(aged, 1, 4))


def pacfin(fish, **more):
    columns = {"FISH_ID": fish.index, "FISH_LENGTH": 10 * fish.length_cm, "FISH_LENGTH_UNITS": "MM"}
    return pd.DataFrame({**columns, "age1": fish.read1, "age2": fish.read2, **more})


def test_pacfin_pounds(fish):
    pounds = fish.index % 3 == 0
    weight = fish.weight_g / np.where(pounds, 453.59237, 1000)
    found = read(pacfin(fish, FISH_WEIGHT=weight, FISH_WEIGHT_UNITS=np.where(pounds, "P", "KG")))
    np.testing.assert_allclose(found.weight, fish.weight_g / 1000)


def test_reads_by_different_methods_draw_a_warning(fish):
    assert not warned(read(pacfin(fish, AGE_METHOD1="B", AGE_METHOD2="B")))
    first = np.resize(["B", "S"], len(fish))
    (notice,) = warned(read(pacfin(fish, AGE_METHOD1=first, AGE_METHOD2="B"))).values()
    assert "--age age1 --where AGE_METHOD1=B" in notice.remedy
    kept = read(pacfin(fish, AGE_METHOD1=first, AGE_METHOD2="B"), age="age1", where="AGE_METHOD1=B")
    np.testing.assert_array_equal(kept.fish.reads[:, 0], fish.read1[::2])
    assert not warned(kept)


def test_a_column_given_twice_is_one_column(fish):
    kg = fish.weight_g / 1000
    table = fish[["length_cm"]].assign(Weight_kg=kg, Age_years=fish.age, Weight=kg, Age=fish.age)
    found = read(table)
    assert (found.fish.reads.shape[1], found.labels.weight_unit) == (1, "kg")


@pytest.mark.parametrize("grade", ["QS3", "AQ3"])
def test_an_unreadable_otolith_has_no_age(fish, grade):
    unread = np.arange(800) % 10 == 1
    reads = fish[["read1", "read2"]].to_numpy().ravel()
    table = pd.DataFrame({"AnnotationID": range(800), "FishID": np.repeat(fish.index, 2)})
    table["reader"], table["AQ_Code"] = ["R01 AA", "R02 AA"] * 400, np.where(unread, grade, "QS1")
    found = jg.read_ages(table.assign(age=np.where(unread, 0, reads)))
    twice = ~unread.reshape(-1, 2).any(1)  # a fish with one read says nothing of agreement
    np.testing.assert_array_equal(found.reads, reads.reshape(-1, 2)[twice])


def long_form(fish):
    """Weight and maturity are on one of each fish's two rows, and not always the first."""
    rows = fish.rename_axis("fish").reset_index().drop(columns="age")
    rows = rows.melt(["fish", "length_cm", "weight_g", "mature"], ["read1", "read2"], "by", "age")
    blank = (rows.fish % 2 == 0) == (rows.by == "read1")
    return rows.assign(weight_g=rows.weight_g.mask(blank), mature=rows.mature.mask(blank))


def test_one_row_a_read_keeps_every_weight_and_state(fish):
    found = read(long_form(fish), fish_id="fish", reader="by")
    np.testing.assert_array_equal(found.weight, fish.weight_g)
    np.testing.assert_array_equal(found.mature, fish.mature)


@pytest.mark.parametrize("column", ["weight_g", "mature"])
def test_rows_of_one_fish_must_agree(fish, column):
    rows = long_form(fish)
    rows.loc[[1, 401], column] = [0, 1] if column == "mature" else [100, 200]
    with pytest.raises(jg.InputError, match=column):
        read(rows, fish_id="fish", reader="by")


@pytest.mark.parametrize("name", ["catch", "Catch (n)", "number", "freq"])
def test_a_catch_at_age_counts_its_fish(fish, name):
    table = fish.groupby(["area", "age"]).size().rename(name).reset_index()
    assert read(table).count.sum() == len(fish)


@pytest.mark.parametrize(
    ("names", "values"),
    [
        (("n", "mature"), lambda n, mature: (n, mature)),
        (("examined", "n_mature"), lambda n, mature: (n, mature)),
        (("immature", "mature"), lambda n, mature: (n - mature, mature)),
        (("n", "prop_mature"), lambda n, mature: (n, (mature / n).round(3))),
        (("N", "% mature"), lambda n, mature: (n, (100 * mature / n).round(1))),
    ],
)
def test_a_tally_of_mature_fish_is_its_fish(fish, names, values):
    fish = fish.assign(length_cm=fish.length_cm // 2 * 2)
    by_length = fish.groupby("length_cm").mature
    table = pd.DataFrame(dict(zip(names, values(by_length.size(), by_length.sum()), strict=True)))
    found = read(table.reset_index())
    each = pd.Series(found.count).groupby([found.fish.length, found.mature]).sum()
    np.testing.assert_array_equal(each, fish.groupby(["length_cm", "mature"]).size())


@pytest.mark.parametrize("code", [5, 9, 99])
def test_a_code_among_the_stages_draws_a_warning_whose_remedy_works(fish, code):
    stage = np.where(fish.mature, np.resize([2, 3, 4], len(fish)), 1)
    table = fish[["length_cm"]].assign(stage=stage)
    options = {"mature": "stage", "mature_from": 2}
    assert not warned(read(table, **options))
    table.loc[:59, "stage"] = code
    assert f"--missing stage={code}" in warned(read(table, **options))["odd_stage"].remedy
    mended = read(table, missing=f"stage={code}", **options)
    np.testing.assert_array_equal(mended.mature, fish.mature.mask(fish.index < 60))


def test_weights_of_zero_are_counted(fish):
    kg = (fish.weight_g / 1000).round(1)
    notice = warned(read(fish[["length_cm"]].assign(weight_kg=kg)))["zero_weights"]
    assert notice.finding.startswith(f"{(kg == 0).sum()} fish")
    larger = notice.remedy.split("--where ")[1].strip("'\".")
    assert not warned(read(fish[["length_cm"]].assign(weight_kg=kg), where=larger))


@pytest.mark.parametrize(
    ("name", "a_year", "options"),
    [
        ("age_months", 12, {}),
        ("Age (mo)", 12, {}),
        ("age_days", 365.25, {}),
        ("age", 12, {"age_unit": "months"}),
    ],
)
def test_ages_are_put_into_years(fish, name, a_year, options):
    found = read(fish[["length_cm"]].assign(**{name: (fish.age + 0.5) * a_year}), **options).fish
    np.testing.assert_allclose(found.reads[:, 0] + found.fraction, fish.age + 0.5)


def test_a_column_cannot_be_both_length_and_weight(fish):
    with pytest.raises(jg.InputError, match="length_cm"):
        read(fish.drop(columns="age"), weight="length_cm")


def test_a_change_of_sex_draws_a_warning(fish):
    fish = fish[["length_cm", "age", "sex"]]
    assert not read(fish, by="sex").everyone.origin.warnings
    male = np.random.default_rng(1).logistic(6, 1, len(fish)) < fish.age
    changed = fish.assign(sex=np.where(male, "M", "F"))
    assert "sex_change" in warned(read(changed, by="sex").everyone)
    assert "sex_change" in warned(read(changed, where="sex=F"))
    assert not warned(read(changed))


def test_maturity_with_no_slope_has_no_ogive(fish):
    middling = (fish.length_cm - fish.length_cm.mean()).abs() < 8
    table = fish[["length_cm", "weight_g"]].assign(mature=1 * middling)
    plan = Plan(jg.LifeHistory(), read(table))
    assert plan.parts == ["weight"]
    assert plan.obstacles["maturity_at_length"].status == "no_slope"


def unsexed(fish):
    return fish[["length_cm", "age"]].assign(sex=fish.sex.mask(fish.length_cm < 28, "U"))


@pytest.mark.parametrize("reader", [jg.read_growth, jg.read_life_history])
@pytest.mark.parametrize(("label", "flag"), [("U", "U"), ("juvenile", "juvenile"), (None, "NA")])
def test_one_sex_without_the_unsexed_young_draws_a_warning(fish, reader, label, flag):
    table = unsexed(fish).replace({"sex": {"U": label}})
    notice = warned(reader(table, where="sex=F"))["unsexed_young"]
    assert f"--by sex --unknown-group {flag}" in notice.remedy
    assert not warned(reader(fish[["length_cm", "age", "sex"]], where="sex=F"))
    assert not warned(reader(unsexed(fish), where="sex=F,U"))


def test_unsexed_young_as_a_group_draw_a_warning(fish):
    notice = warned(read(unsexed(fish), by="sex").everyone)["unsexed_young"]
    assert notice.remedy == "Add --unknown-group U."
    assert not warned(read(unsexed(fish), by="sex", unknown_group="U").everyone)


@pytest.mark.parametrize(
    ("immature", "mature", "listed"),
    [
        ("Immature", ["Maturing", "Ripe", "Spent"], "Maturing"),
        ("I", ["D", "R", "S"], "D,R"),
        ("1", ["2", "3", "4"], "2,3"),
    ],
)
def test_a_list_that_lacks_a_late_stage_draws_a_warning(fish, immature, mature, listed):
    stage = np.where(fish.mature, np.resize(mature, len(fish)), immature)
    table = fish[["length_cm"]].assign(maturity=stage)
    notice = warned(read(table, mature_from=listed))["unlisted_stage"]
    assert f"--mature-from {','.join(mature)}." in notice.remedy
    mended = read(table, mature_from=",".join(mature))
    np.testing.assert_array_equal(mended.mature, fish.mature)
    assert not warned(mended)


@pytest.mark.parametrize("total", [False, True])
def test_a_column_for_each_stage(fish, total):
    stage = np.where(fish.mature, np.resize(["Mature", "Spent"], len(fish)), "Immature")
    table = pd.crosstab(fish.length_cm // 3 * 3, stage)
    table = (table.assign(Total=table.sum(axis=1)) if total else table).reset_index()
    assert "--mature-from" in dict(read(table).labels.unread)["mature"]
    found = read(table, mature_from="Mature,Spent")
    assert (found.count.sum(), found.count @ found.mature) == (len(fish), fish.mature.sum())


def index(ages=range(1, 13), level=10.0, name="cpue"):
    scatter = np.exp(0.1 * np.random.default_rng(2).normal(size=len(ages)))
    return pd.DataFrame({"age": ages, name: level * np.exp(-0.5 * np.array(ages)) * scatter})


def of_index(table, **options):
    plan = Plan(jg.LifeHistory(), read(table, **options))
    return plan.limb.regression()[0], {each.code: each for each in cautions.of_plan(plan)}


@pytest.mark.parametrize("name", ["cpue", "CPUE (n/h)", "Numbers (thousands)", "fish per net"])
def test_a_blank_in_an_index_is_passed_over(name):
    table = index(name=name)
    table.loc[2, name] = np.nan
    z, notices = of_index(table)
    assert z == pytest.approx(0.5, abs=0.02) and not notices


def test_years_of_an_index_that_cover_different_ages():
    table = pd.concat([index().assign(year=2020), index(range(1, 7), 30.0).assign(year=2021)])
    assert "age<=6" in of_index(table)[1]["uneven_index"].remedy
    z, notices = of_index(table, where="age<=6")
    assert z == pytest.approx(0.5, abs=0.05) and not notices


def test_an_index_with_an_unmarked_plus_group():
    table = index(range(1, 9))
    table.loc[7, "cpue"] /= 1 - np.exp(-0.5)
    assert "--plus-group 8" in of_index(table)[1]["plus_group"].remedy
    z, notices = of_index(table, plus_group=8)
    assert z == pytest.approx(0.5, abs=0.05) and not notices


def test_catches_that_are_not_plainly_numbers():
    assert "catch_in_weight" in of_index(index(name="CPUE (kg/h)"), count="CPUE (kg/h)")[1]
    with pytest.raises(jg.InputError, match="logarithms"):
        read(index(name="ln_cpue"), count="ln_cpue")
    both = index(level=9000.0, name="catch").round().assign(n_aged=20)
    assert "'catch'" in warned(read(both))["unclear_catch"].remedy
    assert not warned(read(both, count="catch"))
