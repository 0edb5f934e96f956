"""Run a traceable function over many replicates, in chunks that suit the device.

A CPU takes the replicates of a chunk one after another inside one program, so that none waits for
a slower neighbour and each stays in cache; its cores take different chunks. Other devices take a
whole chunk abreast.
"""

import collections
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.runtime import compiled

_CPU_CHUNK = 64
_WIDE_CHUNK = 4096
_CHUNK_BYTES = 64 * 2**20

Item = TypeVar("Item")
Out = TypeVar("Out")


class Batch(eqx.Module):
    """Marks a pytree as many data sets, with a leading replicate axis on every array."""

    data: Any


def unbatch(data: Any) -> tuple[Any, bool]:
    """The arrays, and whether they are a batch: a `Batch`, or a data type that says it is one."""
    if isinstance(data, Batch):
        return data.data, True
    return data, getattr(data, "batched", False) is True


def chunk_size(replicate_bytes: int) -> int:
    """How many replicates of this size to hand the default device at once."""
    most = _CPU_CHUNK if jax.default_backend() == "cpu" else _WIDE_CHUNK
    return int(np.clip(_CHUNK_BYTES // max(replicate_bytes, 1), 1, most))


def over_chunk(
    function: Callable[[Any, Any], Any], shared: Any, chunk: Any, count: Array, abreast: bool
) -> Any:
    """`function(shared, replicate)` for the first `count` replicates; later rows mean nothing."""
    if abreast:
        return jax.vmap(lambda replicate: function(shared, replicate))(chunk)
    size = len(jax.tree.leaves(chunk)[0])

    @jax.jit  # so that it is traced once
    def one(i: Array) -> Any:
        return function(
            shared, jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, i, 0, False), chunk)
        )

    def store(i: Array, out: Any) -> Any:
        return jax.tree.map(lambda o, a: lax.dynamic_update_index_in_dim(o, a, i, 0), out, one(i))

    first = jnp.zeros((), jnp.uint32)  # an unsigned index needs no code for wrapping round
    empty = jax.tree.map(lambda a: jnp.zeros((size, *a.shape), a.dtype), one.eval_shape(first))
    return lax.fori_loop(first, count.astype(jnp.uint32), store, empty)


_over_chunk = compiled(over_chunk)


def run_chunk(function: Callable[[Any, Any], Any], shared: Any, chunk: Any, count: int) -> Any:
    """`over_chunk`, compiled. Results stay on the device.

    The program is reused for the same `function` object, static fields and array shapes.
    """
    abreast = jax.default_backend() != "cpu"
    return _over_chunk(function, shared, chunk, np.asarray(count), abreast)


def over_replicates(
    function: Callable[[Any, Any], Any],
    shared: Any,
    batch: Any,
    *,
    size: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> Any:
    """`function(shared, replicate)` for each row of `batch`, gathered as NumPy arrays."""
    batch = jax.tree.map(np.asarray, batch)
    leaves = jax.tree.leaves(batch)
    total = len(leaves[0])
    width = size or chunk_size(sum(leaf[0].nbytes for leaf in leaves))

    def work(first: int) -> Any:
        count = min(width, total - first)
        rows = np.minimum(first + np.arange(width), total - 1)
        out = run_chunk(function, shared, jax.tree.map(lambda a: a[rows], batch), count)
        return jax.tree.map(lambda a: np.asarray(a)[:count], out)

    parts = []
    for part in on_all_cores(work, range(0, total, width)):
        parts.append(part)
        if progress:
            progress(len(jax.tree.leaves(part)[0]))
    return jax.tree.map(lambda *each: np.concatenate(each), *parts)


def on_all_cores(work: Callable[[Item], Out], items: Iterable[Item]) -> Iterator[Out]:
    """`map(work, items)` on a thread for each core, in order, and only a few items ahead."""
    threads = cores() if jax.default_backend() == "cpu" else 2
    waiting: collections.deque[Future[Out]] = collections.deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
