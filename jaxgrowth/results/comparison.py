"""`compare`: rank fits by AIC and posteriors by LOO, where their likelihoods allow it."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.engine.mcmc.criteria import total
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth.model import candidates as growth
from jaxgrowth.growth.model.groups import Groups
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.results.description import of_data
from jaxgrowth.results.candidates import fit_all, labels_of
from jaxgrowth.results.fit import Fit, normal_quantile
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet, records
from jaxgrowth.results.result import Result

if TYPE_CHECKING:
    import pandas as pd

_MOST_PARAMETERS = 14


def compare(
    candidates: Any,
    data: Any = None,
    *,
    method: str = "ml",
    conditional: bool = False,
    **options: Any,
) -> Any:
    """Compare fits or posteriors; or models, which are first fitted to `data`.

    candidates: a list, or a mapping from labels. "age-methods" stands for Cope & Punt's five
        treatments of age, and `classes`.
    method: for models, ml or mcmc.
    conditional: for growth posteriors, add Hatch & Jiao's p-value and DIC, unranked.
    options: passed to `fit` or `sample`. Each model takes the `fix`, `start` and `priors` that
        name its own parameters.

    One growth model with fish in groups gives Kimura's tests. `share` then names the parameters
    that every model shares: by default, those of the errors in lengths and reads.
    """
    if method not in ("ml", "mcmc"):
        raise unknown("method", method, ("ml", "mcmc"))
    share = options.pop("share", None)
    if isinstance(data, Groups):
        from jaxgrowth.growth.results.kimura import compare_groups

        if method != "ml" or conditional or options.keys() - {"fix", "start", "progress"}:
            raise InputError("Groups are compared by likelihood ratios, with no sampling options.")
        return compare_groups(candidates, data, share, options.get("fix"), options.get("start"))
    if share:
        raise InputError("share is for fish in groups. Name their column with --by, or by=.")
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
    labels = list(map(str, candidates)) if isinstance(candidates, Mapping) else labels_of(items)
    results, notes = dict(zip(labels, items, strict=True)), list[str]()
    if not any(done):
        if conditional and method == "ml":
            raise InputError("conditional is for posteriors, so it needs method 'mcmc'.")
        results, notes = fit_all(results, data, method, options)
    if any(getattr(result, "_batched", True) for result in results.values()):
        raise InputError("compare takes single fits or posteriors, not batches or other results.")
    if len({isinstance(result, Fit) for result in results.values()}) > 1:
        raise InputError("Fits and posteriors have no criterion in common. Compare one kind.")
    if conditional and not all(hasattr(result, "check") for result in results.values()):
        raise InputError("conditional is for posteriors of growth models.")
    return Comparison(results, conditional, tuple(notes))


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

    def predict(self, age: Any, level: float = 0.95) -> "pd.DataFrame":
        """Length at each age, averaged over growth fits by their Akaike weights.

        Its standard error includes the spread between the models.
        """
        import pandas as pd

        if not self._averaged:
            raise InputError("Only converged growth fits that can be ranked can be averaged.")
        return pd.DataFrame(self._average(age, level))

    @property
    def _averaged(self) -> bool:
        return self._of_growth and self.ranked and self.ok and not self._sampled

    def _average(self, age: Any, level: float = 0.95) -> Columns:
        """The unconditional variance is Burnham & Anderson's."""
        ranking, z = self._ranking, normal_quantile(level)
        weights = {k: w for k, w in zip(ranking["model"], ranking["weight"], strict=True) if w > 0}
        bands = [self.results[label]._bands(age) for label in weights]
        length, se = (np.array([band[name] for band in bands]) for name in ("length", "se"))
        mean = (weight := np.array(list(weights.values()))) @ length
        se = np.sqrt(weight @ (se**2 + (length - mean) ** 2))
        limits = {"lower": mean - z * se, "upper": mean + z * se}
        return {"age": bands[0]["age"], "length": mean, "se": se, **limits}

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
            "ranking": records(self._ranking) if self.ranked else None,
            **({"conditional": records(self._checks())} if self._conditional else {}),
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
        if self._averaged:
            title = "The curve averaged over the models by their Akaike weights"
            fish = growth.at_mean_read(self._first.data)
            curve = functools.partial(self._average, _span(fish))
            sheets.append(Sheet("averaged", title, curve, brief=False))
            plots.append(
                Plot("averaged", f"{title}.", lambda: _average(self._first, fish, curve()))
            )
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


def _span(fish: Columns) -> np.ndarray:
    return np.linspace(fish["age"].min(), fish["age"].max(), 101)


def _average(fit: Any, fish: Columns, bands: Columns) -> Any:
    length = fit.data.origin.length if fit.data.origin else "length"
    return _figures().curve(fish, bands, length, "Age (fish are at their mean read)")


def _curves(results: Mapping[str, Any]) -> Any:
    data = next(iter(results.values())).data
    fish = growth.at_mean_read(data)
    bands = {label: result._bands(_span(fish)) for label, result in results.items()}
    return _figures().curves(fish, bands, data.origin.length if data.origin else "length")


def _figures() -> Any:
    from jaxgrowth.results import posterior_figures as posterior

    return posterior
