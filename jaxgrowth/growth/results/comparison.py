"""A comparison of growth models, which also overlays and averages their curves."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgrowth.growth.data.fish import Origin
from jaxgrowth.growth.model.candidates import at_mean_read, obstacle
from jaxgrowth.growth.results.description import of_data
from jaxgrowth.growth.results.fit import figures
from jaxgrowth.results.comparison import Comparison
from jaxgrowth.results.fit import normal_quantile
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet

if TYPE_CHECKING:
    import pandas as pd


class GrowthComparison(Comparison):
    def predict(self, age: Any, level: float = 0.95) -> "pd.DataFrame":
        """Length at each age, averaged over the fits by their Akaike weights.

        Its standard error includes the spread between the models.
        """
        import pandas as pd

        if not self._averaged:
            return super().predict(age, level)
        return pd.DataFrame(self._average(age, level))

    @property
    def _averaged(self) -> bool:
        return self.ranked and self.ok and not self._sampled

    def _average(self, age: Any, level: float = 0.95) -> Columns:
        """The unconditional variance is Burnham & Anderson's."""
        ranking, z = self._ranking, normal_quantile(level)
        weights = {k: w for k, w in zip(ranking["model"], ranking["weight"], strict=True) if w > 0}
        bands = [self.results[label]._bands(age) for label in weights]
        length, se = (np.array([band[name] for band in bands]) for name in ("length", "se"))
        mean = (weight := np.array(list(weights.values()))) @ length
        se = np.sqrt(weight @ (se**2 + (length - mean) ** 2))
        limits = {"lower": mean - z * se, "upper": mean + z * se}
        return {"age": bands[0]["age"], "length": mean, "se": se, **limits}

    @functools.cached_property
    def _obstacle(self) -> str | None:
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
            bands = {label: r._bands(span) for label, r in self.results.items() if r.ok}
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
