"""The result of a maximum-likelihood fit, for any model, alone or as a batch."""

import collections
import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.engine.contract.status import BEATEN_BY, Status
from jaxgrowth.engine.search.sandwich import has_units
from jaxgrowth.engine.search.solve import Solution
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice, counted
from jaxgrowth.results import checks, fit_tables, intervals
from jaxgrowth.results.archive import with_tuples
from jaxgrowth.results.checks import Remedied
from jaxgrowth.results.intervals import normal_quantile as normal_quantile
from jaxgrowth.results.output.document import Columns, Document
from jaxgrowth.results.result import Estimated, Result, describe


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Estimated, Result):
    """Estimates, standard errors and criteria. In a batch each has a leading replicate axis.

    A family of models subclasses this to add its own tables, figures and warnings.
    """

    model: Any
    data: Any
    _solution: Solution
    _fix: Params
    _warnings: tuple[Notice, ...] = ()
    _: dataclasses.KW_ONLY
    _limits: intervals.Limits | None = None
    """Intervals to report in place of Wald's."""
    _robust: intervals.Robust | None = None
    _auto: Remedied | None = None
    _checked: tuple[Check, ...] | None = None
    """The checks, if they are not to be made again."""
    _sizes: np.ndarray | None = None
    """In a batch of fits of different models, each one's number of free parameters."""
    _quick: bool = False
    """Whether to compile any further programs for one use."""
    _binding: tuple[Any, Any] | None = None
    """In a batch and its members, the bound model and the arrays that the solution is for."""

    _kind: ClassVar[str] = "fit"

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
        """From the observed information, or robust if so asked; NaN if fixed or on a bound."""
        return _items(self._solution.se)

    @property
    def derived(self) -> Params:
        """The model's further quantities."""
        return _items(self._solution.derived)

    @property
    def derived_se(self) -> Params:
        """Their standard errors, by the delta method."""
        return _items(self._solution.derived_se)

    @functools.cached_property
    def checks(self) -> tuple[Check, ...]:
        """Tests of the model's assumptions, failed ones first. They are made when first wanted."""
        if self._checked is not None or self._batched:
            return self._checked or ()
        return checks.ordered(self._examine())

    def interval(
        self,
        level: float = 0.95,
        *,
        method: str = "wald",
        replicates: int = 1000,
        seed: int = 0,
        cluster: Any = None,
    ) -> dict[str, tuple[Any, Any]]:
        """Wald intervals, on the log scale for positive parameters; or those of the `profile`
        likelihood; or percentiles of `bootstrap` replicates; or `robust` ones, which allow for
        any `cluster`: a column's name, or a label for each row."""
        if intervals.check(method, replicates, seed, cluster) == "robust":
            return dataclasses.replace(self, **intervals.robust(self, cluster)).interval(level)
        z = self._robust.quantile(level) if self._robust else normal_quantile(level)
        se = self._solution.se
        if limits := intervals.limits(self, method, level, replicates, seed):
            for notice in limits.warnings:
                warnings.warn(str(notice), stacklevel=2)
            return limits.by_name(self._parameters)
        wald = {
            n: self._parameters[n].interval(v, se[n], z) for n, v in self._solution.estimate.items()
        }
        return {
            n: tuple(map(item, ends)) for n, ends in (wald | self._widened(wald, level)).items()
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

    def _notices(self) -> list[Notice]:
        failures = collections.Counter(map(Status, np.ravel(self._solution.status).tolist()))
        failures.pop(Status.CONVERGED, None)
        found = [Notice(status.label, self._advice(status)) for status in failures]
        if self._batched:
            return [
                counted(notice, count, f"{len(self.status)} fits")
                for notice, count in zip(found, failures.values(), strict=True)
            ]
        if resting := self._resting():
            edge = f"On the edge of its range, with no standard error: {', '.join(resting)}."
            found.append(Notice("on_edge", edge))
        if self.converged and self._solution.highest > self.loglik + BEATEN_BY:
            beaten = (
                f"Another start reached a higher log-likelihood, {self._solution.highest:.3f}, "
                "without converging, so this maximum is only a local one."
            )
            found.append(Notice("local_maximum", beaten))
        found += [*self._warnings, *checks.warnings(self.checks)]
        return found + [
            each for kind in (self._limits, self._robust) if kind for each in kind.warnings
        ]

    def _content(self) -> dict[str, Any]:
        solution = dict(vars(self._solution))
        solution["parameters"] = {name: vars(p) for name, p in self._parameters.items()}
        content: dict[str, Any] = {
            "solution": solution,
            "fix": self._fix,
            "warnings": self._warnings,
        }
        content |= {"limits": self._limits, "robust": self._robust, "auto": self._auto}
        made = [vars(check) | {"change": None} for check in self.checks]
        return content | {"checks": made, "sizes": self._sizes} | self._store(self.model, self.data)

    @classmethod
    def _load(cls, content: Mapping[str, Any]) -> Self:
        saved = dict(content["solution"])
        saved["fixed"] = tuple(saved["fixed"])
        saved["parameters"] = tuple(
            (name, Parameter(**with_tuples(p))) for name, p in saved["parameters"].items()
        )
        model, data = cls._restore(content)
        fields = (Solution(**saved), content["fix"], tuple(content["warnings"]))
        kinds: Any = {"limits": intervals.Limits, "robust": intervals.Robust, "auto": Remedied}
        more: Any = {f"_{k}": content.get(k) and kind(*content[k]) for k, kind in kinds.items()}
        made = tuple(Check(**check) for check in content.get("checks", ()))
        return cls(model, data, *fields, **more, _checked=made, _sizes=content.get("sizes"))

    def _with_intervals(
        self, method: str, replicates: int = 1000, seed: int = 0, cluster: Any = None
    ) -> Self:
        """The same fit, reporting 95% intervals of another kind."""
        if method != "robust":
            limits = intervals.limits(self, method, 0.95, replicates, seed)
            return dataclasses.replace(self, _limits=limits)
        made = vars(self).get("checks") if cluster is None else None  # clusters may answer one
        return dataclasses.replace(self, **intervals.robust(self, cluster), _checked=made)

    def _remedied(self, applied: Any, first: "Fit") -> Self:
        """This fit as the outcome of applying some remedies to `first`."""
        record = Remedied(applied, first.estimate)
        return dataclasses.replace(self, _auto=record, _checked=self.checks)

    # A family overrides what it needs of the next methods, and of `_json` and `_document`.

    def _check_method(self, method: str) -> None:
        """Refuse a kind of interval that this fit cannot have."""

    def _advice(self, status: Status) -> str:
        """What happened to a fit that ended so, and what to try next."""
        return status.advice

    def _examine(self) -> Iterable[Check]:
        """The checks of a single fit."""
        return self.model.checks(self) if self.converged and isinstance(self.model, Model) else ()

    def _clusters(self, cluster: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each row of the data: its unit, its weight and its cluster's label."""
        return intervals.labelled_units(*self._bound, cluster)

    def _widened(self, wald: Mapping[str, Any], level: float) -> dict[str, Any]:
        """Those of Wald's intervals that must allow for a small number of groups or classes."""
        return {}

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
    def _free(self) -> Any:
        return self._solution.x.shape[-1] if self._sizes is None else self._sizes

    @functools.cached_property
    def _bound(self) -> tuple[Any, Any]:
        self._single()
        return self._binding or self.model.bind(self.data)

    @property
    def _has_units(self) -> bool:
        return has_units(self._bound[0])

    @property
    def _wald(self) -> Solution:
        """The solution with the standard errors that the model itself implies."""
        if not self._robust:
            return self._solution
        return dataclasses.replace(self._solution, **self._robust.wald)

    @property
    def _intervals(self) -> str | None:
        """The kind that is reported, unless it is Wald's."""
        return self._limits.method if self._limits else "robust" if self._robust else None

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
            **({"intervals": self._intervals} if self._intervals else {}),
            **({"derived": derived} if derived else {}),
            **({} if self._batched else {"checks": checks.records(self.checks)}),
            **({"auto": self._auto.json(self._batched)} if self._auto else {}),
            "warnings": self.warnings,
            "model": describe(self.model),
            "version": __version__,
        }

    def _document(self) -> Document:
        return fit_tables.document(self)


def item(value: Any) -> Any:
    """A Python number for a scalar, and otherwise a NumPy array."""
    return np.asarray(value).item() if np.ndim(value) == 0 else np.asarray(value)


def _items(values: Params) -> Params:
    return {name: item(value) for name, value in values.items()}
