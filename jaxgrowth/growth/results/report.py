"""What a single growth fit has to say: its first lines, what ignoring ageing error would give,
and its own tables and figures."""

import collections
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.errors import InputError
from jaxgrowth.growth.checks import spread
from jaxgrowth.growth.checks.pairs import Pairs
from jaxgrowth.growth.data.fish import GrowthData, Origin, mean_read, usable
from jaxgrowth.growth.data.requirements import Facts
from jaxgrowth.growth.model import fitted
from jaxgrowth.growth.model.bootstrap import one_a_row
from jaxgrowth.growth.model.known import SUMMARIES, ageless
from jaxgrowth.growth.model.options import Growth
from jaxgrowth.results import calls, checks, result
from jaxgrowth.results.fit_tables import headline, remarks
from jaxgrowth.results.output.document import Columns, Plot, Sheet

_MOST_ROWS = 2000
_class_shares = compiled(fitted.class_shares, quick=True)
_KEPT = ("curve", "error", "variance", "outliers", "from_birth", "reference_ages")
_SIMULATED_FISH, _MOST_REPLICATES = 40_000, 64
_MOST_SIMULATED = 500_000


class Later(collections.UserList[str]):
    """Sentences that take a further fit, and so are made only if someone reads them."""

    def __init__(self, make: Callable[[], list[str]] | list[str]) -> None:
        self._make = make

    @functools.cached_property
    def data(self) -> list[str]:  # type: ignore[override]
        return self._make() if callable(self._make) else self._make


def lead(fit: Any) -> list[str]:
    """The curve, what ageing error and any remedies did to it, and the checks."""
    if fit._batched:
        return []
    if not fit.converged:
        return [f"The fit did not converge: {fit.status}.", *checks.in_words(fit.checks)]
    moved = _effect_of_ignoring(fit, fit._ignoring)
    return [*curve_in_words(fit), *moved, *remarks(fit), *checks.in_words(fit.checks)]


def curve_in_words(fit: Any) -> list[str]:
    """One line with the curve's parameters and their intervals."""
    return headline(fit, fit._bound[0].lengths.form.parameters)


def _has_forms(fit: Any) -> bool:
    return bool(not fit._batched and fit.converged and fit.derived and not fit.model.formula)


def other_forms(fit: Any) -> list[str]:
    """One line in place of their table, which is shown only if the reference ages matter."""
    if not _has_forms(fit) or fit.model.reference_ages:
        return []
    at = dict(zip(("l1", "l2"), (f" at age {age:g}" for age in fit._ages), strict=True))
    parts = [f"{name} {value:.4g}{at.get(name, '')}" for name, value in fit.derived.items()]
    return [f"In other forms: {', '.join(parts)}."]


def tables_and_figures(fit: Any) -> tuple[list[Sheet], list[Plot]]:
    sheets = []
    if _has_forms(fit):
        title = "The same curve in other forms"
        sheets.append(Sheet("derived", title, fit._forms, not other_forms(fit)))
    if fit._batched or fit.loglik == -np.inf:
        return sheets, []
    sheets.append(Sheet("curve", "Length at age, with 95% intervals", fit._curve, False))
    sheets.append(Sheet("fish", "Each fish", lambda: fit._curves.fish, False))
    latent, length = fit.model.ages not in SUMMARIES, (fit.data.origin or Origin()).length
    by_length = " Choosing fish by length distorts them." * bool(fit.model.unaged)
    formula = fit._by_formula
    placed = " Each fish is at its posterior mean age." * latent
    given = " about each fish's own curve" * bool(formula) + ", given the reads" * latent
    plots = [
        Plot(
            "curve",
            (formula.caption if formula else "The fitted curve.") + placed,
            lambda: _curve(fit, length),
        ),
        Plot(
            "residuals",
            f"Residuals of length{given}.{by_length}",
            lambda: figures().residuals(*fit._curves.residuals()),
        ),
    ]
    if formula:
        sheets, plots = sheets + formula.sheets(), plots + formula.plots()
    if fit.converged:
        caption = "The scatter of length, in groups of fish, beside that which the fit assumes."
        plots.append(Plot("spread", caption, lambda: _spread(fit, length)))
    if fit.converged and _has_disagreement(fit.model, fit.data):
        caption = "How later reads differ from the first, beside reads simulated from the fit."
        plots.append(Plot("reads", caption, lambda: figures().disagreement(**_disagreement(fit))))
    if "scale" in fit.estimate and not fit._curves.predictor.of_shares:
        shares = functools.partial(composition, fit)
        sheets.append(Sheet("composition", "Age composition", shares, False))
        caption = "The fitted distribution of true ages, beside the reads."
        plots.append(Plot("composition", caption, lambda: figures().composition(shares())))
    return sheets, plots


def _curve(fit: Any, length: str) -> Any:
    fish, bands = aged(fit._curves.fish), fit._curve()
    if fit._by_formula:
        return fit._by_formula.marked(figures().curve(fish, bands, length, "Age"))
    if fit.model.ages in SUMMARIES or fit.model.read_cv == 0:
        return figures().curve(fish, bands, length, "Age")
    data = fit.model.counted(fit.data)
    row, column = np.nonzero(~np.isnan(data.reads + data.length[:, None]))
    age = data.reads[row, column] + (0 if data.fraction is None else data.fraction[row])
    reads = {"age": age, "length": data.length[row]}
    other = fit._ignoring and fit._ignoring._curves.predicted(bands["age"])
    return figures().curve(fish, bands, length, "Age", reads, other)


def _spread(fit: Any, length: str) -> Any:
    return figures().spread(spread.binned(fit._examination.fish), length)


def aged(fish: Columns) -> Columns:
    """The rows of a table of fish that have a read or a known age."""
    return {name: a[fish["aged"]] for name, a in fish.items()} if "aged" in fish else fish


def span(fish: Columns, count: int = 101) -> np.ndarray:
    """Evenly spaced ages, over those of the aged fish."""
    age = aged(fish)["age"]
    return np.linspace(np.nanmin(age), np.nanmax(age), count)


def composition(fit: Any) -> dict[str, np.ndarray]:
    """By whole age: the fitted share of true ages, and the share of reads, each fish counting 1.

    Continuous ages and reads go to the nearest whole age.
    """
    from scipy.special import gammainc

    curves, oldest = fit._curves, Facts(fit.data).oldest
    model, rows = curves.model, curves.data
    if model.classes:
        age, share = model.classes.ages, np.asarray(_class_shares(model, rows, *curves.best()))
        last = np.flatnonzero((share > 0) | (age <= oldest)).max()
        age, share = age[: last + 1], share[: last + 1]
    else:
        age = np.arange(min(np.ceil(1.5 * oldest) + 3, _MOST_ROWS))
        below = gammainc(fit.estimate.get("shape", 1.0), (age + 0.5) / fit.estimate["scale"])
        share = np.diff(below, prepend=0)
    present = ~np.isnan(rows.reads) & ~np.isnan(rows.length)[:, None]
    weight = present * (rows.count / np.maximum(present.sum(1), 1))[:, None]
    bins = np.append(age, age[-1] + 1) - 0.5
    reads = np.histogram(rows.reads[present], bins, weights=weight[present])[0]
    return {"age": age.astype(int), "fitted": share, "reads": reads / max(weight[present].sum(), 1)}


def figures() -> Any:
    """The module of figures, which is slow to import."""
    return result.figures("growth")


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


def _effect_of_ignoring(fit: Any, other: Any) -> list[str]:
    """One line on how far a fit differs from that at the mean reads."""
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


def _has_disagreement(model: Growth, data: GrowthData) -> bool:
    """Whether there are repeated reads, and a model of them that can be simulated."""
    if model.ages in SUMMARIES or model.read_cv == 0 or model.true_age == "uniform":
        return False
    count = np.ones(len(data.length)) if data.count is None else data.count
    whole = not (count % 1).any() and count.sum() <= _MOST_SIMULATED
    return whole and len(Pairs.of(model.counted(data)).place) > 0


def _disagreement(fit: Any) -> dict[str, Columns]:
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
