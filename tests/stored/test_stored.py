"""What each format version stored still opens, and gives every JSON key and value it gave then.

The files here are never rewritten. A new format version adds a folder.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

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


def with_tie_restored(rhat, draws):
    """0.1.0 let rounding decide which of the two middle draws is farther from the median.

    They are equally far. An R-hat that it recorded with either one farther becomes that of the tie.
    """

    def ranked(values):
        ranks = stats.rankdata(values.reshape(-1, *values.shape[2:]), axis=0)
        scores = stats.norm.ppf((ranks - 3 / 8) / (len(ranks) + 1 / 4))
        halves = scores.reshape(2 * len(values), -1, *values.shape[2:])
        within, n = halves.var(1, ddof=1).mean(0), halves.shape[1]
        return np.sqrt((n - 1) / n + halves.mean(1).var(0, ddof=1) / within)

    low, high = (np.quantile(draws, 0.5, (0, 1), method=side) for side in ("lower", "higher"))
    middle = 1.0 * (draws == low) - (draws == high)
    far = np.where(middle, (high - low) / 2, abs(draws - (low + high) / 2))
    with np.errstate(all="ignore"):
        tied, *broken = (
            np.fmax(ranked(draws), ranked(far * (1 + tilt * middle))) for tilt in (0, 1e-9, -1e-9)
        )
    was_broken = np.isclose(np.array(rhat, float), broken, rtol=1e-9, atol=0).any(0)
    return np.where(was_broken, tied, np.array(rhat, object)).tolist()


@pytest.mark.parametrize("path", sorted(HERE.glob("v*/*.jg")), ids=lambda path: path.stem)
def test_a_saved_result_opens(path):
    result = jg.load(path)
    then, now = recorded(path), result.to_dict()
    for name, draws in result.derived.items() if path.match("v1/*posterior.jg") else ():
        then["derived"][name]["rhat"] = with_tie_restored(then["derived"][name]["rhat"], draws)
    if path.match("v2/life_history_*") and "m" in then:
        # 0.2.0's interval of m left out the spread of the relation that gives m.
        lower, upper = then["m"].pop("lower"), then["m"].pop("upper")
        assert now["m"]["lower"] < lower and now["m"]["upper"] > upper
    assert_kept(then, now)
    assert len(result.to_frame()) > 0


PREDICTED = [
    pytest.param(path.with_name(f"{name}.jg"), table, id=name)
    for path in sorted(HERE.glob("v*/predictions.json"))
    for name, table in recorded(path).items()
]


@pytest.mark.parametrize(("path", "then"), PREDICTED)
def test_a_saved_result_predicts_what_its_release_did(path, then):
    assert_kept(then, jg.load(path).predict([1, 4, 9]).to_dict("list"))


def test_format_3_keeps_a_warning_as_a_record():
    (notice, *_) = jg.load(HERE / "v3" / "growth_warned.jg")._notices()
    assert notice.code != "stored"
    assert str(notice) == recorded(HERE / "v3" / "growth_warned.jg")["warnings"][0]


def test_a_posterior_from_the_release_that_could_swap_priors_says_so():
    assert "Sample it again" in jg.load(HERE / "v1" / "growth_posterior.jg").warnings[-1]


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
