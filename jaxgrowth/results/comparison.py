"""Fits ranked by AIC and posteriors by LOO, where their likelihoods allow it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.engine.contract.protocols import FromFile
from jaxgrowth.engine.mcmc.criteria import total
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice, owners
from jaxgrowth.results.fit import Fit
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet, records
from jaxgrowth.results.result import Result, drawing

if TYPE_CHECKING:
    import pandas as pd

_MOST_PARAMETERS = 14


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Models side by side, and in order of merit if their likelihoods are of the same data."""

    results: dict[str, Any]
    """The fits or posteriors, by label."""
    _conditional: bool = False
    _notes: tuple[Notice, ...] = ()

    @property
    def ok(self) -> bool:
        return any(result.ok for result in self.results.values())

    @property
    def ranked(self) -> bool:
        """Whether the likelihoods can be compared."""
        return self._obstacle is None

    @property
    def best(self) -> str | None:
        """The label of the best converged model; None if they cannot be ranked."""
        return self._ranking["model"][0] if self.ranked and self.ok else None

    def _notices(self) -> list[Notice]:
        def of_one(result: Any) -> list[Notice]:
            scored = self.ranked and self._sampled and result.ok
            return [*result._notices(), *(result._criteria_warnings() if scored else [])]

        found = [Notice("not_comparable", self._obstacle)] if self._obstacle else []
        each = owners((label, of_one(result)) for label, result in self.results.items())
        return [*found, *self._notes, *(n.within("; ".join(labels)) for n, labels in each.items())]

    def predict(self, age: Any, level: float = 0.95) -> "pd.DataFrame":
        """Length at each age, averaged over growth fits by their Akaike weights.

        Its standard error includes the spread between the models.
        """
        raise InputError("Only converged growth fits that can be ranked can be averaged.")

    @classmethod
    def _holding(cls, model: Any, fix: Any) -> Any:
        """The model written with the parameters in `fix`, if it has such a form."""
        return model

    @classmethod
    def _in_common(cls, models: Sequence[Any], data: Any) -> Any:
        """The data in one form for all these models, where each alone might choose its own."""
        return data

    @property
    def _first(self) -> Any:
        return next(iter(self.results.values()))

    @property
    def _sampled(self) -> bool:
        return not isinstance(self._first, Fit)

    @functools.cached_property
    def _obstacle(self) -> str | None:
        results = self.results.values()
        if any(result.data is None for result in results):
            return "Not ranked: a saved result holds no data to show that they are the same."
        if not all(same_values(result.data, self._first.data) for result in results):
            return "Not ranked: these are likelihoods of different data."
        return None

    @functools.cached_property
    def _ranking(self) -> Columns:
        """Best first. A model that did not converge comes last, with no criteria."""
        results = self.results
        if self._sampled:
            found = {label: r.criteria for label, r in results.items() if r.ok}
            keys = [
                key
                for key in ("dic", "p_d", "waic", "p_waic", "waic1", "looic", "p_loo")
                if all(key in each for each in found.values())
            ]
        else:
            keys = ["parameters", "loglik", "aic", "aicc", "bic"]
            found = {
                label: dict(zip(keys, (r._free, r.loglik, r.aic, r.aicc, r.bic), strict=True))
                for label, r in results.items()
                if r.ok
            }
        by = next(key for key in ("aic", "looic", "dic") if key in keys)
        labels = sorted(results, key=lambda label: found.get(label, {}).get(by, np.inf))
        table = {key: [found.get(label, {}).get(key, np.nan) for label in labels] for key in keys}
        delta = np.array(table[by]) - table[by][0]
        more: dict[str, Any] = {f"delta_{by}": delta}
        if by == "aic":
            more["weight"] = np.exp(-0.5 * delta) / (np.nansum(np.exp(-0.5 * delta)) or 1)
        elif by == "looic":
            more["delta_se"] = [_se_of_gap(results[label], results[labels[0]]) for label in labels]
        return {"model": labels, "status": [results[k].status for k in labels], **table, **more}

    def _estimates(self) -> Columns:
        values = [r.median if self._sampled else r.estimate for r in self.results.values()]
        names = dict.fromkeys(n for each in values for n, v in each.items() if np.ndim(v) == 0)
        return {
            "model": list(self.results),
            "status": [result.status for result in self.results.values()],
            **{n: [each.get(n, np.nan) for each in values] for n in list(names)[:_MOST_PARAMETERS]},
        }

    def _checks(self) -> Columns:
        rows = {label: r.check(conditional=True) for label, r in self.results.items() if r._usable}
        keys = ("p", "mean_deviance", "p_d", "dic")
        return {"model": list(rows), **{key: [row[key] for row in rows.values()] for key in keys}}

    def _facts(self) -> list[str]:
        data = self._first.data
        return list(data.origin.notes) if isinstance(data, FromFile) and data.origin else []

    def _json(self) -> dict[str, Any]:
        return {
            "ranked": self.ranked,
            "best": self.best,
            "ranking": records(self._ranking) if self.ranked else None,
            **({"conditional": records(self._checks())} if self._conditional else {}),
            "models": {label: result._json() for label, result in self.results.items()},
            "warnings": self.warnings,
            "version": __version__,
        }

    def _document(self) -> Document:
        what = "Posterior medians" if self._sampled else "Estimates"
        sheets, plots = [Sheet("estimates", what, self._estimates)], []
        facts = self._facts()
        if self.ranked:
            sheets.insert(0, Sheet("ranking", "Ranking (lower is better)", lambda: self._ranking))
            facts += [f"Best: {self.best}."] * self.ok
        if self._conditional:
            facts.append(
                "The conditional deviance covers lengths alone where ages are known, and lengths "
                "and reads where they are drawn. Their data differ, so that DIC ranks nothing."
            )
            sheets.append(Sheet("conditional", "Given the ages, after Hatch & Jiao", self._checks))
        good = {label: result for label, result in self.results.items() if result.ok}
        if good and self._sampled:
            draws = {label: result._marginals() for label, result in good.items()}
            caption = "Each converged model's posterior densities."
            plots.append(Plot("marginals", caption, drawing("results", "marginals", draws)))
        return Document("Comparison of models", facts, self._notices(), sheets, plots)


def same_values(a: Any, b: Any) -> bool:
    """Whether two pytrees have equal leaves, with NaN equal to itself."""
    left, right = jax.tree.leaves(a), jax.tree.leaves(b)
    return a is b or (
        len(left) == len(right)
        and all(
            np.array_equal(x, y, equal_nan=np.asarray(x).dtype.kind == "f")
            for x, y in zip(left, right, strict=True)
        )
    )


def _se_of_gap(posterior: Any, best: Any) -> float:
    """The standard error of a difference in LOO, where the two have the same units."""
    if not (posterior.ok and same_values(posterior._bound[1], best._bound[1])):
        return np.nan
    gap = posterior._scores.units.elpd_loo - best._scores.units.elpd_loo
    return total(2 * gap, best._scores.counts).se
