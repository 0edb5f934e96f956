"""The result of a life-history fit."""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, usable
from jaxgrowth.growth.results.by_formula import unknown_group
from jaxgrowth.growth.results.clusters import labels_of
from jaxgrowth.growth.results.exports import Exported
from jaxgrowth.growth.results.fit import GrowthFit, require_a_factor
from jaxgrowth.life_history.checks.assumptions import checks
from jaxgrowth.life_history.data.files import read_life_history
from jaxgrowth.life_history.data.specimens import Labels, LifeData, LifeGroups
from jaxgrowth.life_history.model.classical import first_read
from jaxgrowth.life_history.model.options import LifeHistory, Plan
from jaxgrowth.life_history.results import cautions, report, retreat, synthesis, tables
from jaxgrowth.life_history.results.classical import Classical
from jaxgrowth.life_history.results.growth import GrowthPart
from jaxgrowth.notices import Notice
from jaxgrowth.results import calls
from jaxgrowth.results.fit import Fit, item
from jaxgrowth.results.fit_tables import led
from jaxgrowth.results.output.document import Document, records
from jaxgrowth.results.result import frame

if TYPE_CHECKING:
    import pandas as pd

_FIRST = ("linf", "k", "a50", "l50", "z")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LifeHistoryFit(Exported, Fit):
    """A `Fit` of every part that the data allow, with the classical estimates beside it."""

    model: LifeHistory
    data: LifeData
    _by: str | None = dataclasses.field(default=None, kw_only=True)
    """In one group's fit, the column that parts the groups."""
    _unknown: np.ndarray | None = dataclasses.field(default=None, kw_only=True)
    """In one group's part of a mixture, the rows that may belong to another group."""
    _kind: ClassVar[str] = "life-history-fit"

    @property
    def loglik(self) -> Any:
        """The log density of the data as measured. Maturity counts once, at age if it can."""
        return item(self._solution.loglik - self._solution.derived["aside"])

    @property
    def derived(self) -> Params:
        """Other forms of a von Bertalanffy curve, for a single fit."""
        return self._growth.derived if self._growth else {}

    @property
    def derived_se(self) -> Params:
        return self._growth.derived_se if self._growth else {}

    @property
    def classical(self) -> dict[str, dict[str, float]]:
        """The `estimate` and `se` of each parameter by the usual method, from the first read."""
        self._single()
        found = self._classical.estimates
        return {name: {"estimate": float(v), "se": float(se)} for name, (v, se) in found.items()}

    def predict(self, age: Any, *, at: Any = None) -> "pd.DataFrame":
        """Mean length and its SD, mean weight and the share mature at each true age, with SEs.

        With a formula, `at` gives covariates by column, with one value or one for each age. Those
        that it leaves out are averaged over the fish, and the curve is the median group's.
        """
        self._single()
        return frame(tables.at_age(self, age, at))

    def _sources(self, units: str | None) -> tuple[dict[str, Any], str]:
        self._single()
        return {"": synthesis.source(self, units)}, ""

    @classmethod
    def _accept(cls, model: LifeHistory, data: Any) -> tuple[LifeHistory, LifeData]:
        if isinstance(data, LifeGroups):
            raise InputError("This takes one set of fish. Give one of the groups, `groups[label]`.")
        data = LifeData(data) if isinstance(data, GrowthData) else data
        data = data if isinstance(data, LifeData) else read_life_history(data)
        require_a_factor(model, data.fish)
        return model, model._with_columns(data)

    @classmethod
    def _fixing(cls, model: LifeHistory, fix: Mapping[str, Any] | None) -> Any:
        return GrowthFit._fixing(model, fix)

    @classmethod
    def _hold(cls) -> Params:
        return GrowthFit._hold()

    def _review(self, refit: Any) -> Self:
        if not self.converged and not self.model._settled and (simpler := self._simpler()):
            return simpler
        lines = list(cautions.of_fit(self))
        if self._growth:
            lines += cautions.of_growth(self._growth._review(refit))
        reviewed = dataclasses.replace(self, _warnings=tuple(lines))
        vars(reviewed)["_plan"] = self._plan
        return reviewed

    def _simpler(self) -> Any:
        for model, message in retreat.steps(self._plan, self.status, self._resting()):
            with contextlib.suppress(InputError):
                names = model.bind(self.data)[0].parameters()
                fix = {name: value for name, value in self._fix.items() if name in names}
                if (fit := calls.fit(model, self.data, fix=fix, _quick=self._quick)).converged:
                    return dataclasses.replace(
                        fit, _warnings=(Notice("simpler_fit", message), *fit._warnings)
                    )
        return None

    def _after(self, first: Fit, **fields: Any) -> Self:
        """With these fields changed. What an earlier fit had to give up still needs saying."""
        gave_up = [notice for notice in first._warnings if notice.code == "simpler_fit"]
        warnings = tuple(dict.fromkeys([*gave_up, *self._warnings]))
        new = dataclasses.replace(self, _warnings=warnings, **fields)
        vars(new)["_plan"] = self._plan
        return new

    def _remedied(self, applied: Any, first: Fit) -> Self:
        new = super()._remedied(applied, first)
        if "mature_ceiling" in self.estimate.keys() - first.estimate.keys():
            new = dataclasses.replace(new, _warnings=(*new._warnings, cautions.of_ceiling(self)))
        return new._after(first)

    def _examine(self) -> list[Check]:
        return checks(self)

    def _check_method(self, method: str) -> None:
        if self._unknown is not None and method in ("profile", "bootstrap"):
            raise InputError(
                f"With --unknown-group, a life history has no {method} intervals. Use wald or "
                "robust."
            )

    def _widened(self, wald: Mapping[str, Any], level: float) -> dict[str, Any]:
        if "z" not in wald and not self.model.formula:
            return {}
        model, rows = self.model.bind(self.data, batched=True) if self._batched else self._bound
        with np.errstate(all="ignore"):
            found = model.small_sample(self._solution.estimate, self._solution.se, rows, level)
        # A few clusters may call for a wider one still.
        return {
            name: (np.fmin(low, wald[name][0]), np.fmax(high, wald[name][1]))
            if self._robust and self._robust.clusters
            else (low, high)
            for name, (low, high) in found.items()
        }

    def _clusters(self, cluster: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count = self.data.count
        return np.arange(len(count)), count, labels_of(self.data.fish, cluster, count > 0)

    def _resamples(self, replicates: int, seed: int) -> Any:
        aged = usable(self.data.fish)[self.data.count > 0]
        by_length = np.isnan(first_read(self.data.fish)).all()
        if self.data.fish.count is not None or not (aged.all() or by_length):
            raise InputError(
                "The bootstrap of a life history needs one row a fish, with all of them aged or "
                "none. Use 'profile' or 'robust'."
            )
        return super()._resamples(replicates, seed)

    @staticmethod
    def _store(model: LifeHistory, data: LifeData) -> dict[str, Any]:
        rest = {**vars(data), "fish": None, "labels": data.labels and vars(data.labels)}
        return {**GrowthFit._store(model, data.fish), "life": rest}

    @staticmethod
    def _restore(content: Mapping[str, Any]) -> tuple[LifeHistory, LifeData]:
        rest = {**content["life"], "fish": GrowthFit._restore({**content, "model": {}})[1]}
        if labels := rest["labels"]:
            rest["labels"] = Labels(**{**labels, "unread": tuple(map(tuple, labels["unread"]))})
        return LifeHistory(**content["model"]), LifeData(**rest)

    @functools.cached_property
    def _plan(self) -> Plan:
        return Plan(self.model, self.data, member=self._binding is not None)

    @property
    def _bound(self) -> tuple[Any, Any]:  # type: ignore[override]
        self._single()
        return self._binding or self._plan.bound

    @property
    def _free(self) -> Any:
        again = {"l50", "l95"} - {*self._solution.fixed} if "a50" in self._parameters else set()
        return super()._free - len(again & self._parameters.keys()) * (self._sizes is None)

    @functools.cached_property
    def _growth(self) -> GrowthPart | None:
        return GrowthPart._of(self) if not self._batched and "growth" in self._plan.parts else None

    @functools.cached_property
    def _classical(self) -> Classical:
        return Classical(self._plan, self._quick)

    @functools.cached_property
    def _classes(self) -> dict[str, np.ndarray] | None:
        return tables.by_class(self) if self.converged and self._bound[0].classes else None

    @functools.cached_property
    def _none_older(self) -> tuple[np.ndarray, np.ndarray]:
        return tables.none_older(self)

    def _json(self) -> dict[str, Any]:
        found = super()._json()
        if self._batched:
            return found
        found |= {"classical": self.classical, "parts": tables.outcomes(self)}
        if self._growth and self.derived:
            for name, age in zip(("l1", "l2"), self._growth._ages, strict=True):
                found["derived"][name]["age"] = age
        if self._classical.has("composition"):
            found["composition"] = records(tables.composition(self))
        if self._growth and self._growth._by_formula:
            found |= self._growth._by_formula.json(self.converged)
            found |= unknown_group(self._growth.model, self.data.fish)
        return found | tables.longevity(self)

    def _document(self) -> Document:
        base = super()._document()
        return base if self._batched else led(self, report.document(self, base), _FIRST)
