"""The Ricker and Beverton-Holt curves: each one's best fit, and draws from their posterior.

    log R(y) = log alpha + log S(y) - crowding(beta S(y)) + e(y)

The crowding is x for Ricker's curve and log(1 + x) for Beverton and Holt's. Spawners and recruits
are (draws, years), and every other array has a leading axis of draws.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.engine.search.optimise import peak

_FLATTEST = 1 - 1e-6  # beta S / (1 + beta S) at the mean S, when recruitment is all but constant
_CELLS = 100
_CORRELATIONS = np.linspace(0, 0.8, 5)
_BLOCK = 2**17  # numbers at once, which stay in the processor's cache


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
