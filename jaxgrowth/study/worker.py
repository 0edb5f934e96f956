"""A study as a Dask worker holds it: sent once, compiled once, and asked for parts."""

import contextlib
import functools
import getpass
import itertools
import os
import shutil
import tempfile
import threading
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
from jaxgrowth.study import catalogue
from jaxgrowth.study.config import Config
from jaxgrowth.study.local import environment
from jaxgrowth.study.plan import Plan
from jaxgrowth.study.shards import Part
from jaxgrowth.tables import safe_name


class Job(distributed.WorkerPlugin):
    """The scheduler hands a plugin to every worker, also to one that joins or restarts later.

    It carries the files that the config names, so that workers need no shared disk.
    """

    def __init__(self, config: Config, device: str | None, each: int, width: int | None) -> None:
        self.config, self.device, self.each, self.width = config, device, each, width
        self.files = {
            name: Path(config.folder, name).read_bytes() for name in catalogue.named_files(config)
        }
        self.version = jaxgrowth.__version__
        self.cached = cache_folder() is not None

    def setup(self, worker: Any) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="jaxgrowth-", dir=worker.local_directory))
        self._lock, self._streams = threading.Lock(), threading.Semaphore(STREAMS)
        self._plan: Plan | None = None
        self._prepared: set[int] = set()

    def teardown(self, worker: Any) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def widths(self) -> list[int]:
        return [scenario.width for scenario in self._ready(set()).scenarios]

    def compute(self, part: Part) -> tuple[pa.Table, dict[str, Any]]:
        plan = self._ready({part.scenario})
        limit = contextlib.nullcontext() if self._device.platform == "cpu" else self._streams
        with limit, devices.using(self._device):
            return plan.compute(part), self._environment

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
        if self.device != "cpu":
            take_one_gpu()
        self._device = devices.local_devices(self.device)[0]
        self._environment = environment(self._device)
        copies = {}
        for number, (name, content) in enumerate(self.files.items()):
            copies[name] = self._folder / str(number) / Path(name).name
            copies[name].parent.mkdir(exist_ok=True)
            copies[name].write_bytes(content)
        with devices.using(self._device):
            return Plan(self.config, self.width, each=self.each, copies=copies)


def widths(job: str) -> list[int]:
    """The task that asks a worker for each scenario's chunk width."""
    return _job(job).widths()


def compute(job: str, part: Part) -> tuple[pa.Table, dict[str, Any]]:
    """The task that computes a part."""
    return _job(job).compute(part)


def _job(name: str) -> Any:
    return distributed.get_worker().plugins[name]


@functools.cache
def take_one_gpu() -> Any:
    """Hide from this process all GPUs but the first that no other worker on the machine holds.

    It must come before JAX starts. The result is the lock, which the cache keeps alive.
    """
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    gpus = [card.uuid for card in devices.cards()] if visible is None else visible.split(",")
    if not any(gpus):
        return None
    # Workers may outnumber the GPUs, and JAX would let the first take most of the memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    folder = Path(tempfile.gettempdir(), f"jaxgrowth-gpus-{getpass.getuser()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    for sharers in itertools.count():
        for gpu in gpus:
            lock = filelock.FileLock(folder / f"{safe_name(gpu)}-{sharers}", thread_local=False)
            with contextlib.suppress(filelock.Timeout):
                lock.acquire(timeout=0)
                os.environ["CUDA_VISIBLE_DEVICES"] = gpu
                return lock
