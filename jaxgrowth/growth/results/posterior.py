"""The posterior of a growth model."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
import jax
import numpy as np

from jaxgrowth.engine.contract.parameters import Params, element_names
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.mcmc.priors import Sets, expand
from jaxgrowth.engine.mcmc.run import sample_batch
from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks import fit as cautions
from jaxgrowth.growth.data.fish import GrowthData, Origin, each_row
from jaxgrowth.growth.model import priors, seasons
from jaxgrowth.growth.model.effects.predictor import GROUP
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.model.lengths import ERRORS
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.results import predictive
from jaxgrowth.growth.results import von_bertalanffy as forms
from jaxgrowth.growth.results.by_formula import ByFormula, unknown_group
from jaxgrowth.growth.results.curves import Drawn
from jaxgrowth.growth.results.description import in_words, of_data
from jaxgrowth.growth.results.fit import GrowthFit
from jaxgrowth.growth.results.report import aged, figures, span
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet
from jaxgrowth.results.posterior import Posterior
from jaxgrowth.results.result import frame

if TYPE_CHECKING:
    import pandas as pd

THRESHOLDS = (0.70, 0.60, 0.55, 0.51)
"""Of influence, from López Quintero and colleagues (2017)."""

_MOST_LISTED = 6
_SLIGHT_SLANT = 0.7
_CONDITIONAL = "given drawn ages (Hatch & Jiao); not for choosing a model"
_NO_INFLUENCE = (
    "Under true_age 'free', a random effect or an unknown group, a fish has no influence of its "
    "own to measure."
)
_NOT_RANDOM = "The predictive check is for random samples, not for fish chosen by length."


class GrowthPosterior(Posterior):
    """A `Posterior` that also predicts length at age, ages each fish, and checks the fit."""

    model: Growth
    data: GrowthData
    _kind: ClassVar[str] = "growth-posterior"
    _store = staticmethod(GrowthFit._store)
    _restore = staticmethod(GrowthFit._restore)

    @functools.cached_property
    def derived(self) -> Params:
        """Draws of the other forms of a von Bertalanffy curve."""
        if self.model.curve != "von-bertalanffy" or not self._usable:
            return {}
        return forms.values(self.draws, forms.reference_ages(self.model, self.data))

    def predict(self, age: Any, level: float = 0.95, *, at: Any = None) -> "pd.DataFrame":
        """Length at each true age: its median, SD and interval, and the interval for a new fish.

        `scatter` is the SD of length among fish of that age, or of log length under a log error.
        With a formula, `at` gives covariates or a group, as for a fit.
        """
        return frame(self._curves.predicted(age, level, at))

    def fish(self) -> "pd.DataFrame":
        """Each fish's age, with a 95% interval if it is latent, and the fish's influence."""
        return frame(self._fish)

    def check(self, *, conditional: bool = False) -> dict[str, float]:
        """The posterior predictive `p` of chi-square, with `mean_deviance`, `p_d` and `dic`.

        Ages are integrated out unless `conditional`, which treats them as parameters, as Hatch &
        Jiao do. That DIC can prefer the wrong model.
        """
        if not self._random:
            raise InputError(_NOT_RANDOM)
        checks = self._checks
        dic = checks.conditional_dic if conditional else self._scores.dic
        p = predictive.p_value(checks.conditional_chi2 if conditional else checks.chi2)
        return {"p": p, **{name: float(getattr(dic, name)) for name in reversed(dic._fields)}}

    def influence(self, thresholds: Sequence[float] = THRESHOLDS) -> "pd.DataFrame":
        """Drop the fish whose influence is above each threshold, and sample again.

        Gives how many were dropped, at which ages, and each median's change in percent.
        """
        return frame(self._refits(thresholds))

    @classmethod
    def _expecting(cls, model: Growth, given: Any) -> Growth:
        """A prior on read_cv makes `estimate` its default; a set's does so for latent ages only."""
        latent = model.ages or model.true_age or model.read_error or model.integrate
        wanted = expand(given, priors.PRIOR_SETS, ("read_cv",) if latent else ())
        open_to_it = model.read_cv is None and model.ages not in SUMMARIES and not model.matrix
        if open_to_it and "read_cv" in wanted:
            model = dataclasses.replace(model, read_cv="estimate")
        return model.with_parameters(expand(given, priors.PRIOR_SETS, ()))

    @classmethod
    def _prior_sets(cls) -> Sets:
        return priors.PRIOR_SETS

    def _review(self, given: Any) -> Self:
        settled = {**self._inputs.fix, **expand(given, priors.PRIOR_SETS, ())}
        lines = [
            *cautions.of_data(self.model, self.data, settled),
            *priors.misfits(given, self.data),
        ]
        if "c" in self._run.priors:
            lines += seasons.cautions(self.median["c"])
        skewed = "slant" in self._run.priors and self._run.sampler == "independence"
        if skewed and abs(self.median["slant"]) < _SLIGHT_SLANT:
            lines.append(
                Notice(
                    "slight_slant",
                    "The slant is slight. Its posterior then has a shelf across 0, which this "
                    "sampler can visit too seldom.",
                    "If its sign matters, use the sampler 'nuts'.",
                )
            )
        return dataclasses.replace(self, _warnings=(*self._warnings, *lines))

    def _showing(self, shown: tuple[str, ...]) -> Self:
        return dataclasses.replace(self, _shown=shown)

    def _observations(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self._curves.effects:  # they are integrated out, so a unit is a whole group
            return super()._observations(weights)
        listed, index = each_row(self.model.counted(self.data))
        return listed["row"], index, listed.get("count", np.ones(len(index)))

    @property
    def _latent(self) -> bool:
        return self.model.ages not in SUMMARIES

    @property
    def _has_influence(self) -> bool:
        """Whether each fish in the table of them has a likelihood of its own."""
        tied = self.model.true_age == "free" or GROUP in (self.data.covariates or ())
        return not (tied or unknown_group(self.model, self.data))

    @property
    def _random(self) -> bool:
        return not (self.model.unaged or self.model.selection)

    @functools.cached_property
    def _curves(self) -> Drawn:
        return Drawn(self)

    @functools.cached_property
    def _by_formula(self) -> ByFormula | None:
        return ByFormula(self._curves) if self.model.formula and self._usable else None

    @functools.cached_property
    def _checks(self) -> predictive.Checks:
        return predictive.check(self._curves, self._run.draws, self._inputs.seed, self._random)

    @functools.cached_property
    def _fish(self) -> Columns:
        """With a formula, ages are those at the likeliest draw."""
        own = self._units() if self._has_influence else {}
        if self.model.formula:
            return {**self._curves.fish, **self._curves.of_each_fish(own)}
        ages = self._checks.ages if self._latent else {"age": self._checks.ages["age"].round(9)}
        return self._curves.of_each_fish({**ages, **own, **self._checks.outliers})

    @functools.cached_property
    def _curve(self) -> Columns:
        fish = self._fish if self.model.formula else {"age": self._checks.ages["age"]}
        return self._curves.predicted(span(fish))

    def _refits(self, thresholds: Sequence[float]) -> Columns:
        try:
            limits = np.asarray(thresholds, float).ravel()
        except (TypeError, ValueError):
            limits = np.zeros(1)
        if not (len(limits) and np.all((limits > 0.5) & (limits < 1))):
            raise InputError(f"thresholds must lie between 0.5 and 1, not {thresholds!r}.")
        if not self._has_influence:
            raise InputError(_NO_INFLUENCE)
        rows, influence = self._bound[1], self._units()["influence"]
        count = np.nan_to_num(rows.count) * ~np.isnan(rows.length)
        dropped = np.pad(influence, (0, len(count) - len(influence))) > limits[:, None]
        dropped &= count > 0
        # Thresholds that drop the same fish share a refit, and one that drops none needs none.
        cases, case = np.unique(dropped, axis=0, return_inverse=True)
        enough = ~cases @ count > 2 * self._run.free.sum()
        unknown = self._run.summary._replace(median=np.nan * self._run.summary.median)
        too_few = self._run._replace(status=Status.TOO_FEW_DATA, summary=unknown)
        runs = [too_few if drops.any() else self._run for drops in cases]
        needed = np.flatnonzero(cases.any(1) & enough)
        if len(needed):
            batch = jax.tree.map(lambda a: np.broadcast_to(a, (len(needed), *a.shape)), rows)
            batch = eqx.tree_at(lambda d: d.count, batch, np.where(cases[needed], 0, rows.count))
            problem, inputs = self._with_priors(self._inputs.given), self._inputs
            refits = sample_batch(problem, batch, inputs.seed, inputs.settings)
            for i, run in zip(needed, refits, strict=True):
                runs[i] = run
        runs = [runs[i] for i in case.ravel()]
        medians = np.array([run.summary.median for run in runs])
        with np.errstate(all="ignore"):
            change = 100 * np.abs(1 - medians / self._run.summary.median)
        columns = zip(element_names(self._inputs.parameters), change.T, self._run.free, strict=True)
        return {
            "threshold": limits,
            "dropped": dropped @ count,
            "status": [run.status.label for run in runs],
            **{f"{name} %": values for name, values, free in columns if free},
            "ages (fish)": [_tally(self._checks.ages["age"][d], count[d]) for d in dropped],
        }

    @functools.cached_property
    def _influence(self) -> Columns:
        return self._refits(THRESHOLDS)

    def _predictive(self) -> Columns:
        rows = {"integrated out" if self._latent else "known": self.check()}
        if self._latent:
            rows[_CONDITIONAL] = self.check(conditional=True)
        columns = {key: [row[key] for row in rows.values()] for key in self.check()}
        return {**columns, "ages": list(rows)}

    def _json(self) -> dict[str, Any]:
        found = super()._json()
        if self._usable and self._random and "predictive" in self._shown:
            found["predictive"] = self.check()
            if self._latent:
                found["conditional"] = self.check(conditional=True)
        if self._usable and self._has_influence and "influence" in self._shown:
            found["influence"] = self._influence
        return found

    def _document(self) -> Document:
        base, origin = super()._document(), self.data.origin or Origin()
        formula, plots = self._by_formula, list(base.plots)
        sheets = [sheet for sheet in base.sheets if formula or sheet.name != "units"]
        if self._usable:
            tables = [
                ("curve", "Length at age, with 95% intervals", lambda: self._curve),
                ("fish", "Each fish", lambda: self._fish),
            ]
            if self._random:
                tables.append(("predictive", "Posterior predictive p, and DIC", self._predictive))
            if self._has_influence and "influence" in self._shown:
                title = "Change in each median without the influential fish"
                tables.append(("influence", title, lambda: self._influence))
            sheets += [Sheet(*table, brief=table[0] in self._shown) for table in tables]
            sheets += formula.sheets() if formula else []
            plots = self._plots(origin.length, plots)
        title = "Growth posterior" + f" for {origin.name}" * bool(self.data.origin)
        facts = [*of_data(self.model, self.data), *in_words(self.model, self._fix)]
        facts += [*(formula.facts() if formula else []), *base.facts]
        facts += [_NO_INFLUENCE] * (not self._has_influence and "influence" in self._shown)
        facts += [_NOT_RANDOM] * (not self._random and "predictive" in self._shown)
        return Document(title, facts, base.warnings, sheets, plots)

    def _plots(self, length: str, general: list[Plot]) -> list[Plot]:
        age = "Estimated age" if self._latent else "Age"
        scatter = f"log {length}" if ERRORS[str(self.model.error)].logged else length

        def chi2() -> Any:
            panels = {"Ages integrated out" if self._latent else "Known ages": self._checks.chi2}
            if self._latent:
                panels["Given drawn ages"] = self._checks.conditional_chi2
            return figures().discrepancy(panels)

        def curve() -> Any:
            figure = figures().curve(aged(self._fish), self._curve, length, age)
            return formula.marked(figure) if formula else figure

        formula = self._by_formula
        caption = formula.caption if formula else "The posterior curve."
        if formula:
            caption_of = "Residuals of length about each fish's own curve."
            residuals = Plot(
                "residuals", caption_of, lambda: figures().residuals(*self._curves.residuals())
            )
            general = [residuals, *formula.plots(), *general]
        plots = [
            Plot(
                "curve", caption + " Each fish is at its posterior mean age." * self._latent, curve
            ),
            *general,
            Plot("chi2", "Chi-square of replicated against observed lengths.", chi2),
            Plot(
                "variance",
                "The scatter of length by age, with its 95% interval.",
                lambda: figures().variance(self._curve, scatter),
            ),
            Plot(
                "influence",
                "Each fish's influence: 0.5 is none. Lines mark the thresholds for refitting.",
                lambda: figures().influence(self._fish, THRESHOLDS, length, age),
            ),
        ]
        shown = {"chi2": self._random, "influence": self._has_influence}
        return [plot for plot in plots if shown.get(plot.name, True)]


def _tally(age: np.ndarray, count: np.ndarray) -> str:
    """How many fish have each age; in runs of ages where there are too many to list."""
    whole = np.round(age).astype(int)
    width = 1 if len(set(whole)) <= _MOST_LISTED else 1 + np.ptp(whole) // _MOST_LISTED
    firsts, place = np.unique(whole - (whole - min(whole, default=0)) % width, return_inverse=True)
    labels = [f"{a}" if width == 1 else f"{a}-{a + width - 1}" for a in firsts]
    return ", ".join(f"{a} ({n:g})" for a, n in zip(labels, np.bincount(place, count), strict=True))
