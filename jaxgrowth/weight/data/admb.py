"""The `wt.dat` of NOAA's `wt.tpl`: a stream of numbers in which `#` starts a comment."""

import math
import re

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables.cells import quoted
from jaxgrowth.tables.grids import Remarks
from jaxgrowth.weight.data.weights import MOST_SOURCES, MOST_YEARS, Origin, WeightData, check_size

_MOST_NUMBERS = 2_000_000


def is_wt_dat(text: str) -> bool:
    """Whether the text opens with a year, where a table would have its header."""
    return bool(re.match(r"\s*\d{4}\s", re.sub(r"#[^\r\n]*", " ", text[:1_000_000])))


class _Stream:
    def __init__(self, name: str, text: str) -> None:
        self.name, self.at = name, 0
        self.words: list[tuple[int, str]] = []
        for line, content in enumerate(re.split(r"\r\n?|\n", text), 1):
            words = content.partition("#")[0].split(maxsplit=_MOST_NUMBERS)
            self.words += [(line, word) for word in words]
            if len(self.words) > _MOST_NUMBERS:
                raise InputError(f"{name} holds over {_MOST_NUMBERS:,} numbers. Is it a wt.dat?")

    @property
    def left(self) -> int:
        return len(self.words) - self.at

    def _next(self, what: str) -> float:
        if not self.left:
            raise InputError(f"{self.name} ends before {what}. Is it a whole wt.dat?")
        self.at += 1
        try:
            return float(self.words[self.at - 1][1])
        except ValueError:
            return math.nan

    def error(self, problem: str) -> InputError:
        line, word = self.words[self.at - 1]
        return InputError(f"{self.name}, line {line}: {quoted(word)} {problem}.")

    def whole(self, what: str, lowest: int = 0, highest: int = 9999) -> int:
        if not lowest <= (value := self._next(what)) <= highest or value % 1:
            raise self.error(f"should be {what}, a whole number from {lowest} to {highest}")
        return int(value)

    def positive(self, what: str) -> float:
        if not 0 < (value := self._next(what)) < math.inf:
            raise self.error(
                f"should be {what}, a positive number. A wt.dat has no code for a missing value: "
                "give that cell any weight and a very large SD, or use a table"
            )
        return value


def read_wt_dat(name: str, text: str) -> WeightData:
    """As `wt.tpl` reads it, which drops the last endyr - cur_yr - 2 rows of every set."""
    stream = _Stream(name, text)
    current, first = stream.whole("cur_yr"), stream.whole("styr")
    last = stream.whole("endyr", first)
    if not first <= current <= last:
        raise InputError(f"{name}: cur_yr, {current}, must lie from styr to endyr, {first}-{last}.")
    sets = range(1, stream.whole("the number of data sets", 1, MOST_SOURCES) + 1)
    counts = [stream.whole(f"the number of years in set {h}", 1, MOST_YEARS) for h in sets]
    rows: list[tuple[int, int]] = []
    for h, count in zip(sets, counts, strict=True):
        for _ in range(count):
            if (row := (h, stream.whole(f"a year of set {h}", first, last))) in rows:
                raise stream.error(f"comes twice among the years of set {h}")
            rows.append(row)
    youngest = stream.whole("the first age", 0, 500)
    ages = range(youngest, stream.whole("the last age", youngest, 500) + 1)
    check_size(name, len(sets), last - first + 1, len(ages))

    needed = 2 * len(rows) * len(ages)
    if (short := needed - stream.left) > 0:
        as_rows = f" ({short // len(ages)} rows of {len(ages)})" * (short % len(ages) == 0)
        raise InputError(
            f"{name} is {short} numbers short{as_rows}: {' + '.join(map(str, counts))} years of "
            f"{len(ages)} ages call for {needed} weights and SDs, and it holds {stream.left}. Add "
            "the missing rows of weights and of SDs, or correct the counts and lists of years."
        )
    blocks = np.full((2, len(sets), last - first + 1, len(ages)), np.nan)
    for block, kind in zip(blocks, ("weight", "SD"), strict=True):
        for h, year in rows:
            what = f"the {kind} of set {h} in {year} at age"
            block[h - 1, year - first] = [stream.positive(f"{what} {age}") for age in ages]

    remarks = Remarks()
    if (peeled := last - current - 2) > 0:
        for h in sets:
            blocks[:, h - 1, [year - first for of, year in rows if of == h][-peeled:]] = np.nan
        remarks.warn(
            "rows_dropped",
            f"As wt.tpl does, dropped the last {peeled} rows of every set: endyr - cur_yr - 2.",
        )
    if stream.left:
        remarks.warn(
            "surplus_numbers",
            f"{name} has {stream.left} surplus numbers, from line "
            f"{stream.words[stream.at][0]}. They were ignored, as by wt.tpl, but may mean "
            "that its rows are out of step.",
        )
    notes = (f"Read as a wt.dat, with current year {current}.",)
    origin = Origin(name, notes, tuple(remarks.warnings), current)
    return WeightData(*blocks, years=range(first, last + 1), ages=ages, origin=origin)
