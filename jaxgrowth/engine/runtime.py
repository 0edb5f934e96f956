"""How the library's programs are compiled and run, without touching JAX's global settings."""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.engine import executables
from jaxgrowth.engine.cache import cache_folder
from jaxgrowth.engine.executables import Program

_CPU_OPTIONS = {
    # LLVM holds back from 512-bit vectors unless asked. CPUs without them ignore this.
    "xla_cpu_prefer_vector_width": 512,
    # Library kernels have a cost per call that outweighs their gain on arrays this small.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # This pass makes three kernels of every sum. Long data are already summed in blocks.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}


@functools.cache
def _compiler_options() -> dict[str, Any]:
    """Those of `_CPU_OPTIONS` that this XLA knows. They are not a stable interface."""
    known = {}
    for name, value in _CPU_OPTIONS.items():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: (), compiler_options={name: value}).lower().compile()
            known[name] = value
    return known


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jit` in double precision with tuned compiler options. Not for use inside another `jit`.

    Arrays and Python floats are traced; every other leaf of the arguments is static. The program
    runs on the default device, and returns arrays.
    """
    programs: dict[Any, Program] = {}
    locks: dict[Any, threading.Lock] = {}

    @functools.wraps(function)
    def run(*args: Any) -> Any:
        leaves, tree = jax.tree.flatten(as_traced(args))
        kinds = tuple(_Slot(a.shape, str(a.dtype)) if eqx.is_array(a) else a for a in leaves)
        arrays = [a for a in leaves if eqx.is_array(a)]
        key = (tree, kinds, tuple(map(type, kinds)), _default_device())
        with jax.enable_x64(True):
            if (program := programs.get(key)) is None:
                with locks.setdefault(key, threading.Lock()):
                    if (program := programs.get(key)) is None:
                        program = programs[key] = _build(function, tree, kinds, arrays)
            return program.layout.unflatten(program.run(*arrays))

    return run


class _Slot(NamedTuple):
    shape: tuple[int, ...]
    dtype: str


def _default_device() -> Any:
    chosen = jax.config.values["jax_default_device"]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def _build(function: Callable[..., Any], tree: Any, kinds: tuple, arrays: list) -> Program:
    """Load the program, or compile and store it."""
    device = _default_device()
    path = executables.path_for(cache_folder(), (function, tree, kinds), device)
    if path and (program := executables.load(path, device)):
        return program

    layouts = []

    def flat(*arrays: Any) -> Any:
        rest = iter(arrays)
        out = function(*tree.unflatten(next(rest) if isinstance(k, _Slot) else k for k in kinds))
        layouts.append(jax.tree.structure(out))
        return jax.tree.leaves(out)

    # The name is part of JAX's own key, so each release compiles, and can store, its own programs.
    flat.__name__ = f"{function.__name__}_{__version__}"
    shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype) for a in arrays]
    lowered = jax.jit(flat, compiler_options=_compiler_options()).lower(*shapes)
    program = Program(lowered.compile(), layouts[0])
    if path:
        executables.save(path, program)
    return program


def as_traced(tree: Any) -> Any:
    """`tree` with its Python floats as arrays."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, float) else leaf, tree)


def bucket(size: int, least: int = 32, steps: int = 4) -> int:
    """`size` rounded up to one of `steps` sizes an octave, so that similar sizes share code."""
    unit = max((1 << max(size - 1, 1).bit_length()) // (2 * steps), 1)
    return max(least, -(-size // unit) * unit)
