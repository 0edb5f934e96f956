"""The posterior of an assessment."""

import dataclasses
import functools
from typing import Any, ClassVar

import numpy as np

from jaxgrowth.assessment.model.fitted import Fitted, draws_wanted
from jaxgrowth.assessment.model.sampling import PRIOR_SETS
from jaxgrowth.assessment.model.verdict import AT_AGE
from jaxgrowth.assessment.results.output import Assessed
from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.engine.mcmc.priors import Sets
from jaxgrowth.engine.mcmc.record import thinned
from jaxgrowth.notices import Notice
from jaxgrowth.results import calls, checks
from jaxgrowth.results.output.document import Document
from jaxgrowth.results.posterior import Posterior


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class AssessmentPosterior(Assessed, Posterior):
    """A `Posterior` with reference points and risks, from up to 4,000 of its draws."""

    _peels: int | None = None
    _ahead: int | None = None
    _kind: ClassVar[str] = "assessment-posterior"

    @functools.cached_property
    def derived(self) -> Params:
        """The draws of ssb, spawners, f_max, fbar and selectivity."""
        if not self._usable:
            return {}
        fitted, shape = self._fitted, self._run.loglik.shape
        # A posterior that was saved before there was an fbar opens as it was.
        left_out = AT_AGE if self.model.fbar else (*AT_AGE, "fbar")

        def series(p: Params) -> Params:
            found = fitted.bound.derived(p, fitted.cells)
            return {name: a for name, a in found.items() if name not in left_out}

        pooled = self._by_name(self._run.draws.reshape(-1, self._run.draws.shape[-1]))
        return {
            name: a.reshape(*shape, *a.shape[1:]) for name, a in fitted.over(pooled, series).items()
        }

    def check(self) -> dict[str, float]:
        """The posterior predictive `p` of chi-square, `p_catch` for the catch alone, and DIC."""
        return {**self.criteria, **self._fitted.predictive_p()}

    @functools.cached_property
    def checks(self) -> tuple[Check, ...]:
        """Those of the same model's maximum-likelihood fit. They are made when first wanted."""
        model = dataclasses.replace(self.model, ageing_draws=False)
        same = calls.fit(model, self.data, fix=self._fix, _quick=True)
        return same.checks if same.converged else ()

    def _notices(self) -> list[Notice]:
        return [*super()._notices(), *checks.warnings(self.checks), *self._cautions()]

    @classmethod
    def _prior_sets(cls) -> Sets:
        return PRIOR_SETS

    @functools.cached_property
    def _fitted(self) -> Fitted:
        draws = thinned(self._run.draws, draws_wanted(self.data) * self._usable)
        point = {name: np.asarray(value) for name, value in self.median.items()}
        return Fitted(
            self.model, self.data, self.model.bind(self.data)[0], point, self._by_name(draws)
        )

    def _marginals(self) -> dict[str, np.ndarray]:
        """The last year, the selectivity and the sigmas: there are too many to draw them all."""
        every, last = super()._marginals(), self.data.years[-1]
        names = [f"f[{last}]", f"recruits[{last}]"]
        names += [
            name
            for kind in ("s[", "s_", "a50", "width", "sigma")
            for name in every
            if name.startswith(kind)
        ]
        return {name: every[name] for name in names if name in every} or every

    def _json(self) -> dict[str, Any]:
        found = super()._json() | self._more_json() | {"checks": checks.records(self.checks)}
        return found | ({"check": self.check()} if self._usable else {})

    def _document(self) -> Document:
        base = super()._document()
        facts = list(base.facts)
        if self._usable:
            found = self.check()
            facts += [
                f"Priors: {'; '.join(f'{name} {prior}' for name, prior in self.priors.items())}.",
                f"Least ESS {self._run.ess:.0f}, largest R-hat {self._run.rhat:.3f}. DIC "
                f"{found['dic']:.1f}, pD {found['p_d']:.1f}. Predictive p {found['p']:.2f}, and "
                f"{found['p_catch']:.2f} for the catch. Estimates are medians, and se is the SD.",
            ]
        if self.model.ageing_draws:
            facts.append("The matrix is the mean of its draws, whose spread is not in the SDs.")
        sheets = [sheet for sheet in base.sheets if sheet.name != "derived"]
        sheets += checks.sheets(self.checks)
        return self._around(dataclasses.replace(base, facts=facts, sheets=sheets))
