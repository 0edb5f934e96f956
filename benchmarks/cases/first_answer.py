"""Whole processes, from the command to the printed fit, on Cope & Punt's 258 fish.

Cold is with an empty cache, against compiling and running the TMB model. Warm is on another file
of similar size, against Rscript with the model already compiled. `no_flags` is the default model,
and its details give both times for the other commands, which have no peer.
"""

import compileall
import json
import shutil
import tempfile
from pathlib import Path

import pandas as pd

import jaxgrowth as jg
from benchmarks.harness import PEERS, SHARED, Cost, Row, against, require_r
from benchmarks.process import Process, jaxgrowth, run_process

_NAME, _UNIT = "first_answer", "process"
_FISH = SHARED / "data" / "growth" / "sample_age_length_data.csv"
_EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
_AS_TMB = ("--ages", "continuous", "--integrate", "laplace", "--read-cv", "pooled")
_PEERS = {
    "latent_age": ("tmb-compiling", "tmb-compiled"),
    "classes": ("tmb-compiling", "tmb-compiled"),
    "classes_windowed": ("tmb-windowed-compiling", "tmb-windowed"),
}


def run(quick: bool) -> list[Row]:
    if not _FISH.exists():
        return [Row(_NAME, "tmb-compiling", _UNIT, note="missing: the data at ../shared")]
    with tempfile.TemporaryDirectory() as scratch:
        return against(_NAME, "tmb-compiling", _UNIT, lambda: _compare(Path(scratch), quick))


def _compare(scratch: Path, quick: bool) -> list[Row]:
    require_r("TMB")
    compileall.compile_dir(Path(jg.__file__).parent, quiet=1)  # as installing does
    other, repeats = scratch / "other.csv", 3 if quick else 7
    pd.read_csv(_FISH).sample(240, random_state=1).to_csv(other, index=False)
    peers = Path(shutil.copytree(PEERS, scratch / "peers"))

    def race(name: str, models: list[str], *flags: str) -> list[Row]:
        def tmb(model: str, *words: object) -> Process:
            return run_process(["Rscript", "first_answer.R", model, *words], cwd=peers)

        def fit(file: Path) -> Process:
            return jaxgrowth("fit", file, *flags, "--json", cache=scratch / models[0])

        cold = [fit(_FISH), *(tmb(model, _FISH, "compile") for model in models)]
        turns = [[fit(other), *(tmb(model, other) for model in models)] for _ in range(repeats)]
        warm = [min(side, key=lambda p: p.seconds) for side in zip(*turns, strict=True)]
        rows = []
        for i, model in enumerate(models, 1):
            for peer, done in zip(_PEERS[model], (cold, warm), strict=True):
                gap = abs(json.loads(done[0].output)["loglik"] - float(done[i].output.split()[-1]))
                ours, theirs = (_cost(done[side], warm[side]) for side in (0, i))
                details = {"loglik_gap": gap}
                rows.append(Row(name, peer, _UNIT, ours, theirs, gap < 1e-4, details=details))
        return rows

    rows = race(_NAME, ["latent_age"], *_AS_TMB)
    plain = race(f"{_NAME}:no_flags", ["classes", "classes_windowed"])
    others = {
        "sample": (_FISH, other),
        "weight": (_EXAMPLES / "weights.csv",) * 2,
        "assess": (_EXAMPLES / "weakfish" / "stock.toml",) * 2,
    }
    for command, files in others.items():
        times = [jaxgrowth(command, file, cache=scratch / command).seconds for file in files]
        for row, seconds in zip(plain[:2], times, strict=True):
            row.details[f"{command}_seconds"] = round(seconds, 2)
    return rows + plain


def _cost(done: Process, warm: Process) -> Cost:
    return Cost(done.seconds - warm.seconds, done.seconds, done.seconds, done.peak_mb)
