"""`compare`: rank fits by AIC and posteriors by LOO, where their likelihoods allow it."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.api.calls import fit
from jaxgrowth.api.families import fit_class
from jaxgrowth.api.fit import Fit
from jaxgrowth.api.result import Result
from jaxgrowth.engine.batch import unbatch
from jaxgrowth.engine.mcmc.criteria import total
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth import candidates as growth
from jaxgrowth.growth.options import Growth
from jaxgrowth.growth.words import of_data
from jaxgrowth.report.document import Columns, Document, Plot, Sheet

_MOST_PARAMETERS = 14


def compare(
    candidates: Any,
    data: Any = None,
    *,
    method: str = "ml",
    conditional: bool = False,
    **options: Any,
) -> "Comparison":
    """Compare fits or posteriors; or models, which are first fitted to `data`.

    candidates: a list, or a mapping from labels. "age-methods" stands for Cope & Punt's five
        treatments of age, and `classes`.
    method: for models, ml or mcmc.
    conditional: for growth posteriors, add Hatch & Jiao's p-value and DIC, unranked.
    options: passed to `fit` or `sample`. Each model takes the `fix`, `start` and `priors` that
        name its own parameters.
    """
    if method not in ("ml", "mcmc"):
        raise unknown("method", method, ("ml", "mcmc"))
    if isinstance(candidates, str) and candidates == "age-methods":
        candidates = growth.age_methods(Growth())
    if not isinstance(candidates, Mapping | list | tuple) or len(candidates) < 2:
        raise InputError("compare takes a list of two or more fits, posteriors or models.")
    items = list(candidates.values() if isinstance(candidates, Mapping) else candidates)
    done = [isinstance(item, Result) for item in items]
    if any(done) and (not all(done) or data is not None or options):
        raise InputError("compare takes either results alone, or models with their data.")
    if not any(done) and data is None:
        raise InputError("To compare models, give their data too: compare(models, data).")
    labels = list(map(str, candidates)) if isinstance(candidates, Mapping) else _labels(items)
    results, notes = dict(zip(labels, items, strict=True)), list[str]()
    if not any(done):
        if conditional and method == "ml":
            raise InputError("conditional is for posteriors, so it needs method 'mcmc'.")
        results, notes = _fit_all(results, data, method, options)
    if any(getattr(result, "_batched", True) for result in results.values()):
        raise InputError("compare takes single fits or posteriors, not batches or other results.")
    if len({isinstance(result, Fit) for result in results.values()}) > 1:
        raise InputError("Fits and posteriors have no criterion in common. Compare one kind.")
    if conditional and not all(hasattr(result, "check") for result in results.values()):
        raise InputError("conditional is for posteriors of growth models.")
    return Comparison(results, conditional, tuple(notes))


def _labels(items: Sequence[Any]) -> list[str]:
    """The options in which the models differ, numbered where those are not enough."""
    models = [getattr(item, "model", item) if isinstance(item, Result) else item for item in items]
    described = [
        m
        if isinstance(m, dict)
        else getattr(m, "describe", lambda m=m: {"name": type(m).__name__})()
        for m in models
    ]

    def word(key: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        return key if isinstance(value, bool | dict) else f"{key} {value}"

    words = [{key: word(key, value) for key, value in each.items()} for each in described]
    labels = [
        ", ".join(w for key, w in each.items() if any(other.get(key) != w for other in words))
        for each in words
    ]
    return [
        label if label and labels.count(label) == 1 else f"{label or 'model'} {i + 1}"
        for i, label in enumerate(labels)
    ]


def _fit_all(
    models: Mapping[str, Any], data: Any, method: str, options: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """A model that the data rule out is left out with a note, unless all are."""
    progress = options.pop("progress", None) or (lambda *_: None)
    if extra := method == "ml" and options.keys() - {"fix", "start"}:
        raise InputError(f"{min(extra)} is for sampling, so it needs method 'mcmc'.")
    call: Any = fit
    if method == "mcmc":
        from jaxgrowth.api.sampling import posterior_class, sample

        call = sample

    names, errors = {}, {}
    for label, model in models.items():
        try:
            if method == "mcmc":
                settled, taken = posterior_class(model)._accept(model, data, options.get("priors"))
            else:
                settled, taken = fit_class(model)._accept(model, data)
            if unbatch(taken)[1]:
                raise InputError("compare takes one data set, not a batch.")
            names[label] = list(settled.bind(taken)[0].parameters())
        except InputError as error:
            errors[label] = error
    if not names:
        raise next(iter(errors.values()))
    known = dict.fromkeys(name for each in names.values() for name in each)

    def own(given: Any, label: str) -> Any:
        """What concerns one model. A name that no model has stays in, to be refused."""
        if isinstance(given, Mapping):
            return {k: v for k, v in given.items() if k in names[label] or k not in known}
        return [own(part, label) for part in given] if isinstance(given, list | tuple) else given

    results = {}
    for done, label in enumerate(names):
        progress("models", done, len(names))
        results[label] = call(models[label], data, **{k: own(v, label) for k, v in options.items()})
    progress("models", len(names), len(names))
    return results, [f"{label} was left out: {error}" for label, error in errors.items()]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Models side by side, and in order of merit if their likelihoods are of the same data."""

    results: dict[str, Any]
    """The fits or posteriors, by label."""
    _conditional: bool = False
    _notes: tuple[str, ...] = ()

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

    @property
    def warnings(self) -> list[str]:
        lines = [*filter(None, [self._obstacle]), *self._notes]
        owners: dict[str, list[str]] = {}
        for label, result in self.results.items():
            scored = self.ranked and self._sampled and result.ok
            for line in [*result.warnings, *(result._criteria_warnings() if scored else [])]:
                owners.setdefault(line, []).append(label)
        return lines + [f"{'; '.join(labels)}: {line}" for line, labels in owners.items()]

    @property
    def _first(self) -> Any:
        return next(iter(self.results.values()))

    @property
    def _sampled(self) -> bool:
        return not isinstance(self._first, Fit)

    @property
    def _of_growth(self) -> bool:
        return all(isinstance(result.model, Growth) for result in self.results.values())

    @functools.cached_property
    def _obstacle(self) -> str | None:
        results = self.results.values()
        if self._of_growth:
            return growth.obstacle({label: (r.model, r.data) for label, r in self.results.items()})
        if any(result.data is None for result in results):
            return "Not ranked: a saved result holds no data to show that they are the same."
        if not all(_same(result.data, self._first.data) for result in results):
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

    def _json(self) -> dict[str, Any]:
        return {
            "ranked": self.ranked,
            "best": self.best,
            "ranking": _records(self._ranking) if self.ranked else None,
            **({"conditional": _records(self._checks())} if self._conditional else {}),
            "models": {label: result._json() for label, result in self.results.items()},
            "warnings": self.warnings,
            "version": __version__,
        }

    def _document(self) -> Document:
        what = "Posterior medians" if self._sampled else "Estimates"
        sheets, plots = [Sheet("estimates", what, self._estimates)], []
        facts = list(getattr(getattr(self._first.data, "origin", None), "notes", ()))
        if self._of_growth:
            facts = of_data(self._first.model, self._first.data)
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
        if good and self._of_growth:
            caption = "Each converged model's curve, and the band that holds 95% of fish."
            plots.append(Plot("curves", caption, lambda: _curves(good)))
        if good and self._sampled:
            draws = {label: result._marginals() for label, result in good.items()}
            caption = "Each converged model's posterior densities."
            plots.append(Plot("marginals", caption, lambda: _figures().marginals(draws)))
        return Document("Comparison of models", facts, self.warnings, sheets, plots)


def _same(a: Any, b: Any) -> bool:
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
    if not (posterior.ok and _same(posterior._bound[1], best._bound[1])):
        return np.nan
    gap = posterior._scores.units.elpd_loo - best._scores.units.elpd_loo
    return total(2 * gap, best._scores.counts).se


def _records(columns: Columns) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _curves(results: Mapping[str, Any]) -> Any:
    data = next(iter(results.values())).data
    fish = growth.at_mean_read(data)
    age = np.linspace(fish["age"].min(), fish["age"].max(), 101)
    bands = {label: result._bands(age) for label, result in results.items()}
    return _figures().curves(fish, bands, data.origin.length if data.origin else "length")


def _figures() -> Any:
    from jaxgrowth.report import posterior

    return posterior
