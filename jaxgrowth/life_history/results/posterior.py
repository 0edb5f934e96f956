"""The posterior of a life history."""

import dataclasses
import functools
from typing import Any, ClassVar, Self

from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.mcmc.priors import Sets
from jaxgrowth.growth.results.posterior import GrowthPosterior
from jaxgrowth.life_history.data.specimens import LifeData
from jaxgrowth.life_history.model.options import LifeHistory, Plan
from jaxgrowth.life_history.results import cautions, report
from jaxgrowth.life_history.results.fit import LifeHistoryFit
from jaxgrowth.results.output.document import Document
from jaxgrowth.results.posterior import Posterior


class LifeHistoryPosterior(Posterior):
    """The parts share no parameter, so each has the posterior that it would have alone."""

    model: LifeHistory
    data: LifeData
    _kind: ClassVar[str] = "life-history-posterior"
    _store = staticmethod(LifeHistoryFit._store)
    _restore = staticmethod(LifeHistoryFit._restore)

    @functools.cached_property
    def derived(self) -> Params:
        return {}

    @classmethod
    def _expecting(cls, model: Any, priors: Any) -> Any:
        expected: Any = GrowthPosterior._expecting(model, priors)
        return dataclasses.replace(expected, adjusted=False)

    @classmethod
    def _prior_sets(cls) -> Sets:
        return GrowthPosterior._prior_sets()

    def _review(self, priors: Any) -> Self:
        lines = cautions.of_plan(Plan(self.model, self.data))
        return dataclasses.replace(self, _warnings=(*self._warnings, *lines))

    def _document(self) -> Document:
        base, plan = super()._document(), Plan(self.model, self.data)
        facts = [*report.facts(plan, self._fix), *base.facts]
        return dataclasses.replace(base, title="Life-history posterior", facts=facts)
