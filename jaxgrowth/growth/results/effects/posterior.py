"""The posterior of a growth model with formulas."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.model.effects.columns import origin_of
from jaxgrowth.growth.model.effects.design import GROUP
from jaxgrowth.growth.results.description import in_words, of_data
from jaxgrowth.growth.results.effects.curves import Drawn
from jaxgrowth.growth.results.effects.report import Report
from jaxgrowth.growth.results.posterior import GrowthPosterior
from jaxgrowth.results.output.document import Columns, Document
from jaxgrowth.results.posterior import Posterior

if TYPE_CHECKING:
    import pandas as pd

_UNCHECKED = (
    "The predictive p and the refits without influential fish are for models with no formula. "
    "The maximum-likelihood fit of this model has checks."
)


class EffectsPosterior(GrowthPosterior):
    """Random effects are integrated out, so WAIC and LOO leave out whole groups."""

    _kind: ClassVar[str] = "growth-effects-posterior"

    def predict(self, age: Any, level: float = 0.95, *, at: Any = None) -> "pd.DataFrame":
        """Length at each true age: its median, SD and interval, and the interval for a new fish.

        `at` gives covariates or a group, as for a fit.
        """
        import pandas as pd

        return pd.DataFrame(dict(self._report.predicted(age, level, at)))

    def check(self, *, conditional: bool = False) -> dict[str, float]:
        raise InputError(_UNCHECKED)

    def _refits(self, thresholds: Sequence[float]) -> Columns:
        raise InputError(_UNCHECKED)

    @functools.cached_property
    def _report(self) -> Report:
        return Report(Drawn(self))

    @functools.cached_property
    def _fish(self) -> Columns:
        return self._report.fish

    def _bands(self, age: Any, level: float = 0.95) -> Columns:
        return self._report.predicted(age, level)

    def _observations(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if GROUP not in (self.data.covariates or ()):
            return super()._observations(weights)
        return Posterior._observations(self, weights)

    def _json(self) -> dict[str, Any]:
        return Posterior._json(self)

    def _document(self) -> Document:
        base = Posterior._document(self)
        facts = [*of_data(self.model, self.data), *in_words(self.model, self._fix)]
        title = "Growth posterior" + f" for {origin_of(self.data).name}" * bool(self.data.origin)
        if not self._usable:
            return dataclasses.replace(base, title=title, facts=[*facts, *base.facts])
        facts += [*self._report.facts(), *base.facts]
        facts += [_UNCHECKED] * bool({"predictive", "influence"} & set(self._shown))
        sheets, plots = [*base.sheets, *self._report.sheets()], [*self._report.plots(), *base.plots]
        return Document(title, facts, base.warnings, sheets, plots)
