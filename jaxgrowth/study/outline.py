"""What a run of a study would do, found without fitting anything."""

import contextlib
import functools
import numbers
import statistics
from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxgrowth._version import __version__
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.batch import STREAMS, threads_for
from jaxgrowth.engine.runtime.footprint import footprint
from jaxgrowth.engine.runtime.programs import signature
from jaxgrowth.errors import InputError
from jaxgrowth.results.output.document import Document, Sheet, as_columns
from jaxgrowth.results.result import Result
from jaxgrowth.study.config import Config
from jaxgrowth.study.packs import Lane
from jaxgrowth.study.plan import Plan
from jaxgrowth.study.run import checked, lacking, split
from jaxgrowth.study.shards import Part, Shard, filled
from jaxgrowth.study.store import Store

_MOST_GPU_GB = 10_000


class _Call(NamedTuple):
    method: str
    programs: frozenset[int]
    fits: int
    width: int
    bytes: int


class Outline(Result):
    """The plan of a run. A call is one chunk of replicates by one method."""

    def __init__(self, name: str, where: str, calls: list[_Call], at_once: int) -> None:
        self._name, self._where, self._calls, self._at_once = name, where, calls, at_once

    def _json(self) -> dict[str, Any]:
        totals = _totals(self._calls)
        totals["peak_mb"] *= self._at_once
        about = {"study": self._name, "device": self._where}
        return {**about, **totals, "methods": self._methods(), "version": __version__}

    def _methods(self) -> list[dict[str, Any]]:
        names = dict.fromkeys(call.method for call in self._calls)
        return [{"method": n, **_totals([c for c in self._calls if c.method == n])} for n in names]

    def _document(self) -> Document:
        whole, rows, title = self._json(), self._methods(), f"The plan for {self._name}"
        if not rows:
            return Document(title, ["The folder holds every fit already."])
        facts = [
            f"On {self._where}: {whole['fits']:,} fits in {whole['calls']:,} calls, of median "
            f"width {whole['median_width']:,}. Programs to compile: {whole['programs']}.",
            f"Their arrays would take at most about {whole['peak_mb']:,} MB. Nothing was fitted.",
        ]
        columns = as_columns(rows)
        return Document(title, facts, sheets=[Sheet("methods", "By method", lambda: columns)])


def _totals(calls: list[_Call]) -> dict[str, int]:
    return {
        "fits": sum(call.fits for call in calls),
        "programs": len(frozenset().union(*(call.programs for call in calls))),
        "calls": len(calls),
        "median_width": statistics.median_low([call.width for call in calls] or [0]),
        "peak_mb": -(-max((call.bytes for call in calls), default=0) // 2**20),
    }


def outline(
    config: Config, store: Store | None, shard: Shard, device: str | None, gigabytes: float | None
) -> Outline:
    """The plan for whatever `store` lacks, here or on one GPU of that size."""
    if gigabytes is not None:
        if not (isinstance(gigabytes, numbers.Real) and 0 < gigabytes <= _MOST_GPU_GB):
            raise InputError(
                f"--gpu-memory is in GB, above 0 and at most {_MOST_GPU_GB:,}, not {gigabytes!r}."
            )
        if device == "cpu":
            raise InputError("--gpu-memory plans for a GPU, and --device for a CPU. Drop one.")
    shares = checked(config, store, shard)[1]
    missing = lacking(config, shares, store.parts() if store else [])
    found = devices.local_devices("cpu")[:1] if gigabytes else devices.local_devices(device)
    each = max(share.size for share in shares)
    imagined = devices.imagining(gigabytes) if gigabytes else contextlib.nullcontext()
    with devices.using(found[0]), imagined:
        plan = Plan(config, each=-(-each // len(found)))
        plan.bind({gap.scenario for gap in missing})
        jobs = list(split(missing, plan.layout(), config, each))
        at_once = min(STREAMS if gigabytes else threads_for(found[:1]), len(jobs))
        where = f"a GPU of {gigabytes:g} GB" if gigabytes else f"this {found[0].platform.upper()}"
        return Outline(config.name, where, list(_calls(plan, jobs)), at_once)


def _calls(plan: Plan, jobs: list[list[Part]]) -> Iterator[_Call]:
    known: dict[Any, int] = {}
    by_form: dict[Any, tuple[frozenset[int], int]] = {}

    @functools.cache
    def needs(lane: Lane) -> tuple[frozenset[int], int]:
        if (form := lane.form()) not in by_form:
            steps = [step for step in lane.steps() if step.sure]
            programs = (known.setdefault(signature(s.arguments), len(known)) for s in steps)
            by_form[form] = frozenset(programs), max(map(footprint, steps))
        return by_form[form]

    for parts in jobs:
        pack = plan.packs[parts[0].scenario]
        for pieces in filled(parts, pack.width):
            for lane, some in pack.calls(pieces):
                fits, (programs, needed) = sum(part.size for part in some), needs(lane)
                width = lane.width if devices.abreast() else fits
                yield _Call(lane.task.method.name, programs, fits, width, needed)
