import numpy as np
import pandas as pd
import pytest

from jaxgrowth.errors import InputError
from jaxgrowth.tables import date_columns, read_table, year_fraction


def days(cells, name="date", birthday=None):
    return 365 * year_fraction(read_table({name: cells}), name, birthday)


@pytest.mark.parametrize(
    "cells",
    [
        ["2021-03-04", "2020-12-25"],
        ["2021/3/4 10:30", "2020-12-25T23:00:00Z"],
        ["4/3/2021", "25/12/2020"],
        ["3/4/21", "12/25/20"],
        ["04.03.2021", "25.12.2020"],
        ["04-Mar-21", "25 décembre 2020"],
        ["March 4, 2021", "25DEC2020:00:00:00"],
        [20210304, 20201225],
        [44259, 44190],
        pd.to_datetime(["2021-03-04", "2020-12-25"]).to_series(),
    ],
)
def test_spellings_of_the_same_two_days(cells):
    np.testing.assert_allclose(days(cells), [62, 358])


@pytest.mark.parametrize("cells", [[1, 7], ["January", "juillet"], ["2020-01", "Jul-20"]])
def test_a_month_counts_as_its_middle(cells):
    np.testing.assert_allclose(days(cells, "month"), [15, 196])


def test_quarters_birthdays_and_blanks():
    np.testing.assert_allclose(days([1, 3], "Quarter") / 365, [0.125, 0.625])
    cells = ["2020-07-01", "2021-06-30", "NA"]
    np.testing.assert_allclose(days(cells, birthday="07-01"), [0, 364, np.nan])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1/1/2020", "3/4/2020"], "row 2.*day or the month first"),
        (["13/1/2020", "14/1/2020", "1/13/2020"], "row 3.*not a date"),
        (["2020-02-30"], "not a date"),
        ([2020], "not a date"),
    ],
)
def test_doubtful_dates_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        days(cells)


def test_full_dates_are_offered_before_months():
    table = read_table({name: [1] for name in ("Month", "update", "catch_date", "monitor")})
    assert date_columns(table) == ["catch_date", "Month"]
