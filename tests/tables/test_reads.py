"""Reads that come one a row."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.notices import texts

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "otoliths.csv"
HEADER = "year,id,length,who,age\n"


@pytest.fixture
def long(tmp_path):
    frame = pd.read_csv(EXAMPLE).melt(["fish", "sex", "length"], var_name="by", value_name="age")
    frame.dropna().to_csv(tmp_path / "long.csv", index=False)
    return tmp_path / "long.csv"


def test_the_same_fish_come_out_as_from_one_column_a_read(long, cli):
    wide, fish = jg.read_growth(EXAMPLE), jg.read_growth(long, fish_id="Fish")
    np.testing.assert_array_equal(fish.length, wide.length)
    np.testing.assert_array_equal(fish.reads, wide.reads)
    np.testing.assert_array_equal(
        jg.read_ages(long, fish_id="fish", reader="by").reads, jg.read_ages(EXAMPLE).reads
    )
    printed = cli("ageing", "agreement", long, "--fish-id", "fish", "--reader", "by", "--json")[1]
    assert json.loads(printed)["ape"] == jg.agreement(EXAMPLE).ape


def test_forgetting_the_fish_id_draws_a_warning(long):
    assert "--fish-id fish" in texts(jg.read_growth(long).origin.warnings)[0]
    assert jg.read_growth(EXAMPLE, age="read1").origin.warnings == ()


def test_readers_keep_their_columns_and_a_length_is_needed_once(tmp_path):
    rows = "1,a,,Bo,4\n1,A,300,al,3\n2,a,200,bo,2\n1,a,300.0,Al,5\n1,b,250,,\n"
    (path := tmp_path / "reads.csv").write_text(HEADER + rows)
    fish = jg.read_growth(path, fish_id=["year", "id"], reader="who")
    assert fish.origin.reads == ("who al", "who al (2)", "who Bo")
    assert (fish.length.tolist(), fish.origin.rows.tolist()) == ([300, 200, 250], [2, 4, 6])
    np.testing.assert_array_equal(fish.reads, [[3, 5, 4], [np.nan, np.nan, 2], [np.nan] * 3])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,a,200,al,2", "row 4, column 'length': '200' differs from row 2"),
        ("1,,300,al,2", "row 4, column 'id': '' is not a fish id"),
        ("1,a,300,,2", "row 4, column 'who': '' is not a reader"),
        ("1,a,300,cy,10?", r"row 4, column 'age': '10\?' is not a number"),
        ("1,a,3oo,cy,3", "row 4, column 'length'"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    (path := tmp_path / "reads.csv").write_text(f"{HEADER}1,a,300,al,3\n1,a,300,bo,4\n{row}\n")
    with pytest.raises(jg.InputError, match=message):
        jg.read_growth(path, fish_id="id", reader="who")
