"""Tests of the increments' residuals: how they scatter, whether their mean lacks a term, and
whether another column of the file explains them.

The mean gets score tests of a bias, a season and a bend. They allow for unequal scatter, and each
is made given any stronger term, so that one fault is not taken for another.
"""

import re
import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks import columns
from jaxgrowth.growth.checks.residuals import Residuals
from jaxgrowth.growth.checks.tails import LEVEL, SHIFT, chi_square, f_ratio
from jaxgrowth.tables.cells import key
from jaxgrowth.tags.data.recaptures import TagData, counterpart, grew
from jaxgrowth.tags.model.increments import waves
from jaxgrowth.tags.model.options import Tags

FEWEST = 20
"""The number of fish below which most checks say nothing."""
_RATIO = 1.3  # between the scatter of fish that grew much and little
_FAR = 2.5  # SDs
_MOST_NAMED = 8
_HEAP = 0.05  # of the fish

Fish = Mapping[str, np.ndarray]
"""Columns with a value for each fish that was fitted, as `fitted.each_fish` describes them."""

OF_MEAN = ("bias", "season", "shape")
EXPLAINED = 0.02
"""The share of the residuals' variance that matters."""
_LEAST_SPREAD = 0.1  # the CV of the times at liberty

# These follow from the growth or from the time at liberty, and are no cause of either.
_OUTCOME = re.compile("grow|grew|incr|mou?lt|shr[iau]nk|libert|atlarge|elapsed|days")
_LEAST_NAMED = 10


def zeros(fish: Fish) -> Check:
    """Whether more fish kept their length exactly than rounding can explain. It needs no fit.

    Unless the scatter is under 0.7 of the step of rounding, no increment is commoner than its two
    neighbours together. A file may mix steps, so these are the commonest two of the small ones.
    """
    l1, l2, count = fish["l1"], fish["l2"], fish["count"]
    changed = grew(l1, l2) | grew(l2, l1)
    none = count[~changed].sum()
    if not none or not changed.any():
        return Check("zeros")
    gain = np.round((l2 - l1)[changed] / l1.max(), 8)
    small = np.abs(gain) <= np.quantile(np.abs(gain), 0.25, method="higher")
    piles = np.bincount(np.unique(gain[small], return_inverse=True)[1], count[changed][small])
    beside = np.sort(piles)[-2:].sum()
    # The binomial's upper tail at a half, as an F ratio.
    p = f_ratio(none / (beside + 1), 2 * (beside + 1), 2 * none)
    if p >= LEVEL or none < _HEAP * count.sum():
        return Check("zeros", p=p)
    finding = (
        f"{none:g} of {count.sum():g} animals did not grow at all, which a normal scatter about "
        "the curve cannot describe."
    )
    return Check("zeros", False, p, finding)


def none_shrank(fish: Fish) -> Check:
    """A smaller heap, which a fit shows: its scatter would have made many fish seem to shrink."""
    from scipy.special import ndtr

    l1, l2, count = fish["l1"], fish["l2"], fish["count"]
    growing = grew(l1, l2)
    none = count[~growing].sum()
    if grew(l2, l1).any() or not growing.any() or none < _HEAP * count.sum():
        return Check("zeros")
    step = (l2 - l1)[growing].min()
    expected = count @ ndtr(-(fish["expected"] + step / 2) / fish["sd"])
    if (p := np.exp(-expected)) >= LEVEL:
        return Check("zeros", p=p)
    finding = (
        f"{none:g} of {count.sum():g} animals did not grow at all, and none shrank, though a "
        f"normal scatter about the curve would have made about {expected:.0f} seem to."
    )
    return Check("zeros", False, p, finding)


def _trend(x: np.ndarray, y: np.ndarray, count: np.ndarray) -> float | None:
    """The p-value of a correlation."""
    (xx, xy), (_, yy) = np.cov(x, y, aweights=count, ddof=0)
    return chi_square(count.sum() * xy**2 / (xx * yy), 1) if xx * yy > 1e-20 else None


def _ranks(values: np.ndarray, count: np.ndarray) -> np.ndarray:
    """From 0 to 1, with ties sharing one."""
    place = np.unique(values, return_inverse=True)[1]
    each = np.bincount(place, count)
    return ((each.cumsum() - each / 2) / each.sum())[place]


def spread(fish: Fish) -> tuple[Check, float]:
    """The check, with no remedy yet, and how many times as wide the scatter is where much growth
    is expected as where little is."""
    size, count = fish["size"], fish["count"]
    rank = _ranks(fish["expected"], count)
    if (p := _trend(rank, size, count)) is None or p >= LEVEL:
        return Check("spread", p=p), 1.0
    little, much = np.polyval(np.polyfit(rank, size, 1, w=np.sqrt(count)), [1 / 6, 5 / 6])
    if 1 / _RATIO < (ratio := much / max(little, 1e-9)) < _RATIO:
        return Check("spread", p=p), ratio
    finding = f"Scatter is {ratio:.2g} times as wide where much growth is expected as where little."
    return Check("spread", False, p, finding), ratio


def outliers(model: Tags, fish: Fish) -> tuple[np.ndarray, Check]:
    """Which fish are gross errors, and the check. Each is judged among fish that should grow
    about as much, because a model may have the scatter wrong."""
    count, residual = fish["count"], fish["residual"]
    if "p_outlier" in fish:
        return fish["p_outlier"] > 0.5, Check("outliers")
    if (n := count.sum()) < FEWEST / 2:
        return np.zeros(len(count), bool), Check("outliers")
    parts = int(np.clip(n // 50, 1, 5))
    part, z = (_ranks(fish["expected"], count) * parts).astype(int), np.zeros(len(count))
    for these in (part == i for i in np.unique(part)):
        how: Any = {"weights": count[these], "method": "inverted_cdf"}
        gap = np.abs(residual[these] - np.quantile(residual[these], 0.5, **how))
        z[these] = gap / max(np.quantile(gap, 0.8, **how) / 1.2816, 1e-9)
    if "zeros" in model.with_:  # those that did not grow show no scatter to judge by
        z = np.abs(residual)
    # That scale is about 60% efficient. No fish is an outlier if the model itself expects it.
    far, chance = np.abs(residual) > _FAR, np.ones(len(count))
    chance[far] = [min(n * f_ratio(each**2, 1, 0.6 * n / parts), 1) for each in z[far]]
    if not (wild := chance < LEVEL).any():
        return wild, Check("outliers", p=chance.min())
    rows = ", ".join(map(str, fish["row"][wild][np.argsort(chance[wild])][:_MOST_NAMED]))
    number = int(wild.sum())
    finding = f"The model cannot have made the growth in row{'s' * (number > 1)} {rows}"
    finding += f" and {number - _MOST_NAMED} more" * (number > _MOST_NAMED)
    return wild, Check("outliers", False, chance.min(), f"{finding}.")


class Score(NamedTuple):
    p: float | None
    matters: bool = False
    size: float = 0.0
    """The first new term's coefficient."""

    @property
    def fails(self) -> bool:
        return self.p is not None and self.p < LEVEL and self.matters


def of_mean(
    model: Tags, fish: Fish, fitted: np.ndarray, curve: np.ndarray
) -> tuple[list[Check], np.ndarray]:
    """The checks, with no remedies yet, and `fitted` with the terms of those that failed.

    `fitted` has a column for each slope of the mean. Each row of `curve` turns a move along its
    first columns into that of a number of the curve, in standard errors.
    """
    terms, scores = _terms(model, fish), dict.fromkeys(OF_MEAN, Score(None))
    while terms:
        scores |= {name: _score(fish, fitted, new, curve) for name, new in terms.items()}
        failed = [name for name in terms if scores[name].fails]
        if not failed:
            break
        strongest = min(failed, key=lambda name: scores[name].p or 0.0)
        fitted = np.column_stack([fitted, terms.pop(strongest)])
    along = "Schnute's curve" if model.method == "schnute" else "a straight line"
    findings = {
        "bias": f"Increments are {scores['bias'].size:+.3g} from the curve, however brief.",
        "season": "Growth depends on the time of year that fish were at liberty.",
        "shape": f"Growth does not fall along {along} with length.",
    }
    made = [
        Check(name, False, score.p, findings[name]) if score.fails else Check(name, p=score.p)
        for name, score in scores.items()
    ]
    return made, fitted


def _terms(model: Tags, fish: Fish) -> dict[str, np.ndarray]:
    """The columns that each term would add to the mean, for those that the model lacks."""
    length = fish["l1"] - np.average(fish["l1"], weights=fish["count"])
    powers = (2, 3) if model.method == "schnute" else (2,)
    terms = {"bias": [np.ones(len(length))], "shape": [length**n * fish["dt"] for n in powers]}
    if fish["dt"].std() < _LEAST_SPREAD * fish["dt"].mean():
        del terms["bias"]  # with one time at liberty, a constant is only another bend
    if "t1" in fish:
        each = waves(fish["t1"], fish["dt"], np).values()
        terms["season"] = [np.nan_to_num(wave) * fish["pace"] for wave in each]
    return {name: np.stack(new, 1) for name, new in terms.items() if name not in model.with_}


def pull(fish: Fish, fitted: np.ndarray, curve: np.ndarray) -> float:
    """How many standard errors the curve would move if it were fitted to the mean alone.

    In Francis's model the scatter follows the curve, and so the curve also follows the scatter.
    """
    return float(np.abs(curve @ _step(fish, fitted)).max(initial=0))


def left_over(fish: Fish, fitted: np.ndarray) -> np.ndarray:
    """The residuals, less what these slopes of the mean explain."""
    return fish["score"] - fitted @ _step(fish, fitted) / fish["noise"]


def _step(fish: Fish, fitted: np.ndarray) -> np.ndarray:
    root = np.sqrt(fish["count"])
    design = fitted * (root / fish["noise"])[:, None]
    return np.linalg.lstsq(design, fish["score"] * root, rcond=1e-8)[0]


def _score(fish: Fish, fitted: np.ndarray, new: np.ndarray, curve: np.ndarray) -> Score:
    """The score test of `new` terms in the mean, with a sandwich variance."""
    count, root = fish["count"], np.sqrt(fish["count"])[:, None]
    fitted, new = (a / fish["noise"][:, None] for a in (fitted, new))
    both = np.column_stack([fish["score"], new])
    overlap = np.linalg.lstsq(fitted * root, both * root, rcond=1e-8)[0]
    left = both - fitted @ overlap
    residual, own = left[:, 0], left[:, 1:]
    axes, sizes, _ = np.linalg.svd(own * root, full_matrices=False)
    basis = (axes / root)[:, sizes > 1e-3 * np.linalg.norm(new * root)]
    if not basis.size:  # as when all fish were at liberty for the same months
        return Score(None)
    score, meat = basis.T @ (count * residual), (basis.T * count * residual**2) @ basis
    size = np.linalg.lstsq(own * root, residual * root[:, 0], rcond=1e-3)[0]
    shift = np.abs(curve @ overlap[: curve.shape[1], 1:] @ size).max(initial=0)
    matters = shift > SHIFT or score @ score > EXPLAINED * (count @ residual**2)
    p = chi_square(score @ np.linalg.pinv(meat) @ score, len(score))
    return Score(p, matters, size[0])


class Found(NamedTuple):
    check: Check
    terms: np.ndarray | None = None
    """If it failed, the columns that would give each group its own mean."""


def groups(data: TagData, fish: Fish, fitted: np.ndarray, by: str | None) -> Found:
    """By growth's own test. `fitted` has the mean's slopes; `by` is what parts the fish now."""
    if not (data.origin and data.origin.columns):
        return Found(Check("groups"))
    ones, table = np.ones(len(fitted)), data.origin.others()
    # Growth's residuals are of length at age. Here the increment stands for the length, and a
    # column that follows either it or the second length is an outcome.
    residuals = Residuals(
        place=fish["place"],
        count=fish["count"],
        stands_for=ones,
        age=fish["l2"],
        length=fish["expected"],
        variance=fish["noise"] ** 2,
        own=ones,
        residual=fish["score"],
        rate=ones,
        gradient=fitted / (np.linalg.norm(fitted / fish["noise"][:, None], axis=0) + 1e-300),
    )
    others = [
        column
        for column in columns.labelled(residuals, table, fish["l2"] - fish["l1"])
        if not (column.clustered or _OUTCOME.search(key(column.column)))
    ]
    found = columns.strongest(residuals, others)
    if found is None:
        return Found(Check("groups"))
    column, trend = found[:2]
    if not trend.fails:
        return Found(Check("groups", p=trend.p))
    if column.values is None:
        remedy = _by(data, column.column, by)
    else:
        middle = f"{np.nanmedian(column.values):.4g}"
        halves = [shlex.quote(f"{column.column}{sign}{middle}") for sign in ("<=", ">")]
        remedy = f"Fit two halves apart, with --where {halves[0]} and with --where {halves[1]}"
        code = np.where(np.isnan(column.values), 0, 1 + (column.values > float(middle)))
        labels = np.array(["", f"up to {middle}", f"over {middle}"])
        column = column._replace(labels=labels, code=code)
    member = column.code[:, None] == np.flatnonzero(np.bincount(column.code) >= _LEAST_NAMED)
    finding = f"Growth differs with column {column.column!r}{_in_words(fish, column)}."
    terms = member[:, :, None] * np.stack([fish["expected"], fish["dt"]], 1)[:, None, :]
    return Found(Check("groups", False, trend.p, finding, remedy), terms.reshape(len(ones), -1))


def _in_words(fish: Fish, column: columns.Labelled) -> str:
    """The fastest and the slowest group, by their growth over that expected of their fish."""
    number, grown, expected = (
        np.bincount(column.code, fish["count"] * values, len(column.labels))
        for values in (1, fish["l2"] - fish["l1"], fish["expected"])
    )
    named = (number >= _LEAST_NAMED) & (column.labels != "") & (expected > 0)
    if named.sum() < 2:
        return ""
    ratio, labels = grown[named] / expected[named], column.labels[named].tolist()
    return (
        f": {labels[ratio.argmax()]!r} grew {ratio.max():.2f} times as much as one curve expects, "
        f"and {labels[ratio.argmin()]!r} {ratio.min():.2f} times"
    )


def _by(data: TagData, column: str, by: str | None) -> str:
    flag = f"--by {shlex.quote(f'{by},{column}' if by else column)}"
    aged = data.otoliths and data.otoliths.origin
    if data.otoliths is None or (aged and counterpart(aged.others(), column)):
        return flag
    return f"{flag} without --otoliths, which have no such column"
