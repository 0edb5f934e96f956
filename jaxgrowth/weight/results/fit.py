"""The result of a weight-at-age fit, and what its model assumed, in sentences."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.ageing.results.draws import with_spread
from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.notices import Notice
from jaxgrowth.results.archive import with_tuples
from jaxgrowth.results.fit import Fit, item, normal_quantile
from jaxgrowth.results.fit_tables import led
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet
from jaxgrowth.results.result import drawing, frame
from jaxgrowth.weight.checks import fit as checks
from jaxgrowth.weight.checks.frequencies import says_equal
from jaxgrowth.weight.data.files import read_weight
from jaxgrowth.weight.data.numbers import is_table
from jaxgrowth.weight.data.weights import Origin, WeightData
from jaxgrowth.weight.model.fitted import Fitted
from jaxgrowth.weight.model.likelihood import LOG_SD, LOG_SDS
from jaxgrowth.weight.model.options import Weight
from jaxgrowth.weight.model.targets import (
    by_target,
    is_estimate,
    is_numbers,
    on_ages,
    with_tables_read,
)
from jaxgrowth.weight.results import refits

if TYPE_CHECKING:
    import pandas as pd

_PEELS, _RECENT = 5, 5
_TITLES = {
    "structures": "Effect structures, by the plain likelihood",
    "ageing": "With and without ageing error",
    "retrospective": "Proportional forecast errors, against those of the mean of recent years",
    "peels": "Each retrospective forecast",
    "read_sds": "Refits at each read SD",
}

_EFFECTS = {
    "both": "Cohort and year effects",
    "cohort": "Cohort effects only",
    "year": "Year effects only",
    "none": "No effects",
    "means": "A curve through each age's mean over years",
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class WeightFit(Fit):
    """A `Fit` with smoothed and forecast weights, whose SEs include the effects' uncertainty.

    `to_frame` also gives the tables effects, residuals, structures and, with ageing error, bias
    and ageing.
    """

    model: Weight
    data: WeightData
    _asked: Mapping[str, Columns] = dataclasses.field(default_factory=dict)
    """Refits to print, and to put in the JSON."""
    _kind: ClassVar[str] = "weight-fit"

    @property
    def objective(self) -> Any:
        """What was minimised: minus `loglik`, or the objective of `wt.tpl`."""
        return item(self._any.objective())

    @property
    def loglik(self) -> Any:
        """The marginal log-likelihood at the estimates, with all constants."""
        return item(self._any.loglik())

    @property
    def derived(self) -> Params:
        """mean_weight by age, weight by year and age, the two effects, and the curve's K."""
        return self._unpadded(super().derived)

    @property
    def derived_se(self) -> Params:
        return self._unpadded(super().derived_se)

    def weights(self, level: float = 0.95) -> "pd.DataFrame":
        """The weight in every year and at every age, with its SE and interval."""
        return frame(self._one.weights(normal_quantile(level)))

    def forecast(self) -> "pd.DataFrame":
        """The forecast weights, with a row a year and a column an age."""
        return frame(self._one.by_age(self._solution.derived, self._one.forecast_years))

    def retrospective(self, peels: int = _PEELS, recent: int = _RECENT) -> "pd.DataFrame":
        """Forecast errors by years ahead, over refits without the last 1 to `peels` years.

        `skill` is above 0 where the model beats the mean of the last `recent` years.
        """
        return frame(refits.skill(refits.retrospective(self._one, peels, recent)))

    def over_read_sds(self, sds: Sequence[float]) -> "pd.DataFrame":
        """Criteria, parameters and forecasts, refitted under a discrete normal of each SD."""
        return frame(refits.over_read_sds(self._one, np.ravel(sds).tolist()))

    def _showing(self, compare: bool, peels: int | None, recent: int, sds: list[float]) -> Self:
        """This fit with the refits that a command asked for."""
        asked = {}
        if compare:
            asked["structures"] = refits.structures(self._one)
        if compare and self.model.misread:
            asked["ageing"] = refits.with_and_without_error(self._one)
        if peels is not None:
            asked["peels"] = refits.retrospective(self._one, peels, recent)
            asked["retrospective"] = refits.skill(asked["peels"])
        if sds:
            asked["read_sds"] = refits.over_read_sds(self._one, sds)
        return dataclasses.replace(self, _asked=asked)

    @classmethod
    def _accept(cls, model: Weight, data: Any) -> tuple[Weight, WeightData]:
        data = data if isinstance(data, WeightData) else read_weight(data)
        if model.ageing_draws:
            matrices = {t: on_ages(m, data) for t, m in by_target(model.ageing_error).items()}
            model = dataclasses.replace(model, ageing_error=matrices)
        if any(map(is_table, by_target(model.frequencies).values())):
            read = with_tables_read(model.frequencies, data)
            model = dataclasses.replace(model, frequencies=read)  # so that a saved fit holds them
        if not data.batched:
            checks.refuse_other_units(data, model._kept(data))
        return model, data

    def _examine(self) -> list[Check]:
        return checks.every_check(self._one) if self.converged else []

    def _notices(self) -> list[Notice]:
        found = super()._notices()
        said = not self._batched and any(map(says_equal, self.checks))
        return [each for each in found if not (said and each.code == "equal_frequencies")]

    @classmethod
    def _hold(cls) -> Params:
        return dict.fromkeys(LOG_SDS, np.nan)

    def _review(self, refit: Any) -> Self:
        fit, lines = self, [*(self.data.origin or Origin()).warnings]
        lines += checks.other_units(self.data, self.model._kept(self.data))
        # The search stops just short of a bound, where the likelihood is all but flat.
        resting = {n: LOG_SD.lower for n in LOG_SDS if self.estimate.get(n) == LOG_SD.lower}
        if self.converged and resting.keys() - self._fix.keys():
            on_bound = dataclasses.replace(fit, _solution=refit({**self._hold(), **resting}))
            fit = on_bound if on_bound.converged else fit
        if self.converged and self.model.ageing_draws:
            solution, more = with_spread(fit._solution, refits.over_draws(fit._one))
            fit, lines = dataclasses.replace(fit, _solution=solution), lines + more
        return dataclasses.replace(fit, _warnings=(*lines, *checks.cautions(fit._one)))

    @staticmethod
    def _store(model: Weight, data: WeightData) -> dict[str, Any]:
        origin = data.origin and vars(data.origin)
        return {"model": model.describe(), "data": {**vars(data), "origin": origin}}

    @staticmethod
    def _restore(content: Mapping[str, Any]) -> tuple[Weight, WeightData]:
        options, data = dict(content["model"]), dict(content["data"])
        if matrices := options.get("ageing_error"):
            options["ageing_error"] = {key: AgeingMatrix(**m) for key, m in matrices.items()}
        data["origin"] = data["origin"] and Origin(**with_tuples(data["origin"]))
        return Weight(**options), WeightData(**data)

    @functools.cached_property
    def _any(self) -> Fitted:
        return Fitted(self.model, self.data, self._fix, self._solution, self._binding)

    @property
    def _one(self) -> Fitted:
        self._single()
        return self._any

    @property
    def _by(self) -> str:
        return "true_age" if self.model.misread else "read_age"

    def _unpadded(self, values: Params) -> Params:
        years = (slice(None),) * self._batched + (slice(len(self.data.years)),)
        return {n: v if n in ("K", "mean_weight") else v[years] for n, v in values.items()}

    def _json(self) -> dict[str, Any]:
        axes = {name: getattr(self.data, name) for name in ("years", "ages", "sources")}
        found = {**super()._json(), "objective": self.objective, **axes}
        found["weights_by"] = self._by
        if self._batched:
            return found
        ahead = self._one.forecast_years
        found["forecast"] = {
            "years": self.data.years[ahead],
            "estimate": self.derived["weight"][ahead],
            "se": self.derived_se["weight"][ahead],
        }
        if self.model.misread and np.isfinite(self.loglik):
            found["bias"] = self._one.bias_by_age()
        return {**found, **self._asked}

    def _document(self) -> Document:
        base, origin = super()._document(), self.data.origin or Origin()
        facts = [*origin.notes, *_in_words(self._any), *base.facts]
        sheets, plots = list(base.sheets), []
        if not self._batched and np.isfinite(self.loglik):
            facts.append(f"Objective ({self.model.objective}): {self.objective:.4f}.")
            sheets += self._sheets() + self._refit_sheets()
            plots = self._plots()
        title = "Weight at age" + f" from {origin.name}" * bool(self.data.origin)
        return led(self, Document(title, facts, base.warnings, sheets, plots))

    def _sheets(self) -> list[Sheet]:
        one, sheets = self._one, []
        if self.data.years[ahead := one.forecast_years]:
            sheets += [
                Sheet(name, title, functools.partial(one.by_age, values, ahead))
                for name, title, values in (
                    ("forecast", "Forecast weight at each age", self.derived),
                    ("forecast_se", "Its standard error", self.derived_se),
                )
            ]
        if self.model.misread:
            title = f"Bias at each read age in {self.data.sources[0]}, averaged over years"
            sheets.append(Sheet("bias", title, one.bias_by_age))
            sheets.append(Sheet("bias_by_year", "Bias of each observation", one.bias, False))

        def weights() -> Columns:
            table = one.weights(normal_quantile(0.95))
            return table | {"weights_by": [self._by] * len(table["year"])}

        return [
            *sheets,
            Sheet("weights", "Every year and age, with 95% intervals", weights, False),
            Sheet("effects", "Effects, as standard normals", one.effects, False),
            Sheet("residuals", "Residuals", one.residuals, False),
        ]

    def _refit_sheets(self) -> list[Sheet]:
        """Those that were asked for; the usual ones wait until they are wanted."""
        one, tables = self._one, dict[str, Callable[[], Columns]]()
        peels = min(_PEELS, int(one.cells.seen[:, 0].any(1).sum()) - 3)
        if self.converged:
            tables["structures"] = lambda: refits.structures(one)
        if self.converged and self.model.misread:
            tables["ageing"] = lambda: refits.with_and_without_error(one)
        if self.converged and peels > 0:
            tables["retrospective"] = lambda: refits.skill(
                refits.retrospective(one, peels, _RECENT)
            )
        tables |= {name: functools.partial(dict, table) for name, table in self._asked.items()}
        if sweep := self._asked.get("read_sds"):
            scalars = {name: v for name, v in sweep.items() if "[" not in name}
            tables["read_sds"] = functools.partial(dict, scalars)
        sheets = [
            Sheet(name, _TITLES[name], table, name in self._asked and name != "peels")
            for name, table in tables.items()
        ]
        if sweep:
            sheets.append(Sheet("read_sds_all", "With their forecasts", lambda: sweep, False))
        return sheets

    def _plots(self) -> list[Plot]:
        captions = {
            "forecasts": "Weight at age with 95% bands, and the first source's observations.",
            "anomalies": "Weight against each age's mean over the years with data.",
            "effects": "Cohort and year effects, with 95% intervals.",
            "fits": "Observed (points) and expected (lines) weight at each read age.",
        }
        if self.model.misread:
            captions["forecasts"] = (
                "Weight at true age, with 95% bands. The points are the first source's "
                "observations by read age, so they need not lie in the bands."
            )
        return [
            Plot(name, text, drawing("weight", name, self._one)) for name, text in captions.items()
        ]


def _in_words(fitted: Fitted) -> list[str]:
    """The data and the model, with the defaults spelt out."""
    options, data = fitted.options, fitted.data
    lines = [
        f"Ages {data.ages[0]}-{data.ages[-1]}{'+' * data.plus_group}, "
        + f"years {data.years[0]}-{data.years[-1]}"
        + f"; sources {', '.join(data.sources)}, on the scale of the first"
        * (len(data.sources) > 1)
        + ".",
        _EFFECTS[options.effects] + ", with mean 1" * options.preserve_mean + ".",
    ]
    if options.mean == "free":
        knots = dict(fitted.solution.parameters)["mean_at"].labels or ()
        lines.append(
            "Each age has its own mean weight."
            if len(knots) == len(data.ages)
            else f"Ages {', '.join(knots)} have their own mean weights. A spline gives the rest."
        )
    if options.pool_sds:
        lines.append("Each SD is replaced by what is usual for its age over all the years.")
    if options.objective == "wt-tpl":
        lines.append("The objective of wt.tpl uses every observation twice, so SEs are too small.")
    if options.unaged:
        how = "dropped" if options.unaged_sd is None else f"read with SD {options.unaged_sd:g}"
        lines.append(f"Without ages, and {how}: {', '.join(options.unaged)}.")
    if not options.misread:
        return [
            *lines,
            "Ages are taken as exact, so the weights are by read age (assess --biology read).",
        ]
    lines.append("The weights are by true age (assess --biology true).")
    matrices = by_target(options.ageing_error)
    kinds = [f"a matrix for {target}" for target in matrices]
    kinds += ["a discrete normal"] * (options.read_sd is not None)
    kinds += [f"exact ages in {target}" for target in options.known_ages]
    lines.append(
        f"Ageing error: {'; '.join(kinds) or 'none elsewhere'}. {_of_frequencies(options)}"
    )
    if options.likelihood == "mixture":
        lines.append("Each weight is taken as one fish's, from a mixture of true ages.")
    elif options.kappa is None:
        lines.append("Kappa is 0, as no n is given." if data.n is None else "Kappa is 1 / n.")
    if options.ageing_draws:
        lines.append("The standard errors include the uncertainty of the matrix.")
    return [*lines, *dict.fromkeys(note for m in matrices.values() for note in m.notes)]


def _of_frequencies(options: Weight) -> str:
    given = by_target(options.frequencies)
    estimated = [target for target, value in given.items() if is_estimate(value)]
    stated = "equally frequent" if options.mortality is None else "thinned by mortality"
    if len(estimated) < len(given):
        counted = all(is_numbers(v) for v in given.values() if not is_estimate(v))
        stated = (
            "as frequent as the numbers at age imply" if counted else "at the given frequencies"
        )
    if not estimated:
        return f"True ages are {stated}."
    where = "" if list(given) == ["all"] else f" in {', '.join(estimated)}, and elsewhere {stated}"
    return (
        f"True ages are at the frequencies that n implies{where}. That is wrong if fish were "
        "chosen for ageing by length class or by quota."
    )
