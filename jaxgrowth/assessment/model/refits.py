"""Fits in batches: the most selected age, a matrix's draws and retrospective peels."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxgrowth.ageing.matrix.matrix import each_draw
from jaxgrowth.assessment.data.stock import LEAST_YEARS, AssessmentData
from jaxgrowth.assessment.model import matrices
from jaxgrowth.assessment.model.likelihood import CatchAtAge
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.runtime.batch import over_replicates
from jaxgrowth.engine.search.solve import Solution, solve, solve_with
from jaxgrowth.errors import InputError

FOLLOWED = ("ssb", "f_max", "recruits")
_WIDTH = 8


def fits(model: CatchAtAge, batch: AssessmentData, fix: Params | None = None) -> Solution:
    """Batches of any length share one program."""
    return over_replicates(solve_with, (model, fix or {}, {}), batch, size=_WIDTH)


def over_draws(options: Any, data: AssessmentData, fix: Params) -> Solution:
    """A fit under each draw of a settled model's matrices."""
    model, arrays = options.bind(data)
    steps = 0 if model.older is None else model.older.shape[2]
    each = [
        matrices.mixing(data, {j: m.probabilities for j, m in draw.items()}, steps)
        for draw in each_draw(options.given(data))
    ]
    batch = jax.tree.map(lambda *arrays: np.stack(arrays), *each)
    return over_replicates(_with_mixing, (model, arrays, fix), batch, size=_WIDTH)


def _with_mixing(shared: Any, mixing: Any) -> Solution:
    model, data, fix = shared
    return solve(dataclasses.replace(model, mixing=mixing[0], older=mixing[1]), data, fix)


def most_selected(model: CatchAtAge, batch: AssessmentData) -> np.ndarray:
    """For each data set, the position of the age that maximum likelihood selects most."""
    selectivity = fits(model, batch).derived["selectivity"]
    return np.where(np.isfinite(selectivity).all(1), selectivity.argmax(1), model.full)


def check_peels(peels: Any, data: AssessmentData) -> None:
    most = len(data.years) - LEAST_YEARS
    if isinstance(peels, bool) or not (isinstance(peels, int | np.integer) and 1 <= peels <= most):
        raise InputError(
            f"The peels must number at least 1 and leave {LEAST_YEARS} of the {len(data.years)} "
            f"years, which {peels!r} does not."
        )


def retrospective(
    model: CatchAtAge, data: AssessmentData, fix: Params, peels: int
) -> dict[str, np.ndarray]:
    """The trajectories without the last 0 to `peels` years, with a row for each peel and year."""
    check_peels(peels, data)
    years = np.array(data.years)
    kept = years <= years[-1] - np.arange(peels + 1)[:, None]
    batch = jax.tree.map(lambda a: np.broadcast_to(a, (peels + 1, *a.shape)), data)
    batch = batch.with_observed([np.where(kept[..., None], v, np.nan) for v in batch.observed])
    solution = fits(model, batch, fix)
    values, (peel, year) = {**solution.derived, **solution.estimate}, np.nonzero(kept)
    return {
        "peel": peel,
        "status": np.array([Status(code).label for code in solution.status])[peel],
        "year": years[year],
        **{name: values[name][kept] for name in FOLLOWED},
    }


def mohn(table: dict[str, np.ndarray]) -> dict[str, Any]:
    """Mohn's rho: the mean of (peel - full fit) / full fit in each converged peel's last year."""
    peel, year, good = table["peel"], table["year"], table["status"] == Status.CONVERGED.label
    ends = np.flatnonzero((peel > 0) & (year == year.max() - peel) & good & good[0])
    full = year[ends] - year[0]
    with np.errstate(all="ignore"):
        rho = [(table[name][ends] / table[name][full] - 1).sum() / len(ends) for name in FOLLOWED]
    return {"quantity": list(FOLLOWED), "mohn_rho": rho, "peels": [len(ends)] * len(FOLLOWED)}
