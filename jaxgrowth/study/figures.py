"""The figures that every study gets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxgrowth.results.output.style import COLOURS, POINTS, grid, literal, panels
from jaxgrowth.study.results import Summary

MOST_SCENARIOS, MOST_HISTOGRAMS = 40, 48
_MARKERS = "os^Dv<>"


def errors(
    summary: Summary, scenarios: Sequence[str], methods: Sequence[str], names: Sequence[str]
) -> Figure:
    """Box plots of error, a panel for each quantity."""
    place = {scenario: i for i, scenario in enumerate(scenarios[:MOST_SCENARIOS])}
    inches = min(max(1.5 + 0.13 * len(place) * (len(methods) + 1), 6.4), 16)
    tilted = max(map(len, place)) * len(place) > 9 * inches
    figure, axes = panels(len(names), 1, (inches, 1.8 + (0.6 + tilted) / len(names)), sharex=True)
    step = min(0.8 / len(methods), 0.15)
    thickness = min(0.7 * step * (inches - 1) * 72 / len(place), 30)
    for ax, name in zip(axes, names, strict=True):
        own = [
            (row, box)
            for row, box in zip(summary.rows, summary.boxes, strict=True)
            if row["parameter"] == name and row["scenario"] in place
        ]
        relative = all(box[1] is not None for _, box in own)
        q = np.reshape([box[relative] for _, box in own], (-1, 5)).T
        method = np.array([methods.index(row["method"]) for row, _ in own])
        x = [place[row["scenario"]] for row, _ in own] + step * (method - (len(methods) - 1) / 2)
        colours = [_colour(m) for m in method]
        # Boxes are thick lines: hundreds of separate artists would take seconds to draw.
        ax.axhline(0, color=POINTS, linewidth=0.6)
        ax.vlines(x, q[0], q[4], colours, linewidth=1)
        ax.vlines(x, q[1], q[3], colours, linewidth=thickness)
        lone = q[0] == q[4]  # a single fit has no box
        ax.plot(x[~lone], q[2][~lone], "_", color="black", markersize=thickness)
        for m in np.unique(method[lone]):
            ax.plot(x[lone & (method == m)], q[2][lone & (method == m)], **_style(m), markersize=4)
        ax.set_ylabel(literal(name) + ("\nproportional error" if relative else "\nerror"))
        ax.set_xlim(-0.5, len(place) - 0.5)
        ax.tick_params(axis="x", bottom=False)
    turn: Any = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if tilted else {}
    axes[-1].set_xticks(range(len(place)), [_label(scenario) for scenario in place], **turn)
    _legend(figure, methods)
    return figure


def standard_errors(summary: Summary, methods: Sequence[str], names: Sequence[str]) -> Figure:
    """Mean reported SE against RMSE, a point for each scenario and method."""
    columns = min(len(names), 3 if len(names) != 4 else 2)
    size = (max(3.4, 6.4 / columns), 3.4)
    figure, axes = grid(len(names), columns, size)
    for ax, name in zip(axes, names, strict=True):
        own = [row for row in summary.rows if row["parameter"] == name and row["mean_se"] >= 0]
        for m, method in enumerate(methods):
            points = [(row["rmse"], row["mean_se"]) for row in own if row["method"] == method]
            ax.plot(*np.reshape(points, (-1, 2)).T, **_style(m), markersize=4, alpha=0.8)
        top = 1.05 * max(ax.get_xlim()[1], ax.get_ylim()[1])
        ax.plot([0, top], [0, top], color=POINTS, linewidth=0.6)
        ax.set(xlim=(0, top), ylim=(0, top), xlabel="RMSE", ylabel="Mean reported SE")
        ax.set_title(literal(name))
        ax.locator_params(nbins=4)
    _legend(figure, methods)
    return figure


def ranks(rows: Sequence[dict[str, Any]]) -> Figure:
    """Rank histograms, over the band that holds 99% of the bars of a uniform one."""
    from scipy.stats import binom

    rows = rows[:MOST_HISTOGRAMS]
    figure, axes = grid(len(rows), 6, (2.1, 1.7))
    several = len({row["method"] for row in rows}) > 1
    for ax, row in zip(axes, rows, strict=True):
        counts = np.array(row["counts"])
        ax.axhspan(*binom.ppf([0.005, 0.995], counts.sum(), 1 / len(counts)), color="#dde2e6")
        ax.stairs(counts, np.linspace(0, 100, len(counts) + 1), fill=True, alpha=0.7)
        where = f"{row['scenario']}, {row['method']}" if several else row["scenario"]
        ax.set_title(f"{_label(where)}\n{literal(row['parameter'])}: p = {row['p']:.2g}", size=9)
    figure.supxlabel("Rank of the truth among 99 posterior draws", size=10)
    return figure


def _colour(method: int) -> str:
    return COLOURS[method % len(COLOURS)]


def _style(method: int) -> dict[str, Any]:
    marker = _MARKERS[(method + method // len(COLOURS)) % len(_MARKERS)]
    return {"color": _colour(method), "marker": marker, "linestyle": ""}


def _label(text: str) -> str:
    return literal(text if len(text) <= 50 else text[:47] + "...")


def _legend(figure: Figure, methods: Sequence[str]) -> None:
    handles = [Line2D([], [], **_style(m)) for m in range(len(methods))]
    labels = [" " + _label(method) for method in methods]  # A leading underscore would hide one.
    across = max(int(figure.get_figwidth() / (0.7 + 0.08 * max(map(len, labels)))), 1)
    figure.legend(handles, labels, loc="outside upper center", ncols=across, frameon=False)
