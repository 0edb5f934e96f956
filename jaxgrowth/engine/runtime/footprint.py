"""The memory that a program needs, estimated from its trace, with no compiler and no device.

XLA stores few of a program's values: it recomputes cheap ones inside the kernels that use them.
This follows that rule through the trace, and finds the most bytes that are stored at one time.
`.ci/gpu.py` holds the estimate against the figure from XLA's own GPU compiler.
"""

import collections
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
from jax.extend import core

from jaxgrowth.engine.runtime import devices
from jaxgrowth.engine.runtime.batch import STREAMS, Step
from jaxgrowth.engine.runtime.programs import as_traced, signature

WORKSPACE = 24 * 2**20
"""What the matrix libraries may take, whatever the sizes."""

_MARGIN = 1.85  # the count below has been from 0.5 to 1.6 times the compiler's
_IDENTITIES = {"stop_gradient"}
# XLA stores some of what it multiplies by a vector, and some of what it sums in one kernel.
_OPERAND_SHARES = {"reduce_product": 0.5, "reduce": 0.19}
_COPIED_SHARE = 0.45  # cuBLAS needs some of its operands laid out anew
_LOOPS = {"while", "scan", "cond"}
_CHEAP = {
    *("broadcast_in_dim", "reshape", "squeeze", "transpose", "iota", "convert_element_type"),
    *("slice", "dynamic_slice", "gather", "select_n", "and", "or", "not"),
    *("gt", "lt", "ge", "le", "eq", "ne", "max", "min"),
    *("neg", "add", "add_any", "sub", "mul", "integer_pow"),
}
_REDUCTIONS = ("reduce", "argmax", "argmin")
_KERNELS = (
    *("dot_general", "scatter", "sort", "cum"),
    *("eigh", "lu", "chol", "triangular_solve", "fft"),
)
_known: dict[Any, int] = {}


class _Value:
    def __init__(self, variable: Any) -> None:
        kind = variable.aval
        self.size = math.prod(getattr(kind, "shape", ())) * kind.dtype.itemsize


class _Op(NamedTuple):
    name: str
    takes: list[_Value]
    gives: list[_Value]
    bodies: list["_Body"]


class _Body(NamedTuple):
    takes: list[_Value]
    ops: list[_Op]
    gives: list[_Value]


def footprint(step: Step) -> int:
    """Bytes for a call's arguments, results and working arrays."""
    if (form := (step.program, signature(step.arguments))) not in _known:
        body = _body(traced(step).jaxpr)
        counted = sum(value.size for value in body.takes) + _peak(body)
        _known[form] = int(_MARGIN * counted) + WORKSPACE
    return _known[form]


def width_that_fits(steps: list[Step], width: int) -> int:
    """`width`, or a smaller power of two if each stream could not hold these steps."""
    room, needed = devices.memory(devices.current()) // STREAMS, max(map(footprint, steps))
    return width if needed <= room else 1 << (max(width * room // needed, 1).bit_length() - 1)


def traced(step: Step) -> Any:
    """The call's program, as a closed jaxpr of its arrays."""
    with jax.enable_x64(True):
        return eqx.filter_make_jaxpr(step.program.__wrapped__)(*as_traced(step.arguments))[0]


def _body(jaxpr: Any) -> _Body:
    """With calls inlined, and without what no result depends on."""
    takes, ops = [_Value(v) for v in jaxpr.invars], list[_Op]()
    gives = _inline(jaxpr, takes, ops)
    wanted, kept = set(gives), []
    for op in reversed(ops):
        if wanted.intersection(op.gives):
            wanted.update(op.takes)
            kept.append(op)
    return _Body(takes, kept[::-1], gives)


def _inline(jaxpr: Any, arguments: list[_Value], ops: list[_Op]) -> list[_Value]:
    known = dict(zip(jaxpr.invars, arguments, strict=True))

    def values(variables: Any) -> list[_Value]:
        return [
            _Value(v) if isinstance(v, core.Literal) or v not in known else known[v]
            for v in variables
        ]

    for equation in jaxpr.eqns:
        name, takes = _kind(equation), values(equation.invars)
        inner = [] if name.startswith(_REDUCTIONS + _KERNELS) else list(_inner(equation))
        if name in _IDENTITIES:
            gives = takes
        elif name not in _LOOPS and len(inner) == 1 and len(inner[0].invars) == len(takes):
            gives = _inline(inner[0], takes, ops)
        else:
            gives = [_Value(v) for v in equation.outvars]
            ops.append(_Op(name, takes, gives, [_body(each) for each in inner]))
        known.update(zip(equation.outvars, gives, strict=True))
    return values(jaxpr.outvars)


def _kind(equation: Any) -> str:
    """XLA rewrites outer products, and products with a vector, so that they fuse."""
    if (name := equation.primitive.name) != "dot_general":
        return name
    sides = zip(equation.invars, *equation.params["dimension_numbers"], strict=True)
    kept = [
        math.prod(n for axis, n in enumerate(side.aval.shape) if axis not in (*summed, *batch))
        for side, summed, batch in sides
    ]
    if not equation.params["dimension_numbers"][0][0]:
        return "outer"
    return "reduce_product" if min(kept) == 1 else name


def _inner(equation: Any) -> Iterator[Any]:
    each = (p if isinstance(p, tuple) else (p,) for p in equation.params.values())
    for item in itertools.chain(*each):
        if hasattr(jaxpr := getattr(item, "jaxpr", item), "eqns"):
            yield jaxpr


def _stored(body: _Body) -> set[_Value]:
    """The values that get a buffer. The others are recomputed inside the kernels that use them."""
    users = collections.defaultdict(list)
    for op in body.ops:
        for value in dict.fromkeys(op.takes):
            users[value].append(op)
    stored, results = set[_Value](), set(body.gives)
    kernels: dict[_Value, set[int]] = {}
    for op in reversed(body.ops):
        for value in op.gives:
            into = set[int]()
            for user in users[value]:
                for made in user.gives:
                    into |= {id(user)} if made in stored else kernels[made]
            kernels[value] = into
            needed = value in results or any(map(_alone, users[value]))
            shared = len(into) > 1 and op.name not in _CHEAP
            if needed or shared or _alone(op) or op.name.startswith(_REDUCTIONS):
                stored.add(value)
    return stored


def _alone(op: _Op) -> bool:
    """Whether nothing is fused with it."""
    return bool(op.bodies) or op.name.startswith(_KERNELS)


def _peak(body: _Body) -> int:
    """The most bytes stored at one time, apart from the arguments."""
    stored, live, peak = _stored(body), set(body.gives), 0
    held = sum(value.size for value in live & stored)
    for op in reversed(body.ops):
        if not live.intersection(op.gives):
            continue
        new = set(op.takes) - live
        live |= new
        held += sum(value.size for value in new & stored)
        inside = max(map(_peak, op.bodies), default=0)
        if op.name in _OPERAND_SHARES:
            inside = int(
                _OPERAND_SHARES[op.name] * sum(v.size for v in op.takes if v not in stored)
            )
        elif op.name == "dot_general":
            inside = int(_COPIED_SHARE * sum(value.size for value in op.takes))
        peak = max(peak, held + inside)
        held -= sum(value.size for value in live.intersection(op.gives) & stored)
        live.difference_update(op.gives)
    return peak
