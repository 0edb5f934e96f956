"""The checks of a fit with formulas, made about each fish's own curve.

A group's effects are set to one draw from their posterior. Their estimates would be too close to
the data, and leave residuals that are too small.
"""

import dataclasses
import functools
import shlex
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
from jaxgrowth.growth.checks.assumptions import Examination
from jaxgrowth.growth.checks.evidence import Evidence, Expected, _given_reads, _sd
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.model.classes import AgeClasses
from jaxgrowth.growth.model.continuous import ContinuousAge
from jaxgrowth.growth.model.effects.binding import formulas_of
from jaxgrowth.growth.model.effects.columns import changed
from jaxgrowth.growth.model.effects.fitted import with_curves
from jaxgrowth.growth.model.effects.fixed import FixedEffects
from jaxgrowth.growth.model.effects.formula import written
from jaxgrowth.growth.model.fitted import own_modes, own_terms
from jaxgrowth.tables.cells import key

_STEP = 1e-6


@compiled
def _evidence(model: FixedEffects, data: GrowthData, fix: Params, x: Array, z: Array) -> Evidence:
    sample, inner, lengths = model.prepare(data), model.inner, model.lengths
    space = space_of(model, sample, fix)
    p = space.unpack(x)
    units, terms = with_curves(model, p, sample, z).units, model.terms(p, sample)["inner"]
    if isinstance(inner, AgeClasses | ContinuousAge):
        terms["lengths"].pop("stray", None)

        def block(units: Params, weight: Array, state: Array) -> tuple[None, Expected]:
            each = jax.vmap(
                lambda unit, at: _given_reads(inner, own_terms(terms, unit), unit, at)[0]
            )
            return None, each(units, own_modes(inner, terms, units, state))

        expected = over_blocks(block, units, sample.counted, inner.initial_state(p, sample))[1]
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
    return Evidence(expected, curve[:, -1], curve[:, :-1], moves[:, :-1], None, None)


class EffectsExamination(Examination):
    """The distribution of ages is not tested, since its remedy takes no formula."""

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        self.group = formulas_of(fit.model).group
        if (origin := self.data.origin) and len(self.group) == 1:
            others = {n: a for n, a in origin.columns.items() if key(n) != key(self.group[0])}
            self.data = changed(self.data, origin=dataclasses.replace(origin, columns=others))

    def checks(self) -> list[Check]:
        return [self._reworded(check) for check in super().checks()]

    def _reworded(self, check: Check) -> Check:
        """With a remedy that suits a formula."""
        flag, _, value = (check.remedy or "").partition(" ")
        if flag == "--by":
            size, rate = list(self.fit.estimate)[:2]
            formula = f"{size} + {rate} ~ factor({written(shlex.split(value)[0])})"
            return dataclasses.replace(check, remedy=f"--formula {shlex.quote(formula)}")
        if flag == "--cluster" and self.group:  # robust errors are then those of whole groups
            robust = dataclasses.replace(check, remedy="--intervals robust")
            return Check(check.name) if self.fit._robust else robust
        if value == "richards" and "t0" in self.fit._bound[0].varied:
            return dataclasses.replace(check, remedy="--curve richards, with ti in place of t0")
        return check

    def _of_ages(self, wild: np.ndarray) -> list[Check]:
        return []

    @functools.cached_property
    def evidence(self) -> Evidence:
        fit, curves = self.fit, self.fit._curves
        at = (fit._fix, fit._solution.x, curves.drawn)
        found = _evidence(curves.model, curves.rows, *at, quick=not fit._member)
        return jax.tree.map(np.asarray, found)

    @functools.cached_property
    def _in_errors(self) -> np.ndarray:
        se, model = np.sqrt(self.fit._wald.covariance.diagonal()), self.fit._bound[0]
        names = [*model.lengths.form.parameters, *(slope.name for slope in model.slopes)]
        own = np.isin(list(self.fit.estimate), names) & (se > 0)
        return self.evidence.moves[own] / se[own, None]
