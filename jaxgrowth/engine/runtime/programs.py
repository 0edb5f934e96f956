"""How the library's programs are compiled and run, without touching JAX's global settings."""

import contextlib
import contextvars
import functools
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.engine.contract.model import Model
from jaxgrowth.engine.runtime import devices, executables
from jaxgrowth.engine.runtime.executables import Program, Slot, cache_folder, remove_damaged
from jaxgrowth.errors import InputError

_CPU_OPTIONS = {
    # LLVM holds back from 512-bit vectors unless asked. CPUs without them ignore this.
    "xla_cpu_prefer_vector_width": 512,
    # These library kernels give wrong sums in JAX 0.10.2 (github.com/jax-ml/jax/issues/39103). In
    # any version, their cost per call outweighs their gain on arrays this small.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # This pass makes three kernels of every sum. Long data are already summed in blocks.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}
# These halve the time to compile, or better, and make a program about six times slower.
_QUICK_OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 2,
    # These two further passes copy every loop many times over, in search of its trip count.
    "xla_disable_hlo_passes": f"{_CPU_OPTIONS['xla_disable_hlo_passes']},"
    "while-loop-invariant-code-motion,simplify-while-loops",
}
_MOST_QUICK_NUMBERS = 20_000
GPU_OPTIONS = {
    # Trying kernels out slows compiling, takes gigabytes of the GPU's memory, and lets the rounding
    # of a result depend on which of them happened to run faster.
    "xla_gpu_autotune_level": 0,
    # Untried, Triton's matrix products are slower than cuBLAS's.
    "xla_gpu_enable_triton_gemm": False,
}


@functools.cache
def _compiler_options(quick: bool = False, cpu: bool = True) -> dict[str, Any]:
    """Those of our options that this XLA knows. They are not a stable interface."""
    wanted = _CPU_OPTIONS | (_QUICK_OPTIONS if quick else {}) if cpu else GPU_OPTIONS
    nothing = jax.jit(tuple).lower()

    def known(options: dict[str, Any]) -> bool:
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            return bool(nothing.compile(options))
        return False

    return wanted if known(wanted) else {k: v for k, v in wanted.items() if known({k: v})}


_rehearsing = contextvars.ContextVar("rehearsing", default=False)


class _Traced(BaseException):
    """Ends a `rehearsal`."""


@contextlib.contextmanager
def rehearsal() -> Iterator[None]:
    """Run a block as far as its first new program, which is traced but not compiled."""
    token = _rehearsing.set(True)
    try:
        with contextlib.suppress(_Traced):
            yield
    finally:
        _rehearsing.reset(token)


def compiled(function: Callable[..., Any], *, quick: bool = False) -> Callable[..., Any]:
    """`jit` in double precision with tuned compiler options. Not for use inside another `jit`.

    Arrays and Python floats are traced; every other leaf of the arguments is static. The program
    runs on the default device, and returns arrays. Each call may also say how it compiles:

    quick: optimise little, if the arrays are small and no model is `costly`. It is for programs
        that run a few times, for milliseconds either way, so that compiling is the wait.
    single: round the arguments to 32 bits, and work in them.
    idle: compile the program, and return nothing.
    """
    programs: dict[Any, Program] = {}
    locks: dict[Any, threading.Lock] = {}
    rehearsed: set[Any] = set()

    @functools.wraps(function)
    def run(*args: Any, quick: bool = quick, single: bool = False, idle: bool = False) -> Any:
        leaves, tree = jax.tree.flatten(args)
        leaves = as_traced(leaves)
        if single:
            with jax.enable_x64(True):
                leaves = [_narrowed(leaf) for leaf in leaves]
        kinds = tuple(Slot(a.shape, _named(a.dtype)) if eqx.is_array(a) else a for a in leaves)
        arrays = [a for a, kind in zip(leaves, kinds, strict=True) if isinstance(kind, Slot)]
        quick = quick and sum(a.size for a in arrays) <= _MOST_QUICK_NUMBERS
        quick = quick and not any(isinstance(arg, Model) and arg.costly for arg in args)
        key = (tree, kinds, tuple(map(type, kinds)), devices.current(), quick, single)
        with jax.enable_x64(not single):
            if (program := programs.get(key)) is None:
                if _rehearsing.get():
                    if key not in rehearsed:
                        shapes_of(function, *args)
                        rehearsed.add(key)
                    raise _Traced
                with locks.setdefault(key, threading.Lock()):
                    if (program := programs.get(key)) is None:
                        program = programs[key] = _build(function, tree, kinds, quick, single)
            return None if idle else program(arrays)

    return run


_named = functools.cache(str)  # NumPy takes longer to name a dtype than a small program runs


def _narrowed(leaf: Any) -> Any:
    if eqx.is_array(leaf) and leaf.dtype in (np.float64, np.int64):
        return leaf.astype(f"{leaf.dtype.kind}4")
    return leaf


def _build(
    function: Callable[..., Any], tree: Any, kinds: tuple, quick: bool, single: bool
) -> Program:
    """Load the program, or compile and store it."""
    device, how = devices.current(), (function, single, quick, _CPU_OPTIONS)
    path, order = executables.find(cache_folder(), how, tree, kinds, device)
    if path and (program := executables.load(path, order, device)):
        return program

    slots, layouts = [kind for kind in kinds if isinstance(kind, Slot)], list[Any]()

    def flat(*arrays: Any) -> Any:
        rest = (arrays[i] for i in np.argsort(order))
        out = function(*tree.unflatten(next(rest) if isinstance(k, Slot) else k for k in kinds))
        layouts.append(jax.tree.structure(out))
        return jax.tree.leaves(out)

    # The name is part of JAX's own key, so each release compiles, and can store, its own programs.
    flat.__name__ = f"{function.__name__}_{__version__}"
    shapes = [jax.ShapeDtypeStruct(*slots[i]) for i in order]
    options = _compiler_options(quick, device.platform == "cpu")
    # A GPU would otherwise multiply 32-bit matrices with 10 bits of mantissa.
    with jax.default_matmul_precision("highest") if single else contextlib.nullcontext():
        lowered = jax.jit(flat, compiler_options=options).lower(*shapes)
    began = time.time()
    code, fresh = executables.compile_lowered(lowered)
    program = Program(code, order, layouts[0], range(layouts[0].num_leaves))
    if fresh:
        remove_damaged(flat.__name__, began)
        if path:
            executables.save(path, program)
    return program


def require_double(what: str) -> None:
    """Refuse to be traced in a user's program of single precision."""
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError(
            f"{what} needs double precision: call it under `with jax.enable_x64(True)`."
        )


def as_traced(tree: Any) -> Any:
    """`tree` with its Python floats as arrays."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, float) else leaf, tree)


def shapes_of(function: Callable[..., Any], *args: Any) -> Any:
    """The shapes that `compiled(function)` would return. Nothing is compiled."""
    with jax.enable_x64(True):
        return eqx.filter_eval_shape(function, *as_traced(args))


def signature(tree: Any) -> Any:
    """Equal for arguments that share a compiled program."""
    leaves, structure = jax.tree.flatten(as_traced(tree))
    return structure, tuple((a.shape, a.dtype) if eqx.is_array(a) else a for a in leaves)


def bucket(size: int, least: int = 32, steps: int = 4) -> int:
    """`size` rounded up to one of `steps` sizes an octave, so that similar sizes share code."""
    unit = max((1 << max(size - 1, 1).bit_length()) // (2 * steps), 1)
    return max(least, -(-size // unit) * unit)
