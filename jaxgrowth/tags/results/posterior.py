"""The posterior of a tag model."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.growth.results.posterior import GrowthPosterior
from jaxgrowth.notices import Notice
from jaxgrowth.results import calls, checks
from jaxgrowth.results.fit import normal_quantile
from jaxgrowth.results.output.document import Columns, Document, Sheet
from jaxgrowth.results.posterior import Posterior
from jaxgrowth.tags.checks import cautions
from jaxgrowth.tags.model import fitted
from jaxgrowth.tags.model.options import Tags
from jaxgrowth.tags.results import common

_drawn_values = compiled(fitted.drawn_values, quick=True)
_DRAWS, _POINTS = 4096, 128  # at a time


class TagPosterior(common.OfTags, Posterior):
    """A `Posterior` that also predicts growth."""

    _kind: ClassVar[str] = "tag-posterior"

    def _bands(self, asked: Mapping[str, Any], level: float = 0.95) -> Columns:
        normal_quantile(level)
        bound, tails = self._bound, [0.5 - level / 2, 0.5 + level / 2]
        draws = self._run.draws.reshape(-1, self._run.draws.shape[-1])
        draws = draws[np.arange(_DRAWS) * len(draws) // _DRAWS]
        scores = np.random.default_rng(0).standard_normal(_DRAWS)

        def some(at: Mapping[str, np.ndarray], first: int) -> list[np.ndarray]:
            points = {name: a[first : first + _POINTS] for name, a in at.items()}
            mean, fish = map(np.asarray, _drawn_values(*bound, draws, scores, points))
            ends = np.quantile(mean, tails, axis=0), np.quantile(fish, tails, axis=0)
            return [np.median(mean, axis=0), mean.std(0), *ends[0], *ends[1]]

        def bands(at: Mapping[str, np.ndarray]) -> Any:
            size = len(next(iter(at.values())))
            return np.hstack([some(at, first) for first in range(0, size, _POINTS)])

        return common.predicted(self.model, asked, bands)

    @classmethod
    def _expecting(cls, model: Tags, priors: Any) -> Tags:
        if not isinstance(priors, Mapping | list | tuple):
            return model
        growth = GrowthPosterior._expecting(model.growth or Growth(), priors)
        return dataclasses.replace(model, growth=model.growth if growth == Growth() else growth)

    def _review(self, priors: Any) -> Self:
        if self.data.batched:
            return self
        lines = cautions.of_data(self.model, self.data, self._fix)
        of_draws = self._of_draws() if self._usable else ()
        return dataclasses.replace(self, _warnings=(*self._warnings, *lines, *of_draws))

    def _of_draws(self) -> Iterator[Notice]:
        if not self.model.growth:
            yield from self._of_likelihood()
        if "k" in self.derived and (share := np.mean(self.derived["k"] <= 0)):
            yield Notice(
                "weak_asymptote",
                f"{share:.2%} of the draws have no asymptote, so linf has no summary.",
            )
        if "w" in self.priors:
            low, high = np.quantile(self.draws["w"], [0.025, 0.975])
            if low < 0.1 and high > 0.9:
                yield Notice(
                    "wrapped_season",
                    "w is a time of year, and its draws lie on both sides of New Year, so its "
                    "summary misleads.",
                    "Look at its marginal density.",
                )

    def _of_likelihood(self) -> Iterator[Notice]:
        """A prior hides a missing asymptote, and does not mend a failed check."""
        fit = calls.fit(self.model, self.data, fix=self._fix, _quick=True)
        if "linf" in self.priors and (
            fit.status == "no_asymptote" or any(n.code == "weak_asymptote" for n in fit._warnings)
        ):
            yield Notice(
                "weak_asymptote",
                "The data show no asymptote, so linf and k depend on their priors.",
            )
        yield from checks.warnings(check for check in fit.checks if check.change)

    def _observations(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        fish, places = common.listed(self.model, self.data)
        return fish["row"], places, fish["count"]

    def _document(self) -> Document:
        base, model, data = super()._document(), self.model, self.data
        sheets = [dataclasses.replace(s, brief=s.brief or s.name == "derived") for s in base.sheets]
        if self._usable:
            title, at = "The curve, with 95% intervals", common.span(model, data)
            sheets.append(Sheet("curve", title, lambda: self._bands(at), False))
        facts = [*common.of_data(model, data), *common.in_words(model, self._fix)]
        title = common.title("Posterior of growth", data)
        return Document(title, [*facts, *base.facts], base.warnings, sheets, base.plots)
