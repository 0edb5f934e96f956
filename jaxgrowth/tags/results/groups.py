"""Results of tags side by side: one for each group, made on its own, or one for each model."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import Origin
from jaxgrowth.growth.model.candidates import obstacle
from jaxgrowth.growth.results.groups import FEW_GROUPS, GroupResults
from jaxgrowth.notices import Notice
from jaxgrowth.results import calls
from jaxgrowth.results.comparison import Comparison
from jaxgrowth.results.output.document import Document, Plot
from jaxgrowth.results.result import figures
from jaxgrowth.tags.checks.assumptions import with_remedies
from jaxgrowth.tags.data.recaptures import TagGroups
from jaxgrowth.tags.model.options import Tags
from jaxgrowth.tags.results import common
from jaxgrowth.tags.results.fit import TagFit

if TYPE_CHECKING:
    import pandas as pd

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

    @classmethod
    def _load(cls, content: Mapping[str, Any]) -> Self:
        loaded = super()._load({**content, "shared": (), "joint": None})
        return dataclasses.replace(loaded, groups=_within(loaded.groups, loaded.by))

    def _document(self) -> Document:
        documents = {label: result._document() for label, result in self.groups.items()}
        fix = next(iter(self.groups.values()))._fix
        facts = self._facts(
            [*common.of_data(self.model, self.data), *common.in_words(self.model, fix)]
        )
        plots = []
        if self.ok and not self._sampled:
            caption = "Each converged group's curve, with its 95% interval."
            plots.append(Plot("curves", caption, self._curves))
        if len(documents) <= FEW_GROUPS:
            plots += self._own_plots({label: each.plots for label, each in documents.items()})
        title = common.title("Posterior of growth" if self._sampled else "Growth", self.data)
        sheets = self._sheets(documents)
        return Document(f"{title}, by {self.by}", facts, self._notices(), sheets, plots)

    def _headline(self, fit: TagFit) -> list[str]:
        return fit._headline()

    def _curves(self) -> Any:
        bands = {label: fit._curve() for label, fit in self._good.items()}
        if self.data.otoliths is None:
            fish = {label: fit._not_brief() for label, fit in self._good.items()}
            name = (self.data.origin or Origin()).length
            return figures("tags").groups(fish, bands, name, self.by)
        aged = {label: common.otoliths(fit.model, fit.data) for label, fit in self._good.items()}
        name = (self.data.otoliths.origin or Origin()).length
        return figures("growth").groups(aged, bands, name, self.by)


def _within(results: Mapping[str, Any], by: str) -> dict[str, Any]:
    return {
        label: dataclasses.replace(result, _by=by) if isinstance(result, TagFit) else result
        for label, result in results.items()
    }


def _each(call: Callable[..., Any], model: Any, data: TagGroups, share: Any, **given: Any) -> Any:
    """The defaults are settled on all the fish, so that the groups' estimates can be compared."""
    if not isinstance(model, Tags):
        raise InputError("These groups take a model of tags, such as Tags().")
    if share:
        raise InputError("Tags are fitted to each group alone, and share nothing.")
    model, fish = calls.accepted(model, data.fish, given.get("fix"))
    results, refused = calls.each_alone(lambda group: call(model, group, **given), data.groups)
    left_out = {**data.left_out, **refused}
    return TagGroupResults(model, fish, data.by, _within(results, data.by), (), left_out)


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
