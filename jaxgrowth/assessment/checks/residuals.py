"""What the residuals show: patterns, and the year in which a change of selectivity would best
explain them; an index that follows the fishing rather than the fish; and part of the total catch
explained away as the noise of its cells."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgrowth.assessment.checks.selectivity import gain_p
from jaxgrowth.assessment.data.stock import LEAST_YEARS
from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.assessment.model.likelihood import totals
from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import spans

_SIGNIFICANT, _MATTERS, _LEAST_PAIRS = 0.002, 0.3, 8
_PATTERNS = {"from one year to the next": (0, 1), "between neighbouring ages": (1, 0)}

_SHORTEST, _MOST_CHANGES, _TRIED = 3, 3, 4
_BLOCK_SIGNIFICANT, _BLOCK_MATTERS = 0.001, 0.95

_TOTAL, _TOTAL_CV = "total_catch", 0.05
_RUN, _REPLICATES = 5, 999
_TOTAL_SIGNIFICANT, _TOTAL_MATTERS, _TOTAL_MATTERS_ANYHOW = 0.005, 1.15, 1.4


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
    if change := _best_change(fit, refit):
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


def _best_change(fit: Any, refit: Callable[[Any], Any]) -> tuple[int, Any] | None:
    """The year and the fit with a further block, if that cuts the catch's sigma by 5% or more."""
    gains = _likely_gains(fit._fitted)
    if not gains or len(fit.model.blocks) >= _MOST_CHANGES:
        return None
    fits: dict[int, Any] = {}
    wanted = sorted(gains, key=gains.__getitem__)[-_TRIED:]
    while wanted:  # and then uphill, a year at a time
        for year in wanted:
            fits[year] = refit(dataclasses.replace(fit.model, blocks=(*fit.model.blocks, year)))
        best = max(fits, key=lambda year: (fits[year].converged, fits[year].loglik))
        wanted = [year for year in (best - 1, best + 1) if year in gains and year not in fits]
    other = fits[best]
    tighter = other.estimate["sigma_catch"] < _BLOCK_MATTERS * fit.estimate["sigma_catch"]
    if other.converged and tighter and len(gains) * gain_p(other, fit) < _BLOCK_SIGNIFICANT:
        return best, other
    return None


def _likely_gains(fitted: Fitted) -> dict[int, float]:
    """For each year that could start a block, the sum of squares that is explained by giving each
    age's errors one mean before it and another from it on."""
    years, seen = np.array(fitted.data.years), fitted.cells.seen[0]
    errors, gains = np.nan_to_num(fitted.errors[0]), {}
    errors = errors - seen * errors.sum(0) / np.maximum(seen.sum(0), 1)

    def explained(within: np.ndarray) -> float:
        return (errors[:, within].sum(1) ** 2 / np.maximum(seen[:, within].sum(1), 1)).sum()

    for first, stop in itertools.pairwise([years[0], *fitted.model.blocks, years[-1] + 1]):
        block = (years >= first) & (years < stop) & seen.any(0)
        for year in years[block][_SHORTEST : 1 - _SHORTEST]:
            parts = explained(block & (years < year)) + explained(block & (years >= year))
            gains[int(year)] = parts - explained(block)
    return gains


def total_catch(fitted: Fitted) -> Check:
    """The largest gap between the fitted and the observed totals, over any five years running.

    `p` is from replicates with the fit's own noise, less each year's mean, which f would absorb.
    """
    table, cells = fitted.totals(), fitted.cells
    aged = np.isfinite(table["observed"])
    gaps = np.log(table["expected"] / table["observed"])[aged]
    run = min(_RUN, len(gaps))
    means = _running(gaps, run)
    worst = int(np.abs(means).argmax())
    random = np.random.default_rng(0)
    if fitted.bound.total_sd is None:
        sigma, seen, replicates = fitted.point["sigma_catch"], cells.seen[0], []
        for _ in range(3):  # in parts, to bound the memory
            noise = seen * random.normal(0, sigma, (_REPLICATES // 3, 1, *seen.shape))
            noise -= noise.sum(-2, keepdims=True) / np.maximum(seen.sum(0), 1)
            replicates.append(totals(fitted.expected[:1] * np.exp(noise), cells))
        null = np.log(table["expected"] / np.concatenate(replicates))[:, aged]
    else:
        null = random.normal(0, fitted.bound.total_sd, (_REPLICATES, len(gaps)))
    p = (1 + (np.abs(_running(null, run)).max(1) >= abs(means[worst])).sum()) / (_REPLICATES + 1)
    years = np.array(table["year"])[aged][worst : worst + run]
    said = f"in {spans(years)}, the fitted total is {np.exp(means[worst]):.2f} of the observed"
    if abs(means[worst]) < np.log(
        _TOTAL_MATTERS if p < _TOTAL_SIGNIFICANT else _TOTAL_MATTERS_ANYHOW
    ):
        return Check(_TOTAL, True, p, f"At worst, {said}.")
    if fitted.bound.total_sd is not None:
        finding = f"The totals disagree with the rest of the data: {said}."
        return Check(_TOTAL, False, p, finding, "Check those years' catches and their weights")
    finding = (
        f"The fit takes part of the catch for noise: {said}, and in {table['year'][-1]} it is "
        f"{np.exp(gaps[-1]):.2f}. A total is usually known far better than its cells."
    )
    return Check(
        _TOTAL, False, p, finding, f"--total-catch {_TOTAL_CV}", {"total_catch": _TOTAL_CV}
    )


def _running(values: np.ndarray, run: int) -> Any:
    return np.lib.stride_tricks.sliding_window_view(values, run, -1).mean(-1)
