"""Results of tags side by side: one for each group, made on its own, or one for each model."""

import dataclasses
import functools
import os
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import Origin
from jaxgrowth.growth.model.candidates import obstacle
from jaxgrowth.growth.results.groups import GroupResults, _joined
from jaxgrowth.notices import Notice
from jaxgrowth.results import calls, checks
from jaxgrowth.results.archive import write_archive
from jaxgrowth.results.comparison import Comparison
from jaxgrowth.results.fit_tables import remarks
from jaxgrowth.results.output.document import Document, Plot, Sheet
from jaxgrowth.results.result import figures
from jaxgrowth.tags.checks.assumptions import with_remedies
from jaxgrowth.tags.data.recaptures import TagGroups
from jaxgrowth.tags.model.options import Tags
from jaxgrowth.tags.results import common
from jaxgrowth.tags.results.fit import TagFit

if TYPE_CHECKING:
    import pandas as pd

_FEW_GROUPS = 4

_OF_CURVE = ("linf", "k", "g_alpha", "g_beta", "mu_alpha", "mu_beta", "t0", "ti")


class TagGroupResults(GroupResults):
    """`groups` holds each group's fit or posterior, by label."""

    model: Any
    data: Any
    _kind: ClassVar[str] = "tag-groups"

    def predict(self, *arguments: Any, **options: Any) -> "pd.DataFrame":
        """Each converged group's `predict`, with a column for the group."""
        import pandas as pd

        if not self.ok:
            raise InputError("No group converged, so there is nothing to predict from.")
        each = {label: fit.predict(*arguments, **options) for label, fit in self._good.items()}
        return pd.concat(each, names=["group"]).reset_index(0).reset_index(drop=True)

    @property
    def checks(self) -> tuple[Check, ...]:
        """Each check's worst outcome in any group. All groups have one model, so each remedy
        names the terms that any of them needs."""
        return tuple(with_remedies(self.model, super().checks))

    def _notices(self) -> list[Notice]:
        fits = [each for each in self.groups.values() if isinstance(each, TagFit)]
        aged = self.data.otoliths and self.data.otoliths.origin
        found = [n for n in super()._notices() if not any(fit._answers(n) for fit in fits)]
        return [*found, *(notice.within("Otoliths") for notice in (aged.warnings if aged else ()))]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save to one file, which `jaxgrowth.load` opens."""
        content = {
            "by": self.by,
            "left_out": list(self.left_out.items()),
            "groups": [(label, result._content()) for label, result in self.groups.items()],
            **common.stored(self.model, self.data),
        }
        write_archive(path, self._kind, content, overwrite=overwrite)

    @classmethod
    def _load(cls, content: Mapping[str, Any]) -> Self:
        kind: Any = TagFit
        if "runs" in content["groups"][0][1]:
            from jaxgrowth.tags.results.posterior import TagPosterior as kind
        groups = {
            label: _within(kind._load(saved), content["by"]) for label, saved in content["groups"]
        }
        whole: Any = common.restored(content)
        return cls(whole[0], whole[1], content["by"], groups, (), dict(content["left_out"]))

    def _document(self) -> Document:
        documents = {label: result._document() for label, result in self.groups.items()}
        by_name: dict[str, dict[str, Sheet]] = {}
        for label, document in documents.items():
            for sheet in document.sheets:
                by_name.setdefault(sheet.name, {})[label] = sheet
        sheets = [
            dataclasses.replace(next(iter(each.values())), columns=functools.partial(_joined, each))
            for each in by_name.values()
        ]
        sheets.insert(1, Sheet("groups", "Groups", self._overview))
        outcome = f"Status: {self.status}. n = {self.n}"
        if self.ok and not self._sampled:
            outcome += f", log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}"
        facts = [
            *([] if self._sampled else self._lead()),
            *common.of_data(self.model, self.data),
            *common.in_words(self.model, next(iter(self.groups.values()))._fix),
            f"Groups: by {self.by}, sharing no parameter.",
            f"{outcome}.",
        ]
        plots = []
        if self.ok and not self._sampled:
            caption = "Each converged group's curve, with its 95% interval."
            plots.append(Plot("curves", caption, self._curves))
        if len(documents) <= _FEW_GROUPS:
            plots += [
                plot.of_group(i, f"{self.by} {label}")
                for i, (label, document) in enumerate(documents.items(), 1)
                for plot in document.plots
            ]
        title = common.title("Posterior of growth" if self._sampled else "Growth", self.data)
        return Document(f"{title}, by {self.by}", facts, self._notices(), sheets, plots)

    def _lead(self) -> list[str]:
        """The curves, if they are few, and the checks."""
        few = self._good if len(self.groups) <= _FEW_GROUPS else {}
        curves = [f"{self.by} {k}: {line}" for k, fit in few.items() for line in fit._headline()]
        done = remarks(next(iter((self._good or self.groups).values())))
        return [*curves, *done, *checks.in_words(self.checks)]

    def _curves(self) -> Any:
        bands = {label: fit._curve() for label, fit in self._good.items()}
        if self.data.otoliths is None:
            fish = {label: fit._not_brief() for label, fit in self._good.items()}
            name = (self.data.origin or Origin()).length
            return figures("tags").groups(fish, bands, name, self.by)
        aged = {label: common.otoliths(fit.model, fit.data) for label, fit in self._good.items()}
        name = (self.data.otoliths.origin or Origin()).length
        return figures("growth").groups(aged, bands, name, self.by)


def _within(result: Any, by: str) -> Any:
    return dataclasses.replace(result, _by=by) if isinstance(result, TagFit) else result


def _each(call: Callable[..., Any], model: Any, data: TagGroups, share: Any, **given: Any) -> Any:
    """The defaults are settled on all the fish, so that the groups' estimates can be compared."""
    if not isinstance(model, Tags):
        raise InputError("These groups take a model of tags, such as Tags().")
    if share:
        raise InputError("Tags are fitted to each group alone, and share nothing.")
    model, fish = calls.accepted(model, data.fish, given.get("fix"))
    results, left_out = {}, dict(data.left_out)
    errors = []
    for label, group in data.groups.items():
        try:
            results[label] = _within(call(model, group, **given), data.by)
        except InputError as error:
            left_out[label] = str(error)
            errors.append(error)
    if not results:
        raise errors[0]
    return TagGroupResults(model, fish, data.by, results, (), left_out)


fit_groups = functools.partial(_each, calls.fit)


def sample_groups(model: Any, *arguments: Any, **options: Any) -> Any:
    from jaxgrowth.results.sampling import sample
    from jaxgrowth.tags.results.posterior import TagPosterior

    if isinstance(model, Tags):
        model = TagPosterior._expecting(model, options.get("priors"))
    return _each(sample, model, *arguments, **options)


def compare_groups(*_: Any, **__: Any) -> NoReturn:
    raise InputError("Models of tags are ranked on one set of fish. Choose a group with --where.")


class TagComparison(Comparison):
    @classmethod
    def _holding(cls, model: Tags, fix: Collection[str]) -> Tags:
        return model.with_parameters(fix)

    def _notices(self) -> list[Notice]:
        found = super()._notices()
        for name in _OF_CURVE:
            holders = [label for label, result in self.results.items() if name in result._fix]
            if 0 < len(holders) < len(self.results):
                finding = f"{name} is fixed in {'; '.join(holders)} only, and free in the others."
                found.insert(0, Notice("fixed_in_some", finding))
        return found

    @functools.cached_property
    def _obstacle(self) -> str | None:
        results = self.results
        if found := super()._obstacle:
            return found
        if len({len(common.listed(r.model, r.data)[1]) for r in results.values()}) > 1:
            return (
                "Not ranked: a season leaves out the fish that have no date of release. Remove "
                "those rows to rank these models."
            )
        if len({"zeros" in result.model.with_ for result in results.values()}) > 1:
            return (
                "Not ranked: with zeros, no growth has a probability, and without it a density. "
                "Give all the models that term, or none."
            )
        if self._first.data.otoliths is None:
            return None
        return obstacle({label: (r.model.growth, r.data.otoliths) for label, r in results.items()})

    def _facts(self) -> list[str]:
        return common.of_data(self._first.model, self._first.data)
