"""Likelihood-ratio tests of whether groups grow alike (Kimura 1980)."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgrowth._version import __version__
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.groups import Groups
from jaxgrowth.growth.model.curves import curve_of
from jaxgrowth.growth.model.groups import usual_share
from jaxgrowth.growth.results.grouping import Grouping
from jaxgrowth.growth.results.groups import GroupResults
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Columns, Document, Sheet, records
from jaxgrowth.results.result import Result

_GENERAL = "none"
_BEATEN_BY = 0.01
_AS_GENERAL = ("status", "n", "by", "shared", "unknown_group")


def compare_groups(model: Any, data: Groups, share: Any, **options: Any) -> "GroupTests":
    """Fit every way of sharing the curve's parameters. Groups that fail alone are left out."""
    fix, start, quick = (options.get(name) for name in ("fix", "start", "_quick"))
    grouping = Grouping.of(model, data, fix, start, bool(quick))
    model = grouping.model
    shared = grouping.shared(usual_share(model, data.fish) if share is None else share)
    curve = curve_of(model.curve, model.from_birth)
    tied = tuple(n for n in curve.parameters if n not in (*shared, *grouping.fix))
    grouping.drop_unidentified(shared)
    if len(grouping.groups) < 2:
        why = "".join(f" {label} was left out: {why}" for label, why in grouping.left_out.items())
        raise InputError(f"Tests need two groups that can be fitted, and {data.by} has one.{why}")
    if not tied:
        raise InputError("Every parameter of the curve is shared or fixed, so none can be tested.")
    grouping.drop_failures(least=2)
    fit = grouping.jointly(shared, tied)
    subsets = (c for size in range(len(tied) + 1) for c in itertools.combinations(tied, size))
    return GroupTests({equal: fit(equal) for equal in subsets})


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class GroupTests(Result):
    """Each way of sharing the curve's parameters, tested against sharing none of them."""

    _fits: dict[tuple[str, ...], GroupResults]

    @property
    def ok(self) -> bool:
        return self._fits[()].ok

    @property
    def best(self) -> str | None:
        """What the model with the lowest AIC shares; None if the general model failed."""
        return self._tests["shared"][np.nanargmin(self._tests["aic"])] if self.ok else None

    def _notices(self) -> list[Notice]:
        return [*self._fits[()]._notices(), *self._of_tests()]

    def _of_tests(self) -> Iterator[Notice]:
        if not self.ok:
            yield Notice("no_test", "The general model did not converge, so nothing can be tested.")
            return
        if failed := [_label(equal) for equal, fit in self._fits.items() if not fit.ok]:
            yield Notice("no_test", f"No test where the fit did not converge: {'; '.join(failed)}.")
        if np.nanmax(self._tests["loglik"]) > self._fits[()].loglik + _BEATEN_BY:
            yield Notice(
                "local_maximum",
                "A nested model beats the general one, so that maximum is a local one.",
            )

    @property
    def _chosen(self) -> GroupResults:
        return next(
            f for equal, f in self._fits.items() if _label(equal) == (self.best or _GENERAL)
        )

    @functools.cached_property
    def _tests(self) -> Columns:
        from scipy.special import chdtrc

        general, fits = self._fits[()], self._fits.values()
        df = np.array([len(equal) for equal in self._fits]) * (len(general.groups) - 1)
        loglik, size = np.array([fit.loglik for fit in fits]), general._joint._free - df
        chi2 = np.where(df > 0, np.maximum(2 * (general.loglik - loglik), 0), np.nan)
        aic = 2 * size - 2 * loglik
        delta = aic - np.min(aic, initial=np.inf, where=np.isfinite(aic))
        return {
            "shared": [_label(equal) for equal in self._fits],
            "status": [fit._joint.status for fit in fits],
            "parameters": size,
            "loglik": loglik,
            "chi2": chi2,
            "df": df,
            "p": chdtrc(df, chi2),
            "aic": aic,
            "delta_aic": delta,
            "weight": np.exp(-0.5 * delta) / (np.nansum(np.exp(-0.5 * delta)) or 1),
        }

    def _json(self) -> dict[str, Any]:
        general = self._fits[()]._json()
        return {
            **{key: general[key] for key in _AS_GENERAL if key in general},
            "tests": records(self._tests),
            "best": self.best,
            "groups": self._chosen._json()["groups"],
            "left_out": general["left_out"],
            "warnings": self.warnings,
            "model": general["model"],
            "version": __version__,
        }

    def _document(self) -> Document:
        general, chosen = self._fits[()], self._chosen._document()
        facts = [
            *chosen.facts[:-2],
            f"Groups: {general.by} {', '.join(general.groups)}. "
            f"Shared in every model: {', '.join(general.shared) or 'nothing'}.",
            *[f"The model with the lowest AIC shares: {self.best}."] * self.ok,
        ]
        title = "Likelihood-ratio tests against the model that shares none of the curve"
        sheets = [Sheet("tests", title, lambda: self._tests)]
        if self.ok:
            sheets.append(dataclasses.replace(chosen.sheets[0], title="The lowest AIC's estimates"))
        return Document("Comparison of groups", facts, self._notices(), sheets, chosen.plots)


def _label(equal: tuple[str, ...]) -> str:
    return ", ".join(equal) or _GENERAL
