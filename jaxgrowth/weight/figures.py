"""Figures of one weight-at-age fit."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxgrowth.results.output.style import COLOURS, POINTS, grid, literal, panels, whole_ticks
from jaxgrowth.weight.model.fitted import Fitted

_Z = 1.96


def forecasts(fitted: Fitted) -> Figure:
    """A panel an age. The forecast years are shaded."""
    data, cells = fitted.data, fitted.bound[1]
    shown = _since_first_data(fitted)
    table = {k: v.reshape(-1, len(data.ages)) for k, v in fitted.weights(_Z, shown).items()}
    observed = np.where(cells.seen, cells.weight, np.nan)[shown, 0]
    figure, axes = _by_age(fitted)
    for j, ax in enumerate(axes):
        year = table["year"][:, j]
        ax.fill_between(year, table["lower"][:, j], table["upper"][:, j], alpha=0.25, lw=0)
        ax.plot(year, table["weight"][:, j])
        ax.plot(year, observed[:, j], ".", color=POINTS, ms=4)
        ax.axvspan(data.years[fitted.last_year] + 0.5, year[-1] + 0.5, color="0.92", zorder=0)
    return figure


def fits(fitted: Fitted) -> Figure:
    """A panel a read age, and a colour a source."""
    cells, shown = fitted.cells, _since_first_data(fitted)
    observed, expected = (
        np.where(cells.seen, values, np.nan)[shown]
        for values in (cells.weight, fitted.expected()["mean"])
    )
    figure, axes = _by_age(fitted)
    for j, ax in enumerate(axes):
        for h in range(len(fitted.data.sources)):
            colour = COLOURS[h % len(COLOURS)]
            ax.plot(fitted.data.years[shown], observed[:, h, j], ".", color=colour, ms=4)
            ax.plot(fitted.data.years[shown], expected[:, h, j], "_-", color=colour, ms=3, lw=1)
    if len(fitted.data.sources) > 1:
        names = [literal(source) for source in fitted.data.sources]
        figure.legend(axes[0].lines[::2], names, loc="outside upper center", ncols=5, frameon=False)
    return figure


def anomalies(fitted: Fitted) -> Figure:
    """The first source's observations beside the model's weights. Cohorts run diagonally."""
    data, cells, shown = fitted.data, fitted.bound[1], _since_first_data(fitted)
    seen, weight = cells.seen[shown, 0] > 0, fitted.solution.derived["weight"][shown]
    layers = {literal(data.sources[0]): np.ma.array(cells.weight[shown, 0], mask=~seen)}
    layers = {f"Observed, {name}": 100 * (v / v.mean(0) - 1) for name, v in layers.items()}
    layers["Model"] = 100 * (weight / weight[seen.any(1)].mean(0) - 1)
    limit = max(np.quantile(np.abs(np.ma.compressed(v)), 0.98) for v in layers.values()) or 1
    figure, axes = panels(1, 2, size=(4, 5.5), sharey=True)
    for ax, (title, values) in zip(axes, layers.items(), strict=True):
        mesh = ax.pcolormesh(
            data.ages, data.years[shown], values, cmap="RdBu_r", vmin=-limit, vmax=limit
        )
        ax.set(title=title, xlabel="Age", facecolor="0.75")
        ax.locator_params(integer=True)
    axes[0].set_ylabel("Year")
    axes[0].invert_yaxis()
    figure.colorbar(mesh, ax=axes, label="Anomaly (%)", extend="both", shrink=0.7)
    return figure


def effects(fitted: Fitted) -> Figure:
    table = fitted.effects()
    figure, axes = panels(2, 1, size=(7.5, 2.6), sharey=True)
    for ax, kind in zip(axes, ("cohort", "year"), strict=True):
        errors = _Z * table[f"{kind}_effect_se"]
        ax.axhline(0, color="0.7", lw=0.8)
        ax.errorbar(table[kind], table[f"{kind}_effect"], errors, fmt="o", ms=3, lw=0.8)
        ax.set(xlabel="Year of birth" if kind == "cohort" else "Year")
        ax.set(ylabel=f"{kind.capitalize()} effect (SDs)")
        ax.locator_params("x", integer=True)
    return figure


def _since_first_data(fitted: Fitted) -> slice:
    first = 0 if fitted.bound[0].pooled else int(fitted.cells.seen.any((1, 2)).argmax())
    return slice(first, len(fitted.data.years))


def _by_age(fitted: Fitted) -> tuple[Figure, list[Any]]:
    ages = fitted.data.ages
    figure, axes = grid(len(ages), min(math.ceil(math.sqrt(len(ages))), 6), (2.7, 2.0))
    for ax, age in zip(axes, ages, strict=True):
        ax.set_title(f"Age {age}", fontsize=10)
        whole_ticks(ax.xaxis, most=3)
    figure.supxlabel("Year")
    figure.supylabel("Mean weight")
    return figure, axes
