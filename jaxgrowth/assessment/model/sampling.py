"""What the catch-at-age model adds for sampling and for studies."""

from typing import Any, ClassVar

import jax
import numpy as np

from jaxgrowth.assessment.data.stock import MOST_INDICES, AssessmentData
from jaxgrowth.assessment.model import reference, refits
from jaxgrowth.assessment.model.biology import Biology
from jaxgrowth.assessment.model.cells import Anchored
from jaxgrowth.assessment.model.likelihood import CatchAtAge
from jaxgrowth.engine.contract.parameters import Params


def _hatch(log_numbers: float) -> dict[str, str]:
    def logged(reach: float) -> str:
        return f"loguniform({np.exp(-reach):.17g}, {np.exp(reach):.17g})"

    indices = range(1, MOST_INDICES + 1)
    return {
        "f": "uniform(0.001, 2)",
        "s": "uniform(0, 1)",
        **dict.fromkeys(("recruits", "initial"), logged(log_numbers)),
        **{f"q_{j}": logged(30) for j in indices},
        **{f"sigma_{j}": "uniform(0.001, 10)" for j in ("catch", *indices)},
    }


PRIOR_SETS = {"hatch": _hatch(20), "hatch-study": _hatch(30)}
"""Hatch (2012): those of the assessment, and those of the simulation study."""


class StudiedCatchAtAge(CatchAtAge):
    """The model with the optional methods that the sampler and `study.posteriors` look for."""

    prior_sets: ClassVar[Any] = PRIOR_SETS
    bound_sharpness: ClassVar[int] = 8
    """Under a plain logit, the uniform priors of f and s halve the sampler's efficiency."""

    def before_sampling(self, chunk: AssessmentData, count: int) -> Anchored:
        """Each replicate fixes the selectivity of the age that its own ML fit selects most."""
        full = np.full(len(chunk.catch), self.full)
        if count and self.automatic and not self.logistic:
            full[:count] = refits.most_selected(self, jax.tree.map(np.asarray, chunk)[:count])
        return Anchored(chunk, full)

    def estimates(self, draws: Params, chunk: Anchored) -> Params:
        """Posterior medians, and the stock's status by those, from (replicates, draws, ...)."""
        numbers, s, f, ssb = (
            np.median(draws[name], 1) for name in ("numbers", "selectivity", "f_max", "ssb")
        )
        first = jax.tree.map(lambda a: np.asarray(a)[0], chunk.data)
        return verdicts(self, first, numbers, s, f, ssb)


def verdicts(
    model: CatchAtAge, data: AssessmentData, numbers: Any, s: Any, f: Any, ssb: Any
) -> Params:
    """What a study of posteriors scores, for each row of the numbers, selectivity, f and spawners.

    The reference points are those of the best curves, as in Hatch (2012).
    """
    biology = Biology.of(data, int(model.recent), model.reading)
    pairs = reference.pairs(ssb, numbers[..., 0], data.ages[0])
    points = reference.points(reference.BEST, *pairs, biology, s)
    with np.errstate(all="ignore"):
        ratios = {"f_ratio": f / points.f_msy[:, None], "ssb_ratio": ssb / points.n_msy[:, None]}
    return {
        "f_max": f,
        "selectivity": s,
        "recruits": numbers[..., 0],
        "ssb": ssb,
        "f_msy": points.f_msy,
        "n_msy": points.n_msy,
        **{name: np.where(np.isfinite(ratio), ratio, np.nan) for name, ratio in ratios.items()},
    }
