"""A figure for each part of a life history. The joint fit is blue, and the classical one orange."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxgrowth.growth import figures as of_growth
from jaxgrowth.life_history.data.specimens import LifeData
from jaxgrowth.life_history.model.ogive import LOG_19
from jaxgrowth.results.output.document import Columns
from jaxgrowth.results.output.style import COLOURS, POINTS, literal, panels, scatter_points

_JOINT: dict[str, Any] = {"color": COLOURS[0]}
_CLASSICAL: dict[str, Any] = {"color": COLOURS[1], "ls": "--"}
_Z = 1.96
_BINS = 24


def growth(fish: Columns, bands: Columns, classical: Any, length: str) -> Figure:
    figure = of_growth.curve(fish, bands, length, "Age")
    if classical is not None:
        (ax,) = figure.axes
        ax.plot(bands["age"], classical, label="Least squares on the first read", **_CLASSICAL)
        ax.legend(frameon=False, loc="lower right", reverse=True)
    return figure


def maturity(
    data: LifeData, read: Any, at_age: Any, p: Mapping[str, float], classical: Any, length: str
) -> Figure:
    """At age, against the first read, and at length."""
    figure, axes = panels(1, (at_age is not None) + ("l50" in p), size=(4.9, 3.9), sharey=True)
    axes[0].set(ylabel="Share mature", ylim=(-0.04, 1.04))
    if at_age is not None:
        ax, age = axes[0], at_age["age"]
        _shares(ax, read, data, "By first read", data.fish.fraction)
        _band(ax, age, at_age["mature"], at_age["mature_se"], "At true age", top=1)
        if "a50" in classical:
            ends = (classical[name][0] for name in ("a50", "a95"))
            ax.plot(age, _logistic(age, *ends), label="Logistic in the read", **_CLASSICAL)
        last = min(age[-1], 2 * p["a95"] + 1)
        ax.set(xlabel="Age", xlim=(-0.02 * last, 1.02 * last))
        ax.legend(frameon=False, loc="lower right")
    if "l50" in p:
        size = data.fish.length
        grid = np.linspace(np.nanmin(size), np.nanmax(size), 200)
        _shares(axes[-1], size, data, None)
        axes[-1].plot(
            grid, p.get("mature_ceiling", 1) * _logistic(grid, p["l50"], p["l95"]), **_JOINT
        )
        axes[-1].set(xlabel=literal(length))
    return figure


def _logistic(x: np.ndarray, middle: float, top: float) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * LOG_19 * (x - middle) / (top - middle))


def _shares(ax: Any, x: np.ndarray, data: LifeData, label: str | None, shift: Any = None) -> None:
    """The fish are grouped by `x`, and each group is drawn at its mean of `x + shift`."""
    place = x if shift is None else x + shift
    used = ~np.isnan(place + data.mature) & (data.count > 0)
    x, mature, count = x[used], data.mature[used], data.count[used]
    whole = label and not (x % 1).any()
    bins = x if whole else np.floor((x - x.min()) / np.ptp(x) * (_BINS - 1e-9))
    group = np.unique(bins, return_inverse=True)[1]
    fish = np.bincount(group, count)
    means = (np.bincount(group, count * a) / fish for a in (place[used], mature))
    ax.scatter(*means, s=6 + 90 * fish / fish.max(), color=POINTS, alpha=0.55, lw=0, label=label)


def _band(ax: Any, x: Any, y: Any, se: Any, label: str | None, top: float = np.inf) -> None:
    ends = (np.clip(y + side * _Z * se, 0, top) for side in (-1, 1))
    ax.fill_between(x, *ends, alpha=0.25, lw=0, **_JOINT)
    ax.plot(x, y, label=label, **_JOINT)


def weight(
    data: LifeData, wild: Any, p: Mapping[str, float], at_age: Any, length: str, name: str
) -> Figure:
    figure, axes = panels(1, 1 + (at_age is not None), size=(4.9, 3.9))
    used, size = (data.weight > 0) & ~wild, data.fish.length
    scatter_points(axes[0], size[used], data.weight[used])
    grid = np.linspace(np.nanmin(size[used]), np.nanmax(size[used]), 200)
    mean = p["weight_a"] * grid ** p["weight_b"] * np.exp(0.5 * p["weight_sigma"] ** 2)
    axes[0].plot(grid, mean, **_JOINT)
    axes[0].set(xlabel=literal(length), ylabel=literal(name))
    if at_age is not None:
        _band(axes[1], at_age["age"], at_age["weight"], at_age["weight_se"], None)
        axes[1].set(xlabel="Age", ylabel=f"Mean {literal(name)}")
    for ax in axes:
        ax.set_ylim(bottom=0)
    return figure


def composition(shares: Columns) -> Figure:
    figure, (ax,) = panels(size=(7.2, 4.0))
    age, share, half = shares["age"], shares["share"], _Z * shares["se"]
    ax.bar(age, shares["classical"], color=COLOURS[1], alpha=0.35, label="Classical")
    bars = [np.minimum(half, share), half]
    ax.errorbar(age, share, bars, fmt="o", ms=3.5, lw=1, label="True ages", **_JOINT)
    ax.set(xlabel="Age", ylabel="Share")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False, reverse=True)
    return figure


def catch_rates(
    age: np.ndarray, index: np.ndarray, limb: np.ndarray, p: Mapping[str, float]
) -> Figure:
    figure, (ax,) = panels(size=(7.2, 4.2))
    ages, place = np.unique(age, return_inverse=True)
    index, used = np.bincount(place, index), np.isin(ages, limb)
    ax.plot(ages[used], index[used], "o", ms=4, **_JOINT)
    if (rest := ~used & (index > 0)).any():
        ax.plot(ages[rest], index[rest], "o", ms=4, mfc="none", color=POINTS, label="Not used")
    line = np.exp(p["log_index"] - p["z"] * (limb - limb[0]))
    ax.plot(limb, line, label=f"z = {p['z']:.3f}", **_JOINT)
    ax.set(xlabel="Age", ylabel="Index", yscale="log")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False)
    return figure


def mortality(shares: Columns, classes: Columns, label: str, classical: float, full: int) -> Figure:
    figure, (ax,) = panels(size=(7.2, 4.2))
    age, read = shares["age"], np.where(shares["classical"] > 0, shares["classical"], np.nan)
    ax.plot(age, shares["share"], "o", ms=4, label="True ages", **_JOINT)
    within = classes["age"] <= age[-1]
    ax.plot(classes["age"][within], classes["curve"][within], label=label, **_JOINT)
    ax.plot(age, read, "x", ms=4, color=COLOURS[1], label="Classical")
    if np.isfinite(classical):
        line = np.nansum(read[full:]) * -np.expm1(-classical) * np.exp(-classical * (age - full))
        ax.plot(age[full:], line[full:], label=f"Chapman-Robson, z = {classical:.3f}", **_CLASSICAL)
    ax.set(xlabel="Age", ylabel="Share", yscale="log")
    ax.set_ylim(0.2 * np.nanmin(read), 2 * max(np.nanmax(read), shares["share"].max()))
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False)
    return figure
