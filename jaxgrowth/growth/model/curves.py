"""Growth curves. A new one is a function and a row of `CURVES`.

The first five are one family (Schnute 1981): some power of length follows a von Bertalanffy curve.
They are evaluated from the lengths at a young and an old anchor age, and k. That form is well
conditioned, and passes smoothly through k = 0, where linf and t0 do not exist. The seasonal curve
is von Bertalanffy's on a clock that runs fast in summer.
"""

import collections
import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import POSITIVE, REAL, Parameter, Params, WorkingScale
from jaxgrowth.engine.numerics.special import log, saturate, unsaturate
from jaxgrowth.growth.model import seasons


class Anchors(NamedTuple):
    """Ages and lengths that a length model is pinned to, taken from the data."""

    youngest: Array
    young: Array
    old: Array
    oldest: Array
    reference: Any = None
    """The two reference ages, for a spread that follows length."""
    lengths: Array | None = None
    """The shortest and longest length, between which outliers fall."""


def _unchanged(p: Params, anchors: Anchors) -> Params:
    return p


@dataclasses.dataclass(frozen=True)
class Curve:
    """A row of `CURVES`. Only the first three fields are needed."""

    parameters: Mapping[str, Parameter]
    length: Callable[[Params, Array], Array]
    """Length at an age, from what `coefficients` returns."""
    start: Callable[[Params, Anchors], Params]
    """Starting values, from a von Bertalanffy guess of `l_young`, `l_old` and `k`."""
    coefficients: Callable[[Params, Anchors], Params] = _unchanged
    """Work that does not depend on age."""
    scale: Callable[[Anchors], WorkingScale] | None = None
    zero: Callable[[Params], Array] | None = None
    """The age at which length reaches 0, from the coefficients; 0 if that is before birth."""


def _line(p: Params, anchors: Anchors) -> Params:
    slope = (p["l_old"] - p["l_young"]) / saturate(p["k"], anchors.old - anchors.young)
    return {"from": anchors.young, "base": p["l_young"], "slope": slope, "k": p["k"]}


def _von_bertalanffy(c: Params, age: Array) -> Array:
    """L = linf (1 - exp(-k (t - t0)))."""
    return c["base"] + c["slope"] * saturate(c["k"], age - c["from"])


def _line_zero(c: Params) -> Array:
    crosses = (c["slope"] > 0) & (_von_bertalanffy(c, jnp.zeros(())) < 0)
    slope = jnp.where(crosses, c["slope"], jnp.inf)
    return jnp.where(crosses, c["from"] + unsaturate(c["k"], -c["base"] / slope), 0.0)


def _bent_line(t1: Array, t2: Array, l1: Array, l2: Array, k: Array, power: Array) -> Params:
    """Coefficients for which ((L / l1)^power - 1) / power is slope saturate(k, t - t1)."""
    slope = saturate(-power, jnp.log(l2 / l1)) / saturate(k, t2 - t1)
    return {"from": t1, "base": l1, "slope": slope, "k": k, "power": power}


def _bent(c: Params, age: Array) -> Array:
    """Schnute's curve, and 0 at ages where it has no value."""
    rise = c["slope"] * saturate(c["k"], age - c["from"])
    exists = c["power"] * rise > -1
    length = c["base"] * jnp.exp(unsaturate(-c["power"], jnp.where(exists, rise, 0.0)))
    return jnp.where(exists, length, 0.0)


def _bent_zero(c: Params) -> Array:
    """(L / l1)^power is a von Bertalanffy curve, which has the same zero if power is positive."""
    slope = jnp.where(c["power"] > 0, c["power"] * c["slope"], 0.0)
    return _line_zero({**c, "base": 1.0, "slope": slope})


def _asymptotic(location: str, b: float | None) -> Curve:
    """L = linf (1 + b exp(-k (t - location)))^(-1/b), with b fixed, or free if None."""
    free_b = {"b": REAL} if b is None else {}

    def shape(p: Params) -> Array:
        return p["b"] if b is None else jnp.asarray(b)

    def bent(p: Params, at: Anchors) -> Params:
        return _bent_line(at.young, at.old, p["l_young"], p["l_old"], p["k"], -shape(p))

    def to_natural(at: Anchors, p: Params) -> Params:
        c = bent(p, at)
        log_ratio = jnp.where(p["k"] > 0, unsaturate(shape(p), c["slope"] / p["k"]), jnp.nan)
        return {
            "linf": p["l_young"] * jnp.exp(log_ratio),
            location: at.young + log(saturate(-shape(p), log_ratio)) / p["k"],
        }

    def from_natural(at: Anchors, p: Params) -> Params:
        def length(age: Array) -> Array:
            decay = jnp.exp(-p["k"] * (age - p[location]))
            if b == -1:  # this one alone carries on below zero
                return p["linf"] * (1 - decay)
            return p["linf"] * jnp.exp(-unsaturate(-shape(p), decay))

        return {"l_young": length(at.young), "l_old": length(at.old)}

    def scale(at: Anchors) -> WorkingScale:
        return WorkingScale(
            replaces=("linf", "k", location),
            parameters={"l_young": POSITIVE, "l_old": POSITIVE, "k": REAL},
            to_natural=functools.partial(to_natural, at),
            from_natural=functools.partial(from_natural, at),
        )

    def start(guess: Params, at: Anchors) -> Params:
        return {**guess, "b": jnp.asarray(-0.5)} if b is None else guess

    parameters = {"linf": POSITIVE, "k": POSITIVE, location: REAL, **free_b}
    if b == -1:
        return Curve(parameters, _von_bertalanffy, start, _line, scale, _line_zero)
    return Curve(parameters, _bent, start, bent, scale, _bent_zero if b is None else None)


def _schnute(p: Params, at: Anchors) -> Params:
    return _bent_line(at.youngest, at.oldest, p["l1"], p["l2"], p["a"], p["b"])


def _schnute_start(guess: Params, at: Anchors) -> Params:
    line = _line(guess, at)
    l1 = jnp.maximum(_von_bertalanffy(line, at.youngest), 0.1 * guess["l_young"])
    return {"l1": l1, "l2": _von_bertalanffy(line, at.oldest), "a": guess["k"], "b": 1.0}


def _from_birth(curve: Curve) -> Curve:
    """The same curve with its length at age 0, l0, in place of t0, ti or Schnute's l1."""
    first = "l_young" if curve.scale else "l1"

    def coefficients(p: Params, at: Anchors) -> Params:
        zero = jnp.zeros_like(at.young)
        return curve.coefficients({**p, first: p["l0"]}, at._replace(youngest=zero, young=zero))

    def start(guess: Params, at: Anchors) -> Params:
        l0 = jnp.maximum(_von_bertalanffy(_line(guess, at), 0 * at.young), 0.2 * guess["l_young"])
        return {**{n: v for n, v in curve.start(guess, at).items() if n != first}, "l0": l0}

    def scale(at: Anchors) -> WorkingScale:
        def power(p: Params) -> Array:
            """Length to this power follows a von Bertalanffy curve."""
            return coefficients({**p, "l_old": p["l0"]}, at).get("power", jnp.ones(()))

        def to_natural(p: Params) -> Params:
            c = _bent_line(0 * at.old, at.old, p["l0"], p["l_old"], p["k"], power(p))
            log_ratio = unsaturate(-power(p), c["slope"] / p["k"])
            return {"linf": jnp.where(p["k"] > 0, p["l0"] * jnp.exp(log_ratio), jnp.nan)}

        def from_natural(p: Params) -> Params:
            rise = saturate(-power(p), jnp.log(p["linf"] / p["l0"])) * -jnp.expm1(-p["k"] * at.old)
            return {"l_old": p["l0"] * jnp.exp(unsaturate(-power(p), rise))}

        working = {"l0": POSITIVE, "l_old": POSITIVE, "k": REAL}
        return WorkingScale(("linf", "k", "l0"), working, to_natural, from_natural)

    parameters = {"l0" if n in ("t0", "ti", "l1") else n: p for n, p in curve.parameters.items()}
    parameters["l0"] = POSITIVE
    return Curve(parameters, curve.length, start, coefficients, scale if curve.scale else None)


def _seasonal(plain: Curve) -> Curve:
    """Somers 1988: L = linf (1 - exp(-k (T(t) - T(t0)))), where T is `seasons.clock`.

    `plain` is the von Bertalanffy curve in T, whose working parameters are kept.
    """
    from_birth = "l0" in plain.parameters

    def coefficients(p: Params, at: Anchors) -> Params:
        line = {**plain.coefficients(p, at), "cosine": p["cosine"], "sine": p["sine"]}
        return {**line, "from": seasons.clock(p, line["from"])} if from_birth else line

    def scale(at: Anchors) -> WorkingScale:
        assert plain.scale is not None
        line = plain.scale(at)

        def to_natural(p: Params) -> Params:
            values = line.to_natural(p) | seasons.to_natural(p)
            return values if from_birth else {**values, "t0": seasons.age_at(p, values["t0"])}

        def from_natural(p: Params) -> Params:
            wave = seasons.from_natural(p)
            zero = {} if from_birth else {"t0": seasons.clock(wave, p["t0"])}
            return line.from_natural({**p, **zero}) | wave

        working = {**line.parameters, "cosine": REAL, "sine": REAL}
        return WorkingScale((*line.replaces, "c", "ts"), working, to_natural, from_natural)

    return Curve(
        {**plain.parameters, **seasons.PARAMETERS},
        lambda c, age: plain.length(c, seasons.clock(c, age)),
        lambda guess, at: {**plain.start(guess, at), **seasons.start(0)},
        coefficients,
        scale,
    )


_VON_BERTALANFFY = _asymptotic("t0", b=-1.0)

CURVES = {
    "von-bertalanffy": _VON_BERTALANFFY,
    "gompertz": _asymptotic("ti", b=0.0),
    "logistic": _asymptotic("ti", b=1.0),
    "richards": _asymptotic("ti", b=None),
    "schnute": Curve(
        {"l1": POSITIVE, "l2": POSITIVE, "a": REAL, "b": REAL},
        _bent,
        _schnute_start,
        _schnute,
        zero=_bent_zero,
    ),
}
"""The curves that suit any ages, and that `compare` tries by default."""

ALL_CURVES = collections.ChainMap({"seasonal": _seasonal(_VON_BERTALANFFY)}, CURVES)


@functools.cache
def curve_of(name: str, from_birth: bool) -> Curve:
    """A row of `ALL_CURVES`, or the same curve written with its length at birth."""
    if from_birth and name == "seasonal":
        return _seasonal(_from_birth(_VON_BERTALANFFY))
    return _from_birth(CURVES[name]) if from_birth else ALL_CURVES[name]
