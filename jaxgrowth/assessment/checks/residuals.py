"""Patterns in the residuals, and an index that follows the fishing rather than the fish."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgrowth.assessment.checks import blocks
from jaxgrowth.assessment.data.stock import LEAST_YEARS
from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.engine.contract.checks import Check

_SIGNIFICANT, _MATTERS, _LEAST_PAIRS = 0.002, 0.3, 8
_PATTERNS = {"from one year to the next": (0, 1), "between neighbouring ages": (1, 0)}


def patterns(fit: Any, refit: Callable[[Any], Any]) -> Check:
    """The correlation of each source's neighbouring residuals, which the model takes to be 0."""
    fitted, found = fit._fitted, []
    for source, table in zip(fitted.data.sources, fitted.errors, strict=True):
        for words, (age, year) in _PATTERNS.items():
            pairs = np.stack([table[age:, year:], table[: -age or None, : -year or None]])
            a, b = pairs[:, np.isfinite(pairs).all(0)]
            if len(a) >= _LEAST_PAIRS and (r := a @ b / math.sqrt((a @ a) * (b @ b) + 1e-300)):
                found.append((r * math.sqrt(len(a)), r, f"in {source} {words} ({r:.2f})"))
    if not found:
        return Check("residuals")
    found.sort(reverse=True)
    p = [min(len(found) * 0.5 * math.erfc(z / math.sqrt(2)), 1) for z, *_ in found]
    bad = [
        w for (_, r, w), own in zip(found, p, strict=True) if own < _SIGNIFICANT and r > _MATTERS
    ]
    if not bad:
        return Check("residuals", True, p[0], f"They are most alike {found[0][2]}.")
    if change := blocks.best_change(fit, refit):
        year, other = change
        finding = (
            f"They are correlated {'; '.join(bad[:3])}. A change of selectivity fits best in "
            f"{year}, and cuts the catch's sigma from {fit.estimate['sigma_catch']:.2g} to "
            f"{other.estimate['sigma_catch']:.2g}."
        )
        remedy = f"--blocks {','.join(map(str, other.model.blocks))}"
        return Check("residuals", False, p[0], finding, remedy, {"blocks": other.model.blocks})
    finding = (
        f"They are correlated {'; '.join(bad[:3])}. No further change of selectivity explains "
        "that. Catchability or natural mortality may have changed, which this model cannot follow, "
        "so its intervals are too narrow. Retrospective fits show whether the estimates drift too."
    )
    peels = min(5, len(fitted.data.years) - LEAST_YEARS)
    return Check("residuals", False, p[0], finding, f"--retro {peels}" if peels else None)


def indices(fitted: Fitted) -> Check:
    """Whether an index without ages is nearer in shape to f than to what it is fitted as."""
    from scipy.special import fdtrc

    found, errors = [], fitted.errors
    for j, index in enumerate(fitted.data.indices, 1):
        if index.summed and (count := (seen := fitted.cells.seen[j, 0]).sum()) >= LEAST_YEARS:
            from_f = (fitted.cells.logs[j, 0] - np.log(fitted.point["f"].clip(1e-9)))[seen]
            ratio = errors[j, 0, seen].var() / max(from_f.var(), 1e-12)
            found.append((fdtrc(count - 1, count - 1, ratio), ratio, index.name))
    if not found:
        return Check("indices")
    p, ratio, name = min(found)
    if p > 0.01 or ratio < 2:
        return Check("indices", True, p, "None follows the fishing mortality.")
    finding = (
        f"{name} follows the fishing mortality more closely than it does the stock, so it may be "
        "an index of F or of effort, which this model cannot fit."
    )
    return Check("indices", False, p, finding, f"--index '{name}=none'")
