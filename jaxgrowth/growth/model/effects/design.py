"""From formulas and a data set to the columns of a design, checked, and to each fish's group."""

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.curves import curve_of
from jaxgrowth.growth.model.effects import columns
from jaxgrowth.growth.model.effects.formula import (
    ONE_GROUPING,
    Term,
    Variable,
    columns_in,
    parse,
    value_of,
)
from jaxgrowth.growth.model.effects.moves import AGES
from jaxgrowth.tables.cells import as_text, listing, quoted

GROUP = "~group"
"""The covariate that numbers the groups. The keys of a design's own columns also begin with ~."""
MOST_EFFECTS, MOST_SLOPES = 3, 80


@dataclasses.dataclass(frozen=True)
class Formulas:
    """What a model's formulas say together."""

    terms: Mapping[str, tuple[Term, ...]]
    """By parameter, in the curve's order."""
    blocks: tuple[tuple[str, ...], ...]
    """The parameters with random effects. Those of one block are correlated."""
    group: tuple[str, ...]

    @classmethod
    def of(cls, texts: Sequence[str], curve: str, from_birth: bool) -> "Formulas":
        names = [*curve_of(curve, from_birth).parameters, AGES]
        formulas = [parse(text) for text in texts]
        for name in (name for formula in formulas for name in formula.parameters):
            if name not in names:
                raise unknown(f"parameter of the {curve} curve in the formula", name, names)
        blocks = [tuple(n for n in names if n in f.parameters) for f in formulas if f.group]
        blocks = sorted(set(blocks), key=lambda block: names.index(block[0]))
        random = [name for block in blocks for name in block]
        if len({frozenset(f.group) for f in formulas if f.group}) > 1:
            raise InputError(f"formula: {ONE_GROUPING}.")
        if twice := [name for name in random if random.count(name) > 1]:
            raise InputError(f"formula: {twice[0]} is given a random effect twice. Drop one.")
        if len(random) > MOST_EFFECTS:
            raise InputError(f"formula: at most {MOST_EFFECTS} parameters can be random.")
        terms = {
            name: {frozenset(t): t for f in formulas if name in f.parameters for t in f.terms}
            for name in names
        }
        group = next((f.group for f in formulas if f.group), ())
        return cls({n: tuple(t.values()) for n, t in terms.items() if t}, tuple(blocks), group)

    @property
    def varied(self) -> list[str]:
        return list(dict.fromkeys([*self.terms, *itertools.chain(*self.blocks)]))

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(v for terms in self.terms.values() for t in terms for v in t))

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(name for v in self.variables for name in columns_in(v.tree)))


class Column(NamedTuple):
    """A product of variables, with each factor among them at one of its levels."""

    parts: tuple[tuple[Variable, float | None], ...]
    label: str

    @property
    def key(self) -> str:
        return f"~{self.label}"

    def values(self, covariates: Mapping[str, np.ndarray]) -> np.ndarray:
        product: Any = 1.0
        for variable, level in self.parts:
            value = value_of(variable.tree, covariates.__getitem__)
            product = product * (value if level is None else value == level)
        return product


class Design(NamedTuple):
    """Formulas applied to one data set, or to a batch."""

    formulas: Formulas
    columns: Mapping[str, tuple[Column, ...]]
    """By parameter."""
    data: GrowthData
    """With those columns, and `GROUP`, among its covariates."""


def label(data: GrowthData, name: str, value: float) -> str:
    """A covariate's value as its user wrote it."""
    labels = dict(data._levels).get(name)
    return labels[int(value)] if labels else as_text(value)


def applied(formulas: Formulas, data: GrowthData, counted: Any) -> Design:
    """`counted` gives a data set with no length for the fish that the model leaves out."""
    factors = [v.tree for v in formulas.variables if v.factor]
    names = list(dict.fromkeys([*formulas.covariates, *formulas.group]))
    labels = [n for n in names if n in factors or n not in formulas.covariates]
    data = columns.as_one_fish(columns.gathered(data, names, labels), formulas.group)
    used = ~np.isnan(counted(data).length) & (True if data.count is None else data.count > 0)
    values = {n: a for n, a in (data.covariates or {}).items() if not n.startswith("~")}
    levels = {v: _levels(data, v, used) for v in formulas.variables}
    design = {name: _expanded(data, terms, levels) for name, terms in formulas.terms.items()}
    for column in dict.fromkeys(itertools.chain(*design.values())):
        values[column.key] = np.where(used, column.values(values), 0.0)
        if (bad := ~np.isfinite(values[column.key])).any():
            raise InputError(
                f"{columns.origin_of(data).name}, {columns.where(data, bad)}: "
                f"{quoted(column.label)} in the formula has no finite value."
            )
    if formulas.group:
        code = np.zeros(used.sum(), int)
        for name in formulas.group:
            kinds, place = np.unique(values[name][used], return_inverse=True)
            code = (
                np.unique(code * len(kinds) + place, return_inverse=True)[1]
                if code.any()
                else place
            )
        values[GROUP] = np.full(used.shape, np.nan)
        values[GROUP][used] = code
    return Design(formulas, design, columns.changed(data, covariates=values))


def _levels(data: GrowthData, variable: Variable, used: np.ndarray) -> list[float] | None:
    """The levels that a factor has among the fish that are used; None for a number."""
    texts = [name for name in columns_in(variable.tree) if name in dict(data._levels)]
    if texts and not isinstance(variable.tree, str):
        raise InputError(f"formula: {quoted(variable.text)} needs numbers, but {texts[0]} is text.")
    if not (texts or variable.factor):
        return None
    return np.unique((data.covariates or {})[variable.tree][used]).tolist()


def _expanded(
    data: GrowthData, terms: Sequence[Term], levels: Mapping[Variable, list[float] | None]
) -> tuple[Column, ...]:
    """A factor's first level is the baseline, unless the rest of its term is not in the model."""
    present, found = {frozenset(), *map(frozenset, terms)}, list[Column]()
    for term in terms:
        choices: list[list[Any]] = []
        for variable in term:
            own = levels[variable]
            baseline = frozenset(term) - {variable} in present and len(own or ()) > 1
            choices.append([None] if own is None else own[baseline:])
        if len(found) + np.prod([float(len(each)) for each in choices]) > MOST_SLOPES:
            text = ":".join(variable.text for variable in term)
            raise InputError(
                f"formula: {quoted(text)} makes more than {MOST_SLOPES} coefficients. For a factor "
                "with many levels, use a random effect, as in (1 | year)."
            )
        for chosen in itertools.product(*choices):
            parts = tuple(zip(term, chosen, strict=True))
            words = (
                v.text + ("" if at is None else f"={label(data, v.tree, at)}") for v, at in parts
            )
            found.append(Column(parts, ":".join(words)))
    return tuple(found)


def slope_name(parameter: str, logged: bool, column: Column, taken: Sequence[str]) -> str:
    """Such as `log_k_temperature` or `t0_sex_M`, which can be typed in `--fix` and `--prior`."""
    words = re.findall(r"\w+", re.sub(r"\bI\(", "", column.label))
    name = "_".join([*["log"] * logged, parameter, *words])
    return next(n for i in itertools.count(1) if (n := name + f"_{i}" * (i > 1)) not in taken)


def check(design: Design) -> None:
    """Refuse a design that one data set cannot identify."""
    data, formulas = design.data, design.formulas
    values, source = data.covariates or {}, columns.origin_of(data).name
    used = ~np.isnan(data.length) & (True if data.count is None else data.count > 0)
    for name in (*formulas.covariates, *formulas.group[: len(formulas.group) == 1]):
        if np.ptp(own := values[name][used]) == 0:
            value = quoted(label(data, name, own[0]))
            problem = "there is only one group" if name in formulas.group else "it is constant"
            raise InputError(
                f"{source}: {quoted(name)} is {value} for every fish, so {problem} and its effect "
                "cannot be estimated. Drop it from the formula."
            )
    for parameter, own_columns in design.columns.items():
        _check_rank(source, parameter, {c.label: values[c.key][used] for c in own_columns})
    if formulas.group:
        _check_groups(design, source, used)


def _check_rank(source: str, parameter: str, design: Mapping[str, np.ndarray]) -> None:
    labels, matrix = list(design), np.column_stack(list(design.values()))
    for name, values in design.items():
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise InputError(
                f"{source}: {quoted(name)} is constant among these fish, so its effect on "
                f"{parameter} cannot be estimated. Drop it from the formula."
            )
    scaled = (matrix - matrix.mean(0)) / (matrix.std(0) * len(matrix) ** 0.5)
    upper = np.asarray(np.linalg.qr(scaled, "r"))
    for j in range(1, len(labels)):
        if j >= len(upper) or abs(upper[j, j]) < 1e-6:
            shares = np.linalg.solve(upper[:j, :j], upper[:j, j])
            others = [labels[i] for i in np.flatnonzero(np.abs(shares) > 1e-5)]
            raise InputError(
                f"{source}: {quoted(labels[j])} is collinear with {listing(others, 6)}, so their "
                f"effects on {parameter} cannot be told apart. Drop one from the formula."
            )


def _check_groups(design: Design, source: str, used: np.ndarray) -> None:
    values, name = design.data.covariates or {}, quoted(":".join(design.formulas.group))
    group = values[GROUP][used].astype(int)
    count = None if design.data.count is None else design.data.count[used]
    if (groups := group.max() + 1) == 1:
        raise InputError(f"{source}: {name} makes only one group. Drop it from the formula.")
    if np.bincount(group, count).max() <= 1:
        raise InputError(
            f"{source}: no two rows share a value of {name}, so its effects cannot be told from "
            "the scatter of lengths. Drop it from the formula."
        )
    for parameter in itertools.chain(*design.formulas.blocks):
        own = [
            c for c in design.columns.get(parameter, ()) if of_groups(values[c.key][used], group)
        ]
        if len(own) + 1 >= groups:
            raise InputError(
                f"{source}: the {groups} groups of {name} are collinear with "
                f"{listing((c.label for c in own), 4)}, which leaves no variance of {parameter} to "
                "estimate. Drop the fixed effect or the random one."
            )


def of_groups(values: np.ndarray, group: np.ndarray) -> bool:
    """Whether a column is the same for all the fish of each group."""
    each = np.zeros(group.max(initial=0) + 1)
    each[group] = values
    return bool((each[group] == values).all())
