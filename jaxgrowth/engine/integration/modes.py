"""The modes of many densities of one variable, on any scale.

A few plain Newton steps find a mode that is near. If they do not, a slower search takes over. It
keeps `near`, its last point of positive density, and `far`, a point that the mode is not beyond:
one where the slope had the other sign, or the density was zero. No step goes more than halfway to
`far`, so where Newton's method fails the search is a bisection. Until there is such a point, the
longest step allowed keeps growing.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Derivatives = Callable[[Array], tuple[Array, Array, Array]]
"""From a point for each density to its log f, with f' and f''."""

# The last step is this short, in SDs and in the variable's own units. Newton's error after a step
# is about the step squared.
_LAST_SDS, _LAST_STEP = 5e-4, 2e-5
_PLAIN_STEPS, _MOST_STEPS = 10, 200
_COUNT = np.arange(_MOST_STEPS)
_LONGEST = 4.0 ** np.clip(_COUNT - 3, 0, 50)
# Newton's method crawls down the side of an exponential, so later steps take turns with bisection.
_BISECTS = (_COUNT >= 16) & (_COUNT % 2 == 1)
# Where to try from a start that has no density: 1, -1, 1/4, -1/4, 4, -4, 1/16 and so on.
_PROBES = np.ravel([[4.0**i, -(4.0**i), 0.25 ** (i + 1), -(0.25 ** (i + 1))] for i in range(20)])


class _Bracket(NamedTuple):
    u: Array
    """The next point to try."""
    near: Array
    """NaN until a point of positive density is seen."""
    far: Array
    found: Array
    steps: Array


def find_modes(
    derivatives: Derivatives,
    start: Array,
    floor: Array | None = None,
    window: tuple[Array, Array] | None = None,
) -> Array:
    """The mode of each density above its `floor`, or NaN where none is found.

    A density that rises all the way to a limit of its `window` gets that limit. One that is zero
    wherever it is tried keeps its start, where its value will show that.
    """
    if floor is not None:
        start = jnp.where(start > floor, start, floor + 0.1)
    modes, arrived = _newton(derivatives, start, floor)

    def search() -> Array:
        # Under vmap both branches run, and this one then takes no step unless it is needed.
        end = _bracketed(derivatives, start, -jnp.inf if floor is None else floor, arrived)
        otherwise = jnp.where(jnp.isnan(end.near), start, jnp.nan)
        if window is not None:
            margin = 1e-6 * (window[1] - window[0])
            inside = jnp.clip(end.near, window[0] + margin, window[1] - margin)
            otherwise = jnp.where(jnp.abs(inside - end.near) > 0, inside, otherwise)
        return jnp.where(end.found, end.u, otherwise)

    return lax.cond(arrived, lambda: modes, search)


def _newton(derivatives: Derivatives, start: Array, floor: Array | None) -> tuple[Array, Array]:
    """The end of some steps no longer than 1, and whether all the densities reached their modes."""

    def advance(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        u, _, steps = carry
        value, slope, second = derivatives(u)
        back = 1.0 if floor is None else jnp.minimum(1.0, 0.5 * (u - floor))
        newton = slope / jnp.maximum(-second, 1e-30)
        size = newton**2 * jnp.maximum(1 / _LAST_STEP**2, -second / _LAST_SDS**2)
        size = jnp.where(second < 0, size, jnp.inf)
        if floor is None:  # the derivatives may be finite where the density is zero
            size += 0 * value
        return u + jnp.clip(newton, -back, 1.0), size.mean(), steps + 1

    def moving(carry: tuple[Array, Array, Array]) -> Array:
        return (carry[1] > 1) & (carry[2] < _PLAIN_STEPS)

    first = (start, jnp.asarray(jnp.inf, start.dtype), jnp.asarray(0))
    modes, size, _ = lax.while_loop(moving, advance, first)
    return modes, size <= 1


def _bracketed(
    derivatives: Derivatives, start: Array, floor: Array | float, skip: Array
) -> _Bracket:
    resolution = 4 * float(jnp.finfo(start.dtype).eps)

    def advance(now: _Bracket) -> _Bracket:
        u, near, far, found, steps = now
        value, slope, second = derivatives(u)
        # Where both derivatives have underflowed, they say as little as where the density has.
        possible = jnp.isfinite(value + slope + second) & ((slope != 0) | (second != 0))
        first, rising = jnp.isnan(near), slope >= 0
        turned = possible & ~first & (rising != (far > near))
        far = jnp.where(first, jnp.where(rising, jnp.inf, floor), jnp.where(turned, near, far))
        far, near = jnp.where(possible, far, u), jnp.where(possible, u, near)
        gap, steepness = jnp.abs(far - near), jnp.abs(slope)

        newton = jnp.where(possible & (second < 0), steepness / -second, jnp.inf)
        decrement = newton * steepness  # the step in SDs, squared
        # A tail that levels off has short steps in SDs too, but they do not shrink.
        peak = (decrement < _LAST_STEP**2) & (newton < _LAST_SDS * jnp.maximum(jnp.abs(u), 1))
        corner = turned & (gap * steepness < _LAST_STEP**2)

        longest = jnp.minimum(0.5 * gap, jnp.asarray(_LONGEST, u.dtype)[steps])
        bisects = jnp.asarray(_BISECTS)[steps] & (decrement > 1)
        length = jnp.select([peak, bisects], [newton, longest], jnp.minimum(longest, newton))
        upward = jnp.where(possible, rising, far > near)
        probe = start + jnp.asarray(_PROBES, u.dtype).at[steps].get(mode="clip")
        onward = jnp.where(jnp.isnan(near), probe, near + jnp.where(upward, length, -length))
        found |= peak | corner | (newton <= resolution * jnp.abs(u))
        return _Bracket(onward, near, far, found, steps + 1)

    def unfinished(now: _Bracket) -> Array:
        hopeless = jnp.isnan(now.near) & (now.steps > len(_PROBES))
        return (~now.found & ~hopeless).any() & (now.steps < _MOST_STEPS) & ~skip

    nothing = jnp.full_like(start, jnp.nan)
    first = _Bracket(start, nothing, nothing, jnp.zeros(start.shape, bool), jnp.asarray(0))
    return lax.while_loop(unfinished, advance, first)
