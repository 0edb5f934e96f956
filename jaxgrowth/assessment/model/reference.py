"""What a stock-recruit curve implies: the reference points of maximum sustainable yield (Shepherd
1982), beside F40% and F0.1; and catches and spawners in the years after the last, at a constant F.

    log R(y) = log alpha + log S(y) - crowding(beta S(y)) + e(y)

The crowding is x for Ricker's curve and log(1 + x) for Beverton and Holt's. Each has a best fit,
and draws from their posterior. Spawners and recruits are (draws, years), every other array has a
leading axis of draws, and all draws are solved together.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.assessment.model import dynamics
from jaxgrowth.assessment.model.biology import Biology
from jaxgrowth.engine.search.optimise import peak
from jaxgrowth.errors import require_number

_FLATTEST = 1 - 1e-6  # beta S / (1 + beta S) at the mean S, when recruitment is all but constant
_CELLS = 100
_CORRELATIONS = np.linspace(0, 0.8, 5)
_BLOCK = 2**17  # numbers at once, which stay in the processor's cache

DRAWS, BEST = "draws", "best"
MOST_F = 2.0
LEAST_PAIRS = 4
_AVERAGED_WITHIN = 5.0  # of AIC
_HALVINGS, _STEP = 22, 1e-5

_MOST_YEARS_AHEAD = 20


class Curve(NamedTuple):
    """e(y) is normal about `rho` e(y - 1), with the SD `sigma`."""

    ricker: Any
    """One answer for all draws, or one for each."""
    alpha: np.ndarray
    beta: np.ndarray
    sigma: Any
    rho: Any = 0.0

    def crowding(self, spawners: np.ndarray) -> np.ndarray:
        x = self.beta[:, None] * spawners
        return np.where(np.reshape(self.ricker, (-1, 1)), x, np.log1p(x))

    def recruits(self, spawners: np.ndarray) -> np.ndarray:
        """The median recruits at each of `spawners`, for each draw."""
        return self.alpha[:, None] * spawners * np.exp(-self.crowding(spawners))

    def surplus(self, phi: np.ndarray) -> np.ndarray:
        """Beta times the spawners at equilibrium, given the spawners per recruit."""
        return np.where(self.ricker, np.log(self.alpha * phi), self.alpha * phi - 1).clip(0)


def best_fit(ricker: bool, spawners: np.ndarray, recruits: np.ndarray) -> Curve:
    """By maximum likelihood, with independent errors and beta at least 0."""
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
    return Curve(ricker, np.exp(each.mean(1)), beta, np.maximum(each.std(1), 1e-150))


def posterior_draw(spawners: np.ndarray, recruits: np.ndarray) -> Curve:
    """One curve for each row, from the posterior given that row.

    The priors are flat on log alpha, on log sigma, on the two curves, on rho, and on the share u
    of recruits that crowding takes at the mean spawners. Alpha and sigma are integrated exactly,
    and the rest on a grid.
    """
    random, (count, years) = np.random.default_rng(0), spawners.shape
    ratio, relative = np.log(recruits / spawners), spawners / spawners.mean(1, keepdims=True)
    pick, within = random.uniform(size=(2, count))
    cell, step = np.zeros(count, int), max(_BLOCK // (_CELLS * years), 1)
    middles, rho = (np.arange(_CELLS) + 0.5) / _CELLS, _CORRELATIONS[:, None]
    for rows in (slice(first, first + step) for first in range(0, count, step)):
        x = relative[rows, None, :]
        crowding = _scaled_beta(True, middles)[:, None] * x
        crowding = np.stack([crowding, np.log1p(_scaled_beta(False, middles)[:, None] * x)], 1)
        _, squares, precision = _whitened((ratio[rows, None, None] + crowding)[:, :, None], rho)
        density = np.log((1 - rho**2) / precision) - (years - 1) * np.log(squares)
        density = 0.5 * density.reshape(len(x), -1)
        summed = np.exp(density - density.max(1, keepdims=True)).cumsum(1)
        cell[rows] = (summed < pick[rows, None] * summed[:, -1:]).sum(1)
    curve, correlation, place = np.unravel_index(cell, (2, len(rho), _CELLS))
    ricker, rho = curve == 0, _CORRELATIONS[correlation]
    beta = _scaled_beta(ricker, (place + within) / _CELLS) / spawners.mean(1)
    shape = Curve(ricker, np.ones(count), beta, None, rho)
    centre, squares, precision = _whitened(ratio + shape.crowding(spawners), rho)
    sigma = np.sqrt(squares / random.chisquare(years - 1, count))
    log_alpha = centre + sigma / np.sqrt(precision) * random.standard_normal(count)
    return shape._replace(alpha=np.exp(log_alpha), sigma=sigma)


def _scaled_beta(ricker: Any, u: np.ndarray) -> np.ndarray:
    """Beta times the mean spawners, if crowding there takes the share u of the recruits."""
    return np.where(ricker, -np.log1p(-u), u / (1 - u))


def _whitened(y: np.ndarray, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Generalised least squares for the level of an AR(1) series along the last axis: the level,
    the sum of squared innovations, and the level's precision when their SD is 1."""
    mean = y.mean(-1)
    y = y - mean[..., None]
    first, last = y[..., 0], y[..., -1]
    squares = np.einsum("...y,...y", y, y)
    products = np.einsum("...y,...y", y[..., 1:], y[..., :-1])
    precision = 1 - rho**2 + (y.shape[-1] - 1) * (1 - rho) ** 2
    shift = (1 - rho) * rho * (first + last) / precision
    total = squares - 2 * rho * products + rho**2 * (squares - first**2 - last**2)
    return mean + shift, np.maximum(total - precision * shift**2, 1e-300), precision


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
    curve = posterior_draw(spawners, recruits)
    f_msy, n_msy = msy(curve, biology, s)
    straight = best_fit(True, spawners, recruits).beta == 0
    if 2 * straight.sum() > len(straight):
        n_msy[straight] = np.nan
    return Points(f_msy, n_msy, f_msy >= MOST_F, 1.0 * curve.ricker, curve)


def _of_best(spawners: np.ndarray, recruits: np.ndarray, biology: Biology, s: np.ndarray) -> Points:
    """As Hatch (2012): the two curves are averaged with Akaike weights if their AICs are close."""
    ricker, holt = (best_fit(kind, spawners, recruits) for kind in (True, False))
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


def check_years(years: Any) -> None:
    require_number("The years of a projection", years, 1, _MOST_YEARS_AHEAD, whole=True)


class History(NamedTuple):
    """Draws of a stock. Tables are (draws, years, ages), and `ssb` is (draws, years)."""

    numbers: np.ndarray
    z: np.ndarray
    ssb: np.ndarray
    lag: int
    """The age of a recruit."""


@np.errstate(all="ignore")
def project(
    past: History, biology: Biology, curve: Curve, fishing: np.ndarray, years: int
) -> dict[str, np.ndarray]:
    """The `ssb` and the `catch`, as (draws, years), under an F shaped (draws, ages).

    Recruits scatter about each draw's own curve, carrying on from its last departure from it.
    Every F meets the same scatter, so that their difference is not noise.
    """
    noise = np.random.default_rng(1).standard_normal((years, len(fishing)))
    if not np.isfinite(curve.sigma).any():  # too few years for a curve, so they are level
        logs, steep = np.log(past.numbers[..., 0]), 1e9 / past.ssb.mean(1)
        curve = Curve(False, steep * np.exp(logs.mean(1)), steep, logs.std(1, ddof=1))
    spawners, recruits = pairs(past.ssb, past.numbers[..., 0], past.lag)
    departure = np.log(recruits[:, -1:] / curve.recruits(spawners[:, -1:])).sum(1)
    numbers, z, ssb, catch = past.numbers[:, -1], past.z[:, -1], list(past.ssb.T), []
    shares = dynamics.older_shares(past.numbers.mT, past.z.mT, biology.further_years)[..., -1]
    for year in range(years):
        alive, z = numbers * np.exp(-z), fishing + biology.mortality
        numbers = np.column_stack([0 * departure, alive[:, :-2], alive[:, -2:].sum(1)])
        stayed = alive[:, -1:] / numbers[:, -1:]
        shares = np.column_stack([stayed, stayed * shares])[:, :-1]
        parents = ssb[-past.lag :][0] if past.lag else biology.totals(numbers, fishing, shares)[0]
        departure = curve.rho * departure + curve.sigma * noise[year]
        numbers[:, 0] = curve.recruits(parents[:, None])[:, 0] * np.exp(departure)
        spawning, landed = biology.totals(numbers, fishing, shares)
        ssb.append(spawning)
        catch.append(landed)
    return {"ssb": np.stack(ssb[-years:], 1), "catch": np.stack(catch, 1)}
