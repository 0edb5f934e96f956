"""The document of a single life-history fit."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgrowth.growth.results.description import in_words, of_data
from jaxgrowth.growth.results.report import aged, tables_and_figures
from jaxgrowth.life_history.data.specimens import Labels
from jaxgrowth.life_history.model.options import Plan
from jaxgrowth.life_history.model.parts import PARTS
from jaxgrowth.life_history.results import methods, tables
from jaxgrowth.notices import texts
from jaxgrowth.results.output.document import Document, Passage, Plot, Sheet
from jaxgrowth.results.result import figures


def facts(plan: Plan, fixed: Any) -> list[str]:
    """The columns used, the parts, and the model of growth."""
    parts = f"Parts: {', '.join(PARTS[part].lower() for part in plan.parts)}."
    if "growth" not in plan.parts:
        return [*texts(plan.data.origin.notes), parts]
    return [*of_data(plan.growth, plan.data.fish), parts, *in_words(plan.growth, fixed)]


def document(fit: Any, base: Document) -> Document:
    plan, kind = fit._plan, f"{fit._intervals} " if fit._intervals else ""
    title = f"Life history, with 95% {kind}intervals and the classical estimates"
    sheets = [Sheet("summary", title, lambda: tables.summary(fit))]
    sheets += [sheet for sheet in base.sheets if sheet.brief and sheet.name != "parameters"]
    last = (fit._export and fit._export.max_age) or (plan.oldest if plan.aged else 0)
    if fit.converged and fit._bound[0].ages and {"growth", "maturity_at_age"} & {*plan.parts}:
        schedules = functools.partial(tables.at_age, fit, np.arange(last + 1))
        sheets.append(Sheet("at_age", "Length, weight and maturity at true age", schedules, False))
    if fit._classical.has("composition"):
        shares = functools.partial(tables.composition, fit)
        sheets.append(Sheet("composition", "Age composition of the catch", shares, False))
    formula = tables.formula_of(fit)
    sheets += formula.sheets() if formula else []
    rest = [sheet for sheet in base.sheets if not sheet.brief or sheet.name == "parameters"]
    sheets += [dataclasses.replace(sheet, brief=False) for sheet in rest]
    passages = [
        Passage("methods", "Methods", lambda: methods.paragraphs(fit)),
        fit._passage(),
    ]
    return Document(
        "Life history" + f" from {plan.data.origin.name}" * bool(fit.data.fish.origin),
        [*(formula.facts() if formula else []), *facts(plan, fit._fix), *base.facts],
        base.warnings,
        sheets,
        list(_plots(fit)) if fit.converged else [],
        passages if fit.converged else [],
    )


def _plots(fit: Any) -> Iterator[Plot]:
    plan, has, classical = fit._plan, fit._plan.parts.__contains__, fit._classical
    data, labels = plan.data, fit.data.labels or Labels()
    length, age = data.origin.length, np.linspace(0, max(plan.oldest, 1) if plan.aged else 1, 200)

    formula = tables.formula_of(fit)
    marked = formula.marked if formula else lambda figure: figure

    def draw(name: str, arguments: Any) -> Any:
        return lambda: getattr(figures("life_history"), name)(*arguments())

    def growth() -> tuple[Any, ...]:
        bands = fit._growth._curve()
        other = classical.growth and classical.growth._curves.predicted(bands["age"])["length"]
        return aged(fit._growth._curves.fish), bands, other, length

    def maturity() -> tuple[Any, ...]:
        at_age = tables.at_age(fit, age) if has("maturity_at_age") else None
        return data, classical.age, at_age, fit.estimate, classical.estimates, length

    def weight() -> tuple[Any, ...]:
        at_age = tables.at_age(fit, age) if has("growth") else None
        return data, plan.wild, fit.estimate, at_age, length, labels.weight

    def mortality() -> tuple[Any, ...]:
        z = classical.estimates.get("z", (np.nan,))[0]
        label = "z = {:.3f}{}".format(*tables.typical_z(fit))
        return tables.composition(fit), fit._classes, label, z, classical.full_age

    if has("growth"):
        placed = " Each fish is at its posterior mean age." * (not plan.exact)
        yield Plot("growth", f"Length at age.{placed}", lambda: marked(draw("growth", growth)()))
    if has("maturity_at_age") or has("maturity_at_length"):
        caption = "Maturity. Points are observed shares, with areas that follow the number of fish."
        yield Plot("maturity", caption, draw("maturity", maturity))
    if has("weight"):
        caption = "Weight at length" + ", and mean weight at true age" * has("growth") + "."
        yield Plot("weight", caption, draw("weight", weight))
    if has("composition"):
        caption = "The age composition of the catch, with 95% intervals."
        yield Plot("composition", caption, draw("composition", lambda: [tables.composition(fit)]))
    if data.indexed:
        caption = "The index at each age, and the line through its descending limb."
        points = (classical.age, data.count, plan.limb.age, fit.estimate)
        yield Plot("mortality", caption, draw("catch_rates", lambda: points))
    elif has("mortality"):
        caption = "The catch curve. Year classes scatter the shares around it."
        yield Plot("mortality", caption, draw("mortality", mortality))
    if fit._growth:
        wanted = ("residuals", "groups", "covariates")
        yield from (p for p in tables_and_figures(fit._growth)[1] if p.name in wanted)
