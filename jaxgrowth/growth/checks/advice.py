"""Remedies that suit one fit. Each is tried on the model and its fish before it is advised."""

import dataclasses
import shlex
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks import columns
from jaxgrowth.growth.checks.columns import Labelled
from jaxgrowth.growth.data.ages import in_years
from jaxgrowth.growth.data.fish import GrowthData, Origin, changed, usable
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.model.curves import curve_of
from jaxgrowth.growth.model.effects.design import GROUP, of_groups
from jaxgrowth.growth.model.effects.formula import as_term, columns_in, parse, written
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.model.lengths import BY_LENGTH
from jaxgrowth.growth.model.options import DESIGN_OPTIONS, Growth
from jaxgrowth.results.intervals import LEAST_CLUSTERS
from jaxgrowth.tables import cells

_MOST_LEVELS = 8
OTHERWISE = {
    "spread": "--intervals robust",
    "outliers": "correct or remove those rows",
    "copied": "leave the repeated reads blank",
    "design": "give the ages in whole years, with --date for the rest, and add --unaged use",
    "ages": "see by how much: round the ages to whole years, and fit with --true-age free",
}
"""By check, the remedy for a fit that cannot take the usual one."""
_CONTINUOUS_ONLY = ("integrate", "read_offset", "age_window")


class Parted(NamedTuple):
    """The groups of `--by` that one fit is among."""

    fish: GrowthData
    """Of all the groups."""
    unknown: str | None
    shared: tuple[str, ...]
    usual_ages: tuple[float, float] | None = None
    """The reference ages that groups get unless the user gives any."""


class Advice:
    """For one `GrowthFit`, which may have formulas or be of one group."""

    def __init__(self, fit: Any) -> None:
        self.model: Growth = fit.model
        self.by: str | None = fit._by
        parted: Parted = fit._parted or Parted(fit.data, None, ())
        self.fish, self.unknown, self.shared, self.usual_ages = parted
        self.origin = self.fish.origin or Origin()
        self.fixed, self.held = list(fit._fix), [*fit._fix, *self.shared]
        self.formulas = [parse(text) for text in self.model.formula or ()]
        self.group = next((formula.group for formula in self.formulas if formula.group), ())
        self.curve = list(curve_of(self.model.curve, self.model.from_birth).parameters)

    def _parameters(self, fish: GrowthData | None = None, **change: Any) -> list[str] | None:
        """Those of the model with these options changed; None if it would be refused."""
        try:
            model = dataclasses.replace(self.model, **change)
            return list(model.bind(self.fish if fish is None else fish)[0].parameters())
        except InputError:
            return None

    def _released(self, names: Sequence[str]) -> str:
        """The words that drop from --fix and --share whatever is not among these parameters."""
        lost = [name for name in self.held if name not in names]
        flags = "--fix or --share" if self.shared else "--fix"
        return f", with no {' or '.join(lost)} in {flags}" if lost else ""

    def suited(self, check: Check) -> Check:
        """A failed check whose remedy changes the model, with one that this fit can take."""
        if check.passed or not check.change:
            return check
        change, remedy = dict(check.change), str(check.remedy)
        if (names := self._parameters(**change)) is None:
            return dataclasses.replace(check, remedy=OTHERWISE[check.name], change=None)
        return dataclasses.replace(check, remedy=remedy + self._released(names), change=change)

    def for_curve(self, curve: str) -> str:
        """The flag for another curve, and whatever else must then change."""
        model, remedy, unwanted = self.model, f"--curve {curve}", []
        if model.reference_ages not in (None, self.usual_ages) and model.variance not in BY_LENGTH:
            unwanted.append("--reference-ages")
        blurred = model.ages == "continuous" or not Facts(in_years(self.fish)).whole
        if curve == "seasonal" and model.ages not in SUMMARIES and blurred:
            remedy += " --ages mean"
            unwanted += [f"--{n.replace('_', '-')}" for n in model._given(DESIGN_OPTIONS)]
            if model.matrix or model.read_cv not in ("estimate", 0):
                unwanted.append("--ageing-error" if model.matrix else "--read-cv")
        if unwanted:
            remedy += f", with no {' or '.join(unwanted)}"
        new = list(curve_of(curve, model.from_birth).parameters)
        varied = {name for formula in self.formulas for name in formula.parameters}
        for old, name in zip(self.curve, new, strict=False):
            if old in varied and old not in new:
                remedy += f", with {name} in place of {old}"
        return remedy + self._released([*new, *(n for n in self.held if n not in self.curve)])

    def for_column(self, column: Labelled) -> str:
        """How to let growth differ with a column: by groups, by a formula, or by separate fits."""
        sets = column.values is None
        if self.model.unaged and self._is_blank(column.column, ~usable(self.fish)):
            return f"give the unaged fish their {column.column} too, and fit again"
        if sets and not (self.by or self.formulas):
            return columns.by_groups(column)
        unknown = self.unknown
        added = "" if unknown or self.fish._mixture else ",".join(column.unsexed)
        fish = self.fish
        if added or unknown:
            origin = dataclasses.replace(self.origin, unknown_group=added or unknown)
            fish = changed(fish, origin=origin)
        for formula in self._formulas_for(column):
            if self._parameters(fish, formula=(*(self.model.formula or ()), formula)):
                remedy = f"--formula {shlex.quote(formula)}"
                if added:
                    remedy += f" --unknown-group {shlex.quote(added)}"
                if self.by:
                    remedy += " in place of --by" + (" and --share" if self.shared else "")
                return remedy
        if column.values is not None:
            part = shlex.quote(f"{column.column}>={np.nanmedian(column.values):.4g}")
            return f"fit parts of its range apart, as with --where {part}"
        if self._is_sloped(column.column):
            name = written(column.column)
            return f"write factor({name}) in place of {name} in the formula"
        if self.formulas or self._lies_within_groups(column.column):
            return (
                f"{columns.by_groups(column)} in place of {'the --by' if self.by else '--formula'}"
            )
        commonest = column.labels[
            np.bincount(column.code, column.labels[column.code] != "").argmax()
        ]
        return f"fit each alone, as with --where {shlex.quote(f'{column.column}={commonest}')}"

    def _formulas_for(self, column: Labelled) -> Iterator[str]:
        """The further formulas that would let growth follow a column, best first."""
        name, sets = written(column.column), column.values is None
        size, rate = self.curve[:2]
        own = {
            parameter: term
            for formula in self.formulas
            for parameter in formula.parameters
            for term in formula.terms
            if len(term) == 1 and self._reads(term[0].tree, column.column)
        }
        terms = []
        if self.by:
            many = len(set(self._labels(self.by).tolist())) > _MOST_LEVELS and not self.unknown
            terms.append(("(1 | {})" if many else "factor({})").format(written(self.by)))
        sloped = sets and self._is_sloped(column.column)
        if sets and len(column.labels) > _MOST_LEVELS and (sloped or not own):
            if self.by:
                yield f"{size} + {rate} ~ {terms[0]} + (1 | {name})"
            else:
                yield f"{size} ~ (1 | {name})"
        if sloped:
            return
        terms.append(
            as_term(next(iter(own.values()))) if own else f"factor({name})" if sets else name
        )
        wanted = self.curve[:3] if {size, rate} <= own.keys() else [size, rate]
        if not set(wanted) <= own.keys():
            yield f"{' + '.join(wanted)} ~ {' + '.join(terms)}"
        if sets and not own and not self.by:  # it may be collinear with a covariate
            yield f"{size} ~ (1 | {name})"

    def for_clusters(self, column: str, robust: bool) -> str | None:
        """None if the errors, which are `robust` or not, allow for these clusters already."""
        used = ~np.isnan(self.model.counted(self.fish).length)
        labels, remedy = self._labels(column)[used], f"--cluster {shlex.quote(column)}"
        if self.group:  # robust errors are then those of whole groups
            group = (self.fish.covariates or {})[GROUP][used].astype(int)
            if not of_groups(np.unique(labels, return_inverse=True)[1], group):
                return None if robust else "--intervals robust"
        if self.by:
            pairs = np.unique([self._labels(self.by)[used].tolist(), labels.tolist()], axis=1)
            groups, clusters = np.unique(pairs[0], return_counts=True)
            if few := groups[(clusters < LEAST_CLUSTERS) & (groups != self.unknown)].tolist():
                remedy += f" --where {shlex.quote(f'{self.by}!=' + ','.join(few))}"
        if not (labels == "").any():
            return remedy
        if self.origin.rows is None or not self.origin.rows[used][labels == ""].all():
            return f"give the unaged fish their {column} too, and add {remedy}"
        texts, index = self.origin.columns[column]
        blanks = dict.fromkeys(cells.tidy(texts[i]) for i in np.unique(index[used][labels == ""]))
        return f"{remedy} --where {shlex.quote(f'{column}!=' + ','.join(blanks))}"

    def _labels(self, column: str) -> np.ndarray:
        return self.origin.column(column, ids=True).labels(column)

    def _is_blank(self, column: str, fish: np.ndarray) -> bool:
        """Whether most of these fish have no value of a column."""
        return bool(fish.any() and np.mean(self._labels(column)[fish] == "") > 0.5)

    def _lies_within_groups(self, column: str) -> bool:
        """Whether each of its labels is in just one group of `--by`, as lakes are in regions."""
        if not self.by:
            return False
        pairs = set(zip(self._labels(column).tolist(), self._labels(self.by).tolist(), strict=True))
        return len(pairs) == len({label for label, _ in pairs})

    def _is_sloped(self, column: str) -> bool:
        """Whether a formula takes the column as a number."""
        variables = (v for formula in self.formulas for term in formula.terms for v in term)
        return any(
            not v.factor and self._reads(v.tree, column) and v.text not in dict(self.fish._levels)
            for v in variables
        )

    @staticmethod
    def _reads(tree: Any, column: str) -> bool:
        return {cells.key(name) for name in columns_in(tree)} == {cells.key(column)}


def as_flags(change: dict[str, Any]) -> str:
    """The flags that set these options. An option set to None is left to its default."""
    return " ".join(
        f"--{name.replace('_', '-')}" + f" {value}" * (value is not True)
        for name, value in change.items()
        if value is not None
    )


def in_classes(model: Growth, **options: Any) -> tuple[str, dict[str, Any]]:
    """The remedy and the change for options that need age classes and an unpooled read CV."""
    change: dict[str, Any] = {}
    if model.ages != "classes":
        change = {"ages": "classes", **dict.fromkeys(_CONTINUOUS_ONLY)}
    if model.true_age == "uniform":
        change["true_age"] = "gamma"
    if model.read_cv == "pooled":
        change["read_cv"] = "estimate"
    unwanted = [
        f"--{name.replace('_', '-')}"
        for name in _CONTINUOUS_ONLY
        if getattr(model, name) not in (None, "quadrature")
    ]
    change |= options
    return as_flags(change) + f", with no {' or '.join(unwanted)}" * bool(unwanted), change
