"""What a formula adds to the checks: whether true ages differ as growth does."""

import dataclasses
import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks import tails
from jaxgrowth.growth.checks.covariates import of_formulas
from jaxgrowth.growth.data.fish import GrowthData, Origin, labels_of
from jaxgrowth.growth.model.binding import formulas_of
from jaxgrowth.growth.model.effects.formula import Term, as_term, written
from jaxgrowth.growth.model.effects.predictor import at_level
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.tables import Table, cells, printable


def others(model: Growth, data: GrowthData, origin: Origin) -> Table:
    """The columns to set against the residuals: not the random effects' groups, nor a column whose
    codes would pass for misfit. Fish of an unknown level have that of their row."""
    formulas = formulas_of(model)
    notices = of_formulas(formulas, data)
    unwanted = [n.facts["column"] for n in notices if n.code == "missing_code"]
    unwanted += formulas.group if len(formulas.group) == 1 else ()
    used = [name for name in origin.columns if cells.key(name) in map(cells.key, unwanted)]
    table = dataclasses.replace(origin, used=(*origin.used, *used)).others()
    if mixture := data._mixture:
        for name in table.columns:
            if cells.key(name) == cells.key(mixture.column):
                table = table.with_column(name, labels_of(data, mixture.column))
    return table


def of_ages(examination: Any) -> Check:
    """Whether the ages should follow the terms that growth follows."""
    model, formulas = examination.model, formulas_of(examination.model)
    name = examination.fit._curves.model.ages.shares.varying
    own = set(map(frozenset, formulas.terms.get(name, ())))
    every = {frozenset(term): term for terms in formulas.terms.values() for term in terms}
    terms = [term for parts, term in every.items() if parts not in own]
    if not model.unaged:
        return _of_differences(examination, name, terms) if terms else Check("ages")
    # A length alone cannot tell an older fish from one that grew faster.
    parts = list(map(as_term, terms))
    if formulas.group and not any(name in block for block in formulas.blocks):
        parts.append(f"(1 | {':'.join(map(written, formulas.group))})")
    if not (parts and examination.choice):
        return Check("ages")
    finding = "With unaged fish, any difference in ages would pass for one in growth."
    return _with_ages(model, name, None, finding, parts)


def _with_ages(
    model: Growth, name: str, p: float | None, finding: str, parts: Sequence[str]
) -> Check:
    more = f"{name} ~ {' + '.join(parts)}"
    change = {"formula": (*(model.formula or ()), more)}
    return Check("ages", False, p, finding, f"--formula {shlex.quote(more)}", change)


def _of_differences(examination: Any, name: str, terms: Sequence[Term]) -> Check:
    """Where fish are older than the common gamma has it, so are those with any given reads."""
    fish, sampled = examination.fish, examination.fit._curves.sampled
    covariates, weight = examination.data.covariates or {}, fish.count
    values = {key: covariates.get(at_level(key, 0), a) for key, a in covariates.items()}

    def residual(columns: Sequence[Any]) -> tuple[np.ndarray, int]:
        x = np.array([0 * fish.age, *(values[c.key][fish.place] for c in columns)]).T
        x, age = x - weight @ x / weight.sum(), fish.age - weight @ fish.age / weight.sum()
        root = np.sqrt(weight)
        x /= np.abs(x).max(0) + 1e-300
        slopes, _, rank, _ = np.linalg.lstsq(x * root[:, None], age * root, rcond=1e-9)
        return age - x @ slopes, int(rank)

    before, spent = residual(sampled.design.columns.get(name, ()))
    after, rank = residual(sampled.columns)
    spare, older = weight.sum() - rank - 1, before - after
    if rank == spent or spare < 1:
        return Check("ages")
    variance = weight @ after**2 / spare
    p = min(
        2 * tails.f_ratio(weight @ older**2 / (rank - spent) / variance, rank - spent, spare), 1
    )
    # The doubt about a fish's age, times the slope of its log share in age, times its growth.
    longer = (fish.variance - fish.own) * older / variance * fish.rate / (fish.rate**2 + 1e-300)
    shift = np.abs(fish.step(longer / np.sqrt(fish.variance)))
    if p >= tails.LEVEL or not tails.matters(shift, examination.precision):
        return Check("ages", p=p)
    parts = list(map(as_term, terms))
    finding = (
        f"Ages differ with {printable(' and '.join(parts))}. With ageing error, that biases "
        f"the curves by about {shift.max():.1f} standard errors."
    )
    return _with_ages(examination.model, name, p, finding, parts)
