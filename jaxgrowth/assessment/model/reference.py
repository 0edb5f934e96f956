"""Reference points: those of maximum sustainable yield (Shepherd 1982), F40% and F0.1.

Every array has a leading axis of draws, and all draws are solved together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxgrowth.assessment.model import recruitment
from jaxgrowth.assessment.model.biology import Biology
from jaxgrowth.assessment.model.recruitment import Curve
from jaxgrowth.engine.search.optimise import peak

DRAWS, BEST = "draws", "best"
MOST_F = 2.0
LEAST_PAIRS = 4
_AVERAGED_WITHIN = 5.0  # of AIC
_HALVINGS, _STEP = 22, 1e-5


class Points(NamedTuple):
    """`n_msy` is NaN where recruitment does not level off."""

    f_msy: np.ndarray
    n_msy: np.ndarray
    capped: np.ndarray
    """Whether a curve that counts has its F_MSY at `MOST_F`."""
    ricker_weight: np.ndarray
    curve: Curve
    """Each draw's own, or the better of its two."""


def pairs(ssb: np.ndarray, recruits: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Each year's spawners, and the recruits that they gave."""
    return ssb[..., : max(ssb.shape[-1] - lag, 0)], recruits[..., lag:]


def msy(curve: Curve, biology: Biology, selectivity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F_MSY and N_MSY. Beta only scales the yield, so F_MSY stands even where it is 0."""

    def equilibrium(f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Spawners and yield, both times beta."""
        phi, landed = biology.per_recruit(f, selectivity)
        surplus = curve.surplus(phi)
        return surplus, surplus / phi * landed

    # On a square-root scale, since a weak stock's whole yield curve lies at small f.
    f = MOST_F * peak(lambda u: equilibrium(MOST_F * u * u)[1], len(curve.alpha), 1.0) ** 2
    return f, equilibrium(f)[0] / np.where(curve.beta > 0, curve.beta, np.nan)


@np.errstate(all="ignore")
def points(
    how: str, spawners: np.ndarray, recruits: np.ndarray, biology: Biology, selectivity: np.ndarray
) -> Points:
    """From `pairs` shaped (draws, years), and selectivities shaped (draws, ages)."""
    if spawners.shape[1] < LEAST_PAIRS:
        spawners = recruits = np.full((len(spawners), LEAST_PAIRS), np.nan)
    found = (_of_draws if how == DRAWS else _of_best)(spawners, recruits, biology, selectivity)
    known = np.where(np.isfinite(found.curve.sigma), 1, np.nan)
    return found._replace(
        f_msy=found.f_msy * known,
        n_msy=found.n_msy * known,
        ricker_weight=found.ricker_weight * known,
    )


def _of_draws(
    spawners: np.ndarray, recruits: np.ndarray, biology: Biology, s: np.ndarray
) -> Points:
    """If most draws' best beta is 0, the posterior of N_MSY is its prior's, and is not given."""
    curve = recruitment.posterior_draw(spawners, recruits)
    f_msy, n_msy = msy(curve, biology, s)
    straight = recruitment.best_fit(True, spawners, recruits).beta == 0
    if 2 * straight.sum() > len(straight):
        n_msy[straight] = np.nan
    return Points(f_msy, n_msy, f_msy >= MOST_F, 1.0 * curve.ricker, curve)


def _of_best(spawners: np.ndarray, recruits: np.ndarray, biology: Biology, s: np.ndarray) -> Points:
    """As Hatch (2012): the two curves are averaged with Akaike weights if their AICs are close."""
    ricker, holt = (recruitment.best_fit(kind, spawners, recruits) for kind in (True, False))
    lead = 2 * spawners.shape[1] * np.log(holt.sigma / ricker.sigma)
    weight = np.where(np.abs(lead) < _AVERAGED_WITHIN, 1 / (1 + np.exp(-lead / 2)), lead > 0)
    weights = np.stack([weight, 1 - weight])
    f, n = np.stack([msy(curve, biology, s) for curve in (ricker, holt)], 1)
    f_msy, n_msy = (np.where(weights > 0, weights * each, 0).sum(0) for each in (f, n))
    better = Curve(*(np.where(lead > 0, a, b) for a, b in zip(ricker, holt, strict=True)))
    return Points(f_msy, n_msy, ((weights > 0) & (f >= MOST_F)).any(0), weight, better)


@np.errstate(all="ignore")
def proxies(biology: Biology, selectivity: np.ndarray) -> dict[str, np.ndarray]:
    """The points that need no curve, each at most `MOST_F`.

    F40% leaves 40% of the unfished spawners per recruit (Clark 1993). At F0.1 the yield per
    recruit rises a tenth as fast as it does at 0 (Gulland & Boerema 1973).
    """

    def spawners(f: np.ndarray) -> np.ndarray:
        return biology.per_recruit(f, selectivity)[0]

    def rise(f: np.ndarray) -> np.ndarray:
        below, above = (biology.per_recruit(f + by, selectivity)[1] for by in (-_STEP, _STEP))
        return above - below

    count = len(selectivity)
    return {"f_40": _fallen_to(0.4, spawners, count), "f_01": _fallen_to(0.1, rise, count)}


def _fallen_to(share: float, of_f: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """The f at which a falling function is this share of its value at 0, by bisection."""
    low, width = np.zeros(count), MOST_F
    target = share * of_f(low)
    for _ in range(_HALVINGS):
        width /= 2
        low += width * (of_f(low + width) > target)
    return np.where(np.isfinite(target), low + width, np.nan)
