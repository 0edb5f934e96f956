"""A config made ready to run, and computing its parts in this process. No files are touched."""

import collections
import contextlib
import dataclasses
import importlib.metadata
import itertools
import platform
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pyarrow as pa

from jaxgrowth._version import __version__
from jaxgrowth.engine.contract.protocols import (
    Bindable,
    HasLabels,
    HasViews,
    Paddable,
    Simulator,
    resolved,
)
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.batch import chunk_size, on_all_cores, padded_rows, run_chunk, take
from jaxgrowth.engine.runtime.footprint import width_that_fits
from jaxgrowth.engine.runtime.programs import shapes_of, signature
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.results.comparison import same_values
from jaxgrowth.results.family import family_of
from jaxgrowth.study import catalogue, simulators
from jaxgrowth.study.config import Config, blame
from jaxgrowth.study.methods import Likelihood, Single, build_model
from jaxgrowth.study.packs import Lane, Mix, Pack, Program, Task, lanes, sharing
from jaxgrowth.study.shards import Layout, Part, filled
from jaxgrowth.study.simulators import at_once, check_size, draw, view

_PILOT_REPLICATES, _PILOT_BYTES = 64, 2 * 2**20
_SAMPLED_ON_CPU, _SAMPLED_ABREAST = 8, 256

Computed = Generator[tuple[Part, pa.Table, dict[str, Any]], None, None]
"""Parts, each with its rows and the `environment` that computed them."""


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
    """Replicates in a chunk of this scenario alone, as its pilot is."""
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
        self._examples: dict[Any, Any] = {}
        self._width, self._each = width, each
        self._sampled = any(method.samples for method in config.methods)
        self.scenarios = [self._build(name) for name in config.scenarios]
        built = [scenario.simulator for scenario in self.scenarios]
        models = [task.model for scenario in self.scenarios for task in scenario.tasks]
        pad = all(family_of(model).ignores_padding(model) for model in models)
        known: dict[Any, Any] = {}
        together = collections.defaultdict(list)
        for index, scenario in enumerate(self.scenarios):
            with self._blame(f"scenario {scenario.name!r}"):
                with devices.on_host():  # it may run MCMC, which would magnify a GPU's rounding
                    scenario.source = _source(scenario.simulator, built, pad)
                if (form := signature(scenario.source)) not in known:
                    known[form] = shapes_of(draw, scenario.source, self._keys(Part(0, 0, 1))[0])
                    if ":" in str(self._contents[index]["model"]):
                        simulators.require_random(scenario.source, config.replicates)
                data, _ = known[form]
                scenario.replicate_bytes = sum(a.size * 8 for a in jax.tree.leaves(data))
                check_size(scenario.replicate_bytes)
            scenario.pilot = self._pilot(scenario.replicate_bytes)
            scenario.width = scenario.pilot if devices.abreast() else self._chunk([index])
            together[form if devices.abreast() else index].append(index)
            for task in scenario.tasks:
                with self._blame(task.place):
                    _check_early(task, scenario.source, data)
        self.packs = {i: p for p in map(self._pack, together.values()) for i in p.scenarios}
        truths = sorted({name for _, truth in known.values() for name in truth})
        with blame(config.name):
            if strange := [name for name in config.show if name.partition("[")[0] not in truths]:
                raise unknown("quantity in show", strange[0], truths)
            for figure in config.figures:
                catalogue.figure(figure.draw, config.folder)

    def prepare(self, scenarios: set[int]) -> None:
        """Bind the methods of these scenarios, and compile the new programs side by side."""

        def compile_one(lane: Lane) -> None:
            with self._blame(lane.task.place):
                if devices.abreast() and self.config.precision == "double":
                    # Abreast, a call with nothing to fit takes as long as any other.
                    for step in (step for step in lane.steps() if step.sure):
                        step.program(*step.arguments, idle=True)
                else:
                    lane.task.estimator.compile(*lane.example())

        new = {form: x for form, x in self.bind(scenarios).items() if form not in self._compiled}
        # Later methods tend to be the larger, and should not be left until last.
        idle = self.config.precision == "double"
        list(on_all_cores(compile_one, reversed(new.values()), [devices.current()], compiling=idle))
        self._compiled.update(new)
        if self.config.precision == "single":
            for index in sorted(scenarios):
                self._check_single(index)

    def bind(self, scenarios: set[int]) -> dict[Any, Lane]:
        """Bind these scenarios' packs to their pilots. Returns a lane for each distinct program."""
        distinct: dict[Any, Lane] = {}
        for pack in dict.fromkeys(self.packs[index] for index in sorted(scenarios)):
            if not pack.lanes:
                by_method = zip(*map(self._programs, pack.scenarios), strict=True)
                by_scenario = (dict(zip(pack.scenarios, each, strict=True)) for each in by_method)
                pack.lanes = [self._lane(alike) for each in by_scenario for alike in lanes(each)]
            for lane in pack.lanes:
                distinct.setdefault(lane.form(), lane)
        return distinct

    def layout(self) -> Layout:
        """For each scenario, the first scenario of its pack and the replicates in a chunk."""
        return [(p.scenarios[0], p.width) for _, p in sorted(self.packs.items())]

    def simulate(self, index: int, first: int, count: int) -> tuple[Any, Any]:
        """A chunk's data and truths, on the device. Rows from `count` on mean nothing."""
        scenario = self.scenarios[index]
        keys = self._keys(Part(index, first, first + count))[padded_rows(0, count, scenario.width)]
        return run_chunk(draw, scenario.source, keys, count)

    def compute(self, parts: Sequence[Part]) -> list[pa.Table]:
        """Every method's results for the replicates of each part."""
        tables: dict[Part, list[pa.Table]] = {part: [] for part in parts}
        for pack, same in itertools.groupby(parts, lambda part: self.packs[part.scenario]):
            for pieces in filled(own := list(same), pack.width):
                for piece, table in self._compute(pack, pieces):
                    tables[next(p for p in own if p.holds(piece))].append(table)
        return [pa.concat_tables(tables[part]) for part in parts]

    def _compute(self, pack: Pack, pieces: list[Part]) -> Iterator[tuple[Part, pa.Table]]:
        """One chunk."""
        owners = np.repeat([p.scenario for p in pieces], [p.size for p in pieces])
        count, padded = len(owners), padded_rows(0, len(owners), pack.width)
        keys = np.concatenate([self._keys(piece) for piece in pieces])[padded]
        drawn, truth = run_chunk(draw, *pack.sources.arguments(owners[padded], keys), count)
        starts = dict(zip(pieces, np.cumsum([0, *(p.size for p in pieces)]), strict=False))
        for lane, some in pack.calls(pieces):
            name, data = lane.task.method.name, drawn
            with self._blame(lane.task.place):
                if name in pack.views:
                    data = run_chunk(view, *pack.views[name].arguments(owners[padded], data), count)
                rows = np.concatenate([_rows(part, starts) for part in some])
                keys = np.concatenate([self._keys(part, name) for part in some])
                yield from lane.tables(some, rows, data, keys, take(truth, rows))

    def _programs(self, index: int) -> list[Program]:
        """Each method of a scenario, bound to the pilot."""
        scenario, ready = self.scenarios[index], []
        with self._blame(f"scenario {scenario.name!r}"):
            drawn, _ = self.simulate(index, 0, scenario.pilot)
        for task in scenario.tasks:
            with self._blame(task.place):
                data = _view(scenario, task, drawn, scenario.pilot)
                pilot = take(data, np.arange(scenario.pilot))
                task.model = resolved(task.model, pilot)
                bound, arrays = task.model.bind(pilot, batched=True)
                problem = task.estimator.problem(bound)
                unchanged = signature(arrays) == signature(pilot) and same_values(arrays, pilot)
                task.problem = problem if unchanged else None
            one = take(arrays, np.arange(1))
            one = self._examples.setdefault(signature((problem, one)), one)
            ready.append(Program(task, problem, one))
        shared = {id(program.task): program for program in sharing(ready, self._coordinates)}
        return [shared[id(task)] for task in scenario.tasks]

    def _pilot(self, replicate_bytes: int) -> int:
        """No device changes it."""
        most = _SAMPLED_ON_CPU if self._sampled else _PILOT_REPLICATES
        return min(_PILOT_BYTES // replicate_bytes + 1, most, self._width or most)

    def _chunk(self, scenarios: list[int]) -> int:
        """The replicates in a chunk of these scenarios."""
        first, total = self.scenarios[scenarios[0]], self._each and self._each * len(scenarios)
        most = None
        if self._sampled:
            most = _SAMPLED_ABREAST if devices.abreast() else _SAMPLED_ON_CPU
        width = self._width or chunk_size(first.replicate_bytes, total, most)
        return width if devices.abreast() else max(width, first.pilot)

    def _pack(self, scenarios: list[int]) -> Pack:
        sources = {index: self.scenarios[index].source for index in scenarios}
        views = {
            method.name: Mix({index: (source, method.view) for index, source in sources.items()})
            for method in self.config.methods
            if method.view
        }
        return Pack(scenarios, self._chunk(scenarios), Mix(sources), views)

    def _lane(self, programs: dict[int, Program]) -> Lane:
        width = min(self._chunk(list(programs)), self.packs[min(programs)].width)
        lane = Lane(programs, width)
        if devices.abreast():
            with self._blame(lane.task.place):  # narrower, if the device could not hold it
                lane.width = width_that_fits([step for step in lane.steps() if step.sure], width)
        return lane

    def _check_single(self, index: int) -> None:
        scenario = self.scenarios[index]
        drawn, truth = self.simulate(index, 0, count := scenario.pilot)
        truth = take(truth, np.arange(count))

        def check(task: Task) -> None:
            with self._blame(f"{task.place} in scenario {scenario.name!r}"):
                data = _view(scenario, task, drawn, count)
                keys = self._keys(Part(index, 0, count), task.method.name)
                problem = task.problem
                if problem is None:
                    problem, data = task.bind(data, padded_rows(0, count, scenario.width))
                task.estimator.check(problem, data, keys, truth)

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
            estimator = Single(estimator) if single else estimator
            labels = simulator.labels if isinstance(simulator, HasLabels) else {}
            tasks.append(Task(place, method, model, estimator, name, labels))
        return Scenario(name, simulator, None, tasks)

    def _keys(self, part: Part, method: str | None = None) -> np.ndarray:
        content = self._contents[part.scenario]
        content = content if method is None else {"scenario": content, "method": method}
        return simulators.key_data(self.config.seed, content, np.arange(part.start, part.stop))

    def _blame(self, place: str) -> contextlib.AbstractContextManager[None]:
        return blame(f"{self.config.name}, {place}", foreign=True)


def _rows(part: Part, starts: Mapping[Part, int]) -> np.ndarray:
    """Where a part lies in a chunk whose pieces begin at the rows `starts`."""
    piece = next(piece for piece in starts if piece.holds(part))
    return starts[piece] + np.arange(part.start, part.stop) - piece.start


def _source(simulator: Any, others: list[Any], pad: bool) -> Any:
    if pad and isinstance(simulator, Paddable):
        return simulator.padded(others)
    source = simulator.bind(others) if isinstance(simulator, Bindable) else simulator
    if not isinstance(source, Simulator):
        raise InputError("a simulator needs a method draw(key) that returns (data, truth).")
    return source


def _check_early(task: Task, source: Any, data: Any) -> None:
    """Check the names in a method's settings against its model, bound to stand-in data."""
    if task.method.view:
        if not isinstance(source, HasViews):
            raise InputError("this simulator offers no view of its data.")
        data = shapes_of(view, (source, task.method.view), data)
    if not (task.method.fix or task.method.start or task.method.priors):
        return
    try:
        ones = jax.tree.map(lambda a: np.ones((1, *a.shape), a.dtype), data)
        bound = task.model.bind(ones, batched=True)[0]
    except Exception:
        return  # It needs real data, and `prepare` checks it on those.
    task.estimator.problem(bound)


def _view(scenario: Scenario, task: Task, drawn: Any, count: int) -> Any:
    if not task.method.view:
        return drawn
    return run_chunk(view, (scenario.source, task.method.view), drawn, count)


class Local:
    """`each` is about how many replicates of a scenario there are to compute."""

    def __init__(self, config: Config, device: str | None, each: int, width: int | None) -> None:
        self._devices = devices.local_devices(device)
        with devices.using(self._devices[0]):
            self._plan = Plan(config, width, each=-(-each // len(self._devices)))

    def prepare(self, scenarios: set[int]) -> Layout:
        """Get ready to compute these scenarios."""
        with devices.using(self._devices[0]):
            self._plan.prepare(scenarios)
        return self._plan.layout()

    def compute(self, jobs: Iterable[list[Part]]) -> Computed:
        here = environment(self._devices[0])
        largest = max(scenario.replicate_bytes for scenario in self._plan.scenarios)
        for done in on_all_cores(
            lambda parts: list(zip(parts, self._plan.compute(parts), strict=True)),
            jobs,
            self._devices,
            most=at_once(largest),
        ):
            yield from ((part, table, here) for part, table in done)


def environment(device: Any) -> dict[str, Any]:
    """The versions and the device, for the manifest."""
    packages = ("jax", "jaxlib", "numpy", "equinox", "numpyro", "blackjax")
    return {
        "jaxgrowth": __version__,
        **{name: importlib.metadata.version(name) for name in packages},
        "python": platform.python_version(),
        "device": device.device_kind,
    }
