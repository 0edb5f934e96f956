import json
import shutil
import sys

import pytest

from jaxgrowth.main import main

CONFIG = """
replicates = 10
figures = [{ name = "own", draw = "figure.py:draw" }]
scenarios = [{ name = "<script>$x^$" }, { name = "=1+1", truth.mu = 0 }]
simulator = { model = "mine.py:Normal", truth = { mu = 10, sd = 2 }, like = "y.csv", n = 20 }
methods = [{ name = "[red]", model = "mine.py:Normal" }]
"""
FIGURE = """
from matplotlib.figure import Figure

def draw(results):
    figure = Figure()
    figure.subplots().hist(results.fits("=1+1")["[red]"].select("mu").estimate)
    return figure
"""


@pytest.fixture
def command(monkeypatch, capsys):
    def go(*words):
        monkeypatch.setattr(sys, "argv", ["jaxgrowth", "study", *map(str, words)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return go


def test_run_then_report(command, models, tmp_path):
    shutil.copy(models, tmp_path)
    for name, text in {"s.toml": CONFIG, "figure.py": FIGURE, "y.csv": "y\n1\n2\n"}.items():
        (tmp_path / name).write_text(text)
    out = tmp_path / "out"
    status, printed, _ = command("run", tmp_path / "s.toml", "--out", out, "--seed", 2, "--json")
    result = json.loads(printed, parse_constant=pytest.fail)
    assert (status, result["fits"], result["failed"], result["seed"]) == (0, 20, 0, 2)
    at_zero = next(row for row in result["summary"] if row["scenario"] == "=1+1")
    assert at_zero["relative_bias"] is None
    assert None not in [at_zero[m + s] for m in ("bias", "rmse", "coverage") for s in ("", "_mcse")]
    assert {"errors.png", "standard_errors.png", "own.png"} <= {p.name for p in out.iterdir()}
    assert "<script>" not in (out / "report.html").read_text(encoding="utf-8")
    assert "'=1+1" in (out / "summary.csv").read_text()

    # A stored manifest never makes the report run users' code.
    (tmp_path / "figure.py").write_text("raise SystemExit(9)")
    status, printed, told = command("report", out, "--json")
    assert (status, json.loads(printed)) == (0, result)
    assert "only `study run` runs" in told

    for path in (out / "fits").iterdir():
        path.unlink()
    status, printed, told = command("report", out)
    assert status == 1 and "20 fits are missing" in told


def test_list_and_bad_input(command, tmp_path):
    status, printed, _ = command("list", "--json")
    assert status == 0
    assert {row["name"]: row["fits"] for row in json.loads(printed)}["cope_punt"] == 8000
    assert command("run", "cope_punt", "--replicates", 10**12)[0] == 2
    status, printed, told = command("report", tmp_path)
    assert (status, printed) == (2, "") and "holds no study" in told
