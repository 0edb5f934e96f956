"""How the library's programs are compiled and run, without touching JAX's global settings."""

import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.engine.runtime import devices, executables
from jaxgrowth.engine.runtime.cache import cache_folder
from jaxgrowth.engine.runtime.executables import Program

_CPU_OPTIONS = {
    # LLVM holds back from 512-bit vectors unless asked. CPUs without them ignore this.
    "xla_cpu_prefer_vector_width": 512,
    # Library kernels have a cost per call that outweighs their gain on arrays this small.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # This pass makes three kernels of every sum. Long data are already summed in blocks.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}
# These halve the time to compile, or better, and make a program about six times slower.
_HURRIED_OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 2,
    # These two further passes copy every loop many times over, in search of its trip count.
    "xla_disable_hlo_passes": f"{_CPU_OPTIONS['xla_disable_hlo_passes']},"
    "while-loop-invariant-code-motion,simplify-while-loops",
}
_MOST_HURRIED_NUMBERS = 20_000
_hurry = threading.Event()
_single = contextvars.ContextVar("single", default=False)


@functools.cache
def _compiler_options(hurried: bool = False) -> dict[str, Any]:
    """Those of our options that this XLA knows. They are not a stable interface."""
    wanted, nothing = _CPU_OPTIONS | (_HURRIED_OPTIONS if hurried else {}), jax.jit(tuple).lower()

    def known(options: dict[str, Any]) -> bool:
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            return bool(nothing.compile(options))
        return False

    return wanted if known(wanted) else {k: v for k, v in wanted.items() if known({k: v})}


def hurry() -> None:
    """For a process that gives one answer: compile small, brief programs with little optimisation.

    They run for milliseconds either way, and compiling is what the user waits for. This also stops
    JAX from noting a Python stack beside every operation that it hands to XLA.
    """
    jax.config.update("jax_traceback_in_locations_limit", 0)
    _hurry.set()


def in_a_hurry() -> bool:
    """Whether `hurry` has been called."""
    return _hurry.is_set()


def compiled(function: Callable[..., Any], *, brief: bool = True) -> Callable[..., Any]:
    """`jit` in double precision with tuned compiler options. Not for use inside another `jit`.

    Arrays and Python floats are traced; every other leaf of the arguments is static. The program
    runs on the default device, and returns arrays. `brief` says that a command calls it only a
    few times; see `hurry`.
    """
    programs: dict[Any, Program] = {}
    locks: dict[Any, threading.Lock] = {}

    @functools.wraps(function)
    def run(*args: Any) -> Any:
        leaves, tree = jax.tree.flatten(as_traced(args))
        if single := _single.get():
            with jax.enable_x64(True):
                leaves = [_narrowed(leaf) for leaf in leaves]
        kinds = tuple(_Slot(a.shape, str(a.dtype)) if eqx.is_array(a) else a for a in leaves)
        arrays = [a for a in leaves if eqx.is_array(a)]
        key = (tree, kinds, tuple(map(type, kinds)), devices.current(), single)
        with jax.enable_x64(not single):
            if (program := programs.get(key)) is None:
                with locks.setdefault(key, threading.Lock()):
                    if (program := programs.get(key)) is None:
                        small = sum(a.size for a in arrays) <= _MOST_HURRIED_NUMBERS
                        hurried = brief and small and in_a_hurry()
                        program = programs[key] = _build(function, tree, kinds, arrays, hurried)
            return program.layout.unflatten(program.run(*arrays))

    return run


@contextlib.contextmanager
def single_precision() -> Iterator[None]:
    """Make this thread's `compiled` programs round their arguments to 32 bits, and work in them."""
    token = _single.set(True)
    try:
        yield
    finally:
        _single.reset(token)


def _narrowed(leaf: Any) -> Any:
    if eqx.is_array(leaf) and leaf.dtype in (np.float64, np.int64):
        return leaf.astype(f"{leaf.dtype.kind}4")
    return leaf


class _Slot(NamedTuple):
    shape: tuple[int, ...]
    dtype: str


def _build(
    function: Callable[..., Any], tree: Any, kinds: tuple, arrays: list, hurried: bool
) -> Program:
    """Load the program, or compile and store it."""
    device = devices.current()
    described = (function, tree, kinds, _single.get(), _CPU_OPTIONS, hurried)
    path = executables.path_for(cache_folder(), described, device)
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
    options = _compiler_options(hurried) if device.platform == "cpu" else None
    # A GPU would otherwise multiply 32-bit matrices with 10 bits of mantissa.
    with jax.default_matmul_precision("highest") if _single.get() else contextlib.nullcontext():
        lowered = jax.jit(flat, compiler_options=options).lower(*shapes)
    program = Program(lowered.compile(), layouts[0])
    if path:
        executables.save(path, program)
    return program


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
