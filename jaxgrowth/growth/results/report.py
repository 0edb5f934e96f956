"""What a single growth fit has to say: its first lines, and its own tables and figures."""

import collections
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgrowth.growth.checks import spread
from jaxgrowth.growth.data.fish import Origin
from jaxgrowth.growth.model.known import SUMMARIES
from jaxgrowth.growth.results import ignoring
from jaxgrowth.growth.results.composition import composition
from jaxgrowth.results import checks
from jaxgrowth.results.fit_tables import headline, remarks
from jaxgrowth.results.output.document import Columns, Plot, Sheet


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
    moved = ignoring.in_words(fit, fit._ignoring)
    return [*curve_in_words(fit), *moved, *remarks(fit), *checks.in_words(fit.checks)]


def curve_in_words(fit: Any) -> list[str]:
    """One line with the curve's parameters and their intervals."""
    return headline(fit, fit._bound[0].lengths.form.parameters)


def other_forms(fit: Any) -> list[str]:
    """One line in place of their table, which is shown only if the reference ages matter."""
    if fit._batched or not fit.converged or fit.model.reference_ages or not fit.derived:
        return []
    at = dict(zip(("l1", "l2"), (f" at age {age:g}" for age in fit._ages), strict=True))
    parts = [f"{name} {value:.4g}{at.get(name, '')}" for name, value in fit.derived.items()]
    return [f"In other forms: {', '.join(parts)}."]


def tables_and_figures(fit: Any) -> tuple[list[Sheet], list[Plot]]:
    sheets = [Sheet("derived", "The same curve in other forms", fit._forms, not other_forms(fit))]
    sheets *= bool(not fit._batched and fit.converged and fit.derived)
    if fit._batched or fit.loglik == -np.inf:
        return sheets, []
    sheets.append(Sheet("curve", "Length at age, with 95% intervals", fit._curve, False))
    sheets.append(Sheet("fish", "Each fish", fit._fish, False))
    latent, length = fit.model.ages not in SUMMARIES, (fit.data.origin or Origin()).length
    by_length = " Choosing fish by length distorts them." * bool(fit.model.unaged)
    plots = [
        Plot(
            "curve",
            "The fitted curve." + " Each fish is at its posterior mean age." * latent,
            lambda: _curve(fit, length),
        ),
        Plot(
            "residuals",
            "Residuals of length" + ", given the reads" * latent + "." + by_length,
            lambda: figures().residuals(fit._residuals(), "Mean read" if latent else "Age"),
        ),
    ]
    if fit.converged:
        caption = "The scatter of length, in groups of fish, beside that which the fit assumes."
        plots.append(Plot("spread", caption, lambda: _spread(fit, length)))
    if fit.converged and ignoring.has_disagreement(fit.model, fit.data):
        caption = "How later reads differ from the first, beside reads simulated from the fit."
        plots.append(
            Plot("reads", caption, lambda: figures().disagreement(**ignoring.disagreement(fit)))
        )
    if "scale" in fit.estimate:
        at = (fit.estimate, fit._fix, fit._solution.x)
        shares = functools.partial(composition, fit.model, fit.data, *at)
        sheets.append(Sheet("composition", "Age composition", shares, False))
        caption = "The fitted distribution of true ages, beside the reads."
        plots.append(Plot("composition", caption, lambda: figures().composition(shares())))
    return sheets, plots


def _curve(fit: Any, length: str) -> Any:
    fish, bands = aged(fit._fish()), fit._curve()
    if fit.model.ages in SUMMARIES or fit.model.read_cv == 0:
        return figures().curve(fish, bands, length, "Age")
    data = fit.model.counted(fit.data)
    row, column = np.nonzero(~np.isnan(data.reads + data.length[:, None]))
    age = data.reads[row, column] + (0 if data.fraction is None else data.fraction[row])
    reads = {"age": age, "length": data.length[row]}
    other = fit._ignoring and fit._ignoring._bands(bands["age"])
    return figures().curve(fish, bands, length, "Age", reads, other)


def _spread(fit: Any, length: str) -> Any:
    return figures().spread(spread.binned(fit._examination.fish), length)


def aged(fish: Columns) -> Columns:
    """The rows of a table of fish that have a read or a known age."""
    return {name: a[fish["aged"]] for name, a in fish.items()} if "aged" in fish else fish


def figures() -> Any:
    """The module of figures, which is slow to import."""
    from jaxgrowth.growth import figures

    return figures
