"""A config made ready to run, and the computing of any part of it. No files are touched here."""

import collections
import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pyarrow as pa

from jaxgrowth.engine.batch import chunk_size, on_all_cores, run_chunk
from jaxgrowth.engine.parameters import element_names
from jaxgrowth.engine.runtime import as_traced
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.study import catalogue, simulators
from jaxgrowth.study.config import Config, Method
from jaxgrowth.study.limits import check_size
from jaxgrowth.study.methods import Estimates, Likelihood, build_model, holdable, unusable
from jaxgrowth.study.mistakes import blame
from jaxgrowth.study.store import Part, as_table

_PILOT_REPLICATES, _PILOT_BYTES = 64, 2 * 2**20
_SAMPLED_ON_CPU = 8


@dataclasses.dataclass
class Task:
    """One method in one scenario."""

    place: str
    method: Method
    model: Any
    estimator: Any
    problem: Any = None
    """Set by `Plan.prepare`, unless the model must be bound to each chunk anew."""


@dataclasses.dataclass
class Scenario:
    name: str
    simulator: Any
    """As built from the config."""
    source: Any
    """The pytree whose `draw` is compiled."""
    tasks: list[Task]
    replicate_bytes: int = 0
    width: int = 0
    """Replicates in a chunk."""


class Plan:
    """Making one checks the whole config and compiles nothing. `prepare` compiles."""

    def __init__(self, config: Config, width: int | None = None) -> None:
        self.config = config
        self.scenarios = [self._build(name) for name in config.scenarios]
        built = [scenario.simulator for scenario in self.scenarios]
        pad = all(_ignores_padding(t.model) for s in self.scenarios for t in s.tasks)
        sampled = any(method.samples for method in config.methods)
        known: dict[Any, Any] = {}
        for scenario in self.scenarios:
            with self._blame(f"scenario {scenario.name!r}"):
                scenario.source = _source(scenario.simulator, built, pad)
                if (signature := _signature(scenario.source)) not in known:
                    known[signature] = _shapes(simulators.draw, scenario.source, self._keys(0)[0])
                data, _ = known[signature]
                scenario.replicate_bytes = sum(a.size * 8 for a in jax.tree.leaves(data))
                check_size(scenario.replicate_bytes)
            scenario.width = width or chunk_size(scenario.replicate_bytes)
            if sampled and not width and jax.default_backend() == "cpu":
                scenario.width = min(scenario.width, _SAMPLED_ON_CPU)
            for task in scenario.tasks:
                with self._blame(task.place):
                    _check_early(task, scenario.source, data)
        truths = sorted({name for _, truth in known.values() for name in truth})
        with blame(config.name):
            if strange := [name for name in config.show if name.partition("[")[0] not in truths]:
                raise unknown("quantity in show", strange[0], truths)
            for figure in config.figures:
                catalogue.find(figure.draw, config.folder)

    def prepare(self, scenarios: set[int]) -> None:
        """Bind the methods of these scenarios, and compile the distinct programs side by side."""
        programs: dict[Any, tuple[Task, Any, Any]] = {}
        coordinates: dict[Any, Any] = {}
        for index in sorted(scenarios):
            scenario = self.scenarios[index]
            # The same first replicates settle a model's defaults however many are asked for.
            count = min(_PILOT_BYTES // scenario.replicate_bytes + 1, _PILOT_REPLICATES)
            count = min(count, scenario.width)
            with self._blame(f"scenario {scenario.name!r}"):
                drawn, _ = self.simulate(index, 0, count)
            ready = []
            for task in scenario.tasks:
                with self._blame(task.place):
                    data = _view(scenario, task, drawn, count)
                    pilot = _on_host(data, np.arange(count))
                    if hasattr(task.model, "resolve"):
                        task.model = task.model.resolve(pilot)
                    bound, arrays = task.model.bind(pilot, batched=True)
                    problem = task.estimator.problem(bound)
                    if _same(arrays, pilot):
                        task.problem = problem
                    else:
                        problem, data = _bind(task, data, _rows(0, count, scenario.width))
                ready.append((task, problem, data))
            for task, problem, data in _sharing(ready, coordinates):
                programs.setdefault(_signature((problem, data)), (task, problem, data))

        def compile_one(program: tuple[Task, Any, Any]) -> None:
            task, problem, data = program
            with self._blame(task.place):
                task.estimator.compile(problem, data)

        # Later methods tend to be the larger, and should not be left until last.
        for _ in on_all_cores(compile_one, reversed(programs.values())):
            pass

    def simulate(self, index: int, first: int, count: int) -> tuple[Any, Any]:
        """A chunk's data and truths, on the device. Rows from `count` on mean nothing."""
        scenario = self.scenarios[index]
        keys = self._keys(index, first, count, scenario.width)
        return run_chunk(simulators.draw, scenario.source, keys, count)

    def compute(self, part: Part) -> pa.Table:
        """Every method's results for the replicates of `part`."""
        scenario = self.scenarios[part.scenario]
        tables = []
        for first in range(part.start, part.stop, scenario.width):
            count = min(scenario.width, part.stop - first)
            drawn, truth = self.simulate(part.scenario, first, count)
            truth = _on_host(truth, np.arange(count))
            for task in scenario.tasks:
                keys = self._keys(part.scenario, first, count, count, task.method.name)
                with self._blame(task.place):
                    data = _view(scenario, task, drawn, count)
                    estimates = _estimate(task, data, keys, truth, scenario.width)
                    tables.append(_tabulate(scenario, task, first, estimates, truth))
        return pa.concat_tables(tables)

    def _build(self, name: str) -> Scenario:
        where = f"scenario {name!r}" if len(self.config.scenarios) > 1 else "simulator"
        with self._blame(where):
            simulator = simulators.build_simulator(self.config.scenarios[name], self.config.folder)
        tasks = []
        for method in self.config.methods:
            kind: Any = Likelihood
            if method.samples:
                from jaxgrowth.study.posteriors import (
                    Sampling as kind,
                )  # BlackJAX is slow to import
            with self._blame(place := f"method {method.name!r}"):
                model = build_model(method, simulator, self.config.folder)
                tasks.append(Task(place, method, model, kind(method, simulator)))
        return Scenario(name, simulator, None, tasks)

    def _keys(
        self, index: int, first: int = 0, count: int = 1, width: int = 1, method: str | None = None
    ) -> np.ndarray:
        content = self.config.scenarios[self.scenarios[index].name]
        content = content if method is None else {"scenario": content, "method": method}
        return simulators.key_data(self.config.seed, content, _rows(first, count, width))

    @contextlib.contextmanager
    def _blame(self, place: str) -> Iterator[None]:
        with blame(f"{self.config.name}, {place}", foreign=True):
            yield


def _ignores_padding(model: Any) -> bool:
    growth = catalogue.MODELS["growth"] == f"{type(model).__module__}:{type(model).__name__}"
    return growth and not (model.read_cv_by_column or model.read_bias)


def _source(simulator: Any, others: list[Any], pad: bool) -> Any:
    if pad and hasattr(simulator, "padded"):
        return simulator.padded(others)
    source = simulator.bind(others) if hasattr(simulator, "bind") else simulator
    if not hasattr(source, "draw"):
        raise InputError("a simulator needs a method draw(key) that returns (data, truth).")
    return source


def _check_early(task: Task, source: Any, shapes: Any) -> None:
    """Check the names in a method's settings against its model, bound to stand-in data."""
    if task.method.view:
        if not hasattr(source, "view"):
            raise InputError("this simulator offers no view of its data.")
        shapes = _shapes(simulators.view, (source, task.method.view), shapes)
    if not (task.method.fix or task.method.start or task.method.priors):
        return
    try:
        ones = jax.tree.map(lambda a: np.ones((1, *a.shape), a.dtype), shapes)
        bound = task.model.bind(ones, batched=True)[0]
    except Exception:
        return  # It needs real data, and `prepare` checks it on those.
    task.estimator.problem(bound)


def _sharing(ready: list[tuple[Task, Any, Any]], coordinates: dict[Any, Any]) -> Iterator[Any]:
    """Let fits that differ only in what they fix share a program, by holding those parameters."""
    groups = collections.defaultdict(list)
    for task, problem, data in ready:
        if task.problem is None or task.method.samples:
            yield task, problem, data
        else:
            groups[_signature((problem.model, problem.start, data))].append((task, data))
    for signature, group in groups.items():
        fixed = {frozenset(task.problem.fix) for task, _ in group}
        names = frozenset().union(*fixed)
        if len(fixed) > 1 and signature not in coordinates:
            coordinates[signature] = _shapes(holdable, group[0][0].problem.model, group[0][1])
        for task, data in group:
            if len(fixed) > 1 and names <= set(coordinates[signature]):
                task.problem = task.problem.holding(names)
            yield task, task.problem, data


def _shapes(function: Any, *args: Any) -> Any:
    with jax.enable_x64(True):
        return eqx.filter_eval_shape(function, *as_traced(args))


def _signature(tree: Any) -> Any:
    """Equal for arguments that share a compiled program."""
    leaves, structure = jax.tree.flatten(as_traced(tree))
    return structure, tuple((a.shape, a.dtype) if eqx.is_array(a) else a for a in leaves)


def _rows(first: int, count: int, width: int) -> np.ndarray:
    return first + np.minimum(np.arange(width), count - 1)


def _on_host(tree: Any, rows: np.ndarray) -> Any:
    return jax.tree.map(lambda a: np.asarray(a)[rows], tree)


def _same(one: Any, other: Any) -> bool:
    pairs = zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=False)
    return _signature(one) == _signature(other) and all(
        np.array_equal(a, b, equal_nan=True) for a, b in pairs
    )


def _view(scenario: Scenario, task: Task, drawn: Any, count: int) -> Any:
    if not task.method.view:
        return drawn
    return run_chunk(simulators.view, (scenario.source, task.method.view), drawn, count)


def _bind(task: Task, data: Any, rows: np.ndarray) -> tuple[Any, Any]:
    bound, arrays = task.model.bind(_on_host(data, rows), batched=True)
    return task.estimator.problem(bound), arrays


def _estimate(task: Task, data: Any, keys: np.ndarray, truth: Any, width: int) -> Estimates:
    if task.problem is None:
        problem, arrays = _bind(task, data, _rows(0, len(keys), width))
        return task.estimator.estimate(problem, arrays, keys, truth)
    estimates = task.estimator.estimate(task.problem, data, keys, truth)
    # A replicate may outgrow the sizes that the pilot settled, as with an unusually old read.
    for row in unusable(estimates):
        problem, arrays = _bind(task, data, _rows(row, 1, width))
        if _signature(problem.model) != _signature(task.problem.model):
            alone = task.estimator.estimate(
                problem, arrays, keys[[row]], _on_host(truth, row[None])
            )
            here = np.arange(len(keys)) == row
            values, fits = jax.tree.map(
                lambda old, new, here=here: np.where(here, new.T, old.T).T, estimates[1:], alone[1:]
            )
            estimates = Estimates(estimates.parameters, values, fits)
    return estimates


def _tabulate(
    scenario: Scenario, task: Task, first: int, estimates: Estimates, truth: Any
) -> pa.Table:
    labels = getattr(scenario.simulator, "labels", {})
    parameters = {
        name: dataclasses.replace(p, labels=labels.get(name, p.labels))
        for name, p in estimates.parameters.items()
    }
    count = len(estimates.fits["status"])
    values: dict[str, list[np.ndarray]] = {}
    for name, p in parameters.items():
        true = truth.get(name, np.full((count, *p.shape), np.nan))
        if true.shape[1:] != p.shape:
            raise InputError(f"{name} has shape {p.shape}, but its truth has {true.shape[1:]}.")
        for column, array in {**estimates.values[name], "truth": true}.items():
            values.setdefault(column, []).append(array.reshape(count, -1))
    if not values:
        raise InputError("every parameter is fixed, so there is nothing to estimate.")
    columns = {column: np.concatenate(arrays, axis=1) for column, arrays in values.items()}
    names = element_names(parameters)
    return as_table(scenario.name, task.method.name, first, names, columns, estimates.fits)
