"""Growth from a given length, along von Bertalanffy's curve or Schnute's.

A curve is a mapping. `middle` is a length among the tagged fish's, `rate` is how fast a fish of
that length grows, and `k` is how fast growth slows. This form passes smoothly through k = 0, where
there is no linf. Schnute's curve also has `b`, and then it is length to the power b that follows
von Bertalanffy's curve: b = 1 is that curve itself, and b = 0 is Gompertz's.
"""

import jax.numpy as jnp
from jax import Array

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.numerics.special import exp, log, saturate, unsaturate


def _above(curve: Params, length: Array) -> Array:
    """How far a length is above the middle, on the scale on which growth falls in a line."""
    if "b" not in curve:
        return length - curve["middle"]
    return curve["middle"] * saturate(-curve["b"], log(length / curve["middle"]))


def _grown(curve: Params, length: Array, rise: Array) -> Array:
    """The growth from `length` that is `rise` on the scale of `_above`."""
    if "b" not in curve:
        return rise
    relative = rise / curve["middle"] * exp(-curve["b"] * log(length / curve["middle"]))
    return length * jnp.expm1(unsaturate(-curve["b"], relative))


def gain(curve: Params, length: Array, years: Array) -> Array:
    """The growth from `length` in `years`. Without b, it is (linf - length)(1 - exp(-k years))."""
    rise = (curve["rate"] - curve["k"] * _above(curve, length)) * saturate(curve["k"], years)
    return _grown(curve, length, rise)


def in_a_year(curve: Params, l1: Array, l2: Array, years: Array) -> Array:
    """The growth from l1 to l2 in `years`, scaled to one year."""
    share = saturate(curve["k"], years) / saturate(curve["k"], jnp.ones(()))
    return _grown(curve, l1, (_above(curve, l2) - _above(curve, l1)) / share)


def linf(curve: Params) -> Array:
    """The length at which growth stops; NaN if there is none."""
    above = curve["rate"] / jnp.where(curve["k"] > 0, curve["k"], jnp.nan)
    if "b" not in curve:
        return curve["middle"] + above
    return curve["middle"] * jnp.exp(unsaturate(-curve["b"], above / curve["middle"]))


def rate_to(shape: Params, asymptote: Array, k: Array) -> Array:
    """The `rate` of the curve with this linf and k. `shape` holds `middle` and any `b`."""
    return k * _above(shape, asymptote)


def through(shape: Params, lengths: Array, yearly: Array) -> Params:
    """The `rate` and `k` of the curve that grows by `yearly` in a year from these two lengths."""
    start = _above(shape, lengths)
    rise = _above(shape, lengths + yearly) - start
    k = -jnp.log1p((rise[0] - rise[1]) / (start[0] - start[1]))
    return {"k": k, "rate": rise[0] / saturate(k, 1.0) + k * start[0]}
