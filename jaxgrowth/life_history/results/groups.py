"""A life history for each group, fitted or sampled on its own."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks.covariates import of_unknown_young
from jaxgrowth.growth.results.clusters import check_within
from jaxgrowth.growth.results.grouping import check_formula
from jaxgrowth.growth.results.groups import GroupResults, stack_tables
from jaxgrowth.life_history.data.specimens import LifeData, LifeGroups
from jaxgrowth.life_history.model.options import LifeHistory
from jaxgrowth.life_history.results import synthesis, tables
from jaxgrowth.life_history.results.fit import LifeHistoryFit
from jaxgrowth.life_history.results.mixture import Louis, Mixture
from jaxgrowth.notices import Notice, texts
from jaxgrowth.results import calls
from jaxgrowth.results.output.document import Document, Passage
from jaxgrowth.results.result import frame

_MOST_DRAWN = 8


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LifeHistoryGroups(GroupResults):
    """`groups` holds each group's fit or posterior, by label."""

    model: LifeHistory
    _louis: Louis | None = dataclasses.field(default=None, kw_only=True)
    _kind: ClassVar[str] = "life-history-groups"
    _how_mixed: ClassVar[str] = (
        "with the odds {shares}. Each counts in a group by its probability of being of it."
    )

    def predict(self, age: Any, *, at: Any = None) -> Any:  # type: ignore[override]
        """Each converged group's `predict`, with a column for the group."""
        return frame(
            stack_tables({k: tables.at_age(fit, age, at) for k, fit in self._good.items()})
        )

    def _sources(self, units: str | None) -> tuple[dict[str, Any], str]:
        if self._sampled or not self.ok:
            raise InputError("Lines for Stock Synthesis need fits that converged.")
        return {k: synthesis.source(fit, units) for k, fit in self._good.items()}, self.by

    def _with_intervals(self, *settings: Any) -> Self:
        if not self._louis:
            return super()._with_intervals(*settings)
        known = {
            label: dataclasses.replace(fit, _solution=self._louis.known[label], _checked=fit.checks)
            for label, fit in self.groups.items()
        }
        fits = {label: fit._with_intervals(*settings) for label, fit in known.items()}
        return dataclasses.replace(self, groups=self._louis.widened(fits))

    def _check_clusters(self, cluster: Any) -> None:
        check_within(self.by, {k: r.data.fish for k, r in self.groups.items()}, cluster)

    def _stored(self) -> dict[str, Any]:
        return LifeHistoryFit._store(self.model, LifeData(self.data))

    @classmethod
    def _load(cls, content: Mapping[str, Any]) -> Self:
        loaded: Any = super()._load({**content, "shared": (), "joint": None})
        groups, members = loaded.groups, loaded._unassigned.members if loaded._unassigned else {}
        if not loaded._sampled:
            groups = {
                label: dataclasses.replace(fit, _by=loaded.by, _unknown=members.get(label))
                for label, fit in groups.items()
            }
        return dataclasses.replace(loaded, data=loaded.data.fish, groups=groups)

    def _document(self) -> Document:
        documents = {label: result._document() for label, result in self.groups.items()}
        sheets = self._sheets(documents)
        # Like lines stand together, and one that holds for every group is said once.
        said: dict[str, list[str]] = {}
        for lines in itertools.zip_longest(*(document.facts for document in documents.values())):
            for label, line in zip(documents, lines, strict=True):
                said.setdefault(line, []).append(label)
        facts = [
            f"{self.by} {', '.join(labels)}: " * (len(labels) < len(documents)) + line
            for line, labels in said.items()
            if line
        ]
        facts += texts(self.data.origin.notes) if self.data.origin else ()
        facts += self._mixture()
        drawn = list(documents.items())[:_MOST_DRAWN]
        if len(drawn) < len(documents):
            facts.append(f"Only the first {_MOST_DRAWN} groups have figures and methods.")
        plots = self._own_plots({label: document.plots for label, document in drawn})
        passages = [
            Passage(f"methods_{i}", f"Methods for {self.by} {label}", passage.text)
            for i, (label, document) in enumerate(drawn, 1)
            for passage in document.passages[:1]
        ]
        if passages:
            passages.append(self._passage())
        name = self.data.origin.name if self.data.origin else "the data"
        title = f"Life histories from {name}, by {self.by}"
        return Document(title, facts, self._notices(), sheets, plots, passages)


def fit_groups(model: Any, data: LifeGroups, share: Any, **given: Any) -> LifeHistoryGroups:
    """Each group alone; or, with fish of an unknown group, as the parts of a mixture."""
    result = _each(calls.fit, model, data, data.groups, share, given)
    if not (unassigned := data.unassigned) or len(data.groups) == 1:
        return result
    known = {k: _without(fish, unassigned.members[k]) for k, fish in data.groups.items()}
    young = of_unknown_young(data.by, data.everyone.fish, [each.fish for each in known.values()])
    mixture = Mixture.of(result.groups, unassigned) if result.status == "converged" else None
    r = mixture.weights() if mixture else None
    if mixture and r is not None:
        fits = {}
        for (label, first), own in zip(result.groups.items(), r, strict=True):
            member = mixture.members[label]
            options = {**given, "fix": first._fix, "start": None}
            fit = calls.fit(first.model, member.weighted(own * mixture.fish), **options)
            fits[label] = fit._after(first, _by=data.by, _unknown=member.unknown)
        if all(fit.converged for fit in fits.values()):
            louis = mixture.louis(fits, r)
            groups = louis.widened(fits)
            return dataclasses.replace(
                result,
                groups=groups,
                _unassigned=unassigned,
                _louis=louis,
                _warnings=tuple(young) if any("t0" in f.estimate for f in fits.values()) else (),
            )
    notice = Notice(
        "unknown_left_out",
        f"The fish of {data.by} {unassigned.label} are left out, because a group's fit failed "
        "while they were being placed. If they are the smallest fish, that biases growth and "
        "maturity.",
        "Fit all the fish together, or leave a part out with --without.",
    )
    result = _each(calls.fit, model, data, known, share, given)
    return dataclasses.replace(result, _warnings=(notice,))


def _without(data: LifeData, rows: np.ndarray) -> LifeData:
    return data.but(count=np.where(rows, 0.0, data.count))


def sample_groups(model: Any, data: LifeGroups, share: Any, **given: Any) -> LifeHistoryGroups:
    """Fish of an unknown group keep the weights that they have at the maximum likelihood."""
    from jaxgrowth.results.sampling import sample

    if not data.unassigned or len(data.groups) == 1:
        return _each(sample, model, data, data.groups, share, given)
    fits = fit_groups(model, data, share, fix=given.get("fix"), _quick=True)
    weighted = {label: fit.data for label, fit in fits.groups.items()}
    notice = Notice(
        "weights_as_known",
        f"Each fish of {data.by} {data.unassigned.label} is weighted by its likeliest probability "
        "of being in each group. That is taken as known, so the intervals are too narrow.",
        "A fit by maximum likelihood allows for it.",
    )
    result = _each(sample, model, data, weighted, share, given)
    return dataclasses.replace(result, _warnings=fits._warnings or (notice,))


def compare_groups(*_: Any, **__: Any) -> NoReturn:
    raise InputError("Life histories are not compared between groups. Compare their growth.")


def _each(
    call: Callable[..., Any],
    model: Any,
    data: LifeGroups,
    groups: Mapping[str, LifeData],
    share: Any,
    given: Mapping[str, Any],
) -> LifeHistoryGroups:
    if not isinstance(model, LifeHistory):
        raise InputError("These groups take a life-history model, such as LifeHistory().")
    if share:
        raise InputError(
            "With --by, life histories are fitted to each group alone. To share all but growth or "
            "z, put the column in a formula in place of --by, as in 'linf + k ~ sex'."
        )
    check_formula(model._growth(), data.by)
    results, left_out = calls.each_alone(lambda fish: call(model, fish, **given), groups)
    if call is calls.fit:
        results = {label: fit._after(fit, _by=data.by) for label, fit in results.items()}
    return LifeHistoryGroups(model, data.everyone.fish, data.by, results, (), left_out)
