"""The checks of a fit with formulas, made about each fish's own curve.

A group's effects are set to one draw from their posterior. Their estimates would be too close to
the data, and leave residuals that are too small.
"""

import dataclasses
import functools
import shlex
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.units import over_blocks
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.growth.checks import ages, tails
from jaxgrowth.growth.checks.advice import OTHERWISE
from jaxgrowth.growth.checks.assumptions import Examination
from jaxgrowth.growth.checks.covariates import of_formulas
from jaxgrowth.growth.checks.evidence import Candidates, Evidence, Expected, _given_reads, _sd
from jaxgrowth.growth.data.fish import GrowthData, Origin, distinct, labels_of
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.continuous import ContinuousAge
from jaxgrowth.growth.model.effects.binding import formulas_of
from jaxgrowth.growth.model.effects.design import at_level
from jaxgrowth.growth.model.effects.fitted import with_curves
from jaxgrowth.growth.model.effects.fixed import FixedEffects
from jaxgrowth.growth.model.effects.formula import Term, as_term, written
from jaxgrowth.growth.model.effects.moves import AGES
from jaxgrowth.growth.model.fitted import own_modes, own_terms
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.tables import Table, printable
from jaxgrowth.tables.cells import key

_STEP = 1e-6
_MOST_TABULATED = 24_576


@compiled
def _evidence(model: FixedEffects, data: GrowthData, fix: Params, x: Array, z: Array) -> Evidence:
    sample, inner, lengths = model.prepare(data), model.inner, model.lengths
    space = space_of(model, sample, fix)
    p, candidates, catch = space.unpack(x), None, None
    units, terms = with_curves(model, p, sample, z).units, model.terms(p, sample)["inner"]
    if isinstance(inner, AgeClasses | ContinuousAge):
        terms["lengths"].pop("stray", None)
        stride = -(-len(sample.weight) // _MOST_TABULATED)

        def one(unit: Params, mode: Array) -> tuple[Expected, tuple, Array | None]:
            own = own_terms(terms, unit)
            shares = inner.log_catch(own, unit) if isinstance(inner, AgeClasses) else None
            return *_given_reads(inner, own, unit, mode), jax.tree.map(jax.nn.softmax, shares)

        def block(units: Params, weight: Array, state: Array) -> tuple[Any, tuple]:
            each, tables, shares = jax.vmap(one)(units, own_modes(inner, terms, units, state))
            some = jax.tree.map(lambda a: a[::stride], (*tables, weight, units["row"]))
            return jax.tree.map(lambda a: weight @ a, shares), (each, some)

        rows, state = (
            {**units, "row": jnp.arange(len(sample.weight))},
            inner.initial_state(p, sample),
        )
        catch, (expected, tables) = over_blocks(block, rows, sample.counted, state)
        candidates = Candidates(*tables)
        scale = sample.counted.sum() / candidates.weight.sum()
        candidates = candidates._replace(weight=candidates.weight * scale)
    else:
        own, age = own_terms(terms, units), sample.age
        variance, residual = _sd(inner, own, age) ** 2, lengths.residual(own, units["y"], age, age)
        expected = Expected(age, lengths.mean(own, age), variance, variance, residual)

    def at(point: Array) -> tuple[Array, Array]:
        curve = with_curves(model, space.unpack(point[:-1]), sample, z).units["curve"]
        return lengths.form.length(curve, expected.age + point[-1]), space.estimates(point[:-1])

    origin = jnp.append(x, 0.0)
    steps = _STEP * jnp.maximum(jnp.abs(origin), 1)
    points = origin[None, :] + jnp.pad(jnp.diag(steps), ((1, 0), (0, 0)))
    curve, moves = (((a[1:] - a[:1]) / steps[:, None]).T for a in jax.lax.map(at, points))
    return Evidence(expected, curve[:, -1], curve[:, :-1], moves[:, :-1], candidates, catch)


class EffectsExamination(Examination):
    """The same checks, with remedies that suit a formula."""

    def __init__(self, fit: Any) -> None:
        super().__init__(fit, fit._curves.listed if fit.converged else None)
        self.formulas = formulas_of(fit.model)
        self.group = self.formulas.group

    def _others(self, origin: Origin) -> Table:
        """Without the random effects' groups, or a column whose codes would pass for misfit.

        Fish of an unknown level have that of their row.
        """
        notices = of_formulas(self.formulas, self.data)
        unwanted = [n.facts["column"] for n in notices if n.code == "missing_code"]
        unwanted += self.group if len(self.group) == 1 else ()
        used = [name for name in origin.columns if key(name) in map(key, unwanted)]
        table = dataclasses.replace(origin, used=(*origin.used, *used)).others()
        if mixture := self.data._mixture:
            for name in (name for name in table.columns if key(name) == key(mixture.column)):
                table = table.with_column(name, labels_of(self.data, mixture.column))
        return table

    def _of_ages(self, wild: np.ndarray) -> list[Check]:
        model = self.model
        by_length = self.choice and self.choice.by_length and not model.unaged
        if model.ages in SUMMARIES or by_length:  # the ages are then those of a distorted sample
            return []
        made = [self._of_unaged() if model.unaged else self._of_differences(), self._of_gamma(wild)]
        return [min(made, key=lambda check: (check.passed, check.p or 1 * check.passed))]

    @property
    def _unshared(self) -> list[Term]:
        """The terms that growth follows, and the ages do not."""
        own = set(map(frozenset, self.formulas.terms.get(AGES, ())))
        every = {frozenset(t): t for terms in self.formulas.terms.values() for t in terms}
        return [term for parts, term in every.items() if parts not in own]

    def _with_ages(self, p: float | None, finding: str, parts: Sequence[str]) -> Check:
        more = f"{AGES} ~ {' + '.join(parts)}"
        change = {"formula": (*self.model.formula, more)}
        return Check("ages", False, p, finding, _flag(more), change)

    def _of_unaged(self) -> Check:
        """A length alone cannot tell an older fish from one that grew faster."""
        parts = list(map(as_term, self._unshared))
        if self.group and not any(AGES in block for block in self.formulas.blocks):
            parts.append(f"(1 | {':'.join(map(written, self.group))})")
        if not (parts and self.choice):
            return Check("ages")
        finding = "With unaged fish, any difference in ages would pass for one in growth."
        return self._with_ages(None, finding, parts)

    def _of_differences(self) -> Check:
        """Where fish are older than the common gamma has it, so are those with any given reads."""
        fish, (terms, design) = self.fish, (self._unshared, self.fit._curves.sampled.design)
        if not terms:
            return Check("ages")
        covariates, weight = self.data.covariates or {}, fish.count
        values = {name: covariates.get(at_level(name, 0), a) for name, a in covariates.items()}

        def residual(columns: Sequence[Any]) -> tuple[np.ndarray, int]:
            x = np.array([0 * fish.age, *(values[c.key][fish.place] for c in columns)]).T
            x, age = x - weight @ x / weight.sum(), fish.age - weight @ fish.age / weight.sum()
            root = np.sqrt(weight)
            x /= np.abs(x).max(0) + 1e-300
            slopes, _, rank, _ = np.linalg.lstsq(x * root[:, None], age * root, rcond=1e-9)
            return age - x @ slopes, int(rank)

        before, spent = residual(design.columns.get(AGES, ()))
        after, rank = residual(self.fit._curves.sampled.columns)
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
        if p >= tails.LEVEL or not tails.matters(shift, self._precision):
            return Check("ages", p=p)
        parts = list(map(as_term, terms))
        finding = (
            f"Ages differ with {printable(' and '.join(parts))}. With ageing error, that biases "
            f"the curves by about {shift.max():.1f} standard errors."
        )
        return self._with_ages(p, finding, parts)

    def _of_gamma(self, wild: np.ndarray) -> Check:
        found, varies = self.evidence, AGES in self.formulas.varied
        if varies and found.catch is None:
            return Check("ages")
        sound = np.ones(len(found.rate), bool)
        sound[self._rows[wild]] = False
        moving = self._in_errors.any(0)
        gradient = found.gradient[:, moving] @ np.linalg.pinv(self._in_errors[:, moving])
        p, score, words = ages.misfit(found._replace(gradient=gradient), self.fit.estimate, sound)
        p, shift = min(2 * p, 1), np.abs(self.fish.inverse @ score)
        if ages.ages(self.model, self.data, p, tails.matters(shift, self._precision), words).passed:
            return Check("ages", p=p)
        finding = f"True ages are far enough from the {self.model.true_age} to move the curve"
        return Check("ages", False, p, f"{finding}: {words}.", OTHERWISE["ages"])

    @functools.cached_property
    def evidence(self) -> Evidence:
        fit, curves = self.fit, self.fit._curves
        at = (fit._fix, fit._solution.x, curves.drawn)
        found = _evidence(curves.model, curves.rows, *at, quick=not fit._binding)
        return jax.tree.map(np.asarray, found)

    @functools.cached_property
    def _rows(self) -> np.ndarray:
        return distinct(self.data)[1]

    @functools.cached_property
    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        se, model = np.sqrt(self.fit._wald.covariance.diagonal()), self.fit._bound[0]
        slopes = [slope.name for slope in model.slopes if slope.parameter != AGES]
        own = np.isin(list(self.fit.estimate), [*model.lengths.form.parameters, *slopes]) & (se > 0)
        return np.flatnonzero(own), se[own]


def _flag(formula: str) -> str:
    return f"--formula {shlex.quote(formula)}"
