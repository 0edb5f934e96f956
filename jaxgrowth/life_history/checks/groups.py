"""Whether another column of the file parts fish that differ in any part of their life history.

Maturity and weight are compared within narrow classes of length or age, as in Mantel and
Haenszel's test, so that a curve's misfit does not pass for a difference between groups.
"""

import shlex
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks import columns, tails
from jaxgrowth.growth.checks.residuals import Residuals
from jaxgrowth.growth.model.effects.formula import columns_in, parse
from jaxgrowth.life_history.checks.shapes import weight_residuals
from jaxgrowth.life_history.data import sexes
from jaxgrowth.life_history.data.specimens import LifeData
from jaxgrowth.life_history.model.classical import Logistic, first_read, truncated_z
from jaxgrowth.tables import cells, vocabulary

_STRATA, _FISH_A_STRATUM = 30, 15
_LEAST_IN_GROUP, _MOST_CURVES = 10, 8
_LEAST_IN_CLASS = 5  # fish, for each group
# The SDs between groups that matter. Two groups are twice that apart.
_LOGIT_MATTERS, _LOG_WEIGHT_MATTERS, _LOG_Z_MATTERS = 0.25, 0.025, 0.1


class Difference(NamedTuple):
    """One part's test of one column."""

    part: str
    column: columns.Labelled
    p: float
    matters: bool
    words: str

    @property
    def fails(self) -> bool:
        return self.p < tails.LEVEL and self.matters


class Parted(NamedTuple):
    check: Check
    remedies: dict[str, str]
    """For each part that differs among groups, the flags that part them."""


def groups(fit: Any, candidates: list[columns.Labelled], of_growth: Check) -> Parted:
    """The one check of all the parts, given growth's own."""
    found = list[Difference]()
    for part, test in (("maturity", _maturity), ("weight", _weight), ("mortality", _mortality)):
        modelled = _in_formula(fit, "z") if part == "mortality" else ()
        each = list(test(fit, [c for c in candidates if cells.key(c.column) not in modelled]))
        found += [one._replace(p=min(one.p * len(each), 1), part=part) for one in each]
    if not of_growth.passed:
        column = fit._growth._examination.column
        found.append(Difference("growth", column, of_growth.p or 0, True, ""))
    failed = sorted((one for one in found if one.fails), key=lambda one: one.p)
    if not failed:
        tested = [one.p for one in found] + ([] if of_growth.p is None else [of_growth.p])
        return Parted(Check("groups", p=min(tested, default=None)), {})
    worst: dict[str, Difference] = {}
    for one in failed:
        worst.setdefault(one.part, one)
    finding = " ".join(
        f"{part.capitalize()} differs with column {one.column.column!r}: {one.words}."
        if one.words
        else of_growth.finding
        for part, one in worst.items()
    )
    remedies = {part: _remedy(fit, one.column) for part, one in worst.items()}
    by_covariate = list(worst) == ["growth"] and failed[0].column.values is not None
    if by_covariate or (fit.model.formula and "growth" in worst):
        remedies["growth"] = str(of_growth.remedy)  # a formula, which only growth takes
    return Parted(Check("groups", False, failed[0].p, finding, remedies[failed[0].part]), remedies)


def candidates_of(data: LifeData) -> list[columns.Labelled]:
    """The columns that could be groups or covariates, with an element for every row."""
    if not data.origin.columns:
        return []
    age, length = np.nan_to_num(first_read(data.fish)), np.nan_to_num(data.fish.length)
    # A column that only sorts fish by size or age is no cause, but a constant sorts nothing.
    age, length = (a if np.ptp(a) else age + length for a in (age, length))
    count, none = np.maximum(data.count, 1e-9), np.zeros(len(age))
    count = count / count.min(where=data.count > 0, initial=np.inf) if data.indexed else count
    rows = Residuals(np.arange(len(age)), count, none + 1, age, length, *[none] * 5)
    every = columns.labelled(rows, data.origin.others(), length, data.origin.sexes)
    return [column for column in every if not column.clustered]


def _in_formula(fit: Any, parameter: str | None = None) -> set[str]:
    """The keys of the columns that the formulas name: all, or those for one parameter."""
    formulas = [parse(text) for text in fit.model.formula or ()]
    names = set[str]()
    for formula in (each for each in formulas if parameter in (None, *each.parameters)):
        names.update(formula.group, *(columns_in(v.tree) for term in formula.terms for v in term))
    return set(map(cells.key, names))


def _remedy(fit: Any, column: columns.Labelled) -> str:
    """The flags that part the fish, and what a formula must then lose."""
    named = column.values is None and cells.key(column.column) in _in_formula(fit)
    return _parting(fit, column) + (f", with no {column.column} in the formula" if named else "")


def _parting(fit: Any, column: columns.Labelled) -> str:
    """A life history takes one --by, to which --unknown-group then belongs. So any further column
    needs --where."""
    if column.values is not None:
        middle = f"{np.nanmedian(column.values):.3g}"
        low, high = (shlex.quote(f"{column.column}{sign}{middle}") for sign in ("<", ">="))
        return f"--where {low}, and again with --where {high}"
    mixture = fit.data.fish._mixture
    if fit._by or (mixture and cells.key(mixture.column) != cells.key(column.column)):
        named = np.bincount(column.code) * (column.labels != "")
        choice = shlex.quote(f"{column.column}={column.labels[named.argmax()]}")
        return f"--where {choice}, and again for each other value"
    return columns.by_groups(column)


def _members(column: columns.Labelled, count: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The counts of the fish that a column can compare, and the places of their labels."""
    if column.values is not None:
        return count * ~np.isnan(column.values), []
    sizable = np.bincount(column.code, count, len(column.labels)) >= _LEAST_IN_GROUP
    sizable &= (column.labels != "") & ~np.isin(column.labels, column.unsexed)
    return count * sizable[column.code] * (sizable.sum() > 1), np.flatnonzero(sizable).tolist()


def _changes_sex(fit: Any, column: columns.Labelled) -> bool:
    """Whether the column is a sex that fish grow into, so that its groups are stages of life."""
    data = fit._plan.data
    if column.values is not None or not vocabulary.names_a_sex(column.column):
        return False
    count, places = _members(column, data.count)
    age = first_read(data.fish)
    return any(sexes.changes(column.code == place, age, count) for place in places)


def _within_strata(
    values: np.ndarray,
    x: np.ndarray,
    count: np.ndarray,
    column: columns.Labelled,
    places: list[int],
) -> tuple[float, float, float]:
    """The score test of a column's effect on `values`, among fish of about the same `x`.

    It gives p, the sum of squares that is explained beyond chance, and that within the strata.
    """
    used = count > 0
    values, x, count = values[used], x[used], count[used]
    if column.values is None:
        design = 1.0 * (column.code[used, None] == np.array(places[1:]))
    else:
        design = column.values[used, None]
    levels = np.linspace(0, 1, int(np.clip(count.sum() // _FISH_A_STRATUM, 1, _STRATA)) + 1)[1:-1]
    edges = np.quantile(x, levels, weights=count, method="inverted_cdf")
    stratum = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
    fish = np.bincount(stratum, count)

    def centred(a: np.ndarray) -> np.ndarray:
        return a - (np.bincount(stratum, count * a) / fish)[stratum]

    values = centred(values)
    variance = (np.bincount(stratum, count * values**2) / np.maximum(fish - 1, 1))[stratum]
    if not (total := count @ variance) > 0:
        return 1.0, 0.0, 1.0
    design = np.column_stack([centred(each) for each in design.T])
    tilt = x - np.average(x, weights=count * variance)
    tests = []
    for each in (design, np.hstack([design, design * tilt[:, None]])):
        each = np.column_stack([centred(a) for a in each.T])
        information = each.T * (count * variance) @ each
        scale = np.sqrt(information.diagonal()) + 1e-300
        sizes, axes = np.linalg.eigh(information / np.outer(scale, scale))
        along = (count * values @ each / scale) @ axes[:, sizes > 1e-9]
        statistic, freedom = np.sum(along**2 / sizes[sizes > 1e-9]), max(len(along), 1)
        tests.append((tails.chi_square(statistic, freedom), max(statistic - freedom, 0)))
        if len(places) > _MOST_CURVES:
            break
    p, excess = min(tests)
    return min(p * len(tests), 1), excess, total


def _sets(column: columns.Labelled, places: list[int]) -> dict[str, np.ndarray]:
    """The rows of each group, or of the two halves of a covariate, by name."""
    if column.values is None:
        return {repr(str(column.labels[i])): column.code == i for i in places}
    middle = np.nanmedian(column.values)
    low = column.values <= middle
    return {f"those up to {middle:.3g}": low, "those above": ~low}


def _ends(name: str, values: dict[str, float], form: str = ".3g") -> str:
    known = {label: value for label, value in values.items() if np.isfinite(value)}
    if len(known) < 2:
        return "some of its groups are mature when others are not"
    low, high = min(known, key=known.__getitem__), max(known, key=known.__getitem__)
    return f"{name} is about {known[high]:{form}} for {high} and {known[low]:{form}} for {low}"


def _maturity(fit: Any, candidates: list[columns.Labelled]) -> Iterator[Difference]:
    data = fit._plan.data
    against = {"l50": data.fish.length, "a50": first_read(data.fish)}
    for name, x in ((name, x) for name, x in against.items() if name in fit.estimate):
        for column in candidates:
            count, places = _members(column, data.count * ~np.isnan(x + data.mature))
            if count.sum() < 2 * _LEAST_IN_GROUP or _changes_sex(fit, column):
                continue
            p, excess, information = _within_strata(data.mature, x, count, column, places)
            matters, middles = excess / information >= _LOGIT_MATTERS**2, {}
            for label, rows in _sets(column, places).items() if p < tails.LEVEL else ():
                rows = rows & (count > 0)
                if 0 < data.mature[rows].mean() < 1:
                    line = Logistic.of(x[rows], data.mature[rows], count[rows])
                    middles[label] = line.middle if line.slope > 0 else np.nan
            yield Difference("", column, p, matters, _ends(name, middles))


def _weight(fit: Any, candidates: list[columns.Labelled]) -> Iterator[Difference]:
    if "weight_b" not in fit.estimate:
        return
    data, residual = fit._plan.data, weight_residuals(fit._plan, fit.estimate)
    limit = 4 * 1.4826 * np.nanmedian(np.abs(residual))  # a few odd weights are no group
    residual = residual.clip(-limit, limit)
    for column in candidates:
        count, places = _members(column, data.count * ~np.isnan(residual))
        if count.sum() < 2 * _LEAST_IN_GROUP:
            continue
        p, excess, squares = _within_strata(residual, data.fish.length, count, column, places)
        matters = excess * squares / count.sum() ** 2 >= _LOG_WEIGHT_MATTERS**2
        gaps = {
            label: np.expm1(np.nan_to_num(residual) @ (count * rows) / max(count @ rows, 1e-9))
            for label, rows in _sets(column, places).items()
        }
        yield Difference("", column, p, matters, _ends("weight against the curve", gaps, "+.0%"))


def _mortality(fit: Any, candidates: list[columns.Labelled]) -> Iterator[Difference]:
    """A quasi-likelihood F test of the mean age on the descending limb.

    Year classes that all groups share cancel, and those that they do not widen the dispersion.
    """
    if "z" not in fit.estimate:
        return
    data, classical = fit._plan.data, fit._classical
    key, full_age = classical.key, classical.full_age
    on_limb = (key.age >= full_age) & (key.age < classical.plus_group)
    # An index has no size of its own, and this one only decides how ages are pooled.
    scale = 100 * len(key.age) / key.count.sum() if data.indexed else 1.0
    weight, years = scale * key.stands_for * on_limb, np.maximum(key.age - full_age, 0)
    for column in candidates:
        count, places = _members(column, scale * key.aged * on_limb)
        if count.sum() < 2 * _LEAST_IN_GROUP or _changes_sex(fit, column):
            continue
        sets = _sets(column, places)
        each = [np.bincount(years, weight * (count > 0) * rows) for rows in sets.values()]
        table = np.array(each) * count.sum() / np.sum(each)
        if not table.sum(1).all() or not (test := _slopes_differ(table, data.indexed)):
            continue
        last = np.flatnonzero(table.sum(0))[-1] + 1
        z = {label: truncated_z(row[:last], 1.0)[0] for label, row in zip(sets, table, strict=True)}
        yield Difference("", column, *test, _ends("z", z, ".2g"))


def _slopes_differ(table: np.ndarray, indexed: bool) -> tuple[float, bool] | None:
    """p, and whether it matters, from the numbers by group (rows) and age (columns)."""
    sets, fish = len(table), table.sum()
    # Ages are pooled until each class holds some fish of every group.
    classes = np.zeros(table.shape[1], int)
    held = 0.0
    for age, number in enumerate(table.sum(0)[:-1]):
        held += number
        full = min(held, table[:, age + 1 :].sum()) >= _LEAST_IN_CLASS * sets
        classes[age + 1], held = classes[age] + full, 0.0 if full else held
    pooled = np.array([np.bincount(classes, row) for row in table])
    spare = (sets - 1) * (pooled.shape[1] - 2)
    if spare < 1:
        return None
    years = np.bincount(classes, table.sum(0) * np.arange(len(classes))) / pooled.sum(0)
    years -= pooled.sum(0) @ years / fish
    expected = np.outer(pooled.sum(1), pooled.sum(0)) / fish
    trend = np.sum((pooled @ years) ** 2 / (expected @ years**2))
    rest = (np.sum((pooled - expected) ** 2 / expected) - trend) / spare
    dispersion = max(rest, 1e-9 if indexed else 1.0)
    p = tails.f_ratio(trend / (sets - 1) / dispersion, sets - 1, spare)
    # The SD of a geometric age is about its mean, so this is the variance of log z.
    return p, (trend - (sets - 1) * dispersion) / fish >= _LOG_Z_MATTERS**2
