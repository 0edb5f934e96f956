"""A method of a study, applied to a chunk of replicates by maximum likelihood. It may work in
single precision, where a trial shows that this gives the same answers.
"""

import dataclasses
import functools
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrowth.engine.contract.parameters import Parameter, Params, checked_values
from jaxgrowth.engine.contract.protocols import Bindable
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.contract.units import is_sum_of_units
from jaxgrowth.engine.integration.dense import DenseModel
from jaxgrowth.engine.runtime.batch import (
    Batch,
    Step,
    chunk_step,
    padded_rows,
    replace_rows,
    take,
    unbatch,
    widened,
    width_of,
)
from jaxgrowth.engine.search.sandwich import has_units
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.engine.search.stragglers import narrow_width, solve_chunk, to_the_end, while_many
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.results.family import family_of
from jaxgrowth.results.intervals import normal_quantile
from jaxgrowth.study import catalogue
from jaxgrowth.study.config import Method
from jaxgrowth.study.simulators import ModelSimulator

LEVEL = 0.95
_STEP = 1e-4  # in standard errors
_Z = normal_quantile(LEVEL)

_MOST_SHIFT = 0.05  # of a standard error: in an estimate, and in the standard error itself
_MONTE_CARLO_ERRORS = 4  # by which two samples of one posterior may differ besides
_FIRST_TRIALS, _MOST_HARMED = 2, 0.1


class Estimates(NamedTuple):
    """What a method made of a chunk. Every array has a leading replicate axis."""

    parameters: dict[str, Parameter]
    """The parameters and derived quantities that are reported."""
    values: dict[str, dict[str, np.ndarray]]
    """For each of them, its columns of the store: `estimate`, `se` and so on."""
    fits: dict[str, np.ndarray]
    """The columns with one value a fit: `status`, `loglik` and so on."""

    def with_rows(self, rows: np.ndarray, other: "Estimates") -> "Estimates":
        """These estimates, with those of `other` in place of `rows`."""
        return Estimates(self.parameters, *replace_rows(self[1:], rows, other[1:]))


def build_model(method: Method, simulator: Any, folder: str) -> Any:
    """A method's model, with any options that it takes from the scenario's simulator."""
    if method.model == "simulator":
        if not isinstance(simulator, ModelSimulator):
            raise InputError('model = "simulator" needs a simulator that is itself a model.')
        if method.options:
            raise unknown("key", next(iter(method.options)), Method.model_fields)
        return simulator.model
    options = catalogue.with_paths(method.options, folder)
    for option, name in method.from_simulator.items():
        if not hasattr(simulator, name):
            raise unknown("name in from_simulator", name, vars(simulator))
        options[option] = getattr(simulator, name)
    kind = catalogue.model(method.model, folder)
    model = catalogue.build(kind, options, tuple(Method.model_fields))
    if not isinstance(model, Bindable):
        raise InputError(f"{method.model} is not a model. Subclass jaxgrowth.Model or UnitModel.")
    return family_of(model).fit._fixing(model, method.fix)


class Fitting(NamedTuple):
    """The arguments of `solve` that all replicates share."""

    model: Any
    fix: Params
    start: Params
    hold: Params

    def holding(self, names: Collection[str]) -> "Fitting":
        """The same fit, with the choice of which of `names` are fixed made at run time."""
        shapes = {name: self.model.parameters()[name].shape for name in names}
        hold = {name: self.fix.get(name, np.full(shape, np.nan)) for name, shape in shapes.items()}
        return self._replace(fix={}, hold=hold)


def holdable(model: Any, chunk: Any) -> list[str]:
    """The parameters that are searched as themselves, with no edge to rest on. Traceable."""
    space = space_of(model, model.prepare(jax.tree.map(lambda a: a[0], chunk)))
    return [n for n, p in space.coordinates.items() if space.natural.get(n) == p and not p.may_rest]


class Likelihood:
    """Maximum likelihood, with Wald intervals, or those of a model's `small_sample` method."""

    def __init__(self, method: Method, simulator: Any, model: Any) -> None:
        self.method, self.model = method, model

    def problem(self, bound: Any) -> Any:
        """A bound model with the method's settings, checked, as a pytree."""
        fix = checked_values("fix", self.method.fix, bound.parameters(), closed=True)
        start = checked_values("start", self.method.start, bound.parameters())
        return Fitting(bound, fix, start, {})

    def compile(self, problem: Any, data: Any, **how: bool) -> None:
        solve_chunk(problem, data, 0, **how)

    def steps(self, problem: Any, data: Any) -> list[Step]:
        """The programs that `estimate` may run on a chunk of this shape."""
        if (narrow := narrow_width(width_of(data))) == width_of(data):
            return [chunk_step("fit", to_the_end, problem, data)]
        return [
            chunk_step("fit", while_many, problem, data),
            chunk_step("slow fits", to_the_end, problem, widened(data, narrow), sure=False),
        ]

    def estimate(
        self, problem: Any, data: Any, keys: np.ndarray, truth: Any, **how: bool
    ) -> Estimates:
        """Fit the first replicates of a chunk, one for each key."""
        solution: Any = solve_chunk(problem, data, len(keys), **how)
        further: dict[str, np.ndarray] = {}
        if self.method.auto or self.method.intervals == "robust" or family_of(self.model).scores:
            own = take(data, np.arange(len(keys)))
            solution, further = self._one_by_one(problem, own, solution, truth)
        with np.errstate(invalid="ignore"):
            forms, forms_se = _with_errors(other_forms(self.model, truth), solution)
            estimate = {**forms, **solution.derived, **solution.estimate}
            se = {**forms_se, **solution.derived_se, **solution.se}
        derived = {**forms, **solution.derived, **{name: a[0] for name, a in further.items()}}
        parameters = reported(dict(solution.parameters), derived, truth, self.method.fix)
        values, limits = {}, {}
        if problem.model.has_small_sample:
            own = take(data, np.arange(len(keys)))
            limits = problem.model.small_sample(estimate, se, own, LEVEL)
        for name, columns in further.items():
            estimate[name], se[name], limits[name] = columns[0], columns[1], tuple(columns[2:])
        for name, p in parameters.items():
            lower, upper = limits.get(name) or p.interval(estimate[name], se[name], _Z)
            values[name] = dict(estimate=estimate[name], se=se[name], lower=lower, upper=upper)
        fits = {name: getattr(solution, name) for name in ("status", "loglik", "highest")}
        return Estimates(parameters, values, fits)

    def _one_by_one(
        self, problem: Fitting, data: Any, solution: Any, truth: Collection[str]
    ) -> tuple[Any, dict[str, np.ndarray]]:
        """The solutions with any robust errors and remedies; and the family's own `scores`, each
        shaped (4, replicates, ...)."""
        from jaxgrowth.results import calls  # plain studies never load it

        batch, method = data if unbatch(data)[1] else Batch(data), self.method
        model, batch = calls.accepted(self.model, batch, method.fix)
        binding = (problem.model, data)
        first = family_of(model).fit(model, batch, solution, problem.fix, _binding=binding)
        refit = functools.partial(calls.fit_rows, fix=method.fix, start=method.start)
        scores, rows = family_of(model).scores, []

        def visit(fit: Any) -> None:
            rows.append(scores(fit, truth) if scores else {})

        if method.auto or method.intervals == "robust":
            again = refit if method.auto else None
            solution = calls.one_by_one(first, self.model, again, visit)._solution
        else:
            for fit in calls.members(first):
                visit(fit)
        return solution, {name: np.stack([row[name] for row in rows], 1) for name in rows[0]}


def other_forms(model: Any, truth: Collection[str]) -> Callable[[Params], Params]:
    """From a model's parameters to those of its family's other forms that have a truth."""
    forms = family_of(model).forms
    return lambda p: {name: value for name, value in forms(model, p).items() if name in truth}


def _with_errors(forms: Callable[[Params], Params], solution: Any) -> tuple[Params, Params]:
    """Scalar functions of each replicate's estimates, and their errors by the delta method."""
    values = forms(solution.estimate)
    if not values:
        return {}, {}
    covariance = np.nan_to_num(solution.covariance)  # a fixed parameter adds nothing
    steps = _STEP * covariance.diagonal(axis1=1, axis2=2) ** 0.5
    slopes = {name: np.zeros(steps.shape) for name in values}
    for j, step in enumerate(steps.T):
        move = steps * (np.arange(steps.shape[1]) == j)
        up, down = (
            forms(dataclasses.replace(solution, vector=solution.vector + by).estimate)
            for by in (move, -move)
        )
        for name in values:
            slopes[name][:, j] = np.where(step > 0, (up[name] - down[name]) / (2 * step), 0)
    variances = {name: np.einsum("ri,rij,rj->r", s, covariance, s) for name, s in slopes.items()}
    return values, {name: np.where(v > 0, v**0.5, np.nan) for name, v in variances.items()}


def reported(
    parameters: dict[str, Parameter], derived: Any, truth: Collection[str], fix: Collection[str]
) -> dict[str, Parameter]:
    """The parameters that the method did not fix, and the derived quantities that have a truth."""
    extra = {name: Parameter(shape=a.shape[1:]) for name, a in derived.items() if name in truth}
    free = {name: p for name, p in parameters.items() if name not in fix}
    return free | {name: p for name, p in extra.items() if name not in parameters}


class Single:
    """An estimator in single precision. A fit that fails there is done again in double."""

    def __init__(self, double: Likelihood) -> None:
        self.double, self.steps = double, double.steps

    def problem(self, bound: Any) -> Any:
        if isinstance(bound, DenseModel) or (has_units(bound) and not is_sum_of_units(bound)):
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
