"""How the library's programs are compiled and run, without touching JAX's global settings."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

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

    Arrays and Python floats are traced; every other leaf of the arguments is static.
    """

    @functools.cache
    def program() -> Callable[..., Any]:
        options: dict[str, Any] = {"compiler_options": _compiler_options()}
        return eqx.filter_jit(function, **options)

    @functools.wraps(function)
    def run(*args: Any) -> Any:
        with jax.enable_x64(True):
            return program()(*jax.tree.map(_traced, args))

    return run


def _traced(leaf: Any) -> Any:
    return np.asarray(leaf) if isinstance(leaf, float) else leaf


def bucket(size: int, least: int = 32, steps: int = 4) -> int:
    """`size` rounded up to one of `steps` sizes an octave, so that similar sizes share code."""
    unit = max((1 << max(size - 1, 1).bit_length()) // (2 * steps), 1)
    return max(least, -(-size // unit) * unit)
