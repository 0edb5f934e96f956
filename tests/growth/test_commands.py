import json
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "otoliths.csv"


def jaxgrowth(*arguments, python=()):
    command = [sys.executable, *python, "-m", "jaxgrowth", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.versions
def test_no_flags_give_the_classes_fit(shared):
    done = jaxgrowth("fit", shared / "data/growth/sample_age_length_data.csv")
    assert done.returncode == 0
    assert "Read1, Read2, Read3 (guessed)" in done.stdout
    assert "log-likelihood -3847.406" in done.stdout


def test_json_and_out_and_nothing_overwritten(tmp_path):
    command = ("fit", EXAMPLE, "--age", "read1", "--where", "sex=f", "--out", tmp_path, "--json")
    done = jaxgrowth(*command)
    result = json.loads(done.stdout)
    assert (done.returncode, result["status"], result["model"]["ages"]) == (0, "converged", "first")
    assert result["n"] == EXAMPLE.read_text().count(",F,")
    assert set(result["parameters"]["linf"]) == {"estimate", "se", "lower", "upper"}
    written = {path.name for path in tmp_path.iterdir()}
    assert {"report.html", "parameters.csv", "curve.png", "residuals.png", "fish.csv"} <= written

    other = jaxgrowth("fit", EXAMPLE, "--out", tmp_path)
    assert other.returncode == 2
    assert "--overwrite" in other.stderr
    (tmp_path / "parameters.csv").write_text("my notes")
    assert jaxgrowth(*command).returncode == 2
    assert (tmp_path / "parameters.csv").read_text() == "my notes"


def test_a_failed_fit_exits_with_1_and_is_still_written(tmp_path):
    rows = [f"{age},{40 + age**2 + i % 5}" for i, age in enumerate([*range(1, 9)] * 10)]
    (tmp_path / "convex.csv").write_text("\n".join(["age,length", *rows]))
    done = jaxgrowth("fit", tmp_path / "convex.csv", "--json", "--out", tmp_path / "out")
    assert done.returncode == 1
    assert json.loads(done.stdout)["status"] == "no_asymptote"
    assert "no asymptote" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv"),
        ([EXAMPLE, "--length", "lenght"], "Did you mean 'length'"),
        ([EXAMPLE, "--fix", "t0"], "NAME=VALUE"),
        ([EXAMPLE, "--read-cv", "lots"], "--read-cv takes"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(arguments, message):
    done = jaxgrowth("fit", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("arguments", [["fit", "--help"], ["fit", "--no-such-flag"]])
def test_help_and_bad_flags_load_nothing_heavy(arguments):
    done = jaxgrowth(*arguments, python=["-X", "importtime"])
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"jax", "numpy", "pandas", "matplotlib"}
