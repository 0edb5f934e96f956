"""Curves and parameters for any cases, with intervals: from a fit, or from a posterior's draws."""

import abc
import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.growth.data.fish import GrowthData, distinct
from jaxgrowth.growth.model.effects import binding, fitted
from jaxgrowth.growth.model.effects.moves import is_logged
from jaxgrowth.growth.model.effects.random import DENSE_NODES
from jaxgrowth.growth.model.effects.small_samples import freedom
from jaxgrowth.growth.results.effects.cases import NO_GROUP, Cases, Sampled
from jaxgrowth.results.fit import normal_quantile

Table = dict[str, np.ndarray]
Tables = tuple[Table, Table, Table]

_STEP = 0.01  # in standard errors
_AT_ONCE = 512
_DRAWS, _FISH_A_DRAW = 500, 8

_of_groups = compiled(fitted.of_groups, quick=True)
_curves = compiled(fitted.curves)
_level_chances = compiled(fitted.level_chances, quick=True)
_each_fish = compiled(fitted.each_fish, quick=True)


class Curves(abc.ABC):
    """Of one result, which has a `model`, `data` and `_bound`."""

    points: np.ndarray
    """As `fitted` takes them. The first is the best."""
    fix: Params | None
    spread: str
    """The heading for the uncertainty of an estimate."""

    def __init__(self, result: Any) -> None:
        self.model, self.data = result._bound
        self.options, self.counted = result.model, result.model.counted(result.data)
        self.sampled = Sampled(binding.design_of(result.model, result.data), self.counted.length)
        self.effects = len(self.model.random)

    @functools.cached_property
    def listed(self) -> GrowthData:
        """The counted fish, with one of an unknown level at each that it is likely to be of."""
        if self.model.shares is None:
            return self.counted
        at = (self.fix, self.points[0], self.groups.mean[0])
        chances = np.asarray(_level_chances(self.model, binding.real_rows(self.counted), *at))
        return binding.at_their_levels(self.counted, chances[distinct(self.counted)[1]])

    @functools.cached_property
    def rows(self) -> GrowthData:
        return binding.real_rows(self.listed)

    @functools.cached_property
    def groups(self) -> fitted.Groups:
        if not self.effects:
            none = np.zeros((len(self.points), 0, 1))
            return fitted.Groups(None, none, none[:, None][:, :0], none)  # type: ignore[arg-type]
        nodes = DENSE_NODES[self.effects] if self.fix is not None else self.model.nodes
        model = dataclasses.replace(self.model, nodes=nodes)
        return jax.tree.map(np.asarray, _of_groups(model, self.data, self.fix, self.points))

    @property
    def drawn(self) -> Any:
        return self.groups.draw[0]

    @functools.cached_property
    def fish(self) -> Table:
        """For each of `rows`, at the best point, with each group's effects at their mean."""
        at = (self.fix, self.points[0], self.groups.mean[0])
        return jax.tree.map(np.asarray, _each_fish(self.model, self.rows, *at))

    def tables(self, cases: Cases, level: float = 0.95) -> Tables:
        """Length at age; the parameters that differ among fish; and the random effects."""
        normal_quantile(level)
        size = len(cases.age)
        padded = cases if size else self.sampled.at([1.0])
        runs = np.resize(np.arange(len(padded.age)), (-(-len(padded.age) // _AT_ONCE), _AT_ONCE))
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
        covariance = np.moveaxis(np.asarray(self.groups.covariance)[..., cases.group], -1, 1)
        sound = named[None, :] & np.isfinite(covariance.sum((2, 3)))
        factor = np.linalg.cholesky(np.where(sound[..., None, None], covariance + 1e-12 * eye, eye))
        return self.groups.mean[..., cases.group] * named, factor

    def _at(self, points: np.ndarray, z: np.ndarray, scores: np.ndarray, cases: Cases) -> Any:
        at = (points, z, scores, cases.columns, cases.age)
        found = _curves(self.model, self.data, self.fix, *at, quick=self.fix is not None)
        return jax.tree.map(np.asarray, found)

    def _ordered(self, parameters: Params) -> Params:
        return {n: parameters[n] for n in self.model.parameters() if n in parameters}


class Estimated(Curves):
    """By the delta method. A group's own effects add their variance given the parameters."""

    spread = "se"

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        x, root = fit._solution.x, fit._solution.root
        self.points = x + _STEP * np.pad(np.nan_to_num(root.T), ((1, 0), (0, 0)))
        self.fix, self.sound = fit._fix, 1.0 if np.isfinite(root).all() else np.nan

    def _tables(self, cases: Cases, level: float) -> Tables:
        count, z = len(self.points), normal_quantile(level)
        width = freedom(self.model, self.data).quantile(level) if self.effects else z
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
            se, logged = errors(values)[0], is_logged(self.model.lengths, name)
            ends = np.array([[-width], [width]]) * se
            ends = values[0] * np.exp(ends / values[0]) if logged else values[0] + ends
            parameters |= _columns(name, "se", values[0], se, *ends)
        deviations: Table = {}
        for name, values in found.deviations.items():
            deviations |= {name: values[0], f"{name}_se": errors(values)[0]}
        return {**bands, "prediction_upper": length + reach[1]}, parameters, deviations


class Drawn(Curves):
    """Posterior medians and equal-tailed intervals. Given a draw, effects are taken as normal."""

    spread = "sd"

    def __init__(self, posterior: Any) -> None:
        super().__init__(posterior)
        draws = posterior._run.draws.reshape(-1, posterior._run.draws.shape[-1])
        kept = draws[np.linspace(0, len(draws) - 1, _DRAWS).astype(int)]
        # The medians of correlated parameters need not lie together, so the likeliest draw leads.
        self.points, self.fix = np.vstack([draws[posterior._run.loglik.argmax()], kept[1:]]), None

    def _tables(self, cases: Cases, level: float) -> Tables:
        random, tails = np.random.default_rng(0), [0.5, 0.5 - level / 2, 0.5 + level / 2]
        mean, factor = self._posterior(cases)
        z = mean + np.einsum("pcij,pj->pic", factor, _scores(random, self.effects))
        scores, named = _scores(random, _FISH_A_DRAW), cases.group != NO_GROUP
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
        return bands, parameters, deviations


def _scores(random: np.random.Generator, each: int) -> np.ndarray:
    """Evenly spaced normal quantiles, dealt out among the draws."""
    from scipy.special import ndtri

    size = _DRAWS * each
    return ndtri((random.permutation(size) + 0.5) / max(size, 1)).reshape(_DRAWS, each)


def _columns(name: str, spread: str, *values: np.ndarray) -> Table:
    return dict(
        zip((name, *(f"{name}_{w}" for w in (spread, "lower", "upper"))), values, strict=True)
    )
