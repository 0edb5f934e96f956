"""Figures of ageing error."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from jaxgrowth.ageing.data.precision import by_modal_age
from jaxgrowth.results.output.document import Columns
from jaxgrowth.results.output.style import COLOURS, POINTS, grid, literal, panels, whole_ticks

if TYPE_CHECKING:
    from jaxgrowth.ageing.matrix.matrix import AgeingMatrix

_MOST_LABELLED = 18
_Z = 1.96


def age_bias(names: Sequence[str], reads: np.ndarray) -> Figure:
    """The age-bias plot of Campana et al. (1995) for two columns of `reads`, with bars of an SD."""
    figure, (ax,) = panels(size=(5.0, 4.8))
    reads = np.floor(reads)
    cells, fish = np.unique(reads, axis=0, return_counts=True)
    ends = reads.min() - 0.8, reads.max() + 0.8
    ax.plot(ends, ends, color="#b8c2c9", lw=1, zorder=0)
    if np.ptp(reads) <= _MOST_LABELLED:
        for (x, y), count in zip(cells, fish, strict=True):
            ax.text(x, y, count, ha="center", va="center", size=8, color=POINTS)
        aside = 0.33
    else:
        area = (220 / np.ptp(ends)) ** 2 * 2
        ax.scatter(*cells.T, s=2 + area * fish / fish.max(), color=POINTS, alpha=0.4, lw=0)
        ax.set_title(f"The largest circle is {fish.max()} fish", size=9, loc="left")
        aside = 0.0
    table = by_modal_age(reads[:, 1:], reads[:, 0])
    age, sd = table["modal_age"] + aside, np.nan_to_num(table["sd"])
    ax.errorbar(age, table["mean_read"], sd, fmt="o", ms=3, lw=1, color=COLOURS[1])
    ax.set(xlabel=literal(names[0]), ylabel=literal(names[1]), xlim=ends, ylim=ends, aspect="equal")
    whole_ticks(ax.xaxis, ax.yaxis)
    return figure


def modal_bias(tables: Mapping[str, Columns]) -> Figure:
    """A panel for each reader's mean read and SD against the modal age, all on one scale."""
    columns = math.ceil(math.sqrt(len(tables)))
    figure, axes = grid(len(tables), columns, (3.2, 3.2) if columns <= 4 else (2.3, 2.4))
    shown = np.concatenate(
        [[t["modal_age"], t["mean_read"], t["mean_read"] + t["sd"]] for t in tables.values()]
    )
    ends = np.nanmin(shown) - 0.8, np.nanmax(shown) + 0.8
    for ax, (name, table) in zip(axes, tables.items(), strict=True):
        age, mean, alone = table["modal_age"], table["mean_read"], table["fish"] == 1
        ax.plot(ends, ends, color="#b8c2c9", lw=1, zorder=0)
        ax.vlines(age, mean - table["sd"], mean + table["sd"], color=COLOURS[1], lw=1)
        ax.plot(age[~alone], mean[~alone], "o", ms=3.5, color=COLOURS[1])
        ax.plot(age[alone], mean[alone], "o", ms=3.5, color=COLOURS[1], mfc="white")
        ax.set_title(literal(name), size=10, loc="left")
        ax.text(0.97, 0.04, f"{table['fish'].sum()} fish", transform=ax.transAxes, ha="right")
        ax.set(xlim=ends, ylim=ends)
        whole_ticks(ax.xaxis, ax.yaxis, most=6)
    figure.supxlabel("Modal age")
    figure.supylabel("Mean read ± SD")
    return figure


def agreement_by_age(table: Columns) -> Figure:
    """Percent agreement, and the number of fish behind it."""
    figure, (top, bottom) = panels(2, 1, (6.4, 2.4), sharex=True, height_ratios=[3, 1])
    top.plot(table["age"], table["percent_within_one"], "s-", ms=3, label="Within one year")
    top.plot(table["age"], table["percent_agreement"], "o-", ms=3, label="Exact")
    top.set(ylabel="Agreement (%)", ylim=(-3, 103))
    figure.legend(frameon=False, loc="outside upper right", ncols=2)
    bottom.bar(table["age"], table["n"], color="#b8c2c9")
    bottom.set(xlabel="First read", ylabel="Fish")
    whole_ticks(bottom.xaxis)
    return figure


def heat_map(matrix: "AgeingMatrix") -> Figure:
    """P(read | true age), with true ages down the side as in its table."""
    figure, (ax,) = panels(size=(6.4, 5.2))
    p, true, read = np.asarray(matrix.probabilities), matrix.true_ages, matrix.read_ages
    extent = read[0] - 0.5, read[-1] + 0.5, true[-1] + 0.5, true[0] - 0.5
    image = ax.imshow(p, cmap="Blues", vmin=0, vmax=1, extent=extent, aspect="auto")
    if max(p.shape) <= _MOST_LABELLED:
        for i, j in np.argwhere(p >= 0.005):
            text, colour = f"{p[i, j]:.2f}".removeprefix("0"), "white" if p[i, j] > 0.6 else POINTS
            ax.text(read[j], true[i], text, ha="center", va="center", size=8, color=colour)
    else:
        # Old fish spread over many reads, and would be all but white on a linear scale.
        from matplotlib.colors import PowerNorm

        image.set_norm(PowerNorm(0.5, 0, 1))
    figure.colorbar(image, ax=ax, label="Probability of the read")
    ax.set(xlabel="Read age", ylabel="True age")
    whole_ticks(ax.xaxis, ax.yaxis)
    return figure


def readers(table: Columns, youngest: int) -> Figure:
    """SD and bias by true age, and the observed bias where ages are known."""
    table = {heading: column[table["age"] >= youngest] for heading, column in table.items()}
    if len(set(table["reader"])) > len(COLOURS):
        return _readers_apart(table)
    figure, axes = panels(1, 2, size=(5.0, 4.2))
    for i, name in enumerate(dict.fromkeys(table["reader"])):
        rows, colour = table["reader"] == name, COLOURS[i]
        age = table["age"][rows]
        for ax, key in zip(axes, ("sd", "bias"), strict=True):
            value, half = table[key][rows], _Z * table[f"{key}_se"][rows]
            ax.fill_between(age, value - half, value + half, color=colour, alpha=0.12, lw=0)
            # Dashes of different lengths keep readers who share a curve visible.
            ax.plot(age, value, color=colour, dashes=(8 - i, i), label=literal(name))
        if "known_fish" in table:
            area = 8 + 50 * table["known_fish"][rows] / max(table["known_fish"].max(), 1)
            axes[1].scatter(age, table["observed_bias"][rows], area, color=colour, lw=0)
            axes[1].set_title("Circles: observed in fish of known age", size=9, loc="left")
    axes[0].set(xlabel="True age", ylabel="SD of a read (years)")
    axes[0].set_ylim(0, 1.5 * table["sd"].max() + 1e-3)
    axes[1].set(xlabel="True age", ylabel="Bias (years)")
    lines = axes[0].get_lines()
    axes[0].legend(lines, [line.get_label() for line in lines], frameon=False, loc="upper left")
    whole_ticks(*(ax.xaxis for ax in axes))
    return figure


def _readers_apart(table: Columns) -> Figure:
    """A panel for each reader, when there are too many to tell apart by colour."""
    names = list(dict.fromkeys(table["reader"]))
    figure, axes = grid(len(names), math.ceil(math.sqrt(len(names))), (2.3, 2.0))
    values = np.concatenate([table["sd"], table["bias"], table.get("observed_bias", [])])
    margin = 0.15 * (np.nanmax(values) - np.nanmin(values))
    for ax, name in zip(axes, names, strict=True):
        own = {heading: column[table["reader"] == name] for heading, column in table.items()}
        ax.axhline(0, color="#b8c2c9", lw=1)
        for key, label, colour in (("sd", "SD", COLOURS[0]), ("bias", "Bias", COLOURS[1])):
            value, half = own[key], _Z * own[f"{key}_se"]
            ax.fill_between(own["age"], value - half, value + half, color=colour, alpha=0.15, lw=0)
            ax.plot(own["age"], value, color=colour, label=label)
        if "known_fish" in own:
            label = "Bias observed in fish of known age"
            ax.plot(own["age"], own["observed_bias"], ".", color=COLOURS[1], label=label)
        ax.set_title(literal(name), size=10, loc="left")
        ax.set_ylim(np.nanmin(values) - margin, np.nanmax(values) + margin)
        whole_ticks(ax.xaxis, most=6)
        ax.locator_params("y", nbins=6)
    lines = axes[0].get_legend_handles_labels()
    figure.legend(*lines, frameon=False, loc="outside upper right", ncols=3)
    figure.supxlabel("True age")
    figure.supylabel("Years")
    return figure


def proportions(table: Columns) -> Figure:
    """The true-age proportions of each data set."""
    sets = np.unique(table["data_set"])
    figure, axes = grid(len(sets), 3, (5.0, 3.6))
    for ax, number in zip(axes, sets, strict=True):
        age, share, se = (
            table[k][table["data_set"] == number] for k in ("age", "proportion", "se")
        )
        ax.bar(age, share, color="#b8c2c9")
        ax.vlines(age, np.maximum(share - _Z * se, 0), share + _Z * se, color=POINTS, lw=1)
        ax.set(xlabel="True age", ylabel="Share", title=f"Data set {number}" * (len(sets) > 1))
        whole_ticks(ax.xaxis)
    return figure
