"""What each format version stored still opens, and gives every JSON key and value it gave then.

The files here are never rewritten. A new format version adds a folder.
"""

import json
import shutil
from pathlib import Path

import pytest

import jaxgrowth as jg

pytestmark = pytest.mark.versions
HERE = Path(__file__).parent


def assert_kept(then, now, where="the document"):
    """Later releases may add keys and reword sentences."""
    if isinstance(then, dict):
        for key in then:
            assert key in now, f"{where} lost {key}"
            if key not in ("version", "warnings"):
                assert_kept(then[key], now[key], f"{where}.{key}")
    elif isinstance(then, list):
        for i, pair in enumerate(zip(then, now, strict=True)):
            assert_kept(*pair, f"{where}[{i}]")
    else:
        assert now == (pytest.approx(then, rel=1e-6) if isinstance(then, float) else then), where


def recorded(path):
    return json.loads(path.with_suffix(".json").read_text("utf-8"))


@pytest.mark.parametrize("path", sorted(HERE.glob("v*/*.jg")), ids=lambda path: path.stem)
def test_a_saved_result_opens(path):
    result = jg.load(path)
    assert_kept(recorded(path), result.to_dict())
    assert len(result.to_frame()) > 0


@pytest.mark.parametrize("folder", sorted(HERE.glob("v*/study")), ids=lambda path: path.parent.name)
def test_a_study_folder_opens_and_extends(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "study")
    before = jg.open_study(copy).to_dict()
    assert_kept(recorded(folder), before)
    after = jg.run_study(folder.with_suffix(".toml"), out=copy, replicates=8).to_dict()
    assert (before["fits"], after["fits"]) == (4, 8)


def test_results_that_are_not_saved_keep_their_keys(cli):
    status, output, _ = cli("ageing", "agreement", HERE / "v1" / "reads.csv", "--json")
    assert status == 0
    assert_kept(recorded(HERE / "v1" / "reads.csv"), json.loads(output))
