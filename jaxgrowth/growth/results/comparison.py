"""A comparison of growth models, which also overlays and averages their curves."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.ages import in_years
from jaxgrowth.growth.data.files import read_growth
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.growth.model.candidates import at_mean_read, obstacle
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.results.description import of_data
from jaxgrowth.growth.results.report import figures
from jaxgrowth.results.comparison import Comparison
from jaxgrowth.results.intervals import normal_quantile
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet
from jaxgrowth.results.result import frame

if TYPE_CHECKING:
    import pandas as pd


class GrowthComparison(Comparison):
    def predict(self, age: Any, level: float = 0.95) -> "pd.DataFrame":
        """Length at each age, averaged over the fits by their Akaike weights.

        Its standard error includes the spread between the models.
        """
        if not self._averaged:
            return super().predict(age, level)
        return frame(self._average(age, level))

    @classmethod
    def _in_common(cls, models: Sequence[Growth], data: Any) -> Any:
        """Ages are in years for all if any model needs that, and likewise for an unknown group."""
        data = data if isinstance(data, GrowthData) else read_growth(data)
        if any(model.curve == "seasonal" for model in models):
            data = in_years(data)
        refusal = None
        for model in (model for model in models if model.formula):
            if data.origin and data.origin.unknown_group is not None:
                try:
                    data, refusal = model._with_columns(data), None
                except InputError as error:
                    refusal = refusal or error
        if refusal:
            raise refusal
        return data

    @property
    def _averaged(self) -> bool:
        return self.ranked and self.ok and not self._sampled

    def _average(self, age: Any, level: float = 0.95) -> Columns:
        """The unconditional variance is Burnham & Anderson's."""
        ranking, z = self._ranking, normal_quantile(level)
        weights = {k: w for k, w in zip(ranking["model"], ranking["weight"], strict=True) if w > 0}
        bands = [self.results[label]._curves.predicted(age) for label in weights]
        length, se = (np.array([band[name] for band in bands]) for name in ("length", "se"))
        mean = (weight := np.array(list(weights.values()))) @ length
        se = np.sqrt(weight @ (se**2 + (length - mean) ** 2))
        limits = {"lower": mean - z * se, "upper": mean + z * se}
        return {"age": bands[0]["age"], "length": mean, "se": se, **limits}

    @functools.cached_property
    def _obstacle(self) -> str | None:
        units = {r.data.origin.age_unit for r in self.results.values() if r.data.origin} - {""}
        if len(units) > 1:
            return (
                f"Not ranked, because the ages are in {' and '.join(sorted(units))}. Read the fish "
                "with age_unit, so that all are in years."
            )
        return obstacle({label: (r.model, r.data) for label, r in self.results.items()})

    def _facts(self) -> list[str]:
        return of_data(self._first.model, self._first.data)

    def _document(self) -> Document:
        base, data = super()._document(), self._first.data
        if not self.ok:
            return base
        fish, length = at_mean_read(data), (data.origin or Origin()).length
        span = np.linspace(fish["age"].min(), fish["age"].max(), 101)

        def curves() -> Any:
            bands = {label: r._curves.predicted(span) for label, r in self.results.items() if r.ok}
            return figures().curves(fish, bands, length)

        caption = "Each converged model's curve, and the band that holds 95% of fish."
        sheets, plots = list(base.sheets), [Plot("curves", caption, curves)]
        if self._averaged:
            title = "The curve averaged over the models by their Akaike weights"
            curve, age = functools.partial(self._average, span), "Age (fish are at their mean read)"
            sheets.append(Sheet("averaged", title, curve, brief=False))
            plots.append(
                Plot("averaged", f"{title}.", lambda: figures().curve(fish, curve(), length, age))
            )
        return dataclasses.replace(base, sheets=sheets, plots=[*plots, *base.plots])
