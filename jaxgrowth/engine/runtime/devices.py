"""Which device is at work, how much it holds, and why a GPU is not in use."""

import contextlib
import contextvars
import ctypes
import importlib.metadata
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxgrowth.errors import InputError, unknown

KINDS = ("cpu", "gpu")
_LEAST_DRIVER = {"cuda13": 580, "cuda12": 525}
_ASSUMED_DEVICE_BYTES = 4 * 2**30
_SHARE_FOR_JAX = 0.75  # of a GPU's memory, by default
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_imagined: contextvars.ContextVar[int | None] = contextvars.ContextVar("imagined", default=None)


class Card(NamedTuple):
    """An NVIDIA GPU as its driver lists it, whether or not JAX can use it."""

    uuid: str
    name: str
    driver: str


def local_devices(kind: str | None = None) -> list[Any]:
    """This process's devices of a kind; by default, those that JAX would choose among."""
    if kind is not None and kind not in KINDS:
        raise unknown("device", kind, KINDS)
    try:
        if kind is None and jax.config.values["jax_default_device"] is not None:
            return [current()]
        return list(jax.local_devices(backend=kind))
    except (RuntimeError, AssertionError) as error:  # the latter if no listed platform starts
        if kind == "gpu":
            raise InputError(f"a GPU was asked for, and JAX sees none. {why_no_gpu()}") from None
        listed = jax.config.values["jax_platforms"]
        reason = f"JAX_PLATFORMS is {listed!r}. Unset it, or add cpu." if listed else str(error)
        raise InputError(f"JAX could not start its {kind or 'default'} device. {reason}") from None


def current() -> Any:
    """The device on which this thread's programs run."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def using(device: Any) -> contextlib.AbstractContextManager[Any]:
    """Run this thread's programs on `device`."""
    # Naming the default device would make JAX trace every program afresh.
    return contextlib.nullcontext() if device == current() else jax.default_device(device)


@contextlib.contextmanager
def imagining(gigabytes: float) -> Iterator[None]:
    """Make this thread plan as for a GPU of that size."""
    token = _imagined.set(int(gigabytes * 2**30 * _SHARE_FOR_JAX))
    try:
        yield
    finally:
        _imagined.reset(token)


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """Work on the CPU if JAX has it, whatever device is in use or imagined."""
    token, device = _imagined.set(None), current()
    with contextlib.suppress(InputError):
        device = device if device.platform == "cpu" else local_devices("cpu")[0]
    try:
        with using(device):
            yield
    finally:
        _imagined.reset(token)


def share_gpus() -> None:
    """Take a GPU's memory only as it is needed. It must come before JAX starts."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def abreast() -> bool:
    """Whether the current device takes replicates side by side, as all but a CPU do."""
    return _imagined.get() is not None or current().platform != "cpu"


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory(device: Any) -> int:
    """The bytes that programs may use on a device."""
    if (imagined := _imagined.get()) is not None:
        return imagined
    if device.platform == "cpu":
        return host_memory()
    return (device.memory_stats() or {}).get("bytes_limit") or _ASSUMED_DEVICE_BYTES


def host_memory() -> int:
    """The machine's bytes of memory, or the fewer that a container or a batch job is allowed."""
    if sys.platform == "win32":
        # MEMORYSTATUSEX: its own size and the load in 32 bits each, then the total, then six more.
        status = (ctypes.c_uint64 * 8)(64)
        if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            raise ctypes.WinError()
        return status[1]
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else []:
        _, controller, group = line.split(":", 2)
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents) if name else ():
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((_CGROUPS / controller / folder / str(name)).read_text()))
    return min(limits)


def cards() -> list[Card]:
    """What `nvidia-smi` lists. Asking it takes none of a GPU's memory, as starting JAX would."""
    query = ["nvidia-smi", "--query-gpu=uuid,name,driver_version", "--format=csv,noheader"]
    try:
        listing = subprocess.run(query, capture_output=True, text=True, timeout=20, check=True)
    except (OSError, subprocess.SubprocessError):
        return []
    rows = (line.split(", ") for line in listing.stdout.splitlines())
    return [Card(*row) for row in rows if len(row) == len(Card._fields)]


def why_no_gpu() -> str:
    """The first thing that keeps JAX from a GPU, and the way out. Empty if it has one."""
    try:
        jax.local_devices(backend="gpu")
        return ""
    except (RuntimeError, AssertionError) as error:
        failure = str(error)
    if platform.system() != "Linux":
        return "JAX's CUDA builds need Linux, or WSL2 on Windows."
    if not (found := cards()):
        return (
            "No NVIDIA GPU was found: nvidia-smi is absent, or lists none. On a cluster, ask for "
            "a GPU node; in a container, pass the GPU in."
        )
    have = f"This machine has {found[0].name} with driver {found[0].driver}"
    listed, visible = jax.config.values["jax_platforms"], os.environ.get("CUDA_VISIBLE_DEVICES")
    if listed and not {"cuda", "gpu"} & set(listed.split(",")):
        return f"{have}, but JAX_PLATFORMS is {listed!r}. Unset it."
    if visible in ("", "-1", "NoDevFiles"):
        return f"{have}, but CUDA_VISIBLE_DEVICES is {visible!r}, which hides it. Unset it."
    driver = int(found[0].driver.partition(".")[0])
    if not (suitable := [extra for extra, least in _LEAST_DRIVER.items() if driver >= least]):
        return f"{have}, and JAX needs {min(_LEAST_DRIVER.values())} or later. Update the driver."
    if not any(_installed(f"jax-{extra}-plugin") for extra in suitable):
        return (
            f"{have}, but JAX's CUDA build for it is not installed. "
            f"Install jaxgrowth with its extra {suitable[0]}."
        )
    return f"{have}, but JAX's CUDA build did not start: {failure}"


def _installed(package: str) -> bool:
    return any(importlib.metadata.distributions(name=package))
