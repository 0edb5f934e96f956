"""One fitted stock on the host, and its tables."""

import dataclasses
import functools
import math
from typing import Any

import jax
import numpy as np

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import Solution
from jaxgrowth.weight.data.weights import Cells, Origin, WeightData
from jaxgrowth.weight.model.likelihood import WeightModel, second_use
from jaxgrowth.weight.model.options import Weight

Table = dict[str, Any]

_expected = compiled(WeightModel.expected, quick=True)


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted:
    options: Weight
    data: WeightData
    fix: Params
    solution: Solution
    binding: tuple[WeightModel, Cells] | None = None
    """For a member of a batch, the batch's model and its own cells."""

    @functools.cached_property
    def bound(self) -> tuple[WeightModel, Cells]:
        return self.binding or self.options.bind(self.data, batched=self.data.batched)

    @functools.cached_property
    def cells(self) -> Cells:
        """As the likelihood sees them."""
        model, cells = self.bound
        if not model.pooled:
            return cells
        prepare = jax.vmap(model.prepare) if self.data.batched else model.prepare
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, prepare(cells))

    @property
    def last_year(self) -> int:
        """The index of the first source's last year of data."""
        return int(np.flatnonzero(self.bound[1].seen[:, 0].any(1))[-1])

    @property
    def forecast_years(self) -> slice:
        current = (self.data.origin or Origin()).current_year
        first = self.last_year + 1 if current is None else current - self.data.years[0]
        return slice(first, len(self.data.years))

    def loglik(self) -> Any:
        """The marginal likelihood at the estimates, whichever objective found them."""
        if self.options.objective == "plain":
            return self.solution.loglik
        return self.solution.loglik + second_use(self.solution.derived["mean_weight"], self.cells)

    def objective(self) -> Any:
        """What was minimised. `wt.tpl` leaves out the normal densities' constants."""
        if self.options.objective == "plain":
            return -self.solution.loglik
        terms = self.solution.n + 2 * len(self.data.years)
        logs = np.log(self.cells.variance).sum((-3, -2, -1)) + terms * math.log(2 * math.pi)
        return -self.solution.loglik - 0.5 * logs

    def expected(self, solution: Solution | None = None) -> dict[str, np.ndarray]:
        """`WeightModel.expected` at this solution, or at another of the same model."""
        at = solution or self.solution
        found = _expected(self.bound[0], at.estimate, self.cells, at.derived["weight"])
        return jax.tree.map(np.asarray, found)

    def weights(self, z: float, years: slice | None = None) -> Table:
        """One row a year and age. Intervals are `z` SEs each way on the log scale."""
        years = years or slice(len(self.data.years))
        weight = self.solution.derived["weight"][years].ravel()
        se = self.solution.derived_se["weight"][years].ravel()
        year, age = np.meshgrid(self.data.years[years], self.data.ages, indexing="ij")
        with np.errstate(all="ignore"):
            ratio = np.exp(z * se / weight)
            ends = {"lower": weight / ratio, "upper": weight * ratio}
        return {"year": year.ravel(), "age": age.ravel(), "weight": weight, "se": se, **ends}

    def by_age(self, values: Params, years: slice) -> Table:
        """One row a year and one column an age, as assessments take weights."""
        columns = zip(map(str, self.data.ages), values["weight"][years].T, strict=True)
        return {"year": np.array(self.data.years[years], int), **dict(columns)}

    def effects(self) -> Table:
        """On the standard normal scale. A cohort's effect is in the year of its first age."""
        years = np.array(self.data.years)
        table = {"year": years, "cohort": years - self.data.ages[0]}
        for name in ("cohort_effect", "year_effect"):
            table[name] = self.solution.derived[name][: len(years)]
            table[f"{name}_se"] = self.solution.derived_se[name][: len(years)]
        return table

    def _observed(self) -> tuple[tuple[np.ndarray, ...], Table]:
        source, year, age = np.nonzero(self.cells.seen.swapaxes(0, 1))
        return (year, source, age), {
            "source": [self.data.sources[i] for i in source],
            "year": year + self.data.years[0],
            "age": age + self.data.ages[0],
        }

    def residuals(self) -> Table:
        at, table = self._observed()
        observed, fitted = self.cells.weight[at], self.expected()
        residual = observed - fitted["mean"][at]
        values = {"observed": observed, "expected": fitted["mean"][at], "residual": residual}
        return {**table, **values, "standardised": residual / fitted["sd"][at]}

    def bias(self) -> Table:
        """At each observed read age r: r - E[a | r]; m(r) - W(y, r); and minus the former times
        the curve's step from r - 1 to r, which the youngest age lacks."""
        (at, table), fitted = self._observed(), self.expected()
        step = np.diff(self.solution.derived["mean_weight"], prepend=np.nan)
        fitted["first_order"] = -fitted["age_bias"] * step
        return {**table, **{n: fitted[n][at] for n in ("age_bias", "weight_bias", "first_order")}}

    def bias_by_age(self) -> Table:
        """The first source's biases, averaged over its years."""
        table = self.bias()
        own = np.array(table.pop("source")) == self.data.sources[0]
        ages, index = np.unique(table.pop("age")[own], return_inverse=True)
        del table["year"]
        count = np.bincount(index)
        return {"age": ages, **{n: np.bincount(index, v[own]) / count for n, v in table.items()}}
