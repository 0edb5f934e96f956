"""A fit that explains part of the total catch away as the noise of its cells."""

from typing import Any

import numpy as np

from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.assessment.model.likelihood import totals
from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import spans

_NAME, _CV = "total_catch", 0.05
_RUN, _REPLICATES = 5, 999
_SIGNIFICANT, _MATTERS, _MATTERS_ANYHOW = 0.005, 1.15, 1.4


def check(fitted: Fitted) -> Check:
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
    if abs(means[worst]) < np.log(_MATTERS if p < _SIGNIFICANT else _MATTERS_ANYHOW):
        return Check(_NAME, True, p, f"At worst, {said}.")
    if fitted.bound.total_sd is not None:
        finding = f"The totals disagree with the rest of the data: {said}."
        return Check(_NAME, False, p, finding, "Check those years' catches and their weights")
    finding = (
        f"The fit takes part of the catch for noise: {said}, and in {table['year'][-1]} it is "
        f"{np.exp(gaps[-1]):.2f}. A total is usually known far better than its cells."
    )
    return Check(_NAME, False, p, finding, f"--total-catch {_CV}", {"total_catch": _CV})


def _running(values: np.ndarray, run: int) -> Any:
    return np.lib.stride_tricks.sliding_window_view(values, run, -1).mean(-1)
