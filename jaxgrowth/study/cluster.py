"""Computing a study's parts on Dask workers, each of which is sent the study once and compiles it
once. Only this process touches the study's folder.
"""

import asyncio
import contextlib
import functools
import getpass
import itertools
import logging
import os
import pkgutil
import shutil
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import dask
import distributed
import filelock
import pyarrow as pa

import jaxgrowth
from jaxgrowth._version import __version__
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.batch import STREAMS
from jaxgrowth.engine.runtime.executables import cache_folder, use_cache
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.study import catalogue
from jaxgrowth.study.config import Config
from jaxgrowth.study.plan import Computed, Plan, environment
from jaxgrowth.study.shards import Layout, Part
from jaxgrowth.tables import safe_name

_CONNECT_SECONDS = 5
_RECOUNT_SECONDS = 2
_PARTS_A_THREAD, _LEAST_PARTS = 3, 8
_MOST_WORKERS_A_CORE = 4
_LOOPBACK = "127.0.0.1"
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}
_RESUME = "What was stored is safe, and the same command resumes."


@contextlib.contextmanager
def connect(workers: int | None, scheduler: Any) -> Iterator[distributed.Client]:
    """A client: of `workers` new local processes, of a scheduler's address, or the user's own."""
    if workers is not None and scheduler is not None:
        raise InputError("give workers for a new cluster or scheduler for a running one, not both.")
    with contextlib.ExitStack() as stack:
        if workers is not None:
            scheduler = stack.enter_context(local_cluster(workers))
        if not isinstance(scheduler, distributed.Client):
            # Dask logs a traceback for each fault that `Cluster` puts into words.
            stack.enter_context(distributed.utils.silence_logging_cmgr(logging.CRITICAL))
            scheduler = stack.enter_context(_client(scheduler))
        yield scheduler


@contextlib.contextmanager
def local_cluster(workers: int) -> Iterator[distributed.LocalCluster]:
    """Worker processes that share this machine's cores, and listen on loopback alone."""
    most = _MOST_WORKERS_A_CORE * devices.cores()
    if type(workers) is not int or not 1 <= workers <= most:
        raise InputError(
            f"workers must be a whole number from 1 to {most} on these {devices.cores()} cores, "
            f"not {workers!r}."
        )
    with dask.config.set(_LOCAL_SETTINGS):
        try:
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=max(devices.cores() // workers, 1),
                host=_LOOPBACK,
                protocol="tcp",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        except RuntimeError as error:
            raise InputError(
                "the workers did not start. Each imports the script that starts it, so a script "
                'must do so under `if __name__ == "__main__":`.'
            ) from error
        with cluster:
            yield cluster


def _client(scheduler: Any) -> distributed.Client:
    address = getattr(scheduler, "scheduler_address", scheduler)
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be an address or a Dask client, not {scheduler!r}.")
    try:
        if isinstance(scheduler, str):
            with ThreadPoolExecutor(1) as apart:  # a notebook's thread has an event loop already
                apart.submit(asyncio.run, _greet(address)).result()
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Dask raises many kinds for a malformed address or a strange reply
        reason = f"no answer in {_CONNECT_SECONDS} s" if isinstance(error, TimeoutError) else error
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {reason}. Check that it is running, and "
            "give the address that it printed, such as tcp://node1:8786."
        ) from None


async def _greet(address: str) -> None:
    """A client would wait for ever on a port that accepts it and says nothing."""
    security = distributed.Security().get_connection_args("client")
    comm = await asyncio.wait_for(distributed.comm.connect(address, **security), _CONNECT_SECONDS)
    await comm.close()


class Cluster:
    """As `Local`, on the workers of a client. Use it as a context."""

    def __init__(
        self,
        client: distributed.Client,
        config: Config,
        device: str | None,
        each: int,
        width: int | None,
    ) -> None:
        if device not in (None, *devices.KINDS):
            raise unknown("device", device, devices.KINDS)
        Plan(config)  # A mistake must not wait for a worker to get through the queue.
        self._client, self._name = client, f"jaxgrowth-{uuid.uuid4().hex}"
        with self._explained():
            each = -(-each // max(len(client.nthreads()), 1))
        self._job = Job(config, device, each, width)

    def __enter__(self) -> "Cluster":
        self._check_versions()
        with self._explained():
            self._client.register_plugin(self._job, name=self._name)
        return self

    def __exit__(self, *_: object) -> None:
        if self._client.status == "running":
            with contextlib.suppress(Exception):
                self._client.unregister_worker_plugin(self._name)

    def prepare(self, scenarios: set[int]) -> Layout:
        """Each worker compiles when it gets its first part."""
        with self._explained():
            if not self._client.nthreads():
                logging.getLogger("jaxgrowth").warning("Waiting for the cluster's first worker.")
            return self._client.submit(ask, self._name, Job.layout).result()

    def compute(self, jobs: Iterable[list[Part]]) -> Computed:
        """In the order in which they end. Dask gives a dead worker's parts to the others."""
        jobs, ended = iter(jobs), distributed.as_completed(loop=self._client.loop)
        waiting: dict[distributed.Future, list[Part]] = {}
        counted, most = -float("inf"), 0
        try:
            with self._explained():
                while True:
                    if time.monotonic() > counted + _RECOUNT_SECONDS:
                        threads = sum(self._client.nthreads().values())
                        counted = time.monotonic()
                        most = max(_PARTS_A_THREAD * threads, _LEAST_PARTS)
                    for parts in itertools.islice(jobs, max(most - len(waiting), 0)):
                        future = self._client.submit(ask, self._name, Job.compute, parts)
                        waiting[future] = parts
                        ended.add(future)
                    if not waiting:
                        return
                    future = next(ended)
                    tables, environment = future.result()
                    for part, table in zip(waiting.pop(future), tables, strict=True):
                        yield part, table, environment
                    future.release()
        finally:
            for future in waiting:
                future.release()

    def _check_versions(self) -> None:
        """By a function of the standard library, which a worker has whatever else it lacks."""
        query = (pkgutil.resolve_name, "jaxgrowth:__version__")
        answers = self._client.run(*query, on_error="return")
        found = {f"the worker at {address}": answer for address, answer in answers.items()}
        try:
            found["the scheduler"] = self._client.run_on_scheduler(*query)
        except ImportError as error:
            found["the scheduler"] = error
        for who, answer in found.items():
            if answer != __version__ and isinstance(answer, str | ImportError):
                has = f"jaxgrowth {answer}" if isinstance(answer, str) else "no jaxgrowth"
                raise InputError(
                    f"{who} has {has}, and this process has {__version__}. Install the same "
                    "version everywhere."
                )

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except distributed.KilledWorker:
            raise InputError(
                "one part of the study ended several workers in turn, most likely for want of "
                f"memory. Give each worker more, or fewer threads. {_RESUME}"
            ) from None
        except Exception as error:
            if self._client.status != "running" or isinstance(error, CancelledError | OSError):
                raise InputError(f"the Dask cluster was lost. {_RESUME}") from error
            self._check_versions()  # a worker may have joined since the first check
            raise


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
    home = catalogue.home_of(source, config.folder)
    found = catalogue.modules_of(source, config.folder)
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
