"""Catch at age, as the core sees it."""

from collections.abc import Collection, Mapping
from typing import Any

from jaxgrowth.assessment.data.files import read_assessment
from jaxgrowth.assessment.model.options import Assessment
from jaxgrowth.assessment.results.fit import AssessmentFit
from jaxgrowth.results.family import Family


def _posterior() -> type:
    from jaxgrowth.assessment.results.posterior import AssessmentPosterior

    return AssessmentPosterior


def _simulators() -> dict[str, type]:
    from jaxgrowth.assessment.study.managed import ManagedStock
    from jaxgrowth.assessment.study.stock import PosteriorStock

    return {"posterior-stock": PosteriorStock, "managed-stock": ManagedStock}


def _scores(fit: AssessmentFit, names: Collection[str]) -> Mapping[str, Any]:
    from jaxgrowth.assessment.study.scores import scores

    return scores(fit, names)


def _figures() -> dict[str, Any]:
    from jaxgrowth.assessment.study.figures import errors, ratios, risks, status

    every = (errors, ratios, risks, status)
    return {f"jaxgrowth.report.assessment_study:{draw.__name__}": draw for draw in every}


FAMILY = Family(
    name="assessment",
    model=Assessment,
    read=read_assessment,
    fit=AssessmentFit,
    posterior=_posterior,
    simulators=_simulators,
    figures=_figures,
    scores=_scores,
)
