"""Figures of studies of assessments. Most have a group of boxes for each scenario.

In those, the first method is the baseline, which sees the data without error.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxgrowth.results.output.style import COLOURS, POINTS, line_style, literal, panels

Measure = Callable[[Any, Any], np.ndarray]
"""From a method's fits and the baseline's, a value for each replicate, or NaN."""

_PALETTE = ("#bbbbbb", *COLOURS)


def percent_error(name: str) -> Measure:
    """Against the truth, averaged over years or ages."""

    def measure(fits: Any, _: Any) -> np.ndarray:
        own = fits.select(name)
        known = (own.truth != 0).all(0)  # an age that is never caught has no selectivity
        return 100 * (own.estimate / own.truth - 1)[:, known].mean(1)

    return measure


def against_baseline(name: str) -> Measure:
    """Against the estimate from the same replicate without ageing error, averaged over years."""

    def measure(fits: Any, baseline: Any) -> np.ndarray:
        change = fits.select(name).estimate / baseline.select(name).estimate - 1
        return np.where(baseline.converged, 100 * change.mean(1), np.nan)

    return measure


def called_correctly(name: str, years: slice = slice(None)) -> Measure:
    """The percent of years in which a ratio is on the same side of 1 as the true one."""

    def measure(fits: Any, _: Any) -> np.ndarray:
        own = fits.select(name)
        right = np.where(np.isnan(own.estimate), np.nan, (own.estimate > 1) == (own.truth > 1))
        return 100 * np.where(np.isnan(own.truth), np.nan, right)[:, years].mean(1)

    return measure


def errors(results: Any) -> Figure:
    names = {"f_max": "f", "selectivity": "Selectivity", "recruits": "Recruits", "ssb": "Spawners"}
    return _boxes(results, {f"{text}\nerror (%)": percent_error(n) for n, text in names.items()})


def ratios(results: Any) -> Figure:
    names = {"f_ratio": "f / F_MSY", "ssb_ratio": "Spawners / N_MSY"}
    return _boxes(results, {f"{t}\nchange (%)": against_baseline(n) for n, t in names.items()})


def status(results: Any) -> Figure:
    names = {"f_ratio": "Overfishing", "ssb_ratio": "Overfished"}
    measures = {
        f"{text}\nright, {when} (%)": called_correctly(name, years)
        for when, years in (("all years", slice(None)), ("last year", slice(-1, None)))
        for name, text in names.items()
    }
    return _boxes(results, measures, bars=True)


def risks(results: Any) -> Figure:
    """Over all years and scenarios, the share of years that were so, in bands of the risk given."""
    figure, axes = panels(1, 2, (4.0, 4.2), sharey=True)
    fits = [results.fits(scenario) for scenario in results.scenarios]
    for ax, name in zip(axes, ("overfishing", "overfished"), strict=True):
        ax.plot([0, 1], [0, 1], ":", color=POINTS, lw=1)
        for m, method in enumerate(results.methods):
            own = [each[method].select(name) for each in fits]
            given = np.concatenate([f.estimate[f.converged].ravel() for f in own])
            true = np.concatenate([f.truth[f.converged].ravel() for f in own])
            given, true = given[np.isfinite(given)], true[np.isfinite(given)]
            band = np.unique(np.minimum(given * 10, 9).astype(int), return_inverse=True)[1]
            x, y = (np.bincount(band, values) / np.bincount(band) for values in (given, true))
            ax.plot(x, y, marker="o", ms=4, label=" " + literal(method), **line_style(m))
        ax.set(xlabel="Risk given", title=name.capitalize(), xlim=(0, 1), ylim=(0, 1))
    axes[0].set_ylabel("Share of years in which it was so")
    entries = axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _boxes(results: Any, measures: Mapping[str, Measure], bars: bool = False) -> Figure:
    """Of the converged fits that have a value. A bar is their mean."""
    step = 0.85 / len(results.methods)
    inches = min(max(2 + 0.22 * len(results.scenarios) * len(results.methods), 7), 20)
    figure, axes = panels(len(measures), 1, (inches, 2.0 + 0.6 / len(measures)), sharex=True)
    colours = {method: _PALETTE[m % len(_PALETTE)] for m, method in enumerate(results.methods)}
    for place, scenario in enumerate(results.scenarios):
        by_method = results.fits(scenario)
        baseline = by_method[results.methods[0]]
        for m, (method, fits) in enumerate(by_method.items()):
            x = place + step * (m - (len(by_method) - 1) / 2)
            for ax, measure in zip(axes, measures.values(), strict=True):
                with np.errstate(all="ignore"):
                    values = measure(fits, baseline)[fits.converged]
                if not len(values := values[np.isfinite(values)]):
                    continue
                if bars:
                    ax.bar(x, values.mean(), 0.8 * step, color=colours[method])
                    continue
                q = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])
                ax.vlines(x, q[0], q[4], colours[method], lw=1)
                ax.bar(x, q[3] - q[1], 0.8 * step, q[1], color=colours[method])
                ax.hlines(q[2], x - 0.4 * step, x + 0.4 * step, "black", lw=1.2)
    for ax, label in zip(axes, measures, strict=True):
        ax.axhline(100 * bars, color=POINTS, lw=0.6, zorder=0)
        ax.set_ylabel(label)
        ax.use_sticky_edges = bars
        if not bars and ax.get_ylim()[1] > 400:
            ax.set_yscale("symlog", linthresh=100, linscale=2)
    labels = [literal(name.removeprefix("matrix=")[-30:]) for name in results.scenarios]
    axes[-1].set_xticks(range(len(labels)), labels)
    handles = [Patch(color=colour, label=" " + literal(name)) for name, colour in colours.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False)
    return figure
