"""Figures of a study of the simulated weight-at-age stock."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxgrowth.results.output.style import POINTS, line_style, literal, panels

_AGES = (3, 5, 8, 11)


def matrices(results: Any) -> Figure:
    """For the scenario with the most ageing error."""
    stock = max(map(results.simulator, results.scenarios), key=lambda stock: stock.read_sd)
    chance = stock.matrix.probabilities
    shown = [
        ("P(read | true)", chance, "Read age", "True age"),
        ("Mean: q(true | read)", stock.matrix.reverse(), "True age", "Read age"),
        ("Transposed: rows do not sum to 1", chance.T, "True age", "Read age"),
    ]
    figure, axes = panels(1, 3, size=(3.4, 3.2))
    top = max(values.max() for _, values, _, _ in shown)
    for ax, (title, values, across, down) in zip(axes, shown, strict=True):
        mesh = ax.pcolormesh(stock.ages, stock.ages, values, cmap="Blues", vmin=0, vmax=top)
        ax.set(xlabel=across, ylabel=down)
        ax.set_title(title, fontsize=10)
        ax.invert_yaxis()
    figure.colorbar(mesh, ax=axes)
    return figure


def profiles(results: Any) -> Figure:
    figure, axes = _by_scenario(results, 1, "Mean weight")
    for ax, scenario in zip(axes, results.scenarios, strict=True):
        stock, truth = results.simulator(scenario), _truth(results, scenario).mean((0, 1))
        ax.plot(stock.ages, truth, color="black", label="true")
        ax.plot(stock.ages, stock.mixing @ truth, "o", color=POINTS, ms=4, label="contaminated")
    axes[0].legend(frameon=False)
    return figure


def curves(results: Any) -> Figure:
    figure, axes = _by_scenario(results, 1, "Weight on the growth curve")
    for ax, scenario in zip(axes, results.scenarios, strict=True):
        ages = results.simulator(scenario).ages
        for style, fits in _methods(results, scenario, "mean_weight"):
            ax.plot(ages, fits.estimate[fits.converged].mean(0), **style)
        ax.plot(ages, fits.truth[0], "--", color="black", label="true")
    axes[0].legend(frameon=False)
    return figure


def bias(results: Any) -> Figure:
    figure, axes = _by_scenario(results, 2, "Bias in weight")
    count = len(results.scenarios)
    for above, below, scenario in zip(axes, axes[count:], results.scenarios, strict=False):
        stock, truth = results.simulator(scenario), _truth(results, scenario).mean((0, 1))
        errors = [
            (style, _grid(stock, fits.estimate - fits.truth)[fits.converged].mean((0, 1)))
            for style, fits in _methods(results, scenario, "weight")
        ]
        data = {"label": "data", "color": POINTS, "marker": "o", "ms": 4, "ls": ""}
        for style, error in [*errors, (data, stock.mixing @ truth - truth)]:
            above.plot(stock.ages, error, **style)
            below.plot(stock.ages, 100 * error / truth, **style)
    for ax in axes:
        ax.axhline(0, color="0.7", lw=0.8, zorder=0)
    axes[count].set_ylabel("Relative bias (%)")
    axes[0].legend(frameon=False)
    return figure


def trajectories(results: Any) -> Figure:
    """A row a scenario and a column an age."""
    figure, axes = panels(len(results.scenarios), len(_AGES), size=(2.8, 2.1), sharex=True)
    for i, scenario in enumerate(results.scenarios):
        stock, truth = results.simulator(scenario), _truth(results, scenario)[0]
        row = axes[i * len(_AGES) :]
        for ax, age in zip(row, np.clip(_AGES, stock.first_age, stock.last_age), strict=False):
            j = age - stock.first_age
            for style, fits in _methods(results, scenario, "weight"):
                ax.plot(stock.years, _grid(stock, fits.estimate)[0, :, j], lw=1, **style)
            ax.plot(stock.years, truth[:, j], "--", color="black", lw=1, label="true")
            mixed = truth @ stock.mixing[j]
            ax.plot(stock.years, mixed, ".", color=POINTS, ms=2.5, label="contaminated")
            ax.set_title(f"{literal(scenario)}, age {age}", fontsize=10)
        row[0].set_ylabel("Mean weight")
    entries = axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=6, frameon=False)
    return figure


def _by_scenario(results: Any, rows: int, label: str) -> tuple[Figure, list[Any]]:
    figure, axes = panels(rows, len(results.scenarios), size=(3.4, 3.0), sharey="row")
    for top, bottom, name in zip(
        axes, axes[-len(results.scenarios) :], results.scenarios, strict=False
    ):
        top.set_title(literal(name), fontsize=10)
        bottom.set_xlabel("Age")
    axes[0].set_ylabel(label)
    return figure, axes


def _methods(results: Any, scenario: str, name: str) -> Iterator[tuple[dict[str, Any], Any]]:
    for i, (method, fits) in enumerate(results.fits(scenario).items()):
        yield {"label": literal(method), **line_style(i)}, fits.select(name)


def _truth(results: Any, scenario: str) -> np.ndarray:
    fits = next(iter(results.fits(scenario).values()))
    return _grid(results.simulator(scenario), fits.select("weight").truth)


def _grid(stock: Any, values: np.ndarray) -> np.ndarray:
    """(replicates, years, ages), without the padding."""
    return values.reshape(len(values), -1, len(stock.ages))[:, : len(stock.years)]
