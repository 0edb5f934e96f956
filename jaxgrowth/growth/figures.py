"""Figures of growth fits, posteriors and comparisons, and of covariates and random effects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from jaxgrowth.results.output.document import Columns
from jaxgrowth.results.output.style import (
    COLOURS,
    DASHES,
    POINTS,
    line_style,
    literal,
    panels,
    scatter_points,
)

_MOST_CURVES, _MOST_LABELS, _MOST_BARS = 150, 60, 400


def shade(ax: Any, x: Any, bands: Columns, of_fish: str, of_curve: str) -> None:
    """Whichever there are of the prediction interval and the curve's, with these labels."""
    for prefix, alpha, label in (("prediction_", 0.13, of_fish), ("", 0.4, of_curve)):
        if f"{prefix}lower" in bands:
            ends = bands[f"{prefix}lower"], bands[f"{prefix}upper"]
            ax.fill_between(x, *ends, color=COLOURS[0], alpha=alpha, lw=0, label=label)


def curve(
    fish: Columns,
    bands: Columns,
    length_name: str,
    age_name: str,
    reads: Columns | None = None,
    ignoring: Columns | None = None,
) -> Figure:
    """The fish, the curve and its two bands; and any reads, and the curve that trusts them."""
    figure, (ax,) = panels(size=(7.2, 4.6))
    shade(ax, bands["age"], bands, "95% of fish", "95% interval of the curve")
    if reads:
        scatter_points(ax, reads["age"], reads["length"], COLOURS[4])
        ax.scatter([], [], s=11, color=COLOURS[4], label="Reads, as read")
        ax.scatter([], [], s=11, color=POINTS, label="Fish, at their estimated age")
    scatter_points(ax, fish["age"], fish["length"])
    if ignoring:
        at = (ignoring["age"], ignoring["length"])
        ax.plot(*at, "--", color=COLOURS[1], zorder=3, label="Ignoring ageing error")
    ax.plot(bands["age"], bands["length"], color=COLOURS[0], label="Fitted curve")
    ax.set(xlabel=age_name, ylabel=literal(length_name))
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, loc="lower right", reverse=True)
    return figure


def groups(
    fish: Mapping[str, Columns], bands: Mapping[str, Columns], length_name: str, by: str
) -> Figure:
    """Each group's curve. Fish and intervals are coloured only while the colours last."""
    figure, (ax,) = panels(size=(7.6, 4.6))
    few, lines = len(bands) <= len(COLOURS), []
    if not few:
        age, length = (np.concatenate([f[k] for f in fish.values()]) for k in ("age", "length"))
        scatter_points(ax, age, length)
    for i, (label, band) in enumerate(bands.items()):
        colour = line_style(i)["color"]
        if few:
            scatter_points(ax, fish[label]["age"], fish[label]["length"], colour)
            _interval(ax, band, colour, 0.25)
        lines += ax.plot(band["age"], band["length"], **line_style(i))
    ax.set(xlabel="Age", ylabel=literal(length_name))
    ax.set_ylim(0, 1.08 * max(f["length"].max() for f in fish.values()))
    if len(lines) <= len(COLOURS) * len(DASHES):
        labels = [_short(label, 30) for label in bands]
        figure.legend(lines, labels, title=literal(by), frameon=False, loc="outside right upper")
    return figure


def residuals(fish: Columns, age_name: str) -> Figure:
    """Standardised residuals by age, with their running mean, and against normal quantiles."""
    from scipy.special import ndtri

    figure, (by_age, quantiles) = panels(1, 2, size=(4.8, 3.9), sharey=True)
    shown = np.isfinite(fish["residual"])
    age, residual = fish["age"][shown], fish["residual"][shown]
    count = fish["count"][shown] if "count" in fish else np.ones(len(age))
    by_age.axhline(0, color=POINTS, lw=0.8)
    scatter_points(by_age, age, residual)
    if len(age):
        edges = np.unique(np.quantile(age, np.linspace(0, 1, 11)[:-1], method="lower"))
        group = np.searchsorted(edges, age, side="right") - 1
        means = [np.bincount(group, count * a) / np.bincount(group, count) for a in (age, residual)]
        by_age.plot(*means, "o-", color=COLOURS[1], ms=4, label="Mean by age group")
        by_age.legend(frameon=False)
    by_age.set(xlabel=age_name, ylabel="Standardised residual")

    order = np.argsort(residual)
    below = (count[order].cumsum() - 0.5 * count[order]) / count.sum()
    scatter_points(quantiles, ndtri(below), residual[order])
    quantiles.axline((0, 0), slope=1, color=COLOURS[1], lw=1)
    quantiles.set(xlabel="Normal quantile")
    return figure


def spread(groups: Columns, length_name: str) -> Figure:
    """The SD of length in groups of fish, with 95% intervals, against their expected length."""
    figure, (ax,) = panels()
    length, seen, reach = groups["length"], groups["observed"], 1.96 / np.sqrt(2 * groups["count"])
    ax.plot(length, groups["expected"], color=COLOURS[0], label="Assumed")
    if not np.allclose(groups["at_true_age"], groups["expected"]):
        own = "Assumed, if true ages were known"
        ax.plot(length, groups["at_true_age"], ":", color=COLOURS[0], label=own)
    arms = seen * np.abs(np.expm1([-reach, reach]))
    ax.errorbar(length, seen, arms, fmt="o", ms=4, color=POINTS, lw=1, label="Observed")
    name = literal(length_name)
    ax.set(xlabel=f"Expected {name}", ylabel=f"SD of {name}")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, loc="lower right")
    return figure


def disagreement(observed: Columns, expected: Columns) -> Figure:
    """The share of pairs of reads at each difference, and the mean size of it by age."""
    figure, (shares, by_age) = panels(1, 2, size=(4.8, 3.9))
    reach = max(np.quantile(np.abs(np.append(observed["gap"], expected["gap"])), 0.998), 1e-9)
    whole = not (observed["gap"] % 1).any()
    step = np.ceil(reach / 15) if whole else reach / 10
    last = int(reach / step) + 1
    gaps = np.arange(-last, last + 1) * step
    edges = np.quantile(observed["age"], np.linspace(0, 1, 11)[:-1], method="lower")
    edges = np.unique(np.floor(edges) if whole else edges)  # a whole mean has only even gaps

    def summary(pairs: Columns) -> tuple[np.ndarray, list[np.ndarray]]:
        count, place = pairs["count"], np.round(pairs["gap"] / step).clip(-last, last) + last
        group = np.searchsorted(edges[1:], pairs["age"], side="right")
        number = np.bincount(group, count)
        sums = (np.bincount(group, count * a) for a in (pairs["age"], np.abs(pairs["gap"])))
        means = [each[number > 0] / number[number > 0] for each in sums]
        return np.bincount(place.astype(int), count, len(gaps)) / count.sum(), means

    (seen, seen_means), (due, due_means) = summary(observed), summary(expected)
    shares.bar(gaps, seen, 0.85 * step, color="#b8c2c9", label="Observed")
    shares.plot(gaps, due, "o-", ms=3, label="Expected")
    shares.set(xlabel="Later read less the first (ends hold the rest)", ylabel="Share of pairs")
    shares.xaxis.get_major_locator().set_params(integer=whole)
    by_age.plot(*due_means, label="Expected")
    by_age.plot(*seen_means, "o", ms=4, color=POINTS, label="Observed")
    by_age.set(xlabel="Mean of the two reads", ylabel="Mean absolute difference")
    by_age.set_ylim(bottom=0)
    for ax in (shares, by_age):
        ax.legend(frameon=False)
    return figure


def composition(shares: Columns) -> Figure:
    """The share of reads at each age, beside the fitted distribution of true ages."""
    figure, (ax,) = panels()
    ax.bar(shares["age"], shares["reads"], color="#b8c2c9", label="Reads")
    ax.plot(shares["age"], shares["fitted"], "o-", ms=3, label="True ages, fitted")
    seen = shares["age"][(shares["reads"] > 0) | (shares["fitted"] > 1e-3)]
    ax.set(xlabel="Age", ylabel="Share", xlim=(-0.8, seen.max(initial=1) + 0.8))
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False)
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
        lines += ax.plot(band["age"], band["length"], lw=1.8, **line_style(i))
        for side in ("prediction_lower", "prediction_upper"):
            ax.plot(band["age"], band[side], lw=0.6, **line_style(i))
    ax.set(xlabel="Age (fish are at their mean read)", ylabel=literal(length))
    ax.set_ylim(bottom=0)
    ax.legend(lines, [literal(label) for label in bands], frameon=False, loc="lower right")
    return figure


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
            _interval(ax, band, line_style(i)["color"], 0.2)
            lines += ax.plot(band["age"], band["length"], **line_style(i))
        ax.set(xlabel="Age", ylabel=literal(length))
        ax.legend(lines, list(map(_short, bands)), title=literal(name), frameon=False)
    for ax in axes[len(curves) :]:
        ax.set_visible(False)
    axes[0].set_ylim(bottom=0)
    return figure


def group_effects(
    table: Columns, labels: Sequence[str], parameters: Sequence[str], by: str
) -> Figure:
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


def _interval(ax: Any, band: Columns, colour: str, alpha: float) -> None:
    ax.fill_between(band["age"], band["lower"], band["upper"], color=colour, alpha=alpha, lw=0)


def _short(label: str, longest: int = 20) -> str:
    return literal(label if len(label) <= longest else label[: longest - 3] + "...")
