"""A config made ready to run, and the computing of any part of it. No files are touched here."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pyarrow as pa

from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.batch import chunk_size, on_all_cores, padded_rows, run_chunk, take
from jaxgrowth.engine.runtime.programs import shapes_of, signature
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.results.family import family_of
from jaxgrowth.study import catalogue, simulators
from jaxgrowth.study.config import Config
from jaxgrowth.study.limits import check_size
from jaxgrowth.study.methods import Likelihood, build_model
from jaxgrowth.study.mistakes import blame
from jaxgrowth.study.precision import Single
from jaxgrowth.study.shards import Part
from jaxgrowth.study.tasks import Program, Task, sharing, tabulate

_PILOT_REPLICATES, _PILOT_BYTES = 64, 2 * 2**20
_SAMPLED_ON_CPU, _SAMPLED_ABREAST = 8, 256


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
    pilot: int = 0
    """The first replicates, which settle a model's defaults however many are asked for."""


class Plan:
    """Making one checks the whole config and compiles nothing. `prepare` compiles.

    Chunks suit the current device, which is to take `each` replicates of a scenario. `copies`
    stand in for the files that the config names, on a machine that lacks them.
    """

    def __init__(
        self,
        config: Config,
        width: int | None = None,
        *,
        each: int | None = None,
        copies: Mapping[str, Path] | None = None,
    ) -> None:
        self._contents = list(config.scenarios.values())
        self.config = config = config if copies is None else catalogue.relocated(config, copies)
        self._coordinates: dict[Any, Any] = {}
        self._compiled: set[Any] = set()
        self.scenarios = [self._build(name) for name in config.scenarios]
        built = [scenario.simulator for scenario in self.scenarios]
        models = [task.model for scenario in self.scenarios for task in scenario.tasks]
        pad = all(family_of(model).ignores_padding(model) for model in models)
        sampled = any(method.samples for method in config.methods)
        known: dict[Any, Any] = {}
        for scenario in self.scenarios:
            with self._blame(f"scenario {scenario.name!r}"):
                scenario.source = _source(scenario.simulator, built, pad)
                if (form := signature(scenario.source)) not in known:
                    known[form] = shapes_of(simulators.draw, scenario.source, self._keys(0)[0])
                data, _ = known[form]
                scenario.replicate_bytes = sum(a.size * 8 for a in jax.tree.leaves(data))
                check_size(scenario.replicate_bytes)
            scenario.width, scenario.pilot = _sizes(scenario.replicate_bytes, each, sampled)
            if width:
                scenario.width, scenario.pilot = width, min(scenario.pilot, width)
            for task in scenario.tasks:
                with self._blame(task.place):
                    _check_early(task, scenario.source, data)
        truths = sorted({name for _, truth in known.values() for name in truth})
        with blame(config.name):
            if strange := [name for name in config.show if name.partition("[")[0] not in truths]:
                raise unknown("quantity in show", strange[0], truths)
            for figure in config.figures:
                catalogue.figure(figure.draw, config.folder)

    def prepare(self, scenarios: set[int]) -> None:
        """Bind the methods of these scenarios, and compile the new programs side by side."""

        def compile_one(program: Program) -> None:
            with self._blame(program.task.place):
                program.task.estimator.compile(program.problem, program.data)

        new = {form: p for form, p in self.bind(scenarios).items() if form not in self._compiled}
        # Later methods tend to be the larger, and should not be left until last.
        list(on_all_cores(compile_one, reversed(new.values()), [devices.current()]))
        self._compiled.update(new)
        if self.config.precision == "single":
            for index in sorted(scenarios):
                self._check_single(index)

    def bind(self, scenarios: set[int]) -> dict[Any, Program]:
        """Bind the methods of these scenarios to their pilots. Returns the distinct programs."""
        programs: dict[Any, Program] = {}
        for index in sorted(scenarios):
            scenario = self.scenarios[index]
            with self._blame(f"scenario {scenario.name!r}"):
                drawn, _ = self.simulate(index, 0, scenario.pilot)
            ready = []
            for task in scenario.tasks:
                with self._blame(task.place):
                    data = _view(scenario, task, drawn, scenario.pilot)
                    pilot = take(data, np.arange(scenario.pilot))
                    if hasattr(task.model, "resolve"):
                        task.model = task.model.resolve(pilot)
                    bound, arrays = task.model.bind(pilot, batched=True)
                    problem = task.estimator.problem(bound)
                    task.problem = problem if _same(arrays, pilot) else None
                    arguments = task.arguments(data, scenario.pilot, scenario.width)
                ready.append(Program(task, *arguments))
            for program in sharing(ready, self._coordinates):
                programs.setdefault(signature(program[1:]), program)
        return programs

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
            truth = take(truth, np.arange(count))
            for task in scenario.tasks:
                keys = self._keys(part.scenario, first, count, count, task.method.name)
                with self._blame(task.place):
                    data = _view(scenario, task, drawn, count)
                    estimates = task.estimate(data, keys, truth, scenario.width)
                    tables.append(tabulate(scenario, task, first, estimates, truth))
        return pa.concat_tables(tables)

    def _check_single(self, index: int) -> None:
        scenario = self.scenarios[index]
        drawn, truth = self.simulate(index, 0, count := scenario.pilot)
        truth = take(truth, np.arange(count))

        def check(task: Task) -> None:
            with self._blame(f"{task.place} in scenario {scenario.name!r}"):
                data = _view(scenario, task, drawn, count)
                keys = self._keys(index, 0, count, count, task.method.name)
                task.estimator.check(*task.arguments(data, count, scenario.width), keys, truth)

        list(on_all_cores(check, scenario.tasks, [devices.current()]))

    def _build(self, name: str) -> Scenario:
        where = f"scenario {name!r}" if len(self.config.scenarios) > 1 else "simulator"
        with self._blame(where):
            simulator = simulators.build_simulator(self.config.scenarios[name], self.config.folder)
        tasks = []
        for method in self.config.methods:
            kind: Any = Likelihood
            if method.samples:
                from jaxgrowth.study.posteriors import Sampling as kind  # slow to import
            with self._blame(place := f"method {method.name!r}"):
                model = build_model(method, simulator, self.config.folder)
                estimator = kind(method, simulator, model)
            single = self.config.precision == "single"
            tasks.append(Task(place, method, model, Single(estimator) if single else estimator))
        return Scenario(name, simulator, None, tasks)

    def _keys(
        self, index: int, first: int = 0, count: int = 1, width: int = 1, method: str | None = None
    ) -> np.ndarray:
        content = self._contents[index]
        content = content if method is None else {"scenario": content, "method": method}
        return simulators.key_data(self.config.seed, content, padded_rows(first, count, width))

    @contextlib.contextmanager
    def _blame(self, place: str) -> Iterator[None]:
        with blame(f"{self.config.name}, {place}", foreign=True):
            yield


def _sizes(replicate_bytes: int, each: int | None, sampled: bool) -> tuple[int, int]:
    """The replicates in a chunk, and those in the pilot, which no device changes."""
    pilot = min(_PILOT_BYTES // replicate_bytes + 1, _PILOT_REPLICATES)
    width = chunk_size(replicate_bytes, each)
    if sampled:
        pilot = min(pilot, _SAMPLED_ON_CPU)
        width = min(width, _SAMPLED_ABREAST if devices.abreast() else _SAMPLED_ON_CPU)
    return max(width, pilot), pilot


def _source(simulator: Any, others: list[Any], pad: bool) -> Any:
    if pad and hasattr(simulator, "padded"):
        return simulator.padded(others)
    source = simulator.bind(others) if hasattr(simulator, "bind") else simulator
    if not hasattr(source, "draw"):
        raise InputError("a simulator needs a method draw(key) that returns (data, truth).")
    return source


def _check_early(task: Task, source: Any, data: Any) -> None:
    """Check the names in a method's settings against its model, bound to stand-in data."""
    if task.method.view:
        if not hasattr(source, "view"):
            raise InputError("this simulator offers no view of its data.")
        data = shapes_of(simulators.view, (source, task.method.view), data)
    if not (task.method.fix or task.method.start or task.method.priors):
        return
    try:
        ones = jax.tree.map(lambda a: np.ones((1, *a.shape), a.dtype), data)
        bound = task.model.bind(ones, batched=True)[0]
    except Exception:
        return  # It needs real data, and `prepare` checks it on those.
    task.estimator.problem(bound)


def _same(one: Any, other: Any) -> bool:
    pairs = zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=False)
    return signature(one) == signature(other) and all(
        np.array_equal(a, b, equal_nan=True) for a, b in pairs
    )


def _view(scenario: Scenario, task: Task, drawn: Any, count: int) -> Any:
    if not task.method.view:
        return drawn
    return run_chunk(simulators.view, (scenario.source, task.method.view), drawn, count)
