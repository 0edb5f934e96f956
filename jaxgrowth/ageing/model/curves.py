"""Each reader's expected read and SD by true age (Punt et al. 2008).

Every option is the same formula with different arrays, so that one compiled program serves them
all: a weighted sum of the parameters, plus a rise that follows (1 - exp(-rate (a - 1))).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrowth.engine.contract.parameters import Parameter
from jaxgrowth.engine.numerics.special import saturate

BIAS_OPTIONS = {"none": 0, "linear": 1, "curved": 2}
SD_OPTIONS = {
    "constant-cv": 1,
    "curved-sd": 2,
    "curved-cv": 3,
    "exact": 4,
    "spline": 5,
    "piecewise": 6,
    "linear-sd": 7,
    "linear-cv": 8,
}
"""The codes are those of the R package AgeingError."""

EXACT = SD_OPTIONS["exact"]
KNOTTED = (SD_OPTIONS["spline"], SD_OPTIONS["piecewise"])
LEVEL = Parameter(0.0, may_rest=True)


class Term(NamedTuple):
    """One parameter of a curve."""

    name: str
    range: Parameter
    start: float
    weights: Any
    """What it adds to the curve at each age."""
    role: str = ""
    """`young`, `rate` or `old` in a curve that bends; `log` if it is the log of an SD."""
    per_cv: bool = False
    """Whether `start` is for a CV of 1, and so to be scaled to the data."""
    held: bool = False


class Form(NamedTuple):
    """One curve."""

    terms: list[Term]
    offset: Any = 0.0
    bend: Any = 0.0


def rate_range(oldest: int) -> Parameter:
    """Beyond these rates a curve is little more than a step at one end."""
    return Parameter(-10 / (oldest - 1), 10 / (oldest - 1), may_rest=True)


def bias_form(option: int, reader: int, oldest: int) -> Form:
    """The expected read. Reads are floored, so an unbiased one is the age + 0.5."""
    middle = np.arange(oldest + 1) + 0.5
    if option == BIAS_OPTIONS["linear"]:
        return Form([Term(f"bias_{reader}", LEVEL, 1.0, middle)])
    if option == BIAS_OPTIONS["curved"]:
        return Form(_bent(f"read_{reader}", 1.0, oldest, 1.0, oldest, per_cv=False), 0.5, 1.0)
    return Form([], middle)


def sd_form(option: int, reader: int, oldest: int, knots: Sequence[float]) -> Form:
    """The SD of a read. Age 0 has that of age 1."""
    age = np.maximum(np.arange(oldest + 1.0), 1)
    kind = next(name for name, code in SD_OPTIONS.items() if code == option)
    if kind == "exact":
        return Form([])
    if kind == "constant-cv":
        return Form([Term(f"cv_{reader}", LEVEL, 1.0, age, per_cv=True)])
    if option in KNOTTED:
        unit = np.eye(len(knots))
        linear = np.array([np.interp(age, knots, row) for row in unit])
        weights = _spline(np.array(knots, float), age).T if kind == "spline" else linear
        return Form(
            [
                Term(f"log_sd_{reader}_at_{k:g}", Parameter(), math.log(max(k, 2)), w, "log", True)
                for k, w in zip(knots, weights, strict=True)
            ]
        )
    # Starts err on the wide side at young ages, since the likelihood is flat where the SD is small.
    name, scale = f"{kind[-2:]}_{reader}", age if kind.endswith("cv") else 1.0
    young, old = (1.5, 1.0) if kind.endswith("cv") else (2 + 0.1 * oldest, oldest)
    first, rate, last = _bent(name, young, old, scale, oldest, per_cv=True)
    if kind.startswith("curved"):
        return Form([first, rate, last], bend=scale)
    share = (age - 1) / (oldest - 1)
    ends = ((first, 1 - share), (last, share))
    return Form([term._replace(weights=scale * w, role="") for term, w in ends])


def _bent(
    name: str, young: float, old: float, scale: Any, oldest: int, *, per_cv: bool
) -> list[Term]:
    return [
        Term(f"{name}_young", LEVEL, young, scale, "young", per_cv),
        Term(f"{name}_rate", rate_range(oldest), 0.1 / oldest, 0.0, "rate"),
        Term(f"{name}_old", LEVEL, old, 0.0, "old", per_cv),
    ]


def _spline(knots: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The weights, (at, knots), of the cubic spline of Forsythe, Malcolm & Moler (1977).

    At each end its third derivative is that of the cubic through the four outermost points.
    """
    n, h, y = len(knots), np.diff(knots), np.eye(len(knots))
    slope = np.diff(y, axis=0) / h[:, None]
    system, right = np.zeros((n, n)), np.zeros((n, n))
    for i in range(1, n - 1):
        system[i, i - 1 : i + 2] = h[i - 1], 2 * (h[i - 1] + h[i]), h[i]
    right[1:-1] = 6 * np.diff(slope, axis=0)
    system[0, :2] = system[-1, -2:] = -1, 1
    if n > 3:
        second = np.diff(slope, axis=0) / (knots[2:] - knots[:-2])[:, None]
        third = np.diff(second, axis=0) / (knots[3:] - knots[:-3])[:, None]
        right[0], right[-1] = 6 * h[0] * third[0], 6 * h[-1] * third[-1]
    curvature = np.linalg.solve(system, right) if n > 2 else right
    j = np.clip(np.searchsorted(knots, at) - 1, 0, n - 2)
    t, width = (at - knots[j])[:, None], h[j, None]
    near, far = curvature[j], curvature[j + 1]
    first = slope[j] - width * (2 * near + far) / 6
    return y[j] + t * (first + t * (near / 2 + t * (far - near) / (6 * width)))


class Curves(NamedTuple):
    """Several curves over true ages 0 to the oldest, as functions of one vector of parameters."""

    offset: Any
    weights: Any
    """(curves, ages, parameters), or None if the curves have no parameters."""
    bend: Any
    """None if no curve bends. Otherwise its scale by age, and weights for its rise and rate."""
    years: Any
    """Years since age 1."""

    @classmethod
    def of(
        cls, forms: Sequence[Form], place: dict[str, int], size: int, years: Any, full: bool
    ) -> "Curves":
        """`place` finds each term in the vector. `full` keeps the parts that these do not use."""
        offset, bend = np.zeros((2, len(forms), len(years)))
        weights, (rise, rate) = np.zeros((*offset.shape, size)), np.zeros((2, len(forms), size))
        for i, form in enumerate(forms):
            offset[i], bend[i] = form.offset, form.bend
            for term in form.terms:
                j = place[term.name]
                weights[i, :, j] = term.weights
                rise[i, j] = (term.role == "old") - (term.role == "young")
                rate[i, j] = term.role == "rate"
        bends = (bend, rise, rate) if full or bend.any() else None
        return cls(offset, weights if full or weights.any() else None, bends, years)

    def __call__(self, values: Array) -> Array:
        if self.weights is None:
            return jnp.asarray(self.offset)
        curves = self.offset + (self.weights * values[None, None, :]).sum(-1)
        if self.bend is None:
            return curves
        scale, *weights = self.bend
        rise, rate = ((w * values[None, :]).sum(-1, keepdims=True) for w in weights)
        shape = saturate(rate, self.years[None, :])
        return curves + scale * shape * (rise / shape[:, -1:])
