"""A comparison of tag models, which are ranked only if they explain the same fish."""

import functools
from collections.abc import Collection

from jaxgrowth.growth.model.candidates import obstacle
from jaxgrowth.notices import Notice
from jaxgrowth.results.comparison import Comparison
from jaxgrowth.tags.model.options import Tags
from jaxgrowth.tags.results import common

_OF_CURVE = ("linf", "k", "g_alpha", "g_beta", "mu_alpha", "mu_beta", "t0", "ti")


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
