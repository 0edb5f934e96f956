"""A study as a Dask worker holds it: sent once, compiled once, and asked for parts."""

import contextlib
import functools
import getpass
import itertools
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import distributed
import filelock
import pyarrow as pa

import jaxgrowth
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.batch import STREAMS
from jaxgrowth.engine.runtime.cache import cache_folder, use_cache
from jaxgrowth.errors import InputError
from jaxgrowth.study import catalogue, code
from jaxgrowth.study.config import Config
from jaxgrowth.study.local import environment
from jaxgrowth.study.plan import Plan
from jaxgrowth.study.shards import Layout, Part
from jaxgrowth.tables import safe_name


class Job(distributed.WorkerPlugin):
    """The scheduler hands a plugin to every worker, also to one that joins or restarts later.

    It carries the files that the config names, and the modules beside them, so that workers need
    no shared disk.
    """

    def __init__(self, config: Config, device: str | None, each: int, width: int | None) -> None:
        self.config, self.device, self.each, self.width = config, device, each, width
        self.files = {
            name: Path(config.folder, name).read_bytes() for name in catalogue.named_files(config)
        }
        self.modules = {
            source: _beside(source, config) for source, _ in catalogue.named_code(config)
        }
        self.version = jaxgrowth.__version__
        self.cached = cache_folder() is not None

    def setup(self, worker: Any) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="jaxgrowth-", dir=worker.local_directory))
        self._lock, self._streams = threading.Lock(), threading.Semaphore(STREAMS)
        self._plan: Plan | None = None
        self._prepared: set[int] = set()

    def teardown(self, worker: Any) -> None:
        sys.path[:] = [entry for entry in sys.path if entry != str(self._folder)]
        shutil.rmtree(self._folder, ignore_errors=True)

    def layout(self) -> Layout:
        """How this worker packs the scenarios."""
        return self._ready(set()).layout()

    def compute(self, parts: list[Part]) -> tuple[list[pa.Table], dict[str, Any]]:
        plan = self._ready({part.scenario for part in parts})
        limit = contextlib.nullcontext() if self._device.platform == "cpu" else self._streams
        with limit, devices.using(self._device):
            return plan.compute(parts), self._environment

    def _ready(self, scenarios: set[int]) -> Plan:
        if self._plan and scenarios <= self._prepared:
            return self._plan
        with self._lock:
            self._plan = self._plan or self._open()
            with devices.using(self._device):
                self._plan.prepare(scenarios - self._prepared)
            self._prepared |= scenarios
        return self._plan

    def _open(self) -> Plan:
        if self.version != jaxgrowth.__version__:
            raise InputError(f"a worker has jaxgrowth {jaxgrowth.__version__}, not {self.version}.")
        if self.cached:
            use_cache()
        self._device = own_device(self.device)
        self._environment = environment(self._device)
        copies = {}
        for number, (name, content) in enumerate(self.files.items()):
            copies[name] = self._folder / str(number) / Path(name).name
            copies[name].parent.mkdir(exist_ok=True)
            copies[name].write_bytes(content)
        for source, files in self.modules.items():
            home = copies[source].parent if source in copies else self._folder
            for relative, content in files.items():
                (home / relative).parent.mkdir(parents=True, exist_ok=True)
                (home / relative).write_bytes(content)
        sys.path.append(str(self._folder))
        with devices.using(self._device):
            return Plan(self.config, self.width, each=self.each, copies=copies)


def _beside(source: str, config: Config) -> dict[Path, bytes]:
    """The modules that some code needs from its own folder, by their paths within that."""
    home, found = code.home(source, config.folder), code.modules(source, config.folder)
    return {
        path.relative_to(home): path.read_bytes()
        for name, path in found.items()
        if path.is_relative_to(home)
        and path.relative_to(home).parts[0].removesuffix(".py") == name.partition(".")[0]
    }


def ask(job: str, method: Callable[..., Any], *arguments: Any) -> Any:
    """The task that calls a method of the worker's own copy of a `Job`."""
    return method(distributed.get_worker().plugins[job], *arguments)


def own_device(kind: str | None) -> Any:
    """This worker's device of a kind."""
    place, _ = take_one_gpu()  # for a CPU's job too, since JAX starts all its devices at once
    found = devices.local_devices(kind)
    # If other work has started JAX already, the GPUs could not be hidden, and all are listed.
    return found[0 if found[0].platform == "cpu" else place % len(found)]


@functools.cache
def take_one_gpu() -> tuple[int, Any]:
    """Hide from this process all GPUs but the first that no other worker on the machine holds.

    Returns its place among them, and the lock, which the cache keeps alive.
    """
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    gpus = [card.uuid for card in devices.cards()] if visible is None else visible.split(",")
    if not any(gpus):
        return 0, None
    devices.share_gpus()  # workers may outnumber them
    folder = Path(tempfile.gettempdir(), f"jaxgrowth-gpus-{getpass.getuser()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    for sharers in itertools.count():
        for place, gpu in enumerate(gpus):
            lock = filelock.FileLock(folder / f"{safe_name(gpu)}-{sharers}", thread_local=False)
            with contextlib.suppress(filelock.Timeout):
                lock.acquire(timeout=0)
                os.environ["CUDA_VISIBLE_DEVICES"] = gpu
                return place, lock
    raise AssertionError
