"""Figures of posteriors. `Draws` are by parameter name, each shaped (chains, draws)."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxgrowth.engine.mcmc.diagnostics import autocorrelation
from jaxgrowth.results.output.style import POINTS, line_style, literal, panels

Draws = Mapping[str, np.ndarray]

_MOST_PANELS, _MOST_PAIRED, _MOST_POINTS, _LAGS = 24, 8, 1500, 30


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
                (handles[literal(label)],) = ax.plot(*_density(draws[name]), **line_style(i))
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
