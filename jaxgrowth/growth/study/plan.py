"""`plan`: how many fish and reads a target precision needs, and its report."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxgrowth._version import __version__
from jaxgrowth.errors import InputError
from jaxgrowth.growth.study.designs import (
    LEAST_CONVERGED,
    QUANTITIES,
    Costs,
    Design,
    appraise,
    checked_target,
    designs,
    study_of,
    upper_rmse,
)
from jaxgrowth.growth.study.plan_truth import Stock, stock_of
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet, as_columns, cell
from jaxgrowth.results.result import Result
from jaxgrowth.study.calls import run_study

_LEAST_REPLICATES = 20
_BINS_TO_LINF = 25
_MOST_BIAS_SHARE = 0.5  # of the RMSE: a 95% interval then covers 91% of the time

Row = Mapping[str, Any]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class SamplingPlan(Result):
    """`designs` has a row for each design, cheapest first, and `to_frame()` is the same."""

    designs: list[dict[str, Any]]
    _stock: Stock
    _settings: dict[str, Any]

    @property
    def cheapest(self) -> dict[str, Any] | None:
        """The cheapest design that meets the target, if any does."""
        return next((row for row in self.designs if row["meets_target"]), None)

    @property
    def ok(self) -> bool:
        """Whether any fit converged."""
        return any(row["convergence_rate"] for row in self.designs)

    def _notices(self) -> list[Notice]:
        return list(self._document().warnings)

    def _json(self) -> dict[str, Any]:
        return {
            "cheapest": self.cheapest,
            "designs": self.designs,
            "truth": self._stock.options,
            **self._settings,
            "warnings": self.warnings,
            "version": __version__,
        }

    def _document(self) -> Document:
        rows, cheapest, settings = self.designs, self.cheapest, self._settings
        truth, pilot_facts, pilot_warnings = self._stock
        target, costs = settings["target"], settings["costs"]
        numbers = ", ".join(
            f"{name} {value:.4g}"
            for name, value in truth.items()
            if type(value) in (int, float) and name != "first_age"
        )
        facts = [
            *pilot_facts,
            f"Truth: {numbers}." + " Ages are drawn from the pilot's." * ("composition" in truth),
            f"A fish costs {cell(costs['fish'])} and a read {cell(costs['read'])}.",
            f"Each design was simulated {settings['replicates']:,} times. Errors are root mean "
            "squares, as a percentage of the truth.",
        ]
        if settings["length_bin"]:
            facts[-2] += f" A length alone costs {cell(costs['length'])}."
            facts[-1] += f" Length bins are {cell(settings['length_bin'])} wide."
        wanted = " and ".join(f"{100 * limit:.3g}% in {name}" for name, limit in target.items())
        if cheapest:
            facts.append(f"Cheapest for {wanted}: {_name(cheapest)}, at {cell(cheapest['cost'])}.")
        elif not target:
            facts.append(
                "Give a target, such as k=10%, to be told the cheapest design that meets it."
            )

        warnings = list(pilot_warnings)
        if target and not cheapest:
            warnings.append(
                Notice("target_missed", f"No design meets {wanted}.", _way_out(rows, target))
            )
        if shaky := [row for row in rows if row["convergence_rate"] < LEAST_CONVERGED]:
            worst = min(shaky, key=lambda row: row["convergence_rate"])
            warnings.append(
                Notice(
                    "failed_fits",
                    f"In {len(shaky)} of the designs over {1 - LEAST_CONVERGED:.0%} of fits "
                    f"failed, and their errors leave those out. The worst is {_name(worst)}, where "
                    f"{worst['convergence_rate']:.0%} converged.",
                )
            )
        sheets = [
            Sheet("designs", "Every measure of each design", lambda: as_columns(rows), brief=False),
            Sheet("overview", "Designs, cheapest first", lambda: _overview(rows, bool(target))),
        ]
        caption = (
            "The error that each design leaves, with its 95% Monte Carlo interval, against its "
            "cost. Open points are designs in which over 5% of fits failed."
        )
        plots = [Plot("precision", caption, lambda: _figure(rows, cheapest, target))]
        return Document("Sampling plan", facts, warnings, sheets, plots if self.ok else [])


def plan(
    pilot: Any = None,
    *,
    fish_cost: float,
    read_cost: float,
    length_cost: float | None = None,
    target: Mapping[str, float] | None = None,
    truth: Mapping[str, float] | None = None,
    fish: Sequence[int] = (50, 100, 200, 300, 500),
    reads: Sequence[int] = (1, 2, 3),
    measured: int | None = None,
    length_bin: float | None = None,
    replicates: int = 200,
    seed: int = 0,
    device: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> SamplingPlan:
    """Simulate designs of `fish` by `reads`, and find the cheapest that meets a target.

    `pilot` is a file, a data frame, a `GrowthData` or a growth fit; `truth` states values in place
    of it, or of some of its own. `target` is the largest relative RMSE wanted, as {"k": 0.1}. With
    `measured`, each design is also tried by choosing its fish evenly across length bins from that
    many, of which the rest cost `length_cost` each.
    """
    chosen, wanted = designs(fish, reads, measured), checked_target(target)
    if measured is None and (length_cost, length_bin) != (None, None):
        raise InputError("a length's cost and a length bin need measured, the fish to choose from.")
    if measured is not None and length_cost is None:
        raise InputError("measured needs the cost of a fish that is only measured: --length-cost.")
    if not isinstance(replicates, numbers.Integral) or replicates < _LEAST_REPLICATES:
        raise InputError(f"replicates must be at least {_LEAST_REPLICATES}, not {replicates!r}.")
    costs = Costs(fish_cost, read_cost, length_cost or 0)
    stock = stock_of(pilot, truth or {})
    if measured is not None and length_bin is None:
        length_bin = float(f"{stock.options['linf'] / _BINS_TO_LINF:.1g}")

    rows: list[dict[str, Any]] = []

    def moved(done: int, total: int) -> None:
        if progress:
            progress(len(rows) * replicates + done, len(chosen) * replicates)

    # By length first, since that study has all the other's settings and checks them.
    for by_length in (True, False):
        if kin := [design for design in chosen if bool(design.measured) == by_length]:
            config = study_of(kin, stock.options, length_bin)
            study = run_study(
                config, replicates=replicates, seed=seed, device=device, progress=moved
            )
            rows += [appraise(design, study._summary.rows, costs, wanted) for design in kin]
    rows.sort(key=lambda row: (row["cost"], row["k_relative_rmse"]))
    settings = {"costs": vars(costs), "target": wanted, "length_bin": length_bin}
    return SamplingPlan(rows, stock, {**settings, "replicates": replicates, "seed": seed})


def _name(row: Row) -> str:
    pool = row["measured"] if row["selection"] == "by length" else None
    return Design(row["fish"], row["reads"], pool).name


def _way_out(rows: Sequence[Row], target: Mapping[str, float]) -> str:
    def excess(row: Row) -> float:
        return max(upper_rmse(row, name) / limit for name, limit in target.items())

    sound = [row for row in rows if row["convergence_rate"] >= LEAST_CONVERGED]
    if not sound:
        return "Too many fits failed in every one: try more fish."
    best = min(sound, key=excess)
    if any(abs(best[f"{n}_relative_bias"]) > _MOST_BIAS_SHARE * v for n, v in target.items()):
        return f"The nearest is {_name(best)}. It is biased, so more fish alone may not be enough."
    needed = float(f"{best['fish'] * excess(best) ** 2:.2g}")
    return f"The nearest is {_name(best)}: try about {max(needed, best['fish'] + 10):,.0f} fish."


def _overview(rows: Sequence[Row], judged: bool) -> Columns:
    def percent(key: str) -> list[float]:
        return [float(f"{100 * row[key]:.3g}") if row[key] >= 0 else math.nan for row in rows]

    columns = as_columns(rows, ("cost", "selection", "fish", "reads"))
    columns |= {f"{name} error %": percent(f"{name}_relative_rmse") for name in QUANTITIES}
    columns["converged %"] = percent("convergence_rate")
    if judged:
        columns["meets target"] = ["yes" if row["meets_target"] else "no" for row in rows]
    return columns


def _figure(rows: Sequence[Row], cheapest: Row | None, target: Mapping[str, float]) -> Any:
    import numpy as np
    from matplotlib import ticker  # slow to import

    from jaxgrowth.results.output.style import COLOURS, POINTS, panels

    figure, axes = panels(1, len(QUANTITIES), (4.6, 4.2))
    reads = sorted({row["reads"] for row in rows})
    for ax, name in zip(axes, QUANTITIES, strict=True):
        key = f"{name}_relative_rmse"
        for selection, count in sorted({(r["selection"], r["reads"]) for r in rows}):
            own = [r for r in rows if (r["selection"], r["reads"]) == (selection, count)]
            keys = ("cost", key, f"{key}_mcse", "convergence_rate")
            cost, error, noise, rate = np.array([[row[k] for row in own] for k in keys])
            colour = COLOURS[reads.index(count) % len(COLOURS)]
            marker, line = ("o", "-") if selection == "random" else ("s", "--")
            label = f"{count} read{'s' * (count > 1)}, {selection}"
            style = {"color": colour, "marker": marker, "markersize": 4}
            ax.plot(cost, 100 * error, line, label=label, linewidth=1.2, **style)
            low = np.maximum(error - 1.96 * noise, error / 2)
            ax.vlines(cost, 100 * low, 100 * (error + 1.96 * noise), colour, linewidth=0.7)
            shaky = rate < LEAST_CONVERGED
            ax.plot(cost[shaky], 100 * error[shaky], linestyle="", mfc="white", **style)
        if name in target:
            ax.axhline(100 * target[name], color=POINTS, linestyle=":", label="Target")
        if cheapest:
            ring = {"markersize": 12, "mfc": "none", "color": "black", "label": "Cheapest"}
            ax.plot(cheapest["cost"], 100 * cheapest[key], "o", **ring)
        ax.set(xscale="log", yscale="log", xlabel="Cost", ylabel=f"Error in {name} (%)")
        for axis, steps in ((ax.xaxis, (1, 2, 5)), (ax.yaxis, (1, 1.5, 2, 3, 5, 7))):
            wide = np.divide(*axis.get_view_interval()) < 0.2
            axis.set_major_locator(ticker.LogLocator(subs=steps) if wide else ticker.MaxNLocator(5))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
            axis.set_minor_locator(ticker.NullLocator())
    entries = {n: h for ax in axes for h, n in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, frameon=False)
    return figure
