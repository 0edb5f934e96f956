"""The result of a maximum-likelihood fit, for any model, alone or as a batch."""

import collections
import dataclasses
import os
import statistics
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.search.solve import Solution
from jaxgrowth.errors import InputError
from jaxgrowth.results import fit_tables, intervals
from jaxgrowth.results.archive import with_tuples, write_archive
from jaxgrowth.results.output.document import Columns, Document, Sheet
from jaxgrowth.results.result import Result, describe

_BEATEN_BY = 0.01


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """Estimates, standard errors and criteria. In a batch each has a leading replicate axis.

    A family of models subclasses this to add its own tables, figures and warnings.
    """

    model: Any
    data: Any
    _solution: Solution
    _fix: Params
    _warnings: tuple[str, ...] = ()
    _limits: intervals.Limits | None = dataclasses.field(default=None, kw_only=True)
    """Intervals to report in place of Wald's."""

    _kind: ClassVar[str] = "fit"
    """The name of this class in saved files."""

    @property
    def status(self) -> Any:
        """`converged`, or the name of what went wrong."""
        labels = np.array([status.label for status in Status], dtype=object)
        return labels[self._solution.status]

    @property
    def converged(self) -> Any:
        return item(self._solution.status == Status.CONVERGED)

    @property
    def ok(self) -> bool:
        return bool(np.all(self.converged))

    @property
    def estimate(self) -> Params:
        """Each parameter by name, fixed ones included."""
        return _items(self._solution.estimate)

    @property
    def se(self) -> Params:
        """Standard errors from the observed information; NaN if fixed or on a bound."""
        return _items(self._solution.se)

    @property
    def derived(self) -> Params:
        """The model's further quantities."""
        return _items(self._solution.derived)

    @property
    def derived_se(self) -> Params:
        """Their standard errors, by the delta method."""
        return _items(self._solution.derived_se)

    def interval(
        self, level: float = 0.95, *, method: str = "wald", replicates: int = 1000, seed: int = 0
    ) -> dict[str, tuple[Any, Any]]:
        """Wald intervals, on the log scale for positive parameters; or those of the `profile`
        likelihood; or percentiles of `bootstrap` replicates."""
        z, se = normal_quantile(level), self._solution.se
        if limits := intervals.limits(self, method, level, z, replicates, seed):
            for line in limits.warnings:
                warnings.warn(line, stacklevel=2)
            return limits.by_name(self._parameters)
        return {
            name: tuple(map(item, self._parameters[name].interval(estimate, se[name], z)))
            for name, estimate in self._solution.estimate.items()
        }

    @property
    def covariance(self) -> np.ndarray:
        """Of the parameters laid end to end, in the order of `estimate`."""
        return np.asarray(self._solution.covariance)

    @property
    def correlation(self) -> np.ndarray:
        sd = self.covariance.diagonal(axis1=-2, axis2=-1) ** 0.5
        return self.covariance / (sd[..., :, None] * sd[..., None, :])

    @property
    def n(self) -> Any:
        n = np.asarray(self._solution.n)
        return item(n.astype(int) if np.all(n % 1 == 0) else n)

    @property
    def loglik(self) -> Any:
        """The log density of the data as measured, with all constants."""
        return item(self._solution.loglik)

    @property
    def aic(self) -> Any:
        return 2 * self._free - 2 * self.loglik

    @property
    def aicc(self) -> Any:
        spare = np.where(self.n > self._free + 1, self.n - self._free - 1, np.nan)
        return item(self.aic + 2 * self._free * (self._free + 1) / spare)

    @property
    def bic(self) -> Any:
        return item(self._free * np.log(np.maximum(self.n, 1)) - 2 * self.loglik)

    @property
    def warnings(self) -> list[str]:
        """What to know before using the result; first, why it did not converge."""
        failures = collections.Counter(np.ravel(self._solution.status).tolist())
        failures.pop(Status.CONVERGED, None)
        if self._batched:
            total = len(self.status)
            return [
                f"{count} of {total} fits: {Status(code).label}. {Status(code).advice}"
                for code, count in failures.items()
            ]
        lines = [Status(code).advice for code in failures]
        if resting := self._resting():
            lines.append(f"On the edge of its range, with no standard error: {', '.join(resting)}.")
        if self.converged and self._solution.highest > self.loglik + _BEATEN_BY:
            lines.append(
                f"Another start reached a higher log-likelihood, {self._solution.highest:.3f}, "
                "without converging, so this maximum is only a local one."
            )
        return [*lines, *self._warnings, *(self._limits.warnings if self._limits else ())]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save to one file, which `jaxgrowth.load` opens."""
        write_archive(path, self._kind, self._content(), overwrite=overwrite)

    def _content(self) -> dict[str, Any]:
        solution = dict(vars(self._solution))
        solution["parameters"] = {name: vars(p) for name, p in self._parameters.items()}
        content = {"solution": solution, "fix": self._fix, "warnings": self._warnings}
        return {**content, "limits": self._limits, **self._store()}

    @classmethod
    def _load(cls, content: Mapping[str, Any]) -> Self:
        saved = dict(content["solution"])
        saved["fixed"] = tuple(saved["fixed"])
        saved["parameters"] = tuple(
            (name, Parameter(**with_tuples(p))) for name, p in saved["parameters"].items()
        )
        model, data = cls._restore(content)
        fields = (Solution(**saved), content["fix"], tuple(content["warnings"]))
        limits = content.get("limits") and intervals.Limits(*content["limits"])
        return cls(model, data, *fields, _limits=limits)

    def _with_intervals(self, method: str, replicates: int, seed: int) -> Self:
        """The same fit, reporting 95% intervals of another kind."""
        limits = intervals.limits(self, method, 0.95, normal_quantile(0.95), replicates, seed)
        return dataclasses.replace(self, _limits=limits)

    # A family overrides what it needs of the next ten methods, and of `_json` and `_document`.

    @classmethod
    def _fixing(cls, model: Any, fix: Mapping[str, Any] | None) -> Any:
        """The model with any default changed that would leave out a parameter in `fix`."""
        return model

    def _resamples(self, replicates: int, seed: int) -> tuple[Any, Iterable[Any]]:
        """For the bootstrap: the bound model, and batches of data for it."""
        return intervals.simulated(self, replicates, seed)

    def _resampled_estimates(self, fits: Solution) -> np.ndarray:
        """NaN where a replicate says nothing of a parameter."""
        return np.where((fits.status == Status.CONVERGED)[:, None], fits.vector, np.nan)

    @classmethod
    def _accept(cls, model: Any, data: Any) -> tuple[Any, Any]:
        """The model with its defaults settled, and the data as its own type."""
        return model, data

    @classmethod
    def _piloted(cls, model: Any, data: Any, fit: Callable[[Any, Any], Any]) -> Any:
        """The model with any default that takes a first `fit` to settle."""
        return model

    @classmethod
    def _hold(cls) -> Params:
        """Working parameters, as NaN, that `_review` will want to hold."""
        return {}

    def _review(self, refit: Any) -> Self:
        """A single fit with the family's warnings. `refit(hold)` gives another `Solution`."""
        return self

    def _store(self) -> dict[str, Any]:
        """The model and data for a saved file. Users' own models are code, and are left out."""
        return {"model": describe(self.model)}

    @classmethod
    def _restore(cls, content: Mapping[str, Any]) -> tuple[Any, Any]:
        return content["model"], None

    def _single(self) -> None:
        if self._batched:
            raise InputError("This is a batch of fits. Fit one replicate, `data[i]`, for this.")

    @property
    def _parameters(self) -> dict[str, Parameter]:
        return dict(self._solution.parameters)

    @property
    def _batched(self) -> bool:
        return np.ndim(self._solution.status) > 0

    @property
    def _free(self) -> int:
        return self._solution.x.shape[-1]

    def _resting(self) -> list[str]:
        if Status(int(self._solution.status)) not in (Status.CONVERGED, Status.AT_BOUND):
            return []
        table = self._estimates()
        rows = zip(table["parameter"], table["se"], self._fixed_elements(), strict=True)
        return [name for name, se, fixed in rows if np.isnan(se) and not fixed]

    def _fixed_elements(self) -> np.ndarray:
        fixed = [name in self._solution.fixed for name in self._parameters]
        return np.repeat(fixed, [p.size for p in self._parameters.values()])

    def _reported(self) -> dict[str, tuple[Any, Any]]:
        return self._limits.by_name(self._parameters) if self._limits else self.interval()

    def _estimates(self) -> Columns:
        return fit_tables.estimates(self)

    def _json(self) -> dict[str, Any]:
        interval, se, derived_se = self._reported(), self.se, self.derived_se
        parameters = {
            name: {
                "estimate": v,
                "se": se[name],
                "lower": interval[name][0],
                "upper": interval[name][1],
            }
            for name, v in self.estimate.items()
        }
        derived = {
            name: {"estimate": v, "se": derived_se[name]} for name, v in self.derived.items()
        }
        return {
            "status": self.status,
            "n": self.n,
            "loglik": self.loglik,
            "aic": self.aic,
            "aicc": self.aicc,
            "bic": self.bic,
            "parameters": parameters,
            "fixed": self._solution.fixed,
            **({"intervals": self._limits.method} if self._limits else {}),
            **({"derived": derived} if derived else {}),
            "warnings": self.warnings,
            "model": describe(self.model),
            "version": __version__,
        }

    def _document(self) -> Document:
        if self._batched:
            outcome = f"{np.sum(self.converged)} of {len(self.status)} fits converged."
            sheets = [
                Sheet("replicates", "Every fit", lambda: fit_tables.replicates(self), brief=False),
                Sheet(
                    "spread", "Estimates over the converged fits", lambda: fit_tables.spread(self)
                ),
            ]
        else:
            outcome = (
                f"Status: {self.status}. n = {self.n}, log-likelihood {self.loglik:.3f}, "
                f"AIC {self.aic:.2f}, AICc {self.aicc:.2f}, BIC {self.bic:.2f}."
            )
            kind = f"{self._limits.method} " if self._limits else ""
            sheets = [
                Sheet("parameters", f"Estimates, with 95% {kind}intervals", self._estimates),
                Sheet(
                    "correlations",
                    "Correlations",
                    lambda: fit_tables.correlations(self),
                    brief=False,
                ),
            ]
        return Document("Maximum-likelihood fit", [outcome], self.warnings, sheets)


def normal_quantile(level: float) -> float:
    """How many SDs each way cover this share of a normal distribution."""
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return statistics.NormalDist().inv_cdf(0.5 + level / 2)


def item(value: Any) -> Any:
    """A Python number for a scalar, and otherwise a NumPy array."""
    return np.asarray(value).item() if np.ndim(value) == 0 else np.asarray(value)


def _items(values: Params) -> Params:
    return {name: item(value) for name, value in values.items()}
