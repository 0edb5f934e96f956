"""Figures of an assessment. `Verdicts` are by label, and the last is drawn with its intervals."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.assessment.model import reference
from jaxgrowth.assessment.model.fitted import Fitted
from jaxgrowth.assessment.model.refits import FOLLOWED
from jaxgrowth.assessment.model.verdict import Spread, Verdict
from jaxgrowth.results.output.document import Columns
from jaxgrowth.results.output.style import (
    COLOURS,
    POINTS,
    grid,
    line_style,
    literal,
    panels,
    whole_ticks,
)

Verdicts = Mapping[str, Verdict]

_POINTS = {"ssb": "n_msy", "f_max": "f_msy"}
_MOST_DOTS = 500


def _titles(data: AssessmentData) -> dict[str, str]:
    return {
        "ssb": f"Spawners\n({data.unit_of_spawners})",
        "f_max": "Fishing mortality\n(a year)",
        "recruits": f"Recruits\n({data.unit_of_numbers})",
    }


def trajectories(verdicts: Verdicts) -> Figure:
    figure, axes = panels(3, 1, (7.0, 2.3), sharex=True)
    last = list(verdicts.values())[-1]
    for ax, (name, title) in zip(axes, _titles(last.data).items(), strict=True):
        _lines(ax, verdicts, last.data.years, name)
        if name in _POINTS and last.known(_POINTS[name]).any():
            level = last.reference_points()[_POINTS[name]]["median"]
            if level < 3 * ax.get_ylim()[1]:
                ax.axhline(level, color=POINTS, ls=":", lw=1)
                where = {"xycoords": ("axes fraction", "data"), "va": "center", "size": 8}
                ax.annotate(_POINTS[name].upper(), (1, level), **where)
        ax.set(ylabel=title, ylim=(0, None))
    return _legend(figure, axes[0])


def selectivity(verdicts: Verdicts) -> Figure:
    figure, (ax,) = panels()
    last = list(verdicts.values())[-1]
    if last.blocks and len(verdicts) == 1:
        each, years = last.spread("block_selectivity"), last.data.years
        for i, (first, stop) in enumerate(
            itertools.pairwise([years[0], *last.blocks, years[-1] + 1])
        ):
            style = line_style(i)
            ax.plot(last.data.ages, each.estimate[i], label=f"{first}-{stop - 1}", **style)
            ax.fill_between(
                last.data.ages, each.lower[i], each.upper[i], color=style["color"], alpha=0.15, lw=0
            )
        whole_ticks(ax.xaxis)
    else:
        _lines(ax, verdicts, last.data.ages, "selectivity")
    ax.set(xlabel="True age", ylabel="Selectivity", ylim=(0, 1.05))
    return _legend(figure, ax)


def risk(verdicts: Verdicts) -> Figure:
    figure, axes = panels(2, 1, (7.0, 2.3), sharex=True)
    for ax, name in zip(axes, ("overfishing", "overfished"), strict=True):
        for style, verdict in _styled(verdicts):
            if (chance := verdict.risk()[name]) is not None:
                ax.plot(verdict.data.years, chance, **style)
        ax.set(ylabel=f"P({name})", ylim=(-0.03, 1.03))
        whole_ticks(ax.xaxis)
        if not ax.lines:
            _say(ax, "Most draws have no reference point")
    return _legend(figure, axes[0])


def kobe(verdict: Verdict) -> Figure:
    figure, (ax,) = panels(size=(5.6, 4.8))
    ax.set(xlabel="Spawners / N_MSY", ylabel="f / F_MSY")
    draws = verdict.draws
    both = verdict.known("f_msy") & verdict.known("n_msy") & (draws["f_msy"] * draws["n_msy"] > 0)
    if not both.any():
        _say(ax, "Most draws have no N_MSY")
        return figure
    x, y = (draws[name][both] / draws[point][both, None] for name, point in _POINTS.items())
    path = np.median([x, y], axis=1)
    reach = np.maximum(path.max(1), np.quantile([x[:, -1], y[:, -1]], 0.9, 1))
    right, top = 1.1 * reach.clip(1.5)
    for across, up, colour in ((0, 0, 4), (0, 1, 1), (1, 0, 2), (1, 1, 4)):
        ends = (1, right) if across else (0, 1)
        ax.fill_between(ends, 1, top * up, color=COLOURS[colour], alpha=0.18, lw=0)
    some = slice(None, None, -(-len(x) // _MOST_DOTS))
    ax.plot(x[some, -1], y[some, -1], ".", color=COLOURS[0], ms=2.5, alpha=0.4)
    ax.plot(*path, "o-", color=POINTS, ms=3, lw=1)
    for end in (0, -1):
        ax.plot(*path[:, end], "o", color="black", mfc="white", ms=7)
        ax.annotate(verdict.data.years[end], path[:, end], (6, 6), textcoords="offset points")
    ax.set(xlim=(0, right), ylim=(0, top))
    return figure


def reference_points(verdicts: Verdicts) -> Figure:
    figure, axes = panels(1, 2, (3.8, 1.0 + 0.35 * len(verdicts)), sharey=True)
    for ax, name in zip(axes, ("f_msy", "n_msy"), strict=True):
        for row, (style, verdict) in enumerate(_styled(verdicts)):
            found = verdict.reference_points()[name]
            ax.plot([found["lower"], found["upper"]], [row, row], color=style["color"])
            ax.plot(found["median"], row, "o", color=style["color"])
        ax.set(xlabel=name.upper(), xlim=(0, None), ylim=(len(verdicts) - 0.5, -0.5))
        ax.locator_params("x", nbins=4)
    axes[0].set_yticks(range(len(verdicts)), [literal(label[-40:]) for label in verdicts])
    return figure


def catch(fitted: Fitted) -> Figure:
    figure, (ax,) = panels(size=(7.0, 3.4))
    table = fitted.totals()
    ax.plot(table["year"], table["observed"], "o", color=POINTS, ms=4, label="observed")
    ax.plot(table["year"], table["expected"], label="fitted")
    ax.set(ylabel=f"Catch\n({fitted.data.unit_of_yield})", ylim=(0, None))
    whole_ticks(ax.xaxis)
    return _legend(figure, ax)


def index(fitted: Fitted, source: int) -> Figure:
    """A panel for each read age. The band is two of the index's sigmas either side of the fit."""
    data, seen = fitted.data, fitted.cells.seen[source]
    rows, sigma = np.flatnonzero(seen.any(1)), fitted.bound.sigma(fitted.point)[source]
    within = slice(seen.any(0).argmax(), len(data.years) - seen.any(0)[::-1].argmax())
    figure, axes = grid(len(rows), 3, (7.0, 3.0) if len(rows) == 1 else (2.8, 1.9))
    years = data.years[within]
    for ax, row in zip(axes, rows, strict=True):
        expected = fitted.expected[source, row, within]
        observed = np.where(seen[row], np.exp(fitted.cells.logs[source, row]), np.nan)[within]
        ax.plot(years, observed, "o", color=POINTS, ms=3, label="observed")
        ax.plot(years, expected, label="fitted")
        ends = expected * np.exp(-2 * sigma), expected * np.exp(2 * sigma)
        ax.fill_between(years, *ends, alpha=0.15, lw=0, label="95% of observations")
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(
            LogLocator(subs=(1, 3) if ax.dataLim.y1 < 300 * ax.dataLim.y0 else (1,))
        )
        ax.yaxis.set(major_formatter="{x:g}", minor_locator=NullLocator())
        if not data.indices[source - 1].summed:
            ax.set_title(f"Read age {data.ages[row]}", size=10)
        whole_ticks(ax.xaxis, most=3 if len(rows) > 1 else "auto")
    figure.supylabel(literal(data.sources[source][-40:]), size=10)
    return _legend(figure, axes[0])


def projection(table: Columns, verdict: Verdict) -> Figure:
    figure, axes = panels(2, 1, (7.0, 2.6), sharex=True)
    data, options = verdict.data, np.array(table["option"])
    for i, option in enumerate(dict.fromkeys(table["option"])):
        rows, style = options == option, line_style(i)
        for ax, name in zip(axes, ("ssb", "catch"), strict=True):
            ax.plot(table["year"][rows], table[name][rows], marker="o", ms=3, label=option, **style)
            if not i:
                ends = (table[f"{name}_{end}"][rows] for end in ("lower", "upper"))
                ax.vlines(
                    table["year"][rows],
                    *ends,
                    style["color"],
                    lw=6,
                    alpha=0.2,
                    label="its 95% interval",
                )
    axes[0].plot(data.years[-10:], verdict.spread("ssb").estimate[-10:], color="black")
    weight = 1.0 if data.yield_weight is None else data.yield_weight
    landed = (np.nan_to_num(data.catch).clip(0) * weight).sum(1)
    axes[1].plot(data.years[-10:], np.where(landed > 0, landed, np.nan)[-10:], color="black")
    axes[0].set(ylabel=_titles(data)["ssb"], ylim=(0, None))
    axes[1].set(ylabel=f"Catch\n({data.unit_of_yield})", ylim=(0, None))
    whole_ticks(axes[1].xaxis)
    return _legend(figure, axes[0])


def catch_at_age(fitted: Fitted) -> Figure:
    data = fitted.data
    figure, axes = panels(2, 1, (7.0, _height(fitted)), sharex=True)
    tables = np.where(data.catch > 0, data.catch, 0), fitted.expected[0].T
    year, age = np.meshgrid(data.years, data.ages, indexing="ij")
    for ax, title, values in zip(axes, ("Observed", "Fitted"), tables, strict=True):
        ax.scatter(year, age, 2 * _area(fitted) * values / np.max(tables), alpha=0.6, lw=0)
        _by_age(ax, fitted, title)
    return figure


def residuals(fitted: Fitted) -> Figure:
    table, sources = fitted.residuals(), fitted.data.sources
    figure, axes = panels(len(sources), 1, (7.0, _height(fitted)), sharex=True)
    for ax, source in zip(axes, sources, strict=True):
        year, age, z = (table[n][table["source"] == source] for n in ("year", "age", "residual"))
        if age[0] is None:
            ax.vlines(year, 0, z, COLOURS[0], lw=3)
            ax.set(ylabel="Residual", title=literal(source))
            continue
        fill, edge = (np.where(z > 0, COLOURS[0], other) for other in ("none", COLOURS[1]))
        ax.scatter(year, age.astype(int), _area(fitted) * np.abs(z) / 3, fill, edgecolors=edge)
        _by_age(ax, fitted, f"{literal(source)} (largest {np.abs(z).max():.1f})")
    return figure


def cv(fitted: Fitted) -> Figure:
    figure, (above, below) = panels(2, 1, (7.0, 2.6), sharex=True)
    data, recruits, caught = fitted.data, *map(fitted.verdict.spread, ("recruits", "catch"))
    with np.errstate(all="ignore"):
        above.plot(data.years, recruits.se / recruits.estimate)
        mesh = below.pcolormesh(data.years, data.ages, (caught.se / caught.estimate).T, vmin=0)
    above.set(ylabel="CV of recruits", ylim=(0, None))
    below.set_ylabel("True age")
    whole_ticks(below.xaxis, below.yaxis)
    figure.colorbar(mesh, ax=below, label="CV of catch")
    return figure


def stock_recruit(fitted: Fitted) -> Figure:
    figure, (ax,) = panels()
    series = (fitted.verdict.spread(name).estimate for name in ("ssb", "recruits"))
    spawners, recruits = reference.pairs(*series, lag=fitted.data.ages[0])  # type: ignore[call-arg,misc]
    ax.plot(spawners, recruits, "o", color=POINTS, ms=4)
    along, share = np.linspace(0, 1.1 * spawners.max(initial=0), 60), fitted.points.ricker_weight
    if np.isfinite(share).all():
        median, _, lower, upper = Spread.of(fitted.points.curve.recruits(along))
        label = f"Ricker {share.mean():.0%}, Beverton-Holt {1 - share.mean():.0%}"
        ax.plot(along, median, label=label)
        ax.fill_between(along, lower, np.minimum(upper, 2 * recruits.max()), alpha=0.15, lw=0)
    titles = {name: text.replace("\n", " ") for name, text in _titles(fitted.data).items()}
    ax.set(xlabel=titles["ssb"], ylabel=titles["recruits"], xlim=(0, None), ylim=(0, None))
    return _legend(figure, ax)


def peels(table: Columns, data: AssessmentData) -> Figure:
    figure, axes = panels(3, 1, (7.0, 2.3), sharex=True)
    for ax, name in zip(axes, FOLLOWED, strict=True):
        for peel in np.unique(table["peel"][table["status"] == "converged"])[::-1]:
            rows = table["peel"] == peel
            colour = COLOURS[(peel - 1) % len(COLOURS)] if peel else "black"
            ax.plot(
                table["year"][rows], table[name][rows], "o-", markevery=[-1], ms=4, color=colour
            )
        ax.set(ylabel=_titles(data)[name], ylim=(0, None))
        whole_ticks(ax.xaxis)
    return figure


def _styled(verdicts: Verdicts) -> Iterator[tuple[dict[str, Any], Verdict]]:
    for i, (label, verdict) in enumerate(verdicts.items()):
        style = {"color": "black", "ls": "--"} if 0 < i == len(verdicts) - 1 else line_style(i)
        # A leading underscore would hide a label.
        yield {**style, "label": " " + literal(label[-40:]) if label else None}, verdict


def _lines(ax: Any, verdicts: Verdicts, x: Any, name: str) -> None:
    tops = []
    for style, verdict in _styled(verdicts):
        spread = verdict.spread(name)
        ax.plot(x, spread.estimate, **style)
        tops.append(spread.estimate.max())
    upper = np.minimum(spread.upper, 3 * max(tops))
    ax.fill_between(x, spread.lower, upper, color=style["color"], alpha=0.15, lw=0)
    whole_ticks(ax.xaxis)


def _legend(figure: Figure, ax: Any) -> Figure:
    if (entries := ax.get_legend_handles_labels())[0]:
        figure.legend(*entries, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _say(ax: Any, text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color=POINTS)


def _height(fitted: Fitted) -> float:
    return 0.9 + 0.55 * math.sqrt(len(fitted.data.ages))


def _area(fitted: Fitted) -> float:
    """Of a circle that fills a cell, in square points."""
    across, down = (
        440 / len(fitted.data.years),
        72 * (_height(fitted) - 0.6) / len(fitted.data.ages),
    )
    return min(across, down) ** 2


def _by_age(ax: Any, fitted: Fitted, title: str) -> None:
    ages = fitted.data.ages
    ax.set(ylabel="Read age", ylim=(ages[0] - 0.7, ages[-1] + 0.7))
    ax.set_title(title, size=10)
    whole_ticks(ax.xaxis, ax.yaxis)
