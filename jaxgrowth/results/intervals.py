"""Profile, bootstrap and robust intervals of a fit."""

import dataclasses
import numbers
import statistics
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.engine.contract.parameters import Parameter, element_names, slices
from jaxgrowth.engine.contract.status import BEATEN_BY
from jaxgrowth.engine.runtime.batch import unbatch
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search import intervals as engine
from jaxgrowth.engine.search.sandwich import Clusters, sandwich
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.notices import Notice
from jaxgrowth.results import simulation

METHODS = ("wald", "profile", "bootstrap", "robust")
_LEAST_REPLICATES, _MOST_REPLICATES = 40, 100_000
LEAST_CLUSTERS, _FEW_CLUSTERS = 3, 15


class Limits(NamedTuple):
    method: str
    ends: np.ndarray
    """Shaped (2, parameters end to end)."""
    warnings: tuple[Notice, ...]

    def by_name(self, parameters: Mapping[str, Parameter]) -> dict[str, tuple[Any, Any]]:
        """The lower and upper limit of each parameter."""
        lower, upper = (by_name(parameters, ends) for ends in self.ends)
        return {name: (lower[name], upper[name]) for name in parameters}


class Robust(NamedTuple):
    """The record that a fit's standard errors are a sandwich's."""

    wald: Mapping[str, Any]
    """The fields of the solution that it replaced."""
    clusters: int = 0
    by: str | None = None
    """The clusters' name."""

    def quantile(self, level: float) -> float:
        """Student's t, on one degree of freedom fewer than there are clusters."""
        if not self.clusters:
            return normal_quantile(level)
        from scipy.special import stdtrit

        return float(
            stdtrit(self.clusters - 1, statistics.NormalDist().cdf(normal_quantile(level)))
        )

    def in_words(self) -> str:
        within = f", and allow for {self.clusters} clusters by {self.by}" * bool(self.clusters)
        return f"Standard errors are robust{within}."

    @property
    def warnings(self) -> list[Notice]:
        line = f"With only {self.clusters} clusters, the standard errors are themselves rough."
        return [Notice("few_clusters", line)] if 0 < self.clusters < _FEW_CLUSTERS else []


def by_name(parameters: Mapping[str, Parameter], flat: np.ndarray) -> dict[str, Any]:
    """Each parameter's part of an array whose last axis has them end to end; a number if scalar."""
    values = {}
    for name, where in slices(parameters).items():
        value = flat[..., where].reshape(flat.shape[:-1] + parameters[name].shape)
        values[name] = value if value.ndim else value.item()
    return values


def normal_quantile(level: float) -> float:
    """How many SDs each way cover this share of a normal distribution."""
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return statistics.NormalDist().inv_cdf(0.5 + level / 2)


def robust(fit: Any, cluster: Any) -> dict[str, Any]:
    """The fields of a single `Fit` that give it robust standard errors."""
    _require_whole(fit, "robust")
    if not fit._has_units:
        raise InputError(
            "robust intervals need a likelihood that is a sum over independent units, and this "
            "model's is not. Use 'profile' or 'bootstrap'."
        )
    clusters, count, by = None, 0, None
    if cluster is not None:
        unit, weight, labels = fit._clusters(cluster)
        codes = np.unique(labels[weight > 0], return_inverse=True)[1]
        clusters = Clusters(unit[weight > 0], weight[weight > 0], codes)
        count, by = int(codes.max()) + 1, cluster if isinstance(cluster, str) else "label"
        if count < LEAST_CLUSTERS:
            raise InputError(
                f"cluster: there are only {count} by {by}, and at least {LEAST_CLUSTERS} are "
                "needed. Treat so few as groups."
            )
    wald = fit._wald
    if not (fit.converged and fit._free):
        return {}
    model, data = fit._bound
    new = sandwich(model, data, fit._fix, wald, clusters, fit._quick)
    record = Robust({name: getattr(wald, name) for name in new}, count, by)
    return {"_solution": dataclasses.replace(wald, **new), "_robust": record}


def labelled_units(model: Any, data: Any, labels: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each unit's number, weight and label, for a model whose units are the rows of its data."""
    weight = np.asarray(_weights(model, data))
    size = len(labels) if np.ndim(labels) == 1 else -1
    if not 0 < size <= len(weight) or weight[size:].any():
        raise InputError("cluster must hold one label for each row of the data.")
    return np.arange(size), weight[:size], np.asarray(labels)


@compiled
def _weights(model: Any, data: Any) -> Any:
    return model.units(model.prepare(data))[1]


def _require_whole(fit: Any, method: str) -> None:
    if fit._batched or fit.data is None or np.isnan(fit.loglik):
        raise InputError(f"{method} intervals need one whole fit, with its model and data.")


def check(method: str, replicates: Any = 1000, seed: Any = 0, cluster: Any = None) -> str:
    """Refuse settings that cannot be used. Returns the method, which clusters make robust."""
    if method not in METHODS:
        raise unknown("kind of interval", method, METHODS)
    if cluster is not None and method not in ("wald", "robust"):
        raise InputError(f"cluster gives robust intervals, not {method} ones. Drop one of them.")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, at least 0, not {seed!r}.")
    whole = isinstance(replicates, numbers.Integral)
    if not (whole and _LEAST_REPLICATES <= replicates <= _MOST_REPLICATES):
        raise InputError(
            f"replicates must be a whole number from {_LEAST_REPLICATES} to {_MOST_REPLICATES:,}, "
            f"not {replicates!r}."
        )
    return method if cluster is None else "robust"


def limits(fit: Any, method: str, level: float, replicates: int, seed: int) -> Limits | None:
    """For a single `Fit`; NaN if it did not converge. None for Wald's, which it has already."""
    z = normal_quantile(level)
    if method == "wald":
        return None
    _require_whole(fit, method)
    fit._check_method(method)
    names = np.array(element_names(fit._parameters))
    if not fit.converged:
        return Limits(method, np.full((2, len(names)), np.nan), ())
    lines = []
    if method == "profile":
        model, data = fit._bound
        ends, highest = engine.profile(model, data, fit._fix, fit._wald, z)
        if highest > fit.loglik + BEATEN_BY:
            lines.append(
                Notice(
                    "local_maximum",
                    f"The profile reached a higher log-likelihood, {highest:.3f}, so this maximum "
                    "is only a local one and its intervals are not to be trusted.",
                )
            )
        lost = np.isnan(ends).any(0) & np.isfinite(fit.covariance.diagonal())
        if lost.any():
            lines.append(
                Notice(
                    "profile_lost",
                    f"The profile could not be followed for {', '.join(names[lost])}.",
                )
            )
    else:
        model, batches = fit._resamples(replicates, seed)
        fits = engine.refit(model, batches, fit._fix)
        values = fit._resampled_estimates(fits)
        for name, at in slices(fit._parameters).items():
            values[:, at] -= fit._parameters[name]._turns(values[:, at], fit._wald.vector[at])
        ends = np.where(fit._fixed_elements(), np.nan, engine.percentiles(values, level))
        if failed := np.isnan(values).all(1).sum():
            lines.append(
                Notice(
                    "bootstrap_failures",
                    f"{failed} of {replicates} bootstrap fits failed and are left out, which can "
                    "make the intervals too narrow.",
                )
            )
    ranges = [(p.lower, p.upper) for p in fit._parameters.values() for _ in range(p.size)]
    for side, open_ended in zip(("lower", "upper"), ends == np.transpose(ranges), strict=True):
        if open_ended.any():
            lines.append(
                Notice(
                    "no_limit", f"The data put no {side} limit on {', '.join(names[open_ended])}."
                )
            )
    return Limits(method, ends, tuple(lines))


def simulated(fit: Any, replicates: int, seed: int) -> tuple[Any, list[Any]]:
    """The parametric bootstrap: a bound model, and a batch drawn from it at the estimates."""
    try:
        drawn = simulation.simulated(fit.model, fit.estimate, fit.data, replicates, seed)
    except NotImplementedError as error:
        raise InputError(f"{error}, so it cannot be bootstrapped. Use 'profile'.") from None
    bound, arrays = fit.model.bind(unbatch(drawn)[0], batched=True)
    return bound, [arrays]
