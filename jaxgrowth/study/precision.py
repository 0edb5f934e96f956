"""Fitting in single precision, where a trial shows that it gives double precision's answers."""

from typing import Any

import numpy as np

from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.integration.dense import DenseModel
from jaxgrowth.engine.runtime.batch import padded_rows, take, width_of
from jaxgrowth.engine.search.stragglers import narrow_width
from jaxgrowth.errors import InputError
from jaxgrowth.study.methods import Estimates, Likelihood

_MOST_SHIFT = 0.05  # of a standard error: in an estimate, and in the standard error itself
_MONTE_CARLO_ERRORS = 4  # by which two samples of one posterior may differ besides
_FIRST_TRIALS, _MOST_HARMED = 2, 0.1


class Single:
    """An estimator in single precision. A fit that fails there is done again in double."""

    def __init__(self, double: Likelihood) -> None:
        self.double, self.steps = double, double.steps

    def problem(self, bound: Any) -> Any:
        if isinstance(bound, DenseModel) or not getattr(bound, "_independent", True):
            raise InputError(
                "single precision is not safe for a block of random effects, whose mode it cannot "
                "find closely enough. Use double."
            )
        return self.double.problem(bound)

    def compile(self, problem: Any, data: Any) -> None:
        # JAX keeps the precision in which it first traced a NumPy array, so double must be first.
        self.double.compile(problem, take(data, padded_rows(0, 1, narrow_width(width_of(data)))))
        try:
            self.double.compile(problem, data, single=True)
        except (TypeError, ValueError) as error:
            raise InputError(
                "this model does not compile in single precision. Use double; or, in your own "
                "model, name no dtype and make NumPy arrays inside the methods that use them."
            ) from error

    def estimate(self, problem: Any, data: Any, keys: np.ndarray, truth: Any) -> Estimates:
        estimates = self.double.estimate(problem, data, keys, truth, single=True)
        failed = np.flatnonzero(estimates.fits["status"] != Status.CONVERGED)
        return self._again(estimates, failed, problem, data, keys, truth)

    def check(self, problem: Any, data: Any, keys: np.ndarray, truth: Any) -> None:
        """Refuse a model whose fits to these replicates are changed by single precision."""
        # A model that always fails is slow to do so, and two fits are enough to show it.
        for count in sorted({min(_FIRST_TRIALS, len(keys)), len(keys)}):
            harmed = self._harmed(problem, data, keys[:count], take(truth, np.arange(count)))
            if harmed.mean() > (_MOST_HARMED if count == len(keys) else 0.5):
                raise InputError(
                    f"single precision is not safe here. In {harmed.sum()} of {len(harmed)} trial "
                    "fits it changed the status, or moved an estimate or a standard error by over "
                    f"{_MOST_SHIFT:.0%} of that error. Use double precision."
                )

    def _harmed(self, problem: Any, data: Any, keys: np.ndarray, truth: Any) -> np.ndarray:
        single = self.double.estimate(problem, data, keys, truth, single=True)
        double = self._again(single, np.arange(len(keys)), problem, data, keys, truth)
        converged = double.fits["status"] == Status.CONVERGED
        harmed = converged != (single.fits["status"] == Status.CONVERGED)
        ess = double.fits.get("ess", np.full(len(keys), np.inf))
        most = _MOST_SHIFT + _MONTE_CARLO_ERRORS * np.sqrt(2 / ess)[:, None]
        for name, exact in double.values.items():
            se = exact["se"].reshape(len(keys), -1)
            for column in ("estimate", "se"):
                shift = np.abs(single.values[name][column] - exact[column]).reshape(se.shape)
                harmed |= converged & ((shift > most * se) & (se > 0)).any(1)
        return harmed

    def _again(
        self,
        estimates: Estimates,
        rows: np.ndarray,
        problem: Any,
        data: Any,
        keys: np.ndarray,
        truth: Any,
    ) -> Estimates:
        width = narrow_width(width_of(data))
        for first in range(0, len(rows), width):
            some = rows[first : first + width]
            few = take(data, some[padded_rows(0, len(some), width)])
            exact = self.double.estimate(problem, few, keys[some], take(truth, some))
            estimates = estimates.with_rows(some, exact)
        return estimates
