"""What ignoring ageing error would give, and how the reads bear the fitted error out."""

from typing import Any

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks.pairs import Pairs
from jaxgrowth.growth.data.fish import GrowthData, mean_read, usable
from jaxgrowth.growth.model.bootstrap import one_a_row
from jaxgrowth.growth.model.known import SUMMARIES, ageless
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.results import calls
from jaxgrowth.results.output.document import Columns

_KEPT = ("curve", "error", "variance", "outliers", "from_birth", "reference_ages")
_SIMULATED_FISH, _MOST_REPLICATES = 40_000, 64
_MOST_SIMULATED = 500_000


def at_mean_reads(fit: Any) -> Any:
    """The same curve and length error, fitted with each fish's mean read as its age.

    None if the fit itself takes reads as exact or has a formula, or if either fails.
    """
    model = fit.model
    exact = model.ages in SUMMARIES or model.read_cv == 0
    if exact or model.formula or fit._batched or not fit.converged:
        return None
    data = model.counted(fit.data)
    used = usable(data) & ~ageless(data, False)
    # With one column of ages, this is the program of every ordinary fit.
    fish = GrowthData(data.length, mean_read(data), fraction=data.fraction, count=data.count)[used]
    try:
        plain = Growth(**{name: getattr(model, name) for name in _KEPT}, ages="first")
        own = plain.bind(fish)[0].parameters()
        fix = {name: value for name, value in fit._fix.items() if name in own}
        other = calls.fit(plain, fish, fix=fix, _quick=True)
    except InputError:
        return None
    return other if other.converged else None


def in_words(fit: Any, other: Any) -> list[str]:
    """One line on how far the two differ."""
    wanted = ("linf", "k") if "linf" in fit.estimate else ("l2", "a")
    names = [name for name in wanted if name in fit.estimate and name not in fit._fix]
    if other is None or not names:
        return []
    moves = [
        f"{name} {other.estimate[name]:.4g} ({other.estimate[name] / fit.estimate[name] - 1:+.1%})"
        for name in names
    ]
    design = " and the sampling design" * bool(fit.model.unaged or fit.model.selection)
    return [f"Ignoring ageing error{design}, the mean reads would give {' and '.join(moves)}."]


def has_disagreement(model: Growth, data: GrowthData) -> bool:
    """Whether there are repeated reads, and a model of them that can be simulated."""
    if model.ages in SUMMARIES or model.read_cv == 0 or model.true_age == "uniform":
        return False
    count = np.ones(len(data.length)) if data.count is None else data.count
    whole = not (count % 1).any() and count.sum() <= _MOST_SIMULATED
    return whole and len(Pairs.of(model.counted(data)).place) > 0


def disagreement(fit: Any) -> dict[str, Columns]:
    """Each later read against the fish's first: as observed, and as simulated from the fit."""
    data = fit.model.counted(fit.data)
    times = int(np.clip(_SIMULATED_FISH // fit.n, 1, _MOST_REPLICATES))
    drawn = calls.simulate(fit.model, fit.estimate, like=one_a_row(data), replicates=times)
    plus = None if drawn.plus_group is None else drawn.plus_group.ravel()
    pooled = GrowthData(drawn.length.ravel(), np.concatenate(drawn.reads), plus_group=plus)
    both = {"observed": Pairs.of(data), "expected": Pairs.of(pooled)}
    return {
        kind: {"age": (p.first + p.later) / 2, "gap": p.later - p.first, "count": p.number}
        for kind, p in both.items()
    }
