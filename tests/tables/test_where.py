import pytest

from jaxgrowth.errors import InputError
from jaxgrowth.tables import read_table

TABLE = {
    "area": ["A", "B", "A,B", "C", ""],
    "year": [2009, 2010, 2011, None, 2012],
    "age": ["3", "X", "10+", "", "7"],
    "day": ["2020-01-31", "2020-02-01 10:00", "2021-06-01", "", "2019-12-31"],
    "len>30": ["yes", "no", "no", "yes", "no"],
}


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        (["area=A,B"], [3]),
        (["area=b, c"], [2, 4]),
        (["area!=A"], [2, 3, 4, 5]),
        (["area!=C,A", "area!="], [2, 3]),
        (["year>=2010", "Year < 2012"], [2, 3]),
        (["year>2010"], [3, 5]),
        (["age>=7"], [3, 5]),
        (["day>=2020-02-01"], [2, 3]),
        (["day<=2020-01"], [1, 5]),
        (["len>30=yes"], [1, 4]),
        ("year==2009", [1]),
        ({"year>=": 2011}, [3, 5]),
        ({"year": ">=2011"}, [3, 5]),
        ({"area": ["A", "C"], "len>30": "yes"}, [1, 4]),
        ({"area!=": "A", "year": (2009, 2010)}, [2]),
    ],
)
def test_rows_are_chosen(where, rows):
    assert read_table(TABLE, where=where).rows.tolist() == rows


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (["area"], "takes COL=VALUE"),
        (["arae!=A"], "Did you mean 'area'"),
        ({"arae": "A"}, "Did you mean 'area'"),
        (["area=A", "area=B"], "write area=A,B"),
        (["area=D,E"], "no row has 'D', 'E'"),
        (["year>2012"], "no row is left"),
        (["year>new"], "takes a number"),
        (["area>1"], "row 1, column 'area': 'A' is not a number"),
    ],
)
def test_a_condition_that_cannot_work_is_refused(where, message):
    with pytest.raises(InputError, match=message):
        read_table(TABLE, where=where)


@pytest.mark.parametrize("condition", ["area=A,Z", "area!=Z"])
def test_a_value_that_no_row_has_draws_a_warning(condition):
    assert "No row has 'Z'" in str(read_table(TABLE, where=[condition]).warnings[0])


@pytest.mark.parametrize(
    "dates",
    [
        ["2019-12-31", "2020-06-15 10:30", "", "2021-01-02"],
        ["31/12/2019", "15/06/2020", "NA", "02/01/2021"],
        ["12/31/19", "6/15/20", "", "1/2/21"],
        ["20191231", "20200615", "-9", "20210102"],
        ["43830", "43997", "", "44198"],
    ],
)
def test_dates_are_compared_as_dates_however_they_are_written(dates):
    table = {"date": dates, "n": [1, 2, 3, 4]}
    wanted = {">=2020": [2, 4], "<=2020": [1, 2], ">2020-06": [4], "<2020-06-15": [1]}
    for condition, rows in wanted.items():
        assert read_table(table, where=[f"date{condition}"]).numbers("n").tolist() == rows


def test_the_order_of_day_and_month_matters_only_if_it_changes_the_rows():
    table = {"caught": ["03/04/2019", "05/06/2020"], "grams": [43830, 1500]}
    assert len(read_table(table, where=["caught>=2020"])) == 1
    assert len(read_table(table, where=["grams>=2020"])) == 1
    with pytest.raises(InputError, match="could have the day or the month first"):
        read_table(table, where=["caught>=2020-06"])
