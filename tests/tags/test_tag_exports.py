"""Tags as programmes export them give the fish that went in, and otoliths as agencies do."""

import datetime

import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.notices import texts

N = 120
_random = np.random.default_rng(5)
DAYS = _random.integers(30, 1100, N)
OUT = [datetime.date(2014, 1, 1) + datetime.timedelta(int(d)) for d in _random.integers(0, 900, N)]
BACK = [day + datetime.timedelta(int(d)) for day, d in zip(OUT, DAYS, strict=True)]
L1 = _random.integers(200, 450, N)
L2 = (L1 + (520 - L1) * -np.expm1(-0.2 * DAYS / 365.25) + _random.normal(0, 5, N)).round()
SEX = _random.choice(["F", "M"], N)
FISH = list(zip(range(N), OUT, BACK, L1, L2, SEX, strict=True))
CLEAN = {"l1": L1, "l2": L2, "days": DAYS}


@pytest.fixture
def file(tmp_path):
    def written(*rows, separator=",", name="tags.csv"):
        lines = (row if isinstance(row, str) else separator.join(map(str, row)) for row in rows)
        (tmp_path / name).write_text("\n".join(lines) + "\n", "utf-8")
        return tmp_path / name

    return written


def assert_fish(data, millimetres=1.0, within=1e-6):
    """The same fish in any order, and from them the curve of the clean table."""
    assert not texts(data.origin.warnings)
    found = np.array([data.dt * 365.25, data.l1 * millimetres, data.l2 * millimetres])
    found, wanted = (a[:, np.lexsort(a.round()[::-1])] for a in (found, np.array([DAYS, L1, L2])))
    np.testing.assert_allclose(found, wanted, atol=within)
    fit, clean = jg.fit(jg.Tags(), data), jg.fit(jg.Tags(), CLEAN).estimate
    assert not fit.warnings
    assert fit.estimate["linf"] * millimetres == pytest.approx(clean["linf"], rel=1e-4)
    assert fit.estimate["k"] == pytest.approx(clean["k"], rel=1e-4)


def iccat(kind=lambda i: "SFL"):
    """Lengths as reported, in either unit, and again in centimetres; most tags never came back."""
    event = "FleetCode,GearCode,Year,Date,LatY,LonX,Len,LenUnit,LenType,LenMethod,LenCM,WgtKG"
    header = ["SpecimenID", "RC", "RCStageCode", "strTags1", "SpeciesCode", "Sex"]
    header += [prefix + name for prefix in ("Re", "Rc") for name in event.split(",")]

    def seen(i, day, length, kind):
        given = (round(length / 25.4, 1), "in") if i % 3 else (length / 10, "cm")
        return ["USA", "RR", day.year, day, 25 + i % 7, -80, *given, kind, "M", length / 10, ""]

    rows = [
        [i, 1, "RCF", f"HM{i:05}", "KGM", sex, *seen(i, t1, l1, "SFL"), *seen(i, t2, l2, kind(i))]
        for i, t1, t2, l1, l2, sex in FISH
    ]
    never = ["", "", "No Recovery", *[""] * 9]
    rows += [
        [i, 0, "R-1", f"HM{i:05}", "KGM", "U", *seen(i, OUT[0], 300, "TLE"), *never]
        for i in range(N, 3 * N)
    ]
    return ["Conventional tagging database", "Version: 2025-01-31", "", header, *rows]


def test_iccat(file):
    assert_fish(jg.read_tags(file(*iccat())), millimetres=10)


def test_iccat_lengths_of_two_kinds(file):
    path = file(*iccat(lambda i: "SFL" if i % 4 else "CFL"))
    (warning,) = jg.read_tags(path).origin.warnings
    assert "--where ReLenType=SFL --where RcLenType=SFL" in warning.remedy
    data = jg.read_tags(path, where=["ReLenType=SFL", "RcLenType=SFL"])
    assert len(data.l1) == 90 and not data.origin.warnings


def test_ptagis_tag_history(file):
    header = "Tag Code,Event Type Name,Event Date Time Value,Event Site Code Value,Event Length mm"
    rows, form = [], "%m/%d/%Y 10:15:00 AM"
    for i, t1, t2, l1, l2, _ in FISH:
        tag, between = f"3DD.0077A1{i:04X}", t1 + datetime.timedelta(9)
        rows += [
            [tag, "Mark", t1.strftime(form), "LEMHIR", l1],
            [tag, "Observation", between.strftime(form), "LLR", ""],
            [tag, "Recapture" if i % 5 else "Recovery", t2.strftime(form), "LEMTRP", l2],
        ]
    assert_fish(jg.read_tags(file(header, *rows)))


def test_ptagis_with_the_mark_beside_every_event(file):
    header = (
        "Tag Code,Mark Date MMDDYYYY,Release Date MMDDYYYY,Mark Length mm,Event Type Name,"
        "Event Date MMDDYYYY,Event Length mm"
    )
    rows = []
    for i, t1, t2, l1, l2, _ in FISH:
        days = (f"{day:%m/%d/%Y}" for day in (t1, t1 + datetime.timedelta(2)))
        mark = [f"3DD.0077A1{i:04X}", *days, l1]
        rows += [[*mark, "Mark", mark[1], l1], [*mark, "Recapture", f"{t2:%m/%d/%Y}", l2]]
    assert_fish(jg.read_tags(file(header, *rows)))


def test_anglers_returns_in_inches(file):
    header = (
        "Tag Color,Tag #,Species,Date Tagged,Tagged Length (in),ReCapYear,ReCapMonth,ReCapDay,"
        "Recapture Length (in),Days at Large,Growth (in),Released"
    )
    rows = [
        [
            "Yellow",
            4000 + i,
            "Walleye",
            f"{t1:%m/%d/%y}",
            l1 / 25.4,
            t2.year,
            t2.month,
            t2.day,
            l2 / 25.4,
            (t2 - t1).days,
            (l2 - l1) / 25.4,
            "Yes" if i % 2 else "No",
        ]
        for i, t1, t2, l1, l2, _ in FISH
    ]
    rows += [
        ["Yellow", 5000, "Walleye", "05/01/15", 14, -9, -9, -9, 15, -9, 1, "No"],
        ["Yellow", 5001, "Walleye", "05/01/15", 14, 2016, 5, 1, "unk", 366, "", "No"],
    ]
    assert_fish(jg.read_tags(file(header, *rows), missing="unk"), millimetres=25.4)


def test_a_unit_and_a_kind_for_each_capture(file):
    header = (
        "tag_id,date_release,length_capture,length_unit_capture,length_type_capture,"
        "date_recapture,length_recapture,length_unit_recapture,length_type_recapture"
    )
    rows = [
        [i, f"{t1}T08:00:00Z", l1 / 10, "cm", "FL", f"{t2}T08:00:00Z"]
        + ([l2 / 1000, "m", "FL"] if i % 2 else [l2 / 10, "cm", "fl"])
        for i, t1, t2, l1, l2, _ in FISH
    ]
    assert_fish(jg.read_tags(file(header, *rows)), millimetres=10)


def test_shellfish_with_a_row_of_units(file):
    header = [
        "Plot",
        "Initial shell height",
        "Final shell height",
        "Date marked",
        "Time at liberty",
    ]
    rows = [
        [
            i % 3,
            f"{l1 / 10:.1f}".replace(".", ","),
            int(l2),
            f"{t1:%d/%m/%Y}",
            f"{(t2 - t1).days / 7:.6f}".replace(".", ","),
        ]
        for i, t1, t2, l1, l2, _ in FISH
    ]
    path = file(header, ["-", "cm", "mm", "dd/mm/yyyy", "weeks"], *rows, separator=";")
    assert_fish(jg.read_tags(path), millimetres=10, within=1e-4)


def test_lobsters_whose_numbers_recur_under_each_prefix(file):
    header = "TAG_PREFIX,TAG_NUM,RECAP,YEAR,MONTH,DAY,CARAPACE_LENGTH,SEX"
    rows = []
    for i, t1, t2, l1, l2, sex in FISH:
        for again, day, length in (("N", t1, l1), ("Y", t2, l2)):
            tag = ["XNG"[i % 3], i // 3 + 1, again]
            rows.append([*tag, day.year, day.month, day.day, length, sex if again == "N" else ""])
    path = file(header, *rows)
    with pytest.raises(jg.InputError, match="Add --tag TAG_PREFIX,TAG_NUM"):
        jg.read_tags(file(header, *rows, [*rows[1][:6], 99, ""], name="b.csv"))
    assert texts(jg.read_tags(path).origin.warnings)[0].endswith("Add --tag TAG_PREFIX,TAG_NUM.")
    assert_fish(jg.read_tags(path, tag="TAG_PREFIX,TAG_NUM"))
    groups = jg.read_tags(path, tag=["TAG_PREFIX", "TAG_NUM"], by="sex").groups
    np.testing.assert_array_equal(groups["F"].l1, L1[SEX == "F"])


def test_ccamlr_with_a_kind_of_length_that_nobody_took(file):
    event = "date_{0},taxon_code_{0},length_total_cm_{0},length_standard_cm_{0}"
    header = f"tag_code_1,{event.format('release')},{event.format('recapture')}"
    rows = [
        [f"A{i}", t1, "TOA", l1 / 10, "", t2, "TOA", l2 / 10, "NA"] for i, t1, t2, l1, l2, _ in FISH
    ]
    assert_fish(jg.read_tags(file(header, *rows)), millimetres=10)


@pytest.mark.parametrize(
    "header",
    [
        "Merkenr;Merkedato;Lengde ved merking;Gjenfangstdato;Lengde ved gjenfangst",
        "Marque;Date de marquage;Taille au marquage;Date de recapture;Taille \u00e0 la recapture",
    ],
)
def test_headings_in_other_languages(file, header):
    rows = [[i, f"{t1:%d.%m.%Y}", l1, f"{t2:%d.%m.%Y}", l2] for i, t1, t2, l1, l2, _ in FISH]
    assert_fish(jg.read_tags(file(header, *rows, separator=";")))


def test_times_with_their_unit_in_each_cell():
    data = jg.read_tags({"l1": L1, "l2": L2, "dt": [f"{days} days" for days in DAYS]})
    np.testing.assert_allclose(data.dt * 365.25, DAYS)


def test_codes_among_lengths_and_times():
    coded = np.arange(N) < 4
    data = jg.read_tags(
        {"l1": L1, "l2": L2, "t1": np.where(coded, -9, 2015), "t2": 2015 + DAYS / 365}
    )
    assert len(data.l1) == N - 4
    for name, columns, code in (("l2", CLEAN, 999), ("growth", {"l1": L1, "days": DAYS}, -9)):
        columns = columns | {name: np.where(coded, code, columns.get("l2", np.abs(L2 - L1)))}
        assert f"--missing {name}={code}" in texts(jg.read_tags(columns).origin.warnings)[0]
        data = jg.read_tags(columns, missing=f"{name}={code}")
        assert len(data.l1) == N - 4 and not data.origin.warnings


def test_several_species():
    columns = CLEAN | {"SpeciesCode": ["YFT", "YFT", "BET"] * (N // 3)}
    (warning,) = jg.read_tags(columns).origin.warnings
    assert warning.remedy == "Add --by SpeciesCode, or choose one as in --where SpeciesCode=YFT."
    assert not jg.read_tags(columns, by="speciescode").fish.origin.warnings


AGES = np.arange(N) % 8 + 1
AT_AGE = (520 * -np.expm1(-0.2 * (AGES + 0.5))).round()


def test_otoliths_in_months_or_days():
    for aged, options in (
        ({"length": AT_AGE, "age_months": AGES * 12}, {}),
        ({"length": AT_AGE, "age": AGES * 365.25}, {"age_unit": "days"}),
        (jg.read_growth({"length": AT_AGE, "age_months": AGES * 12}), {}),
    ):
        data = jg.read_tags(CLEAN, otoliths=aged, **options)
        np.testing.assert_allclose(data.otoliths.reads[:, 0], AGES)


def test_otoliths_from_datras_and_pacfin():
    tags = {"l1_mm": L1, "l2_mm": L2, "days": DAYS}
    datras = {"LngtCode": ["1"] * N, "LngtClass": AT_AGE // 10, "AgeRings": AGES}
    data = jg.read_tags(tags, otoliths=datras | {"CANoAtLngt": [1] * N, "IndWgt": [-9] * N})
    np.testing.assert_allclose(data.otoliths.length, AT_AGE // 10 + 0.5)
    np.testing.assert_allclose(data.l1, L1 / 10)
    pacfin = {"FISH_ID": range(N), "FISH_LENGTH": AT_AGE / 10, "FISH_LENGTH_UNITS": ["CM"] * N}
    pacfin |= {"FINAL_FISH_AGE_IN_YEARS": AGES, "FORK_LENGTH": AT_AGE / 10}
    data = jg.read_tags(tags, otoliths=pacfin)
    np.testing.assert_allclose([data.otoliths.length, data.l1], [AT_AGE / 10, L1 / 10])


def test_otoliths_are_parted_as_the_tags_are():
    tags = CLEAN | {"sex": [*SEX[:-1], "U"]}
    aged = {"length": AT_AGE, "age": AGES, "Gender": np.where(AGES % 2, "female", "male")}
    data = jg.read_tags(tags, otoliths=aged, by="sex")
    assert data.left_out == {"U": "it has no otoliths."}
    np.testing.assert_array_equal(data.groups["F"].otoliths.length, AT_AGE[AGES % 2 == 1])
    with pytest.raises(jg.InputError, match="has no column 'sex', by which to part the otoliths"):
        jg.read_tags(tags, otoliths={"length": AT_AGE, "age": AGES}, by="sex")
    with pytest.raises(jg.InputError, match="too many groups"):
        jg.read_tags(CLEAN | {"depth": np.arange(N) * 1.1}, by="depth")


def test_headings_that_name_two_kinds_of_length():
    for second, warns in (("recapture_TL", True), ("recapture_FL", False)):
        data = jg.read_tags({"release_FL": L1, second: L2, "days": DAYS})
        assert any("fork and total" in line for line in texts(data.origin.warnings)) == warns


def test_growth_in_percent_is_no_increment():
    with pytest.raises(jg.InputError, match="length at recapture"):
        jg.read_tags({"l1": L1, "Growth (%)": 100 * (L2 / L1 - 1), "days": DAYS})


def test_a_column_of_codes_tells_when_a_tag_is_used_again(file):
    rows = ["tag,date,length,code"]
    for i, out, back, l1, l2, _ in FISH:
        later = datetime.timedelta(2200 * (i % 2))
        rows += [(1 + i // 2, out + later, l1, "T"), (1 + i // 2, back + later, l2, "R")]
    assert_fish(jg.read_tags(file(*rows)))
