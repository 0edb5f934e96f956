"""Profile and bootstrap intervals of a fit."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.engine.contract.parameters import Parameter, element_names, slices
from jaxgrowth.engine.runtime.batch import unbatch
from jaxgrowth.engine.search import intervals as engine
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.results import simulation

METHODS = ("wald", "profile", "bootstrap")
_LEAST_REPLICATES, _MOST_REPLICATES = 40, 100_000
_BEATEN_BY = 0.01


class Limits(NamedTuple):
    method: str
    ends: np.ndarray
    """Shaped (2, parameters end to end)."""
    warnings: tuple[str, ...]

    def by_name(self, parameters: Mapping[str, Parameter]) -> dict[str, tuple[Any, Any]]:
        """The lower and upper limit of each parameter."""
        pairs = {}
        for name, where in slices(parameters).items():
            ends = self.ends[:, where].reshape(2, *parameters[name].shape)
            pairs[name] = tuple(ends if ends.ndim > 1 else ends.tolist())
        return pairs


def check(method: str, replicates: Any, seed: Any) -> None:
    """Refuse settings that cannot be used."""
    if method not in METHODS:
        raise unknown("kind of interval", method, METHODS)
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, at least 0, not {seed!r}.")
    whole = isinstance(replicates, numbers.Integral)
    if not (whole and _LEAST_REPLICATES <= replicates <= _MOST_REPLICATES):
        raise InputError(
            f"replicates must be a whole number from {_LEAST_REPLICATES} to {_MOST_REPLICATES:,}, "
            f"not {replicates!r}."
        )


def limits(
    fit: Any, method: str, level: float, z: float, replicates: int, seed: int
) -> Limits | None:
    """For a single `Fit`; NaN if it did not converge. None for Wald's, which it has already."""
    check(method, replicates, seed)
    if method == "wald":
        return None
    if fit._batched or fit.data is None or np.isnan(fit.loglik):
        raise InputError(f"{method} intervals need one whole fit, with its model and data.")
    names = np.array(element_names(fit._parameters))
    if not fit.converged:
        return Limits(method, np.full((2, len(names)), np.nan), ())
    lines = []
    if method == "profile":
        model, data = fit.model.bind(fit.data)
        ends, highest = engine.profile(model, data, fit._fix, fit._solution, z)
        if highest > fit.loglik + _BEATEN_BY:
            lines.append(
                f"The profile reached a higher log-likelihood, {highest:.3f}, so this maximum is "
                "only a local one and its intervals are not to be trusted."
            )
        lost = np.isnan(ends).any(0) & np.isfinite(fit.covariance.diagonal())
        if lost.any():
            lines.append(f"The profile could not be followed for {', '.join(names[lost])}.")
    else:
        model, batches = fit._resamples(replicates, seed)
        fits = engine.refit(model, batches, fit._fix)
        values = fit._resampled_estimates(fits)
        ends = np.where(fit._fixed_elements(), np.nan, engine.percentiles(values, level))
        if failed := np.isnan(values).all(1).sum():
            lines.append(
                f"{failed} of {replicates} bootstrap fits failed and are left out, which can make "
                "the intervals too narrow."
            )
    ranges = [(p.lower, p.upper) for p in fit._parameters.values() for _ in range(p.size)]
    for side, open_ended in zip(("lower", "upper"), ends == np.transpose(ranges), strict=True):
        if open_ended.any():
            lines.append(f"The data put no {side} limit on {', '.join(names[open_ended])}.")
    return Limits(method, ends, tuple(lines))


def simulated(fit: Any, replicates: int, seed: int) -> tuple[Any, list[Any]]:
    """The parametric bootstrap: a bound model, and a batch drawn from it at the estimates."""
    try:
        drawn = simulation.simulated(fit.model, fit.estimate, fit.data, replicates, seed)
    except NotImplementedError as error:
        raise InputError(f"{error}, so it cannot be bootstrapped. Use 'profile'.") from None
    bound, arrays = fit.model.bind(unbatch(drawn)[0], batched=True)
    return bound, [arrays]
