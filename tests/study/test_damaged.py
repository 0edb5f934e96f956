"""Damaged configs and manifests get a plain refusal."""

import json
import random
import shutil
from pathlib import Path

import pytest

import jaxgrowth as jg
from jaxgrowth.study.config import load_config
from jaxgrowth.study.plan import Plan
from tests.damage import ODD_VALUES, corrupted, edited

ROOT = Path(__file__).resolve().parents[2]
STUDY, STOCK = ROOT / "tests/stored/v1/study", ROOT / "examples/weakfish"
DEEP = {
    "a key": ".".join(["a"] * 1000) + " = 1",
    "a quoted key": " . ".join(['"a"'] * 1000) + " = 1",
    "a table": "[" + ".".join(["grid"] * 100_000) + "]",
    "a list": "a = " + "[" * 1000 + "]" * 1000,
    "inline tables": "a = " + "{a.a.a.a.a.a.a.a.a.a = " * 100 + "1" + "}" * 100,
}


def refusals(call, cases):
    """How many of (value, description) `call` refuses. Any other exception fails the test."""
    count = 0
    for value, what in cases:
        try:
            call(value)
        except jg.InputError:
            count += 1
        except Exception as error:
            error.add_note(what)
            raise
    return count


@pytest.mark.parametrize("kind", DEEP)
@pytest.mark.parametrize("command", [("study", "run"), ("assess",)], ids=" ".join)
def test_deep_nesting_is_refused(command, kind, cli, tmp_path):
    (path := tmp_path / "deep.toml").write_text(f"replicates = 2\n{DEEP[kind]}\n")
    status, _, errors = cli(*command, path)
    assert status == 2 and "deep.toml" in errors and "nested at most" in errors
    assert len(errors) < 300


def test_a_config_from_python_that_holds_itself_or_has_a_long_key(small):
    with pytest.raises(jg.InputError):
        Plan(load_config(small | {"grid": {".".join(["a"] * 1000): [1, 2]}}))
    small["grid"]["again"] = small
    with pytest.raises(jg.InputError, match="nested at most"):
        load_config(small)


def test_a_config_with_damaged_bytes(tmp_path):
    def load(content):
        (tmp_path / "study.toml").write_bytes(content)
        Plan(load_config(tmp_path / "study.toml"))

    chance, sound = random.Random(1), STUDY.with_suffix(".toml").read_bytes()
    assert 50 < refusals(load, (corrupted(sound, chance) for _ in range(100))) < 100


@pytest.mark.parametrize("edits", [60, pytest.param(600, marks=pytest.mark.slow)])
def test_a_config_with_an_edited_value(edits, small):
    small["methods"][0] |= {"fix": {"t0": 0}, "start": {"k": 0.2}, "view": {"reads": 1}}
    small |= {"show": ["k"], "scenarios": [{"name": "a", "cv": 0.2}]}
    chance, odd = random.Random(edits), (*ODD_VALUES, float("nan"), float("inf"))
    cases = (edited(small, chance, odd) for _ in range(edits))
    assert edits / 2 < refusals(lambda config: Plan(load_config(config)), cases) < edits


def test_a_stock_s_config_with_damaged_bytes(tmp_path):
    def load(content):
        (tmp_path / "stock.toml").write_bytes(content)
        jg.read_assessment(tmp_path / "stock.toml")

    shutil.copytree(STOCK, tmp_path, dirs_exist_ok=True)
    chance, sound = random.Random(1), (STOCK / "stock.toml").read_bytes()
    assert 30 < refusals(load, (corrupted(sound, chance) for _ in range(100))) < 100


def test_a_study_s_damaged_manifest(tmp_path):
    def load(content):
        path.write_bytes(content)
        assert repr(jg.open_study(tmp_path))

    shutil.copytree(STUDY, tmp_path, dirs_exist_ok=True)
    chance, sound = random.Random(1), (path := tmp_path / "manifest.json").read_bytes()
    cases = [corrupted(sound, chance) for _ in range(50)]
    for _ in range(100):
        manifest, what = edited(json.loads(sound), chance)
        cases.append((json.dumps(manifest).encode(), what))
    assert 50 < refusals(load, cases) < 150
