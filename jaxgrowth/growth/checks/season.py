"""Whether mean length strays from the curve with the time of year: by unused dates, a birthday or
a season."""

import dataclasses
import shlex

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks.advice import Advice
from jaxgrowth.growth.checks.data import OLDEST_IN_YEARS
from jaxgrowth.growth.checks.residuals import Misfit, Residuals, Trend
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.model.seasons import times_of_year
from jaxgrowth.tables import Table, date_columns, year_fraction
from jaxgrowth.tables.dates import part_of_year
from jaxgrowth.tables.units import TIMES

_LEAST_DATED = 20
_BIRTHDAY_GAIN = 1e-3  # the factor in p by which another birthday must beat New Year
_LEAST_YEARS = 1.0  # in less, a season cannot be told from a bend in the curve
_LEAST_STEP = 0.5  # of a year's growth
_FASTEST = 3.0  # times the year's mean rate, as when all growth is in four months


def season(model: Growth, data: GrowthData, fish: Residuals, advice: Advice) -> Misfit:
    """Ages in whole years are tested against the file's dates, and others against themselves."""
    origin = data.origin or Origin()
    year = TIMES.sizes["years"] / TIMES.sizes[origin.age_unit or "years"]
    fish = dataclasses.replace(fish, rate=fish.rate * year)
    reads = np.ma.masked_invalid(data.reads[fish.place]) / year
    halves = not np.ma.filled(np.round(2 * reads, 9) % 1, 0).any()  # as means of two reads are
    if not origin.age_unit and fish.age.max() > OLDEST_IN_YEARS:
        return Misfit(Check("season"))
    if data.fraction is None and halves:
        return of_dates(fish, origin.others()) if origin.columns else Misfit(Check("season"))
    if model.ages in SUMMARIES:
        time = fish.age / year
    elif data.fraction is None:
        time = np.where(reads.count(1), reads.mean(1).filled(0), fish.age / year)
    else:
        time = data.fraction[fish.place]
    found = []
    if origin.birthday and data.fraction is not None:
        found.append(_of_birthday(fish, data.fraction[fish.place], origin.birthday))
    spans = np.ptp(fish.age) > _LEAST_YEARS * year and times_of_year(time) > 2
    if model.curve != "seasonal" and spans:
        finding = (
            "Growth is faster at one time of year than at another, and the curve has no season."
        )
        found.append((_wave(fish, time), finding, ""))
    if not found or fish.count.sum() < _LEAST_DATED:
        return Misfit(Check("season"))
    trend, finding, remedy = min(found, key=lambda each: (not each[0].fails, -each[0].size))
    trend = trend._replace(p=min(trend.p * len(found), 1))
    if not trend.fails:
        return Misfit(Check("season", p=trend.p))
    remedy = remedy or advice.for_curve("seasonal")
    return Misfit(Check("season", False, trend.p, finding, remedy), trend.explained)


def _wave(fish: Residuals, time: np.ndarray) -> Trend:
    """The score test of Somers's wave, beyond any smooth bend that another curve would give."""
    size = fish.length / np.abs(fish.length).max()
    bends = np.column_stack([size**2, size**3]) * np.abs(fish.gradient).max(initial=1e-300)
    bent = dataclasses.replace(fish, gradient=np.hstack([fish.gradient, bends]))
    wave = np.column_stack([np.sin(2 * np.pi * time), np.cos(2 * np.pi * time)])
    columns = wave * (fish.rate / np.sqrt(fish.variance))[:, None]
    return fish.trend(columns)._replace(p=bent.trend(columns).p)


def _of_birthday(fish: Residuals, part: np.ndarray, birthday: str) -> tuple[Trend, str, str]:
    """Fish that were caught between the given birthday and the true one are a year out."""
    best, month = Trend(1.0, 0 * part, 0.0, np.zeros(1)), 0
    for each in range(1, 13):
        before = part < (part_of_year(f"{each}-01") - part_of_year(birthday)) % 1 - 1e-9
        if before.any() and not before.all():
            trend = fish.trend((before * fish.rate / np.sqrt(fish.variance))[:, None], 12)
            if trend.coefficients[0] > _LEAST_STEP and trend.size > best.size:
                best, month = trend, each
    finding = (
        f"Fish caught from {birthday} until {month:02}-01 are as long as fish a year older, as if "
        "the ages were counted from the later day."
    )
    return best, finding, f"--birthday {month:02}-01"


def _as_growth(trend: Trend) -> Trend:
    """The part of a trend that growth could make. The rest may be a survey's course, say."""
    share = _FASTEST / max(trend.coefficients[0], _FASTEST)
    return trend._replace(explained=trend.explained * share, size=trend.size * share)


def of_dates(fish: Residuals, table: Table) -> Misfit:
    """Fish that were caught later in their year should be longer by the growth rate."""
    for column in date_columns(table):
        try:
            part = year_fraction(table, column)[fish.place]
        except InputError:
            continue
        dated = ~np.isnan(part)
        if dated.sum() < _LEAST_DATED or not np.ptp(part[dated]):
            continue
        some, trends = fish[dated], []
        for month in range(12):
            since = (part[dated] - month / 12) % 1
            gain = some.rate * (since - np.average(since, weights=some.count))
            trends.append(_as_growth(some.trend((gain / np.sqrt(some.variance))[:, None])))
        ps = np.array([t.p / 2 if t.coefficients[0] > 0 else 1 - t.p / 2 for t in trends])
        sizes = np.array([t.size * (t.coefficients[0] > 0) for t in trends])
        month = int(sizes.argmax()) if ps.min() < _BIRTHDAY_GAIN * ps[0] or not ps[0] else 0
        p = min(2 * ps[0], 20 * ps.min(), 1)
        if not trends[month]._replace(p=p).fails:
            return Misfit(Check("season", p=p))
        finding = f"Fish caught later in their year are longer, and column {column!r} is not used."
        birthday = f" --birthday {month + 1:02}-01" if month else ""
        explained = np.zeros(len(part))
        explained[dated] = trends[month].explained
        remedy = f"--date {shlex.quote(column)}{birthday}"
        return Misfit(Check("season", False, p, finding, remedy), explained)
    return Misfit(Check("season"))
