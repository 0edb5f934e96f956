"""Each method in each scenario as a task, and the replicates of several scenarios in one call.

Scenarios whose simulators share a program are a `Pack`, and are simulated together. For each
method, those of them whose fits share a program are a `Lane`, and are fitted together. A CPU takes
replicates in turn and gains nothing from this, so there each scenario is a pack of its own.
"""

import collections
import dataclasses
import io
import pickle
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import pyarrow as pa

from jaxgrowth.engine.contract.parameters import element_names
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.runtime.batch import Own, Step, gather, padded_rows, take, widened, width_of
from jaxgrowth.engine.runtime.programs import as_traced, shapes_of, signature
from jaxgrowth.engine.search.stragglers import narrow_width
from jaxgrowth.errors import InputError
from jaxgrowth.results.family import family_of
from jaxgrowth.study.config import Method
from jaxgrowth.study.methods import Estimates, holdable
from jaxgrowth.study.shards import Part, filled
from jaxgrowth.study.store import as_table


@dataclasses.dataclass
class Task:
    place: str
    method: Method
    model: Any
    estimator: Any
    scenario: str
    labels: Any
    """The simulator's names for the elements of arrays."""
    problem: Any = None
    """Set by `Plan.bind`, unless the model must be bound to each chunk anew."""

    def bind(self, data: Any, rows: np.ndarray) -> tuple[Any, Any]:
        """The problem and the arrays for some rows of a chunk."""
        bound, arrays = self.model.bind(take(data, rows), batched=True)
        return self.estimator.problem(bound), arrays


class Program(NamedTuple):
    """A task with its problem, and one replicate as a chunk."""

    task: Task
    problem: Any
    data: Any


def sharing(ready: list[Program], coordinates: dict[Any, Any]) -> Iterator[Program]:
    """Let fits that differ only in what they fix share a program, by holding those parameters."""
    groups = collections.defaultdict(list)
    for task, problem, data in ready:
        if task.problem is None or task.method.samples:
            yield Program(task, problem, data)
        else:
            groups[signature((problem.model, problem.start, data))].append((task, data))
    for shared, group in groups.items():
        fixed = {frozenset(task.problem.fix) for task, _ in group}
        names = frozenset().union(*fixed)
        if len(fixed) > 1 and shared not in coordinates:
            coordinates[shared] = shapes_of(holdable, group[0][0].problem.model, group[0][1])
        for task, data in group:
            if len(fixed) > 1 and names <= set(coordinates[shared]):
                task.problem = task.problem.holding(names)
            yield Program(task, task.problem, data)


def tabulate(task: Task, first: int, estimates: Estimates, truth: Any) -> pa.Table:
    """The store's rows for the replicates from number `first` on."""
    parameters = {
        name: dataclasses.replace(p, labels=task.labels.get(name, p.labels))
        for name, p in estimates.parameters.items()
    }
    count = len(estimates.fits["status"])
    values: dict[str, list[np.ndarray]] = {}
    for name, p in parameters.items():
        true = truth.get(name, np.full((count, *p.shape), np.nan))
        if true.shape[1:] != p.shape:
            raise InputError(f"{name} has shape {p.shape}, but its truth has {true.shape[1:]}.")
        own = estimates.values[name]
        if p.period:  # 0.01 of a year is a good estimate of 0.99
            turns = p._turns(own["estimate"], true)
            own = own | {column: own[column] - turns for column in ("estimate", "lower", "upper")}
        for column, array in {**own, "truth": true}.items():
            values.setdefault(column, []).append(array.reshape(count, -1))
    if not values:
        raise InputError("every parameter is fixed, so there is nothing to estimate.")
    columns = {column: np.concatenate(arrays, axis=1) for column, arrays in values.items()}
    names = element_names(parameters)
    return as_table(task.scenario, task.method.name, first, names, columns, estimates.fits)


class Mix:
    """A pytree for each scenario. They differ in nothing but the values of some arrays."""

    def __init__(self, trees: Mapping[int, Any]) -> None:
        def stacked(*each: Any) -> Any:
            differ = eqx.is_array(each[0]) and len({np.asarray(a).tobytes() for a in each}) > 1
            return np.stack(each) if differ else None

        self._scenarios, self._shared = np.array(list(trees)), next(iter(trees.values()))
        self._values = len(trees) > 1 and jax.tree.map(stacked, *as_traced(list(trees.values())))
        if not jax.tree.leaves(self._values):
            self._values = False

    def arguments(self, owners: np.ndarray, chunk: Any) -> tuple[Any, Any]:
        """What replicates share, and a chunk whose rows belong to the scenarios `owners`."""
        if self._values is False:
            return self._shared, chunk
        places = np.searchsorted(self._scenarios, owners)
        return self._shared, Own(take(self._values, places), chunk)


class Lane:
    """One method in some scenarios, whose replicates it takes `width` at a time."""

    def __init__(self, programs: Mapping[int, Program], width: int) -> None:
        self.tasks = {index: program.task for index, program in programs.items()}
        self.task, _, self._example = next(iter(programs.values()))
        mixed = programs.items() if _mixes(self.task) else list(programs.items())[:1]
        self._problems = Mix({index: program.problem for index, program in mixed})
        self.width = width

    def example(self) -> tuple[Any, Any]:
        """A problem and data of the shapes that are compiled."""
        problem, one = self._problems.arguments(np.array([min(self.tasks)]), self._example)
        return problem, widened(one, self.width)

    def form(self) -> Any:
        """Equal for lanes that run the same programs."""
        return signature(self.example()), repr(self.task.method.sample), self.task.method.criteria

    def steps(self) -> list[Step]:
        """The programs that a call may run."""
        return self.task.estimator.steps(*self.example())

    def tables(
        self, parts: list[Part], rows: np.ndarray, chunk: Any, keys: np.ndarray, truth: Any
    ) -> Iterator[tuple[Part, pa.Table]]:
        """Fit `parts`, which lie at `rows` of a pack's chunk, in one call."""
        if width_of(chunk) != self.width or (rows != np.arange(len(rows))).any():
            chunk = gather(chunk, rows[padded_rows(0, len(rows), self.width)])
        owners = np.repeat([part.scenario for part in parts], [part.size for part in parts])
        estimates, first = self._estimate(owners, chunk, keys, truth), 0
        for part in parts:
            own = np.arange(first, first := first + part.size)
            some = Estimates(estimates.parameters, *take(estimates[1:], own))
            yield part, tabulate(self.tasks[part.scenario], part.start, some, take(truth, own))

    def _estimate(self, owners: np.ndarray, data: Any, keys: np.ndarray, truth: Any) -> Estimates:
        """Fit the first replicates of a chunk, one for each key."""
        rows, estimator = padded_rows(0, len(keys), self.width), self.task.estimator
        if self.task.problem is None:
            return estimator.estimate(*self.task.bind(data, rows), keys, truth)
        estimates = estimator.estimate(*self._problems.arguments(owners[rows], data), keys, truth)
        # A replicate may outgrow the sizes that the pilot settled, as with an unusually old read.
        unusable: np.ndarray = np.flatnonzero(estimates.fits["status"] == Status.INVALID_DATA)
        for row in unusable:
            task, one = self.tasks[owners[row]], row[None]
            problem, arrays = task.bind(data, padded_rows(row, 1, narrow_width(self.width)))
            if signature(problem.model) != signature(task.problem.model):
                alone = task.estimator.estimate(problem, arrays, keys[one], take(truth, one))
                estimates = estimates.with_rows(one, alone)
        return estimates


@dataclasses.dataclass(eq=False)
class Pack:
    scenarios: list[int]
    width: int
    """Replicates in a chunk."""
    sources: Mix
    views: dict[str, Mix]
    """By name, for each method that sees only part of the data."""
    lanes: list[Lane] = dataclasses.field(default_factory=list)
    """Empty until the methods are bound."""

    def calls(self, pieces: list[Part]) -> Iterator[tuple[Lane, list[Part]]]:
        """The calls that fit one chunk."""
        for lane in self.lanes:
            own = (piece for piece in pieces if piece.scenario in lane.tasks)
            yield from ((lane, some) for some in filled(own, lane.width))


def lanes(programs: Mapping[int, Program]) -> Iterable[dict[int, Program]]:
    """One method's programs by scenario, in the sets that can share a call."""
    if len(programs) == 1:
        return [dict(programs)]
    alike: dict[Any, dict[int, Program]] = collections.defaultdict(dict)
    for index, (task, problem, data) in programs.items():
        values = None if _mixes(task) else _fingerprint((task.model, problem))
        alike[signature((problem, data)), values][index] = programs[index]
    return alike.values()


def _mixes(task: Task) -> bool:
    """Whether each replicate may have its own problem, since only the device reads its values."""
    if task.method.samples or task.problem is None:
        return False
    read_on_host = task.method.auto or task.method.intervals != "wald"
    read_on_host |= task.problem.model.has_small_sample
    return not read_on_host and family_of(task.model).scores is None


def _fingerprint(item: Any) -> Any:
    """Equal only for equal items."""
    pickler = pickle.Pickler(buffer := io.BytesIO())
    pickler.fast = True  # equal values give equal bytes, whether or not they are one object
    try:
        pickler.dump(item)
    except Exception:  # a closure or a lambda: pickle raises many kinds
        return object()
    return buffer.getvalue()
