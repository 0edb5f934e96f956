"""How long to sample, and the record of what was sampled."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.engine.contract.status import Status
from jaxgrowth.engine.mcmc.diagnostics import Summary, summarise, summary_of
from jaxgrowth.engine.mcmc.mode import Mode
from jaxgrowth.engine.mcmc.priors import Priors
from jaxgrowth.errors import InputError, unknown

SAMPLERS = ("auto", "independence", "hmc", "nuts")

_ROUND = 200  # draws a round, over all chains
_MOST_DRAWS = 2_000_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Each chain gives `draws`, then up to `most_draws`, until `ess` and `rhat` are met."""

    chains: int = 4
    draws: int = 1000
    ess: float = 400
    rhat: float = 1.01
    most_draws: int | None = None
    sampler: str = "auto"
    warmup: int = 300
    """The draws a chain of HMC or NUTS before any are kept."""
    target_accept: float = 0.85

    def __post_init__(self) -> None:
        if self.sampler not in SAMPLERS:
            raise unknown("sampler", self.sampler, SAMPLERS)
        self._require("chains", numbers.Integral, 1, 64)
        most = _MOST_DRAWS // self.chains
        self._require("draws", numbers.Integral, 10, most)
        if self.most_draws is not None:
            self._require("most_draws", numbers.Integral, self.draws, most)
        self._require("warmup", numbers.Integral, 10, most)
        self._require("ess", numbers.Real, 0, _MOST_DRAWS)
        self._require("rhat", numbers.Real, 1.001, 2)
        self._require("target_accept", numbers.Real, 0.5, 0.999)

    def _require(self, name: str, kind: Any, least: float, most: float) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not (isinstance(value, kind) and least <= value <= most):
            number = "a whole number" if kind is numbers.Integral else "a number"
            raise InputError(f"{name} must be {number} from {least:,} to {most:,}, not {value!r}.")

    @property
    def steps(self) -> int:
        """Draws a chain in a round."""
        return max(-(-_ROUND // self.chains), 10)

    @property
    def cap(self) -> int:
        ample = max(16 * self.draws, math.ceil(8 * self.ess / self.chains))
        return self.most_draws or min(ample, _MOST_DRAWS // self.chains)


class Run(NamedTuple):
    """One posterior. Parameters are natural and end to end, fixed ones included."""

    status: Status
    draws: np.ndarray
    """Shaped (chains, draws, parameters); NaN if sampling could not start."""
    loglik: np.ndarray
    summary: Summary
    free: np.ndarray
    """Which parameters were sampled."""
    n: float
    priors: Priors
    sampler: str
    acceptance: float
    divergences: int
    evaluations: int
    """Of the likelihood or its gradient, warm-up included."""
    divergent: np.ndarray | None = None
    """Which draws, shaped as `loglik`. Saved results of format 1 have only their number."""

    @property
    def rhat(self) -> float:
        """The worst over the free parameters."""
        return float(self.summary.rhat[self.free].max())

    @property
    def ess(self) -> float:
        """The least bulk ESS over the free parameters."""
        return float(self.summary.bulk_ess[self.free].min())


def thinned(draws: np.ndarray, most: int) -> np.ndarray:
    """At most `most` evenly spaced draws, with the chains end to end."""
    pooled = draws.reshape(-1, *draws.shape[2:])
    return pooled[np.linspace(0, len(pooled) - 1, min(most, len(pooled))).astype(int)]


Progress = Callable[[str, int, int], None]
"""Told the stage, the draws a chain so far, and the draws now wanted."""


def few(draws: np.ndarray) -> bool:
    """Whether a chunk of such draws is small enough to be summarised on the device."""
    return draws.size <= 2**16


class Record:
    """The rounds that one sampler has kept, and whether they are enough."""

    def __init__(self, sampler: str, free: np.ndarray, settings: Settings, tell: Progress) -> None:
        self.sampler, self.free, self.settings, self.tell = sampler, free, settings, tell
        self.rounds: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._length, self._accepted = 0, 0.0
        self._summary: Summary | None = None
        self.wanted, self.evaluations, self.met = settings.draws, 0, False
        self.efficiency = 1.0
        """The least ESS a draw, when last measured."""

    def add(self, vector: Any, loglik: Any, divergent: Any, acceptance: float) -> None:
        self.rounds.append((vector, loglik, divergent))
        self._length += loglik.shape[1]
        self._accepted += acceptance * loglik.shape[1]
        self.tell(self.sampler, min(self._length, self.wanted), self.wanted)

    @property
    def rounds_wanted(self) -> int:
        return -(-(self.wanted - self._length) // self.settings.steps)

    def _joined(self, field: int) -> np.ndarray:
        return np.concatenate([each[field] for each in self.rounds], axis=1)[:, : self.wanted]

    def unfinished(self) -> Generator[Any, Any, bool]:
        """Part of a plan. Only the first summary, whose shape all posteriors share, is yielded."""
        settings = self.settings
        while self._length >= self.wanted:
            draws = self._joined(0)
            first = self._summary is None and few(draws)
            self._summary = summary = (yield summary_of, draws) if first else summarise(draws)
            ess = summary.bulk_ess[self.free].min()
            ess = 0.0 if math.isnan(ess) else ess
            self.efficiency = ess / draws[..., 0].size
            self.met = bool(ess >= settings.ess and summary.rhat[self.free].max() < settings.rhat)
            if self.met or self.wanted >= settings.cap:
                return False
            more = self.wanted * np.clip(1.05 * settings.ess / max(ess, 1), 1.25, 4)
            self.wanted = min(math.ceil(more / settings.steps) * settings.steps, settings.cap)
        return True

    def result(self, mode: Mode, status: Status | None = None) -> Run:
        draws, loglik, divergent = map(self._joined, range(3))
        summary = self._summary or summarise(draws)
        if status is None:
            status = Status.DIVERGED if divergent.any() else Status.CONVERGED
            if not summary.rhat[self.free].max() < self.settings.rhat:
                status = Status.NOT_MIXED
        facts = (self.sampler, float(self._accepted / self._length), int(divergent.sum()))
        n, used = float(mode.n), self.evaluations
        return Run(
            status, draws, loglik, summary, self.free, n, mode.priors, *facts, used, divergent
        )
