"""Whether true ages stray from their assumed distribution in a way that moves the curve."""

import numpy as np

from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.engine.contract.parameters import Params
from jaxgrowth.growth.checks import tails
from jaxgrowth.growth.checks.evidence import Evidence
from jaxgrowth.growth.checks.flags import in_classes
from jaxgrowth.growth.data.fish import GrowthData
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.model.options import Growth

_BINS, _FINE = 40, 16
_MOST_GROUPS, _LEAST_EXPECTED = 16, 5
DUMP = []
_STEPS = 30
_PRIOR_FISH = 0.5


def misfit(found: Evidence, estimate: Params, sound: np.ndarray) -> tuple[float, np.ndarray, str]:
    """Pearson's test on the posterior numbers at age; the score that the working parameters would
    have if the shares were free; and the worst misfit in words. `sound` marks rows to use."""
    assert found.candidates is not None
    age, share, pull, weight, row = found.candidates
    used = (weight > 0) & sound[row] & np.isfinite(share.sum(1))
    age, share, pull, weight, row = (np.asarray(a)[used] for a in found.candidates)
    if found.catch is not None:
        bins = np.broadcast_to(np.arange(age.shape[1]), age.shape)
        assumed, edges = np.asarray(found.catch), np.floor(np.append(age[0], age[0, -1] + 1))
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

    import os
    if os.environ.get('DUMP'): DUMP.append((table, weight, expected, edges))
    least = max(weight.sum() / _MOST_GROUPS, _LEAST_EXPECTED)
    starts, held = [0], 0.0
    for i, (number, rest) in enumerate(zip(expected, expected[::-1].cumsum()[::-1], strict=True)):
        if min(held, rest) >= (least if len(starts) > 1 else _LEAST_EXPECTED):
            starts, held = [*starts, i], 0.0
        held += number
    seen, due = (np.add.reduceat(a, starts) for a in (weight @ table, expected))
    parts = (seen - due) ** 2 / due
    worst, ends = int(parts.argmax()), edges[[*starts, size]]
    span = f"from {ends[worst]:.3g}" + f" to under {ends[worst + 1]:.3g}" * (
        worst + 1 < len(starts)
    )
    words = f"about {seen[worst]:.0f} fish are aged {span}, where {due[worst]:.0f} are expected"
    df = len(starts) - 2
    return tails.chi_square(parts.sum(), df) if df > 0 else 1.0, score, words


def ages(model: Growth, data: GrowthData, p: float, matters: bool, words: str) -> Check:
    """`matters` is whether free ages would move the curve enough."""
    if p >= tails.LEVEL or not matters:
        return Check("ages", p=p)
    finding = f"True ages are far enough from the {model.true_age} to move the curve: {words}."
    if not Facts(data).whole:
        remedy = "round the ages to whole years, and add --true-age free"
        return Check("ages", False, p, finding, remedy)
    return Check("ages", False, p, finding, *in_classes(model, true_age="free"))
