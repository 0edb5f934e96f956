"""What R's methods ask of a result. Each answer is a mapping that JSON can hold."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from jaxgrowth.console.for_r.predictions import (
    LifeHistoryResult,
    fish_of,
    fitted,
    growth_of,
    points,
    prediction,
)
from jaxgrowth.engine.contract.parameters import element_names
from jaxgrowth.notices import texts
from jaxgrowth.results.calls import load
from jaxgrowth.results.family import family_of
from jaxgrowth.results.fit import Fit
from jaxgrowth.results.output.text import as_text
from jaxgrowth.results.result import ByGroup, Estimated, Predicts, describe, parts


def _overview(result: Any) -> dict[str, Any]:
    document, first = result._document(), next(iter(parts(result).values()))
    return {
        "text": as_text(document, warnings=False),
        "warnings": texts(document.warnings),
        "ok": result.ok,
        "result": result.to_dict(),
        "brief": {sheet.name: sheet.columns() for sheet in document.sheets if sheet.brief},
        "tables": [sheet.name for sheet in document.sheets],
        "figures": [plot.name for plot in document.plots],
        "estimates": {
            label: _estimates(part)
            for label, part in parts(result).items()
            if isinstance(part, Estimated)
        },
        "df": _free(result),
        "points": points(first) if isinstance(result, Predicts) else None,
        "latent": _explains_ages(first),
    }


def _explains_ages(result: Any) -> bool:
    """Whether the likelihood is of ages too, as that of a regression is not."""
    growth = growth_of(result)
    options = describe(growth.model) if isinstance(growth, Estimated) else {}
    return options.get("ages") in ("classes", "continuous")


def _free(result: Any) -> int | None:
    aic, loglik = (result._json().get(name) for name in ("aic", "loglik"))
    return round(aic / 2 + loglik) if aic is not None and abs(aic) < float("inf") else None


def _estimates(result: Any) -> dict[str, Any]:
    if not isinstance(result, Fit):
        parameters, values = result._inputs.parameters, result.median
        pooled = result._run.draws.reshape(-1, result._run.draws.shape[-1])
        covariance = np.atleast_2d(np.cov(pooled.T))
    else:
        parameters, values, covariance = result._parameters, result.estimate, result.covariance
    estimate = np.concatenate([np.ravel(values[name]) for name in parameters])
    return {"names": element_names(parameters), "estimate": estimate, "covariance": covariance}


def _intervals(result: Any, **options: Any) -> dict[str, Any]:
    found = result.interval(**options)
    each = found.values() if isinstance(result, ByGroup) else [found]
    ends = np.hstack([np.reshape(pair, (2, -1)) for named in each for pair in named.values()])
    # JSON has no infinity, and an open end is not a missing one.
    return {"ends": [[repr(end) for end in side] for side in ends.tolist()]}


def _comparable(result: Any, others: Sequence[str]) -> dict[str, Any]:
    """Whether these saved fits are likelihoods of the same data as `result`, and if not why."""
    fits = {f"model {i}": fit for i, fit in enumerate([result, *map(load, others)], 1)}
    return {"obstacle": _obstacle(fits)}


def _obstacle(fits: Mapping[str, Any]) -> str | None:
    firsts = {label: next(iter(parts(fit).values())) for label, fit in fits.items()}
    if len({family_of(first.model).name for first in firsts.values()}) > 1:
        return "These are likelihoods of different kinds of data."
    if plans := {k: fit._plan for k, fit in firsts.items() if isinstance(fit, LifeHistoryResult)}:
        if len({tuple(plan.parts) for plan in plans.values()}) > 1:
            return "These life histories have different parts, so their data differ."
        # With the same parts, they can differ only as their growth models do.
        fits = {
            label: SimpleNamespace(model=plan.growth, data=fish_of(fits[label]))
            for label, plan in plans.items()
            if plan.aged
        }
    if not fits:
        return None
    return family_of(next(iter(fits.values())).model).comparison(dict(fits))._obstacle


def _figure(result: Any, path: str, name: str | None = None) -> dict[str, Any]:
    result.plot(name).savefig(path, dpi=200)
    return {}


QUESTIONS: dict[str, Any] = {
    "overview": _overview,
    "intervals": _intervals,
    "prediction": prediction,
    "fitted": fitted,
    "comparable": _comparable,
    "table": lambda result, name=None: {"table": dict(result.to_frame(name).items())},
    "figure": _figure,
}
