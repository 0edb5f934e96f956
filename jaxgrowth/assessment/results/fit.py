"""The maximum-likelihood fit of an assessment."""

import dataclasses
import functools
from typing import Any, ClassVar, Self

import numpy as np

from jaxgrowth.assessment.checks import fit as checks
from jaxgrowth.assessment.data.files import read_assessment
from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.assessment.model import refits
from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.assessment.model.options import LOGISTIC, Assessment
from jaxgrowth.assessment.results.output import Assessed
from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.parameters import Parameter
from jaxgrowth.notices import Notice
from jaxgrowth.results import calls
from jaxgrowth.results.fit import Fit
from jaxgrowth.results.output.document import Document


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class AssessmentFit(Assessed, Fit):
    """A `Fit` with reference points and risks, from 4,000 draws of its normal approximation."""

    _peels: int | None = None
    _ahead: int | None = None
    _kind: ClassVar[str] = "assessment-fit"

    def _notices(self) -> list[Notice]:
        if self._batched:
            return super()._notices()
        return [
            *super()._notices(),
            *checks.cautions(self._fitted, self._solution),
            *self._cautions(),
        ]

    @classmethod
    def _accept(cls, model: Assessment, data: Any) -> tuple[Assessment, AssessmentData]:
        data = data if isinstance(data, AssessmentData) else read_assessment(data)
        return model.settled(data), data

    @classmethod
    def _piloted(cls, model: Assessment, data: AssessmentData, fit: Any) -> Assessment:
        """A first fit finds the most selected age; for a batch, that of the first data set."""
        if model.full_age is None and model.selectivity != LOGISTIC:
            one = data.bare()[0] if data.batched else data
            model = dataclasses.replace(model, full_age=data.ages[model.bind(one)[0].full])
            if np.isfinite(selectivity := fit(model, one).derived["selectivity"]).all():
                model = dataclasses.replace(model, full_age=data.ages[selectivity.argmax()])
        return model

    def _review(self, refit: Any) -> Self:
        if not (self.converged and self.model.ageing_draws):
            return self
        from jaxgrowth.ageing.results.draws import with_spread

        each = refits.over_draws(self.model, self.data, self._fix)
        solution, lines = with_spread(self._solution, each)
        return dataclasses.replace(self, _solution=solution, _warnings=tuple(lines))

    def _examine(self) -> list[Check]:
        def refit(model: Assessment) -> Any:
            model = dataclasses.replace(model, ageing_draws=False)
            return calls.fit(model, self.data, fix=self._fix, _quick=self._quick)

        return checks.examine(self, refit)

    @functools.cached_property
    def _parameters(self) -> dict[str, Parameter]:
        return dict(self.model.bind(self.data)[0].parameters())

    @functools.cached_property
    def _fitted(self) -> Fitted:
        self._single()
        return Fitted.of_fit(self.model, self.data, self._bound[0], self._solution)

    def _json(self) -> dict[str, Any]:
        return super()._json() | ({} if self._batched else self._more_json())

    def _document(self) -> Document:
        base = super()._document()
        if self._batched:
            return base
        drawn = ["The standard errors include the uncertainty of the matrix."]
        facts = drawn * (self.model.ageing_draws and self.converged) + list(base.facts)
        return self._around(dataclasses.replace(base, facts=facts))
