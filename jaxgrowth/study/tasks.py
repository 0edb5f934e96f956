"""One method in one scenario: its programs, and the rows of its estimates for the store."""

import collections
import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from jaxgrowth.engine.contract.parameters import element_names
from jaxgrowth.engine.runtime.batch import take
from jaxgrowth.engine.runtime.programs import shapes_of, signature
from jaxgrowth.errors import InputError
from jaxgrowth.study.config import Method
from jaxgrowth.study.methods import Estimates, holdable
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
