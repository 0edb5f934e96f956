import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.notices import texts

DAT = """# 3 years, 1 set
2001 2000 2003 # cur, first, last
1\t2
2000 2001
1 3
0.1 0.2 0.3\r
0.2 0.3 0.4
0.01 0.02 0.03 0.02 0.03 0.04
"""
LONG = {
    "Source": ["survey", "survey", "fishery", "fishery", "fishery"],
    "Year": [2000, 2000, 2000, 2002, 2002],
    "Age": [1, 3, 2, 1, 3],
    "Weight": [0.1, 0.3, 0.25, None, 0.35],
}


def read_dat(tmp_path, text, **options):
    (tmp_path / "wt.dat").write_text(text)
    return jg.read_weight(tmp_path / "wt.dat", **options)


def test_a_wt_dat(tmp_path):
    data = read_dat(tmp_path, DAT)
    assert (data.years, data.ages) == ((2000, 2001, 2002, 2003), (1, 2, 3))
    np.testing.assert_equal(data.weight[0, 1:3], [[0.2, 0.3, 0.4], [np.nan] * 3])
    np.testing.assert_allclose(data.sd, 0.1 * data.weight)
    assert data.origin.warnings == ()
    assert (
        "2 surplus numbers, from line 9"
        in texts(read_dat(tmp_path, DAT + "1 2").origin.warnings)[0]
    )
    with pytest.raises(jg.InputError, match="states its own"):
        read_dat(tmp_path, DAT, cv=0.2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 0.02 0.03 0.04", "", "3 numbers short"),
        ("0.2 0.3 0.4", "0.2 0 0.4", "line 7: '0' should be the weight of set 1 in 2001 at age 2"),
        ("0.01", "NA", "'NA' should be the SD"),
        ("2000 2001\n", "2000 2000\n", "comes twice"),
        ("2000 2001\n", "1999 2001\n", "from 2000 to 2003"),
        ("1 3\n", "1 400\n", "ages number 400"),
        (DAT[DAT.index("1\t2") :], "", "ends before the number of data sets"),
    ],
)
def test_a_damaged_wt_dat(tmp_path, old, new, message):
    with pytest.raises(jg.InputError, match=message):
        read_dat(tmp_path, DAT.replace(old, new))


def test_a_long_table():
    data = jg.read_weight(LONG, target="Fishery", cv=0.2, forecast=1)
    assert data.sources == ("fishery", "survey")
    assert (data.years[0], data.years[-1]) == (1997, 2003)
    assert np.argwhere(~np.isnan(data.weight)).tolist() == [
        [0, 3, 1],
        [0, 5, 2],
        [1, 3, 0],
        [1, 3, 2],
    ]
    np.testing.assert_allclose(data.sd, 0.2 * data.weight)


def test_a_wide_table(tmp_path):
    (tmp_path / "w.csv").write_text("year,age1,2,3+\n2000,0.1,,0.3\n2002,0.2,0.3,0.4\n")
    data = jg.read_weight(tmp_path / "w.csv", first_year=2000, forecast=0)
    np.testing.assert_equal(data.weight, [[[0.1, np.nan, 0.3], [np.nan] * 3, [0.2, 0.3, 0.4]]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Age": [1, 1, 2, 1, 3]}, "row 2.*second weight at age 1"),
        ({"Age": [1, 2.5, 2, 1, 3]}, "row 2.*whole number"),
        ({"Weight": [0.1, 0, 1, 1, 1]}, "row 2.*must be positive"),
        ({"sd": [0.1, None, 1, 1, 1]}, "row 2, column 'sd'"),
        ({"Year": [20, 2000, 2000, 2002, 2002]}, "years number 1989"),
        ({"wt": [1] * 5}, "could each be the weight"),
        ({"Weight": [None] * 5}, "no weights"),
    ],
)
def test_a_bad_table(change, message):
    with pytest.raises(jg.InputError, match=message):
        jg.read_weight({**LONG, **change})


def test_bad_arrays():
    with pytest.raises(jg.InputError, match="rise by 1"):
        jg.WeightData(np.ones((2, 3)), 0.1, years=[2000, 2002], ages=[1, 2, 3])
    data = jg.WeightData(np.ones((1, 3)), [0.1, 0, 0.1], years=[2000], ages=[1, 2, 3])
    with pytest.raises(jg.InputError, match="year 2000, age 2: the SD"):
        jg.fit(jg.Weight(), data)
