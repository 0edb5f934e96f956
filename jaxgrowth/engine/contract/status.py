"""How a fit ended. Traceable code returns the code; this is the one place that words it."""

import enum

from jaxgrowth.notices import Notice

BEATEN_BY = 0.01
"""A maximum is only a local one if another start reached this much more log-likelihood."""


class Status(enum.IntEnum):
    """The codes are stored in study folders and saved fits: add to them, never renumber."""

    CONVERGED = 0
    NOT_CONVERGED = 1
    NOT_IDENTIFIED = 2
    AT_BOUND = 3
    NO_START = 4
    TOO_FEW_DATA = 5
    NO_ASYMPTOTE = 6
    UNDEFINED = 7
    INVALID_DATA = 8
    NOT_MIXED = 9
    DIVERGED = 10
    NO_MODE = 11

    @property
    def label(self) -> str:
        """The name that results, JSON and stored tables use."""
        return self.name.lower()

    @property
    def advice(self) -> str:
        """What happened and what to try next."""
        return _ADVICE[self]

    @property
    def notice(self) -> Notice:
        """The warning of a result that ended so."""
        return Notice(self.label, self.advice)


_ADVICE = {
    Status.CONVERGED: "The gradient is zero and the Hessian is positive definite.",
    Status.NOT_CONVERGED: (
        "No start reached a maximum, so the estimates are only the best point seen. "
        "Look for gross errors in the data, fix a parameter, or use a simpler model."
    ),
    Status.NOT_IDENTIFIED: (
        "The likelihood is flat along some combination of the parameters, so the data cannot "
        "separate them. Fix one of them, or use a simpler model."
    ),
    Status.AT_BOUND: (
        "A parameter ran to the edge of its range and has no standard error. "
        "Fix it there, or use the simpler model without it."
    ),
    Status.NO_START: (
        "The data are impossible at every starting point. "
        "Check any fixed or starting values against the data."
    ),
    Status.TOO_FEW_DATA: (
        "There are too few observations, or too few distinct ages, for this many parameters. "
        "Add data or fix a parameter."
    ),
    Status.NO_ASYMPTOTE: (
        "The data show no asymptote: the best curve is straight or bends upward, so there is no "
        "finite estimate of it. Add older individuals, fix the asymptote from outside knowledge, "
        "or use the Schnute curve, which needs none."
    ),
    Status.UNDEFINED: (
        "The best fit lies where some parameter has no value, as when a growth curve falls "
        "with age. Check the columns, or use another curve."
    ),
    Status.INVALID_DATA: (
        "This data set holds a value that the model cannot use. Fit it alone to be told which."
    ),
    Status.NOT_MIXED: (
        "The chains have not mixed: R-hat is above its limit, so the summaries cannot be trusted. "
        "Allow more draws, tighten a vague prior, fix a parameter that the data cannot identify, "
        "or use a simpler model."
    ),
    Status.DIVERGED: (
        "Some trajectories diverged, so part of the posterior may have been missed. "
        "Raise target_accept towards 1, tighten a vague prior, or use a simpler model."
    ),
    Status.NO_MODE: (
        "The latent values could not be integrated out, since the search for their mode failed "
        "at every starting point. Check that their density has a peak, and not on a boundary: "
        "put a positive one on a log scale. Or start the search nearer, with `guess` or `effects`."
    ),
}
