"""Tests of a tag model's assumptions, from its residuals.

A check fails only if its p is below 0.005 and the departure also matters. The tests of the mean
leave gross errors out and allow for unequal scatter, so that one fault is not taken for another.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks.tails import LEVEL, SHIFT, chi_square, f_ratio
from jaxgrowth.tags.model.increments import waves
from jaxgrowth.tags.model.options import EXTRAS, Tags

_EXPLAINED = 0.02  # of the residuals' variance
_RATIO = 1.3  # between the scatter of fish that grew much and little
_FAR = 2.5  # SDs
_FEWEST, _MOST_NAMED = 20, 8

Fish = Mapping[str, np.ndarray]
"""Columns with a value for each fish that was fitted."""


class Score(NamedTuple):
    p: float | None
    matters: bool = False
    size: float = 0.0
    """The first new term's coefficient."""


def of_increments(model: Tags, fish: Fish, root: np.ndarray, moves: np.ndarray) -> list[Check]:
    """For tags alone. `moves` are the slopes of the curve's two numbers in the working ones."""
    wild, stray = outliers(model, fish)
    fish = {name: a[~wild] for name, a in fish.items()}
    if fish["count"].sum() < _FEWEST:
        return _together(model, [stray, *map(Check, ("spread", "bias", "season", "shape"))])
    curve = moves @ root
    curve = curve[curve.any(1)] / np.linalg.norm(curve[curve.any(1)], axis=1, keepdims=True)

    def test(name: str, *columns: np.ndarray) -> Score:
        if name in model.with_:
            return Score(None)
        return _score(fish, fish["gradient"] @ root, np.stack(columns, 1), curve)

    bias, season = test("bias", np.ones(len(fish["sd"]))), Score(None)
    if "t1" in fish:
        terms = waves(fish["t1"], fish["dt"], np).values()
        season = test("season", *(np.nan_to_num(wave) * fish["pace"] for wave in terms))
    middle = np.average(fish["l1"], weights=fish["count"])
    shape = test("shape", (fish["l1"] - middle) ** 2 * fish["dt"])
    made = [
        stray,
        _spread(model, fish),
        _check("bias", bias, f"Increments are {bias.size:+.3g} from the curve, however brief."),
        _check("season", season, "Growth depends on the time of year that fish were at liberty."),
        _check(
            "shape",
            shape,
            "Growth does not fall in a straight line with length.",
            "Fit small and large fish apart with --where, or add --otoliths and another --curve",
        ),
    ]
    return _together(model, made)


def _check(name: str, score: Score, finding: str, remedy: str | None = None) -> Check:
    if score.p is None or score.p >= LEVEL or not score.matters:
        return Check(name, p=score.p)
    return Check(name, False, score.p, finding, remedy or f"--with {name}")


def _together(model: Tags, made: list[Check]) -> list[Check]:
    """The remedies share one option, so each names all the terms that are needed."""
    failed = [check.name for check in made if not check.passed]
    terms = tuple(name for name in EXTRAS if name in (*model.with_, *failed))
    change: dict[str, Any] = {"with_": terms} | ({} if model.growth else {"method": "francis"})
    remedy = "--method francis " * (model.method == "fabens") + f"--with {','.join(terms)}"
    for i, check in enumerate(made):
        if not check.passed and check.name in EXTRAS:
            made[i] = dataclasses.replace(check, remedy=remedy, change=change)
    return made


def _score(fish: Fish, fitted: np.ndarray, new: np.ndarray, curve: np.ndarray) -> Score:
    """The score test of `new` terms in the mean, with a sandwich variance."""
    count, root = fish["count"], np.sqrt(fish["count"])[:, None]
    fitted, new = (a / fish["sd"][:, None] for a in (fitted, new))
    both = np.column_stack([fish["residual"], new])
    overlap = np.linalg.lstsq(fitted * root, both * root, rcond=1e-8)[0]
    left = both - fitted @ overlap
    residual, own = left[:, 0], left[:, 1:]
    axes, sizes, _ = np.linalg.svd(own * root, full_matrices=False)
    basis = (axes / root)[:, sizes > 1e-3 * np.linalg.norm(new * root)]
    if not basis.size:  # as when all fish were at liberty for the same months
        return Score(None)
    score, meat = basis.T @ (count * residual), (basis.T * count * residual**2) @ basis
    size = np.linalg.lstsq(own * root, residual * root[:, 0], rcond=1e-3)[0]
    shift = np.abs(curve @ overlap[:, 1:] @ size).max(initial=0)
    matters = shift > SHIFT or score @ score > _EXPLAINED * (count @ residual**2)
    p = chi_square(score @ np.linalg.pinv(meat) @ score, len(score))
    return Score(p, matters, size[0])


def _trend(x: np.ndarray, y: np.ndarray, count: np.ndarray) -> float | None:
    """The p-value of a correlation."""
    (xx, xy), (_, yy) = np.cov(x, y, aweights=count, ddof=0)
    return chi_square(count.sum() * xy**2 / (xx * yy), 1) if xx * yy > 1e-20 else None


def _ranks(values: np.ndarray, count: np.ndarray) -> np.ndarray:
    """From 0 to 1, with ties sharing one."""
    place = np.unique(values, return_inverse=True)[1]
    each = np.bincount(place, count)
    return ((each.cumsum() - each / 2) / each.sum())[place]


def _spread(model: Tags, fish: Fish) -> Check:
    size, count = np.abs(fish["residual"]), fish["count"]
    rank = _ranks(fish["expected"], count)
    if (p := _trend(rank, size, count)) is None or p >= LEVEL:
        return Check("spread", p=p)
    little, much = np.polyval(np.polyfit(rank, size, 1, w=np.sqrt(count)), [1 / 6, 5 / 6])
    if 1 / _RATIO < (ratio := much / max(little, 1e-9)) < _RATIO:
        return Check("spread", p=p)
    finding = f"Scatter is {ratio:.2g} times as wide where much growth is expected as where little."
    if model.method == "fabens" and ratio > 1:
        return Check("spread", False, p, finding, "--method francis", {"method": "francis"})
    return Check("spread", False, p, finding, "--intervals robust")


def outliers(model: Tags, fish: Fish) -> tuple[np.ndarray, Check]:
    """Which fish are gross errors, and the check. Each is judged among fish that should grow
    about as much, because a model may have the scatter wrong."""
    count, residual = fish["count"], fish["residual"]
    if "p_outlier" in fish:
        return fish["p_outlier"] > 0.5, Check("outliers")
    if (n := count.sum()) < _FEWEST / 2:
        return np.zeros(len(count), bool), Check("outliers")
    parts = int(np.clip(n // 50, 1, 5))
    part, z = (_ranks(fish["expected"], count) * parts).astype(int), np.zeros(len(count))
    for these in (part == i for i in np.unique(part)):
        how: Any = {"weights": count[these], "method": "inverted_cdf"}
        gap = np.abs(residual[these] - np.quantile(residual[these], 0.5, **how))
        z[these] = gap / max(np.quantile(gap, 0.8, **how) / 1.2816, 1e-9)
    # That scale is about 60% efficient. No fish is an outlier if the model itself expects it.
    far, chance = np.abs(residual) > _FAR, np.ones(len(count))
    chance[far] = [min(n * f_ratio(each**2, 1, 0.6 * n / parts), 1) for each in z[far]]
    if not (wild := chance < LEVEL).any():
        return wild, Check("outliers", p=chance.min())
    rows = ", ".join(map(str, fish["row"][wild][np.argsort(chance[wild])][:_MOST_NAMED]))
    number = int(wild.sum())
    finding = f"The model cannot have made the growth in row{'s' * (number > 1)} {rows}"
    finding += f" and {number - _MOST_NAMED} more" * (number > _MOST_NAMED)
    return wild, Check("outliers", False, chance.min(), f"{finding}.", "--with outliers")


def of_both(model: Tags, fish: Fish, loss: float, df: int) -> list[Check]:
    """For tags with otoliths. `loss` is the otoliths' log-likelihood at their own maximum, less
    that on the shared curve. It shows a conflict when tags prevail, and the residuals otherwise."""
    wild, stray = outliers(model, fish)
    count, residual = fish["count"][~wild], fish["residual"][~wild]
    mean = np.average(residual, weights=count)
    of_tags = chi_square(count.sum() * mean**2 / np.average(residual**2, weights=count), 1)
    of_otoliths = chi_square(2 * loss, df) if np.isfinite(loss) else 1.0
    p = min(2 * of_tags, 2 * of_otoliths, 1.0)
    agreement = _check(
        "agreement",
        Score(p, of_otoliths < LEVEL or mean**2 > _EXPLAINED),
        "The tagged and the aged fish do not grow, or scatter, alike.",
        "Check the units, and fit each alone: tags without --otoliths, and jaxgrowth fit",
    )
    return _together(model, [stray, agreement])
