"""From formulas and a data set to the columns of a design, checked, and to each fish's group."""

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth.data.fish import GrowthData, Mixture, changed
from jaxgrowth.growth.model.curves import curve_of
from jaxgrowth.growth.model.effects import columns
from jaxgrowth.growth.model.effects import unknown as unknown_level
from jaxgrowth.growth.model.effects.formula import (
    ONE_GROUPING,
    Term,
    Variable,
    columns_in,
    parse,
    value_of,
)
from jaxgrowth.growth.model.effects.predictor import GROUP, at_level
from jaxgrowth.growth.model.effects.small_samples import of_groups
from jaxgrowth.tables.cells import as_text, listing, quoted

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
    def of(
        cls, texts: Sequence[str], curve: str, from_birth: bool, others: Sequence[str]
    ) -> "Formulas":
        """`others` are the parameters outside the curve that they may be for."""
        names = [*curve_of(curve, from_birth).parameters, *others]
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

    @property
    def uses(self) -> dict[str, str]:
        """How each column is read: as a factor, a number, a term that may be either, or a group."""
        found = dict.fromkeys(self.covariates, "term")
        for variable in self.variables:
            if not isinstance(variable.tree, str):
                found |= dict.fromkeys(columns_in(variable.tree), "number")
        found |= {v.tree: "factor" for v in self.variables if v.factor}
        return found | {name: "group" for name in self.group if name not in found}


class Column(NamedTuple):
    """A product of variables, with each factor among them at one of its levels."""

    parts: tuple[tuple[Variable, float | None], ...]
    label: str

    @property
    def key(self) -> str:
        return f"~{self.label}"

    def values(
        self, covariates: Mapping[str, np.ndarray], mixture: Mixture | None = None
    ) -> np.ndarray:
        """A fish of an unknown level has the mean over the levels, by their shares."""
        product: Any = 1.0
        for variable, level in self.parts:
            value = value_of(variable.tree, covariates.__getitem__)
            if level is not None and mixture and variable.tree == mixture.column:
                share = mixture.shares[mixture.levels.index(level)]
                product = product * np.where(np.isnan(value), share, value == level)
            else:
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
    data = _with_covariates(formulas, data, counted)
    used, mixture = _used(counted(data)), mixture_in(formulas, data)
    values = {n: a for n, a in (data.covariates or {}).items() if not n.startswith("~")}
    levels = {v: _levels(data, v, used) for v in formulas.variables}
    design = {name: _expanded(data, terms, levels) for name, terms in formulas.terms.items()}
    for column in dict.fromkeys(itertools.chain(*design.values())):
        values[column.key] = np.where(used, column.values(values, mixture), 0.0)
        if (bad := ~np.isfinite(values[column.key])).any():
            raise InputError(
                f"{columns.origin_of(data).name}, {columns.where(data, bad)}: "
                f"{quoted(column.label)} in the formula has no finite value."
            )
    if mixture:
        for i, level in enumerate(mixture.levels):
            filled = values | {mixture.column: np.nan_to_num(values[mixture.column], nan=level)}
            for column in dict.fromkeys(itertools.chain(*design.values())):
                values[at_level(column.key, i)] = np.where(used, column.values(filled), 0.0)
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
    return Design(formulas, design, changed(data, covariates=values))


def mixture_in(formulas: Formulas, data: GrowthData) -> Mixture | None:
    """The data's fish of an unknown level, if the formulas have that factor."""
    return data._mixture if data._mixture and data._mixture.column in formulas.covariates else None


def _used(data: GrowthData) -> np.ndarray:
    return ~np.isnan(data.length) & (True if data.count is None else data.count > 0)


def _with_covariates(formulas: Formulas, data: GrowthData, counted: Any) -> GrowthData:
    """The data with the formulas' columns as covariates, and without the fish that lack one."""
    uses = formulas.uses
    data = columns.gathered(data, uses)
    if columns.origin_of(data).unknown_group is not None:
        factors = [n for n in formulas.covariates if uses[n] == "factor" or n in dict(data._levels)]
        data = unknown_level.marked(data, factors, _used(counted(data)))
    mixed = data._mixture.column if data._mixture else None
    if mixed is not None and mixed in formulas.group:
        raise InputError(
            f"formula: {quoted(mixed)} has fish of an unknown group, so it cannot also name the "
            "groups of a random effect. Leave it out of the brackets."
        )
    for name in (name for name in uses if name != mixed):
        data = columns.without_gaps(data, name, np.isnan((data.covariates or {})[name]))
    return columns.with_remarks_for(data, formulas.covariates, formulas.group)


def _levels(data: GrowthData, variable: Variable, used: np.ndarray) -> list[float] | None:
    """The levels that a factor has among the fish that are used; None for a number."""
    texts = [name for name in columns_in(variable.tree) if name in dict(data._levels)]
    if texts and not isinstance(variable.tree, str):
        raise InputError(f"formula: {quoted(variable.text)} needs numbers, but {texts[0]} is text.")
    if data._mixture and variable.tree == data._mixture.column:
        return list(data._mixture.levels)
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
    used = _used(data)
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
        wide = [n for n in columns.origin_of(design.data).warnings if n.code == "back_calculated"]
        raise InputError(
            f"{source}: no two rows share a value of {name}, so its effects cannot be told from "
            f"the scatter of lengths. {wide[0] if wide else 'Drop it from the formula.'}"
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
