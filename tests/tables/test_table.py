import numpy as np
import pandas as pd
import pytest

from jaxgrowth.errors import InputError
from jaxgrowth.tables import read_table


def column(*values):
    return read_table({"x": list(values)})


@pytest.mark.parametrize("cell", ["", " ", "NA", "n/a", "NaN", ".", "-999", "-999,0", -999, None])
def test_missing_numbers(cell):
    np.testing.assert_array_equal(column(1.5, cell).numbers("x"), [1.5, np.nan])


@pytest.mark.parametrize(
    "cell",
    ["10+", "5?", "inf", np.inf, "1e999", "2020-01-02", "1,234", "1,5", "1_0", "3 4", "10²", True],
)
def test_text_is_never_a_number(cell):
    with pytest.raises(InputError, match=f"(?i)the data, row 3, column 'x': '{str(cell)[:2]}"):
        column(1.5, 2.5, cell).numbers("x")


@pytest.mark.parametrize(
    ("cell", "value"),
    [("1,234.5", 1234.5), ("1\u00a0234,5", 1234.5), ("\u22121e2", -100), ("\uff11\uff12", 12)],
)
def test_spellings_of_numbers(cell, value):
    assert column(cell).numbers("x").tolist() == [value]


def test_labels_take_the_commonest_spelling():
    labels = column("male", " Male", "Male", "Male", "NA", None, 1.0, "1", "01").labels("x")
    assert labels.tolist() == ["Male"] * 4 + ["", "", "1", "1", "01"]


def test_where_keeps_row_numbers():
    table = read_table({"Sex": ["F", "m", " f"], "site": ["1.0", "1.1", "1.10"]})
    assert read_table(table, where={" sex": "F "}).rows.tolist() == [1, 3]
    assert read_table(table, where={"site": "1"}).rows.tolist() == [1]
    assert read_table(table, where={"site": "1.1"}).rows.tolist() == [2]
    error = read_table(table, where={"sex": "f"}).error(1, "SITE", "is odd")
    assert str(error) == "the data, row 3, column 'site': '1.10' is odd."
    with pytest.raises(InputError, match="values are 'F', 'f', 'm'"):
        read_table(table, where={"sex": "u"})


def test_column_names():
    table = read_table(pd.DataFrame([[1, 2, 3]], columns=[" Length ", "age", "age"]))
    assert table.column("LENGTH") == "Length"
    with pytest.raises(InputError, match="Did you mean 'Length'"):
        table.numbers("lenght")
    with pytest.raises(InputError, match="columns 2 and 3"):
        table.numbers("age")


def test_messages_hold_no_escape_codes():
    table = read_table({"a\x1b[2J": ["\x1b[31m"]})
    for name in ("a\x1b[2J", "a"):
        with pytest.raises(InputError) as caught:
            table.numbers(name)
        assert str(caught.value).isprintable()


def test_the_callers_array_is_untouched():
    values = np.array([1.0, -999.0])
    read_table({"x": values}).numbers("x")
    assert values.tolist() == [1, -999]
