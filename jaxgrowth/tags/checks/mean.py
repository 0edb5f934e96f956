"""Score tests of further terms in the mean increment: a bias, a season and a bend.

They allow for unequal scatter, and each is made given any stronger term, so that one fault is not
taken for another.
"""

from typing import NamedTuple

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks.tails import LEVEL, SHIFT, chi_square
from jaxgrowth.tags.checks.scatter import Fish
from jaxgrowth.tags.model.increments import waves
from jaxgrowth.tags.model.options import Tags

NAMES = ("bias", "season", "shape")
EXPLAINED = 0.02
"""The share of the residuals' variance that matters."""
_LEAST_SPREAD = 0.1  # the CV of the times at liberty


class Score(NamedTuple):
    p: float | None
    matters: bool = False
    size: float = 0.0
    """The first new term's coefficient."""

    @property
    def fails(self) -> bool:
        return self.p is not None and self.p < LEVEL and self.matters


def checks(
    model: Tags, fish: Fish, fitted: np.ndarray, curve: np.ndarray
) -> tuple[list[Check], np.ndarray]:
    """The checks, with no remedies yet, and `fitted` with the terms of those that failed.

    `fitted` has a column for each slope of the mean. Each row of `curve` turns a move along its
    first columns into that of a number of the curve, in standard errors.
    """
    terms, scores = _terms(model, fish), dict.fromkeys(NAMES, Score(None))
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
