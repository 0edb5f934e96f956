"""Runs every command as a user would, then kills a study and resumes it.

It needs only the installed package and a working folder that holds `examples` and `benchmarks`,
so it runs on any system. `.ci/windows` runs it under Wine.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import typer

from jaxgrowth.main import app

PROGRAM = [sys.executable, "-m", "jaxgrowth"]
NAME = "Łódź♀"
COMMANDS = [
    "devices",
    "fit examples/otoliths.csv --out fit --save fit.jg",
    "sample examples/otoliths.csv --ages first",
    "compare examples/otoliths.csv --ages first --curve von-bertalanffy,gompertz",
    "plan examples/otoliths.csv --fish-cost 5 --read-cost 1 --target k=10% --replicates 20",
    "tags examples/tags.csv",
    "life-history examples/life_history.csv --out life --stock-synthesis",
    "ageing agreement examples/otoliths.csv",
    "ageing readers examples/otoliths.csv --bias none --sd constant-cv",
    "ageing matrix --kind normal --sd 1 --ages 1:8",
    "weight examples/weights.csv",
    "assess examples/weakfish/stock.toml",
    "study list",
    "study run study.toml --out whole",
    "study report whole",
]
STUDY = """
replicates = 3000
simulator = { model = "population", n = 200, linf = 500, k = 0.2, cv = 0.1, m = 0.3, max_age = 20 }
grid.read_cv = [0.05, 0.1, 0.15, 0.2]
methods = [{ name = "first read", model = "growth", ages = "first" }]
"""


def run(*words: str) -> str:
    done = subprocess.run([*PROGRAM, *words], capture_output=True, encoding="utf-8")
    if done.returncode:
        sys.exit(f"FAILED {' '.join(words)}\n{done.stdout}{done.stderr}")
    print("ok", ascii(" ".join(words)), flush=True)
    return done.stdout


def names(command: object, path: str = "") -> list[str]:
    inner = getattr(command, "commands", {})
    shown = [(f"{path}{name} ", c) for name, c in inner.items() if not c.hidden]
    return [found for name, c in shown for found in names(c, name)] if inner else [path]


def every_command() -> None:
    for name in names(typer.main.get_command(app)):
        assert any(f"{line} ".startswith(name) for line in COMMANDS), f"{name}is not run"
    Path("study.toml").write_text(STUDY)
    for line in COMMANDS:
        run(*line.split())


def text_survives_a_pipe() -> None:
    fish = pd.read_csv("examples/otoliths.csv")
    fish.assign(lake=[NAME, "B"] * (len(fish) // 2)).to_csv(f"{NAME}.csv", index=False)
    assert NAME in run("fit", f"{NAME}.csv", "--ages", "first", "--by", "lake", "--out", NAME)


def a_killed_study_resumes() -> None:
    words = ["study", "run", "study.toml", "--out", "killed"]
    with subprocess.Popen([*PROGRAM, *words], stderr=subprocess.DEVNULL) as child:
        while child.poll() is None and not any(Path("killed/fits").glob("*.parquet")):
            time.sleep(0.01)
        child.kill()
    left = subprocess.run([*PROGRAM, "study", "report", "killed", "--json"], capture_output=True)
    assert json.loads(left.stdout)["missing"] > 0, "the study ended before it was killed"
    run(*words)
    summaries = (pd.read_csv(f"{folder}/summary.csv") for folder in ("whole", "killed"))
    pd.testing.assert_frame_equal(*summaries)


if __name__ == "__main__":
    every_command()
    text_survives_a_pipe()
    a_killed_study_resumes()
    subprocess.run([sys.executable, "-m", "benchmarks", "--help"], check=True, capture_output=True)
    memory = json.loads(run("devices", "--json"))["devices"][0]["bytes"]
    print(f"All passed on {sys.platform}, which reports {memory / 2**30:.1f} GB of memory.")
