"""Constrained parameters, and the flat unconstrained vector that algorithms work on."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.errors import InputError, unknown

Params = dict[str, Any]
"""Values by parameter name."""


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A parameter's open range and shape.

    A range with one finite end is searched on the log scale, and one with two on the logit
    scale. Wald intervals are built on the same scale. `may_rest` says that an estimate on the
    edge of the range is a usable result, with no standard error, and not a failure. `labels`
    name the elements of a vector. A parameter with a `period` is searched freely and reported from
    0 up to it.
    """

    lower: float = -math.inf
    upper: float = math.inf
    shape: tuple[int, ...] = ()
    may_rest: bool = False
    labels: tuple[str, ...] | None = None
    period: float | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def constrained(self) -> bool:
        return math.isfinite(self.lower) or math.isfinite(self.upper)

    def constrain(self, x: Any, xp: Any = jnp) -> Any:
        """From the real line into the range. `xp` is `jax.numpy` or `numpy`."""
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            return self.lower + (self.upper - self.lower) * 0.5 * (1 + xp.tanh(0.5 * x))
        if math.isfinite(self.lower):
            return self.lower + xp.exp(x)
        return self.upper - xp.exp(-x) if math.isfinite(self.upper) else x

    def unconstrain(self, value: Any, xp: Any = jnp) -> Any:
        """The inverse of `constrain`; NaN outside the range."""
        if not self.constrained:
            return value
        above = xp.log(value - self.lower) if math.isfinite(self.lower) else 0.0
        below = xp.log(self.upper - value) if math.isfinite(self.upper) else 0.0
        return above - below

    def _turns(self, values: Any, centre: Any) -> Any:
        """The whole periods to take from `values` to bring them nearest to `centre`."""
        if not self.period:
            return 0.0
        return self.period * np.nan_to_num(np.round((values - centre) / self.period))

    def interval(self, estimate: Any, se: Any, z: Any) -> tuple[np.ndarray, np.ndarray]:
        """The Wald interval, `z` standard errors each way on the unconstrained scale."""
        estimate = np.asarray(estimate)
        with np.errstate(all="ignore"):
            slope = 1 / (estimate - self.lower) + 1 / (self.upper - estimate)
            half = z * np.asarray(se) * (slope if self.constrained else 1)
            middle = self.unconstrain(estimate, np)
            return self.constrain(middle - half, np), self.constrain(middle + half, np)


REAL = Parameter()
POSITIVE = Parameter(lower=0.0)


@dataclasses.dataclass(frozen=True)
class WorkingScale:
    """Better-conditioned stand-ins for some of a model's parameters.

    The likelihood receives both sets, and starts may be given in either. A name may be in both.
    Fixing a parameter that has no stand-in of its own name turns the scale off.
    """

    replaces: tuple[str, ...]
    parameters: Mapping[str, Parameter]
    to_natural: Callable[[Params], Params]
    from_natural: Callable[[Params], Params]

    @staticmethod
    def joined(scales: Sequence["WorkingScale"]) -> "WorkingScale | None":
        """One scale from any number that replace different parameters."""
        if not scales:
            return None
        return WorkingScale(
            tuple(name for scale in scales for name in scale.replaces),
            {name: p for scale in scales for name, p in scale.parameters.items()},
            lambda p: {name: v for scale in scales for name, v in scale.to_natural(p).items()},
            lambda p: {name: v for scale in scales for name, v in scale.from_natural(p).items()},
        )


@dataclasses.dataclass(frozen=True)
class Layout:
    """A function from the vector `x` to every parameter by name, that also says which elements of
    `x` each searched parameter has."""

    unpack: Callable[[Array], Params]
    slices: Mapping[str, slice]

    def __call__(self, x: Array) -> Params:
        return self.unpack(x)


class Space:
    """The map between a model's named parameters and the vector `x` that is searched.

    Without `search_scale`, `x` is of the natural parameters, and the working ones follow from them.
    """

    def __init__(
        self,
        natural: Mapping[str, Parameter],
        scale: WorkingScale | None,
        fixed: Params,
        search_scale: bool = True,
    ) -> None:
        self.natural = dict(natural)
        self.fixed = fixed
        self._scale = scale
        self._scaled = (
            search_scale
            and scale is not None
            and all(name in scale.parameters for name in scale.replaces if name in fixed)
        )
        searched = self.natural
        if scale is not None and self._scaled:
            kept = {name: p for name, p in natural.items() if name not in scale.replaces}
            searched = {**scale.parameters, **kept}
        self.coordinates = {name: p for name, p in searched.items() if name not in fixed}
        self.slices = slices(self.coordinates)
        self.size = sum(p.size for p in self.coordinates.values())

    @property
    def layout(self) -> Layout:
        return Layout(self.unpack, self.slices)

    def flags(self, field: str) -> np.ndarray:
        """A boolean field of `Parameter`, for each element of `x`."""
        return self._each(lambda p: getattr(p, field))

    def resting_shares(self) -> np.ndarray:
        """Which elements of `x` are the logits of shares that may end at 0."""
        return self._each(lambda p: p.may_rest and (p.lower, p.upper) == (0, 1))

    def _each(self, test: Callable[..., bool]) -> np.ndarray:
        return np.array([test(p) for p in self.coordinates.values() for _ in range(p.size)], bool)

    def unpack(self, x: Array) -> Params:
        """Every parameter by name: natural, working and fixed."""
        values = dict(self.fixed)
        # Each kind of range is applied to all of x at once: a kernel each would compile slowly.
        inside = x
        for bounds in dict.fromkeys((p.lower, p.upper) for p in self.coordinates.values()):
            if Parameter(*bounds).constrained:
                has = self._each(lambda p, bounds=bounds: (p.lower, p.upper) == bounds)
                inside = jnp.where(has, Parameter(*bounds).constrain(jnp.where(has, x, 0)), inside)
        for name, p in self.coordinates.items():
            values[name] = inside[self.slices[name]].reshape(p.shape)
        return self.complete(values)

    def pack(self, values: Params) -> Array:
        """The `x` of values given on either scale."""
        values = self.complete({**values, **self.fixed})
        parts = [
            jnp.broadcast_to(p.unconstrain(jnp.asarray(values[name], float)), p.shape).ravel()
            for name, p in self.coordinates.items()
        ]
        return jnp.concatenate(parts) if parts else jnp.zeros(0)

    def complete(self, values: Params) -> Params:
        """Add whichever of the natural and working values are missing."""
        if self._scale is None:
            return values
        if all(name in values for name in self._scale.parameters):
            return {**self._scale.to_natural(values), **values}
        return {**self._scale.from_natural(values), **values}

    def override(self, values: Params, given: Params) -> Params:
        """`values`, on either scale, with the natural values in `given` put in their place."""
        if self._scale is None or all(
            name in self._scale.parameters for name in self._scale.replaces if name in given
        ):
            return {**values, **given}
        values = self.complete(values)
        return {name: given.get(name, values.get(name)) for name in self.natural}

    def estimates(self, x: Array) -> Array:
        """The natural parameters, fixed ones included, as one vector."""
        values = self.unpack(x)
        values |= {name: values[name] % p.period for name, p in self.natural.items() if p.period}
        return jnp.concatenate(
            [jnp.broadcast_to(values[name], p.shape).ravel() for name, p in self.natural.items()]
        )

    def log_jacobian(self, x: Array) -> Array:
        """log |d free natural parameters / dx|: turns a natural-scale density into one on `x`."""
        free = np.repeat(
            [name not in self.fixed for name in self.natural],
            [p.size for p in self.natural.values()],
        )
        return jnp.linalg.slogdet(jax.jacfwd(self.estimates)(x)[free])[1]


def slices(parameters: Mapping[str, Parameter]) -> dict[str, slice]:
    """Where each parameter lies when they are laid end to end."""
    ends = np.cumsum([p.size for p in parameters.values()], dtype=int)
    return {
        name: slice(int(end) - p.size, int(end))
        for (name, p), end in zip(parameters.items(), ends, strict=True)
    }


def element_names(parameters: Mapping[str, Parameter]) -> list[str]:
    """A name for each number when the parameters are laid end to end."""
    names = []
    for name, p in parameters.items():
        labels = p.labels or [",".join(map(str, index)) for index in np.ndindex(p.shape)]
        names += [f"{name}[{label}]" for label in labels] if p.shape else [name]
    return names


def checked_values(
    role: str,
    values: Mapping[str, Any] | None,
    parameters: Mapping[str, Parameter],
    *,
    closed: bool = False,
    every: bool = False,
) -> Params:
    """Users' values by name as arrays, or an error that names the one at fault.

    `closed` admits a value on a bound where the parameter may rest. `every` requires them all.
    """
    checked = {}
    for name, value in (values or {}).items():
        if name not in parameters:
            raise unknown(f"parameter in {role}", name, parameters)
        p = parameters[name]
        try:
            numbers = value.split(",") if isinstance(value, str) and p.shape else value
            array = np.broadcast_to(np.asarray(numbers, float), p.shape).copy()
        except (TypeError, ValueError):
            wanted = f"numbers of shape {p.shape}" if p.shape else "a number"
            if len(p.shape) == 1:
                wanted = f"one number, or {p.size} with commas between"
            raise InputError(f"{role}: {name} must be {wanted}, not {value!r}.") from None
        inside = (array > p.lower) & (array < p.upper)
        if closed and p.may_rest:
            inside |= (array == p.lower) | (array == p.upper)
        if not inside.all():
            raise InputError(
                f"{role}: {name} must lie between {p.lower:g} and {p.upper:g}, not at {value}."
            )
        checked[name] = array
    if every and (missing := [name for name in parameters if name not in checked]):
        raise InputError(f"{role}: no value for {', '.join(missing)}.")
    return checked
