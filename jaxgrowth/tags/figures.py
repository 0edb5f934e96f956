"""Figures of growth from tags."""

from collections.abc import Mapping

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from jaxgrowth.growth import figures as of_growth
from jaxgrowth.results.output.document import Columns
from jaxgrowth.results.output.style import COLOURS, literal, panels, scatter_points

_MOST_SEGMENTS = 2000


def growth(fish: Columns, bands: Columns, length_name: str) -> Figure:
    """A year's growth against the length at release."""
    figure, (ax,) = panels(size=(7.2, 4.6))
    labels = ("95% of fish, after a year", "95% interval of the mean")
    of_growth.shade(ax, bands["length"], bands, *labels)
    ax.axhline(0, color="0.7", lw=0.8, zorder=0)
    scatter_points(ax, fish["l1"], fish["yearly"])
    ax.plot(bands["length"], bands["growth"], color=COLOURS[0], label="Mean growth")
    ax.set(xlabel=f"Length at release ({literal(length_name)})", ylabel="Growth in a year")
    figure.legend(frameon=False, loc="outside lower center", ncols=3, reverse=True)
    return figure


def curve(tagged: Columns, aged: Columns, bands: Columns, length_name: str) -> Figure:
    """The growth figure of the otoliths, with a line from each release to its recapture."""
    figure = of_growth.curve(aged, bands, length_name, "Age")
    ends = [[tagged["age"], tagged["l1"]], [tagged["age"] + tagged["dt"], tagged["l2"]]]
    segments: np.ndarray = np.transpose(ends, (2, 0, 1))[
        :: 1 + len(tagged["age"]) // _MOST_SEGMENTS
    ]
    lines = LineCollection(list(segments), color=COLOURS[1], alpha=0.45, lw=0.7, zorder=1)
    lines.set_label("Tagged fish")
    figure.axes[0].add_collection(lines)
    figure.axes[0].legend(frameon=False, loc="lower right")
    return figure


def groups(fish: Mapping[str, Columns], bands: Mapping[str, Columns], name: str, by: str) -> Figure:
    """Each group's growth in a year. It is the figure of length at age, with other axes."""
    points = {label: {"age": f["l1"], "length": f["yearly"]} for label, f in fish.items()}
    lines = {label: {**b, "age": b["length"], "length": b["growth"]} for label, b in bands.items()}
    figure = of_growth.groups(points, lines, name, by)
    (ax,) = figure.axes
    ax.axhline(0, color="0.7", lw=0.8, zorder=0)
    ax.set(xlabel=f"Length at release ({literal(name)})", ylabel="Growth in a year")
    ax.autoscale(axis="y")
    return figure


def residuals(fish: Columns) -> Figure:
    """Against whatever could show a fault in the model."""
    across = {
        "Length at release": fish["l1"],
        "Years at liberty": fish["dt"],
        "Expected growth": fish["expected"],
    }
    if "t1" in fish:
        across["Time of year at recapture"] = (fish["t1"] + fish["dt"]) % 1
    shape = (2, 2) if len(across) == 4 else (1, 3)
    figure, axes = panels(*shape, size=(3.5, 3.0), sharey=True)
    for ax, (label, values) in zip(axes, across.items(), strict=True):
        ax.axhline(0, color=COLOURS[0], lw=1)
        scatter_points(ax, values, fish["residual"])
        ax.set_xlabel(label)
    figure.supylabel("Standardised residual", fontsize="medium")
    return figure


def season(u: float, w: float) -> Figure:
    """The pace of growth through the year."""
    figure, (ax,) = panels(size=(6.0, 3.4))
    time = np.linspace(0, 1, 121)
    ax.axhline(1, color="0.7", lw=0.8)
    ax.plot(time, 1 + u * np.cos(2 * np.pi * (time - w)))
    ax.set_xticks((np.arange(12) + 0.5) / 12, list("JFMAMJJASOND"))
    ax.set(xlim=(0, 1), xlabel="Month", ylabel="Growth rate, as a multiple of the mean")
    ax.set_ylim(bottom=min(0, 1 - u))
    return figure
