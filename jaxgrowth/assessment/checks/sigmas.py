"""An index that the model can match exactly, so that its sigma runs to 0."""

from typing import Any

from jaxgrowth.assessment.model.likelihood import COLLAPSED_SIGMA
from jaxgrowth.engine.contract.checks import Check

FLOOR = 0.2
"""A low sigma for a real survey, and yet too high for one index to rule the fit."""


def collapsed(fit: Any) -> list[str]:
    """The sources whose sigma ran to 0."""
    sigmas = (value for name, value in fit.estimate.items() if name.startswith("sigma_"))
    each = zip(fit.data.sources, sigmas, strict=True)
    return [source for source, sigma in each if sigma < COLLAPSED_SIGMA and not fit.converged]


def check(fit: Any) -> Check:
    if not (indices := [name for name in collapsed(fit) if name != fit.data.sources[0]]):
        return Check("sigma")
    finding = f"The model can match {', '.join(indices)} exactly, so there is no maximum."
    return Check("sigma", False, None, finding, f"--min-sigma {FLOOR}", {"min_sigma": FLOOR})
