"""What benchmarks share: the result row, timing, and running a peer in R."""

import dataclasses
import functools
import json
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

PEERS = Path(__file__).parent / "peers"
SHARED = Path(__file__).resolve().parents[2] / "shared"

Out = TypeVar("Out")


@dataclasses.dataclass
class Cost:
    """One side's costs. Times are wall-clock seconds."""

    compile_seconds: float
    first_seconds: float
    """The first run, compiling included."""
    warm_seconds: float
    """For one unit of work, such as a fit or an effective draw."""
    peak_mb: float | None
    """None where the system does not tell."""


@dataclasses.dataclass
class Row:
    """Our result against one peer. A ratio is given only if both sides reach the same answer."""

    name: str
    peer: str | None
    unit: str
    ours: Cost | None = None
    theirs: Cost | None = None
    agrees: bool | None = None
    note: str = ""
    details: dict[str, Any] = dataclasses.field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        """The row with its ratio, and the units of work from which we lead, compiling counted."""
        ratio = break_even = None
        if self.ours and self.theirs and self.agrees:
            ratio = self.theirs.warm_seconds / self.ours.warm_seconds
            saved = self.theirs.warm_seconds - self.ours.warm_seconds
            behind = self.ours.compile_seconds - self.theirs.compile_seconds
            break_even = int(max(behind, 0) // saved) + 1 if saved > 0 else None
        return {**dataclasses.asdict(self), "ratio": ratio, "break_even": break_even}


class PeerMissingError(Exception):
    """The peer is not installed."""


def timed(work: Callable[[], Out]) -> tuple[Out, float]:
    """The result of `work`, and the seconds it took."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def measure(work: Callable[[], Out], units: float, repeats: int) -> tuple[Out, Cost]:
    """Run `work`, which does `units` of work, cold and then warm.

    The warm time is the best of `repeats`, as it is for peers: interference only ever adds time.
    """
    result, first = timed(work)
    warm = min(timed(work)[1] for _ in range(repeats))
    return result, Cost(max(first - warm, 0.0), first, warm / units, peak_mb())


def peak_mb() -> float | None:
    """This process's peak resident memory so far."""
    if sys.platform == "win32":
        return None
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def require_r(*packages: str) -> None:
    """Raise `PeerMissingError` unless R has these packages."""
    for package in packages:
        if not _has_r_package(package):
            raise PeerMissingError(f"missing: R with the package {package}")


def run_r(script: str, inputs: Mapping[str, Any], *packages: str) -> dict[str, Any]:
    """Run a script of `peers/` in a fresh copy of that folder; see `peers/common.R`."""
    require_r("jsonlite", *packages)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(PEERS, Path(scratch) / "peers"))
        given = {"store": str(store()), **inputs}
        (folder / "in.json").write_text(json.dumps(given, default=lambda a: np.asarray(a).tolist()))
        done = subprocess.run(["Rscript", script], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{script} failed:\n{done.stderr[-3000:]}")
        return json.loads((folder / "out.json").read_text())


def build_peers() -> Iterator[tuple[str, str]]:
    """Put each TMB and Stan model in the store, and yield its name with its time to compile."""
    for pattern, package in (("*.cpp", "TMB"), ("*.stan", "rstan")):
        for source in sorted(PEERS.glob(pattern)):
            try:
                done = run_r("compile_only.R", {"model": source.name}, package)
            except PeerMissingError as missing:
                yield source.name, str(missing)
            else:
                yield source.name, f"{done['compile_seconds']:.0f} s"


def store() -> Path:
    """Where compiled peers are kept between runs. They are built for one kind of processor."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "jaxgrowth-peers" / re.sub(r"\W+", "-", processor())


def processor() -> str:
    """The processor's name, with its widest vectors where the system tells them."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    facts = {key.strip(): value.strip() for key, _, value in (a.partition(":") for a in lines)}
    name = facts.get("model name") or platform.processor() or platform.machine()
    if "cpu family" in facts:
        name += f", family {facts['cpu family']} model {facts['model']}"
    widths = {"avx512f": ", AVX-512", "avx2": ", AVX2"}
    return name + next((widths[w] for w in widths if w in facts.get("flags", "").split()), "")


def against(name: str, peer: str, unit: str, compare: Callable[[], list[Row]]) -> list[Row]:
    """The rows of `compare`, or one that says that its peer is missing."""
    try:
        return compare()
    except PeerMissingError as missing:
        return [Row(name, peer, unit, note=str(missing))]


@functools.cache
def _has_r_package(package: str) -> bool:
    if not shutil.which("Rscript"):
        return False
    test = f"quit(status = as.integer(!nzchar(system.file(package = '{package}'))))"
    return subprocess.run(["Rscript", "-e", test], capture_output=True).returncode == 0


def all_of_the_cores() -> list[int]:
    """A benchmark's process is pinned to one, so ask its parent. Empty if none can be pinned."""
    return sorted(os.sched_getaffinity(os.getppid())) if hasattr(os, "sched_getaffinity") else []
