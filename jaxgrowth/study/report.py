"""What a study has to say: its facts, warnings, tables and figures."""

import collections
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxgrowth.engine.contract.status import Status
from jaxgrowth.errors import spans
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Columns, Document, Plot, Sheet, as_columns
from jaxgrowth.results.result import drawing
from jaxgrowth.study import catalogue
from jaxgrowth.study.config import Config, blame
from jaxgrowth.study.results import Results
from jaxgrowth.study.shards import WHOLE, owners

_MOST_PRINTED_ROWS, _MOST_SHOWN, _MOST_LISTED = 60, 8, 5
_PLACE = ("scenario", "method", "parameter")
_BRIEF = (*_PLACE, "truth", "mean", "bias", "bias_mcse", "rmse", "mean_se", "coverage")


def tally(results: Results) -> dict[str, int]:
    """How many fits are stored, how many of them failed, and how many are still to be run."""
    outcomes = results._summary.outcomes
    fits, failed = (sum(outcome[key] for outcome in outcomes) for key in ("fits", "failed"))
    missing = len(results.methods) * sum(gap.size for gap in results._summary.gaps)
    return {"fits": fits, "failed": failed, "missing": missing}


def unfinished(results: Results) -> dict[str, list[Any]]:
    """The missing runs of replicates, and the shards that they belong to if it ran in shards."""
    gaps, shards = results._summary.gaps, results._shards
    return {
        "missing_replicates": [
            {"scenario": results.scenarios[gap.scenario], "first": gap.start, "last": gap.stop - 1}
            for gap in gaps
        ],
        "missing_shards": owners(gaps, shards, results.replicates) if shards > 1 else [],
    }


def _what_is_missing(results: Results) -> list[str]:
    runs, shards = unfinished(results).values()
    listed = [f"{run['first']} to {run['last']} of {run['scenario']!r}" for run in runs]
    more = f"; and {len(runs) - _MOST_LISTED:,} more runs" if len(runs) > _MOST_LISTED else ""
    lines = [f"Missing replicates: {'; '.join(listed[:_MOST_LISTED])}{more}."]
    if shards:
        numbers = spans(shards).replace(" ", "")  # as a job array's indices are written
        lines.append(f"Unfinished shards, of {results._shards}: {numbers}.")
    return lines


def hopeless(results: Results) -> list[str]:
    """The methods of which no fit converged."""
    outcomes = results._summary.outcomes
    working = {o["method"] for o in outcomes if o["failed"] < o["fits"]}
    return [method for method in results.methods if outcomes and method not in working]


def warnings(results: Results) -> Iterator[Notice]:
    count = tally(results)
    if count["missing"]:
        yield Notice(
            "unfinished",
            f"The study is unfinished: {count['missing']:,} fits are missing or damaged.",
            "Run it again into the same folder to complete it.",
        )
        yield from [Notice("missing_fits", line) for line in _what_is_missing(results)]
    if any(run.get("jaxgrowth") == "0.1.0" for run in results._runs) and _has_priors(
        results._config
    ):
        yield Notice(
            "swapped_priors",
            "Some fits were made by jaxgrowth 0.1.0, which could swap a prior's arguments "
            "when its cache was warm.",
            "Run the study again into a new folder.",
        )
    yield from [
        Notice("no_fit_converged", f"No fit of method {method!r} converged.")
        for method in hopeless(results)
    ]
    failures: collections.Counter[str] = collections.Counter()
    for outcome in results._summary.outcomes:
        failures.update(outcome["failures"])
    if failures:
        kinds = ", ".join(f"{n:,} {status}" for status, n in failures.most_common())
        worst = max(results._summary.outcomes, key=lambda o: o["failed"] / o["fits"])
        yield Notice(
            "failed_fits",
            f"Failed fits are stored, but left out of the measures: {kinds}. The worst case "
            f"is {worst['method']!r} in {worst['scenario']!r}, with {worst['failed']:,} of "
            f"{worst['fits']:,}.",
        )
    yield from _local_maxima(results._summary.outcomes)
    if hopeless(results):
        yield from [status.notice for status in Status if status.label in failures]
    if count["fits"] and not results._summary.rows:
        yield Notice(
            "nothing_scored",
            "No estimate shares its name with a true value, so nothing was scored.",
        )
    if len(results._runs) > 1:
        yield Notice(
            "several_runs",
            "Several versions or devices computed these fits; manifest.json lists them.",
        )


def _local_maxima(outcomes: Sequence[dict[str, Any]]) -> list[Notice]:
    beaten = [outcome for outcome in outcomes if outcome.get("local_maxima")]
    if not beaten:
        return []
    worst = max(beaten, key=lambda outcome: outcome["local_maxima"] / outcome["fits"])
    finding = (
        f"In {sum(outcome['local_maxima'] for outcome in beaten):,} converged fits another start "
        "reached a higher log-likelihood without converging, so the maximum that is scored is "
        f"only a local one. The worst case is {worst['method']!r} in {worst['scenario']!r}, with "
        f"{worst['local_maxima']:,} of {worst['fits']:,}."
    )
    return [Notice("local_maximum", finding, "Those fits have `highest` above `loglik`.")]


def document(results: Results) -> Document:
    """Figures come from users' code only if it is trusted: a manifest alone must not run it."""
    config, summary, count = results._config, results._summary, tally(results)
    facts = [
        f"Scenarios: {len(results.scenarios)}. Methods: {len(results.methods)}. "
        f"Replicates: {results.replicates:,}. Seed: {config.seed}.",
        f"{count['fits'] - count['failed']:,} of {count['fits']:,} fits converged.",
    ]
    if (shard := results._shard) != WHOLE:
        facts.append(f"These are the fits of shard {shard.number} of {shard.total} alone.")
    used = ", ".join(dict.fromkeys(str(run.get("device")) for run in results._runs))
    if used not in ("", "cpu") or config.precision != "double":
        facts.append(f"Device: {used}. Precision: {config.precision}.")
    names = _shown(results)
    shown = [row for row in summary.rows if row["parameter"] in names]
    sheets = []
    if summary.rows:
        title = "Every measure, with its Monte Carlo error (mcse)"
        sheets.append(Sheet("summary", title, lambda: as_columns(summary.rows), brief=False))
    if len(shown) > _MOST_PRINTED_ROWS:
        facts.append("The overview gives medians over the scenarios; summary.csv has each one.")
        sheets.append(Sheet("overview", "Overview", lambda: _overview(shown, names)))
    elif shown:
        sheets.append(Sheet("overview", "Overview", lambda: as_columns(shown, _BRIEF)))
    if summary.outcomes:
        outcomes = [{**o, **o["failures"]} for o in summary.outcomes]
        keys = tuple(dict.fromkeys(key for o in outcomes for key in o if key != "failures"))
        zeros = dict.fromkeys((status.label for status in Status), 0)
        rows = [{**zeros, **outcome} for outcome in outcomes]
        brief = any(method.samples for method in config.methods) and len(rows) <= _MOST_PRINTED_ROWS
        sheets.append(
            Sheet("outcomes", "How the fits ended", lambda: as_columns(rows, keys), brief)
        )

    plots = []
    if shown:
        caption = "Errors of the converged fits: median, middle half and middle 90%."
        draw = drawing("study", "errors", summary, results.scenarios, results.methods, names)
        plots.append(Plot("errors", caption, draw))
    if with_se := [
        n for n in names if any(r["mean_se"] >= 0 for r in shown if r["parameter"] == n)
    ]:
        caption = "Reported standard errors against the RMSE. Points below the line claim too much."
        draw = drawing("study", "standard_errors", summary, results.methods, with_se)
        plots.append(Plot("standard_errors", caption, draw))
    if summary.ranks:
        tested = (*_PLACE, "chi_squared", "df", "p")
        sheets.append(
            Sheet("ranks", "Uniformity of ranks", lambda: as_columns(summary.ranks, tested))
        )
        caption = "Ranks of the truth. A calibrated sampler leaves 99% of bars ending in the band."
        plots.append(Plot("ranks", caption, drawing("study", "ranks", summary.ranks)))

    lines = list(warnings(results))
    complete = summary.rows and not count["missing"] and shard == WHOLE
    for figure in config.figures if complete else []:
        if results._trusted or _needs_no_code(config, figure.draw):
            draw = functools.partial(_extra, results, figure.name, figure.draw)
            plots = [plot for plot in plots if plot.name != figure.name]
            plots.append(Plot(figure.name, figure.caption, draw))
        else:
            lines.append(
                Notice(
                    "untrusted_figure",
                    f"Figure {figure.name!r} needs your own code, which only `study run` runs.",
                )
            )
    return Document(config.title or f"Study {config.name}", facts, lines, sheets, plots)


def _shown(results: Results) -> list[str]:
    """The quantities of the overview and the figures: those asked for, or else the scalars."""
    scored = list(dict.fromkeys(row["parameter"] for row in results._summary.rows))
    asked = [n for show in results._config.show for n in scored if show in (n, n.partition("[")[0])]
    return (asked or [name for name in scored if "[" not in name] or scored)[:_MOST_SHOWN]


def _overview(rows: Sequence[dict[str, Any]], names: Sequence[str]) -> Columns:
    groups = collections.defaultdict(list)
    for row in sorted(rows, key=lambda row: names.index(row["parameter"])):
        groups[row["parameter"], row["method"]].append(row)

    def middle(group: list[dict[str, Any]], key: str) -> float:
        values = [row[key] for row in group if not math.isnan(row[key])]
        return float(f"{np.median(values):.3g}") if values else math.nan

    keys = ("bias", "relative_bias", "rmse", "mean_se", "coverage", "convergence_rate")
    return as_columns(
        [
            {"parameter": name, "method": method, **{key: middle(group, key) for key in keys}}
            for (name, method), group in groups.items()
        ]
    )


def _has_priors(config: Config) -> bool:
    truths = [scenario.get("truth") for scenario in config.scenarios.values()]
    drawn = any(isinstance(v, str) for t in truths if isinstance(t, dict) for v in t.values())
    return drawn or any(method.priors for method in config.methods)


def _needs_no_code(config: Config, draw: str) -> bool:
    """Whether a figure is a bundled one, of bundled simulators."""
    if not draw.startswith("jaxgrowth."):
        return False
    every = list(catalogue.families())
    ours = {name for family in every for name in family.simulators()}
    simulators = {str(scenario.get("model")) for scenario in config.scenarios.values()}
    return simulators <= ours and any(draw in family.figures() for family in every)


def _extra(results: Results, name: str, function: str) -> Any:
    with blame(f"figure {name!r}", foreign=True):
        figure = catalogue.figure(function, results._config.folder, results._trusted)(results)
        if not hasattr(figure, "savefig"):
            raise TypeError(f"{function} must return a matplotlib Figure")
        return figure
