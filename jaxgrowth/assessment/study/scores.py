"""What a study scores of a maximum-likelihood assessment, beyond the engine's estimates."""

from collections.abc import Collection
from typing import Any

import numpy as np

from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.assessment.model.verdict import POINTS, Spread
from jaxgrowth.assessment.study.managed import AHEAD

_DRAWS = 1000


def scores(fit: Any, names: Collection[str]) -> dict[str, Spread]:
    """Those of `names` that a report would print: the trajectories, the reference points, the
    risks and a projection at the last year's f. They are NaN where it would give none."""
    fitted = Fitted.of_fit(fit.model, fit.data, fit._bound[0], fit._solution, _DRAWS)
    verdict = fitted.projected({}, AHEAD)
    found = {name: verdict.spread(name) for name in ("ssb", "f_max", "fbar")}
    found |= {name: verdict.point(name) for name in POINTS}
    found |= {f"{name}_of_tables": found[name] for name in ("f_40", "f_01")}
    found |= {name: Spread.of(verdict.draws[name][:, 0]) for name in ("ssb_ahead", "catch_ahead")}
    none = np.full(len(fit.data.years), np.nan)
    for name, risk in verdict.risk().items():
        found[name] = Spread(none if risk is None else risk, none, none, none)
    return {name: spread for name, spread in found.items() if name in names}
