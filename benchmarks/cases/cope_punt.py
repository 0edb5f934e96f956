"""Cope & Punt's whole study, compiling included, against the time TMB takes just to compile."""

import json
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.harness import Cost, Row, against, run_r
from benchmarks.process import jaxgrowth

_NAME, _PEER, _UNIT = "cope_punt", "tmb-compiling", "process"
_LEAST_CONVERGED = 0.995


def run(quick: bool) -> list[Row]:
    return against(_NAME, _PEER, _UNIT, lambda: [_compare(quick)])


def all_cores(quick: bool) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        return _study(Path(scratch), 100)[1]


def _compare(quick: bool) -> Row:
    peer = run_r("compile_only.R", {"model": "latent_age.cpp", "store": None}, "TMB")
    with tempfile.TemporaryDirectory() as scratch:
        result, cold, peak = _study(Path(scratch), 100)
        _, cached, _ = _study(Path(scratch), 100)
        details = {"fits": result["fits"], "seconds_with_cache": cached}
        if not quick:
            with tempfile.TemporaryDirectory() as fresh:
                larger, _, details["peak_mb_at_ten_times"] = _study(Path(fresh), 1000)
            details["converged_with_500_fish_at_ten_times"] = _converged(larger)
    details["converged_with_500_fish"] = _converged(result)
    built = peer["compile_seconds"]
    return Row(
        _NAME,
        _PEER,
        _UNIT,
        ours=Cost(cold - cached, cold, cold, peak),
        theirs=Cost(built, built, built, peer["peak_mb"]),
        agrees=result["fits"] == 8000 and _converged(result) >= _LEAST_CONVERGED,
        note="We compile, simulate, fit and write the report; TMB only compiles. It gives no "
        "answer, so `agrees` means that our fits converged; latent_age compares the estimates.",
        details=details,
    )


def _study(scratch: Path, replicates: int) -> tuple[Any, float, float | None]:
    """The JSON, the seconds and the peak MB of one process, with its cache in `scratch`."""
    out = tempfile.mkdtemp(dir=scratch)
    words = ["study", "run", _NAME, "--replicates", str(replicates), "--out", out, "--json"]
    output, seconds, peak = jaxgrowth(*words, cache=scratch / "cache")
    return json.loads(output), seconds, peak


def _converged(result: Any) -> float:
    large = [outcome for outcome in result["outcomes"] if "n=500" in outcome["scenario"]]
    return 1 - sum(o["failed"] for o in large) / sum(o["fits"] for o in large)
