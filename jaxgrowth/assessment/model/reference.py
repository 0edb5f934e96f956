"""Stock and recruitment, and the reference points of maximum sustainable yield (Shepherd 1982).

Every array has a leading axis of draws, and all draws are solved together.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.assessment.model.dynamics import mean_survival
from jaxgrowth.engine.search.bracket import peak

MOST_F = 2.0
_AVERAGED_WITHIN = 5.0  # of AIC
_FLATTEST = 1 - 1e-6  # beta S / (1 + beta S) at the mean S, when recruitment is all but constant
_LEAST_PAIRS = 4


class Biology(NamedTuple):
    """By age: natural mortality, and what a fish adds to the spawners and to the yield."""

    mortality: np.ndarray
    fecundity: np.ndarray
    value: np.ndarray
    f_before: np.ndarray | float = 0.0
    """The fraction of F before spawning. `fecundity` allows for that of M."""

    @classmethod
    def of(cls, data: AssessmentData, recent: int) -> "Biology":
        """The means of the last years. A weight of 0 means that none was measured."""

        def weight(values: np.ndarray | None) -> np.ndarray:
            last = np.ones((1, len(data.ages))) if values is None else values[-recent:]
            return last.sum(0) / np.maximum((last > 0).sum(0), 1)

        landed = data.stock_weight if data.catch_weight is None else data.catch_weight
        fecundity = data.maturity[-recent:].mean(0) * weight(data.stock_weight)
        mortality = data.mortality[-recent:].mean(0)
        f_before, m_before = (0, 0) if data.before is None else data.before[:, -recent:].mean(1)
        return cls(mortality, fecundity * np.exp(-m_before * mortality), weight(landed), f_before)

    def per_recruit(self, f: np.ndarray, selectivity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Spawners and yield per recruit, with the plus group."""
        fishing = f[:, None] * selectivity
        z = fishing + self.mortality
        alive = np.exp(z - z.cumsum(1))
        alive[:, -1] /= -np.expm1(-z[:, -1])
        spawning = alive * np.exp(-self.f_before * fishing) if np.any(self.f_before) else alive
        return spawning @ self.fecundity, (alive * fishing * mean_survival(z)) @ self.value


class Curve(NamedTuple):
    """R = alpha S exp(-beta S) if `ricker`, and otherwise alpha S / (1 + beta S)."""

    ricker: bool
    alpha: np.ndarray
    beta: np.ndarray
    aic: np.ndarray

    @classmethod
    def fitted(cls, ricker: bool, spawners: np.ndarray, recruits: np.ndarray) -> "Curve":
        """By maximum likelihood, with lognormal errors and beta at least 0."""
        ratio, mean = np.log(recruits / spawners), spawners.mean(1)

        def log_alphas(beta: np.ndarray) -> np.ndarray:
            crowding = beta[:, None] * spawners
            return ratio + (crowding if ricker else np.log1p(crowding))

        if ricker:
            centred = spawners - mean[:, None]
            beta = np.maximum(-(centred * ratio).sum(1) / (centred**2).sum(1), 0)
        else:
            share = peak(lambda u: -log_alphas(u / (1 - u) / mean).var(1), len(mean), _FLATTEST)
            beta = share / (1 - share) / mean
        each = log_alphas(beta)
        deviance = each.shape[1] * (np.log(2 * np.pi * np.maximum(each.var(1), 1e-300)) + 1)
        return cls(ricker, np.exp(each.mean(1)), beta, deviance + 2 * 3)

    def recruits(self, spawners: np.ndarray) -> np.ndarray:
        """At each of `spawners`, for each draw."""
        crowding = self.beta[:, None] * spawners
        survive = np.exp(-crowding) if self.ricker else 1 / (1 + crowding)
        return self.alpha[:, None] * spawners * survive

    def msy(self, biology: Biology, selectivity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F_MSY and N_MSY. Beta only scales the yield, so F_MSY stands even where it is 0."""

        def equilibrium(f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Spawners and yield, both times beta."""
            phi, landed = biology.per_recruit(f, selectivity)
            surplus = np.log(self.alpha * phi) if self.ricker else self.alpha * phi - 1
            return surplus.clip(0), surplus.clip(0) / phi * landed

        # On a square-root scale, since a weak stock's whole yield curve lies at small f.
        f = MOST_F * peak(lambda u: equilibrium(MOST_F * u * u)[1], len(self.alpha), 1.0) ** 2
        return f, equilibrium(f)[0] / np.where(self.beta > 0, self.beta, np.nan)


class Points(NamedTuple):
    """`n_msy` is NaN where a curve that counts has beta at 0."""

    f_msy: np.ndarray
    n_msy: np.ndarray
    capped: np.ndarray
    """Whether a curve that counts has its F_MSY at `MOST_F`."""
    ricker_weight: np.ndarray
    curves: tuple[Curve, Curve]


def pairs(ssb: np.ndarray, recruits: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Each year's spawners, and the recruits that they gave."""
    return ssb[..., : max(ssb.shape[-1] - lag, 0)], recruits[..., lag:]


def points(
    data: AssessmentData, recent: int, numbers: np.ndarray, s: np.ndarray, ssb: Any = None
) -> Points:
    """From numbers shaped (draws, years, ages) and selectivities shaped (draws, ages).

    `ssb` is needed if spawning is not on 1 January.
    The two curves are averaged with Akaike weights if their AICs are close.
    """
    ssb = (numbers * data.fecundity).sum(2) if data.before is None else ssb
    spawners, recruits = pairs(ssb, numbers[..., 0], data.ages[0])
    if spawners.shape[1] < _LEAST_PAIRS:
        spawners = recruits = np.full((len(numbers), _LEAST_PAIRS), np.nan)
    with np.errstate(all="ignore"):
        curves = Curve.fitted(True, spawners, recruits), Curve.fitted(False, spawners, recruits)
        lead = curves[1].aic - curves[0].aic
        weight = np.where(np.abs(lead) < _AVERAGED_WITHIN, 1 / (1 + np.exp(-lead / 2)), lead > 0)
        weights = np.stack([weight, 1 - weight])
        f, n = np.stack([curve.msy(Biology.of(data, recent), s) for curve in curves], 1)
    f_msy, n_msy = (np.where(weights > 0, weights * each, 0).sum(0) for each in (f, n))
    known = np.where(np.isfinite(lead), 1, np.nan)
    capped = ((weights > 0) & (f >= MOST_F)).any(0)
    return Points(f_msy * known, n_msy * known, capped, weight * known, curves)
