"""The nine checks of a growth fit, and what they share.

A check fails only if its p is below `tails.LEVEL` and the departure also matters. Each is made
proof against the troubles that the others look for, so that the right one fails.
"""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.growth.checks import ages, columns, design, effects, outliers, pairs, spread, tails
from jaxgrowth.growth.checks.advice import Advice
from jaxgrowth.growth.checks.data import odd_lengths, of_coding
from jaxgrowth.growth.checks.evidence import Evidence, evidence
from jaxgrowth.growth.checks.residuals import Residuals
from jaxgrowth.growth.checks.season import season
from jaxgrowth.growth.checks.shape import shape
from jaxgrowth.growth.data.fish import Origin, distinct, usable
from jaxgrowth.tables import Table

NAMES = ("spread", "ages", "outliers", "copied", "shape", "season", "groups", "clusters", "design")
_MOST_MISFIT = 0.5  # of the residuals' variance. With more, what is left says little of the spread.

_evidence = compiled(evidence)


class Examination:
    """Of one `GrowthFit`. Each part is worked out when it is first wanted."""

    column: columns.Labelled | None = None
    """The one that the check of groups is about, once `checks` has made it."""

    def __init__(self, fit: Any) -> None:
        self.fit, self.model, self.advice = fit, fit.model, Advice(fit)
        self.data = fit._curves.listed if fit.converged else fit.model.counted(fit.data)
        self.choice = design.choice(fit.data)
        self.pairs = pairs.Pairs.of(self.data)

    @np.errstate(all="ignore")
    def checks(self) -> list[Check]:
        """Without a maximum, only those that need none."""
        if self.fit._solution.status == Status.INVALID_DATA:
            return []
        made = [
            design.design(self.model, self.fit.data, self.choice),
            pairs.copied(self.model, self.pairs, self.agreement),
        ]
        if self.fit.converged and len(self.fish.count):
            made += self._of_residuals()
        else:  # a gross error may be why there is none
            odd = odd_lengths(self.data)
            lengths = outliers.Wild(odd, 0.0, 1.0) if len(odd) else outliers.NONE
            if len(odd) or len(self.wild_reads.place):
                made.append(outliers.outliers(self.model, self.data, lengths, self.wild_reads, 1))
        by_name = {check.name: self.advice.suited(check) for check in made}
        return [by_name.get(name, Check(name)) for name in NAMES]

    def _of_residuals(self) -> list[Check]:
        model, data, fish = self.model, self.data, self.fish
        found = spread.spread(model, fish)
        lengths = outliers.wild_lengths(fish, found.ratio)
        wild = np.isin(fish.place, [*lengths.place, *self.wild_reads.place])
        shift = 0.0
        if wild.any() and not wild.all():
            rest = fish[~wild]
            shift = np.abs(fish.step(fish.residual) - rest.step(rest.residual)).max(initial=0)
            found, fish = spread.spread(model, rest), rest
        sound = fish.rescaled(found.ratio)
        timed, explained = season(model, data, sound, self.advice)
        made = [timed, outliers.outliers(model, data, lengths, self.wild_reads, shift)]
        made += self._of_ages(self.fish.place[wild])
        bent, misfit = shape(model, sound, self.advice)
        # A season, a code or a plus group would pass for a wrong shape.
        if bent.passed or (timed.passed and not of_coding(data)[0]):
            made.append(bent)
            explained = explained + misfit
        swamped = fish.weight @ (explained**2 - _MOST_MISFIT * sound.left**2) > 0
        if np.any(explained):  # and either of those for a wrong spread, or for groups
            residual = fish.residual - explained * np.sqrt(found.ratio)
            fish = dataclasses.replace(fish, residual=residual)
            found = spread.spread(model, fish)
            sound = fish.rescaled(found.ratio)
        if found.check.passed or not swamped:
            made.append(found.check)
        if data.origin and (table := self._others(data.origin)).columns:
            length, sexes = data.length[sound.place], data.origin.sexes
            others = list(columns.labelled(sound, table, length, sexes))
            strongest = columns.strongest(sound, [c for c in others if not c.clustered])
            self.column = strongest[0] if strongest else None
            made.append(columns.groups(strongest, self.advice.for_column))
            robust = self.fit._robust
            if not (robust and robust.clusters):
                advise = functools.partial(self.advice.for_clusters, robust=bool(robust))
                made.append(columns.clusters(sound, [c for c in others if c.clustered], advise))
        return made

    def _others(self, origin: Origin) -> Table:
        """The columns to set against the residuals."""
        return (
            effects.others(self.model, self.data, origin) if self.model.formula else origin.others()
        )

    def _of_ages(self, wild: np.ndarray) -> list[Check]:
        model = self.model
        if model.true_age in (None, "uniform"):
            return []
        if self.choice and self.choice.by_length and not model.unaged:
            return []  # the ages are those of a distorted sample
        made = [effects.of_ages(self)] if model.formula else []
        made += self._of_gamma(wild, tests=1 + len(made))
        return sorted(made, key=lambda check: (check.passed, check.p or 1 * check.passed))[:1]

    def _of_gamma(self, wild: np.ndarray, tests: int) -> list[Check]:
        """`tests` is how many are made of the ages, for Bonferroni's correction."""
        model, found, predictor = self.model, self.evidence, self.fit._curves.predictor
        unknown = found.catch is None and (model.selection or predictor.of_shares)
        if model.true_age == "free" or unknown:
            return []
        sound = np.ones(len(found.rate), bool)
        sound[self._rows[wild]] = False
        p, score, words = ages.misfit(found, self.fit.estimate, sound)
        if predictor.varied:  # given the effects, which the fit's own errors are not
            in_errors = self.fish.inverse @ self._per_error(score)
        else:
            in_errors = self._in_errors @ self.fit._wald.root @ (self.fit._wald.root.T @ score)
        matters = tails.matters(np.abs(in_errors), self.precision)
        return [ages.ages(model, self.data, min(tests * p, 1), matters, words)]

    def _per_error(self, slopes: np.ndarray) -> np.ndarray:
        """From slopes in the working parameters, to those per standard error of the curve's."""
        moving = self._in_errors.any(0)
        return slopes[..., moving] @ np.linalg.pinv(self._in_errors[:, moving])

    @functools.cached_property
    def agreement(self) -> pairs.Agreement | None:
        return None if self.model.ages == "first" else pairs.agreement(self.pairs)

    @functools.cached_property
    def wild_reads(self) -> outliers.Wild:
        return outliers.wild_reads(self.pairs, self.agreement)

    @functools.cached_property
    def evidence(self) -> Evidence:
        """Groups' effects are one draw from their posterior. Their estimates would be too close to
        the data, and leave residuals that are too small."""
        curves, quick = self.fit._curves, self.fit._quick or not self.fit._binding
        found = _evidence(curves.model, curves.rows, *curves.best(drawn=True), quick=quick)
        return jax.tree.map(np.asarray, found)

    @functools.cached_property
    def _rows(self) -> np.ndarray:
        """Each row of the data's place among the model's."""
        as_given = self.fit._binding and not self.model.formula
        return np.arange(len(self.data.length)) if as_given else distinct(self.data)[1]

    @functools.cached_property
    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        """The places among all of the curve's free parameters and slopes, and their errors."""
        se, predictor = np.sqrt(self.fit._wald.covariance.diagonal()), self.fit._curves.predictor
        curve = predictor.lengths.form.parameters
        names = [*curve, *(slope.name for slope in predictor.slopes if slope.parameter in curve)]
        own = np.isin(list(self.fit.estimate), names) & (se > 0)
        return np.flatnonzero(own), se[own]

    @functools.cached_property
    def _in_errors(self) -> np.ndarray:
        """From a move of the working parameters to those of the curve's, in standard errors."""
        return np.asarray(self.evidence.moves)[self._curve[0]] / self._curve[1][:, None]

    @property
    def precision(self) -> np.ndarray:
        """Each of those standard errors as a share of its estimate; 0 unless it is linf or k."""
        (place, se), names = self._curve, np.array(list(self.fit.estimate))
        return np.where(np.isin(names[place], ("linf", "k")), se / self.fit._wald.vector[place], 0)

    @functools.cached_property
    def fish(self) -> Residuals:
        """Of the aged fish."""
        found, data = self.evidence, self.data
        count = np.ones(len(data.length)) if data.count is None else data.count
        if self.fit._reweighted is not None:
            count = count * self.fit._reweighted
        elif self.fit._unknown is not None:  # their residuals are of no one group's curve
            count = np.where(self.fit._unknown, 0, count)
        finite = np.isfinite(sum(found.expected)) & (found.expected.own > 0)
        place = np.flatnonzero(usable(data) & (count > 0) & finite[self._rows])
        rows, stands_for = self._rows[place], np.ones(len(place))
        if self.choice and self.choice.by_length:
            stands_for = self.choice.stands_for[place]
            stands_for /= np.average(stands_for, weights=count[place])
        gradient = self._per_error(np.asarray(found.gradient)[rows])
        each = found.expected._asdict() | {"rate": found.rate}
        expected = {name: np.asarray(a)[rows] for name, a in each.items()}
        return Residuals(place, count[place], stands_for, **expected, gradient=gradient)
