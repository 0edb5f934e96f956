"""The look that all figures share. Figures are made without pyplot, so no global state changes."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxgrowth.tables import printable

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
"""Okabe & Ito's palette for colour-blind readers, with grey in place of yellow and black."""

POINTS = "#3c464e"
DASHES = ("-", "--", ":")
_MOST_POINTS = 20_000


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.2), **shared: Any
) -> tuple[Figure, list[Any]]:
    """A figure and its axes in reading order. `size` is that of one panel, in inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_prop_cycle(color=COLOURS)
    return figure, axes


def grid(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Any]]:
    """`count` panels, in rows of at most `columns`."""
    figure, axes = panels(-(-count // columns), min(count, columns), size)
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]


def whole_ticks(*axes: Any, most: Any = "auto") -> None:
    """For the x or y axes of years and ages."""
    for axis in axes:
        axis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]))


def literal(text: object) -> str:
    """Users' text for a label, such that matplotlib reads no mathematics into it."""
    return printable(str(text)).replace("$", r"\$")


def line_style(i: int) -> dict[str, str]:
    """A colour for the i-th line, and dashes once the colours have run out."""
    return {"color": COLOURS[i % len(COLOURS)], "ls": DASHES[i // len(COLOURS) % len(DASHES)]}


def scatter_points(ax: Any, x: np.ndarray, y: np.ndarray, colour: str = POINTS) -> None:
    """Points, thinned evenly when there are more than can be seen."""
    every = slice(None, None, 1 + len(x) // _MOST_POINTS)
    alpha = float(np.clip(12 / np.sqrt(max(len(x[every]), 1)), 0.1, 0.7))
    ax.scatter(x[every], y[every], s=11, color=colour, alpha=alpha, lw=0)
