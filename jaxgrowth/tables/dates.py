"""Dates and months, as the part of a year that has passed or as decimal years."""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from jaxgrowth.errors import InputError, unknown
from jaxgrowth.notices import Notice
from jaxgrowth.tables import cells
from jaxgrowth.tables.table import Table
from jaxgrowth.tables.write import printable

# How the names begin in the languages of western Europe, without their accents.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|maa|mrt|mrz|maer", "apr|abr|avr", "ma[yijg]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ago|aou", "se[pt]", "o[cktu]t", "nov", "de[csz]|dic",
)  # fmt: skip
_WHEN = "(capture|catch|collection|sample|sampling|sampled|landing|haul|tow|set|survey|start)?"
_NAMED = re.compile(
    rf"{_WHEN}(date(time)?|fecha|datum|dato|month|mon|mes|mois|monat|maand|maned|quarter|qtr"
    rf"|doy|yday|dayofyear|julian(day)?)(of|de)?{_WHEN}(caught|collected|captura)?"
)
_TIME = re.compile(r"[t ]+\d{1,2}:\d\d.*|:\d\d:\d\d:\d\d.*")
_ORDERS = {"day-first": (1, 0), "month-first": (0, 1)}
_SPREADSHEET_ZERO = datetime.date(1899, 12, 30)
_DAYS_IN_YEAR = 365
DAYS_A_YEAR = 365.25
_NUMBER = re.compile(r"\d+([.,]\d+)?")
_BLANK = ("-9", "NaT")
_OF_MONTHS = re.compile(r"mon|mth|mnth|mnd|^mm?$|^mo$|mes|mois|maand|maa?n[ea]d|kuu")
_OF_QUARTERS = re.compile(r"quarter|qu?a?r?tr|trimest|quartal|k[vw]arta+l|^q$")
_OF_HALVES = re.compile(r"semest|half")
_OF_SEASONS = re.compile(r"seas|saison|estacion|estacao|temporada|stagione|sesong|seizoen")
_QUARTER = re.compile(
    r"(?:\d{4}[ _./-]?)?(?:(?:q|qtr|quarter)[ .]?([1-4])"
    r"|([1-4])(?:st|nd|rd|th)? ?(?:q|qtr|quarter))(?:[ _./-]?\d{4})?"
)
_SEASON = re.compile(r"spring|summer|autumn|fall|winter")


def date_columns(table: Table) -> list[str]:
    """The columns named as the date or season of capture, with full dates first."""
    found = [name for name in table.columns if _NAMED.fullmatch(cells.key(name))]
    seasons = [name for name in table.others(found) if _OF_SEASONS.search(cells.key(name))]
    found += [name for name in seasons if _unnamed_periods(table, name) == [1, 2, 3, 4]]
    return sorted(found, key=lambda name: not re.search("dat|fecha", cells.key(name)))


def year_fraction(table: Table, column: str, birthday: str | None = None) -> np.ndarray:
    """The part of a year from the last `birthday` (MM-DD) to each date; NaN where there is none.

    A month or a quarter counts as its middle. The column's own cells must show whether the day
    or the month comes first.
    """
    start, name = _birthday(birthday or "01-01"), cells.key(column)
    periods = _unnamed_periods(table, column)
    unclear = _OF_SEASONS.search(name) and 0 < max(periods, default=0) <= 4
    if periods == [1, 2, 3, 4]:
        name = "quarter"
    elif unclear or any(_SEASON.fullmatch(cells.fold(t)) for t in table.distinct(column)[0]):
        raise InputError(
            f"{table.name}: column {cells.quoted(table.column(column))} does not say when in the "
            "year its seasons fall. Give --date a column of months or quarters, or give "
            "--fraction the part of a year from the birthday."
        )
    (days,) = _read(
        table,
        [column],
        lambda text, order: _day(text, name, order),
        _ORDERS,
        ("a date or a month", "give a column of months"),
    )
    return (days - start) % _DAYS_IN_YEAR / _DAYS_IN_YEAR


def of_seasons(table: Table, column: str) -> list[Notice]:
    """A warning if `year_fraction` must guess what periods a column's small numbers count."""
    periods, name = _unnamed_periods(table, column), printable(column)
    if periods == [1, 2, 3, 4]:
        finding = (
            f"{name} runs from 1 to 4, which are taken as quarters, with 1 for January to March."
        )
        remedy = "If they are months, call the column 'month'. For other seasons, give --fraction."
    elif periods and (max(periods) <= 6 or _OF_SEASONS.search(cells.key(column))):
        finding = f"{name} runs from {periods[0]} to {periods[-1]}, which are taken as months."
        remedy = (
            "If they are quarters, call the column 'quarter'. For other periods, give --fraction."
        )
    else:
        return []
    return [Notice("unnamed_periods", finding, remedy)]


def _unnamed_periods(table: Table, column: str) -> list[int]:
    """The values of a column of numbers from 1 to 12, unless its name says what they count."""
    name = cells.key(column)
    if not _OF_SEASONS.search(name) and any(
        pattern.search(name) for pattern in (_OF_MONTHS, _OF_QUARTERS, _OF_HALVES)
    ):
        return []
    texts = {cells.fold(text) for text in table.distinct(column)[0] if not _is_blank(text)}
    numbers = [cells.plain_number(text) for text in texts]
    return sorted({int(n) for n in numbers if n}) if set(numbers) <= {*range(1, 13)} else []


def _is_blank(text: str) -> bool:
    return cells.is_missing_number(text) or text.strip() in _BLANK


def decimal_years(table: Table, columns: Sequence[str], order: str | None = None) -> np.ndarray:
    """A row of dates for each column, in years of 365.25 days; NaN where there is none.

    A month counts as its 15th day. Unless `order` says, the cells must show whether the day or the
    month comes first, and the columns must agree.
    """
    if order not in (None, *_ORDERS):
        raise unknown("order of dates", order, _ORDERS)
    orders = {order: _ORDERS[order]} if order else _ORDERS
    way_out = "add " + " or ".join(f"--date-order {name}" for name in _ORDERS)
    return np.array(_read(table, columns, _years, orders, ("a date", way_out)))


def holds_dates(table: Table, column: str) -> bool:
    """Whether every filled cell is a date. A spreadsheet's day numbers count only under a date's
    name, since they could be anything."""
    texts = [text for text in table.distinct(column)[0] if not _is_blank(text)]
    named = column in date_columns(table)

    def is_date(text: str) -> bool:
        if not named and (cells.plain_number(text) or np.inf) < 100_000:
            return False
        for order in _ORDERS.values():
            with suppress(ValueError, OverflowError):
                return bool(_date(_TIME.sub("", cells.unaccented(text)), order))
        return False

    return bool(texts) and all(map(is_date, texts))


def meeting(table: Table, column: str, test: Callable[[tuple[int, ...]], bool]) -> np.ndarray:
    """Which rows have a (year, month, day) that meets `test`. A month has no day. Whether the day
    or the month comes first need only be clear if that changes the answer."""
    (met,) = _read(
        table,
        [column],
        lambda text, order: test(_date(text, order)),
        _ORDERS,
        ("a date", "choose whole years"),
    )
    return met == 1


def _read(
    table: Table,
    columns: Sequence[str],
    parse: Callable[[str, tuple[int, int]], float],
    orders: Mapping[str, tuple[int, int]],
    words: tuple[str, str],
) -> list[np.ndarray]:
    """Each column under the one order that suits all. `words` are what a cell should be, and a
    way out of doubt."""
    values, failures = [], []
    for texts, codes in map(table.distinct, columns):
        found = np.full((len(orders), len(texts)), np.nan)
        blank = np.array(list(map(_is_blank, texts)))
        for i in np.flatnonzero(~blank):
            for j, order in enumerate(orders.values()):
                with suppress(ValueError, OverflowError):
                    found[j, i] = parse(_TIME.sub("", cells.unaccented(texts[i])), order)
        values.append(found[:, codes])
        failures.append((np.isnan(found) & ~blank)[:, codes])
    failed = np.sum(failures, axis=(0, 2))
    best = failed.argmin()
    for column, found, lost in zip(columns, values, failures, strict=True):
        problem = f"is not {words[0]} like the others. Write it as 2024-03-31"
        table.refuse(lost[best], column, problem)
        if not failed.any():
            problem = (
                "could have the day or the month first, and no other cell shows which. Write "
                f"dates as 2024-03-31, or {words[1]}"
            )
            table.refuse(np.ptp(found, axis=0) > 0, column, problem)
    return [found[best] for found in values]


def part_of_year(day: str) -> float:
    """From New Year to a day such as 07-01."""
    return _birthday(day) / _DAYS_IN_YEAR


def _birthday(text: str) -> float:
    with suppress(ValueError):
        month, day = map(int, re.split("[-/]", str(text)))
        return _since_new_year(month, day)
    raise InputError(f"--birthday takes MM-DD, such as 07-01, not {text!r}.")


def _since_new_year(month: int, day: int | None = None) -> float:
    """Days in a common year, so that a birthday is 0 in leap years too."""
    if day is None:
        return (_since_new_year(month, 1) + _since_new_year(month, 28) + 3) / 2
    day = 28 if (month, day) == (2, 29) else day
    return datetime.date(2001, month, day).timetuple().tm_yday - 1


def _years(text: str, order: tuple[int, int]) -> float:
    """One cell's date in decimal years, or a ValueError."""
    date = datetime.date(*(*_date(text, order), 15)[:3])
    return 2000 + (date - datetime.date(2000, 1, 1)).days / DAYS_A_YEAR


def _date(text: str, order: tuple[int, int]) -> tuple[int, ...]:
    """One cell's year, month and any day, or a ValueError."""
    year, month, day = _calendar(text, order)
    if year is None or not (year < 100 or 1800 < year < 2200):
        raise ValueError(text)
    if year < 100:  # the latest such year that is not in the future
        year += 2000 if 2000 + year <= datetime.date.today().year else 1900
    date = datetime.date(year, month, 1 if day is None else day)
    return date.timetuple()[: 2 if day is None else 3]


def _day(text: str, name: str, order: tuple[int, int]) -> float:
    """The days from New Year to one cell's date, or a ValueError."""
    if quarter := _QUARTER.fullmatch(text):
        return (int(quarter[1] or quarter[2]) - 0.5) * _DAYS_IN_YEAR / 4
    if len(months := _months_in(text)) > 1 and not re.search(r"\d", text):  # as in Jan-Mar
        first, last = _since_new_year(months[0]), _since_new_year(months[-1])
        return first + (last - first) % _DAYS_IN_YEAR / 2
    if _NUMBER.fullmatch(text):
        value = float(text.replace(",", "."))
        whole = int(value)
        if re.search("doy|yday|dayof|julian", name) and 1 <= value <= 366:
            return min(value, _DAYS_IN_YEAR) - 1
        if _OF_QUARTERS.search(name) and value in (1, 2, 3, 4):
            return (value - 0.5) * _DAYS_IN_YEAR / 4
        if _OF_HALVES.search(name) and value in (1, 2):
            return (value - 0.5) * _DAYS_IN_YEAR / 2
        if value == whole <= 12 and not re.search("day|week|year", name):
            return _since_new_year(whole)
        if 1800 < value < 2200 and (value != whole or "dec" in name):
            return value % 1 * _DAYS_IN_YEAR
    return _since_new_year(*_calendar(text, order)[1:])


def _calendar(text: str, order: tuple[int, int]) -> tuple[int | None, int, int | None]:
    """The year, month and day of one cell, or a ValueError."""
    parts = re.findall(r"\d+", text)
    numbers, words = list(map(int, parts)), re.findall(r"[a-z]{3,}", text)
    if _NUMBER.fullmatch(text):
        return _of_number(numbers[0])
    months = _months_in(text)
    if months and len(parts) <= 2:
        days = [n for n, part in zip(numbers, parts, strict=True) if len(part) <= 2]
        years = [n for n, part in zip(numbers, parts, strict=True) if len(part) > 2]
        # In Mar-21, as a spreadsheet shows a month, the number is the year.
        day = days.pop(0) if days and not (len(parts) == 1 and text[0].isalpha()) else None
        return next(iter(years + days), None), months[-1], day
    if words:
        raise ValueError(text)
    if len(parts) == 2 and 4 in map(len, parts):
        return max(numbers), min(numbers), None
    first, second, third = numbers
    if len(parts[0]) == 4 or first > 31:
        return first, second, third
    month, day = _ORDERS["day-first"] if "." in text else order  # Points go with day first.
    return third, numbers[month], numbers[day]


def _months_in(text: str) -> list[int]:
    words = re.findall(r"[a-z]{3,}", text)
    return [i for word in words for i, month in enumerate(_MONTHS, 1) if re.match(month, word)]


def _of_number(whole: int) -> tuple[int, int, int | None]:
    """A spreadsheet's count of days, YYYYMMDD or YYYYMM."""
    if 10_000 < whole < 80_000:
        date = _SPREADSHEET_ZERO + datetime.timedelta(whole)
        return date.year, date.month, date.day
    if 1800 < whole // 10_000 < 2200:
        return whole // 10_000, whole // 100 % 100, whole % 100
    if 1800 < whole // 100 < 2200:
        return whole // 100, whole % 100, None
    raise ValueError(whole)
