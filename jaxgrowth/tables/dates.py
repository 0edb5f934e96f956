"""Dates and months, as the part of a year that has passed."""

import datetime
import re
from contextlib import suppress

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables import cells
from jaxgrowth.tables.table import Table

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
_ORDERS = {"day first": (1, 0), "month first": (0, 1)}
_SPREADSHEET_ZERO = datetime.date(1899, 12, 30)
_DAYS_IN_YEAR = 365


def date_columns(table: Table) -> list[str]:
    """The columns named as the date or season of capture, with full dates first."""
    found = [name for name in table.columns if _NAMED.fullmatch(cells.key(name))]
    return sorted(found, key=lambda name: not re.search("dat|fecha", cells.key(name)))


def year_fraction(table: Table, column: str, birthday: str | None = None) -> np.ndarray:
    """The part of a year from the last `birthday` (MM-DD) to each date; NaN where there is none.

    A month or a quarter counts as its middle. The column's own cells must show whether the day
    or the month comes first.
    """
    start = _birthday(birthday or "01-01")
    texts, codes = table.distinct(column)
    name = cells.key(column)
    days = np.full((len(_ORDERS), len(texts)), np.nan)
    blank = np.array([cells.is_missing_number(t) or t.strip() in ("-9", "NaT") for t in texts])
    for i in np.flatnonzero(~blank):
        for j, order in enumerate(_ORDERS.values()):
            with suppress(ValueError, OverflowError):
                days[j, i] = _day(cells.unaccented(texts[i]), name, order)
    failed = np.isnan(days) & ~blank
    best = failed[:, codes].sum(1).argmin()
    if failed[best].any():
        problem = "is not a date or a month like the others. Write it as 2024-03-31"
        raise table.error(int(failed[best][codes].argmax()), column, problem)
    if not failed.any() and (unclear := np.abs(days[0] - days[1]) > 0).any():
        problem = (
            "could have the day or the month first, and no other cell shows which. Write dates "
            "as 2024-03-31, or give a column of months"
        )
        raise table.error(int(unclear[codes].argmax()), column, problem)
    return ((days[best] - start) % _DAYS_IN_YEAR / _DAYS_IN_YEAR)[codes]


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


def _day(text: str, name: str, order: tuple[int, int]) -> float:
    """The days from New Year to one cell's date, or a ValueError."""
    text = _TIME.sub("", text)
    if re.fullmatch(r"q?\d+([.,]\d+)?", text):
        return _of_number(float(text.lstrip("q").replace(",", ".")), name)
    parts = re.findall(r"\d+", text)
    numbers, words = list(map(int, parts)), re.findall(r"[a-z]{3,}", text)
    months = [i for word in words for i, m in enumerate(_MONTHS, 1) if re.match(m, word)]
    if months and len(parts) <= 2:
        days = [n for n, part in zip(numbers, parts, strict=True) if len(part) <= 2]
        # In Mar-21, as a spreadsheet shows a month, the number is the year.
        alone = len(parts) == 1 and text[0].isalpha()
        return _since_new_year(months[-1], days[0] if days and not alone else None)
    if words:
        raise ValueError(text)
    if len(parts) == 2 and 4 in map(len, parts):
        return _since_new_year(min(numbers))
    first, second, third = numbers
    if len(parts[0]) == 4 or first > 31:
        return _since_new_year(second, third)
    month, day = _ORDERS["day first"] if "." in text else order  # Points go with day first.
    return _since_new_year(numbers[month], numbers[day])


def _of_number(value: float, name: str) -> float:
    whole = int(value)
    if re.search("doy|yday|dayof|julian", name) and 1 <= value <= 366:
        return min(value, _DAYS_IN_YEAR) - 1
    if re.search("quarter|qtr|trimest|quartal|kvartal|^q$", name) and value in (1, 2, 3, 4):
        return (value - 0.5) * _DAYS_IN_YEAR / 4
    if value == whole <= 12 and not re.search("day|week|year", name):
        return _since_new_year(whole)
    if 1800 < value < 2200 and (value != whole or "dec" in name):
        return value % 1 * _DAYS_IN_YEAR
    if 10_000 < value < 80_000:
        date = _SPREADSHEET_ZERO + datetime.timedelta(whole)
        return _since_new_year(date.month, date.day)
    if 1800 < value // 10_000 < 2200:
        return _since_new_year(whole // 100 % 100, whole % 100)
    if 1800 < value // 100 < 2200:
        return _since_new_year(whole % 100)
    raise ValueError(value)
