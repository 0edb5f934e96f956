"""Compiled programs on disk: JAX's own cache, and ours, with which a later process need not trace.

JAX's own cache is keyed by the traced program, and tracing a fit takes longer than running a
thousand. Our key is instead everything that the trace can depend on: the function, the static
arguments, the shapes, this package's source, the libraries, JAX's settings and the machine. Code
from anywhere else, such as a user's model, may change unseen, so it has no key.

A pytree need not flatten in the same order in the next process: numpyro's distributions follow
that of a set. So nothing here goes by a leaf's position. Arguments and results are described as
the objects themselves, with a mark in place of each array.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import io
import itertools
import os
import pickle
import platform
import sys
import tempfile
import threading
import types
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "numpyro", "blackjax")
_KNOWN = {"jaxgrowth", "builtins", "collections", "copyreg", "functools", *_LIBRARIES}
_latest = threading.local()


def use_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled programs on disk, so that later processes skip compiling. Returns the folder.

    This sets JAX's global cache, so the library does it only when asked; the command line always
    asks. The folder defaults to `JAXGROWTH_CACHE` (`off` for none), then to one that JAX was
    already given, then to the user's cache folder. An unwritable folder means no cache.
    """
    chosen = folder or os.environ.get("JAXGROWTH_CACHE")
    if chosen == "off":
        return None
    # An entry that cannot be read or written costs only the time to compile it again.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache entry")
    if not chosen and (existing := cache_folder()):
        return existing
    path = Path(chosen) if chosen else platformdirs.user_cache_path("jaxgrowth")
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds executable code
    except OSError:
        return None
    if not os.access(path, os.W_OK | os.X_OK):
        return None
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    return path


def cache_folder() -> Path | None:
    """The folder in use, if there is one."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    return Path(folder) if folder and jax.config.values["jax_enable_compilation_cache"] else None


def remove_damaged(program: str, since: float) -> None:
    """Remove JAX's damaged entries for a program of this name, which it has just had to compile.

    JAX never replaces an entry, so if none has been written `since` then, one was in the way.
    """
    folder = cache_folder()
    entries = list(folder.glob(f"jit_{program}-*-cache")) if folder else []
    with contextlib.suppress(OSError):
        if any(entry.stat().st_mtime >= since for entry in entries):
            return
        for entry in entries:
            try:
                zlib.decompress(entry.read_bytes())
            except zlib.error:
                entry.unlink()


class Slot(NamedTuple):
    """An array among a program's arguments."""

    shape: tuple[int, ...]
    dtype: str


class Program(NamedTuple):
    """A compiled function from a list of arrays to a pytree."""

    run: Any
    taken: Sequence[int]
    """Which of the arguments' arrays `run` takes first, second and so on."""
    layout: Any
    given: Sequence[int]
    """Which of its results is the first leaf of `layout`, the second and so on."""

    def __call__(self, arrays: Sequence[Any]) -> Any:
        out = self.run(*[arrays[i] for i in self.taken])
        return self.layout.unflatten([out[i] for i in self.given])


@dataclasses.dataclass(frozen=True)
class _Mark:
    """Stands in for an array, in the object that holds it."""

    number: int
    slot: Slot


class _Describer(pickle.Pickler):
    """Writes objects with their attributes in alphabetical order, and notes the marks it meets."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # equal values give equal bytes, whether or not they are one object
        self.met: list[int] = []

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, _Mark):
            self.met.append(item.number)
            return Slot, tuple(item.slot)
        named = item if isinstance(item, type | types.FunctionType) else type(item)
        if named.__module__.partition(".")[0] not in _KNOWN:
            raise pickle.PicklingError(named)
        if named is item or not getattr(item, "__dict__", None):
            return NotImplemented
        parts = item.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
        if isinstance(parts, tuple) and len(parts) > 2 and isinstance(parts[2], dict):
            return (*parts[:2], dict(sorted(parts[2].items())), *parts[3:])
        return parts


def find(
    folder: Path | None, how: Any, tree: Any, kinds: Sequence[Any], device: Any
) -> tuple[Path | None, Sequence[int]]:
    """Where a program belongs, or None if it has no key; and the order of its arrays."""
    numbers = itertools.count()
    marks = [_Mark(next(numbers), kind) if isinstance(kind, Slot) else kind for kind in kinds]
    as_flattened = list(range(next(numbers)))
    if folder is None:
        return None, as_flattened
    describer = _Describer(buffer := io.BytesIO())
    try:
        describer.dump((how, tree.unflatten(marks)))
    except Exception:  # a closure or a lambda: pickle raises many kinds
        return None, as_flattened
    if sorted(describer.met) != as_flattened:
        return None, as_flattened
    settings = sorted((k, repr(v)) for k, v in jax.config.values.items() if "cache" not in k)
    where = (device.id, device.device_kind, device.client.platform_version)
    buffer.write(repr((settings, where, os.environ.get("XLA_FLAGS"), _installation())).encode())
    return folder / f"{hashlib.sha256(buffer.getvalue()).hexdigest()}.executable", describer.met


@functools.cache
def _installation() -> tuple[str, ...]:
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        source.update(path.read_bytes())
    # Machines that share a home folder must not run each other's vector instructions.
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    return source.hexdigest(), processor, sys.version, *map(importlib.metadata.version, _LIBRARIES)


def load(path: Path, taken: Sequence[int], device: Any) -> Program | None:
    """The stored program, or None if there is none or it is damaged."""
    try:
        linear_algebra, (code, given, returned), outline = pickle.loads(
            zlib.decompress(path.read_bytes())
        )
        if linear_algebra:
            _register_linear_algebra()
        run = serialize_executable.deserialize_and_load(
            code, given, returned, device.client, [device]
        )
        places, layout = jax.tree.flatten(outline)
        return Program(run, taken, layout, places)
    except Exception:
        return None


@functools.cache
def _register_linear_algebra() -> None:
    """JAX binds LAPACK when it first lowers a routine, and a stored program crashes without it."""
    jax.jit(jnp.linalg.qr).lower(np.eye(2))


@functools.cache
def _follow_jax_cache() -> None:
    def note(event: str, **_: Any) -> None:
        if event.startswith("/jax/compilation_cache/"):
            _latest.was_compiled = event.endswith("cache_misses")

    jax.monitoring.register_event_listener(note)


def compile_lowered(lowered: Any) -> tuple[Any, bool]:
    """The compiled program, and whether JAX's cache lacked it and was offered it."""
    _follow_jax_cache()
    _latest.was_compiled = False
    return lowered.compile(), _latest.was_compiled


def save(path: Path, program: Program) -> None:
    """Store a program, whole or not at all.

    It must not have come from JAX's own cache: serialised again, it would lose its machine code.
    """
    with contextlib.suppress(Exception), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        parts = serialize_executable.serialize(program.run)
        outline = program.layout.unflatten(program.given)
        content = pickle.dumps((b"_ffi" in parts[0], parts, outline))
        (temporary := Path(scratch, path.name)).write_bytes(zlib.compress(content, 1))
        temporary.replace(path)
