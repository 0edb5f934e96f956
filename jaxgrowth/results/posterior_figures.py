"""Figures of posteriors. `Draws` are by parameter name, each shaped (chains, draws)."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxgrowth.engine.mcmc.diagnostics import autocorrelation
from jaxgrowth.growth.figures import curve, scatter_points
from jaxgrowth.results.output.document import Columns
from jaxgrowth.results.output.style import COLOURS, POINTS, literal, panels

__all__ = ["curve"]

Draws = Mapping[str, np.ndarray]

_MOST_PANELS, _MOST_PAIRED, _MOST_POINTS, _LAGS = 24, 8, 1500, 30
_DASHES = ("-", "--", ":")


def _grid(names: Sequence[str]) -> tuple[Figure, dict[str, Any]]:
    """A titled panel for each of the first `_MOST_PANELS` names."""
    shown = names[:_MOST_PANELS]
    columns = min(len(shown), 4 if len(shown) > 6 or len(shown) == 4 else 3)
    figure, axes = panels(-(-len(shown) // columns), columns, size=(3.1, 2.4))
    for ax, name in itertools.zip_longest(axes, shown):
        ax.set(visible=name is not None, title=literal(name))
    if len(shown) < len(names):
        figure.suptitle(f"The first {len(shown)} of {len(names)} parameters")
    return figure, dict(zip(shown, axes, strict=False))


def _style(i: int) -> dict[str, str]:
    return {"color": COLOURS[i % len(COLOURS)], "ls": _DASHES[i // len(COLOURS) % len(_DASHES)]}


def _density(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A smoothed histogram, reflected at its ends so that a pile against a bound shows."""
    from scipy.ndimage import gaussian_filter1d

    low, lower, upper, high = np.quantile(draws, [0.0005, 0.25, 0.75, 0.9995])
    counts, edges = np.histogram(draws, 200, (low, high))
    step = edges[1] - edges[0]
    width = max(0.8 * (upper - lower) * draws.size**-0.2 / step, 0.5)
    return edges[1:] - step / 2, gaussian_filter1d(counts / (draws.size * step), width)


def marginals(
    models: Mapping[str, Draws], prior: Callable[[str, np.ndarray], Any] | None = None
) -> Figure:
    """The densities of one or several models. `prior` gives a parameter's density on a grid."""
    figure, axes = _grid(list(dict.fromkeys(itertools.chain(*models.values()))))
    handles = {}
    for name, ax in axes.items():
        for i, (label, draws) in enumerate(models.items()):
            if name in draws:
                (handles[literal(label)],) = ax.plot(*_density(draws[name]), **_style(i))
        (left, right), top = ax.get_xlim(), ax.get_ylim()[1]
        grid = np.linspace(left, right, 200)
        if prior and (density := prior(name, grid)) is not None:
            (handles["Prior"],) = ax.plot(grid, density, color=POINTS, ls="--", lw=1)
        ax.set(ylim=(-0.02 * top, top), yticks=[])
        ax.locator_params(axis="x", nbins=4)
    place: Any = {"loc": "outside lower center", "ncols": min(len(handles), 3), "frameon": False}
    figure.legend(list(handles.values()), list(handles), **place)
    return figure


def traces(draws: Draws) -> Figure:
    figure, axes = _grid(list(draws))
    for name, ax in axes.items():
        shown = np.arange(0, draws[name].shape[1], 1 + draws[name].shape[1] // _MOST_POINTS)
        ax.plot(shown + 1, draws[name][:, shown].T, lw=0.4, alpha=0.7)
    figure.supxlabel("Draw", fontsize="medium")
    return figure


def autocorrelations(draws: Draws) -> Figure:
    figure, axes = _grid(list(draws))
    for name, ax in axes.items():
        ax.axhline(0, color=POINTS, lw=0.8)
        ax.plot(autocorrelation(draws[name], _LAGS).T, lw=1)
    figure.supxlabel("Lag", fontsize="medium")
    return figure


def pairs(draws: Draws) -> Figure:
    """Densities on the diagonal, draws below it and correlations above."""
    names = list(draws)[:_MOST_PAIRED]
    size = len(names)
    figure, axes = panels(size, size, size=(max(1.6, 4 / size),) * 2, sharex="col")
    for ax, (row, column) in zip(axes, np.ndindex(size, size), strict=True):
        x, y = draws[names[column]].ravel(), draws[names[row]].ravel()
        every = slice(None, None, 1 + len(x) // _MOST_POINTS)
        ax.locator_params(nbins=3)
        ax.tick_params(labelsize="small", labelleft=column == 0)
        if row == column:
            ax.plot(*_density(x))
            ax.set_yticks([])
        elif row > column:
            ax.scatter(x[every], y[every], s=3, alpha=0.3, lw=0)
        else:
            with np.errstate(all="ignore"):
                text = f"{np.corrcoef(x, y)[0, 1]:.2f}"
            ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
            ax.set_axis_off()
        ax.set_xlabel(literal(names[column]) if row == size - 1 else "")
        ax.set_ylabel(literal(names[row]) if column == 0 else "")
    return figure


def discrepancy(chi2: Mapping[str, np.ndarray]) -> Figure:
    """A panel for each array of observed and replicated chi-square, shaped (draws, 2)."""
    figure, axes = panels(1, len(chi2), size=(4.6, 4.2))
    for ax, (title, both) in zip(axes, chi2.items(), strict=True):
        observed, replicated = both.T
        ax.scatter(observed, replicated, s=8, alpha=0.45, lw=0)
        ax.axline((np.median(observed),) * 2, slope=1, color=POINTS, lw=1)
        title = f"{title}: p = {(replicated >= observed).mean():.2f}"
        ax.set(xlabel="Observed chi-square", ylabel="Replicated chi-square", title=title)
    return figure


def variance(bands: Columns, response: str) -> Figure:
    figure, (ax,) = panels()
    lower, upper = bands["scatter_lower"], bands["scatter_upper"]
    ax.fill_between(bands["age"], lower, upper, alpha=0.25, lw=0)
    ax.plot(bands["age"], bands["scatter"])
    ax.set(xlabel="Age", ylabel=f"SD of {literal(response)}")
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    return figure


def influence(fish: Columns, thresholds: Sequence[float], length: str, age: str) -> Figure:
    """Every fish above the lowest threshold is drawn, however many others are thinned out."""
    figure, axes = panels(1, 2, size=(4.8, 3.9), sharey=True)
    p = fish["influence"]
    high = p > min(thresholds)
    for ax, column, label in zip(axes, ("age", "length"), (age, literal(length)), strict=True):
        for threshold in thresholds:
            ax.axhline(threshold, color="#b8c2c9", lw=0.8, zorder=0)
        scatter_points(ax, fish[column][~high], p[~high])
        ax.scatter(fish[column][high], p[high], s=12, color=COLOURS[1], alpha=0.6, lw=0)
        ax.set(xlabel=label)
    axes[0].set(ylabel="Influence, p")
    return figure


def curves(fish: Columns, bands: Mapping[str, Columns], length: str) -> Figure:
    """Several models' curves, with their 95% prediction bands as thin lines."""
    figure, (ax,) = panels(size=(7.2, 4.8))
    scatter_points(ax, fish["age"], fish["length"])
    lines = []
    for i, band in enumerate(bands.values()):
        lines += ax.plot(band["age"], band["length"], lw=1.8, **_style(i))
        for side in ("prediction_lower", "prediction_upper"):
            ax.plot(band["age"], band[side], lw=0.6, **_style(i))
    ax.set(xlabel="Age (fish are at their mean read)", ylabel=literal(length))
    ax.set_ylim(bottom=0)
    ax.legend(lines, [literal(label) for label in bands], frameon=False, loc="lower right")
    return figure
