"""Curves and parameters for any cases, with intervals: from a fit, or from a posterior's draws."""

import abc
import functools
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.mcmc.record import thinned
from jaxgrowth.engine.runtime.programs import bucket, compiled
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, distinct, each_row, labels_of
from jaxgrowth.growth.model import binding, fitted
from jaxgrowth.growth.model.effects.small_samples import freedom
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.model.likelihood import Modes
from jaxgrowth.growth.results.cases import NO_GROUP, Cases, Sampled, checked_ages
from jaxgrowth.growth.results.report import aged
from jaxgrowth.results.intervals import normal_quantile
from jaxgrowth.results.output.document import Columns

Table = dict[str, np.ndarray]
Tables = tuple[Table, Table, Table]

_STEP = 0.01  # in standard errors
_PLAIN_DRAWS, _DRAWS, _FISH_A_DRAW = 2000, 500, 8
_effects_at = compiled(fitted.effects_at, quick=True)
_curves = compiled(fitted.curves)
_curve_bands = compiled(fitted.curve_bands, quick=True)
_level_chances = compiled(fitted.level_chances, quick=True)
_each_fish = compiled(fitted.each_fish, quick=True)


class Curves(abc.ABC):
    """Of one result, which has a `model`, `data` and `_bound`. Each part is worked out when it is
    first wanted."""

    points: np.ndarray
    """As `fitted` takes them. With a formula, the first is the best."""
    fix: Params | None
    spread: str
    """The heading for the uncertainty of an estimate."""
    at_once: int
    """How many cases one call takes."""

    def __init__(self, result: Any) -> None:
        self.model, self.data = result._bound
        self.options, self.given = result.model, result.data
        self.counted, self.predictor = result.model.counted(result.data), self.model.predictor
        self.effects = len(self.predictor.effects)

    @functools.cached_property
    def sampled(self) -> Sampled:
        return Sampled(binding.design_of(self.options, self.given), self.counted.length)

    @functools.cached_property
    def listed(self) -> GrowthData:
        """The counted fish, with one of an unknown level at each that it is likely to be of."""
        if self.predictor.shares is None:
            return self.counted
        rows = binding.real_rows(self.counted)
        chances = np.asarray(_level_chances(self.model, rows, *self.best()))
        return binding.at_their_levels(self.counted, chances[distinct(self.counted)[1]])

    @functools.cached_property
    def rows(self) -> GrowthData:
        """The distinct ones of those, for the model."""
        return binding.real_rows(self.listed) if self.predictor.varied else self.data

    def modes_at(self, points: np.ndarray) -> Modes:
        """The posterior of the effects at each point."""
        if not (self.effects or self.model.free):
            return Modes(None)
        return jax.tree.map(np.asarray, _effects_at(self.model, self.data, self.fix, points))

    @functools.cached_property
    def modes(self) -> Modes:
        """At every point if there are groups, and otherwise at the first."""
        return self.modes_at(self.points if self.effects else self.points[:1])

    def best(self, *, drawn: bool = False) -> tuple[Any, ...]:
        """The last arguments of `fitted.Given.at`: groups are at their mean, or else `drawn`."""
        modes = jax.tree.map(lambda a: a[0], self.modes)
        effects = fitted.Effects(modes.draw if drawn else modes.mean, modes.year_classes)
        return self.fix, self.points[0], effects

    def of_each_fish(self, values: Columns) -> Columns:
        """A table of the listed fish, from values for each of `rows`."""
        data = self.listed
        listed, index = each_row(data)
        table = listed | {name: a[index] for name, a in values.items()}
        if self.predictor.shares is None or data._mixture is None:
            return table
        shown, name = ~np.isnan(data.length) & (data.count > 0), data._mixture.column
        return beside({name: labels_of(data, name)[shown].astype(object)}, table)

    @functools.cached_property
    def fish(self) -> Columns:
        """Each one's age and residual, at the best point."""
        found = _each_fish(self.model, self.rows, *self.best())
        return self.of_each_fish(jax.tree.map(np.asarray, found))

    def residuals(self) -> tuple[Columns, str]:
        """The aged fish by their reads, since an age estimated from length would correlate with
        the residuals; and a label for that axis."""
        if self.options.ages in SUMMARIES:
            return self.fish, "Age"
        reads = np.ma.masked_invalid(self.rows.reads[each_row(self.listed)[1]]).mean(1)
        age = np.where(np.ma.getmaskarray(reads), self.fish["age"], reads.data)
        return aged({**self.fish, "age": age}), "Mean read"

    def predicted(self, age: Any, level: float = 0.95, at: Any = None) -> Columns:
        """Length at each true age, for any covariates and groups that `at` names."""
        if self.predictor.varied:
            cases = self.sampled.at(age, at)
            return beside(cases.shown, self.tables(cases, level)[0])
        if at is not None and len(at):
            raise InputError("at is for a model with a formula.")
        return self._plain(checked_ages(age), level)

    def _plain(self, age: np.ndarray, level: float) -> Table:
        return self.tables(Cases(age, {}, np.full(len(age), NO_GROUP), {}), level)[0]

    def tables(self, cases: Cases, level: float = 0.95) -> Tables:
        """Length at age; the parameters that differ among fish; and the random effects."""
        normal_quantile(level)
        size = len(cases.age)
        padded = cases if size else self.sampled.at([1.0])
        runs = np.resize(np.arange(max(size, 1)), (-(-max(size, 1) // self.at_once), self.at_once))
        with np.errstate(all="ignore"):
            parts = [self._tables(padded.some(rows), level) for rows in runs]
        bands, parameters, deviations = (
            {name: np.concatenate([part[name] for part in each])[:size] for name in each[0]}
            for each in zip(*parts, strict=True)
        )
        return {"age": cases.age, **bands}, parameters, deviations

    @abc.abstractmethod
    def _tables(self, cases: Cases, level: float) -> Tables: ...

    def _posterior(self, cases: Cases) -> tuple[np.ndarray, np.ndarray]:
        """The effects' means and Cholesky factors by point and case; the prior's for no group."""
        named, eye = cases.group != NO_GROUP, np.eye(self.effects)
        if not self.effects:
            return np.zeros((len(self.points), 0, len(named))), np.zeros(
                (len(self.points), len(named), 0, 0)
            )
        covariance = np.moveaxis(self.modes.covariance[..., cases.group], -1, 1)
        sound = named[None, :] & np.isfinite(covariance.sum((2, 3)))
        factor = np.linalg.cholesky(np.where(sound[..., None, None], covariance + 1e-12 * eye, eye))
        return self.modes.mean[..., cases.group] * named, factor

    def _at(self, points: np.ndarray, z: np.ndarray, scores: np.ndarray, cases: Cases) -> Any:
        at = (points, z, scores, cases.columns, cases.age)
        found = _curves(self.model, self.data, self.fix, *at, quick=self.fix is not None)
        return jax.tree.map(np.asarray, found)

    def _ordered(self, parameters: Params) -> Params:
        return {n: parameters[n] for n in self.model.parameters() if n in parameters}


class Estimated(Curves):
    """By the delta method. A group's own effects add their variance given the parameters."""

    spread, at_once = "se", 512

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        x, root = fit._solution.x, fit._solution.root
        self.points = x + _STEP * np.pad(np.nan_to_num(root.T), ((1, 0), (0, 0)))
        self.fix, self.sound = fit._fix, 1.0 if np.isfinite(root).all() else np.nan
        self.root = root

    def _plain(self, age: np.ndarray, level: float) -> Table:
        """By exact derivatives."""
        wide = np.resize(age, bucket(len(age), least=256, steps=1))
        at = (self.fix, self.points[0], self.root, wide, normal_quantile(level))
        bands = _curve_bands(self.model, self.data, *at)
        return {name: np.asarray(bands[name])[: len(age)] for name in fitted.BANDS}

    def _tables(self, cases: Cases, level: float) -> Tables:
        count, z = len(self.points), normal_quantile(level)
        width = freedom(self.predictor, self.data).quantile(level) if self.effects else z
        mean, factor = self._posterior(cases)
        points = np.vstack([self.points, *[self.points[:1]] * self.effects])
        effects = np.concatenate([mean, mean[0] + _STEP * factor[0].T])
        found = self._at(points, effects, np.tile([-z, z], (len(points), 1)), cases)

        def errors(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The standard error, and the SD between groups where no group is named."""
            squares = ((values - values[0]) / _STEP) ** 2
            own, named = squares[count:].sum(0), cases.group != NO_GROUP
            return self.sound * np.sqrt(squares[:count].sum(0) + own * named), (own * ~named) ** 0.5

        length, (se, between) = found.length[0], errors(found.length)
        reach = np.hypot(found.fish[0] - length, width * np.hypot(se, between))
        bands = {"length": length, "se": se, "lower": length - width * se}
        bands |= {"upper": length + width * se, "prediction_lower": length - reach[0]}
        parameters: dict[str, Any] = {}
        for name, values in self._ordered(found.parameters).items():
            se, logged = errors(values)[0], self.predictor.logged(name)
            ends = np.array([[-width], [width]]) * se
            ends = values[0] * np.exp(ends / values[0]) if logged else values[0] + ends
            parameters |= _columns(name, "se", values[0], se, *ends)
        deviations: Table = {}
        for name, values in found.deviations.items():
            deviations |= {name: values[0], f"{name}_se": errors(values)[0]}
        return {**bands, "prediction_upper": length + reach[1]}, parameters, deviations


class Drawn(Curves):
    """Posterior medians and equal-tailed intervals. Given a draw, effects are taken as normal."""

    spread, at_once = "sd", 128

    def __init__(self, posterior: Any) -> None:
        super().__init__(posterior)
        self.points, self.fix = thinned(posterior._run.draws, _PLAIN_DRAWS), None
        if self.predictor.varied:
            draws = np.concatenate(posterior._run.draws)
            self.points = draws[np.linspace(0, len(draws) - 1, _DRAWS).astype(int)]
            # The medians of correlated parameters need not lie together, so the likeliest leads.
            self.points[0] = draws[posterior._run.loglik.argmax()]

    def _tables(self, cases: Cases, level: float) -> Tables:
        random, tails = np.random.default_rng(0), [0.5, 0.5 - level / 2, 0.5 + level / 2]
        mean, factor = self._posterior(cases)
        z = mean + np.einsum("pcij,pj->pic", factor, self._scores(random, self.effects))
        scores, named = self._scores(random, _FISH_A_DRAW), cases.group != NO_GROUP
        found = new = self._at(self.points, z * named, scores, cases)
        if self.effects and not named.all():
            new = self._at(self.points, z, scores, cases)
        length, lower, upper = np.quantile(found.length, tails, axis=0)
        fish = np.quantile(new.fish, tails[1:], axis=(0, 1))
        bands = {"length": length, "sd": found.length.std(0), "lower": lower, "upper": upper}
        parameters: dict[str, Any] = {}
        for name, values in self._ordered(found.parameters).items():
            middle, *ends = np.quantile(values, tails, axis=0)
            parameters |= _columns(name, "sd", middle, values.std(0), *ends)
        deviations: Table = {}
        for name, values in found.deviations.items():
            deviations |= {name: np.median(values, 0), f"{name}_sd": values.std(0)}
        bands |= {"prediction_lower": fish[0], "prediction_upper": fish[1]}
        names = ("scatter", "scatter_lower", "scatter_upper")
        bands |= zip(names, np.quantile(found.scatter, tails, axis=0), strict=True)
        return bands, parameters, deviations

    def _scores(self, random: np.random.Generator, each: int) -> np.ndarray:
        """Evenly spaced normal quantiles, dealt out among the draws, which leave far less noise in
        a band than random ones would."""
        from scipy.special import ndtri

        size = len(self.points) * each
        scores = ndtri((random.permutation(size) + 0.5) / max(size, 1))
        return scores.reshape(len(self.points), each)


def beside(shown: Columns, table: Columns) -> Columns:
    """Users' columns and then ours, which keep their names."""
    return {**{f"{n} (column)" if n in table else n: a for n, a in shown.items()}, **table}


def _columns(name: str, spread: str, *values: np.ndarray) -> Table:
    return dict(
        zip((name, *(f"{name}_{w}" for w in (spread, "lower", "upper"))), values, strict=True)
    )
