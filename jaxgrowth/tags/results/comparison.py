"""A comparison of tag models, which are ranked only if they explain the same fish."""

import functools

from jaxgrowth.growth.model.candidates import obstacle
from jaxgrowth.results.comparison import Comparison
from jaxgrowth.tags.results import common


class TagComparison(Comparison):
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
        if self._first.data.otoliths is None:
            return None
        return obstacle({label: (r.model.growth, r.data.otoliths) for label, r in results.items()})

    def _facts(self) -> list[str]:
        return common.of_data(self._first.model, self._first.data)
