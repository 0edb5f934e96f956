"""Whether age, the date or another column of the file explains the residuals."""

import re
import shlex
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks import tails
from jaxgrowth.growth.checks.residuals import Residuals
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.tables import Table, date_columns, year_fraction
from jaxgrowth.tables.cells import key

_KNOTS = np.array([0, 0.06, 0.25, 0.5, 0.75, 0.94, 1])
_FISH_A_KNOT = 12
_BIRTHDAY_GAIN = 1e-3  # the factor in p by which another birthday must beat New Year

# Columns that follow from a fish's size or age explain its residual, but are no cause of it.
_OUTCOME = re.compile(
    r"matur|^mat$|stage|gonad|gsi|weight|wgt|wt|mass|len(gth|$)|lngt|size|^[tfs]l|girth|radi|"
    r"^age|age$|age\d|ring|annul|read|cohort|yearclass|birth|hatch|plus|condition|^(len)?bin|strat"
)
_GROUP = re.compile(r"sex|gender|spec|area|region|stock|zone|division|lake|river|basin|year|^yr")
_CLUSTER = re.compile(r"haul|trip|tow|station|^set|cruise|sample|cluster|fish|tag|tank|net$|id$")
_UNSEXED = re.compile(r"[uij?]|un[kdis].*|ind(et.*)?|imm.*|juv.*|not? .*")
_MOST_GROUPS, _MOST_NAMED_GROUPS, _MOST_CURVES = 8, 60, 8
_LEAST_IN_GROUP, _LEAST_CLUSTERS = 10, 5
_MOST_COLUMNS = 60
_SIZE_ALONE = 0.8


def shape(model: Growth, fish: Residuals) -> Check:
    """The curve against a broken line in age."""
    levels = _KNOTS if fish.count.sum() >= _FISH_A_KNOT * len(_KNOTS) else np.linspace(0, 1, 4)
    knots = np.unique(fish.quantiles(fish.age, levels))
    if len(knots) <= fish.design.shape[1]:
        return Check("shape")
    # Bends that differ from the curve's own only by being straight would add noise, not power.
    hats = np.stack([np.interp(fish.age, knots, row) for row in np.eye(len(knots))], 1)
    trend = fish.trend(_beyond(fish, hats / np.sqrt(fish.variance)[:, None]))
    if not trend.fails:
        return Check("shape", p=trend.p)
    worst = np.abs(trend.explained * (fish.age <= fish.quantiles(fish.age, [0.98])[0])).argmax()
    gap = trend.explained[worst] * np.sqrt(fish.variance[worst]) / abs(fish.length[worst])
    finding = (
        f"Mean length at age strays from the curve, by about {gap:+.0%} near age "
        f"{fish.age[worst]:.2g}."
    )
    flexible = model.curve in ("richards", "schnute")
    remedy = "use the curve only as a summary" if flexible else "--curve richards"
    return Check("shape", False, trend.p, finding, remedy)


def _beyond(fish: Residuals, columns: np.ndarray) -> np.ndarray:
    """Combinations of the columns that are orthogonal to the curve's."""
    overlap = (fish.design.T * fish.weight) @ columns
    return columns @ np.linalg.svd(overlap)[2][len(overlap) :].T


def season(fish: Residuals, table: Table) -> Check:
    """Fish that were caught later in their year should be longer by the growth rate."""
    for column in date_columns(table):
        try:
            part = year_fraction(table, column)[fish.place]
        except InputError:
            continue
        dated = ~np.isnan(part)
        if dated.sum() < 2 * _LEAST_IN_GROUP or not np.ptp(part[dated]):
            continue
        some, trends = fish[dated], []
        for month in range(12):
            since = (part[dated] - month / 12) % 1
            gain = some.rate * (since - np.average(since, weights=some.count))
            trends.append(some.trend((gain / np.sqrt(some.variance))[:, None]))
        ps = np.array([t.p / 2 if t.coefficients[0] > 0 else 1 - t.p / 2 for t in trends])
        sizes = np.array([t.size * (t.coefficients[0] > 0) for t in trends])
        month = int(sizes.argmax()) if ps.min() < _BIRTHDAY_GAIN * ps[0] or not ps[0] else 0
        p = min(2 * ps[0], 20 * ps.min(), 1)
        if not trends[month]._replace(p=p).fails:
            return Check("season", p=p)
        finding = f"Fish caught later in their year are longer, and column {column!r} is not used."
        birthday = f" --birthday {month + 1:02}-01" * (month > 0)
        return Check("season", False, p, finding, f"--date {shlex.quote(column)}{birthday}")
    return Check("season")


class Labelled(NamedTuple):
    """A column that sorts the fish into sets."""

    column: str
    labels: np.ndarray
    code: np.ndarray
    """Each fish's place among the labels."""
    clustered: bool
    """Whether the sets are many, and of no interest in themselves."""


def labelled(fish: Residuals, table: Table, length: np.ndarray) -> Iterator[Labelled]:
    """The columns that could be groups or clusters. `length` is as measured."""
    dates = date_columns(table)
    for column in table.columns[:_MOST_COLUMNS]:
        name = key(column)
        if _OUTCOME.search(name) or column in dates:
            continue
        labels, code = np.unique(table.labels(column)[fish.place], return_inverse=True)
        sets = len(labels) - (labels[0] == "")
        numbers = np.bincount(code, fish.count)
        if sets < 2 or np.average(numbers > 1, weights=numbers) < 0.2:
            continue
        named_group, named_cluster = _GROUP.search(name), _CLUSTER.search(name)
        if not (named_group or named_cluster) and any(
            _left_within(values, code, fish.count) < 1 - _SIZE_ALONE
            for values in (length, fish.age)
        ):
            continue
        few = sets <= (_MOST_NAMED_GROUPS if named_group else _MOST_GROUPS)
        clustered = not few or bool(named_cluster and not named_group and sets >= _LEAST_CLUSTERS)
        yield Labelled(column, labels, code, clustered)


def _left_within(values: np.ndarray, code: np.ndarray, count: np.ndarray) -> float:
    """The variance within the sets, over that of all."""
    means = np.bincount(code, count * values) / np.bincount(code, count)
    within = count @ (values - means[code]) ** 2 / max(count.sum() - len(means), 1)
    return within / (np.cov(values, aweights=count, ddof=0) + 1e-300)


def groups(fish: Residuals, columns: list[Labelled]) -> Check:
    """A curve for each group, or if there are many, a size for each."""
    found = []
    for column, labels, code, _ in columns:
        sizable = (np.bincount(code, fish.count) >= _LEAST_IN_GROUP) & (labels != "")
        if re.search("sex|gender", key(column)):  # fish go unsexed because they are small
            sizable &= [not _UNSEXED.fullmatch(str(label).casefold()) for label in labels]
        if sizable.sum() < 2:
            continue
        some, member = fish[sizable[code]], code[sizable[code], None] == np.flatnonzero(sizable)
        size = some.length / np.sqrt(some.variance)
        tests = [some.trend(member * size[:, None], 2 * len(columns))]
        if sizable.sum() <= _MOST_CURVES:
            curves = (member[:, 1:, None] * some.design[:, None, :]).reshape(len(member), -1)
            tests.append(some.trend(curves, 2 * len(columns)))
        trend = min(tests, key=lambda t: (not t.fails, t.p))
        gaps = (some.weight * trend.explained * size) @ member / ((some.weight * size**2) @ member)
        found.append((not trend.fails, trend.p, -trend.size, column, labels[sizable], gaps))
    if not found:
        return Check("groups")
    passed, p, _, column, labels, gaps = min(found, key=lambda each: each[:3])
    finding = (
        f"Growth differs with column {column!r}: at the same age, {str(labels[gaps.argmax()])!r} "
        f"is {np.ptp(gaps):.1%} longer than {str(labels[gaps.argmin()])!r} on average."
    )
    return Check("groups", passed, p, finding * (not passed), f"--by {shlex.quote(column)}")


def clusters(fish: Residuals, columns: list[Labelled]) -> Check:
    """An analysis of variance of the residuals, and the sandwich that it would lead to."""
    found = []
    for column, labels, code, _ in columns:
        some, code = fish[labels[code] != ""], code[labels[code] != ""]
        code = np.unique(code, return_inverse=True)[1]
        sets, n = code.max() + 1, some.count.sum()
        if sets < _LEAST_CLUSTERS or n - sets < _LEAST_IN_GROUP:
            continue
        left = some.left * some.stands_for
        between = np.bincount(code, some.count * left) ** 2 @ (1 / np.bincount(code, some.count))
        within = (some.count @ left**2 - between) / (n - sets)
        p = tails.f_ratio(between / (sets - 1) / max(within, 1e-12), sets - 1, n - sets)
        moves = (some.design @ some.inverse).T * left
        together = [(np.bincount(code, some.count * move) ** 2).sum() for move in moves]
        ratio = np.sqrt(np.max(together / (moves**2 @ some.count), initial=0) * sets / (sets - 1))
        p = min(p * len(columns), 1)
        found.append(
            (p >= tails.LEVEL or ratio < tails.RATIO, -ratio * (p < tails.LEVEL), p, column)
        )
    if not found:
        return Check("clusters")
    passed, ratio, p, column = min(found)
    finding = (
        f"Rows with the same {column} have like residuals, so the standard errors should be up to "
        f"{-ratio:.1f} times as large."
    )
    return Check("clusters", passed, p, finding * (not passed), f"--cluster {shlex.quote(column)}")
