"""Figures of covariates and random effects."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from jaxgrowth.results.output.document import Columns
from jaxgrowth.results.output.style import COLOURS, line_style, literal, panels

_MOST_CURVES, _MOST_LABELS, _MOST_BARS = 150, 60, 400
_LONGEST_LABEL = 20


def add_curves(figure: Figure, age: np.ndarray, length: np.ndarray, by: str) -> None:
    """Each group's curve, under the population's. The arrays have a row for each group."""
    ax, every = figure.axes[0], 1 + (len(age) - 1) // _MOST_CURVES
    label = f"{'Each' if every == 1 else 'Some by'} {literal(by)}"
    lines = list(np.stack([age, length], axis=-1)[::every])
    style = {"color": COLOURS[1], "lw": 0.5, "alpha": 0.45, "zorder": 1.5, "label": label}
    ax.add_collection(LineCollection(lines, **style), autolim=False)  # type: ignore[arg-type]
    ax.legend(frameon=False, loc="lower right")


def contrasts(curves: Mapping[str, Mapping[str, Columns]], length: str) -> Figure:
    """A panel for each covariate, and a curve for each of its values."""
    columns = min(len(curves), 2)
    figure, axes = panels(-(-len(curves) // columns), columns, size=(5.2, 4.0), sharey=True)
    for ax, (name, bands) in zip(axes, curves.items(), strict=False):
        lines = []
        for i, band in enumerate(bands.values()):
            colour = line_style(i)["color"]
            ax.fill_between(
                band["age"], band["lower"], band["upper"], color=colour, alpha=0.2, lw=0
            )
            lines += ax.plot(band["age"], band["length"], **line_style(i))
        ax.set(xlabel="Age", ylabel=literal(length))
        ax.legend(lines, list(map(_short, bands)), title=literal(name), frameon=False)
    for ax in axes[len(curves) :]:
        ax.set_visible(False)
    axes[0].set_ylim(bottom=0)
    return figure


def groups(table: Columns, labels: Sequence[str], parameters: Sequence[str], by: str) -> Figure:
    """A panel for each parameter. Groups that are too many to name are put in order of it."""
    named = len(labels) <= _MOST_LABELS
    figure, axes = panels(len(parameters), size=(8.0, 3.0 + 0.8 / len(parameters)), sharex=True)
    for ax, name in zip(axes, parameters, strict=True):
        order = np.arange(len(labels)) if named else np.argsort(table[name])
        at = np.arange(0, len(order), 1 + (len(order) - 1) // _MOST_BARS)
        middle, lower, upper = (table[name + end][order[at]] for end in ("", "_lower", "_upper"))
        ax.vlines(at, lower, upper, color=COLOURS[0], lw=1.0 if named else 0.5, alpha=0.6)
        ax.plot(at, middle, "o", ms=3.5 if named else 1.5)
        ax.set(ylabel=name)
    if named:
        axes[-1].set_xticks(range(len(labels)), map(_short, labels), rotation=90, fontsize=7)
    axes[-1].set(xlabel=literal(by) + ("" if named else ", in order of the estimate"))
    return figure


def _short(label: str) -> str:
    return literal(label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 3] + "...")
