"""Whether true ages stray from their assumed distribution in a way that moves the curve."""

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.growth.checks import tails
from jaxgrowth.growth.checks.advice import in_classes
from jaxgrowth.growth.checks.evidence import Evidence
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.model.options import Growth

_BINS, _FINE = 40, 16
_MOST_GROUPS, _LEAST_EXPECTED = 16, 5
_STEPS = 30
_PRIOR_FISH = 0.5


def misfit(found: Evidence, estimate: Params, sound: np.ndarray) -> tuple[float, np.ndarray, str]:
    """The p of the posterior numbers at age; the score that the working parameters would have if
    the shares were free; and the worst misfit in words. `sound` marks rows to use."""
    age, share, pull, weight, row = found.candidates
    used = (weight > 0) & sound[row] & np.isfinite(share.sum(1))
    age, share, pull, weight, row = (np.asarray(a)[used] for a in found.candidates)
    if not used.any():
        return 1.0, np.zeros(found.gradient.shape[1]), ""
    if found.catch is not None:
        size = np.flatnonzero(found.catch > 0).max() + 1  # the rest are padding
        age, share, pull = (a[:, :size] for a in (age, share, pull))
        bins = np.broadcast_to(np.arange(size), age.shape)
        assumed, edges = np.asarray(found.catch)[:size], np.floor(np.append(age[0], age[0, -1] + 1))
    else:
        edges = np.linspace(0, 1.5 * (age * share).sum(1).max(), _BINS + 1)
        bins = np.minimum(age / edges[1], _BINS - 1).astype(int)
        fine = (np.arange(_BINS * _FINE) + 0.5) * edges[1] / _FINE
        density = (estimate.get("shape", 1) - 1) * np.log(fine) - fine / estimate["scale"]
        assumed = np.exp(density - density.max()).reshape(_BINS, _FINE).sum(1)
    size, expected = len(assumed), assumed / assumed.sum() * weight.sum()
    cells = (np.arange(len(age))[:, None] * size + bins).ravel()
    table, pulls = (
        np.bincount(cells, a.ravel(), len(age) * size).reshape(-1, size)
        for a in (share, share * pull)
    )

    strength = np.ones(size)
    for _ in range(_STEPS):  # of the EM algorithm
        numbers = strength * ((weight / (table @ strength)) @ table)
        strength = (numbers + _PRIOR_FISH) / (expected + _PRIOR_FISH)
    change = pulls @ strength / (table @ strength) - pulls.sum(1)
    score = (weight * change) @ found.gradient[row]

    p, words = _pearson(weight @ table, expected, edges)
    bend = _bend(table, weight, expected, (edges[:-1] + edges[1:]) / 2, "shape" in estimate)
    return min(2 * p, 2 * bend, 1.0), score, words


def _bend(
    table: np.ndarray, weight: np.ndarray, expected: np.ndarray, age: np.ndarray, gamma: bool
) -> float:
    """The likelihood ratio test for one more term in the log density: the next power of log age.

    It finds a young end that the gear has cut off far more often than Pearson's test does.
    """
    age = age * expected.sum() / (expected @ age)
    terms = np.stack([age, np.log(age), np.log(age) ** 2][: 2 + gamma], 1)
    own, more = (_tilted(table, weight, expected, each) for each in (terms[:, :-1], terms))
    return tails.chi_square(2 * (more - own), 1)


def _tilted(
    table: np.ndarray, weight: np.ndarray, expected: np.ndarray, terms: np.ndarray
) -> float:
    """The highest log-likelihood when these terms are added to the log of each age's share."""
    n, at = weight.sum(), np.zeros(terms.shape[1])

    def loglik(at: np.ndarray) -> float:
        strength = np.exp(terms @ at)
        return weight @ np.log(table @ strength) - n * np.log(expected @ strength)

    best = loglik(at)
    for _ in range(_STEPS):  # of Fisher's scoring
        strength = np.exp(terms @ at)
        share = expected * strength / (expected @ strength)
        centred = terms - share @ terms
        score = (strength * ((weight / (table @ strength)) @ table)) @ centred
        step = np.linalg.pinv(n * (centred.T * share) @ centred, hermitian=True) @ score
        if not step @ score > 1e-2:
            break
        for size in (1.0, 0.3, 0.1, 0.01):
            if best < (tried := loglik(at + size * step)) < np.inf:
                at, best = at + size * step, tried
                break
    return best


def _pearson(numbers: np.ndarray, expected: np.ndarray, edges: np.ndarray) -> tuple[float, str]:
    """The test on runs of ages, which finds strong year classes; and the worst run in words."""
    size, least = len(expected), max(expected.sum() / _MOST_GROUPS, _LEAST_EXPECTED)
    starts, held = [0], 0.0
    for i, (number, rest) in enumerate(zip(expected, expected[::-1].cumsum()[::-1], strict=True)):
        if min(held, rest) >= (least if len(starts) > 1 else _LEAST_EXPECTED):
            starts, held = [*starts, i], 0.0
        held += number
    seen, due = (np.add.reduceat(a, starts) for a in (numbers, expected))
    parts = (seen - due) ** 2 / due
    worst, ends = int(parts.argmax()), edges[[*starts, size]]
    span = f"from {ends[worst]:.3g}" + f" to under {ends[worst + 1]:.3g}" * (
        worst + 1 < len(starts)
    )
    words = f"about {seen[worst]:.0f} fish are aged {span}, where {due[worst]:.0f} are expected"
    df = len(starts) - 2
    return tails.chi_square(parts.sum(), df) if df > 0 else 1.0, words


def ages(model: Growth, data: GrowthData, p: float, matters: bool, words: str) -> Check:
    """`matters` is whether free ages would move the curve enough."""
    if p >= tails.LEVEL or not matters:
        return Check("ages", p=p)
    finding = f"True ages are far enough from the {model.true_age} to move the curve: {words}."
    if not Facts(data).whole and model.true_age == "exponential":
        return Check("ages", False, p, finding, "--true-age gamma", {"true_age": "gamma"})
    if not Facts(data).whole:
        remedy = "round the ages to whole years, and add --true-age free"
        return Check("ages", False, p, finding, remedy)
    return Check("ages", False, p, finding, *in_classes(model, true_age="free"))
