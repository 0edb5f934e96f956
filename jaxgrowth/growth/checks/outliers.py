"""Lengths and reads that the model cannot have made."""

from typing import NamedTuple

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks import tails
from jaxgrowth.growth.checks.advice import in_classes
from jaxgrowth.growth.checks.pairs import Agreement, Pairs, discord
from jaxgrowth.growth.checks.residuals import Residuals
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.model.options import Growth

_MOST_NAMED = 5
_SUSPECT = 0.05


class Wild(NamedTuple):
    """The rows of the data that hold an outlier of one kind, worst first."""

    place: np.ndarray
    p: float
    """Of the worst, allowing for how many were looked at."""
    inflation: float
    """The factor by which they raise the SD of all."""


NONE = Wild(np.zeros(0, int), 1.0, 1.0)


def _wild(place: np.ndarray, count: np.ndarray, score: np.ndarray, squares: np.ndarray) -> Wild:
    n = count.sum()
    # The scores' own scale is estimated, so they are read as Student's t (Wallace 1959).
    df = max(0.6 * n - 3, 1)
    worst = np.argsort(-score, kind="stable")[: max((score > 3).sum(), 1)]
    z = np.sqrt((df - 0.5) * np.log1p(score[worst] ** 2 / df))
    p = np.array([min(2 * n * tails.normal(each), 1) for each in z])
    wild, rest = worst[p < _SUSPECT], np.ones(len(score), bool)
    rest[wild] = False
    usual = count[rest] @ squares[rest] / max(count[rest].sum(), 1)
    inflation = np.sqrt(count @ squares / n / max(usual, 1e-300))
    return Wild(np.array(list(dict.fromkeys(place[wild].tolist())), int), p[0], inflation)


def wild_lengths(fish: Residuals, ratio: np.ndarray) -> Wild:
    """`ratio` corrects the variances, so that a wrong rule for the spread makes no outliers."""
    score = np.abs(fish.residual) / np.sqrt(ratio)
    return _wild(fish.place, fish.count, score, score**2)


def wild_reads(pairs: Pairs, found: Agreement | None) -> Wild:
    if found is None:
        return NONE
    return _wild(pairs.place, pairs.number, discord(pairs, found), pairs.gap**2)


def outliers(model: Growth, data: GrowthData, lengths: Wild, reads: Wild, shift: float) -> Check:
    """`shift` is the most that leaving them out would move a curve parameter, in its SEs."""
    if model.outliers:
        return Check("outliers")
    p = min(min(lengths.p, reads.p) * (1 + (reads is not NONE)), 1)
    if p >= tails.LEVEL:
        return Check("outliers", p=p)
    finding = f"The model cannot have made {named(data, lengths.place, reads.place)}"
    if shift < tails.SHIFT and max(lengths.inflation, reads.inflation) < tails.RATIO:
        return Check("outliers", True, p, f"{finding}, but that hardly moves the fit.")
    if model.ages in ("classes", "continuous") and Facts(data).whole:
        return Check("outliers", False, p, f"{finding}.", *in_classes(model, outliers=True))
    if model.ages == "continuous":
        return Check("outliers", False, p, f"{finding}.", "correct or remove those rows")
    return Check("outliers", False, p, f"{finding}.", "--outliers", {"outliers": True})


def named(data: GrowthData, lengths: np.ndarray, reads: np.ndarray) -> str:
    """The worst of each kind, by row."""
    rows = (data.origin or Origin()).rows

    def listed(what: str, places: np.ndarray, values: np.ndarray) -> str:
        each = [
            " and ".join(f"{v:.5g}" for v in np.ravel(values[i]) if not np.isnan(v))
            + (f" in fish {i + 1}" if rows is None else f" in row {rows[i]}")
            for i in places[:_MOST_NAMED]
        ]
        more = f"; and {len(places) - _MOST_NAMED} more" * (len(places) > _MOST_NAMED)
        return f"{what} {'; '.join(each)}{more}" * bool(each)

    lengths = lengths[~np.isin(lengths, reads)]
    parts = [
        listed("the reads", reads, data.reads),
        listed("the length" + "s" * (len(lengths) > 1), lengths, data.length),
    ]
    return "; nor ".join(filter(None, parts))
