"""Whether another column of the file explains the residuals: as groups, a trend or clusters."""

import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks import tails
from jaxgrowth.growth.checks.covariates import sex_of
from jaxgrowth.growth.checks.residuals import Residuals, Trend
from jaxgrowth.growth.data import covariates
from jaxgrowth.tables import Table, annuli, date_columns, vocabulary
from jaxgrowth.tables.cells import key

# Columns that follow from a fish's size or age explain its residual, but are no cause of it.
_OUTCOME = re.compile(
    r"matur|^mat$|stage|gonad|gsi|weight|wgt|wt|mass|len(gth|$)|lngt|size|^[tfs]l|girth|radi|"
    r"^age|(?<!drain)(?<!voy)age$|age\d|(?<!sp)ring|annul|read|cohort|yearclass|birth|hatch|plus|"
    r"condition|^(len)?bin|strat|fecund|liver"
)
_GROUP = re.compile(
    r"species|speccode|^spp?$|area|region|stock|zone|division|lake|river|basin|drainage|"
    r"year|^yr"
)
_CLUSTER = re.compile(
    r"haul|trip|tow|station|^set|cruise|voyage|sample|specimen|cluster|fish|tag|tank|net$|id$"
)
_MOST_GROUPS, _MOST_NAMED_GROUPS, _MOST_CURVES = 8, 60, 8
_LEAST_IN_GROUP, _LEAST_CLUSTERS = 10, 5
_MOST_COLUMNS = 60
_SIZE_ALONE = 0.8


class Labelled(NamedTuple):
    """A column that sorts the fish into sets."""

    column: str
    labels: np.ndarray
    code: np.ndarray
    """Each fish's place among the labels."""
    clustered: bool
    """Whether the sets are many, and of no interest in themselves."""
    values: np.ndarray | None = None
    """Each fish's number, if the column is a covariate such as temperature. It then has no sets."""
    unsexed: tuple[str, ...] = ()
    """The labels that are no group, since fish go unsexed because they are small."""


def labelled(
    fish: Residuals, table: Table, length: np.ndarray, sexes: Mapping[str, str] | None = None
) -> Iterator[Labelled]:
    """The columns that could be groups or clusters.

    `length` is as measured, and `sexes` are an agency's codes for them.
    """
    earlier = annuli.found_in(table)
    unfit = [*date_columns(table), *(earlier.columns if earlier else ())]
    for column in table.columns[:_MOST_COLUMNS]:
        name = key(column)
        if _OUTCOME.search(name) or column in unfit:
            continue
        if (values := _covariate(table, column, fish.place)) is not None:
            yield Labelled(column, values[:0], values[:0], False, values)
            continue
        labels, code = np.unique(table.labels(column)[fish.place], return_inverse=True)
        sets = len(labels) - (labels[0] == "")
        numbers = np.bincount(code, fish.count)
        if sets < 2 or np.average(numbers > 1, weights=numbers) < 0.2:
            continue
        of_sex = vocabulary.names_a_sex(column)
        named_group, named_cluster = of_sex or _GROUP.search(name), _CLUSTER.search(name)
        if not (named_group or named_cluster) and any(
            _left_within(values, code, fish.count) < 1 - _SIZE_ALONE
            for values in (length, fish.age)
        ):
            continue
        few = sets <= (_MOST_NAMED_GROUPS if named_group else _MOST_GROUPS)
        clustered = not few or bool(named_cluster and not named_group and sets >= _LEAST_CLUSTERS)
        unsexed = tuple(x for x in labels.tolist() if of_sex and sex_of(x, sexes or {}) == "U")
        yield Labelled(column, labels, code, clustered, unsexed=unsexed)


def _covariate(table: Table, column: str, place: np.ndarray) -> np.ndarray | None:
    values = covariates.measurements(table, column) if covariates.names_a_measure(column) else None
    if values is None:
        return None
    values = values[place]
    values[np.isin(values, covariates.codes_among(values, column))] = np.nan
    return values if len(np.unique(values[~np.isnan(values)])) > _MOST_GROUPS else None


def _left_within(values: np.ndarray, code: np.ndarray, count: np.ndarray) -> float:
    """The variance within the sets, over that of all."""
    means = np.bincount(code, count * values) / np.bincount(code, count)
    within = count @ (values - means[code]) ** 2 / max(count.sum() - len(means), 1)
    return within / (np.cov(values, aweights=count, ddof=0) + 1e-300)


def strongest(fish: Residuals, columns: list[Labelled]) -> tuple[Labelled, Trend, str] | None:
    """The column that best explains the residuals, its test among all those tried, and how mean
    length differs with it, in words. None if no column can be tested."""
    found = [
        (column, *result)
        for column in columns
        if (result := (_of_sets if column.values is None else _of_slope)(fish, column))
    ]
    tried = [(column, t._replace(p=min(t.p * len(found), 1)), words) for column, t, words in found]
    return min(tried, key=lambda each: _order(each[1]), default=None)


def groups(found: tuple[Labelled, Trend, str] | None, advise: Callable[[Labelled], str]) -> Check:
    """The check of what `strongest` found. `advise` gives the remedy for a column."""
    if found is None:
        return Check("groups")
    column, trend, words = found
    if not trend.fails:
        return Check("groups", p=trend.p)
    finding = f"Growth differs with column {column.column!r}: at the same age, {words}."
    return Check("groups", False, trend.p, finding, advise(column))


def _order(trend: Trend) -> tuple[bool, float, float]:
    return not trend.fails, trend.p, -trend.size


def _of_sets(fish: Residuals, column: Labelled) -> tuple[Trend, str] | None:
    """A curve for each group, or if there are many, a size for each."""
    labels, code = column.labels, column.code
    sizable = (np.bincount(code, fish.count) >= _LEAST_IN_GROUP) & (labels != "")
    sizable &= ~np.isin(labels, column.unsexed)
    if sizable.sum() < 2:
        return None
    some, member = fish[sizable[code]], code[sizable[code], None] == np.flatnonzero(sizable)
    size = some.length / np.sqrt(some.variance)
    tests = [some.trend(member * size[:, None], 2)]
    if sizable.sum() <= _MOST_CURVES:
        curves = (member[:, 1:, None] * some.design[:, None, :]).reshape(len(member), -1)
        tests.append(some.trend(curves, 2))
    trend = min(tests, key=_order)
    gaps = (some.weight * trend.explained * size) @ member / ((some.weight * size**2) @ member)
    longer, shorter = (str(labels[sizable][i]) for i in (gaps.argmax(), gaps.argmin()))
    return trend, f"{longer!r} is {np.ptp(gaps):.1%} longer than {shorter!r} on average"


def _of_slope(fish: Residuals, column: Labelled) -> tuple[Trend, str] | None:
    """The size alone, or the whole curve, is linear in the covariate."""
    assert column.values is not None
    known = ~np.isnan(column.values)
    some, values = fish[known], column.values[known]
    if some.count.sum() < 2 * _LEAST_IN_GROUP:
        return None
    centred = (values - np.average(values, weights=some.count))[:, None]
    size = some.trend(centred * (some.length / np.sqrt(some.variance))[:, None], 2)
    low, high = some.quantiles(values, [0.05, 0.95])
    curve = some.trend(centred * some.design, 2)
    trend, change = min(size, curve, key=_order), size.coefficients[0]
    if trend is curve:  # the young and the old may then change in opposite ways
        changes = some.gradient @ curve.coefficients / some.length
        change = max(some.quantiles(changes, [0.1, 0.9]), key=abs)
    words = f"by {'up to ' if trend is curve else ''}{change * (high - low):+.1%}"
    return trend, f"mean length changes {words} from {low:.4g} to {high:.4g}"


def by_groups(column: Labelled) -> str:
    """The flags that fit each of a column's groups."""
    mixed = f" --unknown-group {shlex.quote(','.join(column.unsexed))}" if column.unsexed else ""
    return f"--by {shlex.quote(column.column)}{mixed}"


def clusters(
    fish: Residuals, columns: list[Labelled], advise: Callable[[str], str | None]
) -> Check:
    """An analysis of variance of the residuals, and the sandwich that it would lead to.

    `advise` gives the remedy for a column, or None if the errors allow for it already.
    """
    found = []
    for column, labels, code, *_ in columns:
        some, code = fish[labels[code] != ""], code[labels[code] != ""]
        code = np.unique(code, return_inverse=True)[1]
        sets, n = code.max() + 1, some.count.sum()
        if sets < _LEAST_CLUSTERS or n - sets < _LEAST_IN_GROUP:
            continue
        left = some.left * some.stands_for
        between = np.bincount(code, some.count * left) ** 2 @ (1 / np.bincount(code, some.count))
        within = (some.count @ left**2 - between) / (n - sets)
        p = tails.f_ratio(between / (sets - 1) / max(within, 1e-12), sets - 1, n - sets)
        pulls = (some.design @ some.inverse).T
        # The sandwich is noisy with few clusters, so Moulton's factor for a shared shift joins it.
        alike = max(1 - within / (some.count @ left**2 / n), 0)
        sandwich = _piling(pulls * left, code, some.count) * sets / (sets - 1)
        moulton = 1 + alike * (_piling(pulls * some.stands_for, code, some.count) - 1)
        ratio = np.sqrt(max(sandwich, moulton))
        p = min(p * len(columns), 1)
        found.append(
            (p >= tails.LEVEL or ratio < tails.RATIO, -ratio * (p < tails.LEVEL), p, column)
        )
    if not found:
        return Check("clusters")
    passed, ratio, p, column = min(found)
    remedy = f"--cluster {shlex.quote(column)}" if passed else advise(column)
    if remedy is None:
        return Check("clusters")
    finding = (
        f"Rows with the same {column} have like residuals, so the standard errors should be up to "
        f"{-ratio:.1f} times as large."
    )
    return Check("clusters", passed, p, "" if passed else finding, remedy)


def _piling(moves: np.ndarray, code: np.ndarray, count: np.ndarray) -> float:
    """The most, for any parameter, by which summing within clusters raises the sum of squares."""
    together = [(np.bincount(code, count * move) ** 2).sum() for move in moves]
    return float(np.max(together / (moves**2 @ count), initial=0))
