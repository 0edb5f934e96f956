"""An untidy table gives the fish of the clean one, at once or by the advice that it draws."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.growth.checks.covariates import of_groups
from jaxgrowth.growth.checks.data import of_cells, of_weights
from jaxgrowth.growth.study.plan_truth import stock_of
from jaxgrowth.notices import texts


def sample(seed=0, n=400):
    random, ages = np.random.default_rng(seed), np.arange(1, 31)
    caught = np.exp(-0.22 * ages + 0.4 * random.normal(size=30))
    age = random.choice(ages, n, p=caught / caught.sum())
    length = 60 * (1 - np.exp(-0.2 * (age + 0.8))) * (1 + 0.08 * random.normal(size=n))
    return pd.DataFrame({"length": length.round(), "age": age})


CLEAN = sample()
SOME = np.arange(len(CLEAN)) % 9 == 0
SECOND = CLEAN.age + np.resize([0, 1, 0, 0, -1, 0, 0], len(CLEAN))
TALLY = CLEAN.value_counts(sort=False).reset_index()


def warnings(table, **options):
    return texts(of_cells(jg.read_growth(table, **options)))


def follow(message):
    """The arguments that a message's first advice stands for."""
    words = shlex.split(re.search(r"[aA]dd (--.*?)(?:[.,;] |\.$|$)", str(message))[1])
    options = {}
    for flag, value in zip(words[::2], words[1::2], strict=True):
        options.setdefault(flag[2:].replace("-", "_"), []).append(value)
    lists = {
        "missing": list,
        "age": lambda v: v[0].split(","),
        "fish_id": lambda v: v[0].split(","),
    }
    return {name: lists.get(name, lambda v: v[0])(v) for name, v in options.items()}


def advised(table, cause):
    """The fish that come of following the one warning, which then goes away."""
    (warning,) = warnings(table)
    assert cause in warning
    assert warnings(table, **follow(warning)) == []
    return jg.read_growth(table, **follow(warning))


def assert_same(fish, expected):
    count = 1 if fish.count is None else fish.count.astype(int)
    rows = np.repeat(np.column_stack([fish.length, fish.reads]), count, axis=0)
    pair = [a[np.lexsort(a.T)] for a in (rows, expected.to_numpy(float))]
    np.testing.assert_allclose(*pair)


def test_clean_samples_with_the_usual_columns_draw_no_warning():
    for seed in range(30):
        fish, random = sample(seed, n := [60, 200, 900][seed % 3]), np.random.default_rng(seed)
        haul = np.sort(random.integers(1, n // 12, n))
        fish = fish.assign(
            species="cod",
            haul=haul,
            no=np.arange(n) - np.searchsorted(haul, haul) + 1,
            fish_id=random.permutation(n),
            sex=random.choice(["F", "M"], n),
            weight=(0.01 * fish.length**3).round(),
            length_bin=fish.length // 5 * 5,
            maturity=(fish.age // 2).clip(1, 5),
            edge=random.choice(["+", ""], n),
            count=1,
        )
        data = jg.read_growth(fish)
        assert (of_cells(data), data.count, data.plus_group) == ([], None, None)


@pytest.mark.parametrize(
    "name",
    ["count", "N", "Freq", "n_fish", "NoAtLength", "Number", "Anzahl", "fréquence", "# fish"],
)
def test_a_count_is_used(name):
    assert_same(jg.read_growth(TALLY.rename(columns={"count": name})), CLEAN)


def test_a_count_under_any_other_name_is_noticed():
    table = TALLY.rename(columns={"count": "kpl"})
    assert_same(advised(table, "may be a number of fish"), CLEAN)
    assert warnings(table, count="none") == []


def test_what_only_looks_like_a_count_is_not_used():
    means = CLEAN.groupby("age").length.agg(length="mean", n="size").reset_index()
    for table in (means, CLEAN.assign(count=CLEAN.age), CLEAN.assign(number=np.arange(400))):
        assert jg.read_growth(table).count is None
    assert "seem to be means" in warnings(means, count="n")[0]
    assert "Raised numbers" in warnings(TALLY.assign(count=TALLY["count"] * 1.37))[0]


@pytest.mark.parametrize(
    "mark", ["10+", "10 +", ">=10", "≥10", ">9", "+10", "10plus", "10 or older", "10 y más"]
)
def test_a_plus_group_as_text(mark):
    fish = jg.read_growth(CLEAN.assign(age=CLEAN.age.astype(str).mask(CLEAN.age >= 10, mark)))
    assert_same(fish, CLEAN.assign(age=CLEAN.age.clip(upper=10)))
    assert (fish.plus_group == 10).all()


@pytest.mark.parametrize(
    ("name", "yes", "no"),
    [
        ("PlusGr", "+", "-9"),
        ("is_plus", "TRUE", "FALSE"),
        ("plus_group", 10, 10),
        ("x", "+", ""),
        ("age_sign", ">=", "="),
    ],
)
def test_a_plus_group_as_a_column(name, yes, no):
    table = CLEAN.assign(age=CLEAN.age.clip(upper=10), **{name: np.where(CLEAN.age > 9, yes, no)})
    assert (jg.read_growth(table).plus_group == 10).all()


def test_a_plus_group_of_only_some_surveys_leaves_the_other_old_fish_exact():
    old = (CLEAN.age >= 10).to_numpy()
    fish = jg.read_growth(CLEAN.assign(age=CLEAN.age.astype(str).mask(old & SOME, "10+")))
    np.testing.assert_array_equal(fish.reads[:, 0] >= fish.plus_group, old & SOME)


def test_a_heap_and_a_mark_with_no_age_lead_to_the_plus_group():
    heaped = CLEAN.assign(age=CLEAN.age.clip(upper=10))
    assert (advised(heaped, "oldest age, 10").plus_group == 10).all()
    table = CLEAN.assign(age=CLEAN.age.astype(str).mask(CLEAN.age >= 10, "+gp"))
    with pytest.raises(jg.InputError, match="--plus-group AGE"):
        jg.read_growth(table)
    assert_same(jg.read_growth(table, plus_group=10), heaped)


def test_a_plus_on_young_ages_is_new_growth():
    fish = jg.read_growth(CLEAN.assign(age=CLEAN.age.astype(str) + np.where(SOME, "", "+")))
    assert_same(fish, CLEAN)
    assert fish.plus_group is None
    assert "new growth" in texts(fish.origin.warnings)[0]


@pytest.mark.parametrize("code", [-1, -9, -88, -7, -9.9])
def test_negative_codes_are_missing_and_counted(code):
    fish = jg.read_growth(CLEAN.assign(age=CLEAN.age.mask(SOME, code)))
    assert_same(fish, CLEAN.assign(age=CLEAN.age.mask(SOME)))
    assert f"Took {code} in age as missing, in 45 rows." in fish.origin.notes
    assert_same(jg.read_growth(CLEAN.assign(length=CLEAN.length.mask(SOME, code))), CLEAN[~SOME])


@pytest.mark.parametrize(
    ("column", "code"),
    [("age", 99), ("age", 999), ("age", 88), ("age", 0), ("age", 40), ("length", 999)],
)
def test_other_codes_draw_advice_that_removes_them(column, code):
    fish = advised(CLEAN.assign(**{column: CLEAN[column].mask(SOME, code)}), f"{column}={code}")
    assert_same(fish, CLEAN.assign(**{column: CLEAN[column].mask(SOME)}).dropna(subset="length"))


@pytest.mark.parametrize("code", ["not read", "-4"])
def test_a_refused_cell_names_the_flag_that_takes_it(code):
    table = CLEAN.assign(age=CLEAN.age.astype(str).mask(CLEAN.index == 3, code))
    with pytest.raises(jg.InputError, match="row 4") as error:
        jg.read_growth(table)
    assert np.isnan(jg.read_growth(table, **follow(error.value)).reads).sum() == 1


def test_a_large_code_is_blamed_before_the_zeros_that_it_would_make_unusable():
    table = CLEAN.assign(read1=CLEAN.age - 1, read2=SECOND.mask(SOME, 999)).drop(columns="age")
    with pytest.raises(jg.InputError, match="--missing read2=999"):
        jg.fit(jg.Growth(), table)


@pytest.mark.parametrize("missing", [99, "98,99", ["age=98,99"], {"AGE": [99]}])
def test_codes_leave_counts_alone(missing):
    table = {"length": [20, 30, 40], "age": [1, 99, 3], "count": [99, 1, 1]}
    fish = jg.read_growth(table, missing=missing)
    assert (fish.count.sum(), np.isnan(fish.reads).sum()) == (101, 1)


@pytest.mark.parametrize(
    ("name", "usual", "other", "factor"),
    [
        ("units", "cm", "mm", 10),
        ("Len_UOM", "Centimetres", "in", 1 / 2.54),
        ("unidad", "CM", "m", 0.01),
    ],
)
def test_mixed_units_are_converted(name, usual, other, factor):
    table = CLEAN.assign(length=CLEAN.length * np.where(SOME, factor, 1))
    units = np.where(SOME, other, usual)
    assert_same(jg.read_growth(table.assign(**{name: units})), CLEAN)
    assert_same(advised(table.assign(gauge=units), "two clusters"), CLEAN)
    assert_same(jg.read_growth(table.assign(length=table.length.astype(str) + " " + units)), CLEAN)
    (warning,) = warnings(table.assign(year=np.where(SOME, 1999, 2000)))
    assert "those whose year is" in warning


def test_lengths_that_were_already_converted_are_left():
    fish = jg.read_growth(CLEAN.assign(units=np.where(SOME, "mm", "cm")))
    assert_same(fish, CLEAN)
    assert "not converted" in texts(fish.origin.warnings)[0]


def test_unaged_lengths_take_the_unit_and_the_date_of_the_aged_fish():
    more = {"length": [305], "unit": ["mm"], "month": [7], "n": [4]}
    table = CLEAN.assign(unit="cm", month=np.where(SOME, np.nan, 1))
    fish = jg.read_growth(table, date="month", birthday="07-01", unaged_lengths=more)
    assert (len(fish.length), fish.length[-1], fish.count[-1]) == (356, 30.5, 4)
    np.testing.assert_allclose(fish.fraction[[0, -1]] * 365, [199, 15])


@pytest.mark.parametrize(
    "header",
    [
        "LngtCode,LngtClass,PlusGr,AgeRings,CANoAtLngt,Sex",
        "LengthCode,LengthClass,AgePlusGroup,IndividualAge,NumberAtLength,IndividualSex",
    ],
)
def test_datras(tmp_path, header):
    rows = "1,20,-9,1,3,F\n.,305,-9,2,-9,-9\n0,415,-9,-9,2,M\n5,50,+,6,1,M\n1,-9,-9,3,1,F\n"
    (path := tmp_path / "ca.csv").write_text(f"{header}\n{rows}")
    fish = jg.read_growth(path)
    assert (fish.length.tolist(), fish.count.tolist()) == ([20.5, 30.55, 41.75, 52.5], [3, 1, 2, 1])
    np.testing.assert_array_equal([fish.reads[:, 0], fish.plus_group], [[1, 2, np.nan, 6], [6] * 4])
    assert list(jg.read_growth(path, by=header.split(",")[-1]).groups) == ["F", "M"]


def test_pacfin_with_one_row_a_read():
    table = {
        "FISH_ID": [7, 7, 8, 9],
        "FISH_LENGTH": [40, 40, 300, 0],
        "FORK_LENGTH": [40, 40, 300, 0],
        "FISH_LENGTH_UNITS": ["CM", "CM", "MM", "UNK"],
        "AGE_IN_YEARS": [4, 5, 3, 2],
        "FINAL_FISH_AGE_IN_YEARS": [4, 4, 3, 2],
        "OBSERVED_FREQUENCY": [1, 1, 2, 1],
    }
    fish = jg.read_growth(table)
    assert (fish.length.tolist(), fish.count.tolist()) == ([400, 300], [1, 2])
    np.testing.assert_array_equal(fish.reads, [[4, 5], [3, np.nan]])


def test_smartdots():
    table = {
        "EventID": [1] * 5,
        "FishID": ["a", "a", "b", "b", "b"],
        "reader": ["R01 DK", "R02 NO", "R01 DK", "R02 NO", "R02 NO"],
        "length": [300, 300, 200, 200, 200],
        "age": [4, 5, 0, 2, 0],
        "AQcode": ["AQ1", "AQ2", "AQ3_QA", "AQ1", ""],
        "IsApproved": [True, True, True, True, False],
    }
    np.testing.assert_array_equal(jg.read_growth(table).reads, [[4, 5], [np.nan, 2]])
    assert jg.agreement(table).n == jg.agreement(table | {"AQcode": [*"11", "AQ3", *"11"]}).n == 1


@pytest.mark.parametrize(
    "names",
    [
        "read_age,test_age,final_age",
        "Age,Test Age",
        "age,reread",
        "first_read,second_read,consensus_age",
        "age_1st,age_2nd",
        "age1,age2,agreed_age",
        "edad1,edad2",
    ],
)
def test_a_second_read_is_used_and_a_final_age_is_not(names):
    ages = dict(zip(names.split(","), [CLEAN.age, SECOND, CLEAN.age], strict=False))
    assert_same(jg.read_growth({"length": CLEAN.length, **ages}), CLEAN.assign(second=SECOND))


@pytest.mark.parametrize("name", ["age_JS", "Kontrolle"])
def test_a_second_read_under_any_other_name_is_noticed(name):
    table = CLEAN.assign(**{name: SECOND.mask(SOME)})
    assert_same(advised(table, "another read"), table)
    assert warnings(table, age="age") == []


def test_a_final_age_among_the_reads_draws_a_warning():
    table = CLEAN.assign(final_age=CLEAN.age)
    assert "not another read" in warnings(table, age=["age", "final_age"])[0]


@pytest.mark.parametrize("name", ["sample", "Otolith #", "Probe"])
def test_reads_on_several_rows_are_noticed(name):
    fish = CLEAN.assign(**{name: np.arange(400)})
    table = pd.concat([fish, fish.assign(age=SECOND)], ignore_index=True)
    assert len(advised(table, "same length").length) == 400


def test_ids_that_start_again_each_year_are_paired_with_it():
    fish = CLEAN.assign(year=2000 + np.arange(400) // 100, id=np.arange(400) % 100)
    table = pd.concat([fish, fish.assign(age=SECOND)], ignore_index=True)
    assert len(advised(table, "year,id").length) == 400


def test_back_calculated_lengths_are_sent_to_cluster():
    fish, age = np.divmod(np.arange(200), 5)
    table = {"tag": fish, "age": age + 1, "length": (50 + fish % 7) * (1 - 0.7 ** (age + 1))}
    assert follow(*warnings(table)) == {"cluster": "tag"}
    with pytest.raises(jg.InputError, match="leave out --fish-id and add --cluster tag"):
        jg.read_growth(table, fish_id="tag")
    by_fish = jg.fit(jg.Growth(), table, cluster="tag")
    # Each fish is an exact curve, so the error of linf is that of the mean of their asymptotes.
    assert by_fish.se["linf"] == pytest.approx(np.std(np.arange(40) % 7, ddof=1) / 40**0.5, 0.05)
    assert "--cluster" not in " ".join(by_fish.warnings)
    sexes = jg.read_growth(table | {"sex": fish % 2}, by="sex")
    assert "--cluster" not in " ".join(jg.fit(jg.Growth(), sexes, cluster="tag").warnings)


@pytest.mark.parametrize("name", ["Species", "SpecCode", "scientific_name", "especie", "LenType"])
def test_a_mixture_is_named(name):
    labels = {name: np.where(SOME, "a", "b")}
    table = CLEAN.assign(length=CLEAN.length * np.where(SOME, 0.8, 1), **labels)
    (warning,) = warnings(table)
    assert jg.read_growth(table, **follow(warning)).fish.origin.warnings == ()
    assert warnings(table, where={name: "b"}) == warnings(CLEAN.assign(**labels)) == []


def test_unknown_groups_take_the_tables_spelling():
    table = CLEAN.assign(sex=np.resize(["F", "M", "U", ""], 400))
    groups = jg.read_growth(table, by="sex", unknown_group="u", unknown_shares={"f": 2, "M": 1})
    assert (groups.unknown, groups.shares) == ("U", {"F": 2, "M": 1})
    assert len(jg.read_growth(table, by="sex", unknown_group="NA").groups["NA"].length) == 100
    with pytest.raises(jg.InputError, match="no fish has 'J'"):
        jg.read_growth(table, by="sex", unknown_group="J")


def test_small_fish_with_no_label_are_not_dropped_in_silence():
    table = CLEAN.assign(sex=np.where(CLEAN.length < 25, "", np.resize(["F", "M"], 400)))
    (warning,) = texts(jg.read_growth(table, by="sex").fish.origin.warnings)
    groups = jg.read_growth(table, by="sex", **follow(warning))
    assert (len(groups.fish.length), groups.fish.origin.warnings) == (400, ())


def test_weights_are_sent_to_a_curve_that_finds_their_asymptote():
    table = CLEAN.assign(wt_g=0.01 * CLEAN.length**3)
    fish = jg.read_growth(table, length="wt_g")
    assert "--curve richards --error lognormal" in str(jg.fit(jg.Growth(), fish))
    assert (
        of_weights(fish, "richards") == of_weights(jg.read_growth(table), "von-bertalanffy") == []
    )
    fit = jg.fit(jg.Growth(curve="richards", error="lognormal"), fish)
    assert abs(fit.estimate["linf"] - 0.01 * 60**3) < 2 * fit.se["linf"]


def test_the_command_line_passes_every_flag_on(tmp_path, cli):
    table = TALLY.rename(columns={"count": "kpl"}).assign(u="cm", month=1, area="A")
    table.assign(age=table.age.mask(table.age == 2, 99)).to_csv(tmp_path / "a.csv", index=False)
    flags = "--count kpl --missing 99 --plus-group 10 --length-unit u --date month --birthday 01-16"
    status, printed, said = cli(
        "fit", tmp_path / "a.csv", *flags.split(), "--where", "age>1", "--json"
    )
    kept = CLEAN.age.between(3, 9).sum()
    assert status == 0, said
    assert json.loads(printed)["n"] == kept


def test_a_few_numbered_fish_are_not_a_tally():
    table = {"no": [5, 2, 8, 1, 7, 3], "length": [10.1, 15, 22, 26, 31, 33], "age": range(1, 7)}
    assert jg.read_growth(table).count is None


def test_young_fish_in_other_units_are_noticed():
    young = CLEAN.age < 3
    table = CLEAN.assign(length=CLEAN.length * np.where(young, 10, 1))
    assert_same(advised(table.assign(gauge=np.where(young, "mm", "cm")), "mm and cm"), CLEAN)


def test_lengths_of_no_known_unit_stay_only_if_they_agree_with_the_rest():
    table = CLEAN.assign(unit=np.where(SOME, "UNK", "CM"))
    assert_same(jg.read_growth(table), CLEAN)
    fish = jg.read_growth(table.assign(length=CLEAN.length * np.where(SOME, 10, 1)))
    assert_same(fish, CLEAN[~SOME])
    assert "45 lengths have no known unit" in texts(fish.origin.warnings)[0]


def test_smartdots_with_one_column_a_reader():
    table = {"Length": CLEAN.length, "R01 DK": CLEAN.age, "R02 NO": SECOND, "Modal age": SECOND}
    assert_same(jg.read_growth(table), CLEAN.assign(second=SECOND))


def test_readers_with_no_fish_id_are_noticed():
    table = pd.concat([CLEAN.assign(reader="A"), CLEAN.assign(age=SECOND, reader="B")])
    assert "--fish-id COL --reader reader" in warnings(table)[0]
    fish = jg.read_growth(table.assign(COL=table.index), **follow(*warnings(table)))
    assert_same(fish, CLEAN.assign(second=SECOND))
    assert warnings(CLEAN.assign(reader=np.resize(["A", "B"], 400))) == []


@pytest.mark.parametrize("given", [None, "U"])
def test_several_labels_can_be_the_unknown_group(given):
    young = np.resize(["U", "not sexed"], 400)
    table = CLEAN.assign(sex=np.where(CLEAN.length < 25, young, np.resize(["F", "M"], 400)))
    (warning,) = texts(of_groups(jg.read_growth(table, by="sex", unknown_group=given)))
    groups = jg.read_growth(table, by="sex", **follow(warning))
    assert len(groups.groups[groups.unknown].length) == (CLEAN.length < 25).sum()
    assert (len(groups.groups), of_groups(groups)) == (3, [])


@pytest.mark.parametrize("read", [jg.read_ages, jg.agreement])
def test_the_advice_on_tables_of_reads_gives_the_clean_reads(read):
    table = pd.DataFrame({"read1": CLEAN.age, "read2": SECOND})
    coded = table.assign(read2=SECOND.mask(SOME, 9999))
    with pytest.raises(jg.InputError, match="code for no age") as error:
        read(coded)
    long = table.reset_index().melt("index", var_name="who", value_name="age")
    with pytest.raises(jg.InputError, match="give --fish-id"):
        read(long)
    with pytest.raises(jg.InputError, match="Give --fish-id too"):
        read(long, reader="who")
    for found, clean in (
        (read(coded, **follow(error.value)), read(table[~SOME])),
        (read(long, fish_id="index", reader="who"), read(table)),
        (read(table.value_counts().reset_index()), read(table)),
    ):
        if read is jg.agreement:
            assert (found.n, found.acv) == (clean.n, pytest.approx(clean.acv))
        else:
            np.testing.assert_array_equal(np.sort(found.reads, 0), np.sort(clean.reads, 0))


def test_a_fits_table_of_fish_follows_the_file_with_its_counts():
    table = TALLY.sample(frac=1, random_state=0, ignore_index=True)
    fish = jg.fit(jg.Growth(), table).fish()
    np.testing.assert_array_equal(fish[["length", "age", "count"]], table)
    assert list(fish.row) == list(table.index + 1)


def test_a_plan_takes_the_ages_of_a_tally_by_their_counts():
    tally, clean = (stock_of(table, {"read_cv": 0}).options for table in (TALLY, CLEAN))
    assert tally["composition"] == clean["composition"]


def test_a_code_that_makes_the_fit_fail_is_named_first():
    table = CLEAN.assign(age=CLEAN.age.mask(CLEAN.index % 3 == 0, 0))
    fit = jg.fit(jg.Growth(), table[table.age < 9])
    assert not fit.converged
    assert follow(fit.warnings[0]) == {"missing": ["age=0"]}
