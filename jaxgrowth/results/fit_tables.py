"""The document and tables of a `Fit`, alone or as a batch."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxgrowth.engine.contract.parameters import element_names
from jaxgrowth.results import checks
from jaxgrowth.results.output.document import Columns, Document, Sheet, square


def document(fit: Any) -> Document:
    """What every fit has to say."""
    if fit._batched:
        facts = [f"{np.sum(fit.converged)} of {len(fit.status)} fits converged."]
        sheets = [
            Sheet("replicates", "Every fit", lambda: replicates(fit), brief=False),
            Sheet("spread", "Estimates over the converged fits", lambda: spread(fit)),
        ]
    else:
        aicc = f", AICc {fit.aicc:.2f}" if np.isfinite(fit.aicc) else ""  # too few data have none
        facts = [
            f"Status: {fit.status}. n = {round(fit.n)}, log-likelihood {fit.loglik:.3f}, "
            f"AIC {fit.aic:.2f}{aicc}, BIC {fit.bic:.2f}."
        ]
        kind = f"{fit._intervals} " if fit._intervals else ""
        sheets = [
            Sheet("parameters", f"Estimates, with 95% {kind}intervals", fit._estimates),
            *(fit._auto.sheets(fit) if fit._auto else ()),
            *checks.sheets(fit.checks),
            Sheet("correlations", "Correlations", lambda: correlations(fit), brief=False),
        ]
    return Document("Maximum-likelihood fit", facts + remarks(fit), fit._notices(), sheets)


def headline(fit: Any, names: Iterable[str]) -> list[str]:
    """One line with those of these parameters that the fit has, and their intervals."""
    if fit._batched or not fit.converged:
        return []
    limits, parts = fit._reported(), list[str]()
    for name in names:
        if name in fit.estimate and np.ndim(fit.estimate[name]) == 0:
            kind = "" if any("%" in part for part in parts) else "95% interval "
            span = "fixed" if name in fit._fix else kind + "{:.4g} to {:.4g}".format(*limits[name])
            parts.append(f"{name} {fit.estimate[name]:.4g} ({span})")
    return [f"{', '.join(parts)}."] * bool(parts)


def led(fit: Any, document: Document, names: Iterable[str] = ()) -> Document:
    """A family's document, opening with these parameters and the checks."""
    if fit._batched:
        return document
    facts = [*headline(fit, names), *checks.in_words(fit.checks), *document.facts]
    return dataclasses.replace(document, facts=facts, sheets=checks.in_lines(document.sheets))


def remarks(fit: Any) -> list[str]:
    """What was done beyond the plain fit."""
    auto = [fit._auto.in_words(fit._batched)] if fit._auto else []
    return auto + ([fit._robust.in_words()] if fit._robust else [])


def estimates(fit: Any) -> Columns:
    """A row for each parameter."""
    lower, upper = zip(*fit._reported().values(), strict=True)
    columns = {"estimate": fit.estimate.values(), "se": fit.se.values()}
    table = {
        "parameter": element_names(fit._parameters),
        **{
            heading: np.concatenate([np.ravel(value) for value in values])
            for heading, values in {**columns, "lower": lower, "upper": upper}.items()
        },
    }
    if fit._solution.fixed:
        table["note"] = np.where(fit._fixed_elements(), "fixed", "").tolist()
    return table


def correlations(fit: Any) -> Columns:
    """Of the parameters that are not fixed."""
    free = ~fit._fixed_elements()
    names = np.array(element_names(fit._parameters))[free].tolist()
    return square(names, fit.correlation[free][:, free])


def replicates(fits: Any) -> Columns:
    """A row for each fit."""
    names, se = element_names(fits._parameters), fits.covariance.diagonal(0, 1, 2) ** 0.5
    return {
        "replicate": np.arange(len(fits.status)),
        "status": fits.status,
        "loglik": fits.loglik,
        **dict(zip(names, fits._solution.vector.T, strict=True)),
        **dict(zip((f"{name}_se" for name in names), se.T, strict=True)),
    }


def spread(fits: Any) -> Columns:
    """A row for each parameter, over the fits that converged."""
    good = np.asarray(fits._solution.vector)[fits.converged]
    good = good if len(good) > 1 else np.full((2, good.shape[1]), np.nan)
    lower, median, upper = np.quantile(good, [0.025, 0.5, 0.975], axis=0)
    middle = {"mean": good.mean(0), "sd": good.std(0, ddof=1), "median": median}
    return {"parameter": element_names(fits._parameters), **middle, "2.5%": lower, "97.5%": upper}
