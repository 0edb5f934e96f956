import codecs

import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.notices import texts

CATCH = np.arange(1.0, 25).reshape(6, 4)
ROWS = "\n".join(" ".join(f"{v:g}" for v in row) for row in CATCH)
SURVEY = "\n".join(f"2 {v} {v + 2} {v + 4}" for v in range(2, 14, 2))
FILES = {
    "cn.dat": f"catch\n1 2\n2000 2005\n1 4\n1\n{ROWS}\n",
    "nm.dat": "M\n1 5\n2000 2005\n1 4\n3\n0.2\n",
    "mo.dat": "mature\n1 6\n2000 2005\n1 4\n2\n0 0.5 1 1\n",
    "sw.dat": f"weight\n1 4\n2000 2005\n1 4\n1\n{ROWS}\n",
    "survey.dat": f"surveys\n101\nQ1 trawl\n2000 2005\n1 1 0.25 0.75\n1 3\n{SURVEY}\n",
}


@pytest.fixture
def folder(tmp_path):
    def read(name="cn.dat", old="", new="", encode=str.encode, **options):
        assert old in FILES[name]
        for each, text in {**FILES, name: FILES[name].replace(old, new, 1)}.items():
            (tmp_path / each).write_bytes(encode(text))
        return jg.read_assessment(tmp_path, **options)

    return read


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: codecs.BOM_UTF8 + text.replace("\n", " \t\r\n").strip().encode(),
        lambda text: text.replace(" ", "\t").encode("utf-16"),
        lambda text: (text.replace("\n", "\r") + "\r\r").encode(),
    ],
)
def test_a_folder_as_people_save_it(folder, encode):
    stock = folder(encode=encode)
    (index,) = stock.indices
    assert (index.name, index.timing, index.values[0].tolist()) == ("Q1 trawl", 0.5, [1, 2, 3])
    assert (stock.catch == CATCH).all()
    assert (stock.fecundity == CATCH * [0, 0.5, 1, 1]).all()
    assert stock.origin.warnings == ()


@pytest.mark.parametrize("code", ["0", "-1", "-999", "NA"])
def test_missing_codes(folder, code):
    assert (folder("cn.dat", "5 6 7", f"5 {code} 7").catch > 0).sum() == CATCH.size - 1
    assert not (folder("survey.dat", "2 4 6 8", f"{code} 4 6 8").indices[0].values[1] > 0).any()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("sw.dat", "2000 2005", "2001 2006", "sw.dat has the years 2001-2006, and lacks 2000"),
        ("mo.dat", "1 4\n2", "0 3\n2", "mo.dat has the ages 0-3, but cn.dat has 1-4"),
        ("cn.dat", "2000 2005", "2000 2006", "cn.dat, line 11: the file ends before .* 2006"),
        ("cn.dat", "2000 2005", "2000 2004", "cn.dat, line 11: there are more rows"),
        ("cn.dat", "5 6 7 8", "5 6 7", "cn.dat, line 7: expected 4 numbers"),
        ("cn.dat", "5 6 7 8", "5,5 6 7 8", "cn.dat, line 7: .* '5,5' is not a number"),
        ("nm.dat", "0.2", "-999", "nm.dat: the natural mortality at age 1 in 2000 is missing"),
        ("nm.dat", "\n3\n", "\n4\n", "nm.dat, line 5: the format code is 4"),
        ("mo.dat", "0.5", "50", "mo.dat: the maturity at age 2 in 2000 is 50"),
        ("survey.dat", "2000 2005", "2000 2004", "Q1 trawl has more rows than its header"),
        ("survey.dat", "0.25 0.75", "3 4", "survey.dat, line 5: the timing"),
    ],
)
def test_a_fault_is_named(folder, name, old, new, message):
    with pytest.raises(jg.InputError, match=message):
        folder(name, old, new)


def test_survey_ages_beyond_the_catch_join_its_plus_group(folder):
    stock = folder("survey.dat", "1 3\n", "3 5\n")
    assert (stock.indices[0].ages, stock.indices[0].values[0].tolist()) == ((3, 4), [1, 5])
    assert "ages 4-5 are summed" in texts(stock.origin.warnings)[0]


def test_years(folder):
    assert (folder(years="2001:2005").catch == CATCH[1:]).all()
    with pytest.raises(jg.InputError, match=r"cn\.dat has the years 2000-2005, but 1999-2005"):
        folder(years=(1999, 2005))
    with pytest.raises(jg.InputError, match="as in 1983:2014"):
        folder(years="2005")


def test_long_and_wide_tables_agree(tmp_path):
    cells = [f"{2000 + y},{a + 1},{v}" for (y, a), v in np.ndenumerate(CATCH)]
    (tmp_path / "long.csv").write_text("\n".join(["Year,Age,Catch", *cells[::-1]]))
    (tmp_path / "s.toml").write_text('catch = "long.csv"\nmortality = [0.4, 0.3, 0.2, 0.2]')
    assert (jg.read_assessment(tmp_path / "s.toml").catch == CATCH).all()
    (tmp_path / "long.csv").write_text("\n".join(["Year,Age,Catch", *cells, cells[0]]))
    with pytest.raises(jg.InputError, match=r"long\.csv, row 26.* repeats"):
        jg.read_assessment(tmp_path / "s.toml")
    (tmp_path / "s.toml").write_text('catch = "long.csv"\nmortalty = 0.2')
    with pytest.raises(jg.InputError, match=r"s\.toml: unknown key 'mortalty'. Did you mean"):
        jg.read_assessment(tmp_path / "s.toml")


def asap_text(unaged_size=50):
    """Two fleets with discards, two blocks, and indices by age in biomass, summed, and off."""
    years, ones, weight = np.arange(2000, 2006), np.ones((6, 3)), np.tile([1.0, 2, 4], (6, 1))
    fleet = np.tile([0.5, 0.25, 0.25, 40], (6, 1))  # 10, 5 and 5 fish
    index = np.column_stack(
        [years, [14, 14, -999, 14, 14, 14], ones[:, 0], weight, 50 * ones[:, 0]]
    )
    sizes = np.full((4, 6, 2), 50)
    sizes[2, 3, 1] = unaged_size
    settings = [[1, 1, 2], [1, 2, 2], [1] * 3, [7, -1, 1], [-1] * 3, [1] * 3, [1, 2, 1], [3] * 3]
    parts = [
        *([6, 2000, 3, 2, 2, 3], 0.2 * ones, [0, 0], ones, 1, weight, [1] * 8),
        *([1] * 6 + [2] * 6, [1, 1], np.zeros(2 * 9 * 4 + 10)),
        *(fleet, 2 * fleet, fleet, 0 * fleet, np.zeros(2 * 6 * 3)),
        *(settings, [1, 0, 1], [1, 1, 0], np.zeros(3 * 9 * 4), index, index, index),
        *(np.zeros(8 + 6 + 3 + 4), sizes, [0, 0, -23456]),
    ]
    lines = [" ".join(f"{v:g}" for v in np.ravel(part)) + " # note 1" for part in parts]
    return "\r\n".join([*lines, "#$a", "#$b", "#$Spring", "#$Acoustic", "#$Old"])


def test_asap_says_what_it_combined(tmp_path):
    (tmp_path / "x.dat").write_text(asap_text(unaged_size=0))
    stock = jg.read_assessment(tmp_path / "x.dat", first_age=0)
    np.testing.assert_allclose(stock.catch[[0, 3]], [[40, 20, 20], [np.nan] * 3])
    spring, acoustic = stock.indices
    np.testing.assert_allclose(spring.values[1:3], [[2, 2, 2], [np.nan] * 3])
    assert (spring.name, spring.timing) == ("Spring", 0.5)
    assert (acoustic.summed, acoustic.ages, acoustic.timing) == (True, (1, 2), None)
    said = " ".join([*stock.origin.notes, *texts(stock.origin.warnings)])
    for words in ("2 fleets", "2 selectivity blocks", "discards", "Old is", "at age in 2003"):
        assert words in said


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-23456", "", "x.dat lacks the check value"),
        ("6 2000 3", "5 2000 3", r"x.dat, line \d+: expected"),
        ("2004 14", "2014 14", "expected the year 2004 of index 1"),
    ],
)
def test_a_fault_in_an_asap_file_is_named(tmp_path, old, new, message):
    (tmp_path / "x.dat").write_text(asap_text().replace(old, new, 1))
    with pytest.raises(jg.InputError, match=message):
        jg.read_assessment(tmp_path / "x.dat")
