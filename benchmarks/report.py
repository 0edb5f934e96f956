"""The benchmarks' rows as Markdown, in columns that also read well in a terminal."""

import importlib.metadata
import math
import platform
from typing import Any

from benchmarks.harness import processor

_COSTS = {
    "Warm, ms": ("warm_seconds", 1000),
    "Compile, s": ("compile_seconds", 1),
    "First run, s": ("first_seconds", 1),
    "Peak, MB": ("peak_mb", 1),
}
_LEGEND = (
    "A pair is jaxgrowth / peer. A benchmark's first row is against its best peer, and is the "
    "ratio to quote. The peer as it is usually written comes next."
)
_ROUGH = (
    "**Figures from `--quick` are not for publishing.** They rest on few repeats, and warm-up "
    "weighs so heavily on the peers' short chains that a ratio can be several times too high."
)


def report(rows: list[dict[str, Any]], pinned: bool, quick: bool) -> str:
    """The conditions, a table of the rows that were timed, and a list of notes and details."""
    cores = "one core" if pinned else "all cores (this system cannot pin a process to one)"
    versions = f"JAX {importlib.metadata.version('jax')} on Python {platform.python_version()}"
    heading = f"Measured{' with `--quick`' * quick} on {cores} of {processor()}, with {versions}."
    rows = _best_first(rows)
    lines = [["Benchmark", "Peer", "Ratio", "Unit", *_COSTS, "Break-even"]]
    lines += [_cells(row) for row in rows if row["ours"]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    table = [f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines]
    notes = [_note(row) for row in rows if row["note"] or row["details"] or row["agrees"] is False]
    return "\n".join([f"{heading} {_LEGEND}", *["", _ROUGH] * quick, "", *table, "", *notes])


def _best_first(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A benchmark's rows together, led by the strongest peer that reached our answer. The usual
    peer then follows, since a benchmark gives it first."""
    ordered = []
    for name in dict.fromkeys(row["name"] for row in rows):
        own = [row for row in rows if row["name"] == name]
        best = min(own, key=lambda row: row["ratio"] or math.inf)
        ordered += [best, *(row for row in own if row is not best)]
    return ordered


def _cells(row: dict[str, Any]) -> list[str]:
    sides = [side for side in (row["ours"], row["theirs"]) if side]
    costs = [
        " / ".join("-" if side[key] is None else _shown(1.0 * side[key] * scale) for side in sides)
        for key, scale in _COSTS.values()
    ]
    ratio, even = (_shown(row[key]) for key in ("ratio", "break_even"))
    ratio = "differs" if row["agrees"] is False else ratio
    return [f"`{row['name']}`", row["peer"] or "", ratio, row["unit"], *costs, even]


def _note(row: dict[str, Any]) -> str:
    parts = [
        "**Not as it should be**" * (row["agrees"] is False),
        row["note"],
        _shown(row["details"]),
    ]
    peer = f" against {row['peer']}" if row["peer"] else ""
    return f"- `{row['name']}`{peer}: " + " ".join(f"{a.rstrip('.')}." for a in parts if a)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{key.replace('_', ' ')} " + (f"({_shown(v)})" if isinstance(v, dict) else _shown(v))
            for key, v in value.items()
        )
    if isinstance(value, list):
        return " / ".join(map(_shown, value))
    if isinstance(value, float):
        return f"{float(f'{value:.3g}'):,g}" if abs(value) < 1e5 else f"{value:,.0f}"
    return "" if value is None else str(value)
