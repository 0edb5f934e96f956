"""Computing a study's parts on Dask workers. Only this process touches the study's folder."""

import asyncio
import contextlib
import itertools
import logging
import pkgutil
import time
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import dask
import distributed

from jaxgrowth._version import __version__
from jaxgrowth.engine.runtime import devices
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.study import worker
from jaxgrowth.study.config import Config
from jaxgrowth.study.local import Computed
from jaxgrowth.study.plan import Plan
from jaxgrowth.study.shards import Layout, Part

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
        self._job = worker.Job(config, device, each, width)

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
            return self._client.submit(worker.ask, self._name, worker.Job.layout).result()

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
                        future = self._client.submit(
                            worker.ask, self._name, worker.Job.compute, parts
                        )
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
