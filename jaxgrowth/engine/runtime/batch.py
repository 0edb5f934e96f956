"""Run a traceable function over many replicates, in chunks that suit the device.

A CPU takes the replicates of a chunk one after another inside one program, so that none waits for
a slower neighbour and each stays in cache; its cores take different chunks. Other devices take a
whole chunk abreast, and in halves if their memory runs out.
"""

import collections
import contextvars
import queue
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.protocols import MayBeBatch
from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.programs import bucket, compiled, signature
from jaxgrowth.errors import InputError

_CPU_CHUNK = 64
_WIDE_CHUNK = 16384
_CHUNK_BYTES = 64 * 2**20
_WORK_PER_DATA_BYTE = 128  # a guess at what a fit needs abreast; halving corrects a low one

STREAMS = 2
"""Threads that feed one GPU: one prepares and stores while the other's chunk runs."""
REPLICATES = "replicates"
"""The name of the axis along which replicates run abreast."""

Item = TypeVar("Item")
Out = TypeVar("Out")


class Batch(eqx.Module):
    """Marks a pytree as many data sets, with a leading replicate axis on every array."""

    data: Any


class Own(NamedTuple):
    """A chunk whose replicates each have their own values for some of the shared arrays."""

    values: Any
    """Shaped as what is shared, with None for each leaf that really is."""
    data: Any


class Step(NamedTuple):
    """A call of a `compiled` program, described so that it can be compiled or sized and not run."""

    name: str
    program: Any
    arguments: tuple[Any, ...]
    width: int
    sure: bool = True
    """False if only some data need it."""


def unbatch(data: Any) -> tuple[Any, bool]:
    """The arrays, and whether they are a batch: a `Batch`, or a data type that says it is one."""
    if isinstance(data, Batch):
        return data.data, True
    return data, isinstance(data, MayBeBatch) and data.batched is True


def chunk_size(replicate_bytes: int, total: int | None = None, most: int | None = None) -> int:
    """How many replicates of this size, out of `total`, to hand the current device at once."""
    if not devices.abreast():
        return int(np.clip(_CHUNK_BYTES // max(replicate_bytes, 1), 1, most or _CPU_CHUNK))
    room = devices.memory(devices.current()) // (STREAMS * _WORK_PER_DATA_BYTE)
    fitting = max(room // max(replicate_bytes, 1), 1)
    most = min(1 << (fitting.bit_length() - 1), most or _WIDE_CHUNK)
    # Abreast, an unused row costs as much as a used one, so the chunks are of even size.
    return bucket(-(-total // -(-total // most)), least=1) if total else most


def over_chunk(
    function: Callable[[Any, Any], Any], shared: Any, chunk: Any, count: Array, abreast: bool
) -> Any:
    """`function(shared, replicate)` for the first `count` replicates; later rows mean nothing."""

    def apply(replicate: Any) -> Any:
        if isinstance(replicate, Own):
            return function(eqx.combine(replicate.values, shared), replicate.data)
        return function(shared, replicate)

    if abreast:
        return jax.vmap(apply, axis_name=REPLICATES)(chunk)
    size = width_of(chunk)

    @jax.jit  # so that it is traced once
    def one(i: Array) -> Any:
        return apply(jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, i, 0, False), chunk))

    def store(i: Array, out: Any) -> Any:
        return jax.tree.map(lambda o, a: lax.dynamic_update_index_in_dim(o, a, i, 0), out, one(i))

    first = jnp.zeros((), jnp.uint32)  # an unsigned index needs no code for wrapping round
    empty = jax.tree.map(lambda a: jnp.zeros((size, *a.shape), a.dtype), one.eval_shape(first))
    return lax.fori_loop(first, count.astype(jnp.uint32), store, empty)


_over_chunk = compiled(over_chunk)
_too_wide: set[Any] = set()


def run_chunk(
    function: Callable[[Any, Any], Any], shared: Any, chunk: Any, count: int, **how: bool
) -> Any:
    """`over_chunk`, compiled. Results stay on the device, unless the chunk had to be halved.

    The program is reused for the same `function` object, static fields and array shapes. `how`
    is as for `compiled`.
    """
    abreast, size = devices.abreast(), width_of(chunk)
    if not _too_wide or signature((function, shared, chunk)) not in _too_wide:
        try:
            out = _over_chunk(function, shared, chunk, np.asarray(count), abreast, **how)
            return jax.block_until_ready(out) if abreast else out
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if "gpusolverDnCreate" in str(error):  # cuSOLVER's memory is apart from JAX's
                raise InputError(
                    "the GPU has too little free memory to start its matrix library. Other "
                    "programs may be using it: wait for them, or use the CPU."
                ) from None
            if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
                raise
            if size == 1 or not abreast:
                reason = str(error).partition("\n")[0]
                raise InputError(f"one data set needs more memory than is free: {reason}") from None
        _too_wide.add(signature((function, shared, chunk)))
    half = -(-size // 2)
    halves = [
        jax.device_get(
            run_chunk(function, shared, take(chunk, padded_rows(first, used, half)), used, **how)
        )
        for first in (0, half)
        if (used := min(max(count, 1) - first, half)) > 0
    ]
    return jax.tree.map(lambda *each: np.concatenate([each[0], each[-1]])[:size], *halves)


def chunk_step(name: str, function: Any, shared: Any, chunk: Any, sure: bool = True) -> Step:
    """The call that `run_chunk` would make."""
    arguments = (function, shared, chunk, np.asarray(0), devices.abreast())
    return Step(name, _over_chunk, arguments, width_of(chunk), sure)


def width_of(chunk: Any) -> int:
    return len(jax.tree.leaves(chunk)[0])


def widened(chunk: Any, width: int) -> Any:
    """A chunk's first row `width` times over, in the memory of one."""
    return jax.tree.map(lambda a: np.broadcast_to(np.asarray(a)[:1], (width, *a.shape[1:])), chunk)


@compiled
def gather(chunk: Any, rows: Array) -> Any:
    """Some rows of a chunk, which stay on the device."""
    return jax.tree.map(lambda a: a[rows], chunk)


def padded_rows(first: int, count: int, width: int) -> np.ndarray:
    """`count` row numbers from `first`, repeated in turn to make `width`."""
    return first + np.arange(width) % count  # copies of one slow row would hold a wide chunk back


def take(chunk: Any, rows: np.ndarray | int) -> Any:
    """Some rows of a chunk, as NumPy arrays."""
    return jax.tree.map(lambda a: np.asarray(a)[rows], chunk)


def replace_rows(chunk: Any, rows: np.ndarray, new: Any) -> Any:
    """A copy of a chunk in which `rows` hold the first rows of `new`."""

    def replace(old: Any, new: Any) -> np.ndarray:
        merged = np.array(old, np.result_type(old.dtype, new.dtype))
        merged[rows] = np.asarray(new)[: len(rows)]
        return merged

    return jax.tree.map(replace, chunk, new)


def over_replicates(
    function: Callable[[Any, Any], Any], shared: Any, batch: Any, *, size: int | None = None
) -> Any:
    """`function(shared, replicate)` for each row of `batch`, gathered as NumPy arrays."""
    batch = jax.tree.map(np.asarray, batch)
    leaves = jax.tree.leaves(batch)
    total = len(leaves[0])
    width = size or chunk_size(sum(leaf[0].nbytes for leaf in leaves), total)

    def work(first: int) -> Any:
        count = min(width, total - first)
        out = run_chunk(function, shared, take(batch, padded_rows(first, count, width)), count)
        return jax.tree.map(lambda a: np.asarray(a)[:count], out)

    parts = on_all_cores(work, range(0, total, width))
    return jax.tree.map(lambda *each: np.concatenate(each), *parts)


def threads_for(among: Sequence[Any], most: int | None = None) -> int:
    """How many chunks these devices have in hand at once."""
    if among[0].platform != "cpu":
        return STREAMS * len(among)
    # The spare thread keeps a core busy while another waits for Python's lock.
    threads = max(devices.cores() + (devices.cores() > 1), len(among))
    return min(threads, most or threads)


def on_all_cores(
    work: Callable[[Item], Out],
    items: Iterable[Item],
    among: Sequence[Any] = (),
    most: int | None = None,
    *,
    compiling: bool = False,
) -> Iterator[Out]:
    """`map(work, items)` on threads that fill the devices, in order, and only a few items ahead.

    By default the devices are all the GPUs, or else one CPU device, which can use every core.
    `most` limits the threads of a CPU, which share its memory. `compiling` is the host's work, so
    it has a thread for each core whatever the device.
    """
    among = among or (devices.local_devices() if devices.abreast() else [devices.current()])
    threads = max(threads_for(among, most), compiling * devices.cores())
    free: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for thread in range(threads):
        free.put(among[thread % len(among)])

    def placed(item: Item) -> Out:
        device = free.get()
        try:
            with devices.using(device):
                return work(item)
        finally:
            free.put(device)

    waiting: collections.deque[Future[Out]] = collections.deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            waiting.append(pool.submit(contextvars.copy_context().run, placed, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
