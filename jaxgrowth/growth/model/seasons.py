"""The clock of seasonal growth (Somers 1988): T(t) = t + c sin(2 pi (t - ts)) / (2 pi).

It is searched on c cos(2 pi ts) and c sin(2 pi ts), in which T is linear. That removes the mirror
image at -c, and the peaks that ts has when it is searched alone.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrowth.engine.contract.parameters import Parameter, Params
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, Origin, usable
from jaxgrowth.notices import Notice

PARAMETERS = {"c": Parameter(lower=0.0, may_rest=True), "ts": Parameter(period=1.0)}

_TURN = 2 * math.pi
_HALVINGS = 40
_SAME_DAY = 1e-3  # of a year


def clock(wave: Params, age: Array) -> Array:
    """The years of growth at the average rate that a fish of this age has had."""
    angle = _TURN * age
    return age + (wave["cosine"] * jnp.sin(angle) - wave["sine"] * jnp.cos(angle)) * (1 / _TURN)


def age_at(wave: Params, time: Array) -> Array:
    """An age at which the clock rises through `time`. If c is over 1, there may be two."""
    still, target = lax.stop_gradient(({n: wave[n] for n in ("cosine", "sine")}, time))

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle, reach = bracket[0], 0.5 * bracket[1]
        return middle + jnp.where(clock(still, middle) < target, reach, -reach), reach

    reach = jnp.hypot(still["cosine"], still["sine"]) / _TURN
    age = lax.fori_loop(0, _HALVINGS, halve, (target + 0 * reach, reach + 0 * target))[0]
    # One Newton step carries the derivatives.
    rate = jax.jvp(lambda age: clock(still, age), (age,), (jnp.ones_like(age),))[1]
    return age - (clock(wave, age) - time) / rate


def to_natural(wave: Params) -> Params:
    cosine, sine = wave["cosine"], wave["sine"]
    return {"c": jnp.hypot(cosine, sine), "ts": jnp.arctan2(sine, cosine) / _TURN % 1}


def from_natural(p: Params) -> Params:
    return {"cosine": p["c"] * jnp.cos(_TURN * p["ts"]), "sine": p["c"] * jnp.sin(_TURN * p["ts"])}


def start(quarter: int) -> Params:
    """A mild season, with growth fastest in the middle of this quarter of the year."""
    angle = _TURN * (quarter + 0.5) / 4
    return {"cosine": 0.3 * math.cos(angle), "sine": 0.3 * math.sin(angle)}


def check(data: GrowthData, ages: str | None) -> None:
    """Refuse ages that say nothing of the time of year."""
    name, used = (data.origin or Origin()).name, usable(data)
    if ages == "continuous":
        raise InputError(
            f"{name}: the seasonal curve needs each fish's time of year, which continuous ages "
            "blur. Use ages 'mean', or else reads in whole years with --date or --fraction."
        )
    given = [data.reads, *([] if data.known_age is None else [data.known_age[:, None]])]
    age = np.hstack(given)[used] + (0 if data.fraction is None else data.fraction[used, None])
    if (count := times_of_year(age[~np.isnan(age)])) < 3:
        times = "the same time" if count == 1 else "one of two times"
        raise InputError(
            f"{name}: every age is at {times} of year, so no season can be fitted. Give the "
            "capture dates with --date, or the part of a year with --fraction. If the fish were "
            "caught on only one or two dates in the year, use --curve von-bertalanffy."
        )


def times_of_year(age: np.ndarray) -> int:
    """How many different times of year these ages are at, counting no further than 3."""
    # One or two lie on a line through the circle, and a wave needs three.
    spreads = np.linalg.eigvalsh(np.cov(np.cos(_TURN * age), np.sin(_TURN * age), ddof=0))
    return 1 + int((spreads >= (_TURN * _SAME_DAY) ** 2).sum())


def cautions(c: float) -> list[Notice]:
    """For an estimate of c."""
    finding = (
        f"c is {c:.4g}. Above 1, the curve has fish shrink in winter. It can then pass length 0 "
        "more than once, and t0 is one of those ages."
    )
    return [Notice("shrinking", finding)] if c > 1 else []
