"""Whether the scatter of length follows the assumed rule.

The residuals' variances are refitted under each rule that follows length, and compared with the
assumed rule by their likelihood ratio.
"""

from typing import NamedTuple

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks import tails
from jaxgrowth.growth.checks.residuals import Residuals
from jaxgrowth.growth.model.lengths import BY_LENGTH
from jaxgrowth.growth.model.options import Growth

_WILD = 9.0  # a squared residual beyond this counts by its log, so that outliers decide nothing
_MOST_FISH, _LEAST_FISH = 20_000, 15
_FISH_A_GROUP, _MOST_GROUPS = 25, 14
_STEPS = 25
_ENDS = [0.03, 0.97]
_DOUBTFUL = 0.05
_CV_MARGIN = 2.0  # in deviance. The rule for the SD holds more cases, so it wins a near tie.


class Spread(NamedTuple):
    check: Check
    ratio: np.ndarray
    """Each fish's variance as the residuals show it, over that which the fit assumes."""


def spread(model: Growth, fish: Residuals) -> Spread:
    if fish.count.sum() < _LEAST_FISH or not np.ptp(fish.length) > 0:
        return Spread(Check("spread"), np.ones(len(fish.count)))
    every = slice(None, None, -(-len(fish.count) // _MOST_FISH))
    some, leverage = fish[every], ((fish.design @ fish.inverse) * fish.design).sum(1)[every]
    squares = some.residual**2 / (1 - (leverage * some.stands_for).clip(0, 0.9))
    along = ((fish.length - fish.length.min()) / np.ptp(fish.length))[:, None]
    line = np.hstack([1 - along, along])
    shapes = {
        "assumed": np.sqrt(fish.own)[:, None],
        "sd-by-length": line,
        "cv-by-length": line * np.abs(fish.length)[:, None],
    }
    fits = {rule: _refit(some, squares, shape[every]) for rule, shape in shapes.items()}
    others = [rule for rule in BY_LENGTH if rule != model.variance]
    best = min(others, key=lambda rule: fits[rule].deviance + _CV_MARGIN * (rule[0] == "c"))
    gain = (fits["assumed"].deviance - fits[best].deviance) / fits[best].inflation
    p = min(1.5 * tails.chi_square(gain, 1), 1.0)  # the two rules are far from independent

    assumed, seen = (shapes[rule] @ fits[rule].sizes for rule in ("assumed", best))
    ratio = 1 + ((seen if p < _DOUBTFUL else assumed) ** 2 - fish.own) / fish.variance
    ends = [np.abs(fish.length - end).argmin() for end in fish.quantiles(fish.length, _ENDS)]
    small, large = seen[ends] / assumed[ends]
    fails = p < tails.LEVEL and max(small, large, 1 / small, 1 / large) >= tails.RATIO
    finding = (
        f"The SD of length is {small:.2f} times what is assumed in the smallest fish, and "
        f"{large:.2f} times in the largest."
    )
    check = Check(
        "spread", not fails, p, finding * bool(fails), f"--variance {best}", {"variance": best}
    )
    return Spread(check, ratio)


def binned(fish: Residuals) -> dict[str, np.ndarray]:
    """For groups of like expected length: the SD about it, as seen and as assumed."""
    groups = int(np.clip(fish.count.sum() // _FISH_A_GROUP, 2, _MOST_GROUPS))
    edges = np.unique(fish.quantiles(fish.length, np.linspace(0, 1, groups + 1)[:-1]))
    group = np.searchsorted(edges, fish.length, side="right") - 1
    number = np.bincount(group, fish.weight)
    squares = fish.residual.clip(-8, 8) ** 2 * fish.variance
    length, *variances = (
        np.bincount(group, fish.weight * a) / number
        for a in (fish.length, squares, fish.variance, fish.own)
    )
    sds = dict(zip(("observed", "expected", "at_true_age"), np.sqrt(variances), strict=True))
    return {"length": length, "count": np.bincount(group, fish.count), **sds}


class _Refit(NamedTuple):
    sizes: np.ndarray
    deviance: float
    inflation: float
    """Of the likelihood ratio, by heavy tails or by weights."""


def _refit(fish: Residuals, squares: np.ndarray, shape: np.ndarray) -> _Refit:
    """By Fisher's scoring. The SD of length at a true age is `shape @ sizes`."""
    weight, doubt = fish.weight, np.maximum(1 - fish.own / fish.variance, 1e-12)
    scaled = shape / np.sqrt(fish.variance)[:, None]
    sizes = np.full(shape.shape[1], np.median(np.sqrt(fish.own) / (shape.sum(1) + 1e-300)))
    for turn in range(_STEPS):
        sd = scaled @ sizes
        ratio = doubt + sd**2
        slopes = scaled * (sd / ratio)[:, None] * sizes
        excess = np.minimum(squares / ratio, _WILD) - 1
        information = (slopes.T * weight) @ slopes + 1e-9 * np.eye(len(sizes))
        score = (weight * excess) @ slopes
        step = np.linalg.solve(information, score)
        if step @ score < 1e-2:
            break
        sizes = sizes * np.exp((0.5 * step).clip(-1, 1) * 0.95**turn)
    standard = squares / ratio
    loss = np.log(ratio) + excess + _WILD * np.log(np.maximum(standard / _WILD, 1))
    level = slopes.sum(1)
    tilt = slopes[:, 0] - level * (weight @ (level * slopes[:, 0])) / (weight @ level**2 + 1e-300)
    noise = (weight * fish.stands_for) @ (excess * tilt) ** 2 / (2 * weight @ tilt**2 + 1e-300)
    return _Refit(sizes, float(weight @ loss), max(float(noise), 1.0))
