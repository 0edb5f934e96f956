"""Priors: numpyro distributions by parameter name, to and from text such as `uniform(0, 1)`."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from jaxgrowth.engine.contract.parameters import Parameter
from jaxgrowth.errors import InputError, unknown

Priors = dict[str, Any]
"""numpyro distributions on the natural scale, by parameter name."""

Sets = Mapping[str, Mapping[str, str]]
"""Named sets of priors, as text."""


class Shifted(dist.Distribution):
    """shift + X, or shift - X if `negated`.

    numpyro's affine transform loses track of the support once its numbers are traced.
    """

    pytree_data_fields = ("base", "shift")
    pytree_aux_fields = ("negated",)

    def __init__(self, base: Any, shift: Any, negated: bool) -> None:
        self.base, self.shift, self.negated = base, shift, negated
        super().__init__(validate_args=False)

    @property
    def support(self) -> Any:  # type: ignore[override]
        return constraints.interval(*bounds(self))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.shift + (-1 if self.negated else 1) * self.base.sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.base.log_prob((-1 if self.negated else 1) * (value - self.shift))


class PrecisionGamma(dist.Distribution):
    """The distribution of an SD whose precision, 1 / SD^2, is gamma."""

    support = constraints.positive
    pytree_data_fields = ("concentration", "rate")

    def __init__(self, concentration: Any, rate: Any) -> None:
        self.concentration, self.rate = concentration, rate
        super().__init__(validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return dist.Gamma(self.concentration, self.rate).sample(key, sample_shape) ** -0.5

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        precision = dist.Gamma(self.concentration, self.rate, validate_args=False)
        return precision.log_prob(value**-2.0) + math.log(2) - 3 * jnp.log(value)


class Flat(dist.Distribution):
    """Constant over the parameter's own range, and so improper unless that is finite."""

    support = constraints.real

    def __init__(self) -> None:
        super().__init__(validate_args=False)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return jnp.zeros(jnp.shape(value))


class _Family(NamedTuple):
    make: Callable[..., Any]
    fields: tuple[str, ...]
    arguments: str
    """As users read them."""


_FAMILIES = {
    "uniform": _Family(dist.Uniform, ("low", "high"), "lower, upper"),
    "loguniform": _Family(dist.LogUniform, ("low", "high"), "lower, upper"),
    "normal": _Family(dist.Normal, ("loc", "scale"), "mean, sd"),
    "lognormal": _Family(dist.LogNormal, ("loc", "scale"), "mean of log, sd of log"),
    "halfnormal": _Family(dist.HalfNormal, ("scale",), "sd"),
    "gamma": _Family(dist.Gamma, ("concentration", "rate"), "shape, rate"),
    "precision-gamma": _Family(PrecisionGamma, ("concentration", "rate"), "shape, rate"),
    "exponential": _Family(dist.Exponential, ("rate",), "rate"),
    "beta": _Family(dist.Beta, ("concentration1", "concentration0"), "a, b"),
    "student-t": _Family(dist.StudentT, ("df", "loc", "scale"), "df, centre, scale"),
    "cauchy": _Family(dist.Cauchy, ("loc", "scale"), "centre, scale"),
    "halfcauchy": _Family(dist.HalfCauchy, ("scale",), "scale"),
    "flat": _Family(Flat, (), ""),
}
_TEXT = re.compile(
    r"(?:(?P<shift>[-+]?[\d.]+(?:e[-+]?\d+)?)?(?P<sign>[-+]))?"
    r"(?P<family>[a-z_-]+)(?:\((?P<numbers>.*)\))?"
)


def parse(text: str, name: str) -> Any:
    """From text such as `gamma(10, 4)`, `-gamma(10, 4)` or `2 + exponential(0.5)`."""
    found = _TEXT.fullmatch("".join(text.lower().split()))
    if not found:
        raise InputError(f"The prior for {name}, {text!r}, is not of the form 'normal(0, 1)'.")
    kind = found["family"].replace("_", "-")
    if kind not in _FAMILIES:
        raise unknown(f"prior for {name}", kind, _FAMILIES)
    family = _FAMILIES[kind]
    wanted = f"The prior for {name}, {text!r}, must be {kind}({family.arguments})"
    try:
        shift = float(found["shift"] or 0)
        numbers = [float(n) for n in found["numbers"].split(",")] if found["numbers"] else []
        values = dict(zip(family.fields, numbers, strict=True))
    except ValueError:
        raise InputError(f"{wanted}, with a number for each.") from None
    if not np.isfinite([shift, *numbers]).all():
        raise InputError(f"{wanted}, with finite numbers.")
    if "low" in values and not values["low"] < values["high"]:
        raise InputError(f"{wanted}, with lower below upper.")
    if kind == "loguniform" and values["low"] <= 0:
        raise InputError(f"{wanted}, with lower above 0.")
    for (field, value), word in zip(values.items(), family.arguments.split(", "), strict=False):
        if field not in ("low", "high", "loc") and value <= 0:
            raise InputError(f"{wanted}, with {word} above 0.")
    with jax.enable_x64(True), dist.distribution.validation_enabled(False):
        prior = family.make(*numbers)
    return Shifted(prior, shift, found["sign"] == "-") if found["sign"] else prior


def describe(prior: Any, digits: int = 4) -> str:
    """Text that `parse` reads, or else the name of the distribution's class."""
    if isinstance(prior, str):
        return prior
    if isinstance(prior, Shifted):
        shift = f"{float(prior.shift):.{digits}g} " if prior.shift else ""
        sign = ("-" if prior.negated else "+") + " " * bool(shift)
        return shift + sign + describe(prior.base, digits)
    for kind, family in _FAMILIES.items():
        if type(prior) is family.make and not prior.batch_shape:
            numbers = ", ".join(f"{float(getattr(prior, f)):.{digits}g}" for f in family.fields)
            return f"{kind}({numbers})" if numbers else kind
    return f"numpyro {type(prior).__name__}"


def bounds(prior: Any) -> tuple[Any, Any]:
    """The ends of a prior's support."""
    if isinstance(prior, Shifted):
        low, high = bounds(prior.base)
        low, high = (-high, -low) if prior.negated else (low, high)
        return prior.shift + low, prior.shift + high
    support = _elementwise(prior.support)
    return getattr(support, "lower_bound", -math.inf), getattr(support, "upper_bound", math.inf)


def limits(prior: Any, parameter: Parameter, xp: Any = jnp) -> tuple[Any, Any]:
    """The range that the prior and the parameter both allow, for each element."""
    low, high = bounds(prior)
    ends = xp.maximum(low, parameter.lower), xp.minimum(high, parameter.upper)
    return xp.broadcast_to(ends[0], parameter.shape), xp.broadcast_to(ends[1], parameter.shape)


def _elementwise(support: Any) -> Any:
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    return support


def expand(given: Any, sets: Sets, names: Any) -> dict[str, Any]:
    """One mapping from a mapping, a set's name, or a list of those in which later ones win.

    Of a set, only the priors for `names` are kept.
    """
    if isinstance(given, str):
        if given not in sets:
            raise unknown("set of priors", given, list(sets) or ["(this model has none)"])
        return {name: text for name, text in sets[given].items() if name in names}
    if isinstance(given, list | tuple):
        return {k: v for part in given for k, v in expand(part, sets, names).items()}
    if given is not None and not isinstance(given, Mapping):
        raise InputError(
            "priors must be a set's name or a mapping such as {'k': 'uniform(0, 1)'}, "
            f"not {given!r}."
        )
    return dict(given or {})


def checked_priors(
    given: Any, parameters: Mapping[str, Parameter], sets: Sets | None = None
) -> Priors:
    """Users' priors with every number an array, so that other numbers reuse compiled code."""
    checked = {}
    for name, prior in expand(given, sets or {}, parameters).items():
        if name not in parameters:
            raise unknown("parameter in priors", name, parameters)
        prior = parse(prior, name) if isinstance(prior, str) else prior
        if not isinstance(prior, dist.Distribution):
            raise InputError(
                f"The prior for {name} must be text such as 'normal(0, 1)' or a numpyro "
                f"distribution, not {prior!r}. To hold {name} at a value, use fix."
            )
        prior = jax.tree.map(lambda a: np.asarray(a, float), prior)
        with jax.enable_x64(True):
            _check(name, prior, parameters[name])
        checked[name] = prior
    return checked


def _check(name: str, prior: Any, parameter: Parameter) -> None:
    support = _elementwise(prior.support)
    ranged = hasattr(support, "lower_bound") or hasattr(support, "upper_bound")
    if support.is_discrete or not (ranged or isinstance(support, type(constraints.real))):
        raise InputError(f"The prior for {name} must be continuous, on the line or an interval.")
    if prior.shape() not in ((), parameter.shape):
        raise InputError(
            f"The prior for {name} has shape {prior.shape()}, but {name} has {parameter.shape}."
        )
    low, high = limits(prior, parameter, np)
    if not np.all(low < high):
        raise InputError(
            f"The prior for {name}, {describe(prior)}, lies wholly outside the range of {name}, "
            f"{parameter.lower:g} to {parameter.upper:g}."
        )
